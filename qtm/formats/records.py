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
from qtm.model.costs import COSTS
from qtm.model.errors import printable
from qtm.model.estimate import Estimate
from qtm.model.limits import Budget

FORMAT_VERSION = 1
COLUMNS = ("time_re", "time_im", "re", "im", "error", "log_re", "log_im", "method")
OBSERVED_COLUMNS = ("time_re", "time_im", "quantity", "index", "re", "im", "error", "method")
Record = dict[str, Any]


def of_amplitude(times: Any, amplitude: Amplitude, **more: Any) -> list[Record]:
    t, value, error, log = map(np.ravel, np.broadcast_arrays(times, amplitude.value, amplitude.error, amplitude.log))
    columns = (
        part.astype(float).tolist() for part in (t.real, t.imag, value.real, value.imag, error, log.real, log.imag)
    )
    return [dict(zip(COLUMNS, (*row, amplitude.method), strict=True)) | more for row in zip(*columns, strict=True)]


def of_estimates(times: np.ndarray, estimates: dict[str, Estimate], **more: Any) -> list[Record]:
    """A row for each quantity, time and entry. index: the site, bond or count, or None without such an axis."""
    rows = []
    for name, estimate in estimates.items():
        labels = estimate.details["labels"].tolist() if "labels" in estimate.details else [None]
        values, errors = (
            np.reshape(part, (times.size, len(labels))).tolist() for part in (estimate.value, estimate.error)
        )
        for t, *line in zip(times.astype(complex).ravel().tolist(), values, errors, strict=True):
            for label, value, error in zip(labels, *line, strict=True):
                row = (t.real, t.imag, name, label, value.real, value.imag, error, estimate.method)
                rows.append(dict(zip(OBSERVED_COLUMNS, row, strict=True)) | more)
    return rows


def require_room(entries: int, budget: Budget) -> None:
    seconds, memory = COSTS.results.printed_entry_seconds, COSTS.results.printed_entry_bytes
    budget.require_table(entries, "entries", seconds, memory, "Ask for fewer times or sites")


def _strict(value: Any) -> Any:
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if isinstance(value, dict):
        return {key: _strict(item) for key, item in value.items()}
    return [_strict(item) for item in value] if isinstance(value, list | tuple) else value


def json_text(content: dict[str, Any]) -> str:
    """Strict JSON, with null for what is not finite."""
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
