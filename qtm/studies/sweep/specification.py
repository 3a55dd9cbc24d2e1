"""A sweep file as a list of points."""

import difflib
import itertools
import math
import reprlib
import tomllib
from collections.abc import Mapping
from typing import Any

from qtm.formats import files
from qtm.formats.text import decoded, read_bytes
from qtm.model.errors import InputError, LimitError, check_name

Point = dict[str, Any]

MAX_POINTS = 100_000
_MAX_BYTES = 10e6
_COMMON = ("task", "length", "delta", "time")
# For each task: the keys that it needs besides the common ones, and those that it may have besides twist and flux.
_TASKS = {
    "propagator": (("initial", "final"), ("method", "atol", "rtol")),
    "loschmidt": (("state",), ("method", "atol", "rtol")),
    "converge": (("initial", "final"), ("method", "schedule", "trotter")),
    "crosscheck": (("initial", "final"), ("atol", "rtol")),
}
_STATES = ("initial", "final", "state")


def points(specification: Any, max_points: int) -> list[Point]:
    """In the order of the file, with its last key running fastest."""
    if not isinstance(specification, Mapping):
        specification = _load(specification)
    given = {"task": "propagator"} | dict(specification)
    check_name("task", given["task"], _TASKS)
    needed, optional = _TASKS[given["task"]]
    if "state" in needed and "state" not in given and "initial" in given:
        given["state"] = given.pop("initial")
    known = [*_COMMON, *needed, "twist", "flux", *optional]
    for key in given:
        if key not in known:
            close = difflib.get_close_matches(str(key).lower(), known, 1)
            hint = f"did you mean {close[0]}?" if close else f"it takes {', '.join(known)}"
            raise InputError(f"the task {given['task']} has no key {reprlib.repr(key)}; {hint}")
    if missing := [key for key in (*_COMMON, *needed) if key not in given]:
        raise InputError(f"the sweep lacks {', '.join(missing)}")
    if "twist" in given and "flux" in given:
        raise InputError("give twist or flux, but not both: the twist is exp(i·flux)")
    choices = {key: _choices(key, value) for key, value in given.items()}
    if (count := math.prod(map(len, choices.values()))) > max_points:
        raise LimitError(
            f"the sweep has {count} points, and the limit is {max_points}. Raise max_points or --max-points"
        )
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def _load(source: Any) -> dict[str, Any]:
    path = files.as_path(source)
    try:
        return tomllib.loads(decoded(path, read_bytes(path, _MAX_BYTES, "A sweep file only lists values")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _choices(key: str, value: Any) -> list[Any]:
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key} is an empty list, so the sweep would have no points")
    if all(type(item) is int for item in values) and key == "trotter":
        values = [values]
    elif all(type(item) is int for item in values) and key in _STATES and len(values) > 1:
        listed = ",".join(map(str, values[:4]))
        raise InputError(f'{key} is ambiguous: write "{listed}" for one state, or a list of strings for several')
    return list(dict.fromkeys(_plain(key, item) for item in values))


def _plain(key: str, value: Any) -> Any:
    """A string or a finite number, which is what JSON and CSV can hold."""
    if key in (*_STATES, "trotter") and not isinstance(value, str):
        sites = list(value) if isinstance(value, list | tuple | range) else [value]
        if all(type(site) is int for site in sites):
            return ",".join(map(str, sites)) or "none"
    elif isinstance(value, complex) or isinstance(value, float) and not math.isfinite(value):
        return str(value).strip("()")
    elif isinstance(value, str | int | float) and not isinstance(value, bool):
        return value
    raise InputError(f"{key} must be a number or a string, or a list of them, not {reprlib.repr(value)}")
