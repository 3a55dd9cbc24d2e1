"""For a request that is past the limits: the nearest one that is not."""

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager

import numpy as np

from qtm.model.errors import LimitError, QtmError
from qtm.model.limits import Budget
from qtm.numerics.deadline import clock

_LOOSER = (1e-8, 1e-6, 1e-4, 1e-2)
_SHORTEST, _HALVINGS = 1e-12, 10
_SECONDS = 3.0


@contextmanager
def advised(
    times: np.ndarray,
    step: complex | None,
    tolerance: float,
    budget: Budget,
    seconds: Callable[[np.ndarray, float], float],
) -> Iterator[None]:
    """A refusal inside begins with the longest time in reach, or a tolerance that would do.

    step: of a circuit. seconds: the estimate for some times and a tolerance, or LimitError.
    """
    start = clock.now()
    try:
        yield
    except LimitError as error:
        # On a long chain even planning is slow, and a refusal has to come soon.
        end = start + _SECONDS

        def works(some: np.ndarray, tolerance: float) -> bool:
            try:
                return clock.now() < end and seconds(some, tolerance) < budget.limits.seconds
            except QtmError:
                return False

        if not times.any() or works(times, tolerance):
            raise
        last = complex(times.flat[np.argmax(np.abs(times))])
        reach = _longest(last, step, lambda t: works(np.array([t]), tolerance))
        looser = next((own for own in _LOOSER if own > tolerance and works(times, own)), None)
        options = [f"|t| up to about {reach:g}"] if 0 < reach < abs(last) else []
        options += [f"a tolerance of {looser:g}"] if looser else []
        if not options:
            raise
        raise LimitError(f"within the limits is {', or '.join(options)}. As it is, {error}") from None


def _longest(last: complex, step: complex | None, works: Callable[[complex], bool]) -> float:
    """By halving in the logarithm. It has two digits, or is a whole number of steps. 0 if no time works."""

    def rounded(size: float) -> float:
        unit = abs(step) if step else 10.0 ** (math.floor(math.log10(size)) - 1)
        return math.floor(size / unit + 1e-9) * unit

    low, high = abs(step) if step else max(_SHORTEST * abs(last), 1e-100), max(abs(last), 1e-100)
    found = 0.0
    for _ in range(_HALVINGS):
        middle = math.sqrt(low) * math.sqrt(high)
        if works(last / abs(last) * rounded(middle)):
            low, found = middle, rounded(middle)
        else:
            high = middle
    return found
