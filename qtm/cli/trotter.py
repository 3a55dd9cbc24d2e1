"""The command trotter."""

import math
from typing import Any

from qtm.cli.job import Job
from qtm.cli.tables import aligned
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.model.errors import AccuracyError
from qtm.model.limits import Budget
from qtm.studies.trotter import TrotterStudy, figure, trotter_error
from qtm.tasks.observe import Observe


def run(job: Job, steps: str | None, tolerance: str | None, **typed: Any) -> int:
    given = job.settings(Observe, typed, Budget(job.limits))
    given["tolerance"] = None if tolerance is None else notation.number("tolerance", tolerance)
    job.inputs |= {"steps": steps, "tolerance": given["tolerance"]}
    if steps is not None:
        given["steps"] = [notation.number("a step size", text) for text in notation.items(steps)]
    try:
        study, status = trotter_error(job.chain, given.pop("state"), given.pop("time"), limits=job.limits, **given), 0
    except AccuracyError as error:
        if error.result is None:
            raise
        say(f"AccuracyError: {error}")
        study, status = error.result, 1
    title = f"{job.title}; {typed['what']}; {typed['pattern']} of order {typed['order']}"
    gates = "gates per site" if job.chain.length == math.inf else "gates"
    cells = [
        (notation.step_text(step), f"{error:.2e}", f"{uncertainty:.0e}", f"{count:.12g}")
        for step, error, uncertainty, count in zip(
            study.steps, study.errors, study.uncertainties, study.gates, strict=True
        )
    ]
    largest = study.largest_step
    job.report(
        study.records,
        lambda: [f"# {title}", *aligned(("step", "error", "uncertainty", gates), cells)],
        lambda: figure(study, title),
        _summary(study, gates),
        order=study.order,
        largest_step=notation.number_text(largest) if isinstance(largest, complex) else largest,
        gate_count=study.gate_count,
    )
    return status


def _summary(study: TrotterStudy, gates: str) -> list[str]:
    if study.order is None:
        lines = ["No order was fitted: fewer than two errors stand clear of their uncertainty."]
    else:
        lines = [f"Fitted order: {study.order:.2f}"]
    if study.largest_step is not None:
        step = notation.step_text(study.largest_step)
        lines.append(f"Largest step within {study.tolerance:g}: {step}, with {study.gate_count:.12g} two-site {gates}")
    return lines
