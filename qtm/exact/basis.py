"""The states of a magnetisation sector, in two layouts, each with its own kernel for H."""

import functools
import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from qtm.exact import ranked_kernels, recurrence_kernels, split_kernels
from qtm.exact.ranked_kernels import RankedWeights
from qtm.exact.series_kernels import Step
from qtm.exact.split_kernels import SplitTables, SplitWeights
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import Terms
from qtm.model.limits import binomial
from qtm.numerics import progress, subsets
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import PLANNED_THREADS, run_all
from qtm.numerics.tuples import Tuples

# A vector is its real part, and its imaginary part if it has one.
Planes = list[np.ndarray]

# Entries in one task. Tasks grow with the sector up to about 20 ms, and never depend on the number of threads.
_SMALLEST_TASK, _LARGEST_TASK = 40_000, 4_000_000


def _task_size(size: float) -> int:
    return int(min(max(size / 24, _SMALLEST_TASK), _LARGEST_TASK))


def _with_threads(seconds: float, size: float) -> float:
    threads = min(PLANNED_THREADS, size / _SMALLEST_TASK)
    return seconds if threads < 2 else seconds / threads**COSTS.exact.thread_power + COSTS.exact.dispatch_seconds


class RealOperator(NamedTuple):
    """right, left: the hops of a down spin over each bond, the last of which closes the ring.

    The diagonal is shift + Σ wall over the antiparallel bonds + Σ down over the sites of the down spins.
    """

    right: np.ndarray
    left: np.ndarray
    wall: np.ndarray
    down: np.ndarray
    shift: float


class Basis(ABC):
    """size: the doubles in a real vector, with any padding, which stays zero."""

    length: int
    magnons: int
    size: int
    tasks: list[Any]

    @abstractmethod
    def index(self, sites: np.ndarray) -> int: ...

    @property
    def ranked_places(self) -> np.ndarray | slice:
        """Where the states are, in the order of their ranks."""
        return slice(self.size)

    @abstractmethod
    def weights(self, operator: RealOperator) -> Any:
        """The operator as this layout's kernel takes it."""

    @abstractmethod
    def _task(self, number: int, weights: Any, step: Step) -> tuple[float, float]: ...

    def apply(self, weights: Any, step: Step) -> tuple[float, float]:
        """Returns Σ target² and Σ target·source."""
        if len(self.tasks) == 1:
            return self._task(0, weights, step)
        sums = run_all(lambda number: self._task(number, weights, step), range(len(self.tasks)))
        return math.fsum(square for square, _ in sums), math.fsum(overlap for _, overlap in sums)


class ComplexOperator:
    """(H + shift)/unit on a vector in planes, where H lacks the constant of its `diagonal`.

    is_real: whether the imaginary part of that is zero. If not, vectors must have two planes.
    """

    def __init__(self, basis: Basis, terms: Terms, shift: complex, unit: complex, is_real: bool) -> None:
        arrays = [own / unit for own in (terms.right, terms.left, *terms.diagonal()[:2])]

        def weights(part: Callable[[Any], Any]) -> Any:
            right, left, wall, down = (np.ascontiguousarray(part(array)) for array in arrays)
            return basis.weights(RealOperator(right, left, wall, down, float(part(shift / unit))))

        self._basis, self.real_part = basis, weights(np.real)
        self._imaginary_part = None if is_real else weights(np.imag)

    def apply(self, source: Planes, previous: Planes, target: Planes, scale: float, keep: float) -> tuple[float, float]:
        """target ← scale·operator·source + keep·previous. Returns <target|target> and Re <target|source>."""
        if self._imaginary_part is not None:
            self._basis.apply(self._imaginary_part, Step(source[1], previous[0], target[0], -scale, keep))
            self._basis.apply(self._imaginary_part, Step(source[0], previous[1], target[1], scale, keep))
            previous, keep = target, 1.0
        planes = zip(source, previous, target, strict=True)
        sums = [self._basis.apply(self.real_part, Step(old, older, new, scale, keep)) for old, older, new in planes]
        return sums[0] if len(sums) == 1 else (sums[0][0] + sums[1][0], sums[0][1] + sums[1][1])


class RankedBasis(Basis):
    """Any length, and at least one magnon."""

    def __init__(self, length: int, magnons: int) -> None:
        self.length, self.magnons, self.size = length, magnons, math.comb(length, magnons)
        self.ranks = subsets.rank_table(length, magnons)
        rows = Tuples.subsets(length - 1, magnons - 1)
        chunks = rows.chunks(max(1, _task_size(self.size) * rows.count // self.size))
        self.tasks = [(np.array([0, *(rows.walk(start)[:, 0] + 1), length]), count) for start, count in chunks]

    @staticmethod
    def cost(length: int, magnons: int) -> tuple[float, float]:
        """The seconds of one product, and the size."""
        size, cost = binomial(length, magnons), COSTS.exact
        per_magnon = cost.ranked_hop_seconds + cost.ranked_row_seconds * magnons / length
        seconds = size * (cost.ranked_entry_seconds + magnons * per_magnon)
        return cost.ranked_product_seconds + _with_threads(seconds, size), size

    def index(self, sites: np.ndarray) -> int:
        return subsets.rank(sites)

    def weights(self, operator: RealOperator) -> RankedWeights:
        right, left, wall, down, shift = operator
        return RankedWeights(right, left, down + wall + wall[np.arange(-1, self.length - 1)], -2 * wall, shift)

    def _task(self, number: int, weights: RankedWeights, step: Step) -> tuple[float, float]:
        sites, rows = self.tasks[number]
        return ranked_kernels.apply_rows(self.ranks, sites.copy(), rows, weights, step, np.empty(self.length))

    def recurrence(self, weights: RankedWeights, start: int, index: int, products: int) -> np.ndarray:
        """The records of `recurrence_kernels.run`, from the basis state `start`. The sector must be one task."""
        ((sites, rows),) = self.tasks
        vectors, records, row = np.zeros((2, self.size)), np.empty((products, 3)), np.empty(self.length)
        vectors[0, start], at_once = 1.0, _LARGEST_TASK // (self.size + 100)
        for first in progress.track(range(0, products, at_once), "products with H"):
            some = records[first : first + at_once]
            recurrence_kernels.run(self.ranks, sites.copy(), rows, weights, vectors, first, index, row, some)
        return records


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
        self.length, self.magnons, self.inner = length, magnons, self._inner_sites(length)
        self._outer = length - self.inner
        self._inner_tables = _inner_tables(self.inner)
        self._columns, first_columns = self._inner_tables.columns, self._inner_tables.first_columns
        by_downs, self._outer_ranks = outer_tables(self._outer)
        self._blocks = np.zeros((self.inner + 1, split_kernels.BLOCK_FIELDS), dtype=np.int64)
        states: list[np.ndarray] = []
        self.size = 0
        for k in range(max(0, magnons - self._outer), min(magnons, self.inner) + 1):
            classes, rows = np.cumsum([0, *_class_sizes(self.inner, k)]).tolist(), by_downs[magnons - k]
            self._blocks[k] = [self.size, len(rows), classes[-1], sum(map(len, states)), first_columns[k], *classes]
            states.append(rows)
            self.size += _padded(len(rows)) * classes[-1]
        self._outer_states = np.concatenate(states)
        links, counts = self._inner_tables.links, self._inner_tables.counts
        self.tables = SplitTables(self._blocks, self._outer_states, self._outer_ranks, links, counts)
        self.tasks = self._split_into_tasks()

    @staticmethod
    def _inner_sites(length: int) -> int:
        return 10 if length < 20 else 12 if length < 36 else 14

    @staticmethod
    def cost(length: int, magnons: int) -> tuple[float, float]:
        inner = SplitBasis._inner_sites(length)
        rows = [_padded(int(binomial(length - inner, magnons - k))) for k in range(inner + 1)]
        size = float(sum(count * sum(_class_sizes(inner, k)) for k, count in enumerate(rows)))
        cost = COSTS.exact
        seconds = size * cost.split_entry_seconds + cost.split_row_seconds * sum(rows)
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

    @functools.cached_property
    def ranked_places(self) -> np.ndarray:
        """That order is the one of the states as binary numbers."""
        inner = outer_tables(self.inner)[0]
        counts = np.zeros(2**self._outer, dtype=np.int64)
        blocks = [(k, *block[: split_kernels.FIRST_COLUMN]) for k, block in enumerate(self._blocks.tolist())]
        for k, _, rows, _, first in blocks:
            counts[self._outer_states[first : first + rows]] = len(inner[k])
        starts, places = (
            np.cumsum(counts) - counts,
            np.empty(counts.sum(), dtype=np.int32 if self.size < 2**31 else np.int64),
        )
        for k, start, rows, width, first in blocks:
            columns = self._columns[inner[k]]
            for row, rank in enumerate(starts[self._outer_states[first : first + rows]].tolist()):
                places[rank : rank + len(columns)] = start + row * width + columns
        return places

    def index(self, sites: np.ndarray) -> int:
        outer, inner = divmod(sum(1 << x for x in sites.tolist()), 1 << self.inner)
        block = self._blocks[inner.bit_count()]
        start, width = block[split_kernels.START], block[split_kernels.WIDTH]
        return int(start + self._outer_ranks[outer] * width + self._columns[inner])

    def weights(self, operator: RealOperator) -> SplitWeights:
        right, left, wall, down, shift = operator
        inner, tables = self.inner, self._inner_tables
        hops = np.concatenate([right[: inner - 1], left[: inner - 1], [0.0]])
        diagonal = shift + (tables.walls * wall[: inner - 1]).sum(axis=1) + (tables.downs * down[:inner]).sum(axis=1)
        return SplitWeights(
            hops[tables.hops], diagonal, right[inner - 1 :], left[inner - 1 :], wall[inner - 1 :], down[inner:]
        )

    def _task(self, number: int, weights: SplitWeights, step: Step) -> tuple[float, float]:
        work, places = (
            aligned_zeros(_zeros_place(self.inner) + LANES + self._outer),
            np.empty(self._outer, dtype=np.int64),
        )
        return split_kernels.apply_rows(self.tables, weights, step, self.tasks[number], work, places)

    def densities(self, planes: Planes) -> np.ndarray:
        """For each site, the summed squares of the entries in which it is down."""

        def of_block(block: list[int]) -> np.ndarray:
            start, rows, width, first_row, first_column = block[: split_kernels.CLASSES]
            by_row, by_column = np.zeros(rows), np.zeros(width)
            for plane in planes:
                split_kernels.marginals(plane, start, by_row, by_column)
            inner = self._inner_tables.downs[first_column : first_column + width]
            outer = self._outer_states[first_row : first_row + rows] >> np.arange(self._outer)[:, None] & 1
            return np.concatenate([(inner.T * by_column).sum(axis=1), (outer * by_row).sum(axis=1)])

        return np.asarray(np.sum(run_all(of_block, self._blocks.tolist(), parallel=self.size > 1e6), axis=0))


def outer_tables(sites: int) -> tuple[list[np.ndarray], np.ndarray]:
    """The configurations by their number of down spins, and the place of each among its like."""
    downs = np.bitwise_count(np.arange(2**sites, dtype=np.int32))
    by_downs, ranks = [np.flatnonzero(downs == k) for k in range(sites + 1)], np.empty(2**sites, dtype=np.int32)
    for states in by_downs:
        ranks[states] = np.arange(len(states))
    return by_downs, ranks


class _InnerTables(NamedTuple):
    """columns: that of each configuration in its block. first_columns: where those of k downs start below.

    links[column, hop]: where in the transposed rows a right hop and a left hop come from. Where one kind has run out, a
        place that holds zeros stands in.
    hops: for each link, its bond among the right hops and then the left ones, or −1. counts: the hops of each column.
    walls, downs: whether each bond of a column is antiparallel, and each site down.
    """

    columns: np.ndarray
    first_columns: list[int]
    links: np.ndarray
    hops: np.ndarray
    counts: np.ndarray
    walls: np.ndarray
    downs: np.ndarray


@functools.cache
def _inner_tables(sites: int) -> _InnerTables:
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
    links[:], hops = _zeros_place(sites), np.full(links.shape, -1)
    for site in range(sites - 1):
        for kind, pair in enumerate((2, 1)):
            members = np.flatnonzero(states >> site & 3 == pair)
            links[places[members], found[members, kind], kind] = LANES * columns[members ^ 3 << site]
            hops[places[members], found[members, kind], kind] = kind * (sites - 1) + site
            found[members, kind] += 1
    counts, spins = np.zeros(first_columns[-1], dtype=np.int32), np.zeros((first_columns[-1], sites), dtype=bool)
    counts[places], spins[places] = found.max(axis=1), states[:, None] >> np.arange(sites) & 1
    return _InnerTables(columns, first_columns, links, hops, counts, spins[:, 1:] != spins[:, :-1], spins)


def inner_columns(sites: int) -> np.ndarray:
    return _inner_tables(sites).columns


def cheapest_basis(length: int, magnons: int) -> tuple[type[RankedBasis] | type[SplitBasis], float, float]:
    """The layout, the seconds of one product, and the size. The choice does not depend on the number of threads."""
    dense = length in SplitBasis.LENGTHS and magnons >= 5 and 6 * magnons >= length
    layout = SplitBasis if dense else RankedBasis
    return layout, *layout.cost(length, magnons)
