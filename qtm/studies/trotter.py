"""The error of a user's own Trotter splitting against the step, and the step that a tolerance needs."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from qtm import plots
from qtm.formats.records import Record
from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, bond_count, check_chain
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.states import StateLike, read_state
from qtm.numerics import progress
from qtm.solve.nearest import offering
from qtm.solve.observables import Quench, read_names
from qtm.solve.quantities import read_sites

_DEFAULT_ATOL = 1e-9
_DEFAULT_RUNS = 6
# The coarsest default step turns a bond by about this angle.
_COARSEST_ANGLE = 1.0
# An error counts in the fit if it is this many times its uncertainty.
_CLEAR = 10
_FINEST_GRID = 10**6


@dataclass(frozen=True, eq=False, repr=False)
class TrotterStudy:
    """steps: every step size that was run, from the largest on. The other arrays go with it.

    errors: the worst distance of the circuit from the chain, over all quantities, times and sites.
    uncertainties: of those errors. gates: the two-site gates up to the last time; on the infinite chain, per site.
    order: the fitted power of the step, or None if too few errors stand clear of their uncertainties.
    largest_step: it meets the tolerance, as do all smaller steps that were run; None without a tolerance.
    """

    steps: np.ndarray
    errors: np.ndarray
    uncertainties: np.ndarray
    gates: np.ndarray
    order: float | None
    tolerance: float | None
    largest_step: Any

    @property
    def gate_count(self) -> float | None:
        """At the largest step."""
        return None if self.largest_step is None else self.gates[self.steps == self.largest_step].item()

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the error against the step, which is also saved if a path is given."""
        return plots.figures.finished(plots.trotter.errors(self), path)

    def __repr__(self) -> str:
        order = "None" if self.order is None else f"{self.order:.2f}"
        return f"TrotterStudy({len(self.steps)} steps, order={order}, largest_step={self.largest_step})"


def trotter_error(
    chain: Chain,
    initial: StateLike,
    t: Any,
    what: str | Iterable[str],
    *,
    steps: Iterable[Any] | None = None,
    order: int = 2,
    pattern: str = "brickwork",
    first: str = "even",
    tolerance: float | None = None,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float | None = None,
    limits: Limits | None = None,
) -> TrotterStudy:
    """Hold `chain.trotter(step, order, pattern, first)` against the chain, in the quantities `what` of `observe`.

    steps: the step sizes, of which each time must be a whole number. By default there are six, each half of the last.
    tolerance: if given, further runs find the largest step that divides the times and has no larger error.
    atol: of the reference and of each circuit. By default it is a hundredth of the tolerance, or else 1e-9.
    """
    if isinstance(chain, Circuit):
        raise InputError("trotter_error makes its own circuits; give it the chain, with order, pattern and first")
    check_chain(chain).trotter(1, order, pattern, first)
    tolerance = None if tolerance is None else inputs.positive("tolerance", tolerance)
    if atol is None:
        atol = _DEFAULT_ATOL if tolerance is None else min(tolerance / 100, 1e-6)
    if tolerance is not None and 4 * inputs.non_negative("atol", atol) > tolerance:
        raise InputError("atol must be well below the tolerance, or no run could show that a step meets it")
    # Every run needs these again, and either may be an iterator.
    state, chosen = read_state(chain.length, initial, "initial"), None if sites is None else read_sites(sites)
    names, budget, times = read_names(what)[0], Budget(limits), inputs.number_array("t", t)
    sizes = None if steps is None else _step_sizes(steps)

    def runs_at(t: np.ndarray) -> _Runs:
        return _Runs(chain, state, t, names, chosen, (order, pattern, first), method, atol, budget)

    runs = runs_at(times)
    with offering(budget, lambda t: runs_at(t).seconds(sizes), sizes and max(sizes, key=abs), t=times):
        runs.seconds(sizes)
    runs.start(sizes)
    try:
        largest = None if tolerance is None else runs.largest_step(tolerance)
    except (LimitError, AccuracyError) as error:
        message = f"no step within reach was shown to meet the tolerance: {error}"
        raise AccuracyError(message, runs.result(tolerance, None)) from None
    return runs.result(tolerance, largest)


def _step_sizes(steps: Any) -> Any:
    listed = steps if isinstance(steps, Iterable) and not isinstance(steps, str) else [steps]
    sizes = [inputs.number("step", step) for step in listed]
    if not sizes:
        raise InputError("steps is empty; give at least one step size, or leave it out")
    return [size if size.imag else size.real for size in sizes]


class _Run(NamedTuple):
    error: float
    uncertainty: float

    @property
    def worst(self) -> float:
        return self.error + self.uncertainty


class _Runs:
    """A step is named by its parts: how many of it make the grid, the largest step that divides all times."""

    def __init__(
        self,
        chain: Chain,
        initial: StateLike,
        t: Any,
        names: list[str],
        sites: Any,
        splitting: tuple[int, str, str],
        method: str,
        atol: float,
        budget: Budget,
    ) -> None:
        self._chain, self._splitting, self._method, self._budget = chain, splitting, method, budget
        self._times = inputs.number_array("t", t).ravel()
        self._quench = lambda model: Quench(model, initial, self._times, names, sites, atol, budget)
        self._continuous, self._grid = self._quench(chain), _common_step(self._times)
        self._runs: dict[int, _Run] = {}

    def _circuit(self, parts: int) -> Circuit:
        step = self._grid / parts
        return self._chain.trotter(step if step.imag else step.real, *self._splitting)

    def _parts_of(self, step: Any) -> int:
        reduce(self._chain.trotter(step, *self._splitting)).times(self._times)
        return round(abs(self._grid / complex(step)))

    def _first_parts(self, steps: Any) -> list[int]:
        if steps is None:
            reduction = reduce(self._chain)
            h = reduction.hamiltonian
            angle = (
                2 * abs(self._grid * reduction.scale) * (h.fastest_hop + h.strongest_interaction + h.strongest_field)
            )
            return [max(math.ceil(angle / _COARSEST_ANGLE), 1) * 2**k for k in range(_DEFAULT_RUNS)]
        return sorted(set(map(self._parts_of, steps)))

    def seconds(self, steps: Any) -> float:
        """The estimate for `start`, or LimitError."""
        chosen = self._first_parts(steps)
        quenches = [self._continuous, *(self._quench(self._circuit(parts)) for parts in chosen)]
        seconds = sum(quench.seconds(self._method, self._budget) for quench in quenches)
        self._budget.require("this study", seconds, 0, "Use fewer or larger steps")
        return seconds

    def start(self, steps: Any) -> None:
        self._reference = self._observed(self._continuous)
        for parts in progress.track(self._first_parts(steps), "step sizes"):
            self._run(parts)

    def _observed(self, quench: Quench) -> tuple[np.ndarray, np.ndarray]:
        results, failure = quench.run(self._method, self._budget)
        if failure:
            raise AccuracyError(failure)
        values, errors = zip(*((np.ravel(r.value), np.ravel(r.error)) for r in results.values()), strict=True)
        return np.concatenate(values), np.concatenate(errors)

    def _run(self, parts: int) -> _Run:
        if parts not in self._runs:
            (values, errors), (expected, own) = self._observed(self._quench(self._circuit(parts))), self._reference
            self._runs[parts] = _Run(float(np.abs(values - expected).max()), float((errors + own).max()))
        return self._runs[parts]

    def largest_step(self, tolerance: float) -> Any:
        """The power law closes in, between the finest step that fails and the next finer one that was run."""
        while True:
            failing = max((parts for parts, run in self._runs.items() if run.worst > tolerance), default=0)
            meeting = min((parts for parts in self._runs if parts > failing), default=math.inf)
            # Closer than a hundredth, a step is as good as its neighbour.
            least = failing + 1 + failing // 100
            if meeting <= least:
                return self._circuit(int(meeting)).step
            nearest = failing or int(meeting)
            guess = math.ceil(nearest * (self._runs[nearest].worst / tolerance) ** (1 / self._splitting[0]))
            self._run(int(min(max(guess, least), meeting - 1, 64 * nearest)))

    def result(self, tolerance: float | None, largest_step: Any) -> TrotterStudy:
        circuits = [self._circuit(parts) for parts in sorted(self._runs)]
        errors, uncertainties = np.transpose([self._runs[parts] for parts in sorted(self._runs)])
        steps, gates = np.array([circuit.step for circuit in circuits]), []
        for circuit in circuits:
            splitting, count = reduce(circuit).hamiltonian.splitting, round(np.abs(self._times / circuit.step).max())
            assert splitting is not None
            gates.append(splitting.gate_count(count, bond_count(circuit)))
        order = _fitted_order(np.abs(steps), errors, uncertainties)
        return TrotterStudy(steps, errors, uncertainties, np.array(gates), order, tolerance, largest_step)


def _common_step(times: np.ndarray) -> complex:
    if not times.any():
        raise InputError("a Trotter study needs a time that is not zero")
    longest = complex(times[np.argmax(np.abs(times))])
    parts = 1
    for ratio in np.unique(times / longest).tolist():
        fraction = Fraction(ratio.real).limit_denominator(_FINEST_GRID)
        parts = math.lcm(parts, fraction.denominator)
        if abs(ratio - float(fraction)) > 1e-13 or fraction < 0 or parts > _FINEST_GRID:
            raise InputError("no step divides all of these times; give evenly spaced ones of one sign, as in 0:2:21")
    return longest / parts


def _fitted_order(steps: np.ndarray, errors: np.ndarray, uncertainties: np.ndarray) -> float | None:
    """The slope of log error against log step, over the finest clear steps that span a factor of four."""
    clear = np.flatnonzero(errors > _CLEAR * uncertainties)
    if len(clear) < 2:
        return None
    finest = clear[steps[clear] <= max(4.01 * steps[clear[-1]], steps[clear[-2]])]
    return float(np.polyfit(np.log(steps[finest]), np.log(errors[finest]), 1)[0])


def records(study: TrotterStudy) -> list[Record]:
    columns = (part.tolist() for part in (study.steps.astype(complex), study.errors, study.uncertainties, study.gates))
    return [
        {"step_re": step.real, "step_im": step.imag, "error": error, "uncertainty": uncertainty, "gates": gates}
        for step, error, uncertainty, gates in zip(*columns, strict=True)
    ]
