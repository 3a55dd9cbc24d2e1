"""Thermodynamics of a ring that is not long, from Z = Σ_windings Tr T^L.

A block of random vectors, multiplied by T again and again, comes to span the eigenvectors that count. The derivatives
along K and along the bias come from polynomials through nearby weights.
"""

import cmath
import functools
import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev

from qtm.lattice.transfer.columns import column_seconds
from qtm.lattice.transfer.thermal_matrix import REACH, LatticeCumulants, ThermalMatrix, differentiated, reach_along_k
from qtm.model.equilibrium import Cumulants, Gibbs
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON

_FIRST_BLOCK, _MOST_PRODUCTS, _PRODUCTS_PER_QR = 8, 60, 3
_ENTRY_BYTES = 100.0

# The rest of the spectrum is taken to add at most so many times the size of a block times its last eigenvalue.
_TAIL = 2


def cost(trotter: int, length: int) -> tuple[float, float]:
    size = math.comb(2 * trotter, trotter)
    block = min(size, 8 + 5e4 / length**2)
    products = 30 * block * min(length, _MOST_PRODUCTS)
    return products * (2 * column_seconds(trotter) + 6e-5 + 2e-10 * size * block), _ENTRY_BYTES * size * block


def _eigenvalues(matrix: ThermalMatrix, size: int, products: int) -> np.ndarray:
    """About so many of the largest."""
    random = np.random.default_rng(0).normal(size=(min(size, matrix.shape[0]), 2 * matrix.shape[0])).view(complex)
    basis = np.linalg.qr(random.T)[0]
    for _ in progress.track(range(0, products if size < matrix.shape[0] else 0, _PRODUCTS_PER_QR), ""):
        for _ in range(_PRODUCTS_PER_QR):
            basis = matrix @ basis
        basis = np.linalg.qr(basis)[0]
    return np.linalg.eigvals(basis.conj().T @ (matrix @ basis))


class _Ring:
    """sizes: of the block in each winding that counts. tail: the share of Z that those leave out."""

    def __init__(self, h: Hamiltonian, gibbs: Gibbs, trotter: int, allowed: float, budget: Budget) -> None:
        self._h, self._trotter, self._products = h, trotter, min(h.length, _MOST_PRODUCTS)
        self.sizes, self.tail, largest = [], 0.0, 0.0
        for winding in range(trotter + 1):
            matrix, size = ThermalMatrix(h.delta.real, gibbs, trotter, winding), _FIRST_BLOCK
            while True:
                moduli = np.abs(_eigenvalues(matrix, size, self._products))
                largest = max(largest, moduli.max())
                shares = (moduli / largest) ** self._products
                tail = _TAIL * size * shares.min() if size < matrix.shape[0] else 0.0
                if tail <= allowed:
                    break
                size, dimension = size * 3 // 2, matrix.shape[0]
                budget.require("a larger block of vectors", 0, _ENTRY_BYTES * dimension * min(size, dimension))
            self.tail += 2 * tail
            if winding and shares.sum() <= allowed:
                self.tail += 4 * shares.sum()
                break
            self.sizes.append(size)

    def log_z(self, gibbs: Gibbs) -> complex:
        """For each site. Opposite windings have conjugate terms."""
        h, total, largest = self._h, 0j, 0.0
        for winding, size in enumerate(self.sizes):
            values = _eigenvalues(ThermalMatrix(h.delta.real, gibbs, self._trotter, winding), size, self._products)
            largest = largest or float(np.abs(values).max())
            factor = 2 * math.cos(winding * h.length * cmath.phase(h.twist)) if winding else 1
            total += factor * np.sum((values / largest) ** h.length)
        return complex(abs(gibbs.bias) + math.log(largest) + cmath.log(total) / h.length)


def solved(h: Hamiltonian, gibbs: Gibbs, trotter: int, allowed: float, budget: Budget) -> LatticeCumulants:
    """A sample of log Z is off by the tail and by rounding, beside what `differentiated` sees."""
    reach, points = reach_along_k(h.delta, gibbs), chebyshev.chebpts2(9 if allowed > 1e-6 else 13)
    ring = _Ring(h, gibbs, trotter, max(allowed * h.length * reach**2 / 3000, EPSILON), budget)
    log_z = functools.cache(ring.log_z)

    def derivatives(along: Callable[[float], Gibbs], step: float) -> tuple[np.ndarray, np.ndarray]:
        # Z is even in the bias. Rounded, the points are symmetric too, and the cache serves half of them at zero bias.
        nearby = [along(x) for x in np.round(step * points, 15).tolist()]
        logs = np.array([log_z(Gibbs(own.beta, abs(own.bias))) for own in progress.track(nearby, "nearby weights")])
        return differentiated(logs, step, EPSILON * (8 + np.abs(logs).max()) + 2 * ring.tail / h.length)

    (log, slope, variance_k), of_k = derivatives(lambda x: Gibbs(gibbs.beta * (1 + x), gibbs.bias * (1 + x)), reach)
    # The zeros of Z in the bias come as near as π/2L where the spins align.
    step = REACH / (min(h.length, 2 + 16 * gibbs.beta**2 * (1 + abs(h.delta)) ** 2) if h.delta.real < 0 else 4)
    (_, minus_m, variance_m), of_m = derivatives(lambda x: Gibbs(gibbs.beta, gibbs.bias + x), step)
    values = np.array(Cumulants(log, -slope, log - slope, variance_k, -minus_m, variance_m))
    errors = Cumulants(of_k[0], of_k[1], of_k[0] + of_k[1], of_k[2], of_m[1], of_m[2])
    return LatticeCumulants(values, np.array(errors) + 4 * EPSILON * np.abs(values))
