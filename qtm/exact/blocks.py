"""H of a short chain as matrices: one for each sector, or for each of its symmetry classes.

Bit x of a state is set if site x is down.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import scipy.sparse

from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian, Terms

_MOST_SITES = 24


def require_short(h: Hamiltonian) -> None:
    if h.length > _MOST_SITES:
        raise LimitError(f"method 'exact' would need all 2^{h.length} levels of this chain")


def sector_states(length: int, magnons: int) -> np.ndarray:
    """Ascending."""
    return np.flatnonzero(np.bitwise_count(np.arange(2**length, dtype=np.int32)) == magnons)


def norm_bound(terms: Terms) -> float:
    hops = np.maximum(np.abs(terms.right), np.abs(terms.left))
    return float((hops + 2 * np.abs(terms.interaction) + np.abs(terms.field)).sum())


def sector_matrix(terms: Terms, states: np.ndarray) -> scipy.sparse.csr_array:
    """Real if the terms are."""
    (wall, down, shift), every = terms.diagonal(), np.arange(len(states))
    diagonal, rows, columns, entries = np.full(len(states), shift), [every], [every], []
    for x in range(terms.length):
        y = (x + 1) % terms.length
        here, there = states >> x & 1, states >> y & 1
        diagonal += wall[x] * (here ^ there) + down[x] * here
        movable = np.flatnonzero(here != there)
        rows.append(np.searchsorted(states, states[movable] ^ (1 << x | 1 << y)))
        columns.append(movable)
        entries.append(np.where(here[movable], terms.right[x], terms.left[x]))
    data = np.concatenate([diagonal, *entries])
    places = np.concatenate(rows), np.concatenate(columns)
    return scipy.sparse.csr_array((data if data.imag.any() else data.real, places), shape=(len(states),) * 2)


class Blocks:
    """The classes of a cyclic symmetry of the sites: a ring's shortest shift, or else an open chain's mirror.

    order: that of the symmetry, which is 1 if there is none. is_flip_even: whether m and L − m have the same spectrum.
    """

    def __init__(self, h: Hamiltonian) -> None:
        # On an open chain the twist is a gauge.
        self.terms = terms = (replace(h, twist=1 + 0j) if h.is_open else h).terms()
        sites, self.is_flip_even = np.arange(h.length), not terms.field.any()
        if h.is_open:
            is_even = all(map(np.array_equal, terms[:4], terms.mirrored()[:4]))
            self._images, self.order = (sites[::-1], 2) if is_even else (sites, 1)
        else:
            shifts = range(1, h.length + 1)
            shift = next(n for n in shifts if all(np.array_equal(part, np.roll(part, n)) for part in terms[:4]))
            self._images, self.order = np.roll(sites, -shift), h.length // shift
        self.is_real = self.order <= 2 and not terms.right.imag.any()

    def of_sector(self, magnons: int) -> Iterator[scipy.sparse.csr_array]:
        """P† H P for each momentum, where the columns of P are the normalised waves on the orbits that allow it."""
        states = sector_states(self.terms.length, magnons)
        matrix, moved = sector_matrix(self.terms, states), np.zeros_like(states)
        for x, image in enumerate(self._images.tolist()):
            moved |= (states >> x & 1) << image
        successor, orbits = np.searchsorted(states, moved), [np.arange(len(states))]
        for _ in range(self.order - 1):
            orbits.append(successor[orbits[-1]])
        members = np.array(orbits)[:, np.min(orbits, axis=0) == orbits[0]]
        repeats = np.count_nonzero(members == members[0], axis=0)
        for momentum in range(self.order):
            is_allowed = momentum % repeats == 0
            phases = np.exp(2j * math.pi * (momentum * np.arange(self.order) % self.order) / self.order)
            phases = phases.real if 2 * momentum % self.order == 0 else phases
            entries, rows = np.outer(phases, 1 / np.sqrt(self.order * repeats[is_allowed])), members[:, is_allowed]
            places = rows.ravel(), np.indices(rows.shape)[1].ravel()
            waves = scipy.sparse.csr_array((entries.ravel(), places), shape=(len(states), rows.shape[1]))
            yield waves.conj().T @ matrix @ waves
