"""What a probe is estimated to cost, and what it does cost."""

import ctypes
import gc
import importlib
import re
import threading
import time
import tracemalloc
from typing import NamedTuple
from unittest import mock

import psutil

from qtm.model.limits import Budget

# A short probe is repeated for this long, and its best time counts.
_REPEAT_SECONDS = 0.1
_SAMPLE_SECONDS = 0.002
# Less is lost among the allocations of the interpreter.
LEAST_BYTES = 2e6


class Cost(NamedTuple):
    """Either is 0 where there is none to compare."""

    seconds: float
    memory: float


class _Asked(BaseException):
    """It ends the call before its work, and no handler of the library may take it for an error."""


def estimate(probe):
    """From the table as it is now, whatever the limits would say."""

    def require(budget, what, seconds, memory, advice=""):
        if re.search(probe.asks, what):
            raise _Asked(seconds, memory)

    with mock.patch.object(Budget, "require", require):
        try:
            (probe.estimate or probe.call)()
        except _Asked as asked:
            return Cost(*map(float, asked.args))
    raise LookupError(f"{probe.label} gave no estimate under a name that matches {probe.asks!r}")


def measure(probe):
    """After a first run, which loads and compiles what it needs."""
    expected = estimate(probe)
    _timed(probe)
    times = [_timed(probe)] if expected.seconds else [0.0]
    while 0 < sum(times) < _REPEAT_SECONDS:
        times.append(_timed(probe))
    return Cost(min(times), peak_bytes(probe) if expected.memory > LEAST_BYTES / 4 else 0.0)


def _timed(probe):
    for member in vars(importlib.import_module(probe.forgets)).values() if probe.forgets else ():
        if hasattr(member, "cache_clear"):
            member.cache_clear()
    start = time.perf_counter()
    probe.call()
    return time.perf_counter() - start


def peak_bytes(probe):
    """The larger of two views. tracemalloc does not see flint, and samples of the resident size miss short peaks."""
    gc.collect()
    # Otherwise the C library would serve the probe from pages that are resident already.
    if trim := getattr(ctypes.CDLL(None), "malloc_trim", None):
        trim(0)
    process, done = psutil.Process(), threading.Event()
    samples = [process.memory_info().rss]

    def sample():
        while not done.wait(_SAMPLE_SECONDS):
            samples.append(process.memory_info().rss - tracemalloc.get_tracemalloc_memory())

    sampler = threading.Thread(target=sample)
    tracemalloc.start()
    sampler.start()
    try:
        _timed(probe)
        traced = tracemalloc.get_traced_memory()[1]
    finally:
        done.set()
        sampler.join()
        tracemalloc.stop()
    return float(max(traced, max(samples) - samples[0]))
