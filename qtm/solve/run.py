"""Running a call: all of it, or the part that is within the limits, or a refusal that says what works."""

import bisect
from contextlib import nullcontext
from dataclasses import replace
from typing import Any, TypeVar

import numpy as np

from qtm.model.errors import AccuracyError, LimitError, PartlyRefused, QtmError, Unsupported
from qtm.model.results import Results
from qtm.numerics import progress
from qtm.solve import advice
from qtm.solve.report import presented
from qtm.solve.task import Calculation, Task

Result = TypeVar("Result")
# Estimates hold within this factor, and a method that is stopped may lose all of its work.
_DOUBT = 3


def run(calculation: Calculation[Result]) -> Result:
    with advice.on_refusal(calculation):
        calculation.budget.set_aside_printing(calculation.entries)
        return calculation.compute()


def results(task: Task) -> Results:
    """They may miss the tolerance. Then their `failure` says so."""
    return _results(task)[0]


def answer(task: Task) -> Any:
    """As the task's function returns it."""
    found, kind = _results(task)
    if failure := found.failure:
        raise kind(failure, presented(task, found))
    return presented(task, found)


def _results(task: Task) -> tuple[Results, type[AccuracyError]]:
    with advice.on_refusal(task):
        task.budget.set_aside_printing(task.entries)
        found, is_partly_refused = within_reach(task)
    if found.missed.any() and (outlook := advice.outlook(task, found)):
        found = replace(found, cause=f"{found.cause}.\n{outlook}")
    return found, PartlyRefused if is_partly_refused else AccuracyError


def within_reach(task: Task) -> tuple[Results, bool]:
    """The results, and whether the late times or low temperatures among them were refused and left as NaN."""
    try:
        return _computed(task), False
    except Unsupported:
        raise
    except LimitError as refusal:
        if (axis := task.axis) is None or not (reach := _reach(task)):
            raise
        progress.announce(f"The whole list is past the limits. Computing {axis.reach_text(reach)}.")
        chosen = axis.difficulty <= reach
        try:
            part = _computed(advice.up_to(task, reach))
        except QtmError:
            raise refusal from None
        return part.placed_on(axis, chosen, f"For the rest, {refusal}"), True


def _computed(task: Task) -> Results:
    with progress.described_by(task.axis.share_text) if task.axis else nullcontext():
        return task.compute()


def _reach(task: Task) -> float:
    """The greatest difficulty on the axis that surely fits the limits, short of the last. 0 if there is none."""

    def is_refused(difficulty: float) -> bool:
        try:
            with task.budget.shared_among(_DOUBT):
                advice.up_to(task, difficulty).seconds()
        except LimitError:
            return True
        return False

    assert task.axis is not None
    points = np.unique(task.axis.difficulty)[:-1].tolist()
    count = bisect.bisect_left(points, True, key=is_refused)
    return float(points[count - 1]) if count else 0.0
