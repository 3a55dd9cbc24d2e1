"""One Chebyshev series for several times: its vectors are kept in a small ring, and added to all sums in one pass."""

from typing import NamedTuple

import numpy as np

from qtm.exact import series_kernels
from qtm.exact.chebyshev import Expansion, Planes
from qtm.numerics import progress
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import run_all

_ENTRIES_PER_TASK = 2**17


class Room(NamedTuple):
    """times: the sums that one series serves. planes: the real vectors in the ring, an even number from 4 on."""

    times: int
    planes: int

    @property
    def total_planes(self) -> int:
        return 2 * self.times + self.planes

    @staticmethod
    def within(planes: float, times: int) -> "Room":
        """The best use of about so many planes. It never grows past 24 times, however many there are."""
        ring = 16 if planes >= 2 * min(times, 16) + 16 and times > 2 else 8 if planes >= 2 * min(times, 6) + 8 else 4
        return Room(int(max(min(times, 24, (planes - ring) // 2), 1)), ring)


class Series:
    def __init__(self, expansion: Expansion, room: Room) -> None:
        self._expansion, self._size = expansion, expansion.basis.size
        # An odd multiple of 32, so that the planes do not all fall into the same sets of the cache.
        width = (self._size + 31) // 32 * 32 | 32
        self._ring = aligned_zeros(room.planes * width).reshape(-1, width)
        self._sums = aligned_zeros(2 * room.times * width).reshape(-1, width)
        self._used = 0

    def start_planes(self, count: int) -> Planes:
        """Where the vector to be evolved goes, in one or two planes. They are zero before the first run."""
        return list(self._ring[:count, : self._size])

    def sum(self, number: int) -> Planes:
        """The result for one time of the last run."""
        return list(self._sums[2 * number : 2 * number + 2, : self._size])

    def run(self, planes: int, coefficients: list[np.ndarray]) -> None:
        """Σ_k c_k T_k on the start vector, for each list of coefficients."""
        slots = [list(slot) for slot in self._ring[:, : self._size].reshape(-1, planes, self._size)]
        count = max(map(len, coefficients))
        run_all(
            lambda plane: plane.fill(0),
            list(self._sums[: min(self._used, 2 * len(coefficients))]),
            parallel=self._size > 1e5,
        )
        self._used = max(self._used, 2 * len(coefficients))
        with progress.stage("products with H", count) as advance:
            for first in range(0, count, len(slots)):
                for k in progress.track(range(max(first, 1), min(first + len(slots), count)), ""):
                    current, previous, target = (slots[index % len(slots)] for index in (k - 1, k - 2, k))
                    self._expansion.next_polynomial(k - 1, current, previous, target)
                self._add(planes, [own[first : first + len(slots)] for own in coefficients])
                advance(min(first + len(slots), count))

    def _add(self, planes: int, coefficients: list[np.ndarray]) -> None:
        """The ring, with these coefficients for each time. Earlier times have fewer, and are left alone once done."""
        table = np.zeros((len(coefficients), max(map(len, coefficients))), dtype=complex)
        for row, own in zip(table, coefficients, strict=True):
            row[: len(own)] = own
        by_plane = np.stack([table, 1j * table][:planes], axis=2).reshape(len(table), -1)
        first = int(np.argmax(table.any(axis=1)))
        factors = np.stack([by_plane.real, by_plane.imag], axis=1).reshape(2 * len(table), -1)[2 * first :]
        # At real times every second factor is zero.
        chosen = np.argsort(factors == 0, axis=1, kind="stable")[:, : np.count_nonzero(factors, axis=1).max()].copy()
        factors = np.take_along_axis(factors, chosen, axis=1)
        sums, width = self._sums[2 * first : 2 * len(table)], self._sums.shape[1]

        def part(start: int) -> None:
            series_kernels.add_combinations(
                sums, factors, chosen, self._ring, start, min(start + _ENTRIES_PER_TASK, width)
            )

        run_all(part, range(0, width, _ENTRIES_PER_TASK))
