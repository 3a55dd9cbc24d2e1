"""The contracted trace of a word, as formulas over the subsets of the quantum chain's sites.

Every B and C acts on one site. A contraction pattern says how many A's keep their diagonal part A0, and how many
pairs of B and C each used site takes. For each pattern, one formula sums all the orders in which the letters can
visit those sites, and multiplies by the factor of each unused site.
"""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from qtm.numerics.formula import EACH, Formula, Index, Product, Program, Term


class Pattern(NamedTuple):
    diagonal: int
    visits: tuple[int, ...]


class _State(NamedTuple):
    """down: a bit for each used site. pending: the letters that each has yet to take. diagonal: the A0 still owed."""

    down: int
    pending: tuple[int, ...]
    diagonal: int


class SiteRows:
    """The rows of the table of single-site factors."""

    FLIP, DIAGONAL = 0, 1

    def __init__(self, letters: str) -> None:
        self._first_unused = 3 + 2 * len(letters)

    @staticmethod
    def gap(column: int) -> int:
        return 3 + 2 * column

    def unused(self, diagonal: int, down: int) -> int:
        return self._first_unused + 2 * diagonal + down


def patterns(letters: str, sites: int) -> Iterator[Pattern]:
    for diagonal in range(letters.count("A") + 1):
        pairs = letters.count("A") + letters.count("B") - diagonal
        if not pairs:
            yield Pattern(diagonal, ())
        for used in range(1, min(pairs, sites) + 1):
            for cuts in itertools.combinations(range(1, pairs), used - 1):
                yield Pattern(diagonal, tuple(b - a for a, b in itertools.pairwise((0, *cuts, pairs))))


@functools.lru_cache(maxsize=1024)
def step_counts(
    magnons: int, diagonals: int, sites: int, per_history: float, is_long: bool
) -> tuple[float, float, int]:
    """Estimates of the steps to run, the steps to trace once, and the number of programs. per_history: fitted."""
    run, traced, programs = 0.0, 0.0, 0
    for pairs in range(magnons - diagonals, magnons + 1):
        for used in range(min(pairs, 1), min(pairs, sites) + 1):
            count = math.comb(pairs - 1, used - 1) if used else 1
            states = (2 + 4 * pairs / max(used, 1)) ** used * math.comb(diagonals, magnons - pairs) ** 0.5
            histories, per_site = per_history * used * states, 2 * used + 2 * pairs + 5
            if is_long:
                # One program for each number of sites that start down, from one state.
                histories, per_site, count = histories / 2**used + 6 * used * pairs + 10, 0, count * (used + 1)
                run += count / (used + 1) * histories * math.comb(sites, used)
            else:
                run += count * (histories + sites * per_site) * math.comb(sites, used)
            traced += count * (histories + per_site)
            programs += count
    return run, traced, programs


@functools.lru_cache(maxsize=1024)
def ring_product(letters: str, pattern: Pattern) -> Product | None:
    """The histories of the used sites, times a factor for each other site. None if the letters cannot alternate."""
    formula, rows = Formula(len(pattern.visits)), SiteRows(letters)
    total = _Histories(formula, pattern).total(letters, range(2 ** len(pattern.visits)))
    if total is None:
        return None
    up, down = (formula.entry("site", rows.unused(pattern.diagonal, spin), EACH) for spin in (0, 1))
    for i in _visited(formula, pattern):
        up, down = up * formula.entry("f", i, EACH), down * formula.entry("f", EACH, i)
    return formula.product(total, (up + down).one_if_among_indices(EACH))


@functools.lru_cache(maxsize=2048)
def long_ring_program(letters: str, pattern: Pattern, down: int) -> Program | None:
    """The same where w to the power of the first gap vanishes, for used sites of which the first `down` have v = w.

    In that gap every site with v = w is then down, and every other one is up. So there is one history to start from,
    and an unused site has one term. Their product is that over all sites, divided by that over the used ones.
    """
    formula, rows = Formula(len(pattern.visits)), SiteRows(letters)
    total = _Histories(formula, pattern).total(letters, [2**down - 1])
    if total is None:
        return None
    visited, used = _visited(formula, pattern), formula.term(1)
    total = total * math.prod(formula.entry("all sites", 0, i) for i in visited)
    for j in formula.indices:
        is_down = j.slot < down
        used = used * math.prod(formula.entry("f", *((j, i) if is_down else (i, j))) for i in visited if i != j)
        if pattern.diagonal:
            used = used * formula.entry("site", rows.unused(pattern.diagonal, is_down), j)
    return formula.program([total * formula.entry("all sites", 1) ** pattern.diagonal / used])


def _visited(formula: Formula, pattern: Pattern) -> list[Index]:
    """Each used site, once for each pair of B and C that it takes."""
    return [i for i, visits in zip(formula.indices, pattern.visits, strict=True) for _ in range(visits)]


class _Histories:
    """The sum over the histories of the used sites, merged wherever two reach the same state."""

    def __init__(self, formula: Formula, pattern: Pattern) -> None:
        self._formula, self._pattern = formula, pattern

    def total(self, letters: str, starts: Iterable[int]) -> Term | None:
        """starts: the spins of the used sites before the first gap, as in `_State`."""
        pending = tuple(2 * visits for visits in self._pattern.visits)
        states: dict[_State, Term | int] = {_State(d, pending, self._pattern.diagonal): 1 for d in starts}
        for column, letter in enumerate(letters):
            states = {s: w * self._by_spin(SiteRows.gap(column), s.down) for s, w in states.items()}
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
        flips = (self._formula.entry("site", SiteRows.FLIP, i) for i in _visited(self._formula, self._pattern))
        return self._formula.term(sum(states.values()) * math.prod(flips)) if states else None

    def _by_spin(self, row: int, down: int) -> Term | int:
        """The product over used sites of `row` for up spins and of the next row for down spins."""
        return math.prod(self._formula.entry("site", row + (down >> i.slot & 1), i) for i in self._formula.indices)

    def _flipped(self, states: dict[_State, Term | int], letter: str) -> dict[_State, Term | int]:
        """B turns an up site i down, and other down sites s give f_si. C turns i up, and other up sites give f_is."""
        needed, indices = 1 if letter == "C" else 0, self._formula.indices
        result: dict[_State, Term | int] = {}
        for (down, pending, diagonal), weight in states.items():
            others = [s for s in indices if down >> s.slot & 1 != needed]
            for i in indices:
                if pending[i.slot] and down >> i.slot & 1 == needed:
                    factor = math.prod(self._formula.entry("f", *((i, s) if needed else (s, i))) for s in others)
                    left = (*pending[: i.slot], pending[i.slot] - 1, *pending[i.slot + 1 :])
                    after = _State(down ^ 1 << i.slot, left, diagonal)
                    result[after] = result.get(after, 0) + weight * factor
        return result
