"""The columns of a table that hold its settings: Δ, the length, the coupling, the field and the sector."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from qtm.formats.headings import SETTINGS, Heading, Vocabulary
from qtm.formats.tables import Table, last_name
from qtm.model.errors import InputError


def places_of(table: Table, headings: Sequence[Heading], fixed: Mapping[str, Any]) -> tuple[dict[str, int], list[str]]:
    """The column of each setting that is taken from the table, and notes on those that yield to what is fixed."""
    places, notes = {}, []
    for place, own in enumerate(headings):
        if own.role not in SETTINGS or table.quantities:
            continue
        column = table.columns[place]
        if table.words is not None or own.role not in fixed:
            if own.role in places:
                raise InputError(f"{table.source} has two columns for {own.role}. Name one of them in --columns")
            places[own.role] = place
        elif not np.ndim(given := fixed[own.role]) and not np.allclose(column.values, given, rtol=1e-3, atol=1e-6):
            notes.append(
                f"{table.source}: its column {column.name!r} differs from the {own.role} that was given, and the given "
                f"one is used. To take it from the table, name that column {own.role} in --columns"
            )
    return places, notes


def read(table: Table, place: int, name: str, factor: float = 1.0) -> np.ndarray:
    values = table.numbers(place, allow_infinity=name == "length")
    is_count = name in ("length", "magnons", "shots")
    values = values.real / factor + (1j * values.imag / factor if values.imag.any() else 0)
    for row in np.flatnonzero((values != np.rint(values.real)) | (values.real < (name == "shots")))[:is_count]:
        hint = ". A column n or L is read as the length; for <n> of fermions, name it density" * (name == "length")
        raise InputError(f"{table.source}, {table.unit} {table.places[row]}: {name} must be a count{hint}")
    return np.asarray(values)


def as_keywords(settings: np.void) -> dict[str, Any]:
    """Of one row."""
    pairs = zip(settings.dtype.names or (), settings.item(), strict=True)
    return {name: int(own) if name in ("length", "magnons") and own < np.inf else own for name, own in pairs}


def longest(table: Table, names: Vocabulary, is_fixed: bool) -> Any:
    """The largest length in the table, or None. It is needed before the columns can be told apart."""
    if table.words is None:
        found = [] if is_fixed else [names.heading(last_name(column.name)) for column in table.columns]
    else:
        words = [column.word for column in table.columns] if table.has_named_columns else table.words
        found = [names.given(word.partition("=")[0]) for word in words[: len(table.columns)]]
    place = next((place for place, own in enumerate(found) if own.role == "length"), None)
    if place is None:
        return None
    if (lengths := read(table, place, "length", found[place].factor)).min() < 2:
        raise InputError(f"{table.source}: its column {table.columns[place].name!r} holds no lengths; give --length")
    length = lengths.max()
    return int(length) if length < np.inf else float(length)
