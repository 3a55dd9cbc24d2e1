"""The lowest state of a ring at −1 < Δ < 0, where a flux has pushed some of its Bethe roots off the real axis.

On the way there, roots pass through infinity or meet, but only at real fluxes, and the energy stays analytic. So the
roots are followed above the real axis, and the energy is its mean on a circle round the flux.
"""

import math

import numpy as np

from qtm.bethe.equilibrium.roots import Equations
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.numerics import deadline
from qtm.numerics.scaled import EPSILON

_RADII, _NODES = (0.2, 0.3), 8
# The work, in solutions of the real equations.
SOLUTIONS = 30
_MOST_STEPS, _CORRECTIONS = 400, 5


def lowest_energy(h: Hamiltonian, magnons: int, flux: float) -> tuple[float, float]:
    """The error is 4·|the difference of two circles, each reached by its own path| + the errors on the smaller one."""
    equations = Equations(h, magnons, 0.0)
    start = equations.solved(np.zeros(magnons), np.zeros(0))
    with np.errstate(all="ignore"):
        (energy, error), (other, _) = (_mean_on_circle(equations, start, flux, radius) for radius in _RADII)
    return energy, 4 * abs(energy - other) + error


def _mean_on_circle(equations: Equations, start: np.ndarray, flux: float, radius: float) -> tuple[float, float]:
    """The lower half holds the conjugates of the upper one."""
    nodes = flux - radius * np.exp(-1j * math.pi * (np.arange(_NODES) + 0.5) / _NODES)
    follower, found = _Follower(equations, start), []
    for corner in (1j * radius, nodes[0].real + 1j * radius):
        follower.go_to(corner)
    for node in nodes.tolist():
        follower.go_to(node)
        found.append(follower.energy())
    energy, error = np.mean(found, axis=0).real
    return float(energy), float(error)


class _Follower:
    """The roots at a complex flux."""

    def __init__(self, equations: Equations, roots: np.ndarray) -> None:
        self._equations, self._roots, self._flux = equations, roots.astype(complex), 0j
        self._stride, self._steps = 0.1, 0

    def _residuals(self, x: np.ndarray, flux: complex) -> np.ndarray:
        """Modulo 2π, since the branches of complex phases mean nothing."""
        residuals = self._equations.phases(x, x) - self._equations.targets - flux
        return np.asarray(residuals - 2 * math.pi * np.rint(residuals.real / (2 * math.pi)))

    def _jacobian(self, x: np.ndarray) -> np.ndarray:
        return self._equations.jacobian(x, x[:0])

    def _corrected(self, x: np.ndarray, flux: complex) -> np.ndarray | None:
        """By Newton's method, if that starts close and converges at once. Otherwise it might find another state."""
        allowed = 0.1
        for _ in range(_CORRECTIONS):
            residuals = self._residuals(x, flux)
            if not (size := float(np.abs(residuals).max())) <= allowed:
                return None
            x, allowed = x - np.linalg.solve(self._jacobian(x), residuals), size / 4
            if size < 1e-7:
                return x
        return None

    def go_to(self, target: complex) -> None:
        while left := target - self._flux:
            deadline.check()
            self._steps += 1
            if self._steps > _MOST_STEPS:
                raise LimitError(
                    f"method 'bethe' lost the {len(self._roots)} roots of this ring, which its twist or odd length "
                    "binds into strings so near to delta = −1"
                )
            flux = target if abs(left) <= self._stride else self._flux + self._stride * left / abs(left)
            try:
                tangent = np.linalg.solve(self._jacobian(self._roots), np.ones(len(self._roots)))
                roots = self._corrected(self._roots + (flux - self._flux) * tangent, flux)
            except np.linalg.LinAlgError:
                roots = None
            self._stride = abs(flux - self._flux) / 2 if roots is None else min(1.5 * self._stride, 0.5)
            if roots is not None:
                self._roots, self._flux = roots, flux

    def energy(self) -> tuple[complex, float]:
        """With its error, as for real roots. Near Δ = −1 the rounding of the roots themselves counts too."""
        x, rapidity = self._roots, self._equations.rapidity
        energies, slopes, jacobian = rapidity.energy(x), rapidity.energy_slope(x), self._jacobian(x)
        noise = EPSILON * (4 * self._equations.length + np.abs(jacobian) @ np.abs(x))
        of_residuals = np.abs(np.linalg.solve(jacobian.T, slopes)) @ (np.abs(self._residuals(x, self._flux)) + noise)
        rounding = EPSILON * np.sum(2 * np.abs(energies) + np.abs(slopes * x))
        return complex(energies.sum()), float(4 * (of_residuals + rounding))
