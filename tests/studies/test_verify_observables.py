"""Tables of observables: their layouts, their containers and their mix-ups. The data come from dense evolution."""

import functools
import json
import math
import shlex
import zipfile
from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
from scipy.special import jv

import qtm
from qtm.studies.verify import diagnosis

L, STATE, TIMES = 6, [0, 1, 4], np.linspace(0, 2, 9)
CHAIN = qtm.Chain(L, 0.7, boundary="open", units="spin")
FLAGS = {"--length": "6", "--delta": "0.7", "--boundary": "open", "--units": "spin", "--initial": "0,1,4"}


@functools.cache
def by_other_code(name, model=CHAIN, state=tuple(STATE), scale=1):
    start, chain = dense.basis_vector(L, state), getattr(model, "chain", model)
    if model is chain:
        states = [dense.evolved(chain, start, scale * t) for t in TIMES]
    else:
        states = [dense.by_gates(model, start, round(t / model.step)) for t in TIMES]
    if name == "g":
        return np.array([complex(start @ state) for state in states])
    return np.real([dense.quantity(chain, start, state, name) for state in states])


SZ, ENTROPY = by_other_code("Sz"), by_other_code("entropy")


def verify(data, **options):
    return qtm.verify(data, CHAIN, STATE, **options)


def text_of(header, rows):
    return (header and header + "\n") + "".join(",".join(map(repr, np.ravel(row).tolist())) + "\n" for row in rows)


LONG = np.array([(t, x, SZ[i, x]) for i, t in enumerate(TIMES) for x in range(L)])
# Each with its options, and the first site that it should report.
LAYOUTS = {
    "no header": (text_of("", np.c_[TIMES, SZ]), {"columns": "t,Sz"}, 0),
    "from 1": (text_of("t," + ",".join(f"Sz_{x + 1}" for x in range(L)), np.c_[TIMES, SZ]), {}, 1),
    "brackets": (text_of("time," + ",".join(f"sz[{x}]" for x in range(L)), np.c_[TIMES, SZ]), {}, 0),
    "Pauli, some sites": (text_of("Z3,t,Z2", np.c_[2 * SZ[:, 3], TIMES, 2 * SZ[:, 2]]), {}, 0),
    "only Z2": (text_of("t,Z2", np.c_[TIMES, 2 * SZ[:, 2]]), {}, 0),
    "long": (text_of("t,site,Sz", LONG), {}, 0),
    "long, from 1": (text_of("t,j,Z", LONG * [1, 1, 2] + [0, 1, 0]), {}, 1),
    "long, no header": (text_of("", LONG), {"columns": "t,site,Sz"}, 0),
    "no times": (text_of("", SZ), {"columns": "Sz", "time": TIMES}, 0),
    "one column": (text_of("", 2 * SZ[:, 3]), {"columns": "Z3", "time": TIMES}, 0),
    "two signs": (text_of("", np.c_[TIMES, SZ[:, 3]]), {"columns": "t,-1*-Sz3"}, 0),
    "one named column": (text_of("Sz_3", SZ[:, 3]), {"time": TIMES}, 0),
    "chosen sites": (text_of("", np.c_[TIMES, 2 * SZ[:, [4, 1]]]), {"columns": "t,Z", "sites": [4, 1]}, 0),
    "by name": (text_of("a,b,c", np.c_[SZ[:, 1], SZ[:, 0], TIMES]), {"columns": "t=c,Sz1=a"}, 0),
}
SAVED = {
    "plain": lambda text: text.encode(),
    "UTF-16, tabs, capitals": lambda text: text.replace(",", "\t").upper().encode("utf-16"),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").replace("\n", "\r\n").encode("utf-8-sig"),
    "title, blank rows": lambda text: ("Néel run\n\n" + text.replace(",", "  ").replace("\n", "\n\n")).encode("cp1252"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_however_it_was_saved(layout, saved, tmp_path):
    text, options, first_site = LAYOUTS[layout]
    (path := tmp_path / "data.txt").write_bytes(SAVED[saved](text))
    result = verify(path, tolerance=1e-9, **options)
    (column,) = result.columns
    rows, factor = np.searchsorted(TIMES, column.times.real), 2 if column.quantity == "Z" else 1
    assert result.passed and np.array_equal(column.values, factor * SZ[rows, column.labels - first_site])
    assert len(np.unique(rows)) == len(TIMES) and f"count from {first_site}" in " ".join(result.messages)


@pytest.mark.parametrize(
    ("heading", "name"),
    [
        *((heading, "entropy") for heading in ("S", "SvN", "S_vN", "EE", "Entanglement entropy")),
        *((heading, "staggered") for heading in ("m_s", "M_stag", "staggered magnetization")),
        *((name, name) for name in ("imbalance", "energy", "entropy:2", "Sz1 Sz4", "X0 Y1")),
        ("<Sz_1 Sz_2>(t)", "Sz1 Sz2"),
        ("S_2", "entropy:3"),
    ],
)
@pytest.mark.usefixtures("no_diagnosis")
def test_names_of_quantities(heading, name, tmp_path):
    (path := tmp_path / "data.csv").write_text(text_of(f"t,{heading}", np.c_[TIMES, by_other_code(name)]))
    assert verify(path).passed
    path.write_text(text_of(f"t,{heading}", np.c_[TIMES, by_other_code(name) + 1e-5 * (TIMES == 1)]))
    assert not verify(path).passed


@pytest.mark.parametrize("wrong", [None, *range(1, 15)])
@pytest.mark.usefixtures("no_diagnosis")
def test_every_column_is_checked(wrong):
    table = np.column_stack([TIMES, *map(by_other_code, ("Sz", "current", "counts:2")), 3 * ENTROPY])
    if wrong:
        table[-1, wrong] += 1e-5
    result = verify(table, columns="t,Sz,current,counts:2,3*entropy")
    assert result.passed == (wrong is None) and len(result.columns) == 4


@pytest.mark.parametrize("name", ["own.csv", "own.json", "own.txt"])
@pytest.mark.parametrize("command", ["observe --what Z,current,counts:2,Z3,X0*Y1,S+0*S-1,entropy,echo,rate", "profile"])
@pytest.mark.usefixtures("no_diagnosis")
def test_our_own_output(run, command, name):
    flags = " ".join(f"{key} {value}" for key, value in FLAGS.items())
    assert run(f"{command} {flags} --time 0:1:5 --output {name}")[0] == 0
    more = " --columns t,Z --tolerance 1e-4" if (command, name) == ("profile", "own.txt") else ""
    status, output, _ = run(f"verify {name} {flags} --plot plot.png{more}")
    assert status == 0 and (more or "current on" in output)
    assert run(f"verify {name} {flags.replace('0.7', '0.75')}{more}")[0] == 1


def shots(seed, bias=0.0):
    means = 2 * np.random.default_rng(seed).binomial(8192, 0.5 + SZ[:, 3]) / 8192 - 1
    bars = np.sqrt((1 - means**2) / 8192)
    return np.c_[means + bias * bars, bars]


@pytest.mark.usefixtures("no_diagnosis")
def test_error_bars_set_the_tolerance_of_each_row():
    assert all(verify(shots(seed), columns="Z3,error", time=TIMES).passed for seed in range(20))
    assert not verify(shots(0), columns="Z3,skip", time=TIMES).passed
    outlier = shots(0) + [[0.06 * (t == 1), 0] for t in TIMES]
    assert verify(outlier, columns="Z3,error", time=TIMES).tables[0].first_failure == 1
    biased = verify(np.c_[2 * SZ[:, 3] + 0.03, np.full(9, 0.01)], columns="Z3,error", time=TIMES)
    assert not biased.passed and biased.tables[0].first_failure is None and "together" in " ".join(biased.messages)


@pytest.mark.parametrize(("header", "passes"), [("t,Z3,Z3_err,S", True), ("t,Z3,std,S", True), ("t,Z3,S_err,S", False)])
@pytest.mark.usefixtures("no_diagnosis")
def test_bars_belong_to_one_quantity(header, passes, tmp_path):
    (path := tmp_path / "data.csv").write_text(text_of(header, np.c_[TIMES, shots(1), ENTROPY]))
    assert verify(path).passed == passes
    path.write_text(text_of(header, np.c_[TIMES, shots(1), ENTROPY + 1e-4]))
    assert not verify(path).passed


def save_hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        for name, array in arrays.items():
            file[name] = array


def save_json(path, arrays):
    document = {}
    for name, array in arrays.items():
        *groups, last = name.split("/")
        functools.reduce(lambda node, group: node.setdefault(group, {}), groups, document)[last] = np.asarray(
            array
        ).tolist()
    path.write_text(json.dumps(document))


def save_npz(path, arrays):
    with path.open("wb") as file:
        np.savez_compressed(file, **arrays)


@pytest.mark.parametrize("save", [save_npz, save_json, save_hdf5])
def test_containers(save, tmp_path):
    path, cuts = tmp_path / "data", np.transpose([by_other_code(f"entropy:{cut}") for cut in range(1, L)])
    arrays = {"run/evolved_time": TIMES, "run/<Sz>": SZ.T, "run/entropy": cuts, "run/chi": np.arange(9), "L": 6}
    save(path, arrays)
    result = verify(path)
    assert (
        result.passed and {c.quantity for c in result.columns} == {"Sz", "entropy"} and "run/chi" in result.messages[-1]
    )
    save(path, arrays | {"run/entropy": cuts / math.log(2)})
    result = verify(path)
    assert result.mixups == ("factor",) and verify(path, columns=shlex.split(result.flags)[1]).passed
    save(path, {"a": TIMES, "b/c": 2 * SZ})
    with pytest.raises(qtm.InputError, match=r"It holds a \(9,\), b/c \(9, 6\)"):
        verify(path)
    assert verify(path, columns="t=a,Z=c").passed and verify(path, columns="2*Sz=b/c", time=TIMES).passed
    save(path, {"t": TIMES, "Sz": SZ[:, :5]})
    with pytest.raises(qtm.InputError, match="5 entries"):
        verify(path)
    save(path, {"table": np.c_[TIMES, SZ]})
    assert verify(path, columns="t,Sz").passed
    path.write_bytes(path.read_bytes()[:150])
    with pytest.raises(qtm.InputError, match="data"):
        verify(path)


def test_rows_in_json(tmp_path):
    (path := tmp_path / "rows.json").write_text(
        json.dumps([{"t": t, "Sz": row} for t, row in zip(TIMES, SZ.tolist(), strict=True)])
    )
    assert verify(path).passed


def test_a_name_that_is_left_out_is_whole_or_marked_as_cut(tmp_path):
    whole, long = "parameters/canonicalize_before_measurement", "group/" * 20 + "last"
    save_hdf5(tmp_path / "data.h5", {"t": TIMES, "Sz": SZ, whole: TIMES**2, long: TIMES**3})
    message = verify(tmp_path / "data.h5").messages[-1]
    assert repr(whole) in message and f"'…{long[-60:]}'" in message


class Trap:
    def __reduce__(self):
        return Path.touch, (Path("unpickled"),)


def test_nothing_is_unpickled_and_no_other_file_is_read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savez("data.npz", t=TIMES, Sz=np.array([Trap()]), S=ENTROPY)
    with pytest.raises(qtm.InputError, match="'Sz' cannot be checked, since it is a pickle"):
        verify("data.npz")
    assert not Path("unpickled").exists()
    save_hdf5("other.h5", {"Sz": SZ})
    Path("raw").write_bytes(SZ.tobytes())
    with h5py.File("data.h5", "w") as file:
        file["t"], file["link"], file["soft"] = TIMES, h5py.ExternalLink("other.h5", "Sz"), h5py.SoftLink("/link")
        file["loop"] = file
        file.create_dataset("outside", SZ.shape, float, external="raw")
        layout = h5py.VirtualLayout(SZ.shape, float)
        layout[:] = h5py.VirtualSource("other.h5", "Sz", SZ.shape)
        file.create_virtual_dataset("virtual", layout)
    for name in ("link", "soft", "outside", "virtual"):
        with pytest.raises(qtm.InputError, match="never followed"):
            verify("data.h5", columns=f"t,Sz={name}")


def test_the_size_limit_holds_for_what_is_unpacked(tmp_path):
    save_npz(tmp_path / "data.npz", {"t": np.zeros(10**6), "S": np.zeros(10**6)})
    with h5py.File(tmp_path / "data.h5", "w") as file:
        for name in ("t", "S"):
            file.create_dataset(name, (10**12,), float, chunks=(1000,))
    for name in ("data.npz", "data.h5"):
        with pytest.raises(qtm.LimitError, match="unpacks to more"):
            verify(tmp_path / name, max_bytes=10**6)
    with zipfile.ZipFile(tmp_path / "sheet.xlsx", "w") as archive:
        archive.writestr("sheet.xml", "")
    with pytest.raises(qtm.InputError, match="CSV"):
        verify(tmp_path / "sheet.xlsx")


def other(**changes):
    return qtm.Chain(**{"length": L, "delta": 0.7, "boundary": "open", "units": "spin"} | changes)


def amplitudes(**changes):
    return np.c_[by_other_code("g", other(**changes)).real, by_other_code("g", other(**changes)).imag]


# The columns, the data, the mix-ups, and a word of the explanation.
MIXUPS = {
    "boundary": ("Sz", lambda: by_other_code("Sz", other(boundary="periodic")), ("boundary",), "ring"),
    "Pauli units": ("Sz", lambda: by_other_code("Sz", other(units="pauli")), ("units",), "Pauli"),
    "qubit units": ("re,im", lambda: amplitudes(units="qubit"), ("units", "phase"), "--units qubit"),
    "J = 0.5": ("re,im", lambda: amplitudes(coupling=0.5), ("time",), "--coupling 0.5"),
    "any scale": ("entropy", lambda: by_other_code("entropy", scale=1.3717), ("time",), "1.3717"),
    "2π and σ": ("Sz", lambda: by_other_code("Z", scale=2 * math.pi), ("time", "factor"), "6.28"),
    "σ for S": ("Sz", lambda: 2 * SZ, ("factor",), "t,2*Sz"),
    "sign": ("energy", lambda: -by_other_code("energy"), ("conjugate",), "--coupling -1"),
    "rate per cell": ("rate", lambda: 2 * by_other_code("rate"), ("factor",), "per cell"),
    "rate without 1/L": ("rate", lambda: L * by_other_code("rate"), ("factor",), "1/L"),
    "bits": ("entropy", lambda: ENTROPY / math.log(2), ("factor",), "bits"),
    "any factor": ("entropy", lambda: -0.37 * ENTROPY, ("factor",), "-0.37*entropy"),
    "up for down": ("Sz", lambda: by_other_code("Sz", state=(2, 3, 5)), ("flip",), "--initial 2,3,5"),
    "mirrored": ("Sz", lambda: SZ[:, ::-1], ("mirror",), "--mirrored"),
    "labels from 1": ("Sz2,Sz3", lambda: SZ[:, 1:3], ("shift",), "--first-site 1"),
    "state shifted": ("Sz", lambda: by_other_code("Sz", state=(1, 2, 5)), ("shift",), "--initial 1,2,5"),
    "ring and σ": (
        "Sz",
        lambda: by_other_code("Z", other(boundary="periodic")),
        ("boundary", "factor"),
        "--boundary periodic",
    ),
    "order 1": ("Sz", lambda: by_other_code("Sz", CHAIN.trotter(0.25, 1)), ("trotter",), "--step 0.25 --order 1"),
    "order 2": ("Sz", lambda: by_other_code("Sz", CHAIN.trotter(0.05, 2, first="odd")), ("trotter",), "--step 0.05"),
    "order 4": ("Sz", lambda: by_other_code("Sz", CHAIN.trotter(0.125, 4)), ("trotter",), "--step 0.125 --order 4"),
    "staircase": (
        "entropy",
        lambda: by_other_code("entropy", CHAIN.trotter(0.25, 2, "staircase")),
        ("trotter",),
        "staircase",
    ),
    "units and steps": (
        "Sz",
        lambda: by_other_code("Sz", other(units="pauli").trotter(0.025)),
        ("units", "trotter"),
        "--step 0.025",
    ),
}


@pytest.mark.parametrize("case", MIXUPS)
def test_a_mixup_is_named_with_the_flags_that_undo_it(case, run):
    columns, data, mixups, word = MIXUPS[case]
    np.savetxt("data.txt", np.c_[TIMES, data()])

    flags = " ".join(f"{key} {value}" for key, value in FLAGS.items()).replace("--initial", "--state")
    line = f"verify data.txt --format json --tolerance 1e-9 {flags} --columns t,{columns}".split()
    status, output, _ = run(line)
    document = json.loads(output)
    assert (status, tuple(document["mixups"])) == (1, mixups) and word in " ".join(document["messages"])
    assert run(line + shlex.split(document["flags"]))[0] == 0


@pytest.mark.parametrize("size", [1, 1e-2, 1e-5])
@pytest.mark.parametrize("columns", ["t,Sz", "t,entropy"])
def test_random_noise_gets_no_diagnosis(columns, size):
    clean = SZ if columns == "t,Sz" else ENTROPY
    result = verify(np.c_[TIMES, clean + size * np.random.default_rng(3).normal(size=clean.shape)], columns=columns)
    assert (result.passed, result.mixups, result.flags, result.trusted_until) == (False, (), "", None)


def test_data_that_drift_are_trusted_up_to_a_time():
    drift = 1e-3 * np.maximum(TIMES - 1.25, 0)[:, None] * np.cos(np.arange(L))
    result = verify(np.c_[TIMES, SZ + drift], columns="t,Sz")
    assert (result.mixups, result.trusted_until) == ((), 1.25) and "trusted up to t = 1.25" in " ".join(result.messages)
    result = verify(np.c_[TIMES, 2 * SZ + 300 * drift], columns="t,Sz")
    assert result.mixups == ("factor",) and "trusted up to t = 1.25" in " ".join(result.messages)


def test_the_trotter_error_and_the_remainder_are_shown_apart(run):
    circuit = CHAIN.trotter(0.25, 1)
    data = by_other_code("Sz", circuit)
    (column,) = qtm.verify(np.c_[TIMES, data + 1e-7], circuit, STATE, columns="t,Sz").columns
    assert column.worst == pytest.approx(1e-7) and column.trotter_errors.max() == pytest.approx(np.abs(data - SZ).max())
    np.savetxt("data.txt", np.c_[TIMES, data])
    line = "verify data.txt --columns t,Sz --step 0.25 " + " ".join(f"{key} {value}" for key, value in FLAGS.items())
    status, output, _ = run(line + " --order 1")
    assert status == 0 and f"Trotter error of this circuit: up to {np.abs(data - SZ).max():.2e}" in output
    assert "It would pass with: --order 1" in run(line + " --order 2")[1]


def test_fsim_cycles_and_the_infinite_chain():
    circuit, start = qtm.Circuit.fsim(L, 0.9, 2.0), dense.basis_vector(L, STATE)
    spins = [dense.quantity(circuit.chain, start, dense.by_gates(circuit, start, n), "Z").real for n in range(4)]
    assert qtm.verify(np.array(spins), circuit, STATE, columns="Z", time=range(4)).passed
    assert qtm.verify(-np.array(spins), circuit, STATE, columns="Z", time=range(4)).mixups
    infinite = qtm.Chain(math.inf, 0)
    assert qtm.verify(np.c_[TIMES, jv(0, 8 * TIMES)], infinite, "neel", columns="t,staggered").passed
    assert qtm.verify(np.c_[TIMES, jv(0, 2 * TIMES)], infinite, "neel", columns="t,staggered").mixups == ("units",)


def test_times_out_of_reach_are_no_pass(run):
    times = np.array([0, 0.1, 0.2, 50, 60])
    np.savetxt("data.txt", np.c_[times, jv(0, 8 * times)])
    line = "verify data.txt --length inf --delta 0 --state neel --columns t,staggered --method exact"
    status, output, _ = run(line)
    assert status == 1 and "2 values are NOT checked from t = 50 on" in output and "INCOMPLETE" in output
    np.savetxt("data.txt", np.c_[times, jv(0, 8 * times)][[0, 3]])
    assert run(line)[0] == 2


def test_a_guess_is_named_when_it_fails(tmp_path):
    chain = qtm.Chain(2, 1, boundary="open")
    table = np.c_[TIMES + 0.1, -np.cos(4 * TIMES + 0.4), np.cos(4 * TIMES + 0.4)]
    assert "guessed to be t,re,im" in " ".join(qtm.verify(table, chain, [0]).messages)
    assert qtm.verify(table, chain, [0], columns="t,Z").passed
    with pytest.raises(qtm.InputError, match="--columns t,Sz"):
        verify(np.c_[TIMES, SZ])


def test_the_deviation_comes_first_and_the_diagnosis_uses_early_rows(run, capsys, monkeypatch):
    times = np.linspace(0, 0.5, 26)
    rates = qtm.observe(qtm.Chain(40, 0), "neel", times, "rate").value
    np.savetxt("data.txt", np.c_[times, rates + 1e-3 * np.sin(300 * times)])
    seen, search = [], diagnosis.Search.run

    def watched(self, seconds):
        seen.extend([capsys.readouterr().out, self._sample.times])
        return search(self, 0.2)

    monkeypatch.setattr(diagnosis.Search, "run", watched)
    assert run("verify data.txt --length 40 --delta 0 --state neel --columns t,rate")[0] == 1
    assert "worst deviation" in seen[0] and np.abs(seen[1]).max() < 0.1


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("t,Sz\n0,1\n1,1\n", {}, "does not say its site"),
        ("t,Sz9\n0,1\n1,1\n", {}, "site 9"),
        ("t,site,Sz\n0,0.5,1\n", {}, "line 2: a site must be an integer"),
        ("Sz1,Sz2\n0,1\n", {}, "--time"),
        ("1\n0.5\n", {"columns": "Z3"}, "--time"),
        ("1\n0.5\n", {"columns": "Z3", "time": [0, 1, 2]}, "3 times"),
        ("t,Sz1\n0,1\n", {"time": [0, 1]}, "leave out --time"),
        ("0,1,2\n1,1,2\n", {"columns": "t,Sz"}, "--sites"),
        ("0,1\n1,1\n", {"columns": "t,0*Z3"}, "not zero"),
        ("0,1\n1,1\n", {"columns": "t,spin"}, "unknown column"),
        ("t,Sz,S\n0,7,0\n", {}, "does not say its site"),
        ("# t Sz3\n0 0.5\n# t Sz4\n0 0.5\n", {}, "line 3: another header"),
        ("t,Sz3\n0.5,0.1,0.2\n", {}, "header of 2 names"),
        ("t,Sz1\n0,nan\n", {}, "line 2"),
        ("t,site,current\n0,1,0\n0,2,nan\n", {}, "line 3"),
        ("t,site,current\n0,5,nan\n", {}, "line 2"),
        ("t,Sz/2\n0,0.5\n", {}, "ambiguous"),
        ("t,re,-im\n0,1,0\n", {}, "the same factor"),
        ("t,Sz1\n0,0.5\n", {"columns": "t=t,Sz1=Sz2"}, "no single column named 'Sz2'"),
    ],
)
def test_bad_tables(text, options, cause, tmp_path):
    (path := tmp_path / "data.csv").write_text(text)
    with pytest.raises(qtm.InputError, match=cause):
        verify(path, **options)


ONES, Z3, ECHO = np.ones(len(TIMES)), 2 * SZ[:, 3], by_other_code("echo")


@pytest.mark.usefixtures("no_diagnosis")
@pytest.mark.parametrize(
    ("header", "columns"),
    [
        ("Sz3,Sz3_err,Sz4", [SZ[:, 3], 0.01 * ONES, SZ[:, 4] + 0.03]),
        ("Sz3,error", [SZ[:, 3] + 0.1, np.where(TIMES == 1, 0.05, np.nan)]),
        ("Sz3,error", [SZ[:, 3] + 0.1, np.where(TIMES == 1, 0.05, 0)]),
        ("E,dE", [by_other_code("energy") + 0.05 * TIMES, 0.05 * TIMES]),
        ("Z3,std", [np.where(TIMES > 0.6, Z3 / 2, Z3), np.sqrt(1 - Z3**2)]),
        ("Sz4,sigma", [SZ[:, 4] + 0.1, 2 * SZ[:, 4]]),
        ("<Z2>", [ECHO]),
        ("-Sz3", [SZ[:, 3]]),
    ],
)
def test_wrong_data_find_no_way_to_pass(header, columns, tmp_path):
    (path := tmp_path / "data.csv").write_text(text_of(f"t,{header}", np.column_stack([TIMES, *columns])))
    assert not verify(path).passed


def test_the_quantity_of_a_row_keeps_its_sign(tmp_path):
    (path := tmp_path / "data.csv").write_text(f"t,quantity,re,im\n{TIMES[2]},-Sz3,{-SZ[2, 3]},0\n")
    assert verify(path).passed


@pytest.mark.usefixtures("no_diagnosis")
def test_only_a_bare_z2_may_be_the_echo(tmp_path):
    (path := tmp_path / "data.csv").write_text(text_of("t,z2", np.c_[TIMES, ECHO]))
    assert verify(path).tables[0].quantity == "probability" and not verify(path, columns="t,Z2").passed


@pytest.mark.parametrize("count", [100, 1000])
def test_few_shots_raise_no_false_alarm(count):
    times = np.linspace(0, 2, 41)
    chances = np.clip((1 + qtm.observe(CHAIN, STATE, times, "Z3").value) / 2, 0, 1)
    for seed in range(30):
        means = 2 * np.random.default_rng(seed).binomial(count, chances) / count - 1
        assert verify(np.c_[times, means, np.sqrt((1 - means**2) / count)], columns="t,Z3,error").passed


def test_the_entropy_of_each_bond_in_a_long_table_or_with_its_ends(tmp_path):
    cuts = np.transpose([0 * TIMES, *(by_other_code(f"entropy:{cut}") for cut in range(1, L + 1))])
    (path := tmp_path / "data.csv").write_text(text_of("t,site,Sz,S", np.c_[LONG, cuts[:, 1:].ravel()]))
    assert verify(path).passed
    save_npz(path, {"t": TIMES, "S": cuts, "Sz": SZ[:, [5, 2]], "sites": [5, 2], "other/ent": cuts})
    assert verify(path).passed and "other/ent" in verify(path).messages[-1]


def test_a_mirrored_table_is_mirrored_in_every_column():
    table = np.c_[TIMES, SZ[:, ::-1], -by_other_code("staggered"), by_other_code("entropy:4")]
    assert verify(table, columns="t,Sz,staggered,entropy:2", mirrored=True).passed


def test_an_amplitude_and_its_square_share_one_normalisation():
    state = {"ududud": 1, "dududu": 1}
    g = qtm.loschmidt(CHAIN, state, TIMES).value
    assert qtm.verify(np.c_[TIMES, g.real, g.imag, abs(g) ** 2], CHAIN, state, columns="t,re,im,prob").passed


@pytest.mark.parametrize(
    ("wrong", "mixup"),
    [({"coupling": 2, "delta": 0.35}, "size of hopping"), ({"coupling": [1, 1, 1, 1, 0]}, "last bond")],
)
def test_slips_in_building_h_are_named(wrong, mixup):
    options, times = {"length": 6, "delta": 0.7, "boundary": "open", "units": "spin"}, np.linspace(0, 3, 7)
    data = np.c_[times, qtm.observe(qtm.Chain(**options | wrong), "neel", times, "Sz").value]
    assert qtm.verify(data, qtm.Chain(**options), "neel", columns="t,Sz").mixups == (mixup,)


@pytest.mark.usefixtures("no_diagnosis")
def test_both_parts_of_a_complex_value_may_scatter_by_its_bar():
    """Then a miss of r bars has the chance exp(−r²/2), which is 1/1000 at r = 3.72."""
    chain = qtm.Chain(2, 0, boundary="open")

    def passes(bars, direction):
        g = np.cos(2 * 0.3) + 1e-3 * bars * direction
        return qtm.verify(np.array([[0.3, g.real, g.imag, 1e-3]]), chain, "ud", columns="t,re,im,error").passed

    assert passes(3.6, 0.6 + 0.8j) and not passes(3.8, 0.6 + 0.8j)
    assert passes(3.2, 1 + 1e-12j) and not passes(3.4, 1 + 1e-12j)
