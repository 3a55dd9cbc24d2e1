"""What all figures share. Markers and dashes tell the curves apart, so they read in grey print too."""

from __future__ import annotations

import io
import itertools
import textwrap
from collections.abc import Callable, Iterator
from contextvars import ContextVar
from typing import Any, cast

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from qtm.formats import files
from qtm.model.errors import InputError

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")


_users_axes: ContextVar[Any] = ContextVar("axes", default=None)


class _Figure(Figure):
    """It needs no pyplot and no backend, and still shows in a notebook."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png")


def new(rows: int = 1, columns: int = 1, title: str = "", **options: Any) -> tuple[Figure, Any]:
    figure = _Figure(figsize=(2.4 + 4.2 * columns, 2.2 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    if (given := _users_axes.get()) is not None and isinstance(axes, np.ndarray):
        axes.flat[0] = given
    elif given is not None:
        axes = given
    for panel in np.ravel(axes):
        panel.grid(alpha=0.25)
    if title:
        figure.suptitle(
            "\n".join(textwrap.wrap(title, round(11 * figure.get_figwidth()))), parse_math=False, fontsize=10
        )
    return figure, axes


def styles(points: int = 0) -> Iterator[dict[str, Any]]:
    for colour, marker, line in itertools.cycle(
        zip(_COLOURS, "os^Dvx", ("-", "--", "-.", ":", "-", "--"), strict=True)
    ):
        yield {"color": colour, "marker": marker, "linestyle": line, "markersize": 4, "markevery": 1 + points // 60}


def _rendered(figure: Figure, kind: str) -> bytes:
    image = io.BytesIO()
    figure.savefig(image, format=kind, dpi=150)
    return image.getvalue()


def drawn(draw: Callable[[], Figure], path: Any = None, ax: Any = None) -> Figure:
    """ax: the user's axes, which take the place of the first panel. Then it is their figure that is saved."""
    if not isinstance(ax, Axes | None):
        raise InputError(f"ax must be the axes of a matplotlib figure, not {ax!r}")
    token = _users_axes.set(ax)
    try:
        figure: Any = draw()
    finally:
        _users_axes.reset(token)
    figure = figure if ax is None else ax.figure.figure
    if path is not None:
        files.write(files.as_path(path), _rendered(figure, files.image_format(files.as_path(path))))
    return cast(Figure, figure)


def positive(values: Any) -> np.ndarray:
    """For a log axis."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def vanishes(values: Any, errors: Any) -> bool:
    """Whether all that was computed is zero within its error, so that a plot would show only noise."""
    return not np.any(np.abs(values) > errors)


def log_axis(axes: Axes) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")


def time_axis(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The positions in order, that order, and the label."""
    if not np.any(times.imag):
        positions, label = times.real, "time t"
    else:
        positions, label = (np.abs(times), "|t|") if np.any(times.real) else (times.imag, "Im t")
    order = np.argsort(positions, kind="stable")
    return positions[order], order, label
