"""Splittings of high order into layers of gates, for a cell that repeats: there a row has no end to start from.

The coefficients are S6 and S10 of Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.evolution import Steps
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.workspace import Room

# The longest step, as a magnon's phase, for which the error still follows its leading power.
_MOST_PHASE = 3.0


class Splitting(NamedTuple):
    """The shares of a step that the even and the odd bonds take in turn. constant: see `step_error`."""

    even: list[float]
    odd: list[float]
    constant: float


def _symmetric(even: list[float], odd: list[float], constant: float) -> Splitting:
    return Splitting([*even, 1 - 2 * sum(even), *even[::-1]], [*odd, *[0.5 - sum(odd)] * 2, *odd[::-1]], constant)


SPLITTINGS = {
    2: Splitting([0.5, 0.5], [1.0], 3e-2),
    4: _symmetric(
        [0.0792036964311957, 0.353172906049774, -0.0420650803577195], [0.209515106613362, -0.143851773179818], 3e-5
    ),
    6: _symmetric(
        [0.0502627644003922, 0.413514300428344, 0.0450798897943977, -0.188054853819569, 0.541960678450780],
        [0.148816447901042, -0.132385865767784, 0.067307604692185, 0.432666402578175],
        4e-7,
    ),
}


class Layer(NamedTuple):
    gate: np.ndarray
    bonds: range


@dataclass(frozen=True)
class Brickwork:
    """The formula for a cell of this many sites, at least two."""

    bond: Bond
    cell: int

    def step_error(self, order: int, phase: float) -> float:
        """C z^(p+1) r^((p+2)/4) on one site, for order p, a magnon's phase z, and the share r of hopping in it.

        This follows the worst basis state on dense rings of 9 and 10 sites, for Δ from 0 to 10. The third layer of
        an odd cell doubles it.
        """
        constant = SPLITTINGS[order].constant * (2 if self.cell % 2 else 1)
        return constant * phase ** (order + 1) * (self.bond.hopping / self.bond.energy) ** ((order + 2) / 4)

    def steps(self, duration: float, allowed: float) -> Steps:
        choices = (self._steps_of(order, self.bond.energy * duration, allowed) for order in SPLITTINGS)
        return min(choices, key=lambda steps: (steps.sweeps, steps.error))

    def _steps_of(self, order: int, phase: float, allowed: float) -> Steps:
        least = (self.step_error(order, phase) / max(allowed, 1e-320)) ** (1 / order)
        count = max(math.ceil(max(least, phase / _MOST_PHASE)), 1)
        sweeps = count * len(SPLITTINGS[order].odd) + 1
        return Steps(count, order, sweeps, count * self.step_error(order, phase / count))

    def layers(self, interval: complex, steps: Steps) -> list[Layer]:
        """The last layer of a step and the first of the next are one.

        The closing bond of an odd cell is neither even nor odd. It goes between each two layers, with the shares that
        write the splitting as a product of first-order steps and their mirror images, which keeps the order.
        """
        even_shares, odd_shares, _ = SPLITTINGS[steps.order]
        paired = self.cell - self.cell % 2
        even, odd, closing = range(0, paired, 2), range(1, paired, 2), range(paired, self.cell)

        def layer(share: float, bonds: range) -> Layer:
            return Layer(self.bond.propagator(share * interval / steps.count), bonds)

        inner, between = [], even_shares[0]
        for odd_share, even_share in zip(odd_shares, even_shares[1:], strict=True):
            inner += [layer(between, closing), layer(odd_share, odd), layer(odd_share - between, closing)]
            inner.append(layer(even_share, even))
            between = even_share - (odd_share - between)
        *middle, end = [each for each in inner if each.bonds]
        return [end, *[*middle, layer(2 * even_shares[0], even)] * (steps.count - 1), *middle, end]

    def apply(self, state: PeriodicState, layer: Layer, cutoff: float, room: Room) -> PeriodicState:
        return state.after(layer.gate, layer.bonds, cutoff, room)
