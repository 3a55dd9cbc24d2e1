"""The cutoff of an operator's truncations, which is lowered until the error meets the tolerance."""

from collections.abc import Callable

import numpy as np

from qtm.lattice.mps.workspace import OutOfRoom
from qtm.model.equilibrium import Answer
from qtm.model.limits import Budget
from qtm.model.method import out_of_time
from qtm.numerics.blas import single_threaded
from qtm.numerics.deadline import OutOfTime

# Rounding ends their range below, and above it first-order estimates would not hold.
FINEST, COARSEST = 1e-14, 1e-5
# How much coarser the second run is.
RATIO = 8
# The modelled error of the rows, as a multiple of the cutoff.
STEP_SHARE = 1.0
_BYTES = 16


def first_cutoff(wanted: float) -> float:
    return min(max(wanted, FINEST), COARSEST)


def memory_guard(budget: Budget, states: int) -> Callable[[float], None]:
    """For one of so many operators that are held at once."""

    def require(entries: float) -> None:
        if not budget.allows(0, states * _BYTES * entries):
            raise OutOfRoom

    return require


def refined(attempt: Callable[[float], Answer], cutoff: float, allowed: np.ndarray) -> Answer:
    """Errors follow the cutoff, so a miss says how far to lower it. Each entry keeps the best that it has had."""
    best = Answer.unknown(allowed.shape, "")
    try:
        while True:
            with single_threaded():
                answer = attempt(cutoff)
            is_better = answer.errors <= best.errors
            values, errors = np.where(is_better, answer.values, best.values), np.minimum(answer.errors, best.errors)
            best, excess = Answer(values, errors, answer.details | {"cutoff": cutoff}), np.max(errors / allowed)
            if excess <= 1 or "failure" in answer.details:
                return best
            if cutoff <= FINEST:
                return Answer(values, errors, best.details | {"failure": "Rounding alone is above the tolerance"})
            cutoff = max(cutoff / min(2 * excess, 1000), FINEST)
    except (OutOfTime, OutOfRoom) as obstacle:
        if isinstance(obstacle, OutOfTime) and not np.isfinite(best.errors).any():
            raise
        return Answer(best.values, best.errors, best.details | {"failure": stopped(obstacle, "a coarser run")})


def stopped(obstacle: Exception, reached: str) -> str:
    if isinstance(obstacle, OutOfTime):
        return out_of_time(reached)
    return "Its operators outgrew the limit on memory"
