"""The error of the lattice against the Trotter number."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter, ScalarFormatter

from qtm.plots.figures import log_axis, new, positive, styles


class Curve(NamedTuple):
    """extrapolated: the distance of the limit from the reference, if it is to be marked."""

    label: str
    trotter: np.ndarray
    distances: np.ndarray
    extrapolated: float | None


def errors(curves: Sequence[Curve], target: str, by_log: bool, title: str = "") -> Figure:
    """target: what stands for G. by_log: whether the distances are those of log|G|."""
    figure, axes = new(title=title)
    for curve, style in zip(curves, styles(), strict=False):
        axes.plot(curve.trotter, positive(curve.distances), label=curve.label, **style)
        if curve.extrapolated is not None:
            star = {"color": style["color"], "markersize": 12, "label": "uniform, extrapolated"}
            axes.plot(curve.trotter[-1:], positive(np.array([curve.extrapolated])), "*", **star)
    quantity = r"$|\log|G_N / G||$" if by_log else "$|G_N - G|$"
    axes.set(xlabel="Trotter number N", ylabel=f"{quantity}, with the {target} for G")
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    log_axis(axes)
    axes.legend()
    return figure
