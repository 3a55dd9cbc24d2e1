"""The results of any task as a table for the terminal."""

import math
from collections.abc import Iterable, Sequence

import numpy as np

from qtm.formats import records
from qtm.formats.notation import short
from qtm.model.amplitude import Amplitude
from qtm.model.results import Axis, Results

Columns = dict[str, list[str]]


def of_results(results: Results, names: Sequence[str], atol: float) -> list[str]:
    """names: the columns of its records."""
    first = next(iter(results.quantities.values()))
    if results.axis is None and "ground_energy" not in results.quantities:
        return _of_records(records.of_results(results, [name for name in names if name != "method"]))
    if results.axis is None:
        columns = _without_axis(results)
    elif isinstance(first, Amplitude):
        columns = _of_axis(results.axis, 15) | _of_amplitude(first)
    else:
        columns = _of_axis(results.axis, 12) | _of_estimates(results, results.axis, atol)
    more = {name: np.ravel(np.array(part)) for name, part in results.more.items() if part is not None}
    for name, part in more.items():
        if name.endswith("_error"):
            columns[name] = [f"{x:.1e}" for x in _printed(part, more[name.removesuffix("_error")], 13)]
        else:
            columns[name] = [f"{x:.13g}" for x in part]
    return aligned(list(columns), zip(*columns.values(), strict=True))


def _printed(error: np.ndarray | float, value: np.ndarray | complex, digits: int = 15) -> np.ndarray:
    """The error of a value that is shown with so many digits."""
    return np.asarray(error + 10.0 ** (1 - digits) * np.where(np.isfinite(value), np.abs(value), 0))


def _of_records(rows: list[records.Record]) -> list[str]:
    def cells(row: records.Record) -> list[str]:
        row = row | {"error": f"{_printed(row['error'], row['value'], 14):.1e}"}
        return [
            "" if cell is None else f"{cell:z.14g}" if isinstance(cell, float) else str(cell) for cell in row.values()
        ]

    return aligned(list(rows[0]), map(cells, rows))


def _of_axis(axis: Axis, digits: int) -> Columns:
    return {axis.symbol: [short(x, digits) for x in axis.values.tolist()]}


def _without_axis(results: Results) -> Columns:
    ((name, own),) = results.quantities.items()
    heading = name.removeprefix("ground_") + ("" if results.more.get("magnons") is not None else "_per_site")
    return {heading: [f"{own.value:z.15g}"], "error": [f"{_printed(own.error, own.value):.1e}"]}


def _of_amplitude(g: Amplitude) -> Columns:
    """The errors count the rounding in print too."""
    parts = {"re": (g.value.real, ".15g"), "im": (g.value.imag, ".15g"), "error": (_printed(g.error, g.value), ".1e")}
    if is_past_doubles(g.log).any():
        parts |= {"log_re": (g.log.real, ".15g"), "log_im": (g.log.imag, ".15g")}
        parts |= {"log_error": (_printed(g.log_error, g.log), ".1e")}
    return {name: [format(x, style) for x in values] for name, (values, style) in parts.items()}


def _of_estimates(results: Results, axis: Axis, atol: float) -> Columns:
    """A column for each entry, and the largest errors, which count the rounding in print too.

    Over time each quantity has its own errors. The quantities at a temperature share one column of them.
    """
    decimals = min(max(math.ceil(-math.log10(atol)) + 2, 4), 16)
    is_shared = len(results.quantities) == 1 or axis.name == "temperature"
    columns: Columns = {}
    largest = np.zeros(len(axis.values))
    for name, own in results.quantities.items():
        values, errors = (np.reshape(part, (len(largest), -1)) for part in (own.value, own.error))
        word = "*".join(name.split())
        labels = [f"{word}[{label}]" for label in own.details["labels"]] if "labels" in own.details else [word]
        for label, column in zip(labels, values.T.tolist(), strict=True):
            columns[label] = [f"{x:z.{decimals}f}" if x == x else "nan" for x in column]
        largest = np.maximum(largest if is_shared else 0, errors.max(axis=1))
        columns.pop("error", None)
        columns["error" if is_shared else f"{word}_error"] = [f"{x + 10.0**-decimals:.1e}" for x in largest.tolist()]
    return columns


def is_past_doubles(log: np.ndarray | complex) -> np.ndarray:
    """Whether a number with this logarithm is too near to the ends of their range, exp(±709), to keep its digits."""
    return np.isfinite(log) & (np.abs(np.real(log)) > 690)


def value_text(value: complex, log: complex) -> str:
    """Through the logarithm where a double cannot hold it."""
    if is_past_doubles(log):
        return f"exp({log:.14g})"
    return f"{value:.13f}" if 1e-3 < abs(value) < 10 else f"{value:.13g}"


def error_text(error: float, log: complex, log_error: float) -> str:
    return f"{log_error:.1e} in log" if is_past_doubles(log) else f"{error:.1e}"


def amplitude_text(g: Amplitude) -> str:
    return f"{value_text(g.value, g.log)} ± {error_text(g.error, g.log, g.log_error)}"


def aligned(header: Sequence[str], rows: Iterable[Sequence[str]]) -> list[str]:
    cells = [header, *rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return ["  ".join(cell.rjust(width) for cell, width in zip(row, widths, strict=True)).rstrip() for row in cells]
