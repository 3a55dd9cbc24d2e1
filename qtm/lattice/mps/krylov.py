"""Arnoldi's projection of a transfer operator, from one start or several."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.workspace import Room

MOST_VECTORS = 400
_FIRST_ROOM = 40
# A vector of which less is left by orthogonalisation lay in the space already.
_DEPENDENT = 1e-14


class Ritz(NamedTuple):
    """Approximate eigenvalues by falling size, the residual of each, and their vectors in the Krylov basis."""

    values: np.ndarray
    residuals: np.ndarray
    coordinates: np.ndarray


class Krylov:
    """An orthonormal basis, whose first `done` vectors have had the operator applied.

    One start finds only one of several equal eigenvalues. Further starts take their turns with the first.
    """

    def __init__(self, operator: Callable[[np.ndarray], np.ndarray], size: int, room: Room) -> None:
        self._operator, self._room = operator, room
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
        self._room.require("Krylov basis", (capacity + self.count) * self._basis.shape[1])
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

    def ritz(self) -> Ritz:
        values, vectors = np.linalg.eig(self._projection[: self.done, : self.done])
        order = np.argsort(-np.abs(values), kind="stable")
        outside = self._projection[self.done : self.count, : self.done] @ vectors[:, order]
        return Ritz(values[order], np.linalg.norm(outside, axis=0), vectors[:, order])

    def vector(self, coordinates: np.ndarray) -> np.ndarray:
        return coordinates @ self._basis[: len(coordinates)]
