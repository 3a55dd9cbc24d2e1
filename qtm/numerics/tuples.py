"""The index tuples that a traced formula runs over."""

import math
from dataclasses import dataclass

import numpy as np

# In a `walk`, an index that stays below the next one.
BELOW_NEXT = -1


@dataclass(frozen=True)
class Tuples:
    """From each range an ascending subset of so many indices, in every combination. The first index runs fastest."""

    factors: tuple[tuple[range, int], ...]

    @staticmethod
    def grid(*sizes: int) -> "Tuples":
        return Tuples(tuple((range(size), 1) for size in sizes))

    @staticmethod
    def subsets(size: int, rank: int) -> "Tuples":
        return Tuples(((range(size), rank),))

    @property
    def count(self) -> int:
        return math.prod(math.comb(len(indices), rank) for indices, rank in self.factors)

    def walk(self, number: int) -> np.ndarray:
        """For each index a row: its value in the tuple of this number, its least value, and its end or BELOW_NEXT."""
        rows = []
        for indices, rank in self.factors:
            number, own = divmod(number, math.comb(len(indices), rank))
            subset: list[tuple[int, int, int]] = []
            for slot in reversed(range(rank)):
                index = slot
                while math.comb(index + 1, slot + 1) <= own:
                    index += 1
                own -= math.comb(index, slot + 1)
                subset.append((indices[index], indices[slot], BELOW_NEXT if subset else indices.stop))
            rows += subset[::-1]
        return np.array(rows, dtype=np.int64).reshape(-1, 3)

    def chunks(self, size: int) -> list[tuple[int, int]]:
        count = self.count
        return [(start, min(size, count - start)) for start in range(0, count, size)]
