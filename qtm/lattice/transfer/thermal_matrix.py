"""The quantum transfer matrix of the lattice that is closed in time, and derivatives from nearby weights."""

import math
from typing import NamedTuple

import numpy as np
import scipy.sparse.linalg as sparse
from numpy.polynomial import chebyshev

from qtm.lattice.schedules import scheduled
from qtm.lattice.transfer.columns import ColumnArrays, Columns, Vector
from qtm.lattice.vertices import Vertices
from qtm.lattice.words import LETTERS
from qtm.model.equilibrium import Gibbs
from qtm.numerics.simd import LANES

KRYLOV_SIZE, RESTARTS = 20, 40

# For its derivatives, K is scaled by 1 + x, for |x| up to this over the largest energy that one magnon has in K.
REACH = 0.4


class LatticeCumulants(NamedTuple):
    """The `Cumulants` of one lattice, and their errors as those of that lattice."""

    values: np.ndarray
    noise: np.ndarray


def magnon_energy(delta: complex, gibbs: Gibbs) -> float:
    """The most that one magnon has in K."""
    return 4 * gibbs.beta * (1 + abs(delta)) + 2 * abs(gibbs.bias)


def reach_along_k(delta: complex, gibbs: Gibbs) -> float:
    return min(REACH / magnon_energy(delta, gibbs), 0.5)


def differentiated(logs: np.ndarray, reach: float, error: float) -> tuple[np.ndarray, np.ndarray]:
    """The value and two derivatives at 0, and their noise, from samples at an odd number of points reach·chebpts2.

    A sample is off by the `error`, by its imaginary part, and by the last two Chebyshev coefficients. Twice the sum of
    those, times the summed weights with which a derivative takes the samples, is its noise.
    """
    to_coefficients = np.linalg.inv(chebyshev.chebvander(chebyshev.chebpts2(len(logs)), len(logs) - 1))
    weights = np.array([chebyshev.chebval(0, chebyshev.chebder(to_coefficients, n)) / reach**n for n in (1, 2)])
    value = logs[len(logs) // 2].real
    samples = logs.real - value
    noise = 2 * (error + np.abs(logs.imag).max() + np.abs(to_coefficients[-2:] @ samples).sum())
    return np.append(value, weights @ samples), noise * np.append(1, np.abs(weights).sum(axis=1))


class ThermalMatrix(sparse.LinearOperator):
    """T in the sector of N + winding down spins, on plain complex vectors."""

    def __init__(self, delta: float, gibbs: Gibbs, trotter: int, winding: int = 0) -> None:
        columns = Columns(Vertices.of(scheduled("pade", delta, -1j * gibbs.beta, trotter), delta), delta)
        self._downs, self._factor = trotter + winding, complex(columns.factor)
        self._fugacity, self._work = (
            math.exp(-2 * abs(gibbs.bias)),
            ColumnArrays(columns, range(self._downs, self._downs + 1)),
        )
        self._entries = columns.random_vector(self._downs, 0).entries
        real_parts = np.flatnonzero(self._entries.reshape(-1, 2, LANES)[:, 0])
        real_parts += real_parts // LANES * LANES
        # Where the real and imaginary parts lie in a vector of the kernels, without its padding.
        self._places = np.stack([real_parts, real_parts + LANES], axis=1).ravel()
        self.random = self._entries[self._places].view(complex)
        super().__init__(complex, (len(self.random),) * 2)

    def _column(self, letter: str, vector: np.ndarray, factor: float) -> np.ndarray:
        self._entries[self._places] = np.ascontiguousarray(vector, dtype=complex).ravel().view(float)
        image = self._work.apply(np.array([LETTERS.index(letter)], dtype=np.uint8), self._downs, Vector(self._entries))
        return np.asarray(image.entries[self._places].view(complex) * (factor * self._factor * 2.0**image.exponent))

    def down_part(self, vector: np.ndarray) -> np.ndarray:
        """Π w_j·z·A, which is each derivative of T by log z."""
        return self._column("A", vector, self._fugacity)

    def _matvec(self, vector: np.ndarray) -> np.ndarray:
        return np.asarray(self._column("D", vector, 1.0) + self.down_part(vector))

    def eigenpairs(self, count: int, which: str, start: np.ndarray, accuracy: float) -> tuple[np.ndarray, np.ndarray]:
        size = min(KRYLOV_SIZE, len(start))
        values, vectors = sparse.eigs(self, count, which=which, v0=start, ncv=size, tol=accuracy, maxiter=RESTARTS)
        return values, vectors
