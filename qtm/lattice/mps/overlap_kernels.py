"""Carry the overlap of two states across one site.

An overlap on a bond has one matrix for each sector i of the ket, which meets the sector i + shift of the bra. That of
everything to the left has the bra's index first, and that of everything to the right the ket's.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.block_kernels import (
    ADJOINT,
    PLAIN,
    TRANSPOSED,
    Matrix,
    Site,
    clear,
    copy,
    dimension,
    multiply,
    state_block,
)
from qtm.lattice.mps.gate_kernels import Tensors, site_at
from qtm.numerics.jit import inlined, kernel


class Operator(NamedTuple):
    """On one site. change: the charge that it adds."""

    change: int
    matrix: np.ndarray


@kernel
def overlap_size(bra: np.ndarray, ket: np.ndarray, shift: int, sectors: int) -> int:
    """The entries of an overlap in so many sectors of the ket's bond."""
    size = 0
    for sector in range(sectors):
        size += dimension(ket, sector) * dimension(bra, sector + shift)
    return size


@inlined
def _part(data: np.ndarray, start: int, rows: int, columns: int) -> Matrix:
    return Matrix(data, start, rows, columns, columns)


@kernel
def carry_right(
    zgemm: int, overlap: np.ndarray, shift: int, site: Site, operator: Operator, out: np.ndarray, spare: np.ndarray
) -> None:
    """Across a site of one state with itself. `out` starts at zero."""
    new_shift = shift + operator.change
    for i in range(len(site.left)):
        for pair in range(operator.matrix.size):
            new, old = divmod(pair, len(site.charges))
            factor = operator.matrix[new, old]
            if factor == 0:
                continue
            ket, bra = state_block(site, i, old), state_block(site, i + shift, new)
            before = _part(overlap, overlap_size(site.left, site.left, shift, i), bra.rows, ket.rows)
            half = _part(spare, 0, bra.rows, ket.columns)
            clear(spare, 0, half.rows * half.columns)
            multiply(zgemm, before, PLAIN, ket, PLAIN, half)
            start = overlap_size(site.right, site.right, new_shift, i + site.charges[old] + site.offset)
            multiply(zgemm, bra, ADJOINT, half, PLAIN, _part(out, start, bra.columns, ket.columns), factor)


@kernel
def carry_left(
    zgemm: int, overlap: np.ndarray, shift: int, bra: Site, ket: Site, form: int, out: np.ndarray, spare: np.ndarray
) -> None:
    """shift: on the right bond. form: ADJOINT, or TRANSPOSED to leave the bra unconjugated. `out` starts at zero."""
    new_shift = shift - bra.offset + ket.offset
    for i in range(len(ket.left)):
        for state in range(len(ket.charges)):
            ket_part, bra_part = state_block(ket, i, state), state_block(bra, i + new_shift, state)
            start = overlap_size(bra.right, ket.right, shift, i + ket.charges[state] + ket.offset)
            half = _part(spare, 0, ket_part.rows, bra_part.columns)
            clear(spare, 0, half.rows * half.columns)
            multiply(zgemm, ket_part, PLAIN, _part(overlap, start, ket_part.columns, bra_part.columns), PLAIN, half)
            after = _part(out, overlap_size(bra.left, ket.left, new_shift, i), ket_part.rows, bra_part.rows)
            multiply(zgemm, half, PLAIN, bra_part, form, after)


@kernel
def _weight(data: np.ndarray) -> float:
    weight = 0.0
    for entry in data:
        weight += entry.real**2 + entry.imag**2
    return weight


@kernel
def carry_round(
    zgemm: int, bra: Tensors, ket: Tensors, shift: int, first: int, room: np.ndarray, gains: np.ndarray
) -> int:
    """Leftwards over len(gains) sites of a repeated cell, after the `first` that are done, with the bra unconjugated.

    room: three rows. The overlap is in the first, where it is left with norm 1, unless it vanishes.
    gains: gets the norm after each site. Returns the new shift.
    """
    for done in range(len(gains)):
        x = len(ket.offsets) - 1 - (first + done) % len(ket.offsets)
        bra_site, ket_site = site_at(bra, x), site_at(ket, x)
        new_shift = shift - bra_site.offset + ket_site.offset
        out = room[1][: overlap_size(bra_site.left, ket_site.left, new_shift, len(ket_site.left))]
        clear(out, 0, len(out))
        carry_left(zgemm, room[0], shift, bra_site, ket_site, np.int64(TRANSPOSED), out, room[2])
        shift, gains[done] = new_shift, math.sqrt(_weight(out))
        copy(_part(out, 0, 1, len(out)), 1 / gains[done] if gains[done] else 0.0, _part(room[0], 0, 1, len(out)))
    return shift


@kernel
def trace(overlap: np.ndarray, bond: np.ndarray) -> complex:
    """Of an overlap of a state with itself, with no shift."""
    total, start = 0j, 0
    for size in bond:
        for k in range(size):
            total += overlap[start + k * (size + 1)]
        start += size * size
    return total


@kernel
def mean_sector(overlap: np.ndarray, bond: np.ndarray, origin: int) -> float:
    """The same trace, with each sector times its distance from the origin."""
    total, start = 0.0, 0
    for sector in range(len(bond)):
        total += (sector - origin) * trace(overlap[start:], bond[sector : sector + 1]).real
        start += bond[sector] ** 2
    return total


@kernel
def longest_row(overlap: np.ndarray, bra: np.ndarray, ket: np.ndarray, shift: int) -> float:
    """Of an overlap to the right: the most that one of the ket's basis states overlaps with any state of the bra."""
    largest, start = 0.0, 0
    for sector in range(len(ket)):
        columns = dimension(bra, sector + shift)
        for _ in range(ket[sector]):
            largest, start = max(largest, _weight(overlap[start : start + columns])), start + columns
    return math.sqrt(largest)
