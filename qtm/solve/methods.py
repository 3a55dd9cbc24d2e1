"""The table of methods: where each lives, and what it serves."""

import importlib
from typing import Any, NamedTuple

from qtm.model import features
from qtm.model.errors import LimitError, check_name
from qtm.model.features import Feature
from qtm.model.method import Plan
from qtm.model.weights import Weights


class Task(NamedTuple):
    """planner: the function that a method's module offers for this task."""

    quantity: str
    planner: str

    @property
    def methods(self) -> tuple[str, ...]:
        return tuple(name for name, method in METHODS.items() if self in method.serves)

    def serving(self, needs: set[Feature]) -> tuple[str, ...]:
        return tuple(name for name, own in METHODS.items() if self in own.serves and needs <= own.serves[self])

    def candidates(self, method: Any, needs: set[Feature]) -> tuple[str, ...]:
        """The named method, or for "auto" all that serve these needs. Anything else is refused."""
        check_method(method)
        serving = self.serving(needs)
        if method in serving:
            return (method,)
        if not serving:
            wanted = " with ".join(feature.value for feature in Feature if feature in needs)
            raise LimitError(f"no method computes {self.quantity} for {wanted}")
        if method == "auto":
            return serving
        name, advice = method.split(":")[0], f"Try {', '.join(serving)}"
        if name not in self.methods or method in FORM_NAMES and self != PROPAGATOR:
            raise LimitError(f"method {method!r} does not compute {self.quantity}. {advice}")
        features.require(f"method {method!r}", needs, METHODS[name].serves[self], advice)
        return (method,)

    def plan(self, method: str, request: Any, argument: Any) -> Plan:
        """A plan within the limits, or LimitError."""
        name, *form = self.candidates(method, request.needs)[0].split(":")
        planner = getattr(importlib.import_module(METHODS[name].module), self.planner)
        setup = argument.seconds if isinstance(argument, Weights) else 0.0
        request.budget.require("finding the nodes of the schedule", setup, 0, "Use a smaller Trotter number")
        try:
            with request.budget.enforced(f"the planning of method {method!r}"):
                plan: Plan = planner(request, argument, *form)
            plan = Plan(plan.seconds + setup, plan.memory, plan.run, plan.advice)
        except ArithmeticError:
            raise LimitError(
                f"method {method!r} cannot do this problem: even the estimate of its work overflows. "
                "Try a shorter time, or a smaller delta or twist"
            ) from None
        request.budget.require(f"method {method!r}", plan.seconds, plan.memory, plan.advice)
        return plan


PROPAGATOR = Task("the propagator G", "plan_propagator")
OVERLAP = Task("G between whole vectors", "plan_overlap")
LATTICE = Task("the lattice amplitude G_N", "plan_lattice")
OBSERVABLES = Task("observables", "plan_observables")
RATE = Task("the rate of the infinite chain", "plan_rate")
THERMODYNAMICS = Task("thermodynamics", "plan_thermodynamics")
GROUND = Task("the ground state", "plan_ground")
CORRELATION = Task("a thermal correlation", "plan_correlation")


class Method(NamedTuple):
    """module: where its plans are made. serves: for each of its tasks, all that a problem may need."""

    module: str
    serves: dict[Task, set[Feature]]
    forms: tuple[str, ...] = ()


_RING = {Feature.RING, Feature.INTERACTION}
_UNIFORM = _RING | {Feature.OPEN}
_FINITE = _UNIFORM | {Feature.VARIATION, Feature.SUPERPOSITION, Feature.BRICKWORK, Feature.STAIRCASE}
_INFINITE = {Feature.INFINITE, Feature.INTERACTION}
_VARYING = _UNIFORM | {Feature.VARIATION}
_FREE = {Feature.RING, Feature.OPEN, Feature.VARIATION, Feature.FLIPS, Feature.CELL, Feature.WALL}
_ANY_LENGTH = _UNIFORM | {Feature.FLIPS, Feature.CELL, Feature.WALL}
_BY_GATES = {Feature.VARIATION, Feature.BRICKWORK, Feature.STAIRCASE}

METHODS = {
    "exact": Method(
        "qtm.exact.method",
        {PROPAGATOR: _FINITE, OVERLAP: _FINITE, OBSERVABLES: _FINITE | {Feature.FLIPS, Feature.CELL, Feature.WALL}}
        | {THERMODYNAMICS: _VARYING, GROUND: _VARYING, CORRELATION: _VARYING},
    ),
    "network": Method("qtm.lattice.network", {LATTICE: _UNIFORM}),
    "contour": Method(
        "qtm.bethe.contour.method",
        {PROPAGATOR: _RING, LATTICE: _RING},
        forms=("bessel", "resolvent", "two-circle", "winding", "domain-wall"),
    ),
    "fbasis": Method("qtm.lattice.fbasis.method", {PROPAGATOR: _RING, LATTICE: _RING}),
    "transfer": Method(
        "qtm.lattice.transfer.method",
        {PROPAGATOR: _UNIFORM, LATTICE: _UNIFORM, RATE: {Feature.CELL, Feature.INTERACTION}}
        | {THERMODYNAMICS: _RING | _INFINITE},
    ),
    "bethe": Method("qtm.bethe.method", {PROPAGATOR: _RING, THERMODYNAMICS: _INFINITE, GROUND: _UNIFORM | _INFINITE}),
    "free": Method(
        "qtm.bethe.free.method",
        {PROPAGATOR: _FREE, OBSERVABLES: _FREE, RATE: {Feature.CELL}, THERMODYNAMICS: _FREE | {Feature.INFINITE}},
    ),
    "mps": Method(
        "qtm.lattice.mps.method",
        {
            PROPAGATOR: _UNIFORM | _BY_GATES,
            OBSERVABLES: _ANY_LENGTH | _BY_GATES,
            RATE: {Feature.CELL, Feature.INTERACTION, Feature.BRICKWORK},
            THERMODYNAMICS: _INFINITE | {Feature.OPEN},
            CORRELATION: _INFINITE | {Feature.OPEN},
        },
    ),
}
FORM_NAMES = tuple(f"{name}:{form}" for name, method in METHODS.items() for form in method.forms)


def check_method(method: Any) -> None:
    check_name("method", method, ("auto", *METHODS, *FORM_NAMES))
