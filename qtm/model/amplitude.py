"""The result of a computation."""

from __future__ import annotations

import cmath
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from qtm.model.reported import Reported
from qtm.numerics.scaled import EPSILON, LOG2, Scaled, shifted

_SMALLEST_NORMAL = 2.0**-1022
_SUBNORMAL_SPACING = 2.0**-1073


@dataclass(frozen=True, eq=False, repr=False)
class Amplitude(Reported):
    """A complex number, or an array of them in the shape of the times, with its error.

    value, error: the result, and an estimate from above of its absolute error.
    log, log_error: the principal logarithm and its error, which hold where `value` underflows or overflows.
    method, details: the method that ran, and its settings at the largest time.
    What was not computed is NaN, with infinite errors.
    """

    value: Any
    error: Any
    log: Any
    log_error: Any
    method: str
    details: dict[str, Any]

    def __post_init__(self) -> None:
        for part in (self.value, self.error, self.log, self.log_error):
            if isinstance(part, np.ndarray):
                part.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        parts = self.value, self.error, self.log, self.log_error, self.method, self.details
        return type(self), parts, {"_report": self._report}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Amplitude):
            return NotImplemented
        pairs = ((getattr(self, name), getattr(other, name)) for name in ("value", "error", "log", "log_error"))
        return self.method == other.method and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    def __hash__(self) -> int:
        return hash((self.method, np.shape(self.value)))

    def __complex__(self) -> complex:
        if np.size(self.value) != 1:
            raise TypeError(f"this Amplitude holds {np.size(self.value)} values; use numpy.asarray or .value")
        return complex(np.ravel(self.value)[0])

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __repr__(self) -> str:
        if np.ndim(self.value):
            values = np.array2string(self.value, precision=12, threshold=8, prefix="Amplitude(")
            return f"Amplitude({values}, error ≤ {np.max(self.error, initial=0.0):.1e}, method={self.method!r})"
        if np.isfinite(self.log) and not _SMALLEST_NORMAL < abs(self.value) < np.inf:
            return f"Amplitude(exp({self.log:.13g} ± {self.log_error:.1e}), method={self.method!r})"
        return f"Amplitude({self.value:.13g} ± {self.error:.1e}, method={self.method!r})"


def to_amplitude(result: Scaled, method: str, details: dict[str, Any]) -> Amplitude:
    if (
        not np.ndim(result.mantissa)
        and not result.exponent
        and 1e-300 < 2 * result.error < abs(result.mantissa) < 1e300
    ):
        # The common case, without the microseconds that each call of NumPy costs.
        value, error = complex(result.mantissa), float(result.error)
        log_error = 2 * EPSILON * abs(log := cmath.log(value)) - math.log1p(-error / abs(value))
        return Amplitude(value, error, log, log_error, method, details)
    return _to_amplitude(result, method, details)


def _to_amplitude(result: Scaled, method: str, details: dict[str, Any]) -> Amplitude:
    sound = np.isfinite(result.mantissa) & ~np.isnan(result.error)
    mantissa, error = np.where(sound, result.mantissa, 0) + 0j, np.where(sound, result.error, np.inf)[()]
    size = np.abs(mantissa)
    with np.errstate(all="ignore"):
        log = np.log(mantissa) + result.exponent * LOG2
        rounding = np.where(error > 0, 2 * EPSILON * (np.abs(log) + np.abs(result.exponent)), 0.0)
        log_error = np.where(2 * error < size, rounding - np.log1p(-error / size), np.where(error > 0, np.inf, 0.0))
    value, stated = shifted(mantissa, result.exponent), shifted(error, result.exponent)
    stated = np.where(np.isfinite(value), stated + np.where(error > 0, _SUBNORMAL_SPACING, 0.0), np.inf)
    if value.ndim:
        return Amplitude(value, stated, log, log_error, method, details)
    return Amplitude(complex(value), float(stated), complex(log), float(log_error), method, details)


def without_unknown(g: Amplitude) -> Amplitude:
    """With NaN where neither the value nor its logarithm has a bounded error."""
    is_unknown = np.isinf(g.error) & np.isinf(g.log_error)
    if not is_unknown.any():
        return g
    value, log = (np.where(is_unknown, complex(np.nan, np.nan), part)[()] for part in (g.value, g.log))
    return replace(g, value=value, log=log)


def to_scaled(amplitude: Amplitude) -> Scaled:
    """The inverse of `to_amplitude`, through the logarithm where the value is out of range."""
    value, log = np.asarray(amplitude.value), np.asarray(amplitude.log)
    by_log = np.isfinite(log) & ~((np.abs(value) > 1e-290) & (np.abs(value) < 1e290))
    large = Scaled.exp(np.where(by_log, log, 0))
    relative = np.expm1(np.minimum(amplitude.log_error, 700))
    return Scaled(
        np.where(by_log, large.mantissa, value)[()],
        np.where(by_log, large.error + np.abs(large.mantissa) * relative, amplitude.error)[()],
        large.exponent,
    )


def agree(first: Amplitude, second: Amplitude) -> bool:
    """Whether they are within their summed errors everywhere, also where the values underflow or overflow."""
    difference = to_scaled(first) - to_scaled(second)
    return bool(np.all(np.abs(difference.mantissa) <= difference.error))
