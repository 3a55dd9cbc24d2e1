"""Columns of numbers, from whatever file or array."""

import reprlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qtm.formats.text import abbreviated, listed
from qtm.model.errors import InputError

MOST_COLUMNS = 20_000


@dataclass
class Column:
    """fault: the first cell that is not a finite number, by its row and its text.

    entry: its place in a two-dimensional array, whose name it bears. word: that of --columns which names it.
    """

    name: str
    values: np.ndarray
    is_complex: bool
    fault: tuple[int, str] | None = None
    entry: int | None = None
    word: str = ""

    @property
    def is_blank(self) -> bool:
        return self.fault is not None and not self.fault[1].strip() and bool(np.isnan(self.values).all())


@dataclass
class Table:
    """places: the line of each row, or its number where the file has no lines. notes: what was passed over.

    unread: the names of further columns in the file. quantities: the words in a column of that name.
    is_ordered: whether the order of the columns means anything. In a container it does not.
    unread_lines: lines with numbers that are no rows. sites: those that a container lists for its profiles.
    words: those of --columns, with each family of columns written out.
    """

    source: str
    columns: list[Column]
    places: np.ndarray
    unit: str = "line"
    notes: list[str] = field(default_factory=list)
    unread: list[str] = field(default_factory=list)
    quantities: list[str] = field(default_factory=list)
    is_ordered: bool = True
    unread_lines: list[str] = field(default_factory=list)
    sites: list[int] = field(default_factory=list)
    words: Sequence[str] | None = None

    @property
    def has_named_columns(self) -> bool:
        """Whether --columns picks them by name, and not in order."""
        return any(column.word for column in self.columns)

    @property
    def listed_names(self) -> str:
        """For a message."""
        return listed([repr(abbreviated(column.name)) for column in self.columns], 20)

    def index_of(self, name: str) -> int:
        """Of the one column with this name, in any case."""
        names = [column.name.lower() for column in self.columns]
        if names.count(name.lower()) != 1:
            raise InputError(f"{self.source} has no single column named {name!r}. It has {self.listed_names}")
        return names.index(name.lower())

    def transposed(self) -> "Table":
        """Of one without a header."""
        table = from_array(
            self.source, np.array([self.numbers(index) for index in range(len(self.columns))]), len(self.places)
        )
        table.notes = [*self.notes, f"{self.source} is transposed: its rows are taken as the columns"]
        table.unread_lines, table.words = self.unread_lines, self.words
        return table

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
            where = f"column {index + 1}" if self.is_ordered else repr(column.name)
            raise InputError(f"{self.source}, {self.unit} {self.places[row]}, {where}: {what}")
        return column.values


def last_name(path: str) -> str:
    return path.rpartition("/")[2]


def column_of(name: str, values: np.ndarray, is_complex: bool, texts: Any = None) -> Column:
    bad = np.flatnonzero(~np.isfinite(values))[:1].tolist()
    return Column(
        name, values, is_complex, (bad[0], str((values if texts is None else texts)[bad[0]])) if bad else None
    )


def complex_fields(kind: np.dtype) -> tuple[str, str] | None:
    """The real and the imaginary part, if a record is just a complex number, as MATLAB, Julia and C store one."""
    names = {name.lower(): name for name in kind.names or () if kind[name].kind in "iuf"}
    for real, imaginary in (("real", "imag"), ("re", "im"), ("r", "i")):
        if len(kind.names or ()) == 2 and set(names) == {real, imaginary}:
            return names[real], names[imaginary]
    return None


def with_complex_numbers(array: np.ndarray) -> np.ndarray:
    if not (fields := complex_fields(array.dtype)):
        return array
    numbers = array[fields[0]].astype(complex)
    numbers.imag = array[fields[1]]
    return numbers


def from_array(source: str, array: np.ndarray, width: int | None = None) -> Table:
    """width: the number of columns that is expected, which tells rows from columns."""
    if np.ma.is_masked(array):
        raise InputError(f"{source} has masked entries, which cannot be checked; leave their rows out")
    array = with_complex_numbers(np.asarray(array))
    if array.dtype.names and array.ndim == 1:
        named = [(name, with_complex_numbers(array[name])) for name in array.dtype.names]
    elif array.ndim < 2 and width == 1:
        named = [("", array.ravel())]
    elif array.ndim in (1, 2) and (array.ndim == 2 or width == len(array)):
        rows, columns = np.atleast_2d(array).shape
        # A few long rows are the columns.
        is_turned = width != columns and (width == rows or rows <= 4 < columns)
        named = [("", part) for part in (array if is_turned else np.atleast_2d(array).T)[: MOST_COLUMNS + 1]]
    else:
        raise InputError(f"{source} has the shape {array.shape}; it needs a column of times and columns of values")
    if not array.size or len(named) > MOST_COLUMNS or any(p.dtype.kind not in "iufc" or p.ndim > 1 for _, p in named):
        raise InputError(f"{source} must hold at least one row of up to {MOST_COLUMNS} plain numbers")
    found = [column_of(name, part.astype(complex), bool(np.any(part.imag))) for name, part in named]
    found[-1].is_complex |= len(named) <= 2 and named[-1][1].dtype.kind == "c"
    return Table(source, found, np.arange(1, len(found[0].values) + 1), "row")
