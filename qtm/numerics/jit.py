"""The decorators in front of every Numba kernel, and their cache on disk."""

import contextlib
import functools
import hashlib
import os
import signal
import tempfile
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numba
from numba.core import caching, event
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


class _ForgivingCache(caching.FunctionCache):
    """A full disk or a killed job may leave broken files. Then the kernel is compiled again."""

    def load_overload(self, signature: Any, context: Any) -> Any:
        try:
            # Numba would first import all that its compiler knows, which takes longer than most calls.
            return self._load_overload(signature, context)
        except Exception:  # Unpickling raises many kinds.
            with contextlib.suppress(OSError):
                self.flush()
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with contextlib.suppress(Exception):
            super().save_overload(signature, compiled)


def kernel(function: Callable[..., Any]) -> Callable[..., Any]:
    """Compile on first use, as serial code that allocates nothing and releases the GIL."""
    if numba.config.DISABLE_JIT:
        return _refuse
    compiled = numba.njit(nogil=True, error_model="numpy", _nrt=False)(function)
    if folder := _cache_folder():
        with _decorating, contextlib.suppress(RuntimeError):
            previous, numba.config.CACHE_DIR = numba.config.CACHE_DIR, folder
            try:
                compiled._cache = _ForgivingCache(function)
            finally:
                numba.config.CACHE_DIR = previous
    return compiled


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


class _InterruptKeeper(event.Listener):
    """LLVM calls back into Python, where an exception is swallowed. So Ctrl-C waits for the end of a compiler pass."""

    def __init__(self) -> None:
        self._depth, self._is_holding, self._is_interrupted = 0, False, False

    def _note(self, number: int, frame: object) -> None:
        self._is_interrupted = True

    def on_start(self, started: event.Event) -> None:
        if threading.current_thread() is threading.main_thread() and started.kind == "numba:compiler_lock":
            self._depth += 1
            if self._depth == 1 and signal.getsignal(signal.SIGINT) is signal.default_int_handler:
                self._is_holding = True
                signal.signal(signal.SIGINT, self._note)

    def on_end(self, ended: event.Event) -> None:
        if threading.current_thread() is not threading.main_thread():
            return
        is_lock = ended.kind == "numba:compiler_lock"
        self._depth = max(self._depth - is_lock, 0)
        if self._is_holding and not self._depth:
            self._is_holding = False
            signal.signal(signal.SIGINT, signal.default_int_handler)
        if self._is_interrupted and not (is_lock and self._depth):
            self._is_interrupted = False
            raise KeyboardInterrupt


event.register("numba:compile", _CompileNotice())
event.register("numba:compiler_lock", _ClockStopper())
_keeper = _InterruptKeeper()
event.register("numba:compiler_lock", _keeper)
event.register("numba:run_pass", _keeper)
