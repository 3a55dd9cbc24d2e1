"""The one loop that refines: a fine and a coarse run side by side, until the error of each time meets the tolerance.

When a time misses it and the error is modelled, the fine run stays on as the coarse one, and a finer run catches up.
Where it is measured, two new runs go on from the last time at which the old ones had next to no error.
"""

import copy
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from qtm.lattice.mps.evolution import Evolution, ProductFormula, TooSlow, Truncation, along_rays
from qtm.lattice.mps.workspace import Memory
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.numerics import blas, deadline, progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.threads import run_all

Reading = TypeVar("Reading")
# Accuracies, as errors on one site. Rounding ends the range below, and above it first-order estimates would not hold.
FINEST, COARSEST = 3e-14, 3e-4
# How much coarser the second run is where the error is modelled. Without unitarity a dropped part can outgrow the rest,
# so the runs must differ by more, and the first is finer than the tolerance by `_NON_UNITARY_MARGIN`.
_RATIO, _NON_UNITARY_RATIO, _NON_UNITARY_MARGIN = 10, 100, 100
# New runs aim so far below the tolerance, and go on from a time whose error was below this share of it.
_AIM, _NEGLIGIBLE = 0.5, 0.03

_BYTES = 16
Starts = list[tuple[ProductFormula, Any]]


class RunSetup(NamedTuple, Generic[Reading]):
    """One run: the formula and the initial state of each of its evolutions, and how to read them at their time."""

    starts: Starts
    truncation: Truncation
    read: Callable[[list[Evolution]], Reading]


class Judgement(NamedTuple):
    """excess: the log of the worst ratio of an error to what is allowed.

    blames_steps: whether the runs differ by more than truncation can explain, and the steps can.
    """

    result: Any
    excess: float
    blames_steps: bool = False


class Compared(NamedTuple, Generic[Reading]):
    """The readings of the two runs at one time. largest: their `Runs.distance`, over the `times` read so far."""

    fine: Reading
    coarse: Reading
    largest: np.ndarray
    times: int


@dataclass(frozen=True)
class Runs(Generic[Reading]):
    """times: those to evolve to. accuracy: of the first fine run. ratio: of the coarse run's to that.

    set_up: makes the run of an accuracy. judge: gives the judgement on the time of this index.
    distance: between the readings of the two runs, for errors that count the largest so far.
    wanted: the indices of the times that were asked for, if the others only serve the estimate of the error.
    resumes: whether the error is measured, so that after a miss two new runs can go on from an earlier time.
    """

    times: np.ndarray
    accuracy: float
    ratio: float
    set_up: Callable[[float], RunSetup[Reading]]
    judge: Callable[[int, Compared[Reading]], Judgement]
    distance: Callable[[Reading, Reading], np.ndarray | float] = lambda fine, coarse: 0.0
    wanted: np.ndarray | None = None
    resumes: bool = False


def first_runs(wanted: float, is_unitary: bool = True) -> tuple[float, float]:
    """The accuracy and the ratio where the error is modelled, and should be about this."""
    if is_unitary:
        return max(min(wanted, COARSEST), FINEST), _RATIO
    return max(min(wanted, COARSEST) / _NON_UNITARY_MARGIN, FINEST), _NON_UNITARY_RATIO


class _Run(Generic[Reading]):
    def __init__(self, setup: RunSetup[Reading], times: Sequence[complex], budget: Budget) -> None:
        def allows(entries: float) -> bool:
            return budget.allows(0, 2 * len(setup.starts) * _BYTES * entries)

        self._read, self._budget = setup.read, budget
        self.evolutions = [Evolution(*start, times, setup.truncation, Memory(allows)) for start in setup.starts]
        self.readings: list[Reading] = []
        # For a fine run: its largest distance from its coarse one, in so many first readings.
        self.largest, self.compared = np.zeros(1), 0

    def go_on_from(self, earlier: list[Evolution], readings: list[Reading]) -> None:
        for evolution, old in zip(self.evolutions, earlier, strict=True):
            evolution.go_on_from(old)
        self.readings = readings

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
                self._with_measured_error() if self._runs.resumes else self._with_modelled_error()
            failure = "Even its finest cutoff does not meet the tolerance"
        except (OutOfTime, TooSlow):
            failure = "The time limit ended it"
            self.details["share_in_tenfold_time"] = self._outlook()
        except MemoryError:
            failure = "The limit on memory ended it"
        except LimitError as error:
            if not any(self.judgements):
                raise
            failure = f"It ended early: {error}"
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

    def _new_run(self, accuracy: float, **changes: Any) -> _Run[Any]:
        setup = self._runs.set_up(accuracy)
        times = [complex(self._runs.times[index]) for index in self._order]
        return _Run(setup._replace(truncation=setup.truncation._replace(**changes)), times, self._budget)

    def _with_modelled_error(self) -> None:
        accuracy, ratio = self._runs.accuracy, self._runs.ratio
        fine, coarse = self._new_run(accuracy), self._new_run(ratio * accuracy)
        for count, index in enumerate(self._order, 1):
            while (excess := self._judged(index, count, fine, coarse).excess) > 0 and accuracy > FINEST:
                # Errors follow the accuracy, so a wide miss skips a run.
                is_wide = excess > 2 * math.log(ratio) and ratio <= _RATIO
                accuracy, before = max(accuracy / ratio ** (2 if is_wide else 1), FINEST), accuracy
                is_reused = math.isclose(before, ratio * accuracy)
                fine, coarse = self._new_run(accuracy), fine if is_reused else self._new_run(ratio * accuracy)
                self.details["attempts"] += 1

    def _with_measured_error(self) -> None:
        accuracy, step_error = self._runs.accuracy, self._runs.set_up(self._runs.accuracy).truncation.step_error

        def new_pair() -> list[_Run[Any]]:
            coarse = self._new_run(self._runs.ratio * accuracy, step_error=step_error, has_finer_steps=True)
            return [self._new_run(accuracy, step_error=step_error), coarse]

        pair, kept, kept_count = new_pair(), list[list[Evolution]](), 0
        for count, index in enumerate(self._order, 1):
            while (judgement := self._judged(index, count, *pair)).excess > 0 and min(accuracy, step_error) > FINEST:
                factor, now = _AIM * math.exp(-min(judgement.excess, 4)), pair[0].evolutions[0].now
                if judgement.blames_steps:
                    # As if their error went on growing in proportion to the time.
                    step_error = min(step_error, now.step_error) * factor
                else:
                    accuracy, step_error = accuracy * factor, step_error * factor
                old, pair = pair, new_pair()
                for run, earlier, before in zip(pair, kept, old, strict=False):
                    run.go_on_from(earlier, before.readings[:kept_count])
                # Should these miss too, the cause lies further back.
                kept = []
                self.details["attempts"] += 1
            if judgement.excess < math.log(_NEGLIGIBLE):
                kept, kept_count = [list(map(copy.copy, run.evolutions)) for run in pair], count

    def _judged(self, index: int, count: int, fine: _Run[Any], coarse: _Run[Any]) -> Judgement:
        run_all(lambda run: run.advance_to(count), [fine, coarse])
        for readings in zip(fine.readings[fine.compared :], coarse.readings[fine.compared :], strict=True):
            fine.largest = np.maximum(fine.largest, self._runs.distance(*readings))
        fine.compared = count
        judgement = self._runs.judge(index, Compared(fine.readings[-1], coarse.readings[-1], fine.largest, count))
        best = self.judgements[index]
        if best is None or judgement.excess <= best.excess:
            self.judgements[index] = judgement
        largest = max(evolution.now.state.bond_dimension for evolution in fine.evolutions)
        self.details["bond_dimension"] = max(largest, self.details.get("bond_dimension", 1))
        self.details.update(cutoff=fine.evolutions[0].cutoff.size, sweeps=fine.evolutions[0].now.sweeps)
        share = abs(self._runs.times[index]) / self._longest
        if judgement.excess <= 0:
            self._done.append((deadline.clock.now() - self._start, share))
        progress.reached(share, f"bond dimension {largest}")
        return judgement
