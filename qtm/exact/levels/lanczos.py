"""The ends of a spectrum, and its lowest vector, by Lanczos's recurrence on three vectors."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.exact.basis import Planes
from qtm.exact.chebyshev import normalise
from qtm.exact.levels.operators import Operator
from qtm.exact.series_kernels import add_multiple
from qtm.model.hamiltonian import Terms
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import checkpoint

# The residual at which to stop, as a share of the norm. Soon after it, rounding would start a copy of the vector.
_CONVERGED = 16 * EPSILON
# A level that lies d below the one found, and has the amplitude a in its vector, adds a·d to the residual. From a
# random start, a is below 1/100 of its neighbour's with a chance of 1/100, and it matters only if d is this small.
_HIDDEN = 100.0

_MARGIN = 3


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


class Outline(NamedTuple):
    """All levels lie between low and high. nodes, weights: Gauss's rule for their density, as one vector sees it."""

    low: float
    high: float
    nodes: np.ndarray
    weights: np.ndarray


class Lanczos:
    """norm: a bound on that of the operator."""

    def __init__(self, operator: Operator, norm: float) -> None:
        self.operator, self.norm, self._unit = operator, norm, 2.0 ** math.frexp(norm)[1]

    def _apply(self, source: Planes, target: Planes, keep: float) -> float:
        """target ← H·source + keep·target, in our unit. Returns Re <target|source>."""
        checkpoint()
        self.operator.apply(source, target, 1 / self._unit, keep=keep)
        return _dot(source, target)

    def _recurrence(self, lifted: Planes | None) -> Iterator[tuple[Planes, float, float]]:
        """Each vector with its diagonal and next off-diagonal entry. The level of `lifted` is raised above the rest."""
        generator = np.random.default_rng(0 if lifted is None else 1)
        current, previous, coupling = self.operator.zeros(), self.operator.zeros(), 0.0
        self.operator.pack(self.operator.random(1, generator), current)
        normalise(current)
        # A complex vector spans two real directions.
        directions = [] if lifted is None else [lifted] if len(lifted) == 1 else [lifted, [-lifted[1], lifted[0]]]
        while True:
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
        return Ritz(self._unit * values[0], error, vectors[:, 0])

    def outline(self, accuracy: float, least_steps: int) -> Outline:
        """Until the residuals at both ends are this share of the norm. The ends get `_MARGIN` times that."""
        entries = []
        for steps, (_, diagonal, coupling) in enumerate(self._recurrence(None), 1):
            entries.append((diagonal, coupling))
            if coupling <= _CONVERGED or steps >= least_steps and not steps % (5 + steps // 100 * 20):
                diagonals, couplings = np.transpose(entries)
                nodes, vectors = scipy.linalg.eigh_tridiagonal(diagonals, couplings[:-1])
                if (residual := coupling * np.abs(vectors[-1, [0, -1]]).max()) <= accuracy:
                    break
        low, high = nodes[[0, -1]] + np.array([-1, 1]) * (
            _MARGIN * residual + 0.003 * (nodes[-1] - nodes[0]) + _CONVERGED
        )
        return Outline(self._unit * low, self._unit * high, self._unit * nodes, vectors[0] ** 2)

    def vector(self, ritz: Ritz) -> tuple[Planes, float]:
        """By the same recurrence again. Also a bound on ‖(H − E)·vector‖, which is measured."""
        total, image = self.operator.zeros(), self.operator.zeros()
        for coordinate, (current, _, _) in zip(ritz.coordinates.tolist(), self._recurrence(None), strict=False):
            _subtract(total, -coordinate, current)
        normalise(total)
        _subtract(image, self._apply(total, image, 0.0), total)
        return total, (math.sqrt(_dot(image, image)) + 8 * EPSILON) * self._unit


def norm_bound(terms: Terms, magnons: int) -> float:
    """Of H in this sector, without the constant of its `diagonal`."""
    wall, down, _ = terms.diagonal()
    return magnons * float(2 * np.abs(terms.left).max() + 2 * np.abs(wall).max() + np.abs(down).max())
