"""Plans for method "transfer"."""

import math
from functools import partial

import numpy as np

from qtm.lattice.ladder import ROUNDING_SHARE, cheapest_ladder
from qtm.lattice.schedules import scheduled
from qtm.lattice.transfer import windings
from qtm.lattice.transfer.windings import WindingSum, Word
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import binomial
from qtm.model.method import Outcome, Plan, Request, each_time
from qtm.model.weights import Weights

_ADVICE = "Try a shorter time, a larger rtol, or method 'exact' on a short ring"
# One vector would take 144 GB at the next Trotter number.
_MOST_TROTTER = 17


def _require_room(trotter: int) -> None:
    if trotter > _MOST_TROTTER:
        raise LimitError(
            f"the transfer matrix would need Trotter number {trotter}, with vectors of 4^N entries, and goes up to "
            f"{_MOST_TROTTER}. {_ADVICE}"
        )


def _expected_rank(word: Word, trotter: int, duration: float, log_target: float) -> float:
    """A fit to measured ranks. They grow with the time, and with the modes that are not damped once round the ring."""
    modes = math.expm1(min((4 - log_target) / word.problem.length, 12))
    reach = duration * (1 + abs(word.problem.delta) / 2)
    cost = COSTS.transfer
    return min(
        1 + cost.rank_factor * reach**cost.rank_reach_power * modes**cost.rank_modes_power,
        binomial(2 * trotter, trotter),
    )


def _crowding(word: Word, t: complex) -> float:
    """On long rings, at later times, more windings count and their leading eigenvalues crowd together."""
    if not word.has_repeats:
        return 1.0
    growth = (abs(t) / COSTS.transfer.crowding_time) ** COSTS.transfer.crowding_power
    return float(1 + growth / (1 + abs(word.problem.delta) / 2))


def _cost(word: Word, trotter: int, duration: float, log_target: float) -> tuple[float, float]:
    rank = _expected_rank(word, trotter, duration, log_target)
    return COSTS.transfer.lattice_seconds + windings.seconds(word, trotter, rank), windings.memory(word, trotter, rank)


def plan_lattice(request: Request, weights: Weights) -> Plan:
    _require_room(weights.count)
    word, goal = Word(request.problem, request.budget), request.tolerance.tightened(4)
    cost = _cost(word, weights.count, weights.size * weights.count, float(goal.log_allowed(0.0)))
    return Plan(*cost, lambda: WindingSum(word, request.budget).evaluate(weights.doubles, goal), _ADVICE)


def plan_propagator(request: Request, times: np.ndarray) -> Plan:
    word = Word(request.problem, request.budget)
    return each_time(times, partial(_plan_one_time, request, word))


def _plan_one_time(request: Request, word: Word, t: complex) -> Plan:
    problem, budget = request.problem, request.budget
    log_target = min(float(request.tolerance.log_allowed(0.0)), -5.0)
    # A row takes one magnon over a bond, and the Padé rows are right for up to 2N steps of one magnon.
    least = max(-word.lowest, word.highest, (problem.longest_move + 1) // 2, 1)
    _require_room(least)
    ladder, top = cheapest_ladder(problem, t, max(word.walls / 18, 1), log_target, least)
    _require_room(top)
    goal = request.tolerance.tightened(ROUNDING_SHARE)
    costs = [_cost(word, n, abs(t), log_target) for n in ladder.rungs(top)]

    def run() -> Outcome:
        total = WindingSum(word, budget)

        def affordable(n: int) -> bool:
            return n <= _MOST_TROTTER and total.is_affordable(n, total.rank)

        def evaluate(n: int) -> Outcome:
            return total.evaluate(scheduled(ladder.schedule, problem.delta, t, n).doubles, goal)

        return ladder.climb(top, evaluate, request.tolerance, affordable)

    return Plan(_crowding(word, t) * sum(seconds for seconds, _ in costs), costs[-1][1], run, _ADVICE)
