"""The one loop that refines: a fine and a coarse run side by side, until the error of each time meets the tolerance.

When a time misses it, the fine run stays on as the coarse one, and a finer run catches up with it.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from qtm.lattice.mps.evolution import Evolution, ProductFormula, TooSlow, Truncation, along_rays
from qtm.lattice.mps.workspace import Memory, OutOfMemory
from qtm.model.limits import Budget
from qtm.numerics import blas, deadline, progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.threads import run_all

Reading = TypeVar("Reading")
# Accuracies, as errors on one site. Rounding ends the range below, and above it first-order estimates would not hold.
FINEST, COARSEST = 3e-14, 3e-4
# How much coarser the second run is where the error is modelled. Without unitarity a dropped part can outgrow the
# rest, so the runs must differ
# by more, and the first is finer than the tolerance by `_NON_UNITARY_MARGIN`.
RATIO, _NON_UNITARY_RATIO, _NON_UNITARY_MARGIN = 10, 100, 100
# For observables under unitary evolution the two runs measure the error. They are nearer to each other, and no
# accuracy is too coarse for the estimate.
COMPARED_RATIO, LOOSEST = 6, 0.1
_BYTES = 16
Starts = list[tuple[ProductFormula, Any]]


class RunSetup(NamedTuple, Generic[Reading]):
    """One run: the formula and the initial state of each of its evolutions, and how to read them at their time."""

    starts: Starts
    truncation: Truncation
    read: Callable[[list[Evolution]], Reading]


class Judgement(NamedTuple):
    """excess: the log of the worst ratio of an error to what is allowed."""

    result: Any
    excess: float


@dataclass(frozen=True)
class Runs(Generic[Reading]):
    """times: those to evolve to. accuracy: of the first fine run. ratio: from each run to the next finer one.

    set_up: makes the run of an accuracy.
    judge: gives the judgement on the time of this index. It takes the readings of the fine and of the coarse run at all
        times so far, of which this one is the last.
    wanted: the indices of the times that were asked for, if the others only serve the estimate of the error.
    """

    times: np.ndarray
    accuracy: float
    ratio: float
    set_up: Callable[[float], RunSetup[Reading]]
    judge: Callable[[int, Sequence[Reading], Sequence[Reading]], Judgement]
    wanted: np.ndarray | None = None


def first_runs(wanted: float, is_unitary: bool = True) -> tuple[float, float]:
    """The accuracy and the ratio where the error is modelled, and should be about this."""
    if is_unitary:
        return max(min(wanted, COARSEST), FINEST), RATIO
    return max(min(wanted, COARSEST) / _NON_UNITARY_MARGIN, FINEST), _NON_UNITARY_RATIO


class _Evolutions(Generic[Reading]):
    def __init__(self, runs: Runs[Reading], accuracy: float, times: Sequence[complex], budget: Budget) -> None:
        starts, truncation, self._read = runs.set_up(accuracy)

        def allows(entries: float) -> bool:
            return budget.allows(0, 2 * len(starts) * _BYTES * entries)

        self.accuracy, self._budget = accuracy, budget
        self.evolutions = [Evolution(rows, state, times, truncation, Memory(allows)) for rows, state in starts]
        self.readings: list[Reading] = []

    def advance_to(self, count: int) -> None:
        """Until it has read so many times."""
        while len(self.readings) < count:
            run_all(lambda evolution: evolution.advance(self._budget), self.evolutions)
            self.readings.append(self._read(self.evolutions))


class Refinement:
    """judgements: the best for each time so far, or None. details: the settings, and why it fell short if it did."""

    def __init__(self, runs: Runs[Any], budget: Budget) -> None:
        self._runs, self._budget, self._order = runs, budget, along_rays(runs.times)
        self.judgements: list[Judgement | None] = [None] * len(runs.times)
        self.details: dict[str, Any] = {"attempts": 1}
        # The seconds after which each share of the longest time was done.
        self._start, self._done = deadline.clock.now(), [(0.0, 0.0)]
        self._longest = float(np.abs(runs.times).max()) or 1.0

    def run(self) -> "Refinement":
        try:
            with blas.single_threaded():
                self._through_all_times()
            failure = "Even its finest cutoff does not meet the tolerance"
        except (OutOfTime, TooSlow):
            failure = "The time limit ended it"
            self.details["share_in_tenfold_time"] = self._outlook()
        except (OutOfMemory, MemoryError):
            failure = "The limit on memory ended it"
        if self._runs.wanted is not None:
            self.judgements = [self.judgements[index] for index in self._runs.wanted]
        if any(judgement is None or judgement.excess > 0 for judgement in self.judgements):
            size = self.details.get("bond_dimension")
            self.details["failure"] = failure + (f", at a bond dimension of {size}" if size else "")
        return self

    def _outlook(self) -> float:
        """The share that ten times the time would reach. The work grows at most exponentially with t, so tripling it
        gains as much as it last did. Ten is two triplings, of which one and a half are counted.
        """
        spent, share = deadline.clock.now() - self._start, self._done[-1][1]
        earlier = next((own for seconds, own in self._done if seconds >= spent / 3), share)
        return min(share + 1.5 * (share - earlier), 1.0)

    def _new_run(self, accuracy: float) -> _Evolutions[Any]:
        return _Evolutions(
            self._runs, accuracy, [complex(self._runs.times[index]) for index in self._order], self._budget
        )

    def _through_all_times(self) -> None:
        runs = self._runs
        fine, coarse = self._new_run(runs.accuracy), self._new_run(runs.ratio * runs.accuracy)
        for count, index in enumerate(self._order, 1):
            while (excess := self._judged(index, count, fine, coarse)) > 0 and fine.accuracy > FINEST:
                # Errors follow the accuracy, so a wide miss skips a run.
                is_wide = excess > 2 * math.log(runs.ratio) and runs.ratio <= RATIO
                finer = max(fine.accuracy / runs.ratio ** (2 if is_wide else 1), FINEST)
                is_reused = math.isclose(fine.accuracy, runs.ratio * finer)
                fine, coarse = self._new_run(finer), fine if is_reused else self._new_run(runs.ratio * finer)
                self.details["attempts"] += 1

    def _judged(self, index: int, count: int, fine: _Evolutions[Any], coarse: _Evolutions[Any]) -> float:
        run_all(lambda run: run.advance_to(count), [fine, coarse])
        judgement, best = self._runs.judge(index, fine.readings, coarse.readings), self.judgements[index]
        if best is None or judgement.excess <= best.excess:
            self.judgements[index] = judgement
        largest = max(evolution.now.state.bond_dimension for evolution in fine.evolutions)
        self.details["bond_dimension"] = max(largest, self.details.get("bond_dimension", 1))
        self.details.update(cutoff=fine.evolutions[0].cutoff.size, sweeps=fine.evolutions[0].now.sweeps)
        share = abs(self._runs.times[index]) / self._longest
        if judgement.excess <= 0:
            self._done.append((deadline.clock.now() - self._start, share))
        progress.reached(share, f"bond dimension {largest}")
        return judgement.excess
