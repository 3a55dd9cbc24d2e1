"""The terms of H or of an fSim gate, in the one form from which all gates are made."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtm.model.hamiltonian import Hamiltonian


@dataclass(frozen=True, eq=False)
class Terms:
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
    def of(h: Hamiltonian) -> Terms:
        zero, twist = np.zeros(1, dtype=complex), complex(h.twist)
        if h.splitting is not None and h.splitting.fsim is not None:
            theta, phi = h.splitting.fsim
            return Terms(zero + theta, zero, phi, zero, twist)
        if h.varying is None:
            return Terms(zero + 2, zero - 2 * h.delta, 0.0, zero, twist)
        coupling, interaction, field = h.varying
        return Terms(2 * coupling, -2 * interaction, 0.0, -2 * (field - field.mean()), twist)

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

    def _hop_growths(self, t: complex) -> np.ndarray:
        return np.asarray(np.abs(-1j * t * self.hop / self.twist + np.conj(-1j * t * self.hop * self.twist)) / 2)

    def growth(self, t: complex) -> float:
        """A bound on log ‖exp(±iht)‖ for one bond with its sites: the norm of the Hermitian part of the exponent."""
        bonds = self._hop_growths(t) + np.abs((self.wall * t).imag)
        return float(bonds.max() + abs((self.pair * t).imag) + np.abs((self.down * t).imag).max())

    def uneven_growth(self, t: complex) -> float:
        """The log of the most that a magnon at one place gains on a magnon at another, from its site and two bonds."""
        return float(np.ptp((self.down * t).imag) + 2 * np.ptp((self.wall * t).imag) + 2 * np.ptp(self._hop_growths(t)))


def at(values: np.ndarray, places: np.ndarray) -> np.ndarray:
    """The terms of these bonds or sites."""
    return np.full(len(places), values[0]) if len(values) == 1 else values[places]


def exact_sum(values: np.ndarray) -> complex:
    return complex(math.fsum(values.real), math.fsum(values.imag))
