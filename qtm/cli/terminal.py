"""Messages and progress, on standard error."""

import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

from qtm.model.errors import printable
from qtm.numerics.progress import Advance

_ERASE_LINE = "\r\x1b[K"


def say(message: str) -> None:
    start = _ERASE_LINE if sys.stderr.isatty() else ""
    print(start + "\n".join(map(printable, message.split("\n"))), file=sys.stderr, flush=True)


class ProgressLine:
    """The open stages of long work on one line: redrawn in a terminal, and printed now and then into a log."""

    def __init__(self) -> None:
        self._stages: list[tuple[str, int, int]] = []
        self._announced: set[str] = set()
        self._is_live, self._is_drawn = sys.stderr.isatty(), False
        self._start = time.monotonic()
        self._next = self._start + (1 if self._is_live else 5)

    def announce(self, message: str) -> None:
        if message not in self._announced:
            self._announced.add(message)
            say(message)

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
            if self._is_drawn and not depth:
                print(_ERASE_LINE, end="", file=sys.stderr, flush=True)
                self._is_drawn = False

    def _draw(self) -> None:
        elapsed = time.monotonic() - self._start
        line = f"[{elapsed:.0f} s] " + ", ".join(f"{label} {done}/{total}" for label, done, total in self._stages)
        if self._is_live:
            print(_ERASE_LINE + line[: shutil.get_terminal_size().columns - 1], end="", file=sys.stderr, flush=True)
        else:
            say(line)
        self._is_drawn = self._is_live
        self._next = time.monotonic() + (0.2 if self._is_live else max(5, elapsed / 10))
