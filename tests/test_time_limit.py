"""A call ends near its limit, whatever its estimate was. The clock is a stand-in, so nothing here is timed."""

import itertools

import numba
import numpy as np
import oracles
import pytest
from numba.extending import overload

import qtm
from qtm.numerics import deadline, jit, progress  # noqa: F401  (jit listens to the compiler)

LIMITS = qtm.Limits(seconds=600)


@pytest.fixture
def looks(monkeypatch):
    """Makes the time run out at the given look at the clock, and gives the counter of the looks."""

    def run_out_at(last):
        counter = itertools.count(1)
        monkeypatch.setattr(deadline.clock, "now", lambda: 0.0 if next(counter) < last else 1e9)
        return counter

    return run_out_at


def neel(length, delta, t, **options):
    return qtm.loschmidt(qtm.Chain(length, delta), range(0, length, 2), t, limits=LIMITS, **options)


SLOW_CALLS = {
    "transfer, short ring": lambda: neel(12, 0.5, 1, method="transfer"),
    "transfer, long ring": lambda: neel(1000, 0, 2.5, method="transfer", rtol=1e-3),
    "exact": lambda: neel(20, 1, 5000, method="exact", atol=1e-6),
    "bethe": lambda: neel(10, 0.3, 1, method="bethe"),
    "fbasis": lambda: qtm.loschmidt(qtm.Chain(30, 1), [0, 1], 12, method="fbasis", limits=LIMITS),
    "contour": lambda: qtm.loschmidt(qtm.Chain(3000, 1), [0, 1], 1000, method="contour", limits=LIMITS),
    "network": lambda: qtm.lattice_propagator(qtm.Chain(16, 1), [0], [1], 1, trotter=200, method="network"),
    "evolve": lambda: qtm.evolve(qtm.Chain(20, 1), range(10), 1000, limits=LIMITS),
    "precise": lambda: qtm.precise_propagator(qtm.Chain(100, 1), [0, 1], [0, 2], 1, digits=500, limits=LIMITS),
    "bethe_states": lambda: qtm.bethe_states(qtm.Chain(12, 0.2), 5, limits=LIMITS),
    "convergence": lambda: qtm.convergence(qtm.Chain(99, 1), [0, 1, 2], [0, 1, 3], 1, trotter=[20, 30, 40]),
}


@pytest.mark.parametrize("name", SLOW_CALLS)
def test_work_stops_at_the_first_look_past_the_limit(name, looks):
    # A study looks at the clock while it plans its lattices, each with a budget of its own.
    last = 120 if name == "convergence" else 30
    counter = looks(last)
    with pytest.raises(qtm.LimitError, match="stopped at the time limit"):
        SLOW_CALLS[name]()
    assert next(counter) < last + 20


def test_the_times_that_were_finished_are_not_lost(looks):
    times, counter = np.linspace(0.1, 0.2, 6), looks(np.inf)
    neel(40, 0, times, method="transfer")
    looks(next(counter) // 2)
    with pytest.raises(qtm.AccuracyError, match=r"time limit, after \d of 6 times") as caught:
        neel(40, 0, times, method="transfer")
    g = caught.value.result
    assert oracles.log_distance(g.log[0], oracles.neel_log(40, 0.1)) <= g.log_error[0] < 1e-9 and np.isinf(g.error[-1])


def test_the_lattices_that_were_finished_are_not_lost(looks, monkeypatch):
    def then_late(*arguments):
        for done, item in enumerate(track(*arguments), 1):
            yield item
            if done == 5 and "lattices" in arguments[1]:
                looks(0)

    looks(np.inf)
    track = progress.track
    monkeypatch.setattr(progress, "track", then_late)
    with pytest.raises(qtm.AccuracyError, match="after 5 of 7 lattices") as caught:
        qtm.convergence(qtm.Chain(12, 0.5), [3, 5], [4, 8], 0.5, trotter=range(4, 18, 2))
    assert caught.value.result.trotter.tolist() == [4, 6, 8, 10, 12] and caught.value.result.verdict == "agree"


def test_compiling_stops_the_clock():
    readings = []

    def compiled_function():
        pass

    @overload(compiled_function)
    def while_compiling():
        readings.append(deadline.clock.now())
        np.linalg.eigvals(np.ones((50, 50)))
        readings.append(deadline.clock.now())
        return lambda: None

    numba.njit(lambda: compiled_function())()
    assert readings[0] == readings[1] < deadline.clock.now()


def test_a_failure_of_rounding_keeps_the_times_before_it(monkeypatch):
    from qtm.lattice.mps import weighted_state

    def job():
        return qtm.observe(qtm.Chain(np.inf, 1), "neel", np.linspace(0, 0.5, 11), "Z0", method="mps", atol=1e-3)

    def counted(*arguments):
        return next(calls) < last and right_weight(*arguments)

    right_weight, calls, last = weighted_state.right_weight, itertools.count(), np.inf
    monkeypatch.setattr(weighted_state, "right_weight", counted)
    whole = job()
    calls, last = itertools.count(), next(calls) // 2
    with pytest.raises(qtm.AccuracyError, match="lost the weight") as caught:
        job()
    assert caught.value.result.value[1] == whole.value[1] and np.isnan(caught.value.result.value[-1])
