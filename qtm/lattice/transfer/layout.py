"""Where the entries of a vector lie, and which rows each gate mixes. All of it depends on N alone."""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtm.lattice.transfer.column_kernels import ROW, TASK_FIELDS
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import checkpoint

# The rows that this many sites span stay in the first-level cache.
_CACHED_SITES = 8


def _padded(sites: int, downs: int) -> int:
    return -(-math.comb(sites, downs) // LANES) * LANES if 0 <= downs <= sites else 0


def block_starts(trotter: int, downs: int) -> list[int]:
    """The offset of the block with k down spins in its first half, for k = 0 … N, and then the total size."""
    starts = [0]
    for k in range(trotter + 1):
        starts.append(starts[-1] + 2 * _padded(trotter, k) * _padded(trotter, downs - k))
    return starts


@functools.lru_cache(maxsize=1024)
def vector_size(trotter: int, downs: int) -> int:
    """In doubles."""
    return block_starts(trotter, downs)[-1]


def clear_padding(vector: np.ndarray, trotter: int, downs: int) -> None:
    for k, block in _blocks(vector, trotter, downs):
        block[:, math.comb(trotter, k) :] = 0
        block[-1, :, :, (math.comb(trotter, downs - k) - 1) % LANES + 1 :] = 0


def _blocks(vector: np.ndarray, trotter: int, downs: int) -> Iterator[tuple[int, np.ndarray]]:
    """The down spins in the first half, and a view [strip, row, real or imaginary, lane] of their block."""
    starts = block_starts(trotter, downs)
    for k in range(max(0, downs - trotter), min(trotter, downs) + 1):
        yield k, vector[starts[k] : starts[k + 1]].reshape(-1, _padded(trotter, k), 2, LANES)


def joined_pairs(trotter: int, factor: complex) -> np.ndarray:
    """factor·Π_j (↑↓ + ↓↑) on the sites 2j and 2j + 1."""
    choices = np.arange(2**trotter)[:, None] >> np.arange(trotter) & 1
    second, first = np.divmod((1 << 2 * np.arange(trotter) + choices).sum(axis=1), 2**trotter)
    vector, rank = aligned_zeros(vector_size(trotter, trotter)), _by_downs(trotter)[1]
    for k, block in _blocks(vector, trotter, trotter):
        own = np.bitwise_count(first) == k
        strips, lanes = np.divmod(rank[second[own]], LANES)
        block[strips, rank[first[own]], :, lanes] = factor.real, factor.imag
    return vector


def flipped_product(vector: np.ndarray, other: np.ndarray, trotter: int, downs: int) -> tuple[complex, float]:
    """Σ_s vector(s)·other(s with all spins flipped), and the summed sizes of those terms."""

    def matrix(block: np.ndarray, k: int) -> np.ndarray:
        entries = (block[:, :, 0] + 1j * block[:, :, 1]).transpose(1, 0, 2).reshape(block.shape[1], -1)
        return np.asarray(entries[: math.comb(trotter, k), : math.comb(trotter, downs - k)])

    total, sizes, others = 0j, 0.0, dict(_blocks(other, trotter, 2 * trotter - downs))
    for k, block in _blocks(vector, trotter, downs):
        checkpoint()
        # Flipping all spins reverses the order of the states.
        terms = matrix(block, k) * matrix(others[trotter - k], k)[::-1, ::-1]
        total, sizes = total + complex(terms.sum()), sizes + float(np.abs(terms).sum())
    return total, sizes


def _by_downs(sites: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The states by their number of down spins, and the place of each among its like."""
    states = np.arange(2**sites)
    by_downs = [states[np.bitwise_count(states) == k] for k in range(sites + 1)]
    rank = np.zeros_like(states)
    for members in by_downs:
        rank[members] = np.arange(len(members))
    return by_downs, rank


class GateTables(NamedTuple):
    """pairs: offsets of two rows in a strip. groups: (site, first pair, last pair). bounds: groups by down spins."""

    pairs: np.ndarray
    groups: np.ndarray
    bounds: list[int]
    strip_size: int


@functools.lru_cache(maxsize=32)
def gate_tables(trotter: int) -> GateTables:
    """A strip with k down spins has the rows with the auxiliary spin up, and then those with it down."""
    by_downs, rank = _by_downs(trotter)
    # Early gates leave the late sites alone and late gates the early ones, so each can finish one part at a time.
    split = trotter if trotter <= _CACHED_SITES else min(_CACHED_SITES, trotter - 2)
    late = -(1 << split)
    stages = [(range(split), late), (range(split, trotter), (1 << max(trotter - _CACHED_SITES, 0)) - 1)]
    pairs, groups, bounds, count = [], [], [0, 0], 0
    for k in range(1, trotter + 1):
        for sites, mask in stages:
            for part in np.unique(by_downs[k] & mask):
                members = by_downs[k][by_downs[k] & mask == part]
                for site in sites:
                    down = members[members >> site & 1 == 1]
                    pairs.append(np.stack([rank[down], _padded(trotter, k) + rank[down ^ 1 << site]], axis=1))
                    groups.append((site, count, count := count + len(down)))
        bounds.append(len(groups))
    size = ROW * max(_padded(trotter, k) + _padded(trotter, k - 1) for k in range(trotter + 2))
    return GateTables((ROW * np.vstack(pairs)).astype(np.int32), np.array(groups), [*bounds, len(groups)], size)


@functools.lru_cache(maxsize=1024)
def column_tasks(trotter: int, downs: int, code: int) -> np.ndarray:
    """The tasks of one letter on a vector with this many down spins. The first marks the start of the column."""
    entering, leaving = code & 1, code >> 1
    total, bounds = downs + entering, gate_tables(trotter).bounds
    sources, targets = block_starts(trotter, downs), block_starts(trotter, total - leaving)
    halfway = [block_starts(trotter, total), block_starts(trotter, total - 1)]

    def middle(spin: int, first: int) -> int:
        """Halfway the blocks are transposed, and so sorted by the down spins of their second half."""
        second = total - spin - first
        return (
            spin * halfway[0][-1] + halfway[spin][second]
            if 0 <= min(first, second) <= max(first, second) <= trotter
            else -1
        )

    def task(half: int, k: int, passive: int, source: list[int], target: list[int]) -> list[int]:
        up, down = _padded(trotter, k), _padded(trotter, k - 1)
        strips = _padded(trotter, passive) // LANES
        return [half, strips, up + down, bounds[k], bounds[k + 1], 0, up * ROW, up, down, *source, *target]

    tasks = [[-1] * TASK_FIELDS]
    for k in range(max(0, total - trotter), min(trotter + 1, total) + 1):
        source = [sources[k - spin] if spin == entering and 0 <= k - spin <= trotter else -1 for spin in (0, 1)]
        tasks.append(task(0, k, total - k, source, [middle(spin, k - spin) for spin in (0, 1)]))
    for k in range(max(0, total - trotter), min(trotter + 1, total) + 1):
        first = total - k
        target = [targets[first] if spin == leaving else -1 for spin in (0, 1)]
        tasks.append(task(1, k, first, [middle(spin, first) for spin in (0, 1)], target))
    return np.array(tasks, dtype=np.int64)
