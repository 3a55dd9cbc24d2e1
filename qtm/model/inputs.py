"""Checks on the numbers that users pass in."""

import cmath
import numbers
import reprlib

import numpy as np

from qtm.model.errors import InputError

# Products of a few such numbers stay within the range of a double.
LARGEST = 1e100


def integer(name: str, value: object, least: int, most: float = 2**60) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise InputError(f"{name} must be an integer, not {reprlib.repr(value)}")
    if not least <= int(value) <= most:
        bound = f"at least {least}" if int(value) < least else f"at most {most}"
        raise InputError(f"{name} must be {bound}, not {reprlib.repr(value)}")
    return int(value)


def number(name: str, value: object) -> complex:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Number):
        raise InputError(f"{name} must be a real or complex number, not {reprlib.repr(value)}")
    try:
        converted = complex(value)  # type: ignore[call-overload]
    except OverflowError:
        converted = complex("inf")
    if not cmath.isfinite(converted) or max(abs(converted.real), abs(converted.imag)) > LARGEST:
        raise InputError(f"{name} must be finite and below {LARGEST:g} in size, not {reprlib.repr(value)}")
    return converted


def non_negative(name: str, value: object) -> float:
    converted = number(name, value)
    if converted.imag or converted.real < 0:
        raise InputError(f"{name} must be a real number that is not negative, not {value!r}")
    return converted.real


def positive(name: str, value: object) -> float:
    if not (converted := non_negative(name, value)):
        raise InputError(f"{name} must be above zero")
    return converted


def number_array(name: str, values: object) -> np.ndarray:
    """A complex array of the same shape."""
    if isinstance(values, np.ndarray) and np.any(getattr(values, "mask", False)):
        raise InputError(f"{name} has masked entries; leave those out")
    try:
        array = np.asarray(values)
    except ValueError:
        raise InputError(f"{name} must be a number or a rectangular array of numbers") from None
    if array.dtype.kind not in "iufc":
        return np.array([number(name, value) for value in array.ravel().tolist()], dtype=complex).reshape(array.shape)
    array = array.astype(complex)
    for bad in array[~(np.abs(array) <= LARGEST)]:
        number(name, bad.real.item() if bad.imag == 0 else bad.item())
    return array
