"""The amplitude G between two states."""

from abc import abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

from numpy.typing import ArrayLike

from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit
from qtm.model.limits import Budget, Limits
from qtm.model.method import Tolerance
from qtm.model.reduction import Reduction, reduce
from qtm.model.results import Axis, Results
from qtm.model.states import StateLike
from qtm.solve import run
from qtm.solve.element import Element
from qtm.solve.named_states import resolved_pair
from qtm.solve.summation import PROPAGATOR, Summation
from qtm.solve.task import Task
from qtm.solve.times import longest

DEFAULT_TOLERANCE = 1e-10


def propagator(
    chain: Chain | Circuit,
    initial: StateLike,
    final: StateLike,
    t: ArrayLike,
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
    task = Propagator(
        chain=chain, initial=initial, final=final, time=t, method=method, atol=atol, rtol=rtol, budget=Budget(limits)
    )
    result: Amplitude = run.answer(task)
    return result


@dataclass(frozen=True, kw_only=True)
class AmplitudeTask(Task):
    """What the tasks of one amplitude share. Each says between which states it is."""

    methods = PROPAGATOR.names
    columns: ClassVar[tuple[str, ...]] = ("time_re", "time_im", "re", "im", "error", "log_re", "log_im", "method")
    takes_circuits = True

    time: ArrayLike
    atol: float = DEFAULT_TOLERANCE
    rtol: float = DEFAULT_TOLERANCE

    @abstractmethod
    def _between(self, longest_time: float) -> Element: ...

    def _element_of(
        self, initial: StateLike, final: StateLike, longest_time: float, for_lattices: bool = False
    ) -> Element:
        tolerance = Tolerance.of(self.atol, self.rtol)
        states = resolved_pair(
            self.chain, initial, final, self.budget, self.method, (tolerance.atol or tolerance.rtol) / 8
        )
        return Element(self._reduction, *states, longest_time, for_lattices, method="" if for_lattices else self.method)

    @cached_property
    def _reduction(self) -> Reduction:
        return reduce(self.chain)

    @cached_property
    def axis(self) -> Axis:
        return Axis("time", self._reduction.times(self.time))

    @cached_property
    def _element(self) -> Element:
        return self._between(longest(self.axis.values))

    @cached_property
    def _summation(self) -> Summation:
        return Summation(self._element, self.axis.values, Tolerance.of(self.atol, self.rtol), self.method, self.budget)

    @property
    def entries(self) -> int:
        return self.axis.values.size

    def why_known(self) -> str | None:
        return self._element.why_known(self.axis.values)

    def seconds(self) -> float:
        return self._summation.seconds()

    def compute(self) -> Results:
        g, missed, cause = self._summation.propagator()
        return Results(self.axis, {"G": g}, missed, cause)


@dataclass(frozen=True, kw_only=True)
class Propagator(AmplitudeTask):
    initial: StateLike
    final: StateLike

    def _between(self, longest_time: float) -> Element:
        return self._element_of(self.initial, self.final, longest_time)


TASK = Propagator
