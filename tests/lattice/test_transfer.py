import cmath
import functools
import math

import numpy as np
import oracles
import pytest
from checks import random_states

import qtm
from qtm.lattice.transfer import thermal, thermal_ring
from qtm.lattice.transfer.repeats import segments
from qtm.numerics.deadline import OutOfTime


@pytest.mark.parametrize(
    ("length", "delta", "t", "seed"), [(12, 1, 0.5, 0), (14, -0.5, 0.6, 1), (16, 0.3 + 0.2j, 0.4, 2), (20, 0.5, 1, 3)]
)
def test_half_filling_against_exact_evolution(length, delta, t, seed):
    chain, states = qtm.Chain(length, delta, cmath.exp(0.2j)), random_states(seed, length, length // 2)
    g = qtm.propagator(chain, *states, t, method="transfer")
    exact = qtm.propagator(chain, *states, t, method="exact", atol=1e-12)
    assert abs(g.value - exact.value) <= g.error + exact.error
    assert len(g.details["windings"]) > 1 and g.details["rank"] > 1


def shuffled_nearby(seed, length, block):
    """Two random half-filled states with equal numbers of magnons in each block, which bounds the flux."""
    random = np.random.default_rng(seed)
    spins = random.permutation(np.arange(length) % 2).reshape(-1, block)
    return np.flatnonzero(spins), np.flatnonzero(random.permuted(spins, axis=1))


@pytest.mark.parametrize(("length", "block", "t"), [(40, 40, 0.5), (40, 40, 1), (300, 6, 0.5)])
def test_random_states_of_free_fermions(length, block, t):
    twist, states = cmath.exp(0.3j), shuffled_nearby(length, length, block)
    g = qtm.propagator(qtm.Chain(length, 0, twist), *states, t, method="transfer")
    assert g.log_error < 1e-9 and oracles.excess(g, oracles.free_fermions(length, twist, *states, t)) <= 1


@pytest.mark.parametrize(
    ("length", "t"), [(10**6, 0.3), (10**6, 0.6), (1002, np.pi / 8), (1000, np.pi / 8 + 1e-3), (1000, 0.9)]
)
def test_the_neel_product_formula_also_where_eigenvalues_cross(length, t):
    g = qtm.loschmidt(qtm.Chain(length, 0), range(0, length, 2), t * (1 + 1e-4), method="transfer", rtol=1e-6)
    assert oracles.log_distance(g.log, oracles.neel_log(length, t * (1 + 1e-4))) <= g.log_error < 1e-5
    assert g.value == 0 or length < 10**6


def test_the_error_of_the_rate_has_room_near_a_cusp():
    call = functools.partial(qtm.observe, qtm.Chain(math.inf, 0), "cell:ddud", 0.88053, "rate")
    found = call(method="transfer", atol=5e-6)
    assert 3 * abs(found.value - call(method="free", atol=1e-12).value) <= found.error


@pytest.mark.parametrize(("length", "block"), [(1000, 400), (10**6, 400_000)])
def test_a_long_block(length, block):
    g = qtm.loschmidt(
        qtm.Chain(length, 0), range(block), [0.5, 1], method="transfer", rtol=1e-10 if length == 1000 else 1e-6
    )
    assert (np.abs(g.log + 4 * np.array([0.5, 1]) ** 2) <= g.log_error).all()


def test_the_rate_of_an_interacting_ring_does_not_depend_on_its_length():
    short, long = (qtm.loschmidt(qtm.Chain(n, 1), range(0, n, 2), 0.5) for n in (100, 1000))
    assert short.log == pytest.approx(-19.012823993 - 2.841006848j, abs=2e-9)
    assert oracles.log_distance(10 * short.log, long.log) < 1e-8 and long.method == "transfer"


def test_repeats_are_found_and_nothing_is_lost():
    codes = np.concatenate([[1, 0, 2], [3] * 500, [1, 2], np.tile([0, 3, 3], 200), [1], [0] * 1000, [2]]).astype(
        np.uint8
    )
    found = segments(codes)
    assert np.array_equal(np.concatenate([np.tile(*segment) for segment in found]), codes)
    assert sum(len(segment.cell) for segment in found) < 30


def test_past_its_reach_it_refuses():
    with pytest.raises(qtm.LimitError, match="would (take|need)"):
        qtm.loschmidt(qtm.Chain(1000, 1), range(0, 1000, 2), 4, method="transfer")
    with pytest.raises(qtm.AccuracyError) as caught:
        qtm.loschmidt(qtm.Chain(10**6, 0), range(0, 10**6, 2), 0.2, method="transfer")
    assert oracles.log_distance(caught.value.result.log, oracles.neel_log(10**6, 0.2)) <= caught.value.result.log_error


@pytest.mark.parametrize(
    ("chain", "initial", "final", "t"),
    [
        (qtm.Chain(8, 0, 0.32 + 0.9474j), [0, 1, 3, 4, 5, 6], [0, 1, 3, 4, 5, 6], 0.11),
        (qtm.Chain(9, -1, -1), [2, 7], [0, 5], 3.7e-4),
    ],
)
def test_a_difference_that_is_small_by_symmetry_does_not_hide_the_error(chain, initial, final, t):
    g = qtm.propagator(chain, initial, final, t, method="transfer", atol=1e-8, rtol=1e-8)
    assert oracles.excess(g, oracles.certified(chain, initial, final, t)) <= 1


def test_the_finished_lattices_of_a_temperature_are_kept_at_the_time_limit(monkeypatch):
    def until_four(delta, gibbs, trotter):
        if trotter > 4:
            raise OutOfTime
        return solved(delta, gibbs, trotter)

    solved, chain = thermal._solved, qtm.Chain(math.inf, 0)
    monkeypatch.setattr(thermal, "_solved", until_four)
    monkeypatch.setattr(thermal, "_needed", lambda *all: 5)
    with pytest.raises(qtm.AccuracyError, match="time limit, after Trotter number 4") as caught:
        qtm.thermodynamics(chain, 3, method="transfer", atol=1e-9)
    energy = caught.value.result.energy
    assert abs(energy.value - qtm.thermodynamics(chain, 3, method="free").energy.value) <= energy.error < 0.01


def test_the_block_of_a_thermal_ring_does_not_grow_past_the_memory(monkeypatch):
    monkeypatch.setattr(thermal_ring, "cost", lambda trotter, length: (0.0, 0.0))
    monkeypatch.setattr(thermal_ring, "_FIRST_BLOCK", 2)
    with pytest.raises(qtm.AccuracyError, match="reached the limits"):
        qtm.thermodynamics(qtm.Chain(10, 0), 5, method="transfer", atol=1e-7, limits=qtm.Limits(memory=1e3))
