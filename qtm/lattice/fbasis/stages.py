"""The stages from the weights of a lattice to its trace: the tables of its sites and pairs, and the sums.

Site j < N of the quantum chain has v = w_j, and site N + j has v = 1/w_j.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtm.lattice.fbasis import contractions
from qtm.lattice.fbasis.contractions import SiteRows
from qtm.numerics import deadline
from qtm.numerics.arithmetic import Stage
from qtm.numerics.formula import Formula, Program
from qtm.numerics.tuples import Tuples

# The rows of the table "numbers". The time is −it.
DELTA, TWIST, TIME = range(3)
# The rows of the table "inputs". A site has v = b/a. UP and DOWN are what a column of D gives its two states.
A, B, UP, DOWN = range(4)


class Word(NamedTuple):
    """The letters other than D, and the columns before each. The first gap is the longest."""

    letters: str
    gaps: tuple[int, ...]
    length: int


def of_trace(word: Word, trotter: int, is_long: bool) -> Iterator[Stage]:
    """From the table "inputs". is_long: whether w to the power of the longest gap counts as zero."""
    sites, diagonals = 2 * trotter, word.letters.count("A")
    length, gaps = (0, (0, *word.gaps[1:])) if is_long else (word.length, word.gaps)
    yield Stage(_pair_program(), Tuples.grid(sites, sites), "f", sites)
    yield Stage(_site_program(length, gaps, diagonals), Tuples.grid(sites), "site")
    if is_long:
        yield Stage(_all_sites_program(word.letters, trotter), Tuples.grid(sites), "all sites")
    for pattern in contractions.patterns(word.letters, sites):
        deadline.check()
        used = len(pattern.visits)
        if not is_long:
            if program := _ring_program(word.letters, pattern, trotter):
                yield Stage(program, Tuples.subsets(sites, used))
            continue
        for down in range(max(used - trotter, 0), min(used, trotter) + 1):
            if program := contractions.long_ring_program(word.letters, pattern, down):
                yield Stage(program, Tuples(((range(trotter), down), (range(trotter, sites), used - down))))


def _alternating(trotter: int) -> np.ndarray:
    """The sites in an order that keeps running products near 1."""
    return np.arange(2 * trotter).reshape(2, trotter).T.ravel()


@functools.lru_cache(maxsize=2048)
def _ring_program(letters: str, pattern: contractions.Pattern, trotter: int) -> Program | None:
    product = contractions.ring_product(letters, pattern)
    return product.program(_alternating(trotter)) if product else None


@functools.cache
def input_program(twist_power: int) -> Program:
    """The "inputs" from the table "nodes": the x of each site, and 1 if its v is w or 0 if it is 1/w.

    w = y/(1 + Δy) with y = −it·x. twist_power: ±1, or 0 if there is no twist.
    """
    formula = Formula(1)
    x, is_first = (formula.entry("nodes", row, formula.indices[0]) for row in range(2))
    delta, twist, time = (formula.entry("numbers", row) for row in (DELTA, TWIST, TIME))
    y, is_second, twist = time * x, 1 - is_first, twist**twist_power
    a, b = is_first + (is_first * delta + is_second) * y, is_second + (is_second * delta + is_first) * y
    w = y / (1 + delta * y)
    return formula.program(
        [a, b, is_first * (w / twist if twist_power else w) + is_second, is_second * w * twist + is_first]
    )


@functools.lru_cache(maxsize=256)
def input_places(trotter: int, is_twisted: bool) -> np.ndarray:
    """Where each of the "inputs" is in the list 1, the w_j, and under a twist the w_j/κ and the w_j·κ."""
    places, w = np.zeros((4, 2 * trotter), dtype=np.int64), 1 + np.arange(trotter)
    places[A, trotter:], places[B, :trotter] = w, w
    places[UP, :trotter], places[DOWN, trotter:] = (w + trotter, w + 2 * trotter) if is_twisted else (w, w)
    return places


@functools.cache
def _pair_program() -> Program:
    """f_ij = (1 − 2Δv_i + v_i v_j)/(v_j − v_i), with v = b/a so that no 1/w is ever rounded."""
    formula = Formula(2)
    (a_j, b_j), (a_i, b_i) = ([formula.entry("inputs", row, s) for row in (A, B)] for s in formula.indices)
    delta, across = formula.entry("numbers", DELTA), b_i * a_j
    return formula.program([(a_i * a_j + b_i * b_j - (delta + delta) * across) / (b_j * a_i - across)])


@functools.lru_cache(maxsize=256)
def _site_program(length: int, gaps: tuple[int, ...], diagonals: int) -> Program:
    """The factors of one site, in the order of SiteRows."""
    formula = Formula(1)
    a, b, up, down = (formula.entry("inputs", row, formula.indices[0]) for row in (A, B, UP, DOWN))
    diagonal_up, diagonal_down = a / b, 2 * formula.entry("numbers", DELTA) - a / b
    rows = [b / a - diagonal_down, diagonal_up, diagonal_down]
    rows += [weight**gap for gap, weight in itertools.product(gaps, (up, down))]
    for count in range(diagonals + 1):
        rows += [up**length * diagonal_up**count, down**length * diagonal_down**count]
    return formula.program(rows)


@functools.lru_cache(maxsize=256)
def _all_sites_program(letters: str, trotter: int) -> Program:
    """On a long ring: what all other sites give one visit to the site i, and then what all give one A0."""
    formula, order = Formula(1), _alternating(trotter).tolist()
    (i,) = formula.indices
    visit = math.prod(formula.entry("f", *((j, i) if j < trotter else (i, j))).one_if_among_indices(j) for j in order)
    diagonal = math.prod(formula.entry("site", SiteRows.DIAGONAL + (j < trotter), j) for j in order)
    return formula.program([visit, diagonal] if "A" in letters else [visit])
