"""The contracted trace of a word, as formulas over the subsets of the quantum chain's sites.

Every B and C acts on one site. A contraction pattern says how many A's keep their diagonal part A0, and how many
pairs of B and C each used site takes. For each pattern, one formula sums all the orders in which the letters can
visit those sites, and multiplies by the factor of each unused site.
"""

import functools
import itertools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from qtm.numerics.formula import EACH, Formula, Product, Program


class Pattern(NamedTuple):
    diagonal: int
    visits: tuple[int, ...]


class _State(NamedTuple):
    """down: a bit for each used site. pending: the letters that each has yet to take. diagonal: the A0 still owed."""

    down: int
    pending: tuple[int, ...]
    diagonal: int


class InputRows:
    """The rows of the table of inputs, which has a column for each site.

    The site has v = b/a. UP and DOWN are what a column of D gives its two states.
    """

    DELTA, A, B, UP, DOWN = range(5)


class SiteRows:
    """The rows of the table of single-site factors."""

    FLIP, DIAGONAL = 0, 1

    def __init__(self, letters: str) -> None:
        self._first_unused = 3 + 2 * len(letters)

    @staticmethod
    def gap(column: int, down: int) -> int:
        return 3 + 2 * column + down

    def unused(self, diagonal: int, down: int) -> int:
        return self._first_unused + 2 * diagonal + down


@functools.cache
def pair_program() -> Program:
    """f_ij = (1 − 2Δv_i + v_i v_j)/(v_j − v_i), with v = b/a so that no 1/w is ever rounded."""
    formula = Formula(2)
    (a_j, b_j), (a_i, b_i) = (
        [formula.entry("inputs", row, s) for row in (InputRows.A, InputRows.B)] for s in formula.indices
    )
    numerator = a_i * a_j - 2 * formula.entry("inputs", InputRows.DELTA) * b_i * a_j + b_i * b_j
    return formula.program([numerator / (b_j * a_i - b_i * a_j)])


@functools.lru_cache(maxsize=256)
def site_program(length: int, gaps: tuple[int, ...], diagonals: int) -> Program:
    """The factors of one site, in the order of SiteRows."""
    formula = Formula(1)
    inputs = InputRows.A, InputRows.B, InputRows.UP, InputRows.DOWN
    a, b, up, down = (formula.entry("inputs", row, formula.indices[0]) for row in inputs)
    two_delta = 2 * formula.entry("inputs", InputRows.DELTA)
    diagonal_up, diagonal_down = a / b, two_delta - a / b
    rows = [b / a - diagonal_down, diagonal_up, diagonal_down]
    rows += [weight**gap for gap in gaps for weight in (up, down)]
    for count in range(diagonals + 1):
        rows += [up**length * diagonal_up**count, down**length * diagonal_down**count]
    return formula.program(rows)


def magnon_count(letters: str) -> int:
    return letters.count("A") + letters.count("B")


def patterns(letters: str, sites: int) -> Iterator[Pattern]:
    for diagonal in range(letters.count("A") + 1):
        pairs = magnon_count(letters) - diagonal
        if not pairs:
            yield Pattern(diagonal, ())
        for used in range(1, min(pairs, sites) + 1):
            for cuts in itertools.combinations(range(1, pairs), used - 1):
                yield Pattern(diagonal, tuple(b - a for a, b in itertools.pairwise((0, *cuts, pairs))))


@functools.lru_cache(maxsize=1024)
def step_counts(magnons: int, diagonals: int, sites: int, per_history: float) -> tuple[float, float, int]:
    """Estimates of the steps to run, the steps to trace once, and the number of programs. per_history: fitted."""
    run, traced, programs = 0.0, 0.0, 0
    for pairs in range(magnons - diagonals, magnons + 1):
        for used in range(min(pairs, 1), min(pairs, sites) + 1):
            count = math.comb(pairs - 1, used - 1) if used else 1
            states = (2 + 4 * pairs / max(used, 1)) ** used * math.comb(diagonals, magnons - pairs) ** 0.5
            histories, per_site = per_history * used * states, 2 * used + 2 * pairs + 5
            run += count * (histories + sites * per_site) * math.comb(sites, used)
            traced += count * (histories + per_site)
            programs += count
    return run, traced, programs


@functools.lru_cache(maxsize=2048)
def pattern_program(letters: str, sites: int, pattern: Pattern) -> Program | None:
    """The formula of one pattern over ascending sites, or None if the letters cannot alternate on them."""
    product = _pattern_product(letters, pattern)
    return product.program(sites) if product else None


@functools.lru_cache(maxsize=1024)
def _pattern_product(letters: str, pattern: Pattern) -> Product | None:
    """The histories of the used sites, times a factor for each other site. It serves every Trotter number."""
    formula, rows = Formula(len(pattern.visits)), SiteRows(letters)
    total = _Histories(formula, pattern).total(letters)
    if total is None:
        return None
    taken = [i for i, visits in zip(formula.indices, pattern.visits, strict=True) for _ in range(visits)]
    for i in taken:
        total = total * formula.entry("site", rows.FLIP, i)
    up, down = (formula.entry("site", rows.unused(pattern.diagonal, spin), EACH) for spin in (0, 1))
    for i in taken:
        up, down = up * formula.entry("f", i, EACH), down * formula.entry("f", EACH, i)
    return formula.product(total, (up + down).one_if_among_indices(EACH))


class _Histories:
    """The sum over the histories of the used sites, merged wherever two reach the same state."""

    def __init__(self, formula: Formula, pattern: Pattern) -> None:
        self._formula, self._pattern = formula, pattern

    def total(self, letters: str) -> Any:
        pending = tuple(2 * visits for visits in self._pattern.visits)
        states: dict[_State, Any] = {_State(d, pending, self._pattern.diagonal): 1 for d in range(2 ** len(pending))}
        for column, letter in enumerate(letters):
            states = {s: w * self._by_spin(SiteRows.gap(column, 0), s.down) for s, w in states.items()}
            if letter != "A":
                states = self._flipped(states, letter)
                continue
            previous, states = states, self._flipped(self._flipped(states, "C"), "B")
            for state, weight in previous.items():
                if state.diagonal:
                    after = state._replace(diagonal=state.diagonal - 1)
                    states[after] = states.get(after, 0) + weight * self._by_spin(SiteRows.DIAGONAL, state.down)
            later = letters.count("A", column + 1)
            states = {state: weight for state, weight in states.items() if state.diagonal <= later}
        return self._formula.term(sum(states.values())) if states else None

    def _by_spin(self, row: int, down: int) -> Any:
        """The product over used sites of `row` for up spins and of the next row for down spins."""
        return math.prod(self._formula.entry("site", row + (down >> i.slot & 1), i) for i in self._formula.indices)

    def _flipped(self, states: dict[_State, Any], letter: str) -> dict[_State, Any]:
        """B turns an up site i down, and other down sites s give f_si. C turns i up, and other up sites give f_is."""
        needed, indices = 1 if letter == "C" else 0, self._formula.indices
        result: dict[_State, Any] = {}
        for (down, pending, diagonal), weight in states.items():
            others = [s for s in indices if down >> s.slot & 1 != needed]
            for i in indices:
                if pending[i.slot] and down >> i.slot & 1 == needed:
                    factor = math.prod(self._formula.entry("f", *((i, s) if needed else (s, i))) for s in others)
                    left = (*pending[: i.slot], pending[i.slot] - 1, *pending[i.slot + 1 :])
                    after = _State(down ^ 1 << i.slot, left, diagonal)
                    result[after] = result.get(after, 0) + weight * factor
        return result
