"""When a row passes, when it fails, and when the reference cannot tell."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, chdtrc, chdtri

from qtm.formats.series import Series
from qtm.studies.verify.reference import Expected

# The chance that right data with honest error bars fail.
_FALSE_ALARM = 1e-3
_NEAR_LARGEST = 0.7
# Beyond this, SciPy's beta function is slow, and the interval just shrinks as 1/√n.
_MANY_SHOTS = 1e9


def _parts(series: Series) -> int:
    """Of a value, each of which scatters by the bar. An imaginary part of mere rounding is none."""
    bars = np.zeros(1) if series.bars is None else series.bars
    return 2 if np.any((bars > 0) & (np.abs(series.values.imag) > bars / 10)) else 1


def _bars_allowed(series: Series) -> float:
    return float(np.sqrt(chdtri(_parts(series), _FALSE_ALARM / len(series.values))))


def allowed_deviations(series: Series, tolerance: float) -> np.ndarray:
    """A row may miss by the tolerance, or by z error bars: 3.3, or more in a long or complex table, so that right data
    fail once in 1000 tables.

    Near the largest size M of a quantity, most shots agree and a bar comes out too small, or zero. There a row gets
    (z·σ)²/M more, as in Wilson's interval, where σ is the median bar. With a known number of shots, the
    binomial distribution itself sets the limit. A row without a bar has the plain tolerance.
    """
    tolerance *= series.unit
    if series.bars is None or not (series.bars > 0).any():
        return np.full(len(series.values), tolerance)
    z, largest = _bars_allowed(series), series.largest_size
    allowed = z * series.bars
    if series.shots is not None and series.outcomes:
        allowed = _clopper_pearson(series.values.real, series.outcomes, series.shots)
    elif largest:
        extra = (z * np.median(series.bars[series.bars > 0])) ** 2 / largest
        allowed = allowed + np.where(np.abs(series.values) > _NEAR_LARGEST * largest, extra, 0)
    return np.asarray(np.fmax(tolerance, allowed))


def _clopper_pearson(means: np.ndarray, outcomes: tuple[float, float], shots: np.ndarray) -> np.ndarray:
    """The distance from each mean to the far end of its confidence interval, which lies towards the middle."""
    low, high = sorted(outcomes)
    rarer = np.maximum(np.minimum(means - low, high - means), 0) / (high - low)
    n = np.minimum(shots, _MANY_SHOTS)
    end = betaincinv(n * rarer + 1, n * (1 - rarer), 1 - _FALSE_ALARM / (2 * len(means)))
    return np.asarray((high - low) * (end - rarer) * np.sqrt(n / shots))


def too_wide(series: Series, allowed: np.ndarray) -> np.ndarray:
    """The rows whose bars would let anything pass."""
    if series.bars is None:
        return np.zeros(len(allowed), dtype=bool)
    finite = np.abs(series.values[np.isfinite(series.values)])
    return np.asarray(_bars_allowed(series) * series.bars > (series.largest_size or finite.max(initial=1.0)))


class Judged(NamedTuple):
    """A series beside its reference. allowed: the deviation that each row may have.

    undecided: the rows for which the reference is too coarse, or the error bars are.
    scatter: the root mean square of the deviations in error bars, if that is too large for chance; else 0.
    """

    series: Series
    expected: Expected
    allowed: np.ndarray
    deviations: np.ndarray
    failing: np.ndarray
    undecided: np.ndarray
    scatter: float

    @property
    def has_failed(self) -> bool:
        return bool(self.failing.any() or self.scatter)

    @property
    def worst(self) -> float:
        """The largest deviation of a row that is decided."""
        return float(np.max(self.deviations[~self.undecided], initial=0.0))


def judge(series: Series, expected: Expected, allowed: np.ndarray) -> Judged:
    """A pass needs a reference within a hundredth of what is allowed, or within a tenth if that leaves no doubt."""
    values, errors = expected
    with np.errstate(all="ignore"):
        deviations = np.nan_to_num(np.abs(series.values - values), nan=np.inf, posinf=np.inf)
        deviations = np.where(series.values == values, 0.0, deviations)
    failing = deviations > allowed + errors
    is_clear = (errors <= allowed / 100) | (errors <= allowed / 10) & (deviations + errors <= allowed)
    is_clear &= ~too_wide(series, allowed)
    scatter = _scatter(series, deviations, allowed, is_clear)
    return Judged(series, expected, allowed, deviations, failing, ~failing & ~is_clear, scatter)


def _scatter(series: Series, deviations: np.ndarray, allowed: np.ndarray, is_clear: np.ndarray) -> float:
    """A bias may stay within each row's bars. Rows from the same shots are correlated, so χ² gets twice its limit."""
    if series.bars is None:
        return 0.0
    z = _bars_allowed(series)
    rows = is_clear & (z * series.bars > allowed / 2)
    squares = (z * deviations[rows] / allowed[rows]) ** 2
    is_chance = not len(squares) or squares.sum() <= 2 * chdtri(len(squares) * _parts(series), _FALSE_ALARM)
    return 0.0 if is_chance else float(np.sqrt(squares.mean()))


def chi_squared(judged: Judged) -> tuple[float, int, float] | None:
    """With its degrees of freedom and its p-value, over the rows that have bars. A complex row counts twice."""
    series, is_decided = judged.series, np.isfinite(judged.deviations) & ~judged.undecided
    if series.bars is None or not (rows := (series.bars > 0) & is_decided).any():
        return None
    with np.errstate(over="ignore"):
        total = float(np.sum((judged.deviations[rows] / series.bars[rows]) ** 2))
    degrees = int(rows.sum()) * _parts(series)
    return total, degrees, float(chdtrc(degrees, total))
