"""Blocks of u = exp(−iht) in doubles: by plane waves, by the eigenvectors of h, or by its exponential."""

import math
from abc import ABC, abstractmethod
from functools import cached_property
from typing import NamedTuple

import numpy as np
import scipy.fft
import scipy.linalg

from qtm.bethe.free import precise
from qtm.bethe.free.hopping import Hopping
from qtm.bethe.free.linear import norm_from_above, rounding
from qtm.bethe.free.waves import Waves
from qtm.model.costs import COSTS
from qtm.numerics.scaled import EPSILON


class OneParticleMatrix(ABC):
    """u at one time, as exp(log_scale) times a matrix of norm up to 1 that is known within `error` in the 2-norm.

    defect: for a unitary u, how far the matrix is from being unitary, if that is known to be less than its error.
    """

    error: float
    log_scale: float
    defect = math.inf

    @abstractmethod
    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray: ...


class WorkEstimate(NamedTuple):
    seconds: float
    memory: float


class OneParticleEvolution(ABC):
    """setup_seconds: spent once, for all times."""

    name: str
    setup_seconds = 0.0

    def __init__(self, hopping: Hopping) -> None:
        self.hopping = hopping

    @abstractmethod
    def at(self, t: complex) -> OneParticleMatrix: ...

    @abstractmethod
    def cost(self, t: complex, entries: float) -> WorkEstimate:
        """Of one snapshot, and of so many entries of it. The memory is without those entries."""


def evolutions(hopping: Hopping) -> list[OneParticleEvolution]:
    """Those that suit this chain, the quickest first."""
    chain = hopping.chain
    # On an open chain the plane waves need a gauge, which would magnify their rounding unless it is a phase.
    if chain.varying is None and (chain.is_hermitian or not chain.is_open):
        return [PlaneWaves(hopping, has_exact_phases=False), PlaneWaves(hopping, has_exact_phases=True)]
    return [Eigenvectors(hopping) if chain.is_hermitian else Exponential(hopping)]


class PlaneWaves(OneParticleEvolution):
    """A uniform chain. has_exact_phases: whether ε(q)·t is reduced in high precision, as long times need."""

    def __init__(self, hopping: Hopping, has_exact_phases: bool) -> None:
        super().__init__(hopping)
        self.has_exact_phases = has_exact_phases
        self.name = "plane waves with exact phases" if has_exact_phases else "plane waves"

    def at(self, t: complex) -> OneParticleMatrix:
        return _FourierSum(Waves(self.hopping, t), self.has_exact_phases)

    def cost(self, t: complex, entries: float) -> WorkEstimate:
        cost, count = COSTS.free, Waves(self.hopping, t).count
        each = cost.exact_wave_seconds if self.has_exact_phases else cost.wave_seconds
        return WorkEstimate(count * each + entries * cost.entry_seconds, count * cost.site_bytes)


class _FourierSum(OneParticleMatrix):
    """The error is the largest of any factor exp(−iε(q)t): 8ε‖h‖|t| from its exponent, and 4ε·log₂N from the FFT."""

    def __init__(self, waves: Waves, has_exact_phases: bool) -> None:
        self._waves, hopping, t = waves, waves.hopping, waves.t
        self.error = 4 * EPSILON * (1 + math.log2(waves.count))
        if has_exact_phases:
            factors, self.log_scale = precise.rounded_wave_factors(waves)
        else:
            turns = np.exp(2j * np.pi * (scipy.fft.fftfreq(waves.count) + waves.shift / waves.count))
            hop = waves.twist * turns
            energies = 4 * hop.real if waves.twist == 1 else 2 * (hop + 1 / hop)
            exponents = -1j * t * energies
            self.log_scale = float(exponents.real.max())
            factors = np.exp(exponents - self.log_scale)
            self.error += 8 * EPSILON * hopping.norm * abs(t)
        shifts = np.exp(2j * np.pi * waves.shift / waves.count * np.arange(waves.count))
        self._table = np.append(scipy.fft.ifft(factors) * shifts, 0)
        self._gauge = float(np.angle(hopping.chain.twist)) if hopping.chain.is_open else 0.0
        if self._gauge:
            self.error += hopping.drift(t) + 4 * EPSILON * (1 + abs(self._gauge) * hopping.length)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        block = sum(signs * self._table[places] for places, signs in self._waves.images(rows, columns))
        if self._gauge:
            block = np.exp(-1j * self._gauge * rows)[:, None] * block * np.exp(1j * self._gauge * columns)
        return np.asarray(block)


class _Spectrum(NamedTuple):
    """residual: ‖hV − VΛ‖. defect: ‖V†V − 1‖."""

    energies: np.ndarray
    vectors: np.ndarray
    residual: float
    defect: float


class Eigenvectors(OneParticleEvolution):
    """A Hermitian h, diagonalised once."""

    name = "eigenvectors"

    def __init__(self, hopping: Hopping) -> None:
        super().__init__(hopping)
        cost = COSTS.free
        each = cost.complex_eigh_seconds if hopping.chain.twist.imag else cost.real_eigh_seconds
        self.setup_seconds = each * hopping.length**3 + cost.eigh_entry_seconds * hopping.length**2

    @cached_property
    def _spectrum(self) -> _Spectrum:
        h = self.hopping.matrix()
        energies, vectors = scipy.linalg.eigh(h, driver="evd", check_finite=False)
        residual = norm_from_above(h @ vectors - vectors * energies) + 4 * EPSILON * self.hopping.norm
        return _Spectrum(energies, vectors, residual, norm_from_above(vectors.conj().T @ vectors - np.eye(len(h))))

    def at(self, t: complex) -> OneParticleMatrix:
        return _SpectralSum(self._spectrum, t, self.hopping.drift(t))

    def cost(self, t: complex, entries: float) -> WorkEstimate:
        cost, length = COSTS.free, self.hopping.length
        return WorkEstimate(entries * length * cost.product_seconds, length**2 * cost.eigh_entry_bytes)


class _SpectralSum(OneParticleMatrix):
    """By Duhamel's formula, V exp(−iΛt) V† is within |t|·‖hV − VΛ‖ + ‖V†V − 1‖ of u, relative to the norm of u."""

    def __init__(self, spectrum: _Spectrum, t: complex, drift: float) -> None:
        exponents = -1j * t * spectrum.energies
        self.log_scale = float(exponents.real.max())
        self._vectors, self._factors = spectrum.vectors, np.exp(exponents - self.log_scale)
        self.defect = spectrum.defect + rounding(len(exponents))
        self.error = abs(t) * spectrum.residual + drift + self.defect

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        right = np.ascontiguousarray((self._vectors[columns].conj() * self._factors).T)
        if np.iscomplexobj(self._vectors):
            return np.asarray(self._vectors[rows] @ right)
        # Real and imaginary parts side by side make it one real product.
        return np.asarray(self._vectors[rows] @ right.view(float)).view(complex)


class Exponential(OneParticleEvolution):
    """Any h."""

    name = "matrix exponential"

    def at(self, t: complex) -> OneParticleMatrix:
        return _Dense(-1j * t * self.hopping.matrix(), self.hopping.norm * abs(t))

    def cost(self, t: complex, entries: float) -> WorkEstimate:
        cost, length = COSTS.free, self.hopping.length
        products = cost.expm_products + math.log2(1 + self.hopping.norm * abs(t))
        return WorkEstimate(products * length**3 * cost.product_seconds, length**2 * cost.expm_entry_bytes)


class _Dense(OneParticleMatrix):
    """Shifted by Gershgorin's bound, exp(A) contracts at all times, so that each squaring at most doubles an error.

    The error is then that of a few products, times 1 + ‖A‖.
    """

    def __init__(self, exponent: np.ndarray, norm: float) -> None:
        hermitian = (exponent + exponent.conj().T) / 2
        centres = hermitian.diagonal().real
        self.log_scale = float(np.max(centres + (np.abs(hermitian).sum(axis=1) - np.abs(centres))))
        self.error = 2 * rounding(len(exponent)) * (1 + norm + abs(self.log_scale))
        shifted = exponent - self.log_scale * np.eye(len(exponent))
        self._matrix = scipy.linalg.expm(shifted) if self.error < 1 else np.zeros_like(shifted)

    def block(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        return self._matrix[np.ix_(rows, columns)]
