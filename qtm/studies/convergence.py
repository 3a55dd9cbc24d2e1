"""The lattice at several Trotter numbers, its limit, and a reference to hold that against."""

from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from qtm import plots
from qtm.formats.records import Record, of_quantity
from qtm.lattice import extrapolation
from qtm.model import inputs
from qtm.model.amplitude import Amplitude, agree, to_amplitude
from qtm.model.chain import Chain
from qtm.model.errors import AccuracyError, LimitError, PartlyRefused
from qtm.model.limits import Budget, Limits
from qtm.model.method import Plan, out_of_time
from qtm.model.reduction import reduce
from qtm.model.results import Axis
from qtm.model.states import StateLike
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import Scaled
from qtm.solve import run
from qtm.solve.element import Element
from qtm.solve.named_states import resolved_pair
from qtm.solve.summation import Summation
from qtm.solve.task import Calculation
from qtm.studies.lattice_plans import LatticePlanner, Plans
from qtm.tasks.propagator import Propagator

REFERENCES = {"contour": "closed form", "exact": "exact evolution", "free": "free fermions"}
_REFERENCE_TOLERANCE = 1e-13
_REFERENCE_SECONDS = 20.0
# A reference with a smaller relative error is no zero of G, however small it is.
ZERO_OF_G = 1e-6
# Beyond this |log G|, which is a size of 1e∓8, amplitudes are compared by their logarithms.
_LOG_MANY_BODY = 18


@dataclass(frozen=True, eq=False)
class Convergence:
    """trotter, lattices: the Trotter numbers, ascending, and G_N at each of them.

    limit: G from those values alone.
    order: the fitted power of 1/N, or None if too few values stand clear of the errors.
    reference: G from a closed form, else from exact evolution, else from free fermions, else None.
    """

    schedule: str
    trotter: np.ndarray
    lattices: Amplitude
    limit: Amplitude
    order: float | None
    reference: Amplitude | None
    time: complex = complex("nan")

    @property
    def verdict(self) -> str:
        """One of "agree", "disagree", "not converged", "unchecked" (no reference) and "known" (no lattice ran)."""
        return judge([self]).status

    @property
    def values(self) -> np.ndarray:
        """The G_N as complex numbers."""
        return np.asarray(self.lattices.value)

    def records(self) -> list[Record]:
        """The rows that the command writes."""
        return records(self.time, [self])

    def plot(self, path: Any = None, *, ax: Any = None) -> Any:
        """A matplotlib figure of the error against N, saved if a path is given, or drawn on `ax`."""
        return plots.figures.drawn(lambda: figure([self]), path, ax)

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
    t: complex,
    *,
    trotter: Iterable[int] | None = None,
    schedule: str = "uniform",
    method: str = "auto",
    limits: Limits | None = None,
) -> Convergence:
    """Run the lattice at one time for several Trotter numbers, and extrapolate to N → ∞.

    trotter: by default, as many as take a few seconds. If the time limit ends a given list early, the error holds the
        study of those that were finished.
    method: that of the lattices, as in `lattice_propagator`.
    """
    study = Study(
        chain=chain,
        initial=initial,
        final=final,
        time=t,
        trotter=trotter,
        schedule=schedule,
        method=method,
        budget=Budget(limits),
    )
    (result,) = run.run(study)
    if trotter is not None and (failure := result.limit.details.get("failure")):
        raise PartlyRefused(failure, result)
    return result


@dataclass(frozen=True, kw_only=True)
class Study(Calculation[list[Convergence]]):
    """One amplitude. schedule: None for the uniform one, and then the faster of the others if it fits the limits."""

    initial: StateLike
    final: StateLike
    time: complex
    trotter: Iterable[int] | None = None
    schedule: str | None = None
    method: str = "auto"

    @cached_property
    def _time(self) -> np.ndarray:
        return np.array(inputs.number("t", self.time))

    @cached_property
    def _element(self) -> Element:
        initial, final = resolved_pair(self.chain, self.initial, self.final, self.budget)
        return Element(reduce(self.chain), initial, final, float(abs(self._time)), for_lattices=True)

    @cached_property
    def _planner(self) -> LatticePlanner:
        return LatticePlanner(self._element, complex(self._time), self.method, self.budget)

    @cached_property
    def _first_plans(self) -> Plans:
        return self._planner.plan("uniform" if self.schedule is None else self.schedule, self.trotter)

    def seconds(self) -> float:
        return sum(plan.seconds for _, plan in self._first_plans.values())

    def compute(self) -> list[Convergence]:
        plans, reference = self._first_plans, self._reference()
        studies = [self._run(self.schedule or "uniform", plans, reference)]
        if self.schedule is None:
            try:
                fast = self._planner.fast_schedule()
                studies.append(self._run(fast, self._planner.plan(fast), reference))
            except LimitError as error:
                progress.announce(f"The fast schedule is left out: {error}")
        return studies

    def is_met(self, result: list[Convergence]) -> bool:
        return not judge(result).is_failure

    def _reference(self) -> Amplitude | None:
        tolerance = self._planner.tolerance(_REFERENCE_TOLERANCE)
        for method in REFERENCES:
            with suppress(LimitError, AccuracyError):
                summation = Summation(self._element, self._time, tolerance, method, self.budget)
                if summation.seconds() <= min(_REFERENCE_SECONDS, self.budget.limits.seconds / 3):
                    g, missed, _ = summation.propagator()
                    if not missed or g.log_error < 1:
                        return g
        return None

    def _finished(self, schedule: str, plans: list[Plan[Scaled]]) -> list[Scaled]:
        """The first lattices, as many as the time limit allows."""
        values: list[Scaled] = []
        with self.budget.enforced("this study"):
            try:
                for plan in progress.track(plans, f"{schedule} lattices"):
                    values.append(plan.run())
            except OutOfTime:
                if not values:
                    raise
        return values

    def _run(self, schedule: str, plans: Plans, reference: Amplitude | None) -> Convergence:
        finished = self._finished(schedule, [plan for _, plan in plans.values()])
        trotter, values = list(plans)[: len(finished)], Scaled.join(finished)
        details: dict[str, object] = {"schedule": schedule, "trotter": trotter[-1]}
        if self._planner.is_known:
            details["known"] = self._element.why_known(self._time)
        if len(trotter) < len(plans):
            details["failure"] = out_of_time(f"{len(trotter)} of {len(plans)} lattices of the {schedule} schedule")
        limit = self._planner.limit(schedule, trotter, values)
        method = "+".join(sorted({name for n in trotter for name in plans[n][0].split("+")}))
        return Convergence(
            schedule,
            np.array(trotter),
            to_amplitude(values, method, details),
            to_amplitude(limit, method, details),
            extrapolation.fitted_order(trotter, values, limit),
            reference,
            complex(self._time.item()),
        )


class Verdict(NamedTuple):
    status: str
    text: str

    @property
    def is_failure(self) -> bool:
        return self.status in ("disagree", "not converged")


def has_converged(size: float, error: float, may_vanish: bool) -> bool:
    """Whether a limit says anything: it has a significant digit, or else it shows a zero of G to 1e-6."""
    return 2 * error < size or may_vanish and error < 1e-6


def judge(studies: Sequence[Convergence]) -> Verdict:
    """The one verdict on the studies of one amplitude, for Python, the command and sweeps."""
    reference, limits = studies[0].reference, [study.limit for study in studies]
    if known := limits[0].details.get("known"):
        return Verdict("known", f"{known}, so no lattice ran.")
    may_vanish = reference is not None and reference.log_error > ZERO_OF_G
    converged = [own for own in limits if own.log_error < 1 or has_converged(abs(own.value), own.error, may_vanish)]
    parties = f"lattice and the {REFERENCES[reference.method]}" if reference else "two schedules"
    target = reference or limits[-1]
    if not all(agree(limit, target) for limit in limits):
        return Verdict("disagree", f"the {parties} DISAGREE, by more than their errors.")
    if not converged:
        return Verdict("not converged", "not converged at these Trotter numbers.")
    if not reference and len(converged) == 1:
        return Verdict("unchecked", "unchecked. No closed form or exact evolution is within reach.")
    others = [limit for limit in converged if limit is not target]
    in_log = min(limit.log_error for limit in others) + target.log_error
    if is_many_body(studies[-1]) and np.isfinite(in_log):
        within = f"{in_log:.0e} in log"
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
    return bool(np.isfinite(target.log) and abs(target.log.real) > _LOG_MANY_BODY)


def records(t: complex, studies: Sequence[Convergence]) -> list[Record]:
    """The limits, the reference, and then the lattices. `kind` tells them apart, and a limit has the fitted order."""

    def of(g: Amplitude, kind: str, schedule: str | None) -> list[Record]:
        rows = of_quantity(Axis("time", np.array(t)), g, Propagator.columns)
        return [row | {"kind": kind, "schedule": schedule, "trotter": None, "order": None} for row in rows]

    rows = [of(study.limit, "limit", study.schedule)[0] | {"order": study.order} for study in studies]
    if reference := studies[0].reference:
        rows += of(reference, "reference", None)
    for study in studies:
        lattices = of(study.lattices, "lattice", study.schedule)
        rows += [row | {"trotter": n} for row, n in zip(lattices, study.trotter.tolist(), strict=True)]
    return rows


def figure(studies: Sequence[Convergence], title: str = "") -> Any:
    from qtm.plots.figures import log_axis, new, positive, styles

    whole, axes = new(title=title)
    reference, by_log = studies[0].reference, is_many_body(studies[0])
    for study, style in zip(studies, styles(), strict=False):
        order = f", order {study.order:.2f}" if study.schedule == "uniform" and study.order is not None else ""
        axes.plot(study.trotter, positive(distances(study)), label=study.schedule + order, **style)
        if study.schedule == "uniform" and reference and not by_log:
            star = {"color": style["color"], "markersize": 12, "label": "uniform, extrapolated"}
            axes.plot(study.trotter[-1], positive(abs(study.limit.value - reference.value)), "*", **star)
    quantity = r"$|\log|G_N / G||$" if by_log else "$|G_N - G|$"
    axes.set(xlabel="Trotter number N", ylabel=f"{quantity}, with the {'reference' if reference else 'limit'} for G")
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter="{x:g}", minor_formatter="")
    log_axis(axes)
    axes.legend()
    return whole
