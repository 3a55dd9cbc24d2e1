"""Complex numbers with an error and an exponent of their own, which neither overflow nor underflow."""

from __future__ import annotations

import itertools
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
        exponent = np.rint(np.minimum(np.maximum(argument.real / LOG2, -(2.0**58)), 2.0**58)).astype(np.int64)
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
        error = np.where(log_size == -np.inf, 0.0, np.where(log_size < 1e15, np.abs(size.mantissa), np.inf))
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
        ends = [0, *itertools.accumulate(np.broadcast(part.mantissa, part.error, part.exponent).size for part in parts)]
        mantissa, error, exponent = np.empty(ends[-1], complex), np.empty(ends[-1]), np.empty(ends[-1], np.int64)
        for part, start, end in zip(parts, ends, ends[1:], strict=False):
            mantissa[start:end], error[start:end], exponent[start:end] = part.mantissa, part.error, part.exponent
        return Scaled(mantissa, error, exponent)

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
        if isinstance(size, float) and isinstance(self.exponent, int | np.integer):
            return math.frexp(size)[1] + int(self.exponent) if size else _NO_SIZE
        return np.where(size == 0, _NO_SIZE, np.frexp(size)[1] + np.asarray(self.exponent, dtype=np.int64))

    def in_units_of(self, exponent: Any) -> Scaled:
        shift = self.exponent - exponent
        return Scaled(shifted(self.mantissa, shift), shifted(self.error, shift), exponent)

    def __add__(self, other: Scaled) -> Scaled:
        exponent = _larger_exponent(self._top(), other._top())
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
        relative = log_size - self.exponent * LOG2
        if _is_moderate(relative) and _shape(relative) == _shape(self.mantissa) == _shape(self.exponent):
            return Scaled(self.mantissa, self.error + np.exp(relative), self.exponent)
        return self + Scaled.bound(log_size)

    def log_distance(self, other: Scaled) -> Any:
        """The log of the largest distance between two numbers within the errors."""
        difference = self - other
        return logarithm(np.abs(difference.mantissa) + difference.error) + difference.exponent * LOG2


def _larger_exponent(first: Any, second: Any) -> Any:
    """Of two `_top`s, or 0 if both numbers are zero."""
    if isinstance(first, int) and isinstance(second, int):
        return 0 if first == second == _NO_SIZE else max(first, second)
    larger = np.maximum(first, second)
    return np.where(larger == _NO_SIZE, 0, larger)[()]


def _is_moderate(log_factor: Any) -> bool:
    """Whether an error of this size in a mantissa needs no new exponent."""
    if isinstance(log_factor, float):
        return -100 < log_factor < 20
    return bool(((log_factor > -100) & (log_factor < 20)).all())


def _shape(values: Any) -> tuple[int, ...]:
    return getattr(values, "shape", ())


def _rounded(mantissa: int, exponent: int) -> float:
    excess = max(mantissa.bit_length() - 100, 0)
    return math.ldexp(mantissa >> excess, max(exponent + excess, -4000))
