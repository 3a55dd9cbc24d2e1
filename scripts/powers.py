"""On short rings the error of the uniform schedule has odd powers of 1/N, and even ones alone stall."""

import numpy as np
from study_output import folder, save

import qtm
from qtm.plots import figures

stem, trotter, rows = folder() / "powers", (8, 12, 16, 24, 32, 48, 64), []
figure, axes = figures.new(title="One magnon, Δ = 0.5, t = 0.8, extrapolated from N = 8 upwards")
for length, style in zip((2, 4, 6), figures.styles(), strict=False):
    errors = []
    for count in range(2, len(trotter) + 1):
        study = qtm.convergence(qtm.Chain(length, 0.5), [0], [1], 0.8, trotter=trotter[:count])
        even = np.linalg.solve(np.vander((8 / study.trotter) ** 2, increasing=True), study.values)[0]
        errors.append([abs(value - study.reference.value) for value in (study.limit.value, even)])
        rows.append(
            {
                "length": length,
                "trotter": trotter[count - 1],
                "right_powers": errors[-1][0],
                "even_powers": errors[-1][1],
            }
        )
    right, even = np.transpose(errors)
    axes.semilogy(trotter[1:], right, label=f"L = {length}, the right powers", **style | {"linestyle": "-"})
    axes.semilogy(
        trotter[1:], even, label=f"L = {length}, even powers", **style | {"linestyle": ":", "fillstyle": "none"}
    )
axes.set(xlabel="largest Trotter number N", ylabel="error of the extrapolated G")
figure.legend(loc="outside lower center", ncols=3, fontsize=8)
save(stem, rows, figure)
