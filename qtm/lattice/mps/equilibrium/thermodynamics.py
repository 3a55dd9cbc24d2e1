"""Thermodynamics of an open chain from the root of its Gibbs weight, and of the infinite chain from open ones."""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import planning
from qtm.lattice.mps.cost import Cost
from qtm.lattice.mps.equilibrium import operators, purification
from qtm.lattice.mps.equilibrium.traces import moments
from qtm.lattice.mps.evolution import Evolution, Snapshot
from qtm.lattice.mps.refinement import Compared, Judgement, Refinement, Runs, RunSetup, Starts, first_runs
from qtm.lattice.mps.rows import AUXILIARY_SITES
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs, each_temperature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import run_all

# The first accuracy, as a multiple of the least allowed error. The infinite chain takes differences, which add errors.
_OPEN_SHARE, _INFINITE_SHARE = 1.0, 0.2


class _PerSite(NamedTuple):
    """The `Cumulants` of one run, and their modelled errors."""

    values: np.ndarray
    errors: np.ndarray


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    h, budget = request.hamiltonian, request.budget
    if not h.is_open:
        return each_temperature(request, weights, functools.partial(_plan_infinite, h, budget))
    return _plan_open(request, weights)


def _runs(
    h: Hamiltonian,
    lengths: Sequence[int],
    weights: list[Gibbs],
    accuracy: float,
    judge: Callable[[int, Compared[list[_PerSite]]], Judgement],
) -> Runs[list[_PerSite]]:
    """One evolution for each length cools it through all temperatures."""

    def set_up(accuracy: float) -> RunSetup[list[_PerSite]]:
        upcoming = iter(weights)

        def read(evolutions: list[Evolution]) -> list[_PerSite]:
            gibbs, roots = next(upcoming), [evolution.now for evolution in evolutions]
            if not gibbs.beta:  # Without a coupling there is no time to cool along.
                roots = [Snapshot(operators.diagonal(length, gibbs.bias)) for length in lengths]
            return run_all(functools.partial(_per_site, h, gibbs), roots)

        starts: Starts = [
            purification.start(replace(h, length=length, is_open=True), weights[-1]) for length in lengths
        ]
        return RunSetup(starts, purification.truncation(accuracy), read)

    return Runs(np.array([-0.5j * gibbs.beta for gibbs in weights]), *first_runs(accuracy), set_up, judge)


def _cost(h: Hamiltonian, length: int, accuracy: float, times: np.ndarray) -> Cost:
    """Of one run. The coarse one has a thread of its own."""
    cost = COSTS.operators
    seconds, dimension = purification.cooling_cost(replace(h, length=length), 2 * abs(times[-1]), accuracy)
    measuring = len(times) * cost.moments_seconds + (1 + len(times) / 4) * cost.moments_cube_seconds * dimension**3
    return Cost(seconds + length * measuring, cost.entry_bytes * (length + 20) * dimension**2)


def _gains(h: Hamiltonian, gibbs: Gibbs, variance_m: float) -> np.ndarray:
    """How much of a local error of the root shows in each of the `Cumulants`. A variance sums it over distances."""
    of_k = min(gibbs.beta * purification.energy_scale(h) + abs(gibbs.bias), 1.0) + 1e-300
    return np.array(Cumulants(of_k, of_k, 1.5 * of_k, 1.5 * of_k, 1.0, 1.5 * (1 + variance_m)))


def _per_site(h: Hamiltonian, gibbs: Gibbs, root: Snapshot) -> _PerSite:
    """The modelled error is gain·√W + 4·max(gain, 1)·(that of the rows) + rounding.

    W is the most that a bond has lost: the error is of first order in the norm that is dropped. A variance
    is the difference of two squares of L·size.
    """
    length = len(root.state) - AUXILIARY_SITES
    log_z, mean_k, variance_k, mean_m, variance_m = (
        np.array(moments(root.state, replace(h, length=length, is_open=True), gibbs)) / length
    )
    log_z -= purification.left_out(h, gibbs)
    values = np.array(Cumulants(log_z, mean_k, log_z + mean_k, variance_k, mean_m, variance_m))
    size = gibbs.beta * 2 * purification.energy_scale(h) + abs(gibbs.bias)
    sizes = Cumulants(1 + size, size, 1 + 2 * size, length * size**2, 1.0, 2 + length * mean_m**2 + variance_m)
    local = math.sqrt(root.state.discarded[1].max()) + 8 * EPSILON * root.sweeps
    errors = local * _gains(h, gibbs, variance_m) + EPSILON * (16 + 2 * math.sqrt(length)) * np.array(sizes)
    errors += 4 * root.step_error * np.maximum(_gains(h, gibbs, variance_m), 1)
    return _PerSite(values, errors)


def _plan_open(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    """The error is |fine − coarse| + the modelled error of the fine run. The two do not fail for the same reason."""
    h, length, allowed = request.hamiltonian, request.hamiltonian.length, request.atols

    def judge(index: int, runs: Compared[list[_PerSite]]) -> Judgement:
        ((values, modelled),), (other,) = runs.fine, runs.coarse
        errors = np.abs(values - other.values) + modelled
        return Judgement((values, errors), math.log(np.max(errors / allowed[index])))

    least = min(float(np.min(own / _gains(h, gibbs, 0.0))) for gibbs, own in zip(weights, allowed, strict=True))
    runs = _runs(h, [length], weights, _OPEN_SHARE * least, judge)
    return planning.plan_whole(
        runs,
        _cost(h, length, runs.accuracy, runs.times),
        request.budget,
        functools.partial(planning.answer, entries=allowed.shape[1]),
    )


def _plan_infinite(h: Hamiltonian, budget: Budget, gibbs: Gibbs, allowed: np.ndarray) -> Plan[Answer]:
    """The infinite chain, as what the sites between the lengths n and 2n add. That is off by about exp(−n/ξ).

    The same from the odd length n/2 + 1 to n says how much: it sees the ends sooner, and any order that alternates.
    Each quantity gets the largest of these changes, so that a long correlation length cannot hide from all six.
    """
    gains = _gains(h, gibbs, 0.0)
    least, times = float(np.min(allowed / gains)), np.array([gibbs.beta / 2])
    digits = -math.log10(max(least, 1e-14)) + 1
    first = 4 * math.ceil(max(digits, 3) * (0.3 + 0.55 * gibbs.beta * purification.energy_scale(h)) + 1)

    def judge(n: int, index: int, runs: Compared[list[_PerSite]]) -> Judgement:
        """|fine − coarse| + the modelled error + each quantity's change from the shorter chains + the largest such
        change beyond the noise, scaled by the `_gains`. It is infinite while that last part is above 0.01.
        """
        (longest, middle, shortest), other = runs.fine, _added(runs.coarse[0], runs.coarse[1], 2 * n, n)
        values, modelled = _added(longest, middle, 2 * n, n)
        earlier, noise = _added(middle, shortest, n, n // 2 + 1)
        change = np.abs(values - earlier)
        of_length = gains * np.max(np.maximum(change - noise, 0) / gains)
        errors = (
            np.abs(values - other.values) + modelled + change + of_length + (0 if of_length.max() < 1e-2 else np.inf)
        )
        # No finer run would mend chains that are too short.
        return Judgement((values, errors), -1.0 if of_length.any() else math.log(np.max(errors / allowed)))

    def cost(n: int) -> Cost:
        seconds, memory = _cost(h, 2 * n, first_runs(_INFINITE_SHARE * least)[0], times)
        return Cost(1.7 * seconds, 2 * memory)

    def run(n: int = first) -> Answer:
        runs = _runs(h, [2 * n, n, n // 2 + 1], [gibbs], _INFINITE_SHARE * least, functools.partial(judge, n))
        found = planning.answer(Refinement(runs, budget).run(), len(allowed))
        details = found.details | {"length": 2 * n}
        if not np.all(found.errors <= allowed) and "failure" not in details:
            if budget.allows(*cost(2 * n)) and (longer := run(2 * n)).unknown_count <= found.unknown_count:
                return longer
            details["failure"] = f"Open chains of {2 * n} sites are too short, and longer ones are past the limits"
        return Answer(found.values[0], found.errors[0], details)

    return Plan(*cost(first), run)


def _added(longer: _PerSite, shorter: _PerSite, length: int, less: int) -> _PerSite:
    """For each of the sites by which two chains differ."""
    values, errors = length * longer.values - less * shorter.values, length * longer.errors + less * shorter.errors
    return _PerSite(values / (length - less), errors / (length - less))
