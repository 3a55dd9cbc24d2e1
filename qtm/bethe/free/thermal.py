"""Thermodynamics at Δ = 0, from the energies ε_j of the modes: K = Σ_j (beta·ε_j − 2·bias) n_j + a constant.

On a ring the modes depend on whether the number of fermions is even or odd, so each parity is summed apart. Only
positive weights are ever added, and a mode of zero energy is no special case.
"""

import cmath
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.bethe.free.hopping import Hopping
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs, each_temperature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.method import Plan
from qtm.numerics import deadline
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON


class _Sum(NamedTuple):
    """Over some states: the log of their weight, and in the rows of the others the means and variances of K and M."""

    log_weight: np.ndarray
    means: np.ndarray
    variances: np.ndarray

    def at(self, index: slice) -> "_Sum":
        return _Sum(*(part[..., index] for part in self))

    def times(self, other: "_Sum") -> "_Sum":
        """Of two independent sets of modes."""
        return _Sum(*(own + theirs for own, theirs in zip(self, other, strict=True)))

    def plus(self, other: "_Sum") -> "_Sum":
        """Of two sets of states."""
        log_weight, apart = np.logaddexp(self.log_weight, other.log_weight), other.means - self.means
        p, q = (np.exp(-np.logaddexp(0, sign * (other.log_weight - self.log_weight))) for sign in (1, -1))
        variances = p * self.variances + q * other.variances + p * q * apart**2
        return _Sum(log_weight, p * self.means + q * other.means, variances)


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    h, cost = request.hamiltonian, COSTS.equilibrium
    spectra = functools.cache(lambda: mode_energies(h))

    def plan_one(gibbs: Gibbs, allowed: np.ndarray) -> Plan[Answer]:
        count = h.length if h.length < math.inf else _momenta(gibbs.beta)

        def run() -> Answer:
            if h.length == math.inf:
                return _cumulants(h, [4 * np.cos(math.pi * (np.arange(count) + 0.5) / count)], gibbs)
            return _cumulants(h, spectra(), gibbs)

        return Plan(cost.modes_seconds + cost.mode_seconds * count, 300.0 * count, run)

    plan = each_temperature(request, weights, plan_one)
    seconds, memory = modes_cost(h)
    return Plan(plan.seconds + seconds, plan.memory + memory, plan.run)


def modes_cost(h: Hamiltonian) -> tuple[float, float]:
    """The seconds and bytes that LAPACK takes for them."""
    if h.varying is None:
        return 0.0, 0.0
    if h.is_open:
        return COSTS.equilibrium.tridiagonal_pair_seconds * h.length**2, 0.0
    return (6 if h.twist.imag else 2) * COSTS.equilibrium.eigenvalues_seconds * h.length**3, 48.0 * h.length**2


def _momenta(beta: float) -> int:
    """So many in (0, π) leave exp(−80): the nearest pole of the Fermi function is asinh(π/(4·beta)) from the axis."""
    return math.ceil(40 / math.asinh(math.pi / max(4 * beta, 1.0)))


def mode_energies(h: Hamiltonian) -> list[np.ndarray]:
    """One set for an open chain. For a ring, one for an even and one for an odd number of fermions."""
    return [_modes(h, magnons) for magnons in ((1,) if h.is_open else (0, 1))]


def _modes(h: Hamiltonian, magnons: int) -> np.ndarray:
    hopping, j = Hopping(h, magnons), np.arange(h.length)
    if h.varying is None and h.is_open:
        return 4 * np.cos(math.pi * (j + 1) / (h.length + 1))
    if h.varying is None:
        return np.asarray(4 * np.cos(math.pi * (2 * j + 1 - magnons) / h.length + cmath.phase(h.twist)))
    with single_threaded():
        if h.is_open:
            return np.asarray(scipy.linalg.eigvalsh_tridiagonal(hopping.potentials.real, 2 * hopping.couplings.real))
        return np.linalg.eigvalsh(hopping.matrix())


def _by_parity(exponents: np.ndarray) -> list[_Sum]:
    """The states with an even and with an odd number of fermions. Sets of modes are joined two by two."""
    ones, zeros = np.ones_like(exponents), np.zeros((2, len(exponents)))
    even = _Sum(zeros[0], np.stack([zeros[0], ones]), zeros)
    odd = _Sum(-exponents, np.stack([exponents, -ones]), zeros)
    while (count := len(even.log_weight)) > 1:
        deadline.check()
        first, second, rest = slice(count // 2), slice(count // 2, count - count % 2), slice(count - count % 2, None)
        joined = [
            (even.at(first).times(same.at(second)).plus(odd.at(first).times(other.at(second))), same.at(rest))
            for same, other in ((even, odd), (odd, even))
        ]
        even, odd = (_Sum(*(np.concatenate(parts, axis=-1) for parts in zip(*pair, strict=True))) for pair in joined)
    return [even, odd]


def _cumulants(h: Hamiltonian, spectra: list[np.ndarray], gibbs: Gibbs) -> Answer:
    """spectra: one for all states, or those for an even and an odd number of fermions.

    Each exponent is off by δ = ε·(8 + log₂ L)·(1 + beta·‖h‖ + 2|bias|), with √L more in the bracket if LAPACK found it.
    That changes a mode's cumulants by less than 2δ. It also moves weight between the parities, whose means are D
    apart, so the error is 2δ·(1 + |D|)². For the energy at high temperatures, δ needs no 1 in it.
    """
    count = len(spectra[0])
    sums = [_by_parity(gibbs.beta * modes - 2 * gibbs.bias) for modes in spectra]
    even, odd = sums[0][0], sums[-1][1]
    total = even.plus(odd)
    log_z, (mean_k, mean_m), (variance_k, variance_m) = (part[..., 0] / count for part in total)
    shift = gibbs.bias + (0.0 if h.varying is None else gibbs.beta * math.fsum(h.varying.field.real) / count)
    values = Cumulants(log_z - shift, mean_k + shift, log_z + mean_k, variance_k, mean_m, variance_m)
    size = gibbs.beta * Hopping(h).norm + 2 * abs(gibbs.bias)
    noise = EPSILON * (8 + math.log2(count) + (0.0 if h.varying is None else math.sqrt(count))) * (1 + size)
    # A parity of no weight has no say, however far its means are.
    lesser = math.exp(min(count * noise - abs(even.log_weight[0] - odd.log_weight[0]), 0.0))
    of_k, of_m = 1 + math.sqrt(lesser) * np.abs(even.means - odd.means)[:, 0]
    errors = 2 * noise * np.array(Cumulants(1, of_k * min(size, 1), 2 * of_k, of_k**2, of_m, of_m**2))
    return Answer.of(values, errors if noise < 0.1 else errors + np.inf, modes=count)
