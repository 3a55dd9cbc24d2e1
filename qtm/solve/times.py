"""A user's times in the order in which the methods take them."""

import numpy as np


def distinct_by_size(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct times in order of size, and the index among them of each given time, in its shape."""
    distinct, places = np.unique(times, return_inverse=True)
    order = np.argsort(np.abs(distinct), kind="stable")
    return distinct[order], np.argsort(order)[places].reshape(times.shape)


def distinct_nonzero(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of a flat list, and for each given time 0 if it is zero, or else 1 + its index among them."""
    if times.size == 1 and times.item():
        return times, np.ones(1, dtype=int)
    distinct, places = distinct_by_size(np.append(times, 0))
    return distinct[1:], places[:-1]


def longest(times: np.ndarray) -> float:
    return float(np.abs(times).max(initial=0.0))
