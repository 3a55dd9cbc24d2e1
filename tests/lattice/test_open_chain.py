import dense
import mpmath
import numpy as np
import pytest
from campaign.references import evolution
from checks import DELTAS, TWISTS, random_states

import qtm


def open_chain(length, delta, twist=1, **options):
    return qtm.Chain(length, delta, twist, boundary="open", **options)


def assert_within_error(g, truth, tolerance=1e-10):
    assert abs(g.value - truth) <= g.error + 2e-16 * abs(truth) + 1e-18 and g.error <= tolerance * (1 + abs(truth))


@pytest.mark.parametrize("method", ["transfer", "network"])
@pytest.mark.parametrize("length", [2, 3, 4, 5, 8, 11])
def test_the_lattice_equals_its_gates(length, method):
    random = np.random.default_rng(length)
    for case in range(12):
        chain = open_chain(length, DELTAS[case % len(DELTAS)], TWISTS[case % 3])
        initial, final = random_states(case, length, int(random.integers(length + 1)))
        weights = random.normal(size=(1 + case % 5, 2)) @ [0.25, 0.25j]
        row = dense.double_rows(length, chain.delta, weights, dense.basis_vector(length, initial))
        truth = complex(row @ dense.basis_vector(length, final)) * chain.twist ** (sum(initial) - sum(final))
        assert_within_error(qtm.lattice_propagator(chain, initial, final, weights=weights, method=method), truth)


@pytest.mark.parametrize("length", [3, 4, 6, 9, 12])
def test_the_limit_is_the_propagator(length):
    for case, t in enumerate([0.3, -0.5, 0.3j, 0.2 - 0.2j, 1e-3, 0.45]):
        chain = open_chain(length, DELTAS[(case + length) % len(DELTAS)], TWISTS[case % 2])
        states, tolerance = random_states(case, length, 1 + case % (length - 1)), (1e-4, 1e-7, 1e-9)[case % 3]
        if length > 6:
            states = states[0], states[0]
        g = qtm.propagator(chain, *states, t, method="transfer", atol=tolerance, rtol=tolerance)
        assert_within_error(g, dense.amplitude(chain, *(dense.basis_vector(length, s) for s in states), t), tolerance)


@pytest.mark.parametrize("length", [301, 5000])
def test_a_long_chain_against_a_determinant(length):
    """At Δ = 0 the modes of the Néel state pair up, and each pair gives a cosine."""
    energies = 4 * np.cos(np.pi * np.arange(1, length // 2 + 1) / (length + 1))
    g = qtm.loschmidt(open_chain(length, 0), "neel", 0.3, method="transfer", rtol=1e-9)
    assert abs(g.log - np.log(np.cos(0.3 * energies)).sum()) <= g.log_error < 1e-6


def test_magnons_at_the_end_of_a_million_sites():
    far, near = (
        qtm.propagator(open_chain(n, 0.5), [0, 2], [1, 3], 0.5, method=m, atol=1e-7)
        for n, m in ((10**6, "transfer"), (30, "exact"))
    )
    assert abs(far.value - near.value) <= far.error + near.error


def test_the_double_row_is_the_definition_and_generates_h():
    chain, w = open_chain(4, 0.7, 1.2 + 0.3j), 0.2 - 0.1j
    plain = qtm.lattice.double_row(open_chain(4, 0.7), w)
    assert np.allclose(plain.T, [dense.double_rows(4, 0.7, [w], vector).astype(complex) for vector in np.eye(16)])
    first, second = (qtm.lattice.double_row(chain, weight) for weight in (w, 0.4))
    assert np.allclose(first @ second, second @ first)
    slope = (qtm.lattice.double_row(chain, 1e-5) - qtm.lattice.double_row(chain, -1e-5)) / 2e-5
    assert np.allclose(slope, dense.hamiltonian(chain).toarray(), atol=1e-6)


def test_each_row_keeps_to_its_boundary():
    with pytest.raises(qtm.LimitError, match="double_row"):
        qtm.lattice.transfer_matrix(open_chain(4, 1), 0.1)
    with pytest.raises(qtm.LimitError, match="transfer_matrix"):
        qtm.lattice.double_row(qtm.Chain(4, 1), 0.1)
    with pytest.raises(qtm.InputError, match="pole"):
        qtm.lattice_propagator(open_chain(4, 2), [0], [1], weights=[0.5])


@pytest.mark.parametrize("schedule", ["uniform", "pade", "taylor"])
@pytest.mark.parametrize("length", [2, 3, 6])
def test_a_study_converges_to_exact_evolution(length, schedule):
    chain = open_chain(length, 0.5, units="spin", coupling=1.3, field=0.2)
    trotter = range(4, 11)
    study = qtm.convergence(chain, [0], [1], 1.2, schedule=schedule, trotter=trotter)
    truth = dense.amplitude(chain, dense.basis_vector(length, [0]), dense.basis_vector(length, [1]), 1.2)
    assert (study.verdict, study.reference.method) == ("agree", "exact")
    assert_within_error(study.limit, truth, 1e-5)
    assert schedule != "uniform" or study.order > 1.95


@pytest.mark.parametrize(("t", "atol"), [(0.2, 1e-10), (0.39, 1e-4), (0.6, 1e-7)])
def test_the_rate_of_the_infinite_chain_against_its_integral(t, atol):
    zeros = [mpmath.acos(mpmath.pi / (8 * t))] if 8 * t > np.pi else []
    truth = (
        -2
        / np.pi
        * mpmath.quad(lambda k: mpmath.log(abs(mpmath.cos(4 * t * mpmath.cos(k)))), [0, *zeros, mpmath.pi / 2])
    )
    rate = qtm.observe(qtm.Chain(np.inf, 0), "neel", [0, t], "rate", method="transfer", atol=atol)
    assert rate.value[0] == 0 and abs(rate.value[1] - truth) <= rate.error[1] <= atol


@pytest.mark.parametrize(
    "length, delta, width, shift, t, rtol",
    [(10, -1.3, 5, 4, 0.06, 4e-8), (8, 2.3, 4, 3, -0.016j, 3e-4), (7, 1.3, 3, 4, 0.11, 1e-7)],
)
def test_a_block_moves_so_far_that_several_lattices_err_at_the_same_order(length, delta, width, shift, t, rtol):
    chain, initial, final = open_chain(length, delta), tuple(range(width)), tuple(range(shift, shift + width))
    truth = evolution.amplitudes(chain, {initial: 1}, {final: 1}, np.array([t]))["G"].value[0]
    g = qtm.propagator(chain, initial, final, t, method="transfer", atol=0, rtol=rtol)
    assert abs(g.value - truth) <= g.error
