"""Measurements on a state at one time."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from qtm.exact import entanglement, state_kernels
from qtm.exact.frame import Frame
from qtm.exact.sector import SectorVector
from qtm.exact.state_kernels import CONTACT, DENSITY, HOP
from qtm.model.costs import COSTS
from qtm.model.limits import binomial
from qtm.model.measurements import Counts, Entropy, Measurement, Strings, exchanged
from qtm.numerics import subsets
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import run_all

# Sums are taken in stretches of so many states, which bounds their rounding.
_STRETCH, _STRETCHES_PER_TASK = 4096, 64
_CODES = {"Z": state_kernels.Z, "+": state_kernels.RAISE, "-": state_kernels.LOWER}
_NEIGHBOUR_WORDS = ("ZZ", "+-", "-+")


def _passes(measurement: Counts | Strings, sectors: Sequence[int], frame: Frame) -> int:
    """Over the vector, besides that for the densities."""
    if isinstance(measurement, Counts):
        return 1
    if measurement.operators == "Z" or not any(m + abs(measurement.charge) in sectors for m in sectors):
        return 0
    # The sites outside the frame are up, so a string that lies there takes no pass.
    inside = np.count_nonzero(frame.places(measurement.sites) >= 0, axis=1)
    rows = measurement.sites[inside >= min(len(measurement.operators), 2)]
    if measurement.operators in _NEIGHBOUR_WORDS:
        return 1 + int(np.count_nonzero(np.ptp(rows, axis=1) > 1))
    return len(rows)


def cost(
    frame: Frame, sectors: Sequence[int], measurements: Sequence[Measurement], is_split: bool
) -> tuple[float, float]:
    """Seconds and bytes for one time. is_split: whether the layout gives the densities by itself."""
    fitted, length = COSTS.measuring, frame.length
    size = sum(binomial(length, m) for m in sectors)
    seconds, memory, passes, is_reordered = size * fitted.density_seconds, 0.0, 0.0, not is_split
    for measurement in measurements:
        seconds += fitted.call_seconds + measurement.entries * fitted.entry_seconds
        if isinstance(measurement, Entropy):
            own_seconds, own_memory = entanglement.cost(length, sectors, frame.cut(measurement.cut))
            seconds, memory, is_reordered = seconds + own_seconds, max(memory, own_memory), True
        else:
            passes += _passes(measurement, sectors, frame)
    if passes or is_reordered:
        each_pass = len(sectors) * fitted.call_seconds + size * (max(sectors) + 2) * fitted.magnon_seconds
        seconds, memory = seconds + (passes + 1) * each_pass, memory + size * fitted.reordered_entry_bytes
    return seconds, memory


class Measuring:
    """parts: the weight and the unit vector of each sector, together of norm 1.

    distance: the 2-norm of the state's error, over the norm of the state.
    """

    def __init__(self, frame: Frame, parts: Sequence[tuple[complex, SectorVector]], distance: float) -> None:
        self._frame, self._length, self._distance = frame, frame.length, distance
        self._parts = {vector.sector.magnons: (weight, vector) for weight, vector in parts}

    def measure(self, measurement: Measurement) -> tuple[np.ndarray, float]:
        """The entries, and the error of each.

        Normalising at most doubles the distance δ between two states. An operator of norm 1 then differs by at most
        4δ, and the states by 2δ in the trace norm. A sum of n terms adds nε/2 at worst, and σᶻσᶻ takes four times that.
        """
        if isinstance(measurement, Entropy):
            vectors = {m: weight * vector.ranked for m, (weight, vector) in self._parts.items()}
            wanted = replace(measurement, cut=self._frame.cut(measurement.cut))
            return entanglement.entropy(self._length, vectors, wanted, 2 * self._distance)
        size = max(binomial(self._length, magnons) for magnons in self._parts)
        error = 4 * self._distance + 2 * EPSILON * (8 + min(size, _STRETCH) + size / _STRETCH**2)
        return self._counts(measurement) if isinstance(measurement, Counts) else self._strings(measurement), error

    def _summed(self, magnons: int, stretch: Callable[[int, int, np.ndarray], Any]) -> Any:
        """The sum of stretch(start, stop, sites) over a sector."""
        size = len(self._parts[magnons][1].ranked)
        starts = np.arange(0, size, _STRETCH)
        sites = np.hstack([subsets.unrank(starts, self._length, magnons), np.full((len(starts), 1), self._length)])

        def task(first: int) -> Any:
            own = range(first, min(first + _STRETCHES_PER_TASK, len(starts)))
            return sum(stretch(i * _STRETCH, min((i + 1) * _STRETCH, size), sites[i]) for i in own)

        return sum(run_all(task, range(0, len(starts), _STRETCHES_PER_TASK)))

    def _mean(self, of_sector: Callable[[int], np.ndarray]) -> Any:
        return sum(abs(weight) ** 2 * of_sector(magnons) for magnons, (weight, _) in self._parts.items())

    @cached_property
    def _neighbours(self) -> np.ndarray:
        def of_sector(magnons: int) -> np.ndarray:
            vector, ranks = self._parts[magnons][1].ranked, subsets.rank_table(self._length, magnons)

            def stretch(start: int, stop: int, sites: np.ndarray) -> np.ndarray:
                sums = np.zeros((3, self._length), dtype=complex)
                state_kernels.neighbours(vector, start, stop, sites, ranks, sums)
                return sums

            return np.asarray(self._summed(magnons, stretch))

        return np.asarray(self._mean(of_sector))

    @cached_property
    def _spins(self) -> np.ndarray:
        """<σᶻ> on each site, and then on one that is left out."""
        quick = {magnons: vector.quick_densities() for magnons, (_, vector) in self._parts.items()}
        found = {magnons: densities for magnons, densities in quick.items() if densities is not None}
        densities = self._mean(found.__getitem__) if len(found) == len(quick) else self._neighbours[DENSITY].real
        return np.append(1 - 2 * densities, 1.0)

    def _strings(self, strings: Strings) -> np.ndarray:
        places, word, sign = self._frame.places(strings.sites), strings.operators, 1
        if self._frame.flipped:
            word, sign = exchanged(word), (-1) ** word.count("Z")
        if word == "Z":
            return np.asarray(sign * self._spins[places[:, 0]])
        # The sites that are left out are up.
        is_inside, is_diagonal = places >= 0, np.array([letter == "Z" for letter in word])
        is_alive = (is_inside | is_diagonal).all(axis=1)
        values = np.where(is_alive & ~is_inside.any(axis=1), 1 + 0j, 0j)
        for row in np.flatnonzero(is_alive & is_inside.any(axis=1)).tolist():
            letters = sorted(
                (place, letter) for place, letter in zip(places[row].tolist(), word, strict=True) if place >= 0
            )
            values[row] = self._string("".join(letter for _, letter in letters), [place for place, _ in letters])
        return sign * values

    def _string(self, word: str, sites: list[int]) -> complex:
        if word == "Z":
            return complex(self._spins[sites[0]])
        if word in _NEIGHBOUR_WORDS and sites[1] - sites[0] in (1, self._length - 1):
            bond, word = (sites[0], word) if sites[1] - sites[0] == 1 else (sites[1], word[::-1])
            density, contact, hop = self._neighbours[[DENSITY, CONTACT, HOP]]
            both = 1 - 2 * density[sites[0]] - 2 * density[sites[1]] + 4 * contact[bond]
            return complex({"ZZ": both, "+-": hop[bond], "-+": hop[bond].conjugate()}[word])
        table = np.array([(site, _CODES[letter]) for site, letter in zip(sites, word, strict=True)])
        charge = word.count("-") - word.count("+")
        return sum((self._between(m + charge, table, m) for m in self._parts if m + charge in self._parts), 0j)

    def _between(self, final: int, word: np.ndarray, initial: int) -> complex:
        (bra_weight, bra), (ket_weight, ket) = self._parts[final], self._parts[initial]
        ranks, bra_entries = subsets.rank_table(self._length, final), bra.ranked

        def stretch(start: int, stop: int, sites: np.ndarray) -> complex:
            return complex(state_kernels.string(ket.ranked, start, stop, sites, ranks, word, bra_entries))

        return complex(bra_weight.conjugate() * ket_weight * self._summed(initial, stretch))

    def _counts(self, counts: Counts) -> np.ndarray:
        first, stop = self._frame.cut(counts.stop), self._frame.cut(counts.start)

        def of_sector(magnons: int) -> np.ndarray:
            def stretch(start: int, end: int, sites: np.ndarray) -> np.ndarray:
                sums = np.zeros(stop - first + 1)
                state_kernels.counts(self._parts[magnons][1].ranked, start, end, sites, first, sums)
                return sums

            return np.asarray(self._summed(magnons, stretch))

        probabilities = np.pad(self._mean(of_sector), (0, counts.entries - (stop - first + 1)))
        return probabilities[::-1] if self._frame.flipped else probabilities
