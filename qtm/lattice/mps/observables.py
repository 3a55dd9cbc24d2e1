"""The plan for observables: evolve a window of the chain or its repeated cell, read it, and judge two runs.

Under unitary evolution the error of truncation is measured, by `errors.compared_error`. Otherwise a dropped part may
outgrow the rest, so the whole norm that the runs drop counts. So it does for a lone time at a tight tolerance.
"""

import math
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import cost, errors, measurements, planning, windows
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.cell_readout import CellReadout
from qtm.lattice.mps.cost import Cost, Shape
from qtm.lattice.mps.evolution import Evolution, ProductFormula, Snapshot, Truncation, with_extra_times
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.measurements import OnLine, Products
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.refinement import (
    COMPARED_RATIO,
    FINEST,
    LOOSEST,
    Judgement,
    Refinement,
    Runs,
    RunSetup,
    first_runs,
)
from qtm.lattice.mps.rows import OpenRows, RingRows, with_auxiliary_sites
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import EPSILON, logarithm

# Shares of the tolerance on one site for all that is modelled: with the truncation, and if that is measured.
_MODELLED_SHARE, _MODELLED_SHARE_IF_MEASURED = 0.4, 0.25
# Below this tolerance, extra times would cost more than they save, since they cut the long steps of high order.
_TIGHT = 3e-7
# The share of that for the eigenvectors of a cell.
_SOLVER_SHARE = 0.05
_MOST_LISTED = 1_000_000
_SHORT_RING = "At complex times the correlations of this state reach round the ring"


class _Measured(NamedTuple):
    """What one run has read at one time.

    values: for each measurement. modelled: the error on one site of all but truncation.
    dropped: √W of the worst bond, plain and weighted. spins: <Z> wherever spins move, if the evolution is not unitary,
        since a few values may miss that two runs have parted.
    least_separation: what a ring needs then, in place of a light cone.
    """

    values: list[np.ndarray]
    modelled: float
    dropped: np.ndarray
    sweeps: int
    spins: np.ndarray
    least_separation: float


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    h = observation.hamiltonian
    return QuenchPlanner(observation, times, Bond(complex(h.delta), complex(h.twist))).plan(observation.budget)


class QuenchPlanner:
    """By the lattice's rows. A subclass puts gates in their place, through `_open_rows` and `_ring_rows`.

    amplification: how much more than on a uniform chain a dropped part may outgrow the rest.
    """

    def __init__(self, observation: Observation, times: np.ndarray, bond: Bond, amplification: float = 1.0) -> None:
        h, initial = observation.hamiltonian, observation.initial
        self._bond, self._line, self._length = bond, Line.of(h, initial), h.length
        wanted = observation.measurements
        self._atols = np.maximum(observation.atols, 1e-300)
        self._weights = observation.weights or (None,) * len(wanted)
        if not h.is_open and h.length < math.inf:
            self._asked = [measurements.on_ring(each, h.length, len(initial.down_sites())) for each in wanted]
        else:
            self._asked = [measurements.on_line(each, self._line.low, self._line.high) for each in wanted]
        self._probes = np.unique(np.concatenate([measurement.probes for measurement in self._asked]))
        self._is_unitary = all(map(bond.is_unitary, times.tolist()))
        self._compared: tuple[object, int, np.ndarray] = None, 0, np.zeros(0)
        self._site_tolerance = float(np.min(self._atols / [measurement.sensitivity for measurement in self._asked]))
        is_worth_reading = len(times) >= errors.LEAST_READINGS or self._site_tolerance > _TIGHT
        self._is_measured = self._is_unitary and is_worth_reading
        self._times = with_extra_times(times, h.splitting.step if h.splitting else 0j) if self._is_measured else times
        self._given = np.flatnonzero(np.isin(self._times, times))
        if self._is_measured:
            self._first: tuple[float, float] = max(min(self._site_tolerance, LOOSEST), FINEST), COMPARED_RATIO
        else:
            self._first = first_runs(_MODELLED_SHARE * self._site_tolerance / amplification, self._is_unitary)

    def _modelled(self, accuracy: float) -> float:
        """The error on one site that steps, windows and eigenvectors are chosen for."""
        return max(_MODELLED_SHARE_IF_MEASURED * self._first[0], FINEST) if self._is_measured else accuracy

    @cached_property
    def _dimension(self) -> float:
        """A guess at the bond dimension in the end."""
        return cost.dimension(self._window_shape(), complex(self._times[-1]), -math.log10(self._first[0]))

    def _truncation(self, accuracy: float) -> Truncation:
        if self._is_measured:
            return Truncation.rising(accuracy, self._modelled(accuracy), self._first[0], self._dimension)
        return Truncation.within(accuracy)

    def plan(self, budget: Budget) -> Plan[Readings]:
        """A state that repeats can be evolved as its cell. If there is a light cone, a window may be cheaper."""
        self._require_long_ring()
        line, truncation = self._line, self._truncation(self._first[0])
        ways: dict[Callable[[float], RunSetup[_Measured]], Callable[[np.ndarray], Cost]] = {}
        if line.period:
            shape = Shape(self._ring_rows(), max(line.period, 2), line.walls, line.magnons)
            read_sweeps = (
                COSTS.mps.fixed_point_sweeps + sum(measurement.span for measurement in self._asked) / shape.sites
            )
            ways[self._on_cell] = partial(cost.estimate, shape, truncation, read_sweeps)
        if self._is_unitary or not line.period:
            ways[self._on_window] = partial(cost.estimate, self._window_shape(), truncation, COSTS.mps.measure_sweeps)
        set_up = min(ways, key=lambda way: ways[way](self._times).seconds)
        runs = Runs(self._times, *self._first, set_up, self._judge, self._given)
        return planning.plan(runs, ways[set_up], budget, self._collect)

    def _open_rows(self, window: np.ndarray | range) -> ProductFormula:
        return OpenRows(self._bond, len(window))

    def _ring_rows(self) -> ProductFormula:
        return RingRows(self._bond, self._length)

    def _wrapping(self, measurement: OnLine, t: complex) -> float:
        """How far a ring may be from its unrolled copy: the fronts of an operator run both ways, and meet behind it."""
        if measurement.separation == math.inf or not t:
            return 0.0
        return 2 * math.exp(self._bond.log_tail(2 * abs(t), measurement.separation / self._bond.sites_per_hop))

    def _require_long_ring(self) -> None:
        last = complex(self._times[-1])
        for measurement, atol in zip(self._asked, self._atols, strict=True):
            if measurement.sensitivity * self._wrapping(measurement, last) > atol / 4:
                needed = self._bond.sites_per_hop * self._bond.light_cone(
                    2 * abs(last), math.log(atol / (8 * measurement.sensitivity))
                )
                raise LimitError(
                    f"method 'mps' needs a ring longer than the light cone: about {needed} sites between the places "
                    f"that are measured, and there are {measurement.separation}"
                )

    def _window_shape(self) -> Shape:
        """From counts alone, since a hopeless window may be too long to list."""
        line, accuracy = self._line, self._modelled(self._first[0])
        length, walls = line.high - line.low, line.walls
        sites = windows.count_near(walls, windows.quiet_margin(self._bond, self._times, accuracy), length)
        sites += len(self._probes)
        if self._is_unitary:
            causal = windows.count_near(self._probes, windows.causal_margin(self._bond, self._times, accuracy), length)
            sites = causal if line.period and len(walls) else min(sites, causal)
        sites = int(min(sites, length))
        if line.period:
            walls = (walls + line.period * np.arange(min(sites, _MOST_LISTED) // line.period + 1)[:, None]).ravel()
        return Shape(self._open_rows(range(sites)), sites, walls, line.magnons)

    def _reader(self, window: np.ndarray | None, moving: np.ndarray, accuracy: float) -> Callable[..., _Measured]:
        placement, watched = self._line.placement(window), moving[:0] if self._is_unitary else moving
        answers = [measurement.placed(placement) for measurement in (*self._asked, Products("Z", watched[:, None]))]

        def read(readout: Readout, now: Snapshot, least_separation: float = 0.0) -> _Measured:
            *values, spins = (answer(readout) for answer in answers)
            cuts = 4 * windows.CUT_SHARE * self._modelled(accuracy) if now.time else 0.0
            rounding = 4 * EPSILON * (1 + now.sweeps + now.state.bond_dimension)
            modelled, dropped = (
                now.step_error + readout.error + cuts + rounding,
                np.sqrt(now.state.discarded.max(axis=1)),
            )
            return _Measured(values, modelled, dropped, now.sweeps, spins, least_separation)

        return read

    def _on_window(self, accuracy: float) -> RunSetup[_Measured]:
        line = self._line
        window = line.window(self._bond, self._times, self._modelled(accuracy), self._probes, self._is_unitary)
        read = self._reader(window, windows.near(line.walls, 2, line.low, line.high), accuracy)
        start = self._open_rows(window), with_auxiliary_sites(line.down(window))
        return RunSetup(
            [start], self._truncation(accuracy), lambda run: read(Readout.of_open(run[0].now.state), run[0].now)
        )

    def _on_cell(self, accuracy: float) -> RunSetup[_Measured]:
        cell, modelled = self._line.cell, self._modelled(accuracy)
        read = self._reader(None, np.arange(len(cell)), accuracy)

        def read_cell(evolutions: list[Evolution]) -> _Measured:
            now = evolutions[0].now
            readout = CellReadout(now.state, max(_SOLVER_SHARE * modelled, FINEST / 10), evolutions[0].memory)
            if self._length == math.inf or self._bond.is_unitary(now.time):
                return read(readout, now)
            return read(readout, now, readout.forgetting_length(windows.CUT_SHARE * modelled, self._length))

        return RunSetup([(self._ring_rows(), PeriodicState.product(cell))], self._truncation(accuracy), read_cell)

    def _largest_distances(self, fine: Sequence[_Measured], coarse: Sequence[_Measured]) -> np.ndarray:
        """For each measurement, over all times so far. It is kept up as long as the fine run stays the same."""
        run, count, largest = self._compared
        if run is not fine:
            count, largest = 0, np.zeros(len(self._asked))
        for one, other in zip(fine[count:], coarse[count:], strict=True):
            largest = np.maximum(largest, list(map(_distance, one.values, other.values, self._weights)))
        self._compared = fine, len(fine), largest
        return largest

    def _judge(self, index: int, fine: Sequence[_Measured], coarse: Sequence[_Measured]) -> Judgement:
        """The error of each measurement is that of truncation + its sensitivity·(the modelled error + the ring's)."""
        now, values, stated, ratios = fine[-1], [], [], [0.0]
        largest = self._largest_distances(fine, coarse)
        for k, (measurement, weights) in enumerate(zip(self._asked, self._weights, strict=True)):
            if self._is_measured:
                dropped = measurement.sensitivity * now.dropped[0]
                truncation = errors.compared_error(largest[k], len(fine), dropped, now.sweeps)
            else:
                local = _distance(now.spins, coarse[-1].spins) + now.dropped[1]
                truncation = _distance(now.values[k], coarse[-1].values[k]) + measurement.sensitivity * local
            error = truncation + measurement.sensitivity * (
                now.modelled + self._wrapping(measurement, self._times[index])
            )
            values.append(now.values[k] if weights is None else now.values[k] @ weights)
            # No finer run would mend a ring that is too short, so that does not count in the excess.
            is_too_short = measurement.separation < now.least_separation
            stated.append(math.inf if is_too_short or not math.isfinite(error) else error)
            ratios.append(0.0 if is_too_short else stated[-1] / self._atols[k])
        return Judgement((values, stated), float(logarithm(max(ratios))))

    def _collect(self, refinement: Refinement) -> Readings:
        sizes = [
            measurement.size if weights is None else 1
            for measurement, weights in zip(self._asked, self._weights, strict=True)
        ]
        readings = planning.readings(refinement, sizes)
        if readings.unknown_count:
            readings.details.setdefault("failure", _SHORT_RING)
        return readings


def _distance(fine: np.ndarray, coarse: np.ndarray, weights: np.ndarray | None = None) -> float:
    """The largest of any entry, since one alone may agree by accident.

    That of a sum is at least what its terms would give with random signs.
    """
    differences = fine - coarse
    if weights is None:
        return float(np.abs(differences).max(initial=0.0))
    return float(max(abs(differences @ weights), np.linalg.norm(differences * weights)))
