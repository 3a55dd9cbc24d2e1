"""Which product formula evolves a state: the lattice's rows on a uniform chain, and else layers of gates."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.layers import CellLayers, OpenLayers, WeightedLayers
from qtm.lattice.mps.evolution import ProductFormula
from qtm.lattice.mps.rows import OpenRows, RingRows
from qtm.model.hamiltonian import Hamiltonian


def bond_of(h: Hamiltonian) -> Bond:
    return Bond(complex(h.delta), complex(h.twist)) if h.is_uniform else Cone.of(h)


@dataclass(frozen=True)
class Formulas:
    """Layers leave out the mean of the field. amplification: see `Cone.amplification`."""

    h: Hamiltonian
    bond: Bond
    amplification: float
    is_bra: bool = False

    @staticmethod
    def of(h: Hamiltonian, times: np.ndarray, magnons: float = math.inf) -> Formulas:
        bond = bond_of(h)
        return Formulas(h, bond, bond.amplification(times, magnons) if isinstance(bond, Cone) else 1.0)

    @property
    def is_symmetric(self) -> bool:
        """Whether the evolution is its own transpose, so that a return amplitude needs one state only."""
        return self.h.twist == 1 and (self.h.splitting is None or self.h.splitting.order > 1)

    def transposed(self) -> Formulas:
        """For a bra: the twist is inverse, and a circuit runs from its end."""
        h = replace(self.h, twist=1 / self.h.twist)
        return Formulas(h, bond_of(h), self.amplification, is_bra=True)

    def on_open(self, sites: np.ndarray | range) -> ProductFormula:
        if isinstance(self.bond, Cone):
            return OpenLayers(self.bond, self.amplification, sites, self.is_bra)
        return OpenRows(self.bond, len(sites))

    def on_cell(self, is_weighted: bool = False) -> ProductFormula:
        """is_weighted: for a `WeightedState`, which only unitary layers can evolve."""
        if is_weighted:
            return WeightedLayers(Cone.of(self.h), self.amplification, self.is_bra)
        if isinstance(self.bond, Cone):
            return CellLayers(self.bond, self.amplification, self.is_bra)
        return RingRows(self.bond, self.h.length)
