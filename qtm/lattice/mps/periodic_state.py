"""A matrix product state that repeats a cell for ever, and a layer of gates on it."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from qtm.lattice.mps.block_kernels import Site, block_start
from qtm.lattice.mps.gate_kernels import joined_size, update_pair
from qtm.lattice.mps.overlaps import Overlap
from qtm.lattice.mps.workspace import STATES_HELD, Room
from qtm.numerics.threads import checkpoint


@dataclass(frozen=True)
class PeriodicState:
    """A cell of at least two tensors, times exp(log_norm) for each cell. Unitary gates keep them right isometries.

    roots: for the bond left of each site, the square root of its density matrix, as `update_pair` takes it.
    discarded: for the bond right of each site, the sum of the shares of the weight that were dropped there.
    """

    sites: tuple[Site, ...]
    roots: tuple[np.ndarray, ...]
    log_norm: float
    discarded: np.ndarray

    @staticmethod
    def product(down: np.ndarray) -> PeriodicState:
        one, bond = np.ones(1, dtype=complex), np.ones(1, dtype=np.int64)
        sites = tuple(Site(one, bond, bond, -1 if is_down else 0) for is_down in down)
        return PeriodicState(sites, (one,) * len(sites), 0.0, np.zeros(len(sites)))

    def __len__(self) -> int:
        return len(self.sites)

    def site(self, x: int) -> Site:
        return self.sites[x % len(self.sites)]

    @property
    def bond_dimension(self) -> int:
        return max(int(site.left.sum()) for site in self.sites)

    def weights(self, x: int) -> list[np.ndarray]:
        """For each sector of the bond left of the site x, the norms of its states: nearly its Schmidt values."""
        return [np.linalg.norm(root, axis=1) for root in Overlap(self.roots[x]).blocks(self.sites[x].left)]

    def head(self, least: float) -> PeriodicState:
        """The tensors cut to the first states of each sector, down to those of about this Schmidt value."""
        kept = [[values[: np.count_nonzero(values > least)] for values in self.weights(x)] for x in range(len(self))]
        bonds = [np.array([len(values) for values in bond]) for bond in kept]
        roots = tuple(Overlap.of_blocks([np.diag(values) for values in bond]).data for bond in kept)
        sites = (_cut(site, bonds[x], bonds[(x + 1) % len(bonds)]) for x, site in enumerate(self.sites))
        return PeriodicState(tuple(sites), roots, self.log_norm, self.discarded)

    def after(self, gate: np.ndarray, bonds: Iterable[int], cutoff: float, room: Room) -> PeriodicState:
        """The state after the gate on the sites x and x + 1 of every cell, for each x of `bonds`."""
        sites, roots, log_norm, discarded = list(self.sites), list(self.roots), self.log_norm, self.discarded.copy()
        room.require("states", STATES_HELD * sum(len(site.data) for site in sites))
        for x in bonds:
            checkpoint()
            y = (x + 1) % len(sites)
            first, second = sites[x], sites[y]
            room.fit_bonds(len(first.left), max(first.left.tolist() + second.right.tolist()))
            room.fit_pair(joined_size(first, second, len(first.left) + 1))
            low, high, lost, norm = update_pair(roots[x], first, second, gate, cutoff, room.outputs, room.work)
            bond = room.work.ranks[low:high].copy()
            sites[x] = _copied(Site(room.outputs[0], first.left, bond, -low))
            sites[y] = _copied(Site(room.outputs[1], bond, second.right, first.offset + second.offset + low))
            roots[y] = room.outputs[2, : bond @ bond].copy()
            log_norm += math.log(norm)
            discarded[x] += lost
        return PeriodicState(tuple(sites), tuple(roots), log_norm, discarded)


def _cut(site: Site, left: np.ndarray, right: np.ndarray) -> Site:
    parts, old, new = [], dict(enumerate(site.right.tolist())), dict(enumerate(right.tolist()))
    for sector, rows in enumerate(left.tolist()):
        up, down = sector + site.offset, sector + site.offset + 1
        start, width = block_start(site, sector), old.get(up, 0) + old.get(down, 0)
        block = site.data[start : start + rows * width].reshape(rows, width)
        parts.append(np.hstack((block[:, : new.get(up, 0)], block[:, old.get(up, 0) :][:, : new.get(down, 0)])).ravel())
    return Site(np.concatenate(parts), left, right, site.offset)


def _copied(site: Site) -> Site:
    return Site(site.data[: block_start(site, len(site.left))].copy(), site.left, site.right, site.offset)
