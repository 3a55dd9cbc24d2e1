"""G = exp(−it·Σh_x) · det u[final, initial]."""

import math
from dataclasses import replace
from functools import partial

import numpy as np
from flint import acb, acb_mat, arb

from qtm.bethe.free import precise, steps
from qtm.bethe.free.evolution import OneParticleEvolution, evolutions
from qtm.bethe.free.hopping import LOG_TAIL, Hopping, farthest, restricted
from qtm.bethe.free.linear import determinant, svd_seconds
from qtm.bethe.free.strategies import PRECISIONS, Strategy, follow
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import listed, sites_near
from qtm.model.method import AmplitudeRequest, Outcome, Plan
from qtm.model.problem import Problem
from qtm.numerics import deadline
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, LOG2, Scaled

_BITS_OF_THE_FACTOR = 512
# Of G. A double cannot hold a larger logarithm to within a factor of 2.
_LARGEST_LOG = 1e15


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    minor = _Minor(request.problem)
    if minor.log_growth(farthest(times)) > _LARGEST_LOG:
        raise LimitError(f"G may grow beyond exp({_LARGEST_LOG:g}) here, which method 'free' cannot hold")
    in_balls = [minor.in_balls(multiple, request) for multiple in PRECISIONS]
    strategies = minor.in_doubles(times) + in_balls

    def run() -> Outcome:
        found, details = follow(strategies, times, request.tolerance.excess, request.budget)
        return Outcome(Scaled.join([found.get(place, Scaled(0j, math.inf)) for place in range(len(times))]), details)

    costs = [strategies[0].estimate(times)]
    # Outside the light cone it is known beforehand that doubles will not do, and another method may be quicker.
    is_lost = request.tolerance.log_allowed(minor.log_weight(np.abs(times))) < math.log(100 * EPSILON)
    if is_lost.any() and not request.problem.is_return:
        costs.append(in_balls[0].estimate(times[is_lost]))
    seconds, memory = zip(*costs, strict=True)
    return Plan(COSTS.free.call_seconds + sum(seconds), max(memory), run)


class _Minor:
    """The amplitude with at most half of the spins down, and without the twist where that is a gauge."""

    def __init__(self, problem: Problem) -> None:
        fewer = self._problem = problem.minority
        # Flipping all spins inverts the twist, and so does exchanging the two states. Together they leave it exact.
        initial, final = (fewer.initial, fewer.final) if fewer.twist_power == 1 else (fewer.final, fewer.initial)
        self._initial, self._final, self._magnons = initial, final, len(initial)
        chain = replace(fewer.hamiltonian, twist=1 + 0j if fewer.is_open else fewer.base_twist)
        self._whole = Hopping(chain, self._magnons)
        has_gauge = fewer.is_open and fewer.base_twist != 1
        self._gauge_power = sum((initial - final).tolist()) if has_gauge else 0
        fields = np.zeros(0) if chain.varying is None else chain.varying.field
        with precision(_BITS_OF_THE_FACTOR):
            self._energy = acb(_sum(fields.real.tolist()), _sum(fields.imag.tolist()))

    def log_growth(self, t: complex) -> float:
        """At least the log of the norm of the minor, for a time whose two parts are at least zero."""
        potentials = self._whole.potentials
        shared = np.abs(potentials.imag).max() * t.real + np.abs(potentials.real).max() * t.imag
        return float(self._magnons * (self._whole.spread(t) + shared))

    def log_weight(self, duration: np.ndarray | float) -> np.ndarray:
        """About the log of the entry of u for the magnon that goes farthest: (v|t|/2)^d/d!, or 1 within the cone."""
        distance = self._problem.longest_move
        powers = distance * np.log(np.maximum(self._whole.speed * duration / 2, 1e-320))
        return np.asarray(np.minimum(powers - math.lgamma(distance + 1), 0))

    def _with_factor(self, minor: Scaled, t: complex) -> Scaled:
        """Times κ^(Σ initial − Σ final) on an open chain, and times the phase of the state with all spins up."""
        if not self._gauge_power and self._energy.is_zero():
            return minor
        with precision(_BITS_OF_THE_FACTOR):
            factor = acb(self._problem.base_twist) ** self._gauge_power * (self._energy * (-1j * t)).exp()
            return minor * Scaled.from_ball(factor)

    def _window(self, t: complex, log_tail: float) -> tuple[Hopping, np.ndarray, np.ndarray]:
        """The sites within reach, and the rows and columns among them. Plane waves make their own cut."""
        chain = self._whole.chain
        if chain.varying is None or (radius := self._whole.reach(t, log_tail)) >= chain.length:
            return self._whole, self._final, self._initial
        sites = listed(sites_near(chain, np.concatenate([self._initial, self._final]), radius))
        rows, columns = np.searchsorted(sites, self._final), np.searchsorted(sites, self._initial)
        return Hopping(restricted(chain, sites), self._magnons), rows, columns

    def in_doubles(self, times: np.ndarray) -> list[Strategy[Scaled]]:
        longest = farthest(times)
        hopping, rows, columns = self._window(longest, LOG_TAIL)
        magnons, of_minor = self._magnons, svd_seconds(self._magnons, self._magnons)

        def direct_cost(evolution: OneParticleEvolution, t: complex) -> tuple[float, float]:
            seconds, memory = evolution.cost(t, magnons**2)
            return seconds + of_minor, memory + magnons**2 * COSTS.free.entry_bytes

        def direct(evolution: OneParticleEvolution, t: complex) -> Scaled:
            u = evolution.at(t)
            minor = determinant(u.block(rows, columns), u.error)
            return self._with_factor(minor * Scaled.exp(magnons * u.log_scale) if u.log_scale else minor, t)

        def stepped_cost(t: complex) -> tuple[float, float]:
            seconds, memory = steps.cost(ways[0], t)
            return seconds + of_minor, memory

        def stepped(t: complex) -> Scaled:
            slater = steps.evolve(ways[0], t, columns)
            return self._with_factor(determinant(slater.orbitals[rows], slater.error) * slater.size, t)

        ways = evolutions(hopping)
        strategies = [
            Strategy(way.name, partial(direct_cost, way), partial(direct, way), way.setup_seconds) for way in ways
        ]
        # For few magnons on many sites, balls are quicker than steps.
        bits = precise.least_bits(hopping, longest)
        if hopping.spread(longest) and stepped_cost(longest)[0] < self._ball_cost(longest, bits)[0]:
            strategies.append(Strategy("steps", stepped_cost, stepped))
        return strategies

    def _ball_cost(self, t: complex, bits: int) -> tuple[float, float]:
        magnons = self._magnons
        seconds, memory = precise.block_cost(self._window(t, -bits * LOG2)[0], t, magnons**2, bits)
        seconds += magnons**3 * COSTS.free.flint_solve_seconds * precise.bit_factor(bits)
        return seconds, memory + 6 * magnons**2 * precise.entry_bytes(bits)

    def in_balls(self, multiple: int, request: AmplitudeRequest) -> Strategy[Scaled]:
        def bits_at(t: complex) -> int:
            allowed = float(request.tolerance.log_allowed(self.log_weight(abs(t))))
            return multiple * (precise.least_bits(self._whole, t) + max(math.ceil(-allowed / LOG2) - 53, 0))

        def run(t: complex) -> Scaled:
            bits = bits_at(t)
            hopping, rows, columns = self._window(t, -bits * LOG2)
            with precision(bits):
                matrix = precise.block(hopping, t, rows, columns, bits)
                if hopping.length < self._whole.length:
                    matrix += acb_mat([[precise.tail(self._whole, t, bits)] * len(columns)] * len(rows))
                deadline.check()
                minor = Scaled.from_ball(matrix.det())
            return self._with_factor(minor, t)

        return Strategy("ball arithmetic", lambda t: self._ball_cost(t, bits_at(t)), run)


def _sum(numbers: list[float]) -> arb:
    """To twice the digits of a double, since it becomes a phase."""
    high = math.fsum(numbers)
    low = math.fsum([*numbers, -high])
    return arb(high) + arb(low, EPSILON * abs(low))
