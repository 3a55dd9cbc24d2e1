"""The lowest eigenvalue of a Hermitian H in one sector, and its vector, by Lanczos's recurrence on three vectors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.exact.basis import RealOperator, cheapest_basis
from qtm.exact.chebyshev import Planes, normalise
from qtm.exact.series_kernels import Step, add_multiple
from qtm.model.hamiltonian import Terms
from qtm.numerics import deadline
from qtm.numerics.scaled import EPSILON
from qtm.numerics.simd import aligned_zeros

# The residual at which to stop, as a share of the norm. Soon after it, rounding would start a copy of the vector.
_CONVERGED = 16 * EPSILON
# A level that lies d below the one found, and has the amplitude a in its vector, adds a·d to the residual. From a
# random start, a is below 1/100 of its neighbour's with a chance of 1/100, and it matters only if d is this small.
_HIDDEN = 100.0


class Ritz(NamedTuple):
    """coordinates: of its vector, among those of the recurrence."""

    energy: float
    error: float
    coordinates: np.ndarray


def _dot(left: Planes, right: Planes) -> float:
    """Re <left|right>."""
    return math.fsum(float(np.dot(a, b)) for a, b in zip(left, right, strict=True))


def _subtract(target: Planes, factor: float, source: Planes) -> None:
    for plane, other in zip(target, source, strict=True):
        add_multiple(plane, -factor, other)


class Lanczos:
    """For at least one magnon, and at most as many as half of the sites. norm: a bound on that of H − its constant."""

    def __init__(self, terms: Terms, magnons: int) -> None:
        self.basis = cheapest_basis(terms.length, magnons)[0](terms.length, magnons)
        wall, down, shift = terms.diagonal()
        arrays, self._shift = (terms.right, terms.left, wall, down), shift.real
        self.norm = magnons * float(2 * np.abs(arrays[:3]).max(axis=1)[1:].sum() + np.abs(down).max())
        self._unit = 2.0 ** math.frexp(self.norm)[1]
        self._parts = []
        for part in (np.real, np.imag) if terms.right.imag.any() else (np.real,):
            right, left, wall, down = (part(array) / self._unit for array in arrays)
            self._parts.append(self.basis.weights(RealOperator(right, left, wall, down, 0.0)))

    def _zeros(self) -> Planes:
        return [aligned_zeros(self.basis.size) for _ in self._parts]

    def _apply(self, source: Planes, target: Planes, keep: float) -> float:
        """target ← H·source + keep·target, in our unit. Returns Re <target|source>."""
        if len(source) == 2:
            self.basis.apply(self._parts[1], Step(source[1], target[0], target[0], -1.0, keep))
            self.basis.apply(self._parts[1], Step(source[0], target[1], target[1], 1.0, keep))
            keep = 1.0
        steps = (Step(old, new, new, 1.0, keep) for old, new in zip(source, target, strict=True))
        return sum(self.basis.apply(self._parts[0], step)[1] for step in steps)

    def _recurrence(self, lifted: Planes | None) -> Iterator[tuple[Planes, float, float]]:
        """Each vector with its diagonal and next off-diagonal entry. The level of `lifted` is raised above the rest."""
        generator = np.random.default_rng(0 if lifted is None else 1)
        current, previous, coupling = self._zeros(), self._zeros(), 0.0
        for plane in current:
            plane[self.basis.ranked_places] = generator.normal(size=math.comb(self.basis.length, self.basis.magnons))
        normalise(current)
        # A complex vector spans two real directions.
        directions = [] if lifted is None else [lifted] if len(lifted) == 1 else [lifted, [-lifted[1], lifted[0]]]
        while True:
            deadline.check()
            diagonal = self._apply(current, previous, -coupling)
            for direction in directions:
                overlap = _dot(direction, current)
                _subtract(previous, -2 * overlap, direction)
                diagonal += 2 * overlap**2
            _subtract(previous, diagonal, current)
            coupling = math.sqrt(_dot(previous, previous))
            yield current, diagonal, coupling
            for plane in previous:
                plane /= coupling
            current, previous = previous, current

    def lowest(self, lifted: Planes | None = None) -> Ritz:
        """The error is 100·(the residual of the Ritz vector) + ε·(16 + √steps)·‖H‖."""
        diagonals: list[float] = []
        couplings: list[float] = []
        for _, diagonal, coupling in self._recurrence(lifted):
            diagonals.append(diagonal)
            values, vectors = scipy.linalg.eigh_tridiagonal(diagonals, couplings, select="i", select_range=(0, 0))
            residual = coupling * abs(vectors[-1, 0])
            if residual <= _CONVERGED:
                break
            couplings.append(coupling)
        error = (_HIDDEN * residual + EPSILON * (16 + math.sqrt(len(diagonals)))) * self._unit if self.norm else 0.0
        return Ritz(self._shift + self._unit * values[0], error + 4 * EPSILON * abs(self._shift), vectors[:, 0])

    def vector(self, ritz: Ritz) -> tuple[Planes, float]:
        """By the same recurrence again. Also a bound on ‖(H − E)·vector‖, which is measured."""
        total, image = self._zeros(), self._zeros()
        for coordinate, (current, _, _) in zip(ritz.coordinates.tolist(), self._recurrence(None), strict=False):
            _subtract(total, -coordinate, current)
        normalise(total)
        _subtract(image, self._apply(total, image, 0.0), total)
        return total, (math.sqrt(_dot(image, image)) + 8 * EPSILON) * self._unit
