import pickle

import numpy as np
import oracles
import pytest
from checks import assert_honest, problems
from hypothesis import given
from hypothesis import strategies as st

import qtm
from qtm.exact import method as exact_method
from qtm.model.method import Outcome, Plan, Planner
from qtm.numerics.scaled import Scaled

CHAIN = qtm.Chain(8, 0.5)
METHODS = ["auto", "exact", "fbasis", "transfer", "contour", "bethe"]


@pytest.mark.parametrize("method", METHODS)
def test_results_take_the_shape_of_the_times(method):
    chain, times = qtm.Chain(12, 0.5), np.array([[0.1, 0, -0.05], [0.1, 0.02j, 1e-9]])
    g = qtm.propagator(chain, [1], [2], times, method=method)
    expected = [[oracles.true_value(chain, [1], [2], t) for t in row] for row in times]
    assert g.value.shape == g.error.shape == g.log.shape == g.log_error.shape == times.shape
    assert (np.abs(g.value - expected) <= g.error + 1e-17).all()
    assert qtm.propagator(chain, [1], [2], np.empty((0, 3)), method=method).value.shape == (0, 3)


@pytest.mark.parametrize("method", METHODS)
def test_known_amplitudes_are_exact(method):
    for initial, final, t, value in [
        ([1], [1, 2], 1, 0),
        ([1], [1], 0, 1),
        ([1], [2], 0, 0),
        ([], [], 3, 1),
        (range(8), range(8), 3, 1),
    ]:
        g = qtm.propagator(CHAIN, initial, final, t, method=method)
        assert (g.value, g.error) == (value, 0)


def test_states_in_every_form():
    forms = [
        [4, 1],
        (1, 4),
        range(1, 5, 3),
        range(4, 0, -3),
        np.array([1, 4], dtype=np.uint8),
        {1, 4},
        "01001000",
        "uduuduuu",
        "↑↓↑↑↓↑↑↑",
    ]
    assert len({qtm.propagator(CHAIN, state, [2, 4], 0.5).value for state in forms}) == 1
    assert CHAIN.neel() == (0, 2, 4, 6) and CHAIN.domain_wall(3) == (0, 1, 2)


@given(problems(), st.sampled_from([0.3, -1.1, 0.4j]))
def test_symmetries(problem, t):
    chain, initial, final = problem
    g, length = qtm.propagator(*problem, t), chain.length
    mirror = qtm.Chain(length, chain.delta, 1 / chain.twist)
    holes, shifted = (
        [sorted(set(range(length)) - set(s)) for s in (initial, final)],
        [[(x + 1) % length for x in s] for s in (initial, final)],
    )
    for same in ((mirror, final, initial), (mirror, *holes), (chain, *shifted)):
        assert qtm.propagator(*same, t).value == pytest.approx(g.value, rel=1e-9, abs=1e-9)


def test_an_amplitude_is_frozen_picklable_and_a_number():
    g, many = qtm.propagator(CHAIN, [1], [2], 1), qtm.propagator(CHAIN, [1], [2], [1, 2])
    assert complex(g) == g.value == np.asarray(g) and np.exp(g.log) == pytest.approx(g.value)
    assert pickle.loads(pickle.dumps(many)) == many and "±" in repr(g)
    with pytest.raises(AttributeError):
        g.value = 0
    with pytest.raises(ValueError, match="read-only"):
        many.value[0] = 0


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"initial": [8]}, "out of range"),
        ({"initial": [-1]}, "out of range"),
        ({"initial": [1, 1]}, "repeated"),
        ({"initial": [1.0]}, "integers"),
        ({"initial": [True]}, "integers"),
        ({"initial": 3}, "list of sites"),
        ({"final": "ud"}, "2 spins"),
        ({"final": "uduuduux"}, "'x'"),
        ({"t": float("nan")}, "finite"),
        ({"t": [1, float("inf")]}, "finite"),
        ({"t": "1"}, "number"),
        ({"t": [[1], [1, 2]]}, "rectangular"),
        ({"method": "magic"}, "unknown method"),
        ({"atol": -1}, "negative"),
        ({"atol": 0, "rtol": 0}, "both zero"),
        ({"limits": 3}, "Limits"),
        ({"chain": 8}, "Chain"),
    ],
)
def test_bad_input_names_its_cause(change, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.propagator(**{"chain": CHAIN, "initial": [1], "final": [2], "t": 1} | change)


@pytest.mark.parametrize("arguments", [(1, 0), (2.0, 0), (4, float("nan")), (4, "1"), (4, 1, 0), (True, 1)])
def test_bad_chains(arguments):
    with pytest.raises(ValueError) as caught:
        qtm.Chain(*arguments)
    assert isinstance(caught.value, qtm.QtmError)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"t": 1},
        {"t": 1, "weights": [0.1]},
        {"weights": []},
        {"t": 1, "trotter": 0},
        {"t": 1, "trotter": 2, "schedule": "x"},
    ],
)
def test_bad_lattices(options):
    with pytest.raises(qtm.InputError):
        qtm.lattice_propagator(CHAIN, [1], [2], **options)


@pytest.mark.parametrize("method", METHODS[1:])
def test_each_method_refuses_what_is_too_large(method):
    chain = qtm.Chain(40, 1)
    with pytest.raises(qtm.LimitError, match="would (take|need)"):
        qtm.loschmidt(chain, chain.neel(), 30, method=method)


def test_a_refusal_gives_the_estimate_and_every_reason():
    chain = qtm.Chain(40, 1)
    with pytest.raises(qtm.LimitError, match=r"exact.* 2\.\d+ TB of memory") as caught:
        qtm.loschmidt(chain, chain.neel(), 30)
    assert all(f"  {method}: " in str(caught.value) for method in METHODS[1:])
    with pytest.raises(qtm.LimitError, match="does not compute"):
        qtm.propagator(CHAIN, [1], [2], 1, method="network")


def test_limits_can_be_lowered_and_raised():
    for limits, flag in ((qtm.Limits(memory=100), "--max-memory"), (qtm.Limits(seconds=1e-7), "--max-seconds")):
        with pytest.raises(qtm.LimitError, match=flag):
            qtm.propagator(CHAIN, [1, 2], [2, 3], 1, method="exact", limits=limits)
    assert qtm.propagator(CHAIN, [1, 2], [2, 3], 1, limits=qtm.Limits(np.inf, np.inf)).error < 1e-10


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("delta", "twist", "t"),
    [(1e100, 1, 1), (1, 1e100, 1), (1, 1, 1e100), (1, 1e-100, 1e100j), (1, 1, 1e-300), (1e-300, 1, 5e-324)],
)
def test_extreme_numbers_are_served_or_refused(method, delta, twist, t):
    for magnons in (1, 2, 3):
        try:
            g = qtm.loschmidt(
                qtm.Chain(6, delta, twist), range(magnons), t, method=method, limits=qtm.Limits(seconds=0.1)
            )
        except qtm.QtmError as error:
            assert not isinstance(error, qtm.InputError)
        else:
            assert g.error <= 1e-10 * (1 + abs(g.value)) and (abs(t) >= 1 or abs(g.value - 1) <= g.error + 1e-290)


def test_a_missed_tolerance_raises_with_the_best_result():
    with pytest.raises(qtm.AccuracyError, match="tolerance") as caught:
        qtm.propagator(CHAIN, [1, 2], [2, 3], 1, method="exact", atol=1e-19, rtol=0)
    assert_honest(pickle.loads(pickle.dumps(caught.value)).result, oracles.certified(CHAIN, [1, 2], [2, 3], 1))


def test_auto_moves_on_from_a_method_that_misses(monkeypatch):
    def sloppy(request, times):
        return Plan(0, 0, lambda: Outcome(Scaled.join([Scaled(0j, 1.0)])))

    monkeypatch.setattr(exact_method, "PROPAGATOR", Planner(sloppy, exact_method.PROPAGATOR.serves))
    g = qtm.propagator(CHAIN, [1, 2], [2, 3], 1)
    assert g.method != "exact"
    assert_honest(g, oracles.certified(CHAIN, [1, 2], [2, 3], 1))


@pytest.mark.parametrize("method", ["auto", "fbasis", "contour"])
@pytest.mark.parametrize(("initial", "final"), [([0], [60]), ([0, 2], [15, 19])])
def test_relative_accuracy_far_outside_the_light_cone(method, initial, final):
    g = qtm.propagator(qtm.Chain(200, 0), initial, final, 0.3, method=method, atol=0, rtol=1e-8)
    assert g.log_error < 1.1e-8 and abs(g.value) < 1e-30
    assert oracles.excess(g, oracles.free_fermions(200, 1, initial, final, 0.3)) <= 1
