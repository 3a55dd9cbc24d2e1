"""BLAS on one thread, so that bits do not depend on the number of cores and our own pool has them to itself.

MKL and OpenBLAS on OpenMP have a limit for each thread. The others have one for the whole process, which the first
caller lowers and the last restores.
"""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

from qtm.numerics import threads

Limits = list[tuple[Any, int]]


@functools.cache
def _libraries() -> list[Any]:
    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


def _is_per_thread(library: Any) -> bool:
    if library.internal_api == "mkl":
        return "MKL_Set_Num_Threads_Local" in library.check_symbols
    return bool(library.internal_api == "openblas" and library.threading_layer == "openmp")


def _set(library: Any, count: int) -> None:
    """From threadpoolctl 3.8 on, the first thread to use the public setter owns it, and all others are ignored."""
    getattr(library, "_real_set_num_threads", library.set_num_threads)(count)


def _lowered(per_thread: bool) -> Limits:
    before = [(own, own.get_num_threads()) for own in _libraries() if _is_per_thread(own) == per_thread]
    for library, _ in before:
        _set(library, 1)
    return before


def _restore(before: Limits) -> None:
    """A limit that the user has set meanwhile stays."""
    for library, count in before:
        if library.get_num_threads() == 1:
            _set(library, count)


class _Callers:
    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.before: Limits = []


_callers = _Callers()


def _forget_other_threads() -> None:
    global _callers
    _callers = _Callers()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@contextmanager
def single_threaded() -> Iterator[None]:
    callers, own = _callers, _lowered(per_thread=True)
    with callers.lock:
        if not callers.count:
            callers.before = _lowered(per_thread=False)
        callers.count += 1
    try:
        with threads.also_in_helpers(single_threaded if own else None):
            yield
    finally:
        with callers.lock:
            callers.count -= 1
            if not callers.count:
                _restore(callers.before)
        _restore(own)
