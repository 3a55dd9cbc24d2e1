"""DMRG against dense matrices, the Bethe ansatz and free fermions."""

from dataclasses import replace

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm


@pytest.mark.parametrize("seed", [*range(16), 29])
def test_levels_of_random_chains(seed):
    draw = Draw(seed, longest=9)
    draw.is_hermitian = True
    chain = draw.chain(boundary="open")
    if varies := any(map(np.ndim, (chain.delta, chain.coupling, chain.field))):
        chain = replace(chain, delta=np.abs(chain.delta), coupling=np.abs(chain.coupling) + 0.1)
    magnons = draw.one_of(None, draw.length // 2)
    states = np.flatnonzero([magnons in (None, index.bit_count()) for index in range(2**draw.length)])
    truth = np.linalg.eigvalsh(dense.hamiltonian(chain).toarray()[np.ix_(states, states)])[
        : 1 if varies else draw.one_of(2, 4)
    ]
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


def test_chains_on_which_sweeps_stall_are_refused():
    with pytest.raises(qtm.LimitError, match="localised"):
        qtm.spectrum(qtm.Chain(4, 1, boundary="open", field=[3, -2, 0, 1]), count=2, method="mps")
    with pytest.raises(qtm.LimitError, match="stall"):
        qtm.spectrum(qtm.Chain(6, 1, boundary="open", coupling=[1, 1, 1e-4, 1, 1]), count=2, method="mps")
    chain = qtm.Chain(
        10, -2, boundary="open", units="spin", coupling=[0.01, 0.6, 4e-4, 0.6, 2e-3, 5e-3, 0.2, 4e-3, 0.02]
    )
    with pytest.raises(qtm.LimitError, match="clusters"):
        qtm.ground_energy(chain, magnons=2, method="mps")
    assert qtm.ground_energy(chain, magnons=2).value == pytest.approx(-0.718302, abs=1e-6)


@pytest.mark.parametrize(("length", "delta"), [(3, 1), (4, -1)])
def test_no_level_of_a_short_chain_in_a_field_is_missed(length, delta):
    chain = qtm.Chain(length, delta, boundary="open", units="spin" if delta > 0 else "pauli", field=-1.1)
    found = qtm.spectrum(chain, count=3, method="mps").energies
    assert np.all(
        np.abs(found.value - np.linalg.eigvalsh(dense.hamiltonian(chain).toarray())[:3]) <= found.error + 1e-13
    )
