"""A question about equilibrium in the words of commands, sweeps and cross-checks, and the records of its answer."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from qtm.formats import equilibrium, notation, records
from qtm.formats.records import Record
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.solve.correlations import Correlation
from qtm.solve.equilibrium import Equilibrium
from qtm.solve.ground import Ground
from qtm.solve.thermodynamics import Thermal

# For each task: the keys that it needs besides the chain's, and those that it may have.
KEYS = {
    "thermal": (("temperature",), ()),
    "ground": ((), ("magnons",)),
    "correlation": (("a", "b", "time"), ("temperature", "sites")),
}
COLUMNS = {
    "thermal": equilibrium.THERMAL_COLUMNS,
    "ground": equilibrium.GROUND_COLUMNS,
    "correlation": records.OBSERVED_COLUMNS,
}
_GROUND = "ground_energy"


def task_to_check(given: Mapping[str, Any]) -> str | None:
    """The one that these keys of a cross-check stand for, if any does."""
    if given.get("a") is not None or given.get("b") is not None:
        return "correlation"
    if given.get("temperature") is not None:
        return "thermal"
    return "ground" if given.get("magnons") is not None or _asks_for_ground(given) else None


def _asks_for_ground(given: Mapping[str, Any]) -> bool:
    return isinstance(given.get("what"), str | list) and given["what"] in (_GROUND, [_GROUND])


def values_of(task: str, typed: Mapping[str, Any], budget: Budget) -> dict[str, Any]:
    """From text, as a command or a sweep file has it."""
    given = {key: value for key, value in typed.items() if value is not None}
    if "temperature" in given:
        if task == "thermal":
            given["temperature"] = notation.numbers("temperature", given["temperature"], budget)
        else:
            given["temperature"] = equilibrium.temperature(given["temperature"])
    if "time" in given:
        given["time"] = notation.times(given["time"], budget)
    if "sites" in given:
        given["sites"] = notation.sites("each of sites", given["sites"])
    return given


def problem(task: str, chain: Any, given: Mapping[str, Any], atol: Any, budget: Budget) -> Equilibrium:
    """given: with None for what was left out. Whatever the task has no use for is refused."""
    needed, optional = KEYS[task]
    name = {"thermal": "thermodynamics", "ground": "the ground energy", "correlation": "a correlation"}[task]
    for key in needed:
        if given.get(key) is None:
            raise InputError(f"{name} needs {key}")
    for key, value in given.items():
        is_own = key in (*needed, *optional) or (task, key) == ("ground", "what") and _asks_for_ground(given)
        if value is not None and not is_own:
            raise InputError(f"{name} has no use for {key}; leave it out")
    if task == "thermal":
        return Thermal(chain, given["temperature"], atol)
    if task == "ground":
        return Ground(chain, given.get("magnons"), atol)
    temperature = math.inf if given.get("temperature") is None else given["temperature"]
    return Correlation(chain, given["a"], given["b"], given["time"], temperature, given.get("sites"), atol, budget)


def named(task: str, given: Mapping[str, Any], result: Any) -> Mapping[str, Any]:
    """An entry point's result, by the names of its quantities."""
    if task == "thermal":
        return dict(result)
    return {_GROUND if task == "ground" else Correlation.name(given["a"], given["b"]): result}


def rows(task: str, given: Mapping[str, Any], result: Any) -> list[Record]:
    if task == "thermal":
        return equilibrium.thermal_records(given["temperature"], result)
    if task == "ground":
        return equilibrium.ground_records(result)
    return records.of_estimates(np.asarray(given["time"]), dict(named(task, given, result)))
