"""Rigorous bounds on where H can lie in the complex plane. Every product with H that they save counts."""

import functools
import itertools
import math
from typing import NamedTuple

import numpy as np

from qtm.model.problem import Problem

_CLUSTER = 8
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
        return np.hypot(self.real * np.imag(t), self.imag * np.real(t))


def enclosing_ellipse(problem: Problem, length: int, tight: bool) -> Ellipse:
    """tight: spend a millisecond on better bounds for a dense sector."""
    twist, delta = problem.twist, problem.delta
    hops = abs(1 / twist + twist.conjugate()), abs(1 / twist - twist.conjugate())
    # A twist of modulus 1 is off by a rounding.
    hops = hops[0], hops[1] if hops[1] > 1e-15 else 0.0
    (left, right), (bottom, top) = (
        hermitian_bounds(length, problem.magnons, hop, anisotropy, tight)
        for hop, anisotropy in zip(hops, (delta.real, delta.imag), strict=True)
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


def hermitian_bounds(length: int, magnons: int, hop: float, delta: float, tight: bool) -> tuple[float, float]:
    """For hops of modulus `hop`, with any phase, and a real delta."""
    most = min(magnons, length - magnons)
    # A state with b blocks of down spins has 2b antiparallel bonds, and each allows one hop.
    ends = [2 * blocks * (sign * hop - 2 * delta) for blocks in (min(1, most), most) for sign in (-1, 1)]
    low, high = min(ends), max(ends)
    if tight and length > _CLUSTER and hop:
        low = max(low, _cluster_bound(length, magnons, hop, delta))
        high = min(high, -_cluster_bound(length, magnons, hop, -delta))
    return low, high


def _cluster_bound(length: int, magnons: int, hop: float, delta: float) -> float:
    """H is a mean of open clusters, each at least the convex hull of its ground energies over its down spins."""
    lowest = [np.linalg.eigvalsh(hop * hops - 2 * delta * walls)[0] for hops, walls in _cluster_sectors()]
    lowest += lowest[-2::-1]
    mean = _CLUSTER * magnons / length
    below, above = range(math.floor(mean) + 1), range(math.ceil(mean), _CLUSTER + 1)
    hull = min(np.interp(mean, [i, j], [lowest[i], lowest[j]]) for i in below for j in above)
    return float(hull) * length / (_CLUSTER - 1)


@functools.cache
def _cluster_sectors() -> list[tuple[np.ndarray, np.ndarray]]:
    sectors = []
    for downs in range(_CLUSTER // 2 + 1):
        states = [sum(1 << x for x in sites) for sites in itertools.combinations(range(_CLUSTER), downs)]
        differences = np.bitwise_xor.outer(states, states)
        hops = np.isin(differences, [3 << x for x in range(_CLUSTER - 1)]).astype(float)
        sectors.append((hops, np.diag(hops.sum(axis=0))))
    return sectors
