"""The tables of a run: by method for the manual, and by kind and method as a data file."""

import collections
import csv

import numpy as np

HEADINGS = (
    "Checked",
    "Unchecked",
    "Refused",
    "Tolerance missed",
    "Faults",
    "True/stated, worst",
    "True/stated, median",
)


def faults(outcome):
    return [trial for trial in outcome["trials"] if trial["verdict"] == "fault"]


def _is_checked(outcome):
    """Whether a method did work whose result was held against a clearly better one."""
    return any(trial["verdict"] in ("passed", "fault") and trial["ran"] for trial in outcome["trials"])


def _inverse(statistic, trials, name):
    values = [1 / max(trial[name], 1e-300) for trial in trials if trial[name] is not None]
    return f"{statistic(values):.2g}" if values else ""


def _cells(trials):
    verdicts, endings = (collections.Counter(trial[name] for trial in trials) for name in ("verdict", "ending"))
    counts = verdicts["passed"], verdicts["unchecked"], endings["refused"], endings["missed"], verdicts["fault"]
    return *counts, *(_inverse(statistic, trials, "margin") for statistic in (max, np.median))


def _grouped(outcomes, key):
    groups = collections.defaultdict(list)
    for outcome in outcomes:
        for trial in outcome["trials"]:
            groups[key(outcome, trial)].append(trial)
    return sorted(groups.items())


def write_by_kind(outcomes, path):
    with path.open("w", newline="") as file:
        writer = csv.writer(file, lineterminator="\n")
        writer.writerow(["Kind", "Method", *HEADINGS, "Stated/asked, median"])
        for names, trials in _grouped(outcomes, lambda outcome, trial: (outcome["kind"], trial["method"])):
            writer.writerow([*names, *_cells(trials), _inverse(np.median, trials, "slack")])


def lines(outcomes):
    trials = [trial for outcome in outcomes for trial in outcome["trials"]]
    by_method = _grouped(outcomes, lambda _, trial: f"`{trial['method'].split(':')[0]}`")
    rows = [(name, *_cells(own)) for name, own in [*by_method, ("all", trials)]]
    for row in [("Method", *HEADINGS), ["---"] * (1 + len(HEADINGS)), *rows]:
        yield f"| {' | '.join(map(str, row))} |"
    checked = list(filter(_is_checked, outcomes))
    scattering = [outcome for outcome in checked if outcome["scatters"]]
    long = [outcome for outcome in scattering if outcome["is_long"]]
    loose = np.mean([outcome.get("is_loose", False) for outcome in outcomes])
    yield ""
    yield f"Of {len(outcomes)} problems, {loose:.1%} had a tolerance of 1e-4 or looser."
    yield f"{len(checked)} had a computed result checked."
    yield (
        f"Of those, {len(scattering) / max(len(checked), 1):.1%} have two or more interacting magnons, "
        f"and {len(long) / max(len(checked), 1):.1%} are interacting long or infinite chains."
    )
    yield (
        f"A problem took {np.mean([outcome['seconds'] for outcome in outcomes]):.3f} s of processor time with its "
        f"references, and the longest call {max(trial['seconds'] for trial in trials):.1f} s."
    )
