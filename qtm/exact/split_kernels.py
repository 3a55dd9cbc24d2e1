"""H on a dense sector, with the ring split into inner sites and outer sites.

The vector has a block for each number of inner down spins, and a block has a row for each outer configuration. Hops
among the outer sites add whole rows. Hops among the inner sites mix columns, so eight rows at a time are transposed
in the cache. A row is sorted by its first and last inner spin, which makes the two joining bonds contiguous as well.
"""

import numpy as np

from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, fma, lane_sum, load, load_rows, prefetch, splat, store, store_rows, transpose

# The fields of a block. Its row is four classes, by 2·(last inner spin) + (first inner spin), padded to whole vectors.
START, ROWS, WIDTH, FIRST_ROW, FIRST_COLUMN, CLASSES = range(6)
BLOCK_FIELDS = CLASSES + 5


@inlined
def _inner_hops(
    source: np.ndarray,
    target: np.ndarray,
    at: int,
    width: int,
    links: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    work: np.ndarray,
) -> None:
    """For eight rows. The second half of `work` gets the inner hops and bonds, in rows again."""
    right, left, bond = splat(weights[0]), splat(weights[1]), weights[2]
    for column in range(0, width, LANES):
        store_rows(work, column * LANES, LANES, transpose(load_rows(source, at + column, width)))
    staging = 2 * LANES * width
    for tile in range(0, width, LANES):
        for lane in range(LANES):
            place = np.uint64(tile + lane)
            link = links[place]
            # This loop leaves the memory idle, so it fetches the rows to be written and the next ones to be read.
            prefetch(target, at + (tile + lane) * LANES)
            prefetch(source, at + (width + tile + lane) * LANES)
            from_left, from_right = splat(0.0), splat(0.0)
            for hop in range(np.uint64(counts[place, 0])):
                from_left = from_left + load(work, link[hop, 0])
                from_right = from_right + load(work, link[hop, 1])
            own = splat(bond * counts[place, 1]) * load(work, place * LANES)
            store(work, staging + lane * LANES, fma(right, from_left, fma(left, from_right, own)))
        store_rows(work, LANES * width + tile, width, transpose(load_rows(work, staging, LANES)))


@inlined
def _add_row(target: np.ndarray, to: int, source: np.ndarray, at: int, length: int, weight: float) -> None:
    factor = splat(weight)
    for i in range(0, length, LANES):
        store(target, to + i, fma(factor, load(source, at + i), load(target, to + i)))


@kernel
def apply_rows(
    blocks: np.ndarray,
    chunks: np.ndarray,
    outer_sites: int,
    outer_states: np.ndarray,
    outer_ranks: np.ndarray,
    links: np.ndarray,
    counts: np.ndarray,
    weights: np.ndarray,
    source: np.ndarray,
    target: np.ndarray,
    work: np.ndarray,
    neighbours: np.ndarray,
) -> tuple[float, float]:
    """target ← (right·R + left·L + bond·walls + shift)·source + keep·target, with those five `weights`.

    chunks: (block, first row, last row). Returns Σ target² and Σ target·source.
    """
    right, left, bond, shift, keep = weights[0], weights[1], weights[2], weights[3], splat(weights[4])
    squares, overlaps = splat(0.0), splat(0.0)
    for chunk in range(len(chunks)):
        k = chunks[chunk, 0]
        block = blocks[k]
        width, columns = block[WIDTH], block[FIRST_COLUMN]
        for group in range(chunks[chunk, 1], chunks[chunk, 2], LANES):
            _inner_hops(
                source, target, block[START] + group * width, width, links[columns:], counts[columns:], weights, work
            )
            for row in range(group, min(group + LANES, block[ROWS])):
                state, to = outer_states[block[FIRST_ROW] + row], (LANES + row - group) * width
                rights, lefts = 0, 0
                for site in range(outer_sites - 1):
                    pair = state >> site & 3
                    other = block[START] + outer_ranks[state ^ 3 << site] * width
                    neighbours[0, rights], neighbours[1, lefts] = other, other
                    rights, lefts = rights + (pair == 2), lefts + (pair == 1)
                first, last = state & 1, state >> outer_sites - 1
                # The first outer site follows the last inner one, and the first inner site follows the last outer one.
                for own in range(4):
                    start, length = block[CLASSES + own], block[CLASSES + own + 1] - block[CLASSES + own]
                    if own >> 1 != first and length:
                        other_block = blocks[k + 2 * first - 1]
                        at = other_block[START] + outer_ranks[state ^ 1] * other_block[WIDTH]
                        at += other_block[CLASSES + (own ^ 2)]
                        _add_row(work, to + start, source, at, length, right if first else left)
                    if own & 1 != last and length:
                        other_block = blocks[k + 2 * last - 1]
                        at = other_block[START] + outer_ranks[state ^ 1 << outer_sites - 1] * other_block[WIDTH]
                        at += other_block[CLASSES + (own ^ 1)]
                        _add_row(work, to + start, source, at, length, left if last else right)
                    diagonal = splat(shift + bond * (rights + lefts + (own >> 1 != first) + (own & 1 != last)))
                    at = block[START] + row * width
                    square, overlap = splat(0.0), splat(0.0)
                    for i in range(start, start + length, LANES):
                        from_left, from_right = splat(0.0), splat(0.0)
                        for hop in range(np.uint64(rights)):
                            from_left = from_left + load(source, neighbours[0, hop] + i)
                        for hop in range(np.uint64(lefts)):
                            from_right = from_right + load(source, neighbours[1, hop] + i)
                        old = load(source, at + i)
                        new = fma(keep, load(target, at + i), fma(diagonal, old, load(work, to + i)))
                        new = fma(splat(right), from_left, fma(splat(left), from_right, new))
                        store(target, at + i, new)
                        square, overlap = fma(new, new, square), fma(new, old, overlap)
                    squares, overlaps = squares + square, overlaps + overlap
    return lane_sum(squares), lane_sum(overlaps)
