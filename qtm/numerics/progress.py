"""Reports from long work to whoever watches it. Without a watcher they cost nothing."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager, nullcontext
from contextvars import ContextVar
from typing import Protocol, TypeVar

from qtm.numerics import deadline

T = TypeVar("T")
Advance = Callable[[int], None]


class Watcher(Protocol):
    def stage(self, label: str, total: int) -> AbstractContextManager[Advance]: ...

    def announce(self, message: str) -> None: ...

    def show(self, state: str) -> None: ...


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)
_describe: ContextVar[Callable[[float], str]] = ContextVar("describe", default="{:.0%} of the way".format)


@contextmanager
def watched_by(watcher: Watcher | None) -> Iterator[None]:
    token = _watcher.set(watcher)
    try:
        yield
    finally:
        _watcher.reset(token)


def unwatched() -> AbstractContextManager[None]:
    return watched_by(None)


def stage(label: str, total: int) -> AbstractContextManager[Advance]:
    """Open a stage of `total` steps. The context gives a function that takes the number of steps done."""
    watcher = _watcher.get()
    return watcher.stage(label, total) if watcher and label and total > 1 else nullcontext(lambda done: None)


def announce(message: str) -> None:
    if watcher := _watcher.get():
        watcher.announce(message)


@contextmanager
def described_by(describe: Callable[[float], str]) -> Iterator[None]:
    """describe: puts a share of the whole way into the user's words, such as "t = 0.4 of 2"."""
    token = _describe.set(describe)
    try:
        yield
    finally:
        _describe.reset(token)
        if watcher := _watcher.get():
            watcher.show("")


def reached(share: float | None, more: str) -> None:
    if watcher := _watcher.get():
        watcher.show(more if share is None else f"{_describe.get()(share)}, {more}")


def track(items: Sequence[T], label: str) -> Iterator[T]:
    """The items, as a stage if it has a label. It also holds the loop to the time limit."""
    with stage(label, len(items)) as advance:
        for done, item in enumerate(items, 1):
            deadline.check()
            yield item
            advance(done)
