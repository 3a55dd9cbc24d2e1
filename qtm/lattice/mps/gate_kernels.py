"""Apply a gate to two neighbouring sites, and truncate the bond between them.

A gate is a matrix on the pairs of states, such as (↑↑, ↑↓, ↓↑, ↓↓), that conserves the charge. The two sites are joined
into one matrix for each sector m of the new bond, where m is the left sector plus the first site's charge. Its rows are
the second site's states with the right bond, and its columns are the first site's, in reverse, with the left bond.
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
    state_block,
    width,
)
from qtm.lattice.mps.qr_kernels import Scratch, factorise, padded, squared_norm, write_basis
from qtm.numerics.jit import inlined, kernel

# Below this, rounding would pass for entanglement.
LEAST_CUTOFF = 1e-15
_NOTHING = 1e-280


class Cutoff(NamedTuple):
    """A sector of a bond of the dimension χ loses at most ε² of the weight: ε = size·(χ/dimension)^power, up to `most`.

    A small bond drops the same few states in every sweep, so that their amplitudes add and not their weights, and what
    it drops has a long time to spread. To keep more of them costs next to nothing.
    """

    size: float
    dimension: float
    power: float
    most: float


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
    charges: np.ndarray


class Cursor(NamedTuple):
    """A sweep between two gates: the centre's site and offset, the entries written, and the log of the norm so far."""

    position: int
    offset: int
    written: int
    log_norm: float


@kernel
def cutoff_at(bond: np.ndarray, cutoff: Cutoff) -> float:
    states = 0
    for size in bond:
        states += size
    return max(min(cutoff.size * (states / cutoff.dimension) ** cutoff.power, cutoff.most), LEAST_CUTOFF)


@inlined
def site_at(tensors: Tensors, x: int) -> Site:
    left, right = tensors.bonds[x, : tensors.sectors[x]], tensors.bonds[x + 1, : tensors.sectors[x + 1]]
    return Site(tensors.data[tensors.starts[x] :], left, right, tensors.offsets[x], tensors.charges)


@inlined
def _centre(data: np.ndarray, old: Tensors, new: Tensors, x: int, offset: int) -> Site:
    """The site x in the midst of a sweep: its left bond is a new one, and its right bond an old one."""
    mirrored = len(old.offsets) - x
    return Site(data, new.bonds[mirrored, : new.sectors[mirrored]], site_at(old, x).right, offset, old.charges)


@inlined
def _joined_shape(first: Site, second: Site, m: int) -> tuple[int, int]:
    charges = first.charges
    rows = pair_dimension(second.right, m + first.offset + second.offset, charges)
    return rows, pair_dimension(first.left, m - charges[-1], charges)


@kernel
def joined_size(first: Site, second: Site, sectors: int) -> int:
    """The room that so many sectors of a joined pair take, or any of their factors."""
    size = 0
    for m in range(sectors):
        rows, columns = _joined_shape(first, second, m)
        size += padded(rows) * padded(columns)
    return size


@inlined
def _joined(data: np.ndarray, first: Site, second: Site, m: int) -> Matrix:
    rows, columns = _joined_shape(first, second, m)
    return Matrix(data, joined_size(first, second, m), rows, columns, padded(columns))


@kernel
def _with_first_state(data: np.ndarray, first: Site, second: Site, sector: int, state: int) -> Matrix:
    """The part of the joined pair with this left sector and this state of the first site."""
    charges, m = first.charges, sector + first.charges[state]
    start = width(first.left, m - charges[-1], charges, len(charges) - 1 - state)
    return columns_of(_joined(data, first, second, m), start, first.left[sector])


@inlined
def _with_states(data: np.ndarray, first: Site, second: Site, sector: int, pair: int) -> Matrix:
    charges = first.charges
    one, other = divmod(pair, len(charges))
    origin = sector + charges[one] + first.offset + second.offset
    rows = width(second.right, origin, charges, other), dimension(second.right, origin + charges[other])
    return rows_of(_with_first_state(data, first, second, sector, one), rows[0], rows[1])


@inlined
def _row(matrix: Matrix, row: int) -> slice:
    start = matrix.start + row * matrix.stride
    return slice(start, start + matrix.columns)


@kernel
def _join(first: Site, second: Site, gate: np.ndarray, work: Workspace, size: int) -> None:
    """Into `work.joined`."""
    is_spin = len(first.charges) == 2 and first.charges[1] == 1
    plain = work.joined if is_spin else work.spare
    clear(plain, 0, size)
    for i in range(len(first.left)):
        for state in range(len(first.charges)):
            right = block(second, i + first.charges[state] + first.offset)
            target = _with_first_state(plain, first, second, i, state)
            multiply(work.zgemm, right, TRANSPOSED, state_block(first, i, state), TRANSPOSED, target)
    if is_spin:
        _apply_to_spins(first, second, gate, work.joined)
    else:
        clear(work.joined, 0, size)
        _apply(first, second, gate, plain, work.joined)


@kernel
def _apply(first: Site, second: Site, gate: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    for i in range(len(first.left)):
        for old in range(len(gate)):
            source = _with_states(before, first, second, i, old)
            for new in range(len(gate)):
                factor = gate[new, old]
                if factor != 0:
                    target = _with_states(after, first, second, i, new)
                    for row in range(source.rows):
                        term, total = before[_row(source, row)], after[_row(target, row)]
                        for k in range(len(term)):
                            total[k] += factor * term[k]


@kernel
def _apply_to_spins(first: Site, second: Site, gate: np.ndarray, data: np.ndarray) -> None:
    """The same in place, since only ↑↓ and ↓↑ mix."""
    offset = first.offset + second.offset
    for i in range(len(first.left)):
        first_up = _with_first_state(data, first, second, i, np.int64(UP))
        first_down = _with_first_state(data, first, second, i, np.int64(DOWN))
        both_up, mixed = dimension(second.right, i + offset), dimension(second.right, i + offset + 1)
        _scale(rows_of(first_up, 0, both_up), gate[0, 0])
        _scale(rows_of(first_down, mixed, first_down.rows - mixed), gate[3, 3])
        stay_up, to_up, to_down, stay_down = gate[1, 1], gate[1, 2], gate[2, 1], gate[2, 2]
        for row in range(mixed):
            up_down, down_up = data[_row(first_up, both_up + row)], data[_row(first_down, row)]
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
    charges = site.charges
    image = Site(out, site.right, site.left, -site.offset - charges[-1], charges)
    for i in range(len(site.left)):
        for state in range(len(charges)):
            source = state_block(site, i, state)
            target = state_block(image, i + charges[state] + site.offset, len(charges) - 1 - state)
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
    cutoff: Cutoff,
    cursor: Cursor,
    discarded: np.ndarray,
    work: Workspace,
    most_entries: int,
    only_centre: bool,
) -> tuple[tuple[int, int, int, float], int]:
    """Apply gates[choice[x]] to the sites x and x + 1, for x ascending, with the centre moving along in `work.factor`.

    The sites right of the centre are isometries. Those left behind go into `new` as its mirror image, with all spins
    flipped, so that the way back is the same sweep. The share of the weight that is lost is added to discarded[0, x],
    and times (size/ε)² to discarded[1, x]. If nothing is left, the logarithm of the norm is −inf.
    Returns after `most_entries`, or with the room that the next gate needs and does not have.

    The new cursor is a plain tuple. Numba makes a named one by calling Python, and crashes if Ctrl-C arrives there.
    """
    length, top = len(old.offsets), old.charges[-1]
    x, offset, written, log_norm = cursor
    entries = 0
    while x < length - 1:
        centre, second = _centre(work.factor, old, new, x, offset), site_at(old, x + 1)
        sectors = len(centre.left) + top
        size = joined_size(centre, second, sectors)
        if size > len(work.joined) or written + 2 * size > len(new.data) or entries > most_entries:
            return (x, offset, written, log_norm), size
        entries += size
        _join(centre, second, gates[choice[x]], work, size)
        weight, mirrored, filled = squared_norm(work.joined, 0, size), length - 1 - x, 0
        if not weight > _NOTHING:
            return (length, offset, written, -math.inf), 0
        new.starts[mirrored], allowed = written, cutoff_at(centre.left, cutoff) ** 2
        for m in range(sectors):
            joined = _joined(work.joined, centre, second, m)
            coordinates = Matrix(work.factor, filled, joined.columns, joined.rows, joined.rows)
            rank, lost = factorise(joined, allowed * weight, coordinates, work.scratch)
            if not only_centre:
                basis = Matrix(new.data, written, rank, joined.columns, joined.columns)
                write_basis(joined, work.spare, basis, work.scratch)
            work.ranks[m], filled, written = rank, filled + rank * joined.rows, written + rank * joined.columns
            discarded[0, x] += lost / weight
            discarded[1, x] += lost / weight * cutoff.size**2 / allowed
        _divide(work.factor, filled, math.sqrt(weight))
        low, high = _occupied(work.ranks, sectors)
        for m in range(low, high):
            new.bonds[mirrored, m - low] = work.ranks[m]
        new.sectors[mirrored], new.offsets[mirrored] = high - low, low - top
        x, offset, log_norm = x + 1, offset + second.offset + low, log_norm + math.log(weight) / 2
    new.starts[0], new.offsets[0] = written, -offset - top
    written += write_mirrored(_centre(work.factor, old, new, x, offset), new.data[written:])
    return (length, offset, written, log_norm), 0
