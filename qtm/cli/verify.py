"""The command verify."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.job import Job, short
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.formats.records import Record
from qtm.studies.verify.compare import Verification, verify


def run(
    job: Job, files: Sequence[str], initial: str, final: str | None, max_size: str, settings: dict[str, Any]
) -> int:
    states = job.state("initial", initial), job.state("final", initial if final is None else final)
    settings["tolerance"] = notation.number("tolerance", settings["tolerance"])
    if settings["steps"] is not None:
        settings["steps"] = [notation.number("a step size", text) for text in notation.items(settings["steps"])]
    job.inputs |= {"files": list(files), **settings}
    max_bytes = notation.size_in_bytes("--max-file-size", max_size)
    result = verify(list(files), job.chain, *states, max_bytes=max_bytes, limits=job.limits, **settings)
    job.report(
        lambda: _rows(result),
        lambda: _summary(result),
        lambda: plots.verification.deviations(result.columns, result.tolerance, job.title),
        passed=result.passed,
        mixups=result.mixups,
        order=result.order,
        messages=result.messages,
    )
    if not job.prints_table:
        say("\n".join(_summary(result)))
    return 0 if result.passed else 1


def _rows(result: Verification) -> list[Record]:
    names = ("time_re", "time_im", "re", "im", "reference_re", "reference_im", "deviation")
    rows = []
    for table in result.columns:
        parts = [part for values in (table.times, table.values, table.reference) for part in (values.real, values.imag)]
        shared = {"quantity": table.quantity, "file": table.name}
        rows += [
            dict(zip(names, row, strict=True)) | shared for row in np.transpose([*parts, table.deviations]).tolist()
        ]
    return rows


def _summary(result: Verification) -> list[str]:
    lines = []
    for table in result.columns:
        past = "none" if table.first_failure is None else f"t = {short(table.first_failure)}"
        lines += [
            f"{table.name}: {len(table.times)} rows of the {table.quantity}",
            f"  worst deviation: {table.worst:.2e} at t = {short(table.worst_time)}",
            f"  first time past the tolerance: {past}",
        ]
    if result.order is not None:
        lines.append(f"Order of convergence in the step size: {result.order:.2f}")
    return [
        *lines,
        *result.messages,
        f"Verdict: {'passed' if result.passed else 'FAILED'} at tolerance {result.tolerance:g}.",
    ]
