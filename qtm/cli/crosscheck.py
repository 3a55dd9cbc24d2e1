"""The command crosscheck."""

import collections
import itertools
from dataclasses import asdict
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli.job import Job
from qtm.cli.options import ChainOptions, CircuitOptions, ToleranceOptions
from qtm.cli.tables import aligned, error_text, value_text
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.formats.notation import short
from qtm.model import inputs
from qtm.model.amplitude import Amplitude
from qtm.model.errors import InputError
from qtm.model.limits import Budget, Limits, format_seconds
from qtm.model.results import Results
from qtm.numerics import progress
from qtm.studies.crosscheck import compared, crosscheck, describe, kind_of, task_of
from qtm.studies.random_problems import random_problem

_EXIT_STATUS = {"agree": 0, "known": 0, "disagree": 1, "unchecked": 2}
_CAMPAIGN_LIMITS = Limits(seconds=0.4)


def run(job: Job, methods: str | None, random: int | None, **typed: Any) -> int:
    names = None if methods is None else notation.items(methods)
    if random is not None:
        return _campaign(job, typed, random, names)
    kind, budget = kind_of(typed), Budget(job.limits)
    if job.plot_path and kind.axis_name is None:
        raise InputError("a cross-check without times or temperatures has no plot; leave out --plot")
    task = task_of(job.chain, job.settings(kind, typed, budget), budget)
    job.inputs["methods"] = methods
    check, by_method = compared(task, names, is_limited=job.limits is not None)
    job.report(
        check.records,
        lambda: [f"# {job.title}", *(_table(by_method, check.seconds) if by_method and not check.known else [])],
        (lambda: plots.results.by_method(by_method, job.title)) if by_method else None,
        [*(f"Skipped {name}: {reason}" for name, reason in check.skipped.items()), f"Verdict: {describe(check)}."],
        agree=check.agree,
        verdict=describe(check),
        skipped=check.skipped,
        seconds=check.seconds,
    )
    return _EXIT_STATUS[check.verdict]


def _table(by_method: dict[str, Results], seconds: dict[str, float]) -> list[str]:
    """Amplitudes in full. Of other quantities, the worst over all entries; their values are in the JSON and the CSV."""
    first, references = next(iter(by_method.items()))
    cells = []
    if references.axis and "G" in references.quantities:
        for (i, t), (name, results) in itertools.product(enumerate(references.axis.values.tolist()), by_method.items()):
            g = results.quantities["G"]
            assert isinstance(g, Amplitude)
            value, error = value_text(g.value[i], g.log[i]), error_text(g.error[i], g.log[i], g.log_error[i])
            cells.append((short(t, 15), name, value, error, format_seconds(seconds[name])))
        return aligned(("t", "method", "G", "error", "time"), cells)
    for (quantity, reference), (name, results) in itertools.product(references.quantities.items(), by_method.items()):
        if (own := results.quantities.get(quantity)) is None:
            continue
        distance = "" if name == first else f"{np.max(np.abs(own.value - reference.value)):.1e}"
        cells.append((quantity, name, f"{np.max(own.error):.1e}", distance, format_seconds(seconds[name])))
    return aligned(("quantity", "method", "largest error", f"farthest from {first}", "time"), cells)


def _campaign(job: Job, typed: dict[str, Any], count: int, names: list[str] | None) -> int:
    seed = job.chain_options.seed
    if (
        {key: text for key, text in typed.items() if text is not None} != asdict(ToleranceOptions())
        or (job.chain_options, job.circuit_options) != (ChainOptions(seed=seed), CircuitOptions())
        or job.plot_path
    ):
        raise InputError(
            "--random draws its own chains, states, times and tolerances, and has no plot; leave those out"
        )
    count, seed = inputs.integer("--random", count, least=1), inputs.integer("--seed", seed or 0, least=0)
    job.inputs |= {"random": count, "seed": seed}
    rows = []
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
