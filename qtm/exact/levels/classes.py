"""The symmetry classes of a sector, each with H as a sparse matrix.

A class has a state Σ_g χ(g)* g|r> for each orbit on which that is not zero, where r is the least state of the orbit.
If a hop h takes r to s, and g takes s to r', then <r|H|r'> has the term h*·χ(g)·√(S'/S). S is the number of elements
that fix r.
"""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import scipy.sparse

from qtm.exact.levels import class_kernels
from qtm.exact.levels.class_kernels import Group, Orbits
from qtm.model import symmetry
from qtm.model.hamiltonian import Terms
from qtm.model.levels import Symmetries
from qtm.model.limits import binomial
from qtm.numerics import subsets
from qtm.numerics.threads import checkpoint, run_all

_STATES_PER_TASK, _ROWS_PER_TASK = 2**19, 2**13

# Up to so many states times group elements, NumPy is done before a kernel is loaded.
_SMALL = 4000


@dataclass(frozen=True, eq=False)
class SymmetryClass:
    """Of the states with so many down spins. shifts: how many leave H as it is, or 1 if they are not used.

    wave: the least of those multiplies a state by exp(2πi·wave/shifts).
    """

    terms: Terms
    magnons: int
    shifts: int = 1
    wave: int = 0
    parity: int | None = None
    flip: int | None = None

    @cached_property
    def group(self) -> Group:
        phases = np.exp(2j * math.pi * (self.wave * np.arange(self.shifts) % self.shifts) / self.shifts)
        phases = phases if 2 * self.wave % self.shifts else phases.real + 0j
        mirror, flip = ([1, sign] if sign else [1] for sign in (self.parity, self.flip))
        return Group(self.terms.length, self.shifts, len(mirror), len(flip), np.kron(np.kron(flip, mirror), phases))

    @property
    def order(self) -> int:
        return self.shifts * (2 if self.parity else 1) * (2 if self.flip else 1)

    @property
    def size(self) -> float:
        """About."""
        return binomial(self.terms.length, self.magnons) / self.order

    @property
    def entries_per_row(self) -> float:
        """About."""
        return 1 + 2 * self.magnons * (1 - self.magnons / self.terms.length)

    @property
    def is_real(self) -> bool:
        return not (2 * self.wave % self.shifts or self.terms.right.imag.any())

    @property
    def is_by_bits(self) -> bool:
        return self.terms.length <= class_kernels.MOST_SITES and self.size * self.order**2 > _SMALL and self.magnons > 0

    def matrix(self) -> scipy.sparse.csr_array:
        """Without the constant of the terms' `diagonal`. An entry may be listed in several parts."""
        return self._matrix_by_bits() if self.is_by_bits else self._matrix_by_sites()

    def expanded(self, vector: np.ndarray) -> np.ndarray:
        """On all states of the sector, in the order of their ranks."""
        length = self.terms.length
        if self.is_by_bits:
            states, stabilisers = self._orbits[:2]
            rows = np.nonzero(states[:, None] >> np.arange(length) & 1)[1].reshape(len(states), -1)
        else:
            rows, stabilisers = self._representatives
        whole = np.zeros(math.comb(length, self.magnons), dtype=complex)
        for character, ranks in zip(self.group.characters, self._images(rows), strict=True):
            whole[ranks] += character.conjugate() * vector / np.sqrt(self.order * stabilisers)
        return whole

    def _images(self, rows: np.ndarray) -> Iterator[np.ndarray]:
        """The ranks that each element makes of these rows of sites."""
        length, table = self.terms.length, subsets.rank_table(self.terms.length, self.magnons)
        for is_flipped, is_mirrored, a in itertools.product(*map(range, self.group[3:0:-1])):
            checkpoint()
            sites = np.sort(((length - 1 - rows if is_mirrored else rows) + a * length // self.shifts) % length)
            ranks = table[np.arange(self.magnons), sites].sum(axis=1)
            yield math.comb(length, self.magnons) - 1 - ranks if is_flipped else ranks

    @cached_property
    def _representatives(self) -> tuple[np.ndarray, np.ndarray]:
        """Their rows of sites, and their S."""
        length, magnons = self.terms.length, self.magnons
        if magnons and self.shifts == length:
            rest = 1 + subsets.unrank(np.arange(math.comb(length - 1, magnons - 1)), length - 1, magnons - 1)
            rows = np.pad(rest, ((0, 0), (1, 0)))
        else:
            rows = subsets.unrank(np.arange(math.comb(length, magnons)), length, magnons)
        own, totals, is_least = next(self._images(rows)), np.zeros(len(rows), dtype=complex), np.ones(len(rows), bool)
        for character, ranks in zip(self.group.characters, self._images(rows), strict=True):
            totals, is_least = totals + character * (ranks == own), is_least & (ranks >= own)
        is_kept = is_least & (totals.real > 0.5)
        return rows[is_kept], np.rint(totals.real[is_kept])

    def _matrix_by_sites(self) -> scipy.sparse.csr_array:
        (rows, stabilisers), length, (wall, down, _) = self._representatives, self.terms.length, self.terms.diagonal()
        own = next(self._images(rows))
        diagonal, parts = down[rows].sum(axis=1), []
        for j, step in itertools.product(range(self.magnons), (1, -1)):
            free = np.flatnonzero(rows[:, (j + step) % self.magnons] != (rows[:, j] + step) % length)
            moved, bonds = rows[free], (rows[free, j] + min(step, 0)) % length
            moved[:, j] = (moved[:, j] + step) % length
            diagonal[free] += wall[bonds]
            parts.append((free, moved, (self.terms.left if step > 0 else self.terms.right)[bonds]))
        matrix = scipy.sparse.csr_array((diagonal, np.indices((2, len(rows)))[1]), shape=(len(rows),) * 2)
        if parts and len(rows):
            sources, moved, hops = (np.concatenate(part) for part in zip(*parts, strict=True))
            least, characters = np.full(len(moved), np.iinfo(np.int64).max), np.ones(len(moved), dtype=complex)
            for character, ranks in zip(self.group.characters, self._images(moved), strict=True):
                least, characters = np.minimum(least, ranks), np.where(ranks < least, character, characters)
            columns = np.minimum(np.searchsorted(own, least), len(own) - 1)
            entries = (own[columns] == least) * hops * characters * np.sqrt(stabilisers[columns] / stabilisers[sources])
            matrix = matrix + scipy.sparse.csr_array((entries, (sources, columns)), shape=matrix.shape)
        return matrix.real if self.is_real else matrix

    @cached_property
    def _orbits(self) -> Orbits:
        length, group = self.terms.length, self.group
        # A shift by one site can always bring an up spin to the last site.
        total = math.comb(length - (self.shifts == length), self.magnons)
        firsts = np.arange(0, total, _STATES_PER_TASK)
        starts = np.sum(1 << subsets.unrank(firsts, length, self.magnons), axis=1).tolist()

        def part(task: int) -> np.ndarray:
            found = np.empty((2, min(_STATES_PER_TASK, total - firsts[task])), dtype=np.int64)
            return found[:, : class_kernels.representatives(group, starts[task], found.shape[1], *found)].copy()

        states, stabilisers = np.hstack(run_all(part, range(len(firsts))))
        shift = max(int(states.max(initial=0)).bit_length() - len(states).bit_length(), 0)
        buckets = np.arange((int(states.max(initial=0)) >> shift) + 2) << shift
        return Orbits(states, stabilisers, np.searchsorted(states, buckets), shift)

    def _matrix_by_bits(self) -> scipy.sparse.csr_array:
        orbits, length, group = self._orbits, self.terms.length, self.group
        walls = np.bitwise_count(orbits.states ^ (orbits.states >> 1 | (orbits.states & 1) << length - 1))
        starts = np.append(0, np.cumsum(1 + walls, dtype=np.int64))
        columns, parts = np.empty(starts[-1], dtype=np.int32), np.zeros((starts[-1], 1 if self.is_real else 2))
        terms = np.array([self.terms.right, self.terms.left, *self.terms.diagonal()[:2]])

        def fill(first: int) -> None:
            class_kernels.fill_rows(group, orbits, terms, first, starts[:-1][first:][:_ROWS_PER_TASK], columns, parts)

        run_all(fill, range(0, len(walls), _ROWS_PER_TASK))
        entries = parts.view(float if self.is_real else complex).ravel()
        starts = starts.astype(np.int32) if starts[-1] < 2**31 else starts
        return scipy.sparse.csr_array((entries, columns, starts), shape=(len(walls),) * 2)


def classes(terms: Terms, magnons: int, given: Symmetries, *, by_momentum: bool) -> list[SymmetryClass]:
    """Those that make up the sector, split by every mirror and flip that commutes with what is given."""
    length = terms.length
    shifts = length if given.momentum is not None else length // symmetry.period(terms) if by_momentum else 1
    # With a given parity, the momenta k and −k would have to share a class.
    shifts = 1 if given.parity and given.momentum is None else shifts
    flips = [given.flip] if given.flip or 2 * magnons != length or not symmetry.has_flip(terms) else [1, -1]
    parities = [given.parity] if given.parity or not symmetry.has_mirror(terms) else [1, -1]
    return [
        SymmetryClass(terms, magnons, shifts, wave, parity, flip)
        for wave in (range(shifts) if given.momentum is None else [given.momentum % length])
        for parity in ([None] if 2 * wave % shifts else parities)
        for flip in flips
    ]
