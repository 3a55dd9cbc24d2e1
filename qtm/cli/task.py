"""The command of any task: read its settings, run it, and report."""

from typing import Any

from qtm import plots, tasks
from qtm.cli import tables
from qtm.cli.job import Job
from qtm.cli.terminal import say
from qtm.formats import records
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.model.results import Results
from qtm.solve import run as running


def computed(job: Job, name: str, typed: dict[str, Any]) -> Results:
    """A result that missed the tolerance is still shown, with its error."""
    kind, budget = tasks.named(name), Budget(job.limits, prints=True)
    if job.plot_path and not kind.has_plot:
        raise InputError("this is one number, and has no plot; leave out --plot")
    results = running.results(kind(chain=job.chain, budget=budget, **job.settings(kind, typed, budget)))
    if results.failure:
        say(f"AccuracyError: {results.failure}")
    return results


def run(job: Job, **typed: Any) -> int:
    results, columns = computed(job, job.command, typed), tasks.named(job.command).columns
    job.report(
        lambda: records.of_results(results, columns),
        lambda: [f"# {job.title}; method {results.methods}", *tables.of_results(results, columns, job.inputs["atol"])],
        lambda: plots.results.figure(results, job.title),
    )
    return 1 if results.failure else 0
