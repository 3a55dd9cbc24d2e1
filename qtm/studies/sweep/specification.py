"""A sweep file as a list of points."""

import difflib
import itertools
import math
import reprlib
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qtm import tasks
from qtm.formats import chains, files, notation
from qtm.formats.chains import STATES
from qtm.formats.text import decoded, read_bytes
from qtm.model.blocks import Product
from qtm.model.errors import InputError, LimitError, check_name
from qtm.solve.task import Task
from qtm.studies import crosscheck

Point = dict[str, Any]

MAX_POINTS = 100_000
_MAX_BYTES, _MOST_SEEDS = 10e6, 10**7
_COMMON = ("task", "length", "delta")
# A flat list of these is one value, and not several points.
_SHARED = {"trotter": (int,), "sites": (int,), "what": (str,), "fsim": (int, float)}


def points(specification: Any, max_points: int) -> list[Point]:
    """In the order of the file, with its last key running fastest."""
    folder = Path()
    if not isinstance(specification, Mapping):
        specification, folder = _load(specification), files.as_path(specification).parent
    given = {"task": "propagator"} | dict(specification)
    check_name("task", given["task"], [*tasks.NAMES, "converge", "crosscheck"])
    needed, optional = _keys(given)
    for key, alias in (("state", "initial"), ("initial", "state")):
        if key in needed and key not in given and alias in given:
            given[key] = given.pop(alias)
    known = list(dict.fromkeys([*_COMMON, *needed, *chains.KEYS, *optional]))
    known += chains.CIRCUIT_KEYS if given["task"] != "converge" and kind_of(given).takes_circuits else ()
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
    if "seed" not in given and any(chains.is_random(value) for key in chains.LISTS for value in choices.get(key, ())):
        raise InputError('a random chain needs seeds, such as seed = "0..99"')
    if (count := math.prod(map(len, choices.values()))) > max_points:
        raise LimitError(
            f"the sweep has {count} points, and the limit is {max_points}. max_points or --max-points sets it"
        )
    return [dict(zip(choices, values, strict=True)) for values in itertools.product(*choices.values())]


def kind_of(point: Point) -> type[Task]:
    """The task that it runs, cross-checks or studies."""
    if point["task"] == "crosscheck":
        return crosscheck.kind_of({"initial": point.get("state")} | point)
    return tasks.named("propagator" if point["task"] == "converge" else point["task"])


def _keys(given: Point) -> tuple[list[str], list[str]]:
    """Those that it needs besides the common ones, and those that it may have besides the chain's."""
    kind = kind_of(given)
    settings = kind.settings()
    if given["task"] == "converge":
        del settings["atol"], settings["rtol"]
        settings |= {"schedule": False, "trotter": False}
    elif given["task"] == "crosscheck":
        del settings["method"]
        if settings.pop("state", False) or "final" in settings:
            settings |= {"initial": True, "final": False, "rtol": False}
        settings |= {"what": True} if kind.checked_as and "what" in given else {}
    return [key for key in settings if settings[key]], [key for key in settings if not settings[key]]


def _load(source: Any) -> dict[str, Any]:
    path = files.as_path(source)
    try:
        return tomllib.loads(decoded(path, read_bytes(path, _MAX_BYTES, "A sweep file only lists values")))
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise InputError(f"{path} is not valid TOML: {error}") from None


def _choices(key: str, value: Any, folder: Path) -> list[Any]:
    if key == "seed" and isinstance(value, str):
        value = notation.sites("seed", value)
        if value[_MOST_SEEDS:]:
            raise LimitError(f"a sweep may have up to {_MOST_SEEDS} seeds")
    values = list(value) if isinstance(value, list | tuple | range) else [value]
    if not values:
        raise InputError(f"{key} is an empty list, so the sweep would have no points")
    if all(type(item) in _SHARED.get(key, ()) for item in values):
        values = [values]
    elif all(type(item) is int for item in values) and key in STATES and len(values) > 1:
        listed = ",".join(map(str, values[:4]))
        raise InputError(f'{key} is ambiguous: write "{listed}" for one state, or a list of strings for several')
    return list(dict.fromkeys(_plain(key, _without_files(key, item, folder)) for item in values))


def _without_files(key: str, value: Any, folder: Path) -> Any:
    """A point holds its numbers themselves, so that workers need no shared disk and a changed file is a new point."""
    if not (isinstance(value, str) and value.startswith("@")):
        return value
    if key in STATES:
        raise InputError(f'a sweep takes no vector from a file; write {key} as a sum, such as "uudd - 0.5j*dduu"')
    return chains.entries(value, folder) if key in chains.LISTS else value


def _plain(key: str, value: Any) -> Any:
    """A string or a finite number, which is what JSON and CSV can hold."""
    is_list = isinstance(value, list | tuple | range)
    if key in STATES and isinstance(value, Product):
        return "product:" + ";".join(",".join(map(notation.number_text, block)) for block in value.blocks)
    if key in STATES and isinstance(value, Mapping):
        terms = ((notation.number("a coefficient", factor), _plain(key, state)) for state, factor in value.items())
        return " + ".join(f"({notation.number_text(factor)})*{state}" for factor, state in terms)
    if key in (*STATES, "trotter", "sites") and not isinstance(value, str):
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
