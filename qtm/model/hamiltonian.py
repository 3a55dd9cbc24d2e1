"""The one form of H that the routes see."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtm.model.features import Feature
from qtm.model.splitting import Splitting
from qtm.model.states import InitialState
from qtm.numerics.sums import exact_sum

# A twist of modulus 1 is off by a rounding.
_ROUNDING = 1e-15


class Varying(NamedTuple):
    """J_j and J_j·Δ_j for each bond, and h_x for each site."""

    coupling: np.ndarray
    interaction: np.ndarray
    field: np.ndarray


@dataclass(frozen=True, eq=False)
class Hamiltonian:
    """H = Σ_j (2/κ) σ⁺_j σ⁻_{j+1} + 2κ σ⁻_j σ⁺_{j+1} + Δ (σᶻ_j σᶻ_{j+1} − 1), with Pauli matrices.

    length: an integer, or math.inf.
    varying: if given, bond j has the hopping times J_j and J_j·Δ_j for Δ, site x has h_x σᶻ_x, and `delta` is unused.
    splitting: if given, the state evolves by this circuit, and not by exp(−iHt).
    """

    length: Any
    delta: complex
    twist: complex = 1 + 0j
    is_open: bool = False
    varying: Varying | None = None
    splitting: Splitting | None = None

    @property
    def bond_count(self) -> Any:
        return self.length - 1 if self.is_open else self.length

    @cached_property
    def fastest_hop(self) -> float:
        """max(|κ|, 1/|κ|), times the largest |J_j|."""
        coupling = 1.0 if self.varying is None else float(np.abs(self.varying.coupling).max())
        return coupling * max(abs(self.twist), 1 / abs(self.twist))

    @property
    def strongest_interaction(self) -> float:
        return abs(self.delta) if self.varying is None else float(np.abs(self.varying.interaction).max())

    @property
    def strongest_field(self) -> float:
        return 0.0 if self.varying is None else float(np.abs(self.varying.field).max())

    @property
    def mean_field(self) -> complex:
        return 0j if self.varying is None else complex(self.varying.field.mean())

    @property
    def is_uniform(self) -> bool:
        """In space and in time."""
        return self.varying is None and self.splitting is None

    @property
    def is_hermitian(self) -> bool:
        numbers = [np.array(self.delta)] if self.varying is None else self.varying
        return abs(abs(self.twist) - 1) < _ROUNDING / 2 and not any(part.imag.any() for part in numbers)

    def is_unitary(self, times: np.ndarray) -> bool:
        return self.is_hermitian and not np.any(times.imag)

    def with_opposite_field(self) -> Hamiltonian:
        """With the inverse twist as well, that exchanges up and down."""
        return self if self.varying is None else replace(self, varying=self.varying._replace(field=-self.varying.field))

    def needs(self, *states: InitialState) -> set[Feature]:
        """What a method must serve to evolve these states."""
        needs = {need for state in states for need in state.needs}
        if self.length < math.inf:
            needs.add(Feature.OPEN if self.is_open else Feature.RING)
        elif not states:
            needs.add(Feature.FLIPS)
        if self.strongest_interaction:
            needs.add(Feature.INTERACTION)
        if self.varying is not None:
            needs.add(Feature.VARIATION)
        if self.splitting is not None:
            needs.add(Feature.BRICKWORK if self.splitting.pattern == "brickwork" else Feature.STAIRCASE)
        return needs

    def joined(self, sites: np.ndarray) -> np.ndarray:
        """Whether a bond leads from each of these ascending sites to the next, or from the last to the first."""
        return np.append(np.diff(sites) == 1, not self.is_open and sites[-1] - sites[0] == self.length - 1)

    def terms(self, sites: np.ndarray | None = None) -> Terms:
        """H on these ascending sites, by default all. The other sites are cut off, and count as up."""
        sites = np.arange(self.length) if sites is None else sites
        is_joined = self.joined(sites)
        if self.varying is None:
            coupling = np.where(is_joined, 1 + 0j, 0j)
            interaction, field, constant = self.delta * coupling, np.zeros(len(sites), dtype=complex), (0j, 0j)
        else:
            bonds = np.where(is_joined, sites, 0)
            coupling, interaction = (np.where(is_joined, part[bonds], 0j) for part in self.varying[:2])
            field, outside = self.varying.field[sites], np.delete(self.varying.field, sites)
            rounded = exact_sum(outside)
            constant = rounded, exact_sum(np.append(outside, -rounded))
        return Terms(2 / self.twist * coupling, 2 * self.twist * coupling, interaction, field, constant)


class Terms(NamedTuple):
    """H = constant + Σ_j right_j σ⁺_j σ⁻_k + left_j σ⁻_j σ⁺_k + interaction_j (σᶻ_j σᶻ_k − 1) + field_j σᶻ_j.

    Here k = j + 1. The last bond closes the ring. On an open chain its terms are zero.
    The constant is a sum of two doubles, since the field may cancel its leading digits.
    """

    right: np.ndarray
    left: np.ndarray
    interaction: np.ndarray
    field: np.ndarray
    constant: tuple[complex, complex]

    @property
    def length(self) -> int:
        return len(self.field)

    def diagonal(self) -> tuple[np.ndarray, np.ndarray, complex]:
        """What each antiparallel bond adds, what a down spin on each site adds, and the energy with all spins up."""
        return -2 * self.interaction, -2 * self.field, exact_sum(np.append(self.field, self.constant))

    def transposed(self) -> Terms:
        return self._replace(right=self.left, left=self.right)

    def flipped(self) -> Terms:
        """With up and down exchanged."""
        return self.transposed()._replace(field=-self.field)

    def mirrored(self) -> Terms:
        """With site L − 1 − x for x."""
        bonds = np.arange(self.length - 2, -2, -1)
        return Terms(self.left[bonds], self.right[bonds], self.interaction[bonds], self.field[::-1], self.constant)


def sites_near(hamiltonian: Hamiltonian, anchors: np.ndarray, radius: int) -> list[range]:
    """The sites within `radius` of any anchor, as ascending runs, which can be counted before they are listed."""
    length, centres = hamiltonian.length, np.unique(anchors)
    lowest, highest = (-math.inf, math.inf) if length == math.inf else (0, length)
    if radius >= length:
        return [range(length)]
    if length < math.inf and not hamiltonian.is_open:
        centres = np.concatenate([centres[-1:] - length, centres, centres[:1] + length])
    groups = np.split(centres, np.flatnonzero(np.diff(centres) > 2 * radius + 1) + 1)
    runs = [(max(int(group[0]) - radius, lowest), min(int(group[-1]) + radius + 1, highest)) for group in groups]
    return [range(int(start), int(stop)) for start, stop in runs if start < stop]


def listed(runs: list[range]) -> np.ndarray:
    return np.concatenate([np.arange(run.start, run.stop) for run in runs])
