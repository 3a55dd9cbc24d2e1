"""From a job to a plan: whether it is worth starting, and what to say if it stops short."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qtm.lattice.mps import cost
from qtm.lattice.mps.cost import Shape
from qtm.lattice.mps.refinement import Job, Refinement
from qtm.lattice.mps.workspace import OutOfRoom
from qtm.model.limits import Budget, format_seconds
from qtm.model.method import Plan
from qtm.numerics import deadline

_ADVICE = "The entanglement grows with time: try a shorter time or a larger tolerance"
# The growth of entanglement is hard to foresee, so work is begun if its estimate is within this factor of the limit.
_DOUBT = 4
# If the last time is this many limits away, the earlier ones get only a few seconds.
_HOPELESS, _HOPELESS_SECONDS = 1000, 4.0


def whole_cost(job: Job, shape: Shape, read_sweeps: float) -> tuple[float, float]:
    count = max(int(np.count_nonzero(job.times)), 1)
    return cost.estimate(shape, complex(job.times[-1]), count, job.first_level, read_sweeps)


def plan(
    job: Job, shape: Shape, read_sweeps: float, times: np.ndarray, budget: Budget, collect: Callable[[Refinement], Any]
) -> Plan:
    """times: as they were asked for. collect: makes the result, also of a run that stopped short.

    A request whose first time is within reach is run, since the times that it does reach are worth having.
    """
    first = cost.estimate(shape, complex(job.times[np.argmax(job.times != 0)]), 1, job.first_level, read_sweeps)
    last, limit = whole_cost(job, shape, read_sweeps), budget.limits.seconds
    is_hopeless = last[0] > _HOPELESS * limit

    def run() -> Any:
        refinement = Refinement(job, budget)
        with deadline.until(deadline.clock.now() + _HOPELESS_SECONDS if is_hopeless else math.inf):
            refinement.run()
        if not all(map(refinement.is_met, range(len(times)))):
            refinement.details["failure"] = _failure(refinement, times, last[0] if is_hopeless else None)
        return collect(refinement)

    seconds = min(last[0], limit) if first[0] <= _DOUBT * limit else first[0]
    return Plan(seconds, last[1] if budget.allows(0, last[1]) else first[1] / _DOUBT, run, _ADVICE)


def _failure(refinement: Refinement, times: np.ndarray, hopeless_seconds: float | None) -> str:
    met = [index for index in range(len(times)) if refinement.is_met(index)]
    progress = f"It reached {len(met)} of {len(times)} times"
    if met and times[met[-1]]:
        progress += f", up to {abs(times[met[-1]] / times[-1]):.3g} of the last"
    if "bond_dimension" in refinement.details:
        progress += f", with a bond dimension of {refinement.details['bond_dimension']}"
    if refinement.obstacle is None:
        return f"{progress}. The others miss the tolerance even at the finest cutoff. Raise it, or try another method"
    if isinstance(refinement.obstacle, OutOfRoom | MemoryError):
        return f"{progress}, and then outgrew the memory. {_ADVICE}, or raise Limits(memory=…) or --max-memory"
    if hopeless_seconds is not None:
        return f"{progress}, and stopped early, since the last would take {format_seconds(hopeless_seconds)}. {_ADVICE}"
    return f"{progress}, and the next would pass the time limit. {_ADVICE}, or raise Limits(seconds=…) or --max-seconds"
