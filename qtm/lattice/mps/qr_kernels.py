"""Householder's QR with pivoting, stopped at a given remainder: the one decomposition that truncates a bond.

It finds nearly the rank that an SVD would, at any cutoff, in a small part of the time. The vectors to be spanned are
the rows of a Matrix whose stride is `padded`, with zeros in the padding.
"""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.block_kernels import Matrix, clear
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, Vector, fma, lane_sum, load, splat, store

_PER_VECTOR = LANES // 2
# A weight that subtraction has shrunk by this factor has lost half of its digits, and is summed anew.
_STALE = 1e-8


class Scratch(NamedTuple):
    """Each array is as long as the longest padded side of a matrix.

    normal, turned: the normal v of a reflection 1 − v v†, and i·v. order: the rows, with the pivots first.
    weights: the squared norm that is left of each row. summed: that, when it was last summed in full.
    """

    normal: np.ndarray
    turned: np.ndarray
    order: np.ndarray
    natural_order: np.ndarray
    weights: np.ndarray
    summed: np.ndarray


@inlined
def padded(count: int) -> int:
    return (count + _PER_VECTOR - 1) // _PER_VECTOR * _PER_VECTOR


@inlined
def squared_norm(data: np.ndarray, start: int, count: int) -> float:
    total = splat(0.0)
    for index in range(start, start + count, _PER_VECTOR):
        total = fma(load(data, index), load(data, index), total)
    return lane_sum(total)


@inlined
def _subtract(data: np.ndarray, at: int, normal: Vector, turned: Vector, real: Vector, imaginary: Vector) -> None:
    store(data, at, fma(real, normal, fma(imaginary, turned, load(data, at))))


@inlined
def _minus_sum(parts: Vector) -> Vector:
    return splat(-lane_sum(parts))


@kernel
def _reflect(matrix: Matrix, rows: np.ndarray, step: int, normal: np.ndarray, turned: np.ndarray) -> None:
    """a −= v (v†a) for these rows. Read as real vectors, v†a = v·a + i (iv)·a, so no lanes are exchanged."""
    data, first, end = matrix.data, step - step % _PER_VECTOR, matrix.stride
    in_fours = len(rows) - len(rows) % 4
    for k in range(0, in_fours, 4):
        a, b = matrix.start + rows[k] * end, matrix.start + rows[k + 1] * end
        c, d = matrix.start + rows[k + 2] * end, matrix.start + rows[k + 3] * end
        re_a = re_b = re_c = re_d = im_a = im_b = im_c = im_d = splat(0.0)
        for at in range(first, end, _PER_VECTOR):
            v, iv = load(normal, at), load(turned, at)
            re_a, im_a = fma(v, load(data, a + at), re_a), fma(iv, load(data, a + at), im_a)
            re_b, im_b = fma(v, load(data, b + at), re_b), fma(iv, load(data, b + at), im_b)
            re_c, im_c = fma(v, load(data, c + at), re_c), fma(iv, load(data, c + at), im_c)
            re_d, im_d = fma(v, load(data, d + at), re_d), fma(iv, load(data, d + at), im_d)
        re_a, re_b, re_c, re_d = _minus_sum(re_a), _minus_sum(re_b), _minus_sum(re_c), _minus_sum(re_d)
        im_a, im_b, im_c, im_d = _minus_sum(im_a), _minus_sum(im_b), _minus_sum(im_c), _minus_sum(im_d)
        for at in range(first, end, _PER_VECTOR):
            v, iv = load(normal, at), load(turned, at)
            _subtract(data, a + at, v, iv, re_a, im_a)
            _subtract(data, b + at, v, iv, re_b, im_b)
            _subtract(data, c + at, v, iv, re_c, im_c)
            _subtract(data, d + at, v, iv, re_d, im_d)
    for k in range(in_fours, len(rows)):
        a = matrix.start + rows[k] * end
        re_a = im_a = splat(0.0)
        for at in range(first, end, _PER_VECTOR):
            re_a = fma(load(normal, at), load(data, a + at), re_a)
            im_a = fma(load(turned, at), load(data, a + at), im_a)
        re_a, im_a = _minus_sum(re_a), _minus_sum(im_a)
        for at in range(first, end, _PER_VECTOR):
            _subtract(data, a + at, load(normal, at), load(turned, at), re_a, im_a)


@inlined
def _take_normal(matrix: Matrix, row: int, step: int, scratch: Scratch) -> None:
    source, normal, turned = matrix.data[matrix.start + row * matrix.stride :], scratch.normal, scratch.turned
    for at in range(np.uint64(step - step % _PER_VECTOR), np.uint64(matrix.stride)):
        normal[at] = source[at]
        turned[at] = complex(-source[at].imag, source[at].real)


@inlined
def _make_normal(matrix: Matrix, row: int, step: int) -> complex:
    """Replace a row by the normal that reflects it onto the axis `step`, and return its coordinate there."""
    start = matrix.start + row * matrix.stride
    norm, head = math.sqrt(squared_norm(matrix.data, start, matrix.stride)), matrix.data[start + step]
    size = math.sqrt(head.real**2 + head.imag**2)
    image = head * (-norm / size) if size > 1e-100 else complex(-norm)
    matrix.data[start + step] -= image
    scale = splat(1 / math.sqrt(norm * (norm + size)))
    for at in range(start, start + matrix.stride, _PER_VECTOR):
        store(matrix.data, at, scale * load(matrix.data, at))
    return image


@kernel
def factorise(matrix: Matrix, allowed: float, coordinates: Matrix, scratch: Scratch) -> tuple[int, float]:
    """Find the rank at which the rows are spanned but for a weight of at most `allowed`, and that weight.

    Row r is Σ_j coordinates[j, r]·q_j, plus its remainder. The matrix is left holding what `write_basis` needs.
    """
    data, order, weights, summed = matrix.data, scratch.order, scratch.weights, scratch.summed
    for row in range(matrix.rows):
        order[row] = row
        weights[row] = summed[row] = squared_norm(data, matrix.start + row * matrix.stride, matrix.stride)
    most = min(matrix.rows, matrix.columns)
    for step in range(most):
        remainder, largest, pivot = 0.0, 0.0, step
        for k in range(step, matrix.rows):
            weight = weights[order[k]]
            remainder += weight
            if weight > largest:
                largest, pivot = weight, k
        if not remainder > allowed:
            return step, remainder
        order[step], order[pivot] = order[pivot], order[step]
        out = coordinates.start + step * coordinates.stride
        clear(coordinates.data, out, coordinates.stride)
        coordinates.data[out + order[step]] = _make_normal(matrix, order[step], step)
        _take_normal(matrix, order[step], step, scratch)
        others = order[step + 1 : matrix.rows]
        _reflect(matrix, others, step, scratch.normal, scratch.turned)
        for row in others:
            start = matrix.start + row * matrix.stride
            value = data[start + step]
            coordinates.data[out + row], data[start + step] = value, 0
            weights[row] -= value.real**2 + value.imag**2
            if weights[row] < _STALE * summed[row]:
                weights[row] = summed[row] = squared_norm(data, start, matrix.stride)
    return most, 0.0


@kernel
def write_basis(matrix: Matrix, spare: np.ndarray, basis: Matrix, scratch: Scratch) -> None:
    """After `factorise`, write the orthonormal vectors q_j as the rows of `basis`."""
    rank, stride = basis.rows, matrix.stride
    vectors = Matrix(spare, 0, rank, matrix.columns, stride)
    clear(spare, 0, rank * stride)
    for step in range(rank - 1, -1, -1):
        spare[step * stride + step] = 1
        _take_normal(matrix, scratch.order[step], step, scratch)
        _reflect(vectors, scratch.natural_order[step:rank], step, scratch.normal, scratch.turned)
    for row in range(rank):
        source, target = spare[row * stride :], basis.data[basis.start + row * basis.stride :]
        for column in range(basis.columns):
            target[column] = source[column]
