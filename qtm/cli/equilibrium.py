"""The commands thermal, ground and correlation, and their cross-checks."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtm import plots
from qtm.cli import crosscheck as crosscheck_command
from qtm.cli import observe
from qtm.cli.job import Job, aligned, printed_decimals, short
from qtm.cli.options import ToleranceOptions
from qtm.cli.terminal import say
from qtm.formats import notation, records
from qtm.model.errors import InputError
from qtm.model.estimate import Estimate
from qtm.model.limits import Budget
from qtm.studies import equilibrium
from qtm.studies.crosscheck import crosscheck


def _values(job: Job, task: str, typed: dict[str, Any]) -> dict[str, Any]:
    if task == "ground" and job.plot_path:
        raise InputError("a ground energy is one number, and has no plot; leave out --plot")
    job.inputs |= {key: value for key, value in typed.items() if value is not None}
    return equilibrium.values_of(task, typed, Budget(job.limits))


def _title(job: Job, task: str, given: Mapping[str, Any]) -> str:
    temperature = given.get("temperature", math.inf)
    return job.title + (f", T = {short(temperature).replace('inf', '∞')}" if task == "correlation" else "")


def run(job: Job, task: str, typed: dict[str, Any], method: str, atol: str) -> int:
    chain, given, tolerance, budget = (
        job.chain,
        _values(job, task, typed),
        notation.number("atol", atol),
        Budget(job.limits),
    )
    job.inputs |= {"method": method, "atol": tolerance}
    problem, title = equilibrium.problem(task, chain, given, tolerance, budget), _title(job, task, given)
    records.require_room(problem.entries, budget)
    results, failure = problem.run_or_advise(method, budget)
    if failure:
        say(f"AccuracyError: {failure}")
    first = next(iter(results.values()))

    def table() -> list[str]:
        if task == "thermal":
            return _thermal_table(given["temperature"], results, tolerance)
        return _ground_table(first) if task == "ground" else observe.table(given["time"], results, tolerance)

    def figure() -> Any:
        if task == "thermal":
            return plots.thermal.curves(given["temperature"], {first.method: results}, title)
        return plots.observables.quantities(given["time"], results, title)

    job.report(
        lambda: equilibrium.rows(task, given, problem.presented(results)),
        lambda: [f"# {title}; method {first.method}", *table()],
        figure,
    )
    return 1 if failure else 0


def _thermal_table(temperatures: np.ndarray, results: dict[str, Estimate], atol: float) -> list[str]:
    """The last column is the largest error of its row, which counts the rounding in print too."""
    decimals = printed_decimals(atol)
    values, errors = (
        np.transpose([getattr(r, part) for r in results.values()]).tolist() for part in ("value", "error")
    )
    rows = [
        (
            short(t, 12),
            *(f"{x:z.{decimals}f}" if error < math.inf else "nan" for x, error in zip(row, bars, strict=True)),
            f"{max(bars) + 10.0**-decimals:.1e}",
        )
        for t, row, bars in zip(temperatures.tolist(), values, errors, strict=True)
    ]
    return aligned(("T", *results, "error"), rows)


def _ground_table(result: Estimate) -> list[str]:
    cells = [f"{result.value:z.15g}", f"{result.error + 1e-14 * abs(result.value):.1e}"]
    if "magnons" in result.details:
        return aligned(("energy", "error", "magnons"), [[*cells, str(result.details["magnons"])]])
    return aligned(("energy_per_site", "error"), [cells])


def check(job: Job, task: str, typed: dict[str, Any], methods: str | None, tolerance: ToleranceOptions) -> int:
    chain, given = job.chain, _values(job, task, typed)
    job.inputs["methods"], names = methods, None if methods is None else notation.items(methods)
    options = {"t" if key == "time" else key: value for key, value in given.items()} | job.tolerance(tolerance)
    found = crosscheck(chain, methods=names, limits=job.limits, **options)
    by_method = {name: dict(equilibrium.named(task, given, result)) for name, result in found.results.items()}
    title = _title(job, task, given)

    def figure() -> Any:
        if task == "thermal":
            return plots.thermal.curves(given["temperature"], by_method, title)
        return plots.observables.methods(given["time"], by_method, title)

    return crosscheck_command.report(
        job,
        found,
        lambda: [row for result in found.results.values() for row in equilibrium.rows(task, given, result)],
        lambda: crosscheck_command.distances(by_method, found.seconds),
        figure,
    )
