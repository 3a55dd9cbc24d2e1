"""Real matrices in `Sectors`, outside the kernels: their products, their decompositions, and their dense form."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import lapack

from qtm.lattice.mps.block_kernels import PLAIN
from qtm.lattice.mps.dmrg import sweep_kernels
from qtm.lattice.mps.dmrg.sweep_kernels import COLUMNS, DGEMM, ROWS, START, UPS, Sectors
from qtm.model.errors import LimitError

# Below this cutoff a Gram matrix has too few digits.
_LEAST_FOR_GRAM = 2e-7


def require_success(status: int) -> None:
    if status:
        raise LimitError(f"method 'mps' could not diagonalise a block: LAPACK's status is {status}")


def _laid_out(first: int, rows: Sequence[int], ups: Sequence[int], downs: Sequence[int]) -> Sectors:
    table, size = [], 0
    for count, up, down in zip(rows, ups, downs, strict=True):
        table.append((size, count, up + down, up))
        size += count * (up + down)
    return Sectors(np.zeros(size), first, np.array(table))


def zeros(a: Sectors, rows: int, b: Sectors, columns: int) -> Sectors:
    """rows, columns: which dimension of a and of b it takes, ROWS or COLUMNS."""
    first, stop = max(a.first, b.first), min(a.first + len(a.table), b.first + len(b.table))
    table = np.empty((max(stop - first, 0), 4), dtype=np.int64)
    return Sectors(np.zeros(sweep_kernels.lay_out(a, rows, b, columns, first, table)), first, table)


def zeros_with_site(basis: Sectors) -> Sectors:
    """Between the states of this block with the next site."""
    sizes = basis.table[:, ROWS].tolist()
    ups, downs = [*sizes, 0], [0, *sizes]
    return _laid_out(basis.first, [up + down for up, down in zip(ups, downs, strict=True)], ups, downs)


def product(a: Sectors, form_a: int, b: Sectors, form_b: int, out: Sectors | None = None) -> Sectors:
    """Each factor is PLAIN or TRANSPOSED. out: zeros, if they have sectors that a factor lacks."""
    out = out or zeros(a, ROWS if form_a == PLAIN else COLUMNS, b, COLUMNS if form_b == PLAIN else ROWS)
    sweep_kernels.add_product(DGEMM, a, form_a, b, form_b, out)
    return out


def from_the_left(matrix: Sectors, magnons: int) -> Sectors:
    """A matrix of the block on the right, by the down spins that it leaves to the other block."""
    return Sectors(matrix.data, magnons - matrix.first - len(matrix.table) + 1, matrix.table[::-1].copy())


def matrices(matrix: Sectors) -> list[np.ndarray]:
    return [matrix.data[at : at + rows * width].reshape(rows, width) for at, rows, width, _ in matrix.table.tolist()]


def _basis(rows: Sequence[np.ndarray], of: Sectors) -> Sectors:
    """These rows, with the columns of a matrix. Empty sectors at either end are left out."""
    used = [k for k, own in enumerate(rows) if own.size]
    rows, table = rows[used[0] : used[-1] + 1], of.table[used[0] : used[-1] + 1].copy()
    table[:, ROWS] = [len(own) if own.size else 0 for own in rows]
    table[0, START], table[1:, START] = 0, np.cumsum([own.size for own in rows[:-1]])
    return Sectors(np.concatenate([own.ravel() for own in rows]), of.first + used[0], table)


def _orthonormal(columns: np.ndarray) -> np.ndarray:
    if not columns.size:
        return columns
    reflections, factors = lapack.dgeqrf(columns)[:2]
    return np.asarray(lapack.dorgqr(reflections[:, : len(factors)], factors, overwrite_a=True)[0].T)


def row_space(matrix: Sectors) -> Sectors:
    return _basis([_orthonormal(own.T) for own in matrices(matrix)], matrix)


def leading_rows(matrix: Sectors, cutoff: float) -> tuple[Sectors, float]:
    """The right singular vectors that leave out a weight of cutoff² in all; and that weight."""
    found = [_singular(own, cutoff) for own in matrices(matrix)]
    weights = np.sort(np.concatenate([own for own, _ in found]))
    count = int(np.searchsorted(np.cumsum(weights), cutoff**2))
    # A multiplet is kept whole.
    least = weights[count] / 1.001
    return _basis([vectors[own >= least] for own, vectors in found], matrix), float(weights[:count].sum())


def _singular(matrix: np.ndarray, cutoff: float) -> tuple[np.ndarray, np.ndarray]:
    if not matrix.size:
        return np.empty(0), matrix[:0]
    if cutoff > _LEAST_FOR_GRAM:
        weights, vectors, status = lapack.dsyevd((matrix.T @ matrix).T, overwrite_a=True)
        require_success(status)
        return np.abs(weights), vectors.T
    _, values, vectors = np.linalg.svd(matrix, full_matrices=False)
    return values**2, vectors


def of_array(array: np.ndarray, before: np.ndarray, after: np.ndarray) -> Sectors:
    """[block after, block before and site], from [block before, site, block after] and the charges of the blocks."""
    charges = range(after.min(), after.max() + 1)
    parts = [
        [own[:, spin][before == charge - spin].T for spin in (0, 1)]
        for charge in charges
        for own in [array[:, :, after == charge]]
    ]
    sizes = zip(*((len(up), up.shape[1], down.shape[1]) for up, down in parts), strict=True)
    return _laid_out(charges[0], *sizes)._replace(data=np.concatenate([np.hstack(own).ravel() for own in parts]))


def charges_of(basis: Sectors) -> np.ndarray:
    return np.repeat(basis.first + np.arange(len(basis.table)), basis.table[:, ROWS])


def as_array(basis: Sectors, before: np.ndarray) -> np.ndarray:
    """The reverse of `of_array`, for charges in rising order."""
    array, stop = np.zeros((len(before), 2, basis.table[:, ROWS].sum())), 0
    edges = np.searchsorted(before, basis.first + np.arange(len(basis.table))).tolist()
    for edge, ups, own in zip(edges, basis.table[:, UPS].tolist(), matrices(basis), strict=True):
        after = slice(stop, stop := stop + len(own))
        array[edge : edge + ups, 0, after], array[edge - own.shape[1] + ups : edge, 1, after] = own.T[:ups], own.T[ups:]
    return array
