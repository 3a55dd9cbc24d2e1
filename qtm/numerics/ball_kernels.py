"""Complex ball arithmetic on eight lanes, in double or double-double.

A ball is six vectors: the high and low parts of the real and of the imaginary part, a bound on the modulus, and a
bound on the error. In double precision the low parts are zero.
"""

from typing import TypeAlias

from qtm.numerics.jit import inlined
from qtm.numerics.simd import Vector, absolute, fma, if_less, negated, splat, square_root

Ball: TypeAlias = tuple[Vector, Vector, Vector, Vector, Vector, Vector]

# Bounds on the rounding of one complex product, relative to its modulus.
ROUNDING = 2.0**-51
WIDE_ROUNDING = 2.0**-101
# Added to the error of each product, it covers whatever underflows.
UNDERFLOW = 2.0**-960


@inlined
def two_sum(a: Vector, b: Vector) -> tuple[Vector, Vector]:
    total = a + b
    part = total - a
    return total, (a - (total - part)) + (b - part)


@inlined
def _wide_sum(a: Vector, a_low: Vector, b: Vector, b_low: Vector) -> tuple[Vector, Vector]:
    high, low = two_sum(a, b)
    low = low + (a_low + b_low)
    total = high + low
    return total, low - (total - high)


@inlined
def _wide_product(a: Vector, a_low: Vector, b: Vector, b_low: Vector) -> tuple[Vector, Vector]:
    high = a * b
    return high, fma(a, b_low, fma(a_low, b, fma(a, b, negated(high))))


@inlined
def modulus(re: Vector, im: Vector) -> Vector:
    """At most 2.1% above |re + i·im|, and never below: two tangents of the circle, with no square to overflow."""
    x, y = absolute(re), absolute(im)
    large, small = if_less(x, y, y, x), if_less(x, y, x, y)
    first = fma(small, splat(0.199), large)
    second = fma(small, splat(0.5665), large * splat(0.848))
    return if_less(first, second, second, first)


@inlined
def exactly(re: Vector, im: Vector) -> Ball:
    zero = splat(0.0)
    return re, zero, im, zero, modulus(re, im), zero


@inlined
def minus(a: Ball) -> Ball:
    return negated(a[0]), negated(a[1]), negated(a[2]), negated(a[3]), a[4], a[5]


@inlined
def add(a: Ball, b: Ball, wide: bool) -> Ball:
    if wide:
        re, re_low = _wide_sum(a[0], a[1], b[0], b[1])
        im, im_low = _wide_sum(a[2], a[3], b[2], b[3])
    else:
        re, re_low, im, im_low = a[0] + b[0], splat(0.0), a[2] + b[2], splat(0.0)
    rounding = splat((WIDE_ROUNDING if wide else ROUNDING) / 4)
    return re, re_low, im, im_low, modulus(re, im), fma(rounding, a[4] + b[4], a[5] + b[5])


@inlined
def multiply(a: Ball, b: Ball, wide: bool) -> Ball:
    if wide:
        rr, rr_low = _wide_product(a[0], a[1], b[0], b[1])
        ii, ii_low = _wide_product(a[2], a[3], b[2], b[3])
        ri, ri_low = _wide_product(a[0], a[1], b[2], b[3])
        ir, ir_low = _wide_product(a[2], a[3], b[0], b[1])
        re, re_low = _wide_sum(rr, rr_low, negated(ii), negated(ii_low))
        im, im_low = _wide_sum(ri, ri_low, ir, ir_low)
    else:
        re, re_low = fma(a[0], b[0], negated(a[2] * b[2])), splat(0.0)
        im, im_low = fma(a[0], b[2], a[2] * b[0]), splat(0.0)
    size = a[4] * b[4]
    rounding = fma(splat(WIDE_ROUNDING if wide else ROUNDING), size, splat(UNDERFLOW))
    return re, re_low, im, im_low, size, fma(a[4] + a[5], b[5], fma(b[4], a[5], rounding))


@inlined
def _with_relative_error(result: Ball, argument: Ball, wide: bool) -> Ball:
    """For 1/z and √z, whose relative error is at most twice that of z while the ball keeps well clear of zero."""
    relative = splat(1.03) * argument[5] / modulus(argument[0], argument[2])
    relative = if_less(relative, splat(0.25), relative / (splat(1.0) - relative), splat(float("inf")))
    size = modulus(result[0], result[2])
    error = fma(size, relative + splat(4 * (WIDE_ROUNDING if wide else ROUNDING)), splat(UNDERFLOW))
    return result[0], result[1], result[2], result[3], size, error


@inlined
def rough_inverse(re: Vector, im: Vector) -> Ball:
    scale = splat(1.0) / modulus(re, im)
    x, y = re * scale, im * scale
    factor = scale / fma(x, x, y * y)
    return exactly(x * factor, negated(y * factor))


@inlined
def invert(a: Ball, wide: bool) -> Ball:
    result = rough_inverse(a[0], a[2])
    if wide:
        defect = add(exactly(splat(1.0), splat(0.0)), minus(multiply(a, result, wide)), wide)
        result = add(result, multiply(result, defect, wide), wide)
    return _with_relative_error(result, a, wide)


@inlined
def root(a: Ball, wide: bool) -> Ball:
    """The principal square root, for a ball that keeps off the negative axis."""
    scale, zero = modulus(a[0], a[2]), splat(0.0)
    x, y = a[0] / scale, a[2] / scale
    large = square_root(splat(0.5) * scale * (square_root(fma(x, x, y * y)) + absolute(x)))
    small = splat(0.5) * a[2] / large
    signed = if_less(y, zero, negated(large), large)
    result = exactly(if_less(x, zero, absolute(small), large), if_less(x, zero, signed, small))
    if wide:
        defect = add(a, minus(multiply(result, result, wide)), wide)
        result = add(result, multiply(defect, rough_inverse(result[0] + result[0], result[2] + result[2]), wide), wide)
    return _with_relative_error(result, a, wide)
