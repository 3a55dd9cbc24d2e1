"""H on a sector with few magnons, in the order of the rank Σ_j C(x_j, j) of the ascending sites x_1 … x_m.

The states that differ only in x_1 are a contiguous row, and a hop of another magnon adds a whole row to it.
"""

from typing import NamedTuple

import numpy as np

from qtm.exact.series_kernels import Step
from qtm.numerics.jit import inlined, kernel


class RankedWeights(NamedTuple):
    """A real operator. right, left: the hops over each bond. shift: the diagonal without magnons.

    alone: what a magnon on each site adds to the diagonal. contact: what two on the ends of each bond add besides.
    """

    right: np.ndarray
    left: np.ndarray
    alone: np.ndarray
    contact: np.ndarray
    shift: float


@inlined
def next_subset(sites: np.ndarray, count: int, lowest: int) -> bool:
    """Advance so many ascending sites, from `lowest` to below sites[count], by one rank.

    After the last subset it starts again with the first, and returns False.
    """
    for j in range(count):
        sites[j] += 1
        if sites[j] < sites[j + 1]:
            return True
        sites[j] = lowest + j
    return False


@inlined
def _add_row(row: np.ndarray, source: np.ndarray, at: int, length: int, weight: float) -> None:
    for x in range(np.uint64(length)):
        row[x] += weight * source[np.uint64(at) + x]


@inlined
def _add_weighted_row(row: np.ndarray, source: np.ndarray, at: int, length: int, weights: np.ndarray) -> None:
    for x in range(np.uint64(length)):
        row[x] += weights[x] * source[np.uint64(at) + x]


@kernel
def apply_rows(
    ranks: np.ndarray, sites: np.ndarray, rows: int, weights: RankedWeights, step: Step, row: np.ndarray
) -> tuple[float, float]:
    """One `step` on some rows. Returns Σ target² and Σ target·source.

    ranks[j, x] = C(x, j + 1). sites: (unused, x_2 … x_m, L) of the first of the rows; it is advanced.
    """
    right, left, alone, contact, shift = weights
    source, previous, target, scale, keep = step
    magnons = len(sites) - 1
    length = sites[magnons]
    last = length - 1
    squares, overlaps = 0.0, 0.0
    for _ in range(rows):
        width, start, diagonal = sites[1], 0, shift
        for j in range(1, magnons):
            start += ranks[j, sites[j]]
            diagonal += alone[sites[j]]
            if j > 1 and sites[j] == sites[j - 1] + 1:
                diagonal += contact[sites[j - 1]]
        for x in range(np.uint64(width)):
            row[x] = (diagonal + alone[x]) * source[np.uint64(start) + x]
        _add_weighted_row(row[1:], source, start, width - 1, right)
        _add_weighted_row(row, source, start + 1, width - 1, left)
        for j in range(1, magnons):
            site = sites[j]
            if j == 1 or sites[j - 1] < site - 1:
                _add_row(row, source, start - ranks[j - 1, site - 1], width - (j == 1), right[site - 1])
            if site + 1 < sites[j + 1]:
                _add_row(row, source, start + ranks[j - 1, site], width, left[site])
        if magnons == 1:
            row[0] += right[last] * source[last]
            row[last] += left[last] * source[0]
        else:
            row[width - 1] += contact[width - 1] * source[start + width - 1]
            # The bond that closes the ring. Going over it moves a magnon from one end of the list to the other.
            turned = 0
            if sites[magnons - 1] == last:
                row[0] += contact[last] * source[start]
                for j in range(1, magnons - 1):
                    turned += ranks[j + 1, sites[j]]
                for x in range(1, width):
                    row[x] += left[last] * source[turned + ranks[1, x]]
            elif right[last]:
                for j in range(1, magnons):
                    turned += ranks[j - 1, sites[j]]
                row[0] += right[last] * source[turned + ranks[magnons - 1, last]]
        square, overlap = 0.0, 0.0
        for x in range(np.uint64(width)):
            at = np.uint64(start) + x
            new = scale * row[x] + keep * previous[at]
            target[at] = new
            square, overlap = square + new * new, overlap + new * source[at]
        squares, overlaps = squares + square, overlaps + overlap
        next_subset(sites[1:], magnons - 1, 1)
    return squares, overlaps
