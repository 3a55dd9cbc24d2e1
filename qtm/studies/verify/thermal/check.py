"""`verify` for tables of temperatures."""

import bisect
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import notation
from qtm.formats.reading import Hints, read_table
from qtm.formats.thermal_tables import Curve, ThermalLayout, role
from qtm.model import inputs
from qtm.model.chain import UNITS, Chain, Circuit, check_chain
from qtm.model.errors import AccuracyError, InputError, LimitError, QtmError, check_name
from qtm.model.limits import Budget, Limits
from qtm.numerics.deadline import clock
from qtm.solve.thermodynamics import Thermal
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.judging import allowed_deviations, judge
from qtm.studies.verify.reference import Expected

# The reference aims at this share of the tolerance.
_SHARE = 0.05
# The search for a mix-up may take this many times as long as the check, and at least so many seconds.
_PATIENCE, _LEAST_SECONDS = 4.0, 5.0
_SAMPLE_ROWS = 3
# Of a spin operator against a Pauli matrix, and of the sign of the field term.
_CONVENTIONS = {"magnetization": (-1, 2, -2, 0.5, -0.5), "susceptibility": (4, 0.25)}


class _Reading(NamedTuple):
    """One way to take a table. is_swapped: its T is β, or its β is T."""

    chain: Chain
    is_swapped: bool = False


class _Diagnosis(NamedTuple):
    mixups: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()
    flags: str = ""


class ThermalCheck:
    """`compare` gives the deviations at once, and `conclude` then looks for their cause."""

    def __init__(self, chain: Any, *, tolerance: Any, units: Any, method: Any, limits: Limits | None) -> None:
        if isinstance(chain, Circuit):
            raise InputError("a circuit has no temperature, so its table needs the initial state; give --initial")
        check_name("units", units, UNITS)
        if "pauli" not in (units, check_chain(chain).units) and units != chain.units:
            raise InputError(f"the chain is in {chain.units} units, but units is {units!r}; name them once")
        self._chain, self._method = chain if units == "pauli" else replace(chain, units=units), method
        self._tolerance, self._budget = inputs.non_negative("tolerance", tolerance), Budget(limits)
        if not self._tolerance:
            raise InputError("tolerance must be above zero")

    def compare(self, data: Any, *, columns: Any, max_bytes: Any, **unused: Any) -> tuple[Comparison, ...]:
        for name, value in unused.items():
            if value is not None and value is not False:
                raise InputError(f"{name} belongs to a table of times, which needs the initial state; give --initial")
        sources = list(data) if isinstance(data, list | tuple) else [data]
        if not sources:
            raise InputError("give at least one table")
        words = notation.items(columns) if isinstance(columns, str) else columns and list(map(str, columns))
        hints, most = (
            Hints(words, len(words) if words else None, None, role),
            inputs.non_negative("max_bytes", max_bytes),
        )
        tables = [read_table(source, number, hints, most) for number, source in enumerate(sources, 1)]
        self._layouts, start = [ThermalLayout(table, words) for table in tables], clock.now()
        self._scattered: list[tuple[ThermalLayout, str]] = []
        self._comparisons = [self._compared(layout) for layout in self._layouts]
        self._seconds = clock.now() - start
        return tuple(comparison for own in self._comparisons for comparison in own)

    def _reference(
        self, layout: ThermalLayout, curves: list[Curve], reading: _Reading, budget: Budget
    ) -> list[tuple[np.ndarray, np.ndarray, np.ndarray]]:
        """For each curve its temperatures, and the values and errors that it should have."""
        axis = np.concatenate([curve.axis for curve in curves])
        temperatures = 1 / axis if layout.is_beta != reading.is_swapped else axis
        reached = self._within_reach(reading.chain, temperatures, budget)
        results, failure = Thermal(reading.chain, temperatures[reached], _SHARE * self._tolerance).run(
            self._method, budget
        )
        rows = np.split(np.arange(len(axis)), np.cumsum([len(curve.axis) for curve in curves])[:-1])
        found = []
        for curve, own in zip(curves, rows, strict=True):
            values, errors = np.zeros(len(axis)), np.full(len(axis), np.inf)
            values[reached], errors[reached] = results[curve.quantity].value, results[curve.quantity].error
            found.append((temperatures[own], values[own], errors[own]))
        if all(np.all(errors > self._tolerance) for _, _, errors in found):
            raise AccuracyError(f"there is no reference for {layout.source}: {failure}")
        return found

    def _within_reach(self, chain: Chain, temperatures: np.ndarray, budget: Budget) -> np.ndarray:
        """As many of the highest as the limits allow. If that is none, then all, so that the run says why."""

        def is_served(lowest: float) -> bool:
            try:
                Thermal(chain, temperatures[temperatures >= lowest], _SHARE * self._tolerance).seconds(
                    self._method, budget
                )
            except LimitError:
                return False
            return True

        distinct = np.unique(temperatures).tolist()
        first = 0 if is_served(distinct[0]) else bisect.bisect_left(distinct, True, key=is_served)
        return np.asarray(temperatures >= distinct[first % len(distinct)])

    def _compared(self, layout: ThermalLayout) -> list[Comparison]:
        """A row is undecided if the error of its reference could turn the verdict, or its bar lets all pass."""
        try:
            reference = self._reference(layout, layout.curves, _Reading(self._chain), self._budget)
        except LimitError as error:
            hints = self._diagnose(layout, _LEAST_SECONDS, [_Reading(self._chain, is_swapped=True)]).messages
            raise LimitError(" ".join([f"{error}.", *hints]) if hints else str(error)) from None
        comparisons = []
        for curve, (temperatures, values, errors) in zip(layout.curves, reference, strict=True):
            allowed = allowed_deviations(curve.series, self._tolerance)
            judged = judge(curve.series, Expected(values, errors), allowed)
            values, deviations = (np.where(judged.undecided, np.nan, part) for part in (values, judged.deviations))
            first = float(temperatures[judged.failing].max()) if judged.failing.any() else None
            if judged.scatter:
                self._scattered.append(
                    (layout, f"Together the rows of the {curve.quantity} are {judged.scatter:.1f} bars off.")
                )
            parts = temperatures, curve.values, values, deviations
            comparisons.append(Comparison(layout.source, curve.quantity, *parts, first, tolerances=allowed, axis="T"))
        return comparisons

    def conclude(self) -> Verification:
        columns = tuple(comparison for own in self._comparisons for comparison in own)
        failed = [
            layout
            for layout, own in zip(self._layouts, self._comparisons, strict=True)
            if any(comparison.first_failure is not None for comparison in own)
        ] + [layout for layout, _ in self._scattered]
        seconds, diagnosis = max(_PATIENCE * self._seconds, _LEAST_SECONDS), _Diagnosis()
        if failed:
            none = _Diagnosis(
                messages=("None of the usual mix-ups explains it: 1/L, β for T, units, or the boundary.",)
            )
            found = self._diagnose(failed[0], seconds, list(self._readings()))
            diagnosis = found if found.mixups else none
        messages = [*diagnosis.messages, *(remark for _, remark in self._scattered)]
        messages += [note for layout in self._layouts for note in layout.notes]
        undecided = np.concatenate([column.times[np.isnan(column.deviations)] for column in columns])
        if len(undecided):
            messages.append(
                f"The reference or the error bars leave {len(undecided)} entries open, at T ≤ {undecided.max():g}."
            )
        return Verification(
            not failed and not len(undecided),
            self._tolerance,
            tuple(own[0] for own in self._comparisons),
            diagnosis.mixups,
            None,
            tuple(messages),
            columns,
            diagnosis.flags,
            is_complete=not len(undecided),
        )

    def _readings(self) -> Iterator[_Reading]:
        """The simplest first."""
        chain = self._chain
        chains = [chain, *(replace(chain, units=units) for units in UNITS if units != chain.units)]
        if chain.length < math.inf and not isinstance(chain.delta, tuple) and not isinstance(chain.coupling, tuple):
            chains += [replace(each, boundary="periodic" if chain.boundary == "open" else "open") for each in chains]
        return (_Reading(each, is_swapped) for each in chains for is_swapped in (False, True))

    def _diagnose(self, layout: ThermalLayout, seconds: float, readings: list[_Reading]) -> _Diagnosis:
        """A reading is tried on a few rows, and counts only if it then explains them all."""
        limits, end = self._budget.limits, clock.now() + min(seconds, self._budget.limits.seconds)
        for reading in readings:
            if (left := end - clock.now()) <= 0:
                break
            try:
                sample = [_sampled(curve, layout.is_beta != reading.is_swapped) for curve in layout.curves]
                if self._factors(layout, sample, reading, Budget(replace(limits, seconds=left))) is None:
                    continue
                if (factors := self._factors(layout, layout.curves, reading, Budget(limits))) is not None:
                    return self._described(layout, reading, factors)
            except QtmError:
                continue
        return _Diagnosis()

    def _factors(
        self, layout: ThermalLayout, curves: list[Curve], reading: _Reading, budget: Budget
    ) -> list[tuple[int, float]] | None:
        """For each curve, the sites that it is summed over and the factor of its convention, if those explain it."""
        found = []
        for curve, (_, values, errors) in zip(curves, self._reference(layout, curves, reading, budget), strict=True):
            allowed = allowed_deviations(curve.series, self._tolerance)
            for sites, convention in _candidates(curve, values, reading.chain.length):
                factor = sites * convention
                slack = allowed + (abs(factor) - 1) * self._tolerance if abs(factor) > 1 else allowed
                judged = judge(curve.series, Expected(factor * values, abs(factor) * errors), slack)
                if not judged.has_failed and not judged.undecided.any():
                    found.append((sites, convention))
                    break
            else:
                return None
        return found

    def _described(self, layout: ThermalLayout, reading: _Reading, factors: list[tuple[int, float]]) -> _Diagnosis:
        found: dict[str, str] = {}
        flags = []
        for name in ("units", "boundary"):
            if (theirs := getattr(reading.chain, name)) != getattr(self._chain, name):
                found[name] = f"The data are those of a chain with {name} {theirs!r}."
                flags.append(f"--{name} {theirs}")
        if reading.is_swapped:
            found["beta"] = (
                "The column of β holds T." if layout.is_beta else "The column of temperatures holds β = 1/T."
            )
        own = list(zip(layout.curves, factors, strict=True))
        if totals := [f"{curve.quantity} (×{sites})" for curve, (sites, _) in own if sites > 1]:
            found["per site"] = f"A factor 1/L is missing: {', '.join(totals)} holds the sum over the sites."
        if scaled := [f"{curve.quantity} is {factor:g} times ours" for curve, (_, factor) in own if factor != 1]:
            found["factor"] = f"{'; '.join(scaled)}, which is that of the operator in the field term +h, as m = ∂f/∂h."
        if found.keys() - {"units", "boundary"} and not layout.is_by_rows:
            flags.append(f"--columns '{_words(layout, reading, [sites * factor for sites, factor in factors])}'")
        advice = [f"With {' '.join(flags)} all rows are explained."] if flags else []
        return _Diagnosis(tuple(found), (*found.values(), *advice), " ".join(flags))


def _sampled(curve: Curve, is_beta: bool) -> Curve:
    """Its highest temperatures, which are the cheapest."""
    rows = np.argsort(curve.axis if is_beta else -curve.axis)[:_SAMPLE_ROWS]
    return curve._replace(axis=curve.axis[rows], values=curve.values[rows], bars=curve.bars[rows])


def _candidates(curve: Curve, reference: np.ndarray, length: Any) -> list[tuple[int, float]]:
    """Against the infinite chain, the length of the user's ring is read from the largest entry."""
    if length == math.inf:
        row = np.abs(reference).argmax()
        length = round(min(abs(curve.values[row]) / max(abs(reference[row]), 1e-100), 1e18))
    sums = (1, length) if length > 1 else (1,)
    return [(sites, convention) for sites in sums for convention in (1, *_CONVENTIONS.get(curve.quantity, ()))]


def _words(layout: ThermalLayout, reading: _Reading, factors: list[float]) -> str:
    totals, words = iter([curve.factor * factor for curve, factor in zip(layout.curves, factors, strict=True)]), []
    for word, suffix in zip(layout.words, layout.arrays, strict=True):
        if word in ("temperature", "beta"):
            word = "beta" if layout.is_beta != reading.is_swapped else "T"
        elif not word.endswith(("error", "skip")) and (factor := next(totals)) != 1:
            word = f"{factor:.15g}*{word}"
        words.append(word + suffix)
    return ",".join(words)
