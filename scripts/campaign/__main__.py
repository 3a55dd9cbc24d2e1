"""Seeded problems of every kind, each result held to its stated error.

Each outcome is appended to a file as it ends. A second run with that file does only what is missing.
"""

import os

# The workers fill the cores already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse  # noqa: E402
import json  # noqa: E402
import sys  # noqa: E402
from pathlib import Path  # noqa: E402

from campaign import summary  # noqa: E402
from campaign.families import drawn  # noqa: E402
from campaign.judging import outcome  # noqa: E402
from campaign.workers import outcomes  # noqa: E402
from qtm.numerics.machine import core_count  # noqa: E402


def stored(path, seed):
    """By number. A line that was cut short is left out, and so done again."""
    lines = path.read_text().splitlines() if path.exists() else []
    records = (json.loads(line) for line in lines if line.endswith('"end": true}'))
    return {record["number"]: record for record in records if record["seed"] == seed}


def report_faults(record):
    seed, number = record["seed"], record["number"]
    for trial in summary.faults(record):
        cause = trial["note"] if trial["margin"] is None else f"stated/true = {trial['margin']:.3g} by {trial['note']}"
        print(f"FAULT of {trial['method']}: {cause}\n  {drawn(seed, number)}")
        print(f"  Again: scripts/run campaign --seed {seed} --only {number}", flush=True)


def main(arguments=None):
    parser = argparse.ArgumentParser(prog="scripts/run campaign", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--problems", type=int, default=2000)
    parser.add_argument("--output", type=Path, help="by default runs/campaign-SEED.jsonl")
    parser.add_argument("--jobs", type=int, default=core_count())
    parser.add_argument("--patience", type=float, default=120, help="the seconds after which a problem is a hang")
    parser.add_argument("--summary", action="store_true", help="run nothing, and sum up the file")
    parser.add_argument("--table", type=Path, help="write the figures of each kind of problem to this CSV file")
    parser.add_argument("--only", type=int, metavar="NUMBER", help="run and show this one problem")
    options = parser.parse_args(arguments)
    seed = options.seed
    if options.only is not None:
        found = outcome(problem := drawn(seed, options.only))
        print(problem, *found["trials"], sep="\n")
        return int(bool(summary.faults(found)))
    path = options.output or Path("runs", f"campaign-{seed}.jsonl")
    records = stored(path, seed)
    for record in records.values():
        report_faults(record)
    if not options.summary:
        missing = [number for number in range(options.problems) if number not in records]
        path.parent.mkdir(parents=True, exist_ok=True)
        with path.open("a", buffering=1) as file:
            file.write("\n")
            for number, found in outcomes(lambda n: outcome(drawn(seed, n)), missing, options.jobs, options.patience):
                records[number] = {"seed": seed, "number": number} | found | {"end": True}
                file.write(json.dumps(records[number]) + "\n")
                report_faults(records[number])
                if len(records) % 500 == 0:
                    print(f"{len(records)} problems", file=sys.stderr, flush=True)
    if not records:
        parser.error(f"{path} holds no problem of seed {seed}")
    print(*summary.lines(list(records.values())), sep="\n")
    if options.table:
        summary.write_by_kind(records.values(), options.table)
    return int(any(map(summary.faults, records.values())))


if __name__ == "__main__":
    sys.exit(main())
