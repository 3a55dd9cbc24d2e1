"""The decorators in front of every Numba kernel, and their cache on disk."""

import functools
import hashlib
import os
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

from qtm.numerics import deadline, progress
from qtm.numerics.machine import NoCompiler

_PACKAGE = Path(__file__).parents[1]
_decorating = threading.Lock()


@functools.cache
def _cache_folder() -> str | None:
    """A writable folder named by the kernels' sources, since Numba misses a change in a callee's file."""
    sources = sorted([*_PACKAGE.rglob("*kernels.py"), Path(__file__), Path(__file__).with_name("simd.py")])
    digest = hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:16]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")
    for root in (os.environ.get("NUMBA_CACHE_DIR"), home):
        if not root or not os.path.isabs(root):
            continue
        folder = Path(root, "qtm", digest)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
        except OSError:
            continue
        return str(folder)
    return None


def _refuse(*arguments: Any) -> Any:
    """The kernels are written in vector instructions, which plain Python does not have."""
    raise NoCompiler("qtm's kernels cannot run without Numba's compiler. Unset NUMBA_DISABLE_JIT")


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, as serial code that allocates nothing and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return _refuse
    folder = _cache_folder()
    with _decorating:
        previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder or ""
        try:
            return numba.njit(nogil=True, cache=folder is not None, error_model="numpy", _nrt=False)(function)
        finally:
            numba.config.CACHE_DIR = previous


def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A piece of a kernel, merged into each caller."""
    return register_jitable(forceinline=True, error_model="numpy", _nrt=False)(function)


class _CompileNotice(event.Listener):
    def on_start(self, started: event.Event) -> None:
        module = started.data["dispatcher"].py_func.__module__ or ""
        if module.startswith("qtm."):
            progress.announce("Compiling kernels; later runs reuse them.")

    def on_end(self, ended: event.Event) -> None:
        pass


class _ClockStopper(event.Listener):
    def on_start(self, started: event.Event) -> None:
        deadline.clock.pause()

    def on_end(self, ended: event.Event) -> None:
        deadline.clock.resume()


event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _ClockStopper())
