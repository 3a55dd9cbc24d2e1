"""Plans for method "exact"."""

import functools
import math
from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtm.exact import clusters, light_cone, quench, rays
from qtm.exact.basis import cheapest_basis
from qtm.exact.bounds import Ellipse
from qtm.exact.chebyshev import LOG_MARGIN, LOG_ROUNDING, Expansion, term_count
from qtm.exact.circuits import method as circuits
from qtm.exact.correlation import plan_correlation
from qtm.exact.diagonal import plan_mean
from qtm.exact.frame import MOST_SITES, Framed, require_few
from qtm.exact.ground_correlation import plan_ground_correlation
from qtm.exact.levels.ground import plan_ground, plan_ground_states
from qtm.exact.levels.spectrum import plan_levels, plan_states
from qtm.exact.thermal import plan_thermodynamics
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.features import BY_GATES, FINITE, INFINITE_STATES, Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import binomial
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner
from qtm.model.observation import Observation, Readings
from qtm.model.problem import Problem
from qtm.model.superposition import Component
from qtm.numerics.scaled import Scaled

# Seconds.
_WORTH_DIAGONALISING = 0.2
# States times products, for one kind of cluster.
_WORTH_TIGHT_BOUNDS = 3e5
# Up to here, setting H up costs more than its products, and its tables are small enough to keep.
_MOST_KEPT_STATES = 10_000


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    problem = request.problem
    if problem.splitting:
        return circuits.plan_propagator(request, times)
    require_few(problem.fewer_spins)
    log_target = request.log_target(complex(times[0] if not request.tolerance.atol else times[-1])) - LOG_MARGIN
    first = _plan(request, times, log_target)
    if first.seconds > _WORTH_DIAGONALISING and problem.hamiltonian.is_unitary(times):
        with suppress(LimitError):
            whole = quench.plan_propagator(request, times)
            if whole.seconds < first.seconds / 2:
                return whole

    def run() -> Outcome:
        """An amplitude that turns out smaller than was guessed gets a second run."""
        outcome = first.run()
        excess = request.tolerance.excess(outcome.values)
        if not 0 < excess < math.inf:
            return outcome
        second = _plan(request, times, log_target - min(excess, 100) - 12)
        return second.run() if request.budget.allows(second.seconds, second.memory) else outcome

    return Plan(first.seconds, first.memory, run)


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    if observation.hamiltonian.splitting:
        return circuits.plan_observables(observation, times)
    return (clusters if observation.initial.cell else quench).plan_observables(observation, times)


def _ring_expansion(length: int, delta: complex, twist: complex, magnons: int, tight: bool) -> Expansion:
    return Expansion(Hamiltonian(length, delta, twist).terms(), magnons, tight)


_kept_ring_expansion = functools.lru_cache(maxsize=64)(_ring_expansion)


class _Shortened(NamedTuple):
    """A problem on no more sites than matter, with at most half of them down.

    expansion: takes whether its bounds are to be tight. log_error: at each time, or None if no site was left out.
    """

    length: int
    initial: np.ndarray
    final: np.ndarray
    expansion: Callable[[bool], Expansion]
    log_error: np.ndarray | None


def _framed(problem: Problem, times: np.ndarray, log_error: float) -> _Shortened:
    states = [Component.of_sites(sites) for sites in (problem.initial, problem.final)]
    framed = Framed(problem.hamiltonian, states, times, log_error)
    terms, length = framed.terms, framed.terms.length
    initial, final = (state.terms(length)[0][0] for state in framed.states)
    if 2 * len(initial) > length:
        terms, initial, final = terms.flipped(), *(np.delete(np.arange(length), s) for s in (initial, final))
    expansion = functools.partial(Expansion, terms, len(initial))
    return _Shortened(length, initial, final, expansion, framed.log_absolute_cut_error(times))


def _shorter_ring(problem: Problem, times: np.ndarray, log_error: float) -> _Shortened:
    """On a uniform ring the magnons on both sides of a gap can share it, which halves the sites."""
    whole = problem.minority
    gap = light_cone.shortest_gap(whole, times, log_error)
    ring = whole if gap is None else whole.with_gaps_up_to(gap).minority
    if ring.length > MOST_SITES:
        raise LimitError(f"exact evolution would need more than {MOST_SITES} sites here")
    make = _kept_ring_expansion if binomial(ring.length, ring.magnons) <= _MOST_KEPT_STATES else _ring_expansion
    expansion = functools.partial(make, ring.length, ring.delta, ring.twist, ring.magnons)
    cut_error = None if gap is None else light_cone.log_cut_error(whole, times, gap)
    return _Shortened(ring.length, ring.initial, ring.final, expansion, cut_error)


def _plan(request: AmplitudeRequest, times: np.ndarray, log_target: float) -> Plan:
    problem = request.problem
    is_uniform_ring = problem.varying is None and not problem.is_open
    short = (_shorter_ring if is_uniform_ring else _framed)(problem, times, log_target + 2)
    length, initial, final, magnons = short.length, short.initial, short.final, len(short.initial)
    _, product_seconds, size = cheapest_basis(length, magnons)
    reach = abs(times[-1]) * magnons * (1 + problem.hamiltonian.strongest_interaction)
    is_tight = size * reach > _WORTH_TIGHT_BOUNDS * (1 if is_uniform_ring else 10) and size < 1e12
    expansion = short.expansion(bool(is_tight))
    ellipse = expansion.ellipse
    near = ellipse.log_loss(times) <= rays.MOST_LOSS
    far = [np.flatnonzero(~near)[ray] for ray in rays.by_direction(times[~near])] if not near.all() else []

    count = _moment_count(problem, ellipse, times[near], log_target)
    real, cost = expansion.real, COSTS.exact
    products = count / (2 if problem.is_return and not ellipse.imag else 1) * (1 if real else 4)
    steps = [rays.step_count(ellipse, times[ray[-1]]) for ray in far]
    terms = term_count(ellipse, times[far[0][-1]] / steps[0], LOG_ROUNDING) if far else 0
    products += 2 * sum(steps) * (terms + 8) * (cost.real_step_products if real else cost.complex_step_products)
    seconds = cost.call_seconds + products * product_seconds + cost.setup_entry_seconds * size
    seconds += cost.coefficient_seconds * len(times) * (max(count, terms) + 30)
    planes = rays.plane_counts(size).total_planes if far else 2 if real else 4
    memory = 8 * size * planes + cost.moment_bytes * count + 16 * sum(steps) * terms
    memory += COSTS.evolution.site_bytes * length

    def run() -> Outcome:
        parts = []
        if count:
            moments = expansion.moments(initial, final, count)
            parts.append(expansion.amplitudes(times[near], moments, min(problem.fewest_hops, count + 8)))
        parts += [rays.along_ray(expansion, initial, final, times[ray]) for ray in far]
        values = Scaled.join(parts)[np.argsort(np.concatenate([np.flatnonzero(near), *far]))] if far else parts[0]
        if short.log_error is not None:
            values = values.widened(short.log_error)
        details = {"length": length, "states": math.comb(length, magnons), "moments": count}
        return Outcome(values, details | ({"steps": max(steps)} if far else {}))

    return Plan(seconds, memory, run)


def _moment_count(problem: Problem, ellipse: Ellipse, times: np.ndarray, log_target: float) -> int:
    if not len(times):
        return 0
    # Past rounding, further terms help only an amplitude whose first moments vanish.
    floor = LOG_ROUNDING if not problem.fewest_hops else -math.inf
    growth = float((ellipse.centre * times).imag.max())
    return term_count(ellipse, complex(times[-1]), max(log_target - max(min(growth, 30), 0), floor))


def _wall_without_gates(observation: Observation, times: np.ndarray) -> str | None:
    is_served = Feature.WALL not in observation.needs or observation.hamiltonian.splitting
    return None if is_served else "the wall on the infinite chain in continuous time"


_ANY_FINITE = FINITE | BY_GATES | {Feature.SUPERPOSITION}
PROPAGATOR = Planner(plan_propagator, _ANY_FINITE)
OVERLAP = Planner(quench.plan_overlap, _ANY_FINITE)
OBSERVABLES = Planner(plan_observables, _ANY_FINITE | INFINITE_STATES, _wall_without_gates)
THERMODYNAMICS = Planner(plan_thermodynamics, FINITE | {Feature.VARIATION})
GROUND = Planner(plan_ground, FINITE | {Feature.VARIATION})
CORRELATION = Planner(plan_correlation, FINITE | BY_GATES)
GROUND_CORRELATION = Planner(plan_ground_correlation, FINITE | {Feature.VARIATION})
MEAN = Planner(plan_mean, FINITE | {Feature.VARIATION, Feature.SUPERPOSITION})
LEVELS = Planner(plan_levels, FINITE | {Feature.VARIATION})
EIGENSTATES = Planner(plan_states, FINITE | {Feature.VARIATION})
GROUND_STATES = Planner(plan_ground_states, FINITE | {Feature.VARIATION})
