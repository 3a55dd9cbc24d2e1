"""The root exp(−K/2) of the Gibbs weight on an open chain, from double rows in imaginary time, and what it costs."""

import math

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.equilibrium import operators
from qtm.lattice.mps.equilibrium.operators import Cooling
from qtm.lattice.mps.evolution import OPERATOR_DIMENSION, Truncation
from qtm.lattice.mps.open_state import OpenState
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Gibbs


def start(delta: float, length: int, gibbs: Gibbs) -> tuple[Cooling, OpenState]:
    """At the time −i·beta/2 it has become the root. That holds for all weights with the same ratio of bias to beta."""
    if not gibbs.beta:
        return Cooling(Bond(delta), length), operators.diagonal(length, gibbs.bias)
    return Cooling(Bond(delta), length, gibbs.bias / gibbs.beta), operators.diagonal(length)


def truncation(accuracy: float) -> Truncation:
    return Truncation.within(accuracy, OPERATOR_DIMENSION)


def cooling_cost(delta: float, length: int, beta: float, accuracy: float) -> tuple[float, float]:
    """Its seconds, and about the bond dimension of the root."""
    if not beta:
        return 0.0, 1.0
    sweeps = Cooling(Bond(delta), length).steps(beta / 2, truncation(accuracy).step_error).sweeps
    spread = -math.log10(truncation(accuracy).cutoff(sweeps, 0j).size) * math.log(2 + 2 * beta * (1 + abs(delta)))
    dimension = math.exp(min(COSTS.operators.cooling_growth * math.sqrt(spread), length * math.log(2)))
    return length * sweeps / 2 * sweep_seconds(dimension), dimension


def sweep_seconds(dimension: float) -> float:
    """For one site."""
    return float(COSTS.operators.gate_seconds + COSTS.operators.gate_cube_seconds * dimension**3)
