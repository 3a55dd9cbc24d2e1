"""Which column of a table of times holds the error bars of which."""

from collections.abc import Sequence

import numpy as np

from qtm.formats.headings import VALUE_ROLES, Heading
from qtm.formats.tables import Table

_UNNAMED = Heading("error")


def _kind(own: Heading) -> str:
    return own.quantity or ("amplitude" if own.role in ("re", "im", "g") else own.role)


class ErrorBars:
    """Bars widen the tolerance, so a column gets them only where it is plain that they are its own."""

    def __init__(self, table: Table, headings: Sequence[Heading]) -> None:
        self._table, self._headings = table, headings
        self._places = {own: place for place, own in enumerate(headings) if own.role == "error"}
        self._has_one_kind = len({_kind(own) for own in headings if own.role in VALUE_ROLES}) == 1
        self._is_alone = self._has_one_kind and [own.role for own in headings].count("error") == 1

    def _place(self, place: int, entry: int) -> int | None:
        """The bars that name this column; else those that name its quantity, or that follow it."""
        own, bars = self._headings[place]._replace(factor=1.0), self._places
        for wanted in (own, own._replace(label=None), Heading("g") if _kind(own) == "amplitude" else own):
            if (named := bars.get(Heading("error", of=wanted))) is not None:
                return named
        if self._has_one_kind and (of_entry := bars.get(Heading("error", label=entry))) is not None:
            return of_entry
        if self._table.is_ordered and bars.get(_UNNAMED, -1) > place:
            following = next(p for p in range(place, len(self._headings)) if _kind(self._headings[p]) != _kind(own))
            if self._headings[following] == _UNNAMED:
                return following
        return bars.get(_UNNAMED) if self._is_alone else None

    def of(self, places: list[int]) -> tuple[np.ndarray | None, list[int]]:
        """The bars of these columns one after another, and the columns that they come from.

        A bar that is missing or not finite is NaN. A column with a negative number holds no bars.
        """
        found = [self._place(place, entry) for entry, place in enumerate(places)] if self._places else []
        columns = {p: self._table.columns[p].values for p in found if p is not None}
        columns = {p: bars.real for p, bars in columns.items() if not (bars.real < 0).any() and not bars.imag.any()}
        if not columns:
            return None, []
        missing = np.full(len(self._table.places), np.nan)
        bars = np.concatenate([missing if p is None else columns.get(p, missing) for p in found])
        return np.where(np.isfinite(bars), bars, np.nan), list(columns)
