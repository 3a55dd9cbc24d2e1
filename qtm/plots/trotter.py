"""The Trotter error against the step."""

from typing import Any

import numpy as np
from matplotlib.figure import Figure

from qtm.formats.notation import step_text
from qtm.plots.figures import log_axis, new, positive, styles


def errors(study: Any, title: str = "") -> Figure:
    """study: with the fields of a TrotterStudy."""
    figure, axes = new(title=title)
    steps, looks = np.abs(study.steps), styles()
    label = "Trotter error" if study.order is None else f"Trotter error, order {study.order:.2f}"
    axes.plot(steps, positive(study.errors), label=label, **next(looks))
    if (study.uncertainties > 0.01 * study.errors).any():
        axes.plot(steps, positive(study.uncertainties), label="its uncertainty", **next(looks) | {"linestyle": ":"})
    if study.tolerance is not None:
        axes.axhline(study.tolerance, color="black", linestyle=":", label="tolerance")
    if study.largest_step is not None:
        size = abs(study.largest_step)
        axes.axvline(size, color="0.4", linestyle="--", label=f"largest step, {step_text(study.largest_step)}")
    axes.set(xlabel="step", ylabel="worst distance from continuous time", xscale="log")
    log_axis(axes)
    axes.legend()
    return figure
