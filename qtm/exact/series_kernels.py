"""Sums of Chebyshev series. The coefficients of exp(−izx) come from Miller's backward recurrence."""

import cmath
import math
from typing import NamedTuple

import numpy as np

from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, fma, load, prefetch, splat, store

# `add_combinations` walks more vectors at once than the processor can follow, so it fetches so many doubles ahead.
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


@inlined
def _fetch_ahead(vector: np.ndarray, at: int) -> None:
    for lane in range(0, 4 * LANES, LANES):
        prefetch(vector, at + _AHEAD + lane)


@kernel
def add_combinations(
    targets: np.ndarray, factors: np.ndarray, chosen: np.ndarray, sources: np.ndarray, start: int, stop: int
) -> None:
    """targets[i] += Σ_j factors[i, j]·sources[chosen[i, j]], from entry `start` to `stop`, both multiples of 32."""
    for at in range(start, stop, 4 * LANES):
        for i in range(len(targets), len(sources)):
            _fetch_ahead(sources[i], at)
        for i in range(len(targets)):
            target = targets[i]
            _fetch_ahead(target, at)
            if i < len(sources):
                _fetch_ahead(sources[i], at)
            a, b = load(target, at), load(target, at + LANES)
            c, d = load(target, at + 2 * LANES), load(target, at + 3 * LANES)
            for j in range(np.uint64(chosen.shape[1])):
                factor, source = splat(factors[i, j]), sources[np.uint64(chosen[i, j])]
                a, b = fma(factor, load(source, at), a), fma(factor, load(source, at + LANES), b)
                c, d = fma(factor, load(source, at + 2 * LANES), c), fma(factor, load(source, at + 3 * LANES), d)
            store(target, at, a)
            store(target, at + LANES, b)
            store(target, at + 2 * LANES, c)
            store(target, at + 3 * LANES, d)
