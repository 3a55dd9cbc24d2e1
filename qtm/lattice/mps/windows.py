"""The sites that matter: those within a light cone of something, joined into one short open chain."""

import math

import numpy as np

from qtm.lattice.mps.bond import Bond

# The part of a run's accuracy that each cut in the chain may cost.
CUT_SHARE = 0.02


def log_cut_growth(bond: Bond, times: np.ndarray) -> float:
    """What a stray magnon may gain on the rest of the state: it has two bonds, and the rest may lose as much."""
    return 4 * max(bond.growth(t) for t in times.tolist())


def quiet_margin(bond: Bond, times: np.ndarray, accuracy: float) -> int:
    """The depth to which a wall disturbs parallel spins."""
    return bond.light_cone(float(np.abs(times).max()), math.log(CUT_SHARE * accuracy) - log_cut_growth(bond, times))


def causal_margin(bond: Bond, times: np.ndarray, accuracy: float) -> int:
    """The distance beyond which a basis state does not act on a measurement, under unitary evolution.

    Only the diagonal part of the evolved operator counts, so its front has to go there and back.
    """
    hops = bond.light_cone(2 * float(np.abs(times).max()), math.log(CUT_SHARE * accuracy))
    return hops * bond.sites_per_hop // 2 + 2


def near(points: np.ndarray, margin: int, low: float = -math.inf, high: float = math.inf) -> np.ndarray:
    """The sites from `low` to below `high` that lie within the margin of one of the ascending points."""
    if not len(points):
        return points
    breaks = np.flatnonzero(np.diff(points) > 2 * margin)
    firsts, lasts = points[np.append(0, breaks + 1)].tolist(), points[np.append(breaks, -1)].tolist()
    ranges = ((max(a - margin, low), min(b + margin + 1, high)) for a, b in zip(firsts, lasts, strict=True))
    return np.concatenate([np.arange(start, stop, dtype=np.int64) for start, stop in ranges])


def count_near(points: np.ndarray, margin: int, length: float) -> int:
    """About the number of those sites on a chain of this length, without listing them."""
    width = 2.0 * margin + 1
    return int(min(np.minimum(np.diff(points), width).sum() + width, length))


def walls(down: np.ndarray) -> np.ndarray:
    """The sites whose spin differs from that on their left, if all but these are up."""
    return np.setxor1d(down, down + 1, assume_unique=True)


def cell_length(length: int, *states: np.ndarray) -> int:
    """The shortest shift round the ring that leaves each of these sets of ascending down sites as it is."""
    most = math.gcd(length, len(states[0])) if len(states[0]) else 0
    small = [count for count in range(1, math.isqrt(most) + 1) if most % count == 0]
    for cells in sorted({*small, *(most // count for count in small)}, reverse=True):
        each = len(states[0]) // cells
        if all(np.array_equal(down[each:], down[: len(down) - each] + length // cells) for down in states):
            return length // cells
    return 1
