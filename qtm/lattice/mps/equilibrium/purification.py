"""The root exp(−K/2) of the Gibbs weight on an open chain, from double rows in imaginary time, and what it costs."""

import math
from dataclasses import replace

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.equilibrium import operators
from qtm.lattice.mps.equilibrium.operators import Cooling, TwoSidedLayers
from qtm.lattice.mps.evolution import OPERATOR_DIMENSION, ProductFormula, Truncation
from qtm.lattice.mps.open_state import OpenState
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Gibbs
from qtm.model.hamiltonian import Hamiltonian


def start(h: Hamiltonian, gibbs: Gibbs) -> tuple[ProductFormula, OpenState]:
    """At the time −i·beta/2 it has become the root. That holds for all weights with the same ratio of bias to beta."""
    field = gibbs.bias / gibbs.beta if gibbs.beta else 0.0
    state = operators.diagonal(h.length, 0.0 if gibbs.beta else gibbs.bias)
    if h.varying is None:
        return Cooling(Bond(h.delta.real), h.length, field), state
    cone = Cone.of(replace(h, twist=1 + 0j))
    cone = replace(cone, terms=replace(cone.terms, down=cone.terms.down - 2 * (h.mean_field + field)))
    return TwoSidedLayers(cone, np.arange(h.length), 0.5, is_cooling=True), state


def left_out(h: Hamiltonian, gibbs: Gibbs) -> float:
    """Of K, for each site: gates count the field from the state with all spins up."""
    return 0.0 if h.varying is None else gibbs.beta * h.mean_field.real + gibbs.bias


def energy_scale(h: Hamiltonian) -> float:
    return h.fastest_hop + h.strongest_interaction + h.strongest_field


def truncation(accuracy: float) -> Truncation:
    return Truncation.within(accuracy, OPERATOR_DIMENSION)


def cooling_cost(h: Hamiltonian, beta: float, accuracy: float) -> tuple[float, float]:
    """Its seconds, and about the bond dimension of the root."""
    if not beta:
        return 0.0, 1.0
    length = h.length
    formula = Cooling(Bond(h.delta.real), length) if h.varying is None else start(h, Gibbs(beta, 0.0))[0]
    sweeps = formula.steps(beta / 2, truncation(accuracy).step_error).sweeps
    spread = -math.log10(truncation(accuracy).cutoff(sweeps, 0j).size) * math.log(2 + 2 * beta * energy_scale(h))
    dimension = math.exp(min(COSTS.operators.cooling_growth * math.sqrt(spread), length * math.log(2)))
    return length * sweeps / 2 * sweep_seconds(dimension), dimension


def sweep_seconds(dimension: float) -> float:
    """For one site."""
    return float(COSTS.operators.gate_seconds + COSTS.operators.gate_cube_seconds * dimension**3)
