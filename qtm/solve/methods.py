"""The table of methods, and the choice among them."""

import importlib
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError, LimitError, check_name
from qtm.model.method import Outcome, Plan, Request
from qtm.model.weights import Weights


class Method(NamedTuple):
    """module: where its plans are made."""

    module: str
    forms: tuple[str, ...] = ()


METHODS = {
    "exact": Method("qtm.exact.method"),
    "contour": Method("qtm.bethe.contour.method", ("bessel", "resolvent", "two-circle", "winding", "domain-wall")),
    "network": Method("qtm.lattice.network"),
    "fbasis": Method("qtm.lattice.fbasis.method"),
    "transfer": Method("qtm.lattice.transfer.method"),
    "bethe": Method("qtm.bethe.method"),
}
_NO_METHOD = "no method can do this problem within the limits"
FORM_NAMES = tuple(f"{name}:{form}" for name, method in METHODS.items() for form in method.forms)


class Task(NamedTuple):
    """planner: the function that a method's module offers for this task."""

    quantity: str
    planner: str
    methods: tuple[str, ...]

    def candidates(self, method: Any) -> tuple[str, ...]:
        check_name("method", method, ("auto", *METHODS, *FORM_NAMES))
        if method == "auto":
            return self.methods
        if method not in self.methods and not (self is PROPAGATOR and method in FORM_NAMES):
            raise LimitError(f"method {method!r} does not compute {self.quantity}. Try {', '.join(self.methods)}")
        return (method,)

    def plan(self, method: str, request: Request, argument: Any) -> Plan:
        """A plan within the limits, or LimitError."""
        name, *form = method.split(":")
        planner = getattr(importlib.import_module(METHODS[name].module), self.planner)
        setup = argument.seconds if isinstance(argument, Weights) else 0.0
        request.budget.require("finding the nodes of the schedule", setup, 0, "Use a smaller Trotter number")
        try:
            plan: Plan = planner(request, argument, *form)
            plan = replace(plan, seconds=plan.seconds + setup)
        except ArithmeticError:
            raise LimitError(
                f"method {method!r} cannot do this problem: even the estimate of its work overflows. "
                "Try a shorter time, or a smaller delta or twist"
            ) from None
        request.budget.require(f"method {method!r}", plan.seconds, plan.memory, plan.advice)
        return plan


PROPAGATOR = Task("the propagator G", "plan_propagator", ("exact", "contour", "fbasis", "transfer", "bethe"))
LATTICE = Task("the lattice amplitude G_N", "plan_lattice", ("network", "contour", "fbasis", "transfer"))


class Attempt(NamedTuple):
    """excess: the log of the worst ratio of error to tolerance. failures: why each method was not good enough."""

    method: str
    outcome: Outcome
    excess: float
    failures: dict[str, str]


def solve(task: Task, methods: tuple[str, ...], request: Request, argument: Any) -> Attempt:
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
        excess = request.tolerance.excess(outcome.values, outcome.log_unit)
        if best is None or excess < best.excess:
            best = Attempt(method.split(":")[0], outcome, excess, failures)
        if excess <= 0:
            break
        failures[method] = _missed(method, outcome, excess)
    if best is None:
        raise LimitError(explain(failures, _NO_METHOD))
    return best


def cheapest(task: Task, methods: tuple[str, ...], request: Request, argument: Any) -> tuple[str, Plan]:
    failures: dict[str, str] = {}
    for choice in _cheapest_first(task, methods, request, argument, failures):
        return choice
    raise LimitError(explain(failures, _NO_METHOD))


def _cheapest_first(
    task: Task, methods: tuple[str, ...], request: Request, argument: Any, failures: dict[str, str]
) -> Iterator[tuple[str, Plan]]:
    """Planning takes time too, so a method is asked only when it might beat the plans at hand."""

    def quickest(name: str) -> float:
        per_site = COSTS.quickest.transfer_per_site if name == "transfer" else 0.0
        return float(getattr(COSTS.quickest, name.split(":")[0]) + per_site * request.problem.length)

    waiting = sorted(methods, key=quickest)
    plans: dict[str, Plan] = {}
    while waiting or plans:
        best = min(plans, key=lambda name: plans[name].seconds, default="")
        if best and not (waiting and 2 * quickest(waiting[0]) < plans[best].seconds):
            yield best, plans.pop(best)
            continue
        name = waiting.pop(0)
        try:
            plans[name] = task.plan(name, request, argument)
        except LimitError as error:
            failures[name] = str(error)


def _missed(method: str, outcome: Outcome, excess: float) -> str:
    if not np.isfinite(excess):
        miss = f"method {method!r} could not bound its error"
    else:
        miss = f"the error of method {method!r} is 10^{excess / math.log(10):.1f} times the tolerance"
    return f"{miss}. {outcome.details.get('failure', 'Raise atol or rtol, raise the limits, or try another method')}"


def explain(failures: dict[str, str], heading: str) -> str:
    if len(failures) == 1:
        return next(iter(failures.values()))
    return "\n".join([f"{heading}:", *(f"  {method}: {reason}" for method, reason in failures.items())])
