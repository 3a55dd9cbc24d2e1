"""Times at which exp(−iHt) is far from unitary: short steps along a ray, each followed by rescaling.

The error made in a step reaches the result through the final state evolved backwards, so its norms are needed too.
"""

import math

import numpy as np

from qtm.exact.bounds import Ellipse
from qtm.exact.chebyshev import LOG_ROUNDING, Expansion, normalise
from qtm.exact.series import ChebyshevSum, PlaneCounts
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


def plane_counts(size: float) -> PlaneCounts:
    """Short vectors get a long ring, since their time goes into the calls."""
    return PlaneCounts(1, 32 if size < 3e4 else 4)


def _walk(
    expansion: Expansion, start: int, coefficients: np.ndarray, steps: int, index: int = 0
) -> tuple[np.ndarray, list[np.ndarray]]:
    """From a basis state. Before each step: the log of the norm, without the centre of H, and one entry's moments."""
    state, gains, moments = ChebyshevSum(expansion, plane_counts(expansion.basis.size)), [0.0], []
    state.start_planes(1)[0][start] = 1.0
    for step in progress.track(range(steps), "steps"):
        is_real = expansion.real and not (step and coefficients.imag.any())
        moments.append(state.run(1 if is_real else 2, [coefficients], index))
        # The first sum takes the place of the start.
        gains.append(normalise(state.sum(0)))
    return running_sums(np.array(gains)), moments


def along_ray(forward: Expansion, initial: np.ndarray, final: np.ndarray, times: np.ndarray) -> Scaled:
    """The amplitudes at times that lie on one ray, in order of size."""
    t, steps = complex(times[-1]), step_count(forward.ellipse, times[-1])
    coefficients, error = forward.coefficients(t / steps, LOG_ROUNDING)
    first, last = map(forward.basis.index, (initial, final))
    ahead, moments = _walk(forward, first, coefficients, steps, last)
    behind, _ = _walk(forward.transposed(), last, coefficients, steps)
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
