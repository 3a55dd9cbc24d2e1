"""A user's data beside the reference."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from qtm.model.errors import printable
from qtm.plots.figures import new, positive, styles, time_axis

_LABELS = {"amplitude": "Re G", "probability": "$|G|^2$"}


def deviations(columns: Sequence[Any], tolerance: float, title: str = "") -> Figure:
    """columns: each with `name`, `quantity`, `times`, `values`, `reference` and `deviations`."""
    quantities = list(dict.fromkeys(column.quantity for column in columns))
    figure, panels = new(2, len(quantities), title=title, sharex=True, squeeze=False)
    for quantity, (top, bottom) in zip(quantities, panels.T, strict=True):
        own = [column for column in columns if column.quantity == quantity]
        for column, style in zip(own, styles(max(len(column.times) for column in own)), strict=False):
            x, order, label = time_axis(column.times)
            name = " " + printable(Path(column.name).name)[-40:].replace("$", r"\$")
            top.plot(x, column.values[order].real, label=name, **style | {"linestyle": "", "fillstyle": "none"})
            bottom.plot(x, positive(column.deviations[order]), label=name, **style)
        top.plot(x, column.reference[order].real, color="black", linewidth=1, label="reference")
        top.set(ylabel=_LABELS.get(quantity, quantity))
        bottom.axhline(tolerance, color="black", linestyle=":", label="tolerance")
        bottom.set(xlabel=label, ylabel="deviation from the reference", yscale="log")
        top.legend(fontsize=8)
        bottom.legend(fontsize=8)
    return figure
