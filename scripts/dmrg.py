"""DMRG on open chains of 30 to 200 sites, against `bethe` where they are uniform and against `free` at Δ = 0.

It prints how the stated errors compare with the true ones, and fails if one is below.
"""

import os

# The workers fill the cores already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import collections
import sys

import numpy as np
from campaign.workers import outcomes

import qtm
from qtm.numerics.machine import core_count

LIMITS = qtm.Limits(seconds=20, memory=2e9)
KINDS = ("uniform", "uniform", "weak disorder", "strong disorder", "observables")


def problem(seed, number):
    """Its kind, the chain, the sector and the tolerance."""
    random, kind = np.random.default_rng([seed, number]), KINDS[number % len(KINDS)]
    length = round(30 * (200 / 30) ** random.random() ** 2)
    magnons = [None, length // 2, int(random.integers(1, length))][random.integers(3)]
    if kind == "uniform":
        delta = random.choice([random.uniform(-1, 1), random.uniform(1, 4), 1, 10 ** random.uniform(-3, -1) - 1])
        options = {"delta": delta, "field": random.choice([0, random.uniform(-1, 1)])}
    else:
        is_weak = kind == "weak disorder" or kind == "observables" and random.random() < 0.5
        strength = random.uniform(0.05, 0.5) if is_weak else random.uniform(1, 8)
        couplings = 1 + random.choice([0, min(strength, 0.8)]) * random.uniform(-1, 1, length - 1)
        options = {"delta": 0, "coupling": couplings, "field": random.uniform(-strength, strength, length)}
    atol = 10 ** -random.uniform(1, 4 if kind == "observables" else 7)
    return kind, qtm.Chain(length, boundary="open", units="spin", **options), magnons, atol


def _profile(chain, magnons, atol):
    """The stated and the true error of <σᶻ> on each site, and of the entropy."""
    hopping = np.diag(np.broadcast_to(chain.coupling, chain.length - 1) / 2, 1)
    energies, modes = np.linalg.eigh(hopping + hopping.T - np.diag(chain.field))
    filled = modes[:, : np.count_nonzero(energies < 0) if magnons is None else magnons]
    weights = np.clip(np.linalg.svd(filled[: chain.length // 2], compute_uv=False) ** 2, 1e-16, 1 - 1e-16)
    truth = 1 - 2 * np.sum(filled**2, axis=1), -np.sum(weights * np.log(weights) + (1 - weights) * np.log1p(-weights))
    state = "ground" if magnons is None else f"ground:magnons={magnons}"
    found = _best(qtm.observe, chain, state, 0, ["Z", "entropy"], atol=atol).values()
    stated, true = zip(
        *((own.error, np.abs(own.value - value)) for own, value in zip(found, truth, strict=True)), strict=True
    )
    return np.hstack(stated), np.hstack(true)


def _best(function, *arguments, **options):
    try:
        return function(*arguments, method="mps", limits=LIMITS, **options)
    except qtm.AccuracyError as error:
        if error.result is None:
            raise qtm.LimitError(str(error)) from None
        return error.result


def compared(seed, number):
    kind, chain, magnons, atol = problem(seed, number)
    try:
        if kind == "observables":
            stated, true = _profile(chain, magnons, atol)
        else:
            truth = qtm.ground_energy(chain, magnons=magnons, method="bethe" if kind == "uniform" else "free")
            found = _best(qtm.ground_energy, chain, magnons=magnons, atol=atol)
            stated, true = found.error, abs(found.value - truth.value) - truth.error
    except (qtm.LimitError, qtm.InputError) as error:
        return {"kind": kind, "refused": str(error)}
    if np.isinf(stated).any():
        return {"kind": kind, "refused": "it gave no value"}
    return {
        "kind": kind,
        "ratio": float(np.min(stated / np.maximum(true, 1e-30))),
        "is_met": bool(np.max(stated) <= atol),
    }


def main():
    parser = argparse.ArgumentParser(prog="scripts/run dmrg", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--problems", type=int, default=100)
    options, by_kind, faults = parser.parse_args(), collections.defaultdict(list), 0
    for number, found in outcomes(lambda n: compared(options.seed, n), range(options.problems), core_count(), 90):
        is_fault = "kind" not in found or found.get("ratio", 1) < 1
        faults += is_fault
        by_kind[KINDS[number % len(KINDS)]].append(found)
        if is_fault or not found.get("is_met"):
            print(f"{'FAULT' if is_fault else 'Missed'} in problem {number}: {found}", flush=True)
    print("| Chains | Checked | Tolerance missed | Refused | Stated/true, least | median |\n|---|---|---|---|---|---|")
    for kind, rows in by_kind.items():
        ratios, missed = (
            [row["ratio"] for row in rows if "ratio" in row],
            sum(row.get("is_met") is False for row in rows),
        )
        counts = f"{len(ratios)} | {missed} | {len(rows) - len(ratios)}"
        print(f"| {kind} | {counts} | {min(ratios):.3g} | {np.median(ratios):.3g} |")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
