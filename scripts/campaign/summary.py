"""The tables of a run, in Markdown."""

import collections

import numpy as np

HEADINGS = ("Kind", "Method", "Checked", "Unchecked", "LimitError", "AccuracyError", "Faults")
HEADINGS += ("Stated/true, median", "least", "Asked/stated, median")


def faults(outcome):
    return [trial for trial in outcome["trials"] if trial["verdict"] == "fault"]


def _is_checked(outcome):
    """Whether a method did work whose result was held against a clearly better one."""
    return any(trial["verdict"] in ("passed", "fault") and trial["ran"] for trial in outcome["trials"])


def _figure(statistic, trials, name):
    values = [trial[name] for trial in trials if trial[name] is not None]
    return f"{float(f'{statistic(values):.3g}'):g}" if values else ""


def _row(cells):
    return f"| {' | '.join(map(str, cells))} |"


def _cells(trials):
    verdicts, endings = (collections.Counter(trial[name] for trial in trials) for name in ("verdict", "ending"))
    counts = verdicts["passed"], verdicts["unchecked"], endings["refused"], endings["missed"], verdicts["fault"]
    margins = (_figure(statistic, trials, "margin") for statistic in (np.median, min))
    return *counts, *margins, _figure(np.median, trials, "slack")


def lines(outcomes):
    groups, trials = collections.defaultdict(list), [trial for outcome in outcomes for trial in outcome["trials"]]
    for outcome in outcomes:
        for trial in outcome["trials"]:
            groups[outcome["kind"], trial["method"]].append(trial)
    yield _row(HEADINGS)
    yield "|" + "---|" * len(HEADINGS)
    for (kind, method), own in sorted(groups.items()):
        yield _row([kind, f"`{method}`", *_cells(own)])
    yield _row(["all", "", *_cells(trials)])
    checked = list(filter(_is_checked, outcomes))
    scattering = [outcome for outcome in checked if outcome["scatters"]]
    long = [outcome for outcome in scattering if outcome["is_long"]]
    yield ""
    yield f"Of {len(outcomes)} problems, {len(checked)} had a computed result checked."
    yield (
        f"Of those, {len(scattering) / max(len(checked), 1):.1%} have two or more interacting magnons, "
        f"and {len(long) / max(len(checked), 1):.1%} are interacting long or infinite chains."
    )
    yield (
        f"A problem took {np.mean([outcome['seconds'] for outcome in outcomes]):.3f} s of processor time with its "
        f"references, and the longest call {max(trial['seconds'] for trial in trials):.1f} s."
    )
