"""Some levels of one operator, by subspace iteration with a Chebyshev filter.

The filter favours a level the more, the lower it is or the nearer to a given energy. So a block of random vectors turns
into the wanted levels in their order, with every copy of a degenerate one, and none is passed over.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.exact.levels.lanczos import Outline
from qtm.exact.levels.operators import Operator
from qtm.numerics.threads import run_all

# The most by which one filter may favour a level, so that the block keeps its rank.
_MOST_GAIN, _WELL_CONDITIONED = 2e8, 1e-13

# A filter that gains less than this has met a cluster of levels that is larger than the block.
_LEAST_PROGRESS = 3.0


class Eigenpairs(NamedTuple):
    """error: of each energy. vectors: in rows. residuals: bounds on ‖(H − E)·vector‖. margin: to all other levels."""

    energies: np.ndarray
    error: float
    vectors: np.ndarray
    residuals: np.ndarray
    margin: float


def block_size(count: int, is_lowest: bool, lanes: int) -> int:
    """Further vectors widen the gap to the levels outside the block. Within a spectrum that gap is narrow."""
    size = count + max(4, count // 2) if is_lowest else 3 + 5 * count // 2
    return -(-size // lanes) * lanes


def _slices(block: np.ndarray) -> list[slice]:
    """Of rows that fit the cache."""
    step = max(2**15 // block.shape[1], 512)
    return [slice(first, first + step) for first in range(0, len(block), step)]


def _products(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.asarray(np.sum(run_all(lambda rows: left[rows].conj().T @ right[rows], _slices(left)), axis=0))


def _turn(block: np.ndarray, matrix: np.ndarray) -> None:
    run_all(lambda rows: np.copyto(block[rows], block[rows] @ matrix), _slices(block))


class SubspaceIteration:
    """centre: the energy to be near to, or None for the lowest levels. rounding: of H, and so of every energy.

    require: refuses a block of so many vectors, if it is past the limits.
    """

    def __init__(
        self,
        operator: Operator,
        outline: Outline,
        centre: float | None,
        rounding: float,
        require: Callable[[int], None],
    ) -> None:
        self._operator, self._outline, self._centre = operator, outline, centre
        self._rounding, self._require = rounding, require
        ends = self._distances(np.array([outline.low, outline.high]))
        is_inside = centre is not None and outline.nodes[0] < centre < outline.nodes[-1]
        self._nearest, self._farthest = 0.0 if is_inside else self._distances(outline.nodes).min(), ends.max()

    def _distances(self, energies: np.ndarray) -> np.ndarray:
        return energies - self._outline.low if self._centre is None else np.abs(energies - self._centre)

    def _expected_distance(self, count: int) -> float:
        """Of the count-th level. The lowest Ritz values lie above their levels."""
        nodes, weights = self._outline.nodes, self._outline.weights
        if self._centre is None:
            return float(self._distances(nodes)[min(count, len(nodes)) - 1])
        below = self._operator.dimension * (np.cumsum(weights) - weights / 2)
        radii = self._nearest + (self._farthest - self._nearest) * np.geomspace(1e-9, 1, 500)
        within = np.interp(self._centre + radii, nodes, below) - np.interp(self._centre - radii, nodes, below)
        return float(radii[min(np.searchsorted(within, count), len(radii) - 1)])

    def _filter(self, block: np.ndarray, wanted: float, edge: float, gain: float, most_degree: float) -> int:
        """Favour the levels at the wanted distance by `gain` over all that lie beyond the edge. Returns the degree."""
        power = 1 if self._centre is None else 2
        nearest, wanted, edge, top = (own**power for own in (self._nearest, wanted, edge, self._farthest))
        edge = min(max(edge, wanted + (top - wanted) * (2 / most_degree) ** 2), (wanted + top) / 2)
        middle, half = (top + edge) / 2, (top - edge) / 2
        rates = [math.acosh(max((middle - own) / half, 1 + 1e-15)) for own in (wanted, nearest)]
        degree = max(int(min(math.acosh(gain) / rates[0], math.acosh(_MOST_GAIN) / rates[1])), 2)
        if self._centre is None:
            self._operator.chebyshev(block, 1 / half, [self._outline.low + middle], degree)
        else:
            self._operator.chebyshev(
                block, 1 / half, [self._centre + sign * math.sqrt(middle) for sign in (1, -1)], degree
            )
        return degree

    def _ritz(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Turn the block into Rayleigh and Ritz's vectors. Returns their energies and residuals."""
        least = 0.0
        while least < _WELL_CONDITIONED:
            overlaps = _products(block, block)
            scales = 1 / np.sqrt(overlaps.diagonal().real)
            weights, turn = np.linalg.eigh(overlaps * np.outer(scales, scales))
            _turn(block, scales[:, None] * turn / np.sqrt(np.maximum(weights, 1e-16)))
            least = weights[0]
        images = block.copy()
        self._operator.chebyshev(images, 1.0, [0.0], 1)
        energies, turn = scipy.linalg.eigh(_products(block, images), _products(block, block))
        _turn(block, turn)

        def squares(rows: slice) -> np.ndarray:
            return np.asarray(np.sum(np.abs(images[rows] @ turn - block[rows] * energies) ** 2, axis=0))

        return energies, np.sqrt(np.sum(run_all(squares, _slices(block)), axis=0))

    def solve(self, count: int, allowed: float, for_vectors: bool) -> Eigenpairs | None:
        """At least so many levels, or None if the block has grown to a good part of the whole space.

        The first j Ritz values are within ‖R‖ of levels, and within ‖R‖²/δ if the others are δ further away. Here R are
        their residuals, and δ is taken from the next Ritz value, less its own residual.
        for_vectors: go on until ‖R‖/δ is allowed, which bounds the error of the space that they span.
        """
        operator, generator = self._operator, np.random.default_rng(2)
        block = operator.random(block_size(count, self._centre is None, operator.lanes), generator)
        wanted, edge = self._expected_distance(count), self._expected_distance(block.shape[1])
        gain, before, most_degree = _MOST_GAIN, math.inf, 200.0 if self._centre is None else 10.0 * operator.dimension
        while True:
            most_degree += self._filter(block, wanted, edge, gain, most_degree)
            if self._centre is not None:
                # The residual comes mostly from distant levels, which a short filter removes.
                self._filter(block, wanted, 10 * edge, 1e3, most_degree)
            energies, residuals = self._ritz(block)
            # Within a spectrum, a mixture of levels from both sides has a Ritz value between them.
            reach = (
                self._distances(energies) if self._centre is None else np.hypot(self._distances(energies), residuals)
            )
            order = np.argsort(reach)
            distances, norms = (
                self._distances(energies[order]),
                np.sqrt(np.cumsum(residuals[order] ** 2))[count - 1 : -1],
            )
            margins = np.maximum((np.diff(distances) - residuals[order][1:])[count - 1 :], 1e-300)
            with np.errstate(over="ignore"):
                missing = norms / (
                    margins * allowed if for_vectors else np.sqrt(np.maximum(margins, allowed) * allowed)
                )
            j = int(np.argmin(missing))
            if missing[j] <= 1 or norms[j] <= self._rounding and (margins[j] > 1e-300 or not for_vectors):
                kept, error = order[: count + j], norms[j] * min(norms[j] / margins[j], 1) + self._rounding
                return Eigenpairs(energies[kept], error, block[:, kept].T, residuals[kept] + self._rounding, margins[j])
            wanted, last = reach[order[count - 1]], reach[order[-1]]
            edge = min(max(edge, wanted + (wanted - self._nearest) / 2), last)
            if norms[0] > before / _LEAST_PROGRESS:
                if 6 * block.shape[1] > operator.dimension:
                    return None
                self._require(2 * block.shape[1])
                block, norms[0] = np.hstack([block, operator.random(block.shape[1], generator)]), math.inf
                edge += edge - self._nearest
            gain, before = min(missing[j] / (1 if self._centre is None else 5) + 5, _MOST_GAIN), norms[0]
