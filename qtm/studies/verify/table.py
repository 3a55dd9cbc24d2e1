"""One table beside its reference."""

from collections.abc import Sequence

import numpy as np

from qtm.formats.series import Layout, Series
from qtm.model.errors import AccuracyError, LimitError
from qtm.model.limits import Budget
from qtm.studies.verify.compare import Comparison
from qtm.studies.verify.diagnosis import time_text
from qtm.studies.verify.judging import allowed_deviations, judge, too_wide
from qtm.studies.verify.reference import Reference, Setup


class JudgedTable:
    """One file, judged."""

    def __init__(self, layout: Layout, setup: Setup, tolerance: float, method: str, budget: Budget) -> None:
        self.layout, self.setup = layout, setup._replace(first_site=layout.first_site)
        self.allowed = [allowed_deviations(series, tolerance) for series in layout.series]
        self.aim = min(_aim(series, allowed) for series, allowed in zip(layout.series, self.allowed, strict=True))
        self.reference = Reference(self.aim, method, budget)
        self.expected = self.reference.of(self.setup, layout.series)
        self.judged = list(map(judge, layout.series, self.expected, self.allowed))
        self.shortfall = self.reference.shortfall

    @property
    def has_failed(self) -> bool:
        return any(own.has_failed for own in self.judged)

    def undecided_times(self) -> np.ndarray:
        return np.concatenate([s.times[own.undecided] for s, own in zip(self.layout.series, self.judged, strict=True)])

    def why_undecided(self) -> str:
        if any(too_wide(*pair).any() for pair in zip(self.layout.series, self.allowed, strict=True)):
            return "the error bars are so wide that anything would pass. They should be those of the mean"
        advice = self.shortfall or "Raise the tolerance"
        return f"the reference is out of reach, or its error is too much to decide at this tolerance. {advice}"

    def require_a_verdict(self) -> None:
        pairs = zip(self.layout.series, self.judged, strict=True)
        if (
            len(undecided := self.undecided_times())
            and not self.has_failed
            and not any(s.times[~own.undecided].any() for s, own in pairs)
        ):
            raise AccuracyError(
                f"at t = {time_text(min(undecided.tolist(), key=abs))} and on, nothing can be checked, as "
                f"{self.why_undecided()}"
            )

    def _trotter_errors(self) -> Sequence[np.ndarray | None]:
        if self.setup.is_trotterised:
            try:
                continuous = self.reference.of(self.setup.continuous, self.layout.series)
            except (LimitError, AccuracyError):
                return [np.full(len(allowed), np.nan) for allowed in self.allowed]
            with np.errstate(invalid="ignore"):
                return [
                    np.where(one.errors + other.errors <= allowed, np.abs(one.values - other.values), np.nan)
                    for one, other, allowed in zip(self.expected, continuous, self.allowed, strict=True)
                ]
        return [None] * len(self.allowed)

    def comparisons(self) -> list[Comparison]:
        found = []
        for series, expected, own, allowed, trotter in zip(
            self.layout.series, self.expected, self.judged, self.allowed, self._trotter_errors(), strict=True
        ):
            first = complex(min(series.times[own.failing].tolist(), key=abs)) if own.failing.any() else None
            reference, deviations = (
                np.where(own.undecided, np.nan, part) for part in (expected.values, own.deviations)
            )
            start = (self.layout.source, series.quantity, series.times, series.values)
            found.append(Comparison(*start, reference, deviations, first, series.labels, allowed, trotter))
        return found


def _aim(series: Series, allowed: np.ndarray) -> float:
    """Further digits of an amplitude are cheap, and those of an observable are not."""
    least = float(allowed.min()) / abs(series.factor)
    return min(least / 100, 1e-4) if series.is_observable else min(max(least / 1000, min(1e-12, least / 20)), 1e-6)


def remarks_on(table: JudgedTable) -> list[str]:
    layout, remarks = table.layout, []
    if len(undecided := table.undecided_times()):
        first = time_text(min(undecided.tolist(), key=abs))
        remarks.append(
            f"{layout.source}: {len(undecided)} rows from t = {first} on are NOT checked, as {table.why_undecided()}"
        )
    for series, own, allowed, expected in zip(layout.series, table.judged, table.allowed, table.expected, strict=True):
        blind = (np.abs(expected.values) < allowed) & ~own.undecided
        if own.scatter and not own.failing.any():
            remarks.append(
                f"Each row of the {series.quantity} is within its bars, "
                f"but together they are {own.scatter:.1f} bars off."
            )
        elif not table.has_failed and blind.mean() > 0.5:
            remarks.append(
                f"In {blind.sum()} rows the {series.quantity} of the reference is below the tolerance, so that zero "
                "would pass too."
            )
    if layout.guess and table.has_failed:
        remarks.append(
            f"{layout.source}: its columns were guessed to be {layout.guess}. If they are not, give --columns."
        )
    return remarks
