"""A request for levels of a Hermitian H, and the symmetry sectors in which they are sought."""

import cmath
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from qtm.model.equilibrium import Answer, EquilibriumRequest, Lowest
from qtm.model.limits import binomial
from qtm.model.method import Plan


class Symmetries(NamedTuple):
    """The eigenvalues that are asked for, or None. A shift by one site gives exp(2πi·momentum/L)."""

    momentum: int | None = None
    parity: int | None = None
    flip: int | None = None

    @property
    def are_given(self) -> bool:
        return self != Symmetries()


class Levels(NamedTuple):
    """Asks for the `count` levels of scale·H + field·M that are lowest, or nearest to an energy.

    magnons: None for all sectors together.
    """

    scale: float
    field: float
    count: int  # type: ignore[assignment]
    near: float | Literal["middle"] | None = None
    magnons: int | None = None
    symmetries: Symmetries = Symmetries()

    def sectors(self, length: int) -> Sequence[int]:
        """The flip takes m to L − m, so with it each such pair counts once."""
        if self.magnons is not None:
            return [self.magnons]
        return range(length // 2 + 1 if self.symmetries.flip else length + 1)

    def symmetries_in(self, length: int, magnons: int) -> Symmetries:
        return self.symmetries if 2 * magnons == length else self.symmetries._replace(flip=None)

    def zeeman(self, length: int, magnons: int) -> float:
        return self.field * (length - 2 * magnons)

    def dimension(self, length: int) -> float:
        if self.magnons is None and length > 300:
            return 1e90
        return sum(dimension(length, m, self.symmetries_in(length, m)) for m in self.sectors(length))

    def chosen(
        self, energies: np.ndarray, errors: np.ndarray, magnons: np.ndarray, centre: float | None = None
    ) -> Answer:
        """Out of levels that include the wanted ones. Of two that are equally near to the centre, the lower counts.

        Errors may change the order of the levels, and so each gets the largest.
        """
        if self.near == "middle" and centre is None:
            centre = float(energies.min() + energies.max()) / 2
        centre = self.near if isinstance(self.near, float) else centre
        order = np.argsort(energies, kind="stable")
        distances = energies[order] if centre is None else np.abs(energies[order] - centre + 2 * errors.max())
        order = order[np.sort(np.argsort(distances, kind="stable")[: self.count])]
        return Answer.of(energies[order], np.full(len(order), errors.max()), magnons=magnons[order], centre=centre)


def dimension(length: int, magnons: int, symmetries: Symmetries) -> float:
    """The mean over the group of the character times the number of basis states that an element leaves as they are."""
    momentum, parity, flip = symmetries
    shifts = range(1 if momentum is None else length)
    order = len(shifts) * (2 if parity else 1) * (2 if flip else 1)
    if (size := binomial(length, magnons)) > 1e15 or order == 1:
        return size / order
    total = 0j
    for shift in shifts:
        cycles = math.gcd(shift, length)
        each, centres = length // cycles, 1 if length % 2 else 2 * (shift % 2)
        fixed = binomial(cycles, magnons // each) * (magnons % each == 0)
        if flip and not each % 2:
            fixed += flip * 2**cycles
        if parity:
            on_centres = range(magnons % 2, centres + 1, 2)
            pairs = (length - centres) // 2
            fixed += parity * sum(binomial(centres, k) * binomial(pairs, (magnons - k) // 2) for k in on_centres)
        if parity and flip and not centres:
            fixed += parity * flip * 2 ** (length // 2)
        total += fixed * cmath.exp(2j * math.pi * (shift * (momentum or 0) % length) / length)
    return round(total.real / order)


def ground_by(plan_levels: Callable[[EquilibriumRequest, Levels], Plan[Answer]]) -> Callable[..., Plan[Answer]]:
    """The planner of the ground energy, for a method that finds the lowest levels."""

    def plan_ground(request: EquilibriumRequest, lowest: Lowest) -> Plan[Answer]:
        def run() -> Answer:
            found = plan.run()
            return Answer(
                found.values[0], found.errors[0], found.details | {"magnons": int(found.details["magnons"][0])}
            )

        plan = plan_levels(request, Levels(lowest.scale, lowest.field, 1, None, lowest.magnons))
        return Plan(plan.seconds, plan.memory, run)

    return plan_ground


def not_the_lowest(request: EquilibriumRequest, asked: Levels) -> str | None:
    if asked.near is not None:
        return "levels near an energy"
    return "sectors of momentum, parity or flip" if asked.symmetries.are_given else None
