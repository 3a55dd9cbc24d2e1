"""The one-particle Hamiltonian h, and bounds on how far and how unevenly exp(−iht) acts."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.model.hamiltonian import Hamiltonian, Varying
from qtm.numerics.scaled import EPSILON

# What is left out beyond the light cone. Summed over 1e12 modes it is still far below one rounding.
LOG_TAIL = -70.0
_DECAYS = np.geomspace(1e-6, 40, 96)


@dataclass(frozen=True, eq=False)
class Hopping:
    """h[x + 1, x] = 2J_x/κ, h[x, x + 1] = 2J_x·κ and h[x, x] = −2h_x, so that H = Σ c† h c + Σ h_x.

    magnons: their number m gives the bond that closes a ring the sign (−1)^(m−1).
    """

    chain: Hamiltonian
    magnons: int = 1

    @property
    def length(self) -> int:
        return int(self.chain.length)

    @property
    def closing_sign(self) -> int:
        return 1 if self.magnons % 2 else -1

    @cached_property
    def couplings(self) -> np.ndarray:
        """One for each bond, or one for all."""
        return np.ones(1) if self.chain.varying is None else self.chain.varying.coupling

    @cached_property
    def potentials(self) -> np.ndarray:
        """One for each site, or one for all."""
        return np.zeros(1) if self.chain.varying is None else -2 * self.chain.varying.field

    @cached_property
    def speed(self) -> float:
        """v = 2·max|J|·(|κ| + 1/|κ|), which bounds the norm of the hopping."""
        size = abs(self.chain.twist)
        return 2 * float(np.abs(self.couplings).max()) * (size + 1 / size)

    @cached_property
    def norm(self) -> float:
        return self.speed + float(np.abs(self.potentials).max())

    @cached_property
    def _spreads(self) -> tuple[float, float]:
        right, left = 2 * self.couplings / self.chain.twist, np.conj(2 * self.couplings * self.chain.twist)
        of_real_time = 0.0 if self.chain.is_hermitian else 2 * np.abs(right - left).max() + np.ptp(self.potentials.imag)
        return float(of_real_time), float(2 * np.abs(right + left).max() + np.ptp(self.potentials.real))

    def spread(self, t: complex) -> float:
        """s ≥ log(‖u‖·‖u⁻¹‖): the width of the spectrum of the Hermitian part of −iht, by Gershgorin's circles."""
        return self._spreads[0] * abs(t.real) + self._spreads[1] * abs(t.imag)

    def drift(self, t: complex) -> float:
        """How far u is from that of a twist of modulus 1, if the twist is that only within rounding."""
        return 0.0 if self.chain.twist in (1, -1, 1j, -1j) else 4 * EPSILON * self.speed * abs(t)

    def reach(self, t: complex, log_tail: float = LOG_TAIL) -> int:
        """A distance R beyond which u weighs less than exp(log_tail), even if normalising magnifies that by e^(2s).

        Weighting the sites by e^(μ·distance) raises the norm of u by at most exp(v|t| sinh μ + s cosh μ), for any μ.
        So R = min over μ of [v|t| sinh μ + s (2 + cosh μ) + log(1 + v|t|) − log_tail]/μ, where the logarithm is for
        the time during which a cut bond would have acted.
        """
        distance = self.speed * abs(t)
        growth = distance * np.sinh(_DECAYS) + self.spread(t) * (2 + np.cosh(_DECAYS))
        return math.ceil(np.min((growth + math.log1p(distance) - log_tail) / _DECAYS)) + 1

    def bonds(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The two ends of each bond, and its coupling with the sign."""
        first = np.arange(self.chain.bond_count)
        signs = np.where(first == self.length - 1, self.closing_sign, 1)
        return first, (first + 1) % self.length, signs * self.couplings

    def matrix(self) -> np.ndarray:
        first, second, couplings = self.bonds()
        h = np.diag(np.broadcast_to(self.potentials + 0j, self.length))
        h[second, first] += 2 * couplings / self.chain.twist
        h[first, second] += 2 * couplings * self.chain.twist
        return h if h.imag.any() else h.real.copy()


def restricted(chain: Hamiltonian, sites: np.ndarray) -> Hamiltonian:
    """The chain on these ascending sites, for uses in which nothing depends on what happens where sites are missing.

    A uniform chain is joined there, so that it stays uniform. Any other is cut.
    """
    if chain.varying is None:
        return replace(chain, length=len(sites), is_open=chain.is_open or chain.length == math.inf)
    bonds = sites[:-1] if chain.is_open else sites
    is_kept = np.roll(sites, -1)[: len(bonds)] == (bonds + 1) % chain.length
    couplings = np.where(is_kept, chain.varying.coupling[bonds], 0j)
    return replace(chain, length=len(sites), varying=Varying(couplings, 0 * couplings, chain.varying.field[sites]))


def farthest(times: np.ndarray) -> complex:
    """A time whose reach is at least that of each of these."""
    return complex(np.abs(times.real).max(), np.abs(times.imag).max())


def site_count(runs: Iterable[range]) -> int:
    return sum(run.stop - run.start for run in runs)
