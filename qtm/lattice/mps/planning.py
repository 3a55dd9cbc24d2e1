"""From a job to a plan: whether it is worth starting, and what to say if it stops short."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.lattice.mps import cost
from qtm.lattice.mps.cost import Cost, Shape
from qtm.lattice.mps.refinement import Job, Refinement, first_level
from qtm.lattice.mps.workspace import OutOfRoom
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.model.observation import Readings
from qtm.numerics import deadline

# The growth of entanglement is hard to foresee, so work is begun if its estimate is within this factor of the limit.
_DOUBT = 4
# If the last time is this many limits away, the earlier ones get only a few seconds.
_HOPELESS, _HOPELESS_SECONDS = 100, 4.0


def whole_cost(job: Job, shape: Shape, read_sweeps: float) -> Cost:
    count, level = max(int(np.count_nonzero(job.times)), 1), first_level(job.level, job.is_unitary)
    return cost.estimate(shape, complex(job.times[-1]), count, level, read_sweeps)


def plan(job: Job, shape: Shape, read_sweeps: float, budget: Budget, collect: Callable[[Refinement], Any]) -> Plan:
    """collect: makes the result, also of a run that stopped short.

    A request whose first time is within reach is run, since the times that it does reach are worth having.
    """
    first = whole_cost(replace(job, times=job.times[: np.argmax(job.times != 0) + 1]), shape, read_sweeps)
    last, limit = whole_cost(job, shape, read_sweeps), budget.limits.seconds
    is_hopeless = last.seconds > _HOPELESS * limit

    def run() -> Any:
        refinement = Refinement(job, budget)
        with deadline.until(deadline.clock.now() + _HOPELESS_SECONDS if is_hopeless else math.inf):
            refinement.run()
        if not all(map(refinement.is_met, range(len(job.times)))):
            refinement.details["failure"] = _failure(refinement, job.times, is_hopeless)
        return collect(refinement)

    seconds = min(last.seconds, limit) if first.seconds <= _DOUBT * limit else first.seconds
    return Plan(seconds, last.memory if budget.allows(0, last.memory) else first.memory / _DOUBT, run)


def filled(readings: Readings, refinement: Refinement) -> Readings:
    """Enter the verdicts into readings that are all unknown. Each holds the values and the errors, by measurement."""
    for index, verdict in enumerate(refinement.verdicts):
        answers, stated = verdict.result if verdict else ((), ())
        for k, error in enumerate(stated):
            if error < math.inf:
                readings.values[k][index], readings.errors[k][index] = answers[k], error
    readings.details.update(refinement.details)
    return readings


def _failure(refinement: Refinement, times: np.ndarray, is_hopeless: bool) -> str:
    if refinement.obstacle is None:
        return "Even its finest cutoff does not meet the tolerance"
    met = [refinement.is_met(index) for index in range(len(times))]
    first_missed = met.index(False)
    reached = f"It reached {sum(met)} of {len(times)} times"
    if first_missed and times[first_missed - 1]:
        reached += f", all up to {100 * abs(times[first_missed - 1] / times[-1]):.3g}% of the longest"
    if "bond_dimension" in refinement.details:
        reached += f", with a bond dimension of {refinement.details['bond_dimension']}"
    if isinstance(refinement.obstacle, OutOfRoom | MemoryError):
        return f"{reached}, and then outgrew the memory"
    if is_hopeless:
        return (
            f"{reached}, and stopped early because the entanglement puts the longest far beyond the limits. "
            "With a shorter last time it would go further"
        )
    return f"{reached}, and the next would pass the time limit"
