"""The short tables of the README and of docs/benchmarks.md, made from the full ones."""

import re
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).parents[1]
TIMINGS = ROOT / "docs" / "data" / "timings.md"
_HEADER = "| Job | qtm | Speed beside the peer |\n| --- | --- | --- |\n"


class Job(NamedTuple):
    """problem, method: how its row begins in the section of this title."""

    label: str
    section: str
    problem: str
    method: str = "`auto`"
    is_headline: bool = False


JOBS = (
    Job("Magnetisation of 40 open sites at t = 1", "Rows on", "<σᶻ> on 40", is_headline=True),
    Job("Magnetisation of the infinite chain at t = 1", "Rows on", "<σᶻ> on the infinite"),
    Job("Néel order of the infinite chain at 41 times up to t = 2", "Curves", "`staggered`", is_headline=True),
    Job("Its return amplitude per site at 41 times up to t = 4", "Curves", "`rate`", is_headline=True),
    Job("Néel order of 50 disordered sites up to t = 5", "Curves", "`imbalance`", is_headline=True),
    Job("Magnetisation of 24 open sites at 21 times", "Magnetisation", "L = 24", is_headline=True),
    Job("Return amplitude of a ring of 24 at 101 times", "Half filling on a short", "L = 24"),
    Job("Return amplitude of a ring of 48", "Half filling on a long", "L = 48, t = 0.5, G to a relative 1e-07"),
    Job("Return amplitude per site of 1000 sites at t = 2", "Half filling on a long", "L = 1000"),
    Job("The same by `transfer`", "Half filling on a long", "L = 1000", "`transfer`"),
    Job("An amplitude of three down spins at any L", "Few magnons", "m = 3", is_headline=True),
    Job("The same by `fbasis`", "Few magnons", "m = 3", "`fbasis`"),
    Job("An amplitude of four down spins", "Few magnons", "m = 4"),
    Job("Return amplitude of a ring of 16 by `transfer`", "The lattices", "L = 16", "`transfer`"),
    Job("Ten cycles of fSim gates on 24 sites", "An fSim", "L = 24"),
    Job("The 4 lowest levels of 22 open sites", "Levels", "4 lowest, 22", is_headline=True),
    Job("The 4 lowest at one momentum of a ring of 24", "Levels", "4 lowest, a ring"),
    Job("50 levels in the middle of a ring of 16", "Levels", "50 in the middle, a disordered ring of 16"),
    Job(
        "Ground energy of 100 open sites, on a matrix product state",
        "DMRG",
        "Beside block2, U(1)",
        "`mps`",
        is_headline=True,
    ),
    Job("The same, where the peer may use SU(2)", "DMRG", "Beside block2, SU(2)", "`mps`", is_headline=True),
    Job("The same beside TeNPy", "DMRG", "Beside TeNPy", "`mps`"),
    Job("Energy of 40 open sites at a temperature", "Temperature", "L = 40", is_headline=True),
)


def _row(job, timings):
    (section,) = (own for own in timings.split("\n## ") if own.startswith(job.section))
    rows = [line.strip("| ").split(" | ") for line in section.splitlines() if line.startswith(f"| {job.problem}")]
    _, _, first, new, _, _, _, gain, *_ = next(row for row in rows if job.method in row[1])
    return f"| {job.label} | {new or first} | {gain} {rows[0][1]} |\n"


def renewed_pages():
    timings, pages = TIMINGS.read_text("utf-8"), {}
    for path, jobs in (
        (ROOT / "README.md", [job for job in JOBS if job.is_headline]),
        (ROOT / "docs/benchmarks.md", JOBS),
    ):
        table = _HEADER + "".join(_row(job, timings) for job in jobs)
        pages[path] = re.sub(re.escape(_HEADER) + r"(\|.*\n)*", table, path.read_text("utf-8"))
    return pages
