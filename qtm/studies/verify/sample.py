"""A few early rows of a table that failed, on which readings of the problem are tried."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtm.formats.series import Series
from qtm.studies.verify.judging import Judged, judge
from qtm.studies.verify.mixups import Reading
from qtm.studies.verify.reference import Expected, Reference, Setup

_TIMES = 3
# A reading is named if it lowers the worst deviation this much, even if the data still miss the tolerance.
GAIN = 30.0
# A number that is fitted freely needs so many distinct values to hold it against.
FEWEST_VALUES = 3
_FACTORS = {
    2: "as for σ in place of S = σ/2, or a rate per cell of two sites",
    1 / 2: "as for S = σ/2 in place of σ, or a rate of |G| in place of |G|²",
    4: "as for σσ in place of SS",
    1 / 4: "as for SS in place of σσ",
    1 / math.log(2): "as for bits in place of nats",
}


class Fit(NamedTuple):
    """misfit: the worst ratio of a deviation to what is allowed. factors: for each series, on top of its own."""

    reading: Reading
    misfit: float
    factors: tuple[float, ...]

    @property
    def mixups(self) -> tuple[str, ...]:
        return (*self.reading.mixups, *(["factor"] if set(self.factors) != {1} else []))

    @property
    def complexity(self) -> float:
        """The number of mix-ups. A scale of time or a factor counts for more, since it can mimic units or a sign."""
        return sum({"time": 2.1, "factor": 1.1}.get(name, 1) for name in self.mixups)


class Sample:
    """The first times that fail, the first that fails badly, and t = 0. misfit: that of the user's own reading."""

    def __init__(
        self, table: Sequence[Series], allowed: Sequence[np.ndarray], judged: Sequence[Judged], reference: Reference
    ) -> None:
        times = np.concatenate([series.times for series in table])
        ratios = np.concatenate(
            [np.where(j.undecided, 0, j.deviations / a) for j, a in zip(judged, allowed, strict=True)]
        )
        failing = sorted(set(times[ratios > min(1, ratios.max() / 2)].tolist()) - {0}, key=abs)
        clearest = min(times[ratios >= min(ratios.max() / 3, 1000)].tolist(), key=abs)
        self.times = np.unique([0, clearest, *(failing or sorted(set(times.tolist()), key=abs))[:_TIMES]])
        rows = [np.isin(series.times, self.times) for series in table]
        self._present = [number for number, chosen in enumerate(rows) if chosen.any()]
        self.table = [table[number].rows(rows[number]) for number in self._present]
        self.allowed = [allowed[number][rows[number]] for number in self._present]
        self.row_times = np.concatenate([series.times for series in self.table])
        self.misfit = float(ratios[np.isin(times, self.times)].max())
        self._count, self._reference = len(table), reference

    def expected(self, setup: Setup, table: Sequence[Series] | None = None) -> list[Expected]:
        return self._reference.of(setup, table or self.table, whole=True)

    def scaled(self, values: Sequence[np.ndarray]) -> np.ndarray:
        """All rows, in units of what they are allowed."""
        return np.concatenate([own / allowed for own, allowed in zip(values, self.allowed, strict=True)])

    def factors_by_row(self, fit: Fit) -> np.ndarray:
        return np.repeat([fit.factors[number] for number in self._present], [len(own) for own in self.allowed])

    def fit(self, reading: Reading) -> Fit:
        """With a factor for each series that it helps much."""
        misfit, factors, length = 0.0, [1.0] * self._count, reading.setup.model.length
        for number, series, allowed, expected in zip(
            self._present, self.table, self.allowed, self.expected(reading.setup), strict=True
        ):
            own = _misfit(series, expected, allowed, 1)
            for factor in _likely_factors(series, expected, allowed, length) if own > 1 else ():
                if (better := _misfit(series, expected, allowed, factor)) <= max(1, own / GAIN):
                    own, factors[number] = better, factor
                    break
            misfit = max(misfit, own)
        return Fit(reading, misfit, tuple(factors))


def _misfit(series: Series, expected: Expected, allowed: np.ndarray, factor: float) -> float:
    judged = judge(series, Expected(factor * expected.values, abs(factor) * expected.errors), allowed)
    worst = float(np.max(judged.deviations / allowed))
    return max(worst, 1.01) if judged.has_failed or judged.undecided.any() else min(worst, 1.0)


def _named_factors(length: float) -> dict[float, str]:
    if length == math.inf:
        return {1: ""} | _FACTORS
    by_length = {length: "as for a sum without the 1/L", length / 2: "as for half the sum, without the 1/L"}
    return {1: ""} | by_length | {1 / length: "as for a value per site"} | _FACTORS


def _likely_factors(series: Series, expected: Expected, allowed: np.ndarray, length: float) -> list[float]:
    """By least squares: the usual factor that is nearest, if one is near, and then the fitted number itself."""
    rows = np.isfinite(series.values) & np.isfinite(expected.values) & (np.abs(expected.values) > 3 * allowed)
    if not rows.any():
        return []
    values, truth = series.values[rows] / allowed[rows], expected.values[rows] / allowed[rows]
    fitted = float(np.vdot(truth, values).real / np.vdot(truth, truth).real)
    if not np.max(np.abs(fitted * truth)) > 3:
        return []
    usual = math.copysign(min(_named_factors(length), key=lambda factor: abs(math.log(abs(fitted / factor)))), fitted)
    is_held = len(np.unique(np.rint(np.abs(truth) / 3))) >= FEWEST_VALUES and abs(fitted - 1) > 0.01
    free = [float(f"{fitted:.{digits}g}") for digits in (3, 12)] if is_held else []
    return [factor for factor in (usual, *free) if factor != 1]


def factor_advice(series: Series, factor: float, length: float) -> str:
    is_named = series.is_observable or series.quantity == "rate"
    reasons = [
        _named_factors(length).get(abs(factor), "") if is_named else "",
        "with the opposite sign" if factor < 0 else "",
    ]
    return ", ".join(filter(None, [f"a factor: the data are {factor:.7g} times the {series.quantity}", *reasons]))
