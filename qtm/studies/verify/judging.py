"""When a row passes, when it fails, and when the reference cannot tell."""

from typing import NamedTuple

import numpy as np
from scipy.special import chdtri, ndtri

from qtm.formats.series import Series
from qtm.studies.verify.reference import Expected

# The chance that right data with honest error bars fail.
_FALSE_ALARM = 1e-3


def allowed_deviations(series: Series, tolerance: float) -> np.ndarray:
    """The tolerance, or z error bars if that is more. No row of right data strays further, but once in 1000 tables.

    A bar of zero counts as the least of the others: all shots may agree on what is nearly certain.
    """
    if series.bars is None or not series.bars.any():
        return np.full(len(series.values), tolerance)
    z = -ndtri(_FALSE_ALARM / (2 * len(series.values)))
    return np.asarray(
        np.maximum(tolerance, z * np.where(series.bars > 0, series.bars, series.bars[series.bars > 0].min()))
    )


class Judged(NamedTuple):
    """undecided: the rows for which the reference is too coarse.

    scatter: the root mean square of the deviations in error bars, if that is too large for chance; else 0.
    """

    deviations: np.ndarray
    failing: np.ndarray
    undecided: np.ndarray
    scatter: float

    @property
    def has_failed(self) -> bool:
        return bool(self.failing.any() or self.scatter)


def judge(series: Series, expected: Expected, allowed: np.ndarray) -> Judged:
    """A pass needs a reference within a hundredth of what is allowed, or within a tenth if that leaves no doubt."""
    values, errors = expected
    with np.errstate(all="ignore"):
        deviations = np.nan_to_num(np.abs(series.values - values), nan=np.inf, posinf=np.inf)
        deviations = np.where(series.values == values, 0.0, deviations)
    failing = deviations > allowed + errors
    is_clear = (errors <= allowed / 100) | (errors <= allowed / 10) & (deviations + errors <= allowed)
    return Judged(deviations, failing, ~failing & ~is_clear, _scatter(series, deviations, allowed, is_clear))


def _scatter(series: Series, deviations: np.ndarray, allowed: np.ndarray, is_clear: np.ndarray) -> float:
    """A bias may stay within each row's bars. Rows from the same shots are correlated, so χ² gets twice its limit."""
    if series.bars is None:
        return 0.0
    rows = is_clear & (series.bars > allowed / 10)
    squares = (deviations[rows] / series.bars[rows]) ** 2
    return (
        float(np.sqrt(squares.mean()))
        if len(squares) and squares.sum() > 2 * chdtri(len(squares), _FALSE_ALARM)
        else 0.0
    )
