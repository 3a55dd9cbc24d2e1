"""Thermodynamics of an open chain from the root of its Gibbs weight, and of the infinite chain from open ones."""

import functools
import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.equilibrium import cutoffs
from qtm.lattice.mps.equilibrium.purification import cooled_dimension, cooling_steps, gibbs_root, sweep_seconds
from qtm.lattice.mps.equilibrium.traces import moments
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs, each_temperature
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import run_all

# The first cutoff is the least allowed error over this. The infinite chain takes differences, which add errors.
_OPEN_MARGIN, _INFINITE_MARGIN = 10, 50


class _Run(NamedTuple):
    """The `Cumulants` per site of one chain at one cutoff, and their modelled errors."""

    values: np.ndarray
    errors: np.ndarray
    dimension: int


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    h, budget = request.hamiltonian, request.budget
    delta = h.delta.real

    def plan_one(gibbs: Gibbs, allowed: np.ndarray) -> Plan[Answer]:
        margin = _OPEN_MARGIN if h.is_open else _INFINITE_MARGIN
        cutoff = cutoffs.first_cutoff(float(np.min(allowed / _gains(delta, gibbs, 0.0))) / margin)
        run = functools.cache(functools.partial(_run, delta, gibbs, cutoffs.memory_guard(budget, 2)))
        attempt: Callable[[float], Answer]
        if h.is_open:
            seconds, memory = _cost(delta, h.length, gibbs.beta, cutoff)
            attempt = functools.partial(_open_chain, run, h.length)
        else:
            growth = _Growth(run, delta, gibbs, allowed, budget)
            (seconds, memory), attempt = growth.cost(cutoff), growth.attempt
        return Plan(seconds, memory, lambda: cutoffs.refined(attempt, cutoff, allowed))

    return each_temperature(request, weights, plan_one)


def _cost(delta: float, length: int, beta: float, cutoff: float) -> tuple[float, float]:
    """Of one run. The coarse one has a thread of its own."""
    cost, dimension = COSTS.operators, cooled_dimension(delta, length, beta, cutoff)
    sweeps = cooling_steps(delta, length, beta, cutoff).sweeps / 2
    measuring = cost.moments_seconds + cost.moments_cube_seconds * dimension**3
    return length * (sweeps * sweep_seconds(dimension) + measuring), cost.entry_bytes * (length + 20) * dimension**2


def _gains(delta: float, gibbs: Gibbs, variance_m: float) -> np.ndarray:
    """How much of a local error of the root shows in each of the `Cumulants`. A variance sums it over distances."""
    of_k = min(gibbs.beta * (1 + abs(delta)) + abs(gibbs.bias), 1.0) + 1e-300
    return np.array(Cumulants(of_k, of_k, 1.5 * of_k, 1.5 * of_k, 1.0, 1.5 * (1 + variance_m)))


def _run(delta: float, gibbs: Gibbs, require: Callable[[float], None], length: int, cutoff: float) -> _Run:
    """The modelled error is gain·√W + 4·max(gain, 1)·(that of the rows) + rounding.

    W is the most that a bond has lost: the error is of first order in the norm that is dropped. A variance
    is the difference of two squares of L·size.
    """
    steps = cooling_steps(delta, length, gibbs.beta, cutoffs.STEP_SHARE * cutoff * _gains(delta, gibbs, 0.0)[0] / 4)
    root = gibbs_root(delta, length, gibbs, steps, cutoff, require)
    log_z, mean_k, variance_k, mean_m, variance_m = np.array(moments(root, delta, gibbs)) / length
    values = np.array(Cumulants(log_z, mean_k, log_z + mean_k, variance_k, mean_m, variance_m))
    size = gibbs.beta * (2 + 2 * abs(delta)) + abs(gibbs.bias)
    sizes = Cumulants(1 + size, size, 1 + 2 * size, length * size**2, 1.0, 2 + length * mean_m**2 + variance_m)
    local = math.sqrt(root.discarded.max()) + 8 * EPSILON * steps.sweeps
    errors = local * _gains(delta, gibbs, variance_m) + EPSILON * (16 + 2 * math.sqrt(length)) * np.array(sizes)
    errors += 4 * steps.error * np.maximum(_gains(delta, gibbs, variance_m), 1)
    return _Run(values, errors, root.bond_dimension)


def _open_chain(run: Callable[[int, float], _Run], length: int, cutoff: float) -> Answer:
    """The error is |fine − coarse| + the modelled error of the fine run. The two do not fail for the same reason."""
    fine, coarse = run_all(lambda each: run(length, each), [cutoff, cutoffs.RATIO * cutoff])
    return Answer.of(fine.values, np.abs(fine.values - coarse.values) + fine.errors, bond_dimension=fine.dimension)


class _Growth:
    """The infinite chain, as what the sites between the lengths n and 2n add. That is off by about exp(−n/ξ).

    The same from the odd length n/2 + 1 to n says how much: it sees the ends sooner, and any order that alternates.
    Each quantity gets the largest of these changes, so that a long correlation length cannot hide from all six.
    """

    def __init__(
        self, run: Callable[[int, float], _Run], delta: float, gibbs: Gibbs, allowed: np.ndarray, budget: Budget
    ) -> None:
        self._run, self._delta, self._beta, self._allowed, self._budget = run, delta, gibbs.beta, allowed, budget
        self._gains = _gains(delta, gibbs, 0.0)
        digits = -math.log10(max(np.min(allowed / self._gains), 1e-14)) + 1
        self._length = 4 * math.ceil(max(digits, 3) * (0.3 + 0.55 * gibbs.beta * (1 + abs(delta))) + 1)

    def cost(self, cutoff: float) -> tuple[float, float]:
        seconds, memory = _cost(self._delta, 2 * self._length, self._beta, cutoff)
        return 1.7 * seconds, 2 * memory

    def _added(self, shorter: int, longer: int, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
        """Per site, with the modelled error."""
        first, second = self._run(shorter, cutoff), self._run(longer, cutoff)
        values = (longer * second.values - shorter * first.values) / (longer - shorter)
        return values, (longer * second.errors + shorter * first.errors) / (longer - shorter)

    def attempt(self, cutoff: float) -> Answer:
        """The chains grow while their length, and not the cutoff, is what limits the error.

        That is |fine − coarse| + the modelled error + each quantity's change from the shorter chains + the largest such
        change beyond the noise, scaled by the `_gains`. It is infinite while that last part is above 0.01.
        """
        while True:
            n, coarser = self._length, cutoffs.RATIO * cutoff
            tasks = [(2 * n, cutoff), (2 * n, coarser), (n, cutoff), (n, coarser), (n // 2 + 1, cutoff)]
            dimension = run_all(lambda task: self._run(*task), tasks)[0].dimension
            (values, modelled), (earlier, noise) = self._added(n, 2 * n, cutoff), self._added(n // 2 + 1, n, cutoff)
            of_cutoff = np.abs(values - self._added(n, 2 * n, coarser)[0]) + modelled
            change = np.abs(values - earlier)
            of_length = self._gains * np.max(np.maximum(change - noise, 0) / self._gains)
            errors = of_cutoff + change + of_length + (0 if of_length.max() < 1e-2 else np.inf)
            answer = Answer.of(values, errors, bond_dimension=dimension, length=2 * n)
            if np.all(errors <= self._allowed) or not of_length.any():
                return answer
            self._length = 2 * n
            if not self._budget.allows(*self.cost(cutoff)):
                failure = f"Open chains of {2 * n} sites are too short, and longer ones are past the limits"
                return Answer(answer.values, answer.errors, answer.details | {"failure": failure})
