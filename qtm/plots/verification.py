"""A user's data beside the reference."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qtm.model.errors import printable
from qtm.plots.figures import new, positive, styles, time_axis

_LABELS = {"amplitude": "Re G", "probability": "$|G|^2$"}
_MOST_PANELS, _MOST_ENTRIES = 6, 4


def deviations(columns: Sequence[Any], tolerance: float, title: str = "") -> Figure:
    """columns: each with the fields of a Comparison. A profile shows a few of its entries, and its worst deviation."""
    quantities = list(dict.fromkeys(column.quantity for column in columns))[:_MOST_PANELS]
    figure, panels = new(2, len(quantities), title=title, sharex=True, squeeze=False)
    for quantity, (top, bottom) in zip(quantities, panels.T, strict=True):
        own = [column for column in columns if column.quantity == quantity]
        for column, style in zip(own, styles(max(len(np.unique(column.times)) for column in own)), strict=False):
            name = " " + printable(Path(column.name).name)[-40:].replace("$", r"\$")
            for number, rows in enumerate(_entries(column)):
                x, order, label = time_axis(column.times[rows])
                look = style | {"linestyle": "", "fillstyle": "none"}
                top.plot(x, column.values[rows][order].real, label="" if number else name, **look)
                if column is own[-1]:
                    line = {"color": "black", "linewidth": 1, "label": "" if number else "reference"}
                    top.plot(x, column.reference[rows][order].real, **line)
            bottom.plot(*_worst(column, column.deviations), label=name, **style)
            if column.trotter_errors is not None:
                bottom.plot(*_worst(column, column.trotter_errors), color="0.4", linestyle="--", label="Trotter error")
            if column.tolerances is not None and column.tolerances.max() > tolerance:
                bottom.plot(
                    *_worst(column, column.tolerances), color=style["color"], linestyle=":", label="error bars allow"
                )
        top.set(ylabel=_LABELS.get(quantity, quantity))
        bottom.axhline(tolerance, color="black", linestyle=":", label="tolerance")
        bottom.set(
            xlabel="temperature T" if own[0].axis == "T" else label, ylabel="deviation from the reference", yscale="log"
        )
        top.legend(fontsize=8)
        bottom.legend(fontsize=8)
    return figure


def _entries(column: Any) -> list[Any]:
    if column.labels is None:
        return [slice(None)]
    labels = np.unique(column.labels)
    shown = labels[np.unique(np.linspace(0, len(labels) - 1, _MOST_ENTRIES).astype(int))]
    return [column.labels == label for label in shown]


def _worst(column: Any, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each time."""
    x, order, _ = time_axis(column.times)
    distinct, starts = np.unique(x, return_index=True)
    return distinct, positive(np.fmax.reduceat(sizes[order], starts))
