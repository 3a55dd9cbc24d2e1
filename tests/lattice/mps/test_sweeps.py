"""The kernels, the two kinds of state and the rows, against dense vectors."""

import itertools
import math

import numpy as np
import oracles
import pytest
from lattice.mps import dense

import qtm
from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.rows import OpenRows, RingRows, Steps, with_auxiliary_sites
from qtm.lattice.mps.sites import mirrored
from qtm.lattice.mps.workspace import Memory

SPINS = np.array([1, 0, 0, 1, 1, 0, 1, 0, 1, 1, 0, 0, 1, 0], dtype=bool)


def vector_of(state):
    return math.exp(state.log_norm) * dense.contracted(state.sites())


def mirror_image(vector):
    """With all spins flipped too."""
    return vector[::-1].reshape((2,) * (len(vector).bit_length() - 1)).T.ravel()


def random_gates(seed, count, strength):
    """They conserve the magnetisation, and have no other symmetry."""
    downs = np.array([0, 1, 1, 2])
    noise = np.random.default_rng(seed).normal(size=(count, 4, 8)).view(complex)
    return np.eye(4) + strength * noise * (downs[:, None] == downs)


def plain(cutoff):
    return Cutoff(cutoff, 64.0, 1.0, cutoff)


def swept_both_ways(state, vector, gates, cutoff):
    for x, gate in enumerate(gates):
        vector = dense.applied(gate, vector, x)
    return state.swept(gates, np.arange(len(gates)), plain(cutoff), Memory()), mirror_image(vector)


@pytest.mark.parametrize("length", [2, 3, 14])
def test_a_sweep_applies_its_gates_and_leaves_isometries(length):
    state, vector = OpenState.product(SPINS[:length]), dense.basis_state(SPINS[:length])
    for seed in range(8):
        state, vector = swept_both_ways(state, vector, random_gates(seed, length - 1, 0.4), 1e-15)
    assert np.linalg.norm(vector_of(state) - vector) < 1e-12 * np.linalg.norm(vector)
    for site in state.sites()[1:]:
        rows = dense.tensor(site).reshape(site.left.sum(), -1)
        assert np.abs(rows @ rows.conj().T - np.eye(len(rows))).max() < 1e-13
        assert np.array_equal(dense.tensor(mirrored(site)), dense.tensor(site).T[:, ::-1])


@pytest.mark.parametrize("cutoff", [1e-2, 1e-4, 1e-6])
def test_truncation_drops_no_more_than_it_records_and_nearly_what_an_svd_would(cutoff):
    whole, vector = OpenState.product(SPINS), dense.basis_state(SPINS)
    for seed in range(8):
        whole, vector = swept_both_ways(whole, vector, random_gates(seed, 13, 0.1), 1e-15)
    state, vector = swept_both_ways(whole, vector, random_gates(0, 13, 0.0), cutoff)
    error = np.linalg.norm(vector_of(state) - vector) / np.linalg.norm(vector)
    assert cutoff / 100 < error <= math.sqrt(state.discarded[0].sum()) < 12 * cutoff
    values = np.linalg.svd(vector.reshape(2**7, -1) / np.linalg.norm(vector), compute_uv=False)
    assert state.site(7).left.sum() <= np.count_nonzero(values > cutoff / 20) < 2**7


def after_rows(rows, state, weights, cutoff=1e-15):
    memory = Memory()
    for w in weights:
        state = rows.apply(state, w, plain(cutoff), memory)
    return state


def open_vector(rows, down, weights):
    whole = vector_of(after_rows(rows, with_auxiliary_sites(down), weights))
    return whole.reshape(4, -1)[0b01]


def test_double_rows_give_the_reference_lattice_amplitude():
    vector = open_vector(OpenRows(Bond(0.7), 5), np.isin(range(5), [0, 2]), [0.1 - 0.2j, -0.05 - 0.3j])
    assert abs(vector[0b01001] - (-0.3026690318709 - 0.1321661141931j)) < 1e-12


def ring_entries(chain, initial, weights, like):
    """Some entries of the state after these rows, among those that are large in a like vector."""
    for index in np.argsort(-np.abs(like))[[0, 1, 5]]:
        final = [x for x in range(chain.length) if index >> (chain.length - 1 - x) & 1]
        yield index, complex(oracles.row_by_row(chain, initial, final, weights))


@pytest.mark.parametrize("cell", ["du", "duu", "dduduuuduu"])
def test_rows_on_a_cell_are_those_of_the_ring(cell):
    length, weights = 12 // len(cell) * len(cell), [0.03 - 0.1j, -0.02 - 0.05j]
    chain, down = qtm.Chain(length, 0.6, 1.1 + 0.2j), np.array([spin == "d" for spin in cell])
    sites = OpenState.product(down).sites()
    start = PeriodicState(sites[-1], tuple(sites), 0.0, np.zeros((2, len(sites))))
    state = after_rows(RingRows(Bond(chain.delta, chain.twist), length), start, weights)
    cells, initial = length // len(cell), np.flatnonzero(np.resize(down, length))
    vector = math.exp(cells * state.log_norm) * dense.contracted(state.sites * cells)
    for index, entry in ring_entries(chain, initial, weights, vector):
        assert abs(vector[index] - entry) < 1e-11


@pytest.mark.parametrize("is_ring, length", [(False, 2), (False, 3), (False, 8), (True, 4), (True, 6)])
def test_the_model_of_a_step_lies_above_its_error_and_not_far(is_ring, length):
    down, ratios = SPINS[:length], []
    for delta, count, phase in itertools.product((0, 1, -2), (1, 3, 6), (0.2, 1.0)):
        rows = (RingRows if is_ring else OpenRows)(Bond(delta), length)
        t = phase * count / rows.bond.energy
        weights = rows.weights(t, Steps(1, count, 0.0))
        truth = dense.evolved(down, delta, t, is_ring=is_ring)
        if is_ring:
            chain, initial = qtm.Chain(length, delta), np.flatnonzero(down)
            error = max(abs(entry - truth[index]) for index, entry in ring_entries(chain, initial, weights, truth))
        else:
            error = np.linalg.norm(open_vector(rows, down, weights) - truth)
        modelled = min(down.sum(), (~down).sum()) * np.exp(rows.log_step_errors(count, phase * count)).sum()
        ratios.append(error / (modelled + 1e-13))
    assert 0.03 < max(ratios) <= 1
