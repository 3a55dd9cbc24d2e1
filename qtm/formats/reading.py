"""A user's file or array as a table, with a heading for each column."""

import contextlib
import os
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import containers, files, headings, records, text_tables
from qtm.formats.containers import Container
from qtm.formats.tables import MOST_COLUMNS, Table, column_of, from_array
from qtm.formats.text import LOOKALIKES, decoded, read_bytes
from qtm.model.errors import InputError

_BY_NAME = "Name the arrays with --columns, as in --columns t=times,Sz=results/mz"


class Hints(NamedTuple):
    """words: those of --columns. width: the columns that they take. rows: the number of times, if they are given.

    names: those that the columns may have.
    """

    words: Sequence[str] | None
    width: int | None
    rows: int | None
    names: headings.Vocabulary = headings.TIMES


def read_table(source: Any, number: int, hints: Hints, max_bytes: float) -> Table:
    if isinstance(source, np.ndarray):
        return from_array(f"array {number}", source, hints.width)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data must be a path or a NumPy array, or a list of them, not {type(source).__name__}")
    path = files.as_path(source)
    data = read_bytes(path, max_bytes, "Thin out its rows, or raise max_bytes or --max-file-size")
    if data.startswith(containers.NPY_MARK):
        return from_array(str(path), containers.load_npy(path, data), hints.width)
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return _from_container(containers.from_npz(path, data, max_bytes), hints)
    if containers.is_hdf5(data):
        return _from_container(containers.from_hdf5(path, data, max_bytes), hints)
    text = decoded(path, data).translate(LOOKALIKES)
    if re.match(r'\s*(?:\{\s*"|\[\s*[\[{]|\[[-+\d.eE,\s]*\]\s*$)', text):
        return _from_json(path, text, hints, max_bytes)
    return _from_text(str(path), text, hints)


def _from_text(source: str, text: str, hints: Hints) -> Table:
    """One column holds no times, so it is expected only where they are given."""
    if hints.rows and hints.width in (1, None):
        with contextlib.suppress(InputError):
            alone = _one_column(source, text)
            name = alone.columns[0].name
            if hints.width == 1 or headings.heading(name).role and "," not in name:
                return alone
    try:
        return text_tables.from_text(source, text)
    except text_tables.NoRows as error:
        if hints.rows:
            return _one_column(source, text)
        raise InputError(f"{error}. For a single column, give its times with --time") from None


def _one_column(source: str, text: str) -> Table:
    try:
        return text_tables.from_text(source, text, is_one_column=True)
    except text_tables.NoRows as error:
        raise InputError(str(error)) from None


def _from_json(path: Path, text: str, hints: Hints, max_bytes: float) -> Table:
    document = containers.load_json(path, text)
    if isinstance(document, dict) and {"format_version", "results"} <= set(document):
        return _from_records(str(path), document)
    return _from_container(containers.from_json(str(path), document, max_bytes), hints)


def _from_records(source: str, document: dict[str, Any]) -> Table:
    """What qtm itself writes."""
    try:
        is_newer, results = document["format_version"] > records.FORMAT_VERSION, document["results"]
        wanted = [
            "time_re",
            "time_im",
            "re",
            "im",
            "error",
            "rate",
            "rate_error",
            "index",
            "site",
            "magnetization",
            "current",
        ]
        wanted += ["temperature", "value", "magnetization_error", "current_error"]
        present = list(dict.fromkeys(name for row in results for name in row))
        names = [name for name in present if name in wanted]
        # Strict JSON has null for an infinite rate.
        rows = [[np.inf if name == "rate" and row[name] is None else row[name] for name in names] for row in results]
        values = np.array(rows, dtype=float).reshape(len(rows), len(names))
        quantities = [str(row["quantity"]) for row in results] if {"index", "value"} & set(names) else []
    except (LookupError, TypeError, ValueError, OverflowError):
        raise InputError(f"{source} has a format_version, but not the results that qtm writes") from None
    if is_newer:
        raise InputError(f"{source} was written by a later version of qtm. Upgrade to read it")
    table = from_array(source, values.view([(name, float) for name in names] or float).ravel())
    table.unread = [name for name in present if name not in (*names, "quantity")]
    table.unread += [name for name in document if name not in ("format_version", "version", "inputs", "results")]
    table.quantities = quantities
    return table


def _last_name(path: str) -> str:
    return path.rpartition("/")[2]


def _from_container(container: Container, hints: Hints) -> Table:
    source, arrays = container.source, container.arrays
    numeric = [name for name, stored in arrays.items() if stored.shape]
    for name, stored in () if hints.words else arrays.items():
        if stored.obstacle and hints.names.heading(_last_name(name)).role:
            raise InputError(f"{source}: {name!r} cannot be checked, since it is {stored.obstacle}. {_BY_NAME}")
    if hints.words and any("=" in word for word in hints.words):
        chosen = [_named(container, word.partition("=")[2].strip() or word.strip()) for word in hints.words]
    elif len(numeric) == 1 and not hints.names.heading(_last_name(numeric[0])).role:
        table = from_array(source, container.load(numeric[0]), hints.width)
        table.unread = [name for name in arrays if name not in numeric]
        return table
    elif hints.words:
        chosen = [_named(container, word.strip().rpartition("*")[2]) for word in hints.words]
    else:
        chosen = [
            name
            for name in numeric
            if hints.names.heading(_last_name(name)).role and len(arrays[name].shape or ()) <= 2
        ]
    numbering = [] if hints.words else _numberings(container, chosen)
    chosen = [name for name in chosen if name not in numbering]
    words = hints.words or [_last_name(name) for name in chosen]
    clocks = [name for name, word in zip(chosen, words, strict=True) if hints.names.is_axis(word.partition("=")[0])]
    if len(clocks) > 1 or not clocks and not hints.rows or len(chosen) == len(clocks):
        cause = (
            "no quantity that is known by its name"
            if len(clocks) == 1 or hints.rows
            else f"{len(clocks) or 'no'} arrays of {hints.names.axis}s"
        )
        raise InputError(f"{source} has {cause}. {container.contents}. {_BY_NAME}, or give --time")
    rows = container.load(clocks[0]).size if clocks else hints.rows or 0
    table = Table(source, [], np.arange(1, rows + 1), "row", is_ordered=False)
    if len(numbering) == 1 and np.array_equal(sites := container.load(numbering[0]), np.rint(sites)):
        table.sites = sites.real.astype(np.int64).tolist()
    for name in chosen:
        array = container.load(name)
        array = array.ravel() if array.size == rows else array[None] if rows == 1 else array
        if array.shape == (rows, rows):
            table.notes.append(f"{source}: {name!r} is square; its first axis is taken as the time")
        array = array.T if array.ndim == 2 and len(array) != rows else array
        if array.ndim > 2 or len(array) != rows or not rows or array.size > rows * MOST_COLUMNS:
            raise InputError(
                f"{source}: {name!r} has the shape {arrays[name].shape}, which does not fit {rows} times. {_BY_NAME}"
            )
        for entry, part in enumerate(array.reshape(rows, -1).T):
            table.columns.append(column_of(name, part.astype(complex), array.dtype.kind == "c"))
            table.columns[-1].entry = entry if array.ndim == 2 else None
    groups = {name.rpartition("/")[0] for name in chosen}
    unread = [name for name in arrays if name not in (*chosen, *numbering)]
    table.unread = sorted(
        unread, key=lambda name: (not arrays[name].shape, name.rpartition("/")[0] not in groups, name.count("/"))
    )
    return table


def _numberings(container: Container, chosen: list[str]) -> list[str]:
    """Flat arrays of sites, which say what the columns of a profile are."""
    ranks = {name: len(container.arrays[name].shape or ()) for name in chosen}
    is_site = {
        name: _last_name(name).lower() == "x" or headings.heading(_last_name(name)).role == "site" for name in chosen
    }
    return [name for name in chosen if ranks[name] == 1 and is_site[name]] if 2 in ranks.values() else []


def _named(container: Container, name: str) -> str:
    """By its whole path, or by the end of that."""
    paths = [path for path in container.arrays if f"/{path}".lower().endswith(f"/{name.lower().strip('/')}")]
    paths = [name] if name in paths else paths
    if len(paths) != 1:
        raise InputError(f"{container.source} has {len(paths) or 'no'} arrays named {name!r}. {container.contents}")
    if not container.arrays[paths[0]].shape:
        obstacle = container.arrays[paths[0]].obstacle or "no array of numbers in this file. Links are never followed"
        raise InputError(f"{container.source}: {name!r} is {obstacle}")
    return paths[0]
