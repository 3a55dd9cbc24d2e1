"""H on a dense sector, with the ring split into inner sites and outer sites.

The vector has a block for each number of inner down spins, and a block has a row for each outer configuration. Hops
among the outer sites add whole rows. Hops among the inner sites mix columns, so eight rows at a time are transposed
in the cache. A row is sorted by its first and last inner spin, which makes the two joining bonds contiguous as well.
"""

from typing import NamedTuple

import numpy as np

from qtm.exact.series_kernels import Step
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import (
    LANES,
    Vector,
    fma,
    lane_sum,
    load,
    load_rows,
    prefetch,
    splat,
    store,
    store_rows,
    transpose,
)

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
            # This loop leaves the memory idle, so it fetches the rows to be updated.
            prefetch(step.previous, at + (tile + lane) * LANES)
            prefetch(step.target, at + (tile + lane) * LANES)
            from_left = splat(weights.diagonal[own]) * load(work, (tile + lane) * LANES)
            from_right = splat(0.0)
            for hop in range(np.uint64(tables.counts[own])):
                from_left = fma(splat(weight[hop, 0]), load(work, link[hop, 0]), from_left)
                from_right = fma(splat(weight[hop, 1]), load(work, link[hop, 1]), from_right)
            store(work, staging + lane * LANES, from_left + from_right)
        store_rows(work, LANES * width + tile, width, transpose(load_rows(work, staging, LANES)))


@inlined
def _row_start(tables: SplitTables, k: int, state: int) -> int:
    return int(tables.blocks[k, START] + tables.outer_ranks[state] * tables.blocks[k, WIDTH])


@inlined
def _outer_hops(
    tables: SplitTables, weights: SplitWeights, k: int, state: int, places: np.ndarray, hop_weights: np.ndarray
) -> tuple[int, float]:
    """List the rows that hop to this one among the outer sites. Returns their number, and those sites' diagonal."""
    last_site = len(weights.down) - 1
    hops, energy = 0, (state >> last_site) * weights.down[last_site]
    for site in range(last_site):
        own, other = state >> site & 1, state >> site + 1 & 1
        places[hops] = _row_start(tables, k, state ^ 3 << site)
        hop_weights[hops] = weights.right[site + 1] if other else weights.left[site + 1]
        hops += own ^ other
        energy += own * weights.down[site] + (own ^ other) * weights.wall[site + 1]
    return hops, energy


@inlined
def _furthest_rows(tables: SplitTables, k: int, state: int, outer_sites: int) -> tuple[int, int, int]:
    """Of those that hop to this one: the three over the last bonds, which are too far away to be in the cache."""
    first = second = third = state
    for site in range(outer_sites - 1):
        if (state >> site ^ state >> site + 1) & 1:
            first, second, third = state ^ 3 << site, first, second
    return _row_start(tables, k, first), _row_start(tables, k, second), _row_start(tables, k, third)


@inlined
def _joining_hop(
    tables: SplitTables, k: int, state: int, own: int, site: int, end: int, outward: float, inward: float
) -> tuple[int, float]:
    """For the class `own` of a row, over the bond between an outer site and an inner end, which is a bit of the class.

    outward, inward: the weights of a down spin's hop. Returns the place from which the class's columns count in the
    row that hops here, and the weight. If none does, that is the row itself with the weight 0.
    """
    is_down = state >> site & 1
    weight = outward if is_down else inward
    if own >> end & 1 == is_down or not weight:
        return _row_start(tables, k, state), 0.0
    other = k + 2 * is_down - 1
    shift = tables.blocks[other, CLASSES + (own ^ 1 << end)] - tables.blocks[k, CLASSES + own]
    return _row_start(tables, other, state ^ 1 << site) + shift, weight


@inlined
def _joining_hops(
    tables: SplitTables, weights: SplitWeights, k: int, state: int, own: int
) -> tuple[tuple[int, float], tuple[int, float]]:
    """The first outer site follows the last inner one, and the first inner site follows the last outer one."""
    right, left, sites = weights.right, weights.left, len(weights.down)
    return (
        _joining_hop(tables, k, state, own, 0, 1, right[0], left[0]),
        _joining_hop(tables, k, state, own, sites - 1, 0, left[sites], right[sites]),
    )


@inlined
def _with_hops(
    work: np.ndarray,
    to: int,
    source: np.ndarray,
    places: np.ndarray,
    weights: np.ndarray,
    hops: int,
    first: int,
    last: int,
) -> tuple[Vector, Vector, Vector, Vector]:
    """Four vectors of the row at `to` plus the listed hops, from the column `first` on. None starts after `last`."""
    second, third, fourth = min(first + LANES, last), min(first + 2 * LANES, last), min(first + 3 * LANES, last)
    a, b, c, d = load(work, to + first), load(work, to + second), load(work, to + third), load(work, to + fourth)
    for hop in range(np.uint64(hops)):
        weight, at = splat(weights[hop]), places[hop]
        a, b = fma(weight, load(source, at + first), a), fma(weight, load(source, at + second), b)
        c, d = fma(weight, load(source, at + third), c), fma(weight, load(source, at + fourth), d)
    return a, b, c, d


@kernel
def apply_rows(
    tables: SplitTables, weights: SplitWeights, step: Step, chunks: np.ndarray, work: np.ndarray, places: np.ndarray
) -> tuple[float, float]:
    """One `step` on some rows. Returns Σ target² and Σ target·source.

    chunks: (block, first row, last row). places: room for an integer for each outer site.
    """
    outer_sites, wall = len(weights.down), weights.wall
    source, previous, target, scale, keep = step.source, step.previous, step.target, splat(step.scale), splat(step.keep)
    hop_weights = work[len(work) - outer_sites :]
    squares, overlaps = splat(0.0), splat(0.0)
    for chunk in range(len(chunks)):
        k = chunks[chunk, 0]
        block = tables.blocks[k]
        width, states = block[WIDTH], tables.outer_states[block[FIRST_ROW] :]
        for group in range(chunks[chunk, 1], chunks[chunk, 2], LANES):
            _inner_hops(step, block[START] + group * width, width, block[FIRST_COLUMN], tables, weights, work)
            for row in range(group, min(group + LANES, block[ROWS])):
                state, next_state = states[row], states[min(row + 1, block[ROWS] - 1)]
                at, to = block[START] + row * width, (LANES + row - group) * width
                hops, energy = _outer_hops(tables, weights, k, state, places, hop_weights)
                far = _furthest_rows(tables, k, next_state, outer_sites)
                for own in range(4):
                    start, stop = block[CLASSES + own], block[CLASSES + own + 1]
                    if start == stop:
                        continue
                    walls = (own >> 1 != state & 1) * wall[0] + (own & 1 != state >> outer_sites - 1) * wall[
                        outer_sites
                    ]
                    (one, one_weight), (other, other_weight) = _joining_hops(tables, weights, k, state, own)
                    (next_one, _), (next_other, _) = _joining_hops(tables, weights, k, next_state, own)
                    square, overlap = splat(0.0), splat(0.0)
                    for piece in range(start, stop, 4 * LANES):
                        end = min(piece + 4 * LANES, stop)
                        a, b, c, d = _with_hops(work, to, source, places, hop_weights, hops, piece, end - LANES)
                        for i in range(piece, end, LANES):
                            # The processor cannot foresee where the next row reads.
                            prefetch(source, next_one + i)
                            prefetch(source, next_other + i)
                            prefetch(source, far[0] + i)
                            prefetch(source, far[1] + i)
                            prefetch(source, far[2] + i)
                            prefetch(source, at + LANES * width + i)
                            old = load(source, at + i)
                            total = fma(splat(one_weight), load(source, one + i), fma(splat(energy + walls), old, a))
                            total = fma(splat(other_weight), load(source, other + i), total)
                            new = fma(scale, total, keep * load(previous, at + i))
                            store(target, at + i, new)
                            square, overlap = fma(new, new, square), fma(new, old, overlap)
                            a, b, c = b, c, d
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
