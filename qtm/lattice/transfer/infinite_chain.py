"""The return amplitude per site of a repeated cell on the infinite chain: the largest eigenvalue of its columns."""

import math

import numpy as np
from flint import acb

from qtm.lattice.transfer import arnoldi, layout
from qtm.lattice.transfer.columns import ColumnArrays, Columns, Vector, column_seconds, combination
from qtm.lattice.vertices import Vertices
from qtm.lattice.words import LETTERS
from qtm.model.costs import COSTS
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.blas import single_threaded
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, LOG2, Scaled
from qtm.numerics.threads import run_all

_KRYLOV_SIZE, _RESTARTS = 16, 12
_SAFETY = 8.0
# The accuracy at which a winding is first looked at.
_GLANCE = 1e-3
_A = LETTERS.index("A")


class RepeatedCell:
    """long_ring: one that is too long for any lattice to wrap."""

    def __init__(self, h: Hamiltonian, cell: tuple[bool, ...]) -> None:
        downs = np.flatnonzero(np.tile(cell, 2))
        self.long_ring = Problem(10**6 * len(cell), h.delta, h.twist, downs, downs)
        self._step = np.tile(np.where(cell, _A, 0).astype(np.uint8), math.ceil(arnoldi.STRIDE / len(cell)))

    def cost(self, trotter: int) -> tuple[float, float]:
        fitted, size = COSTS.transfer, layout.vector_size(trotter, trotter)
        step = len(self._step) * column_seconds(trotter) + 4 * fitted.projection_seconds * size + fitted.push_seconds
        return fitted.lattice_seconds + fitted.eigenvalue_steps * step, 8.0 * size * 2 * (_KRYLOV_SIZE + 6)

    def evaluate(self, vertices: Vertices, goal: Tolerance) -> Outcome:
        """g = lim |G_N|^(1/L), the largest over the windings. Opposite windings differ only by the twist.

        The windings are taken outwards until two in a row are below the largest and falling. log g is the middle of the
        bounds that they leave. Its error is half their width + 2ε·(8 + |log Π w_j| + 2·Σ|w_j|·(1 + |Δ|)), for rounding.
        """
        ring, columns = self.long_ring, Columns(vertices, self.long_ring.delta)
        with precision(128):
            log_factor = float(acb(columns.factor).log().real)
        # The least and the most that log g can be.
        lowest = highest = previous = -math.inf
        falling = leading = 0
        for winding in range(vertices.trotter + 1):
            shift = log_factor + winding * abs(math.log(abs(ring.twist)))
            log_size, error = self._in_sector(columns, winding, _GLANCE if winding else goal.rtol / _SAFETY)
            if winding and shift + log_size + error > lowest:
                log_size, error = self._in_sector(columns, winding, goal.rtol / _SAFETY)
            own = shift + log_size
            falling = falling + 1 if own + error < lowest and own <= previous else 0
            leading = winding if own - error > lowest else leading
            lowest, highest, previous = max(lowest, own - error), max(highest, own + error), own
            if falling == 2:
                break
        if not highest - lowest < 1:
            return Outcome(Scaled(1 + 0j, math.inf))
        drift = EPSILON * (8 + abs(log_factor) + 2 * np.abs(vertices.w).sum() * (1 + abs(ring.delta)))
        g = Scaled.exp((lowest + highest) / 2) * Scaled(1.0, math.expm1((highest - lowest) / 2 + 2 * drift))
        return Outcome(g, {"winding": leading}, (lowest + highest) / 2)

    def _in_sector(self, columns: Columns, winding: int, goal: float) -> tuple[float, float]:
        """log|λ| for one column, and its error: 8 times the residuals of two searches and the gap between them."""
        downs, goal = columns.trotter + winding, max(goal, 8 * EPSILON)

        def search(seed: int) -> tuple[float, float]:
            work = ColumnArrays(columns, range(downs, downs + 1))
            return _largest_eigenvalue(work, self._step, downs, columns.random_vector(downs, seed), goal)

        with single_threaded():
            (first, residual), (second, other) = run_all(search, range(2), parallel=columns.trotter > 5)
        if first == second == -math.inf:
            return first, 0.0
        return first / len(self._step), _SAFETY * (abs(first - second) + residual + other) / len(self._step)


def _largest_eigenvalue(
    work: ColumnArrays, step: np.ndarray, downs: int, start: Vector, goal: float
) -> tuple[float, float]:
    """log|λ| and the relative residual, by Arnoldi's method. A restart keeps the sum of the two leading vectors."""
    for _ in range(_RESTARTS):
        start = work.apply(step, downs, start)
        if not start.normalise():
            return -math.inf, 0.0
        for space in arnoldi.projections(work, step, downs, start.entries, _KRYLOV_SIZE):
            values, vectors = np.linalg.eig(space.matrix)
            leading = np.argsort(-np.abs(values))[:2]
            size = max(abs(values[leading[0]]), 1e-300)
            log_size = math.log(size) + space.unit * LOG2
            residual = float(space.remainder * abs(vectors[-1, leading[0]]) / size)
            if residual <= goal:
                return log_size, residual
        start = Vector(combination(vectors[:, leading].sum(axis=1), space.basis))
    return log_size, residual
