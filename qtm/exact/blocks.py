"""Operators of a short chain as matrices: one for each sector.

Bit x of a state is set if site x is down.
"""

import numpy as np
import scipy.sparse

from qtm.exact.circuits.gates import GateMaker
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian, Terms
from qtm.model.measurements import WordSum
from qtm.numerics.threads import checkpoint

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
    maker, matrix = GateMaker(h, np.arange(h.length)), np.eye(len(states), dtype=complex)
    gates = maker.gates(list(maker.splitting.layers(1)))
    for x, gate in zip(gates.bonds.tolist(), gates.matrices, strict=True):
        checkpoint()
        both = 1 << x | 1 << (x + 1) % h.length
        first = np.flatnonzero(states & both == 1 << x)
        pairs = np.array([first, np.searchsorted(states, states[first] ^ both)])
        matrix[pairs] = np.tensordot(gate, matrix[pairs], 1)
    matrix *= np.exp(gates.log_factor + gates.per_down * int(states[0]).bit_count())
    return matrix
