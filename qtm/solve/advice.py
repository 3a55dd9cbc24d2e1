"""What to tell a user whose call is past the limits.

An estimate can say that a problem fits the limits, but not that it will meet its tolerance. So a smaller problem is
offered only after it has been run.
"""

import bisect
import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.model.chain import Circuit
from qtm.model.errors import LimitError, PartlyRefused, QtmError
from qtm.model.limits import Budget, format_seconds
from qtm.model.results import Results
from qtm.numerics import deadline, progress
from qtm.solve.task import Calculation, Task

# All trials together take up to so many seconds.
_SECONDS = 3.0
# The estimate of one trial is at most so many seconds, and this share of the limit.
_TRIAL_SECONDS, _TRIAL_SHARE = 0.5, 1 / 3
# A trial is given up at twice that, and this much later.
_STALL_SECONDS = 0.1
_HALVINGS, _TRIALS = 9, 3
_LOOSER = (1e-8, 1e-6, 1e-4, 1e-2)


class _Change(NamedTuple):
    """One setting that can yield. The work grows with its size, from `least` to the `given` one, which was refused.

    settings, text: of a size. rounded: the nearest smaller size that is worth naming.
    """

    settings: Callable[[float], dict[str, Any]]
    text: Callable[[float], str]
    least: float = 1.0
    given: float = 1.0
    rounded: Callable[[float], float] = float


@contextmanager
def on_refusal(calculation: Calculation[Any]) -> Iterator[None]:
    """A LimitError inside begins with changes of one setting each, under which the call succeeded."""
    try:
        yield
    except PartlyRefused:
        raise
    except LimitError as error:
        offers = []
        with _briefly(calculation.budget), progress.unwatched():
            for change in _changes(calculation):
                deadline.check()
                if offer := _offer(calculation, change):
                    offers.append(offer)
        if not offers:
            raise
        more = " More than that may work too." if any("about" in offer for offer in offers) else ""
        raise type(error)(f"try {', or '.join(offers)}.{more}\nAs asked, {error}") from None


@contextmanager
def _briefly(budget: Budget) -> Iterator[None]:
    end = min(deadline.clock.now() + _SECONDS, budget.last_moment)
    with suppress(deadline.OutOfTime), deadline.until(end):
        yield


def _offer(calculation: Calculation[Any], change: _Change) -> str | None:
    allowed = min(_TRIAL_SECONDS, _TRIAL_SHARE * calculation.budget.limits.seconds)

    def changed(size: float, seconds: float | None = None) -> Calculation[Any]:
        deadline.check()
        trial = replace(calculation, budget=calculation.budget.renewed(seconds), **change.settings(size))
        trial.budget.set_aside_printing(trial.entries)
        return trial

    def is_quick(size: float) -> bool:
        try:
            return changed(size, _TRIALS * allowed).seconds() < allowed
        except (QtmError, MemoryError):
            return False

    size = _largest(change, is_quick)
    for _ in range(_TRIALS):
        if size < change.least:
            break
        start = deadline.clock.now()
        # With the user's own limits, since they bear on the choice of the method.
        with suppress(QtmError, MemoryError, deadline.OutOfTime), deadline.until(start + 2 * allowed + _STALL_SECONDS):
            trial = changed(size)
            if trial.is_met(trial.compute()):
                return (
                    f"{change.text(size)} (which took {format_seconds(float(f'{deadline.clock.now() - start:.1g}'))})"
                )
        size = min(change.rounded(size / 2), size / 2) if size >= 2 * change.least else 0.0
    return None


def _largest(change: _Change, works: Callable[[float], bool]) -> float:
    """By halving in the logarithm. 0 if no size works."""
    low, high = change.least, max(change.given, change.least)
    tried: dict[float, bool] = {}
    for _ in range(_HALVINGS):
        middle = math.sqrt(low) * math.sqrt(high)
        if (size := max(change.rounded(middle), change.least)) not in tried:
            tried[size] = works(size)
        low, high = (middle, high) if tried[size] else (low, middle)
    return max((size for size, has_worked in tried.items() if has_worked), default=0.0)


def _changes(calculation: Calculation[Any]) -> Iterator[_Change]:
    settings, length = vars(calculation), calculation.chain.length
    if settings.get("method", "auto") != "auto":
        yield _Change(lambda _: {"method": "auto"}, lambda _: "method 'auto'")
    if settings.get("time") is not None:
        yield from _of_times(np.asarray(settings["time"], dtype=complex), calculation.step)
    if "temperature" in settings:
        yield from _of_temperatures(np.real(np.asarray(settings["temperature"], dtype=complex)))
    if (magnons := settings.get("magnons")) is not None:
        yield _Change(
            lambda m: {"magnons": int(m)}, "a sector of up to about {:.0f} magnons".format, 1, magnons, _whole
        )
    if "count" in settings:
        most = settings["count"] or 10**6
        yield _Change(lambda count: {"count": int(count)}, "a count of up to about {:.0f}".format, 1, most, _whole)
    if length < math.inf:
        # Even, as a brickwork needs on a ring.
        yield _Change(
            lambda size: {"chain": _shortened(calculation.chain, int(size))},
            "L up to about {:.0f}".format,
            2,
            length,
            lambda size: 2 * _whole(size / 2),
        )
        yield _Change(lambda _: {"chain": _shortened(calculation.chain, math.inf)}, lambda _: "the infinite chain")
        if calculation.chain.boundary == "periodic":
            yield _Change(
                lambda _: {"chain": _shortened(calculation.chain, length, is_opened=True)}, lambda _: "open ends"
            )
    names = [name for name in ("atol", "rtol") if isinstance(settings.get(name), int | float)]
    if looser := [size for size in _LOOSER if names and size > max(settings[name] for name in names)]:
        yield _Change(
            lambda size: dict.fromkeys(names, 1 / size),
            lambda size: f"a tolerance of {1 / size:g}",
            1 / looser[-1],
            10 / looser[0],
            lambda size: 100.0 ** math.floor(math.log(size, 100) + 1e-9),
        )


def _of_times(times: np.ndarray, step: complex) -> Iterator[_Change]:
    """Fewer times over the same span, and as many in a shorter span."""
    times = times if np.isfinite(times).all() else times[np.isfinite(times)]
    last = float(np.abs(times).max(initial=0.0))

    def squeezed(size: float) -> dict[str, Any]:
        shorter = times * (size / last)
        return {"time": np.round((shorter / step).real) * step if step else shorter}

    def rounded(size: float) -> float:
        return _whole(size / abs(step)) * abs(step) if step else _two_digits(size)

    if times.size > 1:
        yield _fewer("time", times.ravel()[np.argsort(-np.abs(times), axis=None)])
    if last:
        least = abs(step) if step else _two_digits(max(min(1e-3, last / 1e6), 1e-100))
        yield _Change(squeezed, "|t| up to about {:.12g}".format, least, last, rounded)


def _of_temperatures(temperatures: np.ndarray) -> Iterator[_Change]:
    """Fewer of them, and all raised by one factor. The size is 1/T."""
    if temperatures.size > 1:
        yield _fewer("temperature", np.sort(temperatures, axis=None))
    if 0 < (lowest := float(temperatures.min(initial=np.inf))) < math.inf:
        yield _Change(
            lambda beta: {"temperature": temperatures / (lowest * beta)},
            lambda beta: f"T down to about {1 / beta:.12g}",
            1 / _two_digits(max(1e3, 1e6 * lowest)),
            1 / lowest,
            lambda beta: 1 / _two_digits(1.1 / beta),
        )


def _fewer(name: str, hardest_first: np.ndarray) -> _Change:
    def thinned(count: float) -> dict[str, Any]:
        return {name: hardest_first[np.linspace(0, len(hardest_first) - 1, int(count)).astype(int)]}

    return _Change(thinned, f"a list of up to about {{:.0f}} {name}s".format, 1, len(hardest_first) - 1, _whole)


def _two_digits(size: float) -> float:
    unit = 10.0 ** (math.floor(math.log10(size)) - 1)
    return math.floor(size / unit + 1e-9) * unit


def _whole(size: float) -> float:
    return max(math.floor(_two_digits(size) + 1e-9), 1)


def _shortened(model: Any, length: float, is_opened: bool = False) -> Any:
    """The chain or circuit on its first sites, or without its ends if the length is infinite."""
    if isinstance(model, Circuit):
        return replace(model, chain=_shortened(model.chain, length, is_opened))
    if length == math.inf:
        return replace(model, length=length, boundary="periodic")
    boundary = "open" if is_opened else model.boundary
    bonds = length - (boundary == "open")
    counts = {"delta": bonds, "coupling": bonds, "field": length}
    cut = {name: own[: int(count)] for name, count in counts.items() if isinstance(own := getattr(model, name), tuple)}
    return replace(model, length=length, boundary=boundary, **cut)


def up_to(task: Task, difficulty: float) -> Task:
    """The task without the points of its axis that are harder than this."""
    assert task.axis is not None
    shorter: dict[str, Any] = {task.axis.name: task.axis.values[task.axis.difficulty <= difficulty]}
    return replace(task, **shorter)


def outlook(task: Task, found: Results) -> str:
    """How much further more time, or a looser tolerance, would get.

    A method that has measured its own progress knows best. Else the point that was reached scales the estimates.
    """
    if (
        (axis := task.axis) is None
        or not found.reach
        or all(np.isfinite(q.error).all() for q in found.quantities.values())
    ):
        return ""
    details = [own.details for own in found.quantities.values() if own.method == "mps" and "failure" in own.details]
    if details:
        further = _two_digits(max(details[0].get("share_in_tenfold_time", 0) * axis.difficulty.max(), found.reach))
        gain = axis.reach_text(further) if further > found.reach else "little further"
        by_time = f"At its last pace, ten times the time limit would get {gain}. "
        return (by_time if "share_in_tenfold_time" in details[0] else "") + "A looser tolerance gets a little further"
    points = np.unique(axis.difficulty[axis.difficulty >= found.reach]).tolist()
    looser = {name: 10 * value for name, value in vars(task).items() if name in ("atol", "rtol")}

    def seconds(difficulty: float, **changes: Any) -> float:
        deadline.check()
        try:
            return up_to(replace(task, budget=task.budget.renewed(math.inf), **changes), difficulty).seconds()
        except LimitError:
            return math.inf

    def reach(allowed: float, **changes: Any) -> str:
        count = bisect.bisect_left(points, True, lo=1, key=lambda point: seconds(point, **changes) > allowed)
        return axis.reach_text(points[count - 1]) if count > 1 else "no further"

    with _briefly(task.budget):
        if (spent := seconds(found.reach)) < math.inf:
            return (
                f"By estimate, ten times the time limit would get {reach(10 * spent)}, "
                f"and ten times the tolerance {reach(spent, **looser)}"
            )
    return ""
