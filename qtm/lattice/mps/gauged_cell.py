"""A repeated cell with the weight of each state of its bonds, which sets the gauge of its transfer operators."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.gate_kernels import Tensors
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlaps import Overlap
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.sites import cut
from qtm.lattice.mps.weighted_state import WeightedState

_TINY = 1e-32


@dataclass(frozen=True)
class GaugedCell:
    """weights: for the bond left of each site, and each of its sectors, nearly the Schmidt values."""

    sites: tuple[Site, ...]
    weights: list[list[np.ndarray]]

    @staticmethod
    def of(state: PeriodicState | WeightedState) -> GaugedCell:
        density, weights = Overlap.identity(state.edge.left), []
        for site in (state.edge, *state.sites[:-1]):
            density = density.carried_right(site)
            weights.append([np.sqrt(np.abs(block.diagonal())) for block in density.blocks(site.right)])
        return GaugedCell(state.sites, weights)

    @cached_property
    def tensors(self) -> Tensors:
        return OpenState.of_sites(self.sites).tensors

    def head(self, least: float) -> GaugedCell:
        """The tensors cut to the first states of each sector, down to those of about this weight."""
        kept = [[values[: np.count_nonzero(values > least)] for values in bond] for bond in self.weights]
        bonds = [np.array([len(values) for values in bond]) for bond in kept]
        return GaugedCell(tuple(map(cut, self.sites, bonds, [*bonds[1:], bonds[0]])), kept)


def gauge(bra: GaugedCell, ket: GaugedCell, shift: int, x: int = 0) -> np.ndarray:
    """The root of the two weights, for each entry of an overlap of all sites from x on.

    Times this, the transfer operator is closest to normal, and a residual says what it should about an eigenvalue.
    """
    x %= len(ket.sites)
    bra_weights = dict(enumerate(bra.weights[x], -shift))
    pairs = [np.outer(values, bra_weights.get(sector, ())).ravel() for sector, values in enumerate(ket.weights[x])]
    return np.sqrt(np.concatenate(pairs) + _TINY)
