"""Correlations from all eigenvectors: <A(t) B> = Σ_mn p_m exp(i(E_m − E_n)t) A_mn B_nm."""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.exact.blocks import norm_bound, operator_matrix, require_short, sector_states, step_matrix
from qtm.exact.levels.classes import SymmetryClass
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest, charge
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.measurements import WordSum
from qtm.model.method import Plan
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import PLANNED_THREADS, checkpoint, run_all

_TIMES_AT_ONCE = 256


class _Eigenstates(NamedTuple):
    """Of one sector. vectors: a row for each of the states."""

    states: np.ndarray
    energies: np.ndarray
    vectors: np.ndarray

    @staticmethod
    def of(h: Hamiltonian, magnons: int) -> "_Eigenstates":
        """A circuit has the phases of its step in place of energies."""
        states, terms = sector_states(h.length, magnons), h.terms()
        if h.splitting:
            phases, vectors = scipy.linalg.schur(step_matrix(h, states), "complex")
            return _Eigenstates(states, -np.angle(phases.diagonal()) / (h.splitting.step.real or 1), vectors)
        energies, vectors = np.linalg.eigh(SymmetryClass(terms, magnons).matrix().toarray())
        return _Eigenstates(states, energies + terms.diagonal()[2].real, vectors)


def plan_correlation(request: EquilibriumRequest, asked: Correlators) -> Plan[Answer]:
    h, cost = request.hamiltonian, COSTS.equilibrium
    require_short(h)
    terms, length = h.terms(), h.length
    sizes = np.array([math.comb(length, magnons) for magnons in range(length + 1)], dtype=float)
    parts = 2 if terms.right.imag.any() or h.splitting else 1
    products = len(asked.pairs) + len({right for _, right in asked.pairs})
    diagonalising = cost.eigenvectors_seconds * (6 if h.splitting else 1)
    work = (diagonalising + cost.product_seconds * products) * parts**2 * np.sum(sizes**3)
    work += 4 * cost.product_seconds * len(asked.pairs) * (len(asked.times) + 100) * np.sum(sizes**2)
    seconds = cost.block_seconds * length * (1 + products / 10) + work / PLANNED_THREADS
    memory = 8 * parts * np.sum(sizes**2) + 64 * PLANNED_THREADS * sizes.max() ** 2
    memory += 16 * (length + 3) * len(asked.times) * len(asked.pairs)

    def run() -> Answer:
        """The error is that of a backward-stable eigensolver: ε·(16 + √n)·(1 + ‖H‖·(2|t| + 2·beta) + 2L·|bias|)."""
        with single_threaded():
            sectors = run_all(lambda magnons: _Eigenstates.of(h, magnons), range(length + 1), label="sectors")
            beta, bias = asked.gibbs
            k = [beta * sector.energies + bias * (length - 2 * magnons) for magnons, sector in enumerate(sectors)]
            weights = [np.exp(min(map(np.min, k)) - own) for own in k]
            sums = run_all(lambda m: _of_sector(sectors, m, weights[m], asked), range(length + 1), label="sectors")
        values = functools.reduce(np.add, sums) / math.fsum(map(np.sum, weights))
        turn = 2 * norm_bound(terms) * (np.abs(asked.times) + beta) + 2 * length * abs(bias)
        if h.splitting:
            turn += 8 * h.splitting.gate_count(1, length) ** 0.5 * np.abs(asked.times / (h.splitting.step or 1))
        errors = EPSILON * (16 + math.sqrt(sizes.max())) * (1 + turn)
        return Answer.of(values, np.broadcast_to(errors[:, None], values.shape), levels=2**length)

    return Plan(float(seconds), float(memory), run)


def _of_sector(sectors: list[_Eigenstates], magnons: int, weights: np.ndarray, asked: Correlators) -> np.ndarray:
    """The terms whose m has this many down spins, for each time and pair."""
    sums, own = np.zeros((len(asked.times), len(asked.pairs)), dtype=complex), sectors[magnons]
    by_right = collections.defaultdict(list)
    for index, (left, right) in enumerate(asked.pairs):
        if 0 <= magnons + charge(right) < len(sectors):
            by_right[right].append((index, left))
    for right, lefts in by_right.items():
        other = sectors[magnons + charge(right)]
        weighted = _elements(other, right, own).T * weights[:, None]
        for index, left in lefts:
            products = (_elements(own, left, other) * weighted).astype(complex, copy=False)
            for start in range(0, len(asked.times), _TIMES_AT_ONCE):
                checkpoint()
                t = asked.times[start : start + _TIMES_AT_ONCE, None]
                terms = np.exp(1j * t * own.energies) @ products * np.exp(-1j * t * other.energies)
                sums[start : start + _TIMES_AT_ONCE, index] = terms.sum(axis=1)
    return sums


def _elements(bra: _Eigenstates, operator: WordSum, ket: _Eigenstates) -> np.ndarray:
    return np.asarray(bra.vectors.conj().T @ (operator_matrix(operator, bra.states, ket.states) @ ket.vectors))
