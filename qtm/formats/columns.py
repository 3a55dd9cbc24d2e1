"""Which column of a table is what."""

import re
import unicodedata
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from qtm.formats.tables import Column, Table
from qtm.model.errors import InputError

_AMPLITUDE = "(?:g|amp|ampl|amplitude|overlap|propagator|value|psi|z)"
# Against names in lower case, with only letters and digits left.
_ROLES = {
    "t": "t|ts|times?|timere|tre|ret|zeit|temps",
    "t_im": "timeim|tim|imt",
    "re": f"(?:re|real)(?:part)?{_AMPLITUDE}?|{_AMPLITUDE}(?:re|real|r)",
    "im": f"(?:im|imag|imaginary)(?:part)?{_AMPLITUDE}?|{_AMPLITUDE}(?:im|imag|imaginary|i)",
    "g": f"(?:complex|return)?{_AMPLITUDE}",
    "prob": f"(?:return)?prob(?:ability)?|(?:loschmidt)?echo|fidelity"
    f"|abs2{_AMPLITUDE}?|(?:abs)?{_AMPLITUDE}(?:2|sq|squared|abs2)",
    "rate": "(?:return|loschmidt)?rate(?:function)?|lambda|λ",
}
_IGNORED = ("", "_", "-", "skip", "index")
_HOW = "Name them in order with --columns, from t, t_im, re, im, g, prob, rate and skip; for example --columns t,re,im"


class Series(NamedTuple):
    """quantity: "amplitude", "real part", "imaginary part", "probability" or "rate"."""

    times: np.ndarray
    values: np.ndarray
    quantity: str


def _role(name: str) -> str | None:
    plain = unicodedata.normalize("NFKC", name).lower().strip()
    # A modulus without a square is not the amplitude.
    if re.fullmatch(r"\|.*\|", plain):
        return None
    plain = re.sub(r"\(t\)|\[.*\]|(?<=\w) \((?!g\)|re|im).*\)$", "", plain)
    return next((role for role, pattern in _ROLES.items() if re.fullmatch(pattern, re.sub(r"[\W_]", "", plain))), None)


def _is_index(column: Column) -> bool:
    start = column.values[0]
    return start in (0, 1) and np.array_equal(column.values, start + np.arange(len(column.values)))


def _by_position(table: Table) -> list[str | None]:
    columns = table.columns
    while len(columns) > 2 and columns[-1].is_blank:
        columns = columns[:-1]
    # Times 0, 1, 2 … look like an index too, but then the next column does not rise steadily.
    may_be_indexed = len(columns) > 2 and _is_index(columns[0]) and bool((np.diff(columns[1].values.real) > 0).all())
    shape = "".join("c" if column.is_complex else "r" for column in columns[1:])
    if shape == "c":
        return ["t", "g"]
    if shape == "rr" and not (may_be_indexed and len(table.places) > 2):
        return ["t", "re", "im"]
    if may_be_indexed and shape[1:] in ("c", "rr"):
        return [None, "t", "g"] if shape[1:] == "c" else [None, "t", "re", "im"]
    for index in range(len(columns)):
        table.numbers(index)
    raise InputError(f"{table.source}: its {len(columns)} columns are ambiguous. {_HOW}")


def _by_name(table: Table) -> list[str | None]:
    roles = [_role(column.name) for column in table.columns]
    if "t" in roles and {"re", "im"} <= set(roles) or "t" in roles and {"prob", "rate"} & set(roles):
        return roles
    if "t" in roles and "g" in roles and table.columns[roles.index("g")].is_complex:
        return roles
    # Other names, such as modulus and phase, may mean anything; only a complex column speaks for itself.
    guess = _by_position(table)
    is_title = not any(roles)
    fits = all(named in (None, guessed) for named, guessed in zip(roles, guess, strict=False))
    if "g" in guess and fits or is_title and not any(column.name for column in table.columns) or fits and "re" in roles:
        return guess
    names = ", ".join(repr(column.name[:30]) for column in table.columns)
    raise InputError(f"{table.source}: the columns {names} are ambiguous. {_HOW}")


def _as_given(table: Table, names: Sequence[str]) -> list[str | None]:
    words = [str(name).strip().lower() for name in names]
    roles = [None if word in _IGNORED else word if word in _ROLES else _role(word) for word in words]
    for word, role in zip(words, roles, strict=True):
        if role is None and word not in _IGNORED:
            raise InputError(f"unknown column {word!r}. {_HOW}")
    if len(roles) > len(table.columns):
        raise InputError(f"{len(roles)} columns were named, but {table.source} has {len(table.columns)}")
    return roles


class Layout(NamedTuple):
    """series: every quantity that the table holds, the main one first. notes: on the columns that were left out."""

    series: list[Series]
    notes: list[str]


def layout(table: Table, names: Sequence[str] | None) -> Layout:
    roles = _by_name(table) if names is None else _as_given(table, names)
    used: set[int] = set()

    def places(role: str) -> list[int]:
        return [index for index, own in enumerate(roles) if own == role]

    def read(index: int) -> np.ndarray:
        used.add(index)
        # The rate of an amplitude that is exactly zero is infinite.
        values = table.numbers(index, allow_infinity=roles[index] == "rate")
        if roles[index] not in ("t", "g") and len(rows := np.flatnonzero(values.imag)):
            raise InputError(
                f"{table.source}, {table.unit} {table.places[rows[0]]}: {roles[index]} must be a real number"
            )
        return values

    def only(role: str) -> np.ndarray:
        if len(places(role)) != 1:
            raise InputError(
                f"{table.source} has {len(places(role))} columns for {role}, so they are ambiguous. {_HOW}"
            )
        return read(places(role)[0])

    times = only("t") + (1j * only("t_im") if "t_im" in roles else 0)
    has_both_parts = {"re", "im"} <= set(roles)
    found = [Series(times, only("re") + 1j * only("im"), "amplitude")] if has_both_parts else []
    for index in places("g"):
        # Beside other quantities, a real column with a name like "overlap" may as well be the modulus.
        if names is not None or table.columns[index].is_complex or not {"re", "prob", "rate"} & set(roles):
            found.append(Series(times, read(index), "amplitude"))
    for role, quantity in (("rate", "rate"), ("prob", "probability")):
        found += [Series(times, read(index).real, quantity) for index in places(role)]
    if not found:
        raise InputError(f"{table.source} needs re and im, or g, prob or rate. {_HOW}")
    for role, quantity in () if has_both_parts else (("re", "real part"), ("im", "imaginary part")):
        found += [Series(times, read(index).real, quantity) for index in places(role)]
    return Layout(found, _left_out(table, used))


def _left_out(table: Table, used: set[int]) -> list[str]:
    labels = [
        repr(column.name[:30]) if column.name else f"column {index + 1}"
        for index, column in enumerate(table.columns)
        if index not in used and not column.is_blank
    ] + [repr(name[:30]) for name in table.unread]
    return [f"{table.source}: left out, and so not checked: {', '.join(labels)}"] if labels else []
