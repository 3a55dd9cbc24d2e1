"""A sweep file as a list of points."""

import difflib
import itertools
import math
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qtm.formats import chains, files, notation, records
from qtm.formats.text import decoded, read_bytes
from qtm.model.errors import InputError, LimitError, check_name
from qtm.studies import equilibrium

Point = dict[str, Any]

MAX_POINTS = 100_000
_MAX_BYTES = 10e6
_COMMON = ("task", "length", "delta")
# For each task: the keys that it needs besides the common ones, and those that it may have besides the chain's.
_TASKS = {
    "propagator": (("time", "initial", "final"), ("method", "atol", "rtol")),
    "loschmidt": (("time", "state"), ("method", "atol", "rtol")),
    "observe": (("time", "state", "what"), ("sites", "method", "atol")),
    "converge": (("time", "initial", "final"), ("method", "schedule", "trotter")),
    "crosscheck": (("time", "initial"), ("final", "what", "sites", "atol", "rtol")),
}
_STATES = ("initial", "final", "state")
# A flat list of these is one value, and not several points.
_SHARED = {"trotter": (int,), "sites": (int,), "what": (str,), "fsim": (int, float)}


def points(specification: Any, max_points: int) -> list[Point]:
    """In the order of the file, with its last key running fastest."""
    folder = Path()
    if not isinstance(specification, Mapping):
        specification, folder = _load(specification), files.as_path(specification).parent
    given = {"task": "propagator"} | dict(specification)
    check_name("task", given["task"], [*_TASKS, *equilibrium.KEYS])
    needed, optional = _keys(given)
    for key, alias in (("state", "initial"), ("initial", "state")):
        if key in needed and key not in given and alias in given:
            given[key] = given.pop(alias)
    known = list(dict.fromkeys([*_COMMON, *needed, *chains.KEYS, *optional]))
    known += [] if given["task"] == "converge" or equilibrium_task(given) else chains.CIRCUIT_KEYS
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"it takes {', '.join(known)}"
            raise InputError(f"the task {given['task']} has no key {reprlib.repr(key)}; {hint}")
    if missing := [key for key in (*_COMMON, *needed) if key not in given and (key != "delta" or "fsim" not in given)]:
        raise InputError(f"the sweep lacks {', '.join(missing)}")
    if "twist" in given and "flux" in given:
        raise InputError("give twist or flux, but not both: the twist is exp(i·flux)")
    choices = {key: _choices(key, value, folder) for key, value in given.items()}
    if (count := math.prod(map(len, choices.values()))) > max_points:
        raise LimitError(
            f"try up to {max_points} points, which is the limit; the sweep has {count} points. Or raise "
            "max_points or --max-points"
        )
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def equilibrium_task(point: Point) -> str | None:
    """That of a point about equilibrium, which it may run or cross-check."""
    if point["task"] == "crosscheck":
        return equilibrium.task_to_check(point)
    return point["task"] if point["task"] in equilibrium.KEYS else None


def _keys(given: Point) -> tuple[tuple[str, ...], tuple[str, ...]]:
    if not (task := equilibrium_task(given)):
        return _TASKS[given["task"]]
    needed, optional = equilibrium.KEYS[task]
    return needed, (*optional, "atol", "what" if given["task"] == "crosscheck" else "method")


def columns(point: Point) -> tuple[str, ...]:
    """Those that each of its results has."""
    if task := equilibrium_task(point):
        return equilibrium.COLUMNS[task]
    return records.OBSERVED_COLUMNS if "what" in point else records.COLUMNS


def _load(source: Any) -> dict[str, Any]:
    path = files.as_path(source)
    try:
        return tomllib.loads(decoded(path, read_bytes(path, _MAX_BYTES, "A sweep file only lists values")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _choices(key: str, value: Any, folder: Path) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key} is an empty list, so the sweep would have no points")
    if all(type(item) in _SHARED.get(key, ()) for item in values):
        values = [values]
    elif all(type(item) is int for item in values) and key in _STATES and len(values) > 1:
        listed = ",".join(map(str, values[:4]))
        raise InputError(f'{key} is ambiguous: write "{listed}" for one state, or a list of strings for several')
    return list(dict.fromkeys(_plain(key, _without_files(key, item, folder)) for item in values))


def _without_files(key: str, value: Any, folder: Path) -> Any:
    """A point holds its numbers themselves, so that workers need no shared disk and a changed file is a new point."""
    if not (isinstance(value, str) and value.startswith("@")):
        return value
    if key in _STATES:
        raise InputError(f'a sweep takes no vector from a file; write {key} as a sum, such as "uudd - 0.5j*dduu"')
    return chains.entries(value, folder) if key in chains.LISTS else value


def _plain(key: str, value: Any) -> Any:
    """A string or a finite number, which is what JSON and CSV can hold."""
    is_list = isinstance(value, list | tuple | range)
    if key in _STATES and isinstance(value, Mapping):
        terms = ((notation.number("a coefficient", factor), _plain(key, state)) for state, factor in value.items())
        return " + ".join(f"({notation.number_text(factor)})*{state}" for factor, state in terms)
    if key in (*_STATES, "trotter", "sites") and not isinstance(value, str):
        sites = list(value) if is_list else [value]
        if all(type(site) is int for site in sites):
            return chains.state_text(sites)
    elif key in (*chains.LISTS, "fsim") and is_list:
        return "[" + ",".join(notation.number_text(notation.number(f"each {key}", item)) for item in value) + "]"
    elif key == "what" and is_list and all(isinstance(name, str) for name in value):
        return ",".join(value)
    elif isinstance(value, complex) or isinstance(value, float) and not math.isfinite(value):
        return str(value).strip("()")
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    raise InputError(f"{key} must be a number or a string, or a list of them, not {reprlib.repr(value)}")
