"""The error of a result, from two runs and a model of the finer one.

The runs can agree by accident, and the model can miss an amplification, but the two do not fail for the same reason.
An amplitude counts the whole model. Where the runs alone can tell, `comparison.py` gives a closer error.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.evolution import Snapshot
from qtm.numerics.scaled import EPSILON, Scaled, logarithm

# First-order perturbation theory is trusted while the error is below this share of the value.
_RESOLVED = 0.1


def bond_errors(snapshot: Snapshot) -> np.ndarray:
    """√W + 4·sweeps·ε for each bond, where W is the weight dropped there: the norm by which it has changed the state.

    An error is of first order in that norm. The weight itself would understate it by many digits.
    """
    return np.sqrt(snapshot.state.discarded[1]) + 4 * EPSILON * (1 + snapshot.sweeps)


def extensive_error(snapshot: Snapshot, movers: float) -> float:
    """Of the whole state, or of one cell: the errors of all bonds and the phases of all magnons, added coherently."""
    return float(bond_errors(snapshot).sum()) + movers * snapshot.step_error


class AmplitudeReading(NamedTuple):
    """What one run knows of an amplitude. All but the value are logarithms.

    unit: its size if nothing cancelled at any one place. first_order: the modelled error, as a multiple of that.
    absolute: the modelled error if nothing is known of the overlap but the norms of the two states.
    """

    value: Scaled
    unit: float
    first_order: float
    absolute: float


def amplitude_error(fine: AmplitudeReading, coarse: AmplitudeReading) -> tuple[float, bool]:
    """The log of |fine − coarse| + the modelled error, and whether the amplitude is resolved.

    It is resolved if with the first-order model this is below a tenth of it. Otherwise both runs may have dropped all
    that matters, as they do far outside the light cone, and only the absolute model holds.
    """
    difference = float(fine.value.log_distance(coarse.value))
    if np.logaddexp(difference, fine.first_order) < fine.value.log_size + math.log(_RESOLVED):
        return float(np.logaddexp(difference, min(fine.first_order, fine.absolute))), True
    return float(np.logaddexp(difference, fine.absolute)), False


def rate_error(log_value: float, log_error: float, cell: int) -> float:
    """Of −(2/cell) log|λ|, from the error of λ."""
    relative = math.exp(min(log_error - log_value, 0.0))
    return float(-2 / cell * logarithm(1 - relative)) if log_error < log_value else math.inf
