"""Results as flat records, and those as JSON and CSV."""

import csv
import io
import json
import math
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

import qtm
from qtm.model.amplitude import Amplitude
from qtm.model.errors import printable
from qtm.model.reported import Record as Record
from qtm.model.results import Axis, Quantity, Results

FORMAT_VERSION = 1


def of_results(results: Results, columns: Sequence[str], **overruled: object) -> list[Record]:
    """A row for each quantity, point of the axis and entry. overruled: columns that are the same in every row."""
    return [
        row | overruled
        for name, quantity in results.quantities.items()
        for row in of_quantity(results.axis, quantity, columns, quantity=name, **results.more)
    ]


def of_quantity(axis: Axis | None, own: Quantity, columns: Sequence[str], /, **more: Any) -> list[Record]:
    """index: the site, bond or count of an entry, or None if the quantity has one entry.

    A column that is not known here comes from the details.
    """
    labels, value = own.details.get("labels"), np.asarray(own.value)
    along_axis = more | ({} if axis is None else {"temperature": axis.values.real} | _parts("time_", axis.values))
    if labels is not None:
        along_axis = {name: np.asarray(part)[..., None] for name, part in along_axis.items()}
    known = along_axis | _parts("", value) | {"value": value, "error": own.error, "index": labels, "method": own.method}
    if isinstance(own, Amplitude):
        known |= _parts("log_", own.log)
    cells = (
        np.broadcast_to(np.asarray(known.get(column, own.details.get(column))), value.shape).ravel().tolist()
        for column in columns
    )
    return [dict(zip(columns, row, strict=True)) for row in zip(*cells, strict=True)]


def _parts(prefix: str, values: Any) -> dict[str, np.ndarray]:
    """Neither part of a number that was not computed is 0."""
    return {
        f"{prefix}re": np.asarray(np.real(values), dtype=float),
        f"{prefix}im": np.where(np.isnan(values), np.nan, np.imag(values)),
    }


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: "inf" if key == "time_re" and item == math.inf else _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


def json_text(content: dict[str, Any]) -> str:
    """Strict JSON, with null for what is not finite, but "inf" for the time of a mean over all times."""
    document = {"format_version": FORMAT_VERSION, "version": qtm.__version__} | content
    return json.dumps(_strict(document), indent=1, allow_nan=False) + "\n"


def _cell(value: Any) -> Any:
    """A spreadsheet would run text that starts like a formula."""
    if not isinstance(value, str):
        return value
    text = printable(value.replace("\n", " "))
    try:
        float(text)
    except ValueError:
        return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    return text


def csv_text(rows: Sequence[Record], first: Iterable[str] = ()) -> str:
    """first: columns that lead, whether or not a row has them."""
    columns = list(dict.fromkeys([*first, *(name for names in dict.fromkeys(map(tuple, rows)) for name in names)]))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(columns)
    writer.writerows([_cell(row.get(name)) for name in columns] for row in rows)
    return text.getvalue()
