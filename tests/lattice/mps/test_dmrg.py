"""DMRG against dense matrices, the Bethe ansatz and free fermions."""

import ctypes

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm
from qtm.lattice.mps.dmrg import block_matrices, starts, sweep
from qtm.lattice.mps.dmrg.couplings import Couplings


@pytest.mark.parametrize("seed", range(10))
def test_levels_of_random_chains(seed):
    draw = Draw(seed, longest=7)
    draw.is_hermitian = True
    chain = draw.chain(boundary="open")
    magnons = draw.one_of(None, draw.length // 2)
    states = np.flatnonzero([magnons in (None, index.bit_count()) for index in range(2**draw.length)])
    truth = np.linalg.eigvalsh(dense.hamiltonian(chain).toarray()[np.ix_(states, states)])[: draw.one_of(1, 2)]
    found = qtm.spectrum(chain, count=len(truth), magnons=magnons, method="mps").energies
    assert np.all(np.abs(found.value - truth) <= found.error + 1e-13)


@pytest.mark.parametrize(("delta", "magnons", "atol"), [(1, None, 1e-6), (-0.9, 7, 1e-3), (3, 15, 1e-8)])
def test_energies_of_long_chains(delta, magnons, atol):
    chain = qtm.Chain(30, delta, boundary="open", units="spin")
    found, truth = (qtm.ground_energy(chain, magnons=magnons, method=own, atol=atol) for own in ("mps", "bethe"))
    assert abs(found.value - truth.value) <= found.error + truth.error


@pytest.mark.parametrize("strength", [0.5, 6])
def test_a_disordered_chain_finds_its_sector_and_its_profile(strength):
    field = np.random.default_rng(3).uniform(-strength, strength, 32)
    energies, modes = np.linalg.eigh(np.diag(-2 * field) + 2 * (np.eye(32, k=1) + np.eye(32, k=-1)))
    state = qtm.ground_state(qtm.Chain(32, 0, boundary="open", field=field), method="mps", atol=1e-3)
    assert state.magnons == np.count_nonzero(energies < 0)
    assert np.abs(state.magnetization() - 1 + 2 * np.sum(modes[:, energies < 0] ** 2, axis=1)).max() <= 2 * state.error


@pytest.mark.parametrize(("length", "delta"), [(9, 1), (8, -2)])
def test_a_degenerate_ground_state_is_reported(length, delta):
    with pytest.raises(qtm.InputError, match="degenerate"):
        qtm.ground_state(qtm.Chain(length, delta, boundary="open"), method="mps")


@pytest.mark.parametrize(
    ("options", "count"),
    [
        ({"delta": -2, "coupling": [0.01, 0.6, 4e-4, 0.6, 2e-3, 5e-3, 0.2, 4e-3, 0.02]}, 1),
        ({"delta": 1, "coupling": [1, 1, 0, 1, 1, 1, 1e-4, 1, 1]}, 2),
        ({"delta": 5, "field": np.random.default_rng(5).uniform(-5, 5, 10)}, 3),
    ],
)
def test_clusters_weak_bonds_and_strong_disorder_hide_no_level(options, count):
    chain = qtm.Chain(10, boundary="open", units="spin", **options)
    found, truth = (qtm.spectrum(chain, count=count, magnons=2, method=own).energies for own in ("mps", "exact"))
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)


def test_the_starts_without_hops_are_the_lowest_basis_states():
    random = np.random.default_rng(0)
    couplings = Couplings(np.zeros(9), np.pad(random.normal(size=7), 1), random.normal(size=8))

    def energy(is_down):
        spins = 1 - 2 * np.asarray(is_down)
        return couplings.field @ spins + couplings.interaction[1:-1] @ (spins[1:] * spins[:-1])

    every = sorted(energy(own) for own in np.ndindex((2,) * 8) if sum(own) == 3)
    assert [energy(own) for own in starts.without_hops(couplings, 3, 100)] == pytest.approx(every)


@pytest.mark.parametrize(("length", "delta"), [(3, 1), (4, -1)])
def test_no_level_of_a_short_chain_in_a_field_is_missed(length, delta):
    chain = qtm.Chain(length, delta, boundary="open", units="spin" if delta > 0 else "pauli", field=-1.1)
    found = qtm.spectrum(chain, count=3, method="mps").energies
    assert np.all(
        np.abs(found.value - np.linalg.eigvalsh(dense.hamiltonian(chain).toarray())[:3]) <= found.error + 1e-13
    )


@pytest.mark.parametrize("options", [{"delta": 0}, {"delta": 1, "coupling": 0, "field": [1, 2, -1, 0.3]}])
def test_every_level_of_a_sector_is_found(options):
    chain = qtm.Chain(4, boundary="open", **options)
    found, truth = (qtm.spectrum(chain, count=6, magnons=2, method=own).energies for own in ("mps", "exact"))
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)


@pytest.mark.parametrize("memory", [5e5, 1.2e6])
def test_running_out_of_memory_in_the_first_sweeps_is_a_refusal(memory):
    with pytest.raises(qtm.LimitError, match="memory"):
        qtm.ground_energy(qtm.Chain(60, 1, boundary="open"), method="mps", atol=1, limits=qtm.Limits(memory=memory))


@pytest.mark.parametrize("routine", ["dstev", "dsyevd"])
def test_a_failure_of_lapack_is_a_refusal(routine, monkeypatch):
    @ctypes.CFUNCTYPE(None, *[ctypes.POINTER(ctypes.c_int)] * 8)
    def dstev(*arguments):
        arguments[-1][0] = 1

    if routine == "dstev":
        monkeypatch.setattr(sweep, "ROUTINES", (*sweep.ROUTINES[:2], ctypes.cast(dstev, ctypes.c_void_p).value))
    else:
        monkeypatch.setattr(block_matrices.lapack, "dsyevd", lambda matrix, **options: (*np.linalg.eigh(matrix), 1))
    with pytest.raises(qtm.LimitError, match="status is 1"):
        qtm.ground_energy(qtm.Chain(4, 1, boundary="open"), method="mps")


def test_a_uniform_chain_makes_only_a_few_starts(monkeypatch):
    made, rounded = [], starts._rounded
    monkeypatch.setattr(starts, "_rounded", lambda *arguments: made.append(1) or rounded(*arguments))
    qtm.ground_energy(qtm.Chain(12, 1, boundary="open"), method="mps", atol=1e-2)
    assert 0 < len(made) <= 4


def test_levels_that_rise_as_they_are_made_orthogonal_do_not_shrink_the_error():
    delta, coupling = [-14.474, -15.256, -15.427, -14.866, -15.025], [0.025975, -7.8675, 15.509, -0.010578, -32.742]
    chain = qtm.Chain(6, delta, boundary="open", units="spin", coupling=coupling)
    found = qtm.spectrum(chain, count=5, magnons=4, method="mps", atol=2.264e-6).energies
    assert np.all(np.abs(found.value - qtm.spectrum(chain, count=5, magnons=4).energies.value) <= found.error + 1e-12)


@pytest.mark.parametrize(
    ("length", "period", "delta", "holes", "count", "atol"),
    [(13, 4, 0, 2, 3, 2e-6), (14, 4, 0.3, 1, 2, 5e-4), (13, 3, 2, 1, 2, 2e-5)],
)
def test_equal_wells_hide_no_level(length, period, delta, holes, count, atol):
    chain = qtm.Chain(length, delta, boundary="open", units="qubit", field=4 * (np.arange(length) % period))
    found = qtm.spectrum(chain, count=count, magnons=length - holes, method="mps", atol=atol).energies
    truth = qtm.spectrum(chain, count=count, magnons=length - holes, method="exact").energies
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)
