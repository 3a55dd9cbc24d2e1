"""N → ∞ on the fast schedules: raise the Trotter number until the differences meet the tolerance."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

from qtm.lattice.extrapolation import floor_factor
from qtm.lattice.finite_trotter_error import (
    LOG_FEW_BODY,
    SAFETY,
    Expectation,
    estimated,
    is_better,
    is_hopeless,
    setbacks_of,
)
from qtm.lattice.schedules import MOST_NODES, scheduled
from qtm.lattice.vertices import Vertices
from qtm.model.errors import LimitError
from qtm.model.method import Outcome, Tolerance, out_of_time
from qtm.model.problem import Problem
from qtm.numerics.deadline import OutOfTime

# The share of the tolerance that one lattice may spend on its own rounding is 1/ROUNDING_SHARE.
ROUNDING_SHARE = 16.0


@dataclass(frozen=True)
class TrotterSequence:
    """The Trotter numbers of one schedule for one problem.

    weight: how many times the error of one magnon the whole state is expected to have.
    doubt: how many times more slowly than the model the errors may fall over three lattices.
    is_few_body: as in `Expectation`.
    """

    schedule: str
    problem: Problem
    t: complex
    weight: float
    doubt: float = 1.0
    is_few_body: bool = False

    @property
    def step(self) -> int:
        # Taylor errors fall in pairs, because the even charges of τ and τ~ cancel.
        return 2 if self.schedule == "taylor" else 1

    @cached_property
    def reach(self) -> float:
        return abs(self.t) * (self.problem.fastest_hop + abs(self.problem.delta))

    @property
    def least_to_resolve(self) -> int:
        """N pairs of rows move one magnon rightly by N sites on the Taylor schedule, and by 2N on the Padé schedule."""
        return -(-self.problem.longest_move * self.step // 2) + self.step

    def vertices(self, trotter: int) -> Vertices:
        return Vertices.of(scheduled(self.schedule, self.problem.delta, self.t, trotter), self.problem.delta)

    def _first_charge(self, n: int) -> int:
        """The order of the first charge that the nodes leave uncancelled."""
        return n + 1 if self.schedule == "taylor" else 2 * n + 1

    def log_model(self, n: int) -> float:
        """The log of the error expected at Trotter number N, from the first charge that the nodes leave uncancelled.

        With x = |t|·(|κ| + |Δ|), for the larger of κ and 1/κ, it is the remainder of the series that the nodes mimic:

            Taylor:  4·weight·x^(N+1)/(N+1)!
            Padé:    weight·(2x)^(2N+1)·N!²/((2N)!·(2N+1)!), or the floor if that is more
        """
        reach = self.reach
        if self.schedule == "taylor":
            return math.log(4 * self.weight) + (n + 1) * math.log(reach) - math.lgamma(n + 2)
        error = 2 * math.lgamma(n + 1) - math.lgamma(2 * n + 1) - math.lgamma(2 * n + 2)
        error += math.log(self.weight) + (2 * n + 1) * math.log(2 * reach)
        return max(error, self._log_floor(n))

    def _log_floor(self, n: int) -> float:
        """Rows that wrap the ring leave Σ y_j^p, for the first even p ≥ L. The Padé nodes cancel only odd powers.

        Its size is fitted as 8N·p^−1.5·(1 + |Δ|)^min(m, 3)·(|t|·(|κ| + |Δ|/4)/(N + 1/2))^p.
        """
        power, log_constant = self._floor
        return log_constant + math.log(n) - power * math.log(n + 0.5)

    @cached_property
    def _floor(self) -> tuple[int, float]:
        problem = self.problem
        power = problem.wrapping_length + problem.wrapping_length % 2
        factor = math.log(8 / power**1.5) + min(problem.magnons, 3) * math.log1p(abs(problem.delta))
        return power, factor + power * math.log(abs(self.t) * (problem.fastest_hop + abs(problem.delta) / 4))

    def _log_slow_factor(self, n: int) -> float:
        return math.log(floor_factor(self.problem.wrapping_length, n, n - 1) if self.schedule == "pade" else 2.0)

    def falls_fast(self, n: int) -> bool:
        return self.schedule == "taylor" or self.problem.wrapping_length > 2 * n

    def _is_smooth(self, n: int) -> bool:
        """Whether the observed fall may overrule the model.

        Errors fall unevenly where paths wrap the ring, and in a return amplitude, whose odd orders cancel until its
        magnons can meet.
        """
        way_round = self.problem.wrapping_length - self.problem.longest_move
        return self.is_few_body and self.schedule == "pade" and way_round > 4 * n + 4 and not self.problem.is_return

    def top(self, log_target: float, least: int = 1) -> int | None:
        """The first Trotter number whose stated error is expected to meet the target."""
        # Further down, the model has not begun to fall, and w**L may grow.
        start = max(least, math.ceil(min(self.reach * (1.1 if self.schedule == "pade" else 2), 1e6))) + 2 * self.step
        for n in range(start, MOST_NODES + 1, self.step):
            if self.falls_fast(n):
                expected = self.log_model(n) + math.log(2 * SAFETY) + (LOG_FEW_BODY if self._is_smooth(n) else 0)
            else:
                expected = self.log_model(n - self.step) + self._log_slow_factor(n)
            if expected <= log_target:
                return n
        return None

    def last_three(self, top: int) -> range:
        return range(top - 2 * self.step, top + 1, self.step)

    def expectation(self, n: int) -> Expectation:
        first, second, last = (self.log_model(trotter) for trotter in self.last_three(n))
        # The errors of several lattices may start at the same order in t, and then fall by numbers alone. They do on
        # the floor, and where the states are k hops apart, since a charge of order k can make k hops at once.
        shares_orders = not self.falls_fast(n) or self.problem.fewest_hops >= self._first_charge(self.last_three(n)[0])
        return Expectation(
            log_errors=(first, second, last),
            log_slow_factor=self._log_slow_factor(n),
            falls_fast=self.falls_fast(n),
            # Between two different states, the errors of two lattices may start at the same order in t.
            log_least_ratio=-math.inf if self.problem.is_return else -4.0,
            log_least_fall=-6.0 if shares_orders else last - first + math.log(self.doubt),
            is_smooth=self._is_smooth(n),
            is_few_body=self.is_few_body,
            is_long_enough=n >= self.least_to_resolve,
        )

    def converge(
        self, top: int, evaluate: Callable[[int], Outcome], tolerance: Tolerance, affordable: Callable[[int], bool]
    ) -> Outcome:
        """The first estimate within the tolerance. Else the best, once rounding, two setbacks or the limits stop it."""
        first, second, last = map(evaluate, self.last_three(top))
        latest = best = estimated(top, first.values, second.values, last, self.expectation(top))
        setbacks, failure = 0, {}
        for n in range(top + self.step, min(2 * top + 16, MOST_NODES) + 1, self.step):
            if best.meets(tolerance) or is_hopeless(latest, tolerance) or setbacks >= 2:
                break
            if not affordable(n):
                failure = {"failure": f"A Trotter number above {latest.trotter} is past the limits of time or memory"}
                break
            try:
                first, second, last = second, last, evaluate(n)
            except OutOfTime:
                failure = {"failure": out_of_time(f"Trotter number {latest.trotter}")}
                break
            latest = estimated(n, first.values, second.values, last, self.expectation(n))
            setbacks += setbacks_of(latest, best)
            if latest.meets(tolerance) or is_better(latest, best):
                best = latest
        details = {"schedule": self.schedule, "trotter": best.trotter} | best.lattice.details | failure
        return Outcome(best.estimate, details, best.lattice.log_unit)


def cheapest_sequence(
    problem: Problem,
    t: complex,
    weight: float,
    log_target: float,
    least: int = 1,
    cost: Callable[[str, int], float] = lambda schedule, trotter: trotter,
    is_few_body: bool = False,
) -> tuple[TrotterSequence, int]:
    """The schedule that costs less, by default in Trotter numbers, and its first promising Trotter number."""
    pade, taylor = (
        TrotterSequence(schedule, problem, t, weight, is_few_body=is_few_body) for schedule in ("pade", "taylor")
    )
    top = pade.top(log_target, least)
    if top is not None and pade.falls_fast(top):
        return pade, top
    options = [(sequence, n) for sequence, n in ((taylor, taylor.top(log_target, least)), (pade, top)) if n is not None]
    if not options:
        raise LimitError(f"the lattice would need a Trotter number above {MOST_NODES} at |t| = {abs(t):g}")
    return min(options, key=lambda option: cost(option[0].schedule, option[1]))
