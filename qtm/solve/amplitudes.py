"""The entry points that return an Amplitude."""

from typing import Any

import numpy as np

from qtm.lattice.schedules import SCHEDULES, scheduled
from qtm.model import inputs
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.method import Tolerance
from qtm.model.reduction import reduce
from qtm.model.states import StateLike
from qtm.model.weights import Weights
from qtm.solve.element import Element
from qtm.solve.nearest import advised
from qtm.solve.summation import Summation

DEFAULT_TOLERANCE = 1e-10


def propagator(
    chain: Chain | Circuit,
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

    initial, final: the sites of the down spins, a string such as "uddu" or "neel", or a superposition.
    t: a real or complex time, or an array of them.
    method: "auto", "fbasis", "transfer", "contour", "bethe", "exact", "free" or "mps".
        "contour:winding" and the like name a form.
    """
    reduction = reduce(chain)
    times = reduction.times(t)
    element = Element(reduction, initial, final, longest(times))
    tolerance, budget = Tolerance.of(atol, rtol), Budget(limits)

    def seconds(some: np.ndarray, size: float) -> float:
        own = tolerance if size == max(tolerance.atol, tolerance.rtol) else Tolerance(size, size)
        return Summation(Element(reduction, *element.states, longest(some)), some, own, Budget(limits)).seconds(method)

    with advised(times, reduction.step, max(tolerance.atol, tolerance.rtol), budget, seconds):
        return Summation(element, times, tolerance, budget).propagator(method)


def longest(times: np.ndarray) -> float:
    return float(np.abs(times).max(initial=0.0))


def loschmidt(
    chain: Chain | Circuit,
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

    On an open chain, a double row takes the place of each pair of rows.

    t, trotter, schedule: the time, the number N of pairs of rows, and "uniform", "taylor" or "pade".
    weights: the w_j themselves, in place of t and trotter.
    method: "auto", "fbasis", "transfer", "network", or "contour" for one magnon.
    """
    reduction, tolerance, budget = reduce(chain), Tolerance.of(atol, rtol), Budget(limits)
    check_name("schedule", schedule, SCHEDULES)
    if weights is not None:
        if t is not None or trotter is not None or schedule != "uniform":
            raise InputError("give either weights, or t with trotter and schedule, but not both")
        if reduction.scale != 1 or reduction.has_offset:
            raise InputError("weights know no time, and so no units, coupling or field. Give t and trotter instead")
        explicit = Weights.explicit(weights)
        # The one lattice takes the place of one time, and that of no rows the place of t = 0.
        times = np.array(1j if explicit.count else 0j)
    elif t is None or trotter is None:
        raise InputError("give both t and trotter, or else the weights")
    else:
        times, count = reduction.times(t), inputs.integer("trotter", trotter, least=1)
    element = Element(reduction, initial, final, longest(times), for_lattices=True)
    summation = Summation(element, times, tolerance, budget)
    h = reduction.hamiltonian
    lattices = [
        scheduled(schedule, h.delta, time, count) if weights is None else explicit
        for time in summation.distinct.tolist()
    ]
    for lattice in lattices:
        element.check_lattice(lattice)
    return summation.lattice(method, lattices)
