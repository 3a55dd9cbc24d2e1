"""Measurements on a repeated cell, from the leading eigenvectors of its transfer operator."""

import itertools
import math
from collections.abc import Callable

import numpy as np

from qtm.lattice.mps.block_kernels import ADJOINT
from qtm.lattice.mps.gauged_cell import GaugedCell, gauge
from qtm.lattice.mps.krylov import Krylov, RitzValues
from qtm.lattice.mps.overlap_kernels import trace
from qtm.lattice.mps.overlaps import Overlap
from qtm.lattice.mps.periodic_state import PeriodicState
from qtm.lattice.mps.readout import Readout
from qtm.lattice.mps.workspace import Memory

_KRYLOV_STEPS = 3


class CellReadout(Readout):
    """allowed: the error to aim at."""

    def __init__(self, state: PeriodicState, allowed: float, memory: Memory) -> None:
        def rightwards(data: np.ndarray) -> list[Overlap]:
            return list(itertools.accumulate(state.sites, Overlap.carried_right, initial=Overlap(data)))

        def leftwards(data: np.ndarray) -> list[Overlap]:
            return list(Overlap(data).leftwards(state.sites, state.sites, ADJOINT))

        self._cell, bond = GaugedCell.of(state), state.sites[0].left
        scale, edge = gauge(self._cell, self._cell, 0), Overlap.identity(state.edge.left).carried_right(state.edge)
        left, left_error = _fixed_point(rightwards, edge, 1 / scale, allowed, memory)
        right, right_error = _fixed_point(leftwards, Overlap.identity(bond), scale, allowed, memory)
        left, right = (data * np.exp(-1j * np.angle(trace(data, bond))) for data in (left, right))
        # In their gauges both have norm 1, and their errors count against what they have in common.
        common = abs(Overlap(left).closed(Overlap(right), bond))
        error = (left_error + right_error) / common if common else math.inf
        self._rights = leftwards(right)[:0:-1]
        super().__init__(lambda x: state.sites[x % len(state)], rightwards(left)[:-1], self._rights, error)

    def forgetting_length(self, small: float, most: float) -> float:
        """So many sites in a row, anywhere, reduce all but the leading part of their transfer operator to `small`.

        A ring then looks like the infinite chain from both sides of them. The search ends at `most`.
        """
        period, covered, longest = len(self._cell.sites), 0, 0
        while covered < period and longest <= most:
            shifts = range(len(self._site(-covered).left))
            length = max(self._sites_to_forget(-covered, shift, small, most) for shift in shifts)
            covered, longest = covered + length, max(longest, length)
        return longest + min(longest, period) - 1

    def _sites_to_forget(self, start: int, shift: int, small: float, most: float) -> int:
        """Carry a random overlap to the left. With entries of size 1, its norm is about that of the operator."""
        period, scale = len(self._cell.sites), gauge(self._cell, self._cell, shift, start)
        random = np.random.default_rng(shift).normal(size=2 * len(scale)).view(complex)
        overlap, leading = Overlap(random / scale, shift), self._rights[start % period]
        for x in itertools.count(start - 1, -1):
            site, left = self._site(x), self._left_of(x)
            overlap, leading = (each.carried_left(site, site, ADJOINT) for each in (overlap, leading))
            if not shift:
                overlap.data[:] -= leading.data * (left.closed(overlap, site.left) / left.closed(leading, site.left))
            if self._size(overlap, x) <= small * self._size(leading, x) or start - x > most:
                break
        return start - x

    def _size(self, overlap: Overlap, x: int) -> float:
        return float(np.linalg.norm(overlap.data * gauge(self._cell, self._cell, overlap.shift, x)))


def _fixed_point(
    carry: Callable[[np.ndarray], list[Overlap]], guess: Overlap, scale: np.ndarray, allowed: float, memory: Memory
) -> tuple[np.ndarray, float]:
    """The leading eigenvector, of norm 1 when multiplied by `scale`, and its error: the residual over the gap."""
    krylov = Krylov(lambda data: carry(data / scale)[-1].data * scale, len(scale), memory)
    krylov.add(guess.data * scale)
    ritz = krylov.converge(lambda ritz: _leading_error(ritz) <= allowed, _KRYLOV_STEPS)
    return krylov.vector(ritz.coordinates[:, 0]) / scale, _leading_error(ritz)


def _leading_error(ritz: RitzValues) -> float:
    gap = abs(ritz.values[0]) - np.abs(ritz.values[1:]).max(initial=0)
    return float(ritz.residuals[0] / gap) if gap > 0 else math.inf
