"""Seeded problems in equilibrium through every method. It counts results whose true error exceeds the stated one."""

import argparse
import collections
import itertools
import sys
import time
import warnings
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from thermal_cases import KINDS, Case  # noqa: E402


def run(kind, first_seed, seconds):
    """Prints a row for each method, and returns the number of faults."""
    ratios, faults, end = collections.defaultdict(list), 0, time.monotonic() + seconds
    for seed in itertools.takewhile(lambda _: time.monotonic() < end, itertools.count(first_seed)):
        case = Case(seed)
        try:
            found = getattr(case, kind)()
        except Exception as error:
            found, case.description = {"crash": float("inf")}, f"{case.description}: {error!r}"
        for method, ratio in found.items():
            ratios[method].append(ratio)
            if ratio is not None and not ratio <= 1:
                faults += 1
                print(f"FAULT {kind}, seed {seed}, {method}, {ratio:.2g} times: {case.description}", flush=True)
    for method, own in ratios.items():
        checked = [ratio for ratio in own if ratio is not None]
        print(f"| {kind} | `{method}` | {len(own)} | {len(checked)} | {max(checked, default=0):.2g} |", flush=True)
    return faults


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=KINDS, help=", ".join(KINDS))
    parser.add_argument("--seed", type=int, default=1000, help="the first one")
    parser.add_argument("--seconds", type=float, default=30, help="for each kind")
    options = parser.parse_args()
    warnings.simplefilter("error", RuntimeWarning)
    print("| Problems | Method | Drawn | Checked | Worst true error over stated |\n| --- | --- | --- | --- | --- |")
    sys.exit(1 if sum(run(kind, options.seed, options.seconds) for kind in options.kinds) else 0)
