"""The plan of a fine and a coarse run: what they will cost, and whether they are worth starting."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from qtm.lattice.mps.cost import Cost
from qtm.lattice.mps.refinement import Refinement, Runs
from qtm.model.equilibrium import Answer
from qtm.model.limits import Budget
from qtm.model.method import Plan
from qtm.model.observation import Readings

# The growth of entanglement is hard to foresee, so work is begun if its estimate is within this factor of the limit.
_DOUBT = 4


def plan(
    runs: Runs[Any], estimate: Callable[[np.ndarray], Cost], budget: Budget, collect: Callable[[Refinement], Any]
) -> Plan:
    """estimate: for some of the times. collect: makes the result, also of a run that stopped short.

    A request whose first time is within reach is run, since the times that it does reach are worth having.
    """
    wanted = np.arange(len(runs.times)) if runs.wanted is None else runs.wanted
    first, last = estimate(runs.times[: wanted[np.argmax(runs.times[wanted] != 0)] + 1]), estimate(runs.times)
    limit = budget.working_seconds
    seconds = min(last.seconds, limit) if first.seconds <= _DOUBT * limit else first.seconds
    memory = last.memory if budget.allows(0, last.memory) else first.memory / _DOUBT
    return Plan(seconds, memory, lambda: collect(Refinement(runs, budget).run()))


def plan_whole(runs: Runs[Any], cost: Cost, budget: Budget, collect: Callable[[Refinement], Any]) -> Plan:
    """For operators, whose cost can be foreseen. If the last time is refused, `solve.run` asks for the earlier ones."""
    return Plan(*cost, lambda: collect(Refinement(runs, budget).run()))


def readings(refinement: Refinement, entries: list[int]) -> Readings:
    """From judgements that each hold the values of every measurement, and one error for each."""
    shapes = [(len(refinement.judgements), count) for count in entries]
    values, errors = [np.zeros(shape, dtype=complex) for shape in shapes], [np.full(shape, np.inf) for shape in shapes]
    for index, judgement in enumerate(refinement.judgements):
        for k, (value, error) in enumerate(zip(*judgement.result, strict=True) if judgement else ()):
            if error < math.inf:
                values[k][index], errors[k][index] = value, error
    return Readings(values, errors, refinement.details)


def answer(refinement: Refinement, entries: int) -> Answer:
    """From judgements that each hold a row of values and a row of errors."""
    unknown = np.zeros(entries), np.full(entries, np.inf)
    values, errors = zip(
        *(judgement.result if judgement else unknown for judgement in refinement.judgements), strict=True
    )
    return Answer.of(np.array(values), np.array(errors), **refinement.details)
