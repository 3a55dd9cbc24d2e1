"""The index tuples that a traced formula runs over."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tuples:
    """The index tuples of a grid or, if `ascending`, the subsets of one range. The first index runs fastest."""

    sizes: tuple[int, ...]
    ascending: bool = False

    @staticmethod
    def subsets(size: int, rank: int) -> "Tuples":
        return Tuples((size,) * rank, ascending=True)

    @property
    def count(self) -> int:
        return math.comb(self.sizes[0], len(self.sizes)) if self.ascending and self.sizes else math.prod(self.sizes)

    def at(self, number: int) -> np.ndarray:
        if not number:
            return np.arange(len(self.sizes)) if self.ascending else np.zeros(len(self.sizes), dtype=np.int64)
        found = []
        if self.ascending:
            for slot in reversed(range(len(self.sizes))):
                index = slot
                while math.comb(index + 1, slot + 1) <= number:
                    index += 1
                number -= math.comb(index, slot + 1)
                found.append(index)
            return np.array(found[::-1], dtype=np.int64)
        for size in self.sizes:
            number, index = divmod(number, size)
            found.append(index)
        return np.array(found, dtype=np.int64)

    def chunks(self, size: int) -> list[tuple[int, int]]:
        count = self.count
        return [(start, min(size, count - start)) for start in range(0, count, size)]
