"""H of an open chain as DMRG takes it, and its matrix elements between two states."""

from typing import NamedTuple

import numpy as np

from qtm.model.tensors import MatrixProduct
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import checkpoint


class Couplings(NamedTuple):
    """H = Σ hop·(σ⁺σ⁻ + σ⁻σ⁺) + interaction·(σᶻσᶻ − 1) + field·σᶻ.

    Entry x is that of site x, or of the bond to its left. The bonds outside the two ends are zero.
    """

    hop: np.ndarray
    interaction: np.ndarray
    field: np.ndarray

    def mirrored(self) -> "Couplings":
        return Couplings(self.hop[::-1], self.interaction[::-1], self.field[::-1])

    @property
    def is_uniform(self) -> bool:
        return not any(np.ptp(own) for own in (self.hop[1:-1], self.interaction[1:-1], self.field))

    @property
    def scale(self) -> float:
        """The most that turning one spin can cost."""
        return float(2 * np.abs(self.hop).max() + 4 * np.abs(self.interaction).max() + 2 * np.abs(self.field).max())

    @property
    def mean_hop(self) -> float:
        return float(np.abs(self.hop).mean()) or self.scale

    @property
    def rounding(self) -> float:
        """Of an energy."""
        return 4 * EPSILON * (8 + len(self.field)) * self.scale

    def matrix_elements(self, bra: MatrixProduct, ket: MatrixProduct) -> tuple[float, float]:
        """<bra|ket> and <bra|H|ket>."""
        # Between the states of the sites so far: H, and |s><t| on the last of them for each pair of spins.
        energy, last = np.zeros((1, 1)), np.eye(2).reshape(2, 2, 1, 1) / 2
        for a, b, hop, interaction, field in zip(bra.arrays, ket.arrays, *self, strict=False):
            checkpoint()
            (up, raising), (lowering, down) = last
            a, b = a.transpose(1, 2, 0), b.transpose(1, 0, 2)
            if_up = energy - 2 * interaction * down + field * (up + down)
            if_down = energy - 2 * interaction * up - field * (up + down)
            energy = a[0] @ (if_up @ b[0] + hop * lowering @ b[1]) + a[1] @ (if_down @ b[1] + hop * raising @ b[0])
            last = (a @ (up + down))[:, None] @ b
        return np.trace(last).item(), energy.item()
