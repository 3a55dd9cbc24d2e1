"""The comparison, and the search for a mix-up that explains a failure."""

import os
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtm import plots
from qtm.formats import files, notation
from qtm.formats.columns import Series, layout
from qtm.formats.tables import Table, from_array, read_table
from qtm.model import inputs
from qtm.model.chain import UNITS, Chain, check_chain
from qtm.model.errors import AccuracyError, InputError, LimitError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.states import StateLike
from qtm.numerics import progress
from qtm.solve.methods import check_method
from qtm.studies.verify import mixups
from qtm.studies.verify.mixups import MixUps, Reference

MAX_BYTES = 250e6
_SAMPLE = 6
# A mix-up that lowers the worst deviation this much is named, even if the data still miss the tolerance.
_GAIN = 30.0


@dataclass(frozen=True, eq=False, repr=False)
class Comparison:
    """One quantity of one table. first_failure: the time nearest to 0 at which it is past the tolerance, or None."""

    name: str
    quantity: str
    times: np.ndarray
    values: np.ndarray
    reference: np.ndarray
    deviations: np.ndarray
    first_failure: complex | None

    @property
    def worst(self) -> float:
        return float(self.deviations.max())

    @property
    def worst_time(self) -> complex:
        return complex(self.times[self.deviations.argmax()])


@dataclass(frozen=True, eq=False, repr=False)
class Verification:
    """passed: whether every quantity is within the tolerance: in all tables or, given step sizes, in the finest.

    tables: the main quantity of each table. columns: all quantities of all tables.
    mixups: those that together explain a failure, from "units", "phase", "conjugate", "delta", "hopping" and "twist".
    order: the fitted power of the step size in the worst deviation, with any mix-up undone.
    messages: what to change, and what else the user should know.
    """

    passed: bool
    tolerance: float
    tables: tuple[Comparison, ...]
    mixups: MixUps
    order: float | None
    messages: tuple[str, ...]
    columns: tuple[Comparison, ...] = ()

    def plot(self, path: Any = None) -> Any:
        """A matplotlib figure of the data and their deviation, which is also saved if a path is given."""
        return plots.figures.finished(plots.verification.deviations(self.columns or self.tables, self.tolerance), path)

    def __repr__(self) -> str:
        worst = ", ".join(f"{table.worst:.2e}" for table in self.columns or self.tables)
        return f"Verification(passed={self.passed}, worst=[{worst}], mixups={self.mixups}, order={self.order})"


def verify(
    data: Any,
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    *,
    tolerance: float = 1e-6,
    units: str = "pauli",
    columns: str | Sequence[str] | None = None,
    steps: Iterable[float] | None = None,
    method: str = "auto",
    max_bytes: float = MAX_BYTES,
    limits: Limits | None = None,
) -> Verification:
    """Hold a table of times and of G, |G|² or the rate against the reference, and diagnose a failure.

    data: a path or a two-dimensional NumPy array, or a list of them.
    tolerance: the largest absolute deviation that passes.
    units: those of the data, if the chain does not name them.
    columns: what each column is, from t, t_im, re, im, g, prob, rate and skip, if the table does not say.
    steps: the step size of each table, to fit the order of convergence.
    """
    chain = _in_units(check_chain(chain), units)
    check_method(method)
    if not (tolerance := inputs.non_negative("tolerance", tolerance)):
        raise InputError("tolerance must be above zero")
    reference = Reference(chain, initial, final, tolerance, method, Budget(limits))
    sources = list(data) if isinstance(data, list | tuple) else [data]
    sizes = _step_sizes(steps, len(sources))
    read = [
        _read(source, number, inputs.non_negative("max_bytes", max_bytes)) for number, source in enumerate(sources, 1)
    ]
    layouts = [layout(table, notation.items(columns) if isinstance(columns, str) else columns) for table in read]
    messages = [note for table in read for note in table.notes]
    for own in layouts:
        inputs.number_array("each time", own.series[0].times)

    compared = [
        [_compare(table.source, series, reference, tolerance) for series in own.series]
        for table, own in zip(read, layouts, strict=True)
    ]
    judged = [c for i, own in enumerate(compared) if not sizes or sizes[i] == min(sizes) for c in own]
    failed = [comparison for comparison in judged if comparison.first_failure is not None]
    explanation: MixUps = ()
    if failed:
        explanation, diagnosis = _diagnose(max(failed, key=lambda c: c.worst), reference, tolerance, chain.units)
        messages += diagnosis
    else:
        messages += _warnings_of_a_pass(judged, tolerance)
    messages += [note for own in layouts for note in own.notes]
    tables, order = tuple(own[0] for own in compared), None
    if len(set(sizes)) > 1:
        worst = [_deviations(table, reference, explanation).max() for table in tables]
        order = float(np.polyfit(np.log(sizes), np.log(worst), 1)[0]) if 0 < min(worst) <= max(worst) < np.inf else None
    every = tuple(comparison for own in compared for comparison in own)
    return Verification(not failed, tolerance, tables, explanation, order, tuple(messages), every)


def _in_units(chain: Chain, units: Any) -> Chain:
    check_name("units", units, UNITS)
    if "pauli" not in (units, chain.units) and units != chain.units:
        raise InputError(f"the chain is in {chain.units} units, but units is {units!r}; name them once")
    return chain if units == "pauli" else replace(chain, units=units)


def _warnings_of_a_pass(judged: list[Comparison], tolerance: float) -> list[str]:
    blind = [np.abs(comparison.reference) < tolerance for comparison in judged]
    return [
        f"In {rows.sum()} rows the {comparison.quantity} of the reference is below the tolerance, so that zero would "
        "pass too."
        for comparison, rows in zip(judged, blind, strict=True)
        if rows.mean() > 0.5
    ]


def _step_sizes(steps: Any, count: int) -> list[float]:
    if not count:
        raise InputError("give at least one table")
    sizes = (
        []
        if steps is None
        else [
            inputs.non_negative("a step size", s)
            for s in np.ravel(list(steps) if isinstance(steps, Iterable) else steps)
        ]
    )
    if steps is not None and (len(sizes) != count or not all(sizes)):
        raise InputError(f"give one step size above zero for each of the {count} tables")
    return sizes


def _read(source: Any, number: int, max_bytes: float) -> Table:
    if isinstance(source, np.ndarray):
        return from_array(f"array {number}", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data must be a path or a NumPy array, or a list of them, not {type(source).__name__}")
    return read_table(files.as_path(source), max_bytes)


def _distance(values: np.ndarray, expected: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        return np.where(values == expected, 0.0, np.nan_to_num(np.abs(values - expected), nan=np.inf, posinf=np.inf))


def _deviations(data: Series | Comparison, reference: Reference, assumed: MixUps) -> np.ndarray:
    return _distance(data.values, reference.at(data.times, data.quantity, assumed)[0])


def _compare(name: str, data: Series, reference: Reference, tolerance: float) -> Comparison:
    expected, errors = reference.at(data.times, data.quantity)
    deviations = _distance(data.values, expected)
    failing = deviations > tolerance + errors
    # A row near the tolerance can be decided only by a reference that is much better than that.
    undecided = ~(errors <= tolerance / 100) & ~(deviations + errors <= tolerance)
    if not failing.any() and undecided.any():
        row = int(np.argmax(undecided))
        raise AccuracyError(
            f"at t = {notation.number_text(data.times[row])} the reference itself has an error of {errors[row]:.1e}, "
            "which is too much to decide at this tolerance. Raise the tolerance"
        )
    first = complex(min(data.times[failing].tolist(), key=abs)) if failing.any() else None
    return Comparison(name, data.quantity, data.times, data.values, expected, deviations, first)


def _diagnose(data: Comparison, reference: Reference, tolerance: float, units: str) -> tuple[MixUps, list[str]]:
    """Try every combination on a few rows, and the best of them on all."""
    rows = np.unique([data.deviations.argmax(), *np.linspace(0, len(data.times) - 1, _SAMPLE).astype(int)])
    sample = Series(data.times[rows], data.values[rows], data.quantity)
    enough = max(tolerance, data.worst / _GAIN)
    worst, messages = {}, []
    for assumed in progress.track(list(mixups.combinations()), "mix-ups"):
        try:
            if _deviations(sample, reference, assumed).max() <= enough:
                worst[assumed] = float(_deviations(data, reference, assumed).max())
        except InputError:  # On the infinite chain, a constant would give G an infinite phase.
            continue
        except (LimitError, AccuracyError):
            messages = ["Some mix-ups could not be tried within the limits."]
    least = min(worst.values(), default=np.inf)
    if not least <= enough or np.isinf(least):
        return (), ["None of the usual mix-ups explains the deviation.", *messages]
    best, *equals = [assumed for assumed, value in worst.items() if value <= max(2 * least, tolerance)]
    verdict = "explains it" if least <= tolerance else "explains most of it, but the rest is still past the tolerance"
    messages = [f"A mix-up {verdict}: the worst deviation falls to {worst[best]:.1e}.", *mixups.advice(best, units)]
    if others := [" with ".join(assumed) for assumed in equals if len(assumed) == len(best)]:
        messages.append(f"These data cannot tell that from: {'; '.join(others)}.")
    return best, messages
