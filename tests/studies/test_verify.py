import itertools
import pickle

import numpy as np
import oracles
import pytest

import qtm

CHAIN, INITIAL, FINAL = qtm.Chain(6, 0.7, np.exp(0.3j)), [0, 1, 3], [0, 2, 3]
TIMES = np.linspace(0, 1.5, 7)


def by_other_code(times=TIMES, mixups=()):
    """What a code with these conventions would compute."""
    twist = (1 / CHAIN.twist if "twist" in mixups else CHAIN.twist) * (-1 if "hopping" in mixups else 1)
    delta = -CHAIN.delta if "delta" in mixups else CHAIN.delta
    scaled = times * (0.25 if "units" in mixups else 1) * (-1 if "conjugate" in mixups else 1)
    values = np.array([oracles.dense(qtm.Chain(6, delta, twist), INITIAL, FINAL, t) for t in scaled])
    return values * np.exp(-1j * delta * 6 * scaled * (("units" in mixups) != ("phase" in mixups)))


G = by_other_code()


def verify(data, **options):
    return qtm.verify(data, CHAIN, INITIAL, FINAL, **options)


def table(row, header=""):
    return header + "".join(
        row.format(i=i, n=i + 1, t=t, re=g.real, im=g.imag, g=g, sign="-+"[g.imag >= 0], size=abs(g.imag)) + "\n"
        for i, (t, g) in enumerate(zip(TIMES.tolist(), G.tolist(), strict=True))
    )


CLEAN = table("{t},{re},{im}", "t,re,im\n")
FORTRAN = table("  {t:.16E}  {re:.16E}  {im:.16E}").replace("E", "D")
FORMS = {
    "no header": table("{t},{re},{im}"),
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": table("   {t:.17e}    {re: .17e}  {im: .17e}  "),
    "savetxt": table("{t} {re} {im}", "# t re im\n"),
    "comments": table("{t}, {re}, {im} # a row\n% between\n", "# run 7\n! of 2\n"),
    "title": "TEBD, L = 6\n\n" + CLEAN + ",,\n\n",
    "upper case": CLEAN.upper(),
    "long names": table("{im}\t{t}\t{re}", "Im G(t)\tTime [1/J]\tRe G(t)\n"),
    "quoted": table('"{t}","{re}","{im}"', '"time","real","imag"\n'),
    "pandas": table("{i},{t},{re},{im}", ",t,re,im\n"),
    "pandas unnamed": table("{i},{t},{re},{im}", ",0,1,2\n"),
    "R": table('"{n}" {t} {re} {im}', '"t" "re" "im"\n'),
    "index": table("{n} {t} {re} {im}"),
    "index, complex": table("{i},{t},{g}"),
    "trailing comma": table("{t},{re},{im},"),
    "decimal commas": CLEAN.replace(",", ";").replace(".", ","),
    "decimal commas, tabs": CLEAN.replace(",", "\t").replace(".", ","),
    "decimal commas, spaces": CLEAN.replace(",", " ").replace(".", ","),
    "Windows": CLEAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "minus signs": CLEAN.replace("-", "−"),
    "Python": table("{t},{g!r}", "t,G\n"),
    "NumPy": table(" ({t:.18e}+0.0e+00j)  ({re:.18e}+{im:.18e}j)"),
    "NumPy repr": table("np.float64({t}),np.complex128({re}{im:+}j)"),
    "Julia": table("{t}\t{re} {sign} {size}im"),
    "MATLAB": table("   {t} + 0.0000i   {re} {sign} {size}i"),
    "MATLAB csv": table("{t}+0i,{re}{im:+}i"),
    "Fortran": FORTRAN,
    "Fortran pairs": table(" {t:.16E}  ( {re:.16E}, {im:.16E})").replace("E", "D"),
    "BOM": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 without a mark": CLEAN.encode("utf-16-be"),
    "cp1252": ("Néel state\n" + CLEAN).encode("cp1252"),
    "cp1251": ("Расчёт\n" + CLEAN).encode("cp1251"),
    "Shift JIS": ("計算結果\n" + CLEAN).encode("shift_jis"),
}


def saved(tmp_path, content):
    path = tmp_path / "data.txt"
    path.write_bytes(content.encode() if isinstance(content, str) else content)
    return path


@pytest.mark.parametrize("form", FORMS)
def test_every_text_form_reads_as_the_clean_file(form, tmp_path):
    result = verify(saved(tmp_path, FORMS[form]), tolerance=1e-10)
    assert (
        result.passed and np.array_equal(result.tables[0].times, TIMES) and np.array_equal(result.tables[0].values, G)
    )


@pytest.mark.parametrize(
    "array",
    [
        np.c_[TIMES, G.real, G.imag],
        np.array([TIMES, G.real, G.imag]),
        np.c_[TIMES, G],
        np.rec.fromarrays([G, TIMES], names="G,t"),
    ],
)
def test_npy(array, tmp_path):
    np.save(tmp_path / "data.npy", array)
    assert np.array_equal(verify(tmp_path / "data.npy").tables[0].values, G) and verify(array).passed


@pytest.mark.parametrize("command", ["propagator --initial neel --final neel", "loschmidt --state neel"])
@pytest.mark.parametrize("name", ["own.csv", "own.json", "own.txt"])
def test_our_own_output(run, command, name):
    assert run(f"{command} --length 6 --delta 1 --time 0,0.5,-0.2j,1 --output {name}")[0] == 0
    status, output, _ = run(f"verify {name} --length 6 --delta 1 --initial neel --final neel --tolerance 1e-10")
    assert status == 0 and "amplitude at 4 times" in output


@pytest.mark.parametrize(
    ("name", "quantity"),
    [("|G|²", "probability"), ("Echo", "probability"), ("|G(t)|^2", "probability"), ("rate", "rate")],
)
def test_probabilities_and_rates(name, quantity, tmp_path):
    values = np.abs(G[1:]) ** 2 if quantity == "probability" else -np.log(np.abs(G[1:])) / 3
    text = "".join(f"{t} {value}\n" for t, value in zip(TIMES[1:], values, strict=True))
    result = verify(saved(tmp_path, f"t {name}\n{text}".encode("cp1252")), tolerance=1e-9)
    assert result.passed and result.tables[0].quantity == quantity
    with pytest.raises(qtm.InputError, match="ambiguous.*--columns"):
        verify(saved(tmp_path, text))
    assert verify(saved(tmp_path, text), columns=f"t,{quantity[:4]}").passed


@pytest.mark.parametrize(
    "text",
    [
        table("{t},{re},{im}", "t,modulus,phase\n"),
        table("{i},{t},{re}"),
        table("{t},{re},{im},1,2"),
        table("{t},{re},{im},{re}", "t,re,im,Re\n"),
    ],
)
def test_ambiguous_columns_are_never_guessed(text, tmp_path):
    with pytest.raises(qtm.InputError, match="ambiguous"):
        verify(saved(tmp_path, text))


@pytest.mark.parametrize("header", [[], ["t,re,im"]])
@pytest.mark.parametrize("row", [0, 3, 6])
@pytest.mark.parametrize(
    "bad",
    [
        "0.5,oops,0.1",
        "0.5,x,y",
        "0.5,0.1",
        "0.5,,0.1",
        "0.5,nan,0",
        "0.5,1_0,0",
        "#VALUE!,0.1,0.2",
        "0.5,(0.1),0",
        "0.5",
        "0.5,0.1,0.2,0.3",
        "0.5,__import__('os'),0",
    ],
)
def test_a_malformed_row_names_its_line(header, row, bad, tmp_path):
    lines = CLEAN.splitlines()[1:]
    lines[row] = bad
    # A first row of another width is known to be the odd one only at the second.
    with pytest.raises(qtm.InputError, match=rf"line ({row + len(header) + 1}{f'|{len(header) + 2}' * (row == 0)})\b"):
        verify(saved(tmp_path, "\n".join(header + lines)))


@pytest.mark.parametrize(
    "content",
    [
        b"",
        b"t,re,im\n",
        b"\x00\x01\x02" * 50,
        b"\x93NUMPY\x01",
        pickle.dumps([1, 2]),
        b'{"a": 1}',
        b"0;1.234;0\n1;0,5;0\n",
    ],
)
def test_files_that_hold_no_table(content, tmp_path):
    with pytest.raises(qtm.InputError, match="data.txt"):
        verify(saved(tmp_path, content))


def test_pickles_missing_files_and_large_files(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([[0, 1j]], dtype=object))
    with pytest.raises(qtm.InputError, match="pickles"):
        verify(tmp_path / "objects.npy")
    with pytest.raises(qtm.InputError, match="cannot read"):
        verify(tmp_path / "missing.csv")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(251 * 10**6)
    with pytest.raises(qtm.LimitError, match="250 MB"):
        verify(tmp_path / "large.csv")


def test_a_fault_far_down_a_long_file(tmp_path):
    with pytest.raises(qtm.InputError, match="line 50001, column 3"):
        verify(saved(tmp_path, "0,0,0\n" * 50_000 + "0,0,x\n"))


NAMES = ("units", "phase", "conjugate", "delta", "hopping", "twist")


@pytest.mark.parametrize(
    "mixups",
    [*itertools.combinations(NAMES, 1), *itertools.combinations(NAMES, 2), ("units", "conjugate", "twist")],
    ids="+".join,
)
def test_mixups_are_named(mixups):
    data = by_other_code(mixups=mixups)
    result = verify(np.c_[TIMES, data])
    assert not result.passed and 0 < len(result.mixups) <= len(mixups)
    assert by_other_code(mixups=result.mixups) == pytest.approx(data, abs=1e-9)
    assert result.mixups == mixups or len(mixups) > 1


def test_spin_units_can_be_declared():
    spin = np.c_[TIMES, by_other_code(mixups=["units"])]
    assert verify(spin, units="spin").passed and "--units spin" in " ".join(verify(spin).messages)
    assert verify(np.c_[TIMES, G], units="spin").mixups == ("units",)


def test_the_worst_deviation_and_the_first_failure():
    result = verify(np.c_[TIMES, G + 1e-5 * TIMES**4])
    assert (result.passed, result.mixups, result.tables[0].first_failure) == (False, (), 0.75)
    assert (result.tables[0].worst, result.tables[0].worst_time) == (pytest.approx(1e-5 * 1.5**4), 1.5)


def test_the_order_of_convergence_also_behind_a_mixup():
    steps = [0.04, 0.01, 0.02]
    for mixups in ((), ("conjugate",)):
        result = verify([np.c_[TIMES, by_other_code(mixups=mixups) + s**4 * TIMES] for s in steps], steps=steps)
        assert result.order == pytest.approx(4, abs=0.01) and result.mixups == mixups and result.passed == (not mixups)


def test_a_diagnosis_exits_with_1_and_text_stays_text(run, tmp_path):
    name = "=$\\frac{a$[red]\x1b[2J.csv"
    np.savetxt(name, np.c_[TIMES, by_other_code(mixups=["delta"])])
    line = [
        "verify",
        name,
        *["--length", "6", "--delta", "0.7", "--flux", "0.3", "--initial", "0,1,3", "--final", "0,2,3"],
    ]
    status, output, _ = run([*line, "--plot", "plot.png"])
    assert status == 1 and "sign of Δ" in output and "[red]" in output and "\x1b" not in output
    assert run([*line, "--format", "csv"])[1].splitlines()[1].split(",")[8].startswith("'=")
    assert run([*line, "--output", name])[0] == 2


@pytest.mark.parametrize("columns", [[], ["--columns", "t,prob,rate"]])
@pytest.mark.usefixtures("no_diagnosis")
def test_a_wrong_column_beside_a_right_one_fails(run, tmp_path, columns):
    path = saved(tmp_path, "t,prob,rate\n0,0.5,0\n")
    status, output, _ = run(["verify", str(path), *["--length", "4", "--delta", "1", "--state", "neel"], *columns])
    assert status == 1 and "Checked: rate, probability" in output


@pytest.mark.parametrize("wrong", [None, "re", "im", "G", "prob", "echo", "rate"])
@pytest.mark.usefixtures("no_diagnosis")
def test_every_recognised_column_is_checked_and_the_others_are_listed(wrong):
    g = G[1:]
    columns = {"t": TIMES[1:], "re": g.real, "im": g.imag, "G": g, "prob": abs(g) ** 2, "echo": abs(g) ** 2}
    columns |= {"rate": -np.log(abs(g)) / 3, "chi": np.full(6, 64.0)}
    arrays = [values + 1e-3 if name == wrong else values for name, values in columns.items()]
    result = verify(np.rec.fromarrays(arrays, names=list(columns)))
    assert result.passed == (wrong is None) and len(result.tables) == 1 and len(result.columns) == 5
    assert "not checked: 'chi'" in result.messages[-1]


@pytest.mark.usefixtures("no_diagnosis")
def test_a_real_part_alone_is_checked_too():
    names = "t,prob,re"
    assert verify(np.c_[TIMES, abs(G) ** 2, G.real], columns=names).passed
    assert not verify(np.c_[TIMES, abs(G) ** 2, G.imag], columns=names).passed


def test_the_rate_of_a_vanishing_amplitude_is_infinite():
    rates = np.append(np.inf, -np.log(abs(G[1:])) / 3)
    assert verify(np.c_[TIMES, G.real, G.imag, rates], columns="t,re,im,rate").passed
    assert not verify(np.c_[TIMES, G.real, G.imag, rates[::-1]], columns="t,re,im,rate").passed


def test_a_reference_too_coarse_to_decide_gives_no_pass():
    with pytest.raises(qtm.AccuracyError, match="too coarse to decide"):
        reference = qtm.propagator(CHAIN, INITIAL, FINAL, 1, method="exact", atol=1e-12, rtol=1e-12)
        verify(
            np.array([[1, reference.value + 1.5 * reference.error]]), tolerance=1.1 * reference.error, method="exact"
        )


def test_title_lines_past_the_first_few_are_counted(tmp_path):
    path = tmp_path / "data.csv"
    path.write_text("A line of the title\n" * 7 + CLEAN)
    assert "line 1, 2, 3, 4, 5, and 2 more taken as a title" in " ".join(verify(path).messages)
