"""Seeded random problems through every method, against oracles that share no code with qtm.

It counts results whose true error exceeds the stated one. The best result inside an AccuracyError is checked too.
"""

import argparse
import collections
import contextlib
import functools
import math
import signal
import sys
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import NamedTuple

import numpy as np

import qtm
from qtm.numerics.machine import core_count
from qtm.numerics.threads import limit_threads
from qtm.studies.random_problems import random_problem

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
import oracles  # noqa: E402

METHODS = ("exact", "fbasis", "transfer", "bethe", "contour", "contour:two-circle", "contour:winding", "auto")
LATTICE_METHODS = ("fbasis", "transfer", "network", "contour")
LIMITS = qtm.Limits(seconds=0.2)
ORACLE_SECONDS = 0.4
# With room for compiling.
HANG_SECONDS = 60


class Trial(NamedTuple):
    """status: ok, refused (LimitError), missed (AccuracyError) or fault. excess: true error over stated error."""

    method: str
    status: str
    excess: float
    seconds: float
    report: str


class Hang(BaseException):
    """Not an Exception, so that no handler in qtm can swallow it."""


@contextlib.contextmanager
def ended_if_it_hangs():
    """By the processor time that the call uses, and by the clock in case it only waits."""

    def end(number, frame):
        raise Hang

    timers = {signal.ITIMER_PROF: (signal.SIGPROF, 1), signal.ITIMER_REAL: (signal.SIGALRM, 5)}
    for timer, (number, patience) in timers.items():
        signal.signal(number, end)
        signal.setitimer(timer, patience * HANG_SECONDS)
    try:
        yield
    finally:
        for timer in timers:
            signal.setitimer(timer, 0)


def attempt(method, compute, truth, description):
    start, status, result, excess = time.perf_counter(), "ok", None, 0.0
    try:
        with ended_if_it_hangs(), warnings.catch_warnings():
            warnings.simplefilter("error", RuntimeWarning)
            result = compute()
    except qtm.LimitError:
        status = "refused"
    except qtm.AccuracyError as error:
        status, result = "missed", error.result
    except (Exception, Hang) as error:
        status, description = "fault", f"{description}: {error!r}"
    seconds = time.perf_counter() - start
    if result is not None:
        has_nan = np.isnan([result.value, result.error, result.log, result.log_error]).any()
        excess = math.inf if has_nan else oracles.excess(result, truth())
    if not excess <= 1:
        status = "fault"
    return Trial(method, status, excess, seconds, f"{method}: {description}")


def short_ring(seed, number):
    problem = random_problem(seed, number)
    while min(oracles.certified_seconds(problem.chain, len(problem.initial), problem.t)) > ORACLE_SECONDS:
        if abs(problem.t) < 0.1:
            break
        problem = problem._replace(t=problem.t / 3)
    chain, initial, final, t, atol, rtol = problem
    truth = functools.cache(lambda: oracles.certified(chain, initial, final, t))
    for method in METHODS:
        options = {"method": method, "atol": atol, "rtol": rtol, "limits": LIMITS}
        yield attempt(method, functools.partial(qtm.propagator, *problem[:4], **options), truth, problem.command)
    if number % 4 == 0:
        schedule = ("uniform", "uniform", "taylor", "pade")[number // 4 % 4]
        study = functools.partial(qtm.convergence, *problem[:4], schedule=schedule, limits=LIMITS)
        yield attempt(f"limit, {schedule}", lambda: study().limit, truth, problem.command)
    if number % 4 == 1 and chain.length <= 10:
        yield from lattice(problem, np.random.default_rng([seed, number, 1]))


def lattice(problem, random):
    chain, initial, final, _, atol, rtol = problem
    count = int(random.integers(1, 5))
    weights = (random.normal(size=count) + 1j * random.normal(size=count)) * 10 ** random.uniform(-2, 0)
    weights[:] = weights[0] if random.random() < 0.3 else weights
    truth = functools.cache(lambda: oracles.row_by_row(chain, initial, final, weights))
    for method in LATTICE_METHODS:
        options = {"weights": weights, "method": method, "atol": atol, "rtol": rtol, "limits": LIMITS}
        compute = functools.partial(qtm.lattice_propagator, chain, initial, final, **options)
        yield attempt(f"G_N, {method}", compute, truth, f"{problem.command} with weights {weights.tolist()}")


def free_long_ring(seed, number):
    """At Δ = 0: a few magnons on a very long ring, or many with or without repeats."""
    random, drawn = np.random.default_rng([seed, number, 2]), random_problem(seed, number)
    if number % 20 == 9:
        length = int(10 ** random.integers(2, 7))
        initial = np.cumsum(random.choice([1, 2, 3, 12, 25, length // 5], random.integers(1, 5))) - 3
    else:
        length, cell = int(random.integers(20, 200)), random.random(random.choice([2, 3, 4, 200])) < 0.5
        initial = np.flatnonzero(np.resize(cell, length))[: random.choice([length, length // 4])]
    final = np.sort(initial % length)
    for j in random.integers(len(final), size=random.choice([0, 2, 12])) if len(final) else ():
        if (site := (final[j] + random.choice([-1, 1])) % length) not in final:
            final[j] = site
    states = tuple(np.sort(initial % length).tolist()), tuple(np.sort(final).tolist())
    problem = drawn._replace(chain=qtm.Chain(length, 0.0, drawn.chain.twist), initial=states[0], final=states[1])
    truth = functools.cache(lambda: oracles.free_fermions(length, drawn.chain.twist, *states, problem.t))
    for method in METHODS:
        options = {"method": method, "atol": problem.atol, "rtol": problem.rtol, "limits": qtm.Limits(seconds=0.5)}
        yield attempt(method, functools.partial(qtm.propagator, *problem[:4], **options), truth, problem.command)


def trials(seed, number):
    return list((free_long_ring if number % 10 == 9 else short_ring)(seed, number))


def summary(results):
    by_method = collections.defaultdict(list)
    for trial in results:
        by_method[trial.method].append(trial)
    yield "| Method | Results | LimitError | AccuracyError | Faults | Stated/true, median | least | Longest call |"
    yield "|---|---|---|---|---|---|---|---|"
    for method, own in sorted(by_method.items()):
        counts = collections.Counter(trial.status for trial in own)
        margins = [1 / trial.excess for trial in own if trial.excess > 0 and trial.status == "ok"] or [math.nan]
        cells = [counts[status] for status in ("ok", "refused", "missed", "fault")]
        cells += [f"{np.median(margins):.3g}", f"{min(margins):.3g}", f"{max(trial.seconds for trial in own):.1f} s"]
        yield f"| {method} | {' | '.join(map(str, cells))} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--seed", type=int, default=1)
    options, results = parser.parse_args(), []
    with ProcessPoolExecutor(core_count(), initializer=limit_threads, initargs=(1,)) as pool:
        for done, found in enumerate(pool.map(functools.partial(trials, options.seed), range(options.problems)), 1):
            results += found
            for trial in found:
                if trial.status == "fault":
                    print(
                        f"FAULT, {trial.excess:.3g} times the error, {trial.seconds:.0f} s, {trial.report}", flush=True
                    )
            if done % 250 == 0:
                print(f"{done} problems", file=sys.stderr, flush=True)
    print(*summary(results), sep="\n")
    return int(any(trial.status == "fault" for trial in results))


if __name__ == "__main__":
    sys.exit(main())
