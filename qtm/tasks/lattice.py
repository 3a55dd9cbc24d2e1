"""The amplitude G_N of the lattice at one Trotter number."""

from dataclasses import dataclass

from numpy.typing import ArrayLike

from qtm.lattice.schedules import SCHEDULES, scheduled
from qtm.model import inputs
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain
from qtm.model.errors import InputError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.results import Results
from qtm.model.states import StateLike
from qtm.model.weights import Weights
from qtm.solve import run
from qtm.solve.element import Element
from qtm.solve.summation import LATTICE
from qtm.tasks.propagator import DEFAULT_TOLERANCE, Propagator


def lattice_propagator(
    chain: Chain,
    initial: StateLike,
    final: StateLike,
    t: ArrayLike | None = None,
    *,
    trotter: int | None = None,
    schedule: str = "uniform",
    weights: ArrayLike | None = None,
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
    check_name("schedule", schedule, SCHEDULES)
    explicit = None
    if weights is not None:
        if t is not None or trotter is not None or schedule != "uniform":
            raise InputError("give either weights, or t with trotter and schedule, but not both")
        if (reduction := reduce(chain)).scale != 1 or reduction.has_offset:
            raise InputError("weights know no time, and so no units, coupling or field. Give t and trotter instead")
        explicit = Weights.explicit(weights)
        # The one lattice takes the place of one time, and that of no rows the place of t = 0.
        t = 1j if explicit.count else 0j
    elif t is None or trotter is None:
        raise InputError("give both t and trotter, or else the weights")
    task = Lattice(
        chain=chain,
        initial=initial,
        final=final,
        time=t,
        trotter=explicit or inputs.integer("trotter", trotter, least=1),
        schedule=schedule,
        method=method,
        atol=atol,
        rtol=rtol,
        budget=Budget(limits),
    )
    result: Amplitude = run.answer(task)
    return result


@dataclass(frozen=True, kw_only=True)
class Lattice(Propagator):
    """trotter: the Trotter number, or the weights themselves."""

    methods = LATTICE.names

    trotter: int | Weights
    schedule: str

    def _between(self, longest_time: float) -> Element:
        return self._element_of(self.initial, self.final, longest_time, for_lattices=True)

    def _lattices(self) -> list[Weights]:
        delta, trotter = self._reduction.hamiltonian.delta, self.trotter
        times = self._summation.distinct.tolist()
        lattices = [
            trotter if isinstance(trotter, Weights) else scheduled(self.schedule, delta, t, trotter) for t in times
        ]
        for lattice in lattices:
            self._element.check_lattice(lattice)
        return lattices

    def seconds(self) -> float:
        return self._summation.lattice_seconds(self._lattices())

    def compute(self) -> Results:
        g, missed, cause = self._summation.lattice(self._lattices())
        return Results(self.axis, {"G_N": g}, missed, cause)
