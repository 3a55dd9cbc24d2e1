"""Plans for method "contour", and the choice among its forms."""

from collections.abc import Callable
from functools import partial

import numpy as np

from qtm.bethe.contour import bessel, finite_trotter, resolvent, two_circle, winding
from qtm.bethe.contour.refinement import Quadrature, plan_refinement
from qtm.model.errors import LimitError
from qtm.model.features import RINGS
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner, each_time
from qtm.model.weights import Weights

# The integrand alone has 2^m terms, on at least C(m + 20, m) points.
_MOST_MAGNONS = 24


def plan_propagator(request: AmplitudeRequest, times: np.ndarray, form: str | None = None) -> Plan[Outcome]:
    if request.problem.fewer_spins > _MOST_MAGNONS:
        raise LimitError(f"an integral over {request.problem.fewer_spins} variables would take more than years")
    problem = request.problem.minority
    is_block = problem.is_return and np.count_nonzero(problem.gaps) == 1
    default = {1: "bessel", 2: "resolvent"}.get(problem.magnons, "winding")
    name = form or ("domain-wall" if is_block and problem.magnons > 2 else default)
    forms: dict[str, tuple[Callable[..., Quadrature], bool, str]] = {
        "bessel": (bessel.quadrature, problem.magnons == 1, "one magnon or hole"),
        "resolvent": (resolvent.quadrature, problem.magnons == 2, "two magnons or holes"),
        "two-circle": (two_circle.quadrature, problem.magnons <= 3, "at most three magnons or holes"),
        "winding": (winding.quadrature, True, ""),
        "domain-wall": (partial(winding.quadrature, wall=True), is_block, "the return amplitude of a single block"),
    }
    quadrature, fits, needs = forms[name]
    if not fits:
        raise LimitError(f"the {name} form is for {needs}")

    def plan_one(t: complex) -> Plan[Outcome]:
        log_size = problem.magnons * max((4j * t * problem.delta).real, 0.0)
        return plan_refinement(request, partial(quadrature, problem, t), t, log_size)

    return each_time(times, plan_one)


def plan_lattice(request: AmplitudeRequest, weights: Weights) -> Plan[Outcome]:
    form = partial(finite_trotter.quadrature, request.problem.minority, weights)
    return plan_refinement(request, form, weights.size * weights.count)


def _several_magnons(request: AmplitudeRequest, weights: Weights) -> str | None:
    return None if request.problem.fewer_spins == 1 else "more than one magnon at a finite Trotter number"


PROPAGATOR = Planner(plan_propagator, RINGS)
LATTICE = Planner(plan_lattice, RINGS, _several_magnons)
