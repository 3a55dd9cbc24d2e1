"""Temperatures as they are typed, and results in equilibrium as flat records."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtm.formats import notation
from qtm.formats.records import Record
from qtm.model.estimate import Estimate

THERMAL_COLUMNS = ("temperature", "quantity", "value", "error", "method")
GROUND_COLUMNS = ("quantity", "value", "error", "magnons", "method")


def temperature(value: Any) -> Any:
    """A number, or inf."""
    is_infinite = value.strip().lower() in ("inf", "∞") if isinstance(value, str) else value == math.inf
    return math.inf if is_infinite else notation.number("temperature", value)


def thermal_records(temperatures: np.ndarray, results: Mapping[str, Estimate]) -> list[Record]:
    return [
        dict(zip(THERMAL_COLUMNS, (t, name, value, error, result.method), strict=True))
        for name, result in results.items()
        for t, value, error in np.transpose([temperatures, result.value, result.error]).tolist()
    ]


def ground_records(result: Estimate) -> list[Record]:
    row = ("ground_energy", result.value, result.error, result.details.get("magnons"), result.method)
    return [dict(zip(GROUND_COLUMNS, row, strict=True))]
