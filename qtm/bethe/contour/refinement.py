"""What every form offers, and how its settings are raised until two of them agree."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

from flint import acb

from qtm.model.costs import COSTS, step_seconds
from qtm.model.method import AmplitudeRequest, Outcome, Plan, out_of_time
from qtm.model.problem import Problem
from qtm.numerics.arithmetic import Arithmetic, raise_precision, with_bits
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import LOG2, Scaled
from qtm.numerics.search import series_length

_MOST_REFINEMENTS = 7
_LOG_SAFETY = 1.0
# How much better each setting is meant to be than the one before.
LOG_GAIN = 5.0


@dataclass(frozen=True)
class Quadrature:
    """One setting of one form.

    steps, overhead: the operations in the working precision, and the seconds spent besides.
    log_terms: about the log of the sum of the moduli of the terms.
    """

    evaluate: Callable[[Arithmetic], acb]
    steps: float
    overhead: float
    log_terms: float
    details: dict[str, Any] = field(default_factory=dict)
    memory: float = 0.0

    def arithmetic(self, log_target: float) -> Arithmetic:
        return with_bits((self.log_terms - log_target) / LOG2 + 4)

    def seconds(self, arithmetic: Arithmetic) -> float:
        slowing = 1 + (arithmetic.bits / COSTS.contour.doubling_bits) ** 2
        return step_seconds(arithmetic.parts, arithmetic.bits, self.steps) + self.overhead * slowing


# From the log of the error to aim at, and a refinement that must make every truncation finer as it rises.
Form = Callable[[float, int], Quadrature]


def log_growth(problem: Problem, t: complex) -> float:
    """About how much a term of the amplitude can grow where the evolution is not unitary."""
    return problem.magnons * (max((4j * t * problem.delta).real, 0.0) + 4 * abs(t.imag))


def shortened(problem: Problem, t: complex, log_target: float, refinement: int) -> tuple[Problem, bool]:
    """The ring with no gap longer than a magnon can cross, and whether one is that long. Note |J_d(4t)| ≤ |2t|^d/d!."""
    gap = series_length(2 * abs(t) * problem.fastest_hop, log_target - 2) + refinement
    return problem.with_gaps_up_to(gap), bool(problem.gaps.max() >= gap)


def plan_refinement(request: AmplitudeRequest, form: Form, t: complex, log_size: float = 0.0) -> Plan[Outcome]:
    """The error of a setting is exp(1) times its distance from the one before, plus what it was meant to leave.

    The second part counts where two settings agree by accident. Settings are chosen for a guess at the size of the
    amplitude, so that part grows by as much as the amplitude exceeds the guess: by growth in imaginary time, or
    where several magnons share the hops, which the guess gives to one.

    t: the time for that guess. For a lattice it is the size of a step times their number.
    log_size: how large the amplitude may be. That guides the first choice of precision, and nothing else.
    """
    tolerance, budget = request.tolerance, request.budget
    goal, log_target = tolerance.tightened(8), request.log_target(t) - 2
    # A value below the target may be all noise, which is no sign of growth.
    log_guess = max(request.problem.log_size_guess(abs(t)), log_target)
    log_rounding = log_target + (log_size if tolerance.rtol else 0.0)
    first_two = [form(log_target - refinement * LOG_GAIN, refinement) for refinement in (0, 1)]

    def evaluate(setting: Quadrature, log_error: float) -> Outcome:
        result, arithmetic = raise_precision(
            setting.evaluate,
            setting.arithmetic(log_error),
            lambda result: float(goal.log_allowed(result.log_size)),
            lambda arithmetic: budget.allows(setting.seconds(arithmetic)),
        )
        return Outcome(result, setting.details | {"precision": arithmetic.name})

    def run() -> Outcome:
        coarse, setting = evaluate(first_two[0], log_rounding).values, first_two[1]
        log_error, log_aim, best = log_rounding, log_target - LOG_GAIN, None
        for refinement in range(2, _MOST_REFINEMENTS + 1):
            try:
                fine = evaluate(setting, log_error)
            except OutOfTime:
                if best is None:
                    raise
                return Outcome(best.values, best.details | {"failure": out_of_time(f"{refinement - 1} settings")})
            log_left = log_aim + max(fine.values.log_size - log_guess, 0.0)
            result: Scaled = fine.values.widened(fine.values.log_distance(coarse) + _LOG_SAFETY).widened(log_left)
            excess = tolerance.excess(result)
            if best is None or excess <= 0 or result.log_of_error < best.values.log_of_error:
                best = Outcome(result, fine.details)
            if excess <= 0 or result.error < 1e-15 * abs(result.mantissa):
                break
            coarse, log_aim = fine.values, log_aim - LOG_GAIN - min(excess, 5.0 * refinement)
            setting, log_error = form(log_aim, refinement), min(log_error, float(goal.log_allowed(result.log_size)))
            log_error = max(log_error, log_aim)
            if not budget.allows(setting.seconds(setting.arithmetic(log_error)), setting.memory):
                break
        assert best is not None
        return best

    seconds = sum(setting.seconds(setting.arithmetic(log_rounding)) for setting in first_two)
    return Plan(seconds + COSTS.contour.call_seconds, first_two[1].memory, run)
