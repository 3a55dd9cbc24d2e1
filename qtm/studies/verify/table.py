"""One table beside its reference."""

import copy
from collections.abc import Sequence

import numpy as np

from qtm.formats.layout import Layout
from qtm.formats.series import Series
from qtm.model.errors import AccuracyError, LimitError
from qtm.model.limits import Budget
from qtm.model.results import Axis
from qtm.studies.verify.compare import Comparison
from qtm.studies.verify.judging import Judged, allowed_deviations, chi_squared, judge, too_wide
from qtm.studies.verify.reference import Reference
from qtm.studies.verify.setup import Setup


def point_text(axis_name: str, point: complex) -> str:
    return f"{Axis(axis_name, np.empty(0)).symbol} = {point if point.imag else point.real:.6g}"


def reach_text(axis_name: str, point: complex) -> str:
    return f"{'up' if axis_name == 'time' else 'down'} to {point_text(axis_name, point)}"


def _first(axis: Axis) -> complex:
    """The earliest time, or the highest temperature."""
    return complex(axis.values[np.argmin(axis.difficulty)])


def trusted_until(judged: Sequence[Judged]) -> complex | None:
    """The last point before the first that fails or is undecided, unless that is t = 0."""
    axis = Axis(judged[0].series.axis_name, np.concatenate([own.series.times for own in judged]))
    is_bad = np.concatenate([own.failing | own.undecided for own in judged])
    good = np.where(axis.difficulty < axis.difficulty[is_bad].min(initial=np.inf), axis.difficulty, 0)
    if axis.name == "row" or not good.any() or any(own.scatter for own in judged):
        return None
    return complex(axis.values[np.argmax(good)])


class JudgedTable:
    """One file, judged. extra: what the rows of each series are allowed for having been rounded."""

    def __init__(self, layout: Layout, setup: Setup, tolerance: float, method: str, budget: Budget) -> None:
        self.layout, self.tolerance = layout, tolerance
        self.setup = setup._replace(first_site=layout.first_site, varying=tuple(layout.settings))
        allowed = [allowed_deviations(series, tolerance) for series in layout.series]
        self.aim = min(map(_aim, layout.series, allowed))
        self.reference = Reference(self.aim, method, budget)
        self.judged = list(map(judge, layout.series, self.reference.of(self.setup, layout.series), allowed))
        self.shortfall, self.extra = self.reference.shortfall, [np.zeros(1)] * len(allowed)

    def allowing(self, extra: list[np.ndarray]) -> "JudgedTable":
        """Judged again, with so much more for each row."""
        wider = copy.copy(self)
        wider.extra = extra
        wider.judged = [
            judge(own.series, own.expected, own.allowed + more) for own, more in zip(self.judged, extra, strict=True)
        ]
        return wider

    @property
    def has_failed(self) -> bool:
        return any(own.has_failed for own in self.judged)

    def undecided_points(self) -> Axis:
        return Axis(self.layout.axis_name, np.concatenate([own.series.times[own.undecided] for own in self.judged]))

    def why_undecided(self) -> str:
        start = f"from {point_text(self.layout.axis_name, _first(self.undecided_points()))} on"
        if any(too_wide(own.series, own.allowed).any() for own in self.judged):
            return f"{start}, as the error bars are so wide that anything would pass. They should be those of the mean"
        cause = f" For the reference, {' '.join(self.shortfall.split())}." if self.shortfall else ""
        return f"{start}, as the reference is out of reach, or too coarse to decide at this tolerance.{cause}"

    def require_a_verdict(self) -> None:
        is_any_decided = any(own.series.times[~own.undecided].any() for own in self.judged)
        # At a temperature, error bars alone may leave all rows open. That table is incomplete, and no error.
        has_reference = self.layout.axis_name == "temperature" and not self.shortfall
        if len(self.undecided_points().values) and not (self.has_failed or is_any_decided or has_reference):
            raise AccuracyError(f"nothing can be checked {self.why_undecided()}")

    def _trotter_errors(self) -> Sequence[np.ndarray | None]:
        if not self.setup.is_trotterised:
            return [None] * len(self.judged)
        try:
            continuous = self.reference.of(self.setup.continuous, self.layout.series)
        except (LimitError, AccuracyError):
            return [np.full(len(own.allowed), np.nan) for own in self.judged]
        with np.errstate(invalid="ignore"):
            return [
                np.where(own.expected.errors + errors <= own.allowed, np.abs(own.expected.values - values), np.nan)
                for own, (values, errors) in zip(self.judged, continuous, strict=True)
            ]

    def comparisons(self) -> list[Comparison]:
        return list(map(self._comparison, self.judged, self._trotter_errors()))

    def _comparison(self, own: Judged, trotter_errors: np.ndarray | None) -> Comparison:
        series, symbol = own.series, own.series.axis.symbol
        first = _first(series.rows(own.failing).axis) if own.failing.any() else None
        reference, deviations = (np.where(own.undecided, np.nan, x) for x in (own.expected.values, own.deviations))
        return Comparison(
            self.layout.source,
            series.quantity,
            series.times,
            series.values / series.factor if symbol == "T" else series.values,
            reference / series.factor if symbol == "T" else reference,
            deviations=deviations / series.unit,
            first_failure=first if first is None or symbol == "t" else first.real,
            labels=series.labels,
            tolerances=own.allowed / series.unit,
            trotter_errors=trotter_errors,
            axis=symbol,
            bars=None if series.bars is None else series.bars / series.unit,
        )


def _aim(series: Series, allowed: np.ndarray) -> float:
    """Further digits of an amplitude are cheap, and those of an observable are not."""
    least = float(allowed.min()) / abs(series.factor)
    if series.axis_name == "temperature":
        return least / 20
    if series.axis_name == "row":
        return min(least / 200, 1e-4)
    return min(least / 100, 1e-4) if series.is_observable else min(max(least / 1000, min(1e-12, least / 20)), 1e-6)


def remarks_on(table: JudgedTable) -> list[str]:
    layout, remarks = table.layout, []
    if count := len(table.undecided_points().values):
        remarks.append(f"{layout.source}: {count} values are NOT checked {table.why_undecided()}")
    for own in table.judged:
        series, blind = own.series, (np.abs(own.expected.values) < own.allowed) & ~own.undecided
        if fit := chi_squared(own):
            remarks.append(
                f"For the {series.quantity}, χ² = {fit[0]:.4g} with {fit[1]} degrees of freedom, and p = {fit[2]:.2g} "
                "if its rows are independent."
            )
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
    if layout.axis_name == "temperature" and table.has_failed:
        remarks.append(f"{layout.source} was taken as a table of temperatures, since no initial state was given.")
    if layout.guess and table.has_failed:
        remarks.append(
            f"{layout.source}: its columns were guessed to be {layout.guess}. If they are not, give --columns."
        )
    return remarks
