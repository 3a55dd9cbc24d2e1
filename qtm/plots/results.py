"""The figure of any task, chosen by its axis and its quantities."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from qtm.model.amplitude import Amplitude
from qtm.model.estimate import Estimate
from qtm.model.results import Results
from qtm.plots import amplitudes, levels, observables, structure, thermal


def figure(results: Results, title: str = "") -> Figure:
    if "structure_factor" in results.quantities:
        return structure.figure(results.quantities["structure_factor"], title)
    if "level" in results.quantities:
        return levels.figure(results.quantities["level"], results.quantities.get("gap_ratio"), title)
    assert results.axis is not None
    if "rate" in results.more:
        rate = Estimate(np.asarray(results.more["rate"]), np.asarray(results.more["rate_error"]), results.methods, {})
        return observables.quantities(results.axis.values, {"rate −(2/L) Re log G": rate}, title)
    if results.axis.name == "time" and "G" not in results.quantities:
        return observables.quantities(results.axis.values, results.quantities, title)
    return by_method({results.methods: results}, title)


def by_method(results: Mapping[str, Results], title: str = "") -> Figure:
    """One problem, as several methods gave it."""
    axis, quantities = next(iter(results.values())).axis, {name: own.quantities for name, own in results.items()}
    assert axis is not None
    if axis.name == "temperature":
        return thermal.curves(axis.values, quantities, title)
    if found := {name: g for name, own in quantities.items() if isinstance(g := own.get("G"), Amplitude)}:
        return amplitudes.values(axis.values, found, title)
    return observables.methods(axis.values, quantities, title)
