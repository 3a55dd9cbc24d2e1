"""A fine and a coarse run side by side, both made finer until the error of each time meets the tolerance."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtm.lattice.mps.evolution import Evolution, Formula, TooSlow, along_rays
from qtm.lattice.mps.workspace import OutOfRoom, Room
from qtm.model.limits import Budget
from qtm.numerics import blas, progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.threads import run_all

# Levels, as errors on one site. Rounding ends the range below, and above it first-order estimates would not hold.
FINEST, COARSEST = 3e-14, 3e-4
# How much coarser the second run is. Without unitarity a dropped part can outgrow the rest, so the runs must differ
# by more, and the first is finer than the tolerance by `_NON_UNITARY_MARGIN`.
_UNITARY_RATIO, _NON_UNITARY_RATIO, _NON_UNITARY_MARGIN = 10, 100, 100
_LEAST_REFINEMENT, _MOST_REFINEMENT = 4, 30
_BYTES = 16

Starts = list[tuple[Formula, Any]]


class Setup(NamedTuple):
    """One run: the rows and the initial state of each of its evolutions, and how to read them at their present time."""

    starts: Starts
    read: Callable[[list[Evolution]], Any]


class Verdict(NamedTuple):
    """excess: the log of the worst ratio of an error to what is allowed."""

    result: Any
    excess: float


@dataclass(frozen=True)
class Job:
    """times: those to evolve to. level: the one that should meet the tolerance. set_up: makes the run of a level.

    judge: makes the verdict on the time of this index from the fine and the coarse reading.
    """

    times: np.ndarray
    level: float
    is_unitary: bool
    set_up: Callable[[float], Setup]
    judge: Callable[[int, Any, Any], Verdict]


def first_level(level: float, is_unitary: bool) -> float:
    return max(min(level, COARSEST) / (1 if is_unitary else _NON_UNITARY_MARGIN), FINEST)


class _Run:
    def __init__(self, job: Job, level: float, times: Sequence[complex], budget: Budget) -> None:
        starts, self._read = job.set_up(level)

        def allows(entries: float) -> bool:
            return budget.allows(0, 2 * len(starts) * _BYTES * entries)

        self.evolutions = [Evolution(rows, state, times, level, Room(allows)) for rows, state in starts]

    def read(self) -> Any:
        return self._read(self.evolutions)


class Refinement:
    """verdicts: the best for each time so far, or None. obstacle: what ended the work early, if anything did."""

    def __init__(self, job: Job, budget: Budget) -> None:
        self._job, self._budget = job, budget
        self.verdicts: list[Verdict | None] = [None] * len(job.times)
        self.details: dict[str, Any] = {}
        self.obstacle: Exception | None = None

    def is_met(self, index: int) -> bool:
        verdict = self.verdicts[index]
        return verdict is not None and verdict.excess <= 0

    def run(self) -> None:
        level: float | None = first_level(self._job.level, self._job.is_unitary)
        try:
            with blas.single_threaded():
                while level is not None:
                    level = self._attempt(level)
        except (OutOfTime, TooSlow, OutOfRoom, MemoryError) as obstacle:
            self.obstacle = obstacle.with_traceback(None)

    def _attempt(self, level: float) -> float | None:
        """Go through the times that are still open. At the first that fails, return the level to try next."""
        job = self._job
        indices = [index for index in along_rays(job.times) if not self.is_met(index)]
        times = [complex(job.times[index]) for index in indices]
        ratio = _UNITARY_RATIO if job.is_unitary else _NON_UNITARY_RATIO
        fine, coarse = (_Run(job, each, times, self._budget) for each in (level, ratio * level))
        self.details["attempts"] = self.details.get("attempts", 0) + 1
        for index in progress.track(indices, "times"):
            run_all(lambda evolution: evolution.advance(self._budget), fine.evolutions + coarse.evolutions)
            verdict, best = job.judge(index, *run_all(_Run.read, [fine, coarse])), self.verdicts[index]
            if best is None or verdict.excess <= best.excess:
                self.verdicts[index] = verdict
            self._record(fine.evolutions[0])
            if verdict.excess > 0 and level > FINEST:
                return next_level(level, verdict.excess)
        return None

    def _record(self, evolution: Evolution) -> None:
        largest = max(evolution.now.state.bond_dimension, self.details.get("bond_dimension", 1))
        self.details.update(bond_dimension=largest, cutoff=evolution.cutoff, sweeps=evolution.now.sweeps)


def next_level(level: float, excess: float) -> float:
    """Errors follow the level. A further factor 3 leaves room for their growth at later times."""
    factor = 3 * math.exp(min(excess, math.log(_MOST_REFINEMENT)))
    return max(level / min(max(factor, _LEAST_REFINEMENT), _MOST_REFINEMENT), FINEST)
