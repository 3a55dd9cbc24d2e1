"""The three ways to spread a time over N pairs of rows: w_j = y_j / (1 + Δ y_j)."""

import functools
import math
from typing import Any

import numpy as np
from flint import acb, ctx

from qtm.model import inputs
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError, check_name
from qtm.model.weights import Weights
from qtm.numerics.multiprecision import simple_roots

SCHEDULES = ("uniform", "taylor", "pade")
MOST_NODES = 256
MOST_UNIFORM = 100_000


@functools.lru_cache(maxsize=512)
def nodes(schedule: str, trotter: int, bits: int) -> tuple[acb, ...]:
    """The x_j for which Π(1 + x_j q) is the Taylor polynomial of e^q, or the numerator of the Padé form of e^{2q}."""
    n = trotter
    if schedule == "taylor":
        coefficients = [math.perm(n, n - k) for k in range(n + 1)]
    else:
        coefficients = [math.comb(n, k) * math.perm(2 * n - k, n - k) * 2**k for k in range(n + 1)]
    return tuple(simple_roots([(-1) ** k * c for k, c in enumerate(coefficients)][::-1], bits))


def node_seconds(trotter: int) -> float:
    """About the time that finding the nodes takes, once in a process."""
    return COSTS.nodes.cube_seconds * trotter**3 if trotter > 32 else 0.0


def _uniform_step(delta: acb, time: acb) -> acb:
    """tanh(s·τ)/s with s² = Δ² − 1, through sinc so that s = 0 is no special case."""
    angle = (1 - delta * delta).sqrt() * time
    return time * angle.sinc() / angle.cos()


def scheduled(schedule: str, delta: complex, t: complex, trotter: int) -> Weights:
    most = MOST_UNIFORM if schedule == "uniform" else MOST_NODES
    if trotter > most:
        raise LimitError(f"the {schedule} schedule goes up to Trotter number {most}, not {trotter}")

    def balls() -> list[acb]:
        anisotropy, time = acb(delta), acb(t) * -1j
        if schedule == "uniform":
            y = _uniform_step(anisotropy, time / trotter)
            return [y / (1 + anisotropy * y)] * trotter
        steps = [time * x for x in nodes(schedule, trotter, 64 * math.ceil(ctx.prec / 64))]
        return [y / (1 + anisotropy * y) for y in steps]

    size = abs(t) / trotter * {"uniform": 1, "pade": 1.5, "taylor": 3}[schedule]
    return Weights(trotter, balls, size, schedule, 0.0 if schedule == "uniform" else node_seconds(trotter))


def schedule_weights(delta: Any, t: Any, trotter: int, schedule: str = "uniform") -> np.ndarray:
    """The N weights w_j with which Π τ(w_j) τ~(w_j) approximates exp(−iHt).

    schedule: "uniform" (equal weights; the error is a series in 1/N), "taylor" (order N in t) or "pade" (order 2N in
    t on rings longer than 2N).
    """
    check_name("schedule", schedule, SCHEDULES)
    count = inputs.integer("trotter", trotter, least=1)
    return scheduled(schedule, inputs.number("delta", delta), inputs.number("t", t), count).doubles
