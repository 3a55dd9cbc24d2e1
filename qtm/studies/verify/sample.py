"""A few early rows of a table that failed, on which hypotheses of the problem are tried."""

import itertools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtm.formats.series import Series
from qtm.model.results import Axis
from qtm.studies.verify.judging import Judged, judge
from qtm.studies.verify.mixups import Hypothesis, MixUps
from qtm.studies.verify.reference import Expected, Reference
from qtm.studies.verify.setup import Setup

_TIMES = 3
# A hypothesis is named if it lowers the worst deviation this much, even if the data still miss the tolerance.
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
# At a temperature: of a spin operator against a Pauli matrix, and of the sign of the field term.
_CONVENTIONS = {"magnetization": (1, -1, 2, -2, 0.5, -0.5), "susceptibility": (1, 4, 0.25)}


class Factor(NamedTuple):
    """The data are this many times the quantity. reason: the usual one for such a factor, if there is one."""

    value: float = 1.0
    mixups: MixUps = ()
    reason: str = ""


class Complexity(NamedTuple):
    """The number of mix-ups, and then of numbers that were fitted, since those can mimic units or a sign."""

    mixups: int
    fitted: int


class Fit(NamedTuple):
    """misfit: the worst ratio of a deviation to what is allowed. factors: for each series, on top of its own."""

    hypothesis: Hypothesis
    misfit: float
    factors: tuple[Factor, ...]

    @property
    def mixups(self) -> MixUps:
        named = {name for factor in self.factors for name in factor.mixups}
        return (*self.hypothesis.mixups, *sorted(named, reverse=True))

    @property
    def complexity(self) -> Complexity:
        """A rescaled time counts twice, as it changes the couplings and the field."""
        names = self.mixups
        return Complexity(len(names) + names.count("time"), sum(map(names.count, ("time", "factor", "damping"))))


class Sample:
    """The first times that fail, the first that fails badly, and t = 0. misfit: that of the user's own hypothesis.

    data: the values of all these rows, in units of what they are allowed.
    """

    def __init__(self, judged: Sequence[Judged], reference: Reference) -> None:
        table = [own.series for own in judged]
        times = np.concatenate([series.times for series in table])
        ratios = np.concatenate([np.where(own.undecided, 0, own.deviations / own.allowed) for own in judged])
        axis = Axis(table[0].axis_name, times)
        difficulty = dict(zip(times.tolist(), axis.difficulty.tolist(), strict=True)).__getitem__
        failing = sorted(set(times[ratios > min(1, ratios.max() / 2)].tolist()) - {0}, key=difficulty)
        clearest = min(times[ratios >= min(ratios.max() / 3, 1000)].tolist(), key=difficulty)
        self.times = np.unique([0, clearest, *(failing or sorted(set(times.tolist()), key=difficulty))[:_TIMES]])
        rows = [np.isin(series.times, self.times) for series in table]
        self._present = [number for number, chosen in enumerate(rows) if chosen.any()]
        self.table = [table[number].rows(rows[number]) for number in self._present]
        self._allowed = [judged[number].allowed[rows[number]] for number in self._present]
        self.data = self._scaled([series.values for series in self.table])
        self.row_times = np.concatenate([series.times for series in self.table])
        self.misfit = float(ratios[np.isin(times, self.times)].max())
        self._count, self._reference = len(table), reference

    def _scaled(self, values: Sequence[np.ndarray]) -> np.ndarray:
        return np.concatenate([own / allowed for own, allowed in zip(values, itertools.cycle(self._allowed))])

    def predicted(self, setup: Setup, copies: Sequence[Series] | None = None) -> np.ndarray:
        """What `data` should be. copies: of the table, one after another and with other times. Each gives a line."""
        values = self._scaled([own.values for own in self._reference.of(setup, copies or self.table, whole=True)])
        return values.reshape(-1, len(self.data)) if copies else values

    def factors_by_row(self, fit: Fit) -> np.ndarray:
        return np.repeat([fit.factors[number].value for number in self._present], [len(own) for own in self._allowed])

    def fit(self, hypothesis: Hypothesis) -> Fit:
        """With a factor for each series that it helps much."""
        misfit, factors, length = 0.0, [Factor()] * self._count, hypothesis.setup.model.length
        found = self._reference.of(hypothesis.setup, self.table, whole=True)
        for number, series, allowed, expected in zip(self._present, self.table, self._allowed, found, strict=True):
            own = _misfit(series, expected, allowed, 1)
            for factor in _likely_factors(series, expected, allowed, length) if own > 1 else ():
                if (better := _misfit(series, expected, allowed, factor.value)) <= max(1, own / GAIN):
                    own, factors[number] = better, factor
                    break
            misfit = max(misfit, own)
        return Fit(hypothesis, misfit, tuple(factors))


def _misfit(series: Series, expected: Expected, allowed: np.ndarray, factor: float) -> float:
    allowed = allowed * series._replace(factor=series.factor * factor).unit / series.unit
    judged = judge(series, Expected(factor * expected.values, abs(factor) * expected.errors), allowed)
    worst = float(np.max(judged.deviations / allowed))
    return max(worst, 1.01) if judged.has_failed or judged.undecided.any() else min(worst, 1.0)


def _usual_factors(series: Series, length: float, fitted: float) -> list[Factor]:
    """Against the infinite chain, the length of the user's ring is read from the fitted factor."""
    if series.axis_name == "row":
        return [Factor(math.copysign(size, fitted), ("factor",)) for size in (1, 2, 4, 1 / 2, 1 / 4)]
    per_bond = [Factor(length / (length - 1), ("per site",), "as for a value per bond")] if length < math.inf else []
    if series.axis_name == "temperature":
        found = per_bond
        for own in _CONVENTIONS.get(series.quantity, (1,)):
            names, reason = ((), "") if own == 1 else (("factor",), "as for another operator in the field term")
            sites = length if length < math.inf else max(round(min(fitted / own, 1e18)), 1)
            found += [
                Factor(own, names, reason),
                Factor(sites * own, ("per site", *names), "as for a sum without the 1/L"),
            ]
        return sorted(found, key=lambda factor: "per site" in factor.mixups)
    by_length = {length: "as for a sum without the 1/L", length / 2: "as for half the sum, without the 1/L"}
    if series.quantity == "energy" and length < math.inf:
        by_length[1 / (length - 1)] = "as for a value per bond"
    reasons = {1: ""} | ({} if length == math.inf else by_length | {1 / length: "as for a value per site"}) | _FACTORS
    is_named = series.is_observable or series.quantity == "rate"
    return [Factor(math.copysign(size, fitted), ("factor",), why if is_named else "") for size, why in reasons.items()]


def _likely_factors(series: Series, expected: Expected, allowed: np.ndarray, length: float) -> list[Factor]:
    """By least squares: the usual factor that is nearest, if one is near, and then the fitted number itself."""
    rows = np.isfinite(series.values) & np.isfinite(expected.values) & (np.abs(expected.values) > 3 * allowed)
    if not rows.any():
        return []
    values, truth = series.values[rows] / allowed[rows], expected.values[rows] / allowed[rows]
    fitted = float(np.vdot(truth, values).real / np.vdot(truth, truth).real)
    if not np.max(np.abs(fitted * truth)) > 3:
        return []
    usual = [factor for factor in _usual_factors(series, length, fitted) if factor.value * fitted > 0]
    # Among equally near ones, the first is the likelier.
    nearest = sorted(usual, key=lambda factor: round(abs(math.log(fitted / factor.value)), 6))[:1]
    is_held = len(np.unique(np.rint(np.abs(truth) / 3))) >= FEWEST_VALUES and abs(fitted - 1) > 0.01
    free = [Factor(float(f"{fitted:.{digits}g}"), ("factor",)) for digits in (3, 12)] if is_held else []
    return [factor for factor in (*nearest, *free) if factor.value != 1]


def factor_advice(series: Series, factor: Factor) -> str:
    reasons = [factor.reason, "with the opposite sign" if factor.value < 0 else ""]
    return ", ".join(filter(None, [f"a factor: the data are {factor.value:.7g} times the {series.quantity}", *reasons]))
