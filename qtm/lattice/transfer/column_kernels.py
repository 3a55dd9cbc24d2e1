"""Columns of the quantum transfer matrix on one vector, and the algebra of such vectors.

A vector is a list of blocks [first half of the quantum chain × second half]. A block is cut into strips of eight
columns, and a strip holds, row after row, eight real parts and eight imaginary parts. Gates mix whole rows. Each half
of a column stores its result transposed, so that the other half's gates mix whole rows too.
"""

import math

import numpy as np

from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import (
    LANES,
    absolute,
    fma,
    lane_sum,
    load,
    load_rows,
    negated,
    splat,
    store,
    store_rows,
    transpose,
)

ROW = 2 * LANES
# The fields of a task: all gates of one half, on the rows that hold a given number of down spins.
HALF, STRIPS, ROWS, FIRST_GROUP, LAST_GROUP, START, COUNT, SOURCE, TARGET = 0, 1, 2, 3, 4, 5, 7, 9, 11
TASK_FIELDS = 13


@inlined
def _apply_gates(
    strip: np.ndarray, gates: np.ndarray, groups: np.ndarray, pairs: np.ndarray, first: int, last: int
) -> None:
    for group in range(first, last):
        site = groups[group, 0]
        b_re, b_im, c_re, c_im = (
            splat(gates[site, 0]),
            splat(gates[site, 1]),
            splat(gates[site, 2]),
            splat(gates[site, 3]),
        )
        minus_b_im, minus_c_im = negated(b_im), negated(c_im)
        for pair in range(np.uint64(groups[group, 1]), np.uint64(groups[group, 2])):
            x, y = pairs[pair, 0], pairs[pair, 1]
            x_re, x_im, y_re, y_im = load(strip, x), load(strip, x + LANES), load(strip, y), load(strip, y + LANES)
            store(strip, x, fma(b_re, x_re, fma(minus_b_im, x_im, fma(c_re, y_re, minus_c_im * y_im))))
            store(strip, x + LANES, fma(b_re, x_im, fma(b_im, x_re, fma(c_re, y_im, c_im * y_re))))
            store(strip, y, fma(b_re, y_re, fma(minus_b_im, y_im, fma(c_re, x_re, minus_c_im * x_im))))
            store(strip, y + LANES, fma(b_re, y_im, fma(b_im, y_re, fma(c_re, x_im, c_im * x_re))))


@kernel
def apply_tasks(
    tasks: np.ndarray,
    gates: np.ndarray,
    groups: np.ndarray,
    pairs: np.ndarray,
    vector: np.ndarray,
    middle: np.ndarray,
    strip: np.ndarray,
    norm: np.ndarray,
) -> int:
    """Apply the tasks in order. First halves go from `vector` to `middle`, and second halves back.

    norm: the 1-norm of the last column's result, and the factor by which the column under way scales its input. It
    carries over between calls. Returns the power of two that was taken out.
    """
    exponent = 0
    for number in range(len(tasks)):
        task = tasks[number]
        if task[HALF] < 0:
            shift = math.frexp(norm[0])[1] if 1e-300 < norm[0] < 1e300 else 0
            norm[0], norm[1] = 0.0, math.ldexp(1.0, -shift)
            exponent += shift
            continue
        half, strips = task[HALF], task[STRIPS]
        source, target = (middle, vector) if half else (vector, middle)
        scale, size = splat(1.0 if half else norm[1]), splat(0.0)
        for s in range(strips):
            for spin in range(2):
                to, length = task[START + spin], task[COUNT + spin] * ROW
                if task[SOURCE + spin] < 0:
                    for i in range(0, length, LANES):
                        store(strip, to + i, splat(0.0))
                else:
                    at = task[SOURCE + spin] + s * length
                    for i in range(0, length, LANES):
                        store(strip, to + i, scale * load(source, at + i))
            _apply_gates(strip, gates[half], groups, pairs, task[FIRST_GROUP], task[LAST_GROUP])
            for spin in range(2):
                if task[TARGET + spin] >= 0:
                    for tile in range(task[COUNT + spin] // LANES):
                        at = task[START + spin] + tile * LANES * ROW
                        to = task[TARGET + spin] + (tile * strips + s) * LANES * ROW
                        for part in range(0, ROW, LANES):
                            rows = transpose(load_rows(strip, at + part, ROW))
                            store_rows(target, to + part, ROW, rows)
                            if half:
                                size = size + (
                                    (absolute(rows[0]) + absolute(rows[1]) + (absolute(rows[2]) + absolute(rows[3])))
                                    + (absolute(rows[4]) + absolute(rows[5]) + (absolute(rows[6]) + absolute(rows[7])))
                                )
        norm[0] += lane_sum(size)
    return exponent


@kernel
def dot(left: np.ndarray, right: np.ndarray) -> complex:
    """<left|right>, summed in two stages to keep rounding from growing with the length."""
    total_re, total_im = splat(0.0), splat(0.0)
    for start in range(0, len(left), 128 * ROW):
        re, im = splat(0.0), splat(0.0)
        for i in range(start, min(start + 128 * ROW, len(left)), ROW):
            a_re, a_im, b_re, b_im = load(left, i), load(left, i + LANES), load(right, i), load(right, i + LANES)
            re = re + fma(a_re, b_re, a_im * b_im)
            im = im + fma(a_re, b_im, negated(a_im * b_re))
        total_re, total_im = total_re + re, total_im + im
    return complex(lane_sum(total_re), lane_sum(total_im))


@kernel
def add_multiple(target: np.ndarray, factor: complex, source: np.ndarray) -> None:
    re, im = splat(factor.real), splat(factor.imag)
    for i in range(0, len(target), ROW):
        a_re, a_im = load(source, i), load(source, i + LANES)
        store(target, i, fma(re, a_re, fma(negated(im), a_im, load(target, i))))
        store(target, i + LANES, fma(re, a_im, fma(im, a_re, load(target, i + LANES))))
