"""Observables of a unitary brickwork on any length. Gates outside the light cone of a measurement cancel.

So each measurement is taken on a short window of the chain, and windows that look alike are evolved once.
"""

import math
from collections.abc import Hashable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.exact import quench
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import listed, sites_near
from qtm.model.limits import binomial
from qtm.model.measurements import Counts, Measurement, Strings
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.model.states import InitialState
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime

_WIDEST = 400
_SAMPLE = 6


class _Share(NamedTuple):
    """A part of the measurement with this number, whose values go to these entries."""

    number: int
    measurement: Measurement
    entries: np.ndarray


class _Windows:
    def __init__(self, observation: Observation, times: np.ndarray) -> None:
        h = observation.hamiltonian
        assert h.splitting is not None
        self._initial = observation.initial
        self._observation, self._h, self._times, self._parity = observation, h, times, h.splitting.last_parity
        self._radius = max(h.splitting.depth(h.splitting.steps_to(complex(times[-1]))) - 1, 0)
        if 2 * self._radius > _WIDEST:
            raise LimitError(f"the light cone of this circuit spans {2 * self._radius + 2} sites")

    def _last_gates(self, sites: np.ndarray) -> np.ndarray:
        """The left sites of the gates of the last layer on these sites."""
        return np.asarray(sites - (sites - self._parity) % 2)

    def _shares(self) -> Iterator[tuple[tuple[int, ...], _Share]]:
        """Each with the last gates that can change it: those at the edges of a region."""
        is_ring = not self._h.is_open and self._h.length < math.inf
        for number, whole in enumerate(self._observation.measurements):
            if isinstance(whole, Strings):
                gates, groups = np.unique(np.sort(self._last_gates(whole.sites)), axis=0, return_inverse=True)
                rows = np.split(np.argsort(groups.ravel(), kind="stable"), np.cumsum(np.bincount(groups.ravel()))[:-1])
                for own, entries in zip(gates.tolist(), rows, strict=True):
                    yield (
                        tuple(sorted(set(own))),
                        _Share(number, Strings(whole.operators, whole.sites[entries]), entries),
                    )
                continue
            edges = (
                [whole.start, whole.stop] if isinstance(whole, Counts) else [0, whole.cut] if is_ring else [whole.cut]
            )
            gates = self._last_gates(np.array(edges)[:, None] - [1, 0])
            yield tuple(np.unique(gates).tolist()), _Share(number, whole, np.arange(whole.entries))

    def grouped(self) -> dict[tuple[int, ...], list[_Share]]:
        groups: dict[tuple[int, ...], list[_Share]] = {}
        for gates, share in self._shares():
            groups.setdefault(gates, []).append(share)
        return groups

    def window(self, gates: tuple[int, ...]) -> list[range]:
        h, sites = self._h, (np.array(gates)[:, None] + [0, 1]).ravel()
        if h.length < math.inf:
            sites = np.clip(sites, 0, h.length - 1) if h.is_open else sites % h.length
        return sites_near(h, sites, self._radius)

    def downs(self, window: list[range]) -> np.ndarray:
        sites, initial = listed(window), self._initial.sites
        if initial is not None:
            return np.concatenate([initial[slice(*np.searchsorted(initial, [run.start, run.stop]))] for run in window])
        return np.asarray(sites[self._initial.is_down(sites)])

    def states(self, window: list[range]) -> float:
        return binomial(sum(map(len, window)), len(self.downs(window)))

    def plan(self, window: list[range], shares: list[_Share]) -> Plan[Readings]:
        whole = self._observation
        own = replace(
            whole,
            initial=InitialState(self._h.length, self.downs(window)),
            measurements=tuple(share.measurement for share in shares),
            atols=tuple(whole.atols[share.number] for share in shares),
        )
        return quench.plan_observables(own, self._times, window)

    def signature(self, window: list[range], shares: list[_Share]) -> Hashable:
        """The same for windows that give the same values, or None if this one is like no other."""
        h, shift = self._h, window[0].start - window[0].start % 2
        touches_end = window[0].start == 0 or window[-1].stop == h.length
        strings = [share.measurement for share in shares if isinstance(share.measurement, Strings)]
        if h.varying is not None or touches_end or len(strings) < len(shares):
            return None
        placed = tuple((own.operators, (own.sites - shift).tobytes()) for own in strings)
        return (listed(window) - shift).tobytes(), (self.downs(window) - shift).tobytes(), placed

    def frozen_downs(self, counts: Counts, window: list[range]) -> int:
        """Those that are counted, and never leave."""
        outside = np.setdiff1d(np.arange(counts.start, counts.stop), listed(window))
        return int(np.count_nonzero(self._initial.is_down(outside)))


def plan_observables(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    windows, entries = _Windows(observation, times), sum(m.entries for m in observation.measurements)
    sorting = COSTS.gates.window_seconds * entries
    observation.budget.require("the light cones of this circuit", sorting, 0)
    alike: dict[Hashable, list[tuple[list[range], list[_Share]]]] = {}
    for gates, shares in windows.grouped().items():
        window = windows.window(gates)
        alike.setdefault(windows.signature(window, shares) or gates, []).append((window, shares))
    # Windows of one length differ widely: those far from a wall hold a single state.
    kinds = sorted(alike.values(), key=lambda jobs: windows.states(jobs[0][0]))
    sizes = [windows.states(jobs[0][0]) for jobs in kinds]
    chosen = sorted({len(kinds) - 1 - i * len(kinds) // _SAMPLE for i in range(_SAMPLE)})
    sample = [windows.plan(*kinds[i][0]) for i in chosen]

    def run() -> Readings:
        total = Readings.unknown(observation.measurements, len(times))
        for jobs in progress.track(kinds, "light cones"):
            plan = windows.plan(*jobs[0])
            observation.budget.require("a light cone of this circuit", 0, plan.memory)
            found = plan.run()
            if "failure" in found.details:
                raise OutOfTime
            for window, shares in jobs:
                for (number, own, entries), values, errors in zip(shares, found.values, found.errors, strict=True):
                    frozen = windows.frozen_downs(own, window) if isinstance(own, Counts) else 0
                    total.values[number][:, entries] = np.roll(values, frozen, axis=1)
                    total.errors[number][:, entries] = errors
        total.details.update(windows=len(kinds), length=sum(map(len, kinds[-1][0][0])))
        return total

    seconds = sorting + float(np.interp(sizes, [sizes[i] for i in chosen], [plan.seconds for plan in sample]).sum())
    return Plan(seconds, max(plan.memory for plan in sample), run)
