"""`verify` on levels, correlations and settings that vary; its diagnoses; and files as people save them.

All data come from dense matrices.
"""

import json
import os
import pickle
import re
import shlex
import struct
import zlib
from dataclasses import replace
from pathlib import Path

import dense
import h5py
import numpy as np
import pytest
import scipy.io
import scipy.stats

import qtm
from qtm.formats.series import Series
from qtm.studies.verify.judging import allowed_deviations

CHAIN, FLAGS = qtm.Chain(6, 0.7, boundary="open", units="spin"), "--boundary open --units spin"
WHOLE, TIMES = f"--length 6 --delta 0.7 {FLAGS}", np.linspace(0, 2, 9)


def levels(chain=CHAIN, magnons=None):
    states = np.flatnonzero([magnons in (None, index.bit_count()) for index in range(2**chain.length)])
    return np.linalg.eigvalsh(dense.hamiltonian(chain).toarray()[np.ix_(states, states)])


def quench(what, chain=CHAIN, times=TIMES, start=None):
    start = dense.basis_vector(chain.length, range(0, chain.length, 2)) if start is None else start
    energies, vectors = np.linalg.eigh(dense.hamiltonian(chain).toarray())
    states = (vectors @ (np.exp(-1j * energies * t) * (vectors.conj().T @ start)) for t in times)
    return np.array([dense.quantity(chain, start, state, what) for state in states]).real


def correlation(a, b, chain=CHAIN, temperature=1.0):
    return dense.correlation(chain, dense.operator_sum(chain, a), dense.operator_sum(chain, b), TIMES, temperature)


def saved(header, *columns, name="data.txt", **options):
    np.savetxt(name, np.column_stack(columns), header=header, **options)
    return name


def diagnosed(run, line, words):
    """It fails with these words, and any flags that it offers work."""
    status, output, messages = run(f"verify {line}")
    assert status == 1 and re.search(words, output), output + messages
    if offer := re.search("It would pass with: (.*)", output):
        assert run(["verify", *line.split(), *shlex.split(offer[1])])[0] == 0, output
    return output


LENGTHS, DELTAS = np.array([4, 4, 6, 6]), np.array([0.5, 1.5, 0.5, 1.5])
SPECTRA = np.array(
    [levels(replace(CHAIN, length=int(n), delta=delta))[:2] for n, delta in zip(LENGTHS, DELTAS, strict=True)]
)
SCAN = {"L": LENGTHS, "delta": DELTAS, "E0": SPECTRA[:, 0], "gap": SPECTRA[:, 1] - SPECTRA[:, 0]}


def _rows(scan):
    return [dict(zip(scan, row, strict=True)) for row in zip(*(own.tolist() for own in scan.values()), strict=True)]


def _text(scan, cell=",", mark=".", encoding="utf-8", title="", between="\n"):
    lines = [cell.join(scan), *(cell.join(repr(x).replace(".", mark) for x in row.values()) for row in _rows(scan))]
    Path("scan").write_text(title + between.join(lines), encoding)


def _log(scan, pair="{} = {!r}", between=" ", encoding="utf-8"):
    lines = (between.join(pair.format(*own) for own in row.items()) for row in _rows(scan))
    Path("scan").write_text("Starting DMRG\n\n" + "\nconverged\n".join(lines), encoding)


def _version_7_3(scan):
    with h5py.File("scan", "w", userblock_size=512) as file:
        for name, values in scan.items():
            file.create_dataset(f"Rslt/{name}", data=values[:, None] * 1.0).attrs["MATLAB_class"] = np.bytes_("double")


def _struct_array(scan):
    scipy.io.savemat("scan", {"runs": np.rec.fromarrays(list(scan.values()), names=list(scan))}, appendmat=False)


SAVERS = {
    "commas": _text,
    "spreadsheet": lambda scan: _text(scan, ";", ",", "utf-8-sig", "My scan;;;\r\n;;;\r\n", "\r\n"),
    "capitals": lambda scan: _text(
        {name.upper(): own for name, own in scan.items()}, "\t", encoding="utf-16", between="\n\n"
    ),
    "log": _log,
    "log with commas": lambda scan: _log(scan, "{}={!r}", ", ", "utf-16"),
    "log with a line for each": lambda scan: _log(scan, between="\n"),
    "records": lambda scan: Path("scan").write_text(json.dumps(_rows(scan))),
    "matlab": lambda scan: scipy.io.savemat("scan", scan | {"note": "text"}, appendmat=False),
    "compressed struct": lambda scan: scipy.io.savemat("scan", {"Rslt": scan}, appendmat=False, do_compression=True),
    "array of structs": _struct_array,
    "matlab 7.3": _version_7_3,
}


@pytest.mark.parametrize("layout", SAVERS)
def test_a_scan_in_every_layout(run, no_diagnosis, layout):
    SAVERS[layout](SCAN)
    status, output, messages = run(f"verify scan {FLAGS}")
    assert status == 0 and "Checked: ground_energy, gap" in output.replace(
        "gap, ground_energy", "ground_energy, gap"
    ), messages
    SAVERS[layout](SCAN | {"gap": SCAN["gap"] + [0, 0, 0, 1e-5]})
    assert run(f"verify scan {FLAGS}")[0] == 1


def test_a_setting_in_a_header_yields_to_a_flag(run, no_diagnosis):
    name = saved("delta E0", DELTAS[2:], SPECTRA[2:, 0])
    status, output, _ = run(f"verify {name} {WHOLE}")
    assert status == 1 and "differs from the delta" in output
    assert run(f"verify {name} {WHOLE} --columns delta,ground_energy")[0] == 0
    assert qtm.verify(name, CHAIN, columns="delta,ground_energy").passed
    assert "--length is required" in run(f"verify {name} {FLAGS}")[2]
    assert "--delta is required" in run(f"verify {saved('E0', [1.0])} --length 6")[2]


def test_lone_numbers_sectors_and_levels_in_any_order(run):
    Path("one.json").write_text(json.dumps({"L": 6, "delta": 0.7, "energy": levels()[0], "seconds": 3}))
    np.savez("eigsh.npz", E=levels(magnons=2)[3::-1], V=np.ones((15, 4)))
    np.save("levels.npy", levels()[:5])
    saved("magnons E", [1, 2], [levels(magnons=m)[0] for m in (1, 2)])
    saved("", levels()[None, :4], name="line.txt")
    for line in (
        f"one.json {FLAGS}",
        f"eigsh.npz {WHOLE} --magnons 2",
        *(f"{own} {WHOLE}" for own in ("levels.npy", "data.txt", "line.txt")),
    ):
        assert run(f"verify {line}")[0] == 0, line


@pytest.mark.parametrize(
    ("command", "flags"),
    [
        ("ground", ""),
        ("spectrum --count 4", "--magnons 3 --parity 1"),
        ("correlation --time 0,1", "--a Sz --b Sz0 --temperature 0"),
        ("correlation --time 0,1", "--a current1+current2 --b current1"),
        ("observe --time 0,1 --what renyi:2,schmidt:3,entropies,energy1,X0*X1-0.5*Z2", "--state dimer"),
        ("observe --time 1,inf --what Z", "--state ground:field=1,0,0,0,0,0"),
    ],
)
@pytest.mark.parametrize("name", ["own.csv", "own.json"])
def test_our_own_output(run, command, flags, name):
    run(f"{command} {flags} {WHOLE} --output {name}")
    status, output, messages = run(f"verify {name} {flags} {WHOLE}")
    assert status == 0, output + messages


def test_new_states_and_quantities_families_and_factors(run, no_diagnosis):
    start = np.linalg.eigh(dense.hamiltonian(replace(CHAIN, delta=2)).toarray())[1][:, 0]
    saved("t renyi:2 Sz2*Sz3", TIMES, *(quench(what, start=start) for what in ("renyi:2", "Sz2 Sz3")))
    assert [run(f"verify data.txt {WHOLE} --state ground:delta={delta}")[0] for delta in (2, 2.01)] == [0, 1]
    saved("tau m_stag " + " ".join(f"mag{x}" for x in range(1, 7)), 4 * TIMES, quench("staggered") / 2, quench("Z"))
    status, output, _ = run(f"verify data.txt {WHOLE} --state neel --columns 4*t=tau,0.5*staggered=m_stag,Z=mag")
    assert status == 0 and "Z on 6 sites" in output
    saved(
        "L t imbalance",
        [4] * 9 + [6] * 9,
        [*TIMES] * 2,
        [*quench("imbalance", replace(CHAIN, length=4)), *quench("imbalance")],
    )
    assert run(f"verify data.txt --delta 0.7 {FLAGS} --state neel")[0] == 0


def test_log_z_and_infinite_temperature(run):
    beta, energies = np.array([0, 0.5, 2]), levels(qtm.Chain(6, 0.7, boundary="open"))
    weights = np.exp(-np.outer(beta, energies))
    results = {"beta": beta, "lnZ": np.log(weights.sum(axis=1)) / 6, "E": weights @ energies / weights.sum(axis=1) / 6}
    scipy.io.savemat("xtrg.mat", {"Rslt": results})
    line = "xtrg.mat --length 6 --delta 0.7 --boundary open"
    assert run(f"verify {line} --plot check.png")[0] == run(f"verify {line} --columns beta=Rslt/beta,log_z=lnZ")[0] == 0
    diagnosed(run, f"{line} --units qubit", "the constant in H")


@pytest.mark.parametrize(
    ("energy", "words"),
    [
        (levels()[0] / 6, "per site"),
        (levels()[0] / 5, "per bond"),
        (levels()[0] - 5 * 0.7 / 4, "the constant in H"),
        (levels()[0] + 3e-4, "not converged"),
        (levels()[0] - 3e-4, "No variational state"),
        (levels(magnons=1)[0], "with 1 down spins"),
        (levels(magnons=3)[1], "excited level: .* level 3"),
        (levels(replace(CHAIN, length=8))[0], "for 8 sites"),
        (levels(replace(CHAIN, delta=1.4))[0], "twice the given one"),
        (round(levels()[0], 3), "--tolerance"),
    ],
)
def test_diagnoses_of_a_ground_energy(run, energy, words):
    diagnosed(run, f"{saved('E0', [energy])} {WHOLE}", words)


def test_a_missing_copy_of_a_level(run):
    diagnosed(run, f"{saved('', np.delete(levels()[:6], 2))} {WHOLE}", r"lacks level 2 at .* \(one of 2 copies\)")


SEVENTHS, SQUARE = np.arange(9) / 7, TIMES[1:7]


@pytest.mark.parametrize(
    ("times", "values", "words"),
    [
        (TIMES, quench("Sz").round(3), "right to their last digit"),
        (SEVENTHS.round(2), quench("Sz", times=SEVENTHS), "rounded times"),
        (SEVENTHS.round(2), quench("Sz", times=SEVENTHS).round(4), "rounded times.*\n.*--tolerance"),
        (TIMES, quench("Sz", times=TIMES + 0.25), "0.25 later"),
        (TIMES + 0.25, quench("Sz"), "0.25 earlier"),
        (SQUARE, quench("Sz", times=SQUARE).T, "transposed"),
        (TIMES, quench("Sz", replace(CHAIN, length=7))[:, :6], "for 7 sites"),
        (TIMES, quench("Sz", replace(CHAIN, delta=1.4)), "ZZ angle"),
        (TIMES, quench("Sz", replace(CHAIN, delta=0.93)), "Δ = 0.93"),
        (TIMES, quench("Sz") * 0.97 ** np.arange(9)[:, None], "factor 0.97 in each step of 0.25"),
    ],
)
def test_diagnoses_of_a_quench(run, times, values, words):
    diagnosed(run, f"{saved('', times, values)} {WHOLE} --state neel --columns t,Sz", words)


def test_a_table_with_a_row_for_each_site(run):
    status, output, _ = run(
        f"verify {saved('', np.vstack([TIMES, quench('Sz').T]))} {WHOLE} --state neel --columns t,Sz"
    )
    assert status == 0 and "is transposed" in output


def test_correlations_and_their_diagnoses(run):
    chain, line = replace(CHAIN, field=0.4), f"data.txt {WHOLE} --field 0.4 --b Sz2 --temperature 1 --a"
    profile = np.transpose([correlation(f"Sz{x}", "Sz2", chain) for x in range(6)])
    own, means = profile[:, 1], [correlation(f"Sz{x}", "Z0 Z0", chain) for x in (1, 2)]
    saved("t site re im", TIMES.repeat(6), [*range(6)] * 9, profile.real.ravel(), profile.imag.ravel())
    assert run(f"verify {line} Sz")[0] == 0
    saved("", TIMES, profile)
    assert run(f"verify {line} Sz --columns t,correlation")[0] == 0
    for values, words in ((own.conj(), "conjugate"), (own - means[0] * means[1], "connected")):
        saved("t C", TIMES, values)
        diagnosed(run, f"{line} Sz1", words)
    saved("t Sz1*Sz2", TIMES, quench("Sz1 Sz2") - quench("Sz1") * quench("Sz2"))
    diagnosed(run, f"data.txt {WHOLE} --state neel", "connected")


def test_shots(run, no_diagnosis):
    random, truth = np.random.default_rng(1), np.column_stack([(1 + quench("Z")) / 2, quench("echo")]).clip(0, 1)
    for shots in (20, 4000):
        shares = random.binomial(shots, truth) / shots
        saved("", TIMES, 2 * shares[:, :6] - 1, shares[:, 6], [shots] * 9)
        for more in (",shots", f" --shots {shots}"):
            status, output, _ = run(f"verify data.txt {WHOLE} --state neel --columns t,Z,echo{more}")
            assert status == 0 and "with 54 degrees of freedom, and p = " in output and "would have hidden" in output
    assert run(f"verify data.txt {WHOLE} --state neel --columns t,Z,echo --shots 400000")[0] == 1


@pytest.mark.parametrize(("mean", "shots"), [(1.0, 8), (0.0, 20)])
def test_few_shots_do_not_let_the_impossible_pass(mean, shots, no_diagnosis):
    """Site 0 starts down, so that every shot gives −1."""
    table = np.array([[0, mean], [1e-3, mean]])
    assert qtm.verify(table, CHAIN, "neel", columns="t,Z0", shots=shots).tables[0].first_failure == 0


@pytest.mark.parametrize("shots", [20, 300, 4000])
def test_right_shots_fail_less_than_once_in_1000_tables(shots):
    counts, chances = np.arange(shots + 1), np.linspace(0, 1, 101)[:, None]
    series = Series("probability", counts, counts / shots).with_shots(np.full(shots + 1, shots))
    fails = np.abs(series.values - chances) > allowed_deviations(series, 1e-12)
    assert (scipy.stats.binom.pmf(counts, shots, chances) * fails).sum(axis=1).max() < 1e-3 / len(counts)


def test_a_chain_out_of_reach_leaves_the_other_rows_checked(no_diagnosis):
    for shift, verdict in ((0, "incomplete"), (0.1, "failed")):
        table = np.array([[60, -25], [6, levels()[0] + shift]])
        result = qtm.verify(table, CHAIN, columns="length,ground_energy", method="exact")
        assert result.verdict == verdict and np.isnan(result.tables[0].reference).tolist() == [True, False]


@pytest.mark.skipif(not Path("/dev/fd").is_dir(), reason="pipes have no path here")
def test_levels_from_a_pipe():
    reading, writing = os.pipe()
    with open(writing, "w") as pipe:
        pipe.write(f"E0\n{levels()[0]}\n")
    with open(reading):
        assert qtm.verify(f"/dev/fd/{reading}", CHAIN).passed


def test_a_square_is_no_level_and_a_factor_holds_for_the_longest_chain(run):
    assert qtm.verify(np.rec.fromarrays([levels()[:1], [9.0]], names=["E0", "E²"]), CHAIN).unchecked == ("'E²'",)
    saved("cells t Sz6", [3] * 9, TIMES, quench("Sz5"))
    assert run(f"verify data.txt --delta 0.7 {FLAGS} --state neel --columns 0.5*length,t,Sz6")[0] == 0


def wrong_table(seed):
    """With a fault that is none of the mix-ups."""
    random = np.random.default_rng(seed)
    size, chain = 10 ** random.uniform(-4, -0.5), CHAIN
    if seed % 3 == 1:
        chain = replace(CHAIN, coupling=1 + size * np.eye(5)[random.integers(5)])
    elif seed % 3 == 2:
        chain = replace(CHAIN, field=size * random.normal(size=6), delta=0.7 + size * random.normal(size=5))
    kind = seed // 3 % 4
    values = [levels(chain)[:1], levels(chain)[:4], quench("Sz", chain), quench("staggered", chain)][kind]
    values = values + size * random.normal(size=values.shape) * (seed % 3 == 0)
    if kind < 2:
        return values, None, ["ground_energy", "level"][kind]
    return np.column_stack([TIMES, values]), "neel", ["t,Sz", "t,staggered"][kind - 2]


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 5, 6, 239])
def test_no_cause_is_stated_for_other_faults(seed):
    data, state, columns = wrong_table(seed)
    result = qtm.verify(data, CHAIN, state, columns=columns, tolerance=1e-6)
    assert not result.passed and not result.mixups, result.messages


def _matlab(content):
    return b"MATLAB 5.0 MAT-file".ljust(124) + b"\0\1IM" + content


def _nested(depth):
    inner = {"E0": 1.0}
    for _ in range(depth):
        inner = {"a": inner}
    scipy.io.savemat("nested", inner, appendmat=False)
    return Path("nested").read_bytes()


def _bomb():
    packed = zlib.compress(struct.pack("<II", 14, 3 * 10**9) + bytes(10**6))
    return _matlab(struct.pack("<II", 15, len(packed)) + packed)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        (lambda: pickle.dumps({"E0": 1}), "a pickle.*numpy.savez"),
        (_bomb, "unpacks to more"),
        (lambda: _nested(60), "nested more than"),
        (lambda: _nested(2)[:-20], "not a whole MATLAB file"),
        (lambda: _nested(0) + _nested(0)[128:], "'E0' twice"),
        (lambda: b"E0,gap\nO.5,0.3\n-2,0.3", "line 2: 'O.5,0.3' is not a row"),
        (lambda: b"# beta C\n1 0.3\n# beta chi\n1 0.2", "line 3: another header"),
        (lambda: b"L = 6 E0 = 1\nL = 6 E0 = oops", "line 2.*'oops'"),
    ],
)
def test_files_that_are_refused(run, content, words):
    Path("data").write_bytes(content())
    status, _, messages = run(f"verify data {WHOLE}")
    assert status == 2 and re.search(words, messages), messages


def test_a_run_without_a_result_is_counted_in_a_log(run):
    Path("log").write_text(f"L = 4 Lanczos failed\nL: 6, energy: {levels()[0]} time = 0.3\n")
    status, output, _ = run(f"verify log --delta 0.7 {FLAGS}")
    assert status == 0 and "not checked: 'time', line 1" in output


def test_zeros_have_no_cause_and_an_index_is_no_level(run):
    assert not qtm.verify(saved("gap", [0.0]), replace(CHAIN, delta=1)).mixups
    assert qtm.verify(saved("level energy", range(4), levels()[:4]), CHAIN).passed


@pytest.mark.parametrize(
    ("header", "setting", "values", "words"),
    [
        ("delta E0", [0.3, 0.6], [levels(replace(CHAIN, delta=own))[0] for own in (0.6, 1.2)], "twice"),
        ("L E0", [4, 5], [levels(replace(CHAIN, length=own))[0] for own in (5, 6)], r"L \+1"),
        ("L gap", [4, 6], [np.diff(levels(replace(CHAIN, length=n), n // 2))[0] for n in (4, 6)], "L/2 down spins"),
    ],
)
def test_diagnoses_where_a_setting_varies(run, header, setting, values, words):
    diagnosed(
        run, f"{saved(header, setting, values)} {FLAGS} {'--delta 0.7' if 'L' in header else '--length 6'}", words
    )


def test_no_tolerance_is_offered_where_it_would_not_be_enough():
    result = qtm.verify(np.delete(levels()[:6], 2).round(4), CHAIN, columns="level")
    assert result.mixups == ("skipped level",) and not result.flags
