"""Plans for method "fbasis"."""

import math
from functools import partial

import numpy as np
from flint import acb, arb

from qtm.lattice.fbasis.trace import ContractedTrace
from qtm.lattice.schedules import node_seconds, scheduled
from qtm.lattice.sequence import ROUNDING_SHARE, cheapest_sequence
from qtm.model.features import RINGS
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner, each_time
from qtm.model.weights import Weights
from qtm.numerics.arithmetic import DOUBLE, Arithmetic
from qtm.numerics.multiprecision import roots_of_unity
from qtm.numerics.scaled import Scaled

# Measured bits of cancellation for each pair of rows and each magnon.
_LOSS = {"pade": 1.45, "taylor": 0.75, "uniform": 1.5, "explicit": 1.5}
_CIRCLE_ATTEMPTS = 4


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan:
    trace = ContractedTrace(request)
    return each_time(times, partial(_plan_one_time, request, trace))


def _plan_one_time(request: AmplitudeRequest, trace: ContractedTrace, t: complex) -> Plan:
    problem, log_target = trace.problem, request.log_target(t)
    goal = request.tolerance.tightened(ROUNDING_SHARE)

    def cost(schedule: str, n: int) -> float:
        return trace.seconds(n, trace.arithmetic_for(_LOSS[schedule], n, log_target)) + node_seconds(n)

    sequence, top = cheapest_sequence(problem, t, max(problem.magnons, 1), log_target, cost=cost)
    seconds, needed = partial(cost, sequence.schedule), DOUBLE

    def evaluate(n: int) -> Outcome:
        """Cancellation grows with N, so no lattice starts in less precision than the one before it needed."""
        nonlocal needed
        first = max(trace.arithmetic_for(_LOSS[sequence.schedule], n, log_target), needed, key=lambda own: own.bits)
        outcome, needed = trace.evaluate(scheduled(sequence.schedule, problem.delta, t, n).balls, n, first, goal)
        return outcome

    def run() -> Outcome:
        return sequence.converge(
            top, evaluate, request.tolerance, lambda n: request.budget.allows(seconds(n), trace.memory(n))
        )

    return Plan(sum(map(seconds, sequence.last_three(top))), trace.memory(top), run)


def plan_lattice(request: AmplitudeRequest, weights: Weights) -> Plan:
    trace, trotter = ContractedTrace(request), weights.count
    log_target = request.log_target(max(weights.size * trotter, 1e-300))
    if _needs_circle(weights):
        return _plan_on_circle(request, trace, weights, log_target)
    arithmetic = trace.arithmetic_for(_LOSS[weights.schedule], trotter, log_target)

    def run() -> Outcome:
        return trace.evaluate(weights.balls, trotter, arithmetic, request.tolerance.tightened(2))[0]

    return Plan(trace.seconds(trotter, arithmetic), trace.memory(trotter), run)


def _needs_circle(weights: Weights) -> bool:
    """Whether two of the numbers w_j and 1/w_j coincide, where f_ij has a pole."""
    if weights.schedule == "uniform" and weights.count > 1:
        return True
    if weights.seconds or weights.count > 1000:
        return False
    w = weights.doubles
    return len(np.unique(w)) < len(w) or bool((np.abs(np.outer(w, w) - 1) < 1e-14).any())


def _plan_on_circle(request: AmplitudeRequest, trace: ContractedTrace, weights: Weights, log_target: float) -> Plan:
    """Move weight j by ρ·e^{2πij/N}.

    For equal weights the result is G_N + O(ρ^N), and otherwise G_N + O(ρ). A second circle reverses the sign of that
    leading term: the mean of the two is the value, and their difference the error.
    """
    problem, trotter, tolerance = trace.problem, weights.count, request.tolerance
    equal = weights.schedule == "uniform" or len(np.unique(weights.doubles)) == 1
    order = trotter if equal else 1
    nearest_pole = 1 / (problem.fastest_hop + 2 * abs(problem.delta))
    log_gap = math.log(max(nearest_pole - weights.size, nearest_pole / 4))
    # Measured: close weights cancel, and so do those far out on a wide circle. This radius balances the two.
    stiffness = 2.6 * (abs(problem.delta) + problem.fastest_hop - 1) + 0.2
    log_balanced = math.log(3 * weights.size / stiffness) / 2
    log_radius = min(log_gap + (log_target - math.log(100 * trotter)) / order, log_gap - 0.4, log_balanced)

    def arithmetic(log_radius: float) -> Arithmetic:
        lost_per_row = float(np.logaddexp(0, math.log(2 * weights.size) - log_radius)) / math.log(2)
        return trace.arithmetic_for(lost_per_row, trotter, log_target - 6)

    def on_circle(log_radius: float, turn: float) -> Outcome:
        def balls() -> list[acb]:
            # The odd start keeps the circle off any line of symmetry, on which w_i·w_j = 1 could recur.
            radius, phases = arb(log_radius).exp(), roots_of_unity(trotter, turn + 0.1875)
            return [w + radius * phase for w, phase in zip(weights.balls(), phases, strict=True)]

        return trace.evaluate(balls, trotter, arithmetic(log_radius), tolerance.tightened(8))[0]

    def seconds(log_radius: float) -> float:
        return 2 * trace.seconds(trotter, arithmetic(log_radius))

    def run() -> Outcome:
        size = log_radius
        for _ in range(_CIRCLE_ATTEMPTS):
            first, second = on_circle(size, 0.0), on_circle(size, trotter / order / 2)
            total = first.values + second.values
            log_spread = first.values.log_distance(second.values)
            # Where the leading term happens to vanish, the next one remains.
            log_next = 2 * order * (size - log_gap) + math.log(100 * trotter) + max(total.log_size, 0.0)
            mean = Scaled(total.mantissa, total.error, total.exponent - 1).widened(max(log_spread, log_next))
            outcome = Outcome(mean, second.details | {"circle_radius": math.exp(size)})
            excess = mean.log_of_error - tolerance.log_allowed(mean.log_size)
            size -= (min(excess, 200) + 3) / order
            if excess <= 0 or mean.error < 1e-15 * abs(mean.mantissa) or not request.budget.allows(seconds(size)):
                break
        return outcome

    return Plan(seconds(log_radius), trace.memory(trotter), run)


PROPAGATOR = Planner(plan_propagator, RINGS)
LATTICE = Planner(plan_lattice, RINGS)
