"""H of one sector or class, as iterations use it. A vector is its real part, and its imaginary part if H has one."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import numpy as np
import scipy.sparse

from qtm.exact.basis import RealOperator, cheapest_basis
from qtm.exact.chebyshev import Planes
from qtm.exact.levels import class_kernels
from qtm.exact.series_kernels import Step
from qtm.model.hamiltonian import Terms
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import checkpoint, run_all

# Up to so many rows, the threads take a set of vectors each. Beyond, they share the rows.
_ROWS_PER_TASK = 2**16


class Operator(ABC):
    """dimension: its states. size: the doubles of a vector, with padding. places: of the states in a vector.

    lanes: the vectors that one product takes at once. parts: 1 if it is real, and else 2.
    """

    dimension: int
    size: int
    places: np.ndarray | slice
    lanes: int
    parts: int
    is_threaded: bool

    @abstractmethod
    def _apply_part(self, part: int, shift: float, step: Step) -> None: ...

    def zeros(self, lanes: int = 1) -> Planes:
        return [aligned_zeros(lanes * self.size) for _ in range(self.parts)]

    def apply(self, source: Planes, target: Planes, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0) -> None:
        """target ← scale·(H − shift)·source + keep·target."""
        checkpoint()
        if self.parts == 2:
            self._apply_part(1, 0.0, Step(source[1], target[0], target[0], -scale, keep))
            self._apply_part(1, 0.0, Step(source[0], target[1], target[1], scale, keep))
            keep = 1.0
        for old, new in zip(source, target, strict=True):
            self._apply_part(0, shift, Step(old, new, new, scale, keep))

    def random(self, count: int, generator: np.random.Generator) -> np.ndarray:
        """A vector in each row."""
        rows = np.zeros((count, self.size), dtype=float if self.parts == 1 else complex)
        for row in rows:
            row[self.places] = generator.uniform(-1, 1, self.parts * self.dimension).view(rows.dtype)
        return rows

    def chebyshev(self, rows: np.ndarray, scale: float, shifts: Sequence[float], degree: int) -> None:
        """Apply T_degree(scale·Π(H − shift)) to each row, in place. There are one or two shifts."""

        def on_some(first: int) -> None:
            some = rows[first : first + self.lanes]
            parts = (some.real, some.imag) if self.parts == 2 else (some,)
            current, previous, between = (self.zeros(self.lanes) for _ in range(3))
            for plane, part in zip(current, parts, strict=True):
                plane.reshape(-1, self.lanes)[:] = part.T
            for k in range(degree):
                if len(shifts) > 1:
                    self.apply(current, between, 1.0, shifts[1])
                source = between if len(shifts) > 1 else current
                self.apply(source, previous, 2 * scale if k else scale, shifts[0], -1.0)
                current, previous = previous, current
            for plane, part in zip(current, parts, strict=True):
                part[:] = plane.reshape(-1, self.lanes).T

        run_all(on_some, range(0, len(rows), self.lanes), parallel=not self.is_threaded, label="sets of vectors")


class MatrixFree(Operator):
    """A whole sector of at least one magnon, and at most half of the sites, without the constant of its `diagonal`."""

    lanes = 1

    def __init__(self, terms: Terms, magnons: int) -> None:
        self._basis = basis = cheapest_basis(terms.length, magnons)[0](terms.length, magnons)
        self._arrays = terms.right, terms.left, *terms.diagonal()[:2]
        self.dimension, self.size, self.places = math.comb(terms.length, magnons), basis.size, basis.ranked_places
        self.parts, self.is_threaded = 2 if terms.right.imag.any() else 1, len(basis.tasks) > 1
        self._weights = functools.lru_cache(4)(self._new_weights)

    def _new_weights(self, part: int, shift: float) -> Any:
        right, left, wall, down = (np.ascontiguousarray(own.imag if part else own.real) for own in self._arrays)
        return self._basis.weights(RealOperator(right, left, wall, down, -shift))

    def _apply_part(self, part: int, shift: float, step: Step) -> None:
        self._basis.apply(self._weights(part, shift), step)


class Stored(Operator):
    """A sparse matrix, which is read once for eight vectors."""

    lanes = LANES

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self.dimension = self.size = matrix.shape[0]
        self._parts = [matrix] if matrix.dtype == float else [matrix.real.copy(), matrix.imag.copy()]
        self.places, self.parts, self.is_threaded = slice(None), len(self._parts), self.size > _ROWS_PER_TASK

    def _apply_part(self, part: int, shift: float, step: Step) -> None:
        matrix, (source, previous, target, scale, keep) = self._parts[part], step
        if len(source) == self.size:
            target[:] = scale * (matrix @ source - shift * source) + keep * previous
            return

        def on_rows(first: int) -> None:
            rows = first, min(first + _ROWS_PER_TASK, self.size)
            arrays = matrix.indptr, matrix.indices, matrix.data
            class_kernels.apply_rows(*arrays, *rows, source, previous, target, scale, shift, keep)

        run_all(on_rows, range(0, self.size, _ROWS_PER_TASK))
