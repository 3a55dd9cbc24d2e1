"""A few levels by their sectors, or many as their density and their spacing ratios."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qtm.model.results import Quantity
from qtm.plots.figures import new, styles

_MOST_LINES = 100


def figure(levels: Quantity, gap_ratio: Quantity | None, title: str = "") -> Figure:
    if len(levels.value) <= _MOST_LINES and (gap_ratio is None or len(levels.value) < _MOST_LINES / 2):
        whole, axes = new(title=title)
        _by_sector(axes, levels)
        return whole
    whole, panels = new(1, 1 if gap_ratio is None else 2, title, squeeze=False)
    panels[0, 0].hist(levels.value, bins="sqrt", color=next(styles())["color"], alpha=0.6)
    panels[0, 0].set(xlabel="energy", ylabel="levels")
    if gap_ratio is not None:
        _ratios(panels[0, 1], np.diff(levels.value), gap_ratio.value)
    return whole


def _by_sector(axes: Axes, levels: Quantity) -> None:
    """The copies of a degenerate level stand side by side."""
    for magnons in np.unique(levels.details["magnons"]).tolist():
        own = levels.value[levels.details["magnons"] == magnons]
        for copies in np.split(own, np.flatnonzero(np.diff(own) > 2 * np.max(levels.error)) + 1):
            edges = magnons + np.linspace(-0.4, 0.4, len(copies) + 1)
            axes.hlines(copies, edges[:-1] + 0.03, edges[1:] - 0.03, color=next(styles())["color"])
    axes.set(xlabel="magnons", ylabel="energy")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))


def _ratios(axes: Axes, spacings: np.ndarray, mean: float) -> None:
    """The GOE's curve is the surmise of Atas et al., Phys. Rev. Lett. 110, 084101 (2013)."""
    ratios = np.minimum(spacings[1:], spacings[:-1]) / np.maximum(spacings[1:], spacings[:-1])
    bins = np.linspace(0, 1, min(int(np.sqrt(len(ratios) / 2)), 25) + 1).tolist()
    r, looks = np.linspace(0, 1, 101), styles()
    axes.hist(ratios, bins, density=True, color=next(looks)["color"], alpha=0.6, label=f"these levels, mean {mean:.3f}")
    laws = {"Poisson, mean 0.386": 2 / (1 + r) ** 2, "GOE, mean 0.531": 6.75 * (r + r**2) / (1 + r + r**2) ** 2.5}
    for (label, density), style in zip(laws.items(), looks, strict=False):
        axes.plot(r, density, label=label, color=style["color"], linestyle=style["linestyle"])
    axes.set(xlabel="ratio r of neighbouring spacings", ylabel="density of r")
    axes.legend(fontsize=8)
