"""An operator X on an open chain as a matrix product state, and double rows that act on both of its sides at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import sites
from qtm.lattice.mps.block_kernels import OPERATOR, Site
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlap_kernels import Operator
from qtm.lattice.mps.overlaps import OPERATORS
from qtm.lattice.mps.rows import AUXILIARY_SITES, OpenRows, Steps, after_double_row
from qtm.lattice.mps.workspace import Memory
from qtm.model.measurements import Word

# The spins of the ket and of the bra in each state of a site.
KETS, BRAS = np.array([0, 0, 1, 1]), np.array([1, 0, 1, 0])
_BOTH_UP, _BOTH_DOWN = 1, 2


def diagonal(length: int, bias: float = 0.0) -> OpenState:
    """exp(−bias·M/2), with the two auxiliary sites of the rows in front."""
    vectors = np.zeros((AUXILIARY_SITES + length, 4))
    vectors[0, _BOTH_UP] = vectors[1, _BOTH_DOWN] = 1
    vectors[AUXILIARY_SITES:, [_BOTH_UP, _BOTH_DOWN]] = np.exp(-np.logaddexp(0, [2 * bias, -2 * bias]) / 2)
    return replace(OpenState.of_vectors(vectors, OPERATOR), log_norm=length * np.logaddexp(bias, -bias) / 2)


def physical_sites(state: OpenState) -> list[Site]:
    """Between two rows the auxiliary sites are a product, and so a row vector that goes into the first site."""
    traced, partner, first, *rest = state.sites()
    sector = partner.offset + OPERATOR[_BOTH_DOWN]
    row = traced.data.sum() * sites.blocks(partner)[0][_BOTH_DOWN] @ np.hstack(sites.blocks(first)[sector])
    return [Site(row.ravel(), partner.left, first.right, first.offset + int(sector), OPERATOR), *rest]


def times_word(word: Word, state: OpenState) -> OpenState:
    tensors = state.sites()
    for letter, x in zip(*word, strict=True):
        change, matrix = OPERATORS[letter]
        on_kets = Operator(change, matrix[np.ix_(KETS, KETS)] * np.equal.outer(BRAS, BRAS))
        tensors[AUXILIARY_SITES + x] = sites.applied(on_kets, tensors[AUXILIARY_SITES + x])
    return replace(OpenState.of_sites(tensors), log_norm=state.log_norm, discarded=state.discarded)


class RowPair(NamedTuple):
    """X ↦ t(left)·exp(−bias·M/2)·X·t(right)."""

    left: complex
    right: complex
    bias: float = 0.0


@dataclass(frozen=True)
class _TwoSidedRows(OpenRows):
    def apply(self, state: OpenState, w: RowPair, cutoff: Cutoff, memory: Memory) -> OpenState:
        kets, bras = ((2 * spins[:, None] + spins).ravel() for spins in (KETS, BRAS))
        back = self.gates(w.left)[:, kets[:, None], kets] * self.gates(w.right)[:, bras[:, None], bras]
        # On the way there each site comes once as the second of a gate, before any other gate has touched it.
        there = back.copy()
        there[0] *= np.exp(w.bias * (kets % 2 - 0.5) - abs(w.bias) / 2)
        after = after_double_row(state, there, np.ascontiguousarray(back), cutoff, memory)
        return replace(after, log_norm=after.log_norm + self.length * abs(w.bias) / 2)


@dataclass(frozen=True)
class Conjugation(_TwoSidedRows):
    """X ↦ exp(−iH·share·t)·X·exp(iH·share·t)."""

    share: float = 1.0

    def steps(self, duration: float, allowed: float) -> Steps:
        """Both sides have the error of the rows, and a trace has two operators."""
        if not self.share:
            return Steps(0, 0, 0.0)
        steps = super().steps(self.share * duration, allowed / 8)
        return steps._replace(error=4 * steps.error)

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[RowPair]:
        interval = self.share * (t - origin)
        return list(map(RowPair, self.weights(interval, steps), self.weights(-interval, steps)))


@dataclass(frozen=True)
class Cooling(_TwoSidedRows):
    """X ↦ exp(−i(H + field·M)t)·X at imaginary times, for an X that commutes with H and M.

    So each pair of conjugate rows acts from the two sides in one sweep. The field comes in equal parts with the rows.
    Put first, it would hide from the truncation what they later favour.
    """

    field: float = 0.0

    def steps(self, duration: float, allowed: float) -> Steps:
        return super().steps(duration, allowed / 32)

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[RowPair]:
        weights = [w for w in self.weights(t - origin, steps) if w.imag > -1e-9 * abs(w)]
        bias = 2 * self.field * abs(t - origin) / len(weights)
        return [RowPair(w, w.conjugate() if w.imag > 1e-9 * abs(w) else 0j, bias) for w in weights]
