"""The return amplitude of a state, and its rate."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit
from qtm.model.limits import Budget, Limits
from qtm.model.results import Results
from qtm.model.states import StateLike
from qtm.solve import run
from qtm.solve.element import Element
from qtm.tasks.propagator import DEFAULT_TOLERANCE, AmplitudeTask


def loschmidt(
    chain: Chain | Circuit,
    state: StateLike,
    t: ArrayLike,
    *,
    method: str = "auto",
    atol: float = DEFAULT_TOLERANCE,
    rtol: float = DEFAULT_TOLERANCE,
    limits: Limits | None = None,
) -> Amplitude:
    """The return amplitude <state| exp(−iHt) |state>. Its rate is −(2/L)·Re `log`."""
    task = Loschmidt(chain=chain, state=state, time=t, method=method, atol=atol, rtol=rtol, budget=Budget(limits))
    result: Amplitude = run.answer(task)
    return result


@dataclass(frozen=True, kw_only=True)
class Loschmidt(AmplitudeTask):
    columns = (*AmplitudeTask.columns, "rate", "rate_error")

    state: StateLike

    def _between(self, longest_time: float) -> Element:
        return self._element_of(self.state, self.state, longest_time)

    def compute(self) -> Results:
        g, missed, cause = self._summation.propagator()
        rates, errors = rate_of(g, self.chain.length)
        return Results(self.axis, {"G": g}, missed, cause, {"rate": rates, "rate_error": errors})


def rate_of(g: Amplitude, length: float) -> tuple[np.ndarray, np.ndarray]:
    """−(2/L)·log|G|, and its error."""
    with np.errstate(invalid="ignore"):
        return 0 - 2 * np.real(g.log) / length, 2 * np.asarray(g.log_error) / length


TASK = Loschmidt
