"""H of one sector or class, as iterations use it. A block has a vector in each column."""

import functools
import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np
import scipy.sparse

from qtm.exact.basis import ComplexOperator, Planes, cheapest_basis
from qtm.exact.levels import class_kernels
from qtm.model.hamiltonian import Terms
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import checkpoint, run_all

# Up to so many states, the threads take a set of vectors each. Beyond, they share the rows of each product.
_ROWS_PER_TASK = 2**16


class Operator(ABC):
    """dimension: its states. lanes: the vectors that one product takes at once."""

    dimension: int
    lanes: int
    dtype: type

    @abstractmethod
    def zeros(self, lanes: int = 1) -> Planes:
        """Room for one vector or for all `lanes`, in the layout of the kernel."""

    @abstractmethod
    def pack(self, block: np.ndarray, planes: Planes) -> None: ...

    @abstractmethod
    def unpacked(self, planes: Planes) -> np.ndarray: ...

    @abstractmethod
    def apply(self, source: Planes, target: Planes, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0) -> None:
        """target ← scale·(H − shift)·source + keep·target."""

    def random(self, count: int, generator: np.random.Generator) -> np.ndarray:
        block = generator.random((self.dimension, count * (2 if self.dtype is complex else 1)))
        block -= 0.5
        return block.view(self.dtype)

    def chebyshev(self, block: np.ndarray, scale: float, shifts: Sequence[float], degree: int) -> None:
        """Apply T_degree(scale·Π(H − shift)) in place. There are one or two shifts."""

        def on_some(first: int) -> None:
            current, previous = self.zeros(self.lanes), self.zeros(self.lanes)
            between = self.zeros(self.lanes) if len(shifts) > 1 else None
            self.pack(block[:, first : first + self.lanes], current)
            for k in range(degree):
                checkpoint()
                if between:
                    self.apply(current, between, 1.0, shifts[1])
                self.apply(between or current, previous, 2 * scale if k else scale, shifts[0], -1.0)
                current, previous = previous, current
            block[:, first : first + self.lanes] = self.unpacked(current)

        firsts = range(0, block.shape[1], self.lanes)
        run_all(on_some, firsts, parallel=self.dimension <= _ROWS_PER_TASK, label="sets of vectors")


class MatrixFree(Operator):
    """A whole sector of at least one magnon, and at most half of the sites, without the constant of its `diagonal`."""

    lanes = 1

    def __init__(self, terms: Terms, magnons: int) -> None:
        basis, is_real = cheapest_basis(terms.length, magnons)[0](terms.length, magnons), not terms.right.imag.any()
        self._basis, self.dimension, self.dtype = basis, math.comb(terms.length, magnons), float if is_real else complex
        self._shifted = functools.lru_cache(4)(lambda shift: ComplexOperator(basis, terms, -shift, 1.0, is_real))

    def zeros(self, lanes: int = 1) -> Planes:
        return [aligned_zeros(self._basis.size) for _ in range(2 if self.dtype is complex else 1)]

    def pack(self, block: np.ndarray, planes: Planes) -> None:
        for plane, part in zip(planes, (np.real, np.imag), strict=False):
            plane[self._basis.ranked_places] = part(block[:, 0])

    def unpacked(self, planes: Planes) -> np.ndarray:
        return np.stack([plane[self._basis.ranked_places] for plane in planes], axis=1).view(self.dtype)

    def apply(self, source: Planes, target: Planes, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0) -> None:
        self._shifted(shift).apply(source, target, target, scale, keep)


class Stored(Operator):
    """A sparse matrix, which is read once for eight real or four complex vectors."""

    def __init__(self, matrix: scipy.sparse.csr_array) -> None:
        self._matrix, self.dimension, self.dtype = matrix, matrix.shape[0], float if matrix.dtype == float else complex
        self._doubles = matrix.dtype.itemsize // 8
        self.lanes = LANES // self._doubles
        self._arrays = matrix.indptr, matrix.indices, np.ascontiguousarray(matrix.data).view(float)

    def zeros(self, lanes: int = 1) -> Planes:
        return [aligned_zeros(lanes * self._doubles * self.dimension)]

    def pack(self, block: np.ndarray, planes: Planes) -> None:
        self.unpacked(planes)[:] = block

    def unpacked(self, planes: Planes) -> np.ndarray:
        return planes[0].view(self.dtype).reshape(self.dimension, -1)

    def apply(self, source: Planes, target: Planes, scale: float = 1.0, shift: float = 0.0, keep: float = 0.0) -> None:
        def on_rows(first: int) -> None:
            stop = min(first + _ROWS_PER_TASK, self.dimension)
            class_kernels.apply_rows(*self._arrays, first, stop, source[0], target[0], scale, shift, keep)

        if len(source[0]) < LANES * self.dimension:
            image = self._matrix @ source[0].view(self.dtype)
            target[0] *= keep
            target[0] += scale * (image.view(float) - shift * source[0] if shift else image.view(float))
        else:
            run_all(on_rows, range(0, self.dimension, _ROWS_PER_TASK))
