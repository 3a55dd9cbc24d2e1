"""Plans for method "transfer"."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from qtm.lattice.sequence import ROUNDING_SHARE, TrotterSequence, cheapest_sequence
from qtm.lattice.transfer import windings
from qtm.lattice.transfer.infinite_chain import RepeatedCell
from qtm.lattice.transfer.open_chain import OpenWord
from qtm.lattice.transfer.thermal import plan_thermodynamics
from qtm.lattice.transfer.windings import RingWord, WindingSum
from qtm.lattice.vertices import Vertices
from qtm.model.amplitude import to_amplitude
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.features import FINITE, RINGS, Feature
from qtm.model.limits import binomial
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner, Tolerance, each_time
from qtm.model.observation import Observation, Readings
from qtm.model.weights import Weights

# Near a cusp an eigenvalue converges more slowly than the model of one magnon says.
_DOUBT_NEAR_CUSPS = 16.0
# One vector would take 144 GB at the next Trotter number.
_MOST_TROTTER = 17


def _require_size(trotter: int) -> None:
    if trotter > _MOST_TROTTER:
        raise LimitError(
            f"the transfer matrix would need Trotter number {trotter}, with vectors of 4^N entries, and goes up to "
            f"{_MOST_TROTTER}"
        )


def _expected_rank(word: RingWord, trotter: int, duration: float, log_target: float) -> float:
    """A fit to measured ranks. They grow with the time, and with the modes that are not damped once round the ring."""
    modes = math.expm1(min((4 - log_target) / word.problem.length, 12))
    reach = duration * (1 + abs(word.problem.delta) / 2)
    cost = COSTS.transfer
    return min(
        1 + cost.rank_factor * reach**cost.rank_reach_power * modes**cost.rank_modes_power,
        binomial(2 * trotter, trotter),
    )


def _crowding(delta: complex, t: complex) -> float:
    """On long rings, at later times, more windings count and their leading eigenvalues crowd together."""
    growth = (abs(t) / COSTS.transfer.crowding_time) ** COSTS.transfer.crowding_power
    return float(1 + growth / (1 + abs(delta) / 2))


def _cost(word: RingWord, trotter: int, duration: float, log_target: float) -> tuple[float, float]:
    rank = _expected_rank(word, trotter, duration, log_target)
    return COSTS.transfer.lattice_seconds + windings.seconds(word, trotter, rank), windings.memory(word, trotter, rank)


def plan_lattice(request: AmplitudeRequest, weights: Weights) -> Plan[Outcome]:
    _require_size(weights.count)
    problem, budget, goal = request.problem, request.budget, request.tolerance.tightened(4)
    vertices = partial(Vertices.of, weights, problem.delta)
    if problem.is_open:
        halves = OpenWord(problem, budget)
        return Plan(*halves.cost(weights.count), lambda: halves.evaluate(vertices(), goal))
    word = RingWord(problem, budget)
    cost = _cost(word, weights.count, weights.size * weights.count, float(goal.log_allowed(0.0)))
    return Plan(*cost, lambda: WindingSum(word, budget).evaluate(vertices(), goal))


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    if request.problem.is_open:
        return each_time(times, partial(_plan_open_chain, request, OpenWord(request.problem, request.budget)))
    return each_time(times, partial(_plan_ring, request, RingWord(request.problem, request.budget)))


def _log_target(request: AmplitudeRequest) -> float:
    return min(float(request.tolerance.log_allowed(0.0)), -5.0)


def _sequence(request: AmplitudeRequest, t: complex, most_flux: int, walls: int) -> tuple[TrotterSequence, int]:
    # A row takes one magnon over a bond, and the Padé rows are right for up to 2N steps of one magnon.
    least = max(most_flux, (request.problem.longest_move + 1) // 2, 1)
    _require_size(least)
    sequence, top = cheapest_sequence(request.problem, t, max(walls / 18, 1), _log_target(request), least)
    _require_size(top)
    return sequence, top


def _plan_limit(
    request: AmplitudeRequest,
    sequence: TrotterSequence,
    top: int,
    cost: Callable[[int], tuple[float, float]],
    evaluate: Callable[[Vertices, Tolerance], Outcome],
    fits: Callable[[int], bool] | None = None,
) -> Plan[Outcome]:
    """cost: the seconds and bytes of one lattice. fits: whether a further one does, if the run knows that better."""
    goal = request.tolerance.tightened(ROUNDING_SHARE)

    def affordable(n: int) -> bool:
        return n <= _MOST_TROTTER and (fits(n) if fits else request.budget.allows(*cost(n)))

    def run() -> Outcome:
        return sequence.converge(top, lambda n: evaluate(sequence.vertices(n), goal), request.tolerance, affordable)

    costs = [cost(n) for n in sequence.last_three(top)]
    return Plan(sum(seconds for seconds, _ in costs), costs[-1][1], run)


def _plan_ring(request: AmplitudeRequest, word: RingWord, t: complex) -> Plan[Outcome]:
    def cost(trotter: int) -> tuple[float, float]:
        seconds, memory = _cost(word, trotter, abs(t), _log_target(request))
        return seconds * (_crowding(word.problem.delta, t) if word.has_repeats else 1.0), memory

    total, (sequence, top) = WindingSum(word, request.budget), _sequence(request, t, word.most_flux, word.walls)
    return _plan_limit(request, sequence, top, cost, total.evaluate, lambda n: total.is_affordable(n, total.rank))


def _plan_open_chain(request: AmplitudeRequest, word: OpenWord, t: complex) -> Plan[Outcome]:
    return _plan_limit(request, *_sequence(request, t, word.most_flux, word.walls), word.cost, word.evaluate)


def plan_rate(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    """The limit is taken of g = |G|^(1/L), and the rate is −2 log g."""
    cell = RepeatedCell(observation.hamiltonian, observation.initial.cell)
    request = AmplitudeRequest(
        cell.long_ring, Tolerance(0.0, min(observation.atols[0] / 2.2, 0.01)), observation.budget
    )

    def plan_one(t: complex) -> Plan[Outcome]:
        def cost(trotter: int) -> tuple[float, float]:
            seconds, memory = cell.cost(trotter)
            return seconds * _crowding(cell.long_ring.delta, t), memory

        sequence, top = _sequence(request, t, 0, 0)
        return _plan_limit(request, replace(sequence, doubt=_DOUBT_NEAR_CUSPS), top, cost, cell.evaluate)

    # At t = 0, g is 1.
    moving = times != 0
    plan = each_time(times[moving], plan_one)

    def run() -> Readings:
        outcome, (rates, errors) = plan.run(), np.zeros((2, len(times), 1))
        g = to_amplitude(outcome.values, "transfer", {})
        rates[moving, 0], errors[moving, 0] = np.where(np.isfinite(g.log), -2 * g.log.real, 0), 2 * g.log_error
        return Readings([rates], [errors], outcome.details)

    return Plan(plan.seconds, plan.memory, run)


PROPAGATOR = Planner(plan_propagator, FINITE)
LATTICE = Planner(plan_lattice, FINITE)
RATE = Planner(plan_rate, {Feature.CELL, Feature.INTERACTION})
THERMODYNAMICS = Planner(plan_thermodynamics, RINGS | {Feature.INFINITE})
