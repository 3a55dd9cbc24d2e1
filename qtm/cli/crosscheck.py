"""The command crosscheck."""

import collections
from collections.abc import Callable
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.job import Job, aligned, error_text, short, value_text
from qtm.cli.options import ChainOptions, CircuitOptions, ToleranceOptions
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.formats.records import Record
from qtm.model import inputs
from qtm.model.errors import InputError
from qtm.model.estimate import Estimate
from qtm.model.limits import Limits, format_seconds
from qtm.numerics import progress
from qtm.studies.crosscheck import Crosscheck, crosscheck, describe, records
from qtm.studies.random_problems import random_problem

_EXIT_STATUS = {"agree": 0, "known": 0, "disagree": 1, "unchecked": 2}
_CAMPAIGN_LIMITS = Limits(seconds=0.4)


def single(
    job: Job,
    initial: str | None,
    final: str | None,
    time: str | None,
    what: str | None,
    sites: str | None,
    methods: str | None,
    tolerance: ToleranceOptions,
) -> int:
    first, times = job.state("initial", initial), job.times(time)
    last = None if final is None else job.state("final", final)
    options = job.tolerance(tolerance) | ({"sites": sites} if what is None else job.quantities(what, sites))
    job.inputs["methods"], names = methods, None if methods is None else notation.items(methods)
    check = crosscheck(job.chain, first, last, times, methods=names, limits=job.limits, **options)

    def table() -> list[str]:
        return _amplitudes(times, check) if what is None else distances(check.results, check.seconds)

    def figure() -> Any:
        return (plots.amplitudes.values if what is None else plots.observables.methods)(times, check.results, job.title)

    return report(job, check, lambda: records(times, check), table, figure)


def report(
    job: Job,
    check: Crosscheck,
    rows: Callable[[], list[Record]],
    table: Callable[[], list[str]],
    figure: Callable[[], Any],
) -> int:
    notes = [*(f"Skipped {name}: {reason}" for name, reason in check.skipped.items()), f"Verdict: {describe(check)}."]
    job.report(
        rows,
        lambda: [f"# {job.title}", *(table() if check.results and not check.known else []), *notes],
        figure if check.results else None,
        agree=check.agree,
        verdict=describe(check),
        skipped=check.skipped,
        seconds=check.seconds,
    )
    if not job.prints_table:
        say("\n".join(notes))
    return _EXIT_STATUS[check.verdict]


def _amplitudes(times: np.ndarray, check: Crosscheck) -> list[str]:
    cells = [
        (
            short(t, 15),
            name,
            value_text(g.value[i], g.log[i]),
            error_text(g.error[i], g.log[i], g.log_error[i]),
            format_seconds(check.seconds[name]),
        )
        for i, t in enumerate(times.tolist())
        for name, g in check.results.items()
    ]
    return aligned(("t", "method", "G", "error", "time"), cells)


def distances(by_method: dict[str, dict[str, Estimate]], seconds: dict[str, float]) -> list[str]:
    """The worst over all times and entries. The values themselves are in the JSON and the CSV."""
    first, references = next(iter(by_method.items()))
    cells = []
    for quantity, reference in references.items():
        for name, results in by_method.items():
            distance = "" if name == first else f"{np.max(np.abs(results[quantity].value - reference.value)):.1e}"
            error = np.max(results[quantity].error)
            cells.append((quantity, name, f"{error:.1e}", distance, format_seconds(seconds[name])))
    return aligned(("quantity", "method", "largest error", f"farthest from {first}", "time"), cells)


def campaign(
    job: Job, problem: tuple[Any, ...], count: int, seed: int, methods: str | None, tolerance: ToleranceOptions
) -> int:
    if (
        any(problem)
        or (job.chain_options, job.circuit_options) != (ChainOptions(), CircuitOptions())
        or tolerance != ToleranceOptions()
        or job.plot_path
    ):
        raise InputError(
            "--random draws its own chains, states, times and tolerances, and has no plot; leave those out"
        )
    job.inputs |= {
        "random": inputs.integer("--random", count, least=1),
        "seed": inputs.integer("--seed", seed, least=0),
    }
    names, rows = None if methods is None else notation.items(methods), []
    ran: collections.Counter[str] = collections.Counter()
    for number in progress.track(range(count), "problems"):
        drawn = random_problem(seed, number)
        check = crosscheck(
            *drawn[:4], methods=names, atol=drawn.atol, rtol=drawn.rtol, limits=job.limits or _CAMPAIGN_LIMITS
        )
        if not check.known:
            ran.update(check.results.keys())
        command = drawn.command + (f" --methods {','.join(check.results)}" if check.results else "")
        rows.append({"problem": number, "status": check.verdict, "command": command})
        if check.disagreements:
            say(f"Disagreement: {command}")
    counts = collections.Counter(row["status"] for row in rows)
    lines = [
        *(f"{row['command']}" for row in rows if row["status"] == "disagree"),
        *aligned(("method", "problems"), ((name, str(runs)) for name, runs in sorted(ran.items()))),
        f"{count} problems: {counts['agree']} agree, {counts['disagree']} disagree, "
        f"{counts['known']} known without a method, "
        f"{counts['unchecked']} with fewer than two methods within the limits and the tolerance.",
    ]
    job.report(lambda: rows, lambda: lines, counts=dict(counts))
    return 1 if counts["disagree"] else 0 if counts["agree"] else 2
