"""What was written against a release keeps working, and what was stored with it opens whole.

Additions are allowed: parameters, fields, flags, columns, lines of text, and methods for `auto` to pick.
Messages may be reworded. In each folder data/release-*, record.py says how the files there were made.
"""

import cmath
import csv
import dataclasses
import doctest
import inspect
import json
import math
import pickle
import re
import runpy
import shlex
import shutil
import subprocess
import sys
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import qtm


class Release:
    def __init__(self, commit):
        self.commit, self.folder = commit, Path(__file__).parent / "data" / f"release-{commit}"
        self.script = runpy.run_path(str(self.folder / "record.py"))
        self.commands, self.sweeps, self.pickles = (self.script[name] for name in ("COMMANDS", "SWEEPS", "PICKLES"))
        self.names, self.flags, self.manual, self.statuses = (
            json.loads((self.folder / f"{name}.json").read_text("utf-8"))
            for name in ("names", "flags", "manual", "statuses")
        )

    def load(self, name):
        return pickle.loads((self.folder / "pickles" / f"{name}.pickle").read_bytes())


FIRST, LATEST = RELEASES = Release("f8969a6"), Release("7a41c9e")
RECORDER = FIRST.script
RECORDER["public_names"].__globals__["BUILT_BY_USERS"] += ("Circuit", "Estimate")


def for_each(names_of):
    cases = [pytest.param(own, name, id=f"{own.commit}-{name}") for own in RELEASES for name in names_of(own)]
    return pytest.mark.parametrize(("release", "name"), cases)


# For numbers that carry no error of their own: a few times the default tolerance.
CLOSE = 1e-9
# The default atol + rtol |G|, up to which a stated error may grow.
DEFAULT_TOLERANCE = 2e-10


def first_missing(released, today, same):
    """The first released item that today's items lack, taking both in order, or None."""
    remaining = iter(today)
    return next((item for item in released if not any(same(item, other) for other in remaining)), None)


# Names and flags


@pytest.fixture(scope="module")
def todays_names():
    return RECORDER["public_names"]()


def assert_takes_the_same_calls(released, today):
    """Each parameter is its name, its kind, and a list that holds its default if it has one."""
    by_name = {name: (place, kind, default) for place, (name, kind, default) in enumerate(today)}
    for place, (name, kind, default) in enumerate(released):
        assert name in by_name
        todays_place, todays_kind, todays_default = by_name.pop(name)
        assert todays_kind in (kind, "POSITIONAL_OR_KEYWORD"), name
        assert kind == "KEYWORD_ONLY" or todays_place == place, name
        assert not default or todays_default == default, name
    newly_required = [name for name, (_, kind, default) in by_name.items() if not default and "VAR" not in kind]
    assert not newly_required


@for_each(lambda release: release.names)
def test_public_names(release, name, todays_names):
    released, today = release.names[name], todays_names[name]
    assert_takes_the_same_calls(released["parameters"], today["parameters"])
    if "fields" in released:
        assert today["fields"][: len(released["fields"])] == released["fields"]
        assert set(released["properties"]) <= {*today["properties"], *today["fields"]}
        assert set(released["bases"]) <= set(today["bases"])
        for method, parameters in released["methods"].items():
            assert_takes_the_same_calls(parameters, today["methods"][method])


def test_each_error_is_caught_by_the_same_handlers():
    errors = {name for name, entry in LATEST.names.items() if "Exception" in entry.get("bases", [])}
    classes = {name: getattr(qtm, name) for name in (error.removeprefix("qtm.") for error in errors)}
    for name, kind in classes.items():
        caught_as = {other for other, base in (classes | {"ValueError": ValueError}).items() if issubclass(kind, base)}
        assert caught_as - {name} == set(LATEST.names[f"qtm.{name}"]["bases"]) - {"Exception", "BaseException"}


@pytest.fixture(scope="module")
def todays_flags():
    return RECORDER["flags"]()


@for_each(lambda release: release.flags)
def test_flags(release, name, todays_flags):
    by_name = {own: flag for flag in todays_flags[name] for own in flag["names"]}
    for released in release.flags[name]:
        today = by_name[released["names"][0]]
        assert set(released["names"]) <= set(today["names"])
        assert not today["choices"] or (released["choices"] and set(released["choices"]) <= set(today["choices"]))
    was_required = {own for flag in release.flags[name] if flag["required"] for own in flag["names"]}
    assert all(was_required & set(flag["names"]) for flag in todays_flags[name] if flag["required"])


# Text

NUMBER = r"[-+]?\d+\.?\d*(?:e[-+]?\d+)?"
# Durations, the choice of `auto`, and the methods that a cross-check finds within reach.
FREE_TO_CHANGE = re.compile(
    r"[\d.]+ (?:µs|ms|s)$|(?<=; method )\w+|(?<=\d,)[a-z]+$|(?<=all )\d+(?= methods)|^Skipped .*"
)


def same_word(released, today):
    """Numbers may differ by the rounding of their last digit, and doubles by their error too."""
    if not (re.fullmatch(NUMBER, released) and re.fullmatch(NUMBER, today)):
        return released == today
    _, digits, exponent = Decimal(released).as_tuple()
    rounding = Fraction(10) ** exponent if "." in released else 0
    error = Fraction(CLOSE) if len(digits) <= 17 else 0
    return abs(Fraction(released) - Fraction(today)) <= rounding + error


def same_line(released, today):
    def words(line):
        return re.findall(rf"{NUMBER}|\w+|\S", line)

    return first_missing(words(FREE_TO_CHANGE.sub("", released)), words(today), same_word) is None


def matches_the_manual(shown, line):
    return doctest.OutputChecker().check_output(shown, line, doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE)


@for_each(lambda release: [page for page, own in release.manual.items() if own["python"]])
def test_python_examples(release, name, run):
    examples = doctest.DocTestParser().get_doctest("\n".join(release.manual[name]["python"]), {}, name, name, 0)
    for example in examples.examples:
        example.options |= {doctest.IGNORE_EXCEPTION_DETAIL: True, doctest.SKIP: ".messages" in example.source}
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted and not outcome.failed


@for_each(lambda release: [page for page, own in release.manual.items() if own["commands"]])
def test_console_examples(release, name, run):
    Path("study.toml").write_text(release.manual[name]["study"])
    for example in release.manual[name]["commands"]:
        line = example["line"]
        status, output, messages = run(shlex.split(line))
        assert status == example["status"], (line, messages)
        assert all(Path(name).exists() for name in example["writes"]), line
        if line.startswith("verify"):
            continue
        if "shown" in example:
            assert first_missing(example["shown"], output.splitlines(), matches_the_manual) is None, output
        else:
            printed = [text for text in example["printed"] if FREE_TO_CHANGE.sub("", text)]
            assert first_missing(printed, output.splitlines(), same_line) is None, output


# Records


def read_csv(path):
    with path.open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def is_number(value):
    return re.fullmatch(NUMBER, str(value)) is not None


def allowances(released, today):
    """How far each field that has a stated error may be from its released value."""
    if "error" not in released or "uncertainty" in released:
        return {}
    error = Fraction(released["error"]) + Fraction(today["error"])
    if "log_re" not in released:
        return dict.fromkeys(("re", "im", "value"), error)
    rounding = 1e-15 * (4 + abs(float(released["log_re"])))
    found = {"re": error, "im": error}
    if "rate" in released:
        found["rate"] = float(released["rate_error"]) + float(today["rate_error"]) + rounding
    modulus = math.hypot(float(released["re"]), float(released["im"]))
    # Where G underflows, a record does not hold the error of its logarithm.
    log_error = 2 * float(error) / modulus + rounding if modulus else 1e-7
    return found | {"log_re": log_error, "log_im": log_error}


def changed_fields(released, today, free):
    """free: the fields that need only be there."""
    if missing := [name for name in released if name not in today]:
        return missing
    allowed = allowances(released, today)

    def is_kept(name, old, new):
        if type(old) is not type(new):
            return False
        if name in free:
            return True
        if not (is_number(old) and is_number(new)):
            return old == new
        if name in ("error", "rate_error", "uncertainty"):
            return 0 <= float(new) <= max(10 * float(old), DEFAULT_TOLERANCE if "log_re" in released else 1e-8)
        return abs(Fraction(old) - Fraction(new)) <= allowed.get(name, CLOSE)

    return [name for name in released if not is_kept(name, released[name], today[name])]


def assert_same_records(released, today, task, names_its_method):
    assert released and today
    free = {"version"} if names_its_method or task == "crosscheck" else {"version", "method"}
    if "problem" in released[0]:
        # A campaign may draw from more kinds of problem.
        free |= {"status", "command"}
    assert first_missing(released[0], today[0], str.__eq__) is None, "a column is gone, or has moved"
    if task in ("crosscheck", "verify"):
        # More methods may run, and more columns of a file may be checked.
        assert first_missing(released, today, lambda old, new: not changed_fields(old, new, free)) is None
    else:
        for old, new in zip(released, today, strict=True):
            assert not changed_fields(old, new, free), (old, new)


def assert_same_summary(released, today):
    """The parts of a JSON document beside its records."""
    for name, old in released.items():
        new = today[name]
        if name in ("results", "version", "seconds", "counts", "messages", "verdict", "skipped"):
            assert type(new) is type(old), name
        elif name == "order" and old:
            assert new == pytest.approx(old, abs=0.01)
        elif name == "inputs":
            assert {key: new[key] for key in old} == old
        else:
            assert new == old, name


@pytest.mark.parametrize("suffix", ["json", "csv"])
@for_each(lambda release: release.commands)
def test_output_of_commands(release, name, suffix, run):
    line, stored, written = (
        release.commands[name],
        release.folder / "outputs" / f"{name}.{suffix}",
        Path(f"today.{suffix}"),
    )
    shutil.copytree(release.folder / "outputs", ".", dirs_exist_ok=True)
    status, _, messages = run(f"{line} --output {written}")
    assert status == release.statuses[name], messages
    if suffix == "json":
        released, today = (json.loads(path.read_text("utf-8")) for path in (stored, written))
        assert_same_summary(released, today)
        records = released["results"], today["results"]
    else:
        records = read_csv(stored), read_csv(written)
    assert_same_records(*records, task=line.split()[0], names_its_method="--method " in line)


@pytest.mark.parametrize("suffix", ["json", "csv"])
@pytest.mark.parametrize("name", ["propagator", "digits", "loschmidt"])
def test_verify_reads_stored_amplitudes(name, suffix):
    if name == "loschmidt":
        chain, states = qtm.Chain(8, 1), ("dudududu", "dudududu")
    else:
        chain, states = qtm.Chain(8, 0.5, cmath.exp(0.3j)), ([1, 3], [2, 5])
    result = qtm.verify(FIRST.folder / "outputs" / f"{name}.{suffix}", chain, *states, tolerance=CLOSE)
    stored = [complex(float(row["re"]), float(row["im"])) for row in read_csv(FIRST.folder / "outputs" / f"{name}.csv")]
    assert result.passed
    assert result.tables[0].values.tolist() == stored


# Sweeps


def sweep_into(folder, release, task):
    with ThreadPoolExecutor(1) as executor:
        result = qtm.sweep(release.folder / "sweeps" / task / "study.toml", folder, executor=executor)
    assert not result.failures
    return result


@for_each(lambda release: release.sweeps)
def test_stored_sweep_is_reused_whole(release, name, tmp_path):
    stored = release.folder / "sweeps" / name
    shutil.copytree(stored / "points", tmp_path / "points")
    result = sweep_into(tmp_path, release, name)
    assert result.reused == result.points == len(list((stored / "points").iterdir()))
    released = read_csv(stored / "results.csv")
    today = [[(key, cell) for key, cell in row.items() if key in released[0]] for row in read_csv(result.path)]
    assert today == [list(row.items()) for row in released]


@for_each(lambda release: release.sweeps)
def test_sweep_computes_what_it_did(release, name, tmp_path):
    released, today = (
        read_csv(release.folder / "sweeps" / name / "results.csv"),
        read_csv(sweep_into(tmp_path, release, name).path),
    )
    assert_same_records(released, today, name, names_its_method="method" in release.sweeps[name])


# Pickles

# What is asked of each class beside its fields and properties.
CALLS = {
    "Chain": lambda x: [x.neel(), x.domain_wall(2)],
    "State": lambda x: [x.amplitude(range(x.magnons or 1)), x.magnetization(), x.correlation(0, 3), x.current()],
    "BetheState": lambda x: [x.amplitude([1, 4]), x.dual_amplitude([1, 4])],
    "AccuracyError": lambda x: [str(x), x.result],
    "Convergence": lambda x: [bool(x.plot().axes)],
    "Verification": lambda x: [bool(x.plot().axes)],
}
# These depend on the run, or on the method that ran. A sweep's rows are tested above.
NOT_COMPARED = ("error", "log_error", "method", "details", "seconds", "rows", "messages", "skipped", "uncertainties")


def assert_alike(release, stored, today):
    """Through everything that the release made public."""
    assert isinstance(today, type(stored)) or (np.isscalar(stored) and np.isscalar(today))
    kind = type(stored).__name__
    if described := release.names.get("qtm.Verification.tables" if kind == "Comparison" else f"qtm.{kind}"):
        assert_whole(stored)
        for name in (*described["fields"], *described["properties"]):
            if name == "order" and stored.order:
                assert today.order == pytest.approx(stored.order, abs=0.01)
            elif name == "limit":
                assert abs(stored.limit.value - today.limit.value) <= 2 * stored.limit.error
            elif name not in NOT_COMPARED:
                assert_alike(release, getattr(stored, name), getattr(today, name))
        if kind in CALLS:
            assert_alike(release, CALLS[kind](stored), CALLS[kind](today))
    elif isinstance(stored, Mapping):
        assert_alike(release, list(stored.items()), [(key, today[key]) for key in stored])
    elif isinstance(stored, list | tuple):
        for pair in zip(stored, today, strict=True):
            assert_alike(release, *pair)
    elif isinstance(stored, np.ndarray | float | complex):
        np.testing.assert_allclose(today, stored, rtol=CLOSE, atol=CLOSE, strict=True)
    else:
        assert stored == today


def assert_whole(stored):
    """It has the fields and properties that its class has gained since, too."""
    names = [name for name, _ in inspect.getmembers(type(stored), inspect.isdatadescriptor)]
    if dataclasses.is_dataclass(stored):
        names += [field.name for field in dataclasses.fields(stored)]
    assert not [name for name in names if not name.startswith("_") and not hasattr(stored, name)]
    assert repr(stored)


@for_each(lambda release: release.pickles)
def test_pickles_open_whole(release, name):
    today = release.pickles[name]()
    assert_alike(release, release.load(name), today)
    assert_alike(release, pickle.loads(pickle.dumps(release.load(name))), today)


def test_a_pickle_opens_in_a_process_that_has_not_imported_qtm():
    code = "import pickle, sys; print(pickle.load(sys.stdin.buffer).energy.method)"
    stored = (LATEST.folder / "pickles" / "thermodynamics.pickle").read_bytes()
    assert subprocess.run([sys.executable, "-c", code], input=stored, capture_output=True).stdout.split() == [b"exact"]


@pytest.mark.parametrize("name", ["chain", "complex_chain", "exact_chain"])
def test_stored_chain_is_todays(name):
    stored, today = FIRST.load(name), FIRST.pickles[name]()
    assert stored == today and hash(stored) == hash(today)
    assert dataclasses.replace(stored, length=8) == qtm.Chain(8, today.delta, today.twist) != stored
    assert qtm.propagator(stored, [0, 2], [1, 4], 0.5) == qtm.propagator(today, [0, 2], [1, 4], 0.5)
    assert np.array_equal(qtm.evolve(stored, [0, 2], 0.5).vector, qtm.evolve(today, [0, 2], 0.5).vector)


def test_stored_limits_are_todays():
    stored = FIRST.load("limits")
    assert stored == qtm.Limits(2e9, 30) and hash(stored) == hash(qtm.Limits(2e9, 30))
    with pytest.raises(qtm.LimitError):
        qtm.loschmidt(qtm.Chain(34, 1), range(0, 34, 2), 5, method="exact", limits=stored)


@pytest.mark.parametrize("name", ["amplitude", "amplitudes", "lattice_amplitude"])
def test_stored_amplitude_is_todays(name):
    stored, computed = FIRST.load(name), FIRST.pickles[name]()
    rebuilt = qtm.Amplitude(*(getattr(stored, field) for field in FIRST.names["qtm.Amplitude"]["fields"]))
    assert stored == rebuilt and hash(stored) == hash(rebuilt)
    assert stored != dataclasses.replace(stored, value=2 * stored.value)
    assert np.all(np.abs(np.asarray(stored) - computed.value) <= stored.error + computed.error)
    if np.isscalar(stored.value):
        assert complex(stored) == stored.value
