"""Amplitudes of a shallow brickwork on any length, from a window that slides along the chain.

The gates are taken along the edge of the light cone. A site joins the state just before its first gate, and is
projected on the final state after its last. So the state has about a site for each layer, or two on a ring.
"""

import math

import numpy as np

from qtm.exact.circuits.gates import GateMaker, Gates
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.method import AmplitudeRequest, Outcome, Plan, each_time
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled

# One gate on a larger state would keep Ctrl-C waiting.
_MOST_SITES = 24
_LOG_RERUN_SAFETY = math.log(16)


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    problem, fitted = request.problem, COSTS.gates
    assert problem.splitting is not None
    splitting = problem.splitting

    def plan_one(t: complex) -> Plan:
        depth = splitting.depth(splitting.steps_to(t))
        sites = (depth + 3) * (1 if problem.is_open else 2)
        if sites > _MOST_SITES:
            raise LimitError(f"the light cone of this circuit spans {sites} sites")
        gates = problem.length * (depth / 2 + 1)
        seconds = 2 * gates * (fitted.sliding_gate_seconds + fitted.sliding_entry_seconds * 2.0**sites)
        memory = fitted.sliding_gate_bytes * gates + 48 * 2.0**sites
        return Plan(seconds, memory, lambda: _amplitude(problem, splitting.steps_to(t)))

    return each_time(times, plan_one)


def _amplitude(problem: Problem, steps: int) -> Outcome:
    """The error is 16·|G − G′| + the gates' rounding·|G|, where G′ is from gates that are each off by that rounding."""
    maker = GateMaker(problem.hamiltonian, np.arange(problem.length))
    layers = list(maker.splitting.layers(steps))
    gates = maker.gates(layers)
    rounding, order = maker.rounding(layers, 1) / len(layers), _along_the_cone(gates.bonds, problem.length)
    noise = rounding * np.exp(2j * np.pi * np.random.default_rng(0).random(gates.matrices.shape))
    value, other = (
        _contract(problem, own, order) for own in (gates, gates._replace(matrices=gates.matrices * (1 + noise)))
    )
    drift = value.log_size + math.log(EPSILON + rounding * len(order))
    value = value.widened(np.logaddexp(value.log_distance(other) + _LOG_RERUN_SAFETY, drift))
    return Outcome(value * Scaled.exp(gates.log_factor + problem.magnons * gates.per_down), {"layers": len(layers)})


def _along_the_cone(bonds: np.ndarray, length: int) -> np.ndarray:
    """The gates by the highest site in their past. On a ring, those with the closing bond in their past come last."""
    highest, keys = list(range(length)), []
    for x in bonds.tolist():
        y = (x + 1) % length
        highest[x] = highest[y] = max(highest[x], highest[y])
        keys.append(highest[x])
    return np.argsort(keys, kind="stable")


def _contract(problem: Problem, gates: Gates, order: np.ndarray) -> Scaled:
    length = problem.length
    initial, final = (np.isin(np.arange(length), sites).astype(int) for sites in (problem.initial, problem.final))
    waiting = np.bincount(np.concatenate([gates.bonds, (gates.bonds + 1) % length]), minlength=length)
    state, live, exponent = np.ones((), dtype=complex), list[int](), 0
    for gate in progress.track(order.tolist(), "gates"):
        sites = int(gates.bonds[gate]), (int(gates.bonds[gate]) + 1) % length
        for site in sites:
            if site not in live:
                state, live = np.multiply.outer(np.eye(2)[initial[site]], state), [site, *live]
        pair, ((a, b), (c, d)) = np.moveaxis(state, [live.index(site) for site in sites], [0, 1]), gates.matrices[gate]
        pair[1, 0], pair[0, 1] = a * pair[1, 0] + b * pair[0, 1], c * pair[1, 0] + d * pair[0, 1]
        for site in sites:
            waiting[site] -= 1
            if not waiting[site]:
                state = np.take(state, final[site], axis=live.index(site))
                live.remove(site)
                shift = max(math.frexp(np.abs(state).max())[1], -1000)
                state, exponent = np.asarray(state * 2.0**-shift), exponent + shift
    return Scaled(complex(state), 0.0, exponent)
