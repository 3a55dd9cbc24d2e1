"""Thermodynamics of the infinite chain at Δ ≥ 0, from one nonlinear integral equation on a closed contour.

    u(x) = −2|bias| − beta·ε(x) − ∮ a₂(x − y) log(1 + e^u(y)) dy,      log Z/L = |bias| + ∮ a₁(x) log(1 + e^u(x)) dx

Here ε is a magnon's energy, and a₁ and a₂ are the densities of its momentum and of its scattering phase. The contour
surrounds the Bethe roots of the quantum transfer matrix, which gather at i/2. It runs along the real axis, and returns
between the poles at i/2 and i. Being finite, it is not troubled by the algebraic tails at Δ = 1.

Since u(−x̄) is the conjugate of u(x), only the right half is kept.
"""

import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special
from numpy.polynomial import legendre

from qtm.bethe.equilibrium.rapidity import Rapidity
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs, each_temperature
from qtm.model.method import Plan
from qtm.numerics import deadline
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON

# Halfway between the poles. A panel is at most twice as long as its distance from any singularity.
_HEIGHT, _LONGEST_PANEL = 0.75, 0.5
# The Gauss nodes on a panel: for finding the panels, and then for each result. Each node gains a factor of 5.
_SKETCH, _ORDERS = 8, (16, 22, 28)
_MOST_PANELS, _MOST_STEPS = 64, 40
_SAFETY, _ROUNDING = 4.0, 8 * EPSILON

_gauss = functools.cache(legendre.leggauss)


class _NoSolution(Exception):
    """Newton's method, or the grading of the panels, did not come to an end."""


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    delta = request.hamiltonian.delta.real
    rapidity, cost = Rapidity(delta), COSTS.equilibrium

    def plan_one(gibbs: Gibbs, allowed: np.ndarray) -> Plan[Answer]:
        nodes = _ORDERS[1] * (len(_outline(rapidity, gibbs.beta)) + math.log2(1 + gibbs.beta))
        return Plan(cost.contour_pair_seconds * nodes**2, 200 * nodes**2, lambda: _solved(rapidity, gibbs, allowed))

    return each_temperature(request, weights, plan_one)


def _solved(rapidity: Rapidity, gibbs: Gibbs, allowed: np.ndarray) -> Answer:
    """The error is 4·|the change from a rule with 6 fewer nodes on each panel| + the rounding of the sums."""
    try:
        with single_threaded(), np.errstate(over="ignore", invalid="ignore"):
            solution, previous = _sketch(rapidity, gibbs), None
            for order in _ORDERS:
                solution = solution.moved_to(_Contour(rapidity, solution.contour.panels, order))
                solution.require_one_branch()
                values, rounding = solution.cumulants()
                errors = rounding + (np.inf if previous is None else _SAFETY * np.abs(values - previous))
                if np.all(errors <= np.maximum(allowed, 3 * rounding)):
                    break
                previous = values
    except _NoSolution:
        return Answer.unknown(len(allowed), "Its integral equation did not converge")
    return Answer.of(values, errors, nodes=2 * len(solution.u))


def _outline(rapidity: Rapidity, beta: float) -> np.ndarray:
    """The two ends of each panel of the right half.

    It turns back beyond the last root, where without a field |u| ≈ 4π·beta·(sin γ/γ)·exp(−πx) is below 1/2. If it is
    as wide as the period, its two sides cancel.
    """
    reach = math.log(1 + 8 * math.pi * beta * (1 + rapidity.delta) / rapidity.slope) / math.pi
    width = min(max(reach, _LONGEST_PANEL), rapidity.half_period)
    corners = [0, width, width + 1j * _HEIGHT, 1j * _HEIGHT]
    panels = []
    for side in (0, 2) if width == rapidity.half_period else (0, 1, 2):
        start, end = corners[side : side + 2]
        ends = np.linspace(start + 0j, end, 1 + math.ceil(abs(end - start) / _LONGEST_PANEL))
        panels.append(np.stack([ends[:-1], ends[1:]], axis=1))
    return np.vstack(panels)


class _Contour:
    """Gauss's rule on each panel. measure: its weights times a₁, doubled for the left half."""

    def __init__(self, rapidity: Rapidity, panels: np.ndarray, order: int) -> None:
        self.rapidity, self.panels = rapidity, panels
        (nodes, weights), halves = _gauss(order), np.diff(panels) / 2
        self.nodes, self._weights = (panels[:, :1] + halves * (1 + nodes)).ravel(), (halves * weights).ravel()
        self.measure = 2 * self._weights * rapidity.density(rapidity.momentum, self.nodes)
        self.energies, self.kernel = rapidity.energy(self.nodes), self.kernel_at(self.nodes)

    def kernel_at(self, points: np.ndarray) -> np.ndarray:
        """The matrix that takes the real and imaginary parts of g, in turns, to those of ∮ a₂(x − y) g(y) dy."""
        a2 = functools.partial(self.rapidity.density, self.rapidity.scattering)
        right = a2(points[:, None] - self.nodes) * self._weights
        left = a2(points[:, None] + self.nodes.conj()) * self._weights.conj()
        matrix = np.stack([right.conj() + left, 1j * (right.conj() - left)], axis=1)
        return matrix.view(float).reshape(2 * len(points), -1)

    def convolved(self, g: np.ndarray) -> np.ndarray:
        return np.asarray(self.kernel @ g.view(float)).view(complex)

    def linearised(self, filling: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The factors of v ↦ v + ∮ a₂·filling·v."""
        matrix = (self.kernel.view(complex) * filling.conj()).view(float)
        matrix[np.diag_indices(len(matrix))] += 1
        return scipy.linalg.lu_factor(matrix.T, overwrite_a=True, check_finite=False)


def _inverted(factors: tuple[np.ndarray, np.ndarray], source: np.ndarray) -> np.ndarray:
    return np.asarray(scipy.linalg.lu_solve(factors, source.view(float), trans=1, check_finite=False)).view(complex)


def _fermi(u: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """log(1 + e^u) and its first two derivatives. It is continuous wherever Re u changes sign with |Im u| < π."""
    is_filled = u.real > 0
    small = np.exp(np.where(is_filled, -u, u))
    # NumPy's log1p loses the real part of a small complex number.
    logarithm = np.where(is_filled, u, 0) + scipy.special.log1p(small)
    return logarithm, np.where(is_filled, 1, small) / (1 + small), small / (1 + small) ** 2


class _Solution(NamedTuple):
    """factors: those of the equation linearised at u."""

    contour: _Contour
    gibbs: Gibbs
    u: np.ndarray
    factors: tuple[np.ndarray, np.ndarray]

    @staticmethod
    def near(contour: _Contour, gibbs: Gibbs, u: np.ndarray, accuracy: float = 1e-12) -> "_Solution":
        """By Newton's method. The step after one of this size is below rounding."""
        drive = _drive(gibbs, contour.energies)
        for _ in range(_MOST_STEPS):
            deadline.check()
            logarithm, filling, _ = _fermi(u)
            factors = contour.linearised(filling)
            step = _inverted(factors, drive - contour.convolved(logarithm) - u)
            u = u + step
            if np.abs(step).max() <= accuracy + 64 * EPSILON * np.abs(drive).max():
                return _Solution(contour, gibbs, u, factors)
        raise _NoSolution

    def moved_to(self, contour: _Contour, accuracy: float = 1e-12) -> "_Solution":
        """The equation itself interpolates u."""
        integral = self.contour.kernel_at(contour.nodes) @ _fermi(self.u)[0].view(float)
        guess = _drive(self.gibbs, contour.energies) - integral.view(complex)
        return _Solution.near(contour, self.gibbs, guess, accuracy)

    def rough_panels(self) -> np.ndarray:
        """Those along which u changes by more than 1.5 times its distance from a zero of 1 + e^u.

        Their ends count too, since a steep u can hide a Fermi point between an end and the first node.
        """
        u = self.u.reshape(len(self.contour.panels), -1)
        ends = legendre.legval([-1, 1], legendre.legfit(_gauss(u.shape[1])[0], u.T, u.shape[1] - 1))
        u = np.column_stack([ends[:, 0], u, ends[:, 1]])
        distance = np.hypot(u.real, u.imag % (2 * math.pi) - math.pi).min(axis=1)
        return np.asarray((np.abs(np.diff(u)).sum(axis=1) > 1.5 * distance) & (u.real.max(axis=1) > -45))

    def require_one_branch(self) -> None:
        """Else the logarithm jumps, and the contour has the wrong roots inside."""
        is_joined = np.abs(np.diff(self.contour.nodes)) < _LONGEST_PANEL
        if np.any(np.abs(self.u.imag[1:][np.diff(self.u.real > 0) & is_joined]) > 3):
            raise _NoSolution

    def cumulants(self) -> tuple[np.ndarray, np.ndarray]:
        """The values and their rounding. Each derivative of u solves the linearised equation.

        A sum ∮ a₁·g is off by at most ∮ |a₁|·|∂g/∂u|·δu, where δu is 8ε times the sizes of the terms of the equation.
        """
        contour, bias, drive = self.contour, abs(self.gibbs.bias), _drive(self.gibbs, self.contour.energies)
        logarithm, filling, spread = _fermi(self.u)
        # At a Fermi point the two parts of the drive cancel, and their rounding stays.
        terms = 2 * bias + np.abs(self.gibbs.beta * contour.energies)
        noise = _ROUNDING * (2 + terms + (np.abs(contour.kernel) @ np.abs(logarithm.view(float)))[::2])

        def integral(g: np.ndarray, sensitivity: np.ndarray) -> np.ndarray:
            size = _ROUNDING * np.abs(g) + sensitivity * noise
            return np.array([(contour.measure @ g).real, np.abs(contour.measure) @ size])

        def derivatives(source: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            first = _inverted(self.factors, source)
            second = _inverted(self.factors, -contour.convolved(spread * first**2))
            curvature = np.abs(spread) * ((1 + np.abs(first)) ** 2 + np.abs(second))
            return (
                integral(filling * first, np.abs(spread * first)),
                integral(spread * first**2 + filling * second, curvature),
            )

        # The first pair is along the ray of K. The second is by −2|bias|, and so counts the magnons.
        (slope, variance), (density, fluctuation) = derivatives(drive), derivatives(np.ones_like(drive))
        log_z, sign = integral(logarithm, np.abs(filling)), -np.sign(self.gibbs.bias)
        entropy = log_z[0] - slope[0], log_z[1] + slope[1]
        values = Cumulants(
            bias + log_z[0], -bias - slope[0], entropy[0], variance[0], sign * (1 - 2 * density[0]), 4 * fluctuation[0]
        )
        errors = Cumulants(log_z[1], slope[1], entropy[1], variance[1], 2 * density[1], 4 * fluctuation[1])
        return np.array(values), 2 * np.array(errors) + _ROUNDING * np.abs(values)


def _drive(gibbs: Gibbs, energies: np.ndarray) -> np.ndarray:
    return np.asarray(-2 * abs(gibbs.bias) - gibbs.beta * energies)


def _sketch(rapidity: Rapidity, gibbs: Gibbs) -> _Solution:
    """Cool from where u is small, doubling K along the tangent. Then grade the panels towards the Fermi points."""
    contour = _Contour(rapidity, _outline(rapidity, gibbs.beta), _SKETCH)
    doublings = math.ceil(math.log2(1 + np.abs(_drive(gibbs, contour.energies)).max()))
    u = np.zeros_like(contour.nodes)
    for left in range(doublings, -1, -1):
        stage = Gibbs(gibbs.beta / 2**left, gibbs.bias / 2**left)
        solution = _Solution.near(contour, stage, u, accuracy=0.1)
        u = solution.u + _inverted(solution.factors, _drive(stage, contour.energies))
    while (is_rough := solution.rough_panels()).any():
        panels = np.repeat(solution.contour.panels, np.where(is_rough, 2, 1), axis=0)
        firsts = np.flatnonzero(is_rough) + np.arange(np.count_nonzero(is_rough))
        panels[firsts, 1] = panels[firsts + 1, 0] = panels[firsts].mean(axis=1)
        if len(panels) > _MOST_PANELS:
            raise _NoSolution
        solution = solution.moved_to(_Contour(rapidity, panels, _SKETCH), accuracy=1e-3)
    return solution
