"""A user's table of temperatures: which column is which."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtm.formats import notation
from qtm.formats.series import Series
from qtm.formats.tables import Table
from qtm.formats.text import listed
from qtm.model.errors import InputError

_BAR = "(?:err|errors?|std|stderr|sem)"
# Against names in lower case, with only letters and digits left.
_NAMES = {
    "temperature": "t|ts|temps?|temperatures?|kt|kbt|tj",
    "beta": "betas?|β|betaj|βj|1t|inverset(?:emp|emperatures?)?",
    "free_energy": "f|freeenergy",
    "energy": "e|u|(?:internal)?energy",
    "entropy": "s|entropy",
    "specific_heat": "c|cv|specificheat|heatcapacity",
    "magnetization": "m|mz|mag|magneti[sz]ation",
    "susceptibility": "chi|χ|sus|susc|susceptibility",
    "error": _BAR,
}
_AXES = ("temperature", "beta")
_WORDS = "T or beta, free_energy, energy, entropy, specific_heat, magnetization, susceptibility, error and skip"


class Curve(NamedTuple):
    """One quantity, divided by its factor, as are its error bars. axis: the column of T or of β, as it is given."""

    quantity: str
    axis: np.ndarray
    values: np.ndarray
    bars: np.ndarray
    factor: float

    @property
    def series(self) -> Series:
        return Series(self.quantity, self.axis, self.values, bars=self.bars)


def meaning(name: str) -> str:
    """A key of _NAMES, or nothing. A suffix such as "per site", "/L" or "(T)" is passed over."""
    if _quantity_of_bars(name):
        return "error"
    # A modulus is another quantity.
    if "|" in name:
        return ""
    plain = unicodedata.normalize("NFKC", name).lower().strip().rpartition("*")[2]
    plain = re.sub(r"(?<=\w)\s*(?:\(t\)|\[.*\]|/\s*[ln]$|[ _]?per[ _]?(?:site|spin)$|[ _]density$)", "", plain)
    letters = re.sub(r"[\W_]", "", plain)
    return next((key for key, pattern in _NAMES.items() if re.fullmatch(pattern, letters)), "")


def _quantity_of_bars(name: str) -> str:
    """That which a name such as E_err speaks of, or nothing."""
    named = re.fullmatch(rf"(.+?)[_ .]?{_BAR}|{_BAR}[_ .]?(.+)", name.lower().strip())
    quantity = meaning(named[1] or named[2]) if named else ""
    return "" if quantity in (*_AXES, "error") else quantity


def role(name: str) -> str:
    """As the reader of containers wants it, for which the temperature is the time."""
    return "t" if meaning(name) in _AXES else meaning(name)


def _factor(name: str) -> float:
    """That of a name such as 8*energy or -E."""
    number, _, rest = name.rpartition("*")
    factor = notation.number(f"the factor of {name!r}", number or "1")
    if not factor or factor.imag:
        raise InputError(f"the factor of {name!r} must be real, and not zero")
    return float(-factor if rest.strip().startswith(("-", "−")) else factor)


def _given_names(table: Table, given: Sequence[str]) -> list[str]:
    """For each column its word of --columns, or nothing. A container holds just the named arrays, in their order."""
    words = [word.partition("=")[0].strip() for word in given]
    for word in words:
        if not meaning(word) and word.lower() != "skip":
            raise InputError(f"unknown column {word!r} for a table of temperatures; choose from {_WORDS}")
    if table.is_ordered and any("=" in word for word in given):
        names = [word.partition("=")[2].strip() or word.strip() for word in given]
        by_index = dict(zip(map(table.index_of, names), words, strict=True))
        return [by_index.get(index, "") for index in range(len(table.columns))]
    if len(words) != len(table.columns):
        raise InputError(f"{table.source} has {len(table.columns)} columns, but --columns names {len(words)}")
    return words


class ThermalLayout:
    """words: for each column, as --columns takes it without its factor. is_beta: whether the axis is 1/T.

    arrays: what --columns needs after each word, to name an array. is_by_rows: whether each row names its quantity.
    """

    def __init__(self, table: Table, given: Sequence[str] | None) -> None:
        self.source, self.notes, self._table = table.source, list(table.notes), table
        if given is None:
            names = [column.name if table.is_ordered else column.name.rpartition("/")[2] for column in table.columns]
        else:
            names = _given_names(table, given)
        self.words = [meaning(name) or "skip" for name in names]
        axes = [index for index, word in enumerate(self.words) if word in _AXES]
        if not axes:
            self._refuse("no column of temperatures")
        self.is_beta, axis = self.words[axes[0]] == "beta", self._numbers(axes[0])
        if np.any(axis <= 0):
            place = table.places[np.argmax(axis <= 0)]
            self._refuse(f"a {self.words[axes[0]]} that is not above zero in {table.unit} {place}")
        if _factor(names[axes[0]]) != 1 or given is not None and len(axes) > 1:
            raise InputError("give one column of temperatures, without a factor. To rescale them, rescale the coupling")
        for index in axes[1:]:
            self.words[index] = "skip"
        self.is_by_rows = bool(table.quantities) and "value" in names
        self.arrays = ["" if table.is_ordered else f"={column.name}" for column in table.columns]
        if self.is_by_rows:
            self.curves = self._by_rows(axis, self._numbers(names.index("value")))
        else:
            self.curves = self._by_columns(axis, names)
        if not self.curves:
            self._refuse("no thermodynamic quantity that is known by its name")

    def _refuse(self, cause: str) -> None:
        raise InputError(
            f"{self.source} has {cause}. For a table of times give the initial state, with --initial. For one of "
            f"temperatures, --columns takes {_WORDS}"
        )

    def _numbers(self, index: int) -> np.ndarray:
        values = self._table.numbers(index)
        if values.imag.any():
            raise InputError(f"{self.source}, column {index + 1}: a table of temperatures holds real numbers only")
        return values.real

    def _by_rows(self, axis: np.ndarray, values: np.ndarray) -> list[Curve]:
        """As qtm writes its records."""
        names = np.array([meaning(name) for name in self._table.quantities])
        if not set(names) <= set(_NAMES) - {*_AXES, "error"}:
            self._refuse("rows of an unknown quantity")
        values = values / [_factor(name) for name in self._table.quantities]
        return [
            Curve(name, axis[names == name], values[names == name], np.nan * axis[names == name], 1.0)
            for name in dict.fromkeys(names.tolist())
        ]

    def _by_columns(self, axis: np.ndarray, names: list[str]) -> list[Curve]:
        """Error bars belong to the quantity that they name, or else to the column just before them."""
        curves: dict[int, Curve] = {}
        for index, (name, word) in enumerate(zip(names, self.words, strict=True)):
            if word not in (*_AXES, "error", "skip"):
                factor = _factor(name)
                curves[index] = Curve(word, axis, self._numbers(index) / factor, np.nan * axis, factor)
        bars = []
        for index in (index for index, word in enumerate(self.words) if word == "error"):
            named = _quantity_of_bars(names[index])
            owners = [place for place in curves if (curves[place].quantity == named if named else place == index - 1)]
            if len(owners) == 1 and (self._numbers(index) >= 0).all():
                own = curves[owners[0]]
                curves[owners[0]] = own._replace(bars=self._numbers(index) / abs(own.factor))
                self.words[index] = f"{own.quantity}_error"
                bars.append(f"{names[index]} for the {own.quantity}")
            else:
                self.words[index] = "skip"
        skipped = [
            name or self._table.columns[i].name or f"column {i + 1}"
            for i, name in enumerate(names)
            if self.words[i] == "skip" and name.lower() != "skip"
        ]
        if bars:
            self.notes.append(f"{self.source}: taken as error bars: {', '.join(bars)}.")
        if left_out := [*self._table.unread, *skipped]:
            self.notes.append(f"{self.source}: not checked: {listed(left_out, 20)}.")
        return list(curves.values())
