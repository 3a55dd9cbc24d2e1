"""Correlations of sums at every temperature, structure factors, and thermodynamics where `exact` ends."""

import math

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm

OPEN = qtm.Chain(8, 1, boundary="open", units="spin")
METHODS = pytest.mark.parametrize("method", ["exact", "mps"])


@METHODS
@pytest.mark.parametrize("temperature", [0, 1.5, math.inf])
@pytest.mark.parametrize("seed", range(5))
def test_sums_on_random_chains(seed, temperature, method):
    draw = Draw([seed, 1])
    draw.length, draw.is_hermitian = draw.one_of(3, 4, 5), True
    chain, times = (
        draw.chain(boundary="open", coupling=draw.one_of(1, draw.random.uniform(0.4, 1.2, draw.length - 1))),
        [0, 0.6, -0.3],
    )
    a, b = (draw.one_of("X0 + 0.5*Y2", "current0 + current1", "S+1 S-2 + Z0", "S-1 + Z2") for _ in "ab")
    found = qtm.correlation(chain, a, b, times, temperature=temperature, method=method, atol=draw.one_of(1e-3, 1e-6))
    truth = dense.correlation(chain, dense.operator_sum(chain, a), dense.operator_sum(chain, b), times, temperature)
    assert np.all(np.abs(found.value - truth) <= found.error + 1e-13)


@METHODS
def test_a_circuit_at_infinite_temperature(method):
    circuit = qtm.Chain(5, 0.7, boundary="open", field=[0.3, -1, 0, 0.5, 0.2]).trotter(0.3, order=1)
    unitary = np.array([dense.by_gates(circuit, vector, 3) for vector in np.eye(32)], dtype=complex).T
    a, b = (dense.operator_sum(circuit.chain, own).toarray() for own in ("X1 + Z3", "Y2 + Z2"))
    found = qtm.correlation(circuit, "X1 + Z3", "Y2 + Z2", 0.9, method=method)
    assert abs(found.value - np.trace(unitary.conj().T @ a @ unitary @ b) / 32) <= found.error + 1e-14
    with pytest.raises(qtm.InputError, match="temperature"):
        qtm.correlation(circuit, "Z0", "Z0", 0.9, temperature=1)


def test_the_infinite_chain_at_a_temperature():
    k = np.linspace(-math.pi, math.pi, 400, endpoint=False)
    filled, phases = 1 / (1 + np.exp(4 * np.cos(k) / 3)), np.exp(4j * np.cos(k) * 0.2)
    found = qtm.correlation(qtm.Chain(math.inf, 0), "Z0", "Z0", 0.2, temperature=3, atol=1e-4)
    assert abs(found.value - 4 * np.mean(filled * phases) * np.mean((1 - filled) / phases)) <= found.error


@METHODS
def test_reference_values(method):
    found = qtm.correlation(OPEN, "Sz3", "Sz4", 1, temperature=0, method=method)
    assert abs(found.value - (-0.04326374416 + 0.05449311184j)) <= found.error + 1e-11
    static = qtm.structure_factor(OPEN, math.pi, temperature=0, method=method, atol=1e-8)
    assert abs(static.value - 0.76921018707) <= static.error + 1e-11
    dynamic = qtm.structure_factor(OPEN, math.pi / 2, 1.5, temperature=0, width=0.3, method=method)
    assert abs(dynamic.value - 0.17975720966) <= dynamic.error


@pytest.mark.parametrize("seed", range(8))
def test_structure_factors_against_their_lines(seed):
    draw = Draw([seed, 2], longest=6)
    draw.length, draw.is_hermitian = min(draw.length, 6), True
    chain, name, temperature = draw.chain(coupling=1), draw.one_of("Sz", "Sx", "S-"), draw.one_of(0, 0.7, math.inf)
    q, omega, width = draw.random.uniform(-4, 4), np.linspace(-3, 5, 5), 0.5
    energies, vectors = np.linalg.eigh(dense.hamiltonian(chain).toarray())
    weights = np.exp((energies[0] - energies) / temperature) if temperature else 1.0 * (energies < energies[0] + 1e-10)
    wave = sum(np.exp(-1j * q * x) * dense.on_site(name, x, draw.length) for x in range(draw.length))
    strengths = np.abs(vectors.conj().T @ (wave @ vectors)) ** 2 * weights / weights.sum() / draw.length
    lines = np.exp(-((np.subtract.outer(omega, np.subtract.outer(energies, energies)) / width) ** 2) / 2)
    found = qtm.structure_factor(chain, q, omega, temperature=temperature, width=width, operator=name)
    assert np.all(
        np.abs(found.value - np.sum(lines * strengths, axis=(1, 2)) / width / math.sqrt(2 * math.pi)) <= found.error
    )


@pytest.mark.parametrize(
    ("method", "chain"),
    [
        ("transfer", qtm.Chain(10, 1, units="spin", field=0.2)),
        ("transfer", qtm.Chain(9, -0.6, np.exp(0.4j), units="spin")),
        ("mps", qtm.Chain(6, [1, 0.5, -1, 2, 0], boundary="open", units="spin", field=[0.5, -1, 0, 0.3, 1, 0])),
    ],
)
def test_thermodynamics_of_rings_and_of_chains_that_vary(method, chain):
    found, truth = (
        qtm.thermodynamics(chain, 1.5, method=method, atol=1e-5),
        qtm.thermodynamics(chain, 1.5, method="exact"),
    )
    for name in ("free_energy", "energy", "entropy", "specific_heat", "magnetization", "susceptibility"):
        assert abs(found[name].value - truth[name].value) <= found[name].error + truth[name].error, name


@pytest.mark.parametrize(
    ("options", "cause"), [({"omega": 1}, "width"), ({"width": 1}, "omega"), ({"operator": "Z0"}, "operator")]
)
def test_bad_structure_factors(options, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.structure_factor(OPEN, 1, temperature=0, **options)


@pytest.mark.parametrize("length", [2, 3, 4])
def test_what_both_runs_of_mps_drop_at_a_tiny_time_is_in_the_error(length):
    chain, a, b, times = qtm.Chain(length, -1, boundary="open", field=-1.266), "X0 + Z1", "Y1 + Z0", [0, 1e-9, -0.7]
    found = qtm.correlation(chain, a, b, times, temperature=0, method="mps", atol=1e-3)
    truth = dense.correlation(chain, dense.operator_sum(chain, a), dense.operator_sum(chain, b), times, 0)
    assert np.all(np.abs(found.value - truth) <= found.error + 1e-14)
