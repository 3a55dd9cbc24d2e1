"""All Bethe states of a sector in high precision, checked to be complete."""

import cmath
import functools
import itertools
import math
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, acb_mat

from qtm.bethe import ansatz, tracking
from qtm.bethe.tracking import END, LostPath, Path, Solution
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.limits import binomial
from qtm.model.problem import Problem
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision

# (bend, trust_radius). A path that passes too near a collision of two states is tried again along another.
_ATTEMPTS = ((0.9, 0.08), (-0.55, 0.03), (1.9, 0.01))
# The twist at which the states are found differs from the chain's by about this factor.
LOG_TWIST_SHIFT = -END + 0.5
COMPLETENESS = 1e-30
_SUM_BITS = 448


@dataclass(frozen=True)
class Eigenstate:
    """Flint balls. y: the roots over the twist. scattering: the S_jk. drift: see tracking.Solution."""

    roots: list[acb]
    y: list[acb]
    scattering: list[list[Any]]
    energy: acb
    norm: acb
    drift: np.ndarray
    bits: int

    def wave(self, sites: list[int], dual: bool = False) -> acb:
        with precision(self.bits):
            waves = [[y ** (-x if dual else x) for x in sites] for y in self.y]
            return acb(ansatz.wave(waves, ansatz.transposed(self.scattering) if dual else self.scattering))

    def weight(self, initial: list[int], final: list[int]) -> acb:
        """<final|P|initial> of the projector P on this state."""
        with precision(self.bits):
            return self.wave(final) * self.wave(initial, dual=True) / self.norm


def cost(length: int, magnons: int, twist: complex) -> tuple[float, float]:
    """The seconds and bytes that finding all states takes."""
    states, terms = binomial(length, magnons), 2.0 ** min(magnons, 200)
    fitted = COSTS.bethe
    each = fitted.state_seconds + fitted.pair_seconds * magnons**2 + fitted.newton_seconds * magnons**5
    each += fitted.wave_term_seconds * magnons * terms
    if abs(cmath.sinh(1j * length * cmath.phase(twist))) + abs(abs(twist) - 1) < 1e-6:
        # Singular states need thousands of bits, and from half filling on they are of higher order.
        each *= fitted.singular_factor if 2 * magnons < length else 1 + magnons**2 / 2
    memory = states * fitted.pair_bytes * (magnons + 2) ** 2 + fitted.jacobian_bytes * magnons**4
    return fitted.call_seconds + states * each, memory


def _eigenstate(path: Path, solution: Solution) -> Eigenstate:
    with precision(solution.bits):
        twist, _ = path.twist_at(END)
        z, s = tracking.roots_and_factors(path, solution.unknowns, twist)
        scattering = [[-s[k][j] / s[j][k] for k in range(len(z))] for j in range(len(z))]
        energy = sum((ansatz.one_magnon_energy(root, acb(path.delta)) for root in z), acb(0))
        norm = acb_mat(ansatz.gaudin(path.length, z, s)).det()
        return Eigenstate(z, [root / twist for root in z], scattering, energy, norm, solution.drift, solution.bits)


def _is_complete(states: list[Eigenstate], length: int, magnons: int) -> bool:
    """Whether the projectors add up to the identity, on elements that every state is all but sure to reach."""
    block, generator = list(range(magnons)), np.random.default_rng(0)
    first, second = (sorted(generator.choice(length, magnons, replace=False).tolist()) for _ in range(2))
    for initial, final in ((block, block), (first, first), (second, first)):
        weights = [state.weight(initial, final) for state in progress.track(states, "checking completeness")]
        with precision(_SUM_BITS):
            if not abs(sum(weights) - (1 if initial == final else 0)) < COMPLETENESS:
                return False
    return True


def find(problem: Problem) -> list[Eigenstate]:
    return _eigenstates(problem.length, problem.magnons, problem.delta, problem.base_twist, problem.twist_power)


@functools.lru_cache(maxsize=2)
def _eigenstates(length: int, magnons: int, delta: complex, base_twist: complex, twist_power: int) -> list[Eigenstate]:
    if not magnons:
        return [Eigenstate([], [], [], acb(0), acb(1), np.empty(0), 64)]
    numbers = np.array(list(itertools.combinations(range(length), magnons)))
    for bend, trust_radius in _ATTEMPTS:
        path = Path(length, magnons, delta, base_twist, twist_power, bend, trust_radius)
        try:
            states = [_eigenstate(path, solution) for solution in tracking.solve(path, numbers)]
        except LostPath:
            continue
        if _is_complete(states, length, magnons):
            return states
    raise AccuracyError(
        f"the continuation in the twist lost some of the {math.comb(length, magnons)} Bethe states on each of "
        f"{len(_ATTEMPTS)} paths"
    )
