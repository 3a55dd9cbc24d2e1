"""G_N of one magnon: the two-circle integral with the rows' eigenvalues in place of exp(−iEt)."""

import functools
import math

import numpy as np
from flint import acb

from qtm.bethe.contour.refinement import Quadrature
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.problem import Problem
from qtm.model.weights import Weights
from qtm.numerics import progress
from qtm.numerics.arithmetic import Arithmetic


def quadrature(problem: Problem, weights: Weights, log_target: float, refinement: int) -> Quadrature:
    """The Bethe roots lie on |z| = |κ|. Any annulus round them will do that holds no pole w_j or 1/w_j."""
    distinct = 1 if weights.schedule == "uniform" else weights.count
    sizes = np.abs(weights.doubles[:distinct])
    poles = np.log(np.concatenate([sizes, 1 / sizes]) / abs(problem.twist))
    margin = min(np.abs(poles).min() / 2, 0.7)
    if margin < 1e-4:
        raise LimitError("a weight w or 1/w has the modulus of the twist, which leaves no room for the contour")
    strength = 2 * sizes.mean() * weights.count * (problem.fastest_hop * math.exp(margin) + abs(problem.delta))
    nodes = math.ceil((4 - log_target + 2 * strength) / margin) + 2 * refinement
    evaluate = functools.partial(_integrate, problem, weights, abs(problem.twist), margin, nodes)
    cost = COSTS.contour
    overhead = cost.lattice_call_seconds + nodes * (cost.lattice_node_seconds + cost.lattice_weight_seconds * distinct)
    return Quadrature(evaluate, 0.0, overhead, 0.0, {"form": "two-circle", "nodes": nodes})


def _integrate(
    problem: Problem, weights: Weights, radius: float, margin: float, nodes: int, arithmetic: Arithmetic
) -> acb:
    length, step = problem.length, int(problem.final[0] - problem.initial[0]) % problem.length
    with arithmetic.flint():
        twist, two_delta, total = acb(problem.base_twist) ** problem.twist_power, 2 * acb(problem.delta), acb(0)
        repeats = weights.count if weights.schedule == "uniform" else 1
        rows = [(w, (w / twist) ** length, (w * twist) ** length) for w in weights.balls()[::repeats]]
    for node in progress.track(range(nodes), "nodes"):
        with arithmetic.flint():
            for sign in (1, -1):
                z = (2 * acb(node) / nodes).exp_pi_i() * (radius * math.exp(-sign * margin))
                eigenvalue = acb(1)
                for w, damped, mirrored in rows:
                    row = (1 - two_delta * w + w * z - damped * (1 - two_delta * z + w * z)) / (z - w)
                    eigenvalue *= row * (w - two_delta * w * z + z - mirrored * (w - two_delta + z)) / (1 - w * z)
                total += sign * eigenvalue**repeats * (z / twist) ** step / (1 - (z / twist) ** length) / nodes
    return total
