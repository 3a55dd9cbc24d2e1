"""A user's file or array as a table, with a heading for each column."""

import contextlib
import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from qtm.formats import containers, files, logs, matlab, records, text_tables
from qtm.formats.arrays import from_container, from_lone_array, with_families
from qtm.formats.columns import Hints
from qtm.formats.headings import SETTINGS
from qtm.formats.tables import Table, from_array
from qtm.formats.text import LOOKALIKES, decoded, read_bytes
from qtm.model.errors import InputError

# Which arrays or lines make the table depends on the names that are looked for, so it may be made more than once.
Content = Callable[[Hints], Table]


def table_of(content: Content, hints: Hints) -> Table:
    table = content(hints)
    if table.is_ordered:
        table.words = hints.words and with_families(hints.words, [column.name for column in table.columns])
        for word in table.words if table.words and any("=" in word for word in table.words) else ():
            ours, _, theirs = word.partition("=")
            table.columns[table.index_of(theirs.strip() or ours.strip())].word = word
    return table.transposed() if _is_transposed(table, hints) else table


def load(source: object, number: int, max_bytes: float) -> Content:
    """A file is read only once, since it may be a pipe."""
    if isinstance(source, np.ndarray):
        return partial(from_lone_array, f"array {number}", source)
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"data must be a path or a NumPy array, or a list of them, not {type(source).__name__}")
    path = files.as_path(source)
    data = read_bytes(path, max_bytes, "Thin out its rows, or raise max_bytes or --max-file-size")
    if data.startswith(containers.NPY_MARK):
        return partial(from_lone_array, str(path), containers.load_npy(path, data))
    if data.startswith((b"PK\x03\x04", b"PK\x05\x06")):
        return partial(from_container, containers.from_npz(path, data, max_bytes))
    if containers.is_hdf5(data):
        return partial(from_container, containers.from_hdf5(path, data, max_bytes))
    if matlab.is_matlab(data):
        return partial(from_container, matlab.from_matlab(str(path), data, max_bytes))
    if re.match(rb"\x80[\x02-\x05]", data) or {".pkl", ".pickle", ".pklz"} & set(path.suffixes):
        raise InputError(
            f"cannot read {path}: it is a pickle, and loading one can run any code. If you trust it, save its arrays "
            f'with: numpy.savez("results.npz", **pickle.load(open({path.name!r}, "rb")))'
        )
    text = decoded(path, data).translate(LOOKALIKES)
    if re.match(r'\s*(?:\{\s*"|\[\s*[\[{]|\[[-+\d.eE,\s]*\]\s*$)', text):
        document = containers.load_json(path, text)
        if isinstance(document, dict) and {"format_version", "results"} <= set(document):
            return partial(_from_records, str(path), document)
        return partial(from_container, containers.from_json(str(path), document, max_bytes))
    return partial(logs.from_log if logs.is_log(text) else _from_text, str(path), text)


def _is_transposed(table: Table, hints: Hints) -> bool:
    """Without a header: if only its rows are as many as the columns should be, or only its first row is a grid."""
    rows, columns = len(table.places), len(table.columns)
    if table.unit != "line" and rows != columns or any(column.name or column.fault for column in table.columns):
        return False
    starts_with_grid = _is_grid([column.values[0] for column in table.columns])
    if hints.names.axis == "row":
        return rows == 1 < columns and (hints.width == 1 or hints.width is None and columns > 2)
    if hints.rows:
        return rows == hints.width != columns == hints.rows
    return rows == hints.width and starts_with_grid and (rows != columns or not _is_grid(table.columns[0].values))


def _is_grid(values: np.ndarray | list[complex]) -> bool:
    steps = np.diff(np.real(values))
    return len(steps) > 2 and bool(np.all(np.abs(steps - steps.mean()) < 0.1 * steps.mean()))


def _from_text(source: str, text: str, hints: Hints) -> Table:
    """One column holds no times, so it is expected only where they are given, or where there are none."""
    read = partial(text_tables.from_text, source, text, hints.names)
    needs_no_times = hints.rows or hints.names.axis == "row"
    if needs_no_times and hints.width in (1, None):
        with contextlib.suppress(InputError):
            alone = read(is_one_column=True)
            name = alone.columns[0].name
            if hints.width == 1 or hints.names.heading(name).role and "," not in name:
                return alone
    try:
        return read()
    except text_tables.NoRows as error:
        message = str(error) if needs_no_times else f"{error}. For a single column, give its times with --time"
    with contextlib.suppress(text_tables.NoRows):
        if needs_no_times:
            return read(is_one_column=True)
    raise InputError(message)


def _from_records(source: str, document: dict[str, Any], hints: Hints) -> Table:
    """What qtm itself writes."""
    try:
        is_newer, results = document["format_version"] > records.FORMAT_VERSION, document["results"]
        present = list(dict.fromkeys(name for row in results for name in row))
        names = [name for name in present if name == "index" or hints.role(name) not in ("", "quantity", *SETTINGS)]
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
