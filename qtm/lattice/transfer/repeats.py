"""Long repeats in a word, and their high powers by Arnoldi's method.

The Krylov space holds all the leading eigenvalues at once, so nothing changes where two of them cross.
"""

import math
from typing import NamedTuple

import numpy as np
from flint import acb_mat, arb

from qtm.lattice.transfer import arnoldi
from qtm.lattice.transfer.columns import ColumnArrays, Vector, change_of_downs, combination
from qtm.model.method import Tolerance
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON

KRYLOV_SIZE = 12
# A shorter repeat is cheaper column by column.
_SHORTEST_REPEAT = 120
_LONGEST_CELL = 32
_RESTARTS = 4
_SQUARING_BITS = 96


class Segment(NamedTuple):
    cell: np.ndarray
    power: int

    @property
    def typical_columns(self) -> int:
        """What one vector costs."""
        whole = len(self.cell) * self.power
        return min(whole, 10 * max(len(self.cell), arnoldi.STRIDE)) if self.power > 1 else whole


def segments(codes: np.ndarray) -> list[Segment]:
    """The word as powers of cells. A part without repeats is a cell to the power 1."""
    length = len(codes)
    if length < _SHORTEST_REPEAT:
        return [Segment(codes, 1)]
    for period in range(1, min(length // 16, 4096) + 1):
        is_periodic = length % period == 0 and np.array_equal(codes[period:], codes[:-period])
        if is_periodic and not change_of_downs(codes[:period]).sum():
            return [Segment(codes[:period], length // period)]
    found, free = [], np.ones(length, dtype=bool)
    for period in range(1, _LONGEST_CELL + 1):
        repeated = (codes[period:] == codes[:-period]) & free[period:] & free[:-period]
        edges = np.flatnonzero(np.diff(repeated, prepend=False, append=False)).reshape(-1, 2)
        for start, stop in edges[edges[:, 1] - edges[:, 0] >= max(_SHORTEST_REPEAT, 16 * period)].tolist():
            count, cell = (stop - start) // period, codes[start : start + period]
            if not change_of_downs(cell).sum():
                found.append((start, Segment(cell, count)))
                free[start : start + period * count] = False
    plain = np.flatnonzero(np.diff(free, prepend=False, append=False)).reshape(-1, 2)
    found += [(start, Segment(codes[start:stop], 1)) for start, stop in plain.tolist()]
    return [segment for _, segment in sorted(found, key=lambda item: item[0])]


def power_error(goal: Tolerance) -> float:
    """The relative error to which the powers in a word are taken: well below the goal, but not below rounding."""
    return max(min(goal.atol + goal.rtol, 1e-4) / 300, 4 * EPSILON)


def apply_word(work: ColumnArrays, word: list[Segment], downs: int, vector: Vector, goal: float, rough: bool) -> Vector:
    """All segments in turn. goal, rough: as for `apply_power`."""
    for segment in word:
        if segment.power == 1:
            vector = work.apply(segment.cell, downs, vector)
        else:
            vector = apply_power(work, segment, downs, vector, goal, rough)
        downs += int(change_of_downs(segment.cell).sum()) * segment.power
    return vector


def apply_power(work: ColumnArrays, segment: Segment, downs: int, vector: Vector, goal: float, rough: bool) -> Vector:
    """cell^count · vector, to a relative error of about `goal`.

    rough: return the iterate before the last, so that a comparison with the normal result shows its error.
    """
    cell, count = segment
    stride = math.ceil(arnoldi.STRIDE / len(cell))
    for restart in range(_RESTARTS):
        if count < 2 * KRYLOV_SIZE * stride // 3 + stride:
            break
        # A first plain step removes most of what the Krylov space would have to hold.
        vector = work.apply(np.tile(cell, stride + count % stride), downs, vector)
        steps = count // stride - 1
        vector, done = _in_krylov_space(
            work, np.tile(cell, stride), steps, downs, vector, goal, rough, restart + 1 == _RESTARTS
        )
        count, stride = (steps - done) * stride, 2 * stride
    return work.apply(np.tile(cell, count), downs, vector) if count else vector


def _in_krylov_space(
    work: ColumnArrays, step: np.ndarray, steps: int, downs: int, vector: Vector, goal: float, rough: bool, last: bool
) -> tuple[Vector, int]:
    """The vector after all steps if that converges or is the `last` try, or else after those that the space spans."""
    norm = vector.norm
    if not 0 < norm < math.inf:
        return vector, steps
    start, iterates = combination(np.array([1 / norm]), [vector.entries]), []
    for space in arnoldi.projections(work, step, downs, start, KRYLOV_SIZE):
        iterates.append(_first_column_of_power(space.matrix, steps))
        closed = space.remainder <= 4 * EPSILON * np.linalg.norm(space.matrix[:, -1])
        if closed or len(iterates) > 1 and _relative_change(*iterates[-2:]) <= max(goal, 16 * EPSILON * steps):
            factors, exponent = iterates[-2 if rough and not closed else -1]
            break
    else:
        if last:
            factors, exponent = iterates[-2 if rough else -1]
        else:
            steps = min(steps, KRYLOV_SIZE - 1)
            factors, exponent = _first_column_of_power(space.matrix, steps)
    return Vector(combination(norm * factors, space.basis), vector.exponent + exponent + space.unit * steps), steps


def _first_column_of_power(matrix: np.ndarray, power: int) -> tuple[np.ndarray, int]:
    """Entries and a power of two. More digits keep the squarings from adding error."""
    with precision(_SQUARING_BITS):
        column, square = acb_mat(np.eye(len(matrix), 1).tolist()), acb_mat(matrix.tolist())
        while power:
            if power & 1:
                column = (square * column).mid()
            if power := power >> 1:
                square = (square * square).mid()
        parts = [
            x.man_exp() for entry in column.entries() for x in (entry.real, entry.imag) if x.is_finite() and x != 0
        ]
        exponent = max((int(mantissa.bit_length() + shift) for mantissa, shift in parts), default=0)
        return np.array([complex(entry * arb(2) ** -exponent) for entry in column.entries()]), exponent


def _relative_change(earlier: tuple[np.ndarray, int], later: tuple[np.ndarray, int]) -> float:
    size = np.linalg.norm(later[0])
    if abs(earlier[1] - later[1]) > 4 or not size:
        return math.inf
    return float(np.linalg.norm(np.append(earlier[0], 0) * 2.0 ** (earlier[1] - later[1]) - later[0]) / size)
