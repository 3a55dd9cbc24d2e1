"""Plans for method "mps": by the lattice's rows, or by gates where there are no such rows."""

import numpy as np

from qtm.lattice.mps import observables, propagator, rate
from qtm.lattice.mps.circuits import amplitudes as gate_amplitudes
from qtm.lattice.mps.circuits import observables as gate_observables
from qtm.lattice.mps.equilibrium.correlations import plan_correlation
from qtm.lattice.mps.equilibrium.thermodynamics import plan_thermodynamics
from qtm.model.equilibrium import Correlators, EquilibriumRequest
from qtm.model.features import BY_GATES, FINITE, INFINITE_STATES, Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import AmplitudeRequest, Plan, Planner
from qtm.model.observation import Observation, Readings


def _has_rows(h: Hamiltonian) -> bool:
    return h.varying is None and h.splitting is None


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    planner = propagator.plan_propagator if _has_rows(request.problem.hamiltonian) else gate_amplitudes.plan_propagator
    return planner(request, times)


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    planner = observables.plan_observables if _has_rows(observation.hamiltonian) else gate_observables.plan_observables
    return planner(observation, times)


def _closed_by_gates(request: AmplitudeRequest | Observation, times: np.ndarray) -> str | None:
    if Feature.OPEN in request.needs:
        return None
    if Feature.VARIATION in request.needs:
        return "rings whose couplings or fields vary"
    return "staircase circuits on rings" if Feature.STAIRCASE in request.needs else None


def _infinite_and_thermal(request: EquilibriumRequest, asked: Correlators) -> str | None:
    return (
        "the infinite chain at a finite temperature" if Feature.INFINITE in request.needs and any(asked.gibbs) else None
    )


_UNIFORM_AND_OPEN = {Feature.OPEN, Feature.INFINITE, Feature.INTERACTION}
PROPAGATOR = Planner(plan_propagator, FINITE | BY_GATES, _closed_by_gates)
OBSERVABLES = Planner(plan_observables, FINITE | BY_GATES | INFINITE_STATES, _closed_by_gates)
RATE = Planner(rate.plan_rate, {Feature.CELL, Feature.INTERACTION, Feature.BRICKWORK})
THERMODYNAMICS = Planner(plan_thermodynamics, _UNIFORM_AND_OPEN)
CORRELATION = Planner(plan_correlation, _UNIFORM_AND_OPEN, _infinite_and_thermal)
