"""Real matrices that conserve the number of down spins, and H on two blocks with the two sites between them."""

import math
from typing import NamedTuple

import numpy as np
from numba.extending import get_cython_function_address

from qtm.lattice.mps.block_kernels import (
    PLAIN,
    TRANSPOSED,
    Matrix,
    call_by_reference,
    clear,
    columns_of,
    multiply,
    rows_of,
)
from qtm.numerics.jit import inlined, kernel

START, ROWS, COLUMNS, UPS = range(4)
# A kernel takes these as arguments, as it does `ZGEMM`.
DGEMM, DGEMV = (get_cython_function_address("scipy.linalg.cython_blas", name) for name in ("dgemm", "dgemv"))
ROUTINES = DGEMM, DGEMV, get_cython_function_address("scipy.linalg.cython_lapack", "dstev")
_WITH_VECTORS = ord("V")

MOST_STEPS, _RESIDUAL_SHARE = 12, 0.05


class Sectors(NamedTuple):
    """A block-diagonal matrix. table: START, ROWS, COLUMNS and UPS of the sector with `first` down spins, and so on.

    Where the columns are the states of a block with its next site, that site is up in the first UPS of them.
    """

    data: np.ndarray
    first: int
    table: np.ndarray


class Pair(NamedTuple):
    """H of each side with its next site; and the hop and the energy of opposite spins, on the bond between them."""

    left: Sectors
    right: Sectors
    hop: float
    wall: float


class Lanczos(NamedTuple):
    """Room for its vectors, for its tridiagonal matrix, for the eigenvectors of that, and for LAPACK's status."""

    status: np.ndarray
    basis: np.ndarray
    overlaps: np.ndarray
    diagonal: np.ndarray
    couplings: np.ndarray
    weights: np.ndarray
    spare: np.ndarray


@inlined
def sector(matrix: Sectors, charge: int) -> Matrix:
    if not 0 <= charge - matrix.first < len(matrix.table):
        return Matrix(matrix.data, 0, 0, 0, 0)
    row = matrix.table[charge - matrix.first]
    return Matrix(matrix.data, row[START], row[ROWS], row[COLUMNS], row[COLUMNS])


@inlined
def _ups(matrix: Sectors, charge: int) -> int:
    return matrix.table[charge - matrix.first, UPS] if 0 <= charge - matrix.first < len(matrix.table) else 0


@inlined
def _up(matrix: Sectors, charge: int) -> Matrix:
    return columns_of(sector(matrix, charge), 0, _ups(matrix, charge))


@inlined
def _down(matrix: Sectors, charge: int) -> Matrix:
    whole, ups = sector(matrix, charge), _ups(matrix, charge)
    return columns_of(whole, ups, whole.columns - ups)


@inlined
def _below(matrix: Matrix, row: int) -> Matrix:
    return rows_of(matrix, row, matrix.rows - row)


@kernel
def _add(source: Matrix, factor: float, target: Matrix) -> None:
    """Either may be empty, where a sector lacks its neighbour."""
    for row in range(min(source.rows, target.rows)):
        old, new = source.data[source.start + row * source.stride :], target.data[target.start + row * target.stride :]
        for column in range(min(source.columns, target.columns)):
            new[column] += factor * old[column]


@kernel
def lay_out(a: Sectors, rows: int, b: Sectors, columns: int, first: int, table: np.ndarray) -> int:
    """Fill the table of a matrix with these dimensions of a and b, and give its size."""
    size = 0
    for k in range(len(table)):
        of_a, of_b = a.table[first + k - a.first], b.table[first + k - b.first]
        table[k, START], table[k, ROWS], table[k, COLUMNS], table[k, UPS] = size, of_a[rows], of_b[columns], of_b[UPS]
        size += of_a[rows] * of_b[columns]
    return size


@kernel
def add_product(dgemm: int, a: Sectors, form_a: int, b: Sectors, form_b: int, out: Sectors) -> None:
    for charge in range(out.first, out.first + len(out.table)):
        multiply(dgemm, sector(a, charge), form_a, sector(b, charge), form_b, sector(out, charge))


@kernel
def move_site(centre: Sectors, right: Sectors, out: Sectors) -> None:
    """From [right block and site, left block] to [right block, left block and site]."""
    for charge in range(out.first, out.first + len(out.table)):
        _add(rows_of(sector(centre, charge), 0, _ups(right, charge)), 1.0, _up(out, charge))
        _add(_below(sector(centre, charge - 1), _ups(right, charge - 1)), 1.0, _down(out, charge))


@kernel
def extend_overlap(dgemm: int, site: Sectors, overlap: Sectors, out: Sectors) -> None:
    """From [another state's block, ours] to [its next block, ours and the site]."""
    for charge in range(out.first, out.first + len(out.table)):
        multiply(dgemm, _up(site, charge), PLAIN, sector(overlap, charge), PLAIN, _up(out, charge))
        multiply(dgemm, _down(site, charge), PLAIN, sector(overlap, charge - 1), PLAIN, _down(out, charge))


@kernel
def extend_energy(
    dgemm: int, basis: Sectors, energy: Sectors, hop: float, interaction: float, field: float, out: Sectors
) -> None:
    """From H of a block to H with its next site. The basis tells in which states the block's last spin is up."""
    for charge in range(out.first, out.first + len(out.table)):
        ups, left, right = _ups(out, charge), _up(out, charge), _down(out, charge)
        if_up, if_down = rows_of(left, 0, ups), _below(right, ups)
        _add(sector(energy, charge), 1.0, if_up)
        _add(sector(energy, charge - 1), 1.0, if_down)
        for k in range(left.rows):
            out.data[left.start + k * (left.stride + 1)] += field if k < ups else -field
        down, up = _down(basis, charge), _up(basis, charge - 1)
        multiply(dgemm, down, PLAIN, down, TRANSPOSED, if_up, -2 * interaction)
        multiply(dgemm, up, PLAIN, up, TRANSPOSED, if_down, -2 * interaction)
        multiply(dgemm, down, PLAIN, up, TRANSPOSED, rows_of(right, 0, ups), hop)
        multiply(dgemm, up, PLAIN, down, TRANSPOSED, _below(left, ups), hop)


@kernel
def apply(dgemm: int, h: Pair, vector: Sectors, out: Sectors) -> None:
    """out = H·vector, both as [right block and site, left block and site]."""
    clear(out.data, 0, len(out.data))
    for charge in range(out.first, out.first + len(out.table)):
        part, image = sector(vector, charge), sector(out, charge)
        multiply(dgemm, sector(h.right, charge), PLAIN, part, PLAIN, image)
        multiply(dgemm, part, PLAIN, sector(h.left, charge), PLAIN, image)
        # The two sites as ↓↑ in this sector are ↑↓ in the one before.
        ups, ups_before = _ups(h.right, charge), _ups(h.right, charge - 1)
        down_up, its_image = rows_of(_down(vector, charge), 0, ups), rows_of(_down(out, charge), 0, ups)
        up_down, other_image = _below(_up(vector, charge - 1), ups_before), _below(_up(out, charge - 1), ups_before)
        _add(down_up, h.wall, its_image)
        _add(up_down, h.hop, its_image)
        _add(up_down, h.wall, other_image)
        _add(down_up, h.hop, other_image)


@kernel
def _add_projection(dgemv: int, rows: Matrix, vector: Matrix, factor: float, overlaps: Matrix, out: Matrix) -> None:
    """out += factor·Σ |row><row|vector>."""
    shape = rows.columns, rows.rows
    call_by_reference(dgemv, (np.uint8(TRANSPOSED), *shape, 1.0, rows, rows.stride, vector, 1, 0.0, overlaps, 1))
    call_by_reference(dgemv, (np.uint8(PLAIN), *shape, factor, rows, rows.stride, overlaps, 1, 1.0, out, 1))


@kernel
def _normalise(vector: np.ndarray) -> float:
    weight = 0.0
    for entry in vector:
        weight += entry * entry
    factor = 1 / math.sqrt(weight + 1e-300)
    for k in range(len(vector)):
        vector[k] *= factor
    return math.sqrt(weight)


@inlined
def _row(data: np.ndarray) -> Matrix:
    return Matrix(data, 0, 1, len(data), len(data))


@kernel
def lower_energy(
    routines: tuple[int, int, int], h: Pair, lifted: Matrix, allowed: float, vector: Sectors, work: Lanczos
) -> None:
    """Replace the vector by the lowest one in a few steps of Lanczos's recurrence for H + Σ |lifted><lifted|.

    It stops when the residual is below `allowed`, or has fallen to `_RESIDUAL_SHARE`. If LAPACK fails, the vector
    stays as it was, and `work.status` is not zero.
    """
    (dgemm, dgemv, dstev), size, count = routines, len(vector.data), 0
    basis, overlaps = Matrix(work.basis, 0, MOST_STEPS + 1, size, size), _row(work.overlaps)
    clear(work.basis, 0, size)
    _add(_row(vector.data), 1.0, rows_of(basis, 0, 1))
    _normalise(work.basis[:size])
    for k in range(MOST_STEPS):
        count, last, image = k + 1, work.basis[k * size : (k + 1) * size], work.basis[(k + 1) * size : (k + 2) * size]
        apply(dgemm, h, Sectors(last, vector.first, vector.table), Sectors(image, vector.first, vector.table))
        if lifted.rows:
            _add_projection(dgemv, lifted, _row(last), 1.0, overlaps, _row(image))
        _add_projection(dgemv, rows_of(basis, 0, count), _row(image), -1.0, overlaps, _row(image))
        work.diagonal[k] = work.overlaps[k]
        _add_projection(dgemv, rows_of(basis, 0, count), _row(image), -1.0, overlaps, _row(image))
        work.couplings[k] = _normalise(image)
        _diagonalise(dstev, count, work)
        if work.status[0]:
            return
        residual = work.couplings[k] * abs(work.weights[k])
        if k and residual <= max(_RESIDUAL_SHARE * work.couplings[0], allowed):
            break
        if work.couplings[k] < 1e-13 * abs(work.diagonal[0]) + 1e-140:
            break
    weights, out = _row(work.weights), _row(vector.data)
    call_by_reference(dgemv, (np.uint8(PLAIN), size, count, 1.0, basis, size, weights, 1, 0.0, out, 1))


@kernel
def _diagonalise(dstev: int, count: int, work: Lanczos) -> None:
    """Leaves the lowest eigenvector of the tridiagonal matrix at the start of `weights`."""
    spare = _row(work.spare)
    diagonal, couplings = columns_of(spare, 0, count), columns_of(spare, count, count)
    for k in range(count):
        work.spare[k], work.spare[count + k] = work.diagonal[k], work.couplings[k]
    rest, vectors, status = columns_of(spare, 2 * count, 2 * count), _row(work.weights), _row(work.status)
    call_by_reference(dstev, (np.uint8(_WITH_VECTORS), count, diagonal, couplings, vectors, count, rest, status))
