"""One problem through every method that can do it in reasonable time."""

import itertools
import math
import time
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtm.formats.records import Record, of_amplitude
from qtm.model import inputs
from qtm.model.amplitude import Amplitude, agree
from qtm.model.chain import Chain, StateLike
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.limits import Budget, Limits, format_seconds
from qtm.model.method import Request, Tolerance
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.solve.amplitudes import DEFAULT_TOLERANCE, evaluate_propagator
from qtm.solve.methods import PROPAGATOR

_REASONABLE_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Crosscheck:
    """results, seconds: by method. skipped: why each other method gave no result within the tolerance.

    known: why G is known without any method, if it is. Then `results` only repeat that value, and check nothing.
    """

    results: dict[str, Amplitude]
    skipped: dict[str, str]
    seconds: dict[str, float]
    known: str | None = None

    @property
    def disagreements(self) -> list[tuple[str, str]]:
        """The pairs of methods that differ by more than their summed errors."""
        return [
            (a, b) for a, b in itertools.combinations(self.results, 2) if not agree(self.results[a], self.results[b])
        ]

    @property
    def agree(self) -> bool:
        """Whether at least two methods ran, and no pair disagrees."""
        return self.verdict == "agree"

    @property
    def verdict(self) -> str:
        """One of "agree", "disagree", "unchecked" (fewer than two methods ran) and "known" (none had to)."""
        if self.known:
            return "known"
        if self.disagreements:
            return "disagree"
        return "agree" if len(self.results) > 1 else "unchecked"

    def __repr__(self) -> str:
        lines = [f"    {name}: {result}" for name, result in self.results.items()]
        if self.known:
            lines = [f"    {self.known}"]
        lines += [f"    {name}: skipped, since {reason}" for name, reason in self.skipped.items()]
        return "\n".join([f"Crosscheck(agree={self.agree})", *lines])


def crosscheck(
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    t: Any,
    *,
    methods: Iterable[str] | None = None,
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Crosscheck:
    """Compute G by several methods, and compare every pair.

    methods: by default the two quickest, and all others that take up to 20 s.
    limits: for each method. Given methods or limits, every method within the limits runs.
    """
    problem, tolerance, times = Problem.of(chain, initial, final), Tolerance.of(atol, rtol), inputs.number_array("t", t)
    names = _names(methods)
    estimates, skipped = {}, {}
    for name in names:
        try:
            estimates[name] = _estimate(name, Request(problem, tolerance, Budget(limits)), times)
        except LimitError as error:
            skipped[name] = str(error)
    results: dict[str, Amplitude] = {}
    seconds = {}
    for name in progress.track(sorted(estimates, key=estimates.__getitem__), "methods"):
        if methods is None and limits is None and len(results) > 1 and estimates[name] > _REASONABLE_SECONDS:
            skipped[name] = (
                f"it would take about {format_seconds(estimates[name])}. Name it among the methods to run it"
            )
            continue
        start = time.perf_counter()
        try:
            results[name] = evaluate_propagator(Request(problem, tolerance, Budget(limits)), times, name)
            seconds[name] = time.perf_counter() - start
        except (LimitError, AccuracyError) as error:
            skipped[name] = str(error)
    return Crosscheck(
        {name: results[name] for name in names if name in results}, skipped, seconds, problem.why_known(times)
    )


def _names(methods: Any) -> list[Any]:
    if methods is None:
        return list(PROPAGATOR.methods)
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods must be a list of names, such as ['fbasis', 'exact'], not {methods!r}")
    names = list(methods)
    if not names or "auto" in names:
        raise InputError("name the methods to compare; 'auto' would only repeat one of them")
    return names


def _estimate(name: str, request: Request, times: np.ndarray) -> float:
    PROPAGATOR.candidates(name)
    distinct = np.unique(times[times != 0])
    if request.problem.is_trivial or not len(distinct):
        return -math.inf
    return PROPAGATOR.plan(name, request, distinct[np.argsort(np.abs(distinct))]).seconds


def describe(check: Crosscheck) -> str:
    """The verdict in words."""
    return {
        "known": f"{check.known}, so no method ran and nothing was compared",
        "disagree": "DISAGREE: " + "; ".join(f"{first} and {second}" for first, second in check.disagreements),
        "agree": f"all {len(check.results)} methods agree within their errors",
        "unchecked": "fewer than two methods ran",
    }[check.verdict]


def records(times: Any, check: Crosscheck) -> list[Record]:
    return [row for name, result in check.results.items() for row in of_amplitude(times, result, method=name)]
