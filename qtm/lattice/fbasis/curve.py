"""Many real times from a few. G(t) is a sum of phases exp(−iEt) from a band of energies, so a polynomial follows it."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qtm.model.method import AmplitudeRequest, Outcome, Plan, Tolerance
from qtm.numerics.scaled import EPSILON, Scaled

# Fewer times are quicker one by one, and a smaller tolerance would drown in the rounding of the polynomial.
_FEWEST_TIMES, _LEAST_ATOL = 8, 1e-12
# The shares of the tolerance for the remainder of the polynomial, and for the errors at its nodes.
_REMAINDER_SHARE, _NODE_SHARE = 0.2, 0.6
_MOST_NODES, _ENTRIES_AT_ONCE = 2000, 10**6


def plan_curve(
    request: AmplitudeRequest, times: np.ndarray, plan_times: Callable[[AmplitudeRequest, np.ndarray], Plan[Outcome]]
) -> Plan[Outcome] | None:
    """None unless H is Hermitian, and Chebyshev's nodes are clearly fewer than the times.

    m magnons hop with an energy within ±4m, and each of their 2 … 2m walls costs −2Δ. So the band has the centre
    c = −2Δ(m + 1) and the half-width W = 4m + 2|Δ|(m − 1). The n-th derivative of exp(ict)·G is at most Wⁿ, and on a
    span
    T the polynomial through n nodes errs by at most 2(WT/4)ⁿ/n!. The errors at the nodes count with their weights.
    """
    problem, atol = request.problem, request.tolerance.atol
    if len(times) < _FEWEST_TIMES or times.imag.any() or not problem.hamiltonian.is_hermitian:
        return None
    magnons, delta, real = problem.fewer_spins, problem.delta.real, times.real
    centre, width = -2 * delta * (magnons + 1), 4 * magnons + 2 * abs(delta) * (magnons - 1)
    first, last = float(real.min()), float(real.max())
    largest_phase = (width + abs(centre)) * abs(real[-1])
    if atol < _LEAST_ATOL * max(largest_phase / 10, 1):
        return None

    def log_remainder(n: int) -> float:
        return math.log(2) + n * math.log(width * (last - first) / 4) - math.lgamma(n + 1)

    counts = range(2, min(2 * len(times) // 3, _MOST_NODES), 2)
    if not (count := next((n for n in counts if log_remainder(n) <= math.log(_REMAINDER_SHARE * atol)), 0)):
        return None
    angles = np.pi / count * (np.arange(count) + 0.5)
    nodes, signs = (first + last) / 2 + (last - first) / 2 * np.cos(angles), np.sin(angles) * (-1) ** np.arange(count)
    order = np.argsort(np.abs(nodes))
    nodes, signs = nodes[order], signs[order]
    if not nodes[0] or last - first < 1e-6 * abs(real[-1]):
        return None
    lebesgue = 1 + 2 / math.pi * math.log(count)
    plan = plan_times(replace(request, tolerance=Tolerance(_NODE_SHARE * atol / lebesgue, 0.0)), nodes + 0j)

    def run() -> Outcome:
        found = plan.run()
        at_nodes = found.values.in_units_of(0)
        if not np.isfinite(at_nodes.error).all():
            # The early times may still be within reach.
            return plan_times(request, times).run()
        slow = at_nodes.mantissa * np.exp(1j * centre * nodes)
        # The rounding of the nodes and of the phases, and that of the sums.
        node_errors = at_nodes.error + EPSILON * (3 * largest_phase + 2 * count)
        values, errors = np.empty(len(real), dtype=complex), np.empty(len(real))
        for start in range(0, len(real), rows := _ENTRIES_AT_ONCE // count):
            own = slice(start, start + rows)
            distances = real[own, None] - nodes
            weights = signs / np.where(distances == 0, 1e-200 * (last - first), distances)
            weights /= weights.sum(axis=1, keepdims=True)
            values[own] = (weights * slow).sum(axis=1) * np.exp(-1j * centre * real[own])
            errors[own] = (np.abs(weights) * node_errors).sum(axis=1) + math.exp(log_remainder(count))
        return Outcome(Scaled.join([Scaled(values, errors)]), found.details | {"interpolated_from": count})

    return Plan(plan.seconds + 2e-8 * count * len(real), plan.memory, run)
