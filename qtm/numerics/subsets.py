"""The rank Σ_j C(x_j, j) of ascending numbers x_1 … x_m: their place among the m-subsets as binary numbers."""

import math

import numpy as np


def rank_table(size: int, members: int) -> np.ndarray:
    """C(x, j + 1) at [j, x], for x below `size`. An entry that no subset of this kind uses may have overflowed."""
    table = np.zeros((max(members, 1), size), dtype=np.int64)
    table[0] = np.arange(size)
    for j in range(1, members):
        np.cumsum(table[j - 1, :-1], out=table[j, 1:])
    return table


def rank(subset: np.ndarray) -> int:
    return sum(math.comb(x, j) for j, x in enumerate(subset.tolist(), 1))


def unrank(ranks: np.ndarray, size: int, members: int) -> np.ndarray:
    """One row for each rank."""
    table, left = rank_table(size, members), np.array(ranks, dtype=np.int64)
    subsets = np.empty((len(left), members), dtype=np.int64)
    for j in reversed(range(members)):
        subsets[:, j] = np.searchsorted(table[j, : size - members + j + 1], left, side="right") - 1
        left -= table[j, subsets[:, j]]
    return subsets
