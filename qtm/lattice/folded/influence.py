"""The influence of one half of the chain on a site, as a matrix product state in time.

The lattice of <ψ| U† O U |ψ> is folded, so that the wire of a site between two layers is one leg with the four states
of an `OPERATOR`. Gates outside the light cone cancel. What is left to one side of a site is a vector on its legs, and
the column of gates on the next bond takes that to the next site. Each column is one layer higher than the one before
(Lerose, Sonner and Abanin, PRB 107, L060305).

A column conserves the charge if every second leg has its states in reverse: the lower one that enters a gate, and the
upper one that leaves it. The legs are stored as a sweep upwards leaves them, mirrored and with the latest first.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import sites
from qtm.lattice.mps.block_kernels import OPERATOR, TRANSPOSED, Site
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.equilibrium.operators import BRAS, KETS
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import NO_CUTOFF, OpenState
from qtm.lattice.mps.overlap_kernels import Operator
from qtm.lattice.mps.overlaps import AT_END, Overlap
from qtm.lattice.mps.rows import Steps
from qtm.lattice.mps.workspace import Memory
from qtm.model.splitting import Splitting

_TRACE = OpenState.of_vectors(np.array([[0.0, 1, 1, 0]]), OPERATOR).site(0)


def folded_gate(gate: np.ndarray) -> np.ndarray:
    """gate ⊗ gate*, from the left site's legs before and after it to those of the right site."""
    spins = gate.reshape(2, 2, 2, 2)
    both = spins[np.ix_(*[KETS] * 4)] * spins.conj()[np.ix_(*[BRAS] * 4)]
    return np.asarray(both.transpose(3, 1, 2, 0)[:, ::-1, ::-1].reshape(16, 16))


class Legs(NamedTuple):
    """exp(log_norm) times a product of tensors."""

    tensors: list[Site]
    log_norm: float

    def with_gate(self, gate: np.ndarray, memory: Memory) -> Legs:
        """After the gate of one more layer, above which the site on its left is traced."""
        pair = OpenState.of_sites([sites.mirrored(self.tensors[0]), _TRACE])
        pair = pair.swept(gate[None], np.zeros(1, dtype=np.int64), NO_CUTOFF, memory)
        return Legs(pair.sites() + self.tensors[1:], self.log_norm + pair.log_norm)

    def with_measurement(self, gate: np.ndarray, left: np.ndarray, right: np.ndarray) -> Legs:
        """After the gate of the last layer, with these two operators measured above it."""
        matrix = np.einsum("abcd,b,d->ac", gate.reshape(4, 4, 4, 4), right[BRAS, KETS][::-1], left[BRAS, KETS])
        new, old = np.unravel_index(np.abs(matrix).argmax(), matrix.shape)
        top = sites.applied(Operator(int(OPERATOR[old] - OPERATOR[new]), matrix[::-1, ::-1]), self.tensors[0])
        return self._replace(tensors=[top, *self.tensors[1:]])

    def overlap_below(self, other: Legs) -> Overlap:
        """Of all legs but the latest."""
        return AT_END.across(other.tensors[1:], self.tensors[1:], TRANSPOSED)

    def overlap(self, other: Legs, below: Overlap) -> complex:
        total = below.carried_left(other.tensors[0], self.tensors[0], TRANSPOSED).data.sum()
        return complex(total) * math.exp(self.log_norm + other.log_norm)


@dataclass(frozen=True)
class Influence:
    """cell: of the initial state, from the site on the left of the last column.

    legs: after that column but for its highest gate, which is the last layer's if something is measured now.
    before: the legs before that column. discarded: as in an `OpenState`, from the earliest bond on.
    """

    cell: tuple[bool, ...]
    legs: Legs
    before: Legs
    discarded: np.ndarray

    @staticmethod
    def of(cell: tuple[bool, ...]) -> Influence:
        legs = Legs(OpenState.of_vectors(np.eye(4)[[1 + cell[0]]], OPERATOR).sites(), 0.0)
        return Influence(cell, legs, legs, np.zeros((2, 1)))

    @property
    def layers(self) -> int:
        return len(self.legs.tensors)

    @property
    def bond_dimension(self) -> int:
        return max(int(site.right.sum()) for site in self.legs.tensors)


@dataclass(frozen=True, eq=False)
class Columns:
    """An `Evolution` takes them in place of rows. gates: the `folded_gate` of each layer. All but the first repeat."""

    bond: Cone
    splitting: Splitting
    gates: np.ndarray
    is_periodic, run_up = False, 0

    def _gate_of(self, layer: int) -> int:
        """Layers count from 1."""
        return 0 if layer == 1 else 1 + (layer - 2) % (len(self.gates) - 1)

    def steps(self, duration: float, allowed: float) -> Steps:
        return Steps(1, self.bond.depth(duration) // 2, 0.0)

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[int]:
        first, last = (self.splitting.depth(self.splitting.steps_to(own)) for own in (origin, t))
        return range(max(first, 1), last)

    def apply(self, state: Influence, w: int, cutoff: Cutoff, memory: Memory) -> Influence:
        """w: the layers that it has so far."""
        before = state.legs.with_gate(self.gates[self._gate_of(w)], memory)
        return self.moved(replace(state, legs=before, before=before), w - 1, cutoff, memory)

    def moved(self, state: Influence, highest: int, cutoff: Cutoff, memory: Memory) -> Influence:
        """After the next column, up to its gate in this layer."""
        cell, tensors = (*state.cell[1:], state.cell[0]), [sites.mirrored(own) for own in state.legs.tensors[::-1]]
        if highest % 2 == 0:
            # Both sites have their first gate in another column. The left one's initial spin makes way for the right's.
            spins = np.outer(np.eye(4)[2 - cell[1]], np.eye(4)[1 + cell[0]])
            tensors[0] = sites.applied(Operator(0, spins), tensors[0])
        choice = np.zeros(len(tensors) - 1, dtype=np.int64)
        for layer in range(highest, 0, -2):
            choice[layer - 1] = 1 + self._gate_of(layer)
        # Sweeps downwards, or in turns, were seen to leave twice the error.
        gates, start = np.concatenate([np.eye(16)[None], self.gates]), OpenState.of_sites(sites.isometries(tensors))
        swept = start.swept(gates, choice, cutoff, memory)
        discarded = swept.discarded[:, ::-1].copy()
        discarded[:, : state.discarded.shape[1]] += state.discarded
        return Influence(cell, Legs(swept.sites(), state.legs.log_norm + swept.log_norm), state.before, discarded)
