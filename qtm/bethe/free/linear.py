"""Determinants and norms of matrices that carry an error."""

import math

import numpy as np
import scipy.linalg

from qtm.model.costs import COSTS
from qtm.numerics.scaled import EPSILON, Scaled


def rounding(size: int) -> float:
    """The backward error of a product or a factorisation of matrices of norm 1, in the 2-norm: 2ε(2 + √size)."""
    return 2 * EPSILON * (2 + math.sqrt(size))


def svd_seconds(shorter: int, longer: int) -> float:
    """For the singular values of a matrix with these sides."""
    cost = COSTS.free
    return float(cost.minor_seconds + shorter**2 * (cost.svd_entry_seconds + longer * cost.svd_seconds))


def norm_from_above(matrix: np.ndarray) -> float:
    """The 2-norm: twice what the power method finds from four vectors, or the Frobenius norm if that is less."""
    frobenius = float(np.linalg.norm(matrix))
    if min(matrix.shape) <= 16 or not 0 < frobenius < math.inf:
        return frobenius
    matrix, vectors = matrix / frobenius, np.random.default_rng(0).standard_normal((matrix.shape[1], 4))
    for _ in range(6):
        vectors = ((matrix @ vectors).conj().T @ matrix).conj().T
        vectors /= np.linalg.norm(vectors, axis=0)
    return frobenius * min(1.0, 2 * float(np.linalg.norm(matrix @ vectors, axis=0).max()))


def product(factors: np.ndarray) -> Scaled:
    """Through the logarithms, each of which adds its rounding."""
    sizes = np.abs(factors)
    if not sizes.min() > 1e-300:
        return Scaled.bound(np.log(sizes + 1e-300).sum())
    logs, phase = np.log(sizes), complex(np.prod(factors / sizes))
    return Scaled.exp(math.fsum(logs)) * Scaled(phase, EPSILON * float(np.sum(3 + np.abs(logs))))


def determinant_factors(matrices: np.ndarray) -> np.ndarray:
    """By QR, along the last axis. LU would not do: on the banded matrices of a ring, it can grow exponentially."""
    factors, scales = np.linalg.qr(np.asarray(matrices, dtype=complex), mode="raw")
    # A reflection 1 − τvv† has the determinant −τ/τ*, unless τ is 0.
    turns = np.divide(-scales, scales.conj(), out=np.ones_like(scales), where=scales != 0)
    return np.asarray(np.diagonal(factors, axis1=-2, axis2=-1) * turns)


def determinant(matrix: np.ndarray, error: float) -> Scaled:
    """Of a matrix of norm up to 1 that is known within `error` in the 2-norm.

    A change of norm δ moves the determinant by at most Π(σ + δ) − Πσ, over the singular values σ (Ipsen and Rehman).
    Here δ includes the rounding of the QR factors, and each σ is raised by the rounding of its own computation.
    """
    if not error < 1 or not np.isfinite(matrix).all():
        return Scaled(0j, math.inf)
    size = len(matrix)
    singular, delta = scipy.linalg.svdvals(matrix, check_finite=False) + rounding(size), error + rounding(size)
    log_ratio = float(np.log1p(delta / singular).sum())
    log_change = float(np.log(singular + delta).sum()) + math.log(-math.expm1(-log_ratio))
    return product(determinant_factors(matrix)).widened(log_change)
