"""Long sums that are rounded only once. A sum over the chain often becomes a phase, in which every digit counts."""

import math

import numpy as np


def exact_sum(values: np.ndarray) -> complex:
    return complex(math.fsum(values.real), math.fsum(values.imag)) if values.any() else 0j


def running_sums(values: np.ndarray) -> np.ndarray:
    """The partial sums along the first axis. Knuth's two-sum finds what each addition lost, and that is added back."""
    sums = np.cumsum(values, axis=0)
    before, after = sums[:-1], sums[1:]
    with np.errstate(invalid="ignore"):
        added = after - before
        lost = np.nan_to_num((before - (after - added)) + (values[1:] - added))
    sums[1:] += np.cumsum(lost, axis=0)
    return sums
