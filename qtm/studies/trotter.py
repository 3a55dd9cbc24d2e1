"""The error of a user's own Trotter splitting against the step, and the step that a tolerance needs."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from fractions import Fraction
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qtm import plots
from qtm.formats.notation import step_text
from qtm.formats.records import Record
from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, bond_count, check_chain
from qtm.model.errors import AccuracyError, InputError, LimitError, PartlyRefused
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.states import StateLike
from qtm.numerics import progress
from qtm.solve import run
from qtm.solve.task import Calculation
from qtm.tasks.observe import Observe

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
    largest_step: complex | None

    @property
    def gate_count(self) -> float | None:
        """At the largest step."""
        return None if self.largest_step is None else self.gates[self.steps == self.largest_step].item()

    def records(self) -> list[Record]:
        """The rows that the command writes."""
        columns = (part.tolist() for part in (self.steps.astype(complex), self.errors, self.uncertainties, self.gates))
        return [
            {"step_re": step.real, "step_im": step.imag, "error": error, "uncertainty": uncertainty, "gates": gates}
            for step, error, uncertainty, gates in zip(*columns, strict=True)
        ]

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of the error against the step, saved if a path is given, or drawn on `ax`."""
        return plots.figures.drawn(lambda: figure(self), path, ax)

    def __repr__(self) -> str:
        order = "None" if self.order is None else f"{self.order:.2f}"
        return f"TrotterStudy({len(self.steps)} steps, order={order}, largest_step={self.largest_step})"


def trotter_error(
    chain: Chain,
    initial: StateLike,
    t: ArrayLike,
    what: str | Iterable[str],
    *,
    steps: Iterable[complex] | None = None,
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
    study = _Study(
        chain=chain,
        state=initial,
        time=t,
        what=what,
        sites=sites,
        steps=None if steps is None else _step_sizes(steps),
        splitting=(order, pattern, first),
        tolerance=tolerance,
        method=method,
        each_atol=atol,
        budget=Budget(limits),
    )
    return run.run(study)


def _step_sizes(steps: object) -> list[complex]:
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


@dataclass(frozen=True, kw_only=True)
class _Study(Calculation[TrotterStudy]):
    """A step is named by its parts: how many of it make the grid, the largest step that divides all times."""

    state: StateLike
    time: ArrayLike
    what: str | Iterable[str]
    sites: Iterable[int] | None
    steps: list[complex] | None
    splitting: tuple[int, str, str]
    tolerance: float | None
    method: str
    each_atol: float

    @cached_property
    def _times(self) -> np.ndarray:
        return inputs.number_array("t", self.time).ravel()

    @cached_property
    def _grid(self) -> complex:
        return _common_step(self._times)

    @cached_property
    def _continuous(self) -> Observe:
        return Observe(
            chain=self.chain,
            state=self.state,
            time=self._times,
            what=self.what,
            sites=self.sites,
            method=self.method,
            atol=self.each_atol,
            budget=self.budget,
        )

    @property
    def step(self) -> complex:
        return max(self.steps or [0j], key=abs)

    def _circuit(self, parts: int) -> Circuit:
        step = self._grid / parts
        return check_chain(self.chain).trotter(step if step.imag else step.real, *self.splitting)

    def _parts_of(self, step: complex) -> int:
        reduce(check_chain(self.chain).trotter(step, *self.splitting)).times(self._times)
        return round(abs(self._grid / step))

    def _first_parts(self) -> list[int]:
        if self.steps is not None:
            return sorted(set(map(self._parts_of, self.steps)))
        reduction = reduce(self.chain)
        h = reduction.hamiltonian
        angle = 2 * abs(self._grid * reduction.scale) * (h.fastest_hop + h.strongest_interaction + h.strongest_field)
        return [max(math.ceil(angle / _COARSEST_ANGLE), 1) * 2**k for k in range(_DEFAULT_RUNS)]

    def seconds(self) -> float:
        circuits = [replace(self._continuous, chain=self._circuit(parts)) for parts in self._first_parts()]
        seconds = sum(task.seconds() for task in (self._continuous, *circuits))
        self.budget.require("this study", seconds, 0)
        return seconds

    def compute(self) -> TrotterStudy:
        self.seconds()
        expected, own_errors = _observed(self._continuous)
        runs: dict[int, _Run] = {}

        def measure(parts: int) -> None:
            values, errors = _observed(replace(self._continuous, chain=self._circuit(parts)))
            runs[parts] = _Run(float(np.abs(values - expected).max()), float((errors + own_errors).max()))

        try:
            for parts in progress.track(self._first_parts(), "step sizes"):
                measure(parts)
            largest = None if self.tolerance is None else self._largest_step(self.tolerance, runs, measure)
        except (LimitError, AccuracyError) as error:
            if not runs:
                raise
            aim = (
                "" if self.tolerance is None else ", and no step within reach was shown to be the largest that will do"
            )
            kind = PartlyRefused if isinstance(error, LimitError) else AccuracyError
            raise kind(
                f"the study ended after {len(runs)} step sizes{aim}: {error}", self._result(runs, None)
            ) from None
        return self._result(runs, largest)

    def _largest_step(self, tolerance: float, runs: dict[int, _Run], measure: Callable[[int], None]) -> complex:
        """The power law closes in, between the finest step that fails and the next finer one that was run."""
        while True:
            failing = max((parts for parts, own in runs.items() if own.worst > tolerance), default=0)
            meeting = min((parts for parts in runs if parts > failing), default=math.inf)
            # Closer than a hundredth, a step is as good as its neighbour.
            least = failing + 1 + failing // 100
            if meeting <= least:
                return self._circuit(int(meeting)).step
            nearest = failing or int(meeting)
            guess = math.ceil(nearest * (runs[nearest].worst / tolerance) ** (1 / self.splitting[0]))
            measure(int(min(max(guess, least), meeting - 1, 64 * nearest)))

    def _result(self, runs: dict[int, _Run], largest_step: complex | None) -> TrotterStudy:
        circuits = [self._circuit(parts) for parts in sorted(runs)]
        errors, uncertainties = np.transpose([runs[parts] for parts in sorted(runs)])
        steps, gates = np.array([circuit.step for circuit in circuits]), []
        for circuit in circuits:
            splitting, count = reduce(circuit).hamiltonian.splitting, round(np.abs(self._times / circuit.step).max())
            assert splitting is not None
            gates.append(splitting.gate_count(count, bond_count(circuit)))
        order = _fitted_order(np.abs(steps), errors, uncertainties)
        return TrotterStudy(steps, errors, uncertainties, np.array(gates), order, self.tolerance, largest_step)


def _observed(task: Observe) -> tuple[np.ndarray, np.ndarray]:
    """All values in one row, and their errors."""
    results = task.compute()
    if results.failure:
        raise AccuracyError(results.failure)
    values, errors = zip(*((np.ravel(q.value), np.ravel(q.error)) for q in results.quantities.values()), strict=True)
    return np.concatenate(values), np.concatenate(errors)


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


def figure(study: TrotterStudy, title: str = "") -> Any:
    from qtm.plots.figures import log_axis, new, positive, styles

    whole, axes = new(title=title)
    steps, looks = np.abs(study.steps), styles()
    label = "Trotter error" if study.order is None else f"Trotter error, order {study.order:.2f}"
    axes.plot(steps, positive(study.errors), label=label, **next(looks))
    if (study.uncertainties > 0.01 * study.errors).any():
        axes.plot(steps, positive(study.uncertainties), label="its uncertainty", **next(looks) | {"linestyle": ":"})
    if study.tolerance is not None:
        axes.axhline(study.tolerance, color="black", linestyle=":", label="tolerance")
    if study.largest_step is not None:
        size = abs(study.largest_step)
        axes.axvline(size, color="0.4", linestyle="--", label=f"largest step, {step_text(study.largest_step)}")
    axes.set(xlabel="step", ylabel="worst distance from continuous time", xscale="log")
    log_axis(axes)
    axes.legend()
    return whole
