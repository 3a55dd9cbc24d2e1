"""The plan for the rate of the return amplitude of a repeated cell on the infinite chain."""

import math
from collections.abc import Sequence
from functools import partial

import numpy as np

from qtm.lattice.mps import cost, errors, planning, ring_amplitude
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Truncation
from qtm.lattice.mps.refinement import Judgement, Runs, Starts, first_runs
from qtm.model.costs import COSTS
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import logarithm

# The accuracy of the first attempt, as a part of the tolerance. Both halves of the time count, and the overlap
# amplifies,
# the more so past this time.
_ACCURACY_SHARE, _LONG_TIME = 0.09, 2.4


def plan_rate(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    hamiltonian, down = observation.hamiltonian, np.array(observation.initial.cell)
    # The phase of the twist turns the eigenvalues of each winding, and leaves their sizes.
    bond = Bond(complex(hamiltonian.delta), abs(hamiltonian.twist))
    return plan_of_cell(observation, times, down, ring_amplitude.row_starts(bond, math.inf, down, down))


def plan_of_cell(observation: Observation, times: np.ndarray, down: np.ndarray, starts: Starts) -> Plan[Readings]:
    """starts: of the ket, and of the bra unless it is the same."""
    rows, atol = starts[0][0], observation.atols[0]
    bond = rows.bond

    def judge(index: int, fines: Sequence[AmplitudeReading], coarses: Sequence[AmplitudeReading]) -> Judgement:
        fine, coarse = fines[-1], coarses[-1]
        log_size = float(fine.value.log_size)
        error = errors.rate_error(log_size, errors.amplitude_error(fine, coarse)[0], len(down))
        return Judgement(([0 - 2 / len(down) * log_size], [error]), float(logarithm(error)) - math.log(atol))

    is_unitary = all(map(bond.is_unitary, times.tolist()))
    accuracy = _ACCURACY_SHARE * atol / max(abs(times[-1]) / _LONG_TIME, 1)
    runs = Runs(
        times / 2, *first_runs(accuracy, is_unitary), partial(ring_amplitude.set_up_limit, starts, down, atol), judge
    )
    walls = np.flatnonzero(down != np.roll(down, 1))
    shape = Shape(rows, len(down), walls, states=len(starts))
    return planning.plan(
        runs,
        partial(cost.estimate, shape, Truncation.within(runs.accuracy), COSTS.mps.eigenvalue_sweeps),
        observation.budget,
        partial(planning.readings, entries=[1]),
    )
