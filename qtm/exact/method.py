"""Plans for method "exact"."""

import math

import numpy as np

from qtm.exact import light_cone, rays
from qtm.exact.basis import cheapest_basis
from qtm.exact.bounds import Ellipse, enclosing_ellipse
from qtm.exact.chebyshev import Expansion, is_real, term_count
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.method import Outcome, Plan, Request
from qtm.model.problem import Problem
from qtm.numerics.scaled import Scaled

_ADVICE = "Try method 'transfer' for many magnons at short times, or 'fbasis' or 'contour' for few"
_MOST_MAGNONS = 170
# A few more products buy many more digits, so the plan aims this far below the tolerance.
_LOG_MARGIN = math.log(100)


def plan_propagator(request: Request, times: np.ndarray) -> Plan:
    problem = request.problem
    if problem.fewer_spins > _MOST_MAGNONS:
        raise LimitError(f"the state of {problem.fewer_spins} magnons would need over 1e100 bytes of memory. {_ADVICE}")
    log_target = request.log_target(complex(times[0] if not request.tolerance.atol else times[-1])) - _LOG_MARGIN
    first = _plan(request, times, log_target)

    def run() -> Outcome:
        """An amplitude that turns out smaller than was guessed gets a second run."""
        outcome = first.run()
        excess = request.tolerance.excess(outcome.values)
        if not 0 < excess < math.inf:
            return outcome
        second = _plan(request, times, log_target - min(excess, 100) - 12)
        return second.run() if request.budget.allows(second.seconds, second.memory) else outcome

    return Plan(first.seconds, first.memory, run, _ADVICE)


def _plan(request: Request, times: np.ndarray, log_target: float) -> Plan:
    whole = request.problem.minority
    gap = light_cone.shortest_gap(whole, times, log_target + 2)
    problem = whole if gap is None else whole.with_gaps_up_to(gap)
    layout, product_seconds, size = cheapest_basis(problem.length, problem.magnons)
    reach = abs(times[-1]) * problem.magnons * (1 + abs(problem.delta))
    ellipse = enclosing_ellipse(problem, problem.length, tight=size * reach > 3e5 and size < 1e12)
    near = ellipse.log_loss(times) <= rays.MOST_LOSS
    far = [np.flatnonzero(~near)[ray] for ray in rays.by_direction(times[~near])] if not near.all() else []

    count = _moment_count(problem, ellipse, times[near], log_target)
    real, cost = is_real(problem, ellipse), COSTS.exact
    products = count / (2 if problem.is_return and not ellipse.imag else 1) * (1 if real else 4)
    steps = [rays.step_count(ellipse, times[ray[-1]]) for ray in far]
    terms = term_count(ellipse, times[far[0][-1]] / steps[0], -42) if far else 0
    products += 2 * sum(steps) * (terms + 8) * (cost.real_step_products if real else cost.complex_step_products)
    seconds = cost.call_seconds + products * product_seconds + cost.setup_entry_seconds * size
    seconds += cost.coefficient_seconds * len(times) * (max(count, terms) + 30)
    memory = (
        8 * size * (6 if far else 2 if real else 4)
        + cost.moment_bytes * count
        + 16 * sum(steps) * terms
        + 24 * problem.length
    )

    def run() -> Outcome:
        basis = layout(problem.length, problem.magnons)
        forward, parts = Expansion(problem, basis, ellipse), []
        if count:
            moments = forward.moments(problem.initial, problem.final, count)
            parts.append(forward.amplitudes(times[near], moments, min(problem.fewest_hops, count + 8)))
        for ray in far:
            backward = Expansion(problem, basis, ellipse, transposed=True)
            parts.append(rays.along_ray(forward, backward, problem.initial, problem.final, times[ray]))
        values = Scaled.join(parts)[np.argsort(np.concatenate([np.flatnonzero(near), *far]))] if far else parts[0]
        if gap is not None:
            values = values.widened(light_cone.log_cut_error(whole, times, gap))
        details = {"length": problem.length, "states": math.comb(problem.length, problem.magnons), "moments": count}
        return Outcome(values, details | ({"steps": max(steps)} if far else {}))

    return Plan(seconds, memory, run)


def _moment_count(problem: Problem, ellipse: Ellipse, times: np.ndarray, log_target: float) -> int:
    if not len(times):
        return 0
    # Past rounding, further terms help only an amplitude whose first moments vanish.
    floor = -42.0 if not problem.fewest_hops else -math.inf
    growth = float(np.max((ellipse.centre * times).imag))
    return term_count(ellipse, complex(times[-1]), max(log_target - max(min(growth, 30), 0), floor))
