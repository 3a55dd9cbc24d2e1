"""The plan for observables: on a window of the chain, or on its repeated cell."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import errors, planning, questions, windows
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cell_readout import CellReadout
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.evolution import Evolution, Formula, Snapshot
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.questions import Answer, Products, Question
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.refinement import FINEST, Job, Refinement, Setup, Verdict, first_level
from qtm.lattice.mps.rows import OpenRows, RingRows, with_auxiliary_sites
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.model.superposition import Superposition
from qtm.numerics.scaled import logarithm

# The level of the first attempt, as a part of the tolerance. The difference from the coarse run has the rest.
_LEVEL_SHARE = 0.4
# The part of a run's level that goes to the eigenvectors of a cell.
_SOLVER_SHARE = 0.05
_MOST_LISTED = 1_000_000
_SHORT_RING = "At complex times the correlations of this state reach round the ring"


class _Reading(NamedTuple):
    """answers: one for each question. error: the modelled one, on one site.

    witness: <Z> wherever spins move, if the evolution is not unitary. A few answers may miss that two runs have parted.
    least_clearance: what a ring needs then, in place of a light cone.
    """

    answers: list[np.ndarray]
    error: float
    witness: np.ndarray
    least_clearance: float


class _Way(NamedTuple):
    shape: Shape
    set_up: Callable[[float], Setup]
    read_sweeps: float


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    h = observation.hamiltonian
    return QuenchPlanner(observation, times, Bond(complex(h.delta), complex(h.twist))).plan(observation.budget)


class QuenchPlanner:
    """By the lattice's rows. A subclass puts gates in their place, through `_open_rows` and `_ring_rows`."""

    def __init__(self, observation: Observation, times: np.ndarray, bond: Bond) -> None:
        h, initial = observation.hamiltonian, observation.initial
        assert not isinstance(initial, Superposition)
        self._measurements, self._times = observation.measurements, times
        self._bond, self._line = bond, Line.of(h, initial)
        self._atols = np.maximum(observation.atols, 1e-300)
        if isinstance(initial, np.ndarray) and not h.is_open and h.length < math.inf:
            self._asked = [questions.on_ring(each, h.length, len(initial)) for each in self._measurements]
        else:
            self._asked = [questions.on_line(each, self._line.low, self._line.high) for each in self._measurements]
        self._probes = np.unique(np.concatenate([question.probes for question in self._asked]))
        self._length = h.length
        self.is_unitary = all(map(self._bond.is_unitary, times.tolist()))
        self.level = _LEVEL_SHARE * float(np.min(self._atols / [question.sensitivity for question in self._asked]))

    def plan(self, budget: Budget) -> Plan[Readings]:
        self.require_long_ring()

        def job(way: _Way) -> Job:
            return Job(self._times, self.level, self.is_unitary, way.set_up, self.judge)

        way = min(self.ways(), key=lambda way: planning.whole_cost(job(way), way.shape, way.read_sweeps).seconds)
        return planning.plan(job(way), way.shape, way.read_sweeps, budget, self.collect)

    def _open_rows(self, window: np.ndarray | range) -> Formula:
        return OpenRows(self._bond, len(window))

    def _ring_rows(self) -> Formula:
        return RingRows(self._bond, self._length)

    def _wrapping(self, question: Question, t: complex) -> float:
        """How far a ring may be from its unrolled copy: the fronts of an operator run both ways, and meet behind it."""
        if question.clearance == math.inf or not t:
            return 0.0
        return 2 * math.exp(self._bond.log_tail(2 * abs(t), question.clearance / self._bond.sites_per_hop))

    def require_long_ring(self) -> None:
        last = complex(self._times[-1])
        for question, atol in zip(self._asked, self._atols, strict=True):
            if question.sensitivity * self._wrapping(question, last) > atol / 4:
                needed = self._bond.sites_per_hop * self._bond.light_cone(
                    2 * abs(last), math.log(atol / (8 * question.sensitivity))
                )
                raise LimitError(
                    f"method 'mps' needs a ring longer than the light cone: about {needed} sites between the places "
                    f"that are measured, and there are {question.clearance}"
                )

    def ways(self) -> list[_Way]:
        """A state that repeats can be evolved as its cell. If there is a light cone, a window may be cheaper."""
        line, ways = self._line, []
        if line.period:
            shape = Shape(self._ring_rows(), max(line.period, 2), line.walls, line.magnons)
            cells_spanned = sum(question.span for question in self._asked) / shape.sites
            ways.append(_Way(shape, self._on_cell, COSTS.mps.fixed_point_sweeps + cells_spanned))
        if self.is_unitary or not line.period:
            ways.append(_Way(self._window_shape(), self._on_window, COSTS.mps.measure_sweeps))
        return ways

    def _window_shape(self) -> Shape:
        """From counts alone, since a hopeless window may be too long to list."""
        line, level = self._line, first_level(self.level, self.is_unitary)
        length, walls = line.high - line.low, line.walls
        sites = windows.count_near(walls, windows.quiet_margin(self._bond, self._times, level), length)
        sites += len(self._probes)
        if self.is_unitary:
            causal = windows.count_near(self._probes, windows.causal_margin(self._bond, self._times, level), length)
            sites = causal if line.period and len(walls) else min(sites, causal)
        sites = int(min(sites, length))
        if line.period:
            walls = (walls + line.period * np.arange(min(sites, _MOST_LISTED) // line.period + 1)[:, None]).ravel()
        return Shape(self._open_rows(range(sites)), sites, walls, line.magnons)

    def _answers(self, window: np.ndarray | None, moving: np.ndarray) -> list[Answer]:
        """To each question, and last to that for the witness."""
        watched, placement = moving[:0] if self.is_unitary else moving, self._line.placement(window)
        return [question.placed(placement) for question in (*self._asked, Products("Z", watched[:, None]))]

    def _on_window(self, level: float) -> Setup:
        line = self._line
        window = line.window(self._bond, self._times, level, self._probes, self.is_unitary)
        answers = self._answers(window, windows.near(line.walls, 2, line.low, line.high))

        def read(evolutions: list[Evolution]) -> _Reading:
            now = evolutions[0].now
            return _reading(answers, Readout.of_open(now.state), now, level, 0)

        return Setup([(self._open_rows(window), with_auxiliary_sites(line.down(window)))], read)

    def _on_cell(self, level: float) -> Setup:
        cell = self._line.cell
        answers = self._answers(None, np.arange(len(cell)))

        def read(evolutions: list[Evolution]) -> _Reading:
            now, least_clearance = evolutions[0].now, 0.0
            readout = CellReadout(now.state, max(_SOLVER_SHARE * level, FINEST / 10), evolutions[0].room)
            if self._length < math.inf and not self._bond.is_unitary(now.time):
                least_clearance = readout.forgetting_length(windows.CUT_SHARE * level, self._length)
            return _reading(answers, readout, now, level, least_clearance)

        return Setup([(self._ring_rows(), PeriodicState.product(cell))], read)

    def judge(self, index: int, fine: _Reading, coarse: _Reading) -> Verdict:
        local = errors.observable_error(fine.witness, coarse.witness, fine.error)
        stated, ratios = [], [0.0]
        for question, atol, a, b in zip(self._asked, self._atols, fine.answers, coarse.answers, strict=True):
            modelled = question.sensitivity * (local + self._wrapping(question, self._times[index]))
            if question.clearance < fine.least_clearance:
                # No finer run would mend a ring that is too short, so it does not count in the excess.
                stated.append(math.inf)
            else:
                stated.append(errors.observable_error(a, b, modelled))
                ratios.append(stated[-1] / atol)
        return Verdict((fine.answers, stated), float(logarithm(max(ratios))))

    def collect(self, refinement: Refinement) -> Readings:
        readings = planning.filled(Readings.unknown(self._measurements, len(self._times)), refinement)
        if not all(np.isfinite(each).all() for each in readings.errors):
            readings.details.setdefault("failure", _SHORT_RING)
        return readings


def _reading(answers: list[Answer], readout: Readout, now: Snapshot, level: float, least_clearance: float) -> _Reading:
    *found, witness = (answer(readout) for answer in answers)
    cuts = 4 * windows.CUT_SHARE * level if now.time else 0.0
    return _Reading(found, errors.local_error(now) + readout.error + cuts, witness, least_clearance)
