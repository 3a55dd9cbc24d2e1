"""Method `fbasis` with one to four magnons, against the exact route. It fails if an error is understated."""

import os

# The workers fill the cores already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import collections
import sys
from functools import partial

import numpy as np
from campaign.draw import Draw
from campaign.judging import best_result
from campaign.workers import outcomes

import qtm
from qtm.numerics.machine import core_count

LIMITS = qtm.Limits(seconds=0.3, memory=2e9)
# A reference counts only if its error is so many times below the stated one.
CLEARLY = 4


_best = partial(best_result, qtm.propagator, limits=LIMITS)


def problem(seed, number):
    """The arguments of `propagator`, and its tolerances."""
    draw = Draw(seed, number)
    magnons = draw.one_of(1, 2, 2, 2, 3, 3, 4)
    length = draw.one_of(draw.integer(2 * magnons, 14), draw.integer(12, 40), round(10 ** draw.real(2, 7)))
    chain, places = draw.plain_chain(length), range(min(length, magnons + draw.integer(1, 8)))
    initial = draw.sites(len(places), magnons)
    final = draw.one_of(initial, draw.moved(initial, places), draw.sites(len(places), magnons))
    longest = {1: 6, 2: draw.one_of(1.5, 4), 3: 1.8, 4: 1.3}[magnons]
    times = draw.times(chain, longest)
    if draw.chance(0.15):
        times = times[np.abs(times).argmax()] * np.linspace(draw.one_of(0, 0, -1, 0.5), 1, draw.integer(9, 80))
    size = 10 ** -draw.real(4, 13)
    return (chain, initial, final, times), {"atol": draw.one_of(size, size, size, 0), "rtol": size}


def compared(seed, number):
    """The least stated/true over the times, and whether the reference was clearly better at the hardest."""
    arguments, tolerance = problem(seed, number)
    found = _best(*arguments, method="fbasis", **tolerance)
    truth = found and _best(*arguments, method="exact", atol=1e-15, rtol=1e-15)
    if not truth or not (claims := np.isfinite(found.error) & np.isfinite(truth.error) & (found.error > 0)).any():
        return {"magnons": 0}
    times, values, stated = arguments[3][claims], found.value[claims], found.error[claims]
    distances, own = np.abs(values - truth.value[claims]), truth.error[claims].copy()
    if CLEARLY * own[last := np.abs(times).argmax()] > stated[last]:
        try:
            precise = qtm.precise_propagator(*arguments[:3], times[last], digits=22, limits=LIMITS)
            distances[last], own[last] = abs(values[last] - precise), 1e-21 * abs(precise)
        except (qtm.LimitError, qtm.AccuracyError):
            pass
    least = np.min(stated / np.maximum(distances - own, 1e-6 * stated))
    return {"magnons": len(arguments[1]), "least": least, "is_clear": CLEARLY * own[last] <= stated[last]}


def main():
    parser = argparse.ArgumentParser(prog="scripts/run few_magnons", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--problems", type=int, default=1000)
    options = parser.parse_args()
    by_magnons, faults = collections.defaultdict(list), 0
    for number, found in outcomes(lambda n: compared(options.seed, n), range(options.problems), core_count(), 60):
        if "magnons" not in found or found.get("least", 1) < 1:
            faults += 1
            print(f"FAULT in problem {number}: {found}\n  {problem(options.seed, number)}", flush=True)
        if found.get("is_clear"):
            by_magnons[found["magnons"]].append(found["least"])
    print("| Magnons | Checked | Stated/true, least | median |\n|---|---|---|---|")
    for magnons, ratios in sorted(by_magnons.items()):
        print(f"| {magnons} | {len(ratios)} | {min(ratios):.3g} | {np.median(ratios):.3g} |")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
