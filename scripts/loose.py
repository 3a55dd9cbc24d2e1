"""Method `mps` at loose tolerances, where it really truncates, against `exact` and `free`.

It prints, for each kind of quantity, how the stated errors compare with the true ones, and fails if one is below.
"""

import os

# The workers fill the cores already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import collections
import math
import sys

import numpy as np
from campaign.draw import Draw
from campaign.workers import outcomes

import qtm
from qtm.numerics.machine import core_count

LIMITS = qtm.Limits(seconds=2, memory=2e9)
# Below this share of the tolerance, a true error says nothing of truncation.
VISIBLE = 1e-4


def problem(seed, number):
    """The arguments of `observe`, its tolerance, and the method that gives the truth."""
    draw = Draw(seed, number)
    draw.is_hermitian = draw.chance(0.93)
    is_free = draw.chance(0.25)
    is_infinite = draw.chance(0.5 if is_free else 0.08)
    length = math.inf if is_infinite else draw.integer(20, 40) if is_free else draw.integer(10, 16)
    fixed = {"delta": 0} if is_free else {}
    model = draw.uniform_chain(length, **fixed) if is_infinite else draw.any_chain(length, "open", **fixed)
    longest = draw.one_of(1, 1.5, 2) if is_free else 0.7 if is_infinite else draw.one_of(1, 2, 3, 5)
    if draw.chance(0.25):
        model, times = draw.circuit(model, 2 * longest, 60)
        steps = round((times[0] / model.step).real)
        times = model.step * draw.one_of(np.array([steps]), np.arange(steps + 1))
    else:
        last = draw.time(model, longest) or 0.1
        times = last * draw.one_of(np.ones(1), np.ones(1), np.array([0.3, 1]), np.linspace(0, 1, draw.integer(4, 30)))
    if length == math.inf:
        state, places, whole = draw.one_of("neel", "wall", f"cell:{draw.cell()}"), range(-3, 4), ["rate"] * 4 * is_free
    else:
        state, places = draw.basis_state(length, draw.one_of(None, length // 2))[0], range(length)
        whole = ["energy", "echo", "rate", f"counts:{length // 2}", f"entropy:{draw.integer(1, length - 1)}"]
    names = draw.names(model, [*draw.local_names(places), "staggered", "imbalance", "entropy", *whole])
    return (model, state, times, names), 10 ** -draw.real(1, 6), "free" if is_free else "exact"


def _observed(arguments, **options):
    sites = range(-3, 4) if arguments[0].length == math.inf else None
    try:
        return qtm.observe(*arguments, sites=sites, limits=LIMITS, **options)
    except qtm.AccuracyError as error:
        return error.result
    except (qtm.LimitError, qtm.InputError):
        return {}


def _kind(name, is_unitary, length):
    word = name.partition(":")[0]
    if word == "rate" and is_unitary and length == math.inf:
        return "rate of the infinite chain"
    kind = word if word in ("entropy", "counts", "echo", "rate") else "local"
    return kind if is_unitary else "not unitary"


def compared(seed, number):
    """For each quantity: its kind, the least stated/true of any entry, and the largest stated over the largest true."""
    arguments, atol, peer = problem(seed, number)
    found = _observed(arguments, method="mps", atol=atol)
    truth = _observed(arguments, method=peer, atol=max(1e-5 * atol, 1e-10)) if found else {}
    model, _, times, _ = arguments
    chain = getattr(model, "chain", None) or qtm.Chain(2, 0)
    numbers = np.concatenate([np.ravel(each) for each in (times, chain.delta, chain.coupling, chain.field)])
    rows = []
    for name in truth:
        if found[name].method != "mps":
            continue
        true = np.abs(found[name].value - truth[name].value) - truth[name].error
        is_known = np.isfinite(true) & np.isfinite(found[name].error)
        true, stated = np.maximum(true[is_known], 1e-100), found[name].error[is_known]
        if len(true):
            is_unitary = not np.imag(numbers).any() and math.isclose(abs(chain.twist), 1)
            least = float(np.min(stated / true, where=true > 1e-100, initial=1e9))
            rows.append(
                (
                    _kind(name, is_unitary, model.length),
                    least,
                    stated.max() / true.max(),
                    bool(true.max() > VISIBLE * atol),
                )
            )
    return {"rows": rows}


def main():
    parser = argparse.ArgumentParser(prog="scripts/run loose", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--problems", type=int, default=1000)
    options = parser.parse_args()
    by_kind, checked, truncated, faults = collections.defaultdict(list), 0, 0, 0
    for number, found in outcomes(lambda n: compared(options.seed, n), range(options.problems), core_count(), 60):
        rows = found.get("rows", [])
        checked, truncated = checked + bool(rows), truncated + any(row[3] for row in rows)
        for kind, least, overstated, is_visible in rows:
            by_kind[kind].append((least, overstated if is_visible else math.nan))
        if "rows" not in found or any(least < 1 for _, least, _, _ in rows):
            faults += 1
            print(f"FAULT in problem {number}: {found}\n  {problem(options.seed, number)}", flush=True)
    print("| Quantity | Results | Least stated/true | Largest stated/largest true, median |\n|---|---|---|---|")
    for kind, rows in sorted(by_kind.items()):
        least, overstated = np.transpose(rows)
        visible = overstated[np.isfinite(overstated)]
        print(f"| {kind} | {len(rows)} | {least.min():.3g} | {f'{np.median(visible):.3g}' if len(visible) else ''} |")
    print(f"\n{checked} problems were checked. In {truncated}, the true error was above {VISIBLE:g} of the tolerance.")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
