"""Results on standard output, and messages and progress on standard error. Either may be closed or full."""

import errno
import os
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TextIO

from qtm.model.errors import InputError, printable
from qtm.numerics.progress import Advance

_ERASE_LINE = "\r\x1b[K"


def write_out(text: str) -> None:
    if not text:
        return
    if sys.stdout is None:
        raise InputError("cannot write to standard output: it is closed")
    try:
        sys.stdout.write(text)
        sys.stdout.flush()
    except OSError as error:
        abandon(sys.stdout)
        # Windows reports a reader that has gone as EINVAL.
        if isinstance(error, BrokenPipeError) or sys.platform == "win32" and error.errno == errno.EINVAL:
            raise BrokenPipeError from None
        raise InputError(f"cannot write to standard output: {error.strerror or error}") from None


def _write_error(text: str) -> None:
    """A message that cannot be shown changes neither the result nor the exit status."""
    if sys.stderr is not None:
        try:
            sys.stderr.write(text)
            sys.stderr.flush()
        except OSError:
            abandon(sys.stderr)


def abandon(stream: TextIO | None) -> None:
    """Python flushes it again at exit, and would change the exit status if that failed."""
    if stream is not None:
        with suppress(OSError):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _is_terminal() -> bool:
    return sys.stderr is not None and sys.stderr.isatty()


def say(message: str) -> None:
    _write_error((_ERASE_LINE if _is_terminal() else "") + "\n".join(map(printable, message.split("\n"))) + "\n")


class ProgressLine:
    """The open stages of long work on one line: redrawn in a terminal, and printed now and then into a log."""

    def __init__(self) -> None:
        self._stages: list[tuple[str, int, int]] = []
        self._state = ""
        self._announced: set[str] = set()
        self._is_live, self._is_drawn = _is_terminal(), False
        self._start = time.monotonic()
        self._next = self._start + (1 if self._is_live else 5)

    def announce(self, message: str) -> None:
        if message not in self._announced:
            self._announced.add(message)
            say(message)

    def show(self, state: str) -> None:
        self._state = state
        if state and time.monotonic() >= self._next:
            self._draw()
        elif not state:
            self._erase()

    def _erase(self) -> None:
        if self._is_drawn and not self._stages:
            _write_error(_ERASE_LINE)
            self._is_drawn = False

    @contextmanager
    def stage(self, label: str, total: int) -> Iterator[Advance]:
        depth = len(self._stages)

        def advance(done: int) -> None:
            self._stages[depth : depth + 1] = [(label, done, total)]
            if time.monotonic() >= self._next:
                self._draw()

        advance(0)
        try:
            yield advance
        finally:
            del self._stages[depth:]
            self._erase()

    def _draw(self) -> None:
        elapsed = time.monotonic() - self._start
        parts = [f"{done} of {total} {label}" for label, done, total in self._stages]
        line = f"[{elapsed:.0f} s] " + ", ".join(filter(None, [*parts, self._state]))
        if self._is_live:
            _write_error(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1])
        else:
            say(line)
        self._is_drawn = self._is_live
        self._next = time.monotonic() + (0.2 if self._is_live else max(5, elapsed / 10))
