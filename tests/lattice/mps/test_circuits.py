"""Circuits, and chains that vary: the stated error meets the tolerance and covers the true one."""

import functools
import math

import dense
import numpy as np
import pytest
import scipy.linalg
from exact.test_circuits import check_circuit

import qtm
from qtm.lattice.mps.circuits import gates
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.schedules import SCHEMES, ContinuousSchedule
from qtm.lattice.mps.rows import Steps
from qtm.model.reduction import reduce


def assert_agree(found, truth):
    assert found.method == "mps" != truth.method
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)


def disordered(length, delta, strength, **options):
    random = np.random.default_rng(length)
    coupling, field = random.uniform(0.5, 1.2, length - 1), random.uniform(-strength, strength, length)
    return qtm.Chain(length, delta, boundary="open", coupling=coupling, field=field, **options)


def brickworks(length, boundary="periodic"):
    chain = qtm.Chain(length, 0.7, 1j, boundary=boundary, units="spin", field=0.2)
    return chain.trotter(1, 1), chain.trotter(1, 2, first="odd"), qtm.Circuit.fsim(length, 0.5, 2.3, boundary)


@pytest.mark.parametrize("seed", range(30))
def test_every_splitting_against_dense_gates(seed):
    check_circuit(seed, "mps", longest=8, basis_only=True, boundary="open")


@pytest.mark.parametrize("t", [1.3, 0.2 - 0.15j])
@pytest.mark.parametrize("atol", [1e-3, 1e-9])
def test_continuous_time_against_dense_vectors(t, atol):
    chain, initial, final = disordered(7, np.linspace(-1, 2, 6), 2, twist=1j), [0, 1, 4, 6], [0, 2, 3, 6]
    ket = dense.basis_vector(7, initial)
    state, g = dense.evolved(chain, ket, t), qtm.propagator(chain, initial, final, t, method="mps", atol=atol)
    assert abs(g.value - dense.basis_vector(7, final) @ state) <= g.error
    names = ["Z", "current", "energy", "entropy", "counts:3", "X1 Y3"]
    for name, found in qtm.observe(chain, initial, t, names, method="mps", atol=atol).items():
        assert np.all(np.abs(found.value - dense.quantity(chain, ket, state, name)) <= found.error), name


def step_distance(chain, scheme, step):
    """Of one step from exp(−iHτ), in the worst sector and for each of its magnons."""
    cone, length = Cone.of(reduce(chain).hamiltonian), chain.length
    # A spare spin on the left takes the first gate.
    product = np.eye(2 ** (length + 1), dtype=complex)
    for trip in ContinuousSchedule(cone).between(0, step, Steps(1, scheme.rows, 0.0)):
        for sweep in trip:
            for x, gate in enumerate(gates.left_of(np.arange(length), cone.terms, sweep)):
                product = (gate @ product.reshape(2**x, 4, -1)).reshape(product.shape)
    difference = product[: 2**length, : 2**length] - scipy.linalg.expm(-1j * step * dense.hamiltonian(chain).toarray())
    magnons = np.bitwise_count(np.arange(2**length))
    return max(np.linalg.norm(difference[:, magnons == m], 2) / min(m, length - m) for m in range(1, length))


@pytest.mark.parametrize("scheme", SCHEMES, ids=lambda scheme: f"order {scheme.order}")
@pytest.mark.parametrize(("delta", "field"), [(0, 0.01), (1, 1), (8, 0.1), (0, 3), (0.3, 30)])
def test_a_scheme_has_its_order_and_keeps_its_error(scheme, delta, field):
    chain = qtm.Chain(5, delta, boundary="open", field=field * np.array([1, -1, 0, 1, -1]))
    terms = Cone.of(reduce(chain).hamiltonian).terms
    step = scheme.most_phase / terms.energy
    whole, half, quarter = (step_distance(chain, scheme, step / parts) for parts in (1, 2, 4))
    assert math.log2(half / quarter) == pytest.approx(scheme.order + 1, abs=0.3)
    assert whole <= scheme.step_error(terms, step) / 2 and quarter <= scheme.step_error(terms, step / 4) / 2


def test_many_steps_repeat_their_sweeps():
    for pattern, order in (("brickwork", 1), ("staircase", 1), ("staircase", 2)):
        circuit, counts = disordered(5, 1, 1).trotter(0.05, order, pattern), np.array([3, 140])
        found = qtm.propagator(circuit, [0, 3], [1, 3], 0.05 * counts, method="mps")
        truth = [
            dense.basis_vector(5, [1, 3]) @ dense.by_gates(circuit, dense.basis_vector(5, [0, 3]), n) for n in counts
        ]
        assert np.all(np.abs(found.value - truth) <= found.error)


def test_too_many_steps_end_with_the_times_that_were_reached():
    circuit = qtm.Chain(6, 1, boundary="open").trotter(1e-8, 4)
    with pytest.raises(qtm.AccuracyError, match="time limit") as caught:
        qtm.observe(circuit, "neel", [1e-8, 1], "Z0", method="mps")
    assert caught.value.result.error[0] <= 1e-8 and caught.value.result.error[1] == math.inf


@pytest.mark.parametrize("state", ["neel", "cell:udd", "wall", [-3, 0, 1, 40]])
def test_the_infinite_chain_against_light_cones(state):
    names = ["Z", "X0 Y1", "entropy", "counts:3", *([] if "neel" in state or "cell:udd" in state else ["echo"])]
    for circuit in brickworks(math.inf):
        found, truth = (
            qtm.observe(circuit, state, [1, 2, 3], names, sites=range(-3, 3), method=method, atol=1e-7)
            for method in ("mps", "exact")
        )
        for name in names:
            assert_agree(found[name], truth[name])


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_frozen_spins_keep_their_phases_and_gates_their_parity(boundary):
    """The long runs of down spins are shortened, and the ring is opened within one of them."""
    circuits = [*brickworks(120, boundary), *([disordered(120, 1, 2).trotter(0.3)] if boundary == "open" else [])]
    for circuit in circuits:
        for holes in ([30, 31, 70], [31, 71, 72]):
            initial, final = (np.delete(np.arange(120), each) for each in (holes, [29, *holes[1:]]))
            call = (circuit, initial, final, circuit.step * np.array([2, 3]))
            assert_agree(*(qtm.propagator(*call, method=method) for method in ("mps", "exact")))


@pytest.mark.parametrize("state", ["neel", "cell:udd"])
def test_long_rings_against_sliding_windows(state):
    for ring in brickworks(96):
        assert_agree(*(qtm.loschmidt(ring, state, [2, 3], method=method, rtol=1e-6) for method in ("mps", "exact")))


def rate_by_columns(circuit, cell, steps):
    """From the largest eigenvalue of a cell's columns. Each gate is Σ |a><b| ⊗ (the rest), cut between its sites."""
    first = ("even", "odd").index(circuit.first)
    shares = [1] * 2 * steps if circuit.order == 1 else [0.5, *[1] * (2 * steps - 1), 0.5]
    pair = qtm.Chain(2, circuit.chain.delta, circuit.chain.twist, boundary="open")

    @functools.cache
    def gate(share):
        if circuit.angles:
            fsim = qtm.Circuit.fsim(2, *circuit.angles)
            return np.array([dense.by_gates(fsim, vector, 1) for vector in np.eye(4)], dtype=complex).T
        return scipy.linalg.expm(-1j * share * circuit.step * dense.hamiltonian(pair).toarray())

    columns = []
    for x, spin in enumerate(cell * 2):
        column = np.eye(2)["ud".index(spin)].reshape(1, 1, 2)
        for layer, share in enumerate(shares):
            if (x + first + layer) % 2:
                rest = gate(share).reshape(2, 2, 2, 2).transpose(0, 2, 1, 3).reshape(4, 2, 2)
                column = np.einsum("kab,lrb->lkra", rest, column).reshape(4 * len(column), -1, 2)
            else:
                column = np.einsum("kab,lrb->lrka", np.eye(4).reshape(4, 2, 2), column).reshape(len(column), -1, 2)
        columns.append(column[:, :, "ud".index(spin)])
    return -math.log(np.abs(np.linalg.eigvals(np.linalg.multi_dot(columns))).max()) / len(cell)


@pytest.mark.parametrize("cell", ["ud", "udd"])
def test_the_rate_against_dense_columns(cell):
    chain, fsim = qtm.Chain(math.inf, 0.7, 1.1j), qtm.Circuit.fsim(math.inf, 0.5, 2.3, "periodic")
    for circuit in (chain.trotter(0.3, 1), chain.trotter(0.2 - 0.1j, 2, first="odd"), fsim):
        rate = qtm.observe(circuit, f"cell:{cell}", circuit.step * np.array([2, 3]), "rate", atol=1e-6)
        truth = [rate_by_columns(circuit, cell, steps) for steps in (2, 3)]
        assert rate.method == "mps" and np.all(np.abs(rate.value - truth) <= rate.error)


def test_two_hundred_disordered_sites_against_free_fermions():
    chain, times = disordered(200, 0, 3), [0.1, 0.3]
    assert_agree(*(qtm.observe(chain, "neel", times, "Z", method=method, atol=1e-4) for method in ("mps", "free")))
    assert_agree(*(qtm.loschmidt(chain, "neel", times, method=method, rtol=1e-4) for method in ("mps", "free")))


def test_auto_takes_exact_on_short_chains_and_mps_on_long_ones():
    for length, method in ((10, "exact"), (50, "mps")):
        chain = disordered(length, 1, 1)
        for model in (chain, chain.trotter(0.025), chain.trotter(0.1, pattern="staircase")):
            assert qtm.observe(model, "neel", 0.3, "Z", atol=1e-4).method == method


@pytest.mark.parametrize(
    ("model", "t", "reason"),
    [
        (qtm.Chain(60, 1, field=np.arange(60)), 0.1, "rings whose couplings or fields vary"),
        (qtm.Chain(60, 1).trotter(0.1, pattern="staircase"), 0.1, "staircase circuits on rings"),
        (qtm.Chain(8, 1).trotter(0.5), 5, "longer than the light cone"),
        (disordered(60, 1, 5), -10j, "too far from unitary"),
        (disordered(60, 1, 0.5), 50, "would (take|need)"),
        (qtm.Circuit.fsim(100, 0.8, 1), 100, "would (take|need)"),
    ],
)
def test_refusals(model, t, reason):
    with pytest.raises(qtm.LimitError, match=reason):
        qtm.observe(model, "neel", t, "Z", method="mps")
    with pytest.raises(qtm.LimitError, match=reason):
        qtm.loschmidt(model, "neel", t, method="mps")


@pytest.mark.parametrize("magnons, field, weak", [(3, 7, 1e-6), (2, 4, 1e-4), (3, 2, 1e-3)])
def test_several_magnons_that_tunnel_gain_together(magnons, field, weak):
    inner, state = [1] * (magnons - 1), range(magnons)
    fields = np.repeat([0, field], magnons)
    chain = qtm.Chain(2 * magnons, 0.3, boundary="open", coupling=[*inner, weak, *inner], field=fields)
    call = functools.partial(qtm.observe, chain, state, -1j, "Z", atol=1e-2)
    if field > 5:
        with pytest.raises(qtm.LimitError, match="too far from unitary"):
            call(method="mps")
    else:
        assert_agree(call(method="mps"), call(method="exact", atol=1e-5))
