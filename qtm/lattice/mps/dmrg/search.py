"""The search for the next level of a sector. Sweeps may stall in any of many states, so it tries many starts."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.lattice.mps.dmrg.starts import MOST_STARTS, mean_fields, patience, with_nodes, without_hops
from qtm.lattice.mps.dmrg.sweep import Sweeps
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.tensors import MatrixProduct
from qtm.numerics import progress

ROUGH_CUTOFF = 1e-3
_MOST_SWEEPS, _MOST_FINE_SWEEPS = 60, 8
# So many starts of each kind will do while all have led to one energy.
_STARTS_IF_SMOOTH = 4
# Where sweeps cannot stall, so many starts are listed at first.
_FIRST_STARTS = 4
# Of the most that turning a spin can cost.
_WEAK_HOP = 0.08
# A node on one bond costs up to so many times as much as it will after sweeps.
_SHARP_NODE = 4
# On shorter chains, σᶻ on one site may miss the lowest excitation.
_LONG = 30


def held_bytes(length: int, dimension: float, states: int) -> float:
    return length * dimension**2 * (50 + 16 * states)


class SweptState(NamedTuple):
    """doubt: how much lower its energy may get. cutoff: of its last sweeps."""

    energy: float
    variance: float
    doubt: float
    cutoff: float
    tensors: MatrixProduct


def _with_spin_operator(state: MatrixProduct) -> MatrixProduct:
    """σᶻ on a site off the middle. It makes the lowest excitation of a uniform chain, among others."""
    arrays, x = list(state.arrays), len(state) * 2 // 5
    arrays[x] = arrays[x] * np.array([[1], [-1]])
    return replace(state, arrays=tuple(arrays))


def _sweeps(couplings: Couplings, start: MatrixProduct, lower: Sequence[SweptState]) -> Sweeps:
    spread = float(np.ptp([state.energy for state in lower])) if lower else 0.0
    return Sweeps(couplings, start, [state.tensors for state in lower], spread)


class Search:
    def __init__(self, couplings: Couplings, magnons: int, budget: Budget) -> None:
        self._couplings, self._budget, self._patience = couplings, budget, patience(couplings)
        self._magnons = magnons
        self._list_starts(MOST_STARTS if self._patience else _FIRST_STARTS)
        self._is_plain = couplings.is_uniform and len(self._kinds) == 1 and len(couplings.field) >= _LONG
        # For each start, the least energy that it may lead to. And whether any two have led to different ones.
        self._reached: dict[bytes, float] = {}
        self._has_stalled = False

    def _list_starts(self, count: int) -> None:
        """So many of each kind. Where sweeps cannot stall, each level needs only one more."""
        h, self._listed = self._couplings, count
        self._kinds = [field.starts(h, count) for field in mean_fields(h, self._magnons)]
        self._kinds += [without_hops(h, self._magnons, count)] if self._patience else []

    def lowest_beside(self, lower: Sequence[SweptState]) -> SweptState:
        """At the rough cutoff."""
        if len(lower) == 1 and self._is_plain:
            return self.settled(_with_spin_operator(lower[0].tensors), lower)
        if len(lower) >= self._listed:
            self._list_starts(min(4 * len(lower), MOST_STARTS))
        spins = self._kinds[0][: len(lower) + 1][-1]
        first = MatrixProduct.of_basis_state(spins)
        settled = (self.settled(start, lower) for start in (first, *self._across_weak_bonds(first, lower)))
        best = min(settled, key=lambda state: state.energy)
        self._reached[spins.tobytes()] = best.energy
        for kind in self._kinds:
            best = self._best_of(kind, lower, best)
        return self._best_with_a_node(lower, best) if self._patience else best

    def _best_with_a_node(self, lower: Sequence[SweptState], best: SweptState) -> SweptState:
        for state in lower:
            for cost, start in with_nodes(self._couplings, state.tensors):
                to_beat = best.energy - best.doubt
                if state.energy + cost / _SHARP_NODE < to_beat and (new := self._beside(start, lower)):
                    sweeps = _sweeps(self._couplings, new, lower)
                    energy, fall = self._converge(sweeps, ROUGH_CUTOFF, len(lower), [], to_beat)
                    best = self._measured(sweeps, ROUGH_CUTOFF, fall) if energy < to_beat else best
        return best

    def _beside(self, start: MatrixProduct, lower: Sequence[SweptState]) -> MatrixProduct | None:
        """The part of a normalised start that is orthogonal to the lower states, if any is left."""
        overlaps = np.array([self._couplings.matrix_elements(own.tensors, start)[0] for own in lower])
        if (weight := 1 - overlaps @ overlaps) < ROUGH_CUTOFF:
            return None
        used = np.flatnonzero(np.abs(overlaps) > ROUGH_CUTOFF).tolist()
        factors = np.append(1, -overlaps[used]) / math.sqrt(weight)
        return MatrixProduct.added([start, *(lower[i].tensors for i in used)], factors.tolist())

    def _best_of(self, starts: list[np.ndarray], lower: Sequence[SweptState], best: SweptState) -> SweptState:
        last = min(len(lower) + (len(lower) + 1) * self._patience, MOST_STARTS - 1)
        for number, spins in enumerate(starts):
            if number > last or not self._has_stalled and number > len(lower) + _STARTS_IF_SMOOTH:
                return best
            to_beat = best.energy - best.doubt
            # With more states to avoid, a start leads no lower than before.
            if self._reached.get(spins.tobytes(), -math.inf) < to_beat:
                sweeps = _sweeps(self._couplings, MatrixProduct.of_basis_state(spins), lower)
                energy, fall = self._converge(sweeps, ROUGH_CUTOFF, len(lower), [], to_beat)
                self._reached[spins.tobytes()] = energy - 10 * fall
                if energy < to_beat:
                    best, self._has_stalled = self._measured(sweeps, ROUGH_CUTOFF, fall), True
                    last = max(last, number + self._patience)
            self._has_stalled |= self._reached[spins.tobytes()] > best.energy + best.doubt
        if last >= MOST_STARTS:
            raise LimitError(f"method 'mps' still found lower states after {MOST_STARTS} starts of its sweeps")
        return best

    def _across_weak_bonds(self, start: MatrixProduct, lower: Sequence[SweptState]) -> list[MatrixProduct]:
        """Sweeps move no down spin over a weak bond. With stronger hops, they give a start that has many fillings."""
        hop, least = self._couplings.hop, _WEAK_HOP * self._couplings.scale
        if np.abs(hop[1:-1]).min() >= least / 2:
            return []
        raised = np.pad(np.copysign(np.maximum(np.abs(hop), least), hop)[1:-1], 1)
        sweeps = _sweeps(self._couplings._replace(hop=raised), start, lower)
        for _ in range(4):
            sweeps.sweep(3 * ROUGH_CUTOFF)
        return [sweeps.state()]

    def settled(
        self,
        start: MatrixProduct,
        lower: Sequence[SweptState],
        cutoff: float = ROUGH_CUTOFF,
        energy: float | None = None,
    ) -> SweptState:
        """energy: of a start that was swept before, and so needs fewer sweeps."""
        sweeps = _sweeps(self._couplings, start, lower)
        _, fall = self._converge(sweeps, cutoff, len(lower), [] if energy is None else [energy], math.inf)
        return self._measured(sweeps, cutoff, fall)

    def _converge(
        self, sweeps: Sweeps, cutoff: float, states: int, energies: list[float], to_beat: float
    ) -> tuple[float, float]:
        """The last energy and its fall. energies: those so far.

        It stops when the next fall would be below what truncation costs, or ten more would not get below `to_beat`.
        """
        h = self._couplings
        for _ in range(_MOST_FINE_SWEEPS if energies else _MOST_SWEEPS):
            energy, dropped = sweeps.sweep(cutoff)
            energies.append(energy)
            if not self._budget.allows(0, held_bytes(len(h.field), sweeps.bond_dimension, states + 2)):
                raise MemoryError
            progress.reached(None, f"cutoff {cutoff:.0e}, bond dimension {sweeps.bond_dimension}")
            falls = np.abs(np.diff(energies[-3:])).tolist()
            next_fall = falls[1] * min(1, 3 * falls[1] / (falls[0] + h.rounding)) if len(falls) == 2 else math.inf
            if next_fall <= 2 * h.mean_hop * dropped + h.rounding or falls and energy - 10 * falls[-1] > to_beat:
                break
        return energy, falls[-1]

    def _measured(self, sweeps: Sweeps, cutoff: float, fall: float) -> SweptState:
        (energy, variance), h = sweeps.measure(), self._couplings
        return SweptState(energy, variance, variance / h.mean_hop + 3 * fall + h.rounding, cutoff, sweeps.state())
