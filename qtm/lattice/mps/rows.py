"""Double rows on the Padé schedule: N sweeps there and back are a product formula of order 2N."""

import cmath
import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from qtm.lattice.mps.bond import Bond, two_site_gate
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.workspace import Memory
from qtm.lattice.schedules import schedule_weights

# The traced spin and its partner stand left of an open chain. Between two rows they are ↑↓.
AUXILIARY_SITES = 2
LONGEST_RUN_UP = 6
_MOST_ROWS = 14
# The longest step, as a magnon's phase for each double row. It keeps the weights far from the poles of the gate.
_MOST_PHASE = 1.0
_VERTEX, _ENTANGLE, _PROJECT = range(3)


class Steps(NamedTuple):
    """An interval as so many equal steps, each of so many double rows. error: the modelled one, on one site.

    rounding: the part of that which shorter steps would not lessen.
    """

    repeats: int
    rows: int
    error: float
    rounding: float = 0.0

    @property
    def sweeps(self) -> int:
        return 2 * self.rows * self.repeats


def with_auxiliary_sites(down: np.ndarray) -> OpenState:
    return OpenState.product(np.concatenate(([False, True], down)))


@functools.cache
def _nodes(rows: int) -> list[complex]:
    """The x_j of the schedule. A conjugate pair is unitary and stays together, and the most complex go first."""
    nodes = (1j * schedule_weights(0, 1, rows, "pade")).tolist()
    return sorted(nodes, key=lambda x: (-round(abs(x.imag), 12), x.imag))


@dataclass(frozen=True)
class Rows(ABC):
    """The formula for a chain of this length."""

    bond: Bond
    length: float
    is_periodic: ClassVar[bool] = False
    run_up: ClassVar[int] = 0

    @abstractmethod
    def _way_round(self) -> tuple[float, float]:
        """The d vertices that the traced spin passes before it meets itself, and the constant C of that error."""

    @abstractmethod
    def apply(self, state: Any, w: Any, cutoff: Cutoff, memory: Memory) -> Any:
        """The state after the double row of this weight."""

    def log_step_errors(self, rows: int, phase: float) -> tuple[float, float]:
        """The two errors of one step, in which a magnon turns by at most the phase z.

        The first is that of the Padé form of e^z: N!² z^(2N+1) / ((2N)! (2N+1)!). The second is C N (0.375 z/N)^d, from
        the traced spin going all the way round. The tests hold both against dense products.
        """
        vertices, constant = self._way_round()
        pade = 2 * math.lgamma(rows + 1) - math.lgamma(2 * rows + 1) - math.lgamma(2 * rows + 2)
        crossing = math.log(constant * rows) + vertices * math.log(0.375 * phase / rows)
        return pade + (2 * rows + 1) * math.log(phase), crossing

    def steps(self, duration: float, allowed: float) -> Steps:
        """The cheapest steps whose modelled error is at most `allowed`."""
        phase = max(self.bond.energy * duration, 1e-300)
        choices = (self._steps_of(rows, phase, allowed) for rows in range(1, _MOST_ROWS + 1))
        return min(choices, key=lambda steps: (steps.sweeps, steps.error))

    def _steps_of(self, rows: int, phase: float, allowed: float) -> Steps:
        """An error of the power p in the step falls as count^(1−p). Each of the two gets half of what is allowed."""
        log_half, powers = math.log(max(allowed / 2, 1e-320)), (2 * rows + 1, self._way_round()[0])
        errors = zip(self.log_step_errors(rows, phase), powers, strict=True)
        least = max(math.exp((log_error - log_half) / (power - 1)) for log_error, power in errors)
        count = max(math.ceil(max(least, phase / (_MOST_PHASE * rows))), 1)
        error = count * sum(map(math.exp, self.log_step_errors(rows, phase / count)))
        return Steps(count, rows, error)

    def weights(self, interval: complex, steps: Steps) -> list[complex]:
        times = [-1j * x * interval / steps.repeats for x in _nodes(steps.rows)]
        return [y / (1 + self.bond.delta * y) for y in times] * steps.repeats

    def between(self, origin: complex, t: complex, steps: Steps) -> Sequence[Any]:
        return self.weights(t - origin, steps)

    def _vertex(self, w: complex) -> np.ndarray:
        """Ř(w). Mirrored with all spins flipped it is itself, so the way back has the same gate."""
        return two_site_gate(cmath.sqrt(1 + w * w - 2 * self.bond.delta * w), w, self.bond.twist)


class OpenRows(Rows):
    """Sklyanin's double rows, on a state `with_auxiliary_sites`."""

    def _way_round(self) -> tuple[float, float]:
        return 2 * max(self.length, 2) + 1, 0.05

    def gates(self, w: complex) -> np.ndarray:
        gates = np.zeros((3, 4, 4), dtype=complex)
        gates[_VERTEX] = self._vertex(w)
        # The trace is the amplitude from ↑↓ + ↓↑ to itself, and the row is divided by α(w).
        gates[_ENTANGLE, 1:3, 1] = 1
        gates[_PROJECT, 1, 1:3] = (1 - w * w) / (2 - 2 * self.bond.delta * w)
        return gates

    def apply(self, state: OpenState, w: Any, cutoff: Cutoff, memory: Memory) -> OpenState:
        gates = self.gates(w)
        return after_double_row(state, gates, gates, cutoff, memory)


def after_double_row(
    state: OpenState, there: np.ndarray, back: np.ndarray, cutoff: Cutoff, memory: Memory
) -> OpenState:
    """there, back: the three `gates` of each sweep."""
    first, second = np.full((2, len(state) - 1), _VERTEX)
    first[0], second[-1] = _ENTANGLE, _PROJECT
    return state.swept(there, first, cutoff, memory).swept(back, second, cutoff, memory)


class RingRows(Rows):
    """τ(w) τ~(w) on a repeated cell, for a ring or for the infinite chain."""

    is_periodic, run_up = True, LONGEST_RUN_UP

    def _way_round(self) -> tuple[float, float]:
        # Past so many vertices the error underflows.
        return min(self.length, 1000), 2.0

    def apply(self, state: PeriodicState, w: complex, cutoff: Cutoff, memory: Memory) -> PeriodicState:
        # A sweep forgets its start the sooner the smaller w is. If it has not, it goes on for a whole further cell,
        # which a long cell should be spared.
        turn = abs(w) * self.bond.energy
        run_up = LONGEST_RUN_UP if turn > 0.4 or len(state) > 4 else 4 if turn > 0.2 else 2
        gate = self._vertex(w)
        return state.swept(gate, run_up, cutoff, memory).swept(gate, run_up, cutoff, memory)
