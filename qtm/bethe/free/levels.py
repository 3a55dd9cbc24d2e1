"""The lowest levels at Δ = 0, as the least sums of the energies of the modes."""

import heapq
import math

import numpy as np

from qtm.bethe.free.hopping import Hopping
from qtm.bethe.free.thermal import mode_energies, modes_cost
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest
from qtm.model.levels import Levels
from qtm.model.method import Plan
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON
from qtm.numerics.sums import running_sums


def plan_levels(request: EquilibriumRequest, asked: Levels) -> Plan[Answer]:
    h, length = request.hamiltonian, request.hamiltonian.length
    seconds, memory = modes_cost(h)

    def run() -> Answer:
        """A mode is off by 4ε·‖h‖ if it is a cosine, and by (8 + √L)·ε·‖h‖ from LAPACK."""
        modes = [np.sort(own) for own in mode_energies(h)]
        sectors = np.array(asked.sectors(length))
        filled = np.array([running_sums(np.append(0.0, own)) for own in modes])[sectors % len(modes), sectors]
        constant = 0.0 if h.varying is None else math.fsum(h.varying.field.real)
        lowest = asked.scale * (filled + constant) + asked.field * (length - 2 * sectors)
        first = np.argsort(lowest, kind="stable")[: asked.count]
        energies, magnons = _least_sums(
            [asked.scale * own for own in modes], lowest[first], sectors[first], asked.count
        )
        each = asked.scale * Hopping(h).norm * (4 if h.varying is None else 8 + math.sqrt(length))
        errors = EPSILON * (each * (magnons + 1) + 4 * abs(asked.field) * length + 4 * np.abs(energies))
        return asked.chosen(energies, errors, magnons)

    each_level = COSTS.results.printed_entry_seconds
    seconds += COSTS.equilibrium.modes_seconds + COSTS.equilibrium.mode_seconds * length + each_level * asked.count
    return Plan(seconds, memory + 150.0 * length + 400.0 * asked.count, run)


def _least_sums(
    modes: list[np.ndarray], lowest: np.ndarray, sectors: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """Every set of modes arises once from the lowest one: the last fermion moves up, then the one before it.

    An entry of the heap is the energy, the fermions, the one that moves, its mode, the mode of the next one, and the
    energy before it moved.
    """
    heap = [
        (energy, m, m - 1, m - 1, len(modes[0]), energy)
        for energy, m in zip(lowest.tolist(), sectors.tolist(), strict=True)
    ]
    heapq.heapify(heap)
    found = []
    for _ in progress.track(range(count), "levels"):
        energy, m, moving, mode, end, before = heapq.heappop(heap)
        found.append((energy, m))
        own = modes[m % len(modes)]
        if m and mode + 1 < end:
            heapq.heappush(heap, (before + (own[mode + 1] - own[moving]), m, moving, mode + 1, end, before))
        if 0 < moving < mode:
            heapq.heappush(heap, (energy + (own[moving] - own[moving - 1]), m, moving - 1, moving, mode, energy))
    return np.array([energy for energy, _ in found]), np.array([m for _, m in found])
