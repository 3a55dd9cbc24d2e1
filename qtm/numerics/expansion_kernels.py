"""Complex ball arithmetic on sums of three or more doubles.

A ball of n parts is 2n + 2 vectors in a register: the parts of the real and of the imaginary part, each about 2^-53 of
the one before, a bound on the modulus, and a bound on the error. Every step is exact, except for additions to the last
part and products too small for it. Those are measured as they occur, so the error holds whatever the parts' sizes are.
"""

import numpy as np

from qtm.numerics.ball_kernels import UNDERFLOW, exactly, modulus, rough_inverse, two_sum
from qtm.numerics.ball_kernels import root as double_root
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, Vector, absolute, fma, if_less, load, negated, splat, store

# The tuples in a register. One instruction serves four vectors, which hides its latency and the cost of decoding it.
WIDTH = 4 * LANES
# Twice the relative error of one rounding, which leaves room for the rounding of the bounds themselves.
_ROUNDING = 2.0**-52
# Registers past those of a program, for the steps within one operation.
SPARE_REGISTERS = 4


@inlined
def _part(registers: np.ndarray, parts: int, at: int, k: int) -> tuple[Vector, Vector]:
    return load(registers, at + k * WIDTH), load(registers, at + (parts + k) * WIDTH)


@inlined
def _set_part(registers: np.ndarray, parts: int, at: int, k: int, re: Vector, im: Vector) -> None:
    store(registers, at + k * WIDTH, re)
    store(registers, at + (parts + k) * WIDTH, im)


@inlined
def _bounds(registers: np.ndarray, parts: int, at: int) -> tuple[Vector, Vector]:
    """On the modulus and on the error."""
    return load(registers, at + 2 * parts * WIDTH), load(registers, at + (2 * parts + 1) * WIDTH)


@inlined
def _set_bounds(registers: np.ndarray, parts: int, at: int, size: Vector, error: Vector) -> None:
    store(registers, at + 2 * parts * WIDTH, size)
    store(registers, at + (2 * parts + 1) * WIDTH, error)


@inlined
def set_double(registers: np.ndarray, parts: int, at: int, re: Vector, im: Vector) -> None:
    zero = splat(0.0)
    for k in range(1, parts):
        _set_part(registers, parts, at, k, zero, zero)
    _set_part(registers, parts, at, 0, re, im)
    _set_bounds(registers, parts, at, modulus(re, im), zero)


@inlined
def _deposit(registers: np.ndarray, parts: int, at: int, level: int, re: Vector, im: Vector) -> Vector:
    """Add a number to part `level`, and what does not fit there to the next. Returns the size of the rounded sum."""
    for k in range(level, parts - 1):
        x, y = _part(registers, parts, at, k)
        (x, re), (y, im) = two_sum(x, re), two_sum(y, im)
        _set_part(registers, parts, at, k, x, y)
    x, y = _part(registers, parts, at, parts - 1)
    x, y = x + re, y + im
    _set_part(registers, parts, at, parts - 1, x, y)
    return absolute(x) + absolute(y)


@inlined
def _deposit_product(registers: np.ndarray, parts: int, at: int, level: int, x: Vector, u: Vector, v: Vector) -> Vector:
    """x·(u + iv), as its rounded value and the exact rest."""
    re, im = x * u, x * v
    rest = _deposit(registers, parts, at, level + 1, fma(x, u, negated(re)), fma(x, v, negated(im)))
    return rest + _deposit(registers, parts, at, level, re, im)


@inlined
def _settle(registers: np.ndarray, parts: int, target: int, work: int) -> Vector:
    """Copy the sum with its parts in order of size, by one pass up and one down. Returns a bound on its modulus."""
    re, im = _part(registers, parts, work, parts - 1)
    for k in range(parts - 1, 0, -1):
        x, y = _part(registers, parts, work, k - 1)
        (re, x), (im, y) = two_sum(x, re), two_sum(y, im)
        _set_part(registers, parts, work, k, x, y)
    _set_part(registers, parts, target, 0, re, im)
    size = modulus(re, im)
    re, im = _part(registers, parts, work, 1)
    for k in range(1, parts - 1):
        x, y = _part(registers, parts, work, k + 1)
        (x, re), (y, im) = two_sum(x, re), two_sum(y, im)
        _set_part(registers, parts, target, k, x, y)
        size = size + (absolute(x) + absolute(y))
    _set_part(registers, parts, target, parts - 1, re, im)
    return size + (absolute(re) + absolute(im))


@kernel
def add(registers: np.ndarray, parts: int, target: int, a: int, b: int, sign: float, work: int) -> None:
    """target ← a + sign·b."""
    rounded = splat(0.0)
    for k in range(parts):
        re, im = _part(registers, parts, a, k)
        _set_part(registers, parts, work, k, re, im)
    for k in range(parts):
        re, im = _part(registers, parts, b, k)
        rounded = rounded + _deposit(registers, parts, work, k, splat(sign) * re, splat(sign) * im)
    error = fma(splat(_ROUNDING), rounded, _bounds(registers, parts, a)[1] + _bounds(registers, parts, b)[1])
    _set_bounds(registers, parts, target, _settle(registers, parts, target, work), error)


@kernel
def multiply(registers: np.ndarray, parts: int, target: int, a: int, b: int, work: int) -> None:
    """target ← a·b. The product of parts i and j belongs to part i + j."""
    rounded, dropped = splat(0.0), splat(UNDERFLOW)
    set_double(registers, parts, work, rounded, rounded)
    for i in range(parts):
        x, y = _part(registers, parts, a, i)
        for j in range(parts):
            u, v = _part(registers, parts, b, j)
            size = (absolute(x) + absolute(y)) * (absolute(u) + absolute(v))
            if i + j < parts - 1:
                rounded = rounded + _deposit_product(registers, parts, work, i + j, x, u, v)
                rounded = rounded + _deposit_product(registers, parts, work, i + j, y, negated(v), u)
            elif i + j == parts - 1:
                re, im = fma(x, u, negated(y * v)), fma(x, v, y * u)
                rounded = rounded + size + _deposit(registers, parts, work, i + j, re, im)
            else:
                dropped = dropped + size
    (a_size, a_error), (b_size, b_error) = _bounds(registers, parts, a), _bounds(registers, parts, b)
    error = fma(a_size + a_error, b_error, fma(b_size, a_error, fma(splat(_ROUNDING), rounded, dropped)))
    _settle(registers, parts, target, work)
    _set_bounds(registers, parts, target, a_size * b_size, error)


@kernel
def _copy(registers: np.ndarray, parts: int, target: int, source: int) -> None:
    for k in range(2 * parts + 2):
        store(registers, target + k * WIDTH, load(registers, source + k * WIDTH))


@kernel
def invert(registers: np.ndarray, parts: int, target: int, a: int, work: int, stride: int) -> None:
    """By Newton's r ← r + r·d with d = 1 − a·r. Whatever r is, |1/a − r| ≤ |r|·|d|/(1 − |d|)."""
    guess, defect, one = work + stride, work + 2 * stride, work + 3 * stride
    re, im = _part(registers, parts, a, 0)
    rough = rough_inverse(re, im)
    set_double(registers, parts, guess, rough[0], rough[2])
    set_double(registers, parts, one, splat(1.0), splat(0.0))
    right_parts = 1
    while True:
        multiply(registers, parts, defect, a, guess, work)
        add(registers, parts, defect, one, defect, -1.0, work)
        if right_parts > parts:
            break
        multiply(registers, parts, defect, defect, guess, work)
        add(registers, parts, guess, guess, defect, 1.0, work)
        _set_bounds(registers, parts, guess, _bounds(registers, parts, guess)[0], splat(0.0))
        right_parts *= 2
    size, (d_size, d_error) = _bounds(registers, parts, guess)[0], _bounds(registers, parts, defect)
    d = d_size + d_error
    _copy(registers, parts, target, guess)
    _set_bounds(registers, parts, target, size, size * if_less(d, splat(0.25), d / (splat(1.0) - d), splat(np.inf)))


@kernel
def root(registers: np.ndarray, parts: int, target: int, a: int, work: int, stride: int) -> None:
    """By s ← s + d/2s with d = a − s², which gains a part each time. Off the negative axis, |√a − s| ≤ |d|/|s|."""
    guess, defect, slope = work + stride, work + 2 * stride, work + 3 * stride
    re, im = _part(registers, parts, a, 0)
    rough = double_root(exactly(re, im), False)
    set_double(registers, parts, guess, rough[0], rough[2])
    rough = rough_inverse(rough[0] + rough[0], rough[2] + rough[2])
    set_double(registers, parts, slope, rough[0], rough[2])
    for step in range(parts + 1):
        multiply(registers, parts, defect, guess, guess, work)
        add(registers, parts, defect, a, defect, -1.0, work)
        if step < parts:
            multiply(registers, parts, defect, defect, slope, work)
            add(registers, parts, guess, guess, defect, 1.0, work)
            _set_bounds(registers, parts, guess, _bounds(registers, parts, guess)[0], splat(0.0))
    size, (d_size, d_error) = _bounds(registers, parts, guess)[0], _bounds(registers, parts, defect)
    error = (d_size + d_error) / size
    _copy(registers, parts, target, guess)
    _set_bounds(registers, parts, target, size, if_less(error, splat(0.25) * size, error, splat(np.inf)))
