"""The command verify."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.job import Job
from qtm.cli.terminal import say, write_out
from qtm.formats import notation
from qtm.formats.notation import short
from qtm.model.errors import printable
from qtm.studies.verify.check import Check, correlated
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.setup import Sector


def run(
    job: Job, files: Sequence[str], initial: str | None, final: str | None, max_size: str, given: dict[str, Any]
) -> int:
    unset = [name for name in ("length", "delta", "coupling", "field") if getattr(job.chain_options, name) is None]
    unset = [name for name in unset if name == "length" or job.circuit_options.fsim is None]
    given["tolerance"] = notation.number("tolerance", given["tolerance"])
    if given["steps"] is not None:
        given["steps"] = [notation.number("a step size", text) for text in notation.items(given["steps"])]
    recorded = {"files": list(files), **given}
    given["time"] = None if given["time"] is None else job.times(given["time"])
    given["sites"] = None if given["sites"] is None else notation.sites("each of sites", given["sites"])
    if (temperature := given.pop("temperature")) is not None:
        temperature = np.inf if temperature == "inf" else notation.number("temperature", temperature)
    sector = Sector(*(given.pop(name) for name in Sector._fields))
    settings = {name: given.pop(name) for name in ("tolerance", "method")}
    operators = correlated(given.pop("a"), given.pop("b"), temperature)

    def problem(length: Any) -> tuple[Any, Any, Any]:
        """Where a column gives Δ, any will do until the table is read."""
        options = job.chain_options
        if options.length is None and length is not None:
            options.length = str(length)
        options.delta = "0" if "delta" in unset and options.length else options.delta
        states = [
            None if text is None else job.state(name, text) for name, text in (("initial", initial), ("final", final))
        ]
        return job.chain, states[0], states[1]

    has_states = initial is not None or final is not None
    check = Check(problem, has_states, operators, sector, units="pauli", limits=job.limits, unset=unset, **settings)
    columns = check.compare(list(files), max_bytes=notation.size_in_bytes("--max-file-size", max_size), **given)
    job.inputs |= (
        recorded
        | dict.fromkeys(check.varying, "from the table")
        | ({"final": initial} if initial and not final else {})
    )
    deviations = [line for column in columns for line in _deviation(column, settings["tolerance"])]
    # The diagnosis takes longer, so the deviations do not wait for it.
    if job.prints_table:
        write_out("".join(printable(line) + "\n" for line in deviations))
    else:
        say("\n".join(deviations))
    result = check.conclude()
    job.report(
        result.records,
        lambda: [*([] if job.prints_table else deviations), *_conclusion(result)],
        lambda: plots.verification.deviations(result.columns, result.tolerance, "" if check.varying else job.title),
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


def _deviation(column: Comparison, tolerance: float) -> list[str]:
    past = "none" if column.first_failure is None else f"{column.axis} = {short(column.first_failure)}"
    worst, entries = f"{column.worst:.2e} at {column.axis} = {short(column.worst_time)}", ""
    if column.labels is not None:
        labels = np.unique(column.labels)
        kinds = {
            "counts": "count",
            "schmidt": "value",
            "level": "level",
            "current": "bond",
            "entropy": "bond",
            "entropies": "bond",
        }
        place = kinds.get(column.quantity.partition(":")[0], "site")
        entries = f" on {place} {labels[0]}" if len(labels) == 1 else f" on {len(labels)} {place}s"
        entries = "" if column.axis == "row" else entries
        worst += f", in {column.quantity}[{column.labels[np.nan_to_num(column.deviations, nan=-1).argmax()]}]"
    count, point = len(np.unique(column.times)), {"t": "time", "T": "temperature"}.get(column.axis, "row")
    lines = [f"{column.name}: {column.quantity}{entries} at {count} {point}{'' if count == 1 else 's'}"]
    if column.trotter_errors is not None:
        own = np.fmax.reduce(column.trotter_errors)
        where = "" if np.isfinite(column.trotter_errors).all() else " where continuous time is within reach"
        lines.append(f"  Trotter error of this circuit: up to {own:.2e}{where}; what follows is the remainder")
    if column.is_widened(tolerance):
        lines.append(f"  its error bars widen the tolerance, up to {column.widest:.1e}")
    first = "highest temperature" if column.axis == "T" else f"first {point}"
    return [*lines, f"  worst deviation: {worst}", f"  {first} past the tolerance: {past}"]


def _conclusion(result: Verification) -> list[str]:
    order = [] if result.order is None else [f"Order of convergence in the step size: {result.order:.2f}"]
    return [*order, *result.messages, result.summary]
