"""Blocks of u = exp(−iht) in doubles: by plane waves, by the eigenvectors of h, or by its exponential."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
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


class OneParticleMatrix(NamedTuple):
    """u at one time, as exp(log_scale) times a matrix of norm up to 1 that is known within `error` in the 2-norm.

    block: gives that matrix on some rows and columns.
    defect: for a unitary u, how far the matrix is from being unitary, if that is known to be less than its error.
    """

    block: Callable[[np.ndarray, np.ndarray], np.ndarray]
    error: float
    log_scale: float
    defect: float = math.inf


class OneParticleEvolution(ABC):
    """setup_seconds: spent once, for all times."""

    name: str
    setup_seconds = 0.0

    def __init__(self, hopping: Hopping) -> None:
        self.hopping = hopping

    @abstractmethod
    def at(self, t: complex) -> OneParticleMatrix: ...

    @abstractmethod
    def cost(self, t: complex, entries: float) -> tuple[float, float]:
        """The seconds and bytes of `at`, and the seconds of so many entries of its result."""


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
        """The error is the largest of any exp(−iε(q)t): 8ε‖h‖|t| from its exponent, and 4ε·log₂N from the FFT."""
        hopping, waves = self.hopping, Waves(self.hopping, t)
        error = 4 * EPSILON * (1 + math.log2(waves.count))
        if self.has_exact_phases:
            factors, log_scale = precise.rounded_wave_factors(waves)
        else:
            hop = waves.twist * np.exp(2j * np.pi * (scipy.fft.fftfreq(waves.count) + waves.shift / waves.count))
            factors, log_scale = _phase_factors(4 * hop.real if waves.twist == 1 else 2 * (hop + 1 / hop), t)
            error += 8 * EPSILON * hopping.norm * abs(t)
        shifts = np.exp(2j * np.pi * waves.shift / waves.count * np.arange(waves.count))
        table = np.append(scipy.fft.ifft(factors) * shifts, 0)
        gauge = float(np.angle(hopping.chain.twist)) if hopping.chain.is_open else 0.0
        if gauge:
            error += hopping.drift(t) + 4 * EPSILON * (1 + abs(gauge) * hopping.length)

        def block(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            entries = waves.block(table, rows, columns)
            return np.exp(-1j * gauge * rows)[:, None] * entries * np.exp(1j * gauge * columns) if gauge else entries

        return OneParticleMatrix(block, error, log_scale)

    def cost(self, t: complex, entries: float) -> tuple[float, float]:
        cost, count = COSTS.free, Waves(self.hopping, t).count
        each = cost.exact_wave_seconds if self.has_exact_phases else cost.wave_seconds
        return count * each + entries * cost.entry_seconds, count * cost.site_bytes


def _phase_factors(energies: np.ndarray, t: complex) -> tuple[np.ndarray, float]:
    """exp(−iεt − log_scale), and the log_scale at which the largest has modulus 1."""
    exponents = -1j * t * energies
    log_scale = float(exponents.real.max())
    return np.exp(exponents - log_scale), log_scale


class Eigenvectors(OneParticleEvolution):
    """A Hermitian h, diagonalised once."""

    name = "eigenvectors"

    def __init__(self, hopping: Hopping) -> None:
        super().__init__(hopping)
        cost = COSTS.free
        each = cost.complex_eigh_seconds if hopping.chain.twist.imag else cost.real_eigh_seconds
        self.setup_seconds = each * hopping.length**3 + cost.eigh_entry_seconds * hopping.length**2

    @cached_property
    def _spectrum(self) -> tuple[np.ndarray, np.ndarray, float, float]:
        """Λ, V, ‖hV − VΛ‖ and ‖V†V − 1‖."""
        h = self.hopping.matrix()
        energies, vectors = scipy.linalg.eigh(h, driver="evd", check_finite=False)
        residual = norm_from_above(h @ vectors - vectors * energies) + 4 * EPSILON * self.hopping.norm
        return energies, vectors, residual, norm_from_above(vectors.conj().T @ vectors - np.eye(len(h)))

    def at(self, t: complex) -> OneParticleMatrix:
        """By Duhamel's formula, V exp(−iΛt) V† is within |t|·‖hV − VΛ‖ + ‖V†V − 1‖ of u, relative to the norm of u."""
        energies, vectors, residual, defect = self._spectrum
        factors, log_scale = _phase_factors(energies, t)
        defect += rounding(len(energies))

        def block(rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
            right = np.ascontiguousarray((vectors[columns].conj() * factors).T)
            if np.iscomplexobj(vectors):
                return np.asarray(vectors[rows] @ right)
            # Real and imaginary parts side by side make it one real product.
            return np.asarray(vectors[rows] @ right.view(float)).view(complex)

        return OneParticleMatrix(block, abs(t) * residual + self.hopping.drift(t) + defect, log_scale, defect)

    def cost(self, t: complex, entries: float) -> tuple[float, float]:
        cost, length = COSTS.free, self.hopping.length
        return entries * length * cost.product_seconds, length**2 * cost.eigh_entry_bytes


class Exponential(OneParticleEvolution):
    """Any h."""

    name = "matrix exponential"

    def at(self, t: complex) -> OneParticleMatrix:
        """Shifted by Gershgorin's bound, exp(A) contracts at all times, so each squaring at most doubles an error.

        The error is then that of a few products, times 1 + ‖A‖.
        """
        exponent = -1j * t * self.hopping.matrix()
        hermitian = (exponent + exponent.conj().T) / 2
        centres = hermitian.diagonal().real
        log_scale = float(np.max(centres + (np.abs(hermitian).sum(axis=1) - np.abs(centres))))
        error = 2 * rounding(len(exponent)) * (1 + self.hopping.norm * abs(t) + abs(log_scale))
        shifted = exponent - log_scale * np.eye(len(exponent))
        matrix = scipy.linalg.expm(shifted) if error < 1 else np.zeros_like(shifted)
        return OneParticleMatrix(lambda rows, columns: matrix[np.ix_(rows, columns)], error, log_scale)

    def cost(self, t: complex, entries: float) -> tuple[float, float]:
        cost, length = COSTS.free, self.hopping.length
        products = cost.expm_products + math.log2(1 + self.hopping.norm * abs(t))
        return products * length**3 * cost.product_seconds, length**2 * cost.expm_entry_bytes
