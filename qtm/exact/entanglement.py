"""The entanglement entropy of a vector in the order of the ranks, from its Schmidt values."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from qtm.model.costs import COSTS
from qtm.model.limits import binomial
from qtm.model.measurements import Entropy
from qtm.numerics import subsets
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import run_all

# The numbers of down spins below the cut and above it.
Block = tuple[int, int]


def _groups(length: int, sectors: Sequence[int], cut: int) -> list[list[Block]]:
    """The blocks of the state as a matrix, in groups that share no row or column. Only one sector makes it diagonal."""
    blocks = [(k, m - k) for m in sectors for k in range(max(0, m - length + cut), min(m, cut) + 1)]
    return [[block] for block in blocks] if len(sectors) == 1 else [blocks]


def _sizes(length: int, group: list[Block], cut: int) -> tuple[dict[int, float], dict[int, float]]:
    return {k: binomial(cut, k) for k, _ in group}, {k: binomial(length - cut, k) for _, k in group}


def cost(length: int, sectors: Sequence[int], cut: int) -> tuple[float, float]:
    """Seconds and bytes."""
    shapes = [
        sorted(sum(side.values()) for side in _sizes(length, group, cut)) for group in _groups(length, sectors, cut)
    ]
    fitted = COSTS.measuring
    seconds = sum(
        fitted.block_seconds + a * b * (fitted.gather_seconds + a * fitted.schmidt_seconds) for a, b in shapes
    )
    return seconds, 2 * fitted.block_entry_bytes * max(a * b for a, b in shapes)


def entropy(length: int, vectors: dict[int, np.ndarray], wanted: Entropy, distance: float) -> tuple[np.ndarray, float]:
    """Its entries and their error. vectors: by their magnons, and together of norm 1. distance: from the true state.

    Von Neumann's entropy has Audenaert's bound T·log d + T·(1 − log T), for the trace distance T. For Rényi's, each
    Schmidt value may move by the distance, and a few may be missing with the sites that were left out.
    """
    groups, by_svd = _groups(length, list(vectors), wanted.cut), wanted.index != 1
    with single_threaded():
        parts = run_all(
            lambda group: _weights(length, vectors, wanted.cut, group, by_svd), groups, parallel=length > 16
        )
    weights = np.maximum(np.concatenate(parts), 0)
    if not by_svd:
        # Each eigenvalue of a Gram matrix is off by a few roundings of the largest.
        moved = min(distance + 4 * EPSILON * (len(weights) + 8), 1.0)
        return wanted.of(weights), 2 * moved if wanted.largest else moved * (
            math.log(len(weights) + 1) + 1 - math.log(moved)
        )
    values, moved = np.sqrt(np.pad(weights, (0, 8))), distance + 8 * EPSILON
    lower, own, upper = (wanted.of(np.maximum(values + change, 0) ** 2) for change in (-moved, 0, moved))
    return own, float(np.abs([lower - own, upper - own]).max()) + 8 * EPSILON * (1 + 1 / abs(1 - wanted.index))


def _weights(length: int, vectors: dict[int, np.ndarray], cut: int, group: list[Block], by_svd: bool) -> np.ndarray:
    lows, highs = (_slices(side) for side in _sizes(length, group, cut))
    matrix = np.zeros([max(part.stop for part in side.values()) for side in (highs, lows)], dtype=complex)
    for below, above in group:
        rows, columns = highs[above], lows[below]
        # The states that share their upper sites are contiguous, from the rank that those sites add.
        upper = cut + subsets.unrank(np.arange(rows.stop - rows.start), length - cut, above)
        starts = subsets.rank_table(length, below + above)[below + np.arange(above), upper].sum(axis=1)
        windows = np.lib.stride_tricks.sliding_window_view(vectors[below + above], columns.stop - columns.start)
        matrix[rows, columns] = windows[starts]
    narrow = matrix if matrix.shape[0] >= matrix.shape[1] else matrix.T
    return np.linalg.svd(narrow, compute_uv=False) ** 2 if by_svd else np.linalg.eigvalsh(narrow.conj().T @ narrow)


def _slices(sizes: dict[int, float]) -> dict[int, slice]:
    ends = [0, *itertools.accumulate(map(int, sizes.values()))]
    return {downs: slice(start, stop) for downs, (start, stop) in zip(sizes, itertools.pairwise(ends), strict=True)}
