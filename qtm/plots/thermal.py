"""Thermodynamic quantities against the temperature."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from qtm.model.results import Quantity
from qtm.plots.figures import new, styles, vanishes

# Temperatures that span more than this get a logarithmic axis.
_LINEAR_SPAN = 30


def curves(temperatures: np.ndarray, by_method: Mapping[str, Mapping[str, Quantity]], title: str = "") -> Figure:
    """A panel for each quantity that does not vanish, with a curve for each method."""
    first = next(iter(by_method.values()))
    names = [name for name, own in first.items() if not vanishes(own.value, own.error)] or list(first)
    rows = 1 if len(names) <= 3 else 2
    figure, panels = new(rows, -(-len(names) // rows), title=title, squeeze=False)
    order = np.argsort(temperatures)
    x = temperatures[order]
    for axes, name in zip(panels.ravel(), names, strict=False):
        for (method, results), style in zip(by_method.items(), styles(len(x)), strict=False):
            value, error = results[name].value[order], results[name].error[order]
            axes.plot(x, value, label=method, **style)
            axes.fill_between(x, value - error, value + error, color=style["color"], alpha=0.25, linewidth=0)
        scale = "log" if x[-1] > _LINEAR_SPAN * x[0] else "linear"
        axes.set(xlabel="temperature T", ylabel=f"{name.replace('_', ' ')} per site", xscale=scale)
    for axes in panels.ravel()[len(names) :]:
        axes.remove()
    panels[0, 0].legend(fontsize=8)
    return figure
