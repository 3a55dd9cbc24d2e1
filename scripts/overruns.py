"""Random requests that outrun a limit of a few seconds: how late each ends, and how much of its list it keeps.

scripts/run overruns [COUNT] [SEED]
"""

import math
import sys

import numpy as np

import qtm
from qtm.numerics.deadline import clock

LONGEST = 1.5


def requests(random, limits):
    """For each kind of request, a call that is far too long. Its first points are quick."""
    delta, half = round(random.uniform(0.3, 1.5), 2), int(random.integers(20, 40))
    long, short = qtm.Chain(2 * half, delta, boundary="open"), qtm.Chain(2 * int(random.integers(10, 12)), delta)
    infinite, early = qtm.Chain(math.inf, delta), np.linspace(0, random.uniform(6, 20), 81)
    late, cold = np.append(0, np.geomspace(0.05, 1e4, 20)), np.geomspace(20, 1e-3, 25)
    wrong = np.c_[early, np.cos(early)]
    options = {"limits": limits}
    return {
        "observe, open": lambda: qtm.observe(long, "neel", early, f"Z{half}", atol=1e-3, **options),
        "observe, infinite": lambda: qtm.observe(infinite, "neel", early, "staggered", atol=1e-5, **options),
        "observe, ring": lambda: qtm.observe(short, "neel", late, ["Z", "entropy"], **options),
        "observe, circuit": lambda: qtm.observe(long.trotter(0.25), "neel", np.arange(40), "Z3", atol=1e-4, **options),
        "rate": lambda: qtm.observe(infinite, "neel", early, "rate", atol=1e-5, **options),
        "loschmidt": lambda: qtm.loschmidt(qtm.Chain(200, delta), "neel", early, **options),
        "fbasis": lambda: qtm.propagator(short, [0, 2, 5], [1, 3, 7], early, method="fbasis", **options),
        "thermal": lambda: qtm.thermodynamics(long, cold, atol=1e-6, **options),
        "thermal, ring": lambda: qtm.thermodynamics(qtm.Chain(200, delta), cold, atol=1e-4, **options),
        "correlation": lambda: qtm.correlation(long, "Z20", "Z20", early, atol=1e-4, **options),
        "converge": lambda: qtm.convergence(qtm.Chain(12, 1 + delta), [3, 5], [4, 8], 3, **options),
        "trotter": lambda: qtm.trotter_error(short, "neel", 0.5, "Z0", order=1, tolerance=1e-6, steps=[0.1], **options),
        "verify": lambda: qtm.verify(wrong, long, "neel", columns=f"t,Z{half}", tolerance=1e-2, **options),
        "verify, thermal": lambda: qtm.verify(
            np.c_[cold, -1 / cold], long, columns="T,energy", tolerance=1e-4, **options
        ),
    }


def kept(result):
    """The values that it holds."""
    if isinstance(result, qtm.Verification):
        return int(np.isfinite(result.tables[0].deviations).sum())
    if isinstance(result, qtm.Convergence | qtm.TrotterStudy):
        return len(result.trotter if isinstance(result, qtm.Convergence) else result.steps)
    if hasattr(result, "items"):
        return min(map(kept, result.values()))
    return (
        0 if result is None else int(np.isfinite(np.reshape(result.value, (len(result.value), -1))).all(axis=1).sum())
    )


def main(count=56, seed=0):
    worst, empty = 0.0, 0
    for number in range(count):
        random = np.random.default_rng([seed, number])
        limit = round(random.uniform(2, 4), 1)
        calls = requests(random, qtm.Limits(seconds=limit))
        name, start = list(calls)[number % len(calls)], clock.now()
        try:
            result, ending = calls[name](), "returned"
        except qtm.QtmError as error:
            result, ending = getattr(error, "result", None), type(error).__name__
        ratio = (clock.now() - start) / limit
        worst, empty = max(worst, ratio), empty + (not kept(result))
        print(f"{number:3} {name:18} {limit} s  {ratio:.2f} of it  {ending:14} kept {kept(result)}", flush=True)
    print(f"The latest ended at {worst:.2f} times its limit, and {empty} kept nothing.")
    return worst > LONGEST


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
