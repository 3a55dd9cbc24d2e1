"""Sums of Chebyshev series. The coefficients of exp(−izx) come from Miller's backward recurrence."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, fma, load, prefetch, splat, store

# `combine` takes so many doubles of each vector at a time.
PIECE = 4 * LANES
# It walks more vectors at once than the processor can follow, so it fetches so many doubles ahead.
_AHEAD = 64


class Step(NamedTuple):
    """target ← scale·(a real operator)·source + keep·previous. `previous` may be the target."""

    source: np.ndarray
    previous: np.ndarray
    target: np.ndarray
    scale: float
    keep: float


@inlined
def _fill(z: complex, coefficients: np.ndarray) -> None:
    last = len(coefficients) - 1
    ratio = 0j
    for k in range(last + 20 + int(4 * math.sqrt(abs(z))), 0, -1):
        denominator = 2 * k - 1j * z * ratio
        ratio = -1j * z / (denominator if denominator != 0 else 1e-20 + 0j)
        if k <= last:
            coefficients[k] = ratio
    # The sum at whichever end of the interval exp(−izx) is larger has no cancellation.
    end = 1.0 if z.imag >= 0 else -1.0
    coefficients[0], product, total, sign = 1.0, 2.0 + 0j, 1.0 + 0j, 1.0
    for k in range(1, last + 1):
        product, sign = product * coefficients[k], sign * end
        coefficients[k] = product
        total += sign * product
    scale = cmath.exp(-1j * z * end) / total
    if not z.imag:
        # The first is J_0(z), so that the others are exactly real and imaginary in turn.
        scale = complex(scale.real)
    for k in range(last + 1):
        coefficients[k] *= scale


@kernel
def series(
    arguments: np.ndarray, moments: np.ndarray, first: int, growth: float, coefficients: np.ndarray, sums: np.ndarray
) -> None:
    """For each z: Σ c_k·moment_k; the 2-norm of c_k·growth^k from k = `first` on; and its 1-norm past the moments.

    coefficients: long enough for the c_k to have died away. It is left with those of the last z.
    """
    for i in range(len(arguments)):
        _fill(arguments[i], coefficients)
        value, weight, tail, power = 0j, 0.0, 0.0, 1.0
        for k in range(len(coefficients)):
            size = abs(coefficients[k]) * power
            if k >= len(moments):
                tail += size
            elif k >= first:
                value, weight = value + coefficients[k] * moments[k], math.hypot(weight, size)
            power = min(power * growth, 1e300)
        sums[i, 0], sums[i, 1], sums[i, 2] = value, weight, tail + abs(coefficients[-1]) * power


@kernel
def add_multiple(target: np.ndarray, factor: float, source: np.ndarray) -> None:
    for i in range(len(target)):
        target[i] += factor * source[i]


class Combinations(NamedTuple):
    """The plane targets[i] becomes Σ_j factors[i, j]·planes[chosen[i, j]] over j < counts[i]. used: all that occur."""

    targets: np.ndarray
    factors: np.ndarray
    chosen: np.ndarray
    counts: np.ndarray
    used: np.ndarray


@kernel
def combine(planes: np.ndarray, combinations: Combinations, start: int, stop: int, results: np.ndarray) -> None:
    """From entry `start` to `stop`, both multiples of `PIECE`. results: room for a piece of each target.

    A piece of all planes is read before any is written, so a target may be a term of the others.
    """
    targets, factors, chosen, counts, used = combinations
    for at in range(start, stop, PIECE):
        for i in range(len(targets)):
            for k in range(i, len(used), len(targets)):
                for lane in range(0, PIECE, LANES):
                    prefetch(planes[np.uint64(used[k])], at + _AHEAD + lane)
            a = b = c = d = splat(0.0)
            for j in range(np.uint64(counts[i])):
                factor, source = splat(factors[i, j]), planes[np.uint64(chosen[i, j])]
                a, b = fma(factor, load(source, at), a), fma(factor, load(source, at + LANES), b)
                c, d = fma(factor, load(source, at + 2 * LANES), c), fma(factor, load(source, at + 3 * LANES), d)
            store(results, i * PIECE, a)
            store(results, i * PIECE + LANES, b)
            store(results, i * PIECE + 2 * LANES, c)
            store(results, i * PIECE + 3 * LANES, d)
        for i in range(len(targets)):
            for lane in range(0, PIECE, LANES):
                store(planes[np.uint64(targets[i])], at + lane, load(results, i * PIECE + lane))
