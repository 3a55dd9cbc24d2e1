"""The lattice at several Trotter numbers, its limit, and a reference to hold that against."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtm import plots
from qtm.formats.records import Record, of_amplitude
from qtm.lattice import extrapolation
from qtm.lattice.ladder import Ladder, cheapest_ladder
from qtm.lattice.schedules import SCHEDULES, scheduled
from qtm.model import inputs
from qtm.model.amplitude import Amplitude, agree, to_amplitude
from qtm.model.chain import Chain, StateLike
from qtm.model.errors import AccuracyError, InputError, LimitError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.method import Plan, Request, Tolerance
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.scaled import Scaled
from qtm.solve.amplitudes import evaluate_propagator
from qtm.solve.methods import LATTICE, PROPAGATOR, cheapest

# Extrapolation amplifies the errors of the lattices, so they are taken close to rounding where that is cheap.
_LATTICE_TOLERANCES = (3e-14, 1e-11)
REFERENCES = {"contour": "closed form", "exact": "exact evolution"}
_REFERENCE_TOLERANCE = 1e-13
_REFERENCE_SECONDS = 20.0
# A default study takes lattices that cost up to the first time, and up to the second while it has too few.
_QUICK_SECONDS, _PATIENT_SECONDS = 0.25, 6.0
_FEWEST_LATTICES = 4
_WIDE_SPACING = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)


@dataclass(frozen=True, eq=False)
class Convergence:
    """trotter, lattices: the Trotter numbers, ascending, and G_N at each of them.

    limit: G from those values alone.
    order: the fitted power of 1/N, or None if too few values stand clear of the errors.
    reference: G from a closed form, else from exact evolution, else None.
    """

    schedule: str
    trotter: np.ndarray
    lattices: Amplitude
    limit: Amplitude
    order: float | None
    reference: Amplitude | None

    @property
    def verdict(self) -> str:
        """One of "agree", "disagree", "not converged", "unchecked" (no reference) and "known" (no lattice ran)."""
        return judge([self]).status

    @property
    def values(self) -> np.ndarray:
        """The G_N as complex numbers."""
        return np.asarray(self.lattices.value)

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the error against N, which is also saved if a path is given."""
        return plots.figures.finished(figure([self]), path)

    def __repr__(self) -> str:
        order = "None" if self.order is None else f"{self.order:.2f}"
        return (
            f"Convergence({self.schedule!r}, trotter={self.trotter.tolist()}, order={order},\n"
            f"    limit={self.limit},\n    reference={self.reference},\n    verdict={self.verdict!r})"
        )


def convergence(
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    t: Any,
    *,
    trotter: Iterable[int] | None = None,
    schedule: str = "uniform",
    method: str = "auto",
    limits: Limits | None = None,
) -> Convergence:
    """Run the lattice at one time for several Trotter numbers, and extrapolate to N → ∞.

    trotter: by default, as many as take a few seconds.
    method: that of the lattices, as in `lattice_propagator`.
    """
    study = Study(Problem.of(chain, initial, final), inputs.number("t", t), method, Budget(limits))
    plans = study.plan(schedule, trotter)
    return study.run(schedule, plans, study.reference())


Plans = dict[int, tuple[str, Plan] | None]


class Study:
    """One amplitude, on any schedule."""

    def __init__(self, problem: Problem, t: complex, method: str, budget: Budget) -> None:
        self._problem, self._t, self._methods, self._budget = problem, t, LATTICE.candidates(method), budget
        self._is_known = not t or not problem.conserves_magnons
        self._size = 1.0 if self._is_known or problem.is_trivial else math.exp(max(problem.log_size_guess(abs(t)), -90))

    def _tolerance(self, relative: float) -> Tolerance:
        return Tolerance(relative * self._size, relative)

    def _plan_lattice(self, schedule: str, trotter: int) -> tuple[str, Plan] | None:
        if self._is_known:
            return None
        weights = scheduled(schedule, self._problem.delta, self._t, trotter)
        choices: list[tuple[str, Plan]] = []
        for tolerance in _LATTICE_TOLERANCES:
            # The contracted traces go first where they are quick, since their errors are rigorous.
            for methods in dict.fromkeys((("fbasis",) if "fbasis" in self._methods else self._methods, self._methods)):
                request = Request(self._problem, self._tolerance(tolerance), Budget(self._budget.limits))
                try:
                    choices.append(cheapest(LATTICE, methods, request, weights))
                except LimitError:
                    if not choices and (tolerance, methods) == (_LATTICE_TOLERANCES[-1], self._methods):
                        raise
                    continue
                # A lattice that falls a little short of its tolerance is not worth a hundred times the work.
                request.budget.allow_only(10 * choices[-1][1].seconds + 2)
                if choices[-1][1].seconds <= _QUICK_SECONDS:
                    return choices[-1]
        quickest = min(plan.seconds for _, plan in choices)
        return next(choice for choice in choices if choice[1].seconds <= 2 * quickest)

    def fast_schedule(self) -> str:
        return "pade" if self._is_known else cheapest_ladder(self._problem, self._t, self._weight, -27)[0].schedule

    @property
    def _weight(self) -> float:
        return max(self._problem.fewer_spins / 9, min(self._problem.fewer_spins, 3), 1)

    def plan(self, schedule: str, trotter: Any = None) -> Plans:
        check_name("schedule", schedule, SCHEDULES)
        if trotter is None:
            plans = self._default_plans(schedule)
        else:
            listed = trotter if isinstance(trotter, Iterable) and not isinstance(trotter, str) else [trotter]
            numbers = sorted({inputs.integer("each Trotter number", n, least=1) for n in listed})
            if not numbers:
                raise InputError("trotter is empty; give at least one Trotter number, and three or more for a limit")
            plans = {n: self._plan_lattice(schedule, n) for n in numbers[::-1]}
        seconds = sum(choice[1].seconds for choice in plans.values() if choice)
        self._budget.require("this study", seconds, 0, "Use fewer or smaller Trotter numbers")
        return dict(sorted(plans.items()))

    def _default_plans(self, schedule: str) -> Plans:
        if self._is_known:
            return dict.fromkeys(_WIDE_SPACING[:_FEWEST_LATTICES])
        reach = abs(self._t) * (self._problem.fastest_hop + abs(self._problem.delta))
        # Below this the series in 1/N diverges, and w**L may grow.
        least = math.ceil(min(1.5 * reach, 1e6))
        if schedule != "uniform":
            ladder = Ladder(schedule, self._problem, self._t, self._weight)
            top = ladder.top(-25 + math.log(self._size)) or max(48, 4 * least)
            step = max(ladder.step, top // 12)
            return self._affordable(schedule, range(max(2, least), max(top, least + 3 * step) + step, step), 16)
        scale = math.ceil(least / 6)
        wide = [scale * n for n in _WIDE_SPACING if scale * n >= least]
        try:
            if (choice := self._plan_lattice(schedule, wide[5])) and choice[1].seconds <= _PATIENT_SECONDS:
                return self._affordable(schedule, wide, 9)
        except LimitError:
            pass
        first = max(2, least)
        return self._affordable(schedule, [*range(first, first + 9), *(n for n in wide if n > first + 9)], 16)

    def _affordable(self, schedule: str, numbers: Iterable[int], wanted: int) -> Plans:
        plans: Plans = {}
        for n in numbers:
            try:
                choice = self._plan_lattice(schedule, n)
            except LimitError:
                if len(plans) < _FEWEST_LATTICES - 1:
                    raise
                break
            allowed = min(_PATIENT_SECONDS if len(plans) < wanted else _QUICK_SECONDS, self._budget.limits.seconds / 3)
            if choice and len(plans) >= _FEWEST_LATTICES and choice[1].seconds > allowed:
                break
            plans[n] = choice
        return plans

    def reference(self) -> Amplitude | None:
        request, times = Request(self._problem, self._tolerance(_REFERENCE_TOLERANCE), self._budget), np.array(self._t)
        for method in REFERENCES:
            try:
                is_trivial = self._is_known or self._problem.is_trivial
                if is_trivial or PROPAGATOR.plan(method, request, times[None]).seconds <= _REFERENCE_SECONDS:
                    return evaluate_propagator(request, times, method)
            except LimitError:
                continue
            except AccuracyError as error:
                if error.result is not None and error.result.log_error < 1:
                    return error.result
        return None

    def _is_too_short(self, schedule: str, trotter: int) -> bool:
        """Lattices that cannot carry the magnons all the way, or have not begun to converge, may agree by accident."""
        if self._problem.is_trivial:
            return False
        ladder = Ladder(schedule, self._problem, self._t, 1.0)
        return 2 * trotter < self._problem.longest_move or schedule != "uniform" and ladder.log_model(trotter) > -1

    def run(self, schedule: str, plans: Plans, reference: Amplitude | None) -> Convergence:
        problem, trotter = self._problem, list(plans)
        choices = progress.track(list(plans.values()), f"{schedule} lattices")
        with self._budget.enforced("this study"):
            values = Scaled.join([c[1].run().values if c else Scaled(problem.at_time_zero) for c in choices])
        method = "+".join(sorted({choice[0] for choice in plans.values() if choice})) or self._methods[0]
        if self._is_known:
            limit = values[-1]
        elif not values.mantissa[-2:].all() or self._is_too_short(schedule, trotter[-1]):
            limit = values[-1].widened(math.inf)
        elif schedule == "uniform":
            limit = extrapolation.uniform_limit(problem.length, trotter, values)
        else:
            limit = extrapolation.fast_limit(problem.length, schedule, trotter, values)
        details: dict[str, Any] = {"schedule": schedule, "trotter": trotter[-1]}
        if self._is_known:
            details["known"] = problem.why_known(np.array(self._t))
        return Convergence(
            schedule,
            np.array(trotter),
            to_amplitude(values, method, details),
            to_amplitude(limit, method, details),
            extrapolation.fitted_order(trotter, values, limit),
            reference,
        )


class Verdict(NamedTuple):
    status: str
    text: str

    @property
    def is_failure(self) -> bool:
        return self.status in ("disagree", "not converged")


def has_converged(size: float, error: float, has_reference: bool) -> bool:
    """Whether a limit says anything: it has a significant digit, or else is held against a reference to 1e-6."""
    return 2 * error < size or has_reference and error < 1e-6


def judge(studies: Sequence[Convergence]) -> Verdict:
    """The one verdict on the studies of one amplitude, for Python, the command and sweeps."""
    reference, limits = studies[0].reference, [study.limit for study in studies]
    if known := limits[0].details.get("known"):
        return Verdict("known", f"{known}, so no lattice ran.")
    converged = [
        limit
        for limit in limits
        if limit.log_error < 1 or has_converged(abs(limit.value), limit.error, reference is not None)
    ]
    parties = f"lattice and the {REFERENCES[reference.method]}" if reference else "two schedules"
    target = reference or limits[-1]
    if not all(agree(limit, target) for limit in limits):
        return Verdict("disagree", f"the {parties} DISAGREE, by more than their errors.")
    if not converged:
        return Verdict("not converged", "not converged. Use more or larger Trotter numbers, or a shorter time.")
    if not reference and len(converged) == 1:
        return Verdict("unchecked", "unchecked. No closed form or exact evolution is within reach.")
    others = [limit for limit in converged if limit is not target]
    if is_many_body(studies[-1]):
        within = f"{min(limit.log_error for limit in others) + target.log_error:.0e} in log"
    else:
        within = f"{min(limit.error for limit in others) + target.error:.0e}"
    return Verdict("agree", f"the {parties} agree, within {within}.")


def distances(study: Convergence) -> np.ndarray:
    """|G_N − G|, with the reference for G or else the limit. For tiny amplitudes, it is that of log|G|."""
    target = study.reference or study.limit
    if not is_many_body(study):
        return np.abs(study.values - target.value)
    return np.abs(study.lattices.log.real - target.log.real)


def is_many_body(study: Convergence) -> bool:
    target = study.reference or study.limit
    return bool(np.isfinite(target.log) and abs(target.log.real) > 18)


def records(t: complex, studies: Sequence[Convergence]) -> list[Record]:
    """The limits, the reference, and then the lattices. `kind` tells them apart."""
    rows = [of_amplitude(t, study.limit, kind="limit", schedule=study.schedule, trotter=None)[0] for study in studies]
    if reference := studies[0].reference:
        rows += of_amplitude(t, reference, kind="reference", schedule=None, trotter=None)
    for study in studies:
        lattices = of_amplitude(t, study.lattices, kind="lattice", schedule=study.schedule)
        rows += [row | {"trotter": n} for row, n in zip(lattices, study.trotter.tolist(), strict=True)]
    return rows


def figure(studies: Sequence[Convergence], title: str = "") -> Any:
    curves = []
    for study in studies:
        label, extrapolated = study.schedule, None
        if study.schedule == "uniform" and study.order is not None:
            label += f", order {study.order:.2f}"
        if study.schedule == "uniform" and study.reference and not is_many_body(study):
            extrapolated = abs(study.limit.value - study.reference.value)
        curves.append(plots.convergence.Curve(label, study.trotter, distances(study), extrapolated))
    target = "reference" if studies[0].reference else "limit"
    return plots.convergence.errors(curves, target, is_many_body(studies[0]), title)
