"""The entry points that return an Amplitude."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from qtm.lattice.schedules import SCHEDULES, scheduled
from qtm.model import inputs
from qtm.model.amplitude import Amplitude, to_amplitude
from qtm.model.chain import Chain, StateLike
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError, InputError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.method import Request, Tolerance
from qtm.model.problem import Problem
from qtm.model.weights import Weights
from qtm.numerics import progress
from qtm.numerics.scaled import Scaled
from qtm.solve.methods import LATTICE, PROPAGATOR, Attempt, explain, solve

DEFAULT_TOLERANCE = 1e-10


def propagator(
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    t: Any,
    *,
    method: str = "auto",
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Amplitude:
    """G = <final| exp(−iHt) |initial>, with error ≤ atol + rtol·|G|.

    initial, final: the sites of the down spins, or a string such as "uddu".
    t: a real or complex time, or an array of them.
    method: "auto", "fbasis", "transfer", "contour", "bethe" or "exact". "contour:winding" and the like name a form.
    """
    request = Request(Problem.of(chain, initial, final), Tolerance.of(atol, rtol), Budget(limits))
    return evaluate_propagator(request, inputs.number_array("t", t), method)


def evaluate_propagator(request: Request, times: np.ndarray, method: str) -> Amplitude:
    problem, methods = request.problem, PROPAGATOR.candidates(method)
    request.budget.require(f"{times.size} times", 0, COSTS.results.time_bytes * times.size, "Ask for fewer")
    distinct, places = _distinct_nonzero(times)
    if not len(distinct) or problem.is_trivial:
        return _assemble(problem, methods, [], np.zeros_like(places))
    return _assemble(problem, methods, [solve(PROPAGATOR, methods, request, distinct)], places)


def loschmidt(
    chain: Chain,
    state: StateLike,
    t: Any,
    *,
    method: str = "auto",
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Amplitude:
    """The return amplitude <state| exp(−iHt) |state>. Its rate is −(2/L)·Re `log`."""
    return propagator(chain, state, state, t, method=method, atol=atol, rtol=rtol, limits=limits)


def lattice_propagator(
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    t: Any = None,
    *,
    trotter: int | None = None,
    schedule: str = "uniform",
    weights: Any = None,
    method: str = "auto",
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Amplitude:
    """G_N = <final| Π_j τ(w_j) τ~(w_j) |initial>. Its error is that of G_N, and not the distance from G.

    t, trotter, schedule: the time, the number N of pairs of rows, and "uniform", "taylor" or "pade".
    weights: the w_j themselves, in place of t and trotter.
    method: "auto", "fbasis", "transfer", "network", or "contour" for one magnon.
    """
    request = Request(Problem.of(chain, initial, final), Tolerance.of(atol, rtol), Budget(limits))
    methods = LATTICE.candidates(method)
    check_name("schedule", schedule, SCHEDULES)
    if weights is not None:
        if t is not None or trotter is not None or schedule != "uniform":
            raise InputError("give either weights, or t with trotter and schedule, but not both")
        explicit = Weights.explicit(weights)
        lattices, places = ([explicit], np.array(1)) if explicit.count else ([], np.array(0))
    elif t is None or trotter is None:
        raise InputError("give both t and trotter, or else the weights")
    else:
        count = inputs.integer("trotter", trotter, least=1)
        distinct, places = _distinct_nonzero(inputs.number_array("t", t))
        lattices = [scheduled(schedule, request.problem.delta, time, count) for time in distinct.tolist()]
    return evaluate_lattices(request, methods, lattices, places)


def evaluate_lattices(
    request: Request, methods: tuple[str, ...], lattices: Sequence[Weights], places: np.ndarray
) -> Amplitude:
    """places: for each result, 0 for the identity, or else 1 + the index of its lattice."""
    if not lattices or not request.problem.conserves_magnons:
        return _assemble(request.problem, methods, [], np.zeros_like(places))
    if len(lattices) > 1:
        request.budget.share_among(len(lattices))
    attempts = [solve(LATTICE, methods, request, lattice) for lattice in progress.track(lattices[::-1], "times")]
    attempts[0].outcome.details.update(schedule=lattices[-1].schedule, trotter=lattices[-1].count)
    return _assemble(request.problem, methods, attempts[::-1], places)


def _distinct_nonzero(times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Those times in order of size, and for each given time 0 if it is zero, or else 1 + its index among them."""
    distinct, places = np.unique(np.append(times, 0), return_inverse=True)
    order = np.argsort(np.abs(distinct), kind="stable")
    return distinct[order[1:]], np.argsort(order)[places[:-1]].reshape(times.shape)


def _assemble(problem: Problem, methods: tuple[str, ...], attempts: list[Attempt], places: np.ndarray) -> Amplitude:
    values = Scaled.join([Scaled(problem.at_time_zero), *(attempt.outcome.values for attempt in attempts)])
    if not attempts:
        return to_amplitude(values[places], methods[0].split(":")[0], {"trivial": True})
    names = "+".join(sorted({attempt.method for attempt in attempts}))
    result = to_amplitude(values[places], names, attempts[-1].outcome.details)
    worst = max(attempts, key=lambda attempt: attempt.excess)
    if worst.excess > 0:
        raise AccuracyError(explain(worst.failures, "no method reached the tolerance"), result)
    return result
