"""The transfer operator of a cell between two states: the quantum transfer matrix, compressed.

It keeps the shift between the sectors of bra and ket, which is the winding. On a ring of n cells the overlap is the
sum of λ^n over its eigenvalues in all windings, and on the infinite chain the largest λ alone counts.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.block_kernels import TRANSPOSED
from qtm.lattice.mps.krylov import MOST_VECTORS, Krylov, Ritz
from qtm.lattice.mps.overlap_kernels import overlap_size
from qtm.lattice.mps.overlaps import Overlap
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.workspace import Room
from qtm.numerics.scaled import Scaled, logarithm

_KRYLOV_STEPS = 4
# The operator is not normal, so an eigenvalue may lie further from its Ritz value than the residual.
_CONDITION = 3
# A ring up to this length is one operator, of low rank. A longer one is a power of an operator on a few sites.
_WHOLE_RING, _FEW_SITES = 64, 8


class Term(NamedTuple):
    """Of one winding. value: with the error of the eigenvalues. log_size: if they did not cancel.

    log_gains: for each site of the cell, what it multiplies the leading eigenvector by.
    """

    value: Scaled
    log_size: float
    log_gains: np.ndarray


class Winding:
    """The operator of one shift, over `repeats` cells, divided by exp(log_scale)."""

    def __init__(self, bra: PeriodicState, ket: PeriodicState, shift: int, repeats: int, room: Room) -> None:
        self._sites = list(zip(bra.sites, ket.sites, strict=True))[::-1] * repeats
        self._shift, self._size, self._cell = shift, _size(bra, ket, shift), len(ket)
        self._random = np.random.default_rng(abs(shift))
        self.krylov = Krylov(self._apply, self._size, room)
        self.log_scale = self.add_start()

    def _carry(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image with norm 1, and the log of the gain at each site."""
        overlap, log_gains = Overlap(data, self._shift), np.full(len(self._sites), -math.inf)
        for x, (bra, ket) in enumerate(self._sites):
            overlap = overlap.carried_left(bra, ket, TRANSPOSED)
            norm = math.sqrt(np.vdot(overlap.data, overlap.data).real)
            if not norm > 0:
                return np.zeros_like(data), log_gains
            overlap, log_gains[x] = Overlap(overlap.data * (1 / norm), overlap.shift), math.log(norm)
        return overlap.data, log_gains

    def _apply(self, data: np.ndarray) -> np.ndarray:
        image, log_gains = self._carry(data)
        return image * math.exp(min(log_gains.sum() - self.log_scale, 300))

    def add_start(self) -> float:
        """Add a random vector of the operator's range, and return the log of its gain."""
        image, log_gains = self._carry(self._carry(self._random.normal(size=2 * self._size).view(complex))[0])
        self.krylov.add(image)
        return float(log_gains.sum())

    def converge(self, is_enough: Callable[[Ritz], bool], least_steps: int = 0) -> Ritz:
        while True:
            self.krylov.extend(max(_KRYLOV_STEPS, self.krylov.done // 6, least_steps - self.krylov.done))
            ritz = self.krylov.ritz()
            if is_enough(ritz) or self.krylov.is_invariant or self.krylov.done >= MOST_VECTORS:
                return ritz

    def log_gains(self, ritz: Ritz) -> np.ndarray:
        return self._carry(self.krylov.vector(ritz.coordinates[:, 0]))[1][: self._cell]


def _size(bra: PeriodicState, ket: PeriodicState, shift: int) -> int:
    return overlap_size(bra.site(0).left, ket.site(0).left, shift, len(ket.site(0).left))


def _each_winding(
    bra: PeriodicState, ket: PeriodicState, repeats: int, room: Room, solve: Callable[[Winding, float], Term]
) -> list[Term]:
    """The terms that are not zero, by ascending shift. `solve` also gets the largest log_size so far."""
    shifts = range(1 - len(ket.site(0).left), len(bra.site(0).left))
    terms: dict[int, Term] = {}
    # The winding with the most entries mostly leads, and then the others need few digits.
    for shift in sorted(shifts, key=lambda shift: -_size(bra, ket, shift)):
        if bra is ket and -shift in terms:
            terms[shift] = terms[-shift]
        elif (winding := Winding(bra, ket, shift, repeats, room)).log_scale > -math.inf:
            terms[shift] = solve(winding, max((term.log_size for term in terms.values()), default=-math.inf))
    return [terms[shift] for shift in sorted(terms)]


def _upper_bounds(ritz: Ritz) -> np.ndarray:
    return np.abs(ritz.values) + _CONDITION * ritz.residuals


def largest_eigenvalues(bra: PeriodicState, ket: PeriodicState, relative: float, room: Room) -> list[Term]:
    """The largest |λ| of each winding, to this share of the largest of all or until it is surely below that."""

    def solve(winding: Winding, log_largest: float) -> Term:
        rival = math.exp(min(log_largest - winding.log_scale, 300))
        ritz = winding.converge(lambda r: _upper_bounds(r).max() <= (1 + relative) * max(abs(r.values[0]), rival))
        size = abs(ritz.values[0])
        value = Scaled(size + 0j, _upper_bounds(ritz).max() - size) * Scaled.exp(winding.log_scale)
        return Term(value, float(value.log_size), winding.log_gains(ritz))

    return _each_winding(bra, ket, 1, room, solve)


def power_sum(ritz: Ritz, power: int, log_scale: float) -> tuple[Scaled, float]:
    """Σ λ^n within Σ [(|λ| + its error)^n − |λ|^n], and log Σ |λ|^n. Each λ is a Ritz value times exp(log_scale)."""
    bounds = _upper_bounds(ritz)
    top = max(float(bounds.max()), 1e-300)
    with np.errstate(under="ignore"):
        sizes = (np.abs(ritz.values) / top) ** power
        total, error = sizes @ np.exp(1j * power * np.angle(ritz.values)), np.sum((bounds / top) ** power - sizes)
    log_top = power * (math.log(top) + log_scale)
    return Scaled(complex(total), float(error)) * Scaled.exp(log_top), float(logarithm(sizes.sum())) + log_top


def ring_traces(bra: PeriodicState, ket: PeriodicState, cells: int, relative: float, room: Room) -> list[Term]:
    """The trace of each winding round a ring of so many cells, to this share of the largest term."""
    few = [count for count in range(1, max(_FEW_SITES // len(ket), 1) + 1) if cells % count == 0]
    repeats = cells if cells * len(ket) <= _WHOLE_RING else max(few)

    def solve(winding: Winding, log_largest: float) -> Term:
        def summed(ritz: Ritz) -> tuple[Scaled, float, float]:
            value, log_size = power_sum(ritz, cells // repeats, winding.log_scale)
            return value, log_size, math.log(relative) + max(log_size, log_largest)

        def is_enough(ritz: Ritz) -> bool:
            value, _, log_allowed = summed(ritz)
            return bool(value.log_of_error <= log_allowed)

        ritz = winding.converge(is_enough)
        value, log_size, log_allowed = summed(ritz)
        # Equal eigenvalues hide behind each other, so new starts are added until one changes nothing.
        log_change = log_size
        while log_change > log_allowed + math.log(3) and winding.krylov.done < MOST_VECTORS:
            winding.add_start()
            ritz, before = winding.converge(is_enough, winding.krylov.done * 3 // 2 + 2 * _KRYLOV_STEPS), value
            value, log_size, log_allowed = summed(ritz)
            log_change = float((value - before).log_size)
        return Term(value.widened(log_change), log_size, winding.log_gains(ritz))

    return _each_winding(bra, ket, repeats, room, solve)
