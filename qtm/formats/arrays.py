"""Which arrays of a container make the table."""

import math
import re
from collections.abc import Iterable, Sequence

import numpy as np

from qtm.formats.columns import Hints
from qtm.formats.containers import Container
from qtm.formats.headings import SETTINGS, TIMES, VALUE_ROLES
from qtm.formats.tables import MOST_COLUMNS, Table, column_of, from_array, last_name
from qtm.model.errors import InputError

_PARAMETERS = ("shots", *SETTINGS)
_BY_NAME = "Name the arrays with --columns, as in --columns t=times,Sz=results/mz"


def from_lone_array(source: str, array: np.ndarray, hints: Hints) -> Table:
    return from_array(source, array, hints.width or (1 if hints.names.axis == "row" and array.ndim < 2 else None))


def with_families(words: Sequence[str], names: Iterable[str]) -> list[str]:
    """Where nothing is named mag, Z=mag stands for Z[0]=mag0, Z[1]=mag1, …."""
    found, names = [], list(names)
    for word in words:
        ours, _, theirs = (part.strip() for part in word.partition("="))
        pattern = re.compile(rf"(?:.*/)?{re.escape(theirs)}(?:[_ .]?[\[({{]?(-?\d{{1,18}})[\])}}]?)?", re.IGNORECASE)
        family = [match for name in names if theirs and (match := pattern.fullmatch(name))]
        found += (
            [f"{ours}[{own[1]}]={own[0]}" for own in family] if family and all(own[1] for own in family) else [word]
        )
    return found


def from_container(container: Container, hints: Hints) -> Table:
    source, arrays, needs_clock = container.source, container.arrays, hints.names.axis != "row"
    numeric = [name for name, stored in arrays.items() if stored.shape is not None]
    given = hints.words and with_families(hints.words, arrays)
    for name, stored in () if given else arrays.items():
        if stored.obstacle and hints.role(name) not in ("", *_PARAMETERS):
            raise InputError(f"{source}: {name!r} cannot be checked, since it is {stored.obstacle}. {_BY_NAME}")
    lone = [name for name in numeric if arrays[name].shape]
    if given and any("=" in word for word in given):
        chosen = [_named(container, word.partition("=")[2].strip() or word.strip()) for word in given]
    elif len(lone) == 1 and not hints.role(lone[0]) and not any(hints.role(name) in VALUE_ROLES for name in numeric):
        table = from_lone_array(source, container.load(lone[0]), hints)
        table.unread = [name for name in arrays if name not in lone]
        return table
    elif given:
        chosen = [_named(container, word.strip().rpartition("*")[2]) for word in given]
    else:
        chosen = _known(container, numeric, hints)
    numbering = [] if given else _numberings(container, chosen)
    chosen = [name for name in chosen if name not in numbering]
    roles = (
        [hints.names.given(word.partition("=")[0]).role for word in given] if given else list(map(hints.role, chosen))
    )
    clocks = [name for name, role in zip(chosen, roles, strict=True) if role in ("t", "beta")]
    if len(clocks) > 1 or needs_clock and not clocks and not hints.rows or len(chosen) == len(clocks):
        cause = (
            "no quantity that is known by its name"
            if len(clocks) == 1 or hints.rows or not needs_clock
            else f"{len(clocks) or 'no'} arrays of {hints.names.axis}s"
        )
        raise InputError(f"{source} has {cause}. {container.contents}. {_BY_NAME}, or give --time")
    lengths = [(arrays[name].shape or (1,))[0] for name in chosen]
    rows = container.load(clocks[0]).size if clocks else hints.rows or max(lengths, default=1)
    if not given:
        chosen += _settings(container, numeric, chosen, hints, rows)
    table = Table(source, [], np.arange(1, rows + 1), "row", is_ordered=False, words=given)
    if len(numbering) == 1 and np.array_equal(sites := container.load(numbering[0]), np.rint(sites)):
        table.sites = sites.real.astype(np.int64).tolist()
    for number, name in enumerate(chosen):
        array = container.load(name)
        if not array.ndim or array.size == 1 and hints.role(name) in _PARAMETERS:
            array = np.full(rows, array.item())
        array = array.ravel() if array.size == rows else array[None] if rows == 1 else array
        if array.shape == (rows, rows) and rows > 1:
            table.notes.append(f"{source}: {name!r} is square; its first axis is taken as the time")
        array = array.T if array.ndim == 2 and len(array) != rows else array
        if array.ndim > 2 or len(array) != rows or not rows or array.size > rows * MOST_COLUMNS:
            raise InputError(
                f"{source}: {name!r} has the shape {arrays[name].shape}, which does not fit {rows} times. {_BY_NAME}"
            )
        for entry, part in enumerate(array.reshape(rows, -1).T):
            table.columns.append(column_of(name, part.astype(complex), array.dtype.kind == "c"))
            table.columns[-1].entry = entry if array.ndim == 2 else None
            table.columns[-1].word = given[number] if given else ""
    groups = {name.rpartition("/")[0] for name in chosen}
    unread = [name for name in arrays if name not in (*chosen, *numbering)]
    table.unread = sorted(
        unread, key=lambda name: (not arrays[name].shape, name.rpartition("/")[0] not in groups, name.count("/"))
    )
    return table


def _known(container: Container, numeric: list[str], hints: Hints) -> list[str]:
    """Single numbers count if there is nothing else. Beside a final energy, the deeper ones are steps on its way."""
    shapes = {name: container.arrays[name].shape or () for name in numeric}
    known = [name for name in numeric if hints.role(name) not in ("", *_PARAMETERS) and len(shapes[name]) <= 2]
    if hints.names.axis != "row":
        return [name for name in known if shapes[name]] or known
    depth = min((name.count("/") for name in known if hints.role(name) in VALUE_ROLES), default=0)
    return [name for name in known if name.count("/") == depth]


def _settings(container: Container, numeric: list[str], chosen: list[str], hints: Hints, rows: int) -> list[str]:
    """Those at the top or beside the results, with one value, or one for each row."""
    groups = {"", *(name.rpartition("/")[0] for name in chosen)}
    return [
        name
        for name in numeric
        if hints.role(name) in _PARAMETERS
        and name.rpartition("/")[0] in groups
        and math.prod(container.arrays[name].shape or ()) in (1, rows)
    ]


def _numberings(container: Container, chosen: list[str]) -> list[str]:
    """Flat arrays of sites, which say what the columns of a profile are."""
    ranks = {name: len(container.arrays[name].shape or ()) for name in chosen}
    sites = [name for name in chosen if last_name(name).lower() == "x" or TIMES.heading(last_name(name)).role == "site"]
    return [name for name in sites if ranks[name] == 1] if 2 in ranks.values() else []


def _named(container: Container, name: str) -> str:
    """By its whole path, or by the end of that."""
    paths = [path for path in container.arrays if f"/{path}".lower().endswith(f"/{name.lower().strip('/')}")]
    paths = [name] if name in paths else paths
    if len(paths) != 1:
        raise InputError(f"{container.source} has {len(paths) or 'no'} arrays named {name!r}. {container.contents}")
    if container.arrays[paths[0]].shape is None:
        obstacle = container.arrays[paths[0]].obstacle or "no array of numbers in this file. Links are never followed"
        raise InputError(f"{container.source}: {name!r} is {obstacle}")
    return paths[0]
