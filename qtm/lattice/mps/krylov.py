"""Arnoldi's projection of a transfer operator, from one start or several."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.workspace import Memory

Operator = Callable[[np.ndarray], np.ndarray]
MOST_VECTORS = 400
_FIRST_ROOM = 40
# A vector of which less is left by orthogonalisation lay in the space already.
_DEPENDENT = 1e-14
_MOST_CORRECTIONS, _CORRECTION_ERROR = 8, 3e-3


class RitzValues(NamedTuple):
    """Approximate eigenvalues by falling size, the residual of each, and their vectors in the Krylov basis."""

    values: np.ndarray
    residuals: np.ndarray
    coordinates: np.ndarray


class Krylov:
    """An orthonormal basis, whose first `done` vectors have had the operator applied.

    One start finds only one of several equal eigenvalues. Further starts take their turns with the first.
    """

    def __init__(self, operator: Operator, size: int, memory: Memory) -> None:
        self._operator, self._memory = operator, memory
        self._basis = np.empty((0, size), dtype=complex)
        self._projection = np.zeros((0, 0), dtype=complex)
        self.count = self.done = 0

    @property
    def is_invariant(self) -> bool:
        return self.done == self.count

    def add(self, vector: np.ndarray) -> np.ndarray:
        """Take in what is new in the vector, and return its coordinates."""
        basis, size = self._basis[: self.count], np.linalg.norm(vector)
        coordinates = np.zeros(self.count, dtype=complex)
        for _ in range(2):
            parts = (basis @ vector.conj()).conj()
            vector, coordinates = vector - parts @ basis, coordinates + parts
        rest = np.linalg.norm(vector)
        if not rest > _DEPENDENT * size or self.count == len(vector):
            return coordinates
        if self.count == len(self._basis):
            self._grow()
        self._basis[self.count] = vector / rest
        self.count += 1
        return np.append(coordinates, rest)

    def _grow(self) -> None:
        capacity = max(self.count * 3 // 2, _FIRST_ROOM)
        self._memory.require("Krylov basis", (capacity + self.count) * self._basis.shape[1])
        basis = np.empty((capacity, self._basis.shape[1]), dtype=complex)
        basis[: self.count] = self._basis
        self._basis, self._projection = basis, np.pad(self._projection, (0, capacity - self.count))

    def extend(self, steps: int) -> None:
        for _ in range(steps):
            if self.is_invariant:
                return
            coordinates = self.add(self._operator(self._basis[self.done]))
            self._projection[: len(coordinates), self.done] = coordinates
            self.done += 1

    def ritz(self) -> RitzValues:
        values, vectors = np.linalg.eig(self._projection[: self.done, : self.done])
        order = np.argsort(-np.abs(values), kind="stable")
        outside = self._projection[self.done : self.count, : self.done] @ vectors[:, order]
        return RitzValues(values[order], np.linalg.norm(outside, axis=0), vectors[:, order])

    def converge(self, is_enough: Callable[[RitzValues], bool], stride: int, least_steps: int = 0) -> RitzValues:
        """stride: the fewest steps between two looks at the Ritz values."""
        while True:
            self.extend(max(stride, self.done // 8, least_steps - self.done))
            ritz = self.ritz()
            if is_enough(ritz) or self.is_invariant or self.done >= MOST_VECTORS:
                return ritz

    def vector(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates @ self._basis[: len(coordinates)]

    def solve(self, shift: complex, vector: np.ndarray, relative: float) -> np.ndarray:
        """x with (shift − operator)·x = vector, by the least residual. The basis must be empty."""
        first = self.add(vector)
        while True:
            self.extend(2)
            matrix = shift * np.eye(self.count, self.done) - self._projection[: self.count, : self.done]
            wanted = np.pad(first, (0, self.count - len(first)))
            x = np.linalg.lstsq(matrix, wanted)[0]
            is_solved = np.linalg.norm(matrix @ x - wanted) <= relative * np.linalg.norm(first)
            if is_solved or self.is_invariant or self.done >= MOST_VECTORS:
                return self.vector(x)


def polished(
    vector: np.ndarray, operator: Operator, sketch: Operator, shared: np.ndarray, relative: float, memory: Memory
) -> np.ndarray:
    """A better start for the eigenvector near this one. sketch: a cheap likeness of the operator on the shared entries.

    For the residual r = Tv − θv, Newton's step is (θ − T)⁻¹r = (r + T(θ − T)⁻¹r)/θ, off the direction of v. The sketch
    stands in for T in the last term. It holds the eigenvalues that crowd near θ, which T alone is slow to tell apart.
    """
    size_before = np.inf
    for _ in range(_MOST_CORRECTIONS):
        vector = vector / np.linalg.norm(vector)
        image = operator(vector)
        value = np.vdot(vector, image)
        residual = image - value * vector
        size = float(np.linalg.norm(residual))
        if not (value and size < size_before / 2):
            break
        projected = partial(_off_direction, sketch, vector[shared] / np.linalg.norm(vector[shared]))
        step = Krylov(projected, int(shared.sum()), memory).solve(value, residual[shared], _CORRECTION_ERROR)
        vector, size_before = image, size
        vector[shared] += projected(step)
        # The step has gained about two more digits.
        if size <= 10 * relative * abs(value):
            break
    return vector


def _off_direction(operator: Operator, direction: np.ndarray, vector: np.ndarray) -> np.ndarray:
    image = operator(vector - direction * np.vdot(direction, vector))
    return image - direction * np.vdot(direction, image)
