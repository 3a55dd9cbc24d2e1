"""An operator X on an open chain as a matrix product state, and rows and gates that act on both of its sides."""

import cmath
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import conversion, sites
from qtm.lattice.mps.block_kernels import OPERATOR, Site
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.layers import OpenLayers
from qtm.lattice.mps.circuits.sweeps import RoundTrip
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlaps import IDENTITY, OPERATORS
from qtm.lattice.mps.rows import AUXILIARY_SITES, OpenRows, Steps, after_double_row
from qtm.lattice.mps.workspace import Memory
from qtm.model.measurements import WordSum, charge_of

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


def times_sum(operator: WordSum, state: OpenState) -> OpenState:
    """The operator acts on the spins of a state with auxiliary sites, or on its kets if that is an operator itself.

    Across a bond, each word is still to come, or is done, or has a channel of its own.
    """
    (arrays, labels), charges = conversion.to_arrays(state), state.tensors.charges
    words = [(dict(zip(sites, letters, strict=True)) or {0: ""}, weight) for (letters, sites), weight in operator]
    before = {"to come": 0}
    for x in range(len(arrays) - AUXILIARY_SITES):
        links = [
            (own, own, "", 1 + 0j)
            for own in before
            if own == "done" or own == "to come" and x < max(min(w) for w, _ in words)
        ]
        for k, (word, weight) in enumerate(words):
            if min(word) <= x <= max(word):
                links.append(
                    (
                        "to come" if x == min(word) else str(k),
                        "done" if x == max(word) else str(k),
                        word.get(x, ""),
                        weight if x == min(word) else 1,
                    )
                )
        after = {end: before[start] + charge_of(letter) for start, end, letter, _ in links}
        tensor = np.zeros((len(before), len(after), 2, 2), dtype=complex)
        for start, end, letter, weight in links:
            tensor[list(before).index(start), list(after).index(end)] += weight * OPERATORS.get(letter, IDENTITY).matrix
        if len(charges) > 2:
            tensor = tensor[:, :, KETS[:, None], KETS] * np.equal.outer(BRAS, BRAS)
        y, before = AUXILIARY_SITES + x, after
        labels[y + 1] = np.add.outer(list(after.values()), labels[y + 1]).ravel()
        arrays[y] = np.einsum("abst,ltr->alsbr", tensor, arrays[y]).reshape(len(labels[y]), len(charges), -1)
    image = conversion.of_arrays(arrays, labels, charges)
    return replace(image, log_norm=image.log_norm + state.log_norm, discarded=state.discarded)


def untwisted(operator: WordSum, twist: complex) -> WordSum:
    """On an open chain the twist is the gauge that multiplies each σ⁻_x by κ^x."""
    hops = (sum(charge_of(letter) * x for letter, x in zip(*word, strict=True)) for word, _ in operator)
    return tuple(
        (word, weight * cmath.exp(1j * cmath.phase(twist) * own))
        for (word, weight), own in zip(operator, hops, strict=True)
    )


def on_both_sides(on_kets: np.ndarray, on_bras: np.ndarray) -> np.ndarray:
    """From two stacks of gates on spins."""
    kets, bras = ((2 * spins[:, None] + spins).ravel() for spins in (KETS, BRAS))
    return np.ascontiguousarray(on_kets[:, kets[:, None], kets] * on_bras[:, bras[:, None], bras])


class TwoSidedLayers(OpenLayers):
    """X ↦ U·X·U† for the gates U of a share of the time, or U·X·Uᵀ at imaginary times."""

    def __init__(self, cone: Cone, sites: np.ndarray, share: float, is_cooling: bool = False) -> None:
        super().__init__(cone, 1.0, sites)
        self._share, self._is_cooling = share, is_cooling

    def steps(self, duration: float, allowed: float) -> Steps:
        """Both sides have the error of the gates, and a trace has two operators."""
        if not self._share:
            return Steps(0, 0, 0.0)
        steps = super().steps(self._share * duration, allowed / (32 if self._is_cooling else 8))
        return steps._replace(error=4 * steps.error)

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[RoundTrip]:
        return super().between(self._share * origin, self._share * t, steps)

    def _gates(self, trip: RoundTrip) -> tuple[np.ndarray, np.ndarray]:
        there, back = (on_both_sides(own, own if self._is_cooling else own.conj()) for own in super()._gates(trip))
        return there, back


class RowPair(NamedTuple):
    """X ↦ t(left)·exp(−bias·M/2)·X·t(right)."""

    left: complex
    right: complex
    bias: float = 0.0


@dataclass(frozen=True)
class _TwoSidedRows(OpenRows):
    def apply(self, state: OpenState, w: RowPair, cutoff: Cutoff, memory: Memory) -> OpenState:
        back = on_both_sides(self.gates(w.left), self.gates(w.right))
        # On the way there each site comes once as the second of a gate, before any other gate has touched it.
        there = back.copy()
        there[0] *= np.exp(w.bias * (np.tile(KETS, 4) - 0.5) - abs(w.bias) / 2)
        after = after_double_row(state, there, back, cutoff, memory)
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
