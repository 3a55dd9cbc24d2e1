"""Close the sweep of a repeated cell: find G with Z' ≈ G·Z by least squares, sector by sector."""

import numpy as np

from qtm.lattice.mps.block_kernels import PLAIN, Matrix, Site, block, clear, copy, multiply, rows_of
from qtm.lattice.mps.gate_kernels import Workspace
from qtm.lattice.mps.qr_kernels import factorise, padded
from qtm.numerics.jit import inlined, kernel

# The rows of Z' go into the QR times this. So those of Z are its pivots, and it stops when only the others are left.
_FAINT = 2.0**-200
_ONLY_FAINT_WEIGHT = 2.0**-300


@inlined
def _substitute(coordinates: Matrix, pivots: np.ndarray, transposed: Matrix) -> None:
    """Solve for the transpose of G, from the last pivot up. The columns of `coordinates` are Z's rows, then Z''s."""
    clear(transposed.data, 0, transposed.rows * transposed.stride)
    for step in range(len(pivots) - 1, -1, -1):
        equation, unknown = (
            coordinates.data[step * coordinates.stride :],
            transposed.data[pivots[step] * transposed.stride :],
        )
        rest = equation[transposed.rows : coordinates.columns]
        for pivot in pivots[step + 1 :]:
            factor, known = equation[pivot], transposed.data[pivot * transposed.stride :]
            for k in range(len(rest)):
                rest[k] -= factor * known[k]
        inverse = 1 / equation[pivots[step]]
        for k in range(len(rest)):
            unknown[k] = rest[k] * inverse


@kernel
def close(centre: Site, next_centre: Site, last: Site, closed: Site, work: Workspace) -> float:
    """Add the mirrored tensor `last` times G to `closed`, and return the weight of Z' − G·Z.

    The two centres, Z and Z', have norm 1 and the same right bond.
    """
    shift, lost = next_centre.offset - centre.offset, 0.0
    for sector in range(len(next_centre.left)):
        before, after = block(centre, sector + shift), block(next_centre, sector)
        both = Matrix(work.joined, 0, before.rows + after.rows, after.columns, padded(after.columns))
        clear(work.joined, 0, both.rows * both.stride)
        copy(before, 1.0, both)
        copy(after, _FAINT, rows_of(both, before.rows, after.rows))
        coordinates = Matrix(work.factor, 0, both.columns, both.rows, both.rows)
        rank, remainder = factorise(both, _ONLY_FAINT_WEIGHT, coordinates, work.scratch)
        transposed = Matrix(work.spare, 0, before.rows, after.rows, after.rows)
        _substitute(coordinates, work.scratch.order[:rank], transposed)
        multiply(
            work.zgemm, transposed, PLAIN, block(last, sector), PLAIN, block(closed, sector + shift), 1 / _FAINT + 0j
        )
        lost += remainder / _FAINT**2
    return lost
