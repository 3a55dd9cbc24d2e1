"""How soon a ring is as good as the infinite chain, for a pair of magnons."""

from study_output import folder, save

import qtm
from qtm.plots import figures

stem, lengths, rows = folder() / "finite_size", range(6, 60, 2), []
figure, axes = figures.new(title="Return amplitude of a pair in contact, Δ = 1")
for t, style in zip((1, 2, 4), figures.styles(), strict=False):
    *rings, infinite = (
        qtm.loschmidt(qtm.Chain(n, 1), [0, 1], t, method="contour", atol=1e-15, rtol=1e-15) for n in (*lengths, 10**6)
    )
    found = [(n, abs(g.value - infinite.value), g.error + infinite.error) for n, g in zip(lengths, rings, strict=True)]
    rows += [{"time": t, "length": n, "distance": distance, "error": error} for n, distance, error in found]
    axes.semilogy(
        *zip(*((n, distance) for n, distance, error in found if distance > error), strict=True),
        label=f"t = {t}",
        **style,
    )
axes.set(xlabel="length L", ylabel=r"$|G_L - G_\infty|$")
axes.legend()
save(stem, rows, figure)
