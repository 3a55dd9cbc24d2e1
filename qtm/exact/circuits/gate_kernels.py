"""Two-site gates on the real and the imaginary plane of a vector, in both layouts of basis.py.

A gate mixes the entry with ↓↑ on its bond and that with ↑↓. In the split layout, a slab of eight rows or columns is
copied into `work`, where each entry is eight real and then eight imaginary parts, and takes many gates at once.
"""

from typing import NamedTuple

import numpy as np

from qtm.exact.ranked_kernels import next_subset
from qtm.exact.split_kernels import CLASSES, FIRST_ROW, START, WIDTH, SplitTables
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, Vector, fma, load, load_rows, prefetch, splat, store, store_rows, transpose

ENTRY = 2 * LANES

# The two entries of a row of a gate, each as its real part, its imaginary part, and the negative of that.
_Row = tuple[Vector, ...]


class Slab(NamedTuple):
    """The rows (for inner gates) or the columns (for outer ones) of a block from `first` to `last`.

    pairs: two places in `work` that mix. bounds: where the pairs of each bond start.
    """

    start: int
    rows: int
    width: int
    first: int
    last: int
    pairs: np.ndarray
    bounds: np.ndarray


@inlined
def _row(first: complex, second: complex) -> _Row:
    return (
        splat(first.real),
        splat(first.imag),
        splat(-first.imag),
        splat(second.real),
        splat(second.imag),
        splat(-second.imag),
    )


@inlined
def _mix(real: np.ndarray, imag: np.ndarray, x: int, y: int, shift: int, upper: _Row, lower: _Row) -> None:
    """Eight pairs. The imaginary parts are `shift` further on."""
    x_re, x_im, y_re, y_im = load(real, x), load(imag, x + shift), load(real, y), load(imag, y + shift)
    store(real, x, fma(upper[0], x_re, fma(upper[2], x_im, fma(upper[3], y_re, upper[5] * y_im))))
    store(imag, x + shift, fma(upper[0], x_im, fma(upper[1], x_re, fma(upper[3], y_im, upper[4] * y_re))))
    store(real, y, fma(lower[0], x_re, fma(lower[2], x_im, fma(lower[3], y_re, lower[5] * y_im))))
    store(imag, y + shift, fma(lower[0], x_im, fma(lower[1], x_re, fma(lower[3], y_im, lower[4] * y_re))))


@inlined
def _apply(work: np.ndarray, slab: Slab, bonds: np.ndarray, matrices: np.ndarray) -> None:
    for gate in range(len(bonds)):
        upper, lower = (
            _row(matrices[gate, 0, 0], matrices[gate, 0, 1]),
            _row(matrices[gate, 1, 0], matrices[gate, 1, 1]),
        )
        for pair in range(np.uint64(slab.bounds[bonds[gate]]), np.uint64(slab.bounds[bonds[gate] + 1])):
            _mix(work, work, slab.pairs[pair, 0], slab.pairs[pair, 1], LANES, upper, lower)


@kernel
def inner_gates(
    real: np.ndarray, imag: np.ndarray, slab: Slab, bonds: np.ndarray, matrices: np.ndarray, work: np.ndarray
) -> None:
    """They mix columns, so the rows are transposed, eight at a time."""
    width = slab.width
    for row in range(slab.first, slab.last, LANES):
        at = slab.start + row * width
        for column in range(0, width, LANES):
            store_rows(work, column * ENTRY, ENTRY, transpose(load_rows(real, at + column, width)))
            store_rows(work, column * ENTRY + LANES, ENTRY, transpose(load_rows(imag, at + column, width)))
        _apply(work, slab, bonds, matrices)
        for column in range(0, width, LANES):
            for lane in range(LANES):
                prefetch(real, at + (width + column + lane) * LANES)
                prefetch(imag, at + (width + column + lane) * LANES)
            store_rows(real, at + column, width, transpose(load_rows(work, column * ENTRY, ENTRY)))
            store_rows(imag, at + column, width, transpose(load_rows(work, column * ENTRY + LANES, ENTRY)))


@kernel
def outer_gates(
    real: np.ndarray, imag: np.ndarray, slab: Slab, bonds: np.ndarray, matrices: np.ndarray, work: np.ndarray
) -> None:
    """They mix rows, and take the columns eight at a time."""
    for column in range(slab.first, slab.last, LANES):
        for row in range(slab.rows):
            at = slab.start + row * slab.width + column
            store(work, row * ENTRY, load(real, at))
            store(work, row * ENTRY + LANES, load(imag, at))
        _apply(work, slab, bonds, matrices)
        for row in range(slab.rows):
            at = slab.start + row * slab.width + column
            prefetch(real, at + LANES)
            prefetch(imag, at + LANES)
            store(real, at, load(work, row * ENTRY))
            store(imag, at, load(work, row * ENTRY + LANES))


@kernel
def joining_gate(
    real: np.ndarray, imag: np.ndarray, tables: SplitTables, chunks: np.ndarray, outer_site: int, matrix: np.ndarray
) -> None:
    """On the bond between an outer site and the inner site next to it. chunks: (block, first row, last row).

    matrix: on (the inner spin down, the outer spin down).
    """
    upper, lower = _row(matrix[0, 0], matrix[0, 1]), _row(matrix[1, 0], matrix[1, 1])
    inner_bit = 1 if outer_site else 2
    for chunk in range(len(chunks)):
        block, other = tables.blocks[chunks[chunk, 0]], tables.blocks[chunks[chunk, 0] - 1]
        for row in range(chunks[chunk, 1], chunks[chunk, 2]):
            state = tables.outer_states[block[FIRST_ROW] + row]
            if state >> outer_site & 1:
                continue
            for own in (inner_bit, 3):
                x = block[START] + row * block[WIDTH] + block[CLASSES + own]
                y = (
                    other[START]
                    + tables.outer_ranks[state | 1 << outer_site] * other[WIDTH]
                    + other[CLASSES + own - inner_bit]
                )
                for i in range(0, block[CLASSES + own + 1] - block[CLASSES + own], LANES):
                    _mix(real, imag, x + i, y + i, 0, upper, lower)


@inlined
def _mix_runs(real: np.ndarray, imag: np.ndarray, x: int, y: int, count: int, matrix: np.ndarray) -> None:
    whole = count - count % LANES
    if whole:
        upper, lower = _row(matrix[0, 0], matrix[0, 1]), _row(matrix[1, 0], matrix[1, 1])
        for i in range(0, whole, LANES):
            _mix(real, imag, x + i, y + i, 0, upper, lower)
    for i in range(whole, count):
        first, second = complex(real[x + i], imag[x + i]), complex(real[y + i], imag[y + i])
        first, second = matrix[0, 0] * first + matrix[0, 1] * second, matrix[1, 0] * first + matrix[1, 1] * second
        real[x + i], imag[x + i], real[y + i], imag[y + i] = first.real, first.imag, second.real, second.imag


@inlined
def _first_subset(sites: np.ndarray, count: int, lowest: int, end: int) -> bool:
    for j in range(count):
        sites[j] = lowest + j
    sites[count] = end
    return lowest + count <= end


@kernel
def ranked_gates(
    real: np.ndarray, imag: np.ndarray, ranks: np.ndarray, bonds: np.ndarray, matrices: np.ndarray, sites: np.ndarray
) -> None:
    """ranks[j, x] = C(x, j + 1). States that differ only below the bond are contiguous. sites: room for a state."""
    magnons, length = ranks.shape
    for gate in range(len(bonds)):
        x = bonds[gate]
        if x == length - 1:
            goes_on = _first_subset(sites, magnons - 1, 1, x)
            while goes_on:
                at_end, at_start = ranks[magnons - 1, x], 0
                for j in range(magnons - 1):
                    at_end, at_start = at_end + ranks[j, sites[j]], at_start + ranks[j + 1, sites[j]]
                _mix_runs(real, imag, at_end, at_start, 1, matrices[gate])
                goes_on = next_subset(sites, magnons - 1, 1)
            continue
        for below in range(min(magnons, x + 1)):
            above = magnons - 1 - below
            goes_on = _first_subset(sites, above, x + 2, length)
            while goes_on:
                at = 0
                for j in range(above):
                    at += ranks[below + 1 + j, sites[j]]
                count = ranks[below - 1, x] if below else 1
                _mix_runs(real, imag, at + ranks[below, x], at + ranks[below, x + 1], count, matrices[gate])
                goes_on = next_subset(sites, above, x + 2)
