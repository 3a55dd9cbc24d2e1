"""The infinite chain from open clusters of growing length.

Let M_L be a measurement summed over all its translates by whole cells that fit into L sites, and over all places where
the state's cell can be cut. One more site adds one translate in all, so E_L = M_L − M_{L−1} tends to the value on the
infinite chain. What E_L still lacks are processes that span more than L sites.
"""

import collections
import math

import numpy as np

from qtm.exact.cluster_sums import plan_sum, span
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.method import Plan, out_of_time
from qtm.model.observation import Observation, Readings
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime

_LONGEST = 40
_CHANGES = 4
_SAFETY = 4.0
# The changes are trusted to fall by a ratio between these with each site.
_LEAST_RATIO, _MOST_RATIO = 1 / 6, 0.8


def truncation_error(changes: np.ndarray) -> np.ndarray:
    """The error of E_L, from the last four changes d_L = max |E_L − E_{L−1}|, the latest first, at each time.

    It is 4·max(d_L, r·d_{L−1}, r²·d_{L−2}, r³·d_{L−3})/(1 − r). Here r is the ratio by which the changes fall with each
    site, from the first pair to the last, and at least 1/6. The earlier changes count because one or two may be small
    by accident, and 1/(1 − r) sums those to come. The error is infinite unless r < 0.8.
    """
    latest, earlier = changes[:2].max(axis=0), changes[2:].max(axis=0)
    ratio = np.clip(np.sqrt(latest / np.maximum(earlier, 1e-300)), _LEAST_RATIO, _MOST_RATIO)
    predicted = (changes * ratio ** np.arange(_CHANGES)[:, None]).max(axis=0)
    return np.where(ratio < _MOST_RATIO, _SAFETY * predicted / (1 - ratio), np.inf)


class _Clusters:
    def __init__(self, observation: Observation) -> None:
        self._observation, self._span = observation, max(map(span, observation.measurements))

    def least_length(self, times: np.ndarray) -> np.ndarray:
        """Shorter clusters are not trusted: a magnon can cross them, or they cannot hold a measurement."""
        return np.asarray(
            self._span + _CHANGES + np.ceil(4 * np.abs(times) * self._observation.hamiltonian.fastest_hop)
        )

    def expected_length(self, t: complex) -> int:
        h, fitted = self._observation.hamiltonian, COSTS.clusters
        digits, reach = (
            max(-math.log10(min(self._observation.atols)), 1),
            abs(t) * (h.fastest_hop + fitted.scattering * abs(h.delta)),
        )
        expected = (
            self._span + fitted.sites + fitted.sites_per_time * reach + fitted.sites_per_digit * digits * reach**0.5
        )
        return math.ceil(max(self.least_length(np.array(t)), expected))

    def run(self, times: np.ndarray, first_length: int) -> Readings:
        observation = self._observation
        best, waiting = Readings.unknown(observation.measurements, len(times)), np.arange(len(times))
        # Of the times that are still waiting.
        sums: collections.deque[Readings] = collections.deque(maxlen=_CHANGES + 2)
        failure = f"The clusters end at {_LONGEST} sites"
        for length in progress.track(range(first_length, _LONGEST + 1), "cluster sites"):
            plan = plan_sum(observation, length, times[waiting])
            if not observation.budget.allows(plan.seconds, plan.memory):
                failure = f"Clusters of {length} sites are past the limits"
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
        """Put in the latest estimates. Returns for each time whether a longer cluster is needed and can help.

        The error is the rounding, twice the largest error of a sum, + the `truncation_error`. Once the changes are
        within twice that rounding they tell no ratio, and 4 times the largest of them takes its place.
        """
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
        raise LimitError(f"the linked clusters would need about {expected:.3g} sites, and go up to {_LONGEST}")
    first_length = max(int(clusters.least_length(times[0])) - _CHANGES - 1, 2)
    # Each site doubles the work, and only the latest times need the longest clusters.
    longest = plan_sum(observation, expected, times[-(len(times) // 4 + 1) :])
    shortest = plan_sum(observation, first_length, times)
    seconds = 2 * longest.seconds + (expected - first_length) * shortest.seconds
    return Plan(seconds, longest.memory, lambda: clusters.run(times, first_length))
