"""A request for measurements after a quench, as the routes take it, and their answer."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from qtm.model.features import Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.measurements import Measurement
from qtm.model.states import InitialState
from qtm.numerics.scaled import EPSILON


@dataclass(frozen=True, eq=False)
class Observation:
    """initial: normalised. atols: the error that each measurement may have.

    A request for the rate has no measurements, and one atol.

    field_angles: h·t of the uniform field at each time. It tells the sectors of a superposition apart, and does nothing
        to any other state.
    weights: for each measurement None, or those of the only sum of its entries that is wanted. Their moduli add up to
        1, and its atol is that of the sum. A method may give that sum as the one entry, and bound its error as a whole.
    """

    hamiltonian: Hamiltonian
    initial: InitialState
    measurements: tuple[Measurement, ...]
    atols: tuple[float, ...]
    budget: Budget
    field_angles: np.ndarray | None = None
    weights: tuple[np.ndarray | None, ...] = ()

    @property
    def needs(self) -> set[Feature]:
        return self.hamiltonian.needs(self.initial)

    def summed(self, readings: "Readings") -> "Readings":
        """With one entry for each measurement that has weights."""
        values, errors = list(readings.values), list(readings.errors)
        for k, weights in enumerate(self.weights):
            if weights is not None and values[k].shape[1] > 1:
                rounded = errors[k] + 16 * EPSILON * np.abs(values[k])
                values[k] = (values[k] * weights).sum(axis=1, keepdims=True)
                errors[k] = (np.where(weights == 0, 0.0, rounded) * np.abs(weights)).sum(axis=1, keepdims=True)
        return Readings(values, errors, readings.details)

    def excess(self, readings: "Readings") -> float:
        """The log of the worst ratio of an error to what is allowed."""
        if not all(np.isfinite(values).all() for values in readings.values):
            return np.inf
        ratios = [
            np.max(errors, initial=0) / atol
            for errors, atol in zip(self.summed(readings).errors, self.atols, strict=True)
        ]
        return float(np.log(np.nan_to_num(np.max([*ratios, 1e-300]), nan=np.inf, posinf=np.inf)))


@dataclass(frozen=True, eq=False)
class Readings:
    """values, errors: for each measurement an array [times, entries]. A time that was not reached has infinite errors.

    details: the method's settings, and under "failure" why it fell short.
    """

    values: list[np.ndarray]
    errors: list[np.ndarray]
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def unknown_count(self) -> int:
        return sum(int(np.count_nonzero(np.isinf(errors))) for errors in self.errors)

    @staticmethod
    def unknown(measurements: tuple[Measurement, ...], times: int) -> "Readings":
        """To be filled in, time by time."""
        shapes = [(times, measurement.entries) for measurement in measurements]
        return Readings([np.zeros(s, dtype=complex) for s in shapes], [np.full(s, np.inf) for s in shapes])
