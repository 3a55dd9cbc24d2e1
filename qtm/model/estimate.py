"""A quantity with its error."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from qtm.model.reported import Reported
from qtm.numerics.scaled import EPSILON

DEFAULT_ATOL = 1e-8
# Of atol, for the method. The rest is for the rounding of the time and the units, and of what is made of its results.
METHOD_SHARE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Estimate(Reported):
    """A number, or an array whose leading axes are those of the times.

    value, error: the result, and an estimate from above of the absolute error of each entry. What was not computed is
        NaN, with an infinite error.
    method, details: the method that ran, and its settings.

    It can be indexed, formatted, added and scaled as its value can. The errors then add.
    """

    value: Any
    error: Any
    method: str
    details: dict[str, Any]

    def __post_init__(self) -> None:
        for part in (self.value, self.error):
            if isinstance(part, np.ndarray):
                part.flags.writeable = False

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.value, self.error, self.method, self.details), {"_report": self._report}

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        pairs = (self.value, other.value), (self.error, other.error)
        return self.method == other.method and all(np.array_equal(*pair, equal_nan=True) for pair in pairs)

    def __hash__(self) -> int:
        return hash((self.method, np.shape(self.value)))

    def __complex__(self) -> complex:
        return complex(self._only_value())

    def __float__(self) -> float:
        return float(self._only_value())

    def _only_value(self) -> Any:
        if np.size(self.value) != 1:
            raise TypeError(f"this Estimate holds {np.size(self.value)} values; use numpy.asarray or .value")
        return np.ravel(self.value).item()

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.value, dtype=dtype, copy=copy)

    def __bool__(self) -> bool:
        return True

    def __len__(self) -> int:
        return len(self.value)

    def __getitem__(self, index: Any) -> "Estimate":
        details = {key: value for key, value in self.details.items() if key not in ("axis", "labels")}
        return to_estimate(self.value[index], self.error[index], self.method, details)

    def __iter__(self) -> Iterator["Estimate"]:
        return map(self.__getitem__, range(len(self)))

    def __format__(self, style: str) -> str:
        return format(self.value, style) if style else repr(self)

    def __abs__(self) -> Any:
        return abs(self.value)

    def _with(self, other: Any, is_sum: bool, sign: int = 1) -> Any:
        """The sum with sign·other, or the product with it."""
        value, error = (other.value, other.error) if isinstance(other, Estimate) else (np.asarray(other), 0.0)
        if np.asarray(value).dtype.kind not in "iufc":
            return NotImplemented
        with np.errstate(invalid="ignore"):
            if is_sum:
                result, total = self.value + sign * value, self.error + error
            else:
                result, total = self.value * value, self.error * (np.abs(value) + error) + np.abs(self.value) * error
        methods = dict.fromkeys(own.method for own in (self, other) if isinstance(own, Estimate))
        return to_estimate(result, total + 2 * EPSILON * np.abs(result), "+".join(methods), {})

    def __add__(self, other: Any) -> "Estimate":
        return cast(Estimate, self._with(other, is_sum=True))

    def __sub__(self, other: Any) -> "Estimate":
        return cast(Estimate, self._with(other, is_sum=True, sign=-1))

    def __mul__(self, other: Any) -> "Estimate":
        return cast(Estimate, self._with(other, is_sum=False))

    def __truediv__(self, other: Any) -> "Estimate":
        return NotImplemented if isinstance(other, Estimate) else self * (1 / np.asarray(other))

    def __neg__(self) -> "Estimate":
        return Estimate(-self.value, self.error, self.method, self.details)

    def __rsub__(self, other: Any) -> "Estimate":
        return -self + other

    __radd__, __rmul__ = __add__, __mul__

    def __repr__(self) -> str:
        if not np.ndim(self.value):
            return f"Estimate({self.value:.12g} ± {self.error:.1e}, method={self.method!r})"
        values = np.array2string(self.value, precision=10, threshold=8, prefix="Estimate(")
        return f"Estimate({values}, error ≤ {np.max(self.error, initial=0.0):.1e}, method={self.method!r})"


def to_estimate(value: np.ndarray, error: np.ndarray, method: str, details: dict[str, Any]) -> Estimate:
    """With NaN where the error is not bounded, and with plain numbers in place of arrays that have no axis."""
    is_known = np.isfinite(error)
    value = np.where(is_known, value, complex(np.nan, np.nan) if np.iscomplexobj(value) else np.nan)
    error = np.where(is_known, error, np.inf)
    if np.ndim(value):
        return Estimate(value, error, method, details)
    return Estimate(value.item(), error.item(), method, details)


def agree(first: Estimate, second: Estimate) -> bool:
    """Whether they are within their summed errors everywhere."""
    with np.errstate(invalid="ignore"):
        return bool(
            np.all((first.value == second.value) | (np.abs(first.value - second.value) <= first.error + second.error))
        )
