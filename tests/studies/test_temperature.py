"""Equilibrium in the commands, in sweeps, in cross-checks and in verify."""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from campaign.references.equilibrium import Levels

import qtm
from qtm.bethe.equilibrium import roots

CHAIN, FLAGS = qtm.Chain(6, 1, units="spin", field=0.4), "--length 6 --delta 1 --units spin --field 0.4"
T = np.array([0.3, 0.7, 1.5, 4.0])
TRUTH = np.array([Levels(CHAIN).totals(t) for t in T], dtype=float) / CHAIN.length


def table(header, *columns):
    np.savetxt("data.txt", np.transpose(columns), header=header)


def test_the_commands_print_records_and_plot(run):
    status, output, _ = run(f"thermal {FLAGS} --temperature 0.3,0.7 --format json --plot curves.png")
    values = [row["value"] for row in json.loads(output)["results"]]
    assert not status and values == pytest.approx(TRUTH[:2].T.ravel(), abs=1e-12) and Path("curves.png").exists()
    status, output, _ = run(f"correlation {FLAGS} --a X --b X0 --sites 2 --time 0.5 --temperature 2 --format json")
    (row,) = json.loads(output)["results"]
    assert complex(row["re"], row["im"]) == pytest.approx(Levels(CHAIN).correlation("X2", "X0", [0.5], 2)[0])
    assert run("ground --length 4 --delta 1 --units spin --format csv")[1].splitlines()[1].split(",")[3] == "2"


@pytest.mark.parametrize(
    ("line", "words"),
    [
        (f"thermal {FLAGS} --temperature 0:1:3", "above zero"),
        (f"thermal {FLAGS} --temperature 1:2", "range of temperatures"),
        (f"ground {FLAGS} --plot a.png", "no plot"),
        (f"crosscheck {FLAGS} --temperature 1 --state neel", "no use for temperature"),
        (f"crosscheck {FLAGS} --a Z0 --time 1", "needs b"),
        (f"crosscheck {FLAGS} --temperature 1 --step 0.1", "qtm.Chain"),
    ],
)
def test_bad_commands(run, line, words):
    status, _, messages = run(line)
    assert status == 2 and words in messages


@pytest.mark.parametrize(
    ("options", "methods"),
    [
        ("--delta 0 --temperature 4,5", 3),
        ("--delta 0.5 --what ground_energy --magnons 2", 3),
        ("--delta 0.5 --a Z --b Z1 --time 0.3 --temperature 5", 2),
    ],
)
def test_crosscheck(run, options, methods):
    status, output, _ = run(f"crosscheck --length 6 --boundary open --atol 1e-7 {options}")
    assert not status and f"all {methods} methods agree" in output


def test_crosscheck_sees_a_wrong_route(monkeypatch):
    monkeypatch.setattr(roots, "lowest_energy", lambda h, magnons, flux: (-20.0, 1e-12))
    assert qtm.crosscheck(qtm.Chain(6, 1), what="ground_energy").disagreements == [("exact", "bethe")]


@pytest.mark.parametrize(
    ("study", "key", "expected"),
    [
        ({"task": "thermal", "temperature": [0.3, "0.7,1.5"]}, "temperature", [0.3] * 6 + [0.7, 1.5] * 6),
        ({"task": "ground", "field": [0, 9]}, "magnons", [3, 6]),
        ({"task": "correlation", "a": ["Z0", "Z1"], "b": "Z0", "time": 0, "temperature": math.inf}, "re", [1, 0]),
        ({"task": "crosscheck", "what": "ground_energy", "magnons": [1, 2]}, "magnons", [1, 1, 2, 2]),
        ({"task": "crosscheck", "delta": 0, "temperature": 2}, "temperature", [2] * 12),
    ],
)
def test_sweeps_run_and_resume(study, key, expected, tmp_path):
    with ThreadPoolExecutor(1) as executor:
        first, again = (qtm.sweep({"length": 6, "delta": 1} | study, tmp_path, executor=executor) for _ in range(2))
    assert not first.failures and again.reused == again.points
    assert [row[key] for row in again.rows] == pytest.approx(expected, abs=1e-12)


def test_verify_passes_right_tables_and_fails_one_wrong_entry(run):
    table("T F U S C_v M chi walltime", T, *TRUTH.T, T)
    status, output, _ = run(f"verify data.txt {FLAGS} --plot deviations.png")
    assert not status and output.count("at 4 temperatures") == 6 and "not checked: 'walltime'" in output
    table("beta energy chi", 1 / T, TRUTH[:, 1], TRUTH[:, 5] + 1e-5 * (T == 0.7))
    status, output, _ = run(f"verify data.txt {FLAGS}")
    assert status == 1 and "past the tolerance: T = 0.7" in output and "None of the usual" in output


def test_verify_counts_the_unchecked_columns_that_it_does_not_name(run):
    table("T energy " + " ".join(f"extra{k}" for k in range(23)), T, TRUTH[:, 1], *[T] * 23)
    assert "'extra11', and 11 more" in qtm.verify("data.txt", CHAIN).messages[0]


@pytest.mark.parametrize("name", ["own.csv", "own.json", "own.txt"])
def test_verify_reads_what_the_command_writes(run, name, no_diagnosis):
    run(f"thermal {FLAGS} --temperature 0.5:2:4 --output {name}")
    assert run(f"verify {name} {FLAGS}")[0] == 0 and run(f"verify {name} {FLAGS} --coupling 1.01")[0] == 1


def test_verify_follows_given_names_and_signs(run, no_diagnosis):
    table("a b c d", TRUTH[:, 2], T, -TRUTH[:, 1], T)
    result = qtm.verify("data.txt", CHAIN, columns="T=b,-energy=c,entropy=a")
    assert result.passed and len(result.columns) == 2 and "not checked: 'd'" in result.messages[0]
    table("T E S", T, TRUTH[:, 2], TRUTH[:, 1])
    assert not qtm.verify("data.txt", CHAIN, columns="T=T,entropy=S,energy=E").passed
    table("T -E", T, TRUTH[:, 1])
    assert not qtm.verify("data.txt", CHAIN).passed
    Path("rows.csv").write_text(f"temperature,quantity,value\n{T[0]},-energy,{-TRUTH[0, 1]}\n")
    assert qtm.verify("rows.csv", CHAIN).passed


def test_verify_reads_arrays_and_error_bars(run, no_diagnosis):
    np.savez("data.npz", temperatures=T, free_energy=TRUTH[:, 0], results=6 * TRUTH[:, 3])
    assert [column.quantity for column in qtm.verify("data.npz", CHAIN).columns] == ["free_energy"]
    assert qtm.verify("data.npz", CHAIN, columns="T=temperatures,6*specific_heat=results").passed
    noisy = np.transpose([T, TRUTH[:, 1] + 1e-3, np.full(4, 1e-3)])
    assert qtm.verify(noisy, CHAIN, columns="T,energy,error").passed
    assert not qtm.verify(noisy, CHAIN, columns="T,energy,skip").passed
    assert not qtm.verify(noisy * [1, 1, 1e4], CHAIN, columns="T,energy,error").is_complete


@pytest.mark.parametrize(
    ("header", "columns", "mixups"),
    [
        ("T energy C", (T, 6 * TRUTH[:, 1], TRUTH[:, 3]), ("per site",)),
        ("T energy", (1 / T, TRUTH[:, 1]), ("beta",)),
        ("beta entropy", (T, 6 * TRUTH[:, 2]), ("beta", "per site")),
        ("T m chi", (T, -2 * TRUTH[:, 4], 4 * TRUTH[:, 5]), ("factor",)),
    ],
)
def test_verify_names_the_mixup_and_its_remedy(run, header, columns, mixups):
    table(header, *columns)
    result = qtm.verify("data.txt", CHAIN)
    assert not result.passed and result.mixups == mixups
    assert run(f"verify data.txt {FLAGS} " + result.flags.replace("'", ""))[0] == 0


def test_verify_names_units_and_boundary(run):
    table("T energy", T, TRUTH[:, 1])
    assert (
        qtm.verify("data.txt", qtm.Chain(6, 1, boundary="open", field=0.4)).flags == "--units spin --boundary periodic"
    )


@pytest.mark.parametrize(
    ("header", "first", "words"),
    [("t re", T, "give --state"), ("x energy", T, "one column of temperatures"), ("T e", T - 0.3, "line 2")],
)
def test_verify_refuses_other_tables(run, header, first, words):
    table(header, first, TRUTH[:, 1])
    status, _, messages = run(f"verify data.txt {FLAGS}")
    assert status == 2 and words in messages


RING, RANGE = qtm.Chain(8, 1, units="spin", field=0.3), np.linspace(0.5, 4, 100)


@pytest.fixture(scope="module")
def curves():
    result = qtm.thermodynamics(RING, RANGE)
    return result.energy.value, result.specific_heat.value, np.full(len(RANGE), 0.001)


def test_a_bias_within_each_bar_fails(curves, no_diagnosis):
    energy, _, bars = curves
    assert qtm.verify(np.c_[RANGE, energy + bars, bars], RING, columns="T,energy,error").passed
    result = qtm.verify(np.c_[RANGE, energy + 4 * bars, bars], RING, columns="T,energy,error")
    assert result.has_failed and not result.passed and "4.0 bars off" in " ".join(result.messages)


@pytest.mark.parametrize(("name", "passes"), [("C_err", True), ("err", True), ("E_err", False), ("trunc_err", False)])
def test_bars_go_to_the_quantity_that_they_name(curves, name, passes, no_diagnosis):
    energy, heat, bars = curves
    table = np.rec.fromarrays([RANGE, energy, heat + bars, bars], names=["T", "E", "C", name])
    assert qtm.verify(table, RING).passed == passes


@pytest.mark.parametrize("columns", ["T,2*error,energy", "T,beta,energy"])
def test_nothing_about_the_temperatures_is_passed_over(curves, columns):
    with pytest.raises(qtm.InputError, match="one column of temperatures|can have a factor"):
        qtm.verify(np.c_[RANGE, RANGE, curves[0]], RING, columns=columns)


def test_a_factor_of_four_on_the_infinite_chain_is_no_length():
    chain, temperatures = qtm.Chain(np.inf, 1, units="spin", field=0.3), np.array([1.0, 2, 4])
    table = np.c_[temperatures, 4 * qtm.thermodynamics(chain, temperatures).susceptibility.value]
    assert qtm.verify(table, chain, columns="T,chi").mixups == ("factor",)


def test_the_temperatures_within_reach_are_checked():
    chain = qtm.Chain(np.inf, -3, units="spin")
    table = np.array([[1e-3, 5], [10, qtm.thermodynamics(chain, 10, method="transfer").energy.value]])
    result = qtm.verify(table, chain, columns="T,energy", method="transfer")
    assert not (result.passed or result.is_complete or result.has_failed) and result.tables[0].worst < 1e-6
