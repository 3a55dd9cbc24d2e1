"""The lowest state of a uniform chain with m ≤ L/2 magnons at Δ > −1, from the logarithmic Bethe equations.

With the phases θ₁ of the momentum, θ₂ of scattering and θ_r of reflection, and j = 1 … m:

    ring:   L θ₁(x_j) − Σ_l θ₂(x_j − x_l) = π(2j − m − 1) + flux
    open:   2L θ₁(x_j) + 2θ_r(x_j) − Σ_{l ≠ j} [θ₂(x_j − x_l) + θ₂(x_j + x_l)] = 2πj
"""

import cmath
import functools
import math

import numpy as np
import scipy.optimize

from qtm.bethe.equilibrium.rapidity import Rapidity
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.numerics import deadline
from qtm.numerics.scaled import EPSILON

_MOST_STEPS, _MOST_HALVINGS = 100, 30
# Beyond this the hyperbolic functions have reached their limits, and would soon overflow.
_FARTHEST = 25.0
# A root that is bound to the ends comes exponentially close to the pole of θ_r, and is held at this distance.
_NEAREST = 1e-14
_SAFETY, _STRONGEST = 4.0, 1e5


def lowest_energy(h: Hamiltonian, magnons: int, flux: float) -> tuple[float, float]:
    """With its error, to first order in the residuals F and their rounding: 4·Σ_j |∂E/∂F_j|·(|F_j| + 4εL) + 8ε·|E|."""
    if not magnons:
        return 0.0, 0.0
    equations = Equations(h, magnons, flux)
    if h.is_open and 2 * magnons == h.length and h.delta.real > 1:
        if h.delta.real > _STRONGEST:
            raise LimitError(f"above delta = {_STRONGEST:g}, rounding hides the last Bethe root")
        with np.errstate(divide="ignore"):
            roots = _with_last_root_apart(equations)
    else:
        roots = equations.solved(np.zeros(magnons), np.zeros(0))
    rapidity = equations.rapidity
    energy = math.fsum(rapidity.energy(roots).real)
    sensitivity = np.linalg.solve(equations.jacobian(roots, roots[:0]).T, rapidity.energy_slope(roots))
    residuals = np.abs(equations.residuals(roots, roots[:0])) + 4 * EPSILON * h.length
    rounding = 8 * EPSILON * abs(energy)
    if np.iscomplexobj(roots):
        # The terms of θ_r cancel at the pole, which leaves its place open by ε·Δ.
        rounding += _SAFETY * EPSILON * h.delta.real * abs(rapidity.energy_slope(roots[-1]))
        # Its residual is 2·log of the distance from the pole, and it cannot move by more than that distance.
        residuals[-1] = min(residuals[-1], 2.0)
    return energy, _SAFETY * float(np.abs(sensitivity) @ residuals) + rounding


def flux_of(h: Hamiltonian) -> float:
    """The phase of a hop round the ring, against hops that are all negative. Its sign does not matter."""
    if h.is_open:
        return 0.0
    if not h.twist.imag:
        return math.pi if h.twist.real > 0 and h.length % 2 else 0.0
    return abs(cmath.phase((-h.twist / abs(h.twist)) ** h.length))


def are_real(h: Hamiltonian, magnons: int, flux: float) -> bool:
    """Or nearly so, on an open chain. On a ring the last root reaches infinity at the flux (π − γ)·(L − 2m + 2)."""
    delta = h.delta.real
    return delta >= 0 or flux <= 0.9 * math.acos(-delta) * (h.length - 2 * magnons + 2)


class Equations:
    """Those of the first roots x. held: the last roots, if those are not among the unknowns."""

    def __init__(self, h: Hamiltonian, magnons: int, flux: float) -> None:
        self.rapidity, self.magnons, self._is_open = Rapidity(h.delta.real), magnons, h.is_open
        self.length = h.length
        j, r = np.arange(1, magnons + 1), self.rapidity
        if h.is_open:
            self.targets = 2 * math.pi * j
            # The weight and the c of each phase that holds one root alone.
            self._own = [(2 * h.length, r.momentum), (2, r.reflection)]
        else:
            self.targets = math.pi * (2 * j - magnons - 1) + flux
            self._own = [(h.length, r.momentum)]

    def phases(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        """The left sides, with the roots x scattering on these others only."""
        return np.asarray(sum(n * self.rapidity.phase(c, x) for n, c in self._own) - self._scattered(x, others))

    def _scattered(self, x: np.ndarray, others: np.ndarray) -> np.ndarray:
        partners = np.concatenate([others, -others]) if self._is_open else others
        return np.asarray(self.rapidity.phase(self.rapidity.scattering, x[:, None] - partners).sum(axis=1))

    def residuals(self, x: np.ndarray, held: np.ndarray) -> np.ndarray:
        if np.iscomplexobj(x):
            # Only the last root is complex, and the branch of its phases is not wanted.
            last = 1j * self.phases(x[-1:], x[:-1].real).imag
            return np.concatenate([self.residuals(x[:-1].real, x[-1:]), last])
        own_image = self.rapidity.phase(self.rapidity.scattering, 2 * x) if self._is_open else 0.0
        return np.asarray(self.phases(x, x) + own_image - self._scattered(x, held).real - self.targets[: len(x)])

    def jacobian(self, x: np.ndarray, held: np.ndarray) -> np.ndarray:
        r, roots = self.rapidity, np.concatenate([x, held])
        direct = r.density(r.scattering, x[:, None] - x)
        image = r.density(r.scattering, x[:, None] + x) if self._is_open else np.zeros_like(direct)
        np.fill_diagonal(direct, 0)
        np.fill_diagonal(image, 0)
        diagonal = sum(n * r.density(c, x) for n, c in self._own) - (direct + image).sum(axis=1)
        for root in roots[len(x) :]:
            diagonal = diagonal - (r.density(r.scattering, x - root) + r.density(r.scattering, x + root)).real
        return np.asarray(2 * math.pi * (direct - image + np.diag(diagonal)))

    def solved(self, x: np.ndarray, held: np.ndarray) -> np.ndarray:
        """By Newton's method, halving a step until it lowers the residual. It ends where rounding prevents that."""
        residuals, widest = self.residuals(x, held), min(self.rapidity.half_period, _FARTHEST)
        for _ in range(_MOST_STEPS if len(x) else 0):
            deadline.check()
            step, size = np.linalg.solve(self.jacobian(x, held), residuals), np.linalg.norm(residuals)
            for halvings in range(_MOST_HALVINGS):
                trial = np.clip(x - step / 2**halvings, -widest, widest)
                remaining = self.residuals(trial, held)
                if np.linalg.norm(remaining) < size or size < 1e-9:
                    break
            x, residuals = trial, remaining
            if size < 1e-9:
                return x
        if len(x):
            raise LimitError("the Bethe equations did not converge")
        return x


def _with_last_root_apart(equations: Equations) -> np.ndarray:
    """On a half-filled open chain at Δ > 1, the last root may reach the half period P and go on towards P + i/2.

    Its equation holds at P for no reason, so it is divided by the distance from P. That is real and continuous along
    the whole path, and its zero is bracketed.
    """
    turn, others = equations.rapidity.half_period, np.zeros(equations.magnons - 1)

    def last_root(path: float) -> np.ndarray:
        return np.array([path if path < turn else turn + 1j * max(path - turn, _NEAREST)])

    @functools.cache
    def mismatch(path: float) -> float:
        nonlocal others
        last = last_root(path)
        others = equations.solved(others, last)
        phase = equations.phases(last, others)[0]
        return float((phase - equations.targets[-1]) / (turn - path) if path < turn else -phase.imag / last[0].imag)

    def at_depth(depth: float) -> float:
        """The mismatch has a logarithm at the end of the path."""
        return turn + 0.5 - math.exp(-depth)

    # Near Δ = 1 the path is long, and the root is early on it.
    clearly_real = min(0.95 * turn, 2 + math.log(equations.magnons))
    if mismatch(clearly_real) > 0:
        return equations.solved(np.zeros(equations.magnons), np.zeros(0))
    depth = -math.log(_NEAREST * (1 + turn))
    if mismatch(at_depth(depth)) > 0:
        start = -math.log(turn + 0.5 - clearly_real)
        depth = scipy.optimize.brentq(lambda depth: mismatch(at_depth(depth)), start, depth, xtol=1e-15)
    last = last_root(at_depth(depth))
    return np.concatenate([equations.solved(others, last), last])
