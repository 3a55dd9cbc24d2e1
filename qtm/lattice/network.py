"""Method "network": the L × 2N lattice as a tensor network, contracted by opt_einsum.

It shares no arithmetic with the other lattice methods, and so checks them at small sizes. A boundary tensor sweeps
over the lattice, along the chain or along time, and takes in one vertex at a time.
"""

import functools
import math

import numpy as np
import opt_einsum
from opt_einsum.contract import ContractExpression

from qtm.lattice import open_ends
from qtm.lattice.vertices import Vertices
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.features import FINITE
from qtm.model.method import AmplitudeRequest, Outcome, Plan, Planner
from qtm.model.problem import Problem
from qtm.model.weights import Weights
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled

# One contraction of a larger boundary would keep Ctrl-C waiting.
_MOST_LEGS = 24
_GAUGES = (0.9 + 0.55j, 0.6 + 0.8j), (0.35 - 1.1j, 0.28 - 0.96j)


def plan_lattice(request: AmplitudeRequest, weights: Weights) -> Plan[Outcome]:
    problem, rows = request.problem, 2 * weights.count
    # Along time the boundary has a leg for each site. Along a ring it has two for each row, to close the trace.
    per_row = 1 if problem.is_open else 2
    along_time, legs = min((True, problem.length + 2), (False, per_row * rows + 1), key=lambda choice: choice[1])
    if legs > _MOST_LEGS:
        raise LimitError(
            f"the tensor network needs L ≤ {_MOST_LEGS - 2} or N ≤ {(_MOST_LEGS - 1) // (2 * per_row)}; here its "
            f"boundary would have 2^{legs} entries"
        )
    sweep = _along_time if along_time else _along_chain

    def run() -> Outcome:
        """The error is 8·|G_N − G_N′| + 2ε·|G_N| for each vertex, where G_N′ is the further of two other gauges."""
        vertices = _tensors(problem, Vertices.of(weights, problem.delta))
        with np.errstate(all="ignore"):
            value = sweep(problem, vertices)
            # A gauge rounds differently at every vertex. One alone may agree by accident.
            spread = max(value.log_distance(sweep(problem, _regauged(vertices, *gauge))) for gauge in _GAUGES)
        floor = value.log_size + math.log(2 * EPSILON * rows * problem.length)
        result = Scaled(value.mantissa, 0.0, value.exponent).widened(np.logaddexp(spread + math.log(8), floor))
        if problem.is_open:
            result *= open_ends.factor(problem, weights.doubles)
        return Outcome(result, {"direction": "time" if along_time else "chain" if problem.is_open else "ring"})

    cost, entries = COSTS.network, 2.0**legs
    seconds = 2 * rows * problem.length * (cost.vertex_seconds + cost.entry_seconds * entries) + cost.call_seconds
    return Plan(seconds, cost.entry_bytes * entries, run)


def _tensors(problem: Problem, vertices: Vertices) -> list[np.ndarray]:
    """One tensor for each row, with legs (left, below, right, above), and 1 for a down spin.

    A double row is one line that runs along the chain and back. On its way back, "left" is where it comes from.
    """
    tensors = []
    for w, c_squared in zip(*vertices, strict=True):
        on_ring = (1, w, [1, 1 / problem.twist]), (w, 1, [problem.twist, 1])
        for a, b, edges in [(1, w, [1, 1])] * 2 if problem.is_open else on_ring:
            vertex = np.zeros((2, 2, 2, 2), dtype=complex)
            vertex[0, 0, 0, 0] = vertex[1, 1, 1, 1] = a
            vertex[0, 1, 0, 1] = vertex[1, 0, 1, 0] = b
            vertex[0, 1, 1, 0], vertex[1, 0, 0, 1] = c_squared, 1
            tensors.append(vertex * np.array(edges)[:, None])
    return tensors


def _regauged(vertices: list[np.ndarray], of_edge: complex, of_row: complex) -> list[np.ndarray]:
    """Factors that cancel: on the two ends of each horizontal edge, and between the two rows of a pair."""
    gauge = np.array([1, of_edge])
    edges = gauge[:, None, None, None] / gauge[:, None]
    return [vertex * edges * of_row ** (-1) ** row for row, vertex in enumerate(vertices)]


@functools.cache
def _expression(subscripts: str, *shapes: tuple[int, ...]) -> ContractExpression:
    return opt_einsum.contract_expression(subscripts, *shapes)


def _take_in(subscripts: str, boundary: np.ndarray, vertex: np.ndarray) -> np.ndarray:
    """Contract the carried leg and the first leg of the line. The new leg goes last, so the line turns by one."""
    boundary = boundary.reshape(2, 2, -1, boundary.shape[-1])
    return np.asarray(_expression(subscripts, boundary.shape, vertex.shape)(boundary, vertex))


def _rescaled(boundary: np.ndarray) -> tuple[np.ndarray, int]:
    exponent = max(math.frexp(np.abs(boundary).max())[1], -1000)
    return boundary * 2.0**-exponent, exponent


def _result(value: complex, boundary: np.ndarray, exponent: int) -> Scaled:
    """Entries of the boundary far below its largest may have underflowed."""
    return Scaled(complex(value), 1e-290 if boundary.any() else 0.0, exponent)


def _mirrored(boundary: np.ndarray, length: int) -> np.ndarray:
    """With the sites in reverse order."""
    return boundary.reshape((2,) * (length + 2)).transpose(0, *range(length, 0, -1), length + 1).reshape(2, -1, 2, 2)


def _along_time(problem: Problem, vertices: list[np.ndarray]) -> Scaled:
    start, end = (sum(1 << problem.length - 1 - x for x in s.tolist()) for s in (problem.initial, problem.final))
    state, exponent = np.zeros(2**problem.length, dtype=complex), 0
    state[start] = 1
    rows_in_loop = 2 if problem.is_open else 1
    for first in progress.track(range(0, len(vertices), rows_in_loop), "rows"):
        boundary = np.eye(2)[:, None, :] * state[:, None]
        for vertex in vertices[first : first + rows_in_loop]:
            for _ in progress.track(range(problem.length), ""):
                boundary = _take_in("lbso,lbra->rsao", boundary, vertex)
            if problem.is_open:
                boundary = _mirrored(boundary, problem.length)
        state, shift = _rescaled(np.einsum("rsar->sa", boundary).ravel())
        exponent += shift
    return _result(state[end], state, exponent)


def _along_chain(problem: Problem, vertices: list[np.ndarray]) -> Scaled:
    size, exponent = 2 ** len(vertices), 0
    if problem.is_open:
        ends: np.ndarray = np.ones((1, 1))
        for _ in vertices[::2]:
            ends = np.kron(ends, np.eye(2).reshape(4, 1))
        vertices = [vertex.swapaxes(0, 2) if row % 2 else vertex for row, vertex in enumerate(vertices)]
    else:
        ends = np.eye(size)
    product = ends
    initial, final = set(problem.initial.tolist()), set(problem.final.tolist())
    for x in progress.track(range(problem.length), "columns"):
        boundary = np.zeros((2, *ends.shape), dtype=complex)
        boundary[1 if x in initial else 0] = product
        for vertex in vertices:
            boundary = _take_in("blso,lbra->asro", boundary, vertex)
        product, shift = _rescaled(boundary[1 if x in final else 0].reshape(ends.shape))
        exponent += shift
    return _result(np.sum(ends * product), product, exponent)


LATTICE = Planner(plan_lattice, FINITE)
