"""A matrix product state that repeats a cell for ever, and one sweep of gates along it.

A sweep has no end to start from. But let Z be its centre at some site, and Z' its centre one cell later, after it has
left the tensors A behind. If Z' = G·Z, the sweep would leave A·G behind in every further cell, and that is the new
state. The part of Z' that no G can give is a truncation like any other, and is measured. It is as small as the others
once the sweep has run over a few sites.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from qtm.lattice.mps import closing_kernels
from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.gate_kernels import Cutoff, cutoff_at
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.qr_kernels import padded
from qtm.lattice.mps.sites import mirrored, zeros_like
from qtm.lattice.mps.workspace import Memory

# The sweep goes on for another cell while closing it drops more than so many times what a truncation may.
_CLOSING_SHARE = 3


@dataclass(frozen=True)
class PeriodicState:
    """A cell of at least two tensors, times exp(log_norm) for each cell. They are nearly right isometries.

    edge: stands for all that is left of sites[0], as the centre of the last sweep. It only guides the truncations.
    discarded: for the bond left of each site, the sum of the shares of the weight that were dropped there,
        in the two rows of `OpenState`.
    """

    edge: Site
    sites: tuple[Site, ...]
    log_norm: float
    discarded: np.ndarray

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def bond_dimension(self) -> int:
        return max(int(site.left.sum()) for site in self.sites)

    def swept(self, gate: np.ndarray, run_up: int, cutoff: Cutoff, memory: Memory) -> PeriodicState:
        """The state after the gate on each bond in turn, as its mirror image with all spins flipped.

        The sweep first runs over `run_up` sites. The cell moves on by as many, and a like sweep back returns it.
        gate: one for all bonds, or a stack that repeats, from the bond left of the first site on.
        """
        gates = gate.reshape(-1, 4, 4)

        def sweep(centre: Site, first: int, count: int, *, only_centre: bool = False) -> OpenState:
            piece = OpenState.of_sites([centre, *(self.sites[x % len(self)] for x in range(first, first + count))])
            return piece.swept(
                gates, np.arange(first, first + count) % len(gates), cutoff, memory, only_centre=only_centre
            )

        edge, lost_before = sweep(self.edge, 0, run_up, only_centre=True).site(0), math.inf
        while True:
            centre = mirrored(edge)
            cell = sweep(centre, run_up, len(self))
            next_edge, last, *others = cell.sites()
            last, lost = _closed(centre, mirrored(next_edge), last, memory)
            allowed = cutoff_at(centre.left, cutoff) ** 2
            if not _CLOSING_SHARE * len(centre.left) * allowed < lost < lost_before / 2:
                break
            edge, lost_before = next_edge, lost
        discarded = np.roll(self.discarded, -run_up, axis=1)[:, ::-1] + cell.discarded
        discarded[:, 0] += lost, lost * cutoff.size**2 / allowed
        return PeriodicState(edge, (last, *others), self.log_norm + cell.log_norm, discarded)


def _closed(centre: Site, next_centre: Site, last: Site, memory: Memory) -> tuple[Site, float]:
    """The last tensor of the cell times G, as its mirror image; and the weight of Z' − G·Z.

    The two centres number the sectors of their right bond alike.
    """
    closed = zeros_like(last._replace(left=centre.left, offset=last.offset - next_centre.offset + centre.offset))
    rows, columns = max(centre.left.tolist()) + max(last.left.tolist()), padded(2 * max(centre.right.tolist()))
    memory.fit_pair(rows * columns)
    memory.fit_matrices(0, max(rows, columns))
    return closed, closing_kernels.close(centre, next_centre, last, closed, memory.work)
