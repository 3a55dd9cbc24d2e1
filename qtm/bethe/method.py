"""Plans for method "bethe": G = Σ over all states of ψ_b ψ~_a exp(−iEt) / det Γ."""

import math
from collections.abc import Callable
from functools import partial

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
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner, each_time
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import Scaled

_BITS = 256


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    length, fewer = request.problem.length, request.problem.fewer_spins
    seconds, memory = eigenstates.cost(length, fewer, request.problem.twist)
    seconds_each = COSTS.bethe.phase_seconds * binomial(length, fewer)

    def run() -> Outcome:
        at_time = _spectral_sum(request.problem.minority)
        return each_time(times, lambda t: Plan(seconds_each, 0, partial(at_time, t))).run()

    return Plan(seconds + seconds_each * len(times), memory, run)


def _spectral_sum(problem: Problem) -> Callable[[complex], Outcome]:
    """The error is the radius of the ball + max|exp(−iEt)|·(1 + Σ|weights|)·the effect of the shift of the twist."""
    states = eigenstates.find(problem)
    initial, final = problem.initial.tolist(), problem.final.tolist()
    terms = [(state.weight(initial, final), state.energy) for state in progress.track(states, "weights")]
    energies = np.array([complex(energy) for _, energy in terms])
    details = {"states": len(states), "precision": f"{max(s.bits for s in states)} bits"}
    with precision(_BITS):
        # Near an exceptional point the projectors are large, and so is the effect of any change in H.
        log_condition = float(sum((abs(weight) for weight, _ in terms), arb(1)).log())

    def at_time(t: complex) -> Outcome:
        with precision(_BITS):
            rate = acb(t) * -1j
            value = Scaled.from_ball(sum(weight * (rate * energy).exp() for weight, energy in terms))
        log_largest = float((energies * t).imag.max()) + log_condition
        return Outcome(value.widened(log_largest + _log_effect_of_shift(problem, t)), details)

    return at_time


def _log_effect_of_shift(problem: Problem, t: complex) -> float:
    """The states belong to a slightly different twist. G changes by that times the displacement, which t bounds."""
    displacement = problem.magnons * (4 * abs(t) * problem.fastest_hop + problem.length)
    return eigenstates.LOG_TWIST_SHIFT + math.log(16 * displacement)


def _attractive(request: EquilibriumRequest, weights: list[Gibbs]) -> str | None:
    return "thermodynamics where delta·coupling is negative" if request.hamiltonian.delta.real < 0 else None


def _ferromagnetic(request: EquilibriumRequest, lowest: Lowest) -> str | None:
    is_served = request.hamiltonian.delta.real > -1
    return None if is_served else "delta ≤ −1, where the lowest state of a sector has complex roots"


def _mirror_or_flip(request: EquilibriumRequest, asked: Levels) -> str | None:
    return "sectors of parity or flip" if asked.symmetries.parity or asked.symmetries.flip else None


PROPAGATOR = Planner(plan_propagator, RINGS)
THERMODYNAMICS = Planner(plan_thermodynamics, {Feature.INFINITE, Feature.INTERACTION}, _attractive)
GROUND = Planner(plan_ground, FINITE | {Feature.INFINITE}, _ferromagnetic)
LEVELS = Planner(plan_levels, RINGS, _mirror_or_flip)
