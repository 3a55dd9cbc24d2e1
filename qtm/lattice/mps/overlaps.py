"""The overlap of two states on one side of a bond, and its way along the chain."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import overlap_kernels
from qtm.lattice.mps.block_kernels import ZGEMM, Site
from qtm.lattice.mps.overlap_kernels import Operator, overlap_size
from qtm.numerics.threads import checkpoint

IDENTITY = Operator(0, 1 + 0j, 1 + 0j)
OPERATORS = {"Z": Operator(0, 1 + 0j, -1 + 0j), "+": Operator(-1, 0j, 1 + 0j), "-": Operator(1, 1 + 0j, 0j)}


class Overlap(NamedTuple):
    """As the kernels store it."""

    data: np.ndarray
    shift: int = 0

    @staticmethod
    def of_blocks(blocks: list[np.ndarray]) -> Overlap:
        return Overlap(np.concatenate([block.ravel() for block in blocks]).astype(complex, copy=False))

    @staticmethod
    def identity(bond: np.ndarray) -> Overlap:
        return Overlap.of_blocks([np.eye(size) for size in bond])

    def blocks(self, bond: np.ndarray) -> list[np.ndarray]:
        """The square matrices of a state's overlap with itself."""
        parts = np.split(self.data, np.cumsum(bond * bond)[:-1])
        return [part.reshape(size, size) for part, size in zip(parts, bond, strict=True)]

    def closed(self, right: Overlap, bond: np.ndarray) -> complex:
        """Joined with the overlap to the right of the same bond."""
        return complex(sum(np.sum(a * b.T) for a, b in zip(self.blocks(bond), right.blocks(bond), strict=True)))

    def carried_right(self, site: Site, operator: Operator = IDENTITY) -> Overlap:
        """Of a state with itself, with this operator on the site."""
        checkpoint()
        shift = self.shift + operator.change
        out = np.zeros(overlap_size(site.right, site.right, shift, len(site.right)), dtype=complex)
        overlap_kernels.carry_right(ZGEMM, self.data, self.shift, site, operator, out, _spare(site, site))
        return Overlap(out, shift)

    def carried_left(self, bra: Site, ket: Site, form: int) -> Overlap:
        """form: ADJOINT, or TRANSPOSED to leave the bra unconjugated."""
        checkpoint()
        shift = self.shift - bra.offset + ket.offset
        out = np.zeros(overlap_size(bra.left, ket.left, shift, len(ket.left)), dtype=complex)
        overlap_kernels.carry_left(ZGEMM, self.data, self.shift, bra, ket, form, out, _spare(bra, ket))
        return Overlap(out, shift)


def _spare(bra: Site, ket: Site) -> np.ndarray:
    return np.empty(max(ket.left.tolist(), default=0) * max(bra.right.tolist(), default=0), dtype=complex)
