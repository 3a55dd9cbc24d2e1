"""A circuit as the routes see it: layers of the bonds of a Hamiltonian, each applied for a share of the step."""

import enum
import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

ORDERS = (1, 2, 4)
PATTERNS = ("brickwork", "staircase")
PARITIES = ("even", "odd")
_SUZUKI = 1 / (4 - 4 ** (1 / 3))


class Part(enum.Enum):
    """The even or the odd bonds; all bonds one after another, from bond 0 or back to it; or the field."""

    EVEN = 0
    ODD = 1
    RISING = 2
    FALLING = 3
    FIELD = 4

    @property
    def is_staircase(self) -> bool:
        return self in (Part.RISING, Part.FALLING)


class Layer(NamedTuple):
    part: Part
    share: float


@dataclass(frozen=True)
class Splitting:
    """step: in the time of the reduced H. has_field: whether a field that varies is left in that H.

    fsim: θ and φ. If given, the step is 1, and each bond has θ(XX + YY)/2 + φ·n·n in place of that of H, where n counts
        a down spin. Unlike H, that is not the same with up and down exchanged.
    """

    step: complex
    order: int
    pattern: str
    first: str
    has_field: bool = False
    fsim: tuple[float, float] | None = None

    def steps_to(self, t: complex) -> int:
        return round(abs(t / self.step)) if t else 0

    def _one_step(self) -> list[Layer]:
        bricks = [Part.EVEN, Part.ODD] if self.first == "even" else [Part.ODD, Part.EVEN]
        parts = (bricks if self.pattern == "brickwork" else [Part.RISING]) + ([Part.FIELD] if self.has_field else [])
        if self.order == 1:
            return [Layer(part, 1.0) for part in parts]
        back = [Part.FALLING if part is Part.RISING else part for part in reversed(parts)]
        shares = [1.0] if self.order == 2 else [_SUZUKI, _SUZUKI, 1 - 4 * _SUZUKI, _SUZUKI, _SUZUKI]
        return [Layer(part, share / 2) for share in shares for part in parts + back]

    def layers(self, steps: int) -> Iterator[Layer]:
        """In the order in which they act. Neighbours that commute are merged."""
        one_step, waiting = self._one_step(), None
        for _ in range(steps):
            for layer in one_step:
                if waiting and waiting.part is layer.part and not layer.part.is_staircase:
                    layer = Layer(layer.part, waiting.share + layer.share)
                elif waiting:
                    yield waiting
                waiting = layer
        if waiting:
            yield waiting

    def depth(self, steps: int) -> int:
        """The alternating layers of a brickwork, which is how far a spin can move; or the sweeps of a staircase."""
        halves = {1: 1, 2: 2, 4: 10}[self.order] * steps
        if self.pattern == "staircase" or not steps:
            return halves
        return 2 * steps if self.order == 1 else halves + 1

    @property
    def last_parity(self) -> int:
        """Of the bonds in the last layer of a brickwork."""
        return (PARITIES.index(self.first) + (1 if self.order == 1 else 0)) % 2

    def gate_count(self, steps: int, bonds: float) -> float:
        """The two-site gates, with successive ones on a bond merged. On the infinite chain it is per site."""
        depth = self.depth(steps)
        if self.pattern == "staircase":
            return depth * bonds - (0 if self.order == 1 else max(depth - 1, 0))
        if bonds == math.inf:
            return depth / 2
        first = (bonds + 1 - PARITIES.index(self.first)) // 2
        return min(depth, 1) if bonds == 1 else (depth + 1) // 2 * first + depth // 2 * (bonds - first)
