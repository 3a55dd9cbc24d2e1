"""The functions of a magnon's rapidity x, in a form that is smooth through Δ = 1.

With Δ = cos γ, let S = sinh(γx)/tan(γ/2) and C = cosh(γx). At Δ = 1 that is S = 2x, and beyond it γ is imaginary.
Each phase of the Bethe equations is 2·arctan(c·S/C), for some constant c. The momentum has c = 1, and poles at ±i/2.
"""

import math
from typing import Any

import numpy as np


class Rapidity:
    """For Δ > −1. momentum, scattering, reflection: the c of each phase. half_period: in x, finite for Δ > 1.

    slope: that of S at x = 0.
    """

    def __init__(self, delta: float) -> None:
        self.delta = delta
        self.momentum, self.scattering, self.reflection = 1.0, delta / (1 + delta), (1 - delta) / (1 + delta)
        self._tangent = math.sqrt(abs(self.reflection))
        self.angle = math.acosh(delta) if delta > 1 else math.acos(delta)
        self.half_period = math.pi / (2 * self.angle) if delta > 1 else math.inf
        self.slope = self.angle / self._tangent if self.angle else 2.0

    def _sine(self, x: Any) -> Any:
        if not self.angle:
            return 2 * x
        return (np.sin if self.delta > 1 else np.sinh)(self.angle * x) / self._tangent

    def phase(self, c: float, x: Any) -> Any:
        """Continuous within a period of 0, for complex x as far as the nearest poles."""
        sine, cosine = c * self._sine(x), (np.cos if self.delta > 1 else np.cosh)(self.angle * x)
        if np.iscomplexobj(x):
            return -1j * (np.log(cosine + 1j * sine) - np.log(cosine - 1j * sine))
        return 2 * np.arctan2(sine, cosine)

    def density(self, c: float, x: Any) -> Any:
        """The derivative of the phase, over 2π. Its denominator is C² + c²S², with C² = 1 + reflection·S²."""
        if self.delta < 0:
            # Near Δ = −1 complex roots lie where C is small, and that form would cancel.
            return c * self.slope / math.pi / (np.cosh(self.angle * x) ** 2 + (c * self._sine(x)) ** 2)
        # For scattering the sum would cancel at large Δ.
        factor = 1 / (1 + self.delta) ** 2 if c == self.scattering else self.reflection + c * c
        return c * self.slope / math.pi / (1 + factor * self._sine(x) ** 2)

    def energy(self, x: Any) -> Any:
        """−4(Δ + cos k), of one magnon among parallel spins."""
        return -4 * math.pi * (1 + self.delta) / self.slope * self.density(self.momentum, x)

    def energy_slope(self, x: Any) -> Any:
        """Good to a few digits, for estimates of errors."""
        return (self.energy(x + 1e-6) - self.energy(x - 1e-6)) / 2e-6
