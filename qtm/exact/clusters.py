"""The infinite chain from open clusters of growing length.

Let M_L be a measurement summed over all its translates by whole cells that fit into L sites, and over all places where
the state's cell can be cut. One more site adds one translate in all, so E_L = M_L − M_{L−1} tends to the value on the
infinite chain. What E_L still lacks are processes that span more than L sites.
"""

import collections
import math
from dataclasses import replace

import numpy as np

from qtm.exact import quench
from qtm.exact.frame import ADVICE
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.measurements import Counts, Entropy, Measurement, Strings
from qtm.model.method import Plan, out_of_time
from qtm.model.observation import Observation, Readings
from qtm.model.states import Cell, down_mask
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime

_LONGEST = 40
_CHANGES = 4
_SAFETY = 3.0
# The most that a change is trusted to have fallen with each site since.
_FASTEST_FALL = 3.0


def truncation_error(changes: np.ndarray) -> np.ndarray:
    """The error of E_L, from the last four changes d_L = max |E_L − E_{L−1}|, the latest first, at each time.

    It is 3·max(d_L, d_{L−1}/3, d_{L−2}/9, d_{L−3}/27)/(1 − r). The earlier changes count because one or two may be
    small by accident. r is the ratio by which they fall with each site, from the first pair to the last, and 1/(1 − r)
    sums their tail. The error is infinite unless r < 0.8.
    """
    latest, earlier = changes[:2].max(axis=0), changes[2:].max(axis=0)
    ratio = np.sqrt(latest / np.maximum(earlier, 1e-300))
    predicted = (changes / _FASTEST_FALL ** np.arange(_CHANGES)[:, None]).max(axis=0)
    return np.where(ratio < 0.8, _SAFETY * predicted / (1 - np.minimum(ratio, 0.8)), np.inf)


def _span(measurement: Measurement) -> int:
    if isinstance(measurement, Strings):
        return int(np.ptp(measurement.sites, axis=1).max()) + 1
    return 2 if isinstance(measurement, Entropy) else measurement.stop - measurement.start


def _translates(measurement: Measurement, period: int, start: int, length: int) -> list[tuple[Measurement, np.ndarray]]:
    """In the cluster that begins at site `start`, each with the entries of the original to which its own add."""
    if isinstance(measurement, Strings):
        shapes = measurement.sites - measurement.sites.min(axis=1, keepdims=True)
        firsts = (measurement.sites.min(axis=1, keepdims=True) - start) % period + np.arange(0, length, period)
        rows, copies = np.nonzero(firsts + shapes.max(axis=1, keepdims=True) < length)
        return [(Strings(measurement.operators, shapes[rows] + firsts[rows, copies, None]), rows)] if len(rows) else []
    entries, span = np.arange(measurement.entries), _span(measurement)
    first = measurement.cut - 1 if isinstance(measurement, Entropy) else measurement.start
    places = range((first - start) % period, length - span + 1, period)
    return [(Entropy(x + 1) if isinstance(measurement, Entropy) else Counts(x, x + span), entries) for x in places]


class _Clusters:
    def __init__(self, observation: Observation) -> None:
        assert isinstance(observation.initial, Cell)
        self._observation, self._cell = observation, observation.initial

    def plan_sum(self, length: int, times: np.ndarray) -> Plan[Readings]:
        """M_L."""
        observation, period = self._observation, len(self._cell.downs)
        h, jobs = replace(observation.hamiltonian, length=length, is_open=True), []
        # A sum has L terms, and the differences of several sums must still stand clear of their errors.
        atol = min(observation.atols) / (100 * length)
        for start in range(period):
            found = [
                (number, *translate)
                for number, measurement in enumerate(observation.measurements)
                for translate in _translates(measurement, period, start, length)
            ]
            if found:
                downs = np.flatnonzero(down_mask(self._cell, start + np.arange(length)))
                own = Observation(h, downs, tuple(m for _, m, _ in found), (atol,) * len(found), observation.budget)
                jobs.append((found, quench.plan_observables(own, times)))

        def run() -> Readings:
            shapes = [(len(times), measurement.entries) for measurement in observation.measurements]
            total = Readings([np.zeros(s, dtype=complex) for s in shapes], [np.zeros(s) for s in shapes])
            for found, plan in jobs:
                readings = plan.run()
                if "failure" in readings.details:
                    raise OutOfTime
                for (number, _, entries), values, errors in zip(found, readings.values, readings.errors, strict=True):
                    np.add.at(total.values[number].T, entries, values.T)
                    np.add.at(total.errors[number].T, entries, errors.T)
            return total

        return Plan(sum(plan.seconds for _, plan in jobs), max((plan.memory for _, plan in jobs), default=0), run)

    def least_length(self, times: np.ndarray) -> np.ndarray:
        """Shorter clusters are not trusted: a magnon can cross them, or they cannot hold a measurement."""
        span = max(map(_span, self._observation.measurements))
        return np.asarray(span + _CHANGES + np.ceil(4 * np.abs(times) * self._observation.hamiltonian.fastest_hop))

    def expected_length(self, t: complex) -> int:
        h, fitted = self._observation.hamiltonian, COSTS.clusters
        digits, reach = max(-math.log10(min(self._observation.atols)), 1), abs(t) * h.fastest_hop
        scattering = 1 + fitted.scattering * min(abs(h.delta), 1)
        beyond = fitted.sites_per_digit * digits * scattering * reach**fitted.time_power
        return math.ceil(self.least_length(np.array(t)) + beyond)

    def run(self, times: np.ndarray, first_length: int) -> Readings:
        observation = self._observation
        best, waiting = Readings.unknown(observation.measurements, len(times)), np.arange(len(times))
        # Of the times that are still waiting.
        sums: collections.deque[Readings] = collections.deque(maxlen=_CHANGES + 2)
        failure = f"The clusters end at {_LONGEST} sites"
        for length in progress.track(range(first_length, _LONGEST + 1), "cluster sites"):
            plan = self.plan_sum(length, times[waiting])
            if not observation.budget.allows(plan.seconds, plan.memory):
                failure = f"Clusters of {length} sites are past the limits. Try a shorter time, or a larger atol"
                break
            try:
                sums.append(plan.run())
            except OutOfTime:
                failure = out_of_time(f"clusters of {length - 1} sites")
                break
            best.details["sites"] = length
            if len(sums) == sums.maxlen:
                is_trusted = length >= self.least_length(times[waiting])
                is_open = self._update(best, waiting, list(sums), is_trusted)
                waiting, sums = waiting[is_open], collections.deque((_rows(s, is_open) for s in sums), sums.maxlen)
                if not len(waiting):
                    return best
        best.details["failure"] = failure
        return best

    def _update(self, best: Readings, waiting: np.ndarray, sums: list[Readings], is_trusted: np.ndarray) -> np.ndarray:
        """Put in the latest estimates. Returns for each time whether a longer cluster is needed and can help."""
        is_open = ~is_trusted
        for number, atol in enumerate(self._observation.atols):
            estimates = np.diff([s.values[number] for s in sums], axis=0)
            rounding = 2 * np.max([s.errors[number] for s in sums], axis=(0, 2))
            changes = np.abs(np.diff(estimates, axis=0)).max(axis=2)[::-1]
            is_noise = changes.max(axis=0) <= 2 * rounding
            error = rounding + np.where(is_noise, _SAFETY * changes.max(axis=0), truncation_error(changes))
            best.values[number][waiting] = estimates[-1]
            best.errors[number][waiting] = np.where(is_trusted, error, np.inf)[:, None]
            is_open |= ~(error <= atol) & ~is_noise
        return is_open


def _rows(readings: Readings, chosen: np.ndarray) -> Readings:
    return Readings([values[chosen] for values in readings.values], [errors[chosen] for errors in readings.errors])


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    clusters = _Clusters(observation)
    expected = clusters.expected_length(complex(times[-1]))
    if expected > _LONGEST:
        raise LimitError(f"the linked clusters would need about {expected} sites, and go up to {_LONGEST}. {ADVICE}")
    first_length = max(int(clusters.least_length(times[0])) - _CHANGES - 1, 2)
    # Each site doubles the work, and only the latest times need the longest clusters.
    longest = clusters.plan_sum(expected, times[-(len(times) // 4 + 1) :])
    shortest = clusters.plan_sum(first_length, times)
    seconds = 2 * longest.seconds + (expected - first_length) * shortest.seconds
    return Plan(seconds, longest.memory, lambda: clusters.run(times, first_length), ADVICE)
