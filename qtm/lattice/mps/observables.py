"""Plans for observables, and for the rate of the return amplitude on the infinite chain."""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import errors, planning, questions, ring_amplitude, windows
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.errors import AmplitudeReading
from qtm.lattice.mps.evolution import Evolution
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.questions import Products, Question
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.refinement import FINEST, Job, Refinement, Setup, Verdict
from qtm.lattice.mps.rows import OpenRows, RingRows, with_auxiliary_sites
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import logarithm

# The level of the first attempt, as a part of the tolerance. The difference from the coarse run has the rest.
_LEVEL_SHARE, _RATE_LEVEL_SHARE = 0.4, 0.09
_MOST_LISTED = 1_000_000


class _Reading(NamedTuple):
    """answers: one for each question. witness: <Z> of every site, where evolution is not unitary. error: on one site."""

    answers: list[np.ndarray]
    witness: np.ndarray
    error: float


def plan_observables(observation: Observation, times: np.ndarray) -> Plan:
    hamiltonian = observation.hamiltonian
    bond, line = Bond(complex(hamiltonian.delta), complex(hamiltonian.twist)), Line.of(hamiltonian, observation.initial)
    is_unitary = all(map(bond.is_unitary, times.tolist()))
    atols = np.maximum(np.array(observation.atols, dtype=float), 1e-300)
    if hamiltonian.is_open or hamiltonian.length == math.inf:
        asked = [questions.on_line(each, line.low, line.high) for each in observation.measurements]
    else:
        length, magnons = int(hamiltonian.length), len(observation.initial)
        asked = [questions.on_ring(each, length, magnons) for each in observation.measurements]
        _require_long_ring(bond, asked, atols, float(np.abs(times).max()), is_unitary)
    sensitivities = np.array([question.sensitivity for question in asked])
    level = _LEVEL_SHARE * float(np.min(atols / sensitivities, initial=1.0))
    probes = np.unique(np.concatenate([[0], *(question.probes for question in asked)]).astype(np.int64))

    def set_up(level: float) -> Setup:
        window = None if shape.is_periodic else line.window(bond, times, level, probes, is_unitary)
        return _set_up(bond, line, window, asked, level, is_unitary)

    def judge(index: int, fine: _Reading, coarse: _Reading) -> Verdict:
        local = fine.error + errors.observable_error(fine.witness, coarse.witness, 0.0)
        stated = [
            errors.observable_error(a, b, question.sensitivity * (local + _wrapping(bond, question, abs(times[index]))))
            for question, a, b in zip(asked, fine.answers, coarse.answers, strict=True)
        ]
        return Verdict((fine.answers, stated), float(logarithm(np.max(np.array(stated) / atols, initial=0.0))))

    def collect(refinement: Refinement) -> Readings:
        return _filled(Readings.unknown(observation.measurements, len(times)), refinement)

    job = Job(times, level, is_unitary, set_up, judge)
    # A state that repeats is evolved as its cell. If there is a light cone, rows on a window may be cheaper.
    shapes = [_cell_shape(bond, line)] if line.period else []
    if is_unitary or not line.period:
        shapes.append(_window_shape(bond, line, job, probes))
    shape = min(shapes, key=lambda shape: planning.whole_cost(job, shape, COSTS.mps.measure_sweeps)[0])
    return planning.plan(job, shape, COSTS.mps.measure_sweeps, observation.budget, collect)


def _wrapping(bond: Bond, question: Question, duration: float) -> float:
    """How far a ring may be from its unrolled copy: the fronts of an operator run both ways, and meet behind it."""
    if question.clearance == math.inf or not duration:
        return 0.0
    return 2 * math.exp(bond.log_tail(2 * duration, question.clearance))


def _require_long_ring(bond: Bond, asked: list[Question], atols: np.ndarray, duration: float, is_unitary: bool) -> None:
    if not is_unitary:
        raise LimitError(
            "method 'mps' observes a ring only under unitary evolution, since otherwise there is no light cone. "
            "Try method 'exact', or an open or infinite chain"
        )
    for question, atol in zip(asked, atols, strict=True):
        if question.sensitivity * _wrapping(bond, question, duration) > atol / 4:
            needed = bond.light_cone(2 * duration, math.log(atol / (8 * question.sensitivity)))
            raise LimitError(
                f"method 'mps' needs a ring longer than the light cone: about {needed} sites between the places that "
                f"are measured, and there are {question.clearance}. Try method 'exact', or a shorter time"
            )


def _cell_shape(bond: Bond, line: Line, states: int = 1) -> Shape:
    sites = max(line.period or 0, 2)
    return Shape(RingRows(bond, math.inf), sites, True, line.walls, line.magnons, states)


def _window_shape(bond: Bond, line: Line, job: Job, probes: np.ndarray) -> Shape:
    """From counts alone, since a hopeless window may be too long to list."""
    length = line.high - line.low
    sites = windows.count_near(line.walls, windows.quiet_margin(bond, job.times, job.first_level), length) + len(probes)
    if job.is_unitary:
        causal = windows.count_near(probes, windows.causal_margin(bond, job.times, job.first_level), length)
        sites = causal if line.period and len(line.walls) else min(sites, causal)
    sites = int(min(sites, length))
    walls = line.walls
    if line.period:
        walls = (walls + line.period * np.arange(min(sites, _MOST_LISTED) // line.period + 1)[:, None]).ravel()
    return Shape(OpenRows(bond, sites), sites, False, walls, line.magnons)


def _set_up(
    bond: Bond, line: Line, window: np.ndarray | None, asked: list[Question], level: float, is_unitary: bool
) -> Setup:
    answers = [question.placed(line.placement(window)) for question in asked]
    # A few answers may miss that the two runs have drifted apart, so without unitarity all that can move is compared.
    watched = np.arange(len(line.cell)) if window is None else windows.near(line.walls, 2, line.low, line.high)
    witness = Products("Z", watched[: 0 if is_unitary else None, None]).placed(line.placement(window))

    def read(evolutions: list[Evolution]) -> _Reading:
        now, room = evolutions[0].now, evolutions[0].room
        if window is not None:
            readout = Readout.of_open(now.state)
        else:
            readout = Readout.of_cell(now.state, max(level / 20, FINEST / 10), room)
        error = errors.local_error(now) + readout.error + (4 * windows.CUT_SHARE * level if now.time else 0.0)
        return _Reading([answer(readout) for answer in answers], witness(readout), error)

    if window is None:
        return Setup([(RingRows(bond, math.inf), PeriodicState.product(line.cell))], read)
    return Setup([(OpenRows(bond, len(window)), with_auxiliary_sites(line.down(window)))], read)


def _filled(readings: Readings, refinement: Refinement) -> Readings:
    """Enter what was found into readings that are all unknown."""
    for index, verdict in enumerate(refinement.verdicts):
        answers, stated = verdict.result if verdict else ((), ())
        for k, error in enumerate(stated):
            if error < math.inf:
                readings.values[k][index], readings.errors[k][index] = answers[k], error
    readings.details.update(refinement.details)
    return readings


def plan_rate(observation: Observation, times: np.ndarray) -> Plan:
    hamiltonian, atol = observation.hamiltonian, max(float(observation.atols[0]), 1e-300)
    # The phase of the twist turns the eigenvalues of each winding, and leaves their sizes.
    bond = Bond(complex(hamiltonian.delta), abs(hamiltonian.twist))
    line = Line.of(hamiltonian, observation.initial)
    if hamiltonian.length != math.inf or line.period is None:
        raise LimitError("method 'mps' gives the rate by itself only for a repeated cell on the infinite chain")

    def judge(index: int, fine: AmplitudeReading, coarse: AmplitudeReading) -> Verdict:
        log_size, cell = float(fine.value.log_size), len(line.cell)
        error = errors.rate_error(log_size, errors.amplitude_error(fine, coarse)[0], cell)
        return Verdict(([-2 / cell * log_size + 0.0], [error]), float(logarithm(error / atol)))

    def collect(refinement: Refinement) -> Readings:
        return _filled(Readings([np.zeros((len(times), 1))], [np.full((len(times), 1), math.inf)]), refinement)

    level = _RATE_LEVEL_SHARE * atol
    is_unitary = all(map(bond.is_unitary, times.tolist()))
    job = Job(times / 2, level, is_unitary, lambda level: ring_amplitude.set_up_limit(bond, line.cell, level), judge)
    shape = _cell_shape(bond, line, 1 if bond.twist == 1 else 2)
    return planning.plan(job, shape, COSTS.mps.eigenvalue_sweeps, observation.budget, collect)
