"""The numbers in the vertices of a lattice, for the methods that work in doubles."""

from typing import NamedTuple

import numpy as np

from qtm.model.weights import Weights
from qtm.numerics.multiprecision import precision


class Vertices(NamedTuple):
    """The w_j, and c_j² = 1 + w_j² − 2Δw_j.

    Each is right to its own last digit. In doubles c² may cancel, and would then be equally wrong in every check.
    """

    w: np.ndarray
    c_squared: np.ndarray

    @staticmethod
    def of(weights: Weights, delta: complex) -> "Vertices":
        with precision(256):
            return Vertices(weights.doubles, np.array([complex(1 + w * (w - 2 * delta)) for w in weights.balls()]))

    @property
    def trotter(self) -> int:
        return len(self.w)
