"""The command observe."""

import numpy as np

from qtm import plots
from qtm.cli.job import Job, aligned, printed_decimals, short
from qtm.cli.terminal import say
from qtm.formats import notation, records
from qtm.model.estimate import Estimate
from qtm.model.limits import Budget
from qtm.solve.observables import Quench, read_names


def run(job: Job, state: str, time: str, what: str, sites: str | None, method: str, atol: str) -> int:
    initial, times, asked = job.state("state", state), job.times(time), job.quantities(what, sites)
    tolerance, budget = notation.number("atol", atol), Budget(job.limits)
    job.inputs |= {"method": method, "atol": tolerance}
    quench = Quench(job.chain, initial, times, read_names(asked["what"])[0], asked["sites"], tolerance, budget)
    records.require_room(quench.entries, budget)
    results, failure = quench.run_or_advise(method, budget)
    if failure:
        say(f"AccuracyError: {failure}")
    methods = ", ".join(dict.fromkeys(result.method for result in results.values()))
    job.report(
        lambda: records.of_estimates(times, results),
        lambda: [f"# {job.title}; method {methods}", *table(times, results, tolerance)],
        lambda: plots.observables.quantities(times, results, job.title),
    )
    return 1 if failure else 0


def table(times: np.ndarray, results: dict[str, Estimate], atol: float) -> list[str]:
    """A column for each entry, and one for each quantity's largest error, which counts the rounding in print too."""
    decimals = printed_decimals(atol)
    header, columns = ["t"], [[short(t, 12) for t in times.tolist()]]
    for name, result in results.items():
        values, errors = (np.reshape(part, (len(times), -1)) for part in (result.value, result.error))
        word = "*".join(name.split())
        labels = [f"{word}[{label}]" for label in result.details["labels"]] if "labels" in result.details else [word]
        header += [*labels, "error" if len(results) == 1 else f"{word}_error"]
        for column, is_known in zip(values.T.tolist(), np.isfinite(errors.T).tolist(), strict=True):
            columns.append(
                [f"{x:z.{decimals}f}" if known else "nan" for x, known in zip(column, is_known, strict=True)]
            )
        columns.append([f"{error + 10.0**-decimals:.1e}" for error in errors.max(axis=1).tolist()])
    return aligned(header, zip(*columns, strict=True))
