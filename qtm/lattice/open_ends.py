"""What the double rows of an open chain need besides their vertices: their normalisation, and the twist."""

import numpy as np
from flint import acb

from qtm.model.errors import InputError
from qtm.model.problem import Problem
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import Scaled


def normalisation(w: complex, delta: complex) -> acb:
    """1/α(w) = (1 − w²)/(2 − 2Δw), with which a double row leaves the state of all spins up as it is."""
    weight = acb(w)
    if (2 - 2 * weight * delta).contains(0):
        raise InputError(f"a double row has a pole at w = 1/delta, which is the weight {w:g}; change it")
    return (1 - weight * weight) / (2 - 2 * weight * delta)


def factor(problem: Problem, weights: np.ndarray) -> Scaled:
    """Π 1/α(w_j), and κ^(Σa − Σb), which is all that a twist does on an open chain."""
    with precision(256):
        total = acb(problem.base_twist) ** (problem.twist_power * sum((problem.initial - problem.final).tolist()))
        for w in weights.tolist():
            total *= normalisation(w, problem.delta)
        return Scaled.from_ball(total)
