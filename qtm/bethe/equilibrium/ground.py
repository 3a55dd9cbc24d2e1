"""The plan of method "bethe" for a ground energy."""

import functools
import math
from collections.abc import Callable

from qtm.bethe.equilibrium import complex_roots, fermi_sea, roots
from qtm.bethe.equilibrium.rapidity import Rapidity
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest, Level, Lowest, least
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import Plan
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON


def plan_ground(request: EquilibriumRequest, lowest: Lowest) -> Plan[Answer]:
    h = request.hamiltonian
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
    return Plan(_seconds(nodes), 60 * nodes**2, run)


def _of_finite_chain(h: Hamiltonian, lowest: Lowest) -> Plan[Answer]:
    half, flux = h.length // 2, roots.flux_of(h)

    @functools.cache
    def reduced(particles: int, flux: float) -> tuple[float, float]:
        if not particles or roots.are_real(h, particles, flux):
            return roots.lowest_energy(h, particles, flux)
        return complex_roots.lowest_energy(h, particles, flux)

    def level(magnons: int, flux: float) -> Level:
        energy, error = reduced(min(magnons, h.length - magnons), flux)
        zeeman = lowest.field * (h.length - 2 * magnons)
        return Level(lowest.scale * energy + zeeman, lowest.scale * error + EPSILON * abs(zeeman), magnons)

    def against_field(flipped: int, flux: float) -> Level:
        return level(h.length - flipped if lowest.field > 0 else flipped, flux)

    def run() -> Answer:
        with single_threaded():
            if lowest.magnons is not None:
                found = level(lowest.magnons, flux)
            else:
                found = _least_of_all(against_field, flux, half, start=0 if lowest.field else half)
        return Answer.of(found.energy, found.error, magnons=found.magnons)

    if lowest.magnons is not None:
        size, sectors = min(lowest.magnons, h.length - lowest.magnons), 1.0
    else:
        size, sectors = half, 2 * math.log2(half + 1) if lowest.field else 2.0
    seconds = sectors * _seconds(size) * (1 if roots.are_real(h, size, flux) else complex_roots.SOLUTIONS)
    return Plan(seconds, 130.0 * size**2, run)


def _least_of_all(level: Callable[[int, float], Level], flux: float, most: int, start: int) -> Level:
    """Without a flux the energy is convex in the number of magnons, so its slope is bisected from `start` on.

    A flux can only raise it, by the theorem of Perron and Frobenius. So the sectors on either side count as long as
    they could be the lowest without it.
    """
    low, high = start, most
    while low < high:
        middle = (low + high) // 2
        low, high = (low, middle) if level(middle, 0.0).energy <= level(middle + 1, 0.0).energy else (middle + 1, high)
    found = level(low, flux)
    for side in (range(low - 1, -1, -1), range(low + 1, most + 1)):
        for magnons in side:
            bound = level(magnons, 0.0)
            if bound.energy - bound.error > found.energy + found.error:
                break
            found = least([found, level(magnons, flux)])
    return found
