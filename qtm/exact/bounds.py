"""Rigorous bounds on where H can lie in the complex plane. Every product with H that they save counts."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from qtm.model.hamiltonian import Terms
from qtm.numerics.blas import single_threaded

_CLUSTER = 8
# On longer chains the sectors within reach are too dilute to gain from clusters.
_LONGEST_TIGHT = 64
_MARGIN = 1.002


class Ellipse(NamedTuple):
    """It holds the numerical range of H. real, imag: its half-axes."""

    centre: complex
    real: float
    imag: float

    @property
    def focus(self) -> complex:
        """From the centre to one focus."""
        size = math.sqrt(abs(self.real - self.imag)) * math.sqrt(self.real + self.imag)
        return complex(size) if self.real > self.imag else 1j * size

    @property
    def growth(self) -> float:
        """‖T_k((H − centre)/focus)‖ is at most growth**k."""
        return (self.real + self.imag) / abs(self.focus)

    def log_loss(self, t: np.ndarray | complex) -> np.ndarray:
        """The log of the largest value of exp(−i(H − centre)t) on the ellipse."""
        return np.hypot(self.real * t.imag, self.imag * t.real)


class _Hermitian(NamedTuple):
    """hops: their moduli, as phases do not matter. The diagonal is Σ wall over the antiparallel bonds + Σ down."""

    hops: np.ndarray
    wall: np.ndarray
    down: np.ndarray


def enclosing_ellipse(terms: Terms, magnons: int, tight: bool) -> Ellipse:
    """tight: spend some milliseconds on better bounds for a dense sector."""
    forward, backward = np.abs(terms.right + terms.left.conj()) / 2, np.abs(terms.right - terms.left.conj()) / 2
    # A twist of modulus 1 is off by a rounding.
    backward[backward <= 5e-16 * forward] = 0
    wall, down, shift = terms.diagonal()
    (left, right), (bottom, top) = (
        (
            own + _lowest(part, magnons, tight),
            own - _lowest(_Hermitian(part.hops, -part.wall, -part.down), magnons, tight),
        )
        for part, own in (
            (_Hermitian(forward, wall.real, down.real), shift.real),
            (_Hermitian(backward, wall.imag, down.imag), shift.imag),
        )
    )
    centre, real, imag = complex(left + right, bottom + top) / 2, (right - left) / 2, (top - bottom) / 2
    least = 1e-3 + 1e-14 * abs(centre)
    if imag:
        # Through the corners of the rectangle, and far enough from a circle to have distinct foci.
        real, imag = math.sqrt(2) * real, math.sqrt(2) * imag
        real, imag = (max(real, 1.1 * imag), imag) if real >= imag else (real, max(imag, 1.1 * real))
    if imag > real:
        return Ellipse(centre, real, _MARGIN * imag + least)
    return Ellipse(centre, _MARGIN * real + least, imag)


def _lowest(part: _Hermitian, magnons: int, tight: bool) -> float:
    """By Gershgorin: a state has from 2 to 2m antiparallel bonds, and each allows one hop."""
    if not (part.hops.any() or part.wall.any() or part.down.any()):
        return 0.0
    length = len(part.hops)
    bonds = np.sort(part.wall - part.hops)[: 2 * min(magnons, length - magnons)]
    bound = float(bonds[:2].sum() + np.minimum(bonds[2:], 0).sum() + np.sort(part.down)[:magnons].sum())
    if tight and _CLUSTER < length <= _LONGEST_TIGHT and part.hops.any():
        return max(bound, _cluster_bound(part, magnons))
    return bound


def _cluster_bound(part: _Hermitian, magnons: int) -> float:
    """H is a sum of open clusters, one from each site on, with their bonds over 7 and their sites over 8.

    For any μ, each is at least min_k (E_k − μk) + μ·(its down spins), with E_k its ground energy for k down spins.
    """
    sites = (np.arange(len(part.hops))[:, None] + np.arange(_CLUSTER)) % len(part.hops)
    bonds = sites[:, :-1]
    rows = np.hstack(
        [part.hops[bonds] / (_CLUSTER - 1), part.wall[bonds] / (_CLUSTER - 1), part.down[sites] / _CLUSTER]
    )
    kinds, repeats = np.unique(rows, axis=0, return_counts=True)
    with single_threaded():
        lowest = np.array([_cluster_energies(tuple(kind)) for kind in kinds.tolist()])
    slopes = np.append(np.diff(lowest).ravel(), 0)[:, None, None]
    least = (lowest - slopes * np.arange(_CLUSTER + 1)).min(axis=2)
    return float(np.max((least * repeats).sum(axis=1) + slopes.ravel() * _CLUSTER * magnons))


@functools.lru_cache(maxsize=512)
def _cluster_energies(weights: tuple[float, ...]) -> list[float]:
    """The E_k of one cluster. weights: those of the `_cluster_terms`."""
    return [np.linalg.eigvalsh(np.tensordot(weights, terms, 1))[0] for terms in _cluster_terms()]


@functools.cache
def _cluster_terms() -> list[np.ndarray]:
    """For each number of down spins, the matrices of the 7 hops, the 7 walls and the 8 down spins."""
    sectors = []
    for downs in range(_CLUSTER + 1):
        states = np.array([sum(1 << x for x in sites) for sites in itertools.combinations(range(_CLUSTER), downs)])
        hops = [np.bitwise_xor.outer(states, states) == 3 << x for x in range(_CLUSTER - 1)]
        walls, spins = [np.diag(hop.any(axis=0)) for hop in hops], [np.diag(states >> x & 1) for x in range(_CLUSTER)]
        sectors.append(np.array([*hops, *walls, *spins], dtype=float))
    return sectors
