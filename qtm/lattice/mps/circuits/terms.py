"""The terms of H or of an fSim gate, in the one form from which all gates are made."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from qtm.model.hamiltonian import Hamiltonian

# More magnons than this cross no bond in a time that a matrix product state can reach.
_MOST_MOVERS = 32


@dataclass(frozen=True, eq=False)
class GateTerms:
    """Σ_j hop_j (σ⁺σ⁻/κ + κ σ⁻σ⁺) + wall_j (1 if the spins differ) + pair·n n  +  Σ_x down_x n_x, up to a constant.

    n counts a down spin. An array of one entry holds for the whole chain. The mean of the field is left out, since it
    is a constant in each sector.
    """

    hop: np.ndarray
    wall: np.ndarray
    pair: complex
    down: np.ndarray
    twist: complex

    @staticmethod
    def of(h: Hamiltonian) -> GateTerms:
        zero, twist = np.zeros(1, dtype=complex), complex(h.twist)
        if h.splitting is not None and h.splitting.fsim is not None:
            theta, phi = h.splitting.fsim
            return GateTerms(zero + theta, zero, phi, zero, twist)
        if h.varying is None:
            return GateTerms(zero + 2, zero - 2 * h.delta, 0.0, zero, twist)
        coupling, interaction, field = h.varying
        return GateTerms(2 * coupling, -2 * interaction, 0.0, -2 * (field - field.mean()), twist)

    @cached_property
    def hopping(self) -> float:
        """The most energy that a magnon has from hopping."""
        return 2 * float(np.abs(self.hop).max()) * max(abs(self.twist), 1 / abs(self.twist))

    @cached_property
    def interaction(self) -> float:
        """The most energy that a magnon has from its two neighbours."""
        return 2 * float(np.abs(self.wall).max()) + abs(self.pair)

    @cached_property
    def energy(self) -> float:
        """The fastest that a hop can turn. Of the field only the differences between neighbours count."""
        return self.hopping + self.interaction + float(np.abs(np.diff(self.down)).max(initial=0))

    @cached_property
    def size(self) -> float:
        """Times a duration, it bounds the angles of a gate."""
        return self.hopping + self.interaction + 2 * float(np.abs(self.down).max())

    def growth(self, t: complex) -> float:
        """A bound on log ‖exp(±iht)‖ for one bond with its sites: the norm of the Hermitian part of the exponent."""
        return abs(t) * self._along(t / abs(t))[0] if t else 0.0

    def uneven_growth(self, t: complex) -> np.ndarray:
        """The log of the most that 1, 2, … magnons gain by moving to other places, from their sites and bonds.

        The list ends where further magnons would gain nothing.
        """
        return abs(t) * self._along(t / abs(t))[1] if t else np.zeros(0)

    @cached_property
    def _along(self) -> Callable[[complex], tuple[float, np.ndarray]]:
        """The two growths in a time of modulus 1. Many times share a few directions."""

        def rates(t: complex) -> tuple[float, np.ndarray]:
            hop = np.abs(-1j * t * self.hop / self.twist + np.conj(-1j * t * self.hop * self.twist)) / 2
            wall, down = (self.wall * t).imag, (self.down * t).imag
            whole = (hop + np.abs(wall)).max() + abs((self.pair * t).imag) + np.abs(down).max()
            gains = _differences(down) + 2 * _differences(wall) + 2 * _differences(hop)
            return float(whole), np.cumsum(gains[gains > 0])

        return cache(rates)


def _differences(values: np.ndarray) -> np.ndarray:
    """The largest value less the least, the second largest less the second least, and so on, and then zeros."""
    ascending = np.sort(values)
    positive = np.maximum(ascending[::-1] - ascending, 0)[:_MOST_MOVERS]
    return np.pad(positive, (0, _MOST_MOVERS - len(positive)))


def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The terms of these bonds or sites."""
    return np.full(len(places), values[0]) if len(values) == 1 else values[places]
