"""Rényi entropies, late times, disorder, and results as tables, numbers and figures."""

import csv
import io
import math

import dense
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from random_chains import Draw

import qtm

CHAIN, FLAGS = qtm.Chain(6, 0.5, field=0.2), "--length 6 --delta 0.5 --field 0.2"


@pytest.mark.parametrize("method", ["exact", "mps", "free"])
@pytest.mark.parametrize("seed", range(5))
def test_entanglement_and_sums(seed, method):
    draw = Draw([seed, 3])
    draw.length, draw.is_hermitian = draw.one_of(6, 9, 10), True
    chain = draw.chain(boundary="open", **({"delta": 0} if method == "free" else {}))
    (state, vector), times = draw.basis_state(draw.length // 2), [0.3, 1.1]
    names = ["renyi:0.5", "renyi:0.8:2", "renyi:2", "renyi:40", "entropies", "schmidt:6", "Z0 Z3 + 0.5*current1"]
    found = qtm.observe(chain, state, times, names, method=method, atol=draw.one_of(1e-1, 1e-3))
    for name in names:
        truth = [dense.quantity(chain, vector, dense.evolved(chain, vector, t), name) for t in times]
        assert np.all(np.abs(found[name].value - np.array(truth)) <= found[name].error + 1e-13), name


def test_the_energies_of_the_bonds_add_up():
    chain = qtm.Chain(5, [1, 0.5, -1, 2], boundary="open", field=[0.5, -1, 0, 0.3, 1])
    parts, whole = qtm.observe(chain, "neel", 0.7, [" + ".join(f"energy{x}" for x in range(4)), "energy"]).values()
    assert parts.value == pytest.approx(whole.value, abs=1e-8)


@pytest.mark.parametrize("seed", range(10))
def test_late_times_and_the_mean_over_all_times(seed):
    draw = Draw([seed, 4], longest=7)
    draw.is_hermitian = True
    chain, (state, vector) = draw.chain(), draw.state()
    energies, vectors = np.linalg.eigh(dense.hamiltonian(chain).toarray())
    weights = vectors.conj().T @ (vector / np.linalg.norm(vector)).astype(complex)
    terms = np.outer(weights.conj(), weights) * (vectors.conj().T @ (dense.operator_sum(chain, "Z0 + X1") @ vectors))
    gaps = np.subtract.outer(energies, energies)
    found = qtm.observe(chain, state, [1e5, math.inf], "Z0 + X1", atol=1e-5)
    truth = np.sum(terms * np.exp(1e5j * gaps)), np.sum(terms[np.abs(gaps) < 1e-11])
    assert np.all(np.abs(found.value - truth) <= found.error + [1e-9, 1e-12])


def test_an_entropy_has_no_mean_over_all_times():
    with pytest.raises(qtm.InputError, match="linear"):
        qtm.observe(CHAIN, "neel", math.inf, "entropy")


def test_the_means_of_a_sweep_are_those_of_its_seeds(tmp_path):
    study = {"task": "observe", "length": 6, "delta": 1, "field": "random:3", "seed": "0..4", "state": "neel"}
    qtm.sweep(study | {"time": "1,inf", "what": "imbalance"}, tmp_path, jobs=1)
    chains = (qtm.Chain(6, 1, field=np.random.default_rng(seed).uniform(-3, 3, 6)) for seed in range(5))
    values = np.array([qtm.observe(chain, "neel", [1, math.inf], "imbalance").value for chain in chains])
    means = pd.read_csv(tmp_path / "means.csv")
    assert list(means["count"]) == [5, 5]
    assert list(means["mean"]) == pytest.approx(values.mean(axis=0))
    assert list(means["standard_error"]) == pytest.approx(values.std(axis=0, ddof=1) / math.sqrt(5))


def test_a_seed_that_failed_is_counted(tmp_path):
    study = {"task": "observe", "length": 4, "delta": 1, "field": "random:1", "seed": [0, 1, -1], "state": "neel"}
    result = qtm.sweep(study | {"time": 1, "what": "imbalance"}, tmp_path, jobs=1)
    with open(tmp_path / "means.csv") as file:
        (row,) = csv.DictReader(file)
    assert len(result.failures) == 1 and (row["count"], row["failed"]) == ("2", "1")


@pytest.mark.parametrize(("flags", "cause"), [("random:2", "seed"), ("random:2,1 --seed 1", "a ≤ b")])
def test_bad_disorder(run, flags, cause):
    status, _, message = run(f"ground --length 6 --delta 1 --field {flags}")
    assert status == 2 and cause in message


CALLS = {
    "propagator --initial 1,2 --final 2,4 --time 0.5,1": lambda: qtm.propagator(CHAIN, [1, 2], [2, 4], [0.5, 1]),
    "loschmidt --state neel --time 0.5,1": lambda: qtm.loschmidt(CHAIN, "neel", [0.5, 1]),
    "observe --state neel --time 1,2 --what Z,echo": lambda: qtm.observe(CHAIN, "neel", [1, 2], ["Z", "echo"]),
    "observe --state neel --time 1,2 --what Z": lambda: qtm.observe(CHAIN, "neel", [1, 2], "Z"),
    "thermal --temperature 1,2": lambda: qtm.thermodynamics(CHAIN, [1, 2]),
    "ground": lambda: qtm.ground_energy(CHAIN),
    "correlation --a Z --b Z0 --time 0,1": lambda: qtm.correlation(CHAIN, "Z", "Z0", [0, 1]),
    "spectrum --count 3": lambda: qtm.spectrum(CHAIN, count=3),
    "structure --q 1,2 --temperature 0": lambda: qtm.structure_factor(CHAIN, [1, 2], temperature=0),
    "crosscheck --temperature 3 --methods exact": lambda: qtm.crosscheck(CHAIN, temperature=3, methods=["exact"]),
    "trotter --state neel --time 1 --what Z0 --steps 0.5,0.25": lambda: qtm.trotter_error(
        CHAIN, "neel", 1, "Z0", steps=[0.5, 0.25]
    ),
    "converge --initial 1 --final 2 --time 0.5 --schedule uniform": lambda: qtm.convergence(CHAIN, [1], [2], 0.5),
}


@pytest.mark.parametrize("line", CALLS)
def test_records_are_what_the_command_writes(run, line):
    result, output = CALLS[line](), run(f"{line} {FLAGS} --format csv")[1]
    ours, written = (
        pd.read_csv(io.StringIO(own)) for own in (pd.DataFrame(result.records()).to_csv(index=False), output)
    )
    pd.testing.assert_frame_equal(ours, written)
    if not line.startswith(("ground", "crosscheck")):
        axes = Figure().add_subplot()
        result.plot(ax=axes)
        assert axes.has_data()


def test_an_estimate_acts_as_its_value():
    found = qtm.observe(CHAIN, "neel", [0.5, 1, 2], "staggered")
    assert list(pd.DataFrame({"t": [0.5, 1, 2], "m": found})["m"]) == list(found.value)
    assert len(found) == 3 and f"{found[1]:.4f}" == f"{found.value[1]:.4f}"
    difference = 2 * found - found[0]
    assert difference.value == pytest.approx(2 * found.value - found.value[0])
    assert np.all(difference.error >= 2 * found.error + found.error[0])
