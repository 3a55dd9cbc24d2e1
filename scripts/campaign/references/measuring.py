"""The quantities of `observe`, from their definitions."""

import re

import numpy as np
import scipy.linalg

from campaign.references.spins import bonds_of, terms_of

# Whether it flips the spin, and its factors on a spin that was up and on one that was down.
_PAULI = {"X": (True, 1, 1), "Y": (True, 1j, -1j), "Z": (False, 1, -1)}
OPERATORS = _PAULI | {"S" + name.lower(): (flips, up / 2, down / 2) for name, (flips, up, down) in _PAULI.items()}
OPERATORS |= {"S+": (True, 0, 1), "S-": (True, 1, 0)}


def factors_of(product, origin=0):
    return [(name, int(x) + origin) for name, x in re.findall(r"(S[xyz+-]|[XYZ])(-?\d+)", product)]


def action(spins, factors):
    """A product of operators takes each state to one other: the place of that, and the factor."""
    flipped, weights = set(), np.ones(spins.size)
    for name, x in reversed(factors):
        flips, up, down = OPERATORS[name]
        weights = weights * np.where(spins.down(x) ^ (x in flipped), down, up)
        flipped ^= {x} if flips else set()
    keys = spins.keys ^ np.bitwise_xor.reduce(spins.codes[list(flipped)])
    places = np.searchsorted(spins.keys, keys) % spins.size
    return places, weights * (spins.keys[places] == keys)


def _schmidt_weights(spins, state, cut):
    """In one sector, each number of down spins below the cut has a matrix of its own."""
    below, counts = np.zeros_like(spins.keys), np.zeros(spins.size, dtype=int)
    for x in range(spins.window.start, min(cut, spins.window.stop)):
        below ^= spins.down(x) * spins.codes[x]
        counts += spins.down(x) & spins.is_one_sector
    weights = []
    for own in (counts == count for count in np.unique(counts)):
        rows, columns = (np.unique(keys[own], return_inverse=True)[1] for keys in (below, below ^ spins.keys))
        matrix = np.zeros((rows.max() + 1, columns.max() + 1), dtype=complex)
        matrix[rows, columns] = state[own]
        weights += list(scipy.linalg.svdvals(matrix).astype(np.longdouble) ** 2)
    return np.sort([own for own in weights if own > 0])[::-1] / np.sum(weights)


def _entanglement(spins, state, name, origin):
    kind, *numbers = name.split(":")
    index = float(numbers.pop(0)) if kind != "entropy" else 1
    weights = _schmidt_weights(spins, state, int(numbers[0]) + origin if numbers else origin or spins.length // 2)
    if kind == "schmidt":
        return np.pad(weights, (0, int(index)))[: int(index)]
    return -np.sum(weights * np.log(weights)) if index == 1 else np.log(np.sum(weights**index)) / (1 - index)


def bond_terms(chain, j):
    """The energy of one bond, and the current through it, each as products with their weights."""
    hop, parallel, opposite, field = terms_of(chain, lambda numbers: numbers.astype(np.clongdouble))
    (x, y), twist = bonds_of(chain)[j], np.clongdouble(chain.twist)
    hops = {f"S+{x} S-{y}": hop[j] / twist, f"S-{x} S+{y}": hop[j] * twist}
    energy = hops | {"": (parallel[j] + opposite[j]) / 2, f"Z{x} Z{y}": (parallel[j] - opposite[j]) / 2}
    energy |= {f"Z{site}": field[site] / sum(site in bond for bond in bonds_of(chain)) for site in (x, y)}
    current = {product: sign * 2j * weight for sign, (product, weight) in zip((1, -1), hops.items(), strict=True)}
    return {"energy": energy, "current": current}


def products_of(chain, text):
    """Each product of a sum with its weight. The terms are joined by " + ", and may begin with "factor*"."""
    for term in text.split(" + "):
        factor, _, product = term.rpartition("*")
        of_bond = re.fullmatch(r"(energy|current)(\d+)", product)
        for own, weight in (bond_terms(chain, int(of_bond[2]))[of_bond[1]] if of_bond else {product: 1}).items():
            yield own, complex(factor or 1) * weight


def _current(spins, state, j, hop):
    """i[H_j, Z_{j+1}], of which the real part is reported."""
    if j not in spins.hops:
        return 0
    (left, right), twist = spins.hops[j], state.dtype.type(spins.chain.twist)
    to_right, to_left = np.sum(state[right].conj() * state[left]), np.sum(state[left].conj() * state[right])
    return (2j * hop[j] * (to_right / twist - to_left * twist)).real


def quantity(spins, initial, state, name, sites=None, origin=0):
    """initial, state: the vectors at time 0 and at time t. origin: the site that names and `sites` call 0."""
    length, (kind, _, number) = spins.length, name.partition(":")
    returned = abs(np.sum(initial.conj() * state)) / np.sum(abs(initial) ** 2)
    initial, state = (vector / np.sqrt(np.sum(abs(vector) ** 2)) for vector in (initial, state))
    chosen = None if sites is None else [x + origin for x in sites]

    def mean(factors):
        places, weights = action(spins, factors)
        return np.sum(state[places].conj() * weights * state)

    def z_profile(vector, places):
        weights = abs(vector) ** 2
        return np.array([1 - 2 * (weights[spins.down(x)].sum() if spins.moves(x) else spins.down(x)) for x in places])

    if name in ("Z", "Sz"):
        return z_profile(state, chosen or range(length)) * OPERATORS[name][1]
    if name in OPERATORS:
        return np.array([mean([(name, x)]) for x in chosen or range(length)])
    if kind in ("echo", "rate"):
        return returned**2 if kind == "echo" else -2 * np.log(returned) / length
    if kind in ("staggered", "imbalance"):
        signs = z_profile(initial, range(length)) if kind == "imbalance" else -((-1) ** np.arange(length))
        return np.mean(z_profile(state, range(length)) * signs)
    if kind == "energy":
        return np.sum(state.conj() * (spins.hamiltonian(state.dtype) @ state))
    if kind == "current":
        hop = terms_of(spins.chain, lambda numbers: numbers.astype(state.dtype))[0]
        return np.array([_current(spins, state, j, hop) for j in chosen or range(len(spins.bonds))])
    if kind in ("entropy", "renyi", "schmidt"):
        return _entanglement(spins, state, name, origin)
    if kind == "entropies":
        return np.array([_entanglement(spins, state, f"entropy:{x}", 0) for x in range(1, len(spins.bonds) + 1)])
    if kind == "counts":
        counts = sum((spins.down(origin + x) for x in range(int(number))), np.zeros(spins.size, dtype=int))
        return np.array([np.sum(abs(state[counts == count]) ** 2) for count in range(int(number) + 1)])
    return sum(weight * mean(factors_of(product, origin)) for product, weight in products_of(spins.chain, name))
