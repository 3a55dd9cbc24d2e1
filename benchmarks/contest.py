"""One problem, solved by qtm and by a peer to the same tolerance, and the tables of several such."""

import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from benchmarks import peers
from benchmarks.measure import ratio, seconds, size, table
from benchmarks.own_calls import own_times
from benchmarks.search import loosest_safe_settings

_PEER_BUDGET_SECONDS = 1.0
# A slower call by `auto` stands for the method that it chose too.
_LONGEST_RUN_TWICE_SECONDS = 20.0


def largest_difference(values, reference):
    return float(np.max(np.abs(values - reference)))


@dataclass(frozen=True)
class Peer:
    """route: takes the settings, builds, and returns the evolution as a function.

    choices: for each setting, the values to search, from loose to tight.
    usual: a slower route with the same settings, which most of the library's users take.
    recorded: what the search finds, where it is too slow for every run. `python -m benchmarks.retune` repeats it.
    """

    name: str
    route: Callable[..., Callable[[], Any]]
    choices: dict[str, Sequence[Any]]
    recorded: dict[str, Any] | None = None
    usual: Callable[..., Callable[[], Any]] | None = None

    def times(self, settings):
        """The best time to build, the best time to evolve, and the result."""
        peers.warm_up()
        builds, evolutions = [], []
        # Twice unless it is slow, since a first run also pays for fresh memory.
        while sum(builds) + sum(evolutions) < (_LONGEST_RUN_TWICE_SECONDS if len(builds) < 2 else _PEER_BUDGET_SECONDS):
            start = time.perf_counter()
            evolve = self.route(**settings)
            built = time.perf_counter()
            result = evolve()
            builds.append(built - start)
            evolutions.append(time.perf_counter() - built)
        return min(builds), min(evolutions), result


@dataclass(frozen=True)
class Contest:
    """own: our call, picklable, which still takes `method`. It is run with `method`, and with "auto".

    reference: computes the answer far more tightly than `tolerance`, which both sides must meet in `distance`.
    answer: the part of our result that the peer computes too.
    """

    problem: str
    tolerance: float
    own: Callable[..., Any]
    method: str
    peer: Peer
    reference: Callable[[], Any]
    answer: Callable[[Any], Any] = lambda result: result.value
    distance: Callable[[Any, Any], float] = largest_difference

    @cached_property
    def _truth(self):
        return self.reference()

    def checked_error(self, solver, answer):
        error = self.distance(answer, self._truth)
        if not error <= self.tolerance:
            raise RuntimeError(f"{self.problem}: {solver} is off by {error:.1e}, past {self.tolerance:g}")
        return error

    def searched_settings(self):
        def meets(settings):
            return self.distance(self.peer.route(**settings)(), self._truth) <= self.tolerance

        candidates = loosest_safe_settings(self.peer.choices, meets)
        return min(candidates, key=lambda settings: sum(self.peer.times(settings)[:2]))

    def own_runs(self):
        auto = own_times(partial(self.own, method="auto"))
        if auto.result.method == self.method and auto.first > _LONGEST_RUN_TWICE_SECONDS:
            return {f"`{self.method}`, which `auto` takes": auto}
        named = own_times(partial(self.own, method=self.method))
        return {f"`{self.method}`": named, f"`auto`: `{auto.result.method}`": auto}


def own_cells(times):
    """First call, new problem, repeat and peak memory."""
    repeats = ["" if value is None else seconds(value) for value in (times.planned, times.repeated)]
    return [seconds(times.first), *repeats, size(times.peak_bytes)]


def tables(contests, alone=()):
    """The peers' table and ours. alone: the problem, the method and the call of each job that no peer runs."""
    peer_rows, own_rows = [], []
    for contest in contests:
        peer = contest.peer
        settings = peer.recorded or contest.searched_settings()
        listed = ", ".join(f"{name} {value:g}" for name, value in settings.items())
        routes = [peer, replace(peer, name=f"{peer.name}, usual", route=peer.usual)] if peer.usual else [peer]
        times = [route.times(settings) for route in routes]
        for route, (build, evolution, answer) in zip(routes, times, strict=True):
            error = contest.checked_error(route.name, answer)
            peer_rows.append((contest.problem, route.name, listed, seconds(build), seconds(evolution), f"{error:.0e}"))
        for method, own in contest.own_runs().items():
            error = contest.checked_error(method, contest.answer(own.result))
            own_rows.append((contest.problem, method, *own_cells(own), f"{error:.0e}", *_gains(times, own)))
    for problem, method, call in alone:
        own_rows.append((problem, f"`{method}`", *own_cells(own_times(partial(call, method=method))), "", "", "", ""))
    peer_header = ("Problem", "Peer", "Settings", "Build", "Evolution", "Error")
    own_header = ("Problem", "qtm", "First call", "New problem", "Repeat", "Peak memory", "Error")
    own_header += ("Gain, new", "Gain, warm", "Gain, evolution", "Gain, usual")
    return f"{table(peer_header, peer_rows)}\n\n{table(own_header[: len(own_rows[0])], own_rows)}"


def _gains(peer_times, own):
    (build, evolution, _), *usual = peer_times
    new, repeat = own.planned or own.first, own.repeated or own.first
    gains = [ratio(build + evolution, new), ratio(build + evolution, repeat), ratio(evolution, repeat)]
    return gains + [ratio(build + evolution, repeat) for build, evolution, _ in usual]
