"""What a result is held against."""

from typing import NamedTuple

import numpy as np
from flint import acb
from oracles import bits

# The spacing of long doubles, which on x86 is 2048 times finer than that of doubles.
FINE = np.finfo(np.longdouble).eps
DOUBLE = np.finfo(float).eps


class Part(NamedTuple):
    """Numbers with their errors. A result or a truth is a dict of these by name."""

    value: np.ndarray
    error: np.ndarray


def with_logarithm(value, error, log_scale=0.0):
    """The two parts of the amplitude (value ± error)·exp(log_scale)."""
    value, error = np.asarray(value, dtype=np.clongdouble), np.asarray(error, dtype=np.longdouble)
    log, scale = np.log(value) + log_scale, np.exp(np.asarray(log_scale, dtype=np.longdouble))
    log_error = np.where(2 * error < abs(value), 2 * FINE * abs(log) - np.log1p(-error / abs(value)), np.inf)
    error = (error + FINE * abs(value) * abs(log_scale)) * scale
    return {"G": Part(value * scale, error), "log G": Part(log, log_error)}


def from_balls(balls):
    """An amplitude at several times, from flint's balls, which may be beyond the range of any float."""

    def long_double(x):
        return np.longdouble(float(x)) + float(x.mid() - float(x))

    values, errors, scales = [], [], []
    with bits(200):
        for ball in map(acb, balls):
            log_size = float(ball.abs_upper().log()) if ball != 0 else 0.0
            scales.append(log_size if abs(log_size) > 500 else 0.0)
            ball *= acb(-scales[-1]).exp()
            values.append(long_double(ball.real) + 1j * long_double(ball.imag))
            errors.append(float(ball.rad()) + FINE * abs(values[-1]))
    return with_logarithm(values, errors, np.array(scales))


def with_rounding(compute):
    """compute(dtype) gives a dict of arrays. It runs in doubles too, which shows how its rounding is magnified."""
    fine, rough = compute(np.clongdouble), compute(np.complex128)
    return {
        name: Part(value, 16 * FINE / DOUBLE * spread(value - rough[name]) + 4 * FINE * abs(value))
        for name, value in fine.items()
    }


def spread(difference):
    """The largest entry at each time, since one entry may agree by accident."""
    size = abs(np.asarray(difference))
    return size.max(axis=-1, keepdims=True) if size.ndim > 1 else size


def with_truncation(fine, coarse, coarsest):
    """The best of three approximations. Its error is that of the second, which may by accident seem too small."""
    return {
        name: Part(value, error + spread(value - coarse[name].value) + spread(value - coarsest[name].value) / 100)
        for name, (value, error) in fine.items()
    }
