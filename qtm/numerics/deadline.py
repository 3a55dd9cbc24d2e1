"""The time limit of the running call. Long work looks at it between its steps, and need not trust its estimate."""

import math
import os
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar


class OutOfTime(Exception):
    """A method may catch this to return the best that it has."""


class _Clock:
    """Seconds, without those in which methods are imported, and kernels are compiled or loaded."""

    def __init__(self) -> None:
        self._paused_for, self._paused_at = 0.0, 0.0
        self.forget_pauses()

    def forget_pauses(self) -> None:
        self._lock, self._pauses = threading.Lock(), 0

    def now(self) -> float:
        with self._lock:
            return (self._paused_at if self._pauses else time.monotonic()) - self._paused_for

    def pause(self) -> None:
        with self._lock:
            if not self._pauses:
                self._paused_at = time.monotonic()
            self._pauses += 1

    def resume(self) -> None:
        with self._lock:
            if self._pauses == 1:
                self._paused_for += time.monotonic() - self._paused_at
            self._pauses = max(self._pauses - 1, 0)

    @contextmanager
    def paused(self) -> Iterator[None]:
        self.pause()
        try:
            yield
        finally:
            self.resume()


clock = _Clock()
_end: ContextVar[float] = ContextVar("deadline", default=math.inf)

if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=clock.forget_pauses)


def current() -> float:
    return _end.get()


@contextmanager
def until(end: float) -> Iterator[None]:
    """end: on `clock`. An earlier deadline round this one still holds."""
    token = _end.set(min(end, _end.get()))
    try:
        yield
    finally:
        _end.reset(token)


def check() -> None:
    if clock.now() > _end.get():
        raise OutOfTime
