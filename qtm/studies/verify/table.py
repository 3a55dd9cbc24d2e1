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


def trusted_until(table: Sequence[Series], judged: Sequence[Judged]) -> complex | None:
    """The last point before the first that fails or is undecided, unless that is t = 0."""
    axis = Axis(table[0].axis_name, np.concatenate([series.times for series in table]))
    is_bad = np.concatenate([own.failing | own.undecided for own in judged])
    is_one_curve = axis.name != "row"
    good = np.where(axis.difficulty < axis.difficulty[is_bad].min(initial=np.inf), axis.difficulty, 0)
    return (
        complex(axis.values[np.argmax(good)])
        if good.any() and is_one_curve and not any(own.scatter for own in judged)
        else None
    )


class JudgedTable:
    """One file, judged."""

    def __init__(self, layout: Layout, setup: Setup, tolerance: float, method: str, budget: Budget) -> None:
        self.layout, self.setup, self.tolerance = (
            layout,
            setup._replace(first_site=layout.first_site, varying=tuple(layout.settings)),
            tolerance,
        )
        self.allowed = [allowed_deviations(series, tolerance) for series in layout.series]
        self.aim = min(_aim(series, allowed) for series, allowed in zip(layout.series, self.allowed, strict=True))
        self.reference = Reference(self.aim, method, budget)
        self.expected = self.reference.of(self.setup, layout.series)
        self.judged = list(map(judge, layout.series, self.expected, self.allowed))
        self.shortfall, self.extra = self.reference.shortfall, [np.zeros(1)] * len(self.allowed)

    def allowing(self, extra: list[np.ndarray]) -> "JudgedTable":
        """Judged again, with so much more for each row."""
        wider = copy.copy(self)
        wider.extra, wider.allowed = extra, [own + more for own, more in zip(self.allowed, extra, strict=True)]
        wider.judged = list(map(judge, self.layout.series, self.expected, wider.allowed))
        return wider

    @property
    def has_failed(self) -> bool:
        return any(own.has_failed for own in self.judged)

    def undecided_points(self) -> Axis:
        pairs = zip(self.layout.series, self.judged, strict=True)
        return Axis(self.layout.axis_name, np.concatenate([series.times[own.undecided] for series, own in pairs]))

    def why_undecided(self) -> str:
        start = f"from {point_text(self.layout.axis_name, _first(self.undecided_points()))} on"
        if any(too_wide(*pair).any() for pair in zip(self.layout.series, self.allowed, strict=True)):
            return f"{start}, as the error bars are so wide that anything would pass. They should be those of the mean"
        cause = f" For the reference, {' '.join(self.shortfall.split())}." if self.shortfall else ""
        return f"{start}, as the reference is out of reach, or too coarse to decide at this tolerance.{cause}"

    def require_a_verdict(self) -> None:
        is_any_decided = any(
            s.times[~own.undecided].any() for s, own in zip(self.layout.series, self.judged, strict=True)
        )
        # At a temperature, error bars alone may leave all rows open. That table is incomplete, and no error.
        has_reference = self.layout.axis_name == "temperature" and not self.shortfall
        if len(self.undecided_points().values) and not (self.has_failed or is_any_decided or has_reference):
            raise AccuracyError(f"nothing can be checked {self.why_undecided()}")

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
            first = _first(series.rows(own.failing).axis) if own.failing.any() else None
            reference, deviations = (
                np.where(own.undecided, np.nan, part) for part in (expected.values, own.deviations)
            )
            unit, symbol = series.unit, series.axis.symbol
            divisor = series.factor if symbol == "T" else 1.0
            found.append(
                Comparison(
                    self.layout.source,
                    series.quantity,
                    series.times,
                    series.values if divisor == 1 else series.values / divisor,
                    reference if divisor == 1 else reference / divisor,
                    deviations=deviations / unit,
                    first_failure=first if first is None or symbol == "t" else first.real,
                    labels=series.labels,
                    tolerances=allowed / unit,
                    trotter_errors=trotter,
                    axis=symbol,
                    bars=None if series.bars is None else series.bars / unit,
                )
            )
        return found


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
    for series, own, allowed, expected in zip(layout.series, table.judged, table.allowed, table.expected, strict=True):
        blind = (np.abs(expected.values) < allowed) & ~own.undecided
        if series.bars is not None and (fit := chi_squared(series, own)):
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
