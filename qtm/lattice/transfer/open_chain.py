"""G_N of an open chain: <end| Π_x X_x |end>, on one vector, with no trace and no windings.

Sites 2j and 2j + 1 of the quantum chain are the two halves of a double row, and |end> joins them in ↑↓ + ↓↑. A vector
comes in from each end of the chain, and they meet in the middle.
"""

import math

import numpy as np

from qtm.lattice import open_ends, words
from qtm.lattice.transfer import layout, repeats
from qtm.lattice.transfer.columns import ColumnArrays, Columns, Vector, change_of_downs, column_seconds, drift
from qtm.lattice.vertices import Vertices
from qtm.model.costs import COSTS
from qtm.model.limits import Budget
from qtm.model.method import Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.threads import run_all

_LOG_RERUN_SAFETY = math.log(16)
_OTHER_START = 0.9 + 0.55j


class OpenWord:
    """The letters of the two halves of the chain, each from its end inwards."""

    def __init__(self, problem: Problem, budget: Budget) -> None:
        words.require_memory(problem, budget)
        self.problem, codes = problem, words.letter_codes(problem)
        flux, middle = np.cumsum(change_of_downs(codes)), problem.length // 2
        self._halves = [repeats.segments(half) for half in (codes[:middle], codes[middle:][::-1])]
        self._middle_flux = int(flux[middle - 1])
        self.most_flux = int(np.abs(flux).max())
        self.walls = int(np.count_nonzero(codes[1:] != codes[:-1]))

    def cost(self, trotter: int) -> tuple[float, float]:
        """Seconds and bytes. Each half has its own thread, and is run twice."""
        fitted, size = COSTS.transfer, layout.vector_size(trotter, trotter)
        columns = max(sum(segment.typical_columns for segment in half) for half in self._halves)
        powers = sum(1 for half in self._halves for segment in half if segment.power > 1)
        seconds = columns * column_seconds(trotter) + powers * fitted.repeat_seconds + size * fitted.meeting_seconds
        return fitted.lattice_seconds + 2 * seconds, 8.0 * size * 2 * (7 + repeats.KRYLOV_SIZE if powers else 6)

    def evaluate(self, vertices: Vertices, goal: Tolerance) -> Outcome:
        """G_N, with the error 16·|G_N − G_N′| + drift·Σ|terms|.

        G_N′ is a second run that rounds differently everywhere: from weights that are off by a rounding, from a
        multiple of |end>, and with coarser powers. The terms are those of the product in the middle.
        """
        problem, trotter = self.problem, vertices.trotter
        if self.most_flux > trotter:
            return Outcome(Scaled(0j))
        power_error = repeats.power_error(goal)
        value, log_terms = self._run(vertices, 1, power_error, rough=False)
        nudge = EPSILON * np.exp(1j * np.arange(trotter))
        nudged = Vertices(vertices.w * (1 + nudge), vertices.c_squared * (1 - nudge))
        other, _ = self._run(nudged, _OTHER_START, power_error, rough=True)
        log_drift = log_terms + math.log(drift(vertices.w, problem.delta, problem.length))
        value = value.widened(np.logaddexp(value.log_distance(other) + _LOG_RERUN_SAFETY, log_drift))
        return Outcome(value, {}, min(log_terms, 0.0))

    def _run(self, vertices: Vertices, start: complex, power_error: float, rough: bool) -> tuple[Scaled, float]:
        """G_N, and the log of the summed sizes of its terms."""
        problem, trotter, columns = self.problem, vertices.trotter, Columns(vertices, self.problem.delta)
        visited = range(trotter - self.most_flux, trotter + self.most_flux + 1)

        def inwards(side: int) -> Vector:
            work = ColumnArrays(columns.transposed() if side else columns, visited)
            end = Vector(layout.joined_pairs(trotter, start if side else 1))
            return repeats.apply_word(work, self._halves[side], trotter, end, power_error, rough)

        near, far = run_all(inwards, range(2), parallel=self.cost(trotter)[0] > 3e-3)
        product, sizes = layout.flipped_product(near.entries, far.entries, trotter, trotter + self._middle_flux)
        with precision(192):
            factor = Scaled.from_ball(columns.factor**problem.length / start) * open_ends.factor(problem, vertices.w)
        exponent = near.exponent + far.exponent
        return Scaled(product, 0.0, exponent) * factor, float(Scaled(sizes, 0.0, exponent).log_size + factor.log_size)
