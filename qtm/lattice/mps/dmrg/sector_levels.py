"""The lowest levels of one sector, and their errors.

A few states are swept to the tolerance, each orthogonal to those before. One more is swept roughly: it gives the
distance δ to the rest of the spectrum, and shows if the others have stalled above it. With the summed variance σ² of
the accurate states, the space that they span is within √2·σ/δ of the true one, by Davis and Kahan's bound. Their
energies are within σ²/δ, by Temple's. Where that misses the tolerance, an empirical error takes its place.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.lattice.mps.dmrg.search import ROUGH_CUTOFF, Search, SweptState
from qtm.model.limits import Budget, binomial
from qtm.model.tensors import MatrixProduct
from qtm.numerics.scaled import EPSILON

_FINEST_CUTOFF, _LARGEST_STEP, _MOST_STALLS = 1e-14, 40, 8

# δ should be this share of the spacing of a free band. Closer levels are swept with the others, up to so many.
_LEAST_GAP, _MOST_FURTHER = 0.03, 6

# So many times counts the measured fall of the energy with the variance.
_SAFETY = 4.0


class Level(NamedTuple):
    energy: float
    error: float
    state: MatrixProduct


class _Ritz(NamedTuple):
    """Among some states: the energies, their combinations in columns, and |<i|H − E_k|k>| between the states."""

    energies: np.ndarray
    combinations: np.ndarray
    residuals: np.ndarray


class _Progress(NamedTuple):
    """Summed over the accurate states."""

    energy: float = math.inf
    variance: float = 0.0


class SectorLevels:
    """levels: the best accurate ones so far."""

    def __init__(self, couplings: Couplings, magnons: int, budget: Budget) -> None:
        self._h, self._length, self._search = couplings, len(couplings.field), Search(couplings, magnons, budget)
        self._size = binomial(self._length, magnons)
        self._states: list[SweptState] = []
        self.levels: list[Level] = []

    def rough(self, count: int) -> np.ndarray:
        """For so many levels, or for all, a row with the energy and the least that it may be."""
        while len(self._states) < min(count, self._size):
            self._states.append(self._search.lowest_beside(self._states))
            self._states.sort(key=lambda state: state.energy)
        return np.array([(state.energy, state.energy - state.doubt) for state in self._states])

    def solve(self, count: int, allowed: float, for_states: bool) -> None:
        """allowed: the error of each energy, or of each state."""
        accurate, cutoff, stalls, before, best = count, ROUGH_CUTOFF, 0, _Progress(), math.inf
        least_gap, most = _LEAST_GAP * self._h.mean_hop / self._length, count + _MOST_FURTHER
        while True:
            while (gap := self._gap(accurate)) < least_gap and accurate < most:
                accurate, before = accurate + 1, _Progress()
            states, ritz, with_next = self._states[:accurate], self._ritz(accurate), self._ritz(accurate + 1)
            now = _Progress(sum(state.energy for state in states), sum(state.variance for state in states))
            spread, error, of_space = math.sqrt(now.variance), math.inf, 2.0
            if np.isfinite(ritz.residuals).all() and gap > 3 * spread:
                mixed_in = max(ritz.energies.sum() - with_next.energies[:accurate].sum(), 0.0)
                error, of_space = self._energy_error(before, now, gap, mixed_in, allowed), math.sqrt(2) * spread / gap
            elif np.isfinite(ritz.residuals).all() and accurate == most:
                # Among so many close levels, any residual may be all error.
                error = 2 * spread + max(-gap, 0.0)
            is_finished, error = error < self._h.rounding / 10 and cutoff <= _FINEST_CUTOFF, error + self._h.rounding
            of_states = self._state_errors(ritz, of_space, error)
            missing = (of_states[:count].max() if for_states else error) / allowed
            if missing < best or len(self.levels) < count:
                found = zip(ritz.energies.tolist(), of_states.tolist(), states, strict=True)
                self.levels = [Level(energy, error, replace(state.tensors, error=off)) for energy, off, state in found]
            is_better = missing < 0.8 * best or math.isinf(best) and cutoff > _FINEST_CUTOFF
            stalls, best = 0 if is_better else stalls + 1, min(missing, best)
            if missing <= 1 or stalls > _MOST_STALLS or is_finished:
                return
            # Where the variance is far above what truncation leaves, more sweeps help and a smaller cutoff does not.
            if now.variance < 10 * accurate * self._length * (cutoff * self._h.scale) ** 2 or stalls > 1:
                step = 0.5 / missing if for_states else 0.85 / math.sqrt(missing)
                cutoff = max(cutoff * min(max(step, 1 / _LARGEST_STEP), 0.4), _FINEST_CUTOFF)
            before = now
            self._refine(with_next.combinations[:, :accurate], cutoff)

    def _energy_error(self, before: _Progress, now: _Progress, gap: float, mixed_in: float, allowed: float) -> float:
        """Temple's bound, or as much of it as the tolerance has room for; but no less than what was measured.

        Most of the variance lies far above δ, and the last refinement shows how the energy falls with it. That misses
        what is mixed in of the next level.
        """
        has_fallen = before.variance > 4 * now.variance
        slope = (before.energy - now.energy) / (before.variance - now.variance) if has_fallen else 0.0
        # No excitation is so high. The fall of some states has been hidden by the rise of others that they overlapped.
        if not _SAFETY * slope >= 1 / self._h.scale:
            return now.variance / gap
        return min(now.variance / gap, max(_SAFETY * slope * now.variance + 2 * mixed_in, 0.8 * allowed))

    def _state_errors(self, ritz: _Ritz, of_space: float, error: float) -> np.ndarray:
        """Within their space, two states mix by what couples them over their distance, unless they are degenerate."""
        apart, rounding = np.abs(np.subtract.outer(ritz.energies, ritz.energies)), self._h.rounding
        mixing = np.where(apart > 4 * rounding, (ritz.residuals + error) / np.maximum(apart, 1e-300), 0.0)
        is_resolved = (apart > 4 * rounding).sum(axis=1) == len(apart) - 1
        errors = of_space + mixing.sum(axis=0) + np.where(is_resolved | (error < 2 * rounding), 0, 2)
        return np.asarray(np.minimum(errors + 8 * EPSILON * self._length, 2.0))

    def _ritz(self, count: int) -> _Ritz:
        """Among so many of the first states, or all."""
        states = self._states[:count]
        overlaps, elements = np.eye(len(states)), np.diag([state.energy for state in states])
        for i, k in zip(*np.tril_indices(len(states), -1), strict=True):
            overlaps[i, k], elements[i, k] = self._h.matrix_elements(states[i].tensors, states[k].tensors)
        overlaps, elements = (matrix + np.tril(matrix, -1).T for matrix in (overlaps, elements))
        if np.linalg.eigvalsh(overlaps)[0] < 0.1:
            return _Ritz(elements.diagonal(), np.eye(len(states)), np.full(overlaps.shape, math.inf))
        energies, combinations = scipy.linalg.eigh(elements, overlaps)
        return _Ritz(energies, combinations, np.abs(elements - overlaps * elements.diagonal()))

    def _gap(self, accurate: int) -> float:
        """From the last accurate state to the least that the next may have."""
        if len(self.rough(accurate + 1)) == accurate:
            return math.inf
        while True:
            last, above = self._states[accurate - 1 : accurate + 1]
            gap = above.energy - last.energy
            if above.doubt <= gap / 3 or above.cutoff <= max(last.cutoff, ROUGH_CUTOFF / 1000):
                return gap - above.doubt
            self._states[accurate] = self._search.settled(above.tensors, self._states[:accurate], above.cutoff / 10)
            self._states.sort(key=lambda state: state.energy)

    def _refine(self, combinations: np.ndarray, cutoff: float) -> None:
        """Sweeps are slow to unmix close levels, so each starts from its combination of the states."""
        old = [state.tensors for state in self._states]
        for k, factors in enumerate(combinations.T):
            used = np.flatnonzero(np.abs(factors) > 10 * cutoff)
            start = MatrixProduct.added([old[i] for i in used], factors[used].tolist())
            self._states[k] = self._search.settled(start, self._states[:k], cutoff, self._states[k].energy)
        self._states.sort(key=lambda state: state.energy)
