"""Plans for amplitudes: on an open chain, on a ring that can be cut open, or on a ring of repeated cells.

The ket and the bra each evolve for half of the time, the bra by the transpose of H or of the circuit.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import cost, errors, open_amplitude, planning, ring_amplitude, windows
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution, Truncation
from qtm.lattice.mps.formulas import Formulas, bond_of
from qtm.lattice.mps.refinement import (
    COARSEST,
    FINEST,
    Compared,
    Judgement,
    Refinement,
    Runs,
    RunSetup,
    Starts,
    first_runs,
)
from qtm.lattice.mps.rows import with_auxiliary_sites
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

_LogOfTime = Callable[[complex], float]


class Geometry(NamedTuple):
    """set_up: makes the run of an accuracy. log_left_out: for a time, the log of an error of G that no run lessens."""

    shape: Shape
    accuracy: float
    set_up: Callable[[float], RunSetup[AmplitudeReading]]
    log_left_out: _LogOfTime


class _Result(NamedTuple):
    value: Scaled
    log_unit: float


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    problem, target = request.problem.minority, target_of(request.tolerance)
    if problem.is_open:
        geometry = _open(problem, 0, lambda t: -math.inf, times, target)
    elif opening := _ring_opening(problem, times, target):
        geometry = _open(problem, *opening, times, target)
    else:
        geometry = _whole_ring(problem, times, target)
    return plan_of(geometry, problem.is_return, request.tolerance, request.budget, times)


def target_of(tolerance: Tolerance) -> float:
    return min(tolerance.atol + tolerance.rtol, _LOOSEST)


def plan_of(geometry: Geometry, is_return: bool, tolerance: Tolerance, budget: Budget, times: np.ndarray) -> Plan:
    def judge(index: int, runs: Compared[AmplitudeReading]) -> Judgement:
        return _judge(is_return, tolerance, geometry.log_left_out(complex(times[index])), runs.fine, runs.coarse)

    def collect(refinement: Refinement) -> Outcome:
        unknown = _Result(Scaled(0j, math.inf), 0.0)
        values, log_units = zip(*(each.result if each else unknown for each in refinement.judgements), strict=True)
        outcome = Outcome(Scaled.join(values), refinement.details, np.array(log_units))
        if not tolerance.met_by(outcome.values, outcome.log_unit):
            outcome.details.setdefault("failure", _SHORT_RING if geometry.shape.dimension == 1 else _ROUGH_STATE)
        return outcome

    is_unitary = all(map(geometry.shape.rows.bond.is_unitary, times.tolist()))
    runs = Runs(times / 2, *first_runs(geometry.accuracy, is_unitary), geometry.set_up, judge)
    read_sweeps = COSTS.mps.trace_sweeps if geometry.shape.is_periodic else COSTS.mps.overlap_sweeps
    estimate = partial(cost.estimate, geometry.shape, Truncation.within(runs.accuracy), read_sweeps)
    return planning.plan(runs, estimate, budget, collect)


def _judge(
    is_return: bool, tolerance: Tolerance, log_left_out: float, fine: AmplitudeReading, coarse: AmplitudeReading
) -> Judgement:
    """A many-body amplitude is far below any atol, so atol is taken relative to the reading's unit.

    An amplitude between different states that is not resolved may well be zero, and gets the plain atol.
    """
    log_error, is_resolved = errors.amplitude_error(fine, coarse)
    is_relative = is_resolved or (is_return and fine.unit > -math.inf)
    log_unit = min(fine.unit, 0.0) if is_relative else 0.0
    value = fine.value.widened(log_error)
    whole = value.widened(log_left_out)
    # No finer run would mend a ring that is too short.
    is_too_short = log_left_out > tolerance.log_allowed(value.log_size, log_unit)
    return Judgement(_Result(whole, log_unit), tolerance.excess(value if is_too_short else whole, log_unit))


def accuracy_for(target: float, sites: int) -> float:
    """The errors of all sites add up, in the bra and in the ket, and the overlap amplifies them somewhat."""
    return max(target / (6 * sites), FINEST)


def _open(problem: Problem, cut: int, log_wrapping: _LogOfTime, times: np.ndarray, target: float) -> Geometry:
    """The chain starts at the site `cut`. Its twist is gauged away."""
    length, movers = problem.length, problem.fewer_spins
    initial, final = (np.sort((down - cut) % length, kind="stable") for down in (problem.initial, problem.final))
    formulas = Formulas.of(replace(problem.hamiltonian, twist=1 + 0j), times, movers)
    bond, busy = formulas.bond, open_amplitude.busy_sites(initial, final)
    states = [(formulas, initial)]
    if not (problem.is_return and formulas.is_symmetric):
        states.append((formulas.transposed(), final))

    def set_up(accuracy: float) -> RunSetup[AmplitudeReading]:
        sites = windows.near(busy, windows.quiet_margin(bond, times / 2, accuracy), 0, length)
        kept = open_amplitude.KeptSites(length, sites, movers, problem.is_return)
        gauge = open_amplitude.twist_factor(problem.twist, initial, final)
        frozen = open_amplitude.frozen_energies(problem, bond.terms, initial, sites) if isinstance(bond, Cone) else []

        def read(evolutions: list[Evolution]) -> AmplitudeReading:
            t, factor = 2 * evolutions[0].now.time, gauge
            for energy in frozen:
                factor = factor * Scaled.exp(-1j * t * energy)
            return open_amplitude.reading(evolutions, kept, factor, accuracy)

        starts: Starts = [
            (own.on_open(sites + cut), with_auxiliary_sites(np.isin(sites, down))) for own, down in states
        ]
        return RunSetup(starts, Truncation.within(accuracy), read)

    count = windows.count_near(busy, windows.quiet_margin(bond, times / 2, min(target, COARSEST)), length)
    shape = Shape(formulas.on_open(range(count)), count, windows.walls(initial), movers, len(states))
    return Geometry(shape, accuracy_for(target / formulas.amplification, count), set_up, log_wrapping)


def _log_wrapping(bond: Bond, problem: Problem, distance: int, ways: int, t: complex) -> float:
    """The tail of the light cone at this distance, times the most that the norm can grow."""
    return bond.log_tail(abs(t), distance) + math.log(ways) + 2 * problem.magnons * bond.growth(t)


def _ring_opening(problem: Problem, times: np.ndarray, target: float) -> tuple[int, _LogOfTime] | None:
    """The site at which to open the ring: the middle of its longest run of parallel spins, if nothing crosses that."""
    length = problem.length
    busy = open_amplitude.busy_sites(problem.initial, problem.final)
    busy = np.sort(busy[:-1] if busy[-1] - busy[0] == length else busy % length, kind="stable")
    gaps = np.diff(busy, append=busy[0] + length)
    widest = int(np.argmax(gaps))
    log_wrapping = partial(_log_wrapping, bond_of(problem.hamiltonian), problem, int(gaps[widest]), 4)
    # Each wall makes the amplitude smaller, and other windings need not be as small.
    if max(map(log_wrapping, times.tolist())) > math.log(windows.CUT_SHARE * target) - len(busy) / 2:
        return None
    return int(busy[widest] + gaps[widest] // 2), log_wrapping


def _whole_ring(problem: Problem, times: np.ndarray, target: float) -> Geometry:
    h, length = problem.hamiltonian, problem.length
    log_wrapping = partial(_log_wrapping, bond_of(h), problem, length, length)
    if max(map(log_wrapping, times.tolist())) > math.log(target / 4):
        raise LimitError(
            f"method 'mps' needs a ring longer than the light cone, and {length} sites are too few for this time and "
            "tolerance"
        )
    # A brickwork repeats after two sites.
    cell = math.lcm(windows.cell_length(length, problem.initial, problem.final), 2 if h.splitting else 1)
    formulas, (initial, final) = Formulas.of(h, times), (down[down < cell] for down in (problem.initial, problem.final))
    states = 1 if problem.is_return and formulas.is_symmetric else 2
    shape = Shape(formulas.on_cell(), cell, windows.walls(initial), problem.fewer_spins, states)
    set_up = partial(ring_amplitude.set_up, formulas, cell, initial, final)
    return Geometry(shape, accuracy_for(target, length), set_up, log_wrapping)
