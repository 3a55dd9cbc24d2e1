"""A repeated cell under unitary gates, with the weight of every bond, as in infinite TEBD.

A unitary gate changes the density matrix of no bond but its own. So it needs no sweep to reach it: the weight R on its
left stands for the rest of the chain. The pair R·B·B' is split as in any sweep, and R is divided out again.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.gate_kernels import Cutoff
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlaps import Overlap
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.sites import mirrored
from qtm.lattice.mps.weight_kernels import ROUTINES, apply_weight, right_weight
from qtm.lattice.mps.workspace import Memory
from qtm.model.errors import LimitError

_ONE_GATE = np.zeros(1, dtype=np.int64)


@dataclass(frozen=True)
class WeightedState:
    """sites: an even number of them, nearly right isometries. weights: of the bond left of each.

    discarded: as in `PeriodicState`.
    """

    sites: tuple[Site, ...]
    weights: tuple[np.ndarray, ...]
    discarded: np.ndarray
    log_norm = 0.0

    @staticmethod
    def of(sites: Sequence[Site]) -> WeightedState:
        """From the right isometries of a cell that is not entangled with the next."""
        weights = [np.ones(1, dtype=complex)]
        for site in sites[:-1]:
            weights.append(_right_weight(_applied(ROUTINES.multiply, weights[-1], site)))
        return WeightedState(tuple(sites), tuple(weights), np.zeros((2, len(sites))))

    def __len__(self) -> int:
        return len(self.sites)

    @property
    def bond_dimension(self) -> int:
        return max(int(site.left.sum()) for site in self.sites)

    @property
    def edge(self) -> Site:
        """As in `PeriodicState`."""
        return _applied(ROUTINES.multiply, self.weights[-1], self.sites[-1])

    def for_sweeps(self) -> PeriodicState:
        return PeriodicState(self.edge, self.sites, 0.0, self.discarded)

    def after_layer(self, mirrored_gate: np.ndarray, parity: int, cutoff: Cutoff, memory: Memory) -> WeightedState:
        """A sweep leaves isometries behind it, so each pair is swept from the right, as its mirror image."""
        sites, weights, discarded = list(self.sites), list(self.weights), self.discarded.copy()
        for x in range(parity, len(self), 2):
            y, centre = (x + 1) % len(self), _applied(ROUTINES.multiply, weights[x], sites[x])
            pair = OpenState.of_sites([mirrored(sites[y]), mirrored(centre)])
            pair = pair.swept(mirrored_gate, _ONE_GATE, cutoff, memory)
            centre, sites[y] = pair.sites()
            sites[x], weights[y] = _applied(ROUTINES.solve, weights[x], centre), _right_weight(centre)
            discarded[:, y] += pair.discarded[:, 0]
        return WeightedState(tuple(sites), tuple(weights), discarded)

    def readout(self) -> Readout:
        """What truncation has done to the isometries is part of its error."""
        left = [
            Overlap.of_blocks([r.conj().T @ r for r in Overlap(weight).blocks(site.left)])
            for weight, site in zip(self.weights, self.sites, strict=True)
        ]
        return Readout(lambda x: self.sites[x % len(self)], left, [Overlap.identity(site.left) for site in self.sites])


def _applied(routine: int, weight: np.ndarray, site: Site) -> Site:
    new = site._replace(data=site.data.copy())
    apply_weight(routine, weight, new)
    return new


def _right_weight(centre: Site) -> np.ndarray:
    weight = np.zeros(int(centre.right @ centre.right), dtype=complex)
    if not right_weight(ROUTINES, centre, weight):
        raise LimitError("method 'mps' has lost the weight of a bond to rounding")
    return weight
