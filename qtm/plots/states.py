"""The roots of Bethe states."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtm.plots.figures import new, styles


def roots(states: Sequence[Any], title: str = "") -> Figure:
    """states: each with `kind`, `roots` and `rapidities`."""
    figure, (left, right) = new(1, 2, title)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    left.plot(circle.real, circle.imag, color="0.6", linewidth=0.8, label="|z| = 1")
    for kind, style in zip(("regular", "singular", "infinite"), styles(), strict=False):
        chosen = [state for state in states if state.kind == kind]
        for axes, field in ((left, "roots"), (right, "rapidities")) if chosen else ():
            points = np.concatenate([getattr(state, field) for state in chosen])
            points, look = points[np.isfinite(points)], style | {"linestyle": "", "fillstyle": "none"}
            axes.plot(points.real, points.imag, label=f"{len(chosen)} {kind} states", **look)
    left.set(xlabel="Re z", ylabel="Im z", title="finite roots", aspect="equal")
    right.set(xlabel="Re u", ylabel="Im u", title="finite rapidities")
    for axes, field in ((left, "roots"), (right, "rapidities")):
        _leave_out_far_points(axes, np.concatenate([getattr(state, field) for state in states]))
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def _leave_out_far_points(axes: Axes, points: np.ndarray) -> None:
    """A few of them would squeeze the rest into a dot."""
    sizes = np.maximum(np.abs(points.real), np.abs(points.imag))[np.isfinite(points)]
    edge = 2.5 * max(float(np.quantile(sizes, 0.8)), 1.0) if len(sizes) else np.inf
    if far := np.count_nonzero(sizes > edge):
        axes.set(xlim=(-edge, edge), ylim=(-edge, edge), title=f"{axes.get_title()}, without {far} far ones")
