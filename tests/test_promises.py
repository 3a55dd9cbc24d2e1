"""What was written against the release f8969a6 keeps working, and what was stored with it opens whole.

Additions are allowed: parameters, fields, flags, columns, lines of text, and methods for `auto` to pick.
data/release-f8969a6/record.py says how the files there were made.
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
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest

import qtm

RELEASE = Path(__file__).parent / "data" / "release-f8969a6"
RECORDER = runpy.run_path(str(RELEASE / "record.py"))
COMMANDS, SWEEPS, PICKLES = (RECORDER[name] for name in ("COMMANDS", "SWEEPS", "PICKLES"))
NAMES, FLAGS, MANUAL, STATUSES = (
    json.loads((RELEASE / f"{name}.json").read_text("utf-8")) for name in ("names", "flags", "manual", "statuses")
)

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


@pytest.mark.parametrize("name", NAMES)
def test_public_names(name, todays_names):
    released, today = NAMES[name], todays_names[name]
    assert_takes_the_same_calls(released["parameters"], today["parameters"])
    if "fields" in released:
        assert today["fields"][: len(released["fields"])] == released["fields"]
        assert set(released["properties"]) <= {*today["properties"], *today["fields"]}
        assert set(released["bases"]) <= set(today["bases"])
        for method, parameters in released["methods"].items():
            assert_takes_the_same_calls(parameters, today["methods"][method])


def test_each_error_is_caught_by_the_same_handlers():
    errors = {name for name, entry in NAMES.items() if "Exception" in entry.get("bases", [])}
    classes = {name: getattr(qtm, name) for name in (error.removeprefix("qtm.") for error in errors)}
    for name, kind in classes.items():
        caught_as = {other for other, base in (classes | {"ValueError": ValueError}).items() if issubclass(kind, base)}
        assert caught_as - {name} == set(NAMES[f"qtm.{name}"]["bases"]) - {"Exception", "BaseException"}


@pytest.fixture(scope="module")
def todays_flags():
    return RECORDER["flags"]()


@pytest.mark.parametrize("command", FLAGS)
def test_flags(command, todays_flags):
    by_name = {name: flag for flag in todays_flags[command] for name in flag["names"]}
    for released in FLAGS[command]:
        today = by_name[released["names"][0]]
        assert set(released["names"]) <= set(today["names"])
        assert not today["choices"] or (released["choices"] and set(released["choices"]) <= set(today["choices"]))
    was_required = {name for flag in FLAGS[command] if flag["required"] for name in flag["names"]}
    assert all(was_required & set(flag["names"]) for flag in todays_flags[command] if flag["required"])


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


@pytest.mark.parametrize("page", [page for page in MANUAL if MANUAL[page]["python"]])
def test_python_examples(page):
    examples = doctest.DocTestParser().get_doctest("\n".join(MANUAL[page]["python"]), {}, page, page, 0)
    outcome = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE).run(examples)
    assert outcome.attempted and not outcome.failed


@pytest.mark.parametrize("page", [page for page in MANUAL if MANUAL[page]["commands"]])
def test_console_examples(page, run):
    Path("study.toml").write_text(MANUAL[page]["study"])
    for example in MANUAL[page]["commands"]:
        line = example["line"]
        status, output, messages = run(shlex.split(line))
        assert status == example["status"], (line, messages)
        assert all(Path(name).exists() for name in example["writes"]), line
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
    if "error" not in released:
        return {}
    error = Fraction(released["error"]) + Fraction(today["error"])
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
        if name in ("error", "rate_error"):
            return 0 <= float(new) <= max(10 * float(old), DEFAULT_TOLERANCE)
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
        if name in ("results", "version", "seconds", "counts"):
            assert type(new) is type(old), name
        elif name == "messages":
            assert first_missing(old, new, same_line) is None
        elif name == "verdict":
            assert same_line(old, new)
        elif name == "order" and old:
            assert new == pytest.approx(old, abs=0.01)
        elif name == "inputs":
            assert {key: new[key] for key in old} == old
        else:
            assert new == old, name


@pytest.mark.parametrize("suffix", ["json", "csv"])
@pytest.mark.parametrize("name", COMMANDS)
def test_output_of_commands(name, suffix, run):
    line, stored, written = COMMANDS[name], RELEASE / "outputs" / f"{name}.{suffix}", Path(f"today.{suffix}")
    shutil.copy(RELEASE / "outputs" / "propagator.csv", ".")
    status, _, messages = run(f"{line} --output {written}")
    assert status == STATUSES[name], messages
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
    result = qtm.verify(RELEASE / "outputs" / f"{name}.{suffix}", chain, *states, tolerance=CLOSE)
    stored = [complex(float(row["re"]), float(row["im"])) for row in read_csv(RELEASE / "outputs" / f"{name}.csv")]
    assert result.passed
    assert result.tables[0].values.tolist() == stored


# Sweeps


def sweep_into(folder, task):
    with ThreadPoolExecutor(1) as executor:
        result = qtm.sweep(RELEASE / "sweeps" / task / "study.toml", folder, executor=executor)
    assert not result.failures
    return result


@pytest.mark.parametrize("task", SWEEPS)
def test_stored_sweep_is_reused_whole(task, tmp_path):
    stored = RELEASE / "sweeps" / task
    shutil.copytree(stored / "points", tmp_path / "points")
    result = sweep_into(tmp_path, task)
    assert result.reused == result.points == len(list((stored / "points").iterdir()))
    released = read_csv(stored / "results.csv")
    today = [[(name, cell) for name, cell in row.items() if name in released[0]] for row in read_csv(result.path)]
    assert today == [list(row.items()) for row in released]


@pytest.mark.parametrize("task", SWEEPS)
def test_sweep_computes_what_it_did(task, tmp_path):
    released, today = read_csv(RELEASE / "sweeps" / task / "results.csv"), read_csv(sweep_into(tmp_path, task).path)
    assert_same_records(released, today, task, names_its_method="method" in SWEEPS[task])


# Pickles

# What is asked of each class beside its fields and properties.
CALLS = {
    "Chain": lambda x: [x.neel(), x.domain_wall(2)],
    "State": lambda x: [x.amplitude(range(x.magnons)), x.magnetization(), x.correlation(0, 3), x.current()],
    "BetheState": lambda x: [x.amplitude([1, 4]), x.dual_amplitude([1, 4])],
    "AccuracyError": lambda x: [str(x), x.result],
    "Convergence": lambda x: [bool(x.plot().axes)],
    "Verification": lambda x: [bool(x.plot().axes)],
}
# These depend on the run, or on the method that ran. A sweep's rows are tested above.
NOT_COMPARED = ("error", "log_error", "method", "details", "seconds", "rows")


def load(name):
    return pickle.loads((RELEASE / "pickles" / f"{name}.pickle").read_bytes())


def assert_alike(stored, today):
    """Through everything that the release made public."""
    assert type(stored) is type(today) or (np.isscalar(stored) and np.isscalar(today))
    kind = type(stored).__name__
    if described := NAMES.get("qtm.Verification.tables" if kind == "Comparison" else f"qtm.{kind}"):
        assert_whole(stored)
        for name in (*described["fields"], *described["properties"]):
            if name == "order" and stored.order:
                assert today.order == pytest.approx(stored.order, abs=0.01)
            elif name == "limit":
                assert abs(stored.limit.value - today.limit.value) <= 2 * stored.limit.error
            elif name == "messages":
                assert first_missing(stored.messages, today.messages, same_line) is None
            elif name not in NOT_COMPARED:
                assert_alike(getattr(stored, name), getattr(today, name))
        if kind in CALLS:
            assert_alike(CALLS[kind](stored), CALLS[kind](today))
    elif isinstance(stored, dict):
        assert_alike(list(stored.items()), list(today.items()))
    elif isinstance(stored, list | tuple):
        for pair in zip(stored, today, strict=True):
            assert_alike(*pair)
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
    assert type(stored).__name__ in repr(stored)


@pytest.mark.parametrize("name", PICKLES)
def test_pickles_open_whole(name):
    today = PICKLES[name]()
    assert_alike(load(name), today)
    assert_alike(pickle.loads(pickle.dumps(load(name))), today)


@pytest.mark.parametrize("name", ["chain", "complex_chain", "exact_chain"])
def test_stored_chain_is_todays(name):
    stored, today = load(name), PICKLES[name]()
    assert stored == today and hash(stored) == hash(today)
    assert dataclasses.replace(stored, length=8) == qtm.Chain(8, today.delta, today.twist) != stored
    assert qtm.propagator(stored, [0, 2], [1, 4], 0.5) == qtm.propagator(today, [0, 2], [1, 4], 0.5)
    assert np.array_equal(qtm.evolve(stored, [0, 2], 0.5).vector, qtm.evolve(today, [0, 2], 0.5).vector)


def test_stored_limits_are_todays():
    stored = load("limits")
    assert stored == qtm.Limits(2e9, 30) and hash(stored) == hash(qtm.Limits(2e9, 30))
    with pytest.raises(qtm.LimitError):
        qtm.loschmidt(qtm.Chain(34, 1), range(0, 34, 2), 5, method="exact", limits=stored)


@pytest.mark.parametrize("name", ["amplitude", "amplitudes", "lattice_amplitude"])
def test_stored_amplitude_is_todays(name):
    stored, computed = load(name), PICKLES[name]()
    rebuilt = qtm.Amplitude(*(getattr(stored, field) for field in NAMES["qtm.Amplitude"]["fields"]))
    assert stored == rebuilt and hash(stored) == hash(rebuilt)
    assert stored != dataclasses.replace(stored, value=2 * stored.value)
    assert np.all(np.abs(np.asarray(stored) - computed.value) <= stored.error + computed.error)
    if np.isscalar(stored.value):
        assert complex(stored) == stored.value
