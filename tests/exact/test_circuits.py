"""Circuits against dense gates, and their light cones against the whole state."""

import collections
import math
import pickle

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm
from qtm.exact.circuits import method as circuits
from qtm.solve import advice

ORACLE = 3e-15


def check_circuit(seed, method="exact", longest=10, basis_only=False, **fixed):
    draw = Draw(seed, longest)
    (circuit, counts), magnons = draw.circuit(**fixed), int(draw.random.integers(draw.length + 1))
    (initial, ket), (final, bra) = (draw.basis_state(magnons) if basis_only else draw.state(magnons) for _ in range(2))
    names = [name for name in draw.quantities()[:-2] if circuit.angles is None or name not in ("energy", "current")]
    times, atol = counts * circuit.step, draw.one_of(1e-8, 1e-5, 1e-3)
    g = qtm.propagator(circuit, initial, final, times, method=method, atol=atol, rtol=atol)
    found = qtm.observe(circuit, initial, times, names, method=method, atol=atol)
    for i, count in enumerate(counts):
        state = dense.by_gates(circuit, ket, count)
        assert abs(g.value[i] - np.sum(bra.conj() * state)) <= g.error[i] + ORACLE * abs(g.value[i]) + 1e-18, circuit
        for name in names:
            truth = dense.quantity(circuit.chain, ket, state, name)
            slack = ORACLE * (np.abs(truth) + 1) * (30 if "entropy" in name else 1)
            assert np.all(np.abs(found[name].value[i] - truth) <= found[name].error[i] + slack), (circuit, name)


@pytest.mark.parametrize("seed", range(70))
def test_every_splitting_against_dense_gates(seed):
    check_circuit(seed)


@pytest.mark.parametrize("seeds", [range(100, 120), range(120, 140)])
def test_light_cones_against_dense_gates(seeds, monkeypatch):
    """The last planner is that of the light cones, wherever they apply."""
    used = collections.Counter()

    def last_possible(planners, budget):
        try:
            plan = planners[-1]()
        except qtm.LimitError:
            return planners[0]()
        used[planners[-1].func.__module__] += 1
        return plan

    monkeypatch.setattr(circuits, "_cheapest", last_possible)
    for seed in seeds:
        check_circuit(seed, longest=12, basis_only=True)
    assert used["qtm.exact.circuits.sliding"] >= 3 and used["qtm.exact.circuits.windows"] >= 3


@pytest.mark.parametrize(
    ("boundary", "pattern", "magnons"),
    [("open", "brickwork", 7), ("periodic", "brickwork", 9), ("periodic", "staircase", 5), ("open", "staircase", 7)],
)
def test_a_dense_sector(boundary, pattern, magnons):
    bonds = 13 if boundary == "open" else 14
    chain = qtm.Chain(14, np.linspace(-1, 1, bonds), 1j, boundary=boundary, field=np.arange(14) % 3)
    for circuit in (chain.trotter(0.3, 2, pattern), qtm.Circuit.fsim(14, 0.7, 2.1, boundary)):
        initial = sorted(np.random.default_rng(0).choice(14, magnons, replace=False).tolist())
        state, truth = (
            qtm.evolve(circuit, initial, 3 * circuit.step),
            dense.by_gates(circuit, dense.basis_vector(14, initial), 3),
        )
        assert (
            np.linalg.norm(state.vector - truth[np.bitwise_count(np.arange(2**14)) == magnons][::-1])
            <= state.error
            < 1e-11
        )


def models(length, **options):
    chain = qtm.Chain(length, 0.7, units="spin", field=0.2, **options)
    return chain.trotter(1, 1, first="odd"), chain.trotter(1), qtm.Circuit.fsim(length, 0.9, 2.3, chain.boundary)


@pytest.mark.parametrize("state", ["neel", "cell:uddd"])
def test_shallow_circuits_at_any_length(state):
    names = ["Z0", "Z1", "X0 Y1", "Z1 Z3", "staggered"]
    for short, long, infinite in zip(models(16), models(4000), models(math.inf), strict=True):
        expected = qtm.observe(short, state, [1, 2], [*names, "counts:8"], method="exact")
        for circuit in (long, infinite):
            found = qtm.observe(circuit, state, [1, 2], [*names, "counts:8", "counts:1000"], method="exact")
            for name in expected:
                assert np.all(
                    np.abs(found[name].value - expected[name].value) <= found[name].error + expected[name].error
                )
            assert found["counts:1000"].value[0].max() == pytest.approx(expected["counts:8"].value[0].max())
            assert found["counts:1000"].value[0] @ np.arange(1001) == pytest.approx(500 if state == "neel" else 750)


def test_the_wall_and_a_few_flips_on_the_infinite_chain():
    for short, infinite in zip(models(12, boundary="open"), models(math.inf), strict=True):
        for own, shifted in (("wall", "wall:6"), ([-1, 0], [5, 6])):
            found = qtm.observe(infinite, own, 2, ["Z", "entropy", "echo"], sites=range(-3, 3), method="exact")
            expected = qtm.observe(short, shifted, 2, ["Z", "entropy", "echo"], sites=range(3, 9), method="exact")
            assert all(found[name].value == pytest.approx(expected[name].value, abs=1e-12) for name in found)


def test_amplitudes_of_a_long_chain():
    """With its odd bonds cut, the chain is a product of pairs."""
    chain = qtm.Chain(2000, 0.5, boundary="open", coupling=np.arange(1, 2000) % 2)
    g = qtm.loschmidt(chain.trotter(0.1), "neel", 0.3, method="exact")
    assert abs(np.exp(g.log - 1000 * np.log(np.exp(0.3j) * np.cos(0.6))) - 1) <= g.log_error < 1e-9


@pytest.mark.parametrize("state", [[400, 403], [x for x in range(1000) if x not in (400, 403)]])
def test_a_few_magnons_or_holes_keep_their_phase(state, monkeypatch):
    circuit, found = qtm.Circuit.fsim(1000, 0.4, 1.3), []
    for choice in (0, 1):
        monkeypatch.setattr(circuits, "_cheapest", lambda planners, budget, choice=choice: planners[choice]())
        found.append(qtm.loschmidt(circuit, state, 3, method="exact"))
    assert abs(found[0].value - found[1].value) <= found[0].error + found[1].error < 1e-9 * abs(found[0].value)


@pytest.mark.parametrize(
    ("order", "pattern", "expected"),
    [
        (1, "brickwork", -0.09495310086),
        (2, "brickwork", -0.09815834394),
        (4, "brickwork", -0.09860335115),
        (2, "staircase", -0.10003312065),
    ],
)
def test_reference_values(order, pattern, expected):
    circuit = qtm.Chain(8, 1, boundary="open", units="spin").trotter(0.25, order, pattern)
    assert qtm.observe(circuit, "neel", 2, "Sz3", atol=1e-11).value == pytest.approx(expected, abs=1e-11)


RING = qtm.Chain(4, 1)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: qtm.loschmidt(RING.trotter(0.3), "neel", 1), "Ask for t = 0.9 or 1.2"),
        (lambda: qtm.observe(RING.trotter(0.1), "neel", [0.1, -0.1], "Z"), "sign"),
        (lambda: qtm.evolve(qtm.Circuit.fsim(4, 1, 1), "neel", 0.5), "whole number"),
        (lambda: qtm.Chain(5, 1).trotter(0.1), "even length, an open chain, or the pattern 'staircase'"),
        (lambda: qtm.Circuit.fsim(5, 1, 1, "periodic"), "no brickwork"),
        (lambda: RING.trotter(0), "zero"),
        (lambda: RING.trotter(0.1, 3), "1, 2 or 4"),
        (lambda: RING.trotter(0.1, pattern="stairs"), "staircase"),
        (lambda: RING.trotter(0.1, pattern="staircase", first="odd"), "bond 0"),
        (lambda: qtm.Chain(math.inf, 1).trotter(0.1, pattern="staircase"), "infinite"),
        (lambda: qtm.Circuit.fsim(4, 1j, 1), "real"),
        (lambda: qtm.observe(qtm.Circuit.fsim(4, 1, 1), "neel", 1, "energy"), "no Hamiltonian"),
        (lambda: qtm.loschmidt(qtm.Circuit.fsim(math.inf, 1, 1), "wall", 1), "infinite phase"),
    ],
)
def test_bad_circuits(call, cause):
    with pytest.raises(qtm.InputError, match=cause):
        call()


def test_no_method_takes_a_circuit_for_its_chain():
    circuit = qtm.Chain(4, 0).trotter(0.5)
    calls = [
        lambda m=m: qtm.loschmidt(circuit, "neel", 1, method=m)
        for m in ("fbasis", "transfer", "contour", "bethe", "free")
    ]
    calls += [
        lambda: qtm.precise_propagator(circuit, [0], [1], 1, digits=5),
        lambda: qtm.lattice_propagator(circuit, [0], [1], 1, trotter=2),
        lambda: qtm.convergence(circuit, [0], [1], 1),
        lambda: qtm.bethe_states(circuit, 1),
    ]
    for call in calls:
        with pytest.raises(qtm.LimitError, match="circuits"):
            call()
    assert pickle.loads(pickle.dumps(circuit)) == circuit == eval(repr(circuit), {"Chain": qtm.Chain})


def test_the_few_large_light_cones_round_a_wall_are_refused_beforehand(monkeypatch):
    monkeypatch.setattr(advice, "_SECONDS", 0.0)
    circuit = qtm.Chain(800, 1, boundary="open", field=np.arange(800) % 3).trotter(0.1, 1)
    with pytest.raises(qtm.LimitError, match="would need about"):
        qtm.observe(circuit, "wall", 1, "Z", method="exact", limits=qtm.Limits(seconds=5, memory=1e9))
