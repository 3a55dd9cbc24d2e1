"""Plans for method "exact"."""

import math
from typing import NamedTuple

import numpy as np

from qtm.exact import clusters, light_cone, quench, rays
from qtm.exact.basis import cheapest_basis
from qtm.exact.bounds import Ellipse, enclosing_ellipse
from qtm.exact.chebyshev import Expansion, is_real, term_count
from qtm.exact.circuits import method as circuits
from qtm.exact.correlation import plan_correlation as plan_correlation
from qtm.exact.frame import MOST_SITES, Framed
from qtm.exact.ground import plan_ground as plan_ground
from qtm.exact.thermal import plan_thermodynamics as plan_thermodynamics
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Terms
from qtm.model.method import Outcome, Plan, Request
from qtm.model.observation import Observation, Readings
from qtm.model.problem import Problem
from qtm.model.states import Cell, Wall
from qtm.model.superposition import Component
from qtm.numerics.scaled import Scaled

_ADVICE = "Try method 'transfer' for many magnons at short times, or 'fbasis' or 'contour' for few"
_MOST_MAGNONS = 170
# States times products, for one kind of cluster.
_WORTH_TIGHT_BOUNDS = 3e5
# A few more products buy many more digits, so the plan aims this far below the tolerance.
_LOG_MARGIN = math.log(100)


def plan_propagator(request: Request, times: np.ndarray) -> Plan:
    problem = request.problem
    if problem.splitting:
        return circuits.plan_propagator(request, times)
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


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    if observation.hamiltonian.splitting:
        return circuits.plan_observables(observation, times)
    if isinstance(observation.initial, Wall):
        raise LimitError("on the infinite chain, method 'exact' serves the wall only in circuits. Try 'mps' or 'free'")
    return (clusters if isinstance(observation.initial, Cell) else quench).plan_observables(observation, times)


plan_overlap = quench.plan_overlap


class _Shortened(NamedTuple):
    """A problem on no more sites than matter. log_error: at each time, or None if no site was left out."""

    terms: Terms
    initial: np.ndarray
    final: np.ndarray
    log_error: np.ndarray | None


def _shortened(problem: Problem, times: np.ndarray, log_error: float) -> _Shortened:
    if problem.is_open or problem.varying is not None:
        states = [Component.of_sites(sites) for sites in (problem.initial, problem.final)]
        framed = Framed(problem.hamiltonian, states, times, log_error)
        initial, final = (state.terms(framed.frame.length)[0][0] for state in framed.states)
        return _Shortened(framed.terms, initial, final, framed.log_absolute_cut_error(times))
    # On a uniform ring the magnons on both sides of a gap can share it, which halves the sites.
    whole = problem.minority
    gap = light_cone.shortest_gap(whole, times, log_error)
    ring = whole if gap is None else whole.with_gaps_up_to(gap)
    if ring.length > MOST_SITES:
        raise LimitError(f"exact evolution would need more than {MOST_SITES} sites here. {_ADVICE}")
    cut_error = None if gap is None else light_cone.log_cut_error(whole, times, gap)
    return _Shortened(ring.hamiltonian.terms(), ring.initial, ring.final, cut_error)


def _plan(request: Request, times: np.ndarray, log_target: float) -> Plan:
    problem = request.problem
    hamiltonian, initial, final, log_cut_error = _shortened(problem, times, log_target + 2)
    length, magnons = hamiltonian.length, min(len(initial), hamiltonian.length - len(initial))
    if magnons < len(initial):
        hamiltonian, initial, final = (
            hamiltonian.flipped(),
            *(np.delete(np.arange(length), s) for s in (initial, final)),
        )
    layout, product_seconds, size = cheapest_basis(length, magnons)
    reach = abs(times[-1]) * magnons * (1 + problem.hamiltonian.strongest_interaction)
    worth = _WORTH_TIGHT_BOUNDS * (1 if problem.varying is None and not problem.is_open else 10)
    ellipse = enclosing_ellipse(hamiltonian, magnons, tight=size * reach > worth and size < 1e12)
    near = ellipse.log_loss(times) <= rays.MOST_LOSS
    far = [np.flatnonzero(~near)[ray] for ray in rays.by_direction(times[~near])] if not near.all() else []

    count = _moment_count(problem, ellipse, times[near], log_target)
    real, cost = is_real(hamiltonian, ellipse), COSTS.exact
    products = count / (2 if problem.is_return and not ellipse.imag else 1) * (1 if real else 4)
    steps = [rays.step_count(ellipse, times[ray[-1]]) for ray in far]
    terms = term_count(ellipse, times[far[0][-1]] / steps[0], -42) if far else 0
    products += 2 * sum(steps) * (terms + 8) * (cost.real_step_products if real else cost.complex_step_products)
    seconds = cost.call_seconds + products * product_seconds + cost.setup_entry_seconds * size
    seconds += cost.coefficient_seconds * len(times) * (max(count, terms) + 30)
    memory = 8 * size * (6 if far else 2 if real else 4) + cost.moment_bytes * count + 16 * sum(steps) * terms
    memory += COSTS.evolution.site_bytes * length

    def run() -> Outcome:
        basis = layout(length, magnons)
        forward, parts = Expansion(hamiltonian, basis, ellipse), []
        if count:
            moments = forward.moments(initial, final, count)
            parts.append(forward.amplitudes(times[near], moments, min(problem.fewest_hops, count + 8)))
        for ray in far:
            backward = Expansion(hamiltonian.transposed(), basis, ellipse)
            parts.append(rays.along_ray(forward, backward, initial, final, times[ray]))
        values = Scaled.join(parts)[np.argsort(np.concatenate([np.flatnonzero(near), *far]))] if far else parts[0]
        if log_cut_error is not None:
            values = values.widened(log_cut_error)
        details = {"length": length, "states": math.comb(length, magnons), "moments": count}
        return Outcome(values, details | ({"steps": max(steps)} if far else {}))

    return Plan(seconds, memory, run)


def _moment_count(problem: Problem, ellipse: Ellipse, times: np.ndarray, log_target: float) -> int:
    if not len(times):
        return 0
    # Past rounding, further terms help only an amplitude whose first moments vanish.
    floor = -42.0 if not problem.fewest_hops else -math.inf
    growth = float(np.max((ellipse.centre * times).imag))
    return term_count(ellipse, complex(times[-1]), max(log_target - max(min(growth, 30), 0), floor))
