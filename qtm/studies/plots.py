"""Figures. Markers and dashes tell the curves apart, so they read in grey print too."""

from __future__ import annotations

import io
import itertools
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, NullFormatter, ScalarFormatter

from qtm.model.amplitude import Amplitude
from qtm.model.errors import printable
from qtm.studies import files
from qtm.studies.convergence import Convergence, distances, is_many_body

if TYPE_CHECKING:
    from qtm.bethe.states import BetheState
    from qtm.studies.verify.compare import Verification

_COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#000000")


class _Figure(Figure):
    """It needs no pyplot and no backend, and still shows in a notebook."""

    def _repr_png_(self) -> bytes:
        return _rendered(self, "png")


def new(rows: int = 1, columns: int = 1, title: str = "", **options: Any) -> tuple[Figure, Any]:
    figure = _Figure(figsize=(2.4 + 4.2 * columns, 2.2 + 2.2 * rows), layout="constrained")
    axes = figure.subplots(rows, columns, **options)
    for panel in np.ravel(axes):
        panel.grid(alpha=0.25)
    if title:
        figure.suptitle(title, parse_math=False, fontsize=10, wrap=True)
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


def finished(figure: Figure, path: Any = None) -> Figure:
    if path is not None:
        files.write(files.as_path(path), _rendered(figure, files.image_format(files.as_path(path))))
    return figure


def _positive(values: Any) -> np.ndarray:
    """For a log axis."""
    return np.where((values > 0) & np.isfinite(values), values, np.nan)


def _log_axis(axes: Any) -> None:
    if any(np.isfinite(line.get_ydata()).any() for line in axes.lines):
        axes.set_yscale("log")


def _time_axis(times: np.ndarray) -> tuple[np.ndarray, np.ndarray, str]:
    """The positions in order, that order, and the label."""
    if not np.any(times.imag):
        positions, label = times.real, "time t"
    else:
        positions, label = (np.abs(times), "|t|") if np.any(times.real) else (times.imag, "Im t")
    order = np.argsort(positions, kind="stable")
    return positions[order], order, label


def convergence(studies: Sequence[Convergence], title: str = "") -> Figure:
    figure, axes = new(title=title)
    for study, style in zip(studies, styles(), strict=False):
        order = f", order {study.order:.2f}" if study.schedule == "uniform" and study.order is not None else ""
        axes.plot(study.trotter, _positive(distances(study)), label=study.schedule + order, **style)
        if study.schedule == "uniform" and study.reference and not is_many_body(study):
            distance = _positive(np.abs([study.limit.value - study.reference.value]))
            axes.plot(
                study.trotter[-1:], distance, "*", color=style["color"], markersize=12, label="uniform, extrapolated"
            )
    target = "reference" if studies[0].reference else "limit"
    quantity = r"$|\log|G_N / G||$" if is_many_body(studies[0]) else "$|G_N - G|$"
    axes.set(xlabel="Trotter number N", ylabel=f"{quantity}, with the {target} for G")
    axes.set_xscale("log", base=2)
    axes.xaxis.set(major_formatter=ScalarFormatter(), minor_formatter=NullFormatter())
    _log_axis(axes)
    axes.legend()
    return figure


def amplitudes(times: np.ndarray, results: dict[str, Amplitude], title: str = "") -> Figure:
    figure, (top, bottom) = new(2, title=title, sharex=True, height_ratios=(2, 1))
    x, order, label = _time_axis(times)
    for (name, result), style in zip(results.items(), styles(len(x)), strict=False):
        top.plot(x, result.value[order].real, label=f"Re G, {name}", **style | {"linestyle": "-"})
        top.plot(x, result.value[order].imag, label=f"Im G, {name}", **style | {"linestyle": "--", "fillstyle": "none"})
        bottom.plot(x, _positive(result.error[order]), label=name, **style)
    top.set(ylabel="amplitude G")
    bottom.set(xlabel=label, ylabel="stated error")
    _log_axis(bottom)
    top.legend(fontsize=8, ncols=1 + len(results) // 3)
    bottom.legend(fontsize=8)
    return figure


def rate(times: np.ndarray, rates: np.ndarray, method: str, title: str = "") -> Figure:
    figure, axes = new(title=title)
    x, order, label = _time_axis(times)
    axes.plot(x, rates[order], label=f"method {method}", **next(styles(len(x))))
    axes.set(xlabel=label, ylabel=r"rate $-(2/L)\,\mathrm{Re}\,\log G$")
    axes.legend()
    return figure


def profile(times: np.ndarray, magnetization: np.ndarray, title: str = "") -> Figure:
    figure, axes = new(title=title)
    x, order, label = _time_axis(times)
    sites = np.arange(magnetization.shape[1])
    mesh = axes.pcolormesh(
        sites, x, magnetization[order], vmin=-1, vmax=1, cmap="cividis", shading="nearest", rasterized=True
    )
    axes.set(xlabel="site x", ylabel=label)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.grid(False)
    figure.colorbar(mesh, label=r"magnetisation $\langle\sigma^z_x\rangle$")
    return figure


def roots(states: Sequence[BetheState], title: str = "") -> Figure:
    figure, (left, right) = new(1, 2, title)
    circle = np.exp(1j * np.linspace(0, 2 * np.pi, 200))
    left.plot(circle.real, circle.imag, color="0.6", linewidth=0.8, label="|z| = 1")
    for kind, style in zip(("regular", "singular", "infinite"), styles(), strict=False):
        chosen = [state for state in states if state.kind == kind]
        for axes, field in ((left, "roots"), (right, "rapidities")) if chosen else ():
            points = np.concatenate([getattr(state, field) for state in chosen])
            points, look = points[np.isfinite(points)], style | {"linestyle": "", "fillstyle": "none"}
            axes.plot(points.real, points.imag, label=f"{len(chosen)} {kind} states", **look)
    left.set(xlabel="Re z", ylabel="Im z", title="finite roots")
    left.set_aspect("equal", adjustable="datalim")
    right.set(xlabel="Re u", ylabel="Im u", title="finite rapidities")
    figure.legend(*left.get_legend_handles_labels(), loc="outside lower center", ncols=4)
    return figure


def verification(result: Verification, title: str = "") -> Figure:
    figure, (top, bottom) = new(2, title=title, sharex=True)
    for table, style in zip(result.tables, styles(max(len(table.times) for table in result.tables)), strict=False):
        x, order, label = _time_axis(table.times)
        name = " " + printable(Path(table.name).name)[-40:].replace("$", r"\$")
        top.plot(x, table.values[order].real, label=name, **style | {"linestyle": "", "fillstyle": "none"})
        bottom.plot(x, _positive(table.deviations[order]), label=name, **style)
    top.plot(x, table.reference[order].real, color="black", linewidth=1, label="reference")
    top.set(ylabel={"amplitude": "Re G", "probability": "$|G|^2$", "rate": "rate"}[table.quantity])
    bottom.axhline(result.tolerance, color="black", linestyle=":", label="tolerance")
    bottom.set(xlabel=label, ylabel="deviation from the reference", yscale="log")
    top.legend(fontsize=8)
    bottom.legend(fontsize=8)
    return figure
