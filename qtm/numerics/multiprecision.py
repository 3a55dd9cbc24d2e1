"""A safe way into flint, whose precision is one setting for the whole process."""

import math
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager

import flint
import numpy as np

from qtm.numerics import deadline

_lock = threading.RLock()
_outer_bits: list[int] = []


@contextmanager
def precision(bits: int) -> Iterator[None]:
    """Hold flint at `bits`, keep other threads out meanwhile, and restore what was there."""
    # A short timeout, because a plain wait for a lock cannot be interrupted on every platform.
    lock = _lock
    while not lock.acquire(timeout=0.2):
        pass
    previous = flint.ctx.prec
    _outer_bits.append(previous)
    try:
        flint.ctx.prec = bits
        yield
    finally:
        flint.ctx.prec = previous
        del _outer_bits[-1:]
        lock.release()


def _forget_other_threads() -> None:
    global _lock
    _lock = threading.RLock()
    if _outer_bits:
        flint.ctx.prec = _outer_bits[0]
        _outer_bits.clear()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_other_threads)


def roots_of_unity(count: int, turn: float = 0.0) -> list[flint.acb]:
    """exp(2πi (j + turn)/count), at the current precision."""
    return [(2 * (flint.acb(turn) + j) / count).exp_pi_i() for j in range(count)]


def simple_roots(coefficients: list[int], bits: int) -> list[flint.acb]:
    """Balls round the roots of a polynomial, given from its constant term up, by Aberth's and then Newton's method.

    flint's own search is slower on these ill-conditioned polynomials, and cannot be interrupted.
    """
    degree = len(coefficients) - 1
    with precision(working := bits + 3 * degree + 64):
        polynomial = flint.acb_poly(coefficients)
        derivative = polynomial.derivative()
    radius = math.exp((math.log(abs(coefficients[0])) - math.log(abs(coefficients[-1]))) / degree)
    roots = radius * np.exp(2j * np.pi * (np.arange(degree) + 0.3) / degree)
    for _ in range(50 + 2 * degree):
        deadline.check()
        with precision(3 * degree + 64):
            steps = np.array([complex(polynomial(x) / derivative(x)) for x in map(flint.acb, roots.tolist())])
        differences = roots[:, None] - roots
        np.fill_diagonal(differences, np.inf)
        roots = roots - steps / (1 - steps * (1 / differences).sum(axis=1))
        if np.abs(steps).max() < 1e-12 * radius:
            break
    else:
        raise ArithmeticError(f"the roots of a polynomial of degree {degree} did not converge")
    balls = []
    for root in map(flint.acb, sorted(roots.tolist(), key=lambda x: (round(abs(x.imag) / radius, 9), x.imag))):
        with precision(working):
            for _ in range((bits // 30).bit_length() + 1):
                root = (root - polynomial(root) / derivative(root)).mid()
            # Some root lies within degree·|p/p′| of any point.
            error = flint.arb(0, (degree * abs(polynomial(root) / derivative(root))).upper())
            balls.append(root + flint.acb(error, error))
    return balls
