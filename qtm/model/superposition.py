"""A superposition, by sectors of fixed magnetisation."""

from __future__ import annotations

import collections
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtm.model.errors import InputError
from qtm.numerics import subsets
from qtm.numerics.scaled import EPSILON
from qtm.numerics.sums import running_sums

# Sums of so many terms keep their rounding below 1e-12.
_CHUNK = 4096
_SMALLEST = 1e-290


@dataclass(frozen=True, eq=False)
class Component:
    """The part of a state that has this many down spins.

    sites: for each coefficient a row of ascending down sites; or None if the coefficients are those of the whole
        sector, in the order of numpy.kron. That is the order of the ranks of the mirrored sites L − 1 − x.
    error: the 2-norm of the error, if the state was computed.
    """

    magnons: int
    coefficients: np.ndarray
    sites: np.ndarray | None
    error: float = 0.0

    @staticmethod
    def of_sites(sites: np.ndarray) -> Component:
        return Component(len(sites), np.ones(1, dtype=complex), sites[None])

    @property
    def norm(self) -> float:
        largest = float(np.abs(self.coefficients).max())
        return largest * math.sqrt(np.sum(np.abs(self.coefficients / largest) ** 2))

    def terms(self, length: Any) -> tuple[np.ndarray, np.ndarray]:
        """The rows of sites and the coefficients, without zeros."""
        if self.sites is not None:
            return self.sites, self.coefficients
        ranks = np.flatnonzero(self.coefficients)
        return length - 1 - subsets.unrank(ranks, length, self.magnons)[:, ::-1], self.coefficients[ranks]

    def densities(self, length: int) -> np.ndarray:
        """For each site, the summed weight of the basis states in which it is down."""
        weights, chunks = np.abs(self.coefficients) ** 2, []
        for start in range(0, len(weights), _CHUNK):
            ranks = np.arange(start, min(start + _CHUNK, len(weights)))
            rows = length - 1 - subsets.unrank(ranks, length, self.magnons) if self.sites is None else self.sites[ranks]
            chunks.append(np.bincount(rows.ravel(), np.repeat(weights[ranks], self.magnons), length))
        return np.asarray(running_sums(np.array(chunks, dtype=float))[-1])

    @property
    def density_error(self) -> float:
        """Of each of the `densities`, in a normalised state."""
        return EPSILON * (4 + min(len(self.coefficients), _CHUNK) / 2) * self.norm**2 + 4 * self.error

    def at(self, rows: np.ndarray, length: int) -> np.ndarray:
        """The coefficients of these rows of ascending sites."""
        if self.sites is None:
            return self.coefficients[[subsets.rank(length - 1 - row[::-1]) for row in rows]]
        own = dict(zip(map(tuple, self.sites.tolist()), self.coefficients.tolist(), strict=True))
        return np.array([own.get(tuple(row), 0j) for row in rows.tolist()])


def of_components(components: list[Component], name: str) -> tuple[Component, ...]:
    """Those that are not zero, by ascending magnons."""
    kept = tuple(sorted((c for c in components if c.coefficients.any()), key=lambda c: c.magnons))
    if not kept:
        raise InputError(f"{name} is the zero vector; give at least one state with a coefficient")
    sizes = [float(np.abs(component.coefficients).max()) for component in kept]
    if min(sizes) < _SMALLEST * max(*sizes, 1.0):
        raise InputError(f"{name} has a sector whose coefficients are too small for doubles; scale them, or drop them")
    return kept


def of_terms(terms: list[tuple[np.ndarray, complex]], name: str) -> tuple[Component, ...]:
    sectors: dict[int, dict[tuple[int, ...], complex]] = {}
    for sites, coefficient in terms:
        sectors.setdefault(len(sites), collections.defaultdict(complex))[tuple(sites.tolist())] += coefficient
    components = []
    for magnons, sector in sectors.items():
        kept = {sites: coefficient for sites, coefficient in sector.items() if coefficient}
        rows = np.array(list(kept), dtype=np.int64).reshape(len(kept), magnons)
        components.append(Component(magnons, np.array(list(kept.values()), dtype=complex), rows))
    return of_components(components, name)


def of_array(vector: np.ndarray, name: str) -> tuple[Component, ...]:
    downs = np.bitwise_count(np.arange(len(vector)))
    return of_components([Component(m, vector[downs == m], None) for m in np.unique(downs[vector != 0]).tolist()], name)
