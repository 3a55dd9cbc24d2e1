"""The measured error of a quantity under unitary evolution, and the two runs that measure it.

The coarse run has a larger cutoff than the fine one, and shorter steps. So their difference holds the truncation error
of the coarse run, which is the larger one, and the error of the fine run's steps.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps import cost
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.evolution import SPIN_DIMENSION, Snapshot, Truncation
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF, Cutoff

# Of the coarse run's cutoff to the fine one's. No tolerance up to the loosest is too coarse for the estimate.
RATIO, LOOSEST = 4, 0.1

# Below this tolerance, extra times would cost more than they save, since they cut the long steps of high order.
_TIGHT = 3e-7

# Of `error`. scripts/loose.py holds them against the other methods.
_LEAST_READINGS, _MORE_DROPPED, _DIFFERENCES, _STEP_SHARE = 4, 1.2, 3.0, 0.0007

# The share of √W that counts. Both runs may drop all that correlates two sites which are further apart than `_NEAR`.
# Below a `WEAK` interaction nothing scrambles what is dropped, so that more of it comes back to a measurement.
_NEAR_SHARE, _WEAK_SHARE, _FAR_SHARE, _NEAR, WEAK = 0.015, 0.2, 0.7, 2, 0.3

# The modelled error of the steps grows with time, and the true one mostly levels off. So in a first run it may be so
# many times the tolerance for each radian that a magnon turns, between these bounds.
_STEPS_PER_RADIAN, _LEAST_STEPS, _MOST_STEPS = 1.6, 2.0, 400.0

# The cutoff rises as this power of the expected bond dimension, from this share of its last size.
_POWER, _LEAST_SHARE = 3, 0.003


def is_worthwhile(times: np.ndarray, tolerance: float) -> bool:
    return len(times) >= _LEAST_READINGS or tolerance > _TIGHT


def first_cutoff(tolerance: float) -> float:
    """For an observable. The last losses change it in second order, so it may be above the tolerance."""
    return min(5 * tolerance, 0.28 * tolerance**0.8, 0.02)


def truncation(shape: Shape, last: complex, tolerance: float, last_cutoff: float) -> Truncation:
    """The cutoff rises with time, as a power of the bond dimension that is expected then.

    The work grows as χ³, so a large bond is the place to spend the tolerance. Large bonds also come late, and what they
    drop has little time to reach a measurement.
    """
    digits = -math.log10(tolerance)
    largest = cost.dimension(shape, last, digits)

    def cutoff(sweeps: int, t: complex) -> Cutoff:
        share = (cost.dimension(shape, t, digits) / largest) ** _POWER
        size = max(last_cutoff * min(max(share, _LEAST_SHARE), 1), LEAST_CUTOFF)
        return Cutoff(size, SPIN_DIMENSION, 2.0, size)

    phase = shape.rows.bond.energy * abs(last)
    return Truncation(tolerance * min(max(_STEPS_PER_RADIAN * phase, _LEAST_STEPS), _MOST_STEPS), cutoff)


class Losses(NamedTuple):
    """Of a run so far. dropped: √W of the worst bond. of_steps: their modelled error, without rounding."""

    dropped: float
    of_steps: float
    sweeps: int

    @staticmethod
    def of(now: Snapshot) -> "Losses":
        return Losses(math.sqrt(now.state.discarded[0].max()), now.step_error - now.rounding, now.sweeps)


def dropped_share(span: int, delta: complex) -> float:
    return _FAR_SHARE if span > _NEAR else _WEAK_SHARE if abs(delta) < WEAK else _NEAR_SHARE


def error(largest: float, readings: int, fine: Losses, coarse: Losses, sensitivity: float, share: float) -> float:
    """largest: of |fine − coarse| in so many readings so far. sensitivity: of the quantity to an error on one site.

    The two runs may cross at one time, and so the largest difference so far counts, three times. The shares of √W and
    of the model of the steps cover what both runs get wrong alike. The difference shows nothing until enough times were
    read, and the coarse run has dropped more than the fine one. Then only Σ √w ≤ √(sweeps·W) over the single losses
    is sure.
    """
    if readings < _LEAST_READINGS or coarse.dropped < _MORE_DROPPED * fine.dropped:
        share = max(math.sqrt(fine.sweeps), share)
    return _DIFFERENCES * largest + sensitivity * (share * fine.dropped + _STEP_SHARE * fine.of_steps)
