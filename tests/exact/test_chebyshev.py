import dense
import numpy as np
import oracles
import pytest
import scipy.sparse.linalg
from checks import DELTAS, TWISTS, assert_honest, random_states

import qtm
from qtm.exact.basis import RankedBasis, RealOperator, SplitBasis
from qtm.exact.bounds import enclosing_ellipse
from qtm.exact.series_kernels import Step
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.reduction import reduce
from qtm.numerics.simd import aligned_zeros


@pytest.mark.parametrize("length", range(2, 13))
def test_every_sector_at_unsorted_repeated_and_complex_times(length):
    times = np.array([3, -0.7, 100, 3, 0, -100, 0.2 - 0.3j, 0.5j])
    for magnons in range(length + 1):
        chain = qtm.Chain(length, DELTAS[(length + magnons) % 7], TWISTS[magnons % 2])
        states = random_states(length + magnons, length, magnons)
        g = qtm.propagator(chain, *states, times, method="exact")
        expected = [oracles.dense(chain, *states, t) for t in times]
        assert g.value == pytest.approx(expected, rel=1e-10, abs=1e-10)


@pytest.mark.parametrize(
    ("delta", "twist", "t"), [(1, 1, -100j), (-2, 1, 40 + 40j), (0.6 + 0.7j, 1.1, 100), (0.5, 3j, -40), (2j, 1, 30)]
)
def test_far_from_unitary_the_logarithm_holds(delta, twist, t):
    chain = qtm.Chain(6, delta, twist)
    g = qtm.propagator(chain, [0, 2, 3], [1, 2, 5], t, method="exact", atol=0)
    assert g.log_error < 2e-10 and oracles.excess(g, oracles.certified(chain, [0, 2, 3], [1, 2, 5], t)) <= 1
    assert np.isinf(g.value) == (g.log.real > 710)


@pytest.mark.parametrize(
    ("layout", "length", "magnons"),
    [
        (SplitBasis, 14, 7),
        (SplitBasis, 15, 5),
        (SplitBasis, 20, 4),
        (RankedBasis, 2, 1),
        (RankedBasis, 9, 4),
        (RankedBasis, 70, 3),
    ],
)
def test_the_kernels_equal_the_sparse_matrix(layout, length, magnons):
    basis, index, random = layout(length, magnons), oracles.sector(length, magnons), np.random.default_rng(0)
    places, operator = (
        [basis.index(np.array(sites)) for sites in index],
        RealOperator(*random.normal(size=(4, length)), 0.1),
    )
    vector, old = random.normal(size=(2, len(index)))
    source, target = aligned_zeros(basis.size), aligned_zeros(basis.size)
    source[places], target[places] = vector, old
    sums = basis.apply(basis.weights(operator), Step(source, target, target, 2.0, -1.0))
    product = operator.shift * vector
    for sites, column in index.items():
        for x in sites:
            product[column] += operator.down[x] * vector[column]
            for y, bond, hops in (((x + 1) % length, x, operator.right), ((x - 1) % length, x - 1, operator.left)):
                if y not in sites:
                    product[index[tuple(sorted({*sites, y} - {x}))]] += hops[bond] * vector[column]
                    product[column] += operator.wall[bond] * vector[column]
    expected = 2 * product - old
    assert np.allclose(target[places], expected) and np.count_nonzero(target) == len(index)
    assert sums == pytest.approx((expected @ expected, expected @ vector))
    by_rank = [i for _, i in sorted(index.items(), key=lambda item: item[0][::-1])]
    assert np.array_equal(np.arange(basis.size)[basis.ranked_places], np.array(places)[by_rank])


@pytest.mark.parametrize("delta", [0, 1, -1, 0.4, -3])
@pytest.mark.parametrize(("length", "magnons"), [(9, 1), (9, 4), (10, 5), (11, 3)])
def test_the_spectrum_lies_within_its_bounds(length, magnons, delta):
    energies = np.linalg.eigvalsh(oracles.hamiltonian(length, magnons, delta, np.exp(0.2j)))
    ellipse = enclosing_ellipse(Hamiltonian(length, delta + 0j, np.exp(0.2j)).terms(), magnons, tight=True)
    assert np.abs(energies - ellipse.centre).max() <= ellipse.real < 0.8 * np.ptp(energies)


@pytest.mark.parametrize("seed", range(12))
def test_the_bounds_hold_where_the_couplings_vary(seed):
    random, magnons = np.random.default_rng(seed), 1 + seed % 5
    couplings, deltas, fields = random.normal(size=(3, 10))
    bonds, boundary = (9, "open") if seed % 2 else (10, "periodic")
    chain = qtm.Chain(10, deltas[:bonds], boundary=boundary, coupling=couplings[:bonds], field=fields)
    inside = np.bitwise_count(np.arange(2**10)) == magnons
    energies = np.linalg.eigvalsh(dense.hamiltonian(chain)[inside][:, inside].toarray())
    ellipse = enclosing_ellipse(reduce(chain).hamiltonian.terms(), magnons, tight=True)
    assert np.abs(energies - ellipse.centre).max() <= ellipse.real


def test_a_dense_sector_against_a_sparse_exponential():
    chain, (initial, final) = qtm.Chain(16, 0.7 + 0.1j, 1.1 + 0.2j), random_states(1, 16, 8)
    index = oracles.sector(16, 8)
    start = np.eye(1, len(index), index[tuple(initial)])[0]
    evolved = scipy.sparse.linalg.expm_multiply(
        -1j * oracles.sparse_hamiltonian(16, 8, chain.delta, chain.twist), start
    )
    assert qtm.propagator(chain, initial, final, 1, method="exact").value == pytest.approx(
        evolved[index[tuple(final)]], abs=1e-13
    )


@pytest.mark.parametrize(
    ("initial", "final", "t"), [([4, 6, 10], [5, 8, 9], 12), ([4, 6, 10, 5000, 5001], [5, 8, 9, 5000, 5002], 1)]
)
def test_few_magnons_on_a_million_sites(initial, final, t):
    g = qtm.propagator(qtm.Chain(10**6, 0), initial, final, t)
    assert_honest(g, oracles.free_fermions(10**6, 1, initial, final, t))


@pytest.mark.parametrize(("delta", "twist", "t"), [(1, 1, 1), (5, 1, 0.7), (-2, 1.5, 0.5j), (1j, 0.8j, -0.6)])
def test_the_cut_is_counted_in_the_error(delta, twist, t):
    chain = qtm.Chain(44, delta, twist)
    g = qtm.propagator(chain, [0, 1], [0, 2], t, method="exact", atol=1e-3)
    assert g.details["length"] < 44 and oracles.excess(g, oracles.certified(chain, [0, 1], [0, 2], t)) <= 1
