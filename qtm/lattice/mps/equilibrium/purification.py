"""exp(−K/2) on an open chain, from double rows in imaginary time."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.equilibrium.operator_state import DoubleRows, OperatorState
from qtm.lattice.mps.rows import OpenRows, Steps
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Gibbs
from qtm.numerics import progress


def cooling_steps(delta: float, length: int, beta: float, allowed: float) -> Steps:
    return OpenRows(Bond(delta), length).steps(beta / 2, allowed) if beta else Steps(0, 0, 0.0)


def cooled_dimension(delta: float, length: float, beta: float, cutoff: float) -> float:
    """About the bond dimension of the root."""
    spread = -math.log10(cutoff) * math.log(2 + 2 * beta * (1 + abs(delta)))
    return math.exp(min(COSTS.operators.cooling_growth * math.sqrt(spread), length * math.log(2)))


def sweep_seconds(dimension: float) -> float:
    """For one site."""
    return float(COSTS.operators.gate_seconds + COSTS.operators.gate_cube_seconds * dimension**3)


def gibbs_root(
    delta: float, length: int, gibbs: Gibbs, steps: Steps, cutoff: float, require: Callable[[float], None]
) -> OperatorState:
    """X commutes with the rows, so each pair of conjugate rows acts from its two sides in one sweep.

    The field comes in equal parts with the rows. Put first, it would hide from the truncation what they later favour.
    """
    weights = OpenRows(Bond(delta), length).weights(-0.5j * gibbs.beta, steps) if steps.repeats else []
    pairs = [(w, w.conjugate() if w.imag > 1e-9 * abs(w) else 0j) for w in weights if w.imag > -1e-9 * abs(w)]
    bias = gibbs.bias / (len(pairs) + 1)
    state = replace(OperatorState.product(range(length), bias), log_norm=length * np.logaddexp(bias, -bias) / 2)
    for left, right in progress.track(pairs, "double rows"):
        state = state.between_rows(DoubleRows(delta, left, right, bias), cutoff, require)
    return state
