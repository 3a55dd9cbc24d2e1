import numpy as np
import oracles
import pytest
from checks import DELTAS, TWISTS, assert_honest, assert_right, random_states

import qtm
from qtm.lattice.fbasis import method
from qtm.lattice.fbasis.trace import ContractedTrace
from qtm.numerics import deadline, formula_kernels

TIMES = (1, -0.6, 1e-9, -0.5j, 0.3 + 0.4j)


@pytest.mark.parametrize("length", range(2, 15))
def test_up_to_three_magnons(length):
    for magnons in range(1, min(length, 4)):
        seed = length + magnons
        chain = qtm.Chain(length, DELTAS[seed % 8], TWISTS[length % 3])
        assert_right("fbasis", chain, *random_states(seed, length, magnons), TIMES[(seed + magnons) % 5])


@pytest.mark.parametrize(("length", "delta"), [(8, 0.5), (11, -1), (14, 2)])
def test_four_magnons(length, delta):
    assert_right("fbasis", qtm.Chain(length, delta), [0, 1, 3, 6], [1, 2, 5, 7], 0.5)


def test_long_times_go_past_double_double():
    chain = qtm.Chain(10, 2)
    g = qtm.propagator(chain, [3, 5], [4, 8], 4, method="fbasis")
    assert g.details["precision"].endswith("bits")
    assert_honest(g, oracles.certified(chain, [3, 5], [4, 8], 4))


def test_a_few_holes_on_a_long_ring():
    length, twist = 10**5, 1.1j
    initial, final = (sorted(set(range(length)) - holes) for holes in ({0, length - 2}, {1, 2}))
    g = qtm.propagator(qtm.Chain(length, 0, twist), initial, final, 1, method="fbasis")
    assert_honest(g, oracles.free_fermions(length, 1 / twist, [0, length - 2], [1, 2], 1))


def test_lattices_too_short_for_the_move_are_not_taken_as_converged():
    assert_right("fbasis", qtm.Chain(37, 0.5, -1), [0, 12], [0, 25], 1.789e-8)


@pytest.mark.parametrize(
    "initial, final",
    [([2], [2]), ([1, 3], [2, 4]), ([1, 2], [1, 2]), ([1, 2, 4], [1, 3, 4]), ([0, 1, 2, 4], [0, 2, 3, 4])],
)
@pytest.mark.parametrize("twist", TWISTS)
def test_the_formula_of_long_rings_against_the_network(initial, final, twist):
    weights = [0.02 - 0.05j, -0.03 - 0.04j, 0.05j]
    long = qtm.lattice_propagator(qtm.Chain(10**5, 0.7, twist), initial, final, weights=weights, method="fbasis")
    short = qtm.lattice_propagator(qtm.Chain(24, 0.7, twist), initial, final, weights=weights, method="network")
    assert abs(long.value - short.value) <= long.error + short.error < 1e-10


def test_weights_that_make_that_formula_divide_by_zero():
    long, short = (
        qtm.lattice_propagator(qtm.Chain(length, 0), [1, 3], [2, 3], weights=[0.125j, -0.125j, 0.1], method=method)
        for length, method in ((10**5, "fbasis"), (30, "network"))
    )
    assert abs(long.value - short.value) <= long.error + short.error < 1e-10


@pytest.mark.parametrize("delta, twist, first", [(0.5, 1, 0), (-2, TWISTS[1], -0.5), (1, 1, 0.4)])
def test_a_curve_is_one_pass_through_the_kernel_at_a_few_times(delta, twist, first, monkeypatch):
    passes, run_stages = [], formula_kernels.run_stages
    monkeypatch.setattr(formula_kernels, "run_stages", lambda *all: (passes.append(len(all[5])), run_stages(*all)))
    times = np.linspace(first, 0.7, 201)
    g = qtm.propagator(qtm.Chain(10**6, delta, twist), [10, 11], [11, 13], times, method="fbasis")
    assert 8 < passes[0] < 35 and sum(passes) < 45 and g.error.max() < 2e-10
    for k in (1, 77, 200):
        truth = oracles.certified(qtm.Chain(28, delta, twist), [10, 11], [11, 13], times[k])
        assert abs(g.value[k] - complex(truth)) <= g.error[k]


def test_many_times_to_a_relative_tolerance_are_not_interpolated():
    times = np.geomspace(1e-6, 1, 60)
    g = qtm.propagator(qtm.Chain(10**4, 0), [0, 2], [1, 4], times, method="fbasis", atol=0, rtol=1e-9)
    for k in (0, 30, 59):
        truth = complex(oracles.free_fermions(60, 1, [0, 2], [1, 4], times[k]))
        assert abs(g.value[k] - truth) <= g.error[k] + 2e-16 * abs(truth) <= 1.1e-9 * abs(truth)


@pytest.mark.parametrize("magnons", [2, 3, 4])
def test_it_stops_one_lattice_after_the_first_that_meets_the_tolerance(magnons):
    g = qtm.propagator(qtm.Chain(10**6, 0.5), (0, 2, 6, 7)[:magnons], (1, 4, 5, 8)[:magnons], 1, method="fbasis")
    assert (g.details["trotter"], g.details["precision"]) == (8, "double-double")


def test_on_a_short_ring_the_errors_of_taylor_lattices_fall_unevenly():
    chain, times = qtm.Chain(7, -0.5483952812911381), 0.43821771j * np.arange(6)
    g = qtm.loschmidt(chain, [2, 6], times, method="fbasis", atol=1.65e-8, rtol=1.65e-8)
    assert abs(g.value[3] - complex(oracles.certified(chain, [2, 6], [2, 6], times[3]))) <= g.error[3]


def test_a_lattice_that_is_right_by_accident_does_not_overrule_the_model():
    sites, times = [2, 3, 7, 8], -0.02659168 * np.arange(15)
    g = qtm.loschmidt(qtm.Chain(13, 0), sites, times, method="fbasis", atol=0, rtol=6.2e-7)
    for k in range(8, 15):
        assert abs(g.value[k] - complex(oracles.free_fermions(13, 1, sites, sites, times[k]))) <= g.error[k]


@pytest.mark.parametrize(
    "chain, initial, final, times",
    [
        (qtm.Chain(12, 0.7071067811865476, -1), [1, 7], [0, 8], -1j * np.array([0.5447468128486407, 0.8511669])),
        (qtm.Chain(18, 0.2477149701036474), [0], [0], 1j * np.array([4.354421476178367, 4.63535189])),
    ],
)
@pytest.mark.parametrize("tolerance", [5.5e-8, 1e-8, 1e-9])
def test_lattices_that_agree_by_accident_where_the_floor_sets_in(chain, initial, final, times, tolerance):
    g = qtm.propagator(chain, initial, final, times, method="fbasis", atol=tolerance, rtol=tolerance)
    assert abs(g.value[0] - complex(oracles.certified(chain, initial, final, times[0]))) <= g.error[0]


@pytest.mark.parametrize(
    "length, initial, final, t, tolerance",
    [(20, [5], [7], 2.4938411, 1.2e-7), (28, [1], [1], 3.6123163, 1.456e-8), (13, [1, 2], [1, 2], -0.72329j, 8.6e-9)],
)
def test_the_way_round_the_ring_may_set_in_at_the_last_lattice(length, initial, final, t, tolerance):
    g = qtm.propagator(qtm.Chain(length, 0), initial, final, t, method="fbasis", atol=tolerance, rtol=tolerance)
    assert abs(g.value - complex(oracles.free_fermions(length, 1, initial, final, t))) <= g.error


@pytest.fixture
def passes(monkeypatch):
    """The highest Trotter number of each pass through the kernel. In each, the earliest time misses."""
    tops, at_times = [], ContractedTrace.at_times

    def recorded(trace, schedule, trotter, times):
        values, errors = at_times(trace, schedule, trotter, times)
        tops.append(trotter[-1])
        errors[0, 0] = np.inf
        return values, errors

    monkeypatch.setattr(ContractedTrace, "at_times", recorded)
    return tops


def test_the_times_of_one_pass_are_kept_at_the_time_limit(passes, monkeypatch):
    monkeypatch.setattr(deadline.clock, "now", lambda: 1e9 if passes else 0.0)
    with pytest.raises(qtm.AccuracyError, match="time limit, after 2 of 3 times") as caught:
        qtm.propagator(qtm.Chain(10**4, 0), [0, 2], [1, 4], [0.8, 0.9, 1], method="fbasis")
    g, truth = caught.value.result, complex(oracles.free_fermions(60, 1, [0, 2], [1, 4], 1))
    assert np.isinf(g.error[0]) and abs(g.value[2] - truth) <= g.error[2] < 1e-9


def test_a_further_pass_is_judged_by_its_own_cost(passes, monkeypatch):
    monkeypatch.setattr(method._TrotterLimit, "batch_seconds", lambda limit, top: 0.0 if top == limit.top else 1.0)
    qtm.propagator(qtm.Chain(10**4, 0), [0, 2], [1, 4], 0.5, method="fbasis")
    assert len(passes) == 1
