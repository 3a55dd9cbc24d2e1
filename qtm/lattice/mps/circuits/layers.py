"""Layers of gates on an open window or on a repeated cell. An `Evolution` takes them in place of rows."""

import functools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from qtm.lattice.mps.circuits import gates
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.schedules import CircuitSchedule, ContinuousSchedule
from qtm.lattice.mps.circuits.sweeps import RoundTrip
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.rows import LONGEST_RUN_UP, Steps
from qtm.lattice.mps.weighted_state import WeightedState
from qtm.lattice.mps.workspace import Memory
from qtm.model.splitting import Part
from qtm.numerics.scaled import EPSILON

State = TypeVar("State", OpenState, PeriodicState, WeightedState)
# The gates of a round trip are kept for the next step, up to so many sites in all.
_KEPT_SITES = 20_000


class _Layers:
    """amplification: the cone's. Dropped parts and rounding count so many times, and plans aim that much lower."""

    def __init__(self, cone: Cone, amplification: float, sites: int, is_bra: bool) -> None:
        self.bond, self._amplification = cone, amplification
        self._schedule = CircuitSchedule(cone, cone.splitting, is_bra) if cone.splitting else ContinuousSchedule(cone)
        self._kept_gates = functools.lru_cache(_KEPT_SITES // max(sites, 1))(self._gates)

    def steps(self, duration: float, allowed: float) -> Steps:
        return self._schedule.steps(duration, allowed)

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[RoundTrip]:
        return self._schedule.between(origin, t, steps)

    def _gates(self, trip: RoundTrip) -> Sequence[Any]:
        raise NotImplementedError

    def _swept(self, state: Any, stack: Any, cutoff: Cutoff, memory: Memory) -> Any:
        raise NotImplementedError

    def apply(self, state: State, w: RoundTrip, cutoff: Cutoff, memory: Memory) -> State:
        after = replace(state, discarded=np.zeros_like(state.discarded))
        for stack in self._kept_gates(w):
            after = self._swept(after, stack, cutoff, memory)
        lost = self._amplification**2 * after.discarded + ((self._amplification - 1) * EPSILON) ** 2
        return replace(after, discarded=state.discarded + lost)


class OpenLayers(_Layers):
    """On these ascending sites of the chain, in a state `with_auxiliary_sites`. Those two stay idle."""

    is_periodic, run_up = False, 0

    def __init__(self, cone: Cone, amplification: float, sites: np.ndarray | range, is_bra: bool = False) -> None:
        super().__init__(cone, amplification, len(sites), is_bra)
        self._sites = sites

    def _gates(self, trip: RoundTrip) -> tuple[np.ndarray, np.ndarray]:
        sites, terms = np.asarray(self._sites), self.bond.terms
        there, back = (np.concatenate((gates.IDLE[None], gates.left_of(sites, terms, sweep))) for sweep in trip)
        return there, gates.mirrored(back)

    def _swept(self, state: OpenState, stack: np.ndarray, cutoff: Cutoff, memory: Memory) -> OpenState:
        return state.swept(stack, np.arange(len(stack)), cutoff, memory)


class CellLayers(_Layers):
    """A uniform brickwork on a cell of an even number of sites, which starts on an even one."""

    is_periodic, run_up = True, LONGEST_RUN_UP

    def __init__(self, cone: Cone, amplification: float, is_bra: bool = False) -> None:
        super().__init__(cone, amplification, 2, is_bra)

    def _gates(self, trip: RoundTrip) -> tuple[np.ndarray, np.ndarray]:
        """An odd bond is left of the cell. After an even run-up, its mirror image has an even one there."""
        there, back = (gates.left_of(np.arange(1, 4), self.bond.terms, sweep)[1:] for sweep in trip)
        return there, gates.mirrored(back)

    def _swept(self, state: PeriodicState, stack: np.ndarray, cutoff: Cutoff, memory: Memory) -> PeriodicState:
        return state.swept(stack, LONGEST_RUN_UP, cutoff, memory)


class WeightedLayers(CellLayers):
    """The same for unitary gates, on a `WeightedState`."""

    # For the estimates: it has one gate fewer than sites in each sweep, and no run-up.
    run_up = -1

    def _gates(self, trip: RoundTrip) -> Any:
        sweeps = [sweep for sweep in trip if sweep.part is not Part.FIELD]
        pairs = [(own.part.value, gates.left_of(own.part.value + np.arange(2), self.bond.terms, own)) for own in sweeps]
        return [(gates.mirrored(stack[1:]), parity) for parity, stack in pairs]

    def _swept(self, state: Any, stack: Any, cutoff: Cutoff, memory: Memory) -> Any:
        return state.after_layer(*stack, cutoff, memory)
