"""verify says no more than it knows, and passes nothing over in silence."""

import json
import re
import shlex
import zipfile
from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
import scipy.linalg
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from scipy.special import jv

import qtm

CHAIN, FLAGS = qtm.Chain(4, 1, boundary="open", units="spin"), "--length 4 --boundary open --units spin --delta 1"
TIMES, START = np.linspace(0.2, 1.2, 6), dense.basis_vector(4, [0, 2])
STATES = [dense.evolved(CHAIN, START, t) for t in TIMES]
G = np.array([np.vdot(START, state) for state in STATES], dtype=complex)
SZ, ENTROPY = (
    np.real([dense.quantity(CHAIN, START, state, name) for state in STATES]).astype(float) for name in ("Sz", "entropy")
)
RIGHT = {"t": TIMES, "prob": abs(G) ** 2, "Sz1": SZ[:, 1], "Sz2": SZ[:, 2], "entropy": ENTROPY}


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def verify(name, **options):
    return qtm.verify(name, CHAIN, "neel", **options)


def save_hdf5(arrays, **options):
    with h5py.File("data.h5", "w", **options) as file:
        file.update(arrays)
    return "data.h5"


def save_text(columns, separator=","):
    lines = [columns, *zip(*columns.values(), strict=True)]
    Path("data.txt").write_text("".join(separator.join(map(str, line)) + "\n" for line in lines))
    return "data.txt"


def save(container, columns):
    arrays = {name: np.array(values) for name, values in columns.items()}
    if container in (",", " ", ";", "\t"):
        return save_text(columns, container)
    if container == "json":
        Path("data.json").write_text(json.dumps(columns))
    elif container == "npz":
        np.savez("data.npz", **arrays)
    elif container == "npy":
        np.save("data.npy", np.rec.fromarrays(list(arrays.values()), names=list(arrays)))
    else:
        save_hdf5({name: own.astype("S") if own.dtype.kind == "U" else own for name, own in arrays.items()})
    return f"data.{container}"


CELLS = st.sampled_from(["*****", "#DIV/0!", "#N/A", "O.5", "", "nan", np.nan, np.inf, 7.5, -3.25])


@st.composite
def spoiled(draw):
    columns = {name: values.tolist() for name, values in RIGHT.items()}
    name, row, cell = draw(st.sampled_from(list(RIGHT))), draw(st.sampled_from([0, 0, 3, 5])), draw(CELLS)
    how = draw(st.sampled_from(["cell", "row", "column", "renamed", "added"]))
    if how == "cell":
        columns[name][row] = cell
    elif how == "row":
        for values in columns.values():
            values[row] = cell or 0.123
    elif how == "column":
        columns[name] = [cell or 0.123] * len(TIMES)
    else:
        columns["mine"] = [0.123 + x for x in (columns.pop if how == "renamed" else columns.get)(name)]
    return columns


@pytest.mark.parametrize("container", [",", " ", ";", "\t", "json", "npz", "npy", "h5"])
@settings(max_examples=40, suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(columns=spoiled())
def test_a_spoiled_file_never_passes_without_saying_what_was_left_out(container, columns, no_diagnosis):
    try:
        result = verify(save(container, columns))
    except qtm.InputError:
        return
    assert not result.passed or result.unchecked and "NOT checked" in result.summary


@pytest.mark.parametrize("container", [",", " ", ";", "\t", "json", "npz", "npy", "h5"])
def test_the_right_file_passes_whole(container):
    result = verify(save(container, {name: values.tolist() for name, values in RIGHT.items()}))
    assert result.passed and not result.unchecked and "NOT" not in result.summary


@pytest.mark.parametrize("names", [("real", "imag"), ("re", "im"), ("Re", "Im")])
@pytest.mark.parametrize("factor", [1, 1.01])
def test_complex_compounds_are_read(names, factor, no_diagnosis):
    compound = np.rec.fromarrays([factor * G.real, G.imag], names=names)
    result = verify(save_hdf5({"t": TIMES, "prob": abs(G) ** 2, "G": compound}))
    assert result.passed == (factor == 1) and len(result.columns) == 2


@pytest.mark.parametrize("container", ["npz", "h5"])
def test_a_record_array_in_a_container(container):
    result = verify(save(container, {"results": np.rec.fromarrays(list(RIGHT.values()), names=list(RIGHT))}))
    assert result.passed and len(result.columns) == 3


def test_unusual_hdf5_files_are_read_or_refused_by_their_true_name():
    assert verify(save_hdf5(RIGHT, userblock_size=1024)).passed
    with h5py.File(save_hdf5(RIGHT), "a") as file:
        file[b"caf\xe9"] = [1.0]
        h5py.h5d.create(file.id, b"when", h5py.h5t.UNIX_D32LE, h5py.h5s.create_simple((2,)))
    result = verify("data.h5")
    assert result.passed and len(result.unchecked) == 2
    with h5py.File("data.h5", "a") as file:
        file.create_dataset("rate", (6,), float, compression=32999, allow_unknown_filter=True)
    with pytest.raises(qtm.InputError, match="'rate' cannot be checked.*filter 32999"):
        verify("data.h5")


def test_the_verdict_counts_unknown_columns_and_the_message_says_how_to_take_them(run):
    save_text({"t": TIMES, **{f"mag{x}": SZ[:, x] / 2 for x in range(4)}, "S": ENTROPY})
    status, output, _ = run(f"verify data.txt {FLAGS} --state neel")
    assert not status and output.endswith("Checked: entropy; NOT checked: 4 other columns or lines.\n")
    flags = re.search("--columns .*", output)[0]
    assert flags == "--columns t,Sz,entropy" and run(f"verify data.txt {FLAGS} --state neel {flags}")[0] == 1
    save_text({"beta": TIMES, "Q": TIMES, "En": TIMES, "M": 0 * TIMES}, " ")
    status, output, _ = run(f"verify data.txt {FLAGS}")
    assert not status and "NOT checked: 2 other" in output
    assert run(f"verify data.txt {FLAGS} " + re.search("--columns .*", output)[0])[0] == 1


@pytest.mark.parametrize("cell", ["*****", "#DIV/0!", "O.5"])
@pytest.mark.parametrize("separator", [",", " "])
def test_a_broken_first_row_is_no_title(cell, separator):
    with pytest.raises(qtm.InputError, match="line 2"):
        verify(save_text({"t": [cell, 0], "Sz3": [0.4, 0.5]}, separator))


@pytest.mark.filterwarnings("ignore:Duplicate name")
def test_nothing_that_a_file_holds_twice_is_dropped():
    with open("data.npy", "wb") as file:
        np.save(file, np.c_[TIMES, SZ[:, 1]])
        np.save(file, np.c_[TIMES, TIMES])
    Path("data.json").write_text('{"t": [0], "Sz1": [7], "Sz1": [0.5]}')
    with zipfile.ZipFile(save("npz", RIGHT), "a") as archive:
        archive.writestr("prob.npy", archive.read("prob.npy"))
    for name, words in (("data.npy", "a second array"), ("data.json", "'Sz1' twice"), ("data.npz", "'prob' twice")):
        with pytest.raises(qtm.InputError, match=words):
            verify(name, columns="t,Sz1" if name.endswith("npy") else None)


def test_masked_entries_are_refused():
    table = np.ma.array(np.c_[TIMES, SZ[:, 1]])
    assert verify(table, columns="t,Sz1").passed
    table[2, 1] = np.ma.masked
    with pytest.raises(qtm.InputError, match="masked"):
        verify(table, columns="t,Sz1")


def test_a_row_out_of_reach_never_softens_a_failure_nor_vouches_for_a_mixup(run, monkeypatch):
    monkeypatch.setattr("qtm.studies.verify.check._LEAST_SECONDS", 0.5)
    times = np.append(np.linspace(0.005, 0.2, 40), 90)
    save_text({"t": times, "staggered": jv(0, 8 * times) - 0.025, "error": np.full(41, 0.01)})
    status, output, _ = run("verify data.txt --length inf --delta 0 --state neel --method exact")
    assert status == 1 and "Verdict: FAILED" in output and "1 values are NOT checked" in output
    assert "A mix-up explains" not in output and "\\n" not in output


def test_what_only_halves_the_deviation_is_not_called_its_cause():
    chain, state, values = qtm.Chain(6, 0.5, units="qubit"), dense.basis_vector(6, [0, 2, 4]), []
    pauli = {name: [dense.on_site(name, x, 6) for x in range(6)] for name in "XYZ"}
    layers = [sum(own[x] @ own[x - 1] for x in range(6)) * (0.5 if name == "Z" else 1) for name, own in pauli.items()]
    gates = [scipy.linalg.expm(-0.1j * scipy.sparse.csr_array(layer).toarray()) for layer in layers]
    for _ in range(10):
        state = gates[2] @ gates[1] @ gates[0] @ state
        values.append(dense.quantity(chain, state, state, "staggered").real)
    result = qtm.verify(np.c_[np.arange(1, 11) / 10, values], chain, "neel", columns="t,staggered", tolerance=1e-2)
    assert (
        result.has_failed and result.mixups == () and not any("the data are those" in line for line in result.messages)
    )


def test_a_table_of_times_without_its_state_says_so_first(run):
    save_text({"t": [0, 1], "Sz3": [0.5, 0.4]})
    status, _, messages = run(["verify", "data.txt", *shlex.split(FLAGS)])
    assert status == 2 and messages.startswith("InputError: no initial state was given")
