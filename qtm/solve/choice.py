"""The choice among methods: the cheapest first, and the next if that misses the tolerance."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError, LimitError
from qtm.model.method import Plan, Request
from qtm.solve.methods import GROUND, THERMODYNAMICS, Task

# Seconds. At Δ = 0 the other methods seldom win, and planning them for many magnons can take as long as this.
_FREE_IS_ENOUGH = 3e-3
_NO_METHOD = "no method can do this problem within the limits"
_REMEDY = (
    "Try a larger tolerance or a smaller problem, or raise Limits(memory=…, seconds=…), --max-memory or --max-seconds"
)


class Attempt(NamedTuple):
    """excess: the log of the worst ratio of error to tolerance. failures: why each method was not good enough."""

    method: str
    outcome: Any
    excess: float
    failures: dict[str, str]

    @property
    def explanation(self) -> str:
        return _explain(self.failures, "no method reached the tolerance")


def solve(task: Task, methods: tuple[str, ...], request: Any, argument: Any) -> Attempt:
    """Run the methods from the cheapest on, until one meets the tolerance. Failing that, give the closest."""
    failures: dict[str, str] = {}
    best = None
    for method, plan in _cheapest_first(task, methods, request, argument, failures):
        if best is not None and not request.budget.allows(plan.seconds):
            failures[method] = "too little of the time limit was left for it"
            continue
        try:
            with request.budget.enforced(f"method {method!r}"):
                outcome = plan.run()
        except (LimitError, AccuracyError) as error:
            if len(methods) == 1:
                raise
            failures[method] = str(error)
            continue
        except MemoryError:
            failures[method] = f"method {method!r} ran out of memory. {plan.advice}"
            continue
        excess = request.excess(outcome)
        if best is None or excess < best.excess:
            best = Attempt(method.split(":")[0], outcome, excess, failures)
        if excess <= 0:
            break
        failures[method] = _missed(method, outcome.details, excess)
    if best is None:
        raise LimitError(_explain(failures, _NO_METHOD))
    return best


def cheapest(task: Task, methods: tuple[str, ...], request: Any, argument: Any) -> tuple[str, Plan]:
    failures: dict[str, str] = {}
    for choice in _cheapest_first(task, methods, request, argument, failures):
        return choice
    raise LimitError(_explain(failures, _NO_METHOD))


def _cheapest_first(
    task: Task, methods: tuple[str, ...], request: Any, argument: Any, failures: dict[str, str]
) -> Iterator[tuple[str, Plan]]:
    """Planning takes time too, so a method is asked only when it might beat the plans at hand."""

    def worth_asking_above(name: str) -> float:
        """The seconds that the best plan so far must exceed."""
        if name == "free" or task in (GROUND, THERMODYNAMICS):
            return 0.0
        least = getattr(COSTS.quickest, name.split(":")[0])
        if name == "transfer" and isinstance(request, Request):
            least += COSTS.quickest.transfer_per_site * request.problem.length
        if name == "mps" and isinstance(argument, np.ndarray):
            least += COSTS.mps.time_seconds * (len(argument) - 1)
        return float(2 * least)

    waiting = sorted(methods, key=worth_asking_above)
    plans: dict[str, Plan] = {}
    while waiting or plans:
        best = min(plans, key=lambda name: plans[name].seconds, default="")
        enough = _FREE_IS_ENOUGH if best == "free" else 0.0
        if best and (not waiting or plans[best].seconds <= max(worth_asking_above(waiting[0]), enough)):
            yield best, plans.pop(best)
            continue
        name = waiting.pop(0)
        try:
            plans[name] = task.plan(name, request, argument)
        except LimitError as error:
            failures[name] = str(error)


def _missed(method: str, details: dict[str, Any], excess: float) -> str:
    if not math.isfinite(excess):
        miss = f"method {method!r} could not bound its error"
    else:
        miss = f"the error of method {method!r} is 10^{excess / math.log(10):.1f} times the tolerance"
    return f"{miss}. {details.get('failure', 'Raise the tolerance, raise the limits, or try another method')}"


def _explain(failures: dict[str, str], heading: str) -> str:
    if len(failures) == 1:
        return next(iter(failures.values()))
    # A refusal's first sentence is its cause. The rest mostly advises another method, and those have failed too.
    causes = [f"  {method}: {reason.partition('. ')[0]}" for method, reason in failures.items()]
    return "\n".join([f"{heading}:", *causes, _REMEDY])
