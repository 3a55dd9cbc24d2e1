"""One problem through every method that can do it in reasonable time."""

import itertools
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from qtm.formats.records import Record, of_amplitude, of_estimates
from qtm.model import amplitude, estimate
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.estimate import DEFAULT_ATOL, Estimate
from qtm.model.limits import Budget, Limits, format_seconds
from qtm.model.method import Tolerance
from qtm.model.reduction import reduce
from qtm.model.states import StateLike
from qtm.numerics import progress
from qtm.solve.amplitudes import DEFAULT_TOLERANCE, longest
from qtm.solve.element import Element
from qtm.solve.equilibrium import Equilibrium
from qtm.solve.methods import PROPAGATOR, check_method
from qtm.solve.observables import Quench, read_names
from qtm.solve.summation import Summation
from qtm.studies import equilibrium

_REASONABLE_SECONDS = 20.0
# As `propagator` or `observe` gives it.
Result: TypeAlias = Amplitude | Estimate | Mapping[str, Estimate]


@dataclass(frozen=True, eq=False)
class Crosscheck:
    """results, seconds: by method. skipped: why each other method gave no result within the tolerance.

    known: why the result needs no method, if it needs none. Then `results` only repeat it, and check nothing.
    """

    results: dict[str, Any]
    skipped: dict[str, str]
    seconds: dict[str, float]
    known: str | None = None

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


def _agree(first: Result, second: Any) -> bool:
    if isinstance(first, Mapping):
        return all(estimate.agree(first[name], second[name]) for name in first)
    return amplitude.agree(first, second) if isinstance(first, Amplitude) else estimate.agree(first, second)


class _Question(NamedTuple):
    """serving: the methods that serve it. seconds, answer: by a method, within a budget."""

    serving: tuple[str, ...]
    known: str | None
    seconds: Callable[[str, Budget], float]
    answer: Callable[[str, Budget], Result]


def crosscheck(
    chain: Chain | Circuit,
    initial: StateLike | None = None,
    final: Any = None,
    t: Any = None,
    *,
    what: str | Iterable[str] | None = None,
    sites: Iterable[int] | None = None,
    temperature: Any = None,
    a: str | None = None,
    b: str | None = None,
    magnons: int | None = None,
    methods: Iterable[str] | None = None,
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Crosscheck:
    """Compute G, or the quantities `what` of `observe`, by several methods, and compare every pair.

    final: by default the initial state. Observables have none, so there the time may take its place.
    temperature: with no state, compare `thermodynamics`; with a, b and t too, `correlation`. what="ground_energy"
        compares that. In these three a result that misses atol still counts, with its error, if that is below 1e-8.
    methods: by default the two quickest, and all others that take up to 20 s.
    limits: for each method. Given methods or limits, every method within the limits runs.
    """
    tolerance = Tolerance.of(atol, rtol)
    given = {"initial": initial, "final": final, "time": t, "what": what, "sites": sites}
    given |= {"temperature": temperature, "a": a, "b": b, "magnons": magnons}
    if task := equilibrium.task_to_check(given):
        question = _about_equilibrium(equilibrium.problem(task, chain, given, tolerance.atol, Budget(limits)))
    elif what is None:
        question = _about_amplitude(chain, initial, initial if final is None else final, t, sites, tolerance)
    else:
        question = _about_observables(chain, initial, final, t, what, sites, tolerance.atol, Budget(limits))
    names = _names(methods, question.serving)
    estimates, skipped = {}, {}
    for name in names:
        try:
            estimates[name] = question.seconds(name, Budget(limits))
        except LimitError as error:
            skipped[name] = str(error)
    results: dict[str, Result] = {}
    seconds = {}
    for name in progress.track(sorted(estimates, key=estimates.__getitem__), "methods"):
        if methods is None and limits is None and len(results) > 1 and estimates[name] > _REASONABLE_SECONDS:
            skipped[name] = (
                f"it would take about {format_seconds(estimates[name])}. Name it among the methods to run it"
            )
            continue
        start = time.perf_counter()
        try:
            results[name] = question.answer(name, Budget(limits))
            seconds[name] = time.perf_counter() - start
        except (LimitError, AccuracyError) as error:
            skipped[name] = str(error)
    if repeated := _repeated_form(results):
        del results["contour"], seconds["contour"]
        skipped["contour"] = f"it chose {repeated}, and would only be compared with itself"
    return Crosscheck({name: results[name] for name in names if name in results}, skipped, seconds, question.known)


def _repeated_form(results: Mapping[str, Any]) -> str | None:
    """The form that "contour" has chosen, if that ran under its own name too."""
    chosen = results.get("contour")
    name = f"contour:{chosen.details.get('form')}" if isinstance(chosen, Amplitude) else None
    return name if name in results else None


def _about_amplitude(
    chain: Chain | Circuit, initial: Any, final: Any, t: Any, sites: Any, tolerance: Tolerance
) -> _Question:
    if sites is not None:
        raise InputError("sites belongs to a profile such as what='Sz'; an amplitude has none")
    reduction = reduce(chain)
    times = reduction.times(t)
    element = Element(reduction, initial, final, longest(times))
    return _Question(
        PROPAGATOR.serving(element.needs),
        element.why_known(times),
        lambda method, budget: Summation(element, times, tolerance, budget).seconds(method),
        lambda method, budget: Summation(element, times, tolerance, budget).propagator(method),
    )


def _about_observables(
    chain: Chain | Circuit, initial: Any, final: Any, t: Any, what: Any, sites: Any, atol: float, budget: Budget
) -> _Question:
    if t is None:
        final, t = None, final
    if final is not None and final is not initial and not np.array_equal(final, initial):
        raise InputError("observables have no final state; leave out final, or else what")
    names, is_one = read_names(what)
    quench = Quench(chain, initial, t, names, sites, atol, budget)

    def answer(method: str, budget: Budget) -> Result:
        results, failure = quench.run(method, budget)
        if failure:
            raise AccuracyError(failure)
        return results[names[0]] if is_one else results

    return _Question(quench.serving, quench.why_known(), quench.seconds, answer)


def _about_equilibrium(problem: Equilibrium) -> _Question:
    def answer(method: str, budget: Budget) -> Result:
        results, failure = problem.run(method, budget)
        # Second derivatives often end near the default tolerance of amplitudes.
        if failure and not all(np.all(result.error <= DEFAULT_ATOL) for result in results.values()):
            raise AccuracyError(failure)
        return problem.presented(results)

    serving, known = problem.serving, problem.known()
    return _Question(serving if len(serving) > 1 else problem.task.methods, known and known[0], problem.seconds, answer)


def _names(methods: Any, serving: tuple[str, ...]) -> list[Any]:
    if methods is None:
        # If there is nothing to compare, the user learns from each method why.
        return list(serving if len(serving) > 1 else PROPAGATOR.methods)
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


def records(times: Any, check: Crosscheck) -> list[Record]:
    """Of amplitudes, or of a list of quantities."""
    rows: list[Record] = []
    for name, result in check.results.items():
        rows += (of_estimates if isinstance(result, dict) else of_amplitude)(times, result, method=name)
    return rows
