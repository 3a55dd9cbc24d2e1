"""Which column of a table is what: from --columns, from the header, or in the plainest cases from the position."""

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import headings
from qtm.formats.headings import TIMES, Heading, Vocabulary
from qtm.formats.tables import Column, Table, last_name
from qtm.model.errors import InputError


class Hints(NamedTuple):
    """What is known of a table before it is read. names: those that its columns may have. words: those of --columns.

    times, shots, first_site: if they were given. sites: those of a profile's columns that bear no number, if not all.
    length, bonds: of the chain. fixed: the settings that the user has given.
    """

    names: Vocabulary
    words: Sequence[str] | None
    times: np.ndarray | None
    sites: Sequence[int] | None
    first_site: int | None
    shots: int | None
    length: Any = math.inf
    bonds: Any = math.inf
    fixed: Mapping[str, Any] = {}

    @property
    def rows(self) -> int | None:
        return None if self.times is None else len(self.times)

    @property
    def knows_sites(self) -> bool:
        return self.length < math.inf or self.sites is not None

    @property
    def width(self) -> int | None:
        """The columns that the words take."""
        if self.words is None:
            return None
        given = [_given(word, self, is_profile=True) for word in self.words]
        is_wide = self.knows_sites and not any(own.role == "site" for own in given)
        return sum(len(self.labels(own.quantity)) if _is_spread(own) and is_wide else 1 for own in given)

    def role(self, path: str) -> str:
        return self.names.heading(last_name(path)).role

    def labels(self, quantity: str) -> Sequence[int]:
        if quantity.startswith("counts:"):
            return range(int(quantity.partition(":")[2]) + 1)
        if quantity.startswith("schmidt:"):
            return range(int(float(quantity.split(":")[1])))
        if not self.knows_sites:
            raise InputError(f"on the infinite chain, the columns of {quantity!r} need their sites; give --sites")
        return self.sites or range(self.bonds if quantity in ("current", "entropies") else self.length)


class Assignment(NamedTuple):
    """headings: one for each column, or fewer. guess: what was taken from the positions alone, if anything."""

    headings: list[Heading]
    guess: str = ""


def _is_spread(own: Heading) -> bool:
    return own.has_axis and own.label is None


def assign(table: Table, hints: Hints) -> Assignment:
    if not table.is_ordered or table.has_named_columns:
        return Assignment(_one_by_one(table, hints))
    return _by_name(table, hints) if table.words is None else Assignment(_in_order(table, table.words, hints))


def _given(word: str, hints: Hints, is_profile: bool) -> Heading:
    ours = word.partition("=")[0]
    return _with_z(hints.names.given(ours), ours, is_profile)


def _with_z(own: Heading, name: str, is_profile: bool) -> Heading:
    """is_profile: whether the table shows that a plain z is <σᶻ>, and not an amplitude."""
    is_z = own.role == "g" and name.rpartition("*")[2].strip().lstrip("-").lower() == "z"
    return Heading("observable", "Z", factor=own.factor) if is_z and is_profile else own


def _in_order(table: Table, words: Sequence[str], hints: Hints) -> list[Heading]:
    width = len([column for column in table.columns if not column.is_blank])
    is_long = any(hints.names.given(word).role == "site" for word in words)
    found: list[Heading] = []
    for place, word in enumerate(words, 1):
        own = _given(
            word, hints, is_long or width > len(words) and not table.columns[min(len(found), width - 1)].is_complex
        )
        profile = list(itertools.takewhile(lambda h: h.label is not None, found[::-1]))[::-1]
        if _is_spread(own) and not is_long:
            labels = hints.labels(own.quantity)
            if len(labels) > len(table.columns):
                raise InputError(f"{word!r} takes {len(labels)} columns, but {table.source} has {width}; give --sites")
            found += [own._replace(label=label) for label in labels]
        elif own == Heading("error") and place == len(words) and 1 < len(profile) == width - len(found):
            found += [Heading("error", of=each._replace(factor=1.0)) for each in profile]
        else:
            found.append(own)
    if len(found) > len(table.columns):
        raise InputError(
            f"{len(found)} columns were named, but {table.source} has {len(table.columns)}. Check --length"
        )
    return found


def _one_by_one(table: Table, hints: Hints) -> list[Heading]:
    """Each column or array by the word that names it, or else by its own name."""
    starts = [place for place, column in enumerate(table.columns) if not column.entry]
    found: list[Heading] = []
    for start, stop in itertools.pairwise([*starts, len(table.columns)]):
        column, name = table.columns[start], last_name(table.columns[start].name)
        if table.words is None:
            own = _with_z(hints.names.heading(name), name, not column.is_complex)
        else:
            own = _given(column.word, hints, not column.is_complex)
        target = own.of or own
        # The cuts at the two ends have no entropy.
        ends = [Heading()] if own.quantity == "entropy" and stop - start == hints.length + 1 else []
        if column.entry is None or not own.role:
            found += [own] * (stop - start)
        elif own.role == "error" and not own.of:
            found += [own._replace(label=entry) for entry in range(stop - start)]
        else:
            labels = _labels_of_array(table, column, target, stop - start - 2 * len(ends), hints)
            spread = [target._replace(label=label) for label in labels]
            found += [own._replace(of=each) for each in spread] if own.of else ends + spread + ends
    return found


def _labels_of_array(table: Table, column: Column, own: Heading, width: int, hints: Hints) -> Sequence[int]:
    if own.quantity in headings.PROFILES and hints.sites is None and len(table.sites) == width:
        return table.sites
    if own.quantity in ("level", "energy") and hints.names.axis == "row":
        return range(width)
    if own.quantity == "entropy" or own.has_axis and not hints.knows_sites:
        labels: Sequence[int] = range(width if hints.length == math.inf else hints.length - 1)
    else:
        labels = hints.labels(own.quantity) if _is_spread(own) else [0]
    if len(labels) != width:
        raise InputError(
            f"{table.source}: {column.name!r} has {width} entries for each time, but {own.word} has {len(labels)}. "
            "Check --length and --boundary, or give --sites"
        )
    return labels


def _by_name(table: Table, hints: Hints) -> Assignment:
    found = [hints.names.heading(column.name) for column in table.columns]
    names = [column.name.strip().lower() for column in table.columns]
    if hints.names.axis == "row" and names == [""]:
        return Assignment([Heading("observable", "energy")], "level" if len(table.places) > 1 else "ground_energy")
    if hints.names.axis == "row" and any(own.quantity == "energy" for own in found):
        # A column "level" that counts the rows says that the energies are levels.
        for place, column in enumerate(table.columns):
            if found[place].quantity == "level" and _is_index(column):
                found = [Heading("observable", "level") if own.quantity == "energy" else own for own in found]
                found[place] = Heading()
    if hints.names.axis != "time":
        return Assignment(found)
    if hints.names is not TIMES and Heading("im") in found and Heading("re") not in found:
        found = [Heading("re") if own.quantity and own.label is None else own for own in found]
    if table.quantities:
        return Assignment([Heading("site") if name == "index" else own for name, own in zip(names, found, strict=True)])
    # Beside a profile that has no numbers, one of these letters is the site.
    places = [place for place, name in enumerate(names) if name in ("site", "i", "j", "n", "x", "l", "index")]
    others = [
        place for place, own in enumerate(found) if place not in places and (_is_spread(own) or names[place] == "z")
    ]
    if (others or hints.names is not TIMES) and len(places) == 1:
        found[places[0]] = Heading("site")
    if Heading("site") in found:
        found = [Heading("observable", "Z") if name == "z" else own for name, own in zip(names, found, strict=True)]
    roles = [own.role for own in found]
    is_amplitude = {"re", "im"} <= set(roles) or "g" in roles and table.columns[roles.index("g")].is_complex
    is_amplitude |= hints.names is not TIMES and "re" in roles
    if ("t" in roles or hints.times is not None) and (is_amplitude or {"prob", "rate", "observable"} & set(roles)):
        return Assignment(found)
    if "observable" in roles:
        raise InputError(
            f"{table.source} has no column of times among {table.listed_names}. Give --time, or: {hints.names.how}"
        )
    # Other names, such as modulus and phase, may mean anything; only a complex column speaks for itself.
    guess = _by_position(table, hints)
    fits = all(
        named in ("", "shots", *headings.SETTINGS, guessed) for named, guessed in zip(roles, guess, strict=False)
    )
    if "g" in guess and fits or not any(names) or fits and "re" in roles:
        return Assignment([Heading(role) for role in guess], ",".join(role or "skip" for role in guess))
    raise InputError(f"{table.source}: the columns {table.listed_names} are ambiguous. {hints.names.how}")


def _is_index(column: Column) -> bool:
    start = column.values[0]
    return start in (0, 1) and np.array_equal(column.values, start + np.arange(len(column.values)))


def _by_position(table: Table, hints: Hints) -> list[str]:
    columns, has_times = table.columns, hints.times is not None
    while len(columns) > 2 and columns[-1].is_blank:
        columns = columns[:-1]
    # Times 0, 1, 2 … look like an index too, but then the next column does not rise steadily.
    may_be_indexed = len(columns) > 2 and _is_index(columns[0]) and bool((np.diff(columns[1].values.real) > 0).all())
    shape = "".join("c" if column.is_complex else "r" for column in columns[1:])
    if has_times:
        if len(columns) == 1 and columns[0].is_complex:
            return ["g"]
    elif shape == "c":
        return ["t", "g"]
    elif shape == "rr" and not (may_be_indexed and len(table.places) > 2):
        return ["t", "re", "im"]
    elif may_be_indexed and shape[1:] in ("c", "rr"):
        return ["", "t", "g"] if shape[1:] == "c" else ["", "t", "re", "im"]
    for index in range(len(columns)):
        table.numbers(index)
    start = "" if has_times else "t,"
    if len(columns) == hints.length + (0 if has_times else 1):
        raise InputError(
            f"{table.source}: its {len(columns)} columns are ambiguous. If there is one for each site, say what they "
            f"hold, as in --columns {start}Sz, {start}Z or {start}density"
        )
    raise InputError(f"{table.source}: its {len(columns)} columns are ambiguous. {hints.names.how}")
