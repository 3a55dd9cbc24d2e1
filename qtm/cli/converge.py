"""The command converge."""

import math

import numpy as np

from qtm.cli.job import Job
from qtm.cli.tables import aligned, amplitude_text, value_text
from qtm.cli.terminal import say
from qtm.formats import notation
from qtm.formats.notation import short
from qtm.model.amplitude import Amplitude
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.solve import run as running
from qtm.studies.convergence import REFERENCES, Convergence, Study, distances, figure, is_many_body, judge, records
from qtm.tasks.propagator import Propagator


def run(job: Job, initial: str, final: str | None, **typed: str | None) -> int:
    budget, states = Budget(job.limits), {"initial": initial, "final": initial if final is None else final}
    given = job.settings(Propagator, states | typed, budget)
    if len(times := given.pop("time")) != 1:
        raise InputError("converge takes one time; a sweep with the task converge takes several")
    if "trotter" in given:
        given["trotter"] = notation.integers("each Trotter number", given["trotter"])
    t = complex(times[0])
    studies = running.run(Study(chain=job.chain, time=t, budget=budget, **given))
    stopped = [failure for study in studies if (failure := study.limit.details.get("failure"))]
    for failure in stopped:
        say(f"{failure}.")
    judged = judge(studies)
    verdict = f"Verdict: {judged.text}"
    title = f"{job.title}, t = {short(t)}"
    job.report(
        lambda: records(t, studies),
        lambda: [f"# {title}", *(line for one in studies for line in _table(one)), "", *_summary(studies)],
        lambda: figure(studies, title),
        [verdict],
        order={one.schedule: one.order for one in studies},
        verdict=verdict,
    )
    return 1 if judged.is_failure or stopped and "trotter" in given else 0


def _table(study: Convergence) -> list[str]:
    gaps = distances(study)
    with np.errstate(all="ignore"):
        orders = np.append(np.nan, -np.diff(np.log(gaps)) / np.diff(np.log(study.trotter)))
    target = study.reference or study.limit
    noise = study.lattices.log_error + target.log_error if is_many_body(study) else study.lattices.error + target.error
    rows = [
        (str(n), value_text(value, log), f"{gap:.1e}", f"{order:.2f}" if np.isfinite(order) and gap > floor else "")
        for n, value, log, gap, order, floor in zip(
            study.trotter, study.values, study.lattices.log, gaps, orders, noise, strict=True
        )
    ]
    distance = "distance in log|G|" if is_many_body(study) else "distance"
    fitted = f", fitted order {study.order:.2f}" if study.order is not None and study.schedule == "uniform" else ""
    return [
        "",
        f"{study.schedule} schedule, by {study.lattices.method}{fitted}",
        *aligned(("N", "G_N", distance, "local order"), rows),
    ]


def _difference(first: Amplitude, second: Amplitude, by_log: bool) -> str:
    if not by_log:
        return f"{abs(first.value - second.value):.1e}"
    change = first.log - second.log
    return f"{math.hypot(change.real, math.remainder(change.imag, math.tau)):.1e} in log"


def _summary(studies: list[Convergence]) -> list[str]:
    reference = studies[0].reference
    target, lines = reference or studies[-1].limit, []
    for study in studies:
        name = "extrapolated" if study.schedule == "uniform" else f"{study.schedule}, N = {study.trotter[-1]}"
        note = "" if study.limit is target else f"   difference {_difference(study.limit, target, is_many_body(study))}"
        lines.append(f"{name:<17}{amplitude_text(study.limit)}{note}")
    return lines + ([f"{REFERENCES[reference.method]:<17}{amplitude_text(reference)}"] if reference else [])
