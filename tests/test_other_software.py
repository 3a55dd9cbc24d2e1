"""What qtm assumes of libraries and systems."""

import contextlib
import ctypes
import errno
import os
import subprocess
import sys
import threading
from pathlib import Path

import numba
import numpy as np
import pytest
from checks import python

import qtm
from qtm.cli import main
from qtm.lattice.mps import block_kernels
from qtm.numerics import blas, jit, threads

GROUND = "ground --length 4 --delta -2"


def test_the_users_blas_limits_work_before_during_and_after_our_calls():
    code = """
        import threading
        from concurrent.futures import ThreadPoolExecutor
        from threadpoolctl import threadpool_info, threadpool_limits
        from qtm.numerics.blas import single_threaded

        def limits():
            return {own["num_threads"] for own in threadpool_info() if own["user_api"] == "blas"}

        def limited(count):
            with threadpool_limits(count):
                return limits()

        def ours():
            with single_threaded():
                return limits()

        def second():
            with single_threaded():
                entered.set()
                first_has_left.wait()
                return limits()

        entered, first_has_left, pool = threading.Event(), threading.Event(), ThreadPoolExecutor(1)
        assert limits() == {2} and ours() == {1} and pool.submit(limited, 1).result() == {1}
        with threadpool_limits(2):
            assert pool.submit(ours).result() == {1} and limits() == {2}
        with single_threaded():
            overlapping = pool.submit(second)
            entered.wait()
        first_has_left.set()
        assert overlapping.result() == {1} and limits() == {2}
    """
    python(code, env=os.environ | {"OPENBLAS_NUM_THREADS": "2"})


def test_a_limit_for_each_thread_reaches_our_helpers_and_is_restored(monkeypatch):
    class LikeMkl(threading.local):
        internal_api, check_symbols, count = "mkl", ("MKL_Set_Num_Threads_Local",), 8

        def get_num_threads(self):
            return self.count

        def set_num_threads(self, count):
            self.count = count

    library, both = LikeMkl(), threading.Barrier(2)
    monkeypatch.setattr(blas, "_libraries", lambda: [library])
    monkeypatch.setattr(threads, "thread_count", lambda: 2)

    def seen(task):
        both.wait(20)
        return library.count

    with blas.single_threaded():
        assert threads.run_all(seen, range(2)) == [1, 1]
    assert threads.run_all(seen, range(2)) == [8, 8]


def added(x):
    return x + 1


@pytest.mark.parametrize("ending", ["nbi", "nbc", "unwritable"])
def test_a_broken_cache_only_costs_a_compilation(ending, tmp_path, monkeypatch):
    def no_room(*arguments):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(jit, "_cache_folder", lambda: str(tmp_path))
    if ending == "unwritable":
        monkeypatch.setattr("numba.core.caching.IndexDataCacheFile._open_for_write", no_room)
    assert jit.kernel(added)(1) == 2
    for path in tmp_path.rglob(f"*.{ending}"):
        path.write_bytes(b"")
    assert jit.kernel(added)(1) == 2
    again = jit.kernel(added)
    assert again(1) == 2 and bool(again.stats.cache_hits) == (ending != "unwritable")


def test_ctrl_c_in_a_callback_of_llvm_is_not_swallowed():
    code = """
        import signal, numba, qtm.numerics.jit
        from numba.core.codegen import CPUCodeLibrary
        hook = CPUCodeLibrary._object_compiled_hook
        def interrupted(*arguments):
            signal.raise_signal(signal.SIGINT)
            hook(*arguments)
        CPUCodeLibrary._object_compiled_hook = staticmethod(interrupted)
        try:
            numba.njit(lambda x: x)(1)
        except KeyboardInterrupt:
            print(signal.getsignal(signal.SIGINT) is signal.default_int_handler)
    """
    assert python(code) == "True\n"


def test_a_blas_with_64_bit_integers_reads_the_right_sizes():
    seen, data = [], np.zeros(100, dtype=complex)

    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int64)] * 13)
    def zgemm(*pointers):
        seen.extend(pointers[place][0] for place in (2, 3, 4, 7, 9, 12))

    @numba.njit
    def multiply(address, a, b, out):
        block_kernels.multiply(address, a, block_kernels.PLAIN, b, block_kernels.PLAIN, out)

    matrices = (block_kernels.Matrix(data, 0, *shape, 7) for shape in ((2, 3), (3, 4), (2, 4)))
    multiply(ctypes.cast(zgemm, ctypes.c_void_p).value, *matrices)
    assert seen == [4, 2, 3, 7, 7, 7]


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a shell and /dev/full")
@pytest.mark.parametrize(
    ("line", "status"),
    [
        (f"NUMBA_NUM_THREADS=0 qtm {GROUND}", 2),
        (f"qtm {GROUND} >&-", 2),
        (f"qtm {GROUND} --output data.csv >&- 2>&-", 0),
        (f"qtm {GROUND} --magnons 9 2>/dev/full", 2),
        ("echo 't re im\n0 1 0' >data; qtm verify data --length 4 --delta 1 --state 0 >/dev/full", 2),
    ],
)
def test_a_hostile_shell_gets_the_result_or_one_line(line, status, tmp_path):
    command = line.replace("qtm ", f"'{sys.executable}' -m qtm ")
    done = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == status and len(done.stderr.splitlines()) <= 1, done.stderr


def test_a_broken_pipe_on_windows(monkeypatch):
    class Gone:
        def write(self, text):
            raise OSError(errno.EINVAL, "Invalid argument")

        def fileno(self):
            raise OSError

    main(GROUND.split())
    monkeypatch.setattr(
        "qtm.cli.terminal.sys", type("Windows", (), {"platform": "win32", "stdout": Gone(), "stderr": None})
    )
    assert main(GROUND.split()) == 141


def test_an_input_is_known_under_another_name(run):
    """A hard link stands in for a system that ignores the case of names."""
    Path("data.csv").write_text("t,re,im\n0,1,0\n")
    with contextlib.suppress(FileExistsError):
        os.link("data.csv", "Data.csv")
    status, _, messages = run("verify data.csv --length 4 --delta 1 --state 0 --output Data.csv")
    assert status == 2 and "already an input" in messages and Path("Data.csv").read_text() == "t,re,im\n0,1,0\n"


def test_a_dask_client_is_an_executor_and_its_workers_limit_binds(tmp_path):
    from distributed import Client

    study = {"task": "ground", "length": [4, 36], "delta": 1, "method": "exact"}
    options = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 1, "threads_per_worker": 1}
    with Client(memory_limit="1GB", **options) as client:
        ((point, reason),) = qtm.sweep(study, tmp_path, executor=client).failures
    assert point["length"] == 36 and " MB. Limits(memory" in reason
