"""The ground energy per site of the infinite chain at Δ > −1, in a field h.

The magnons fill −Q < x < Q, where their dressed energy e is negative:

    e(x) + ∫ a₂(x − y) e(y) dy = ε(x) + 2|h|,      e(Q) = 0,      E/L = −|h| + ∫ a₁(x) e(x) dx
"""

import math

import numpy as np
import scipy.optimize

from qtm.bethe.equilibrium.rapidity import Rapidity
from qtm.numerics import deadline
from qtm.numerics.scaled import EPSILON

# The density falls like exp(−πx). The energy is stationary in Q, so what lies beyond changes it by exp(−2πQ).
_WIDEST = 6.5
_ORDERS = (14, 20)


def is_saturated(rapidity: Rapidity, field: float) -> bool:
    return abs(field) >= 2 * (1 + rapidity.delta)


def nodes(rapidity: Rapidity, field: float) -> float:
    """The most that the equation needs."""
    return _ORDERS[-1] * _WIDEST / _panel(rapidity) if field and not is_saturated(rapidity, field) else 0.0


def _panel(rapidity: Rapidity) -> float:
    """Twice the distance to the nearest pole. Below Δ = 0, those of a₂ lie at ±i(π − γ)/γ."""
    return min(1.0, 2 * (math.pi / rapidity.angle - 1)) if rapidity.delta < 0 else 1.0


def energy_per_site(rapidity: Rapidity, field: float) -> tuple[float, float]:
    """With its error: 4·|the change from a rule with 6 fewer nodes on each panel| + 64ε·(4 + 4|Δ|)."""
    field, rounding = abs(field), 256 * EPSILON * (1 + abs(rapidity.delta))
    if is_saturated(rapidity, field):
        return -field, EPSILON * field
    if not field:
        # The density is 1/(2 cosh πx). The trapezoid rule is off by exp(−16π), from the poles at ±i/2.
        x = np.arange(-14, 14, 1 / 16)
        return math.fsum(rapidity.energy(x) / np.cosh(math.pi * x)) / 32, rounding
    coarse, fine = (_filled(rapidity, field, order) for order in _ORDERS)
    return fine, 4 * abs(fine - coarse) + rounding


def _filled(rapidity: Rapidity, field: float, order: int) -> float:
    points, weights = np.polynomial.legendre.leggauss(order)

    def sea(edge: float) -> tuple[float, float]:
        """e(Q) and E/L. All is even in x."""
        deadline.check()
        panels = max(math.ceil(edge / _panel(rapidity)), 1)
        x = (np.arange(panels)[:, None] + (1 + points) / 2).ravel() * edge / panels
        dx, at = np.tile(weights, panels) * edge / (2 * panels), np.append(x, edge)[:, None]
        kernel = (rapidity.density(rapidity.scattering, at - x) + rapidity.density(rapidity.scattering, at + x)) * dx
        bare = rapidity.energy(at[:, 0]) + 2 * field
        dressed = np.linalg.solve(np.eye(len(x)) + kernel[:-1], bare[:-1])
        return bare[-1] - kernel[-1] @ dressed, -field + 2 * (rapidity.density(rapidity.momentum, x) * dx) @ dressed

    # A field below the gap, or one too weak to matter, leaves the sea as wide as it can be.
    widest, edge = min(_WIDEST, rapidity.half_period), 0.0
    while edge < widest:
        inside, edge = edge, min(edge + 1, widest)
        at_edge, energy = sea(edge)
        if at_edge > 0:
            return float(sea(scipy.optimize.brentq(lambda q: sea(q)[0], inside, edge, xtol=1e-10))[1])
    return float(energy)
