"""Seeded random problems, with the hard corners over-represented."""

import cmath
import math
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import chains, notation
from qtm.model.chain import Chain


class RandomProblem(NamedTuple):
    chain: Chain
    initial: tuple[int, ...]
    final: tuple[int, ...]
    t: complex
    atol: float
    rtol: float

    @property
    def command(self) -> str:
        chain, number = self.chain, notation.number_text
        return (
            f"qtm crosscheck --length {chain.length} --delta {number(chain.delta)} --twist {number(chain.twist)} "
            f"--initial {chains.state_text(self.initial)} --final {chains.state_text(self.final)} "
            f"--time {number(self.t)} --atol {self.atol!r} --rtol {self.rtol!r}"
        )


def random_problem(seed: int, number: int) -> RandomProblem:
    """Each has a generator of its own, so that one can be made without the others."""
    random = np.random.default_rng([seed, number])

    def one_of(*options: Any) -> Any:
        return options[random.integers(len(options))]

    def size(low: float, high: float) -> float:
        return one_of(-1, 1) * 10 ** random.uniform(low, high)

    def phase() -> complex:
        return cmath.exp(2j * math.pi * random.random())

    length = int(
        one_of(*random.integers(2, 6, 3), *random.integers(6, 11, 3), random.integers(11, 15), random.integers(15, 41))
    )
    few = int(random.integers(1, 3))
    magnons = one_of(few, few, few, 1, length - 1, length - few) if length > 12 else int(random.integers(1, length))
    magnons = one_of(0, length) if random.random() < 0.03 else magnons
    initial, other = (tuple(sorted(random.choice(length, magnons, replace=False).tolist())) for _ in range(2))
    shifted = tuple(sorted((x + 1) % length for x in initial))
    special, plain = one_of(0.0, 1.0, -1.0), random.uniform(-2, 2)
    root_of_unity = math.cos(math.pi / one_of(3, 4, 5, 6, 1.5))
    delta = one_of(
        plain, plain, plain, special, special, special + size(-12, -2), root_of_unity, size(0.3, 1.7), plain * phase()
    )
    twist = one_of(
        1.0, 1.0, 1.0, phase(), phase(), -1.0, 1j, phase() * abs(size(-0.2, 0.2)), phase() * abs(size(-1, 1))
    )
    short = size(-1, 0.1)
    t = one_of(short, short, short, short, size(-12, -1), size(0.1, 1.3), short * 1j, short * phase())
    tolerance = one_of(1e-10, 1e-10, 10.0 ** -int(random.integers(3, 15)))
    return RandomProblem(
        Chain(length, delta, twist),
        initial,
        one_of(initial, shifted, other, other),
        0.0 if random.random() < 0.01 else t,
        one_of(tolerance, tolerance, tolerance, 0.0),
        tolerance,
    )
