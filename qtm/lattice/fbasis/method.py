"""Plans for method "fbasis"."""

import math
from functools import partial

import numpy as np
from flint import acb, arb

from qtm.lattice.fbasis.curve import plan_curve
from qtm.lattice.fbasis.trace import ContractedTrace
from qtm.lattice.finite_trotter_error import resolved_errors
from qtm.lattice.schedules import node_seconds, scheduled
from qtm.lattice.sequence import ROUNDING_SHARE, cheapest_sequence
from qtm.model.features import RINGS
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner, each_time, in_groups, out_of_time
from qtm.model.weights import Weights
from qtm.numerics.arithmetic import DOUBLE, DOUBLE_DOUBLE, Arithmetic
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.multiprecision import roots_of_unity
from qtm.numerics.scaled import Scaled

# Measured bits of cancellation for each pair of rows and each magnon.
_LOSS = {"pade": 1.45, "taylor": 0.75, "uniform": 1.5, "explicit": 1.5}
_CIRCLE_ATTEMPTS, _BATCH_ATTEMPTS = 4, 3
# Three lattices go through the kernel in one pass up to the first time, and serve earlier times too up to the second.
_BATCH_SECONDS, _SHARED_SECONDS = 1e-2, 3e-4
_MOST_SHARED = 256


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    plan_times = partial(_plan_times, ContractedTrace(request))
    return plan_curve(request, times, plan_times) or plan_times(request, times)


def _plan_times(trace: ContractedTrace, request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    """Quick lattices are shared: all times take those of the last. Others are chosen for each time."""
    limit = _TrotterLimit(trace, request, complex(times[-1]))
    seconds = limit.batch_seconds(limit.top)
    if len(times) > (size := _MOST_SHARED if seconds < _SHARED_SECONDS else 1):
        return in_groups(times, size, partial(_plan_times, trace, request))
    if seconds > _BATCH_SECONDS:
        return limit.plan_alone()
    return Plan(
        trace.seconds(limit.top, DOUBLE_DOUBLE) + len(times) * seconds,
        trace.memory(limit.top),
        partial(limit.at_once, times),
    )


class _TrotterLimit:
    """N → ∞ for times up to t in size. top: the Trotter number that is expected to do."""

    def __init__(self, trace: ContractedTrace, request: AmplitudeRequest, t: complex) -> None:
        self._trace, self._request, self._log_target = trace, request, request.log_target(t)
        self._sequence, self.top = cheapest_sequence(
            trace.problem, t, max(trace.problem.magnons, 1), self._log_target, cost=self._seconds, is_few_body=True
        )

    def _arithmetic(self, schedule: str, trotter: int) -> Arithmetic:
        return self._trace.arithmetic_for(_LOSS[schedule], trotter, self._log_target)

    def _seconds(self, schedule: str, trotter: int) -> float:
        return self._trace.seconds(trotter, self._arithmetic(schedule, trotter)) + node_seconds(trotter)

    def batch_seconds(self, top: int) -> float:
        """For three lattices at one time. Infinite if they need more than double-double."""
        if self._arithmetic(self._sequence.schedule, top).bits > DOUBLE_DOUBLE.bits:
            return math.inf
        return 2 * self._trace.batch_seconds(top)

    def at_once(self, times: np.ndarray) -> Outcome:
        """Three lattices at all times in one pass. The times that miss get higher N, and at last more bits."""
        sequence, atol, rtol = self._sequence, self._request.tolerance.atol, self._request.tolerance.rtol
        values, errors = np.empty(len(times), dtype=complex), np.empty(len(times))
        missing = np.arange(len(times))
        try:
            for top in range(self.top, self.top + _BATCH_ATTEMPTS * sequence.step, sequence.step):
                lattices, rounding = self._trace.at_times(sequence.schedule, sequence.last_three(top), times[missing])
                values[missing], allowed = lattices[-1], atol + rtol * np.abs(lattices[-1])
                errors[missing] = stated = resolved_errors(lattices, rounding, sequence.expectation(top))
                if not len(missing := missing[~(stated <= allowed)]):
                    details = {"schedule": sequence.schedule, "trotter": top, "precision": DOUBLE_DOUBLE.name}
                    return Outcome(Scaled(values, errors, np.zeros(len(times), dtype=np.int64)), details)
                has_bits_to_spare = (ROUNDING_SHARE * rounding[-1] < allowed).all()
                if not has_bits_to_spare or self.batch_seconds(top + sequence.step) > _BATCH_SECONDS:
                    break
            rest = each_time(times[missing], lambda t: _TrotterLimit(self._trace, self._request, t).plan_alone()).run()
        except OutOfTime:
            if not (done := len(times) - len(missing)):
                raise
            unknown = Scaled(np.zeros(len(missing)), math.inf)
            rest = Outcome(unknown, {"failure": out_of_time(f"{done} of {len(times)} times")})
        every = Scaled.join([Scaled(values, errors), rest.values])
        places = np.arange(len(times))
        places[missing] = len(times) + np.arange(len(missing))
        return Outcome(every[places], rest.details)

    def plan_alone(self) -> Plan[Outcome]:
        """For the time t: each lattice by itself, on all threads and in the precision that it needs."""
        trace, request, sequence, needed = self._trace, self._request, self._sequence, DOUBLE
        seconds, goal = partial(self._seconds, sequence.schedule), request.tolerance.tightened(ROUNDING_SHARE)

        def evaluate(n: int) -> Outcome:
            """Cancellation grows with N, so no lattice starts in less precision than the one before it needed."""
            nonlocal needed
            first = max(self._arithmetic(sequence.schedule, n), needed, key=lambda own: own.bits)
            weights = scheduled(sequence.schedule, trace.problem.delta, sequence.t, n)
            outcome, needed = trace.evaluate(weights.balls, n, first, goal)
            return outcome

        def is_affordable(n: int) -> bool:
            return request.budget.allows(seconds(n), trace.memory(n))

        run = partial(sequence.converge, self.top, evaluate, request.tolerance, is_affordable)
        return Plan(sum(map(seconds, sequence.last_three(self.top))), trace.memory(self.top), run)


def plan_lattice(request: AmplitudeRequest, weights: Weights) -> Plan[Outcome]:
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


def _plan_on_circle(
    request: AmplitudeRequest, trace: ContractedTrace, weights: Weights, log_target: float
) -> Plan[Outcome]:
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
