"""The choice among methods: the cheapest first, and the next if that misses the tolerance."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError, LimitError, QtmError, Unsupported
from qtm.model.method import AmplitudeRequest, MethodResult, Plan, Request
from qtm.model.weights import Weights
from qtm.solve.methods import Methods

Found = TypeVar("Found", bound=MethodResult)
# Seconds. At Δ = 0 the other methods seldom win, and planning them for many magnons can take as long as this.
_FREE_IS_ENOUGH = 3e-3


class Attempt(NamedTuple, Generic[Found]):
    """excess: the log of the worst ratio of error to tolerance."""

    method: str
    outcome: Found
    excess: float

    @property
    def cause(self) -> str:
        """Why it missed the tolerance. Empty if it did not."""
        if self.excess <= 0:
            return ""
        if failure := self.outcome.details.get("failure"):
            return f"Method {self.method!r} fell short. {failure}"
        if self.excess == math.inf:
            return f"Method {self.method!r} could not bound its error"
        return f"The error of method {self.method!r} is 10^{self.excess / math.log(10):.1f} times the tolerance"


@dataclass(frozen=True)
class Choice(Generic[Found]):
    """One request, for the named method or for "auto". known: its result, if that needs no method."""

    methods: Methods
    method: str
    request: Request[Found]
    argument: object
    known: Found | None = None

    def __post_init__(self) -> None:
        self.methods.check(self.method, self.request.needs)

    def cheapest(self) -> tuple[str, Plan[Found]]:
        refusals: dict[str, QtmError] = {}
        for choice in self._cheapest_first(refusals):
            return choice
        raise self._refusal(refusals)

    def seconds(self) -> float:
        """The estimate, or LimitError."""
        return 0.0 if self.known else self.cheapest()[1].seconds

    def run(self) -> Attempt[Found]:
        """Run the methods from the cheapest on, until one meets the tolerance. Failing that, give the closest."""
        if self.known:
            return Attempt("conservation", self.known, -math.inf)
        budget = self.request.budget
        refusals: dict[str, QtmError] = {}
        attempts: list[Attempt[Found]] = []
        for method, plan in self._cheapest_first(refusals):
            if attempts and not budget.allows(plan.seconds):
                continue
            try:
                with budget.enforced(f"method {method!r}"):
                    outcome = plan.run()
            except (LimitError, AccuracyError) as error:
                refusals[method] = error
            except MemoryError:
                refusals[method] = LimitError(f"method {method!r} ran out of memory")
            else:
                attempts.append(Attempt(method.split(":")[0], outcome, self.request.excess(outcome)))
                if attempts[-1].excess <= 0:
                    return attempts[-1]
        if not attempts:
            raise self._refusal(refusals)
        return min(attempts, key=lambda attempt: (attempt.outcome.unknown_count, attempt.excess))

    def _cheapest_first(self, refusals: dict[str, QtmError]) -> Iterator[tuple[str, Plan[Found]]]:
        """Planning takes time too, so a method is asked only when it might beat the plans at hand."""
        waiting = sorted(self.methods.names, key=self._worth_asking_above) if self.method == "auto" else [self.method]
        plans: dict[str, Plan[Found]] = {}
        while waiting or plans:
            best = min(plans, key=lambda name: plans[name].seconds, default="")
            enough = _FREE_IS_ENOUGH if best == "free" else 0.0
            if best and (not waiting or plans[best].seconds <= max(self._worth_asking_above(waiting[0]), enough)):
                yield best, plans.pop(best)
                continue
            name = waiting.pop(0)
            try:
                plans[name] = self._plan(name)
            except LimitError as error:
                refusals[name] = error

    def _worth_asking_above(self, name: str) -> float:
        """The seconds that the best plan so far must exceed."""
        if name == "free":
            return -math.inf
        if self.methods.asks_all:
            return 0.0
        least = getattr(COSTS.quickest, name)
        if name == "transfer" and isinstance(self.request, AmplitudeRequest):
            least += COSTS.quickest.transfer_per_site * self.request.problem.length
        if name == "mps" and isinstance(self.argument, np.ndarray):
            least += COSTS.mps.time_seconds * (len(self.argument) - 1)
        return float(2 * least)

    def _plan(self, method: str) -> Plan[Found]:
        """A plan within the limits, or LimitError."""
        planner, budget, who = self.methods.planner(method), self.request.budget, f"method {method!r}"
        if lacking := planner.unsupported(self.request, self.argument):
            raise Unsupported(f"{who} does not serve {lacking}")
        setup = self.argument.seconds if isinstance(self.argument, Weights) else 0.0
        budget.require("finding the nodes of the schedule", setup, 0)
        try:
            with budget.enforced(f"the planning of {who}"):
                plan = planner.plan(self.request, self.argument, *method.split(":")[1:])
        except ArithmeticError:
            raise LimitError(f"{who} cannot do this problem: even the estimate of its work overflows") from None
        budget.require(who, plan.seconds + setup, plan.memory)
        return replace(plan, seconds=plan.seconds + setup) if setup else plan

    def _refusal(self, refusals: dict[str, QtmError]) -> QtmError:
        serving = {name: error for name, error in refusals.items() if not isinstance(error, Unsupported)}
        if len(shown := serving or refusals) == 1:
            return next(iter(shown.values()))
        # The first sentence of each is its cause.
        causes = "".join(f"\n  {name}: {str(error).partition('. ')[0]}" for name, error in shown.items())
        if not serving:
            return Unsupported(f"no method computes {self.methods.quantity} for this problem:{causes}")
        return LimitError(
            f"no method can do this problem within the limits:{causes}\n"
            "Limits(memory=…, seconds=…), or --max-memory and --max-seconds, set them"
        )
