"""Sklyanin's double rows on the Padé schedule: N sweeps there and back are a product formula of order 2N."""

import cmath
import functools
import math
from dataclasses import dataclass

import numpy as np

from qtm.lattice.mps.bond import Bond, two_site_gate
from qtm.lattice.mps.evolution import Steps
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.workspace import Room
from qtm.lattice.schedules import schedule_weights

# The traced spin and its partner stand left of the chain. Between two rows they are ↑↓.
AUXILIARY_SITES = 2
_MOST_ROWS = 14
# The longest step, as a magnon's phase for each row. It keeps the weights far from the poles of the gate.
_MOST_PHASE = 1.0
_VERTEX, _ENTANGLE, _PROJECT = range(3)


def with_auxiliary_sites(down: np.ndarray) -> OpenState:
    return OpenState.product(np.concatenate(([False, True], down)))


@functools.cache
def _nodes(rows: int) -> list[complex]:
    """The x_j of the schedule. A conjugate pair is unitary and stays together, and the most complex go first."""
    nodes = (1j * schedule_weights(0, 1, rows, "pade")).tolist()
    return sorted(nodes, key=lambda x: (-round(abs(x.imag), 12), x.imag))


def log_step_errors(rows: int, phase: float, length: int) -> tuple[float, float]:
    """The two errors of one step, in which a magnon turns by at most the phase z. They grow as z^(2N+1) and z^(2L+1).

    The first is that of the Padé form of e^z: N!² z^(2N+1) / ((2N)! (2N+1)!). The second comes from the traced spin
    crossing all L sites and returning: 0.05 N (0.375 z/N)^(2L+1), which lies above dense products for L = 2, 3 and 4.
    """
    pade = 2 * math.lgamma(rows + 1) - math.lgamma(2 * rows + 1) - math.lgamma(2 * rows + 2)
    crossing = math.log(0.05 * rows) + (2 * length + 1) * math.log(0.375 * phase / rows)
    return pade + (2 * rows + 1) * math.log(phase), crossing


@dataclass(frozen=True)
class Rows:
    """The formula for an open chain of this length."""

    bond: Bond
    length: int

    def steps(self, duration: float, allowed: float) -> Steps:
        phase = max(self.bond.energy * duration, 1e-300)
        choices = (self._steps_of(rows, phase, allowed) for rows in range(1, _MOST_ROWS + 1))
        return min(choices, key=lambda steps: (steps.sweeps, steps.error))

    def _steps_of(self, rows: int, phase: float, allowed: float) -> Steps:
        length, log_half = max(self.length, 2), math.log(max(allowed / 2, 1e-320))
        pade, crossing = log_step_errors(rows, phase, length)
        least = max(math.exp((pade - log_half) / (2 * rows)), math.exp((crossing - log_half) / (2 * length)))
        count = max(math.ceil(max(least, phase / (_MOST_PHASE * rows))), 1)
        error = count * sum(map(math.exp, log_step_errors(rows, phase / count, length)))
        return Steps(count, rows, 2 * rows * count, error)

    def layers(self, interval: complex, steps: Steps) -> list[np.ndarray]:
        return [self._gates(-1j * x * interval / steps.count) for x in _nodes(steps.order)] * steps.count

    def _gates(self, y: complex) -> np.ndarray:
        delta = self.bond.delta
        w = y / (1 + delta * y)
        gates = np.zeros((3, 4, 4), dtype=complex)
        gates[_VERTEX] = two_site_gate(cmath.sqrt(1 + w * w - 2 * delta * w), w, self.bond.twist)
        # The trace is the amplitude from ↑↓ + ↓↑ to itself, and the row is divided by α(w).
        gates[_ENTANGLE, 1:3, 1] = 1
        gates[_PROJECT, 1, 1:3] = (1 - w * w) / (2 - 2 * delta * w)
        return gates

    def apply(self, state: OpenState, layer: np.ndarray, cutoff: float, room: Room) -> OpenState:
        """One double row. Mirrored with all spins flipped, each of its gates is itself."""
        there, back = np.full((2, len(state) - 1), _VERTEX)
        there[0], back[-1] = _ENTANGLE, _PROJECT
        return state.swept(layer, there, cutoff, room).swept(layer, back, cutoff, room)
