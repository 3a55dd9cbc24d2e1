"""Searches over the integers, for choosing orders and node counts."""

import math
from collections.abc import Callable


def least_integer(is_enough: Callable[[int], bool], start: int) -> int:
    """The first integer from `start` on that is enough, to 0.1%, given that all later ones are too."""
    low, step = start - 1, max(16, start // 4)
    while not is_enough(low + step):
        low, step = low + step, 2 * step if step < 2**40 else step * step
    high = low + step
    while high - low > 1 + low // 1000:
        middle = (low + high) // 2
        low, high = (low, middle) if is_enough(middle) else (middle, high)
    return high


def series_length(x: float, log_size: float, start: float = 0.0) -> int:
    """The first k past x and past `start` at which x^k/k! is below exp(log_size)."""
    log_x = math.log(max(x, 1e-300))
    return least_integer(lambda k: k * log_x - math.lgamma(k + 1) < log_size, math.floor(max(x, start)) + 1)
