"""BLAS on one thread, so that bits do not depend on the number of cores and our own pool has them to itself."""

import functools
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import scipy.linalg  # noqa: F401  (it has a BLAS of its own, which must be loaded before it can be limited)
from threadpoolctl import ThreadpoolController

_controller = functools.cache(ThreadpoolController)


class _Holders:
    """The setting is one for the whole process, so the first to come changes it and the last to leave restores it."""

    def __init__(self) -> None:
        self.lock, self.count = threading.Lock(), 0
        self.limiter: Any = None


_holders = _Holders()


def _forget_other_threads() -> None:
    global _holders
    _holders = _Holders()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


@contextmanager
def single_threaded() -> Iterator[None]:
    holders = _holders
    with holders.lock:
        if not holders.count:
            holders.limiter = _controller().limit(limits=1, user_api="blas")
        holders.count += 1
    try:
        yield
    finally:
        with holders.lock:
            holders.count -= 1
            if not holders.count:
                holders.limiter.restore_original_limits()
