"""The lowest levels of one sector, and their errors.

A few states are swept to the tolerance, each orthogonal to those before. One more, from a start of its own, is swept
roughly: it gives the distance δ to the rest of the spectrum, and shows if the others have stalled above it. With the
summed variance σ² of the accurate states, their energies are within σ²/δ of the true ones, by Temple's bound, and the
space that they span is within √2·σ/δ, by Davis and Kahan's.
"""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.lattice.mps.dmrg.starts import MOST_STARTS, mean_fields, patience, without_hops
from qtm.lattice.mps.dmrg.sweep import Sweeps
from qtm.lattice.mps.workspace import OutOfMemory
from qtm.model.errors import LimitError
from qtm.model.limits import Budget, binomial
from qtm.model.tensors import MatrixProduct
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON

_ROUGH, _FINEST, _LARGEST_STEP = 1e-3, 1e-14, 40
_MOST_SWEEPS, _MOST_FINE_SWEEPS, _PATIENCE = 60, 8, 8

# δ should be this share of the spacing of a free band. Closer levels are swept with the others, up to so many.
_LEAST_GAP, _MOST_FURTHER = 0.03, 6

# Most of the variance is far above δ. The measured fall of the energy with it counts so many times.
# That misses what is mixed in of the next level, and so this is measured apart.
_SAFETY = 4.0

# So many starts of each kind will do while all have led to one energy.
_STARTS_IF_SMOOTH = 4
# Of the most that turning a spin can cost.
_WEAK_HOP = 0.08
# On shorter chains, σᶻ on one site may miss the lowest excitation.
_LONG = 30
BYTES_PER_SQUARE = 50


class _State(NamedTuple):
    """doubt: how much lower its energy may get. cutoff: of its last sweeps."""

    energy: float
    variance: float
    doubt: float
    cutoff: float
    tensors: MatrixProduct


class Level(NamedTuple):
    energy: float
    error: float
    state: MatrixProduct


def _with_spin_operator(state: MatrixProduct) -> MatrixProduct:
    """σᶻ on a site off the middle. It makes the lowest excitation of a uniform chain, among others."""
    arrays, x = list(state.arrays), len(state) * 2 // 5
    arrays[x] = arrays[x] * np.array([[1], [-1]])
    return replace(state, arrays=tuple(arrays))


class SectorLevels:
    """levels: the best accurate ones so far."""

    def __init__(self, couplings: Couplings, magnons: int, budget: Budget) -> None:
        self._couplings, self._budget, self._length = couplings, budget, len(couplings.field)
        self._size, self._fields = binomial(self._length, magnons), mean_fields(couplings, magnons)
        self._hop = float(np.abs(couplings.hop).mean()) or couplings.scale
        self._rounding = 4 * EPSILON * (8 + self._length) * couplings.scale
        self._is_plain = couplings.is_uniform and len(self._fields) == 1 and self._length >= _LONG
        self._patience = patience(couplings)
        self._kinds = [own.starts(couplings, MOST_STARTS) for own in self._fields]
        self._kinds += [without_hops(couplings, magnons, MOST_STARTS)] if self._patience else []
        # For each start, the least energy that it may lead to. And whether any two have led to different ones.
        self._reached: dict[bytes, float] = {}
        self._has_stalled = False
        self._states: list[_State] = []
        self.levels: list[Level] = []

    def rough(self, count: int) -> list[tuple[float, float]]:
        """The energy of so many levels, or of all, each with the least that it may be."""
        while len(self._states) < min(count, self._size):
            self._states.append(self._lowest_beside([own.tensors for own in self._states]))
            self._states.sort(key=lambda own: own.energy)
        return [(own.energy, own.energy - own.doubt) for own in self._states]

    def _lowest_beside(self, lower: list[MatrixProduct]) -> _State:
        """Sweeps may stall in any of many states. So the starts of each kind are tried, as long as they bring more."""
        level = len(lower)
        if level == 1 and self._is_plain:
            return self._settled(_with_spin_operator(lower[0]), lower, _ROUGH)
        first = MatrixProduct.of_basis_state(self._kinds[0][: level + 1][-1])
        starts = [first, *self._across_weak_bonds(first, lower)]
        best = min((self._settled(start, lower, _ROUGH) for start in starts), key=lambda own: own.energy)
        self._reached[self._kinds[0][: level + 1][-1].tobytes()] = best.energy
        for kind in self._kinds:
            best = self._best_of(kind, lower, best)
        return best

    def _best_of(self, starts: list[np.ndarray], lower: list[MatrixProduct], best: _State) -> _State:
        last = min(len(lower) + (len(lower) + 1) * self._patience, MOST_STARTS - 1)
        for number, spins in enumerate(starts):
            if number > last or not self._has_stalled and number > len(lower) + _STARTS_IF_SMOOTH:
                return best
            to_beat = best.energy - best.doubt
            # With more states to avoid, a start leads no lower than before.
            if self._reached.get(spins.tobytes(), -math.inf) < to_beat:
                new = self._settled(MatrixProduct.of_basis_state(spins), lower, _ROUGH, to_beat=to_beat)
                self._reached[spins.tobytes()] = new.energy - new.doubt
                if new.energy < to_beat:
                    best, last, self._has_stalled = new, max(last, number + self._patience), True
            self._has_stalled |= self._reached[spins.tobytes()] > best.energy + best.doubt
        if last >= MOST_STARTS:
            raise LimitError(f"method 'mps' still found lower states after {MOST_STARTS} starts of its sweeps")
        return best

    def _across_weak_bonds(self, start: MatrixProduct, lower: list[MatrixProduct]) -> list[MatrixProduct]:
        """Sweeps move no down spin over a weak bond. With stronger hops, they give a start that has many fillings."""
        hop, least = self._couplings.hop, _WEAK_HOP * self._couplings.scale
        if np.abs(hop[1:-1]).min() >= least / 2:
            return []
        raised = np.pad(np.copysign(np.maximum(np.abs(hop), least), hop)[1:-1], 1)
        sweeps = Sweeps(self._couplings._replace(hop=raised), start, lower)
        for _ in range(4):
            sweeps.sweep(3 * _ROUGH)
        return [sweeps.state()]

    def _settled(
        self,
        start: MatrixProduct,
        lower: list[MatrixProduct],
        cutoff: float,
        *energies: float,
        to_beat: float = math.inf,
    ) -> _State:
        """Sweep until the next fall of the energy is below what truncation costs. energies: the start's.

        to_beat: stop too when ten more falls like the last would not get below this.
        """
        sweeps, most = Sweeps(self._couplings, start, lower), _MOST_FINE_SWEEPS if energies else _MOST_SWEEPS
        for _ in range(most):
            energy, dropped = sweeps.sweep(cutoff)
            energies = *energies[-2:], energy
            held = self._length * sweeps.bond_dimension**2 * (BYTES_PER_SQUARE + 16 * len(self._states))
            if not self._budget.allows(0, 2 * held):
                raise OutOfMemory
            progress.reached(None, f"cutoff {cutoff:.0e}, bond dimension {sweeps.bond_dimension}")
            before, fall = np.abs(np.diff(energies)) if len(energies) == 3 else (1.0, math.inf)
            if len(energies) > 1 and energy - (doubt := 10 * abs(energies[-2] - energy)) > to_beat:
                return _State(energy, math.inf, doubt, cutoff, start)
            if fall * min(1, 3 * fall / (before + self._rounding)) <= 2 * self._hop * dropped + self._rounding:
                break
        energy, variance = sweeps.measure()
        return _State(energy, variance, variance / self._hop + 3 * fall + self._rounding, cutoff, sweeps.state())

    def _turned(self, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Rayleigh and Ritz's energies among the first states, their combinations, and what couples the states."""
        states = self._states[:count]
        overlaps, elements = np.eye(count), np.diag([own.energy for own in states])
        for i, k in zip(*np.tril_indices(count, -1), strict=True):
            overlaps[i, k], elements[i, k] = self._couplings.matrix_elements(states[i].tensors, states[k].tensors)
        overlaps, elements = (own + np.tril(own, -1).T for own in (overlaps, elements))
        if np.linalg.eigvalsh(overlaps)[0] < 0.1:
            return elements.diagonal(), np.eye(count), np.full((count, count), math.inf)
        energies, turn = scipy.linalg.eigh(elements, overlaps)
        return energies, turn, np.abs(elements - overlaps * elements.diagonal())

    def _gap(self, accurate: int) -> float:
        """From the last accurate state to the least that the next may have."""
        if len(self.rough(accurate + 1)) == accurate:
            return math.inf
        while True:
            last, above = self._states[accurate - 1 : accurate + 1]
            gap = above.energy - last.energy
            if above.doubt <= gap / 3 or above.cutoff <= max(last.cutoff, _ROUGH / 1000):
                return gap - above.doubt
            lower = [own.tensors for own in self._states[:accurate]]
            self._states[accurate] = self._settled(above.tensors, lower, above.cutoff / 10)
            self._states.sort(key=lambda own: own.energy)

    def solve(self, count: int, allowed: float, for_states: bool) -> None:
        """allowed: the error of each energy, or of each state."""
        accurate, cutoff, stalls, before, best = count, _ROUGH, 0, (math.inf, 0.0), math.inf
        least_gap, most = _LEAST_GAP * self._hop / self._length, count + _MOST_FURTHER
        while True:
            while (gap := self._gap(accurate)) < least_gap and accurate < most:
                accurate, before = accurate + 1, (math.inf, 0.0)
            (energies, _, couplings), states = self._turned(accurate), self._states[:accurate]
            with_next, turn, _ = self._turned(min(accurate + 1, len(self._states)))
            variance, total = sum(own.variance for own in states), sum(own.energy for own in states)
            has_gap = gap > 3 * math.sqrt(variance) and np.isfinite(couplings).all()
            if has_gap:
                slope = (before[0] - total) / (before[1] - variance) if before[1] > 4 * variance else math.inf
                mixed_in = max(energies.sum() - with_next[:accurate].sum(), 0.0)
                measured = variance * max(_SAFETY * slope, 1 / self._couplings.scale) + 2 * mixed_in
                # Temple's own bound counts wherever the tolerance has room for it.
                unrounded = min(variance / gap, max(measured, 0.8 * allowed))
            elif accurate == most and np.isfinite(couplings).all():
                # Among so many close levels, any residual may be all error.
                unrounded = 2 * math.sqrt(variance) + max(-gap, 0.0)
            else:
                unrounded = math.inf
            error, of_space = unrounded + self._rounding, math.sqrt(2 * variance) / gap if has_gap else 2.0
            of_states = self._state_errors(energies, couplings, of_space, error)
            missing = (of_states[:count].max() if for_states else error) / allowed
            if missing < best or len(self.levels) < count:
                own = zip(energies.tolist(), of_states.tolist(), states, strict=True)
                self.levels = [Level(energy, error, replace(state.tensors, error=off)) for energy, off, state in own]
            is_better = missing < 0.8 * best or math.isinf(best) and cutoff > _FINEST
            stalls, best = 0 if is_better else stalls + 1, min(missing, best)
            if missing <= 1 or stalls > _PATIENCE or unrounded < self._rounding / 10 and cutoff <= _FINEST:
                return
            step = 0.5 / missing if for_states else 0.85 / math.sqrt(missing)
            # Where the variance is far above what truncation leaves, more sweeps help and a smaller cutoff does not.
            if variance < 10 * accurate * self._length * (cutoff * self._couplings.scale) ** 2 or stalls > 1:
                cutoff = max(cutoff * min(max(step, 1 / _LARGEST_STEP), 0.4), _FINEST)
            before = total, variance
            self._refine(turn[:, :accurate], cutoff)

    def _state_errors(self, energies: np.ndarray, couplings: np.ndarray, of_space: float, error: float) -> np.ndarray:
        """Within their space, two states mix by what couples them over their distance, unless they are degenerate."""
        apart = np.abs(np.subtract.outer(energies, energies))
        mixing = np.where(apart > 4 * self._rounding, (couplings + error) / np.maximum(apart, 1e-300), 0.0)
        is_resolved = (apart > 4 * self._rounding).sum(axis=1) == len(energies) - 1
        errors = of_space + mixing.sum(axis=0) + np.where(is_resolved | (error < 2 * self._rounding), 0, 2)
        return np.asarray(np.minimum(errors + 8 * EPSILON * self._length, 2.0))

    def _refine(self, turn: np.ndarray, cutoff: float) -> None:
        """Sweeps are slow to unmix close levels, so each starts from its combination of the states."""
        old = [own.tensors for own in self._states[: len(turn)]]
        for k, factors in enumerate(turn.T):
            used = np.flatnonzero(np.abs(factors) > 10 * cutoff)
            start = (
                old[used[0]] if len(used) == 1 else MatrixProduct.added([old[i] for i in used], factors[used].tolist())
            )
            self._states[k] = self._settled(
                start, [own.tensors for own in self._states[:k]], cutoff, self._states[k].energy
            )
        self._states.sort(key=lambda own: own.energy)
