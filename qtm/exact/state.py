"""The evolved state and its observables."""

from __future__ import annotations

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np

from qtm.exact import rays, state_kernels
from qtm.exact.basis import RankedBasis
from qtm.exact.chebyshev import Expansion, Planes, is_real, normalise, term_count
from qtm.exact.spectrum import enclosing_ellipse
from qtm.model import inputs
from qtm.model.chain import Chain, StateLike, check_chain, down_sites
from qtm.model.errors import AccuracyError, InputError
from qtm.model.limits import Budget, Limits
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.arithmetic import Tuples
from qtm.numerics.scaled import EPSILON, Scaled, shifted
from qtm.numerics.threads import run_all

_ADVICE = "For single amplitudes try qtm.propagator"
_WORST_RELATIVE_ERROR = 1e-8


@dataclass(frozen=True)
class _Sector:
    """The order of itertools.combinations is the reverse of the ranks of the mirrored down spins, and also the order
    of the ranks of the mirrored up spins. Whichever spins are fewer are the particles here."""

    length: int
    magnons: int

    @property
    def flipped(self) -> bool:
        return 2 * self.magnons > self.length

    @property
    def particles(self) -> int:
        return min(self.magnons, self.length - self.magnons)

    def mirrored(self, sites: np.ndarray) -> np.ndarray:
        return self.length - 1 - (np.delete(np.arange(self.length), sites) if self.flipped else sites)[::-1]

    def particle_twist(self, twist: complex) -> complex:
        return twist if self.flipped else 1 / twist


@dataclass(frozen=True, eq=False)
class State:
    """exp(−iHt)|initial>. If `time` is an array, its shape leads that of every field and result.

    error: an estimate from above of the 2-norm of the error of `vector`.
    Observables are those of the normalised state, which matters where the evolution is not unitary.
    """

    chain: Chain
    magnons: int
    time: Any
    error: Any
    _units: np.ndarray = field(repr=False)
    _norms: Scaled = field(repr=False)

    @property
    def _sector(self) -> _Sector:
        return _Sector(self.chain.length, self.magnons)

    def _shaped(self, rows: Any, *trailing: int) -> Any:
        return np.reshape(rows, np.shape(self.time) + trailing)[()]

    def _scaled(self, entries: np.ndarray) -> np.ndarray:
        return shifted(entries * self._norms.mantissa[:, None], self._norms.exponent[:, None])

    @cached_property
    def vector(self) -> np.ndarray:
        """The amplitudes, in the order of itertools.combinations(range(L), m)."""
        entries = self._scaled(self._units if self._sector.flipped else self._units[:, ::-1])
        return self._shaped(entries, entries.shape[1])

    def amplitude(self, final: StateLike) -> Any:
        """<final|state>."""
        sites = down_sites(self.chain.length, final, "final")
        if len(sites) != self.magnons:
            return self._shaped(np.zeros(len(self._units), dtype=complex))
        return self._shaped(self._scaled(self._units[:, [RankedBasis.index(self._sector.mirrored(sites))]]))

    def _observe(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """By mirrored site: the density of particles, and their hops to the next mirrored site."""
        length, particles = self.chain.length, self._sector.particles
        density, hops = np.zeros((len(self._units), length)), np.zeros((len(self._units), length), dtype=complex)
        states, ranks = Tuples.subsets(length, particles), RankedBasis.rank_table(length, max(particles, 1))

        def part(unit: np.ndarray, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            sums = np.zeros(length), np.zeros(length, dtype=complex)
            state_kernels.observe(unit, ranks, np.append(states.at(start), length), start, count, site, *sums)
            return sums

        tasks = list(itertools.product(range(len(self._units)), states.chunks(1_000_000)))
        results = run_all(lambda task: part(self._units[task[0]], *task[1]), tasks, parallel=states.count > 1e4)
        for (row, _), sums in zip(tasks, results, strict=True):
            density[row] += sums[0]
            hops[row] += sums[1]
        return density, hops

    @cached_property
    def _one_body(self) -> tuple[np.ndarray, np.ndarray]:
        return self._observe(-1)

    def magnetization(self) -> np.ndarray:
        """<σᶻ_x> for each site x."""
        spins = 1 - 2 * self._one_body[0][:, ::-1]
        return self._shaped(-spins if self._sector.flipped else spins, self.chain.length)

    def correlation(self, x: int, y: int) -> Any:
        """<σᶻ_x σᶻ_y>."""
        last = self.chain.length - 1
        first, second = (last - inputs.integer("a site", site, least=0, most=last) for site in (x, y))
        density = self._one_body[0]
        return self._shaped(1 - 2 * density[:, first] - 2 * density[:, second] + 4 * self._observe(first)[0][:, second])

    def current(self) -> np.ndarray:
        """The spin current j_x on each bond (x, x + 1). For Hermitian H, d<σᶻ_x>/dt = j_{x−1} − j_x."""
        twist, sector = self._sector.particle_twist(complex(self.chain.twist)), self._sector
        flow = 2 * ((1 / twist + twist.conjugate()) * self._one_body[1]).imag
        # In the mirror, the flow of down spins to the right is one of up spins to the right in the ring.
        return self._shaped(np.roll(flow[:, ::-1], -1, axis=1) * (-2 if sector.flipped else 2), self.chain.length)


def evolve(chain: Chain, initial: StateLike | Mapping[Any, complex], t: Any, *, limits: Limits | None = None) -> State:
    """The state exp(−iHt)|initial>, at one time or at an array of them.

    initial: a basis state, or a dict from basis states of one magnetisation to their coefficients.
    """
    times = inputs.number_array("t", t)
    evolution = Evolution(chain, initial, times.ravel(), Budget(limits), kept=times.size)
    units, norms = np.empty((times.size, evolution.size), dtype=complex), [Scaled(0j)] * times.size
    for place, state in evolution.states():
        units[place], norms[place] = state._units[0], state._norms
    return evolution.state(np.asarray(t)[()], units, Scaled.join([Scaled(0j), *norms])[1:])


class Evolution:
    """The states at several times, each reached from the one before. kept: how many the caller will hold at once."""

    def __init__(self, chain: Chain, initial: Any, times: np.ndarray, budget: Budget, kept: int) -> None:
        self._chain, self._times, self._terms = check_chain(chain), times, _superposition(chain, initial)
        self._sector = sector = _Sector(chain.length, len(self._terms[0][0]))
        product_seconds, size = RankedBasis.cost(chain.length, sector.particles)
        budget.require("the evolved state", 0, 16 * size * (kept + 5) + 24 * chain.length * (kept + 2), _ADVICE)
        self.size = int(size)
        sites = sector.mirrored(self._terms[0][0])
        mirrored = Problem(chain.length, complex(chain.delta), complex(chain.twist), sites, sites)
        self._problem = replace(mirrored, twist_power=1 if sector.flipped else -1)
        self._ellipse = enclosing_ellipse(self._problem, chain.length, tight=size > 1e4)
        self._rays = [ray[np.argsort(np.abs(times[ray]), kind="stable")] for ray in rays.by_direction(times)]
        terms = 0
        for ray in self._rays:
            step = complex(times[ray[-1]]) / len(ray)
            steps = rays.step_count(self._ellipse, step)
            terms += len(ray) * steps * (term_count(self._ellipse, step / steps, -42) + 10)
        seconds = terms * (3 if is_real(self._problem, self._ellipse) else 5) * product_seconds
        budget.require("the evolved state", seconds, 100 * terms / max(len(times), 1), _ADVICE)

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
        start = np.zeros(self.size, dtype=complex)
        for sites, coefficient in self._terms:
            start[RankedBasis.index(self._sector.mirrored(sites))] += coefficient
        norm = math.hypot(*(abs(value) for value in start[start != 0]))
        if not norm:
            raise InputError("the coefficients of initial add up to the zero vector")
        planes = [start.real / norm, start.imag / norm][: 1 + bool(start.imag.any() or not self._is_real)]
        del start
        now, log_norm, rounding = 0j, math.log(norm), EPSILON
        # Where the evolution is not unitary, a random vector shows by how much errors outgrow the state.
        shadow = self._random_vector() if self._ellipse.log_loss(self._times[ray[-1]]) else None
        lead, least_lead = 0.0, 0.0
        for place in ray.tolist():
            t = complex(self._times[place])
            if t != now and self._sector.particles:
                steps = rays.step_count(self._ellipse, t - now)
                planes, gains, _, error = rays.walk(self._expansion, planes, t - now, steps)
                if shadow:
                    shadow, shadow_gains, _, _ = rays.walk(self._expansion, shadow, t - now, steps)
                    least_lead = min(least_lead, lead + float(np.min(shadow_gains - gains)))
                    lead += shadow_gains[-1] - gains[-1]
                now, log_norm, rounding = t, log_norm + gains[-1], rounding + error * np.exp(-np.diff(gains)).sum()
            size = Scaled.exp(log_norm - 1j * self._ellipse.centre * now)
            unit = planes[0] + 1j * planes[1] if len(planes) > 1 else planes[0] + 0j
            yield place, unit, size * Scaled(1.0, rounding * math.exp(min(lead - least_lead, 100)))

    def _random_vector(self) -> Planes:
        planes = list(np.random.default_rng(0).standard_normal((2, self.size)))
        normalise(planes)
        return planes

    @property
    def _is_real(self) -> bool:
        return is_real(self._problem, self._ellipse)

    @cached_property
    def _expansion(self) -> Expansion:
        return Expansion(self._problem, RankedBasis(self._chain.length, self._sector.particles), self._ellipse)


def _superposition(chain: Chain, initial: Any) -> list[tuple[np.ndarray, complex]]:
    if not isinstance(initial, Mapping):
        return [(down_sites(chain.length, initial, "initial"), 1.0)]
    terms = [(down_sites(chain.length, s, "initial"), inputs.number("a coefficient", c)) for s, c in initial.items()]
    if len({len(sites) for sites, _ in terms}) != 1:
        raise InputError("initial needs at least one state, and all of one magnetisation; evolve each sector by itself")
    return terms
