"""Many real times from a few. G(t) is a sum of phases exp(−iEt) from a band of energies, so a polynomial follows it."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.model.method import AmplitudeRequest, Outcome, Plan, Tolerance
from qtm.numerics.scaled import EPSILON, Scaled

# Fewer times are quicker one by one, and a smaller tolerance would drown in the rounding of the polynomial.
_FEWEST_TIMES, _LEAST_ATOL = 8, 1e-12
# The shares of the tolerance for the remainder of the polynomial, and for the errors at its nodes.
_REMAINDER_SHARE, _NODE_SHARE = 0.2, 0.6
_MOST_NODES, _ENTRIES_AT_ONCE, _ENTRY_SECONDS, _ENTRY_BYTES = 2000, 10**6, 2e-8, 48


class _Span(NamedTuple):
    """So many of Chebyshev's nodes from `first` to `last`, and the most by which their polynomial can err."""

    first: float
    last: float
    nodes: int
    remainder: float

    @staticmethod
    def within(allowed: float, first: float, last: float, half_width: float) -> "_Span":
        """If the n-th derivative is at most Wⁿ, then on a span T the remainder is at most 2(WT/4)ⁿ/n!."""
        log_base, log_remainder, n = math.log(half_width * (last - first) / 4), math.log(2), 0
        while n < _MOST_NODES and (n < 2 or log_remainder > math.log(allowed)):
            n += 2
            log_remainder += 2 * log_base - math.log(n * (n - 1))
        return _Span(first, last, n, math.exp(min(log_remainder, 0.0)))

    def nodes_and_weights(self) -> tuple[np.ndarray, np.ndarray]:
        """From the last node down, for the barycentric formula."""
        angles = np.pi / self.nodes * (np.arange(self.nodes) + 0.5)
        weights = np.sin(angles)
        weights[1::2] *= -1
        return (self.first + self.last) / 2 + (self.last - self.first) / 2 * np.cos(angles), weights


def plan_curve(
    request: AmplitudeRequest, times: np.ndarray, plan_times: Callable[[AmplitudeRequest, np.ndarray], Plan[Outcome]]
) -> Plan[Outcome] | None:
    """None unless H is Hermitian, and the nodes are clearly fewer than the times.

    m magnons hop with an energy within ±4m, and each of their 2 … 2m walls costs −2Δ. So the band has the centre
    c = −2Δ(m + 1) and the half-width W = 4m + 2|Δ|(m − 1), and the polynomial is that of exp(ict)·G. Its error is the
    remainder + the errors at the nodes, each with its weight.
    """
    problem, atol = request.problem, request.tolerance.atol
    if len(times) < _FEWEST_TIMES or times.imag.any() or not problem.hamiltonian.is_hermitian:
        return None
    magnons, delta, real = problem.fewer_spins, problem.delta.real, times.real
    centre, half_width = -2 * delta * (magnons + 1), 4 * magnons + 2 * abs(delta) * (magnons - 1)
    first, last, latest = float(real.min()), float(real.max()), abs(float(real[-1]))
    largest_phase = (half_width + abs(centre)) * latest
    if atol < _LEAST_ATOL * max(largest_phase / 10, 1) or last - first < max(1e-6 * latest, 1e-100):
        return None
    span, both_signs = (
        _Span.within(_REMAINDER_SHARE * atol, *ends, half_width) for ends in ((first, last), (-latest, latest))
    )
    # For a real H, G(−t) is the conjugate of G(t), so that half of the nodes are free.
    is_mirrored = not problem.twist.imag and both_signs.nodes < 2 * span.nodes
    span = both_signs if is_mirrored else span
    nodes, weights = span.nodes_and_weights()
    computed = nodes[: len(nodes) // 2] if is_mirrored else nodes
    if span.remainder > _REMAINDER_SHARE * atol or 3 * len(computed) > 2 * len(times) or not computed.all():
        return None
    order, lebesgue = np.argsort(np.abs(computed)), 1 + 2 / math.pi * math.log(len(nodes))
    plan = plan_times(replace(request, tolerance=Tolerance(_NODE_SHARE * atol / lebesgue, 0.0)), computed[order] + 0j)

    def run() -> Outcome:
        found = plan.run()
        at_nodes = found.values[np.argsort(order)].in_units_of(0)
        if not np.isfinite(at_nodes.error).all():
            # The early times may still be within reach.
            return plan_times(request, times).run()
        # With the rounding of the nodes and of the phases, and that of the sums.
        errors = at_nodes.error + EPSILON * (4 * largest_phase + 2 * len(nodes))
        values = at_nodes.mantissa * np.exp(1j * centre * computed)
        if is_mirrored:
            values, errors = np.append(values, values[::-1].conj()), np.append(errors, errors[::-1])
        values, errors = _interpolated(nodes, weights, values, errors, real)
        curve = Scaled(values * np.exp(-1j * centre * real), errors + span.remainder, np.zeros(len(real), dtype=int))
        return Outcome(curve, found.details | {"interpolated_from": len(computed)})

    entries = len(nodes) * len(real)
    memory = plan.memory + _ENTRY_BYTES * min(entries, _ENTRIES_AT_ONCE)
    return Plan(plan.seconds + _ENTRY_SECONDS * entries, memory, run)


def _interpolated(
    nodes: np.ndarray, weights: np.ndarray, values: np.ndarray, errors: np.ndarray, times: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    found, stated, rows = np.empty(len(times), dtype=complex), np.empty(len(times)), _ENTRIES_AT_ONCE // len(nodes)
    for own in (slice(start, start + rows) for start in range(0, len(times), rows)):
        distances = times[own, None] - nodes
        shares = weights / np.where(distances == 0, 1e-100 * (nodes[0] - nodes[-1]), distances)
        shares /= shares.sum(axis=1, keepdims=True)
        found[own], stated[own] = (shares * values).sum(axis=1), (np.abs(shares) * errors).sum(axis=1)
    return found, stated
