"""Gates on a vector of either layout, in as few passes over it as their order allows."""

import functools
from collections.abc import Callable, Iterator

import numpy as np

from qtm.exact import split_kernels
from qtm.exact.basis import Basis, Planes, RankedBasis, SplitBasis, inner_columns, outer_tables
from qtm.exact.circuits import gate_kernels
from qtm.exact.circuits.gate_kernels import ENTRY, Slab
from qtm.exact.circuits.gates import Gates
from qtm.numerics import progress
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import run_all

# Entries times gates in one call of a kernel, so that it returns within about 0.1 s.
_WORK_PER_CALL = 3e7
_ENTRIES_PER_TASK = 200_000
_INNER, _OUTER, _JOINING = range(3)


def applier(basis: Basis) -> Callable[[Gates, Planes], None]:
    """The function that applies gates in place, without their overall factor."""
    if isinstance(basis, SplitBasis):
        return _SplitApplier(basis).apply
    assert isinstance(basis, RankedBasis)
    return functools.partial(_apply_ranked, basis)


def _apply_ranked(basis: RankedBasis, gates: Gates, planes: Planes) -> None:
    at_once = max(int(_WORK_PER_CALL * basis.length / (basis.size * basis.magnons**2)), 1)
    sites, matrices = np.empty(basis.magnons + 1, dtype=np.int64), np.ascontiguousarray(gates.matrices)
    for first in progress.track(range(0, len(gates.bonds), at_once), ""):
        some = slice(first, first + at_once)
        gate_kernels.ranked_gates(*planes, basis.ranks, gates.bonds[some], matrices[some], sites)


def _passes(bonds: np.ndarray, inner: int, length: int) -> Iterator[tuple[int, list[int]]]:
    """The gates by kind. A joining gate waits for those on its two sites, and the later ones there wait for it."""
    # The round of the latest gate on each site. A round is a pass of each kind, and ends with its joining gates.
    ready, rounds = [0] * length, dict[tuple[int, int], list[int]]()
    for gate, x in enumerate(bonds.tolist()):
        y = (x + 1) % length
        kind = _JOINING if x in (inner - 1, length - 1) else _INNER if x < inner else _OUTER
        own = max(ready[x], ready[y])
        rounds.setdefault((own, kind), []).append(gate)
        ready[x] = ready[y] = own + 1 if kind == _JOINING else own
    for (_, kind), gates in sorted(rounds.items()):
        yield kind, gates


def _pairs(states: np.ndarray, places: np.ndarray, sites: int) -> tuple[np.ndarray, np.ndarray]:
    """For each bond, the places in `work` of the states with ↓↑ on it and of their partners."""
    own = [states[states >> x & 3 == 1] for x in range(sites - 1)]
    pairs = np.concatenate([np.stack([places[s], places[s ^ 3 << x]], axis=1) for x, s in enumerate(own)])
    return (ENTRY * pairs).astype(np.int32), np.cumsum([0, *map(len, own)])


@functools.lru_cache(maxsize=64)
def _inner_pairs(sites: int, downs: int) -> tuple[np.ndarray, np.ndarray]:
    return _pairs(outer_tables(sites)[0][downs], inner_columns(sites), sites)


class _SplitApplier:
    def __init__(self, basis: SplitBasis) -> None:
        self._basis, self._outer = basis, basis.length - basis.inner
        by_downs, ranks = outer_tables(self._outer)
        self._slabs: dict[int, list[Slab]] = {_INNER: [], _OUTER: []}
        for k, block in enumerate(basis.tables.blocks.tolist()):
            start, rows, width = block[: split_kernels.FIRST_ROW]
            if rows:
                inner, outer = _inner_pairs(basis.inner, k), _pairs(by_downs[basis.magnons - k], ranks, self._outer)
                for kind, pairs, along, across in ((_INNER, inner, rows, width), (_OUTER, outer, width, rows)):
                    step = LANES * max(_ENTRIES_PER_TASK // (LANES * across), 1)
                    for first in range(0, along, step):
                        self._slabs[kind].append(Slab(start, rows, width, first, min(first + step, along), *pairs))

    def apply(self, gates: Gates, planes: Planes) -> None:
        basis = self._basis
        for kind, chosen in _passes(gates.bonds, basis.inner, basis.length):
            if kind == _JOINING:
                for gate in chosen:
                    self._join(gates.bonds[gate] == basis.length - 1, gates.matrices[gate], planes)
            else:
                self._within(kind, gates.bonds[chosen], gates.matrices[chosen], planes)

    def _within(self, kind: int, bonds: np.ndarray, matrices: np.ndarray, planes: Planes) -> None:
        kernel = gate_kernels.inner_gates if kind == _INNER else gate_kernels.outer_gates
        own, matrices = bonds if kind == _INNER else bonds - self._basis.inner, np.ascontiguousarray(matrices)

        def task(slab: Slab) -> None:
            kernel(*planes, slab, own, matrices, aligned_zeros(ENTRY * (slab.width if kind == _INNER else slab.rows)))

        run_all(task, self._slabs[kind], parallel=self._basis.size > _ENTRIES_PER_TASK / 2)

    def _join(self, closes_ring: bool, matrix: np.ndarray, planes: Planes) -> None:
        site, matrix = (self._outer - 1, matrix[::-1, ::-1].copy()) if closes_ring else (0, matrix.copy())
        run_all(
            lambda chunks: gate_kernels.joining_gate(*planes, self._basis.tables, chunks, site, matrix),
            self._basis.tasks,
        )
