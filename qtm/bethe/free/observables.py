"""Measurements after a quench from a basis state: which sites to keep, and the strategies for the orbitals there."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from qtm.bethe.free import precise, steps, wick
from qtm.bethe.free.evolution import OneParticleEvolution, PlaneWaves, evolutions
from qtm.bethe.free.hopping import Hopping, farthest, site_count
from qtm.bethe.free.linear import rounding
from qtm.bethe.free.strategies import PRECISIONS, Strategy, follow
from qtm.bethe.free.wick import Orbitals
from qtm.bethe.free.window import Window, anchors, edges
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import sites_near
from qtm.model.method import Plan, out_of_time
from qtm.model.observation import Observation, Readings
from qtm.numerics.deadline import OutOfTime

_MARGIN_GROWTH = 1.5

# The values and errors of some measurements at one time.
Measured = list[tuple[np.ndarray, np.ndarray]]


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    radius = Hopping(observation.hamiltonian).reach(farthest(times)) + 1
    if observation.initial.cell and not observation.hamiltonian.is_unitary(times):
        return _plan_growing_windows(observation, times, radius)
    return _plan_windows(observation, times, radius)


def _plan_windows(observation: Observation, times: np.ndarray, radius: int) -> Plan[Readings]:
    groups = [
        _Group(observation, times, list(runs), members) for runs, members in _by_window(observation, times, radius)
    ]

    def run() -> Readings:
        readings = Readings.unknown(observation.measurements, len(times))
        try:
            for group in groups:
                group.fill(readings)
        except OutOfTime:
            if not readings.details:
                raise
            readings.details.setdefault("failure", out_of_time(f"{groups.index(group)} of {len(groups)} windows"))
        readings.details["length"] = max(group.window.length for group in groups)
        return readings

    seconds, memory = zip(*(group.estimate() for group in groups), strict=True)
    fitted, entries = COSTS.free, sum(m.entries for m in observation.measurements)
    table_seconds = entries * (fitted.site_seconds + len(times) * fitted.table_entry_seconds)
    table_bytes = entries * len(times) * COSTS.results.entry_bytes
    return Plan(fitted.call_seconds + sum(seconds) + table_seconds, sum(memory) + table_bytes, run)


def _by_window(observation: Observation, times: np.ndarray, radius: int) -> list[tuple[tuple[range, ...], list[int]]]:
    """The runs of sites to keep, and the indices of the measurements that share them.

    Those near the edges of the state always do. Those near the measurement do if normalising cannot carry
    news from afar, and they are the only choice for a repeated cell.
    """
    chain, state = observation.hamiltonian, observation.initial
    choices = []
    if (moving := edges(chain, state)) is not None:
        choices.append(tuple(sites_near(chain, moving, radius)) if len(moving) else ())
    is_local = chain.is_unitary(times) or not choices
    groups: dict[tuple[range, ...], list[int]] = {}
    for index, measurement in enumerate(observation.measurements):
        near = [tuple(sites_near(chain, anchors(chain, measurement), radius))] if is_local else []
        groups.setdefault(min(choices + near, key=site_count), []).append(index)
    kept = sum(site_count(runs) for runs in groups)
    observation.budget.require(f"method 'free' on {kept:.3g} sites", 0, kept * COSTS.free.site_bytes)
    return list(groups.items())


class _Group:
    """The measurements of one window, which share its evolution."""

    def __init__(self, observation: Observation, times: np.ndarray, runs: list[range], members: list[int]) -> None:
        self._observation, self._times, self._members = observation, times, members
        self.window = Window(observation.hamiltonian, observation.initial, runs)
        self._readers = [wick.reader(self.window, observation.measurements[index]) for index in members]
        self._places = np.unique(np.concatenate([reader.places for reader in self._readers]))
        self._strategies = self._all_strategies()

    def estimate(self) -> tuple[float, float]:
        seconds, memory = self._strategies[0].estimate(self._times)
        return seconds + self.window.length * COSTS.free.site_seconds, memory

    def fill(self, readings: Readings) -> None:
        found, details = follow(self._strategies, self._times, self._excess, self._observation.budget)
        readings.details.update(details)
        for place, reading in found.items():
            for index, (values, errors) in zip(self._members, reading, strict=True):
                readings.values[index][place], readings.errors[index][place] = values, errors

    def _excess(self, reading: Measured) -> float:
        atols = (self._observation.atols[index] for index in self._members)
        ratios = [float(errors.max()) / atol for (_, errors), atol in zip(reading, atols, strict=True)]
        return math.log(max(*ratios, 1e-300))

    def _all_strategies(self) -> list[Strategy[Measured]]:
        if not len(self._places):
            return [self._strategy("nothing moves", lambda t: (0.0, 0.0, 0), lambda t: Orbitals(np.zeros_like, 0.0))]
        ways, strategies = evolutions(self.window.hopping), []
        is_unitary = self._observation.hamiltonian.is_unitary(self._times)
        for way in ways if is_unitary else []:
            if isinstance(way, PlaneWaves):
                cost, run = partial(self._wave_cost, way), partial(self._by_waves, way)
            else:
                cost, run = partial(self._block_cost, way), partial(self._by_block, way)
            strategies.append(self._strategy(way.name, cost, run, way.setup_seconds))
        # Steps also serve a twist that is a phase only within rounding, when at long times that matters.
        for way in ways[1:] if is_unitary else ways:
            cost, run = partial(self._step_cost, way), partial(self._by_steps, way)
            strategies.append(self._strategy(f"steps by {way.name}", cost, run, way.setup_seconds))
        return strategies + [
            self._strategy("ball arithmetic", partial(self._ball_cost, multiple), partial(self._in_balls, multiple))
            for multiple in PRECISIONS
        ]

    def _strategy(
        self,
        name: str,
        cost: Callable[[complex], tuple[float, float, int]],
        orbitals: Callable[[complex], Orbitals],
        setup_seconds: float = 0.0,
    ) -> Strategy[Measured]:
        """cost: the seconds and bytes that the orbitals take, and the number of their columns."""

        def with_reading(t: complex) -> tuple[float, float]:
            fitted, works = COSTS.free, [reader.work for reader in self._readers]
            seconds, memory, columns = cost(t)
            seconds += fitted.time_seconds + sum(work.seconds for work in works)
            for work in works:
                seconds += columns * (work.rows * fitted.row_entry_seconds + work.pairs * fitted.product_seconds)
            entries = max(work.at_once * columns + min(work.at_once**2, work.pairs) for work in works)
            return seconds, memory + entries * fitted.entry_bytes

        def run(t: complex) -> Measured:
            state = orbitals(t)
            return [reader.read(state) for reader in self._readers]

        return Strategy(name, with_reading, run, setup_seconds)

    def _downs_near(self, places: np.ndarray, reach: int) -> np.ndarray:
        downs, length = self.window.downs, self.window.length
        if (span := int(places[-1] - places[0]) + 2 * reach + 1) >= length:
            return downs
        start = int(places[0]) - reach
        turns = [0] if self.window.hopping.chain.is_open else [-length, 0, length]
        limits = (np.searchsorted(downs, [start + turn, start + span + turn]) for turn in turns)
        return np.concatenate([downs[first:last] for first, last in limits])

    def _by_waves(self, way: OneParticleEvolution, t: complex) -> Orbitals:
        """The columns of a unitary u are orthonormal as they are, and only those within reach of a row count."""
        u, reach = way.at(t), way.hopping.reach(t)
        error = u.error + abs(u.log_scale) + way.hopping.drift(t)
        return Orbitals(lambda places: u.block(places, self._downs_near(places, reach)), error)

    def _wave_cost(self, way: OneParticleEvolution, t: complex) -> tuple[float, float, int]:
        window, works = self.window, [reader.work for reader in self._readers]
        span = max(work.at_once for work in works) * window.length / len(self._places) + 2 * way.hopping.reach(t)
        columns = math.ceil(len(window.downs) * min(span / window.length, 1))
        return *way.cost(t, columns * sum(work.rows for work in works)), columns

    def _by_block(self, way: OneParticleEvolution, t: complex) -> Orbitals:
        u = way.at(t)
        block = u.block(self._places, self.window.downs)
        return Orbitals(lambda places: block[np.searchsorted(self._places, places)], u.error, u.defect)

    def _block_cost(self, way: OneParticleEvolution, t: complex) -> tuple[float, float, int]:
        columns = len(self.window.downs)
        seconds, memory = way.cost(t, len(self._places) * columns)
        return seconds, memory + 16 * len(self._places) * columns, columns

    def _by_steps(self, way: OneParticleEvolution, t: complex) -> Orbitals:
        slater = steps.evolve(way, t, self.window.downs)
        return Orbitals(slater.orbitals.__getitem__, slater.error, rounding(self.window.length))

    def _step_cost(self, way: OneParticleEvolution, t: complex) -> tuple[float, float, int]:
        return *steps.cost(way, t), len(self.window.downs)

    def _in_balls(self, multiple: int, t: complex) -> Orbitals:
        """A projector serves as its own orbitals, since CC† = C."""
        hopping, downs = self.window.hopping, self.window.downs
        matrix, error = precise.projector(hopping, t, downs, multiple * precise.least_bits(hopping, t))
        return Orbitals(matrix.__getitem__, error)

    def _ball_cost(self, multiple: int, t: complex) -> tuple[float, float, int]:
        fitted, hopping = COSTS.free, self.window.hopping
        length, magnons, bits = hopping.length, hopping.magnons, multiple * precise.least_bits(hopping, t)
        seconds, memory = precise.block_cost(hopping, t, length * magnons, bits)
        algebra = length * magnons * (magnons * fitted.flint_solve_seconds + length * fitted.flint_product_seconds)
        seconds += (algebra + length**2 * fitted.flint_entry_seconds) * precise.bit_factor(bits)
        return seconds, memory + 4 * length**2 * precise.entry_bytes(bits), length


def _plan_growing_windows(observation: Observation, times: np.ndarray, radius: int) -> Plan[Readings]:
    """A repeated cell under an evolution that is not unitary, where normalising makes correlations without a cone.

    They fall exponentially, over a length of the order of the spread, which the first radius exceeds. The radius
    grows by half each time. The error is the rounding, plus twice the larger distance from the two results before,
    with their own errors. It takes two because one pair may agree by accident.
    """
    inner = replace(observation, atols=tuple(atol / 8 for atol in observation.atols))

    def plan(widenings: int) -> Plan[Readings]:
        return _plan_windows(inner, times, math.ceil(radius * _MARGIN_GROWTH**widenings))

    first = [plan(widenings) for widenings in range(3)]

    def completed(wider: Plan[Readings]) -> Readings | None:
        """A run that the limits cut short must not take the place of the result so far."""
        if observation.budget.allows(2 * wider.seconds, wider.memory):
            with suppress(OutOfTime):
                return None if (readings := wider.run()).unknown_count else readings
        return None

    def run() -> Readings:
        found = [each.run() for each in first]
        while observation.excess(result := _compared(*found[-3:])) > 0 and "failure" not in result.details:
            if (latest := completed(plan(len(found)))) is None:
                result.details["failure"] = "A wider window would not fit"
                break
            found.append(latest)
        return result

    return Plan(sum(each.seconds for each in first), first[-1].memory, run)


def _compared(first: Readings, second: Readings, last: Readings) -> Readings:
    errors = []
    for index, (values, own) in enumerate(zip(last.values, last.errors, strict=True)):
        distances = [np.abs(values - other.values[index]) + other.errors[index] + own for other in (first, second)]
        errors.append(own + 2 * np.maximum(*distances))
    return Readings(last.values, errors, dict(last.details))
