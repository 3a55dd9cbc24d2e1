"""How near `auto` comes to the fastest method."""

import itertools
import math
from functools import partial

import numpy as np

import qtm
from benchmarks.measure import seconds, table, timed
from benchmarks.own_calls import forget_results
from qtm import Chain
from qtm.solve.methods import MODULES

_LONGEST_SECONDS = 1.0
# A named method runs unless its estimate is this many times the time of `auto`.
_PATIENCE = 5
_TIMES = (0.1, 0.5, 2)
_INFINITE = math.inf


def _chain(length, delta, **options):
    return Chain(length, delta, **({} if length == _INFINITE else {"boundary": "open"}), **options)


def _ring_amplitudes():
    for magnons, length, t in itertools.product(range(1, 6), (16, 100, 10**6), _TIMES):
        states = [4, 6, 10, 11, 14][:magnons], [5, 8, 9, 12, 14][:magnons]
        yield f"L = {length}, m = {magnons}, t = {t}", partial(qtm.propagator, Chain(length, 0.5), *states, t)
    for length, delta, t in itertools.product((8, 16, 24, 100), (0, 1), _TIMES):
        yield f"Néel, L = {length}, Δ = {delta}, t = {t}", partial(qtm.loschmidt, Chain(length, delta), "neel", t)


def _open_amplitudes():
    for length, delta, state, t in itertools.product((8, 16, 22, 100), (0, 1), ("neel", [2, 4, 5]), _TIMES):
        yield f"{state}, L = {length}, Δ = {delta}, t = {t}", partial(qtm.loschmidt, _chain(length, delta), state, t)


def _observables():
    for length, delta, what, t in itertools.product((8, 16, 20, 60), (0, 1), ("Z", "entropy"), _TIMES):
        job = partial(qtm.observe, _chain(length, delta), "neel", np.linspace(0, t, 6), what)
        yield f"{what}, L = {length}, Δ = {delta}, t = {t}", job
    for length, t in itertools.product((12, 20), _TIMES):
        chain = _chain(length, 1, field=np.cos(np.arange(length) ** 2))
        yield f"Z in a field that varies, L = {length}, t = {t}", partial(qtm.observe, chain, "neel", t, "Z")


def _infinite_chain():
    questions = ("neel", "staggered"), ("neel", "rate"), ("wall", "Z0"), ([0, 2], "Z0")
    for (state, what), delta, t, atol in itertools.product(questions, (0, 1), (0.1, 0.5, 1), (1e-4, 1e-8)):
        job = partial(qtm.observe, Chain(_INFINITE, delta), state, t, what, atol=atol)
        yield f"{what} of {state}, Δ = {delta}, t = {t}, atol {atol:g}", job


def _circuits():
    for length, steps in itertools.product((8, 16, 22, 60), (2, 10)):
        circuit, name = _chain(length, 1).trotter(0.1), f"L = {length}, {steps} steps"
        yield f"G, {name}", partial(qtm.loschmidt, circuit, "neel", steps / 10)
        yield f"Z, {name}", partial(qtm.observe, circuit, "neel", steps / 10, "Z")


def _equilibrium():
    for length, delta, temperature in itertools.product((8, 12, 40, _INFINITE), (0, 1, -2), (1, 10)):
        job = partial(qtm.thermodynamics, _chain(length, delta), temperature)
        yield f"thermodynamics, L = {length}, Δ = {delta}, T = {temperature}", job
    for length in (6, 12, 18):
        yield f"ground energy, L = {length}", partial(qtm.ground_energy, _chain(length, 0.5))
    for length, t in itertools.product((6, 10), (0.1, 1)):
        yield f"correlation, L = {length}, t = {t}", partial(qtm.correlation, _chain(length, 1), "Z3", "Z3", t)


def _levels():
    for length, delta, count in itertools.product((10, 16, 20, 40), (0, 0.5), (1, 4)):
        job = partial(qtm.spectrum, _chain(length, delta), count=count, magnons=length // 2)
        yield f"{count} lowest, L = {length}, Δ = {delta}", job
    for length in (10, 16, 20):
        chain = _chain(length, 1, field=np.cos(np.arange(length) ** 2))
        yield f"ground energy in a field that varies, L = {length}", partial(qtm.ground_energy, chain)
        job = partial(qtm.correlation, _chain(length, 1), "Z3", "Z3", 0.5, temperature=0, atol=1e-4)
        yield f"correlation at T = 0, L = {length}", job


def _many_times():
    for chain, count in itertools.product((Chain(12, 0.5), _chain(12, 0.5), _chain(100, 0)), (30, 1000, 30000)):
        times, name = np.linspace(0, 1, count), f"L = {chain.length}, {chain.boundary}, {count} times"
        yield f"G, {name}", partial(qtm.propagator, chain, [4, 6], [5, 8], times)
        yield f"Z, {name}", partial(qtm.observe, chain, [4, 6], times, "Z")


_FAMILIES = {
    "Amplitudes on rings": _ring_amplitudes,
    "Amplitudes on open chains": _open_amplitudes,
    "Observables on open chains": _observables,
    "The infinite chain": _infinite_chain,
    "Circuits": _circuits,
    "Equilibrium": _equilibrium,
    "Levels and ground states": _levels,
    "Many times": _many_times,
}


def _time_of(job, method, limit):
    try:
        return timed(partial(job, method=method, limits=qtm.Limits(seconds=limit)), 0.03, before=forget_results)
    except (qtm.LimitError, qtm.AccuracyError):
        return math.inf, None


def losses(family):
    """For each problem, the time of `auto` over that of the fastest method, and what the two did."""
    for name, job in family():
        auto, result = _time_of(job, "auto", _LONGEST_SECONDS)
        if result is not None:
            best, method = min((_time_of(job, method, _PATIENCE * auto + 0.02)[0], method) for method in MODULES)
            yield auto / min(best, auto), f"{name}: `{result.method}` in {seconds(auto)}, `{method}` in {seconds(best)}"


def choice():
    """## The choice of `auto`

    Its time over that of the fastest named method, on a grid of lengths, anisotropies, states and times. Problems that
    are estimated at over a second are left out.
    """
    rows = []
    for name, family in _FAMILIES.items():
        found = list(losses(family))
        rows.append(
            (name, len(found), f"{np.median([x for x, _ in found]):.2f}", f"{max(found)[0]:.2f}", max(found)[1])
        )
    return table(("Kind", "Problems", "Median", "Worst", "The worst case"), rows)
