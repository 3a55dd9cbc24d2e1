"""Plans for amplitudes: on an open chain, on a ring that can be cut open, or on a ring of repeated cells."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import cost, errors, open_amplitude, planning, ring_amplitude, windows
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Truncation
from qtm.lattice.mps.refinement import COARSEST, FINEST, Judgement, Refinement, Runs, RunSetup, first_runs
from qtm.lattice.mps.rows import OpenRows, RingRows
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.scaled import Scaled

# The relative error to aim at even where the tolerance is looser, so that the amplitude is resolved.
_LOOSEST = 0.02
_SHORT_RING = "The ring is too short for the light cone of this time"

_ROUGH_STATE = "The error of the computed state is too large for that tolerance"

_LogWrapping = Callable[[complex], float]


class Geometry(NamedTuple):
    """set_up: makes the run of an accuracy. log_wrapping: for a time, the log of the part of G that it leaves out."""

    shape: Shape
    accuracy: float
    read_sweeps: float
    set_up: Callable[[float], RunSetup]
    log_wrapping: _LogWrapping
    evolves_with: Bond


class _Result(NamedTuple):
    value: Scaled
    log_unit: float


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    return plan_on(_geometry, request, times)


def plan_on(
    find_geometry: Callable[[Problem, np.ndarray, float], Geometry], request: AmplitudeRequest, times: np.ndarray
) -> Plan:
    """find_geometry: from the problem, the times and the relative error to aim at."""
    problem = request.problem.minority
    geometry = find_geometry(problem, times, target_of(request.tolerance))
    return plan_of(geometry, problem.is_return, request.tolerance, request.budget, times)


def target_of(tolerance: Tolerance) -> float:
    return min(tolerance.atol + tolerance.rtol, _LOOSEST)


def plan_of(geometry: Geometry, is_return: bool, tolerance: Tolerance, budget: Budget, times: np.ndarray) -> Plan:
    def judge(index: int, fine: Sequence[AmplitudeReading], coarse: Sequence[AmplitudeReading]) -> Judgement:
        return _judge(is_return, tolerance, geometry.log_wrapping(complex(times[index])), fine[-1], coarse[-1])

    def collect(refinement: Refinement) -> Outcome:
        unknown = _Result(Scaled(0j, math.inf), 0.0)
        values, log_units = zip(*(each.result if each else unknown for each in refinement.judgements), strict=True)
        outcome = Outcome(Scaled.join(values), refinement.details, np.array(log_units))
        if not tolerance.met_by(outcome.values, outcome.log_unit):
            outcome.details.setdefault("failure", _SHORT_RING if geometry.shape.dimension == 1 else _ROUGH_STATE)
        return outcome

    is_unitary = all(map(geometry.evolves_with.is_unitary, times.tolist()))
    runs = Runs(times / 2, *first_runs(geometry.accuracy, is_unitary), geometry.set_up, judge)
    estimate = partial(cost.estimate, geometry.shape, Truncation.within(runs.accuracy), geometry.read_sweeps)
    return planning.plan(runs, estimate, budget, collect)


def _judge(
    is_return: bool, tolerance: Tolerance, log_wrapping: float, fine: AmplitudeReading, coarse: AmplitudeReading
) -> Judgement:
    """A many-body amplitude is far below any atol, so atol is taken relative to the reading's unit.

    An amplitude between different states that is not resolved may well be zero, and gets the plain atol.
    """
    log_error, is_resolved = errors.amplitude_error(fine, coarse)
    is_relative = is_resolved or (is_return and fine.unit > -math.inf)
    log_unit = min(fine.unit, 0.0) if is_relative else 0.0
    value = fine.value.widened(log_error)
    whole = value.widened(log_wrapping)
    # No finer run would mend a ring that is too short.
    is_too_short = log_wrapping > tolerance.log_allowed(value.log_size, log_unit)
    return Judgement(_Result(whole, log_unit), tolerance.excess(value if is_too_short else whole, log_unit))


def accuracy_for(target: float, sites: int) -> float:
    """The errors of all sites add up, in the bra and in the ket, and the overlap amplifies them somewhat."""
    return max(target / (6 * sites), FINEST)


def _geometry(problem: Problem, times: np.ndarray, target: float) -> Geometry:
    if problem.is_open:
        return _open(problem, problem.initial, problem.final, times, target)
    if opening := ring_opening(Bond(problem.delta, problem.twist), problem, times, target):
        cut, log_wrapping = opening
        initial, final = (np.sort((down - cut) % problem.length) for down in (problem.initial, problem.final))
        return _open(problem, initial, final, times, target)._replace(log_wrapping=log_wrapping)
    return _whole_ring(problem, times, target)


def _open(problem: Problem, initial: np.ndarray, final: np.ndarray, times: np.ndarray, target: float) -> Geometry:
    untwisted, busy = Bond(problem.delta), open_amplitude.busy_sites(initial, final)
    margin = windows.quiet_margin(untwisted, times / 2, min(target, COARSEST))
    sites = windows.count_near(busy, margin, problem.length)
    shape = Shape(
        OpenRows(untwisted, sites), sites, windows.walls(initial), len(initial), 1 if problem.is_return else 2
    )
    set_up = partial(
        open_amplitude.set_up, Bond(problem.delta, problem.twist), problem.length, initial, final, times / 2
    )
    return Geometry(
        shape, accuracy_for(target, sites), COSTS.mps.overlap_sweeps, set_up, lambda t: -math.inf, untwisted
    )


def _log_wrapping(bond: Bond, problem: Problem, distance: int, ways: int, t: complex) -> float:
    """The tail of the light cone at this distance, times the most that the norm can grow."""
    return bond.log_tail(abs(t), distance) + math.log(ways) + 2 * problem.magnons * bond.growth(t)


def ring_opening(bond: Bond, problem: Problem, times: np.ndarray, target: float) -> tuple[int, _LogWrapping] | None:
    """The site at which to open the ring: the middle of its longest run of parallel spins, if nothing crosses that."""
    length = problem.length
    busy = open_amplitude.busy_sites(problem.initial, problem.final)
    busy = np.sort(busy[:-1] if busy[-1] - busy[0] == length else busy % length, kind="stable")
    gaps = np.diff(busy, append=busy[0] + length)
    widest = int(np.argmax(gaps))
    log_wrapping = partial(_log_wrapping, bond, problem, int(gaps[widest]), 4)
    # Each wall makes the amplitude smaller, and other windings need not be as small.
    if max(map(log_wrapping, times.tolist())) > math.log(windows.CUT_SHARE * target) - len(busy) / 2:
        return None
    return int(busy[widest] + gaps[widest] // 2), log_wrapping


def ring_wrapping(bond: Bond, problem: Problem, times: np.ndarray, target: float) -> _LogWrapping:
    """Of the whole ring, which is refused if that is too much."""
    length = problem.length
    log_wrapping = partial(_log_wrapping, bond, problem, length, length)
    if max(map(log_wrapping, times.tolist())) > math.log(target / 4):
        raise LimitError(
            f"method 'mps' needs a ring longer than the light cone, and {length} sites are too few for this time and "
            "tolerance"
        )
    return log_wrapping


def _whole_ring(problem: Problem, times: np.ndarray, target: float) -> Geometry:
    length, bond = problem.length, Bond(problem.delta, problem.twist)
    log_wrapping = ring_wrapping(bond, problem, times, target)
    cell = windows.cell_length(length, problem.initial, problem.final)
    initial, final = problem.initial[problem.initial < cell], problem.final[problem.final < cell]

    def set_up(accuracy: float) -> RunSetup:
        ket, bra = (np.isin(np.arange(cell), down) for down in (initial, final))
        starts = ring_amplitude.row_starts(bond, length, ring_amplitude.basis_cells(ket, bra))
        return ring_amplitude.set_up_ring(starts, length // cell, ket, bra, accuracy)

    states = 1 if problem.is_return and bond.twist == 1 else 2
    shape = Shape(RingRows(bond, length), cell, windows.walls(initial), problem.magnons, states)
    return Geometry(shape, accuracy_for(target, length), COSTS.mps.trace_sweeps, set_up, log_wrapping, bond)
