"""A Slater determinant under an evolution that is not unitary, by short steps that keep its orbitals orthonormal."""

import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.bethe.free.evolution import OneParticleEvolution
from qtm.bethe.free.linear import norm_from_above, product, rounding
from qtm.model.costs import COSTS
from qtm.numerics import progress
from qtm.numerics.scaled import Scaled

# One step loses up to e^2 of its accuracy.
_SPREAD_OF_A_STEP = 2.0
_PROBES, _SAFETY = 2, 4.0
# Beyond this, a perturbation may have turned the state to where the probes shrink again.
_LINEAR_UP_TO = 1e-3


class Slater(NamedTuple):
    """u[:, downs] = orbitals·R. error: of the orthonormal orbitals, in the 2-norm. size: det R."""

    orbitals: np.ndarray
    error: float
    size: Scaled


def step_count(evolution: OneParticleEvolution, t: complex) -> int:
    return max(math.ceil(evolution.hopping.spread(t) / _SPREAD_OF_A_STEP), 1)


def cost(evolution: OneParticleEvolution, t: complex) -> tuple[float, float]:
    """Seconds and bytes."""
    fitted, length, magnons = COSTS.free, evolution.hopping.length, evolution.hopping.magnons
    count = step_count(evolution, t)
    seconds, memory = evolution.cost(t / count, length**2)
    products = (1 + _PROBES) * length * magnons * (length + fitted.step_products * magnons)
    each = fitted.step_seconds + products * fitted.product_seconds + length * magnons * fitted.step_entry_seconds
    memory += length * (length * fitted.entry_bytes + magnons * fitted.step_entry_bytes)
    return seconds + count * each, memory


def evolve(evolution: OneParticleEvolution, t: complex, downs: np.ndarray) -> Slater:
    """Each of n steps is u(t/n)·Q = Q′R, and errs by δ: the error of u(t/n) and the rounding.

    What becomes of that depends on the state, so two random perturbations X are carried along to first order:

        Y = (u X + δ·noise) R⁻¹,        X′ = Y − Q′Q′†Y,        log det R changes by tr Q′†Y

    The noise has variance 1 in every direction, so it is as strong as an error of norm δ in the worst one. It adds up
    as √n and errors may add up as n. So the error of the orbitals is 4√n·max‖X‖. That of log det R is 4√n times the
    largest sum of the traces, plus √m·δ·‖R⁻¹‖_F for each step, since all m orbitals may err alike.
    """
    length, magnons, count = evolution.hopping.length, len(downs), step_count(evolution, t)
    u, sites = evolution.at(t / count), np.arange(length)
    orbitals = np.zeros((length, magnons), dtype=complex)
    orbitals[downs, np.arange(magnons)] = 1
    lost = Slater(orbitals, math.inf, Scaled(0j, math.inf))
    if not u.error < _LINEAR_UP_TO:
        return lost
    step, delta = u.block(sites, sites), u.error + rounding(length)
    generator, gain = np.random.default_rng(0), _SAFETY * math.sqrt(count)
    probes, traces = np.zeros((_PROBES, length, magnons), dtype=complex), np.zeros(_PROBES, dtype=complex)
    size, error, common = Scaled.exp(u.log_scale * count * magnons), 0.0, 0.0
    for _ in progress.track(range(count), ""):
        orbitals, triangle = scipy.linalg.qr(step @ orbitals, mode="economic", check_finite=False)
        if not np.abs(triangle.diagonal()).min() > delta:
            return lost
        inverse = scipy.linalg.solve_triangular(triangle, np.eye(magnons), check_finite=False)
        noise = generator.standard_normal((*probes.shape, 2)).view(complex)[..., 0] / math.sqrt(2)
        moved = (step @ probes + delta * noise) @ inverse
        along = orbitals.conj().T @ moved
        probes, traces = moved - orbitals @ along, traces + np.trace(along, axis1=1, axis2=2)
        error = gain * max(map(norm_from_above, probes))
        if not error < _LINEAR_UP_TO:
            return lost
        common += math.sqrt(magnons) * float(np.linalg.norm(inverse)) * delta
        size = size * product(triangle.diagonal())
        size = size.in_units_of(size.exponent + math.frexp(abs(size.mantissa))[1])
    relative = math.expm1(min(gain * float(np.abs(traces).max()) + common, 100))
    return Slater(orbitals, error + rounding(length), size * Scaled(1 + 0j, relative))
