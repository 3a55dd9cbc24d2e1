"""H on a sector with few magnons, in the order of the rank Σ_j C(x_j, j) of the ascending sites x_1 … x_m.

The states that differ only in x_1 are a contiguous row, and a hop of another magnon adds a whole row to it.
"""

import numpy as np

from qtm.numerics.jit import inlined, kernel


@inlined
def _add_row(row: np.ndarray, source: np.ndarray, at: int, length: int, weight: float) -> None:
    for x in range(np.uint64(length)):
        row[x] += weight * source[np.uint64(at) + x]


@kernel
def apply_rows(
    ranks: np.ndarray,
    sites: np.ndarray,
    rows: int,
    weights: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    row: np.ndarray,
) -> tuple[float, float]:
    """target ← (right·R + left·L + bond·walls + shift)·source + keep·target, with those five `weights`.

    ranks[j, x] = C(x, j + 1). sites: (unused, x_2 … x_m, L) of the first of the rows; it is advanced.
    Returns Σ target² and Σ target·source.
    """
    right, left, bond, shift, keep = weights[0], weights[1], weights[2], weights[3], weights[4]
    magnons = len(sites) - 1
    length = sites[magnons]
    squares, overlaps = 0.0, 0.0
    for _ in range(rows):
        width, start, contacts = sites[1], 0, 0
        for j in range(1, magnons):
            start += ranks[j, sites[j]]
            contacts += j > 1 and sites[j] == sites[j - 1] + 1
        diagonal = shift + 2 * bond * (magnons - contacts)
        for x in range(np.uint64(width)):
            row[x] = diagonal * source[np.uint64(start) + x]
        _add_row(row[1:], source, start, width - 1, right)
        _add_row(row, source, start + 1, width - 1, left)
        for j in range(1, magnons):
            site = sites[j]
            if j == 1 or sites[j - 1] < site - 1:
                _add_row(row, source, start - ranks[j - 1, site - 1], width - (j == 1), right)
            if site + 1 < sites[j + 1]:
                _add_row(row, source, start + ranks[j - 1, site], width, left)
        if magnons == 1:
            row[0] += right * source[length - 1]
            row[length - 1] += left * source[0]
        else:
            row[width - 1] -= 2 * bond * source[start + width - 1]
            # The bond that closes the ring. Going over it moves a magnon from one end of the list to the other.
            turned = 0
            if sites[magnons - 1] == length - 1:
                row[0] -= 2 * bond * source[start]
                for j in range(1, magnons - 1):
                    turned += ranks[j + 1, sites[j]]
                for x in range(1, width):
                    row[x] += left * source[turned + ranks[1, x]]
            else:
                for j in range(1, magnons):
                    turned += ranks[j - 1, sites[j]]
                row[0] += right * source[turned + ranks[magnons - 1, length - 1]]
        square, overlap = 0.0, 0.0
        for x in range(np.uint64(width)):
            at = np.uint64(start) + x
            new = row[x] + keep * target[at]
            target[at] = new
            square, overlap = square + new * new, overlap + new * source[at]
        squares, overlaps = squares + square, overlaps + overlap
        for j in range(1, magnons):
            sites[j] += 1
            if sites[j] < sites[j + 1]:
                break
            sites[j] = j
    return squares, overlaps
