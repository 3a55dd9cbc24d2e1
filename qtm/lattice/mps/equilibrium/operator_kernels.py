"""Apply a gate to two neighbouring sites of an operator, and truncate the bond between them.

The two sites are joined into one matrix for each sector m of the new bond. Its rows are the second site's state with
the right bond, and its columns are the first site's state with the left bond.
"""

from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.block_kernels import (
    PLAIN,
    TRANSPOSED,
    Matrix,
    clear,
    columns_of,
    copy,
    dimension,
    multiply,
    rows_of,
)
from qtm.lattice.mps.gate_kernels import Workspace
from qtm.lattice.mps.qr_kernels import factorise, padded, squared_norm, write_basis
from qtm.numerics.jit import inlined, kernel

CHARGES = (0, -1, 1, 0)
# The pairs of states of two sites as 4·first + second, by their summed charge from −2 to 2, and where each sum starts.
PAIRS = tuple(sorted(range(16), key=lambda pair: CHARGES[pair // 4] + CHARGES[pair % 4]))
_FIRST_PAIRS = (0, 1, 5, 11, 15, 16)


class Packed(NamedTuple):
    """The tensor of one site. left, right: the dimensions of the sectors from some −Q to Q, the same on all bonds.

    data: for each left sector in turn, a matrix whose columns are those of each state in turn.
    """

    data: np.ndarray
    left: np.ndarray
    right: np.ndarray


@inlined
def _side(bond: np.ndarray, sector: int, sign: int, states: int) -> int:
    """The dimension of the first so many states of a site with its right bond, or for the sign −1 with its left one."""
    total = 0
    for state in range(states):
        total += dimension(bond, sector + sign * CHARGES[state])
    return total


@kernel
def _block(site: Packed, sector: int, state: int) -> Matrix:
    start = 0
    for earlier in range(sector):
        start += site.left[earlier] * _side(site.right, earlier, 1, 4)
    start, width = start + _side(site.right, sector, 1, state), _side(site.right, sector, 1, 4)
    return Matrix(site.data, start, dimension(site.left, sector), dimension(site.right, sector + CHARGES[state]), width)


@kernel
def joined_size(left: np.ndarray, right: np.ndarray, sectors: int) -> int:
    """The room that so many sectors of a joined pair take, or any of their factors."""
    size = 0
    for m in range(sectors):
        size += _side(right, m, 1, 4) * padded(_side(left, m, -1, 4))
    return size


@inlined
def _joined(data: np.ndarray, left: np.ndarray, right: np.ndarray, m: int) -> Matrix:
    columns = _side(left, m, -1, 4)
    return Matrix(data, joined_size(left, right, m), _side(right, m, 1, 4), columns, padded(columns))


@kernel
def join(first: Packed, second: Packed, gate: np.ndarray, work: Workspace) -> float:
    """Into `work.joined`. Returns its weight. gate: 16 × 16 in the order of `PAIRS`, as one row."""
    left, right = first.left, second.right
    size = joined_size(left, right, len(left))
    clear(work.joined, 0, size)
    for q in range(len(left)):
        for total in range(5):
            rows, columns = dimension(right, q + total - 2), left[q]
            if not rows * columns:
                continue
            # A row of these two holds the block of one pair of states, before the gate and after it.
            start, count = _FIRST_PAIRS[total], _FIRST_PAIRS[total + 1] - _FIRST_PAIRS[total]
            before = Matrix(work.spare, 0, count, rows * columns, rows * columns)
            after = Matrix(work.factor, 0, count, rows * columns, rows * columns)
            clear(before.data, 0, count * before.stride)
            clear(after.data, 0, count * after.stride)
            for k in range(count):
                a, b = divmod(PAIRS[start + k], 4)
                if dimension(first.right, q + CHARGES[a]):
                    part = Matrix(before.data, k * before.stride, rows, columns, columns)
                    one, other = _block(first, q, a), _block(second, q + CHARGES[a], b)
                    multiply(work.zgemm, other, TRANSPOSED, one, TRANSPOSED, part)
            multiply(work.zgemm, Matrix(gate, 17 * start, count, count, 16), PLAIN, before, PLAIN, after)
            for k in range(count):
                a, b = divmod(PAIRS[start + k], 4)
                m = q + CHARGES[a]
                own_rows = rows_of(_joined(work.joined, left, right, m), _side(right, m, 1, b), rows)
                part = Matrix(after.data, k * after.stride, rows, columns, columns)
                copy(part, 1.0, columns_of(own_rows, _side(left, m, -1, a), columns))
    return squared_norm(work.joined, 0, size)


@kernel
def split(
    left: np.ndarray, right: np.ndarray, allowed: float, bases: np.ndarray, ranks: np.ndarray, work: Workspace
) -> tuple[int, int, float]:
    """Factorise the joined pair, of which each sector loses at most the weight `allowed`, and fill in their `ranks`.

    The centre's data goes to the start of `work.factor`, and that of the isometry's mirror image to the end of `bases`,
    as its sectors are in the reverse order. Returns where the first ends and the second starts, and the lost weight.
    """
    end, start, lost = 0, len(bases), 0.0
    for m in range(len(ranks)):
        joined = _joined(work.joined, left, right, m)
        coordinates = Matrix(work.factor, end, joined.columns, joined.rows, joined.rows)
        rank, remainder = factorise(joined, allowed, coordinates, work.scratch)
        ranks[m], end, start, lost = rank, end + rank * joined.rows, start - rank * joined.columns, lost + remainder
        write_basis(joined, work.spare, Matrix(bases, start, rank, joined.columns, joined.columns), work.scratch)
    return end, start, lost
