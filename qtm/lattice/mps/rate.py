"""The plan for the rate of the return amplitude of a repeated cell on the infinite chain."""

import math
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from qtm.lattice.mps import comparison, cost, errors, planning, ring_amplitude
from qtm.lattice.mps.comparison import Losses
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution, Truncation, with_extra_times
from qtm.lattice.mps.formulas import Formulas
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.refinement import FINEST, Compared, Judgement, Runs, RunSetup, Starts, first_runs
from qtm.model.costs import COSTS
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import EPSILON, logarithm

# The first accuracy, as a share of the tolerance, where the error is measured and where it is modelled. There both
# halves of the time count, and the overlap amplifies, the more so past this time.
_MEASURED_SHARE, _MODELLED_SHARE, _LONG_TIME = 0.11, 0.09, 2.4

# Of √W. Where two eigenvalues merge, the error falls only as a root of the cutoff, and so all of it counts.
_SHARE = 0.004

# A longer cell keeps the modelled error. Its overlap is small, and may rest on what both runs drop. So does
# a weak interaction, where the leading eigenvalue lies at the edge of a continuum.
_LONGEST_MEASURED_CELL = 4


class _Rate(NamedTuple):
    """of_solver: the error of the eigenvalue. sensitivity: to an error on one site of each state. share: of √W."""

    value: float
    of_solver: float
    sensitivity: float
    share: float
    losses: Losses


def plan_rate(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    h, atol, line = observation.hamiltonian, observation.atols[0], Line.of(observation.hamiltonian, observation.initial)
    # Between basis states, the phase of the twist turns the eigenvalues of each winding, and leaves their sizes.
    h = h if line.tensors else replace(h, twist=abs(h.twist))
    formulas = Formulas.of(h, times)
    is_unitary = all(map(formulas.bond.is_unitary, times.tolist()))
    is_regular = observation.initial.period <= _LONGEST_MEASURED_CELL and abs(formulas.bond.delta) >= comparison.WEAK
    is_measured = is_unitary and is_regular and comparison.is_worthwhile(times, atol)
    line = line.with_even_period() if h.splitting or is_measured else line
    cells = [line.cell_sites()]
    if line.tensors and any(np.imag(array).any() for array in line.tensors.arrays):
        cells.append(replace(line, tensors=line.tensors.conjugated()).cell_sites())
    starts = ring_amplitude.cell_starts(formulas, cells, is_weighted=is_measured)
    shape = Shape(starts[0][0], len(cells[0]), line.walls, states=len(starts))
    runs: Runs[Any]
    if is_measured:
        every = with_extra_times(times, h.splitting.step if h.splitting else 0j)
        runs = _measured(starts, shape, every, atol, _MEASURED_SHARE * min(atol, comparison.LOOSEST))
        runs = replace(runs, wanted=np.flatnonzero(np.isin(every, times)))
    else:
        share = _MODELLED_SHARE / max(abs(times[-1]) / _LONG_TIME, 1)
        runs = _modelled(starts, shape.sites, times, atol, first_runs(share * atol, is_unitary))
    estimate = partial(cost.estimate, shape, runs.set_up(runs.accuracy).truncation, COSTS.mps.eigenvalue_sweeps)
    return planning.plan(runs, estimate, observation.budget, partial(planning.readings, entries=[1]))


def _modelled(
    starts: Starts, cell: int, times: np.ndarray, atol: float, first: tuple[float, float]
) -> Runs[AmplitudeReading]:
    def set_up(accuracy: float) -> RunSetup[AmplitudeReading]:
        return RunSetup(starts, Truncation.within(accuracy), partial(ring_amplitude.read_limit, atol, accuracy))

    def judge(index: int, runs: Compared[AmplitudeReading]) -> Judgement:
        log_size = float(runs.fine.value.log_size)
        error = errors.rate_error(log_size, errors.amplitude_error(runs.fine, runs.coarse)[0], cell)
        return Judgement(([0 - 2 / cell * log_size], [error]), float(logarithm(error / atol)))

    return Runs(times / 2, *first, set_up, judge)


def _measured(starts: Starts, shape: Shape, times: np.ndarray, atol: float, first: float) -> Runs[_Rate]:
    """The error is that of `comparison.error`, + that of the eigenvalue, + rounding."""
    first, half, cell = max(first, FINEST), complex(times[-1]) / 2, shape.sites
    tolerance = max(min(atol, comparison.LOOSEST) / 2, FINEST)

    def read(accuracy: float, evolutions: list[Evolution]) -> _Rate:
        size, log_sensitivity, condition = ring_amplitude.largest_eigenvalue(atol, accuracy, evolutions)
        log_size, now = float(size.log_size), evolutions[0].now
        sensitivity = 4 * math.exp(min(log_sensitivity - log_size, 100))
        of_solver = errors.rate_error(log_size, float(size.log_of_error), cell)
        rounding = sensitivity * (now.rounding + 64 * EPSILON * (1 + now.sweeps))
        return _Rate(
            0 - 2 / cell * log_size, of_solver + rounding, sensitivity, min(_SHARE * condition**4, 1.0), Losses.of(now)
        )

    def set_up(accuracy: float) -> RunSetup[_Rate]:
        return RunSetup(starts, comparison.truncation(shape, half, tolerance, accuracy), partial(read, accuracy))

    def distance(fine: _Rate, coarse: _Rate) -> float:
        return float(np.nan_to_num(abs(fine.value - coarse.value), nan=np.inf))

    def judge(index: int, runs: Compared[_Rate]) -> Judgement:
        now, coarse, largest = runs.fine, runs.coarse.losses, runs.largest.item()
        error = comparison.error(largest, runs.times, now.losses, coarse, now.sensitivity, now.share) + now.of_solver
        error = error if error < math.inf else math.inf
        blames_steps = largest > now.sensitivity * coarse.dropped
        return Judgement(([now.value], [error]), float(logarithm(error / atol)), blames_steps)

    return Runs(times / 2, first, comparison.RATIO, set_up, judge, distance, resumes=True)
