"""Observables: curves over time, profiles at a few times, or a map over sites and time."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from qtm.model.errors import printable
from qtm.model.results import Quantity
from qtm.plots.figures import log_axis, new, positive, styles, time_axis, vanishes

# More entries than this, at more times than this, make a map.
_MOST_CURVES = 6


def quantities(times: np.ndarray, results: Mapping[str, Quantity], title: str = "") -> Figure:
    """A panel for each quantity, and for each part of a complex one that does not vanish."""
    parts = []
    for name, result in results.items():
        real, imaginary = np.real(result.value), np.imag(result.value)
        if not vanishes(imaginary, result.error):
            parts += [] if vanishes(real, result.error) else [(f"Re {printable(name)}", real, result)]
            parts.append((f"Im {printable(name)}", imaginary, result))
        else:
            parts.append((printable(name), real, result))
    figure, panels = new(len(parts), title=title, squeeze=False)
    for axes, (name, value, result) in zip(panels[:, 0], parts, strict=True):
        values, errors = (np.where(np.isfinite(x), x, np.nan).reshape(len(times), -1) for x in (value, result.error))
        if len(times) <= _MOST_CURVES and values.shape[1] > len(times):
            _profiles(axes, name, times, values, errors, result.details)
        elif values.shape[1] > _MOST_CURVES:
            _map(axes, name, times, values, result.details)
        else:
            _curves(axes, name, times, values, errors, result.details)
    return figure


def _short(name: str) -> str:
    """A long sum would run off the figure."""
    return name if len(name) <= 45 else f"{name[:22]}…{name[-22:]}"


def _curves(axes: Axes, name: str, times: np.ndarray, values: np.ndarray, errors: np.ndarray, details: dict) -> None:
    x, order, label = time_axis(times)
    names = [f"{details['axis']} {entry}" for entry in details["labels"]] if "axis" in details else [""]
    for value, error, entry, style in zip(values[order].T, errors[order].T, names, styles(len(x)), strict=False):
        axes.plot(x, value, label=entry, **style)
        for mean in value[np.isinf(x)][:1]:
            axes.axhline(mean, color=style["color"], linestyle=":", label="" if entry else "mean over all times")
        axes.fill_between(x, value - error, value + error, color=style["color"], alpha=0.25, linewidth=0)
    steps = x[np.isfinite(x) & (x > 0)]
    is_logarithmic = len(steps) > 2 and x[0] >= 0 and steps[-1] > 100 * len(steps) * steps[0]
    axes.set(xlabel=label, ylabel=_short(name), xscale="log" if is_logarithmic else "linear")
    if "axis" in details or np.isinf(x).any():
        axes.legend(fontsize=8)


def _profiles(axes: Axes, name: str, times: np.ndarray, values: np.ndarray, errors: np.ndarray, details: dict) -> None:
    order = np.argsort(details["labels"])
    for t, value, error, style in zip(times.tolist(), values, errors, styles(len(order)), strict=False):
        label = f"t = {t if t.imag else t.real:g}"
        axes.errorbar(details["labels"][order], value[order], error[order], label=label, **style)
    axes.legend(fontsize=8)
    axes.set(xlabel=details["axis"], ylabel=_short(name))
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))


def _map(axes: Axes, name: str, times: np.ndarray, values: np.ndarray, details: dict) -> None:
    y, order, label = time_axis(times)
    y, order = y[np.isfinite(y)], order[np.isfinite(y)]
    x, columns = np.unique(details["labels"], return_index=True)
    lowest, highest = np.nanmin(values, initial=0), np.nanmax(np.abs(values), initial=0) or 1.0
    scale = {"cmap": "RdBu_r", "vmin": -highest} if lowest < -1e-6 * highest else {"cmap": "cividis", "vmin": 0}
    mesh = axes.pcolormesh(x, y, values[order][:, columns], shading="nearest", rasterized=True, vmax=highest, **scale)
    axes.set(xlabel=details["axis"], ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False)
    axes.figure.colorbar(mesh, ax=axes, label=_short(name))


def methods(times: np.ndarray, results: Mapping[str, Mapping[str, Quantity]], title: str = "") -> Figure:
    """For each quantity, how far each method is from the first, beside the errors that they state."""
    first, references = next(iter(results.items()))
    figure, panels = new(len(references), title=title, sharex=True, squeeze=False)
    x, order, label = time_axis(times)

    def worst(entries: np.ndarray) -> np.ndarray:
        return positive(np.abs(entries).reshape(len(times), -1).max(axis=1)[order])

    for axes, (name, reference) in zip(panels[:, 0], references.items(), strict=True):
        for (method, own), style in zip(results.items(), styles(len(x)), strict=False):
            axes.plot(
                x, worst(own[name].error), label=f"error of {method}", **style | {"linestyle": ":", "fillstyle": "none"}
            )
            if method != first:
                axes.plot(
                    x,
                    worst(own[name].value - reference.value),
                    label=f"|{method} − {first}|",
                    **style | {"linestyle": "-"},
                )
        axes.set(xlabel=label, ylabel=printable(name))
        log_axis(axes)
        axes.legend(fontsize=8)
    return figure
