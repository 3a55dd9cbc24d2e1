"""Measurements on a state, from its overlaps with itself to the left and to the right of each bond."""

import itertools
from collections.abc import Callable, Iterable

import numpy as np

from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.open_state import OpenState
from qtm.lattice.mps.overlap_kernels import Operator, mean_sector, trace
from qtm.lattice.mps.overlaps import AT_END, OPERATORS, Overlap

# Operators as (site, letter), by ascending site.
PlacedLetters = tuple[tuple[int, str], ...]


class Readout:
    """left, right: the overlaps on the first bonds, which repeat beyond those. With no `right`, each is the identity.

    error: how far these overlaps may be from the true ones.
    """

    def __init__(
        self, site: Callable[[int], Site], left: list[Overlap], right: list[Overlap] | None = None, error: float = 0.0
    ) -> None:
        self._site, self._left, self._right, self.error = site, left, right, error

    @staticmethod
    def of_open(state: OpenState) -> "Readout":
        left = [AT_END]
        for x in range(len(state)):
            left.append(left[-1].carried_right(state.site(x)))
        return Readout(state.site, left)

    def _left_of(self, x: int) -> Overlap:
        return self._left[x % len(self._left)]

    def _close(self, overlap: Overlap, x: int) -> complex:
        """Join an overlap left of the site x with the rest of the chain."""
        bond = self._site(x - 1).right
        if overlap.shift:
            return 0j
        if self._right is None:
            return trace(overlap.data, bond)
        return overlap.closed(self._right[x % len(self._right)], bond)

    def _carried(self, overlap: Overlap, start: int, stop: int) -> Overlap:
        for x in range(start, stop):
            overlap = overlap.carried_right(self._site(x))
        return overlap

    def _norm(self, start: int, stop: int) -> complex:
        """What an overlap that is carried over these sites is to be divided by.

        On an open chain it is 1 but for rounding, which adds up from site to site.
        """
        carried = self._left[stop] if self._right is None else self._carried(self._left_of(start), start, stop)
        return self._close(carried, stop)

    def _open_spin(self, x: int) -> complex:
        """<σᶻ> on an open chain needs no products: the sectors of the site's two bonds differ by its down spin."""
        site, before, after = self._site(x), self._left[x].data, self._left[x + 1].data
        middle = len(site.left) // 2
        down = mean_sector(after, site.right, middle + site.offset) / trace(after, site.right).real
        down -= mean_sector(before, site.left, middle) / trace(before, site.left).real
        return complex(1 - 2 * down)

    def strings(self, words: Iterable[PlacedLetters]) -> dict[PlacedLetters, complex]:
        """Words that begin alike share the work up to where they part."""
        values, others = dict[PlacedLetters, complex](), []
        for word in words:
            if self._right is None and len(word) == 1 and word[0][1] == "Z" and self._site(0).charges[-1]:
                values[word] = self._open_spin(word[0][0])
            else:
                others.append(word)
        # An overlap that holds the first `depth` operators of some words, and the site that it has come to.
        waiting = [(self._left[0], 0, 0, sorted(others))]
        while waiting:
            overlap, position, depth, alike = waiting.pop()
            for (x, letter), group in itertools.groupby(alike, key=lambda word: word[depth]):
                overlap = self._carried(overlap, position, x) if depth else self._left_of(x)
                after, position, longer = overlap.carried_right(self._site(x), OPERATORS[letter]), x, list(group)
                if len(longer[0]) == depth + 1:
                    word = longer.pop(0)
                    values[word] = self._close(after, x + 1) / self._norm(word[0][0], x + 1)
                if longer:
                    waiting.append((after, x + 1, depth + 1, longer))
        return values

    def schmidt_weights(self, cut: int) -> np.ndarray:
        bond = self._site(cut - 1).right
        densities = self._left_of(cut).blocks(bond)
        if self._right is not None:
            roots = map(_hermitian_root, self._right[cut % len(self._right)].blocks(bond))
            densities = [root.conj().T @ density @ root for root, density in zip(roots, densities, strict=True)]
        weights = np.concatenate([np.linalg.eigvalsh(density) for density in densities])
        return np.asarray(np.maximum(weights, 0) / weights.sum())

    def counts(self, start: int, stop: int) -> np.ndarray:
        """The sectors at the two ends differ by the down spins between them, so each first sector is carried alone."""
        if not self._site(0).charges[-1]:
            return self._counts_without_sectors(start, stop)
        probabilities, bond = np.zeros(stop - start + 1), self._site(start - 1).right
        offset, last_bond = sum(self._site(x).offset for x in range(start, stop)), self._site(stop - 1).right
        for first in np.flatnonzero(bond).tolist():
            overlap = self._carried(_only(self._left_of(start), bond, first), start, stop)
            for last in range(max(first + offset, 0), min(first + offset + len(probabilities), len(last_bond))):
                probabilities[last - first - offset] += self._close(_only(overlap, last_bond, last), stop).real
        return np.maximum(probabilities / probabilities.sum(), 0.0)

    def _counts_without_sectors(self, start: int, stop: int) -> np.ndarray:
        """From their generating function, at the roots of unity."""
        means = []
        for root in np.exp(2j * np.pi * np.arange(stop - start + 1) / (stop - start + 1)):
            overlap = self._left_of(start)
            for x in range(start, stop):
                overlap = overlap.carried_right(self._site(x), Operator(0, np.diag([1, root])))
            means.append(self._close(overlap, stop))
        return np.asarray(np.maximum(np.fft.fft(np.array(means) / means[0]).real / len(means), 0.0))


def _only(overlap: Overlap, bond: np.ndarray, sector: int) -> Overlap:
    start, data = bond[:sector] @ bond[:sector], np.zeros_like(overlap.data)
    data[start : start + bond[sector] ** 2] = overlap.data[start : start + bond[sector] ** 2]
    return Overlap(data)


def _hermitian_root(matrix: np.ndarray) -> np.ndarray:
    """X with X X† = matrix."""
    weights, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(weights, 0))
