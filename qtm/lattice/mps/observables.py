"""The plan for observables: evolve a window of the chain or its repeated cell, read it, and judge two runs.

Under unitary evolution the error of truncation is measured, with that of the steps, by `comparison.py`. Otherwise a
dropped part may outgrow the rest, so the whole norm that the runs drop counts. So it does for a lone time at a tight
tolerance.
"""

import math
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import comparison, cost, measurements, planning, windows
from qtm.lattice.mps.cell_readout import CellReadout
from qtm.lattice.mps.comparison import Losses
from qtm.lattice.mps.cost import Cost, Shape
from qtm.lattice.mps.evolution import Evolution, ProductFormula, Truncation, with_extra_times
from qtm.lattice.mps.formulas import Formulas
from qtm.lattice.mps.line import Line
from qtm.lattice.mps.measurements import OnLine, Products, Reader
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.refinement import FINEST, Compared, Judgement, Refinement, Runs, RunSetup, first_runs
from qtm.lattice.mps.weighted_state import WeightedState
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.measurements import charge_of
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import EPSILON, logarithm

# Shares of the tolerance on one site for all that is modelled: with the truncation, and if that is measured.
_MODELLED_SHARE, _MODELLED_SHARE_IF_MEASURED = 0.4, 0.1
# A longer cell is swept, since the run-up then costs less than a call for each gate.
_LONGEST_WEIGHTED_CELL = 16

# Of the modelled error, for the eigenvectors of a cell.
_SOLVER_SHARE = 0.05
_MOST_LISTED = 1_000_000
_SHORT_RING = "At complex times the correlations of this state reach round the ring"


class _Measured(NamedTuple):
    """What one run has read at one time.

    values: for each measurement. modelled: the error on one site of all that is not measured.
    spins: <Z> wherever spins move, if the evolution is not unitary, since a few values may miss that two runs have
    parted. least_separation: what a ring needs then, in place of a light cone.
    """

    values: list[np.ndarray]
    modelled: float
    losses: Losses
    bond_dimension: int
    spins: np.ndarray
    least_separation: float


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    return QuenchPlanner(observation, times).plan(observation.budget)


class QuenchPlanner:
    def __init__(self, observation: Observation, times: np.ndarray) -> None:
        h, initial = observation.hamiltonian, observation.initial
        self._line, self._length = Line.of(h, initial), h.length
        self._formulas = Formulas.of(h, times, self._line.magnons)
        self._bond = self._formulas.bond
        wanted, self._of_state = observation.measurements, 4 * initial.error
        # The uniform field turns the sectors of a state against each other.
        angles = h.mean_field * times + (0 if observation.field_angles is None else observation.field_angles)
        self._angles = 0 * times if initial.is_one_sector else angles
        self._atols = np.maximum(observation.atols, 1e-300)
        self._weights = observation.weights or (None,) * len(wanted)
        if not h.is_open and h.length < math.inf:
            self._asked = [measurements.on_ring(each, h.length, len(initial.down_sites())) for each in wanted]
        else:
            self._asked = [measurements.on_line(each, self._line.low, self._line.high) for each in wanted]
        self._probes = np.unique(np.concatenate([measurement.probes for measurement in self._asked]))
        self._is_unitary = all(map(self._bond.is_unitary, times.tolist()))
        self._site_tolerance = min(
            own.on_one_site(atol) for own, atol in zip(self._asked, self._atols.tolist(), strict=True)
        )
        self._site_tolerance = max(min(self._site_tolerance, comparison.LOOSEST), FINEST)
        self._is_measured = self._is_unitary and comparison.is_worthwhile(times, self._site_tolerance)
        self._times = with_extra_times(times, h.splitting.step if h.splitting else 0j) if self._is_measured else times
        self._given = np.flatnonzero(np.isin(self._times, times))
        if self._is_measured:
            self._first: tuple[float, float] = comparison.first_cutoff(self._site_tolerance), comparison.RATIO
        else:
            modelled = _MODELLED_SHARE * self._site_tolerance / self._formulas.amplification
            self._first = first_runs(modelled, self._is_unitary)
        self._is_weighted = self._is_measured and 0 < math.lcm(self._line.period or 0, 2) <= _LONGEST_WEIGHTED_CELL
        if self._is_weighted or h.splitting:
            self._line = self._line.with_even_period()

    def _modelled(self, accuracy: float) -> float:
        """The error on one site that windows and eigenvectors are chosen for."""
        return max(_MODELLED_SHARE_IF_MEASURED * self._site_tolerance, FINEST) if self._is_measured else accuracy

    def _truncation(self, shape: Shape, accuracy: float) -> Truncation:
        if self._is_measured:
            return comparison.truncation(shape, complex(self._times[-1]), self._site_tolerance, accuracy)
        return Truncation.within(accuracy)

    def plan(self, budget: Budget) -> Plan[Readings]:
        """A state that repeats can be evolved as its cell. If there is a light cone, a window may be cheaper."""
        self._require_long_ring()
        shapes = []
        if period := self._line.period:
            shapes.append(Shape(self._formulas.on_cell(self._is_weighted), max(period, 2), self._line.walls))
        if self._is_unitary and not self._line.tensors or not period:
            shapes.append(self._window_shape())
        shape = min(shapes, key=lambda own: self._estimate(own, self._times).seconds)
        set_up = partial(self._set_up, shape)
        runs = Runs(self._times, *self._first, set_up, self._judge, self._distances, self._given, self._is_measured)
        return planning.plan(runs, partial(self._estimate, shape), budget, self._collect)

    def _estimate(self, shape: Shape, times: np.ndarray) -> Cost:
        read_sweeps = COSTS.mps.measure_sweeps
        if shape.is_periodic:
            read_sweeps = read_sweeps if self._is_weighted else COSTS.mps.fixed_point_sweeps
            read_sweeps += sum(own.span for own in self._asked) / shape.sites
        return cost.estimate(shape, self._truncation(shape, self._first[0]), read_sweeps, times)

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
        sites = int(length if line.tensors else min(sites, length))
        if line.period:
            walls = (walls + line.period * np.arange(min(sites, _MOST_LISTED) // line.period + 1)[:, None]).ravel()
        return Shape(self._formulas.on_open(range(sites)), sites, walls, line.magnons, dimension=line.dimension)

    def _set_up(self, shape: Shape, accuracy: float) -> RunSetup[_Measured]:
        line, modelled = self._line, self._modelled(accuracy)
        start: tuple[ProductFormula, object]
        if shape.is_periodic:
            cell, window = WeightedState.of(line.cell_sites()), None
            start, moving = (shape.rows, cell if self._is_weighted else cell.for_sweeps()), np.arange(len(cell))
        else:
            window = line.window(self._bond, self._times, modelled, self._probes, self._is_unitary)
            start = self._formulas.on_open(window), line.on_window(window)
            moving = windows.near(line.walls, 2, line.low, line.high)
        spins = Products("Z", (moving[:0] if self._is_unitary else moving)[:, None])
        readers = [measurement.placed(line.placement(window)) for measurement in (*self._asked, spins)]
        return RunSetup([start], self._truncation(shape, accuracy), partial(self._read, readers, modelled))

    def _read(self, readers: list[Reader], modelled: float, evolutions: list[Evolution]) -> _Measured:
        now, state, least_separation = evolutions[0].now, evolutions[0].now.state, 0.0
        readout: Readout
        if isinstance(state, PeriodicState):
            readout = CellReadout(state, max(_SOLVER_SHARE * modelled, FINEST / 10), evolutions[0].memory)
            if self._length < math.inf and not self._bond.is_unitary(now.time):
                least_separation = readout.forgetting_length(windows.CUT_SHARE * modelled, self._length)
        else:
            readout = state.readout() if isinstance(state, WeightedState) else Readout.of_open(state)
        *values, spins = (read(readout) for read in readers)
        cuts = 4 * windows.CUT_SHARE * modelled if now.time else 0.0
        rounding = 4 * EPSILON * (3 + now.sweeps + state.bond_dimension)
        of_run = now.rounding if self._is_measured else now.step_error + math.sqrt(state.discarded[1].max())
        error = of_run + readout.error + cuts + rounding
        return _Measured(values, error, Losses.of(now), state.bond_dimension, spins, least_separation)

    def _distances(self, fine: _Measured, coarse: _Measured) -> np.ndarray:
        return np.array(list(map(_distance, fine.values, coarse.values, self._weights)))

    def _judge(self, index: int, runs: Compared[_Measured]) -> Judgement:
        """An error is what the two runs show + the sensitivity times (the modelled error + the ring's)."""
        now, coarse, largest, times = runs
        values, stated, ratios = [], [], [0.0]
        for k, (measurement, weights) in enumerate(zip(self._asked, self._weights, strict=True)):
            if self._is_measured:
                span = measurement.span if isinstance(measurement, Products) else 0
                share = comparison.dropped_share(span, self._bond.delta)
                shown = comparison.error(largest[k], times, now.losses, coarse.losses, measurement.sensitivity, share)
            else:
                shown = _distance(now.values[k], coarse.values[k])
                shown += measurement.sensitivity * _distance(now.spins, coarse.spins)
            shown += measurement.unseen(now.losses.dropped, now.modelled, now.bond_dimension)
            modelled = now.modelled + 2 * EPSILON * measurement.span + self._wrapping(measurement, self._times[index])
            error = shown + measurement.sensitivity * modelled
            values.append(now.values[k] if weights is None else now.values[k] @ weights)
            # No finer run would mend a ring that is too short, so that does not count in the excess.
            is_too_short = measurement.separation < now.least_separation
            error = math.inf if is_too_short or not math.isfinite(error) else error
            inherited = measurement.sensitivity * self._of_state + measurement.unseen(
                self._of_state, 0.0, now.bond_dimension
            )
            stated.append(error + inherited)
            ratios.append(0.0 if is_too_short else error / max(self._atols[k] - inherited, self._atols[k] / 2))
        # An entropy may differ by more than the dropped norm. Steps that are finer than that cannot be the cause.
        blames_steps = coarse.losses.dropped < largest.max() < now.losses.of_steps
        return Judgement((values, stated), float(logarithm(max(ratios))), blames_steps)

    def _collect(self, refinement: Refinement) -> Readings:
        sizes = [
            measurement.size if weights is None else 1
            for measurement, weights in zip(self._asked, self._weights, strict=True)
        ]
        readings = planning.readings(refinement, sizes)
        for values, errors, measurement in zip(readings.values, readings.errors, self._asked, strict=True):
            if isinstance(measurement, Products) and self._angles.any():
                values *= np.exp(-2j * charge_of(measurement.operators) * self._angles)[:, None]
                errors += 2 * len(measurement.operators) * EPSILON * np.abs(self._angles)[:, None]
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
