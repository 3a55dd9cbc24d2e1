"""Random problems for method "mps", each held against a reference.

`python tests/lattice/mps/campaign.py SEED COUNT [FAMILY …]` prints a table. The tests run a slice.
"""

import cmath
import collections
import math
import sys
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

import qtm
from qtm.model.amplitude import to_scaled

# Loose tolerances are where such estimates fail.
DIGITS = (3, 3, 3, 3, 4, 4, 4, 5, 5, 6, 7, 8, 9, 10)


class Case(NamedTuple):
    """call: takes a method, a tolerance and limits. reference: a method, or "mps" for a run 10⁴ times tighter."""

    call: Callable[..., Any]
    tolerance: float
    reference: str
    times: np.ndarray


class Draw:
    def __init__(self, *seed):
        self.random = np.random.default_rng(seed)
        self.tolerance = 10.0 ** -self.among(*DIGITS)

    def among(self, *choices):
        return choices[self.random.integers(len(choices))]

    def integer(self, low, high):
        return int(self.random.integers(low, high + 1))

    def chain(self, length, boundary="periodic", delta=None):
        if delta is None:
            delta = self.among(*self.random.uniform(-2, 4, 8).round(3).tolist(), -2, -1, 0, 1, 4)
            delta += self.among(*[0] * 19, 0.3j)
        twist = self.among(*[1] * 8, cmath.exp(0.7j), 1.2)
        return qtm.Chain(length, delta, twist, boundary=boundary)

    def times(self, longest):
        last = longest * self.among(1, self.random.uniform(), self.random.uniform(), 10 ** self.random.uniform(-3, 0))
        turn = self.among(1, 1, 1, 1, -1, -1j, cmath.exp(1j * self.random.uniform(-3.2, 3.2)))
        return last * turn * self.among(np.ones(1), np.ones(1), np.linspace(0, 1, 4), np.linspace(0, 1, 14))

    def spins(self, count):
        """Random spins, a repeated cell, a wall or a few flips."""
        kind = self.among("random", "random", "random", "cell", "wall", "flips")
        if kind == "cell":
            down = np.resize([spin == "d" for spin in self.cell()], count)
        elif kind == "wall":
            down = np.arange(count) < self.integer(1, count - 1)
        else:
            down = self.random.uniform(size=count) < (0.5 if kind == "random" else min(2 / count, 0.5))
        down[0] = not down[1] if down.all() or not down.any() else down[0]
        return down

    def moved(self, down):
        """The same spins, or those after some exchanges of neighbours."""
        down = down.copy()
        for x in self.random.integers(0, len(down) - 1, self.among(0, 0, 2, 8, 10 * len(down))):
            down[[x, x + 1]] = down[[x + 1, x]]
        return down

    def cell(self):
        down = self.random.permutation([True, False, *self.random.random(self.among(0, 0, 1, 2, 2, 3, 4)).round()])
        return "".join("d" if spin else "u" for spin in down)

    def names(self, low, high):
        """Mostly one, since a quantity that is measured with others gains from the strictest."""
        x = self.integer(low, high - 1)
        y, cut = self.integer(x + 1, min(x + 4, high)), self.integer(1, high)
        products = [f"Z{x}", f"Z{x} Z{y}", f"X{x} Y{y}", f"S+{x} S-{y}"]
        names = ["Z", "staggered", "imbalance", "current", "energy", f"entropy:{cut}", f"counts:{cut}", *products]
        return [str(name) for name in self.random.choice(names, self.among(1, 1, 1, 3), replace=False)]

    def observation(self, chain, state, times, reference, low=0, high=None):
        names = self.names(low, chain.length - 1 if high is None else high)
        sites = range(low, high) if high is not None and {"Z", "current"} & set(names) else None
        return self.quantities(chain, state, times, names, reference, sites)

    def quantities(self, chain, state, times, names, reference, sites=None):
        return Case(partial(_observe, chain, state, times, names, sites), self.tolerance, reference, times)

    def amplitude(self, chain, initial, final, times, reference):
        states = (np.flatnonzero(down).tolist() for down in (initial, final))
        call = partial(_propagate, chain, *states, times, self.among(False, False, True))
        return Case(call, self.tolerance, reference, times)


def _observe(chain, state, times, names, sites, method, tolerance, limits):
    return qtm.observe(chain, state, times, names, sites=sites, method=method, atol=tolerance, limits=limits)


def _propagate(chain, initial, final, times, is_relative, method, tolerance, limits):
    atol = 0 if is_relative or method != "mps" else tolerance
    return qtm.propagator(chain, initial, final, times, method=method, atol=atol, rtol=tolerance, limits=limits)


def _sites(down):
    return np.flatnonzero(down).tolist()


def open_observables(draw):
    length = draw.among(draw.integer(2, 8), draw.integer(2, 20), draw.integer(9, 20))
    times = draw.times(5 if length < 13 else 1.5)
    return draw.observation(draw.chain(length, "open"), _sites(draw.spins(length)), times, "exact")


def open_amplitudes(draw):
    length = draw.among(draw.integer(2, 8), draw.integer(2, 20), draw.integer(9, 20))
    down, times = draw.spins(length), draw.times(6 if length < 13 else 2.5)
    return draw.amplitude(draw.chain(length, "open"), down, draw.moved(down), times, "exact")


def ring_observables(draw):
    length = draw.integer(10, 20)
    return draw.observation(draw.chain(length), _sites(draw.spins(length)), draw.times(length / 50), "exact")


def long_rings(draw):
    """About as long as the method needs."""
    length, is_free = draw.integer(20, 70), draw.among(True, False)
    sites = _sites(draw.spins(length)) if is_free else np.unique(draw.random.integers(0, length, 3)).tolist()
    chain = draw.chain(length, delta=0 if is_free else None)
    return draw.observation(chain, sites, draw.times(length / 35), "free" if is_free else "exact")


def ring_amplitudes(draw):
    length = draw.integer(8, 20)
    down = draw.spins(length)
    return draw.amplitude(draw.chain(length), down, draw.moved(down), draw.times(length / 16), "exact")


def few_magnons(draw):
    down = np.zeros(draw.integer(30, 300), dtype=bool)
    down[draw.random.integers(0, 12, 3)] = True
    chain = draw.chain(len(down), draw.among("open", "periodic"))
    return draw.amplitude(chain, down, np.roll(draw.moved(down), draw.among(0, 0, 1, 4)), draw.times(3), "exact")


def infinite_flips(draw):
    flips = np.unique(draw.random.integers(-5, 6, 3)).tolist()
    return draw.observation(draw.chain(math.inf), flips, draw.times(3), "exact", -6, 7)


def infinite_cells(draw):
    return draw.observation(draw.chain(math.inf), f"cell:{draw.cell()}", draw.times(0.6), "exact", -2, 3)


def free_observables(draw):
    if draw.among(True, False):
        chain = draw.chain(200, draw.among("open", "periodic"), 0)
        return draw.observation(chain, _sites(draw.spins(200)), draw.times(1), "free")
    state = draw.among("wall", f"cell:{draw.cell()}")
    return draw.observation(draw.chain(math.inf, delta=0), state, draw.times(2), "free", -5, 6)


def free_amplitudes(draw):
    down = draw.spins(200)
    chain = draw.chain(200, draw.among("open", "periodic"), 0)
    return draw.amplitude(chain, down, draw.among(down, draw.moved(down)), draw.times(2), "free")


def free_rates(draw):
    cell = draw.cell()
    chain = draw.chain(draw.among(math.inf, math.inf, len(cell) * draw.integer(12, 200)), delta=0)
    return draw.quantities(chain, f"cell:{cell}", draw.times(3), ["rate"], "free")


def rates(draw):
    cell = draw.cell()
    chain = draw.chain(draw.among(math.inf, len(cell) * draw.integer(12, 200)))
    return draw.quantities(chain, f"cell:{cell}", draw.times(0.9), ["rate"], "transfer")


def late_rates(draw):
    draw.tolerance, cell = 10.0 ** -draw.integer(3, 6), draw.cell()
    chain = draw.chain(draw.among(math.inf, math.inf, len(cell) * draw.integer(16, 200)))
    return draw.quantities(chain, f"cell:{cell}", draw.times(2.4), ["rate"], "mps")


def late_observables(draw):
    draw.tolerance, state = 10.0 ** -draw.integer(3, 5), draw.among("wall", f"cell:{draw.cell()}")
    times = draw.times(4 if state == "wall" else 1.3)
    return draw.observation(draw.chain(math.inf), state, times, "mps", -5, 6)


FAMILIES = {
    family.__name__: family
    for family in (
        *(open_observables, open_amplitudes, ring_observables, long_rings, ring_amplitudes, few_magnons),
        *(infinite_flips, infinite_cells, free_observables, free_amplitudes, free_rates),
        *(rates, late_rates, late_observables),
    )
}


def drawn(family, seed, number):
    return FAMILIES[family](Draw(seed, list(FAMILIES).index(family), number))


def _best(case, method, tolerance, seconds):
    """The result, also from inside an AccuracyError, and how the call ended."""
    try:
        return case.call(method, tolerance, qtm.Limits(seconds=seconds, memory=2e9)), "met"
    except qtm.AccuracyError as error:
        return error.result, "missed"
    except qtm.LimitError:
        return None, "refused"


def excess(found, truth):
    """The worst ratio of the distance from the reference, less its own error, to the stated error."""
    if isinstance(found, dict):
        return max(excess(found[name], truth[name]) for name in found)
    with np.errstate(all="ignore"):
        if isinstance(found, qtm.Amplitude):
            found, truth = to_scaled(found), to_scaled(truth)
            found, truth = (each.in_units_of((found - truth).exponent) for each in (found, truth))
            distance = np.abs(found.mantissa - truth.mantissa)
        else:
            distance = np.abs(found.value - truth.value)
        is_apart = np.isnan(distance) | (distance > truth.error)
        return float(np.max(np.where(is_apart & np.isfinite(found.error), (distance - truth.error) / found.error, 0)))


def outcome(case, seconds):
    """How the call ended, and its `excess` if there is a reference."""
    found, ending = _best(case, "mps", case.tolerance, seconds)
    if found is None:
        return ending, None
    truth, _ = _best(case, case.reference, max(case.tolerance / 1e4, 1e-12), 4 * seconds)
    return ending, None if truth is None else excess(found, truth)


def main(seed, count, *families, drawn=drawn):
    print("| Family | Met | AccuracyError | LimitError | Compared | Faults | True/stated, worst |")
    for family in families or FAMILIES:
        endings, ratios = collections.Counter(), []
        for number in range(int(count)):
            case = drawn(family, int(seed), number)
            ending, ratio = outcome(case, 1.0)
            endings[ending] += 1
            ratios += [] if ratio is None else [ratio]
            if ratio is not None and not ratio < 0.5:
                print(f"{family} {number}: {ratio:.3g} {case}", file=sys.stderr)
        faults = sum(not ratio <= 1 for ratio in ratios)
        cells = [family, *(endings[name] for name in ("met", "missed", "refused")), len(ratios), faults]
        print(f"| {' | '.join(map(str, cells))} | {max(ratios, default=0):.2g} |", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
