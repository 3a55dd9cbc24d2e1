"""The stated error meets the tolerance and covers the true one."""

import math

import numpy as np
import oracles
import pytest
import scipy.linalg
import scipy.special
from lattice.mps import dense

import qtm

INFINITE = qtm.Chain(math.inf, 1)


def assert_covers(estimate, truth, atol, truth_error=1e-13):
    assert estimate.method == "mps" and np.all(estimate.error <= atol)
    assert np.all(np.abs(estimate.value - truth) <= estimate.error + truth_error)


@pytest.mark.parametrize("atol", [1e-3, 1e-6, 1e-10])
@pytest.mark.parametrize(
    "length, delta, twist, t",
    [
        (2, 4, 1, 0.1),
        (3, -2, 1j, -1.5),
        (7, 0.5, 1.2, 0.6),
        (10, 1, 1, 0.5 - 0.3j),
        (12, 2.5, 1, 1),
        (11, -1, 1, -0.4j),
    ],
)
def test_open_chains_against_dense_vectors(length, delta, twist, t, atol):
    random = np.random.default_rng(length)
    down, chain = random.permutation(length) < length // 2, qtm.Chain(length, delta, twist, boundary="open")
    times, last, cut = t * np.array([0, 0.3, 1]), length - 1, (length + 1) // 2
    vectors = [dense.evolved(down, delta, each, twist) for each in times]
    names = ["Z1", f"X0 Y{last}", f"Z0 Z{last}", f"X{cut - 1} X{cut}", f"entropy:{cut}", f"counts:{cut}"]
    for name, found in qtm.observe(chain, np.flatnonzero(down), times, names, method="mps", atol=atol).items():
        assert_covers(found, [dense.measured(vector, name) for vector in vectors], atol)
    for final in (down, np.roll(down, 1)):
        g = qtm.propagator(chain, *map(np.flatnonzero, (down, final)), times, method="mps", atol=atol, rtol=atol)
        assert_covers(g, np.array(vectors) @ dense.basis_state(final), atol * (1 + np.abs(g.value)))


def test_what_every_sweep_drops_does_not_pile_up_unseen():
    """Both runs drop the same amplitude of third order in each short step, and this product sees it in full."""
    down, times = np.array([0, 0, 1, 1, 1, 0, 1, 0, 0, 0], dtype=bool), np.linspace(0, 0.1, 14)
    found = qtm.observe(
        qtm.Chain(10, -2, boundary="open"), np.flatnonzero(down), times, "X2 Y5", method="mps", atol=1e-3
    )
    assert abs(found.value[-1] - dense.measured(dense.evolved(down, -2, 0.1), "X2 Y5")) < found.error[-1] / 10


@pytest.mark.parametrize("atol", [1e-3, 1e-9])
def test_closed_forms_of_the_infinite_chain(atol):
    chain, times = qtm.Chain(math.inf, 0), np.linspace(0, 1, 5)
    assert_covers(
        qtm.observe(chain, "neel", times, "staggered", method="mps", atol=atol), scipy.special.j0(8 * times), atol
    )
    assert_covers(
        qtm.observe(chain, "wall", times, "Z0", method="mps", atol=atol), scipy.special.j0(4 * times) ** 2, atol
    )
    spins = qtm.observe(INFINITE, [0], 3, "Z", sites=range(-20, 21), method="mps", atol=atol)
    assert_covers(spins, 1 - 2 * scipy.special.jv(np.arange(-20, 21), 12) ** 2, atol)


def test_reference_values_of_the_neel_state():
    staggered = qtm.observe(INFINITE, "neel", [0.5, 1], "staggered", method="mps")
    assert_covers(staggered, [-0.183419175, 0.035009871], 1e-8, 5e-10)
    rate = qtm.observe(INFINITE, "neel", [0.5, 1, 1.5, 2], "rate", method="mps")
    assert_covers(rate, [0.380256480, 0.299702998, 0.30057507, 0.31578794], 1e-8, 5e-9)


@pytest.mark.parametrize("length", [40, 42, 1000])
def test_a_long_ring_has_the_phase_and_all_windings_of_free_fermions(length):
    times = [0.3, 0.45, 0.9, 0.5 - 0.2j]
    g = qtm.loschmidt(qtm.Chain(length, 0), "neel", times, method="mps", atol=1e-7, rtol=1e-7)
    truths = [oracles.neel_log(length, t) for t in times]
    assert np.all(oracles.log_distance(g.log, truths) <= g.log_error) and g.log_error.max() < 1e-4


def test_the_rate_of_a_thousand_sites_crosses_its_cusp_as_the_transfer_matrix_does():
    chain, times = qtm.Chain(1000, 1), [0.8, 0.84, 0.86, 0.9, 1]
    found, truth = (qtm.observe(chain, "neel", times, "rate", method=name) for name in ("mps", "transfer"))
    assert_covers(found, truth.value, 1e-8, truth.error)
    assert np.argmax(found.value) in (1, 2)


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_two_hundred_sites_against_free_fermions(boundary):
    down, t = np.random.default_rng(3).random(200) < 0.5, 0.6
    chain, hopping = qtm.Chain(200, 0, boundary=boundary), 2 * (np.eye(200, k=1) + np.eye(200, k=-1))
    if boundary == "periodic":
        hopping[0, -1] = hopping[-1, 0] = 2 * (-1) ** (down.sum() - 1)
    orbitals = scipy.linalg.expm(-1j * t * hopping)[:, down]
    spins = qtm.observe(chain, np.flatnonzero(down), t, "Z", method="mps", atol=1e-5)
    assert_covers(spins, 1 - 2 * np.linalg.norm(orbitals, axis=1) ** 2, 1e-5)
    g = qtm.loschmidt(chain, np.flatnonzero(down), t, method="mps", atol=0, rtol=1e-4)
    assert abs(g.value - np.linalg.det(orbitals[down])) <= g.error < 1e-4 * abs(g.value)


def test_a_ring_at_complex_times_is_served_only_if_its_correlations_end():
    def spin(length, method):
        return qtm.observe(qtm.Chain(length, 0.5), [0, 2, 3], 0.3 - 0.4j, "Z2", method=method, atol=1e-4)

    assert_covers(spin(60, "mps"), spin(60, "exact").value, 1e-4, 1e-6)
    with pytest.raises(qtm.AccuracyError, match="reach round the ring") as caught:
        qtm.observe(qtm.Chain(18, 1), "neel", -0.35j, "Z2", method="mps", atol=1e-3)
    assert caught.value.result.error == math.inf


def test_a_strong_interaction_carries_an_influence_two_sites_a_hop():
    problem = qtm.Chain(16, 30, boundary="open"), "uudududududduudu", 0.15, "Z1"
    own, truth = (qtm.observe(*problem, method=method, atol=3e-12) for method in ("mps", "exact"))
    assert abs(own.value - truth.value) <= own.error + 1e-13


@pytest.mark.parametrize(
    ("chain", "state", "times", "what", "atol", "peer"),
    [
        (
            qtm.Chain(13, 0.8685, boundary="open"),
            [0, 1, 3, 6, 8, 11, 12],
            np.linspace(0, 0.963, 5),
            "Z12 Z0",
            8e-5,
            "exact",
        ),
        (qtm.Chain(math.inf, 0), "neel", np.linspace(0, 1.437, 24), "rate", 5e-6, "free"),
        (qtm.Chain(math.inf, 0), "neel", [0.34919, 1.16397], "rate", 3.2e-6, "free"),
        (qtm.Chain(math.inf, 0), "neel", 1.8643, "imbalance", 2.4e-3, "free"),
    ],
)
def test_what_both_runs_get_wrong_alike_is_counted(chain, state, times, what, atol, peer):
    found, truth = (qtm.observe(chain, state, times, what, method=m, atol=a) for m, a in (("mps", atol), (peer, 1e-9)))
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)


def test_the_error_of_the_steps_is_measured_and_is_near_the_truth():
    chain, times = (
        qtm.Chain(12, 1, boundary="open", field=np.random.default_rng(0).uniform(-10, 10, 12)),
        np.arange(9) / 2,
    )
    found, truth = (
        qtm.observe(chain, "neel", times, "Z", method=m, atol=a) for m, a in (("mps", 1e-3), ("exact", 1e-9))
    )
    true = np.abs(found.value - truth.value)
    assert np.all(true <= found.error + 1e-9) and found.error.max() < 100 * true.max()
