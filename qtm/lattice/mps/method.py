"""Plans for method "mps": by the lattice's rows, or by gates where there are no such rows."""

from functools import partial

import numpy as np

from qtm.lattice.mps import observables, propagator, rate, tensor_amplitude
from qtm.lattice.mps.dmrg import levels as dmrg
from qtm.lattice.mps.equilibrium.correlations import plan_correlation
from qtm.lattice.mps.equilibrium.ground_correlations import plan_ground_correlation
from qtm.lattice.mps.equilibrium.thermodynamics import plan_thermodynamics
from qtm.model.equilibrium import EquilibriumRequest, GroundStates
from qtm.model.features import BY_GATES, FINITE, INFINITE_STATES, Feature
from qtm.model.levels import ground_by, not_the_lowest
from qtm.model.method import AmplitudeRequest, Planner
from qtm.model.observation import Observation


def _closed_by_gates(request: AmplitudeRequest | Observation, times: np.ndarray) -> str | None:
    if Feature.OPEN in request.needs:
        return None
    if Feature.VARIATION in request.needs:
        return "rings whose couplings or fields vary"
    return "staircase circuits on rings" if Feature.STAIRCASE in request.needs else None


def _beyond_basis_states(observation: Observation, times: np.ndarray) -> str | None:
    h, initial, angles = observation.hamiltonian, observation.initial, observation.field_angles
    if Feature.RING in observation.needs and not initial.is_basis_state:
        return "rings in any but a basis state"
    is_weighting = not initial.is_one_sector and np.any(
        np.imag(h.mean_field * times + (0 if angles is None else angles))
    )
    if is_weighting or initial.error and not h.is_unitary(times):
        return "this state under an evolution that is not unitary"
    return _closed_by_gates(observation, times)


def _uncoupled(request: EquilibriumRequest, asked: GroundStates) -> str | None:
    return None if asked.lowest.scale else "spins that are not coupled"


_OPEN = {Feature.OPEN, Feature.INTERACTION, Feature.VARIATION}

PROPAGATOR = Planner(propagator.plan_propagator, FINITE | BY_GATES, _closed_by_gates)
TENSOR_OVERLAP = Planner(tensor_amplitude.plan_overlap, _OPEN | BY_GATES)
OBSERVABLES = Planner(
    observables.plan_observables,
    FINITE | BY_GATES | INFINITE_STATES | {Feature.SUPERPOSITION, Feature.BLOCKS},
    _beyond_basis_states,
)
RATE = Planner(rate.plan_rate, {Feature.CELL, Feature.BLOCKS, Feature.INTERACTION, Feature.BRICKWORK})
THERMODYNAMICS = Planner(plan_thermodynamics, _OPEN | {Feature.INFINITE})
CORRELATION = Planner(plan_correlation, _OPEN | BY_GATES | {Feature.INFINITE})
GROUND_CORRELATION = Planner(plan_ground_correlation, _OPEN)
LEVELS = Planner(dmrg.plan_levels, _OPEN, not_the_lowest)
EIGENSTATES = Planner(partial(dmrg.plan_levels, for_states=True), _OPEN, not_the_lowest)
GROUND = Planner(ground_by(dmrg.plan_levels), _OPEN)
GROUND_STATES = Planner(dmrg.plan_ground_states, _OPEN, _uncoupled)
