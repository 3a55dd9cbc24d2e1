"""Plans for method "bethe": G = Σ over all states of ψ_b ψ~_a exp(−iEt) / det Γ."""

import math

import numpy as np
from flint import acb, arb

from qtm.bethe import eigenstates
from qtm.bethe.equilibrium.ground import plan_ground
from qtm.bethe.equilibrium.integral_equation import plan_thermodynamics
from qtm.bethe.levels import plan_levels
from qtm.model.costs import COSTS
from qtm.model.equilibrium import EquilibriumRequest, Gibbs, Lowest
from qtm.model.features import FINITE, RINGS, Feature
from qtm.model.levels import Levels
from qtm.model.limits import binomial
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import Scaled

_BITS = 256


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    length, fewer = request.problem.length, request.problem.fewer_spins
    seconds, memory = eigenstates.cost(length, fewer, request.problem.twist)
    return Plan(
        seconds + COSTS.bethe.phase_seconds * len(times) * binomial(length, fewer),
        memory,
        lambda: _sum(request.problem.minority, times),
    )


def _sum(problem: Problem, times: np.ndarray) -> Outcome:
    """The error is the radius of the ball + max|exp(−iEt)|·(1 + Σ|weights|)·the effect of the shift of the twist."""
    states = eigenstates.find(problem)
    initial, final = problem.initial.tolist(), problem.final.tolist()
    terms = [(state.weight(initial, final), state.energy) for state in progress.track(states, "weights")]
    energies = np.array([complex(energy) for _, energy in terms])
    with precision(_BITS):
        # Near an exceptional point the projectors are large, and so is the effect of any change in H.
        log_condition = float(sum((abs(weight) for weight, _ in terms), arb(1)).log())
    values = []
    for t in progress.track(times.tolist(), "times"):
        with precision(_BITS):
            rate = acb(t) * -1j
            value = Scaled.from_ball(sum(weight * (rate * energy).exp() for weight, energy in terms))
        log_largest = float((energies * t).imag.max()) + log_condition
        values.append(value.widened(log_largest + _log_effect_of_shift(problem, t)))
    return Outcome(Scaled.join(values), {"states": len(states), "precision": f"{max(s.bits for s in states)} bits"})


def _log_effect_of_shift(problem: Problem, t: complex) -> float:
    """The states belong to a slightly different twist. G changes by that times the displacement, which t bounds."""
    displacement = problem.magnons * (4 * abs(t) * problem.fastest_hop + problem.length)
    return eigenstates.LOG_TWIST_SHIFT + math.log(16 * displacement)


def _attractive(request: EquilibriumRequest, weights: list[Gibbs]) -> str | None:
    return "thermodynamics where delta·coupling is negative" if request.hamiltonian.delta.real < 0 else None


def _ferromagnetic(request: EquilibriumRequest, lowest: Lowest) -> str | None:
    return (
        "delta ≤ −1, where the lowest state of a sector has complex roots"
        if request.hamiltonian.delta.real <= -1
        else None
    )


def _mirror_or_flip(request: EquilibriumRequest, asked: Levels) -> str | None:
    return "sectors of parity or flip" if asked.symmetries.parity or asked.symmetries.flip else None


PROPAGATOR = Planner(plan_propagator, RINGS)
THERMODYNAMICS = Planner(plan_thermodynamics, {Feature.INFINITE, Feature.INTERACTION}, _attractive)
GROUND = Planner(plan_ground, FINITE | {Feature.INFINITE}, _ferromagnetic)
LEVELS = Planner(plan_levels, RINGS, _mirror_or_flip)
