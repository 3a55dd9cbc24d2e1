"""The state in one sector at a list of times, in memory that does not grow with their number."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtm.exact import rays
from qtm.exact.basis import cheapest_basis
from qtm.exact.chebyshev import LOG_ROUNDING, Expansion, normalise, term_count
from qtm.exact.sector import Sector, SectorVector
from qtm.exact.series import ChebyshevSum, PlaneCounts
from qtm.exact.stepping import Evolved, Growth, load, randomise
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import Terms
from qtm.model.superposition import Component
from qtm.numerics.scaled import Scaled


class _Stop(NamedTuple):
    """place: among the times, or None for a stop that only keeps the steps short."""

    time: complex
    place: int | None


class SeriesEvolution:
    """initial: its sites, or its order of ranks, are those of `terms`.

    log_error: what the tails of the series may add up to. memory: the bytes to plan for.
    """

    def __init__(self, terms: Terms, initial: Component, times: np.ndarray, log_error: float, memory: float) -> None:
        self._initial, self._times, self.sector = initial, times, Sector(terms.length, initial.magnons)
        self._terms = terms.flipped() if self.sector.flipped else terms
        _, self._product_seconds, self._size = cheapest_basis(terms.length, self.sector.particles)
        self._expansion = Expansion(self._terms, self.sector.particles, tight=1e5 < self._size < 1e12)
        self._ellipse, self._rays = self._expansion.ellipse, rays.by_direction(times)
        self._planes = 1 if self._expansion.real and not initial.coefficients.imag.any() else 2
        self._is_unitary = not self._ellipse.log_loss(times).any()
        self._copies = 1 if self._is_unitary else 2
        self._counts = PlaneCounts.within(
            memory / (8 * self._size * self._copies), max(map(len, self._rays), default=1)
        )
        # Errors may grow where the evolution is not unitary, so there the series go on to rounding.
        self._log_error = (
            log_error - math.log(1 + len(times) / self._counts.times) if self._is_unitary else LOG_ROUNDING
        )

    def cost(self) -> tuple[float, float]:
        """Seconds and bytes."""
        cost, products, additions, longest = COSTS.evolution, 0.0, 0.0, 0
        for ray in self._rays if self.sector.particles else ():
            t = complex(self._times[ray[-1]])
            series = max(math.ceil(len(ray) / self._counts.times), rays.step_count(self._ellipse, t))
            terms = term_count(self._ellipse, t / series, max(self._log_error, LOG_ROUNDING))
            products += terms * (self._planes + 2 * (series - 1)) * (1 if self._expansion.real else 2)
            additions, longest = additions + terms * max(len(ray), series), max(longest, terms)
        planes = self._copies * self._counts.total_planes
        seconds = (
            products * (self._product_seconds + cost.product_seconds) + additions * self._size * cost.addition_seconds
        )
        seconds = (
            self._copies * (seconds + len(self._times) * cost.time_seconds)
            + planes * self._size * cost.fresh_entry_seconds
        )
        memory = 8 * planes * self._size + cost.coefficient_bytes * longest * self._counts.times
        return seconds, memory + cost.site_bytes * self.sector.length

    def states(self) -> Iterator[Evolved]:
        """Ray by ray from t = 0, in an order that depends on the times alone."""
        for ray in self._rays:
            yield from self._along(ray) if self.sector.particles else self._polarised(ray)

    def _polarised(self, ray: np.ndarray) -> Iterator[Evolved]:
        start = Scaled(complex(self._initial.coefficients[0]), self._initial.error)
        vector, energy = SectorVector(self.sector, [np.ones(1, dtype=complex)]), self._terms.diagonal()[2]
        for place in ray.tolist():
            yield Evolved(place, vector, start * Scaled.exp(-1j * energy * self._times[place]) if energy else start)

    def _stages(self, ray: np.ndarray) -> Iterator[list[_Stop]]:
        """The stops of each series, which starts where the one before has ended."""
        now, stops = 0j, list[_Stop]()
        for place in ray.tolist():
            t = complex(self._times[place])
            if stops and (len(stops) == self._counts.times or rays.step_count(self._ellipse, t - now) > 1):
                yield stops
                now, stops = stops[-1].time, []
            start, steps = now, rays.step_count(self._ellipse, t - now)
            for step in range(1, steps):
                now = start + (t - start) * step / steps
                yield [_Stop(now, None)]
            stops.append(_Stop(t, place))
        yield stops

    def _along(self, ray: np.ndarray) -> Iterator[Evolved]:
        basis, state = self._expansion.basis, ChebyshevSum(self._expansion, self._counts)
        random_vector = None if self._is_unitary else ChebyshevSum(self._expansion, self._counts)
        load(basis, self.sector, self._initial, state.start_planes(self._planes))
        if random_vector:
            randomise(basis, random_vector.start_planes(2))
        now, planes, start = 0j, self._planes, Growth.of(self._initial)
        for stops in self._stages(ray):
            found = [self._expansion.coefficients(stop.time - now, self._log_error) for stop in stops]
            state.run(planes, [coefficients for coefficients, _ in found])
            if random_vector:
                random_vector.run(2, [coefficients for coefficients, _ in found])
            for number, (stop, (_, own_error)) in enumerate(zip(stops, found, strict=True)):
                gains = (
                    (normalise(state.sum(number)), normalise(random_vector.sum(number)))
                    if random_vector
                    else (0.0, 0.0)
                )
                growth = start.after(own_error, *gains)
                start = start._replace(least_lead=growth.least_lead)
                if stop.place is not None:
                    size = growth.size(-1j * self._ellipse.centre * stop.time)
                    yield Evolved(stop.place, SectorVector(self.sector, state.sum(number), basis), size)
            now, planes, start = stops[-1].time, 2, growth
            for series in filter(None, (state, random_vector)) if stops[-1].place != ray[-1] else ():
                for first, last in zip(series.start_planes(2), series.sum(len(stops) - 1), strict=True):
                    first[:] = last
