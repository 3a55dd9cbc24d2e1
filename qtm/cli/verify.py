"""The command verify."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.job import Job
from qtm.cli.terminal import say, write_out
from qtm.formats import notation
from qtm.formats.notation import short
from qtm.formats.records import Record
from qtm.model.errors import printable
from qtm.studies.verify.check import Check
from qtm.studies.verify.compare import Comparison, Verification


def run(
    job: Job, files: Sequence[str], initial: str | None, final: str | None, max_size: str, given: dict[str, Any]
) -> int:
    states: tuple[Any, Any] = None, None
    if initial is not None or final is not None:
        states = job.state("initial", initial), job.state("final", initial if final is None else final)
    given["tolerance"] = notation.number("tolerance", given["tolerance"])
    if given["steps"] is not None:
        given["steps"] = [notation.number("a step size", text) for text in notation.items(given["steps"])]
    job.inputs |= {"files": list(files), **given}
    given["time"] = None if given["time"] is None else job.times(given["time"])
    given["sites"] = None if given["sites"] is None else notation.sites("each of sites", given["sites"])
    settings = {name: given.pop(name) for name in ("tolerance", "method")}
    check = Check(
        job.chain, states[0], None if final is None else states[1], units="pauli", limits=job.limits, **settings
    )
    columns = check.compare(list(files), max_bytes=notation.size_in_bytes("--max-file-size", max_size), **given)
    deviations = [line for column in columns for line in _deviation(column, settings["tolerance"])]
    # The diagnosis takes longer, so the deviations do not wait for it.
    if job.prints_table:
        write_out("".join(printable(line) + "\n" for line in deviations))
    else:
        say("\n".join(deviations))
    result = check.conclude()
    job.report(
        lambda: _rows(result),
        lambda: [*([] if job.prints_table else deviations), *_conclusion(result)],
        lambda: plots.verification.deviations(result.columns, result.tolerance, job.title),
        passed=result.passed,
        mixups=result.mixups,
        order=result.order,
        messages=result.messages,
        flags=result.flags,
        trusted_until=None if result.trusted_until is None else abs(result.trusted_until),
        is_complete=result.is_complete,
        verdict=result.verdict,
        unchecked=result.unchecked,
    )
    if not job.prints_table:
        say("\n".join(_conclusion(result)))
    return 0 if result.passed else 1


def _rows(result: Verification) -> list[Record]:
    names = ("time_re", "time_im", "re", "im", "reference_re", "reference_im", "deviation")
    rows = []
    for column in result.columns:
        parts = [
            part for values in (column.times, column.values, column.reference) for part in (values.real, values.imag)
        ]
        shared = {"quantity": column.quantity, "file": column.name}
        optional = {"index": column.labels, "tolerance": column.tolerances, "trotter_error": column.trotter_errors}
        optional["temperature"] = column.times if column.axis == "T" else None
        more = {name: part.tolist() for name, part in optional.items() if part is not None}
        for number, row in enumerate(np.transpose([*parts, column.deviations]).tolist()):
            rows.append(
                dict(zip(names, row, strict=True)) | shared | {name: part[number] for name, part in more.items()}
            )
    return rows


def _deviation(column: Comparison, tolerance: float) -> list[str]:
    past = "none" if column.first_failure is None else f"{column.axis} = {short(column.first_failure)}"
    worst, entries = f"{column.worst:.2e} at {column.axis} = {short(column.worst_time)}", ""
    if column.labels is not None:
        labels = np.unique(column.labels)
        place = (
            "count"
            if column.quantity.startswith("counts")
            else "bond"
            if column.quantity in ("current", "entropy")
            else "site"
        )
        entries = f" on {place} {labels[0]}" if len(labels) == 1 else f" on {len(labels)} {place}s"
        worst += f", in {column.quantity}[{column.labels[np.nan_to_num(column.deviations, nan=-1).argmax()]}]"
    count, point = len(np.unique(column.times)), "time" if column.axis == "t" else "temperature"
    lines = [f"{column.name}: {column.quantity}{entries} at {count} {point}{'' if count == 1 else 's'}"]
    if column.trotter_errors is not None:
        own = np.fmax.reduce(column.trotter_errors)
        where = "" if np.isfinite(column.trotter_errors).all() else " where continuous time is within reach"
        lines.append(f"  Trotter error of this circuit: up to {own:.2e}{where}; what follows is the remainder")
    if column.tolerances is not None and column.tolerances.max() > tolerance:
        lines.append(f"  its error bars widen the tolerance, up to {column.tolerances.max():.1e}")
    first = "first time" if column.axis == "t" else "highest temperature"
    return [*lines, f"  worst deviation: {worst}", f"  {first} past the tolerance: {past}"]


def _conclusion(result: Verification) -> list[str]:
    order = [] if result.order is None else [f"Order of convergence in the step size: {result.order:.2f}"]
    return [*order, *result.messages, result.summary]
