"""A table as flat series, one for each quantity."""

import copy
import itertools
import math
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from qtm.formats import setting_columns
from qtm.formats.bars import ErrorBars
from qtm.formats.columns import Hints, assign
from qtm.formats.headings import COUNTED, SETTINGS, TIMES, VALUE_ROLES, Heading
from qtm.formats.series import OF_AMPLITUDE, Series
from qtm.formats.tables import Table
from qtm.formats.text import abbreviated, listed
from qtm.model.errors import InputError

_MOST_LISTED = 12


class HasAxis(InputError):
    """A table with times or temperatures is not one of levels."""


class Layout:
    """series: every quantity that the table holds, the main one first. notes: how it was read, and what was left out.

    settings: the column of each setting that is taken from the table.
    unchecked: the names of the columns, arrays and lines that were left out.
    first_site: the number that the file gives to site 0. guess: the columns, if they were taken by their positions.
    """

    def __init__(self, table: Table, hints: Hints) -> None:
        self.source, self._table, self._hints, self.is_named = table.source, table, hints, table.words is not None
        self._headings, self.guess = assign(table, hints)
        self._error_bars = ErrorBars(table, self._headings)
        self._bar_names: dict[str, None] = {}
        self._gaps: list[str] = []
        self.settings, self.notes = setting_columns.places_of(table, self._headings, hints.fixed)
        self._used, self.axis_name = set(self.settings.values()), hints.names.axis
        self._is_correlation = self.axis_name == "time" and hints.names is not TIMES
        read_axis = {"temperature": self._read_temperatures, "row": self._row_numbers}.get(self.axis_name)
        self._times = read_axis() if read_axis else self._read_times(hints.times)
        found = self._of_records() if table.quantities else [*self._of_amplitude(), *self._observables()]
        self.series = [self._completed(series) for series in found]
        if not self.series:
            raise InputError(f"{table.source} has no quantity that is known by its name. {hints.names.how}")
        self.first_site = self._first_site() if hints.first_site is None else hints.first_site
        if any(self._counts_sites(series) for series in self.series):
            self.notes.append(f"{self.source}: its sites are taken to count from {self.first_site}")
        if self._bar_names:
            self.notes.append(f"{self.source}: taken as error bars: {listed(list(self._bar_names), _MOST_LISTED)}")
        unused = [
            place for place, column in enumerate(table.columns) if place not in self._used and not column.is_blank
        ]
        if table.quantities:
            # In our own records, these hold no result.
            unused = [place for place in unused if table.columns[place].name not in ("method", "index", "magnons")]
        unread = (repr(abbreviated(name)) for name in table.unread)
        self.unchecked = [*dict.fromkeys([*map(self._name, unused), *unread]), *table.unread_lines, *self._gaps]
        self._left_out = self._note_on(unused) if self.unchecked else []
        self.notes += [*table.notes, *self._left_out]

    def _completed(self, series: Series) -> Series:
        """With what the table says of each row besides."""
        series, table = series._replace(axis_name=self.axis_name), self._table
        if self.settings:
            columns = [
                setting_columns.read(table, p, name, self._headings[p].factor) for name, p in self.settings.items()
            ]
            kinds = [(name, own.dtype) for name, own in zip(self.settings, columns, strict=True)]
            series = series._replace(settings=np.rec.fromarrays(columns, kinds)[series.origins])
        if (places := self._places("shots")) or self._hints.shots:
            shots = self._hints.shots or setting_columns.read(table, self._only("shots"), "shots")
            series = series.with_shots(np.broadcast_to(shots, len(table.places))[series.origins])
            self._used.update(() if self._hints.shots or series.shots is None else places)
            if series.bars is None:
                self.notes.append(
                    f"{self.source}: shots give error bars to Pauli products and the echo, and not to {series.quantity}"
                )
        if self._is_correlation:
            return self._as_correlation(series)
        return series.as_levels() if self.axis_name == "row" else series

    def _as_correlation(self, series: Series) -> Series:
        whole, columns = self._hints.names.heading("correlation"), self._table.columns
        if whole.has_axis and series.labels is None:
            if not self._places("site"):
                raise InputError(f"{self.source} does not say the site of A. Add a column site, or give it in --a")
            series = series._replace(labels=self._site_column(np.arange(len(self._times))))
        if (
            series.quantity == "amplitude"
            or self._table.quantities
            or any(columns[p].is_complex for p in series.places)
        ):
            return series._replace(quantity=whole.quantity, values=series.values + 0j)
        self.notes.append(f"{self.source}: its correlation is real, and is held against the real part alone")
        return series._replace(quantity=whole.quantity)

    def _row_numbers(self) -> np.ndarray:
        """Beside a time, or beside unknown columns, a plain "energy" in many rows is more likely something else."""
        quantities = {own.quantity for own in self._headings} - {""}
        has_settings = any(own.role in SETTINGS for own in self._headings)
        is_open = (self._places("t_im") or self._places("")) and len(self._table.places) > 1 and not self.is_named
        if self._places("t") or self._places("beta"):
            raise HasAxis(f"{self.source} has times or temperatures")
        if is_open and quantities == {"energy"} and not has_settings:
            raise InputError(
                f"{self.source} does not say whether its energies are levels, or each a ground energy. "
                f"{self._hints.names.how}"
            )
        return np.arange(1.0, len(self._table.places) + 1)

    def _places(self, role: str) -> list[int]:
        return [place for place, own in enumerate(self._headings) if own.role == role]

    def _read(self, place: int) -> np.ndarray:
        table, role = self._table, self._headings[place].role
        self._used.add(place)
        # The rate of an amplitude that is exactly zero is infinite, and so is the time of a mean over all times.
        values = table.numbers(place, allow_infinity=role in ("rate", "t"))
        if role in ("t", "t_im", "beta") and self._headings[place].factor != 1:
            values = values / self._headings[place].factor
        may_be_complex = role in ("t", "g", "observable") and self.axis_name == "time"
        if not may_be_complex and len(rows := np.flatnonzero(values.imag)):
            raise InputError(f"{table.source}, {table.unit} {table.places[rows[0]]}: {role} must be a real number")
        return values

    def _only(self, role: str) -> int:
        if len(places := self._places(role)) != 1:
            raise InputError(
                f"{self.source} has {len(places)} columns for {role}, so they are ambiguous. {self._hints.names.how}"
            )
        return places[0]

    def _read_times(self, given: np.ndarray | None) -> np.ndarray:
        rows = len(self._table.places)
        if self._places("t"):
            own = self._read(self._only("t")) + (1j * self._read(self._only("t_im")) if self._places("t_im") else 0)
            distinct, places = np.unique(own, return_inverse=True)
            if given is None:
                return np.asarray(own)
            if len(given) != len(distinct):
                raise InputError(
                    f"{self.source} has {len(distinct)} times of its own; give as many, or leave out --time"
                )
            self.notes.append(f"{self.source}: its own times are replaced by those that were given")
            return np.sort(given)[places]
        if given is None:
            raise InputError(f"{self.source} has no column of times; name one t, or give --time")
        if len(given) not in (rows, 1 if self._places("site") else rows):
            raise InputError(f"{len(given)} times were given, but {self.source} has {rows} rows")
        return np.broadcast_to(given, rows)

    def _read_temperatures(self) -> np.ndarray:
        places = sorted(self._places("t") + self._places("beta"))
        if not places or self.is_named and len(places) > 1:
            raise InputError(f"{self.source} must have one column of temperatures, and has {len(places)}")
        for place in places[1:]:
            self._headings[place] = Heading()
        values = self._read(places[0]).real
        for row in np.flatnonzero(values < 0 if self._places("beta") else values <= 0)[:1]:
            raise InputError(
                f"{self.source}, {self._table.unit} {self._table.places[row]}: T must be above zero, and β not below"
            )
        with np.errstate(divide="ignore"):
            return 1 / np.abs(values) if self._places("beta") else values

    def _site_column(self, rows: np.ndarray) -> np.ndarray:
        self._used.add(place := self._only("site"))
        values = self._table.columns[place].values[rows]
        for row in rows[~(np.abs(values) < 2**53) | (values != np.rint(values.real))][:1]:
            raise InputError(f"{self.source}, {self._table.unit} {self._table.places[row]}: a site must be an integer")
        return np.asarray(values.real.astype(np.int64))

    def _bars(self, places: list[int]) -> np.ndarray | None:
        bars, used = self._error_bars.of(places)
        self._used.update(used)
        self._bar_names.update(dict.fromkeys(map(self._name, used)))
        return bars

    def _name(self, place: int) -> str:
        name = self._table.columns[place].name
        return repr(abbreviated(name)) if name else f"column {place + 1}"

    def _one(self, place: int, quantity: str, values: np.ndarray) -> Series:
        bars, factor = self._bars([place]), self._headings[place].factor
        return Series(quantity, self._times, values, None, bars, factor, (place,), origins=np.arange(len(values)))

    def _of_amplitude(self) -> Iterator[Series]:
        roles = {own.role for own in self._headings}
        if has_both_parts := {"re", "im"} <= roles:
            real, imaginary = self._only("re"), self._only("im")
            if self._headings[real].factor != self._headings[imaginary].factor:
                raise InputError("give re and im the same factor")
            yield self._one(real, "amplitude", self._read(real) + 1j * self._read(imaginary))._replace(
                places=(real, imaginary)
            )
        for place in self._places("g"):
            # Beside other quantities, a real column with a name like "overlap" may as well be the modulus.
            if (
                self.is_named
                or self._table.columns[place].is_complex
                or not {"re", "prob", "rate", "observable"} & roles
            ):
                yield self._one(place, "amplitude", self._read(place))
        is_enough = has_both_parts or {"g", "rate", "prob"} & roles
        parts = ("re", "im") if is_enough else ("re",) if self._is_correlation else ()
        for role in ("rate", "prob", *(() if has_both_parts else parts)):
            yield from (self._one(place, OF_AMPLITUDE[role], self._read(place).real) for place in self._places(role))

    def _observables(self) -> Iterator[Series]:
        groups: dict[tuple[str, float, int], list[int]] = {}
        for place in self._places("observable"):
            own = self._headings[place]
            groups.setdefault((own.quantity, own.factor, place if own.label is None else -1), []).append(place)
        for (quantity, factor, _), places in groups.items():
            first, rows = self._headings[places[0]], np.arange(len(self._times))
            if first.label is not None:
                labels = np.repeat(np.array([self._headings[place].label for place in places]), len(rows))
                values, times = np.concatenate(list(map(self._read, places))), np.tile(self._times, len(places))
                bars, origins = self._bars(places), np.tile(rows, len(places))
                yield Series(quantity, times, _plain(values), labels, bars, factor, tuple(places), origins=origins)
            elif self._places("site") and (first.has_axis or quantity == "entropy" and self._varies_by_site(places[0])):
                yield self._long(places[0], self._site_column(rows))
            elif not first.has_axis:
                yield self._one(places[0], quantity, _plain(self._read(places[0])))
            elif self.is_named or not {"re", "g", "prob", "rate"} & {own.role for own in self._headings}:
                raise InputError(
                    f"{self.source}: one column of {quantity} does not say its site. "
                    f"Name it as in --columns t,{quantity}[3]"
                )

    def _varies_by_site(self, place: int) -> bool:
        _, firsts, groups = np.unique(self._times, return_index=True, return_inverse=True)
        values = self._table.columns[place].values
        return not np.array_equal(values, values[firsts][groups], equal_nan=True)

    def _long(self, place: int, labels: np.ndarray) -> Series:
        """A row for each time and site. The last site of an open chain has no bond, and may be empty at all times."""
        own, column = self._headings[place], self._table.columns[place]
        is_last = (labels == labels.max()) & (labels >= self._hints.length - 1)
        is_absent = is_last & (own.quantity in ("current", "entropy")) & np.isnan(column.values[is_last]).all()
        if is_absent.any() and not is_absent.all() and np.isfinite(column.values[~is_absent]).all():
            self._used.add(place)
            if own.quantity == "current" and self._hints.bonds == self._hints.length:
                self._gaps.append(f"the empty current of bond {labels.max()}, which closes the ring")
            return self._one(place, own.quantity, _plain(column.values))._replace(labels=labels).rows(~is_absent)
        return self._one(place, own.quantity, _plain(self._read(place)))._replace(labels=labels)

    def _of_records(self) -> Iterator[Series]:
        """As `qtm observe` and `qtm thermal` write them."""
        names, real, vocabulary = np.array(self._table.quantities), self._only("re"), self._hints.names
        imaginary = self._read(self._only("im")) if self.axis_name == "time" else 0
        whole = self._one(real, "", self._read(real) + 1j * imaginary)
        self._used.update(self._places("quantity") + self._places("site"))
        for name in dict.fromkeys(self._table.quantities):
            own, rows = (
                vocabulary.heading(f"<{name}>" if self.axis_name == "time" else name),
                np.flatnonzero(names == name),
            )
            if name == "gap_ratio":
                self._gaps.append(repr(name))
                continue
            own = own if own.role == "observable" else vocabulary.given(name)
            if not own.quantity and own.role not in OF_AMPLITUDE:
                raise InputError(f"{self.source} has rows of {abbreviated(name)!r}, which is no quantity")
            labels = None if own.label is None else np.full(len(rows), own.label)
            labels = self._site_column(rows) if own.has_axis and labels is None else labels
            series = whole.rows(rows)._replace(quantity=own.quantity or OF_AMPLITUDE[own.role], places=())
            yield series._replace(values=_plain(series.values), labels=labels, factor=series.factor * own.factor)

    @staticmethod
    def _counts_sites(series: Series) -> bool:
        return series.labels is not None and series.axis_name == "time" and not series.quantity.startswith(COUNTED)

    def _first_site(self) -> int:
        """1 only if some number is one past the last, and none is 0."""
        length, is_past = self._hints.length, False
        for series in filter(self._counts_sites, self.series):
            assert series.labels is not None
            if series.labels.min() <= 0 or length == math.inf:
                return 0
            count = {"current": self._hints.bonds, "entropies": self._hints.bonds, "entropy": length - 1}.get(
                series.quantity, length
            )
            is_past |= bool(series.labels.max() == count)
        return 1 if is_past else 0

    def _note_on(self, unused: list[int]) -> list[str]:
        """What was left out, and the --columns that would take it."""
        note = f"{self.source}: left out, and so not checked: {listed(self.unchecked, _MOST_LISTED)}"
        if (
            self.is_named
            or self._table.quantities
            or not self._table.is_ordered
            or not (guesses := self._guesses(unused))
        ):
            return [note if self._table.quantities else f"{note}. To check them, say what they hold in --columns"]
        return [
            f"{note}. If they hold what these words say, this checks them too: --columns "
            f"{self.columns_with(None, guesses)}"
        ]

    def _guesses(self, unused: list[int]) -> dict[int, str]:
        """Words for unknown columns: a profile for a run of one for each site, or the quantity that a name begins."""
        guesses: dict[int, str] = {}
        columns = self._table.columns
        for _, run in itertools.groupby(unused, lambda place: columns[place].name.rstrip("0123456789[]()")):
            places = list(run)
            name = columns[places[0]].name.lower()
            if self.axis_name == "time" and len(places) == self._hints.length == places[-1] - places[0] + 1:
                is_spin = max(np.abs(columns[place].values).max() for place in places) <= 0.5 + 1e-6
                guesses |= dict.fromkeys(places, "") | {places[0]: "Sz" if is_spin else "Z"}
            elif len(places) == 1 and len(name) > 1 and not columns[places[0]].fault:
                begun = [word for word in self._hints.names.quantities if word.startswith(name)]
                guesses |= dict(zip(places, begun, strict=False))
        return guesses

    def with_z2_as_probability(self) -> "Layout | None":
        """The other reading of a table whose only observable is in a column z2."""
        places = self._places("observable")
        if len(places) != 1 or self.is_named or self._table.columns[places[0]].name.lower() != "z2":
            return None
        other = copy.copy(self)
        other.series = [s._replace(quantity="probability", labels=None) if s.is_observable else s for s in self.series]
        other.notes = [f"{self.source}: the column z2 is taken as |G|²", *self._table.notes, *self._left_out]
        return other

    def columns_with(self, factors: Sequence[float] | None, more: Mapping[int, str], swaps: bool = False) -> str:
        """The --columns that read the table as here, but with these factors for its series.

        more: words for columns that were left out. swaps: whether T and β are to be exchanged.
        """
        if self._table.quantities:
            return ""
        factors = factors or [series.factor for series in self.series]
        by_place = {place: f for series, f in zip(self.series, factors, strict=True) for place in series.places}
        axis = {} if self.axis_name == "time" else {"t": "beta", "beta": "T"} if swaps else {"t": "T"}
        words = []
        for (name, factor, _), run in itertools.groupby(
            enumerate(self._headings), lambda item: self._run(item[0], item[1], by_place)
        ):
            places, members = zip(*run, strict=True)
            factor = factor if members[0].role in VALUE_ROLES else members[0].factor
            prefix = "" if factor == 1 else f"{factor:.12g}*"
            if name:
                own = members[0]
                whole = own._replace(label=None, of=own.of and own.of._replace(label=None)) if len(members) > 1 else own
                words.append(f"{prefix}{axis.get(whole.word, whole.word)}={name}")
            elif members[0].has_axis and len(members) > 1 and self._is_whole(members):
                words.append(prefix + members[0].quantity)
            else:
                words += [
                    prefix + axis.get(own.word, own.word) if p in self._used else more.get(p, "skip")
                    for p, own in zip(places, members, strict=True)
                ]
        return ",".join(filter(None, words))

    def _run(self, place: int, own: Heading, factors: dict[int, float]) -> tuple[str, float, str]:
        if self._table.is_ordered:
            return "", factors.get(place, 1.0), own.quantity
        return self._table.columns[place].name, factors.get(place, 1.0), ""

    def _is_whole(self, members: Sequence[Heading]) -> bool:
        if not self._hints.knows_sites or self.first_site:
            return False
        return [own.label for own in members] == list(self._hints.labels(members[0].quantity)[: len(members) + 1])


def _plain(values: np.ndarray) -> np.ndarray:
    return values if values.imag.any() else values.real
