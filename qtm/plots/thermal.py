"""The six thermodynamic quantities against the temperature."""

from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure

from qtm.model.estimate import Estimate
from qtm.plots.figures import new, styles

# Temperatures that span more than this get a logarithmic axis.
_LINEAR_SPAN = 30


def curves(temperatures: np.ndarray, by_method: Mapping[str, Mapping[str, Estimate]], title: str = "") -> Figure:
    """A panel for each quantity, with a curve for each method. What was not reached is left blank."""
    figure, panels = new(2, 3, title=title, sharex=True)
    order = np.argsort(temperatures)
    x = temperatures[order]
    for (method, results), style in zip(by_method.items(), styles(len(x)), strict=False):
        for axes, (name, result) in zip(panels.ravel(), results.items(), strict=True):
            value, error = (
                np.where(np.isfinite(result.error), part, np.nan)[order] for part in (result.value, result.error)
            )
            axes.plot(x, value, label=method, **style)
            axes.fill_between(x, value - error, value + error, color=style["color"], alpha=0.25, linewidth=0)
            axes.set(
                ylabel=f"{name.replace('_', ' ')} per site", xscale="log" if x[-1] > _LINEAR_SPAN * x[0] else "linear"
            )
            if np.all(np.abs(value) <= error):
                # A quantity that is zero within its error would show only noise.
                axes.set_ylim(-1, 1)
    for axes in panels[-1]:
        axes.set_xlabel("temperature T")
    panels[0, 0].legend(fontsize=8)
    return figure
