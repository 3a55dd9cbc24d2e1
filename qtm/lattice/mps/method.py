"""Plans for method "mps": by the lattice's rows, or by gates where there are no such rows."""

import numpy as np

from qtm.lattice.mps import observables, propagator, rate
from qtm.lattice.mps.circuits import amplitudes as gate_amplitudes
from qtm.lattice.mps.circuits import observables as gate_observables
from qtm.lattice.mps.equilibrium.correlations import plan_correlation as plan_correlation
from qtm.lattice.mps.equilibrium.thermodynamics import plan_thermodynamics as plan_thermodynamics
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import Plan, Request
from qtm.model.observation import Observation, Readings


def _has_rows(h: Hamiltonian) -> bool:
    return h.varying is None and h.splitting is None


def plan_propagator(request: Request, times: np.ndarray) -> Plan:
    planner = propagator.plan_propagator if _has_rows(request.problem.hamiltonian) else gate_amplitudes.plan_propagator
    return planner(request, times)


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    planner = observables.plan_observables if _has_rows(observation.hamiltonian) else gate_observables.plan_observables
    return planner(observation, times)


def plan_rate(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    planner = rate.plan_rate if _has_rows(observation.hamiltonian) else gate_amplitudes.plan_rate
    return planner(observation, times)
