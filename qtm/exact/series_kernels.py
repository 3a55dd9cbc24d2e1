"""Sums of Chebyshev series. The coefficients of exp(−izx) come from Miller's backward recurrence."""

import cmath
import math

import numpy as np

from qtm.numerics.jit import inlined, kernel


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
