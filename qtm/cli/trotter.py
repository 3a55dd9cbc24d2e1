"""The command trotter."""

import math
from typing import Any

from qtm import plots
from qtm.cli.job import Job, best
from qtm.cli.tables import aligned
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.studies.trotter import TrotterStudy, records, trotter_error


def run(job: Job, state: str, time: str, what: str, sites: str | None, settings: dict[str, Any]) -> int:
    initial, times, asked = job.state("state", state), job.times(time), job.quantities(what, sites)
    for name in ("tolerance", "atol"):
        settings[name] = None if settings[name] is None else notation.number(name, settings[name])
    job.inputs |= settings
    if settings["steps"] is not None:
        settings["steps"] = [notation.number("a step size", text) for text in notation.items(settings["steps"])]
    study, status = best(lambda: trotter_error(job.chain, initial, times, limits=job.limits, **asked, **settings))
    title = f"{job.title}; {what}; {settings['pattern']} of order {settings['order']}"
    gates = "gates per site" if job.chain.length == math.inf else "gates"
    cells = [
        (notation.step_text(step), f"{error:.2e}", f"{uncertainty:.0e}", f"{count:.12g}")
        for step, error, uncertainty, count in zip(
            study.steps, study.errors, study.uncertainties, study.gates, strict=True
        )
    ]
    summary, largest = _summary(study, gates), study.largest_step
    job.report(
        lambda: records(study),
        lambda: [f"# {title}", *aligned(("step", "error", "uncertainty", gates), cells), *summary],
        lambda: plots.trotter.errors(study, title),
        order=study.order,
        largest_step=notation.number_text(largest) if isinstance(largest, complex) else largest,
        gate_count=study.gate_count,
    )
    if not job.prints_table:
        say("\n".join(summary))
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
