"""Threads, forks, read-only installs and interrupts."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import flint
import oracles
import pytest
from checks import python

import qtm
from qtm.numerics import progress
from qtm.numerics.scaled import Scaled
from qtm.numerics.threads import limit_threads

NEEL = range(0, 20, 2)
JOBS = [
    ("exact", qtm.Chain(20, 1), NEEL, NEEL, 0.5),
    ("exact", qtm.Chain(100, 0.5, 1.1j), [4, 6, 40], [5, 8, 41], 2),
    ("fbasis", qtm.Chain(100, 0.5), [4, 6, 10], [5, 8, 9], 1.3),
    ("fbasis", qtm.Chain(30, 2), [4], [5], 6),
    ("contour", qtm.Chain(10, 0.5), [4, 6, 0], [5, 8, 9], 1),
    ("transfer", qtm.Chain(40, 1), range(0, 40, 2), range(0, 40, 2), 0.5),
    ("bethe", qtm.Chain(6, 0.5), [0, 1], [1, 3], 1),
]


def compute(job):
    return qtm.propagator(*job[1:], method=job[0])


def test_the_same_bits_on_any_number_of_threads_and_from_several_at_once():
    flint.ctx.prec = 77
    try:
        limit_threads(1)
        alone = [compute(job) for job in JOBS]
        limit_threads(2)
        assert [compute(job) for job in JOBS] == alone
        with ThreadPoolExecutor(4) as pool:
            assert list(pool.map(compute, JOBS * 2)) == alone * 2
        assert flint.ctx.prec == 77
    finally:
        limit_threads(None)
        flint.ctx.prec = 53


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_a_forked_child_works():
    code = """
        import multiprocessing, qtm
        def work(_=None):
            return qtm.loschmidt(qtm.Chain(20, 1), range(0, 20, 2), 0.5, method="exact")
        before = work()
        with multiprocessing.get_context("fork").Pool(2) as pool:
            print(pool.map(work, range(2)) == [before] * 2)
    """
    assert python(code) == "True\n"


def test_import_and_help_load_no_numerics():
    code = """
        import sys, qtm, qtm.lattice, qtm.bethe, qtm.cli
        qtm.cli.main(["--help"])
        print({"numba", "numpy", "matplotlib"} & set(sys.modules))
    """
    assert python(code).endswith("set()\n")


def test_nothing_needs_to_be_writable(tmp_path):
    (tmp_path / "file").touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(tmp_path / "file" / "home"))
    code = "import qtm; print(f'{qtm.propagator(qtm.Chain(12, 0.5), [3, 5], [4, 8], 1, method=\"exact\").value:.9f}')"
    assert python(code, env=os.environ | nowhere) == "0.049147907-0.008780498j\n"


def test_ctrl_c_ends_the_command_quietly():
    line = "loschmidt --length 20 --delta 1 --state neel --time 50000 --method exact --atol 1e-6 --max-seconds 1e5"
    process = subprocess.Popen([sys.executable, "-m", "qtm", *line.split()], stderr=subprocess.PIPE, text=True)
    try:
        assert any("products with H" in message for message in process.stderr)
        process.send_signal(signal.SIGINT)
        assert process.wait(timeout=60) == 130 and process.stderr.read().endswith("Interrupted.\n")
    finally:
        process.kill()


@pytest.mark.parametrize("job", [JOBS[0], JOBS[2], JOBS[4], JOBS[5]], ids=lambda job: job[0])
def test_an_interrupted_method_leaves_nothing_behind(job):
    class Interrupter:
        announce = show = print

        def stage(self, label, total):
            raise KeyboardInterrupt

    before = compute(job)
    with pytest.raises(KeyboardInterrupt), progress.watched_by(Interrupter()):
        qtm.propagator(*job[1:4], [job[4], job[4] / 2], method=job[0])
    assert compute(job) == before and flint.ctx.prec == 53


def test_an_interrupt_inside_flint_restores_its_precision_and_lets_other_threads_in(monkeypatch):
    def interrupted(*arguments):
        assert flint.ctx.prec > 53
        raise KeyboardInterrupt

    before = compute(JOBS[3])
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(Scaled, "from_ball", interrupted)
        compute(JOBS[3])
    assert flint.ctx.prec == 53
    with ThreadPoolExecutor(1) as pool:
        assert pool.submit(compute, JOBS[3]).result(timeout=100) == before


def test_without_the_compiler_a_method_works_or_says_that_it_cannot():
    code = """
        import qtm
        chain = qtm.Chain(14, 0.5)
        for method in ("exact", "fbasis", "transfer", "contour"):
            try:
                qtm.loschmidt(chain, [0, 1], 0.1, method=method)
            except qtm.LimitError as error:
                print("NUMBA_DISABLE_JIT" in str(error))
        print(f"{qtm.propagator(qtm.Chain(12, 0.5), [3], [4], 0.1).value:.6f}")
    """
    expected = f"{oracles.dense(qtm.Chain(12, 0.5), [3], [4], 0.1):.6f}"
    assert python(code, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}).split() == ["True"] * 4 + [expected]
