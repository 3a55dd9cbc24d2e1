"""Times at which exp(−iHt) is far from unitary: short steps along a ray, each followed by rescaling.

The error made in a step reaches the result through the final state evolved backwards, so its norms are needed too.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.exact.basis import Planes
from qtm.exact.bounds import Ellipse
from qtm.exact.chebyshev import Expansion, normalise
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.sums import running_sums

# The log of the cancellation that one series may have.
MOST_LOSS = 3.0
_SAME_DIRECTION = 8 * EPSILON


def step_count(ellipse: Ellipse, t: complex) -> int:
    return max(1, math.ceil(float(ellipse.log_loss(t)) / MOST_LOSS))


def by_direction(times: np.ndarray) -> list[np.ndarray]:
    """The indices of the times on each ray from 0, in order of size."""
    angles = np.angle(times)
    order = np.argsort(angles, kind="stable")
    groups = np.split(order, np.flatnonzero(np.diff(angles[order]) > _SAME_DIRECTION) + 1)
    return [group[np.lexsort((group, np.abs(times[group])))] for group in groups if len(group)]


class Walk(NamedTuple):
    """log_norms (without the centre of H), moments: at the start of each step. error: of a step on a unit vector."""

    vector: Planes
    log_norms: np.ndarray
    moments: list[np.ndarray]
    error: float


def walk(expansion: Expansion, vector: Planes, t: complex, steps: int, index: int = 0) -> Walk:
    """From a unit vector, which it overwrites, to the unit vector at time t."""
    gains, moments, error = [0.0], [], 0.0
    for _ in progress.track(range(steps), "steps"):
        vector, found, error = expansion.step(vector, t / steps, index, "products with H" if steps == 1 else "")
        moments.append(found)
        gains.append(normalise(vector))
    return Walk(vector, running_sums(np.array(gains)), moments, error)


def along_ray(forward: Expansion, initial: np.ndarray, final: np.ndarray, times: np.ndarray) -> Scaled:
    """The amplitudes at times that lie on one ray, in order of size."""
    t, steps = complex(times[-1]), step_count(forward.ellipse, times[-1])
    _, ahead, moments, error = walk(forward, forward.unit_vector(initial), t, steps, forward.basis.index(final))
    backward = forward.transposed()
    behind = walk(backward, backward.unit_vector(final), t, steps).log_norms
    behind = np.maximum(behind[:-1], behind[1:])
    places = np.minimum((np.abs(times) / abs(t) * steps).astype(int), steps - 1)
    parts = []
    for place in np.unique(places).tolist():
        start = place * (t / steps)
        last_step = forward.amplitudes(times[places == place] - start, moments[place]) * Scaled.exp(ahead[place] + 0j)
        earlier = np.logaddexp.reduce(ahead[:place] + behind[:place][::-1], initial=-np.inf) + math.log(error)
        drift = (-1j * forward.ellipse.centre * (times[places == place] - start)).real
        parts.append(last_step.widened(earlier + drift) * Scaled.exp(-1j * forward.ellipse.centre * start))
    return Scaled.join(parts)
