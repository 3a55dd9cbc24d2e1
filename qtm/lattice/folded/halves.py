"""The two halves of the chain round a product of spins, whose value is the overlap of their influences.

What is to the right of a site is to the left of it in the mirror image with all spins flipped. So one kind of
`Influence` serves both, and for the Néel state one evolution does.
"""

import math
from dataclasses import replace
from functools import cache
from typing import NamedTuple

import numpy as np

from qtm.lattice.folded.influence import Columns, Influence, folded_gate
from qtm.lattice.mps.circuits import gates
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.evolution import Evolution
from qtm.lattice.mps.overlaps import IDENTITY, OPERATORS, Overlap
from qtm.lattice.mps.refinement import Starts
from qtm.model.measurements import Strings, charge_of
from qtm.model.splitting import Part


class Reading(NamedTuple):
    """values: for each measurement. dropped: √W, of the bond that has dropped the most weight."""

    values: list[np.ndarray]
    dropped: float


class _Side(NamedTuple):
    """The cell from the first column of an influence on, and whether its gates differ in the mirror."""

    cell: tuple[bool, ...]
    is_mirrored: bool


class Halves:
    def __init__(self, cone: Cone, cell: tuple[bool, ...]) -> None:
        assert cone.splitting is not None
        self._cone, self._splitting, self._cell = cone, cone.splitting, cell * (1 + len(cell) % 2)
        firsts = range(int(cone.splitting.first == "odd"), len(self._cell), 2)
        self.sides = list(dict.fromkeys(side for x in firsts for side in (self._left(x), self._right(x + 1))))

    def _left(self, x: int) -> _Side:
        return _Side(tuple(self._cell[(x + k) % len(self._cell)] for k in range(len(self._cell))), False)

    def _right(self, x: int) -> _Side:
        cell = tuple(not self._cell[(x - k) % len(self._cell)] for k in range(len(self._cell)))
        return _Side(cell, bool(self._cone.terms.pair))

    def gate(self, share: float, is_mirrored: bool = False) -> np.ndarray:
        """For this share of a step."""
        sweep = gates.GateSweep(Part.EVEN, (gates.Pulse(share * self._splitting.step, 0),))
        stack = gates.left_of(np.arange(2), self._cone.terms, sweep)[1:]
        return np.asarray((gates.mirrored(stack) if is_mirrored else stack)[0])

    def starts(self) -> Starts:
        return [(self._columns(side.is_mirrored), Influence.of(side.cell)) for side in self.sides]

    def _columns(self, is_mirrored: bool) -> Columns:
        # The last layer of a step may be merged with the first of the next. From then on the layers repeat.
        layers = list(self._splitting.layers(2))[: self._splitting.depth(2) - self._splitting.depth(1) + 1]
        own = np.array([folded_gate(self.gate(layer.share, is_mirrored)) for layer in layers])
        return Columns(self._cone, self._splitting, own)

    def read(self, asked: list[Strings], evolutions: list[Evolution]) -> Reading:
        """evolutions: of the `starts`. The sites of a product are filled up to whole pairs of the last layer."""
        by_side, layers = dict(zip(self.sides, evolutions, strict=True)), evolutions[0].now.state.layers
        last_gate, columns = folded_gate(self.gate([*self._splitting.layers(1)][-1].share)), self._columns(False)
        dropped = [own.now.state.discarded[0].max() for own in evolutions]
        shared: dict[int, Overlap] = {}

        @cache
        def lattice(first: int, word: str) -> complex:
            left = by_side[self._left(first - layers + 1)]
            state, right = left.now.state, by_side[self._right(first + len(word) + layers - 2)].now.state.before
            matrices = [OPERATORS.get(letter, IDENTITY).matrix for letter in word]
            for x in range(0, len(word) - 2, 2):
                state = replace(state, legs=state.legs.with_measurement(last_gate, *matrices[x : x + 2]))
                for highest in (layers - 1, layers - 2):
                    state = columns.moved(state, highest, left.cutoff, left.memory)
                    dropped.append(state.discarded[0].max())
                    if state.legs.log_norm == -math.inf:
                        return 0
            if len(word) == 2 and first not in shared:
                shared[first] = state.legs.overlap_below(right)
            below = shared[first] if len(word) == 2 else state.legs.overlap_below(right)
            return complex(state.legs.with_measurement(last_gate, *matrices[-2:]).overlap(right, below))

        def value(letters: str, places: list[int]) -> complex:
            if charge_of(letters) or not evolutions[0].now.time:
                return math.prod(1 - 2 * self._cell[x % len(self._cell)] for x in places) * (set(letters) == {"Z"})
            first = min(places) - (min(places) - self._splitting.last_parity) % 2
            placed, sites = dict(zip(places, letters, strict=True)), (max(places) - first) // 2 * 2 + 2
            word = "".join(placed.get(first + k, "1") for k in range(sites))
            # Truncation does not keep the trace at 1.
            return lattice(first % len(self._cell), word) / lattice(first % len(self._cell), "11")

        values = [np.array([value(own.operators, row) for row in own.sites.tolist()]) for own in asked]
        return Reading(values, math.sqrt(max(dropped)))
