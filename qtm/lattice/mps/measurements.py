"""Measurements on a line of sites: an open or infinite chain, or a ring that is unrolled.

Each knows the sites that it looks at (`probes`), the `span` of sites that it is contracted over, and its `sensitivity`
to an error on one site. On a ring, `separation` is the longest arc between its sites, which light must not cross.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.readout import PlacedLetters, Readout
from qtm.model.measurements import Counts, Entropy, Strings

_TYPICAL_STATES, _LOST_ENTROPY = 100, 80


class Placement(NamedTuple):
    """Where the line's sites are in a state.

    place: of sites that are kept, and of the next one for those that are not. period: of the state, if it repeats.
    hidden: the down spins between two sites that are not kept.
    """

    place: Callable[[np.ndarray], np.ndarray]
    period: int | None
    hidden: Callable[[int, int], int]


Reader = Callable[[Readout], np.ndarray]


class _OnLine:
    @property
    def sensitivity(self) -> float:
        return 2.0

    def on_one_site(self, atol: float) -> float:
        """The error there that it can bear."""
        return atol / self.sensitivity

    def unseen(self, dropped: float, modelled: float, bond_dimension: int) -> float:
        """What the runs may lack alike, beyond the first order in these two changes of the state."""
        return 0.0


@dataclass(frozen=True)
class Products(_OnLine):
    operators: str
    sites: np.ndarray
    separation: float = math.inf

    @property
    def size(self) -> int:
        return len(self.sites)

    @property
    def sensitivity(self) -> float:
        return math.sqrt(max(len(self.operators), 1))

    @property
    def probes(self) -> np.ndarray:
        return self.sites.ravel()

    @property
    def span(self) -> int:
        return int(np.ptp(self.sites, axis=1).max(initial=0))

    def placed(self, placement: Placement) -> Reader:
        if not self.sites.size:
            return lambda readout: np.ones(self.size, dtype=complex)
        sites = placement.place(self.sites)
        if placement.period:
            sites = sites - sites.min(axis=1, keepdims=True) // placement.period * placement.period
            sites, copies = np.unique(sites, axis=0, return_inverse=True)
        else:
            copies = np.arange(self.size)
        words: list[PlacedLetters] = [tuple(sorted(zip(row, self.operators, strict=True))) for row in sites.tolist()]

        def read(readout: Readout) -> np.ndarray:
            values = readout.strings(set(words))
            return np.array([values[word] for word in words], dtype=complex)[copies.ravel()]

        return read


@dataclass(frozen=True)
class Cuts(_OnLine):
    """An entropy of the sites between these cuts, which are further apart than the light cone."""

    entropy: Entropy
    cuts: tuple[int, ...]
    separation: float = math.inf
    span = 0

    @property
    def size(self) -> int:
        return self.entropy.entries

    def on_one_site(self, atol: float) -> float:
        if (n := self.entropy.index) >= 1:
            return atol / self.sensitivity
        return float(
            min(atol / self.sensitivity, (min(atol, 1) * (1 - n) / (4 * _TYPICAL_STATES ** (1 - n))) ** (0.5 / n))
        )

    def unseen(self, dropped: float, modelled: float, bond_dimension: int) -> float:
        """A lost weight W lowers an entropy by many times W. Over D states, it takes D^(1−n)·Wⁿ from Tr ρⁿ."""
        n, weight, states = self.entropy.index, (dropped + modelled) ** 2, 2 * bond_dimension + 8
        return float(
            len(self.cuts) * (_LOST_ENTROPY * weight + (states ** (1 - n) * weight**n / (1 - n) if n < 1 else 0))
        )

    @property
    def sensitivity(self) -> float:
        return 2.0 * max(len(self.cuts), 1)

    @property
    def probes(self) -> np.ndarray:
        return np.array([cut + side for cut in self.cuts for side in (-1, 0)], dtype=np.int64)

    def placed(self, placement: Placement) -> Reader:
        cuts = placement.place(np.array(self.cuts, dtype=np.int64)).tolist()
        return lambda readout: self.entropy.of_independent(list(map(readout.schmidt_weights, cuts)))


@dataclass(frozen=True)
class Stretch(_OnLine):
    """The down spins from `start` to below `stop`. With a `total`, those of the rest of a ring instead."""

    start: int
    stop: int
    size: int
    separation: float = math.inf
    total: int | None = None

    @property
    def span(self) -> int:
        return self.stop - self.start

    @property
    def probes(self) -> np.ndarray:
        return np.array([self.start - 1, self.start, self.stop - 1, self.stop], dtype=np.int64)

    def placed(self, placement: Placement) -> Reader:
        start, stop = placement.place(np.array([self.start, self.stop])).tolist()
        numbers = placement.hidden(self.start, self.stop) + np.arange(stop - start + 1)
        numbers = numbers if self.total is None else self.total - numbers
        possible = (numbers >= 0) & (numbers < self.size)

        def read(readout: Readout) -> np.ndarray:
            probabilities = np.zeros(self.size)
            probabilities[numbers[possible]] = readout.counts(start, stop)[possible]
            return probabilities

        return read


OnLine = Products | Cuts | Stretch


def on_line(measurement: Strings | Entropy | Counts, low: float, high: float) -> OnLine:
    """For a chain of the sites from `low` to below `high`."""
    if isinstance(measurement, Strings):
        return Products(measurement.operators, np.asarray(measurement.sites, dtype=np.int64))
    if isinstance(measurement, Entropy):
        return Cuts(measurement, (measurement.cut,) if low < measurement.cut < high else ())
    return Stretch(measurement.start, measurement.stop, measurement.stop - measurement.start + 1)


def on_ring(measurement: Strings | Entropy | Counts, length: int, magnons: int) -> OnLine:
    """For the infinite chain that repeats the ring. It is unrolled from the widest arc that is not looked at."""
    if isinstance(measurement, Strings):
        return _unrolled(measurement, length)
    if isinstance(measurement, Entropy):
        cut = measurement.cut
        return Cuts(measurement, (0, cut), min(cut, length - cut)) if 0 < cut < length else Cuts(measurement, ())
    start, stop = measurement.start, measurement.stop
    inside, outside = stop - start, length - (stop - start)
    separation = max(inside, outside) if inside and outside else math.inf
    if inside <= outside:
        return Stretch(start, stop, inside + 1, separation)
    return Stretch(stop, start + length, inside + 1, separation, magnons)


def _unrolled(strings: Strings, length: int) -> Products:
    sites = np.asarray(strings.sites, dtype=np.int64)
    ascending = np.sort(sites, axis=1)
    gaps = np.diff(ascending, axis=1, prepend=ascending[:, -1:] - length)
    firsts = np.take_along_axis(ascending, gaps.argmax(axis=1, keepdims=True), axis=1)
    return Products(strings.operators, np.where(sites < firsts, sites + length, sites), int(gaps.max(axis=1).min()))
