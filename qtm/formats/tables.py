"""A file as columns of numbers, however it was saved."""

import csv
import io
import itertools
import json
import re
import reprlib
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import cells, records
from qtm.formats.text import decoded, read_bytes
from qtm.model.errors import InputError

COMMENT_MARKS = ("#", "%", "!", "//")
# Such a cell starts a broken row, and not a comment.
_SPREADSHEET_ERROR = re.compile(r"#(?:[A-Z/0]+[!?]|N/A|NV|#{3,})\"?\s*[,;\t]")
_ROWS_PER_CHUNK = 20_000
_MOST_COLUMNS = 200
_MOST_TITLE_LINES = 1000
LOOKALIKES = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u200b": None, "\x1a": None})


@dataclass
class Column:
    """fault: the first cell that is not a finite number, by its row and its text."""

    name: str
    values: np.ndarray
    is_complex: bool
    fault: tuple[int, str] | None = None

    @property
    def is_blank(self) -> bool:
        return self.fault is not None and not self.fault[1].strip() and bool(np.isnan(self.values).all())


@dataclass
class Table:
    """places: the line of each row, or its number where the file has no lines. notes: what was passed over.

    unread: the names of further columns in the file.
    """

    source: str
    columns: list[Column]
    places: np.ndarray
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)

    def numbers(self, index: int, allow_infinity: bool = False) -> np.ndarray:
        column = self.columns[index]
        if column.fault:
            row, text = column.fault
            if allow_infinity and column.values[row] == np.inf:
                others = np.flatnonzero(~np.isfinite(column.values) & (column.values != np.inf))
                if not len(others):
                    return column.values
                row, text = others[0], str(column.values[others[0]].real)
            what = f"{reprlib.repr(text)} is not a finite number" if text.strip() else "the value is missing"
            raise InputError(f"{self.source}, {self.unit} {self.places[row]}, column {index + 1}: {what}")
        return column.values


def read_table(path: Path, max_bytes: float) -> Table:
    data = read_bytes(path, max_bytes, "Thin out its rows, or raise max_bytes or --max-file-size")
    if data.startswith(b"\x93NUMPY"):
        return from_array(str(path), load_npy(path, data))
    text = decoded(path, data).translate(LOOKALIKES)
    return _from_json(str(path), text) if re.match(r'\s*\{\s*"', text) else _from_text(str(path), text)


def load_npy(path: Path, data: bytes) -> np.ndarray:
    try:
        return np.asarray(np.load(io.BytesIO(data), allow_pickle=False))
    except Exception as error:  # NumPy raises many kinds on a damaged header.
        raise InputError(
            f"{path} is not a whole .npy array of plain numbers; pickles are never loaded ({error})"
        ) from None


def _column(name: str, values: np.ndarray, is_complex: bool, texts: Any = None) -> Column:
    bad = np.flatnonzero(~np.isfinite(values))[:1].tolist()
    return Column(
        name, values, is_complex, (bad[0], str((values if texts is None else texts)[bad[0]])) if bad else None
    )


def from_array(source: str, array: np.ndarray) -> Table:
    if array.dtype.names and array.ndim == 1:
        named = [(name, array[name]) for name in array.dtype.names]
    elif array.ndim == 2:
        # A few long rows are the columns.
        named = [("", part) for part in (array if len(array) <= 4 < array.shape[1] else array.T)[: _MOST_COLUMNS + 1]]
    else:
        raise InputError(f"{source} has the shape {array.shape}; it needs a column of times and columns of values")
    if not array.size or len(named) > _MOST_COLUMNS or any(p.dtype.kind not in "iufc" or p.ndim > 1 for _, p in named):
        raise InputError(f"{source} must hold at least one row of up to {_MOST_COLUMNS} plain numbers")
    columns = [_column(name, part.astype(complex), bool(np.any(part.imag))) for name, part in named]
    columns[-1].is_complex |= len(named) == 2 and named[-1][1].dtype.kind == "c"
    return Table(source, columns, np.arange(1, len(columns[0].values) + 1), "row")


def _from_json(source: str, text: str) -> Table:
    try:
        document = json.loads(text)
        is_newer = document["format_version"] > records.FORMAT_VERSION
        results = document["results"]
        others = [name for name in results[0] if name not in records.COLUMNS[:4]]
        names = [*records.COLUMNS[:4], *(["rate"] if "rate" in others else [])]
        # Strict JSON has null for an infinite rate.
        rows = [[np.inf if name == "rate" and row[name] is None else row[name] for name in names] for row in results]
        values = np.array(rows, dtype=float).reshape(len(rows), len(names))
    except json.JSONDecodeError as error:
        raise InputError(f"{source}, line {error.lineno}: {error.msg}") from None
    except (LookupError, TypeError, ValueError, OverflowError, RecursionError):
        raise InputError(f"{source} is JSON, but not the amplitudes that qtm writes. Save it as CSV") from None
    if is_newer:
        raise InputError(f"{source} was written by a later version of qtm. Upgrade to read it")
    table = from_array(source, values.view([(name, float) for name in names]).ravel())
    table.unread = [name for name in others if name not in names]
    return table


class _Dialect(NamedTuple):
    """delimiter: None for runs of white space."""

    delimiter: str | None
    decimal_comma: bool

    def split(self, line: str) -> list[str]:
        line = cells.joined(line)
        if '"' not in line:
            return line.split(self.delimiter)
        try:
            return next(csv.reader([line], delimiter=self.delimiter or " ", skipinitialspace=True))
        except csv.Error:
            return [line]

    def number(self, cell: str) -> float | complex | None:
        return cells.number(cell.replace(",", ".") if self.decimal_comma else cell)


_DIALECTS = (
    _Dialect(";", True),
    _Dialect(",", False),
    _Dialect("\t", True),
    _Dialect("|", False),
    _Dialect(None, True),
)


def _dialect_of_data(line: str) -> _Dialect | None:
    """The way of splitting that leaves the fewest words, if it finds mostly numbers."""
    scores = {}
    for dialect in _DIALECTS:
        fields = [cell for cell in dialect.split(line[:20_000]) if cell.strip()]
        numbers = sum(dialect.number(cell) is not None for cell in fields)
        if numbers > max(1, len(fields) / 2):
            scores[dialect] = len(fields) - numbers
    best = min(scores, key=scores.__getitem__, default=None)
    # Tabs that only line the columns up are white space.
    return _DIALECTS[-1] if best and best.delimiter == "\t" and "\t\t" in line.strip() else best


def _lines(text: str) -> Iterator[tuple[int, str, bool]]:
    """Each line that is not blank, with its number and whether it is a comment."""
    for number, line in enumerate(io.StringIO(text), 1):
        bare = line.strip(' \t\n,;"|')
        if bare.startswith(COMMENT_MARKS) and not _SPREADSHEET_ERROR.match(bare):
            yield number, line.strip().lstrip("#%!/"), True
        elif bare:
            yield number, line.rstrip("\n").partition(" #")[0], False


def _from_text(source: str, text: str) -> Table:
    lines, above, titles = _lines(text), [], 0
    for number, line, is_comment in lines:
        # pandas names unnamed columns by their numbers.
        is_numbered = not titles and re.fullmatch(r"[,;\t]0[,;\t]1([,;\t]2)?|0[,;\t]1[,;\t]2", line)
        if not is_comment and not is_numbered and (dialect := _dialect_of_data(line)):
            break
        above.append((number, line, is_comment))
        if not is_comment:
            titles += 1
        if titles > _MOST_TITLE_LINES:
            raise InputError(f"{source} has no row of two or more numbers up to line {number}")
    else:
        where = f" up to line {above[-1][0]}" if above else ""
        raise InputError(f"{source} has no row of two or more numbers{where}; it needs times and values")
    if (width := len(dialect.split(line))) > _MOST_COLUMNS:
        raise InputError(
            f"{source}, line {number}: more than {_MOST_COLUMNS} columns; put each time in a row of its own"
        )
    names, notes = _header(source, above, dialect, width)
    rows = itertools.chain([(number, line)], ((n, line) for n, line, is_comment in lines if not is_comment))
    table = _body(source, rows, dialect, names)
    table.notes += notes
    return table


def _header(
    source: str, above: list[tuple[int, str, bool]], dialect: _Dialect, width: int
) -> tuple[list[str], list[str]]:
    """The names from the last line above the data that fits them, and a note on the lines that were passed over."""
    names, passed = [""] * width, []
    for number, line, is_comment in above[::-1]:
        fields = dialect.split(line)
        numeric = [dialect.number(cell) is not None for cell in fields if cell.strip()]
        if not is_comment and numeric[:1] == [True] and (all(numeric) or len(fields) == width):
            if [cell for cell in fields if cell] != list(map(str, range(max(len(numeric), 2)))):
                raise InputError(
                    f"{source}, line {number}: {reprlib.repr(line)} starts like a row, but is not {width} numbers"
                )
            passed.append(number)
            continue
        # Names with spaces in them, a comment with its own delimiter, and R's header without the index.
        splits = [fields, re.split(r"\s{2,}|\t", line.strip()), re.split(r"[\s,;]+", line.strip())]
        fitting = next((s for s in splits if len(s) == width), ["", *fields] if len(fields) == width - 1 > 1 else None)
        if fitting and not any(names) and not any(numeric) and any(map(str.isalpha, line)):
            names = [name.strip() for name in fitting]
        elif not is_comment:
            passed.append(number)
    return names, [f"{source}: line {', '.join(map(str, passed[::-1][:5]))} taken as a title"] if passed else []


def _body(source: str, rows: Iterable[tuple[int, str]], dialect: _Dialect, names: list[str]) -> Table:
    width = len(names)
    places: list[int] = []
    parts: list[list[Column]] = [[] for _ in names]
    marks: dict[str, int] = {}
    while chunk := list(itertools.islice(rows, _ROWS_PER_CHUNK)):
        split = [dialect.split(line) for _, line in chunk]
        for (number, line), fields in zip(chunk, split, strict=True):
            if len(fields) != width:
                if "".join(fields[width:]).strip() or len(fields) < width - 1:
                    raise InputError(
                        f"{source}, line {number}: {width} columns expected, not {len(fields)}, in {reprlib.repr(line)}"
                    )
                fields[:] = (fields + [""])[:width]
        for index, texts in enumerate(zip(*split, strict=True)):
            part = _converted(texts, dialect)
            if part.fault:
                part.fault = (part.fault[0] + len(places), part.fault[1])
            elif dialect.decimal_comma:
                for mark in {",", "."} & set("".join(texts)) - set(marks):
                    marks[mark] = next(number for (number, _), text in zip(chunk, texts, strict=True) if mark in text)
            parts[index].append(part)
        places += [number for number, _ in chunk]
    if len(marks) == 2:
        raise InputError(
            f"{source}: line {marks[',']} has a comma in a number and line {marks['.']} a point, so one of them may "
            "separate thousands. Save the file with one decimal mark"
        )
    columns = [
        Column(
            name,
            np.concatenate([p.values for p in own]),
            any(p.is_complex for p in own),
            next((p.fault for p in own if p.fault), None),
        )
        for name, own in zip(names, parts, strict=True)
    ]
    return Table(source, columns, np.array(places))


def _converted(texts: tuple[str, ...], dialect: _Dialect) -> Column:
    try:
        if "_" not in "".join(texts):
            return _column("", np.array(list(map(float, texts)), dtype=complex), False, texts)
    except ValueError:
        pass
    known = {text: dialect.number(text) for text in set(texts)}
    values = np.array([np.nan if known[text] is None else known[text] for text in texts], dtype=complex)
    return _column("", values, any(isinstance(value, complex) for value in known.values()), texts)
