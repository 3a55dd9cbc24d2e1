"""The weights w_j of a lattice, at whatever precision a method needs."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from flint import acb

from qtm.model import inputs
from qtm.model.errors import InputError
from qtm.numerics.multiprecision import precision


@dataclass(frozen=True)
class Weights:
    """count: the Trotter number. balls: gives the weights at flint's current precision. size: about the largest.

    seconds: the time that finding them takes.
    """

    count: int
    balls: Callable[[], list[acb]]
    size: float
    schedule: str = "explicit"
    seconds: float = 0.0

    @staticmethod
    def explicit(weights: object) -> "Weights":
        values = inputs.number_array("weights", weights)
        if values.ndim != 1 or not len(values):
            raise InputError("weights must be a flat list with one number for each pair of rows")
        # A pair of rows with weight 0 is the identity.
        kept = values[values != 0].tolist()
        return Weights(len(kept), lambda: [acb(w) for w in kept], float(np.abs(values).max()))

    @cached_property
    def doubles(self) -> np.ndarray:
        with precision(128):
            values = np.array([complex(w) for w in self.balls()], dtype=complex)
        if not (np.abs(values) < (1e12 if self.schedule != "explicit" else np.inf)).all():
            raise InputError(
                f"at trotter={self.count} this time and delta put a weight of the {self.schedule} schedule on its pole;"
                " change the Trotter number"
            )
        return values
