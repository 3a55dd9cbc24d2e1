"""One quantity of a table, with an entry for each time and site."""

import re
from typing import NamedTuple

import numpy as np

from qtm.model.results import Axis

OF_AMPLITUDE = {"g": "amplitude", "rate": "rate", "prob": "probability", "re": "real part", "im": "imaginary part"}


class Series(NamedTuple):
    """quantity: one of OF_AMPLITUDE, "density", or a name for `observe`. The values should be that times `factor`.

    labels: the site, bond, cut or count of each row, as the file counts. bars: the error bar of each row.
    places: the columns that it comes from. axis_name: "time", or "temperature" or "row" if `times` holds those.
    origins: the table's row of each. settings: a record of those that the table gives. shots: where they give the bars.
    """

    quantity: str
    times: np.ndarray
    values: np.ndarray
    labels: np.ndarray | None = None
    bars: np.ndarray | None = None
    factor: float = 1.0
    places: tuple[int, ...] = ()
    axis_name: str = "time"
    origins: np.ndarray | None = None
    settings: np.ndarray | None = None
    shots: np.ndarray | None = None

    @property
    def axis(self) -> Axis:
        return Axis(self.axis_name, self.times)

    @property
    def unit(self) -> float:
        """That of its deviations. At a temperature they are per site, also where the column holds a total."""
        return abs(self.factor) if self.axis_name == "temperature" else 1.0

    @property
    def is_observable(self) -> bool:
        return self.quantity not in OF_AMPLITUDE.values()

    def rows(self, chosen: np.ndarray) -> "Series":
        arrays = {name: own[chosen] for name, own in self._asdict().items() if isinstance(own, np.ndarray)}
        return self._replace(**arrays)

    @property
    def largest_size(self) -> float | None:
        """Of a quantity that shots measure, or None."""
        if self.quantity in ("staggered", "imbalance", "probability", "density"):
            return abs(self.factor)
        words = self.quantity.split()
        is_spins = all(re.fullmatch(r"(?:[XYZ]|S[xyz])(?:-?\d+)?", word) for word in words)
        return abs(self.factor) / 2 ** sum(word.startswith("S") for word in words) if is_spins else None

    @property
    def outcomes(self) -> tuple[float, float] | None:
        """The two values that one shot can give."""
        if not (size := self.largest_size) or self.quantity in ("staggered", "imbalance"):
            return None
        return (0.0, self.factor) if self.quantity in ("probability", "density") else (-size, size)

    def with_shots(self, shots: np.ndarray) -> "Series":
        """Their bars, from Laplace's estimate of the probability, which is never 0 or 1."""
        if self.bars is not None or self.outcomes is None:
            return self
        low, high = self.outcomes
        p = (np.clip((self.values.real - low) / (high - low), 0, 1) * shots + 1) / (shots + 2)
        return self._replace(bars=abs(high - low) * np.sqrt(p * (1 - p) / shots), shots=shots)

    def groups(self) -> list[np.ndarray]:
        """The rows that share their settings."""
        if self.settings is None:
            return [np.arange(len(self.times))]
        numbers = np.unique(self.settings, return_inverse=True)[1]
        return np.split(np.argsort(numbers, kind="stable"), np.cumsum(np.bincount(numbers))[:-1])

    def as_levels(self) -> "Series":
        """An energy is a ground energy if it is the only one for its settings. Levels are put in rising order."""
        groups = self.groups()
        if self.quantity == "energy" and self.labels is None and max(map(len, groups)) == 1:
            return self._replace(quantity="ground_energy")
        if self.quantity not in ("energy", "level"):
            return self
        rising = np.concatenate([rows[np.argsort(self.values.real[rows], kind="stable")] for rows in groups])
        labels = [np.arange(len(rows)) if self.labels is None else np.sort(self.labels[rows]) for rows in groups]
        return self.rows(rising)._replace(quantity="level", labels=np.concatenate(labels))
