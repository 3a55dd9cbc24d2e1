"""Numbers and times as they are typed on the command line and in sweep files."""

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
_SIZES = {"": 1, "k": 1e3, "m": 1e6, "g": 1e9, "t": 1e12, "ki": 2**10, "mi": 2**20, "gi": 2**30, "ti": 2**40}


def _parts(name: str, text: str) -> tuple[str, str]:
    bare = re.sub(r"\s*([+-])\s*", r"\1", text.strip().lower().replace("−", "-").removeprefix("(").removesuffix(")"))
    found = _NUMBER.fullmatch(bare)
    if not bare or not found:
        raise InputError(f"{name} must be a finite number such as 0.5, -1e-3 or 0.6+0.7i, not {reprlib.repr(text)}")
    imaginary = "0" if found["im"] is None else found["im"]
    return found["re"] or "0", imaginary + "1" if imaginary in ("", "+", "-") else imaginary


def number(name: str, value: Any) -> Any:
    """A float, or a complex number if it has an imaginary part."""
    result = inputs.number(name, complex(*map(float, _parts(name, value))) if isinstance(value, str) else value)
    return result if result.imag else result.real


def exact_number(name: str, text: str, digits: int) -> Any:
    """A Fraction. Python has no exact complex number, so one of those gets far more digits than are asked for."""
    import mpmath

    number(name, text)
    real, imaginary = _parts(name, text)
    with mpmath.workdps(2 * digits + 60):
        return mpmath.mpc(real, imaginary) if float(imaginary) else Fraction(real)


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
    cost = COSTS.results
    budget.require_table(count, what, cost.printed_time_seconds, cost.printed_time_bytes, "Ask for fewer")
    return start, stop, count


def numbers(name: str, value: Any, budget: Budget) -> np.ndarray:
    """A number, a list with commas, or start:stop:count."""
    if not isinstance(value, str):
        return np.array([number(name, value)])
    if grid := time_grid(value, budget, f"{name}s"):
        return np.linspace(number(name, grid[0]), number(name, grid[1]), grid[2])
    return np.array([number(name, item) for item in items(value) or [value]])


def times(value: Any, budget: Budget) -> np.ndarray:
    return numbers("time", value, budget)


def size_in_bytes(name: str, text: str) -> float:
    found = re.fullmatch(rf"({REAL})\s*([kmgt]i?)?b?", text.strip().lower(), re.ASCII)
    if not found:
        raise InputError(f"{name} must be a size such as 500MB or 8GB, not {reprlib.repr(text)}")
    return float(found[1]) * _SIZES[found[2] or ""]
