"""One problem through every method that can do it in reasonable time."""

import itertools
import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtm import tasks
from qtm.formats.records import Record
from qtm.model import amplitude, estimate
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import AccuracyError, InputError, LimitError, Unsupported
from qtm.model.estimate import DEFAULT_ATOL, Estimate
from qtm.model.limits import Budget, Limits, format_seconds
from qtm.model.method import Tolerance
from qtm.model.results import Quantity, Results
from qtm.model.states import StateLike
from qtm.numerics import progress
from qtm.solve.methods import check_method
from qtm.solve.report import presented
from qtm.solve.task import Task
from qtm.tasks.propagator import DEFAULT_TOLERANCE
from qtm.tasks.spectrum import Spectrum

_REASONABLE_SECONDS = 20.0


@dataclass(frozen=True, eq=False)
class Crosscheck:
    """results, seconds: by method. skipped: why each other method gave no result within the tolerance.

    known: why the result needs no method, if it needs none. Then `results` only repeat it, and check nothing.
    """

    results: dict[str, Any]
    skipped: dict[str, str]
    seconds: dict[str, float]
    known: str | None = None

    def records(self) -> list[Record]:
        """The rows that the command writes: those of each method's result."""
        return [
            row | {"method": name}
            for name, own in self.results.items()
            for part in (own.values() if isinstance(own, dict) else [own])
            for row in part.records()
        ]

    @property
    def disagreements(self) -> list[tuple[str, str]]:
        """The pairs of methods that differ by more than their summed errors."""
        return [
            (a, b) for a, b in itertools.combinations(self.results, 2) if not _agree(self.results[a], self.results[b])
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


def _agree(first: Quantity | Mapping[str, Estimate] | Spectrum, second: Any) -> bool:
    if isinstance(first, Spectrum):
        return estimate.agree(first.energies, second.energies)
    if isinstance(first, Mapping):
        return all(estimate.agree(first[name], second[name]) for name in first)
    return amplitude.agree(first, second) if isinstance(first, Amplitude) else estimate.agree(first, second)


def crosscheck(
    chain: Chain | Circuit,
    initial: StateLike | None = None,
    final: StateLike | ArrayLike | None = None,
    t: ArrayLike | None = None,
    *,
    what: str | Iterable[str] | None = None,
    sites: Iterable[int] | None = None,
    temperature: ArrayLike | None = None,
    a: str | None = None,
    b: str | None = None,
    magnons: int | None = None,
    count: int | None = None,
    near: float | str | None = None,
    momentum: int | None = None,
    parity: int | None = None,
    flip: int | None = None,
    methods: Iterable[str] | None = None,
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Crosscheck:
    """Compute G, or the quantities `what` of `observe`, by several methods, and compare every pair.

    final: by default the initial state. Observables have none, so there the time may take its place.
    temperature: with no state, compare `thermodynamics`; with a, b and t too, `correlation`. what="ground_energy"
        or "spectrum" compares that. An `Estimate` that misses atol still counts, with its error, if that is below 1e-8.
    methods: by default the two quickest, and all others that take up to 20 s.
    limits: for each method. Given methods or limits, every method within the limits runs.
    """
    if what is not None and t is None:
        final, t = None, final
    given = {"initial": initial, "final": final, "time": t, "what": what, "sites": sites, "temperature": temperature}
    given |= {"a": a, "b": b, "magnons": magnons, "atol": atol, "rtol": rtol}
    given |= {"count": count, "near": near, "momentum": momentum, "parity": parity, "flip": flip}
    return compared(task_of(chain, given, Budget(limits)), methods, is_limited=limits is not None)[0]


def kind_of(given: Mapping[str, Any]) -> type[Task]:
    """The task that `what` names, or else the first of those that take the most of these settings."""
    kinds, what = [tasks.named(name) for name in tasks.NAMES], given.get("what")
    for kind in kinds:
        if kind.checked_as and isinstance(what, str | list) and what in (kind.checked_as, [kind.checked_as]):
            return kind
    keys = {key for key, value in given.items() if value is not None} - {"atol", "rtol"}
    keys |= {"state"} if "initial" in keys else set()
    return max(kinds, key=lambda kind: len((keys - ({"final"} if "what" in keys else set())) & set(kind.settings())))


def task_of(chain: Chain | Circuit, given: Mapping[str, Any], budget: Budget) -> Task:
    """given: with None for what was left out. The state is called initial, and is also the final one by default."""
    kind, own = kind_of(given), {key: value for key, value in given.items() if value is not None}
    settings, name = kind.settings(), kind.__module__.rpartition(".")[2]
    Tolerance.of(own.get("atol", 1), own.get("rtol", 1))
    if "initial" in own and "final" in settings:
        own.setdefault("final", own["initial"])
    elif "initial" in own and "state" in settings:
        own["state"] = own.pop("initial")
        if own.get("final") is own["state"] or np.array_equal(own.get("final", []), own["state"]):
            own.pop("final", None)
    for key in own.keys() - settings.keys() - {"rtol", "what" if kind.checked_as else ""}:
        raise InputError(f"a cross-check of {name} has no use for {key}; leave it out")
    for key in (key for key, is_required in settings.items() if is_required and key not in own):
        raise InputError(f"a cross-check of {name} needs {'initial' if key == 'state' else key}")
    return kind(chain=chain, budget=budget, **{key: own[key] for key in own.keys() & settings.keys()})


def compared(task: Task, methods: Iterable[str] | None, is_limited: bool) -> tuple[Crosscheck, dict[str, Results]]:
    """With each method's results in the form that tables and plots take. is_limited: whether the user gave limits."""
    names, known = _names(methods, task), task.why_known()
    estimates: dict[str, float] = {}
    refusals: dict[str, Exception] = {}
    for name in names:
        try:
            estimates[name] = replace(task, method=name, budget=task.budget.renewed()).seconds()
        except LimitError as error:
            refusals[name] = error
    unsupported = [name for name, error in refusals.items() if isinstance(error, Unsupported)]
    # If there is nothing to compare, the user learns from each method why.
    is_silent = methods is None and len(names) - len(unsupported) > 1
    skipped = {name: str(error) for name, error in refusals.items() if not (is_silent and name in unsupported)}
    found: dict[str, Results] = {}
    seconds = {}
    for name in progress.track(sorted(estimates, key=estimates.__getitem__), "methods"):
        if methods is None and not is_limited and len(found) > 1 and estimates[name] > _REASONABLE_SECONDS:
            skipped[name] = (
                f"it would take about {format_seconds(estimates[name])}. Name it among the methods to run it"
            )
            continue
        start = time.perf_counter()
        try:
            found[name] = _good_enough(replace(task, method=name, budget=task.budget.renewed()).compute())
            seconds[name] = time.perf_counter() - start
        except (LimitError, AccuracyError) as error:
            skipped[name] = str(error)
    results = {name: presented(task, found[name]) for name in names if name in found}
    if repeated := _repeated_form(results):
        del results["contour"], seconds["contour"]
        skipped["contour"] = f"it chose {repeated}, and would only be compared with itself"
    return Crosscheck(results, skipped, seconds, known), {name: found[name] for name in results}


def _good_enough(results: Results) -> Results:
    """Second derivatives, such as the specific heat, often end near the default tolerance of amplitudes."""
    is_close = all(
        isinstance(own, Estimate) and np.all(own.error <= DEFAULT_ATOL) for own in results.quantities.values()
    )
    if results.failure and not is_close:
        raise AccuracyError(results.failure)
    return results


def _repeated_form(results: Mapping[str, Any]) -> str | None:
    """The form that "contour" has chosen, if that ran under its own name too."""
    chosen = results.get("contour")
    name = f"contour:{chosen.details.get('form')}" if isinstance(chosen, Amplitude) else None
    return name if name in results else None


def _names(methods: Iterable[str] | None, task: Task) -> list[str]:
    if methods is None:
        return list(task.methods)
    if isinstance(methods, str) or not isinstance(methods, Iterable):
        raise InputError(f"methods must be a list of names, such as ['fbasis', 'exact'], not {methods!r}")
    names = list(methods)
    for name in names:
        check_method(name)
    if not names or "auto" in names:
        raise InputError("name the methods to compare; 'auto' would only repeat one of them")
    return names


def describe(check: Crosscheck) -> str:
    """The verdict in words."""
    return {
        "known": f"{check.known}, so no method ran and nothing was compared",
        "disagree": "DISAGREE: " + "; ".join(f"{first} and {second}" for first, second in check.disagreements),
        "agree": f"all {len(check.results)} methods agree within their errors",
        "unchecked": "fewer than two methods ran",
    }[check.verdict]
