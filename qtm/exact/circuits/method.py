"""Plans for circuits: the whole state, or its light cones, whichever is cheaper."""

import functools
from collections.abc import Callable

import numpy as np

from qtm.exact import quench
from qtm.exact.circuits import sliding, windows
from qtm.model.errors import LimitError
from qtm.model.features import Feature
from qtm.model.limits import Budget
from qtm.model.method import AmplitudeRequest, Plan
from qtm.model.observation import Observation

# A plan that takes no longer has no rival worth planning.
_QUICK_SECONDS = 0.02


def _cheapest(planners: list[Callable[[], Plan]], budget: Budget) -> Plan:
    plans, refusal = [], LimitError("where its gates are not unitary, 'exact' runs no circuit on this infinite state")
    for planner in planners:
        try:
            plans.append(planner())
        except LimitError as error:
            refusal = error
        if plans and plans[0].seconds < _QUICK_SECONDS:
            break
    if not plans:
        raise refusal
    return min(plans, key=lambda plan: (not budget.allows(0, plan.memory), plan.seconds))


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    planners: list[Callable[[], Plan]] = [functools.partial(quench.plan_propagator, request, times)]
    if Feature.BRICKWORK in request.needs:
        planners.append(functools.partial(sliding.plan_propagator, request, times))
    return _cheapest(planners, request.budget)


def plan_observables(observation: Observation, times: np.ndarray) -> Plan:
    planners: list[Callable[[], Plan]] = []
    if observation.initial.is_finite:
        planners.append(functools.partial(quench.plan_observables, observation, times))
    needs = observation.needs
    if Feature.BRICKWORK in needs and Feature.SUPERPOSITION not in needs and observation.hamiltonian.is_unitary(times):
        planners.append(functools.partial(windows.plan_observables, observation, times))
    return _cheapest(planners, observation.budget)
