"""What the routes measure in the normalised state. Every quantity of `observe` is combined from these."""

from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

# A product of "Z", "+" and "-", with the ascending site of each letter. The empty word is the identity.
Word = tuple[str, tuple[int, ...]]


def charge_of(letters: str) -> int:
    """The down spins that they add."""
    return letters.count("-") - letters.count("+")


def exchanged(letters: str) -> str:
    """With σ⁺ and σ⁻ exchanged, as by a transpose or by flipping all spins."""
    return letters.translate(str.maketrans("+-", "-+"))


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
    """Von Neumann's, in nats, of all sites below the cut."""

    cut: int
    entries = 1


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


def entropy_error(distance: float, log_dimension: float) -> float:
    """The most that the entropy changes within a trace distance T, by Audenaert's bound T·log d + T·(1 − log T)."""
    if not 0 < distance < 1:
        return log_dimension if distance else 0.0
    return float(distance * (log_dimension + 1 - np.log(distance)))
