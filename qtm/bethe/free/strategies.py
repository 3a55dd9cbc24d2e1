"""Ways to one result at a time, tried from the cheapest on until the tolerance is met."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

import numpy as np

from qtm.model.limits import Budget, format_bytes, format_seconds
from qtm.model.method import out_of_time
from qtm.numerics import progress
from qtm.numerics.blas import single_threaded
from qtm.numerics.deadline import OutOfTime

Result = TypeVar("Result")

# The multiples of the least precision that are tried. An exact zero would ask for more without end.
PRECISIONS = (1, 2, 4, 8, 16)
_SAMPLES = 6


@dataclass(frozen=True)
class Strategy(Generic[Result]):
    """cost: the seconds and bytes for one time. setup_seconds: spent once."""

    name: str
    cost: Callable[[complex], tuple[float, float]]
    run: Callable[[complex], Result]
    setup_seconds: float = 0.0

    def estimate(self, times: np.ndarray) -> tuple[float, float]:
        """Seconds and bytes, from a sample of the times, which come in order of size."""
        sample = times[:: -math.ceil(len(times) / _SAMPLES)]
        seconds, memory = zip(*map(self.cost, sample.tolist()), strict=True)
        return self.setup_seconds + sum(seconds) * len(times) / len(sample), max(memory)


def follow(
    strategies: Sequence[Strategy[Result]], times: np.ndarray, excess: Callable[[Result], float], budget: Budget
) -> tuple[dict[int, Result], dict[str, Any]]:
    """The best result for the index of each time that was reached, and the details.

    The first strategy takes all times. Each later one takes those that have missed, if it fits within the limits.
    excess: the log of the ratio of error to tolerance.
    """
    best: dict[int, Result] = {}
    excesses, details = np.full(len(times), math.inf), {}
    refusal = ""
    try:
        with single_threaded():
            for strategy in strategies:
                if not len(missed := np.flatnonzero(excesses > 0)):
                    break
                if best and not budget.allows(*(needed := strategy.estimate(times[missed]))):
                    refusal = refusal or _too_dear(*needed)
                    continue
                for place in progress.track(missed.tolist(), "times"):
                    result = strategy.run(complex(times[place]))
                    if (found := excess(result)) < excesses[place] or place not in best:
                        best[place], excesses[place], details["route"] = result, found, strategy.name
    except OutOfTime:
        if not best:
            raise
        refusal = out_of_time(f"{np.count_nonzero(excesses <= 0)} of {len(times)} times")
    if (excesses > 0).any():
        details["failure"] = refusal or "Rounding alone is above the tolerance, even in high precision"
    return best, details


def _too_dear(seconds: float, memory: float) -> str:
    return (
        f"More digits would take about {format_seconds(seconds)} and {format_bytes(memory)}, which is past the limits"
    )
