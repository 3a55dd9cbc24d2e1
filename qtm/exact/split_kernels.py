"""H on a dense sector, with the ring split into inner sites and outer sites.

The vector has a block for each number of inner down spins, and a block has a row for each outer configuration. Hops
among the outer sites add whole rows. Hops among the inner sites mix columns, so eight rows at a time are transposed
in the cache. A row is sorted by its first and last inner spin, which makes the two joining bonds contiguous as well.
"""

from typing import NamedTuple

import numpy as np

from qtm.exact.series_kernels import Step
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, fma, lane_sum, load, load_rows, prefetch, splat, store, store_rows, transpose

# The fields of a block. Its row is four classes, by 2·(last inner spin) + (first inner spin), padded to whole vectors.
START, ROWS, WIDTH, FIRST_ROW, FIRST_COLUMN, CLASSES = range(6)
BLOCK_FIELDS = CLASSES + 5


class SplitTables(NamedTuple):
    """blocks: their fields. outer_states, outer_ranks: the configuration of each row, and the reverse.

    links[column, hop]: where in the transposed rows a right hop and a left hop come from. counts: the hops of a column.
    """

    blocks: np.ndarray
    outer_states: np.ndarray
    outer_ranks: np.ndarray
    links: np.ndarray
    counts: np.ndarray


class SplitWeights(NamedTuple):
    """A real operator. links, diagonal: the inner hops and the inner diagonal of each column.

    right, left, wall: for the bonds from the last inner site round to the first; `wall` counts if one is antiparallel.
    down: what a down spin on each outer site adds to the diagonal.
    """

    links: np.ndarray
    diagonal: np.ndarray
    right: np.ndarray
    left: np.ndarray
    wall: np.ndarray
    down: np.ndarray


@inlined
def _inner_hops(
    step: Step, at: int, width: int, first: int, tables: SplitTables, weights: SplitWeights, work: np.ndarray
) -> None:
    """For eight rows, whose columns start at `first`. The second half of `work` gets the result, in rows again."""
    source = step.source
    for column in range(0, width, LANES):
        store_rows(work, column * LANES, LANES, transpose(load_rows(source, at + column, width)))
    staging = 2 * LANES * width
    for tile in range(0, width, LANES):
        for lane in range(LANES):
            own = np.uint64(first + tile + lane)
            link, weight = tables.links[own], weights.links[own]
            # This loop leaves the memory idle, so it fetches the rows to be updated and the next ones to be read.
            prefetch(step.previous, at + (tile + lane) * LANES)
            prefetch(step.target, at + (tile + lane) * LANES)
            prefetch(source, at + (width + tile + lane) * LANES)
            from_left = splat(weights.diagonal[own]) * load(work, (tile + lane) * LANES)
            from_right = splat(0.0)
            for hop in range(np.uint64(tables.counts[own])):
                from_left = fma(splat(weight[hop, 0]), load(work, link[hop, 0]), from_left)
                from_right = fma(splat(weight[hop, 1]), load(work, link[hop, 1]), from_right)
            store(work, staging + lane * LANES, from_left + from_right)
        store_rows(work, LANES * width + tile, width, transpose(load_rows(work, staging, LANES)))


@inlined
def _add_row(target: np.ndarray, to: int, source: np.ndarray, at: int, length: int, weight: float) -> None:
    factor = splat(weight)
    for i in range(0, length, LANES):
        store(target, to + i, fma(factor, load(source, at + i), load(target, to + i)))


@kernel
def apply_rows(
    tables: SplitTables, weights: SplitWeights, step: Step, chunks: np.ndarray, work: np.ndarray, places: np.ndarray
) -> tuple[float, float]:
    """One `step` on some rows. Returns Σ target² and Σ target·source.

    chunks: (block, first row, last row). places: room for an integer for each outer site.
    """
    blocks, outer_ranks, outer_sites = tables.blocks, tables.outer_ranks, len(weights.down)
    right, left, wall = weights.right, weights.left, weights.wall
    source, previous, target, scale, keep = step.source, step.previous, step.target, splat(step.scale), splat(step.keep)
    hop_weights = work[len(work) - outer_sites :]
    squares, overlaps = splat(0.0), splat(0.0)
    for chunk in range(len(chunks)):
        k = chunks[chunk, 0]
        block = blocks[k]
        width = block[WIDTH]
        for group in range(chunks[chunk, 1], chunks[chunk, 2], LANES):
            _inner_hops(step, block[START] + group * width, width, block[FIRST_COLUMN], tables, weights, work)
            for row in range(group, min(group + LANES, block[ROWS])):
                state, to = tables.outer_states[block[FIRST_ROW] + row], (LANES + row - group) * width
                first, last = state & 1, state >> outer_sites - 1
                hops, energy, at = 0, last * weights.down[outer_sites - 1], block[START] + row * width
                for site in range(outer_sites - 1):
                    own, other = state >> site & 1, state >> site + 1 & 1
                    places[hops] = block[START] + outer_ranks[state ^ 3 << site] * width
                    hop_weights[hops] = right[site + 1] if other else left[site + 1]
                    hops += own ^ other
                    energy += own * weights.down[site] + (own ^ other) * wall[site + 1]
                # Hops are taken in pairs, on two chains of additions.
                places[hops], hop_weights[hops] = at, 0.0
                # The first outer site follows the last inner one, and the first inner site follows the last outer one.
                for own in range(4):
                    start, length = block[CLASSES + own], block[CLASSES + own + 1] - block[CLASSES + own]
                    diagonal = energy + (own >> 1 != first) * wall[0] + (own & 1 != last) * wall[outer_sites]
                    if own >> 1 != first and length:
                        other_block = blocks[k + 2 * first - 1]
                        other = other_block[START] + outer_ranks[state ^ 1] * other_block[WIDTH]
                        other += other_block[CLASSES + (own ^ 2)]
                        _add_row(work, to + start, source, other, length, right[0] if first else left[0])
                    closing = left[outer_sites] if last else right[outer_sites]
                    if own & 1 != last and length and closing:
                        other_block = blocks[k + 2 * last - 1]
                        other = other_block[START] + outer_ranks[state ^ 1 << outer_sites - 1] * other_block[WIDTH]
                        other += other_block[CLASSES + (own ^ 1)]
                        _add_row(work, to + start, source, other, length, closing)
                    square, overlap = splat(0.0), splat(0.0)
                    for i in range(start, start + length, LANES):
                        old = load(source, at + i)
                        even, odd = splat(diagonal) * old, load(work, to + i)
                        for pair in range(np.uint64((hops + 1) >> 1)):
                            hop = np.uint64(2) * pair
                            after = hop + np.uint64(1)
                            even = fma(splat(hop_weights[hop]), load(source, places[hop] + i), even)
                            odd = fma(splat(hop_weights[after]), load(source, places[after] + i), odd)
                        new = fma(scale, even + odd, keep * load(previous, at + i))
                        store(target, at + i, new)
                        square, overlap = fma(new, new, square), fma(new, old, overlap)
                    squares, overlaps = squares + square, overlaps + overlap
    return lane_sum(squares), lane_sum(overlaps)


@kernel
def marginals(plane: np.ndarray, start: int, by_row: np.ndarray, by_column: np.ndarray) -> None:
    """Add the squares of a block's entries to the sums of their rows and of their columns."""
    width = len(by_column)
    for row in range(len(by_row)):
        total = splat(0.0)
        for column in range(0, width, LANES):
            entry = load(plane, start + row * width + column)
            total = fma(entry, entry, total)
            store(by_column, column, fma(entry, entry, load(by_column, column)))
        by_row[row] += lane_sum(total)
