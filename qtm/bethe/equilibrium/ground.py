"""The plan of method "bethe" for a ground energy."""

import functools
import math
from collections.abc import Callable

from qtm.bethe.equilibrium import fermi_sea, roots
from qtm.bethe.equilibrium.rapidity import Rapidity
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Level, Lowest, Question, least
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import Plan
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON


def plan_ground(question: Question, lowest: Lowest) -> Plan[Answer]:
    h = question.hamiltonian
    if h.delta.real <= -1:
        raise LimitError("at delta ≤ −1 the lowest state of a sector has complex Bethe roots. Try method 'exact'")
    return _of_infinite_chain(Rapidity(h.delta.real), lowest) if h.length == math.inf else _of_finite_chain(h, lowest)


def _seconds(unknowns: float) -> float:
    """To solve so many equations, each of which holds them all."""
    cost = COSTS.equilibrium
    return float(cost.roots_seconds + cost.roots_pair_seconds * unknowns**2 + cost.roots_triple_seconds * unknowns**3)


def _of_infinite_chain(rapidity: Rapidity, lowest: Lowest) -> Plan[Answer]:
    field = lowest.field / lowest.scale

    def run() -> Answer:
        with single_threaded():
            energy, error = fermi_sea.energy_per_site(rapidity, field)
        return Answer.of(lowest.scale * energy, lowest.scale * error)

    nodes = fermi_sea.nodes(rapidity, field)
    return Plan(_seconds(nodes), 60 * nodes**2, run, "Move delta away from −1")


def _of_finite_chain(h: Hamiltonian, lowest: Lowest) -> Plan[Answer]:
    half = h.length // 2

    @functools.cache
    def level(magnons: int) -> Level:
        energy, error = roots.lowest_energy(h, min(magnons, h.length - magnons))
        zeeman = lowest.field * (h.length - 2 * magnons)
        return Level(lowest.scale * energy + zeeman, lowest.scale * error + EPSILON * abs(zeeman), magnons)

    def against_field(flipped: int) -> Level:
        return level(h.length - flipped if lowest.field > 0 else flipped)

    def run() -> Answer:
        with single_threaded():
            if lowest.magnons is not None:
                found = level(lowest.magnons)
            else:
                found = _least_of_convex(against_field, half) if lowest.field else _from_the_top(against_field, half)
        return Answer.of(found.energy, found.error, magnons=found.magnons)

    if lowest.magnons is not None:
        size, sectors = min(lowest.magnons, h.length - lowest.magnons), 1.0
    else:
        size, sectors = half, 2 * math.log2(half + 1) if lowest.field else 2.0
    return Plan(sectors * _seconds(size), 130.0 * size**2, run, "Use a shorter chain, or the infinite one")


def _from_the_top(level: Callable[[int], Level], most: int) -> Level:
    """Without a field the least energy is at half filling, unless a flux pushes it away."""
    while most and level(most - 1).energy < level(most).energy:
        most -= 1
    return least([level(most), level(max(most - 1, 0))])


def _least_of_convex(level: Callable[[int], Level], most: int) -> Level:
    """The energy is convex in the number of magnons, so its slope is bisected."""
    low, high = 0, most
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if level(middle).energy <= level(middle + 1).energy else (middle + 1, high)
    return least([level(magnons) for magnons in range(max(low - 1, 0), min(low + 1, most) + 1)])
