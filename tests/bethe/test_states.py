import functools
import itertools
import math

import numpy as np
import oracles
import pytest
from checks import TWISTS, assert_right, random_states

import qtm
from qtm import bethe
from qtm.bethe import eigenstates, tracking
from qtm.numerics import deadline

SECTORS = [
    (2, 1, 0.5, 1),
    (3, 3, 0.5, 1),
    (4, 0, 1, 1),
    (4, 2, -1, 1),
    (5, 3, 0.6 + 0.7j, 1.1),
    (6, 3, 1, 1),
    (6, 3, 2, 1),
    (6, 3, 0.5, 1),
    (6, 2, 50, 1),
    (7, 3, -1, -1),
    (8, 4, 0, 1),
    (8, 3, 1 + 1e-9, 1),
    (10, 4, 0.7, TWISTS[1]),
    (8, 4, 1, 1),
]


@pytest.mark.parametrize(("length", "magnons", "delta", "twist"), SECTORS)
def test_the_states_diagonalise_h_and_give_the_propagator(length, magnons, delta, twist):
    chain, sites = qtm.Chain(length, delta, twist), list(oracles.sector(length, magnons))
    states, hamiltonian = qtm.bethe_states(chain, magnons), oracles.hamiltonian(length, magnons, delta, twist)
    energies = np.array([state.energy for state in states])
    assert len(states) == math.comb(length, magnons)
    assert energies.real == pytest.approx(np.sort(np.linalg.eigvals(hamiltonian).real), abs=1e-10)
    for state in states[:: 1 + len(states) // 25]:
        ket, bra = (np.array([wave(x) for x in sites]) for wave in (state.amplitude, state.dual_amplitude))
        assert np.linalg.norm(hamiltonian @ ket - state.energy * ket) < 1e-9 * np.linalg.norm(ket)
        assert bra @ ket == pytest.approx(state.norm, rel=1e-8)
    assert_right("bethe", chain, *random_states(1, length, magnons), 3)


def test_limits_at_the_isotropic_point_are_marked():
    states = qtm.bethe_states(qtm.Chain(4, 1), 2)
    assert sorted(state.kind for state in states) == ["infinite"] * 4 + ["regular", "singular"]
    (singular,) = (state for state in states if state.kind == "singular")
    assert sorted(np.abs(singular.roots)) == [0, np.inf] and sorted(singular.rapidities.imag) == pytest.approx(
        [-0.5, 0.5]
    )
    assert (
        singular.amplitude([0, 1]) == pytest.approx(-singular.amplitude([1, 2]))
        and abs(singular.amplitude([0, 2])) < 1e-15
    )


def test_roots_rapidities_and_b_operators():
    chain, eta = qtm.Chain(6, 0.7, TWISTS[1]), np.arccosh(0.7 + 0j)
    sites = list(oracles.sector(6, 3))
    for state in qtm.bethe_states(chain, 3):
        z, u = state.roots, state.rapidities
        assert np.sinh(u + eta / 2) / np.sinh(u - eta / 2) == pytest.approx(z)
        assert bethe.energy(z, 0.7) == pytest.approx(state.energy)
        assert (z / chain.twist) ** 6 * -bethe.scattering_matrix(z, 0.7).prod(axis=1) == pytest.approx(
            [1] * 3, rel=1e-6
        )
        assert bethe.gaudin_determinant(chain, z) == pytest.approx(state.norm, rel=1e-6)
        vector = functools.reduce(lambda v, root: b_operator(6, 0.7, root, chain.twist) @ v, z, np.eye(64)[0])
        built = np.array([vector[sum(32 >> x for x in s)] for s in sites])
        wave = np.array([bethe.wave_function(chain, z, s) for s in sites])
        assert built * (wave[0] / built[0]) == pytest.approx(wave, abs=1e-6 * np.abs(wave).max())


def b_operator(length, delta, z, twist):
    """The entry of a row of R-matrices that adds a magnon, with the twist on its auxiliary line."""
    r = (
        qtm.lattice.r_matrix(1 / z, delta).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3)
        * np.array([1, twist])[:, None, None, None]
    )
    row = np.eye(2)[0].reshape(2, 1, 1)
    for _ in range(length):
        row = np.array([sum(np.kron(row[a], r[a, b]) for a in (0, 1)) for b in (0, 1)])
    return row[1]


@pytest.mark.parametrize(
    ("length", "energy"), [(4, -2), (6, -2.802775637732), (8, -3.651093408937), (10, -4.515446354492)]
)
def test_the_heisenberg_ground_state(length, energy):
    """At κ = 0 its roots are those nearest to y = −1, and that one state is followed alone."""
    magnons = length // 2
    path = tracking.Path(length, magnons, 1 + 0j, 1 + 0j, 1, 0.9, 0.08)
    (solution,) = tracking.solve(path, np.arange(magnons)[None] + magnons)
    lowest = bethe.energy(np.exp(solution.unknowns[:magnons].astype(complex)), 1)
    assert lowest == pytest.approx(4 * energy - length, abs=1e-10)


@pytest.mark.parametrize(("length", "ratio"), [(3, 1), (5, 2), (7, 7), (9, 42)])
def test_razumov_stroganov(length, ratio):
    top = qtm.bethe_states(qtm.Chain(length, -0.5), length // 2)[-1]
    sizes = [abs(top.amplitude(sites)) for sites in oracles.sector(length, length // 2)]
    assert top.energy == pytest.approx(2 * length) and max(sizes) / min(sizes) == pytest.approx(ratio)


def test_izergin_korepin_counts_alternating_sign_matrices():
    assert [bethe.izergin_korepin([1] * m, 0.5) for m in range(1, 7)] == pytest.approx([1, 2, 7, 42, 429, 7436])


@pytest.mark.parametrize("magnons", range(1, 6))
def test_izergin_korepin_equals_the_sum_over_permutations(magnons):
    z, delta = np.exp(np.random.default_rng(magnons).normal(size=(magnons, 2)) @ [0.3, 1j]), 0.6 + 0.2j
    s, pairs = 1 + np.outer(z, z) - 2 * delta * z[:, None], list(itertools.combinations(range(magnons), 2))
    total = sum(
        np.prod(z ** np.array(p)) * np.prod([-s[k, j] / s[j, k] for j, k in pairs if p[j] > p[k]])
        for p in itertools.permutations(range(magnons))
    )
    assert bethe.wave_function(qtm.Chain(8, delta), z, range(magnons)) == pytest.approx(total)
    assert bethe.izergin_korepin(z, delta) * np.prod([(z[k] - z[j]) / s[j, k] for j, k in pairs]) == pytest.approx(
        total
    )


def test_a_lost_state_never_passes(monkeypatch):
    solve = tracking.solve
    monkeypatch.setattr(tracking, "solve", lambda path, numbers: (found := solve(path, numbers))[:-1] + found[:1])
    eigenstates._eigenstates.cache_clear()
    with pytest.raises(qtm.AccuracyError, match="lost"):
        qtm.bethe_states(qtm.Chain(5, 0.4), 2)
    with pytest.raises(qtm.AccuracyError, match="lost"):
        qtm.propagator(qtm.Chain(5, 0.4), [0, 1], [1, 2], 1, method="bethe")


def test_the_times_before_the_limit_are_kept(monkeypatch):
    problem, ticks = (qtm.Chain(5, 0.5), [0], [1], np.linspace(0, 1, 200)), itertools.count()
    whole = qtm.propagator(*problem, method="bethe")
    monkeypatch.setattr(deadline.clock, "now", lambda: next(ticks))
    with pytest.raises(qtm.AccuracyError, match="time limit") as caught:
        qtm.propagator(*problem, method="bethe", limits=qtm.Limits(seconds=80))
    assert caught.value.result.value[9] == whole.value[9] and caught.value.result.error[-1] == math.inf


def test_a_wave_function_past_the_range_of_doubles_is_refused():
    with pytest.raises(qtm.LimitError, match="range of doubles"):
        bethe.wave_function(qtm.Chain(5000, 0.5), [3, 2j], [4000, 4100])
