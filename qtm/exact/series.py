"""One Chebyshev series for several times: its vectors are kept in a small ring, and added to all sums in one pass."""

import math
from typing import NamedTuple

import numpy as np

from qtm.exact import series_kernels
from qtm.exact.basis import Planes
from qtm.exact.chebyshev import Expansion, entry
from qtm.exact.series_kernels import PIECE, Combinations
from qtm.numerics import progress
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import run_all

_ENTRIES_PER_TASK = 2**17


class PlaneCounts(NamedTuple):
    """times: the sums that one series serves. planes: the real vectors in the ring, an even number from 4 on."""

    times: int
    planes: int

    @property
    def total_planes(self) -> int:
        return 2 * self.times + self.planes

    @staticmethod
    def within(planes: float, times: int) -> "PlaneCounts":
        """The best use of about so many planes. It never grows past 24 times, however many there are."""
        ring = 16 if planes >= 2 * min(times, 24) + 16 and times > 2 else 8 if planes >= 2 * min(times, 8) + 8 else 4
        return PlaneCounts(int(max(min(times, 24, (planes - ring) // 2), 1)), ring)


class ChebyshevSum:
    """The planes are those of the sums, and then the ring. The first vectors of a series fill all of them."""

    def __init__(self, expansion: Expansion, counts: PlaneCounts) -> None:
        self._expansion, self._size, self._counts = expansion, expansion.basis.size, counts
        # An odd number of pieces, so that the planes do not all fall into the same sets of the cache.
        width = (math.ceil(self._size / PIECE) | 1) * PIECE
        self._planes = aligned_zeros(counts.total_planes * width).reshape(-1, width)

    def start_planes(self, count: int) -> Planes:
        """Where the vector to be evolved goes, in one or two planes. They are zero before the first run."""
        return list(self._planes[:count, : self._size])

    def sum(self, number: int) -> Planes:
        """The result for one time of the last run."""
        return list(self._planes[2 * number : 2 * number + 2, : self._size])

    def run(self, planes: int, coefficients: list[np.ndarray], index: int = 0) -> np.ndarray:
        """Σ_k c_k T_k on the start vector, for each list of coefficients. Returns the moments of the entry `index`."""
        slots = [list(slot) for slot in self._planes[:, : self._size].reshape(-1, planes, self._size)]
        count, first, first_plane = max(map(len, coefficients)), 0, 0
        previous = current = slots[0]
        moments = [entry(current, index)]
        with progress.stage("products with H", count) as advance:
            while first < count:
                free = slots[first_plane // planes :]
                stop = min(first + len(free), count)
                for k in progress.track(range(max(first, 1), stop), ""):
                    self._expansion.next_polynomial(k - 1, current, previous, free[k - first])
                    previous, current = current, free[k - first]
                    moments.append(entry(current, index))
                    advance(k + 1)
                self._combine(_combinations([own[first:stop] for own in coefficients], planes, first_plane))
                first, first_plane = stop, 2 * self._counts.times
        return np.array(moments)

    def _combine(self, combinations: Combinations) -> None:
        width = self._planes.shape[1]

        def part(start: int) -> None:
            results = aligned_zeros(len(combinations.targets) * PIECE)
            series_kernels.combine(self._planes, combinations, start, min(start + _ENTRIES_PER_TASK, width), results)

        run_all(part, range(0, width, _ENTRIES_PER_TASK))


def _combinations(coefficients: list[np.ndarray], planes: int, first_plane: int) -> Combinations:
    """For each time, the coefficients of the vectors from `first_plane` on. If that is the ring, the sums are added to.

    Earlier times have fewer coefficients, and are left alone once done.
    """
    table = np.zeros((len(coefficients), max(map(len, coefficients))), dtype=complex)
    for row, own in zip(table, coefficients, strict=True):
        row[: len(own)] = own
    by_plane = np.stack([table, 1j * table][:planes], axis=2).reshape(len(table), -1)
    of_vectors = np.stack([by_plane.real, by_plane.imag], axis=1).reshape(2 * len(table), -1)
    targets = np.flatnonzero(np.repeat([len(own) for own in coefficients], 2))
    factors = np.hstack([np.eye(len(of_vectors), first_plane), of_vectors])[targets]
    # At real times every second factor is zero.
    chosen = np.argsort(factors == 0, axis=1, kind="stable")
    counts, used = np.count_nonzero(factors, axis=1), np.flatnonzero(factors.any(axis=0))
    return Combinations(targets, np.take_along_axis(factors, chosen, axis=1), chosen, counts, used)
