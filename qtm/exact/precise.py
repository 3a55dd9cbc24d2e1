"""The propagator to any number of digits: the Taylor series of exp(−iHt) on the light cone, in ball arithmetic.

Half of the powers of H act on the initial state and half on the final one, so only the states within half as many
hops are ever stored, whatever the length of the ring.
"""

import math
import numbers
from collections.abc import Iterator
from decimal import Decimal
from typing import Any

import mpmath
import numpy as np
from flint import acb, arb, fmpq

from qtm.model import inputs
from qtm.model.chain import Chain, StateLike
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.limits import Budget, Limits, binomial
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.search import series_length

_ADVICE = "Ask for fewer digits or a shorter time"
_ATTEMPTS = 4
_CHUNK = 20_000
Sites = tuple[int, ...]


def precise_propagator(
    chain: Chain, initial: StateLike, final: StateLike, t: Any, *, digits: int, limits: Limits | None = None
) -> mpmath.mpc:
    """G = <final| exp(−iHt) |initial> with a relative error below 10^−digits, for few magnons or holes.

    A float, whether in `t` or in the chain, means its binary value. A Fraction, a Decimal or an mpmath number is exact.
    """
    problem, budget = Problem.of(chain, initial, final), Budget(limits)
    duration, digits = abs(inputs.number("t", t)), inputs.integer("digits", digits, least=1, most=10**7)
    if t == 0 or problem.is_trivial:
        return mpmath.mpc(problem.at_time_zero)
    problem, duration = problem.minority, max(duration, 1e-300)
    # With the middle of its diagonal taken out, this bounds the norm of H.
    norm = problem.magnons * (2 * abs(problem.twist) + 2 / abs(problem.twist) + 2 * abs(problem.delta)) * 1.001
    wanted = -(digits + 1) * math.log(10)
    log_size = problem.log_size_guess(duration) - 6
    for _ in range(_ATTEMPTS):
        order = series_length(norm * duration, log_size + wanted - 2, start=2 * norm * duration)
        order += order % 2
        bits = math.ceil((norm * duration - log_size - wanted) / math.log(2)) + 2 * order.bit_length() + 32
        budget.require(f"{digits} digits", *_cost(problem, order, bits), _ADVICE)
        with budget.enforced(f"the series for {digits} digits"):
            value = _series(problem, (chain.delta, chain.twist, t), norm, order, bits)
        with precision(bits):
            if value.rad() < abs(value).lower() * arb(wanted).exp():
                return _to_mpmath(value, digits)
            found = float(abs(value).upper().log())
        log_size = min(found, log_size) - (8 if abs(value).lower() > 0 else 30 - log_size - wanted)
    raise AccuracyError(f"the amplitude cannot be told from zero at {bits} bits, so it has no significant digits")


def _cost(problem: Problem, order: int, bits: int) -> tuple[float, float]:
    magnons = problem.magnons
    log_cone = magnons * math.log(order + magnons) - math.lgamma(magnons + 1)
    sector = binomial(problem.length, magnons)
    cone = math.exp(min(log_cone, 200))
    states, filled = min(cone, sector), min(cone / (magnons + 1), sector)
    cost = COSTS.precise
    operation = cost.operation_seconds * (1 + bits / cost.doubling_bits)
    per_order = (
        filled * (2 * magnons + 8) * operation + cost.order_seconds + cost.order_bit_seconds * bits**cost.bit_power
    )
    per_state = cost.state_bytes + cost.magnon_bytes * magnons + cost.bit_bytes * bits
    return order * per_order + cost.cone_seconds * states * magnons, states * per_state


def _exact(value: Any) -> acb:
    def part(x: Any) -> arb:
        if isinstance(x, mpmath.mpf):
            sign, mantissa, exponent, _ = x._mpf_
            return arb((-int(mantissa) if sign else int(mantissa), int(exponent)))
        ratio = (x.numerator, x.denominator) if isinstance(x, numbers.Rational) else x.as_integer_ratio()
        return arb(fmpq(*map(int, ratio)))

    return acb(part(value)) if isinstance(value, Decimal) else acb(part(value.real), part(value.imag))


class _Cone:
    """The states in the order of their distance from one state, each with the states that hop to it."""

    def __init__(self, length: int, origin: np.ndarray, radius: int) -> None:
        self.index: dict[Sites, int] = {tuple(origin.tolist()): 0}
        self.ends, layer = [1], list(self.index)
        neighbours: list[tuple[list[Sites], list[Sites]]] = []
        for distance in progress.track(range(radius + 1), "light cone"):
            found = [(list(_hops(sites, -1, length)), list(_hops(sites, 1, length))) for sites in layer]
            neighbours += found
            layer = list(dict.fromkeys(s for pair in found for side in pair for s in side if s not in self.index))
            if distance < radius:
                self.index.update((sites, i) for i, sites in enumerate(layer, len(self.index)))
                self.ends.append(len(self.index))
        # The index past the end stands for a missing neighbour.
        self.sources = np.full((2, len(origin), len(neighbours)), len(neighbours))
        self.blocks = np.array([len(left) for left, _ in neighbours])
        for i, pair in enumerate(neighbours):
            for side, states in enumerate(pair):
                self.sources[side, : len(states), i] = [self.index.get(sites, len(neighbours)) for sites in states]

    def powers(self, hops: tuple[Any, Any], diagonal: list[Any], bits: int) -> Iterator[np.ndarray]:
        """H^k on the origin, for k up to the radius. hops: to the right and to the left. diagonal: by blocks."""
        vector = np.full(len(self.index) + 1, 0, dtype=object)
        vector[0], energies = 1, np.array(diagonal, dtype=object)
        yield vector
        for end in self.ends[1:]:
            previous, vector = vector, np.zeros_like(vector)
            for start in progress.track(range(0, end, _CHUNK), ""):
                some = slice(start, min(start + _CHUNK, end))
                with precision(bits):
                    from_left, from_right = previous[self.sources[:, :, some]].sum(axis=1)
                    vector[some] = (
                        from_left * hops[0] + from_right * hops[1] + energies[self.blocks[some]] * previous[some]
                    )
            yield vector


def _hops(sites: Sites, step: int, length: int) -> Iterator[Sites]:
    for j, x in enumerate(sites):
        if (y := (x + step) % length) not in sites:
            yield tuple(sorted((*sites[:j], y, *sites[j + 1 :])))


def _series(problem: Problem, numbers_given: tuple[Any, Any, Any], norm: float, order: int, bits: int) -> acb:
    with precision(bits):
        delta, twist, t = map(_exact, numbers_given)
        twist, centre = twist**problem.twist_power, -2 * delta * problem.magnons
        entries = [2 / twist, 2 * twist, *(-4 * delta * blocks - centre for blocks in range(problem.magnons + 1))]
        right, left, *diagonal = [x.real for x in entries] if all(x.imag == 0 for x in entries) else entries
    ahead = _Cone(problem.length, problem.initial, order // 2)
    behind = ahead if problem.is_return else _Cone(problem.length, problem.final, order // 2)
    shared = np.array([(i, behind.index[s]) for s, i in ahead.index.items() if s in behind.index], dtype=int).reshape(
        -1, 2
    )
    pairs = zip(ahead.powers((right, left), diagonal, bits), behind.powers((left, right), diagonal, bits), strict=True)
    total, term, earlier = acb(0), acb(1), np.empty(0)
    for k, (ket, bra) in zip(progress.track(range(order // 2 + 1), "powers of H"), pairs, strict=True):
        reached = shared[shared[:, 0] < ahead.ends[k]]
        for power, other in [(2 * k - 1, earlier), (2 * k, bra)] if k else [(0, bra)]:
            with precision(bits):
                term = term * t * -1j / power if power else term
                total += term * ket[reached[:, 0]].dot(other[reached[:, 1]])
        earlier = bra
    with precision(bits):
        # The terms fall by more than half each time, so the last one bounds the rest.
        rest = arb(0, (abs(term) * arb(norm) ** order).upper())
        return (total + acb(rest, rest)) * (-1j * centre * t).exp()


def _to_mpmath(value: acb, digits: int) -> mpmath.mpc:
    """Built from its parts, since mpmath's constructors round to the caller's working precision."""
    bits = math.ceil((digits + 5) * math.log2(10))
    parts = (map(int, part.mid().man_exp()) for part in (value.real, value.imag))
    return mpmath.mp.make_mpc(tuple(mpmath.libmp.from_man_exp(*part, bits, "n") for part in parts))
