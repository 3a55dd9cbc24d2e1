"""M_L: measurements summed over their translates in an open cluster, and over the places where the cell is cut."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.exact import quench
from qtm.model.measurements import Counts, Entropy, Measurement, Strings, exchanged
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.model.states import InitialState
from qtm.numerics import deadline, progress
from qtm.numerics.deadline import OutOfTime


class _Translate(NamedTuple):
    """The entries of `measurement`, times `sign`, add to those `entries` of the original with this number."""

    number: int
    measurement: Measurement
    entries: np.ndarray
    sign: int = 1

    def flipped(self) -> "_Translate":
        """What gives the same value in the state with all spins flipped."""
        own = self.measurement
        if isinstance(own, Strings):
            sign = self.sign * (-1) ** own.operators.count("Z")
            return self._replace(measurement=Strings(exchanged(own.operators), own.sites), sign=sign)
        return self if isinstance(own, Entropy) else self._replace(entries=self.entries[::-1])


def span(measurement: Measurement) -> int:
    if isinstance(measurement, Strings):
        return int(np.ptp(measurement.sites, axis=1).max()) + 1
    return 2 if isinstance(measurement, Entropy) else measurement.stop - measurement.start


def _translates(number: int, measurement: Measurement, period: int, start: int, length: int) -> list[_Translate]:
    """By whole cells, in the cluster that begins at site `start`."""
    if isinstance(measurement, Strings):
        shapes = measurement.sites - measurement.sites.min(axis=1, keepdims=True)
        firsts = (measurement.sites.min(axis=1, keepdims=True) - start) % period + np.arange(0, length, period)
        rows, copies = np.nonzero(firsts + shapes.max(axis=1, keepdims=True) < length)
        placed = Strings(measurement.operators, shapes[rows] + firsts[rows, copies, None])
        return [_Translate(number, placed, rows)] if len(rows) else []
    entries, width = np.arange(measurement.entries), span(measurement)
    first = measurement.cut - 1 if isinstance(measurement, Entropy) else measurement.start
    return [
        _Translate(
            number,
            replace(measurement, cut=x + 1) if isinstance(measurement, Entropy) else Counts(x, x + width),
            entries,
        )
        for x in range((first - start) % period, length - width + 1, period)
    ]


def _by_state(observation: Observation, length: int) -> dict[tuple[bool, ...], list[_Translate]]:
    """Without a twist, a cluster and its flipped twin share one evolution. That halves the work on the Néel state."""
    initial = observation.initial
    period, found = len(initial.cell), dict[tuple[bool, ...], list[_Translate]]()
    for start in progress.track(range(period), ""):
        downs = initial.is_down(start + np.arange(length))
        own = [
            translate
            for number, measurement in enumerate(observation.measurements)
            for translate in _translates(number, measurement, period, start, length)
        ]
        if observation.hamiltonian.twist in (1, -1) and tuple(~downs) in found:
            downs, own = ~downs, [translate.flipped() for translate in own]
        found.setdefault(tuple(downs), []).extend(own)
    return {downs: own for downs, own in found.items() if own}


def plan_sum(observation: Observation, length: int, times: np.ndarray) -> Plan[Readings]:
    h, jobs = replace(observation.hamiltonian, length=length, is_open=True), []
    # A sum has L terms, and the differences of several sums must still stand clear of their errors.
    atol = min(*observation.atols, 1e-4) / (100 * length)
    for downs, translates in _by_state(observation, length).items():
        deadline.check()
        measurements = tuple(translate.measurement for translate in translates)
        initial = InitialState(length, np.flatnonzero(downs))
        own = Observation(h, initial, measurements, (atol,) * len(translates), observation.budget)
        jobs.append((translates, quench.plan_observables(own, times)))

    def run() -> Readings:
        shapes = [(len(times), measurement.entries) for measurement in observation.measurements]
        total = Readings([np.zeros(s, dtype=complex) for s in shapes], [np.zeros(s) for s in shapes])
        for translates, plan in jobs:
            readings = plan.run()
            if "failure" in readings.details:
                raise OutOfTime
            for own, values, errors in zip(translates, readings.values, readings.errors, strict=True):
                np.add.at(total.values[own.number].T, own.entries, own.sign * values.T)
                np.add.at(total.errors[own.number].T, own.entries, errors.T)
        return total

    return Plan(sum(plan.seconds for _, plan in jobs), max((plan.memory for _, plan in jobs), default=0), run)
