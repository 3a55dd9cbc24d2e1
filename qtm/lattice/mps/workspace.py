"""The memory of one evolution: arrays for the kernels, which allocate nothing, held against the limit as it grows."""

import math
from collections.abc import Callable

import numpy as np

from qtm.lattice.mps.block_kernels import ZGEMM
from qtm.lattice.mps.gate_kernels import Workspace
from qtm.lattice.mps.qr_kernels import Scratch
from qtm.numerics.simd import LANES, aligned_zeros

_GROWTH = 1.5
# The states that an evolution holds at once: before and after a sweep, the one that later times go on from, and one to
# be read.
STATES_HELD = 4


def _aligned(size: int) -> np.ndarray:
    return aligned_zeros(2 * size).view(complex)


def _scratch(side: int) -> Scratch:
    return Scratch(_aligned(side), _aligned(side), np.arange(side), np.arange(side), np.zeros(side), np.zeros(side))


class Memory:
    """allows: whether so many complex numbers may be held."""

    def __init__(self, allows: Callable[[float], bool] = lambda entries: True) -> None:
        self._allows = allows
        self._held: dict[str, float] = {}
        self.work = Workspace(ZGEMM, _aligned(0), _aligned(0), _aligned(0), np.arange(0), _scratch(0))

    def require(self, use: str, entries: float) -> None:
        """From now on this use takes so many complex numbers."""
        self._held[use] = entries
        if not self._allows(sum(self._held.values())):
            raise MemoryError

    def fit_pair(self, size: int) -> None:
        """Make room for a joined pair of this size. The centre of a sweep is kept."""
        if size > len(self.work.joined):
            size = LANES * math.ceil(_GROWTH * size / LANES)
            self.require("pair", 3 * size)
            factor = _aligned(size)
            factor[: len(self.work.factor)] = self.work.factor
            self.work = self.work._replace(joined=_aligned(size), factor=factor, spare=_aligned(size))

    def fit_matrices(self, count: int, side: int) -> None:
        """Make room to factorise so many matrices, with at most so many rows and columns."""
        if count > len(self.work.ranks):
            self.work = self.work._replace(ranks=np.arange(2 * count))
        if side + LANES > len(self.work.scratch.order):
            self.work = self.work._replace(scratch=_scratch(2 * side + LANES))
