"""Apply a gate to two neighbouring sites, and truncate the bond between them.

A gate is a 4 × 4 matrix on (↑↑, ↑↓, ↓↑, ↓↓) that conserves the magnetisation. The two sites are joined into one
matrix for each sector m of the new bond, where m is the left sector plus the first spin. Its rows are the second spin
(up, then down) with the right bond, and its columns are the first spin (down, then up) with the left bond.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.block_kernels import (
    DOWN,
    TRANSPOSED,
    UP,
    Matrix,
    Site,
    block,
    block_start,
    clear,
    columns_of,
    dimension,
    multiply,
    pair_dimension,
    rows_of,
    spin_block,
)
from qtm.lattice.mps.qr_kernels import Scratch, factorise, padded, squared_norm, write_basis
from qtm.numerics.jit import inlined, kernel

# Below this, rounding would pass for entanglement.
LEAST_CUTOFF = 1e-15
_SMALL_BOND = 64


class Workspace(NamedTuple):
    """joined, factor, spare: room for a joined pair each. ranks: one for each sector."""

    zgemm: int
    joined: np.ndarray
    factor: np.ndarray
    spare: np.ndarray
    ranks: np.ndarray
    scratch: Scratch


class Tensors(NamedTuple):
    """The sites of an open chain. Bond x, left of site x, has the dimensions bonds[x, :sectors[x]]."""

    data: np.ndarray
    starts: np.ndarray
    offsets: np.ndarray
    bonds: np.ndarray
    sectors: np.ndarray


class Cursor(NamedTuple):
    """A sweep between two gates: the centre's site and offset, the entries written, and the log of the norm so far."""

    position: int
    offset: int
    written: int
    log_norm: float


@inlined
def strictness(bond: np.ndarray, cutoff: float) -> float:
    """A bond of a dimension χ below 64 may lose (64/χ)² times less weight, and what it loses counts so many times.

    Such a bond drops the same few states in every sweep, so that their amplitudes add and not their weights, and an
    operator may see them in full. To keep more of them costs next to nothing.
    """
    states = 0
    for size in bond:
        states += size
    return max(min(_SMALL_BOND / states, cutoff / LEAST_CUTOFF), 1.0) ** 2


@inlined
def site_at(tensors: Tensors, x: int) -> Site:
    left, right = tensors.bonds[x, : tensors.sectors[x]], tensors.bonds[x + 1, : tensors.sectors[x + 1]]
    return Site(tensors.data[tensors.starts[x] :], left, right, tensors.offsets[x])


@inlined
def _centre(data: np.ndarray, old: Tensors, new: Tensors, x: int, offset: int) -> Site:
    """The site x in the midst of a sweep: its left bond is a new one, and its right bond an old one."""
    mirrored = len(old.offsets) - x
    return Site(data, new.bonds[mirrored, : new.sectors[mirrored]], site_at(old, x).right, offset)


@kernel
def joined_size(first: Site, second: Site, sectors: int) -> int:
    """The room that so many sectors of a joined pair take, or any of their factors."""
    size = 0
    for m in range(sectors):
        rows = pair_dimension(second.right, m + first.offset + second.offset)
        size += padded(rows) * padded(pair_dimension(first.left, m - 1))
    return size


@inlined
def _joined(data: np.ndarray, first: Site, second: Site, m: int) -> Matrix:
    rows, columns = pair_dimension(second.right, m + first.offset + second.offset), pair_dimension(first.left, m - 1)
    return Matrix(data, joined_size(first, second, m), rows, columns, padded(columns))


@inlined
def _with_first_spin(joined: Matrix, first: Site, m: int, spin: int) -> Matrix:
    return columns_of(joined, dimension(first.left, m - 1) if spin == UP else 0, dimension(first.left, m - spin))


@inlined
def _row(matrix: Matrix, row: int) -> slice:
    start = matrix.start + row * matrix.stride
    return slice(start, start + matrix.columns)


@kernel
def _join(zgemm: int, first: Site, second: Site, gate: np.ndarray, out: np.ndarray) -> None:
    sectors, offset = len(first.left) + 1, first.offset + second.offset
    clear(out, 0, joined_size(first, second, sectors))
    for m in range(sectors):
        joined, right = _joined(out, first, second, m), block(second, m + first.offset)
        for spin in range(2):
            target = _with_first_spin(joined, first, m, spin)
            multiply(zgemm, right, TRANSPOSED, spin_block(first, m - spin, spin), TRANSPOSED, target)
    for i in range(len(first.left)):
        first_up = _with_first_spin(_joined(out, first, second, i), first, i, UP)
        first_down = _with_first_spin(_joined(out, first, second, i + 1), first, i + 1, DOWN)
        both_up, mixed = dimension(second.right, i + offset), dimension(second.right, i + offset + 1)
        _scale(rows_of(first_up, 0, both_up), gate[0, 0])
        _scale(rows_of(first_down, mixed, first_down.rows - mixed), gate[3, 3])
        stay_up, to_up, to_down, stay_down = gate[1, 1], gate[1, 2], gate[2, 1], gate[2, 2]
        for row in range(mixed):
            up_down, down_up = out[_row(first_up, both_up + row)], out[_row(first_down, row)]
            for k in range(len(up_down)):
                a, b = up_down[k], down_up[k]
                up_down[k], down_up[k] = stay_up * a + to_up * b, to_down * a + stay_down * b


@inlined
def _scale(matrix: Matrix, factor: complex) -> None:
    if factor != 1:
        for row in range(matrix.rows):
            entries = matrix.data[_row(matrix, row)]
            for k in range(len(entries)):
                entries[k] *= factor


@inlined
def _divide(data: np.ndarray, count: int, norm: float) -> None:
    inverse = 1 / norm
    for k in range(count):
        data[k] = complex(data[k].real * inverse, data[k].imag * inverse)


@inlined
def _occupied(ranks: np.ndarray, sectors: int) -> tuple[int, int]:
    """The first sector that is not empty, and the one after the last."""
    low, high = 0, sectors
    while low < high and not ranks[low]:
        low += 1
    while low < high and not ranks[high - 1]:
        high -= 1
    return low, high


@kernel
def write_mirrored(site: Site, out: np.ndarray) -> int:
    """The tensor with its bonds exchanged and its spin flipped. Returns its size."""
    image = Site(out, site.right, site.left, -site.offset - 1)
    for i in range(len(site.left)):
        for spin in range(2):
            source, target = spin_block(site, i, spin), spin_block(image, i + spin + site.offset, 1 - spin)
            for row in range(source.rows):
                for column in range(source.columns):
                    out[target.start + column * target.stride + row] = site.data[_row(source, row)][column]
    return block_start(image, len(image.left))


@kernel
def sweep(
    old: Tensors,
    new: Tensors,
    gates: np.ndarray,
    choice: np.ndarray,
    cutoff: float,
    cursor: Cursor,
    discarded: np.ndarray,
    work: Workspace,
    most_entries: int,
    only_centre: bool,
) -> tuple[tuple[int, int, int, float], int]:
    """Apply gates[choice[x]] to the sites x and x + 1, for x ascending, with the centre moving along in `work.factor`.

    The sites right of the centre are isometries. Those left behind go into `new` as its mirror image, with all spins
    flipped, so that the way back is the same sweep. Each sector loses at most cutoff² of the weight, which is added to
    discarded[x]. Returns after `most_entries`, or with the room that the next gate needs and does not have.

    The new cursor is a plain tuple. Numba makes a named one by calling Python, and crashes if Ctrl-C arrives there.
    """
    length = len(old.offsets)
    x, offset, written, log_norm = cursor
    entries = 0
    while x < length - 1:
        centre, second = _centre(work.factor, old, new, x, offset), site_at(old, x + 1)
        sectors = len(centre.left) + 1
        size = joined_size(centre, second, sectors)
        if size > len(work.joined) or written + 2 * size > len(new.data) or entries > most_entries:
            return (x, offset, written, log_norm), size
        entries += size
        _join(work.zgemm, centre, second, gates[choice[x]], work.joined)
        weight, mirrored, filled = squared_norm(work.joined, 0, size), length - 1 - x, 0
        new.starts[mirrored], factor = written, strictness(centre.left, cutoff)
        for m in range(sectors):
            joined = _joined(work.joined, centre, second, m)
            coordinates = Matrix(work.factor, filled, joined.columns, joined.rows, joined.rows)
            rank, lost = factorise(joined, cutoff**2 / factor * weight, coordinates, work.scratch)
            if not only_centre:
                basis = Matrix(new.data, written, rank, joined.columns, joined.columns)
                write_basis(joined, work.spare, basis, work.scratch)
            work.ranks[m], filled, written = rank, filled + rank * joined.rows, written + rank * joined.columns
            discarded[x] += factor * lost / weight
        _divide(work.factor, filled, math.sqrt(weight))
        low, high = _occupied(work.ranks, sectors)
        for m in range(low, high):
            new.bonds[mirrored, m - low] = work.ranks[m]
        new.sectors[mirrored], new.offsets[mirrored] = high - low, low - 1
        x, offset, log_norm = x + 1, offset + second.offset + low, log_norm + math.log(weight) / 2
    new.starts[0], new.offsets[0] = written, -offset - 1
    written += write_mirrored(_centre(work.factor, old, new, x, offset), new.data[written:])
    return (length, offset, written, log_norm), 0
