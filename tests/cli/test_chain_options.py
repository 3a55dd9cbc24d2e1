"""Chains, states and observables on the command line and in sweeps."""

import csv
import io
import json
import math
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import qtm
from qtm.exact.measuring import Measuring
from qtm.formats import chains

FLAGS = "--length 4 --delta 0.5 --boundary open --units spin --coupling 1,-0.5,2 --field 0.3"
CHAIN = qtm.Chain(4, 0.5, boundary="open", units="spin", coupling=[1, -0.5, 2], field=0.3)


def rows_of(output):
    return list(csv.DictReader(io.StringIO(output)))


def test_observe_prints_what_python_gives(run):
    line = ["observe", *FLAGS.split(), "--state", "neel", "--time", "0:1:3", "--what", "Sz,X1 Y2,S+0 S-1,entropy"]
    expected = qtm.observe(CHAIN, "neel", [0, 0.5, 1], ["Sz", "X1 Y2", "S+0 S-1", "entropy"])
    status, output, _ = run([*line, "--format", "csv", "--plot", "plot.png"])
    assert status == 0 and Path("plot.png").stat().st_size > 10_000
    for name, result in expected.items():
        own = [row for row in rows_of(output) if row["quantity"] == name]
        assert [complex(float(row["re"]), float(row["im"])) for row in own] == result.value.ravel().tolist()
        assert [float(row["error"]) for row in own] == result.error.ravel().tolist()
    document = json.loads(run([*line, "--format", "json"])[1])
    assert document["inputs"]["coupling"] == [1, -0.5, 2] and document["results"][1]["index"] == 1
    header, *table = (line.split() for line in run(line)[1].splitlines()[1:])
    assert float(table[2][header.index("Sz[3]")]) == pytest.approx(expected["Sz"].value[2, 3], abs=1e-10)


@pytest.mark.parametrize("time", ["1", "0:1:4"])
def test_profiles_of_the_infinite_chain_and_their_plots(run, time):
    line = f"observe --length inf --delta 0 --state wall --time {time} --what Z,current --sites -5..4 --plot map.png"
    status, output, _ = run(line + " --format json")
    document = json.loads(output)
    assert status == 0 and document["inputs"]["length"] == "inf" and Path("map.png").exists()
    middle = [
        row["re"] for row in document["results"] if (row["quantity"], row["index"], row["time_re"]) == ("Z", 0, 1)
    ]
    assert middle == pytest.approx([0.39714980986384735**2])


def test_a_missed_tolerance_is_printed_with_status_1(run):
    status, output, messages = run(f"observe {FLAGS} --state neel --time 1 --what Z0 --atol 1e-18 --method exact")
    assert status == 1 and "AccuracyError" in messages and "Z0" in output


def test_the_other_commands_take_the_chain(run):
    g = qtm.propagator(CHAIN, [0, 2], [1, 2], 0.7)
    (row,) = rows_of(run(f"propagator {FLAGS} --initial 0,2 --final 1,2 --time 0.7 --format csv")[1])
    assert complex(float(row["re"]), float(row["im"])) == g.value
    (row,) = rows_of(run(f"propagator {FLAGS} --initial 0,2 --final 1,2 --time 0.7 --digits 30 --format csv")[1])
    exact = qtm.Chain(4, 0.5, boundary="open", units="spin", coupling=[1, -0.5, 2], field=Fraction(3, 10))
    precise = qtm.precise_propagator(exact, [0, 2], [1, 2], Fraction(7, 10), digits=40)
    assert abs(Fraction(row["re"]) - Fraction(*precise.real.as_integer_ratio())) < 1e-29
    rows = rows_of(run(f"profile {FLAGS} --state neel --time 0.7 --format csv")[1])
    assert [float(row["current"]) for row in rows[:3]] == pytest.approx(
        qtm.observe(CHAIN, "neel", 0.7, "current").value
    )
    assert rows[3]["current"] == ""
    assert run(f"propagator {FLAGS} --initial 0,2 --final 1,2 --time 0:1:5 --output g.csv")[0] == 0
    assert run(f"verify g.csv {FLAGS} --initial 0,2 --final 1,2")[0] == 0
    status, output, _ = run(f"verify g.csv {FLAGS.replace('spin', 'qubit')} --initial 0,2 --final 1,2")
    assert status == 1 and "--units spin" in output
    status, output, _ = run("converge --length 6 --delta 0.5 --boundary open --initial 0,2 --final 1,4 --time 0.5")
    assert status == 0 and "the lattice and the exact evolution agree" in output


def test_crosscheck_compares_observables(run):
    line = "crosscheck --length 6 --delta 0 --boundary open --state neel --time 0.5,1 --what Sz,entropy --sites 0,1"
    status, output, _ = run(line + " --methods exact,free --plot check.png")
    assert status == 0 and "all 2 methods agree" in output and Path("check.png").exists()
    assert run(line + " --final 0,1,2")[0] == 2


def test_a_crosscheck_of_observables_can_fail(monkeypatch):
    chain, right = qtm.Chain(6, 0, boundary="open"), Measuring.measure
    check = qtm.crosscheck(chain, "neel", 0.5, what="Z", methods=["exact", "free"])
    assert check.agree and check.results["free"].value.shape == (6,)
    monkeypatch.setattr(Measuring, "measure", lambda *given: (right(*given)[0] * (1 + 1e-8), right(*given)[1]))
    assert qtm.crosscheck(chain, "neel", t=0.5, what=["Z"], methods=["exact", "free"]).verdict == "disagree"
    assert qtm.crosscheck(chain, "neel", 0.5, what="energy").verdict == "known"


@pytest.mark.parametrize(
    "content",
    [
        b"1 -0.5 2",
        b"# couplings\r\n1.0\r\n-0.5\r\n\r\n2.0\r\n",
        b"\xef\xbb\xbfJ\n1\n-5.0D-01\n2 # the last\n",
        b"[1.0, -0.5,\n 2.0]\n",
        b"1,0;-0,5;2",
        b'"1,0"\n"-0,5"\n"2"\n',
        "1\t−0.5\t2".encode("utf-16"),
    ],
)
def test_a_list_from_a_file(content, tmp_path):
    (tmp_path / "j.txt").write_bytes(content)
    assert chains.chain({"length": 3, "delta": 1, "coupling": f"@{tmp_path / 'j.txt'}"}).coupling == (1, -0.5, 2)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("", "no numbers"),
        ("1,5\n0,5\n2,0", "one row or one column"),
        ("1\nnan\n2", "line 2"),
        ("1,,2", "line 1"),
        ("1 2", "or 3"),
    ],
)
def test_bad_lists(run, content, cause):
    Path("j.txt").write_text(content)
    status, _, messages = run("loschmidt --length 3 --delta 1 --coupling @j.txt --state 0 --time 1")
    assert status == 2 and cause in messages


def test_a_falling_range_is_no_state(run):
    status, _, messages = run("loschmidt --length 8 --delta 1 --state 5..3 --time 1")
    assert status == 2 and "5..3" in messages


def test_an_output_never_replaces_a_list_or_a_state(run):
    Path("j.txt").write_text("1 0 0 1")
    for flags in ("--length 4 --field @j.txt --state 0", "--length 2 --state @j.txt"):
        assert run(f"loschmidt {flags} --delta 1 --time 1 --output j.txt")[0] == 2
    assert Path("j.txt").read_text() == "1 0 0 1"


@pytest.mark.parametrize(
    "text",
    ["ud - 0.5j*du", "UD-0.5i*DU", "bits:01 + (-0.5j)*bits:10", "1*1 - 5e-1j*0", "-.5j*wall:1+ud", "@v.npy", "@v.txt"],
)
def test_superpositions_as_typed(run, text):
    np.save("v.npy", [0, 1, -0.5j, 0])
    np.savetxt("v.txt", [0, 1, -0.5j, 0])
    state = qtm.evolve(qtm.Chain(2, 1), chains.state("state", text, 2), 0)
    assert state.vector == pytest.approx([-0.5j, 1])


@pytest.mark.parametrize("text", ["3-5", "ud du", "ud +", "2*", "ud + 2*x", "0.5**ud"])
def test_what_is_no_state(text):
    with pytest.raises(qtm.InputError):
        chains.state("state", text, 8)


def test_a_sweep_of_observables_resumes_and_follows_its_files(tmp_path):
    (tmp_path / "h.txt").write_text("0.1 0.2 0.3 0.4")
    (tmp_path / "study.toml").write_text(
        'task = "observe"\nlength = 4\ndelta = 0.5\nboundary = ["open", "periodic"]\nunits = "spin"\ncoupling = 2\n'
        'field = ["@h.txt", [0, 0, 0, 1]]\nstate = "neel"\ntime = "0:1:3"\nwhat = ["Sz", "entropy"]\nsites = [0, 3]\n'
    )

    def sweep():
        with ThreadPoolExecutor(1) as executor:
            return qtm.sweep(tmp_path / "study.toml", tmp_path / "runs", executor=executor)

    first = sweep()
    assert (first.points, first.failures, len(first.rows)) == (4, [], 4 * 3 * 3)
    chain = qtm.Chain(4, 0.5, boundary="open", units="spin", coupling=2, field=[0.1, 0.2, 0.3, 0.4])
    assert first.rows[5]["re"] == pytest.approx(qtm.observe(chain, "neel", 1, "Sz3").value)
    assert first.path.read_text().startswith("time_re,time_im,quantity,index,re,im,error,method")
    assert sweep().reused == 4
    (tmp_path / "h.txt").write_text("0.1 0.2 0.3 0.5")
    assert sweep().reused == 2


def test_sweeps_of_the_infinite_chain_and_of_crosschecks(tmp_path):
    study = {
        "task": "crosscheck",
        "length": [math.inf, 6],
        "delta": 0,
        "state": "neel",
        "time": 0.2,
        "what": "Z0",
        "atol": 1e-6,
    }
    with ThreadPoolExecutor(1) as executor:
        result = qtm.sweep(study, tmp_path, executor=executor)
        assert not result.failures and {"exact", "free"} <= {row["method"] for row in result.rows}
        mixed = {"length": 2, "delta": 1, "initial": {"ud": 1, (0,): -2j}, "final": "du", "time": 0}
        assert qtm.sweep(mixed, tmp_path, executor=executor).rows[0]["im"] == -2
