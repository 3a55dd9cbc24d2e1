"""What the routes measure in the normalised state. Every quantity of `observe` is combined from these."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

# A product of "Z", "+" and "-", with the ascending site of each letter. The empty word is the identity.
Word = tuple[str, tuple[int, ...]]


# A sum of words with their weights, which all add the same number of down spins.
WordSum = tuple[tuple[Word, complex], ...]


def charge_of(letters: str) -> int:
    """The down spins that they add."""
    return letters.count("-") - letters.count("+")


def exchanged(letters: str) -> str:
    """With σ⁺ and σ⁻ exchanged, as by a transpose or by flipping all spins."""
    return letters.translate(str.maketrans("+-", "-+"))


def transposed(operator: WordSum) -> WordSum:
    return tuple(((exchanged(letters), sites), weight) for (letters, sites), weight in operator)


def adjoint(operator: WordSum) -> WordSum:
    return tuple((word, weight.conjugate()) for word, weight in transposed(operator))


@dataclass(frozen=True, eq=False)
class Strings:
    """One product of σᶻ ("Z"), σ⁺ ("+", which turns down into up) and σ⁻ ("-") at several places.

    sites: a row for each place, with a distinct site for each operator, in any order.
    """

    operators: str
    sites: np.ndarray

    @property
    def entries(self) -> int:
        return len(self.sites)

    @property
    def charge(self) -> int:
        """The down spins that it adds."""
        return charge_of(self.operators)


@dataclass(frozen=True)
class Entropy:
    """Rényi's of this index, in nats, of all sites below the cut. At the index 1 it is von Neumann's.

    largest: if not 0, so many of the largest eigenvalues of ρ are wanted in its place.
    """

    cut: int
    index: float = 1.0
    largest: int = 0

    @property
    def entries(self) -> int:
        return self.largest or 1

    def of(self, weights: np.ndarray) -> np.ndarray:
        """From the eigenvalues of ρ."""
        if self.largest:
            return np.pad(np.sort(weights)[::-1], (0, self.largest))[: self.largest]
        positive = weights[weights > 0]
        if self.index == 1 or not len(positive):
            return np.array([0 - np.sum(positive * np.log(positive))])
        log_trace = self.index * np.log(positive.max()) + np.log(np.sum((positive / positive.max()) ** self.index))
        return np.array([log_trace / (1 - self.index) + 0])

    def of_independent(self, spectra: list[np.ndarray]) -> np.ndarray:
        """For a product of several ρ."""
        if not self.largest:
            return sum(map(self.of, spectra), np.zeros(1))
        product = self.of(np.ones(1))
        for weights in spectra:
            product = self.of(np.outer(product[product > 0], self.of(weights)[: len(weights)]).ravel())
        return product


@dataclass(frozen=True)
class Counts:
    """The probability of each number of down spins on the sites start … stop − 1."""

    start: int
    stop: int

    @property
    def entries(self) -> int:
        return self.stop - self.start + 1


Measurement: TypeAlias = Strings | Entropy | Counts


def touched_sites(measurement: Measurement) -> np.ndarray:
    """The sites next to which something must happen for it to change."""
    if isinstance(measurement, Strings):
        return measurement.sites.ravel()
    if isinstance(measurement, Entropy):
        return np.array([measurement.cut - 1, measurement.cut])
    return np.arange(measurement.start, measurement.stop)
