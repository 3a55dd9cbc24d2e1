"""The cause of a failure: the hypotheses that fit a few rows are held against all, and only then named."""

import math
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from qtm.formats.headings import PROFILES
from qtm.formats.series import Series
from qtm.model.errors import QtmError
from qtm.numerics import deadline
from qtm.studies.verify import distortions, flags, levels
from qtm.studies.verify.judging import Judged, allowed_deviations, judge
from qtm.studies.verify.mixups import IN_WORDS, MUST_PASS, Hypothesis, MixUps
from qtm.studies.verify.reference import Expected, Reference
from qtm.studies.verify.sample import GAIN, Factor, Fit, Sample, factor_advice
from qtm.studies.verify.search import Search, simplest
from qtm.studies.verify.table import JudgedTable, reach_text, trusted_until

# So many of the best hypotheses are tried on all rows.
_CONFIRMED = 3
# The early rows alone vouch for a hypothesis if it takes them from this far out to within the tolerance.
_STRIKING = 1000.0
# A cause is stated as a fact only if it leaves at most this share of the deviation, or nothing but the noise of rows
# that were so many times past what their error bars allow.
_REMAINDER, _FAR_PAST_BARS = 0.1, 2.0


class Diagnosis(NamedTuple):
    """fit: the cause, if one was shown. flags: those under which the table would pass, or come closest."""

    fit: Fit | None
    messages: list[str]
    flags: str = ""


def with_factors(table: Sequence[Series], factors: Sequence[Factor]) -> list[Series]:
    return [series._replace(factor=series.factor * own.value) for series, own in zip(table, factors, strict=True)]


def diagnose(table: JudgedTable, quick: Reference, whole: Reference, seconds: float) -> Diagnosis:
    """quick, whole: for a few rows, and for all. seconds: what the search on the few may take."""
    allowances = list(map(distortions.rounding_allowance, table.judged))
    largest = max(own.max() / series.unit for own, series in zip(allowances, table.layout.series, strict=True))
    if largest < table.tolerance / 10:
        return _searched(table, quick, whole, seconds)
    unit = 10.0 ** math.floor(math.log10(1.1 * largest + table.tolerance))
    tolerance = float(f"{math.ceil((1.1 * largest + table.tolerance) / unit) * unit:.1g}")
    rounded = table.allowing(allowances)
    found = _searched(rounded, quick, whole, seconds) if rounded.has_failed else _named(table, [], "rounding")
    if found.fit is None:
        return found
    advice = f"rounding: the values were saved with few digits, which can move them by {largest:.1g}"
    words = f"{found.flags} --tolerance {tolerance:g}".strip() if found.flags or not rounded.has_failed else ""
    if not rounded.has_failed:
        return Diagnosis(
            found.fit, ["The data are right to their last digit.", advice, f"It would pass with: {words}"], words
        )
    messages = [own.replace(found.flags, words) if found.flags else own for own in found.messages]
    return Diagnosis(found.fit, [*messages, advice], words)


def _named(table: JudgedTable, messages: list[str], mixup: str) -> Diagnosis:
    factors = (Factor(),) * len(table.layout.series)
    return Diagnosis(Fit(Hypothesis(table.setup, (mixup,)), 0.0, factors), messages)


def _searched(table: JudgedTable, quick: Reference, whole: Reference, seconds: float) -> Diagnosis:
    is_zero = all(np.all((abs(own.series.values) <= own.allowed)[own.failing]) for own in table.judged)
    if table.setup.axis_name == "row" and is_zero:
        # Many other problems have an energy or a gap of 0.
        return Diagnosis(None, ["The values that fail are zero. They may not have been filled in."])
    sample = Sample(table.judged, quick)
    search = Search(sample, table)
    search.run(seconds)
    enough = max(1.0, sample.misfit / GAIN) if sample.misfit < math.inf else 1.0
    candidates = simplest([fit for fit in search.fits if fit.mixups and fit.misfit <= enough])
    partial = None
    for fit in candidates[:_CONFIRMED]:
        try:
            trial = _Trial.of(table, fit, whole)
        except (QtmError, deadline.OutOfTime):
            search.is_complete = False
            continue
        if trial.passes:
            return trial.described(candidates)
        is_striking = fit.misfit <= 1 and sample.misfit > _STRIKING
        if MUST_PASS & set(fit.mixups) or table.setup.axis_name == "row":
            continue
        if partial is None and trial.has_tested and (is_striking or trial.after <= trial.before / GAIN < math.inf):
            partial = trial.described(candidates)
    with suppress(QtmError, deadline.OutOfTime):
        if table.setup.axis_name == "row" and (sentences := levels.skipped_levels(table, quick)):
            return _named(table, sentences, "skipped level")
    unfinished = [] if search.is_complete else ["Some mix-ups could not be tried within the limits."]
    return partial or Diagnosis(
        None, ["None of the usual mix-ups explains the deviation.", *unfinished, *levels.variational_remarks(table)]
    )


class _Trial(NamedTuple):
    """A table under a hypothesis. given: the user's own reading, judged on the rows that this one could decide."""

    table: JudgedTable
    fit: Fit
    judged: list[Judged]
    given: list[Judged]

    @staticmethod
    def of(table: JudgedTable, fit: Fit, reference: Reference) -> "_Trial":
        series = with_factors(table.layout.series, fit.factors)
        allowed = [
            allowed_deviations(own, table.tolerance) + more for own, more in zip(series, table.extra, strict=True)
        ]
        judged = list(map(judge, series, reference.of(fit.hypothesis.setup, series), allowed))
        given = []
        for own, tried in zip(table.judged, judged, strict=True):
            errors = np.where(tried.undecided, np.inf, own.expected.errors)
            given.append(judge(own.series, Expected(own.expected.values, errors), own.allowed))
        return _Trial(table, fit, judged, given)

    @property
    def has_tested(self) -> bool:
        """Whether it decided rows that had failed."""
        return any(own.has_failed for own in self.given)

    @property
    def passes(self) -> bool:
        return self.has_tested and not any(own.has_failed for own in self.judged)

    @property
    def before(self) -> float:
        return max(own.worst for own in self.given)

    @property
    def after(self) -> float:
        return max(own.worst for own in self.judged)

    def _is_shown(self) -> bool:
        is_easily_met = self.table.setup.axis_name == "row" or "anisotropy" in self.fit.mixups
        if not self.passes or self.after <= _REMAINDER ** (1 + is_easily_met) * self.before:
            return True
        return any(
            own.series.bars is not None and np.any(own.failing & (own.deviations > _FAR_PAST_BARS * own.allowed))
            for own in self.given
        )

    def described(self, candidates: list[Fit]) -> Diagnosis:
        fit, setup, layout = self.fit, self.fit.hypothesis.setup, self.table.layout
        has_columns = setup.is_swapped or any(own.value != 1 for own in fit.factors)
        factors = [own.series.factor for own in self.judged]
        columns = layout.columns_with(factors, {}, setup.is_swapped) if has_columns else None
        words = flags.changes(self.table.setup, setup, columns)
        labels = [
            own.labels - layout.first_site
            for own in layout.series
            if own.quantity in PROFILES and own.labels is not None
        ]
        if words and labels and "length" in fit.mixups and layout.is_named:
            words += f" --sites {labels[0].min()}..{labels[0].max()}"
        is_shown, is_whole = self._is_shown(), not any(own.undecided.any() for own in self.judged)
        if is_shown:
            rows = "explains it" if is_whole else "explains the rows that could be decided"
            verdict = rows if self.passes else "explains much of it, but the rest is still past the tolerance"
            messages = [f"A mix-up {verdict}: the worst deviation falls to {self.after:.1e}.", *fit.hypothesis.advice]
            messages += [
                factor_advice(*pair) for pair in zip(layout.series, fit.factors, strict=True) if pair[1].value != 1
            ]
        else:
            messages = [
                f"The data are consistent with {_in_words(fit.mixups)}. That only lowers the worst deviation from "
                f"{self.before:.1e} to {self.after:.1e}, so the cause may be another."
            ]
        if words:
            messages.append(f"{'It would pass' if self.passes and is_whole else 'It comes closest'} with: {words}")
        if not self.passes and (until := trusted_until(self.judged)):
            messages.append(f"Then the data can be trusted {reach_text(layout.axis_name, until)}.")
        alike = [
            _in_words(other.mixups)
            for other in candidates
            if len(other.mixups) == len(fit.mixups)
            and other.mixups != fit.mixups
            and other.misfit <= max(2 * fit.misfit, 1)
        ]
        if alike:
            messages.append(f"The first rows fit just as well with {', or with '.join(dict.fromkeys(alike))}.")
        return Diagnosis(fit if is_shown else None, messages, words)


def _in_words(mixups: MixUps) -> str:
    return " and ".join(IN_WORDS[name] for name in mixups)
