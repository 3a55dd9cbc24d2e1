"""A quantity with its error."""

from dataclasses import dataclass
from typing import Any

import numpy as np

DEFAULT_ATOL = 1e-8
# Of atol, for the method. The rest is for the rounding of the time and the units, and of what is made of its results.
METHOD_SHARE = 0.9


@dataclass(frozen=True, eq=False, repr=False)
class Estimate:
    """A number, or an array whose leading axes are those of the times.

    value, error: the result, and an estimate from above of the absolute error of each entry. What was not computed is
        NaN, with an infinite error.
    method, details: the method that ran, and its settings.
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
        return type(self), (self.value, self.error, self.method, self.details)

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
