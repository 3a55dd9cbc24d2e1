"""H of a short chain as matrices: one for each sector.

Bit x of a state is set if site x is down.
"""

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
