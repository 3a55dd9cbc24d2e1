"""The states of a magnetisation sector, in two layouts, each with its own kernel for H."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from qtm.exact import ranked_kernels, split_kernels
from qtm.model.costs import COSTS
from qtm.model.limits import binomial
from qtm.numerics.arithmetic import Tuples
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import PLANNED_THREADS, run_all

# Entries in one task. Tasks grow with the sector up to about 20 ms, and never depend on the number of threads.
_SMALLEST_TASK, _LARGEST_TASK = 40_000, 4_000_000


def _task_size(size: float) -> int:
    return int(min(max(size / 24, _SMALLEST_TASK), _LARGEST_TASK))


def _with_threads(seconds: float, size: float) -> float:
    threads = min(PLANNED_THREADS, size / _SMALLEST_TASK)
    return seconds if threads < 2 else seconds / threads**COSTS.exact.thread_power + COSTS.exact.dispatch_seconds


class Basis(ABC):
    """size: the doubles in a real vector, with any padding, which stays zero."""

    size: int
    _tasks: list[Any]

    @abstractmethod
    def index(self, sites: np.ndarray) -> int: ...

    def ranked_places(self) -> np.ndarray | slice:
        """Where the states are, in the order of their ranks."""
        return slice(None)

    @abstractmethod
    def _task(
        self, number: int, weights: np.ndarray, source: np.ndarray, target: np.ndarray
    ) -> tuple[float, float]: ...

    def apply(self, weights: np.ndarray, source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
        """target ← (right·R + left·L + bond·walls + shift)·source + keep·target, with those five `weights`.

        R and L hop one magnon, and `walls` counts antiparallel bonds. Returns Σ target² and Σ target·source.
        """
        if len(self._tasks) == 1:
            return self._task(0, weights, source, target)
        sums = run_all(lambda number: self._task(number, weights, source, target), range(len(self._tasks)))
        return math.fsum(square for square, _ in sums), math.fsum(overlap for _, overlap in sums)


class RankedBasis(Basis):
    """Any length, and at least one magnon."""

    def __init__(self, length: int, magnons: int) -> None:
        self.size, self._length = math.comb(length, magnons), length
        self._ranks = self.rank_table(length, magnons)
        rows = Tuples.subsets(length - 1, magnons - 1)
        chunks = rows.chunks(max(1, _task_size(self.size) * rows.count // self.size))
        self._tasks = [(np.array([0, *(rows.at(start) + 1), length]), count) for start, count in chunks]

    @staticmethod
    def cost(length: int, magnons: int) -> tuple[float, float]:
        """The seconds of one product, and the size."""
        size, cost = binomial(length, magnons), COSTS.exact
        per_magnon = cost.ranked_hop_seconds + cost.ranked_row_seconds * magnons / length
        seconds = size * (cost.ranked_entry_seconds + magnons * per_magnon)
        return cost.ranked_product_seconds + _with_threads(seconds, size), size

    @staticmethod
    def rank_table(length: int, magnons: int) -> np.ndarray:
        """C(x, j + 1) at [j, x]."""
        ranks = np.zeros((magnons, length), dtype=np.int64)
        ranks[0] = np.arange(length)
        for j in range(1, magnons):
            np.cumsum(ranks[j - 1, :-1], out=ranks[j, 1:])
        return ranks

    @staticmethod
    def index(sites: np.ndarray) -> int:
        return sum(math.comb(x, j) for j, x in enumerate(sites.tolist(), 1))

    def _task(self, number: int, weights: np.ndarray, source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
        sites, rows = self._tasks[number]
        return ranked_kernels.apply_rows(
            self._ranks, sites.copy(), rows, weights, source, target, np.empty(self._length)
        )


def _padded(count: int) -> int:
    return -(-count // LANES) * LANES


def _class_sizes(inner: int, downs: int) -> list[int]:
    return [_padded(int(binomial(inner - 2, downs - ends))) for ends in (0, 1, 1, 2)]


@functools.cache
def _zeros_place(inner: int) -> int:
    """The end of the kernel's scratch array, past two sets of eight rows and one tile."""
    return 2 * LANES * sum(_class_sizes(inner, inner // 2)) + LANES * LANES


class SplitBasis(Basis):
    """Sites 0 … inner − 1 are the inner ones."""

    LENGTHS = range(14, 41)

    def __init__(self, length: int, magnons: int) -> None:
        self._inner = self._inner_sites(length)
        self._outer = length - self._inner
        self._columns, self._links, self._counts, first_columns = _inner_tables(self._inner)
        by_downs, self._outer_ranks = _outer_tables(self._outer)
        self._blocks = np.zeros((self._inner + 1, split_kernels.BLOCK_FIELDS), dtype=np.int64)
        states: list[np.ndarray] = []
        self.size = 0
        for k in range(max(0, magnons - self._outer), min(magnons, self._inner) + 1):
            classes, rows = np.cumsum([0, *_class_sizes(self._inner, k)]).tolist(), by_downs[magnons - k]
            self._blocks[k] = [self.size, len(rows), classes[-1], sum(map(len, states)), first_columns[k], *classes]
            states.append(rows)
            self.size += _padded(len(rows)) * classes[-1]
        self._outer_states = np.concatenate(states)
        self._tasks = self._split_into_tasks()

    @staticmethod
    def _inner_sites(length: int) -> int:
        return 10 if length < 20 else 12 if length < 36 else 14

    @staticmethod
    def cost(length: int, magnons: int) -> tuple[float, float]:
        inner = SplitBasis._inner_sites(length)
        rows = [_padded(int(binomial(length - inner, magnons - k))) for k in range(inner + 1)]
        size = float(sum(count * sum(_class_sizes(inner, k)) for k, count in enumerate(rows)))
        cost = COSTS.exact
        per_entry = cost.split_cached_entry_seconds if size < 1e6 else cost.split_entry_seconds
        seconds = size * per_entry + cost.split_row_seconds * sum(rows)
        return cost.split_product_seconds + _with_threads(seconds, size), size

    def _split_into_tasks(self) -> list[np.ndarray]:
        tasks: list[list[tuple[int, int, int]]] = []
        limit, filled = _task_size(self.size), math.inf
        for k, block in enumerate(self._blocks.tolist()):
            rows, width = block[split_kernels.ROWS], block[split_kernels.WIDTH]
            step = _padded(limit // max(width, 1) + 1)
            for first in range(0, rows, step):
                if filled >= limit:
                    tasks.append([])
                    filled = 0
                tasks[-1].append((k, first, min(first + step, rows)))
                filled += min(step, rows - first) * width
        return [np.array(chunks) for chunks in tasks]

    def ranked_places(self) -> np.ndarray:
        """That order is the one of the states as binary numbers."""
        inner = _outer_tables(self._inner)[0]
        counts = np.zeros(2**self._outer, dtype=np.int64)
        blocks = [(k, *block[: split_kernels.FIRST_COLUMN]) for k, block in enumerate(self._blocks.tolist())]
        for k, _, rows, _, first in blocks:
            counts[self._outer_states[first : first + rows]] = len(inner[k])
        starts, places = np.cumsum(counts) - counts, np.empty(counts.sum(), dtype=np.int64)
        for k, start, rows, width, first in blocks:
            columns = self._columns[inner[k]]
            for row, rank in enumerate(starts[self._outer_states[first : first + rows]].tolist()):
                places[rank : rank + len(columns)] = start + row * width + columns
        return places

    def index(self, sites: np.ndarray) -> int:
        outer, inner = divmod(sum(1 << x for x in sites.tolist()), 1 << self._inner)
        block = self._blocks[inner.bit_count()]
        start, width = block[split_kernels.START], block[split_kernels.WIDTH]
        return int(start + self._outer_ranks[outer] * width + self._columns[inner])

    def _task(self, number: int, weights: np.ndarray, source: np.ndarray, target: np.ndarray) -> tuple[float, float]:
        work = aligned_zeros(_zeros_place(self._inner) + LANES)
        outer = self._outer, self._outer_states, self._outer_ranks
        scratch = work, np.empty((2, self._outer), dtype=np.int64)
        return split_kernels.apply_rows(
            self._blocks, self._tasks[number], *outer, self._links, self._counts, weights, source, target, *scratch
        )


def _outer_tables(sites: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The configurations by their number of down spins, and the place of each among its like."""
    downs = np.bitwise_count(np.arange(2**sites, dtype=np.int32))
    by_downs, ranks = [np.flatnonzero(downs == k) for k in range(sites + 1)], np.empty(2**sites, dtype=np.int32)
    for states in by_downs:
        ranks[states] = np.arange(len(states))
    return by_downs, ranks


@functools.cache
def _inner_tables(sites: int) -> tuple[np.ndarray, np.ndarray, np.ndarray, list[int]]:
    """The column of each configuration; each column's neighbours and counts; and where the columns of k downs start.

    links[column, hop] are where in the transposed rows a right hop and a left hop come from. Where one kind has run
    out, a place that holds zeros stands in. counts[column] are the hops and the antiparallel bonds.
    """
    states = np.arange(2**sites)
    downs, classes = np.bitwise_count(states).astype(int), (states & 1) + 2 * (states >> sites - 1)
    widths = [sum(_class_sizes(sites, k)) for k in range(sites + 1)]
    first_columns, columns = [0, *itertools.accumulate(widths)], np.empty_like(states)
    for k in range(sites + 1):
        for own, start in enumerate(np.cumsum([0, *_class_sizes(sites, k)[:3]])):
            members = np.flatnonzero((downs == k) & (classes == own))
            columns[members] = start + np.arange(len(members))
    places, found = np.array(first_columns)[downs] + columns, np.zeros((2**sites, 2), dtype=int)
    links = np.empty((first_columns[-1], sites // 2, 2), dtype=np.int32)
    links[:] = _zeros_place(sites)
    for site in range(sites - 1):
        for kind, pair in enumerate((2, 1)):
            members = np.flatnonzero(states >> site & 3 == pair)
            links[places[members], found[members, kind], kind] = LANES * columns[members ^ 3 << site]
            found[members, kind] += 1
    counts = np.zeros((first_columns[-1], 2), dtype=np.int32)
    counts[places] = np.stack([found.max(axis=1), found.sum(axis=1)], axis=1)
    return columns, links, counts, first_columns


def cheapest_basis(length: int, magnons: int) -> tuple[type[RankedBasis] | type[SplitBasis], float, float]:
    """The layout, the seconds of one product, and the size. The choice does not depend on the number of threads."""
    dense = length in SplitBasis.LENGTHS and magnons >= 5 and 6 * magnons >= length
    layout = SplitBasis if dense else RankedBasis
    return layout, *layout.cost(length, magnons)
