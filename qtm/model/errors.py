"""The errors. Each message names the cause."""

from collections.abc import Iterable
from typing import Any


class QtmError(Exception):
    """The base of every error that qtm raises on purpose."""


class InputError(QtmError, ValueError):
    """An argument or a file is not valid."""


class LimitError(QtmError):
    """The method cannot do this problem, or its estimate is past the limits."""


class Unsupported(LimitError):
    """The method does not serve this kind of problem, at any size."""


class AccuracyError(QtmError):
    """The tolerance was not reached. `result` holds the best that was reached, or None if there is none."""

    def __init__(self, message: str, result: Any = None) -> None:
        super().__init__(message)
        self.result = result

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), self.result)


class PartlyRefused(AccuracyError, LimitError):
    """The end of a list of times or temperatures is past the limits. `result` holds the rest of it."""


def check_name(kind: str, name: object, known: Iterable[str]) -> None:
    names = list(known)
    if not isinstance(name, str) or name not in names:
        raise InputError(f"unknown {kind} {name!r}; choose from {', '.join(names)}")


def printable(text: str) -> str:
    """With control characters spelled out, so that text from a file cannot steer a terminal."""
    return text if text.isprintable() else "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
