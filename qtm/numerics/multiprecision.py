"""A safe way into flint, whose precision is one setting for the whole process."""

import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint

_lock = threading.RLock()
_outer_bits: list[int] = []


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Hold flint at `bits`, keep other threads out meanwhile, and restore what was there."""
    # A short timeout, because a plain wait for a lock cannot be interrupted on every platform.
    lock = _lock
    while not lock.acquire(timeout=0.2):
        pass
    previous = flint.ctx.prec
    _outer_bits.append(previous)
    try:
        flint.ctx.prec = bits
        yield
    finally:
        flint.ctx.prec = previous
        del _outer_bits[-1:]
        lock.release()


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.RLock()
    if _outer_bits:
        flint.ctx.prec = _outer_bits[0]
        _outer_bits.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def roots_of_unity(count: int, turn: float = 0.0) -> list[flint.acb]:
    """exp(2πi (j + turn)/count), at the current precision."""
    return [(2 * (flint.acb(turn) + j) / count).exp_pi_i() for j in range(count)]
