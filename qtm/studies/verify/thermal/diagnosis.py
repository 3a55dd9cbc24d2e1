"""The search for a reading under which a failed table of temperatures would pass."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.thermal_tables import Curve
from qtm.model.chain import UNITS
from qtm.model.errors import QtmError
from qtm.model.limits import Budget
from qtm.numerics.deadline import clock
from qtm.studies.verify.judging import allowed_deviations, judge
from qtm.studies.verify.reference import Expected
from qtm.studies.verify.settings import Settings
from qtm.studies.verify.thermal.reference import Reading, expected

_SAMPLE_ROWS = 3
# Of a spin operator against a Pauli matrix, and of the sign of the field term.
_CONVENTIONS = {"magnetization": (-1, 2, -2, 0.5, -0.5), "susceptibility": (4, 0.25)}


class Diagnosis(NamedTuple):
    mixups: tuple[str, ...] = ()
    messages: tuple[str, ...] = ()
    flags: str = ""


class _Factor(NamedTuple):
    """A curve is summed over so many sites, and has the factor of another convention."""

    sites: int
    convention: float

    @property
    def total(self) -> float:
        return self.sites * self.convention


def usual_readings(given: Reading) -> Iterator[Reading]:
    """The simplest first."""
    chain = given.chain
    chains = [chain, *(replace(chain, units=units) for units in UNITS if units != chain.units)]
    if chain.length < math.inf and not isinstance(chain.delta, tuple) and not isinstance(chain.coupling, tuple):
        chains += [replace(each, boundary="periodic" if chain.boundary == "open" else "open") for each in chains]
    return (Reading(given.layout, each, is_swapped) for each in chains for is_swapped in (False, True))


def diagnose(given: Reading, readings: Iterable[Reading], settings: Settings, seconds: float) -> Diagnosis:
    """A reading is tried on a few rows, and counts only if it then explains them all."""
    limits, curves = settings.budget.limits, given.layout.curves
    end = clock.now() + min(seconds, limits.seconds)
    for reading in readings:
        if (left := end - clock.now()) <= 0:
            break
        try:
            sample = [_sampled(curve, reading.is_beta) for curve in curves]
            if _factors(reading, sample, settings._replace(budget=Budget(replace(limits, seconds=left)))) is None:
                continue
            if (factors := _factors(reading, curves, settings._replace(budget=Budget(limits)))) is not None:
                return _described(given, reading, factors)
        except QtmError:
            continue
    return Diagnosis()


def _sampled(curve: Curve, is_beta: bool) -> Curve:
    """Its highest temperatures, which are the cheapest."""
    rows = np.argsort(curve.axis if is_beta else -curve.axis)[:_SAMPLE_ROWS]
    return curve._replace(axis=curve.axis[rows], values=curve.values[rows], bars=curve.bars[rows])


def _factors(reading: Reading, curves: list[Curve], settings: Settings) -> list[_Factor] | None:
    """One for each curve, if they explain all."""
    found = []
    for curve, own in zip(curves, expected(reading, curves, settings), strict=True):
        candidates = _candidates(curve, own.values, reading.chain.length)
        factor = next((each for each in candidates if _explains(curve, own, each.total, settings.tolerance)), None)
        if factor is None:
            return None
        found.append(factor)
    return found


def _explains(curve: Curve, own: Expected, factor: float, tolerance: float) -> bool:
    """The tolerance grows with the factor, as it would once that is divided out."""
    allowed = allowed_deviations(curve.series, tolerance) + max(abs(factor) - 1, 0) * tolerance
    judged = judge(curve.series, Expected(factor * own.values, abs(factor) * own.errors), allowed)
    return not judged.has_failed and not judged.undecided.any()


def _candidates(curve: Curve, reference: np.ndarray, length: Any) -> list[_Factor]:
    """Against the infinite chain, the length of the user's ring is read from the largest entry."""
    if length == math.inf:
        row = np.abs(reference).argmax()
        length = round(min(abs(curve.values[row]) / max(abs(reference[row]), 1e-100), 1e18))
    sums = (1, length) if length > 1 else (1,)
    return [_Factor(sites, convention) for sites in sums for convention in (1, *_CONVENTIONS.get(curve.quantity, ()))]


def _described(given: Reading, reading: Reading, factors: list[_Factor]) -> Diagnosis:
    layout, flags = given.layout, []
    found: dict[str, str] = {}
    for name in ("units", "boundary"):
        if (theirs := getattr(reading.chain, name)) != getattr(given.chain, name):
            found[name] = f"The data are those of a chain with {name} {theirs!r}."
            flags.append(f"--{name} {theirs}")
    if reading.is_swapped:
        found["beta"] = "The column of β holds T." if layout.is_beta else "The column of temperatures holds β = 1/T."
    own = list(zip(layout.curves, factors, strict=True))
    if totals := [f"{curve.quantity} (×{sites})" for curve, (sites, _) in own if sites > 1]:
        found["per site"] = f"A factor 1/L is missing: {', '.join(totals)} holds the sum over the sites."
    if scaled := [f"{curve.quantity} is {factor:g} times ours" for curve, (_, factor) in own if factor != 1]:
        found["factor"] = f"{'; '.join(scaled)}, which is that of the operator in the field term +h, as m = ∂f/∂h."
    if found.keys() - {"units", "boundary"} and not layout.is_by_rows:
        flags.append(f"--columns '{_words(reading, factors)}'")
    advice = [f"With {' '.join(flags)} all rows are explained."] if flags else []
    return Diagnosis(tuple(found), (*found.values(), *advice), " ".join(flags))


def _words(reading: Reading, factors: list[_Factor]) -> str:
    layout, words = reading.layout, []
    totals = iter([curve.factor * factor.total for curve, factor in zip(layout.curves, factors, strict=True)])
    for word, suffix in zip(layout.words, layout.arrays, strict=True):
        if word in ("temperature", "beta"):
            word = "beta" if reading.is_beta else "T"
        elif not word.endswith(("error", "skip")) and (factor := next(totals)) != 1:
            word = f"{factor:.15g}*{word}"
        words.append(word + suffix)
    return ",".join(words)
