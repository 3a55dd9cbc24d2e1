"""Amplitudes over time, with their errors."""

import numpy as np
from matplotlib.figure import Figure

from qtm.model.amplitude import Amplitude
from qtm.plots.figures import log_axis, new, positive, styles, time_axis


def values(times: np.ndarray, results: dict[str, Amplitude], title: str = "") -> Figure:
    figure, (top, bottom) = new(2, title=title, sharex=True, height_ratios=(2, 1))
    x, order, label = time_axis(times)
    for (name, result), style in zip(results.items(), styles(len(x)), strict=False):
        top.plot(x, result.value[order].real, label=f"Re G, {name}", **style | {"linestyle": "-"})
        top.plot(x, result.value[order].imag, label=f"Im G, {name}", **style | {"linestyle": "--", "fillstyle": "none"})
        bottom.plot(x, positive(result.error[order]), label=name, **style)
    top.set(ylabel="amplitude G")
    bottom.set(xlabel=label, ylabel="stated error")
    log_axis(bottom)
    top.legend(fontsize=8, ncols=1 + len(results) // 3)
    bottom.legend(fontsize=8)
    return figure
