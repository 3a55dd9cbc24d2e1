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


_watcher: ContextVar[Watcher | None] = ContextVar("watcher", default=None)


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


def track(items: Sequence[T], label: str) -> Iterator[T]:
    """The items, as a stage if it has a label. It also holds the loop to the time limit."""
    with stage(label, len(items)) as advance:
        for done, item in enumerate(items, 1):
            deadline.check()
            yield item
            advance(done)
