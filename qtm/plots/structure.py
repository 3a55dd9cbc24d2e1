"""A structure factor: a map over q and ω, or curves if there are few of either."""

import numpy as np
from matplotlib.figure import Figure

from qtm.model.results import Quantity
from qtm.plots.figures import new, styles

_MOST_CURVES = 4


def figure(result: Quantity, title: str = "") -> Figure:
    is_static, (whole, axes) = result.details["omega"] is None, new(title=title)
    (q, rows), (omega, columns) = (
        np.unique(0.0 if own is None else own, return_index=True) for own in map(result.details.get, ("q", "omega"))
    )
    values, name = (
        np.reshape(result.value, (np.size(result.details["q"]), -1))[np.ix_(rows, columns)],
        "S(q)" if is_static else "S(q, ω)",
    )
    if min(values.shape) > _MOST_CURVES:
        mesh = axes.pcolormesh(q, omega, values.T, shading="nearest", rasterized=True, cmap="magma_r", vmin=0)
        axes.set(xlabel="q", ylabel="ω")
        axes.grid(False)
        axes.figure.colorbar(mesh, ax=axes, label=name)
        return whole
    along, across, curves = (
        (("q", q), ("ω", omega), values.T) if len(q) >= len(omega) else (("ω", omega), ("q", q), values)
    )
    for fixed, curve, style in zip(across[1], curves, styles(len(along[1])), strict=False):
        axes.plot(along[1], curve, label=f"{across[0]} = {fixed:.4g}", **style)
    axes.set(xlabel=along[0], ylabel=name)
    if not is_static:
        axes.legend(fontsize=8)
    return whole
