"""Method `folded` at loose tolerances, against `mps` where that reaches, and against free fermions at any depth.

It prints how the stated errors compare with the true ones, and fails if one is below.
"""

import os

# The workers fill the cores already.
os.environ["OPENBLAS_NUM_THREADS"] = "1"

import argparse
import math
import sys
from functools import partial

import numpy as np
import scipy.linalg
from campaign.draw import Draw
from campaign.judging import best_result
from campaign.workers import outcomes

import qtm
from qtm.numerics.machine import core_count

LIMITS = qtm.Limits(seconds=1, memory=2e9)
# Below this share of the tolerance, a true error says nothing of truncation.
VISIBLE = 1e-3


_best = partial(best_result, qtm.observe, limits=LIMITS)


def problem(seed, number):
    """The circuit, the cell, the times and the quantity; and the tolerance."""
    draw = Draw(seed, number)
    draw.is_hermitian, angle, is_free = True, 10 ** draw.real(-0.74, 0.14), draw.chance(0.2)
    delta, order = 0 if is_free else draw.one_of(draw.real(-2, 2), draw.delta()), draw.one_of(1, 1, 2, 2, 4)
    circuit = qtm.Chain(math.inf, delta, draw.twist()).trotter(
        angle / (0.7 if order == 4 else 2), order, first=draw.one_of("even", "odd")
    )
    if not is_free and draw.chance(0.2):
        circuit = qtm.Circuit.fsim(math.inf, angle, draw.real(-3, 3), "periodic")
    pairs = ["Z0 Z1", "Z1 Z2", "S+0 S-1", "S+1 S-2", "Z0 Z3", *["S+0 S-2", "staggered", "energy"] * (not is_free)]
    name = draw.one_of("Z0", "Z1", *[draw.one_of(*pairs[: -1 if circuit.angles else None])] * 2)
    steps = draw.integer(6, 24) // (4 if circuit.order == 4 else 1)
    times = circuit.step * draw.one_of(np.array([steps]), *[np.arange(1, steps + 1)] * 2)
    return (circuit, f"cell:{draw.one_of('du', draw.cell())}", times, name), 10 ** -draw.real(1, 2.7)


def free_fermions(circuit, state, times, name):
    """On a ring that is longer than the light cone, from <c†_x c_y>."""
    cell, twist = state.removeprefix("cell:"), circuit.chain.twist
    length, p = 240, 1 / (4 - 4 ** (1 / 3))
    parities = [1, 0] if circuit.first == "odd" else [0, 1]
    shares = {2: [1], 4: [p, p, 1 - 4 * p, p, p]}.get(circuit.order)
    layers = (
        [(k, own / 2) for own in shares for k in parities + parities[::-1]] if shares else [(k, 1) for k in parities]
    )
    step = np.eye(length)
    for parity, share in layers:
        gate = scipy.linalg.expm(-2j * share * circuit.step * np.array([[0, twist], [1 / twist, 0]]))
        step = np.roll(np.kron(np.eye(length // 2), gate), parity, (0, 1)) @ step
    filled, values = np.array([cell[x % len(cell)] == "d" for x in range(length)]), []
    x, y = (int(word[-1]) for word in (2 * name.split())[:2])
    for t in times:
        modes = np.linalg.matrix_power(step, round((t / circuit.step).real))[:4, filled]
        c = modes.conj() @ modes.T
        z = 1 - 2 * c.diagonal()
        values.append(z[x] if x == y else c[y, x] if "S" in name else z[x] * z[y] - 4 * abs(c[x, y]) ** 2)
    return qtm.Estimate(np.array(values), np.full(len(times), 1e-13), "free fermions", {})


def truth_of(arguments, atol):
    is_free = (
        arguments[0].angles is None and not arguments[0].chain.delta and arguments[3] not in ("staggered", "energy")
    )
    return (
        free_fermions(*arguments)
        if is_free and arguments[3] != "S+0 S-2"
        else _best(*arguments, method="mps", atol=atol)
    )


def compared(seed, number):
    """The least stated/true at any time, the largest stated over the largest true, and the steps that were checked."""
    arguments, atol = problem(seed, number)
    if not (found := _best(*arguments, method="folded", atol=atol)) or not (truth := truth_of(arguments, atol / 30)):
        return {}
    is_known = (truth.error <= atol / 30) & np.isfinite(found.error)
    true, stated = np.maximum(abs(found.value - truth.value) - truth.error, 1e-100)[is_known], found.error[is_known]
    if not len(true):
        return {}
    depth = round((arguments[2][is_known].max() / arguments[0].step).real)
    return {"row": (np.min(stated / true), stated.max() / true.max(), depth, true.max() > VISIBLE * atol)}


def main():
    parser = argparse.ArgumentParser(prog="scripts/run folded", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--problems", type=int, default=100)
    options, rows, faults = parser.parse_args(), [], 0
    for number, found in outcomes(lambda n: compared(options.seed, n), range(options.problems), core_count(), 60):
        rows += [found["row"]] if "row" in found else []
        if "trials" in found or found.get("row", [1])[0] < 1:
            faults += 1
            print(f"FAULT in problem {number}: {found}\n  {problem(options.seed, number)}", flush=True)
    least, overstated, steps, is_visible = np.transpose(rows)
    print(
        f"{len(rows)} problems were checked, to {np.median(steps):g} steps in the median and {steps.max():g} at most."
    )
    print(f"The least stated/true was {least.min():.3g}. In {is_visible.sum():g}, truncation was visible.")
    print(f"There the largest stated error was {np.median(overstated[is_visible > 0]):.3g} times the largest true one.")
    return int(bool(faults))


if __name__ == "__main__":
    sys.exit(main())
