"""What a table of temperatures should hold, under some reading of it."""

import bisect
from typing import NamedTuple

import numpy as np

from qtm.formats.thermal_tables import Curve, ThermalLayout
from qtm.model.chain import Chain
from qtm.model.errors import AccuracyError, LimitError
from qtm.solve.thermodynamics import Thermal
from qtm.studies.verify.reference import Expected
from qtm.studies.verify.settings import Settings

# The reference aims at this share of the tolerance.
_SHARE = 0.05


class Reading(NamedTuple):
    """One way to take a table. is_swapped: its T is β, or its β is T."""

    layout: ThermalLayout
    chain: Chain
    is_swapped: bool = False

    @property
    def is_beta(self) -> bool:
        return self.layout.is_beta != self.is_swapped

    def temperatures(self, curve: Curve) -> np.ndarray:
        return 1 / curve.axis if self.is_beta else curve.axis


def expected(reading: Reading, curves: list[Curve], settings: Settings) -> list[Expected]:
    """For each curve. A temperature out of reach has an infinite error."""
    temperatures = np.concatenate([reading.temperatures(curve) for curve in curves])
    reached = _within_reach(reading.chain, temperatures, settings)
    problem = Thermal(reading.chain, temperatures[reached], _SHARE * settings.tolerance)
    results, failure = problem.run(settings.method, settings.budget)
    rows = np.split(np.arange(len(temperatures)), np.cumsum([len(curve.axis) for curve in curves])[:-1])
    found = []
    for curve, own in zip(curves, rows, strict=True):
        values, errors = np.zeros(len(temperatures)), np.full(len(temperatures), np.inf)
        values[reached], errors[reached] = results[curve.quantity].value, results[curve.quantity].error
        found.append(Expected(values[own], errors[own]))
    if all(np.all(errors > settings.tolerance) for _, errors in found):
        raise AccuracyError(f"there is no reference for {reading.layout.source}: {failure}")
    return found


def _within_reach(chain: Chain, temperatures: np.ndarray, settings: Settings) -> np.ndarray:
    """As many of the highest as the limits allow. If that is none, then all, so that the run says why."""

    def is_served(lowest: float) -> bool:
        problem = Thermal(chain, temperatures[temperatures >= lowest], _SHARE * settings.tolerance)
        try:
            problem.seconds(settings.method, settings.budget)
        except LimitError:
            return False
        return True

    distinct = np.unique(temperatures).tolist()
    first = 0 if is_served(distinct[0]) else bisect.bisect_left(distinct, True, key=is_served)
    return np.asarray(temperatures >= distinct[first if first < len(distinct) else 0])
