"""The settings of a task, from the text of a command or the values of a sweep file."""

import math
from collections.abc import Mapping
from dataclasses import fields
from typing import Any

from qtm.formats import chains, notation
from qtm.model.limits import Budget
from qtm.solve.task import Task


def read(kind: type[Task], typed: Mapping[str, Any], length: float, budget: Budget) -> dict[str, Any]:
    """typed: with None for what was left out. A key that needs no notation of its own is read by its field's type."""
    types = {field.name: field.type for field in fields(kind)}

    def value(key: str, given: Any) -> Any:
        if key in (kind.axis_name, *kind.lists):
            return notation.numbers(key, given, budget)
        if not isinstance(given, str):
            return given
        if key in chains.STATES:
            return chains.state(key, given, length)
        if key == "sites":
            return notation.sites("each of sites", given)
        if key == "what":
            return notation.items(given)
        if key == "near":
            return "middle" if given.strip().lower() == "middle" else notation.number(key, given)
        if key == "temperature" and given.strip().lower() in ("inf", "∞"):
            return math.inf
        if types.get(key) in (int, int | None):
            return notation.integer(key, given)
        return (
            notation.number(key, given) if key in ("atol", "rtol") or types.get(key) in (float, float | None) else given
        )

    return {key: value(key, given) for key, given in typed.items() if given is not None}
