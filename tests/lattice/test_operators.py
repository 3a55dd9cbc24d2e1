import itertools

import numpy as np
import oracles
import pytest
from checks import problems
from hypothesis import given

import qtm
from qtm import lattice

WEIGHTS = [0.1 - 0.2j, -0.05 - 0.3j]


@pytest.mark.parametrize("eta", [0.7, 1.1j, 0.3 + 0.4j])
def test_yang_baxter(eta):
    def r(u):
        return lattice.r_matrix(np.sinh(u) / np.sinh(u + eta), np.cosh(eta))

    def placed(u, pair):
        tensor = np.kron(r(u), np.eye(2)).reshape((2,) * 6)
        order = np.argsort([*pair, 3 - sum(pair)])
        return tensor.transpose([*order, *(order + 3)]).reshape(8, 8)

    u, v = 0.13 + 0.05j, -0.07 + 0.02j
    factors = [placed(u - v, (0, 1)), placed(u, (0, 2)), placed(v, (1, 2))]
    assert np.allclose(np.linalg.multi_dot(factors), np.linalg.multi_dot(factors[::-1]), atol=1e-13, rtol=0)


@pytest.mark.parametrize("length", [2, 3, 5])
def test_rows_commute_and_give_the_hamiltonian(length):
    chain = qtm.Chain(length, 0.6 + 0.2j, 1.2 + 0.3j)

    def pair(w):
        return lattice.transfer_matrix(chain, w) @ lattice.transfer_matrix(chain, w, mirrored=True)

    first, second = lattice.transfer_matrix(chain, 0.3), lattice.transfer_matrix(chain, 0.1j, mirrored=True)
    assert np.allclose(first @ second, second @ first) and np.allclose(pair(0), np.eye(2**length))
    derivative = (pair(1e-5) - pair(-1e-5)) / 2e-5
    for magnons in range(1, length):
        rows = [sum(1 << length - 1 - x for x in sites) for sites in oracles.sector(length, magnons)]
        assert np.allclose(
            derivative[np.ix_(rows, rows)], oracles.hamiltonian(length, magnons, chain.delta, chain.twist), atol=1e-6
        )


@given(problems(longest=6, most=6))
def test_traces_in_both_bases_equal_the_lattice(problem):
    chain, expected = problem[0], complex(oracles.row_by_row(*problem, WEIGHTS))
    for basis in ("spin", "F"):
        trace = lattice.word_trace(lattice.word(*problem), WEIGHTS, chain.delta, twist=chain.twist, basis=basis)
        assert trace == pytest.approx(expected, abs=1e-9)


def test_the_f_basis_has_a_diagonal_d_and_two_forms_of_a():
    first, second = (lattice.monodromy(WEIGHTS, 0.6 + 0.7j, basis="F", a_form=form) for form in ("BC", "CB"))
    assert np.allclose(first.A, second.A) and np.array_equal(first.D, np.diag(np.diag(first.D)))
    with pytest.raises(qtm.InputError, match="distinct"):
        lattice.monodromy([0.1, 0.1], 0.5, basis="F")
    with pytest.raises(qtm.LimitError):
        lattice.monodromy(np.linspace(0.1, 0.2, 20), 0.5)


@pytest.mark.parametrize(("schedule", "powers"), [("taylor", range(2, 7)), ("pade", range(3, 12, 2))])
def test_the_nodes_cancel_the_higher_charges(schedule, powers):
    w = lattice.schedule_weights(0.5, 2, 6, schedule)
    y = w / (1 - 0.5 * w)
    assert y.sum() == pytest.approx(-2j) and max(abs((y**k).sum()) for k in powers) < 1e-14


def test_the_uniform_schedule_is_smooth_through_the_isotropic_points():
    for delta, shift in itertools.product((1, -1), (1e-13, -1e-13, 1e-13j)):
        assert lattice.schedule_weights(delta + shift, 1, 4) == pytest.approx([-0.25j / (1 - 0.25j * delta)] * 4)
