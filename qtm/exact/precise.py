"""The propagator to any number of digits: the Taylor series of exp(−iHt) on the light cone, in ball arithmetic.

Half of the powers of H act on the initial state and half on the final one, so only the states within half as many
hops are ever stored, whatever the length of the ring.
"""

import itertools
import math
import numbers
from collections.abc import Callable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple

import mpmath
import numpy as np
from flint import acb, arb, fmpq

from qtm.model import features, inputs
from qtm.model.chain import Chain, bond_count
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.features import Feature
from qtm.model.limits import Budget, Limits, binomial
from qtm.model.problem import Problem
from qtm.model.reduction import UNIT_FACTORS, reduce
from qtm.model.states import StateLike, read_pair
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.search import series_length

_SERVES = {Feature.RING, Feature.OPEN, Feature.FLIPS, Feature.INTERACTION, Feature.VARIATION}
_ATTEMPTS = 4
# For a phase of up to 1e220, from the constant and the field.
_PHASE_BITS = 750
_CHUNK = 20_000
Sites = tuple[int, ...]


def precise_propagator(
    chain: Chain, initial: StateLike, final: StateLike, t: Any, *, digits: int, limits: Limits | None = None
) -> mpmath.mpc:
    """G = <final| exp(−iHt) |initial> with a relative error below 10^−digits, for few magnons or holes.

    A float, whether in `t` or in the chain, means its binary value. A Fraction, a Decimal or an mpmath number is exact.
    """
    reduction, budget = reduce(chain), Budget(limits)
    h = reduction.hamiltonian
    states = read_pair(h.length, initial, final)
    features.require("precise_propagator", h.needs(*states), _SERVES)
    first, last = (state.down_sites() for state in states)
    duration, digits = abs(inputs.number("t", t)), inputs.integer("digits", digits, least=1, most=10**7)
    # No series is long enough to go round this ring.
    problem = Problem.of(replace(h, length=min(h.length, 2**60)), first, last)
    if t == 0 or not problem.conserves_magnons:
        return mpmath.mpc(problem.at_time_zero)
    reduction.require_finite_offset()
    problem, duration = problem.minority, max(duration * abs(reduction.scale), 1e-300)
    # With the middle of its diagonal taken out, this bounds the norm of the reduced H.
    hops = 2 * h.fastest_hop * (1 + min(abs(h.twist), 1 / abs(h.twist)) ** 2)
    diagonal = 2 * abs(h.delta) if h.varying is None and not h.is_open else 4 * h.strongest_interaction
    norm = max(problem.magnons, 1) * (hops + diagonal + 2 * h.strongest_field) * 1.001
    wanted = -(digits + 1) * math.log(10)
    log_size = problem.log_size_guess(duration) - 6
    for _ in range(_ATTEMPTS):
        order = series_length(norm * duration, log_size + wanted - 2, start=2 * norm * duration)
        order += order % 2
        bits = math.ceil((norm * duration - log_size - wanted) / math.log(2)) + 2 * order.bit_length() + 32
        budget.require(f"{digits} digits", *_cost(problem, order, bits))
        with budget.enforced(f"the series for {digits} digits"):
            value = _series(problem, chain, t, norm * abs(reduction.scale), order, bits)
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


class _Entries:
    """The chain's H from its exact numbers, for particles that are the down spins or, if `flipped`, the up spins.

    H = centre + the hops + a diagonal whose middle is near 0.
    """

    def __init__(self, chain: Chain, particles: int, flipped: bool, bits: int) -> None:
        self._chain, self._bits, self._sign = chain, bits, -1 if flipped else 1
        self._of_bonds, self._of_field = UNIT_FACTORS[chain.units]
        self._bonds, self._known = bond_count(chain), dict[Any, Any]()
        self._is_uniform = not any(isinstance(value, tuple) for value in (chain.delta, chain.coupling, chain.field))
        with precision(bits + _PHASE_BITS):
            # A uniform field, and the middle of the walls of a uniform ring, would only make the series longer.
            self._mean_field = self._field(0) if len(set(np.ravel(chain.field))) == 1 else acb(0)
            is_ring = chain.boundary == "periodic" and reduce(chain).hamiltonian.varying is None
            self._middle = -2 * particles * self._interaction(0) if is_ring else acb(0)
            self.centre = self._middle - 2 * particles * self._mean_field
            if chain.length < math.inf:
                self.centre += self._total(self._field, chain.length)
                self.centre += 0 if chain.units == "pauli" else self._total(self._interaction, self._bonds)

    def _total(self, term: Callable[[int], acb], count: int) -> acb:
        return term(0) * count if self._is_uniform else sum(map(term, range(count)), acb(0))

    def _given(self, name: str, place: int) -> acb:
        value = getattr(self._chain, name)
        return _exact(value[place] if isinstance(value, tuple) else value)

    def _interaction(self, bond: int) -> acb:
        return self._of_bonds * self._given("coupling", bond) * self._given("delta", bond)

    def _field(self, site: int) -> acb:
        return self._sign * self._of_field * self._given("field", site)

    def _once(self, key: Any, compute: Callable[[], acb]) -> Any:
        """Real where it can be, which halves the work."""
        if key not in self._known:
            with precision(self._bits):
                value = compute()
            self._known[key] = value.real if value.imag == 0 else value
        return self._known[key]

    def hop(self, bond: int, step: int) -> Any:
        def compute() -> acb:
            twist = _exact(self._chain.twist) ** (-step * self._sign)
            return 2 * self._of_bonds * self._given("coupling", bond) * twist

        return self._once((step, 0 if self._is_uniform else bond), compute)

    def diagonal(self, sites: Sites, walls: list[int]) -> Any:
        def compute() -> acb:
            fields = sum((self._field(x) - self._mean_field for x in sites), acb(0))
            return -2 * (sum(map(self._interaction, walls), acb(0)) + fields) - self._middle

        return self._once(len(walls) if self._is_uniform else (sites,), compute)


class _Cone:
    """The states in the order of their distance from one state, each with the states that hop to it.

    backwards: for the transpose of H.
    """

    def __init__(self, problem: Problem, entries: _Entries, origin: np.ndarray, radius: int, backwards: bool) -> None:
        self.index: dict[Sites, int] = {tuple(np.sort(origin % problem.length).tolist()): 0}
        self.ends, layer = [1], list(self.index)
        neighbours: list[list[_Hop]] = []
        for distance in progress.track(range(radius + 1), "light cone"):
            found = [list(_hops(sites, problem)) for sites in progress.track(layer, "")]
            neighbours += found
            layer = list(dict.fromkeys(hop.sites for hops in found for hop in hops if hop.sites not in self.index))
            if distance < radius:
                self.index.update((sites, i) for i, sites in enumerate(layer, len(self.index)))
                self.ends.append(len(self.index))
        # The index past the end stands for a missing neighbour.
        self._sources = np.full((2 * len(origin) + 1, len(neighbours)), len(neighbours))
        self._weights = np.zeros(self._sources.shape, dtype=object)
        for i, (sites, hops) in enumerate(zip(self.index, progress.track(neighbours, ""), strict=True)):
            self._sources[: len(hops) + 1, i] = [i, *(self.index.get(hop.sites, len(neighbours)) for hop in hops)]
            weights = [entries.hop(hop.bond, hop.step if backwards else -hop.step) for hop in hops]
            self._weights[: len(hops) + 1, i] = [entries.diagonal(sites, [hop.bond for hop in hops]), *weights]

    def powers(self, bits: int) -> Iterator[np.ndarray]:
        """H^k on the origin, for k up to the radius."""
        vector = np.full(len(self.index) + 1, 0, dtype=object)
        vector[0] = 1
        yield vector
        for end in self.ends[1:]:
            previous, vector = vector, np.zeros_like(vector)
            for start in progress.track(range(0, end, _CHUNK), ""):
                some = slice(start, min(start + _CHUNK, end))
                with precision(bits):
                    vector[some] = (self._weights[:, some] * previous[self._sources[:, some]]).sum(axis=0)
            yield vector


class _Hop(NamedTuple):
    """The state after one particle has gone a step over a bond. There is one for each antiparallel bond."""

    sites: Sites
    bond: int
    step: int


def _hops(sites: Sites, problem: Problem) -> Iterator[_Hop]:
    for (j, x), step in itertools.product(enumerate(sites), (-1, 1)):
        y = (x + step) % problem.length
        if y not in sites and not (problem.is_open and y != x + step):
            yield _Hop(tuple(sorted((*sites[:j], y, *sites[j + 1 :]))), x if step > 0 else y, step)


def _series(problem: Problem, chain: Chain, time: Any, norm: float, order: int, bits: int) -> acb:
    entries = _Entries(chain, problem.magnons, problem.twist_power < 0, bits)
    with precision(bits + _PHASE_BITS):
        t = _exact(time)
        phase = (-1j * entries.centre * t).exp()
    ahead = _Cone(problem, entries, problem.initial, order // 2, backwards=False)
    behind = _Cone(problem, entries, problem.final, order // 2, backwards=True)
    shared = np.array([(i, behind.index[s]) for s, i in ahead.index.items() if s in behind.index], dtype=int).reshape(
        -1, 2
    )
    pairs = zip(ahead.powers(bits), behind.powers(bits), strict=True)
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
        return (total + acb(rest, rest)) * phase


def _to_mpmath(value: acb, digits: int) -> mpmath.mpc:
    """Built from its parts, since mpmath's constructors round to the caller's working precision."""
    bits = math.ceil((digits + 5) * math.log2(10))
    parts = (map(int, part.mid().man_exp()) for part in (value.real, value.imag))
    return mpmath.mp.make_mpc(tuple(mpmath.libmp.from_man_exp(*part, bits, "n") for part in parts))
