"""A user's data beside the reference."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qtm.model.errors import printable
from qtm.plots.figures import new, positive, styles, time_axis

_LABELS = {"amplitude": "Re G", "probability": "$|G|^2$"}
_MOST_PANELS, _MOST_ENTRIES = 6, 8


def deviations(columns: Sequence[Any], tolerance: float, title: str = "") -> Figure:
    """columns: each a Comparison of `verify`. A profile shows the entries that deviate most."""
    quantities = list(dict.fromkeys(column.quantity for column in columns))[:_MOST_PANELS]
    figure, panels = new(2, len(quantities), title=title, sharex=True, squeeze=False)
    for quantity, (top, bottom) in zip(quantities, panels.T, strict=True):
        own = [column for column in columns if column.quantity == quantity]
        for column, style in zip(own, styles(max(len(np.unique(column.times)) for column in own)), strict=False):
            name = " " + printable(Path(column.name).name)[-40:].replace("$", r"\$")
            _data(top, column, name if len(own) > 1 else "", style, tolerance)
            bottom.plot(*_worst(column, column.deviations), label=name, **style)
            if column.trotter_errors is not None:
                bottom.plot(*_worst(column, column.trotter_errors), color="0.4", linestyle="--", label="Trotter error")
            if column.is_widened(tolerance):
                bottom.plot(
                    *_worst(column, column.tolerances), color=style["color"], linestyle=":", label="error bars allow"
                )
        label = time_axis(own[0].times)[2]
        top.set(ylabel=_LABELS.get(quantity, quantity))
        bottom.axhline(tolerance, color="black", linestyle=":", label="tolerance")
        bottom.set(
            xlabel={"T": "temperature T", "row": "row"}.get(own[0].axis, label),
            ylabel="deviation from the reference",
            yscale="log",
        )
        named = {text: handle for handle, text in zip(*top.get_legend_handles_labels(), strict=True)}
        top.legend(
            named.values(), named, fontsize=7, ncols=1 + len(named) // 4, loc="lower center", bbox_to_anchor=(0.5, 1)
        )
        bottom.legend(fontsize=8)
    return figure


def _data(axes: Any, column: Any, name: str, style: dict[str, Any], tolerance: float) -> None:
    """Points beside the line of their reference, in its colour. A red stroke leads from each wrong one to it."""
    is_wrong = column.deviations > (tolerance if column.tolerances is None else column.tolerances)
    for number, (entry, rows) in enumerate(_entries(column).items()):
        x, order, _ = time_axis(column.times[rows])
        values, reference = (part[rows][order].real for part in (column.values, column.reference))
        colour, wrong = f"C{number + (number >= 3)}" if entry else style["color"], is_wrong[rows][order]
        bars = None if column.bars is None else column.bars[rows][order]
        look = {"marker": style["marker"], "markersize": 3, "linestyle": "", "fillstyle": "none", "elinewidth": 0.7}
        axes.errorbar(x, values, bars, color=colour, label=entry + name or "data", **look)
        axes.plot(x, reference, color=colour if entry else "black", linewidth=1, label="" if entry else "reference")
        if wrong.any():
            axes.vlines(x[wrong], values[wrong], reference[wrong], color="red", linewidth=1, label="past the tolerance")


def _entries(column: Any) -> dict[str, Any]:
    """The name and the rows of each curve."""
    if column.labels is None:
        return {"": slice(None)}
    worst_first = column.labels[np.argsort(-np.nan_to_num(column.deviations), kind="stable")].tolist()
    shown = sorted(list(dict.fromkeys(worst_first))[:_MOST_ENTRIES])
    return {f"{printable(column.quantity)}[{label}]": column.labels == label for label in shown}


def _worst(column: Any, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At each time."""
    x, order, _ = time_axis(column.times)
    distinct, starts = np.unique(x, return_index=True)
    return distinct, positive(np.fmax.reduceat(sizes[order], starts))
