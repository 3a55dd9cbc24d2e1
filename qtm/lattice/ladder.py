"""N → ∞ on the fast schedules: raise the Trotter number until the differences meet the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from qtm.lattice.extrapolation import floor_factor
from qtm.lattice.schedules import MOST_NODES
from qtm.model.errors import LimitError
from qtm.model.method import Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.scaled import Scaled

# The factor between the error that the differences predict and the one that is stated.
_SAFETY = 8.0
# The share of the tolerance that one lattice may spend on its own rounding is 1/ROUNDING_SHARE.
ROUNDING_SHARE = 16.0


@dataclass(frozen=True)
class Ladder:
    """The Trotter numbers of one schedule for one problem.

    weight: how many times the error of one magnon the whole state is expected to have.
    """

    schedule: str
    problem: Problem
    t: complex
    weight: float

    @property
    def step(self) -> int:
        # Taylor errors fall in pairs, because the even charges of τ and τ~ cancel.
        return 2 if self.schedule == "taylor" else 1

    @property
    def least_to_resolve(self) -> int:
        """N rows move one magnon rightly by N sites on the Taylor schedule, and by 2N on the Padé schedule."""
        return -(-self.problem.longest_move * self.step // 2) + self.step

    def log_model(self, n: int) -> float:
        """The expected error at Trotter number n, from the first charge that the nodes leave uncancelled."""
        problem, duration = self.problem, abs(self.t)
        reach = duration * (problem.fastest_hop + abs(problem.delta))
        if self.schedule == "taylor":
            return math.log(4 * self.weight) + (n + 1) * math.log(reach) - math.lgamma(n + 2)
        error = 2 * math.lgamma(n + 1) - math.lgamma(2 * n + 1) - math.lgamma(2 * n + 2)
        error += math.log(self.weight) + (2 * n + 1) * math.log(2 * reach)
        power = problem.length + problem.length % 2
        floor = math.log(8 * n / power**1.5) + min(problem.magnons, 3) * math.log1p(abs(problem.delta))
        floor += power * (math.log(duration * (problem.fastest_hop + abs(problem.delta) / 4)) - math.log(n + 0.5))
        return max(error, floor)

    def _log_cautious_factor(self, n: int) -> float:
        return math.log(floor_factor(self.problem.length, n, n - 1) if self.schedule == "pade" else 2.0)

    def _converges_cleanly(self, n: int) -> bool:
        return self.schedule == "taylor" or self.problem.length > 2 * n

    def top(self, log_target: float, least: int = 1) -> int | None:
        """The first Trotter number whose stated error is expected to meet the target."""
        reach = abs(self.t) * (self.problem.fastest_hop + abs(self.problem.delta))
        # Further down, the model has not begun to fall, and w**L may grow.
        start = max(least, math.ceil(min(reach * (1.1 if self.schedule == "pade" else 2), 1e6))) + 2 * self.step
        for n in range(start, MOST_NODES + 1, self.step):
            if self._converges_cleanly(n):
                expected = self.log_model(n) + math.log(2 * _SAFETY)
            else:
                expected = self.log_model(n - self.step) + self._log_cautious_factor(n)
            if expected <= log_target:
                return n
        return None

    def rungs(self, top: int) -> range:
        return range(top - 2 * self.step, top + 1, self.step)

    def _log_truncation(self, n: int, values: list[Scaled], log_unit: float) -> float:
        """Each of the last two differences predicts the error, so that one may vanish by accident."""
        earlier, latest = values[-2].log_distance(values[-3]), values[-1].log_distance(values[-2])
        model = [self.log_model(rung) for rung in self.rungs(n)]
        error = latest + self._log_cautious_factor(n)
        if self._converges_cleanly(n) and math.isfinite(earlier):
            # Between two different states, the errors of two lattices may start at the same order in t.
            ratio = max(model[2] - model[1], latest - earlier, -math.inf if self.problem.is_return else -4.0)
            error = min(error, math.log(_SAFETY) + max(latest + ratio, model[2] + log_unit))
        return float(np.logaddexp(error, earlier + math.log(_SAFETY) + min(model[2] - model[0], 0.0)))

    def climb(
        self, top: int, evaluate: Callable[[int], Outcome], tolerance: Tolerance, affordable: Callable[[int], bool]
    ) -> Outcome:
        """The best estimate of G. It misses the tolerance if rounding or the limits end the climb first."""
        values = [evaluate(n).values for n in self.rungs(top)[:2]]
        best, best_error, setbacks = None, math.inf, 0
        for n in range(top, min(2 * top + 16, MOST_NODES) + 1, self.step):
            if best is not None and not affordable(n):
                break
            outcome = evaluate(n)
            values.append(outcome.values)
            result = outcome.values.widened(self._log_truncation(n, values, outcome.log_unit))
            resolved = result.error < 0.01 * abs(result.mantissa) and n >= self.least_to_resolve
            if not resolved:
                # The lattices may all be too short to get even the leading order in t right, and agree on that.
                result = result.widened(self.log_model(n) + math.log(_SAFETY) + outcome.log_unit)
            setbacks += resolved and result.log_of_error >= best_error
            done = tolerance.met_by(result, outcome.log_unit)
            if (
                best is None
                or done
                or result.log_of_error < best_error
                or best.values.error > abs(best.values.mantissa)
            ):
                details = {"schedule": self.schedule, "trotter": n} | outcome.details
                best, best_error = replace(outcome, values=result, details=details), result.log_of_error
            # Once the lattices differ by less than their own errors, further ones cannot help.
            at_rounding = resolved and (values[-1] - values[-2]).log_size < outcome.values.log_of_error
            hopeless = at_rounding and not tolerance.tightened(3).met_by(outcome.values, outcome.log_unit)
            if done or hopeless or setbacks == 2 or not math.isfinite(outcome.values.error):
                break
        assert best is not None
        return best


def cheapest_ladder(
    problem: Problem,
    t: complex,
    weight: float,
    log_target: float,
    least: int = 1,
    cost: Callable[[str, int], float] = lambda schedule, trotter: trotter,
) -> tuple[Ladder, int]:
    """The schedule that costs less, by default in rows, and its first promising Trotter number."""
    pade, taylor = (Ladder(schedule, problem, t, weight) for schedule in ("pade", "taylor"))
    top = pade.top(log_target, least)
    if top is not None and problem.length > 2 * top:
        return pade, top
    options = [(ladder, n) for ladder, n in ((taylor, taylor.top(log_target, least)), (pade, top)) if n is not None]
    if not options:
        raise LimitError(
            f"the lattice would need a Trotter number above {MOST_NODES} at |t| = {abs(t):g}. Try method 'exact' or "
            "'contour', a shorter time or a larger atol"
        )
    return min(options, key=lambda option: cost(option[0].schedule, option[1]))
