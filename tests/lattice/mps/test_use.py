"""Refusals, limits, choice, progress, threads and forks."""

import contextlib
import itertools
import math
import os
import re
import signal

import numpy as np
import pytest
from checks import python

import qtm
from qtm.lattice.mps import gate_kernels
from qtm.numerics import deadline, progress, threads

INFINITE, TIMES = qtm.Chain(math.inf, 1), np.linspace(0, 2, 21)


def staggered(times, **options):
    return qtm.observe(INFINITE, "neel", times, "staggered", method="mps", **options)


@pytest.fixture
def one_thread():
    threads.limit_threads(1)
    yield
    threads.limit_threads(None)


@pytest.mark.parametrize(
    "chain, initial, t, what, message",
    [
        (INFINITE, "neel", 10, "staggered", "would (take|need)"),
        (INFINITE, "neel", 1e50, "rate", "would (take|need)"),
        (qtm.Chain(100, 1, boundary="open"), "neel", 20, "Z", "would (take|need)"),
        (qtm.Chain(12, 1), "neel", 1, "Z", "longer than the light cone"),
        (qtm.Chain(8, 1), "neel", 1, "echo", "longer than the light cone"),
        (qtm.Chain(3, 1, field=[1, 0, 0]), [0], 1, "Z", "fields vary"),
        (qtm.Chain(40, 1), {"neel": 1, "wall": 1}, 0.1, "Z", "ring"),
    ],
)
def test_it_refuses_before_any_work(chain, initial, t, what, message, monkeypatch):
    monkeypatch.delattr(gate_kernels, "sweep")
    with pytest.raises(qtm.LimitError, match=message):
        qtm.observe(chain, initial, t, what, method="mps")


def assert_reached_only_the_first_times(error):
    reached = np.count_nonzero(error.result.error <= 1e-8)
    assert 1 < reached < 11 and np.isinf(error.result.error[reached + 1 :]).all()
    assert f"only up to |t| = {TIMES[reached - 1]:g}" in str(error)
    assert np.abs(error.result.value[:reached] - staggered(TIMES[:reached]).value).max() < 2e-8


def test_outgrowing_the_memory_keeps_the_times_that_were_reached():
    with pytest.raises(qtm.AccuracyError, match="limit on memory") as caught:
        staggered(TIMES[:13], limits=qtm.Limits(memory=1e7))
    assert_reached_only_the_first_times(caught.value)


def test_the_time_limit_does_too(monkeypatch, one_thread):
    looks = itertools.count()
    with monkeypatch.context() as patch, pytest.raises(qtm.AccuracyError, match="time limit") as caught:
        patch.setattr(deadline.clock, "now", lambda: 0.4 * next(looks))
        staggered(TIMES[:13])
    assert_reached_only_the_first_times(caught.value)


def test_the_outlook_is_from_its_own_pace(monkeypatch, one_thread):
    """On this clock, the work is the number of entries that the sweeps have written."""
    work, sweep = [0.0], gate_kernels.sweep

    def counted(*arguments):
        cursor, size = sweep(*arguments)
        work[0] += 1e-6 * (cursor[2] - arguments[5].written)
        return cursor, size

    def reached(seconds):
        with pytest.raises(qtm.AccuracyError, match="time limit") as caught:
            staggered(np.linspace(0, 4, 81), atol=1e-3, limits=qtm.Limits(seconds=seconds))
        return str(caught.value), float(re.search(r"met only up to \|t\| = ([\d.]*\d)", str(caught.value))[1])

    monkeypatch.setattr(gate_kernels, "sweep", counted)
    monkeypatch.setattr(deadline.clock, "now", lambda: work[0])
    message, first = reached(1)
    promised = float(re.search(r"would get up to \|t\| = ([\d.]*\d)", message)[1])
    assert first < promised <= reached(10)[1]


def test_very_many_times_are_begun_at_once(monkeypatch, one_thread):
    looks = itertools.count()
    monkeypatch.setattr(deadline.clock, "now", lambda: 5e-3 * next(looks))
    with pytest.raises(qtm.AccuracyError) as caught:
        chain, limits = qtm.Chain(8, 1, boundary="open"), qtm.Limits(seconds=5)
        qtm.observe(chain, "neel", np.linspace(0, 2, 20001), "Z", method="mps", limits=limits)
    assert caught.value.result.error[:10].max() <= 1e-8


def test_a_tolerance_below_rounding_is_not_claimed():
    with pytest.raises(qtm.AccuracyError, match="finest cutoff") as caught:
        staggered(0.2, atol=1e-16)
    assert 1e-16 < caught.value.result.error < 1e-12


def test_many_times_share_one_evolution_whose_work_is_linear_in_the_length(monkeypatch, one_thread):
    sweep, gates = gate_kernels.sweep, []

    def counted(*arguments):
        cursor, size = sweep(*arguments)
        gates.append(cursor[0] - arguments[5].position)
        return cursor, size

    def work(length, times):
        gates.clear()
        qtm.observe(qtm.Chain(length, 1, boundary="open"), "neel", times, "Z", method="mps", atol=1e-4)
        return sum(gates)

    monkeypatch.setattr(gate_kernels, "sweep", counted)
    assert 9 < work(1000, 0.3) / work(100, 0.3) <= 10
    times = np.linspace(0.05, 0.6, 12)
    assert work(30, times) < 0.7 * sum(work(30, t) for t in times)


def test_auto_takes_it_where_it_is_quickest_and_crosscheck_compares_it():
    assert qtm.observe(INFINITE, "neel", 1.5, "rate").method == "mps"
    assert qtm.observe(qtm.Chain(60, 1, boundary="open"), "neel", 0.5, "Z").method == "mps"
    assert qtm.observe(qtm.Chain(8, 1, boundary="open"), "neel", 5, "Z").method == "exact"
    check = qtm.crosscheck(qtm.Chain(12, 0, boundary="open"), "neel", "neel", 0.4)
    assert check.agree and {"mps", "exact", "free", "transfer"} <= set(check.results)
    check = qtm.crosscheck(INFINITE, "neel", 0.3, what=["staggered", "entropy"], atol=1e-7)
    assert check.agree and {"mps", "exact"} <= set(check.results)


class Watcher:
    """Notes the steps of each stage, and presses Ctrl-C after so many."""

    def __init__(self, patience=math.inf):
        self.steps, self._patience = [], patience

    @contextlib.contextmanager
    def stage(self, label, total):
        def advance(done):
            self.steps.append((label, done, total))
            if len(self.steps) >= self._patience:
                raise KeyboardInterrupt

        yield advance

    def announce(self, message):
        pass

    def show(self, line):
        self.steps.append(line)
        if len(self.steps) >= self._patience:
            raise KeyboardInterrupt


def test_it_reports_progress_and_can_be_interrupted():
    with progress.watched_by(watcher := Watcher()):
        before = staggered(TIMES[:4])
    assert any(re.fullmatch(r"t = 0.2 of 0.3, bond dimension \d+", str(step)) for step in watcher.steps)
    with progress.watched_by(Watcher(patience=3)), pytest.raises(KeyboardInterrupt):
        staggered(2)
    assert staggered(TIMES[:4]) == before


@pytest.mark.skipif(not hasattr(signal, "setitimer"), reason="needs timers")
def test_a_signal_that_arrives_inside_a_kernel_is_a_plain_interrupt():
    code = """
        import signal, qtm

        def quench(t):
            qtm.observe(qtm.Chain(40, 1, boundary="open"), "neel", t, "Z", method="mps")

        quench(0.1)
        signal.signal(signal.SIGALRM, signal.default_int_handler)
        for _ in range(5):
            try:
                signal.setitimer(signal.ITIMER_REAL, 0.1)
                quench(1.6)
            except KeyboardInterrupt:
                print("interrupted")
    """
    assert python(code).split() == ["interrupted"] * 5


SAME_BITS = """
    import hashlib, math, multiprocessing, qtm

    def digest(_=None):
        results = [
            qtm.observe(qtm.Chain(math.inf, 1), "neel", 0.8, "Z0", method="mps"),
            qtm.observe(qtm.Chain(math.inf, 1), "neel", 1.5, "rate", method="mps"),
            qtm.propagator(qtm.Chain(20, 1, boundary="open"), "neel", "cell:ud", 1, method="mps"),
        ]
        return hashlib.sha256(repr([(r.value, r.error) for r in results]).encode()).hexdigest()

    print(digest())
    with multiprocessing.get_context("fork").Pool(1) as pool:
        print(*pool.map(digest, [0]))
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_the_bits_are_the_same_on_any_number_of_threads_and_after_a_fork():
    settings = [dict.fromkeys(("NUMBA_NUM_THREADS", "OPENBLAS_NUM_THREADS"), count) for count in "14"]
    digests = [digest for setting in settings for digest in python(SAME_BITS, env=os.environ | setting).split()]
    assert len(digests) == 4 and len(set(digests)) == 1


def test_a_loose_entropy_gets_a_finer_cutoff_and_not_ever_shorter_steps():
    chain, times = qtm.Chain(50, 1, boundary="open"), np.linspace(0, 1.25, 51)
    found = qtm.observe(chain, "neel", times, ["Z", "entropy"], method="mps", atol=1e-2)["entropy"]
    assert found.error.max() <= 1e-2
