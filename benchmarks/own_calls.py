"""One call of qtm, timed in a fresh process: at first, then planned anew, then repeated."""

import importlib
import inspect
import multiprocessing
import pkgutil
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from numba.core import event

import qtm
from benchmarks.measure import timed
from qtm.bethe import eigenstates
from qtm.solve import ground_states

# A call that takes longer runs only once: loading and planning no longer show in its time.
_LONGEST_REPEATED_SECONDS = 5.0
_NEVER_IMPORTED_BY_A_CALL = ("qtm.__main__", "qtm.cli", "qtm.plots")


@dataclass(frozen=True)
class OwnTimes:
    """first: without imports, but with the loading of the kernels from their cache on disk.

    planned: in a warm process that has forgotten all its tables and plans, as for a new problem.
    repeated: with those kept, and no result. Like `planned`, it is None for a slow call.
    """

    first: float
    planned: float | None
    repeated: float | None
    peak_bytes: int
    result: Any


def own_times(call):
    """call: a picklable function of no arguments."""
    for _ in range(2):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as process:
            times, has_compiled = process.submit(_measure, call).result()
        if not has_compiled:
            return times
    raise RuntimeError("the kernels compile in every process; set NUMBA_CACHE_DIR to a writable folder")


def forget_results():
    """The Bethe states of a sector and the last ground state are the only results that qtm keeps."""
    eigenstates._eigenstates.cache_clear()
    ground_states._last.clear()


def _measure(call):
    caches = _caches_of_plans(_import_library())

    def forget_plans():
        for cache in caches:
            cache.cache_clear()

    with event.install_recorder("numba:compile") as compilations:
        start = time.perf_counter()
        result = call()
        first = time.perf_counter() - start
    has_compiled, peak = bool(compilations.buffer), _peak_bytes()
    if has_compiled or first > _LONGEST_REPEATED_SECONDS:
        return OwnTimes(first, None, None, peak, result), has_compiled
    planned = timed(call, budget=0.5, warm=False, before=forget_plans)[0]
    repeated = timed(call, budget=0.5, warm=False, before=forget_results)[0]
    return OwnTimes(first, planned, repeated, peak, result), has_compiled


def _import_library():
    """qtm imports on use, which would otherwise count in the first call."""
    names = [module.name for module in pkgutil.walk_packages(qtm.__path__, "qtm.")]
    return [importlib.import_module(name) for name in names if not name.startswith(_NEVER_IMPORTED_BY_A_CALL)]


def _caches_of_plans(modules):
    """A cached function without arguments holds something of the process, such as its threads, and stays."""
    cached = {member for module in modules for member in vars(module).values() if hasattr(member, "cache_clear")}
    return [function for function in cached if inspect.signature(function).parameters]


def _peak_bytes():
    if sys.platform == "linux":  # There `ru_maxrss` is inherited from the parent.
        return 1024 * int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0])
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
