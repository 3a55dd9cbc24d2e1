"""The shape of a method: from a request it makes a plan, or raises LimitError; running the plan gives an outcome."""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, Generic, Protocol, TypeVar

import numpy as np

from qtm.model import features, inputs
from qtm.model.errors import InputError
from qtm.model.features import Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.problem import Problem
from qtm.model.states import InitialState
from qtm.model.superposition import Component
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import LOG2, Scaled

Result = TypeVar("Result")
Judged = TypeVar("Judged", contravariant=True)


class Request(Protocol[Judged]):
    """What a method is asked for. Beside it goes an argument, such as the times."""

    @property
    def budget(self) -> Budget: ...

    @property
    def needs(self) -> set[Feature]: ...

    def excess(self, result: Judged, /) -> float:
        """The log of the worst ratio of an error to what is allowed."""
        ...


class MethodResult(Protocol):
    @property
    def details(self) -> dict[str, Any]:
        """The method's settings, and under "failure" a sentence on why it fell short."""
        ...

    @property
    def unknown_count(self) -> int:
        """The entries that it did not reach, and whose errors are infinite."""
        ...


@dataclass(frozen=True)
class Tolerance:
    atol: float
    rtol: float

    @staticmethod
    def of(atol: object, rtol: object) -> "Tolerance":
        tolerance = Tolerance(inputs.non_negative("atol", atol), inputs.non_negative("rtol", rtol))
        if not tolerance.atol and not tolerance.rtol:
            raise InputError("atol and rtol are both zero; make one of them positive")
        return tolerance

    def log_allowed(self, log_size: Any, log_unit: Any = 0.0) -> Any:
        """log(atol·unit + rtol·size)."""
        absolute = (math.log(self.atol) if self.atol else -math.inf) + log_unit
        return np.logaddexp(absolute, (math.log(self.rtol) if self.rtol else -math.inf) + log_size)

    def excesses(self, result: Scaled, log_unit: Any = 0.0) -> np.ndarray:
        """The log of the ratio of each error to what is allowed."""
        with np.errstate(divide="ignore", invalid="ignore"):
            log_scale = result.exponent * LOG2
            log_allowed = self.log_allowed(np.log(np.abs(result.mantissa)) + log_scale, log_unit)
            ratios = np.where(result.error == 0, -np.inf, np.log(result.error) + log_scale - log_allowed)
        return np.where(np.isnan(ratios) | ~np.isfinite(result.mantissa), np.inf, ratios)

    def excess(self, result: Scaled, log_unit: Any = 0.0) -> float:
        if np.size(result.mantissa) == np.size(log_unit) == 1 and not np.count_nonzero(result.exponent):
            # The common case, without the microseconds that each call of NumPy costs.
            size, error, unit = (np.asarray(own).item() for own in (result.mantissa, result.error, log_unit))
            if not unit and 0 < error < math.inf and 0 < (allowed := self.atol + self.rtol * abs(size)) < math.inf:
                return math.log(error) - math.log(allowed)
        return float(self.excesses(result, log_unit).max())

    def met_by(self, result: Scaled, log_unit: Any = 0.0) -> bool:
        return self.excess(result, log_unit) <= 0

    def tightened(self, factor: float) -> "Tolerance":
        return Tolerance(self.atol / factor, self.rtol / factor)


@dataclass(frozen=True)
class AmplitudeRequest:
    """is_once: whether it is unlikely to be repeated, so that a slower way is better than compiling a kernel."""

    problem: Problem
    tolerance: Tolerance
    budget: Budget
    is_once: bool = False

    @property
    def needs(self) -> set[Feature]:
        return self.problem.hamiltonian.needs()

    def excess(self, outcome: "Outcome") -> float:
        return self.tolerance.excess(outcome.values, outcome.log_unit)

    def log_target(self, t: complex) -> float:
        """The log of the error to plan for, from a guess at the size of the amplitude."""
        return min(float(self.tolerance.log_allowed(self.problem.log_size_guess(abs(t)) - 3)), -5.0)


@dataclass(frozen=True)
class OverlapRequest:
    """<final| exp(−iHt) |initial> for two vectors of one sector of a finite chain."""

    hamiltonian: Hamiltonian
    initial: Component
    final: Component
    tolerance: Tolerance
    budget: Budget

    @property
    def needs(self) -> set[Feature]:
        return self.hamiltonian.needs() | {Feature.SUPERPOSITION}

    def excess(self, outcome: "Outcome") -> float:
        return self.tolerance.excess(outcome.values)


@dataclass(frozen=True)
class TensorRequest:
    """<final| exp(−i(H + field·M)t) |initial> for any two states of an open chain."""

    hamiltonian: Hamiltonian
    initial: InitialState
    final: InitialState
    field: complex
    tolerance: Tolerance
    budget: Budget

    @property
    def needs(self) -> set[Feature]:
        return self.hamiltonian.needs()

    def excess(self, outcome: "Outcome") -> float:
        return self.tolerance.excess(outcome.values, outcome.log_unit)


@dataclass(frozen=True)
class Outcome:
    """values: the results. log_unit: the log of the size that atol is relative to."""

    values: Scaled
    details: dict[str, Any] = field(default_factory=dict)
    log_unit: Any = 0.0

    @property
    def unknown_count(self) -> int:
        return int(np.count_nonzero(np.isinf(self.values.error)))


@dataclass(frozen=True)
class Plan(Generic[Result]):
    """seconds, memory: estimates for a warm start."""

    seconds: float
    memory: float
    run: Callable[[], Result]


@dataclass(frozen=True)
class Planner:
    """What a method offers for one kind of request.

    plan: takes the request and its argument, and gives a Plan. serves: all that a request may need.
    except_for: takes the same, and names a case that is not served although each of its features is.
    """

    plan: Callable[..., Plan]
    serves: set[Feature]
    except_for: Callable[[Any, Any], str | None] = lambda request, argument: None

    def unsupported(self, request: Request[Any], argument: object) -> str | None:
        """The part of the request that this method does not serve, if there is one."""
        return features.missing(request.needs, self.serves) or self.except_for(request, argument)


def out_of_time(reached: str) -> str:
    """For `details["failure"]`, which says why an outcome misses the tolerance."""
    return f"It was stopped at the time limit, after {reached}"


def each_time(times: np.ndarray, plan_one: Callable[[complex], Plan]) -> Plan:
    """The plan of a method that does its times one by one."""
    return in_groups(times, 1, lambda group: plan_one(complex(group[0])))


def in_groups(times: np.ndarray, size: int, plan_group: Callable[[np.ndarray], Plan]) -> Plan:
    """The plan of a method that does so many times at once. They come in order of size, and a sample sets the cost."""
    starts = range(0, len(times), size)
    chosen = sorted({starts[-1 - i * len(starts) // 5] for i in range(5)})
    sample = {start: plan_group(times[start : start + size]) for start in chosen}

    def run() -> Outcome:
        outcomes: list[Outcome] = []
        try:
            for start in progress.track(starts, "times"):
                outcomes.append((sample.get(start) or plan_group(times[start : start + size])).run())
        except OutOfTime:
            if not outcomes:
                raise
            unknown = Scaled(np.zeros(len(times) - size * len(outcomes)), math.inf)
            done = size * len(outcomes) - sum(outcome.unknown_count for outcome in outcomes)
            outcomes.append(Outcome(unknown, {"failure": out_of_time(f"{done} of {len(times)} times")}))
        units = np.concatenate([np.full(np.size(own.values.mantissa), own.log_unit) for own in outcomes])
        failed = [own for own in outcomes if "failure" in own.details]
        return Outcome(Scaled.join([outcome.values for outcome in outcomes]), (failed or outcomes)[-1].details, units)

    seconds = sum(plan.seconds for plan in sample.values()) * len(starts) / len(sample)
    return Plan(seconds, max(plan.memory for plan in sample.values()), run)
