"""The overlap of two states on one side of a bond, and its way along the chain."""

from __future__ import annotations

import collections
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import overlap_kernels
from qtm.lattice.mps.block_kernels import ZGEMM, Site
from qtm.lattice.mps.gate_kernels import Tensors
from qtm.lattice.mps.overlap_kernels import Operator, overlap_size
from qtm.numerics.threads import checkpoint

# Well under a tenth of a second, after which a kernel returns to let an interrupt in.
_PRODUCTS_PER_CALL = 1e8
IDENTITY = Operator(0, np.eye(2, dtype=complex))
OPERATORS = {
    "Z": Operator(0, np.diag([1 + 0j, -1])),
    "+": Operator(-1, np.eye(2, k=1, dtype=complex)),
    "-": Operator(1, np.eye(2, k=-1, dtype=complex)),
}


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
        operator = operator if site.charges[-1] else operator._replace(change=0)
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

    def leftwards(self, bra: Sequence[Site], ket: Sequence[Site], form: int) -> Iterator[Overlap]:
        """This overlap, right of these sites, and then that on each bond further left."""
        yield (overlap := self)
        for bra_site, ket_site in zip(bra[::-1], ket[::-1], strict=True):
            yield (overlap := overlap.carried_left(bra_site, ket_site, form))

    def across(self, bra: Sequence[Site], ket: Sequence[Site], form: int) -> Overlap:
        """The last of those."""
        return collections.deque(self.leftwards(bra, ket, form), maxlen=1).pop()


# On the outer bond of an open chain.
AT_END = Overlap(np.ones(1, dtype=complex))


def _spare(bra: Site, ket: Site) -> np.ndarray:
    return np.empty(max(ket.left.tolist(), default=0) * max(bra.right.tolist(), default=0), dtype=complex)


class CellOverlaps:
    """Carries an overlap leftwards across so many sites of two repeated cells, with the bra unconjugated."""

    def __init__(self, bra: Tensors, ket: Tensors, sites: int) -> None:
        self._bra, self._ket, self._sites = bra, ket, sites
        # No overlap has more entries than this, whatever its shift.
        self._size = max(int(ket.bonds.sum(axis=1).max()) * int(bra.bonds.max()), 1)
        self._stride = max(int(_PRODUCTS_PER_CALL / self._size**1.5), 1)

    def carried(self, overlap: Overlap) -> tuple[np.ndarray, np.ndarray]:
        """The image with norm 1, and the norm after each site, which the next site takes as 1."""
        memory, gains, shift = np.empty((3, self._size), dtype=complex), np.empty(self._sites), overlap.shift
        memory[0, : len(overlap.data)] = overlap.data
        for first in range(0, self._sites, self._stride):
            checkpoint()
            own = gains[first : first + self._stride]
            shift = overlap_kernels.carry_round(ZGEMM, self._bra, self._ket, shift, first, memory, own)
        return memory[0, : len(overlap.data)], gains
