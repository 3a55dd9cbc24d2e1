"""The levels of a uniform ring, from all Bethe states of each sector."""

import math

import numpy as np
from flint import acb

from qtm.bethe import eigenstates
from qtm.model.equilibrium import Answer, EquilibriumRequest
from qtm.model.errors import LimitError
from qtm.model.levels import Levels
from qtm.model.method import Plan
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON

_MOST_SITES = 10_000


def plan_levels(request: EquilibriumRequest, asked: Levels) -> Plan[Answer]:
    h, length, momentum = request.hamiltonian, request.hamiltonian.length, asked.symmetries.momentum
    if length > _MOST_SITES:
        raise LimitError(f"method 'bethe' finds all states of a sector, on rings of up to {_MOST_SITES} sites")
    costs = [eigenstates.cost(length, min(m, length - m), h.twist) for m in asked.sectors(length)]

    def run() -> Answer:
        """The roots have hundreds of digits, so the error is the rounding of the energy, and that of the twist."""
        found = []
        for m in progress.track(asked.sectors(length), "sectors"):
            for state in eigenstates.find(Problem.of(h, np.arange(m), np.arange(m)).minority):
                with precision(state.bits):
                    # The wave function is a sum of Π y^x, so a shift divides it by Π y.
                    turns = -float(math.prod(state.y, start=acb(1)).mid().arg()) * length / (2 * math.pi)
                if momentum is None or not (round(turns) - momentum) % length:
                    found.append((asked.scale * complex(state.energy).real, asked.zeeman(length, m), m))
        energies, zeeman, magnons = np.transpose(found)
        errors = (
            4 * EPSILON * (np.abs(energies) + np.abs(zeeman) + 4 * asked.scale * np.minimum(magnons, length - magnons))
        )
        return asked.chosen(energies + zeeman, errors, magnons.astype(int))

    return Plan(sum(seconds for seconds, _ in costs), max(memory for _, memory in costs), run)
