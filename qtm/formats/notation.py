"""Numbers and times as they are typed on the command line and in sweep files."""

import math
import re
import reprlib
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.costs import COSTS
from qtm.model.errors import InputError
from qtm.model.limits import Budget

REAL = r"(?:\d+\.?\d*|\.\d+)(?:e[+-]?\d{1,4})?"
_NUMBER = re.compile(rf"(?P<re>[+-]?{REAL}(?=[+-]|$))?(?:(?P<im>[+-]?(?:{REAL})?)[ij])?", re.ASCII)
_RATIO = re.compile(rf"(?P<sign>[+-]?)(?P<top>{REAL})?(?P<pi>\*?(?:pi|π))?(?:/(?P<bottom>{REAL}))?", re.ASCII)
_SIZES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def _parts(name: str, text: str) -> tuple[str, str]:
    bare = re.sub(r"\s*([+-])\s*", r"\1", text.strip().lower().replace("−", "-").removeprefix("(").removesuffix(")"))
    found = _NUMBER.fullmatch(bare)
    if not bare or not found:
        raise InputError(
            f"{name} must be a finite number such as 0.5, -1e-3, 1/18, 3*pi/4 or 0.6+0.7i, not {reprlib.repr(text)}"
        )
    imaginary = "0" if found["im"] is None else found["im"]
    return found["re"] or "0", imaginary + "1" if imaginary in ("", "+", "-") else imaginary


def _ratio(text: str) -> tuple[Fraction, bool] | None:
    """Of text such as 1/18 or 3*pi/4: the fraction, and whether it is one of π."""
    found = _RATIO.fullmatch(text.lower().replace("−", "-").replace(" ", ""))
    if not found or not (found["top"] and found["bottom"] or found["pi"]) or not float(found["bottom"] or 1):
        return None
    if len(text) > 200 or not found["top"] and found["pi"].startswith("*"):
        return None
    return Fraction(found["sign"] + (found["top"] or "1")) / Fraction(found["bottom"] or 1), bool(found["pi"])


def number(name: str, value: Any) -> Any:
    """A float, or a complex number if it has an imaginary part."""
    if isinstance(value, str) and (ratio := _ratio(value)):
        return inputs.number(name, ratio[0]).real * (math.pi if ratio[1] else 1)
    result = inputs.number(name, complex(*map(float, _parts(name, value))) if isinstance(value, str) else value)
    return result if result.imag else result.real


def exact_number(name: str, text: str, digits: int) -> Any:
    """A Fraction. Python has no exact π or complex number, so those get far more digits than are asked for."""
    import mpmath

    number(name, text)
    with mpmath.workdps(2 * digits + 60):
        if ratio := _ratio(text):
            return mpmath.pi * ratio[0].numerator / ratio[0].denominator if ratio[1] else ratio[0]
        real, imaginary = _parts(name, text)
        return mpmath.mpc(real, imaginary) if float(imaginary) else Fraction(real)


def short(value: complex, digits: int = 6) -> str:
    return f"{value:.{digits}g}" if value.imag else f"{value.real:.{digits}g}"


def step_text(step: complex) -> str:
    """Short, and yet exact enough for --step to take it: 0.05, or 1/18."""
    z = complex(step)
    fraction = Fraction(z.real).limit_denominator(10**7)
    if not z.imag and abs(float(f"{z.real:.6g}") / z.real - 1) > 1e-14 and abs(fraction / z.real - 1) < 1e-14:
        return str(fraction)
    return f"{z:.13g}" if z.imag else f"{z.real:.13g}"


def number_text(value: Any) -> str:
    z = complex(value)
    return f"{z.real!r}{z.imag:+}j" if z.imag else repr(z.real)


def integer(name: str, text: str) -> int:
    """Also as 1e6 or 1_000_000."""
    found = re.fullmatch(r"([+-]?\d{1,30})(?:e(\d{1,2}))?", text.strip().lower().replace("_", ""), re.ASCII)
    if not found:
        raise InputError(f"{name} must be an integer, not {reprlib.repr(text)}")
    return int(found[1]) * int(10 ** int(found[2] or 0))


def items(text: str) -> list[str]:
    return [
        item
        for item in re.split(r"\s*,\s*", text.strip().removeprefix("[").removesuffix("]").strip())
        if text.strip("[] ")
    ]


def integers(name: str, text: str) -> list[int]:
    return [integer(name, item) for item in items(text)]


def sites(name: str, text: str) -> Sequence[int]:
    """3,5 or 0..4, with both ends."""
    if span := re.fullmatch(r"(-?\d{1,19})\.\.(-?\d{1,19})", text.strip()):
        if int(span[1]) > int(span[2]):
            raise InputError(f"{name} has the empty range {span[0]}; write the lower site first")
        return range(int(span[1]), int(span[2]) + 1)
    return integers(name, text)


def time_grid(text: str, budget: Budget, what: str = "times") -> tuple[str, str, int] | None:
    """The parts of start:stop:count, if the text is of that form."""
    if ":" not in text:
        return None
    if text.count(":") != 2:
        raise InputError(f"a range of {what} is start:stop:count, such as 0:2:21, not {reprlib.repr(text)}")
    start, stop, last = text.split(":")
    count = inputs.integer("the count of start:stop:count", integer("the count of start:stop:count", last), least=1)
    budget.require(f"a table of {count} {what}", 0, count * COSTS.results.time_bytes)
    return start, stop, count


def numbers(name: str, value: Any, budget: Budget) -> np.ndarray:
    """A number, inf, start:stop:count or start:stop:count:log; or a list of those, with commas."""
    if not isinstance(value, str):
        return np.array([number(name, value)])
    return np.concatenate([_range_or_number(name, item, budget) for item in items(value) or [value]])


def _range_or_number(name: str, text: str, budget: Budget) -> np.ndarray:
    if not (grid := time_grid(text.removesuffix(":log"), budget, f"{name}s")):
        return np.array([math.inf if text.lower() in ("inf", "∞") else number(name, text)])
    start, stop = (number(name, end) for end in grid[:2])
    if text.endswith(":log") and (start.imag or stop.imag or not start * stop > 0):
        raise InputError(f"a logarithmic range needs real ends of one sign, not {reprlib.repr(text)}")
    return (np.geomspace if text.endswith(":log") else np.linspace)(start, stop, grid[2])


def size_in_bytes(name: str, text: str) -> float:
    found = re.fullmatch(rf"({REAL})\s*([kmgt]i?)?b?", text.strip().lower(), re.ASCII)
    if not found:
        raise InputError(f"{name} must be a size such as 500MB or 8GB, not {reprlib.repr(text)}")
    return float(found[1]) * _SIZES[found[2] or ""]
