"""Complex numbers with an error and an exponent of their own, which neither overflow nor underflow."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

EPSILON = 2.0**-52
LOG2 = math.log(2)
_NO_SIZE = -(2**60)


def shifted(values: Any, exponent: Any) -> Any:
    """values · 2**exponent, going to zero or infinity without a warning."""
    if isinstance(values, float | complex) and isinstance(exponent, int | np.integer) and -1000 < exponent < 1000:
        # The common case, without the microseconds that each call of NumPy costs.
        factor = 2.0 ** int(exponent)
        if isinstance(values, float):
            return np.float64(float(values) * factor)
        return np.complex128(float(values.real) * factor, float(values.imag) * factor)
    exponent = np.minimum(np.maximum(exponent, -4000), 4000).astype(np.int32)
    with np.errstate(over="ignore", under="ignore"):
        if not np.iscomplexobj(values):
            return np.ldexp(values, exponent)
        result = np.array(np.ldexp(values.real, exponent), dtype=complex)
        result.imag = np.ldexp(values.imag, exponent)
    return result[()]


def logarithm(values: Any) -> Any:
    if isinstance(values, float) and values > 0:
        return math.log(values)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.log(values)


@dataclass(frozen=True)
class Scaled:
    """(mantissa ± error) · 2**exponent. The fields are scalars, or arrays of one shape."""

    mantissa: Any
    error: Any = 0.0
    exponent: Any = 0

    @staticmethod
    def exp(argument: Any) -> Scaled:
        """exp(argument), with the error that a few roundings of the argument cause."""
        exponent = np.rint(np.clip(np.real(argument) / LOG2, -(2.0**58), 2.0**58)).astype(np.int64)
        with np.errstate(all="ignore"):
            mantissa = np.exp(argument - exponent * LOG2 + 0j)
            return Scaled(mantissa, np.abs(mantissa) * np.expm1(EPSILON * (1 + 3 * np.abs(argument))), exponent)

    @staticmethod
    def of(value: complex) -> Scaled:
        """An exact number, with a mantissa near 1, so that its products stay in range."""
        exponent = math.frexp(max(abs(value.real), abs(value.imag)))[1]
        return Scaled(shifted(complex(value), -exponent), 0.0, exponent)

    @staticmethod
    def bound(log_size: Any) -> Scaled:
        """Zero, within exp(log_size)."""
        # An infinite error gets the least exponent, so that it leaves the number that it joins as it is.
        size = Scaled.exp(np.where(log_size < 1e15, np.maximum(log_size, -1e15), -1e15))
        error = np.where(np.isneginf(log_size), 0.0, np.where(log_size < 1e15, np.abs(size.mantissa), np.inf))
        return Scaled(0 * size.mantissa, error[()], size.exponent)

    @staticmethod
    def from_ball(ball: Any) -> Scaled:
        """From a flint acb."""
        if not ball.is_finite():
            return Scaled(0j, math.inf)
        parts = [tuple(map(int, x.man_exp())) for x in (ball.real.mid(), ball.imag.mid(), ball.rad().upper())]
        exponent = max((man.bit_length() + exp for man, exp in parts if man), default=0)
        if abs(exponent) > 2**58:
            return Scaled(0j, math.inf)
        re, im, radius = (_rounded(man, exp - exponent) for man, exp in parts)
        return Scaled(complex(re, im), radius + EPSILON / 2 * math.hypot(re, im), exponent)

    @staticmethod
    def join(parts: Sequence[Scaled]) -> Scaled:
        """One flat array of all the numbers."""
        columns = zip(*(np.broadcast_arrays(part.mantissa, part.error, part.exponent) for part in parts), strict=True)
        mantissa, error, exponent = (np.hstack(column) for column in columns)
        return Scaled(mantissa.astype(complex), error.astype(float), exponent.astype(np.int64))

    def __getitem__(self, index: Any) -> Scaled:
        return Scaled(self.mantissa[index], self.error[index], self.exponent[index])

    @property
    def value(self) -> Any:
        return shifted(self.mantissa, self.exponent)

    @property
    def log_size(self) -> Any:
        return logarithm(np.abs(self.mantissa)) + self.exponent * LOG2

    @property
    def log_of_error(self) -> Any:
        return logarithm(self.error) + self.exponent * LOG2

    def _top(self) -> Any:
        size = np.abs(self.mantissa) + self.error
        return np.where(size == 0, _NO_SIZE, np.frexp(size)[1] + np.asarray(self.exponent, dtype=np.int64))

    def in_units_of(self, exponent: Any) -> Scaled:
        shift = self.exponent - exponent
        return Scaled(shifted(self.mantissa, shift), shifted(self.error, shift), exponent)

    def __add__(self, other: Scaled) -> Scaled:
        exponent = np.maximum(self._top(), other._top())
        exponent = np.where(exponent == _NO_SIZE, 0, exponent)[()]
        a, b = self.in_units_of(exponent), other.in_units_of(exponent)
        total = a.mantissa + b.mantissa
        rounding = np.minimum(EPSILON / 2 * np.abs(total), np.minimum(np.abs(a.mantissa), np.abs(b.mantissa)))
        return Scaled(total, a.error + b.error + rounding, exponent)

    def __sub__(self, other: Scaled) -> Scaled:
        return self + Scaled(-other.mantissa, other.error, other.exponent)

    def __mul__(self, other: Scaled) -> Scaled:
        a, b = np.abs(self.mantissa), np.abs(other.mantissa)
        with np.errstate(invalid="ignore", over="ignore"):
            error = (a + self.error) * other.error + b * self.error + 2 * EPSILON * a * b
        error = np.where(np.isnan(error), np.inf, error)[()]
        return Scaled(self.mantissa * other.mantissa, error, self.exponent + other.exponent)

    def widened(self, log_size: Any) -> Scaled:
        """The same number, with exp(log_size) added to its error."""
        return self + Scaled.bound(log_size)

    def log_distance(self, other: Scaled) -> Any:
        """The log of the largest distance between two numbers within the errors."""
        difference = self - other
        return logarithm(np.abs(difference.mantissa) + difference.error) + difference.exponent * LOG2


def _rounded(mantissa: int, exponent: int) -> float:
    excess = max(mantissa.bit_length() - 100, 0)
    return math.ldexp(mantissa >> excess, max(exponent + excess, -4000))
