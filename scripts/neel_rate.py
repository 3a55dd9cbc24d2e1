"""The rate function of the Néel state on a long ring, with its cusps."""

import numpy as np
from study_output import folder, save

import qtm
from qtm.plots import figures

stem, length, times, rows = folder() / "neel_rate", 1000, np.linspace(0, 1.2, 61), []
figure, axes = figures.new(title=f"Néel state, L = {length}")
for delta, style in zip((0, 0.5, 1), figures.styles(2 * len(times)), strict=False):
    g = qtm.loschmidt(qtm.Chain(length, delta), range(0, length, 2), times, rtol=1e-3)
    rates = -2 * g.log.real / length
    rows += [{"delta": delta} | row for row in g.records()]
    axes.plot(times, rates, label=f"Δ = {delta}", **style)
axes.set(xlabel="time t", ylabel=r"rate $-(2/L)\,\mathrm{Re}\,\log G$")
axes.legend()
save(stem, rows, figure)
