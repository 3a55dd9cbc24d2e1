"""A matrix product state on an open chain, and one sweep of gates across it."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from qtm.lattice.mps import gate_kernels
from qtm.lattice.mps.block_kernels import SPIN, Site, block_start
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF, Cursor, Cutoff, Tensors
from qtm.lattice.mps.workspace import STATES_HELD, Memory
from qtm.numerics.threads import checkpoint

# About a tenth of a second, after which a kernel returns to let an interrupt in.
_ENTRIES_PER_CALL = 1_000_000
NO_CUTOFF = Cutoff(LEAST_CUTOFF, 1.0, 0.0, LEAST_CUTOFF)


@dataclass(frozen=True)
class OpenState:
    """exp(log_norm) times a product of tensors, of which all but the first are right isometries.

    discarded: for each bond between two sites, the sum of the shares of the weight that were dropped there.
        In a second row, each share counts as if its bond had had the full size of the `Cutoff`.
    """

    tensors: Tensors
    log_norm: float
    discarded: np.ndarray

    @staticmethod
    def product(down: np.ndarray) -> OpenState:
        return OpenState.of_vectors(np.eye(2)[down.astype(int)], SPIN)

    @staticmethod
    def of_vectors(vectors: np.ndarray, charges: np.ndarray) -> OpenState:
        """A product of unit vectors, one in each row. Each has one charge."""
        length, own = len(vectors), charges[np.abs(vectors).argmax(axis=1)]
        is_kept = charges == own[:, None]
        starts = np.append(0, np.cumsum(is_kept.sum(axis=1))[:-1])
        bonds, sectors = np.ones((length + 1, 1), dtype=np.int64), np.ones(length + 1, dtype=np.int64)
        tensors = Tensors(vectors[is_kept].astype(complex), starts, -own, bonds, sectors, charges)
        return OpenState(tensors, 0.0, np.zeros((2, length - 1)))

    @staticmethod
    def of_sites(sites: Sequence[Site]) -> OpenState:
        """A piece of a chain. The states of its two outer bonds count as orthonormal."""
        dimensions = [sites[0].left, *(site.right for site in sites)]
        sectors = np.array([len(bond) for bond in dimensions])
        bonds = np.zeros((len(dimensions), sectors.max()), dtype=np.int64)
        bonds[np.arange(sectors.max()) < sectors[:, None]] = np.concatenate(dimensions)
        starts = np.cumsum([0, *(len(site.data) for site in sites[:-1])])
        data, offsets = np.concatenate([site.data for site in sites]), np.array([site.offset for site in sites])
        return OpenState(
            Tensors(data, starts, offsets, bonds, sectors, sites[0].charges), 0.0, np.zeros((2, len(sites) - 1))
        )

    def __len__(self) -> int:
        return len(self.tensors.offsets)

    def site(self, x: int) -> Site:
        data, starts, offsets, bonds, sectors, charges = self.tensors
        site = Site(data[starts[x] :], bonds[x, : sectors[x]], bonds[x + 1, : sectors[x + 1]], int(offsets[x]), charges)
        return site._replace(data=site.data[: block_start(site, len(site.left))])

    def sites(self) -> list[Site]:
        return [self.site(x) for x in range(len(self))]

    @property
    def bond_dimension(self) -> int:
        return int(self.tensors.bonds.sum(axis=1).max())

    def mirrored(self, cutoff: Cutoff, memory: Memory) -> OpenState:
        """After a sweep with no gates."""
        idle = np.eye(len(self.tensors.charges) ** 2, dtype=complex)[None]
        return self.swept(idle, np.zeros(len(self) - 1, dtype=np.int64), cutoff, memory)

    def swept(
        self, gates: np.ndarray, choice: np.ndarray, cutoff: Cutoff, memory: Memory, *, only_centre: bool = False
    ) -> OpenState:
        """The state after gates[choice[x]] on each bond x in turn, as its mirror image with all spins flipped.

        only_centre: leave all tensors unwritten but the one where the sweep ends, which is site 0 of the result.
        """
        old, length = self.tensors, len(self)
        if self.log_norm == -math.inf:
            return self
        # A gate adds at most the site's charges to the sectors of a bond, and multiplies a dimension by its states.
        # So does joining the next site.
        width = int(old.sectors.max() + old.charges[-1])
        memory.fit_matrices(width + int(old.charges[-1]), len(old.charges) ** 2 * int(old.bonds.max()))
        bonds, sectors = np.zeros((length + 1, width), dtype=np.int64), np.ones(length + 1, dtype=np.int64)
        outer = old.bonds[[length, 0], : old.sectors.max()]
        bonds[[0, length], : outer.shape[1]], sectors[[0, length]] = outer, old.sectors[[length, 0]]
        new = Tensors(old.data[:0], np.empty_like(old.starts), np.empty_like(old.offsets), bonds, sectors, old.charges)
        first = self.site(0)
        size = len(first.data)
        memory.fit_pair(size)
        memory.work.factor[:size] = first.data
        cursor, discarded = Cursor(0, first.offset, 0, 0.0), self.discarded.copy()
        while cursor.position < length:
            checkpoint()
            memory.fit_pair(size)
            if cursor.written + 2 * size > len(new.data):
                entries = max(len(old.data), cursor.written) * 3 // 2 + 8 * size
                memory.require("states", STATES_HELD * entries)
                data = np.empty(entries, dtype=complex)
                data[: cursor.written] = new.data[: cursor.written]
                new = new._replace(data=data)
            reached, size = gate_kernels.sweep(
                old, new, gates, choice, cutoff, cursor, discarded, memory.work, _ENTRIES_PER_CALL, only_centre
            )
            cursor = Cursor(*reached)
        if cursor.log_norm == -math.inf:
            return replace(self, log_norm=-math.inf)
        new = new._replace(data=new.data[: cursor.written])
        return OpenState(new, self.log_norm + cursor.log_norm, discarded[:, ::-1])
