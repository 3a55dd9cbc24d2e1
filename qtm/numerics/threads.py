"""A thread pool for kernels that release the GIL. It survives a fork and callers on several threads."""

import functools
import os
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from typing import Any, TypeVar

from qtm.numerics import deadline, progress
from qtm.numerics.machine import core_count

T = TypeVar("T")
R = TypeVar("R")

# Estimates assume this many threads on every machine, so that choices made by them, and so results, are reproducible.
PLANNED_THREADS = 2

_local = threading.local()


def thread_count() -> int:
    """The threads that one computation may use: NUMBA_NUM_THREADS, or else every core."""
    if limit := getattr(_local, "limit", None):
        return int(limit)
    setting = os.environ.get("NUMBA_NUM_THREADS", "")
    return max(1, int(setting)) if setting.isdigit() else core_count()


def limit_threads(count: int | None) -> None:
    """Cap the computations that the calling thread starts; None lifts the cap."""
    _local.limit = count


@contextmanager
def also_in_helpers(context: Callable[[], AbstractContextManager[None]] | None) -> Iterator[None]:
    """Inside, the threads that help this one enter that context too."""
    previous, _local.context = getattr(_local, "context", None), context
    try:
        yield
    finally:
        _local.context = previous


@functools.cache
def _pool() -> ThreadPoolExecutor:
    return ThreadPoolExecutor(max(core_count(), thread_count()), thread_name_prefix="qtm")


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_pool.cache_clear)


def checkpoint() -> None:
    """Called between the kernels of a long task, so that it ends soon after an interrupt or the time limit."""
    deadline.check()
    stop = getattr(_local, "stop", None)
    if stop is not None and stop.is_set():
        raise CancelledError


def run_all(function: Callable[[T], R], tasks: Sequence[T], *, parallel: bool = True, label: str = "") -> list[R]:
    """Results in the order of the tasks. The caller works too, which lets Ctrl-C in between two tasks."""
    if len(tasks) == 1:
        deadline.check()
        return [function(tasks[0])]
    helpers = min(thread_count(), len(tasks)) - 1 if parallel else 0
    if helpers < 1:
        return [function(task) for task in progress.track(tasks, label)]

    results: list[Any] = [None] * len(tasks)
    waiting = iter(range(len(tasks)))
    taking = threading.Lock()
    stop, end, context = threading.Event(), deadline.current(), getattr(_local, "context", None) or nullcontext

    def work(advance: progress.Advance) -> None:
        while not stop.is_set():
            with taking:
                index = next(waiting, None)
            if index is None:
                return
            deadline.check()
            results[index] = function(tasks[index])
            advance(index + 1)

    def assist() -> None:
        _local.stop = stop
        with deadline.until(end), context():
            work(lambda done: None)

    futures = [_pool().submit(assist) for _ in range(helpers)]
    try:
        with progress.stage(label, len(tasks)) as advance:
            work(advance)
        for future in futures:
            if not future.cancel():
                future.result()
    finally:
        stop.set()
    return results
