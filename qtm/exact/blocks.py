"""Operators of a short chain as matrices: one for each sector.

Bit x of a state is set if site x is down.
"""

import numpy as np
import scipy.linalg
import scipy.sparse

from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian, Terms
from qtm.model.measurements import WordSum
from qtm.model.splitting import Part

_MOST_SITES = 24


def require_short(h: Hamiltonian) -> None:
    if h.length > _MOST_SITES:
        raise LimitError(f"method 'exact' would need all 2^{h.length} levels of this chain")


def sector_states(length: int, magnons: int) -> np.ndarray:
    """Ascending."""
    by_count = {0: np.zeros(1, dtype=np.int64)}
    for x in range(length):
        counts = range(max(magnons - (length - 1 - x), 0), min(magnons, x + 1) + 1)
        by_count = {
            k: np.concatenate([by_count[k - bit] | bit << x for bit in (0, 1) if k - bit in by_count]) for k in counts
        }
    return by_count[magnons]


def norm_bound(terms: Terms) -> float:
    hops = np.maximum(np.abs(terms.right), np.abs(terms.left))
    return float((hops + 2 * np.abs(terms.interaction) + np.abs(terms.field)).sum())


def operator_matrix(operator: WordSum, bra: np.ndarray, ket: np.ndarray) -> scipy.sparse.csr_array:
    """Between the states of two sectors. It is real if the weights are."""
    rows, columns, entries = [], [], []
    for word, weight in operator:
        images, factors = ket, np.ones(len(ket))
        for letter, site in zip(*word, strict=True):
            down = ket >> site & 1
            factors = factors * {"Z": 1 - 2 * down, "+": down, "-": 1 - down}[letter]
            images = images if letter == "Z" else images ^ 1 << site
        columns.append(np.flatnonzero(factors))
        rows.append(np.searchsorted(bra, images[columns[-1]]))
        entries.append(factors[columns[-1]] * (weight if weight.imag else weight.real))
    return scipy.sparse.csr_array(
        (np.concatenate(entries), (np.concatenate(rows), np.concatenate(columns))), shape=(len(bra), len(ket))
    )


def step_matrix(h: Hamiltonian, states: np.ndarray) -> np.ndarray:
    """One step of a circuit, gate by gate."""
    assert h.splitting is not None
    terms, splitting, matrix = h.terms(), h.splitting, np.eye(len(states), dtype=complex)
    (wall, down, shift), bonds, spins = (
        terms.diagonal(),
        list(range(h.bond_count)),
        states >> np.arange(h.length)[:, None] & 1,
    )
    by_part = {
        Part.EVEN: bonds[::2],
        Part.ODD: bonds[1::2],
        Part.RISING: bonds,
        Part.FALLING: bonds[::-1],
        Part.FIELD: [],
    }
    for part, share in splitting.layers(1):
        angle = -1j * share * splitting.step
        if part is Part.FIELD:
            matrix *= np.exp(angle * (shift + down @ spins))[:, None]
        for x in by_part[part]:
            y, block = (x + 1) % h.length, np.array([[wall[x], terms.left[x]], [terms.right[x], wall[x]]])
            if splitting.fsim:
                block = splitting.fsim[0] * np.eye(2)[::-1]
                matrix[spins[x] & spins[y] == 1] *= np.exp(-1j * splitting.fsim[1])
            first = np.flatnonzero(spins[x] > spins[y])
            pairs = np.array([first, np.searchsorted(states, states[first] ^ (1 << x | 1 << y))])
            matrix[pairs] = np.tensordot(scipy.linalg.expm(angle * block), matrix[pairs], 1)
    return matrix
