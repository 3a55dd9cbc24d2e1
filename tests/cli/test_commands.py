import csv
import json
import os
import subprocess
import sys
from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import oracles
import pytest
from hypothesis import given
from hypothesis import strategies as st

import qtm
from qtm.formats import chains, notation

PROBLEM = "--length 12 --delta 0.5 --initial 3,5 --final 4,8"


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_the_main_job(run):
    status, output, _ = run(f"converge {PROBLEM} --time 1 --plot study.png")
    assert status == 0 and Path("study.png").read_bytes().startswith(b"\x89PNG")
    for start in ("extrapolated", "closed form"):
        assert any(
            line.startswith(start) and "0.0491479073865-0.0087804982976j" in line for line in output.splitlines()
        )
    assert "uniform schedule, by fbasis" in output and "pade schedule" in output and " agree" in output


def test_a_study_that_has_not_converged_exits_with_1(run):
    status, output, _ = run(f"converge {PROBLEM} --time 1 --schedule uniform --trotter 4 --format json")
    assert status == 1 and strict_json(output)["results"][0]["error"] is None


def test_json_and_csv_round_trip(run):
    line = f"propagator {PROBLEM} --twist -0.6+0.8i --time -1e-3,0,-0.5j,0.6+0.7i"
    g = qtm.propagator(qtm.Chain(12, 0.5, -0.6 + 0.8j), [3, 5], [4, 8], [-1e-3, 0, -0.5j, 0.6 + 0.7j])
    document, rows = (
        strict_json(run(line + " --format json")[1]),
        list(csv.DictReader(run(line + " --format csv")[1].splitlines())),
    )
    assert (document["format_version"], document["version"], document["inputs"]["length"]) == (1, qtm.__version__, 12)
    assert (
        list(rows[0])
        == list(document["results"][0])
        == ["time_re", "time_im", "re", "im", "error", "log_re", "log_im", "method"]
    )
    for records in (rows, document["results"]):
        assert [complex(float(row["re"]), float(row["im"])) for row in records] == g.value.tolist()
    assert document["results"][1]["log_re"] is None


def test_loschmidt_prints_the_rate_where_the_value_underflows(run):
    line = "loschmidt --length 1e4 --delta 0 --state neel --time 0:0.3:2 --rtol 1e-8"
    status, output, _ = run(line + " --format json --plot echo.pdf")
    rates = [row["rate"] for row in strict_json(output)["results"]]
    assert (
        status == 0
        and rates == pytest.approx([0, -2e-4 * oracles.neel_log(10**4, 0.3).real])
        and Path("echo.pdf").exists()
    )
    assert "log_re" in run(line)[1]


def test_profile(run):
    status, output, _ = run(
        "profile --length 6 --delta 0.5 --initial wall:3 --time 0:1:3 --format csv --plot profile.png"
    )
    spins = np.reshape([float(row["magnetization"]) for row in csv.DictReader(output.splitlines())], (3, 6))
    assert status == 0 and spins == pytest.approx(qtm.evolve(qtm.Chain(6, 0.5), range(3), [0, 0.5, 1]).magnetization())


def test_bethe(run):
    status, output, _ = run("bethe --length 4 --delta 1 --magnons 2 --format json --plot roots.svg")
    assert status == 0 and [row["energy_re"] for row in strict_json(output)["results"]] == pytest.approx(
        [-12, -8, -4, -4, -4, 0], abs=1e-12
    )
    assert "singular" in run("bethe --length 4 --delta 1 --magnons 2")[1]


def test_digits_read_decimals_exactly(run):
    status, output, _ = run(
        "propagator --length 5 --delta 0.1 --flux 0.3 --initial 0 --final 2 --time 0:0.7:4 --digits 50 --format json"
    )
    row = strict_json(output)["results"][1]
    with mpmath.workdps(90):
        chain = qtm.Chain(5, Fraction(1, 10), mpmath.expj(mpmath.mpf("0.3")))
        assert (
            status == 0
            and abs(mpmath.mpc(row["re"], row["im"]) / oracles.by_mpmath(chain, [0], [2], Fraction(7, 30), 50) - 1)
            < 1e-49
        )


def test_a_missed_tolerance_still_prints_and_exits_with_1(run):
    status, output, messages = run(f"propagator {PROBLEM} --time 1 --method exact --atol 1e-20 --rtol 0")
    assert status == 1 and "0.04914790738" in output and "tolerance" in messages


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        (f"propagator {PROBLEM}", "--time"),
        (f"propagator {PROBLEM} --time nan", "finite"),
        (f"propagator {PROBLEM} --time 1e999", "finite"),
        (f"propagator {PROBLEM} --time 0:1", "start:stop:count"),
        (f"propagator {PROBLEM} --time 0:1:1e12", "times"),
        (f"propagator {PROBLEM} --time 1 --twist 0", "twist"),
        (f"propagator {PROBLEM} --time 1 --twist 1 --flux 0", "not both"),
        (f"propagator {PROBLEM} --time 1 --method magic", "unknown method"),
        (f"propagator {PROBLEM} --time 1 --format xml", "xml"),
        (f"propagator {PROBLEM} --time 1 --max-memory lots", "--max-memory"),
        (f"propagator {PROBLEM} --time 1 --max-seconds 1e-9", "--max-seconds"),
        (f"propagator {PROBLEM} --time 1 --output missing/out.csv", "cannot write"),
        (f"propagator {PROBLEM} --time 1 --output .", "folder"),
        (f"propagator {PROBLEM} --time 1 --plot figure.doc", "must end in"),
        (f"converge {PROBLEM} --time 1,2", "one time"),
        ("propagator --delta 1 --initial 0 --final 0 --time 1", "--length"),
        ("loschmidt --length 4 --delta 1 --state 0101 --time 1", "bits:0101"),
        ("loschmidt --length 4 --delta 1 --state wall:5 --time 1", "at most 4"),
        ("loschmidt --length 1e12 --delta 1 --state neel --time 1", "LimitError"),
        ("loschmidt --length 40 --delta 1 --state neel --time 2 --method exact", "TB of memory"),
        ("bethe --length 60 --delta 1 --magnons 30", "LimitError"),
        ("crosscheck --random 3 --length 4", "leave those out"),
        ("crosscheck --random 3 --magnons 0", "leave those out"),
        ("verify --length 4 --delta 1 --initial 0", "at least one"),
        ("sweep missing.toml --output runs", "cannot read"),
        ("frobnicate", "frobnicate"),
    ],
)
def test_bad_input_exits_with_2_and_leaves_nothing(run, line, cause):
    status, output, messages = run(line)
    assert (status, output, os.listdir()) == (2, "", []) and cause in messages


def test_a_failed_write_keeps_the_old_file_and_the_result(run, monkeypatch):
    def full(descriptor):
        raise OSError(28, "No space left on device")

    Path("out.csv").write_text("old")
    monkeypatch.setattr(os, "fsync", full)
    status, output, messages = run(f"propagator {PROBLEM} --time 1 --output out.csv")
    assert status == 2 and "No space" in messages and "0.04914790738" in output
    assert os.listdir() == ["out.csv"] and Path("out.csv").read_text() == "old"


@given(st.complex_numbers(max_magnitude=1e99))
def test_numbers_survive_being_typed(value):
    assert notation.number("x", notation.number_text(value)) == value


def test_states_as_typed():
    chain = qtm.Chain(6, 1)
    typed = ("2,3", "3, 2", "2..3", "uudduu", "UUDDUU", "bits:001100", "↑↑↓↓↑↑")
    assert {qtm.lattice.word(chain, chains.state("x", text, 6), []) for text in typed} == {"DDBBDD"}


@pytest.mark.skipif(not Path("/dev/fd").exists(), reason="needs /dev/fd")
@pytest.mark.parametrize("name", ["/dev/stdout", "/dev/fd/1", "link", "log.txt"])
def test_output_to_an_open_log_appends(name, tmp_path):
    log = tmp_path / "log.txt"
    log.write_text("earlier\n")
    (tmp_path / "link").symlink_to("/dev/stdout")
    line = f"propagator {PROBLEM} --time 0 --format csv --output {name}"
    with log.open("a") as stream:
        subprocess.run([sys.executable, "-m", "qtm", *line.split()], stdout=stream, cwd=tmp_path, check=True)
        stream.write("later\n")
    assert [line[:7] for line in log.read_text().splitlines()] == ["earlier", "time_re", "0.0,0.0", "later"]


def test_ctrl_c_reaches_our_own_handler(run, monkeypatch):
    def interrupted(*arguments, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr("qtm.solve.run.results", interrupted)
    assert run(f"propagator {PROBLEM} --time 1") == (130, "", "Interrupted.\n")


def test_a_chain_from_a_table_does_not_stay_for_the_next_command(run):
    Path("levels.csv").write_text("length,delta,ground_energy\n4,1,-12\n")
    assert run("verify levels.csv")[0] == 0
    status, _, messages = run("ground")
    assert status == 2 and "--length is required" in messages


def test_the_printed_error_of_an_amplitude_covers_the_digits_that_are_not_printed(run):
    _, output, _ = run("loschmidt --length 2 --boundary open --delta 0 --state ud --time 0.3")
    row = dict(zip(*(line.split() for line in output.splitlines()[-2:]), strict=True))
    with mpmath.workdps(30):
        g = mpmath.cos(2 * mpmath.mpf(0.3))
        assert abs(mpmath.mpf(row["re"]) - g) <= float(row["error"]) < 1e-13
        assert abs(mpmath.mpf(row["rate"]) + mpmath.log(g)) <= float(row["rate_error"]) < 1e-12
