import numpy as np
import oracles
import pytest
from checks import problems
from hypothesis import given
from hypothesis import strategies as st

import qtm


@given(problems(most=8), st.sampled_from([0, 0.7, -2, 0.3 - 0.8j]))
def test_a_superposition_and_its_observables(problem, t):
    chain, first, second = problem
    index, evolution = oracles.sector(chain.length, len(first)), oracles.evolution(chain, len(first), t)
    marks = "".join("d" if x in second else "u" for x in range(chain.length))
    state = qtm.evolve(chain, {tuple(first): 0.6, marks: 2j}, t)
    vector = 0.6 * evolution[:, index[tuple(first)]] + 2j * evolution[:, index[tuple(second)]]
    assert np.linalg.norm(state.vector - vector) <= state.error + 1e-13 * np.linalg.norm(vector)
    assert state.amplitude(second) == pytest.approx(vector[index[tuple(second)]], abs=1e-12 * np.linalg.norm(vector))
    spins = np.array([[1 - 2 * (x in sites) for x in range(chain.length)] for sites in index])
    weights = np.abs(vector / np.linalg.norm(vector)) ** 2
    assert state.magnetization() == pytest.approx(weights @ spins)
    assert state.correlation(0, 1) == pytest.approx(weights @ (spins[:, 0] * spins[:, 1]))
    assert state.correlation(1, 1) == pytest.approx(1)


@pytest.mark.parametrize(("length", "initial"), [(2, [0]), (7, [0, 1, 4]), (7, [0, 1, 2, 4, 5]), (14, range(7))])
def test_the_current_carries_the_magnetisation(length, initial):
    state = qtm.evolve(qtm.Chain(length, 0.7, np.exp(0.4j)), initial, [0.5 + 1e-5, 0.5, 0.5 - 1e-5])
    later, _, earlier = state.magnetization()
    current = state.current()[1]
    assert (later - earlier) / 2e-5 == pytest.approx(np.roll(current, 1) - current, abs=1e-7)


def test_a_uniform_current_has_the_velocity_of_its_magnon():
    momentum = 2 * np.pi / 8
    wave = qtm.evolve(qtm.Chain(8, 0.3), {(x,): np.exp(1j * momentum * x) for x in range(8)}, 1)
    assert wave.current() == pytest.approx([-2 * -4 * np.sin(momentum) / 8] * 8)


def test_rounding_that_outgrows_the_state_is_refused():
    with pytest.raises(qtm.AccuracyError, match="rounding"):
        qtm.evolve(qtm.Chain(6, 0), {(x,): 1 for x in range(6)}, -10j)


@pytest.mark.parametrize("initial", [{}, {(0,): 0}, np.zeros(16), {(0,): float("nan")}, {(0,): 1, "duuu": -1}])
def test_bad_superpositions(initial):
    with pytest.raises(qtm.InputError):
        qtm.evolve(qtm.Chain(4, 1), initial, 1)


def test_a_state_too_large_to_hold():
    with pytest.raises(qtm.LimitError, match="memory"):
        qtm.evolve(qtm.Chain(10**6, 1), [0, 1, 2], 1)
