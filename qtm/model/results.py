"""What every task gives: named quantities along one axis. Records, tables and plots are made from this alone."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import NamedTuple, TypeAlias

import numpy as np

from qtm.model.amplitude import Amplitude
from qtm.model.estimate import Estimate

Quantity: TypeAlias = Estimate | Amplitude


class Axis(NamedTuple):
    """name: the setting that it comes from, "time" or "temperature". values: in the shape that leads every result."""

    name: str
    values: np.ndarray

    @property
    def symbol(self) -> str:
        return {"time": "t", "temperature": "T"}.get(self.name, self.name)

    @property
    def difficulty(self) -> np.ndarray:
        """It grows with the work: late times and low temperatures are the hard ones."""
        return np.asarray(1 / self.values if self.name == "temperature" else np.abs(self.values))

    def share_text(self, share: float) -> str:
        last = float(self.difficulty.max(where=np.isfinite(self.difficulty), initial=0.0))
        if self.name == "time":
            return f"t = {share * last:.3g} of {last:.3g}"
        return f"T = {1 / (max(share, 1e-9) * last):.3g}, on the way to {1 / last:.3g}"

    def reach_text(self, difficulty: float) -> str:
        return f"up to |t| = {difficulty:g}" if self.name == "time" else f"down to T = {1 / difficulty:g}"


@dataclass(frozen=True, eq=False)
class Results:
    """missed: for each point of the axis, whether an entry misses the tolerance. cause: why, in sentences.

    more: further columns of the records, each one value or an array in the shape of the axis.
    """

    axis: Axis | None
    quantities: Mapping[str, Quantity]
    missed: np.ndarray
    cause: str = ""
    more: Mapping[str, object] = field(default_factory=dict)

    @staticmethod
    def within(atol: float, axis: Axis | None, estimates: Mapping[str, Estimate], cause: str) -> "Results":
        shape = () if axis is None else axis.values.shape
        missed = np.zeros(shape, dtype=bool)
        for estimate in estimates.values():
            is_past = ~(np.asarray(estimate.error) <= atol)
            missed |= is_past.any(axis=tuple(range(len(shape), is_past.ndim)))
        return Results(axis, estimates, missed, cause or "Rounding alone is above the tolerance")

    @property
    def methods(self) -> str:
        return ", ".join(dict.fromkeys(quantity.method for quantity in self.quantities.values()))

    @property
    def reach(self) -> float:
        """The difficulty up to which all points of the axis meet the tolerance."""
        if self.axis is None:
            return 0.0
        difficulty = self.axis.difficulty
        return float(np.max(difficulty[difficulty < np.min(difficulty[self.missed], initial=np.inf)], initial=0.0))

    @property
    def failure(self) -> str:
        """Empty if every entry meets the tolerance."""
        if not self.missed.any():
            return ""
        if self.axis is not None and self.reach:
            return f"the tolerance was met only {self.axis.reach_text(self.reach)}. {self.cause}"
        worst = max(float(np.max(quantity.error)) for quantity in self.quantities.values())
        return f"the tolerance was missed{f', with an error of {worst:.1e}' if worst < np.inf else ''}. {self.cause}"

    def flattened(self) -> "Results":
        """With a flat axis, whatever the shape of the times was."""
        if self.axis is None:
            return self
        leading = self.axis.values.ndim

        def flat(part: object) -> np.ndarray:
            own = np.asarray(part)
            return own.reshape(-1, *own.shape[leading:])

        quantities = {name: _mapped(own, flat, flat) for name, own in self.quantities.items()}
        axis, more = self.axis._replace(values=flat(self.axis.values)), {k: flat(v) for k, v in self.more.items()}
        return Results(axis, quantities, flat(self.missed), self.cause, more)

    def placed_on(self, axis: Axis, chosen: np.ndarray, cause: str) -> "Results":
        """These are the results at the chosen points of a longer axis. The others were not computed, for this cause."""

        def spread(part: object, filling: object) -> np.ndarray:
            own = np.asarray(part)
            whole = np.full(chosen.shape + own.shape[1:], filling, dtype=own.dtype)
            whole[chosen] = own
            return whole

        def values(part: object) -> np.ndarray:
            return spread(part, complex(np.nan, np.nan) if np.iscomplexobj(np.asarray(part)) else np.nan)

        def errors(part: object) -> np.ndarray:
            return spread(part, np.inf)

        more = {
            name: (errors if name.endswith("error") else values)(part) if isinstance(part, np.ndarray) else part
            for name, part in self.more.items()
        }
        quantities = {name: _mapped(own, values, errors) for name, own in self.quantities.items()}
        return Results(axis, quantities, spread(self.missed, True), self.cause if self.missed.any() else cause, more)


def _mapped(own: Quantity, values: Callable[[object], np.ndarray], errors: Callable[[object], np.ndarray]) -> Quantity:
    own = replace(own, value=values(own.value), error=errors(own.error))
    return own if isinstance(own, Estimate) else replace(own, log=values(own.log), log_error=errors(own.log_error))
