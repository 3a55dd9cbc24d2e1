"""The state vector at a list of times."""

import itertools
import math
from collections.abc import Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from qtm.exact import rays
from qtm.exact.basis import cheapest_basis
from qtm.exact.bounds import enclosing_ellipse
from qtm.exact.chebyshev import Expansion, Planes, is_real, normalise, term_count
from qtm.exact.state import Sector, State
from qtm.model import inputs
from qtm.model.chain import Chain, StateLike, check_chain, down_sites
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError, InputError
from qtm.model.limits import Budget, Limits, binomial
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled, shifted
from qtm.numerics.simd import aligned_zeros

_ADVICE = "For single amplitudes try qtm.propagator"
_WORST_RELATIVE_ERROR = 1e-8


def evolve(chain: Chain, initial: StateLike | Mapping[Any, complex], t: Any, *, limits: Limits | None = None) -> State:
    """The state exp(−iHt)|initial>, at one time or at an array of them.

    initial: a basis state, or a dict from basis states of one magnetisation to their coefficients.
    """
    times = inputs.number_array("t", t)
    budget = Budget(limits)
    evolution = Evolution(chain, initial, times.ravel(), budget, kept=times.size)
    units, norms = np.empty((times.size, evolution.size), dtype=complex), [Scaled(0j)] * times.size
    with budget.enforced("the evolution"):
        for place, state in evolution.states():
            units[place], norms[place] = state._units[0], state._norms
    return evolution.state(np.asarray(t)[()], units, Scaled.join([Scaled(0j), *norms])[1:])


class Evolution:
    """The states at several times, each reached from the one before. kept: how many the caller will hold at once."""

    def __init__(self, chain: Chain, initial: Any, times: np.ndarray, budget: Budget, kept: int) -> None:
        self._chain, self._times, self._terms = check_chain(chain), times, _superposition(chain, initial)
        self._sector = sector = Sector(chain.length, len(self._terms[0][0]))
        self._layout, product_seconds, size = cheapest_basis(chain.length, sector.particles)
        budget.require("the evolved state", 0, 16 * size * (kept + 6) + 24 * chain.length * (kept + 2), _ADVICE)
        self.size = int(binomial(chain.length, sector.particles))
        sites, power = sector.mirrored(self._terms[0][0]), 1 if sector.flipped else -1
        self._problem = Problem(chain.length, complex(chain.delta), complex(chain.twist), sites, sites, power)
        self._ellipse = enclosing_ellipse(self._problem, chain.length, tight=size > 1e4)
        self._rays = [ray[np.argsort(np.abs(times[ray]), kind="stable")] for ray in rays.by_direction(times)]
        terms = 0
        for ray in self._rays:
            step = complex(times[ray[-1]]) / len(ray)
            steps = rays.step_count(self._ellipse, step)
            terms += len(ray) * steps * (term_count(self._ellipse, step / steps, -42) + 10)
        cost = COSTS.evolution
        products = cost.real_term_products if is_real(self._problem, self._ellipse) else cost.complex_term_products
        seconds = terms * products * product_seconds
        budget.require("the evolved state", seconds, COSTS.exact.moment_bytes * terms / max(len(times), 1), _ADVICE)

    def state(self, time: Any, units: np.ndarray, norms: Scaled) -> State:
        error = np.reshape(shifted(norms.error, norms.exponent), np.shape(time))[()]
        return State(self._chain, self._sector.magnons, time, error, units, norms)

    def states(self) -> Iterator[tuple[int, State]]:
        """Each state with the index of its time."""
        with progress.stage("times", len(self._times)) as advance:
            for done, (place, unit, norm) in enumerate(itertools.chain(*map(self._along, self._rays)), 1):
                if not norm.error <= _WORST_RELATIVE_ERROR * abs(norm.mantissa):
                    raise AccuracyError(
                        f"rounding leaves the state at t = {self._times[place]:g} with a relative error above "
                        f"{_WORST_RELATIVE_ERROR:g}. Try a shorter time"
                    )
                yield place, self.state(self._times[place], unit[None], Scaled.join([norm]))
                advance(done)

    def _along(self, ray: np.ndarray) -> Iterator[tuple[int, np.ndarray, Scaled]]:
        if not self._sector.particles:
            yield from ((place, np.ones(1, dtype=complex), Scaled(self._terms[0][1])) for place in ray.tolist())
            return
        basis, norm = self._expansion.basis, math.hypot(*(abs(coefficient) for _, coefficient in self._terms))
        is_complex = not self._expansion.real or any(coefficient.imag for _, coefficient in self._terms)
        planes, places = [aligned_zeros(basis.size) for _ in range(2 if is_complex else 1)], basis.ranked_places()
        for sites, coefficient in self._terms:
            for plane, part in zip(planes, (coefficient.real, coefficient.imag), strict=False):
                plane[basis.index(self._sector.mirrored(sites))] = part / norm
        now, log_norm, rounding = 0j, math.log(norm), EPSILON
        # Where the evolution is not unitary, a random vector shows by how much errors outgrow the state.
        shadow = self._random_vector(places) if self._ellipse.log_loss(self._times[ray[-1]]) else None
        lead, least_lead = 0.0, 0.0
        for place in ray.tolist():
            t = complex(self._times[place])
            if t != now:
                steps = rays.step_count(self._ellipse, t - now)
                planes, gains, _, error = rays.walk(self._expansion, planes, t - now, steps)
                if shadow:
                    shadow, shadow_gains, _, _ = rays.walk(self._expansion, shadow, t - now, steps)
                    least_lead = min(least_lead, lead + float(np.min(shadow_gains - gains)))
                    lead += shadow_gains[-1] - gains[-1]
                now, log_norm, rounding = t, log_norm + gains[-1], rounding + error * np.exp(-np.diff(gains)).sum()
            size = Scaled.exp(log_norm - 1j * self._ellipse.centre * now)
            unit = planes[0][places] + 1j * (planes[1][places] if len(planes) > 1 else 0)
            yield place, unit, size * Scaled(1.0, rounding * math.exp(min(lead - least_lead, 100)))

    def _random_vector(self, places: np.ndarray | slice) -> Planes:
        planes, random = [aligned_zeros(self._expansion.basis.size) for _ in range(2)], np.random.default_rng(0)
        for plane in planes:
            plane[places] = random.standard_normal(self.size)
        normalise(planes)
        return planes

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self._problem, self._layout(self._chain.length, self._sector.particles), self._ellipse)


def _superposition(chain: Chain, initial: Any) -> list[tuple[np.ndarray, complex]]:
    if not isinstance(initial, Mapping):
        return [(down_sites(chain.length, initial, "initial"), 1.0)]
    terms: dict[bytes, tuple[np.ndarray, complex]] = {}
    for state, coefficient in initial.items():
        sites = down_sites(chain.length, state, "initial")
        earlier = terms.get(sites.tobytes(), (sites, 0))[1]
        terms[sites.tobytes()] = sites, earlier + inputs.number("a coefficient", coefficient)
    if not any(coefficient for _, coefficient in terms.values()):
        raise InputError("initial is the zero vector; give at least one state with a coefficient")
    if len({len(sites) for sites, _ in terms.values()}) > 1:
        raise InputError("the states of initial differ in magnetisation; evolve each sector by itself")
    return list(terms.values())
