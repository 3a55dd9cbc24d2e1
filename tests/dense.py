"""Any finite chain on all 2^L states, from Pauli matrices. It shares no code with qtm."""

import functools
import math

import numpy as np
import scipy.linalg
import scipy.sparse
import scipy.sparse.linalg

RAISE = np.array([[0, 1], [0, 0]])
PAULI = {"X": RAISE + RAISE.T, "Y": 1j * (RAISE.T - RAISE), "Z": np.diag([1, -1])}
OPERATORS = PAULI | {"S" + name.lower(): matrix / 2 for name, matrix in PAULI.items()} | {"S+": RAISE, "S-": RAISE.T}


@functools.cache
def on_site(name, site, length):
    before, after = scipy.sparse.identity(2**site), scipy.sparse.identity(2 ** (length - 1 - site))
    return scipy.sparse.csr_array(scipy.sparse.kron(scipy.sparse.kron(before, OPERATORS[name]), after))


def bonds(chain):
    return [(x, (x + 1) % chain.length) for x in range(chain.length - (chain.boundary == "open"))]


def hoppings(chain):
    couplings, length = np.broadcast_to(chain.coupling, len(bonds(chain))), chain.length
    for (x, y), coupling in zip(bonds(chain), couplings / (4 if chain.units == "spin" else 1), strict=True):
        right, left = (
            on_site("S+", x, length) @ on_site("S-", y, length),
            on_site("S-", x, length) @ on_site("S+", y, length),
        )
        yield 2 * coupling * (right / chain.twist + left * chain.twist)


def hamiltonian(chain):
    length, z = chain.length, "Sz" if chain.units == "spin" else "Z"
    constant = scipy.sparse.identity(2**length) * (chain.units == "pauli")
    interactions = np.broadcast_to(np.multiply(chain.coupling, chain.delta), len(bonds(chain)))
    total = sum(hoppings(chain))
    for (x, y), interaction in zip(bonds(chain), interactions, strict=True):
        total = total + interaction * (on_site(z, x, length) @ on_site(z, y, length) - constant)
    for x, field in enumerate(np.broadcast_to(chain.field, length)):
        total = total + field * on_site(z, x, length)
    return scipy.sparse.csr_array(total)


def basis_vector(length, sites):
    vector = np.zeros(2**length, dtype=complex)
    vector[sum(1 << length - 1 - x for x in sites)] = 1
    return vector


def evolved(chain, vector, t):
    """By Taylor steps in extended precision, so that the oracle's rounding is below that of any double."""
    h = hamiltonian(chain).astype(np.clongdouble)
    steps = math.ceil(abs(t) * float(abs(h).sum(axis=0).max()) / 3) or 1
    vector = np.array(vector, dtype=np.clongdouble)
    for _ in range(steps):
        term = vector
        for order in range(1, 34):
            term = h @ term * (np.clongdouble(-1j * t) / (steps * order))
            vector = vector + term
    return vector


def amplitude(chain, initial, final, t):
    return complex(np.sum(np.conj(final) * evolved(chain, initial, t)))


def quantity(chain, initial, state, name):
    """As `observe` defines it. initial, state: the vectors at time 0 and at time t."""
    length, (kind, _, number) = chain.length, name.partition(":")
    returned = abs(np.sum(initial.conj() * state)) / np.linalg.norm(initial) ** 2
    initial, state = (vector / np.sqrt(np.sum(abs(vector) ** 2)) for vector in (initial, state))

    def mean(operator, vector=state):
        return complex(np.sum(vector.conj() * (operator @ vector)))

    def profile(operator, vector=state):
        return np.array([mean(on_site(operator, x, length), vector) for x in range(length)])

    if name in OPERATORS:
        return profile(name)
    if kind in ("echo", "rate"):
        return float(returned**2 if kind == "echo" else -2 * np.log(returned) / length)
    if kind in ("staggered", "imbalance"):
        return np.mean(profile("Z") * (profile("Z", initial) if kind == "imbalance" else -((-1) ** np.arange(length))))
    if kind == "energy":
        return mean(hamiltonian(chain))
    if kind == "current":
        arrivals = (on_site("Z", y, length) for _, y in bonds(chain))
        return np.array([mean(1j * (h @ z - z @ h)).real for h, z in zip(hoppings(chain), arrivals, strict=True)])
    if kind == "entropies":
        return np.array([quantity(chain, initial, state, f"entropy:{x + 1}") for x in range(length - 1)])
    if kind in ("renyi", "schmidt"):
        index, _, cut = number.partition(":")
        values = scipy.linalg.svdvals(state.astype(complex).reshape(2 ** int(cut or length // 2), -1))
        weights = values[values > 1e-15] ** 2
        if kind == "schmidt":
            return np.pad(weights, (0, int(index)))[: int(index)]
        return np.log(np.sum(weights ** float(index))) / (1 - float(index))
    if kind in ("entropy", "counts"):
        cut = int(number) if number else length // 2
        matrix = state.astype(complex).reshape(2**cut, -1)
        if kind == "counts":
            return np.bincount(np.bitwise_count(np.arange(2**cut)), np.sum(abs(matrix) ** 2, axis=1))
        weights = scipy.linalg.svdvals(matrix) ** 2
        return -np.sum(weights[weights > 0] * np.log(weights[weights > 0]))
    return mean(operator_sum(chain, name))


def operator_sum(chain, text):
    """Terms are joined by " + ", and each may begin with "factor*"."""

    def factor(word):
        name = word.rstrip("0123456789")
        x = int(word[len(name) :])
        if name != "current":
            return on_site(name, x, chain.length)
        hopping, z = list(hoppings(chain))[x], on_site("Z", (x + 1) % chain.length, chain.length)
        return 1j * (hopping @ z - z @ hopping)

    terms = (term.rpartition("*") for term in text.split(" + "))
    return sum(
        complex(weight or 1) * functools.reduce(lambda a, b: a @ b, map(factor, words.split()))
        for weight, _, words in terms
    )


def correlation(chain, a, b, times, temperature):
    """a, b: matrices."""
    energies, vectors = np.linalg.eigh(hamiltonian(chain).toarray())
    above = energies - energies[0]
    weights = np.exp(-above / temperature) if temperature else 1.0 * (above < 1e-10)
    a, b = (vectors.conj().T @ (own @ vectors) for own in (a, b))
    products, gaps = weights[:, None] * a * b.T / weights.sum(), np.subtract.outer(energies, energies)
    return np.array([np.sum(products * np.exp(1j * gaps * t)) for t in times])


def double_rows(length, delta, weights, vector):
    """Π t(w) on a vector, gate by gate as the definition has it, with the auxiliary spin in front."""
    for w in np.array(weights, dtype=np.clongdouble):
        c = np.sqrt(1 + w * w - 2 * delta * w)
        gate, total = np.array([[1, 0, 0, 0], [0, c, w, 0], [0, w, c, 0], [0, 0, 0, 1]]), 0
        for spin in np.eye(2):
            state = np.kron(spin, vector)
            for x in [*range(length), *reversed(range(length))]:
                state = gate @ state.reshape(2**x, 4, -1)
            total = total + spin @ state.reshape(2, -1)
        vector = total * (1 - w * w) / (2 - 2 * delta * w)
    return vector


def _gate(chain, bond, duration):
    """exp(−i·duration·the terms of one bond), on its two sites."""
    count = len(bonds(chain))
    delta, coupling = (np.broadcast_to(value, count)[bond].item() for value in (chain.delta, chain.coupling))
    pair = type(chain)(2, delta, chain.twist, boundary="open", units=chain.units, coupling=coupling)
    return np.array([evolved(pair, vector, duration) for vector in np.eye(4)]).T


def _apply(gate, sites, state):
    moved = np.moveaxis(state, sites, range(len(sites)))
    return np.moveaxis((gate @ moved.reshape(len(gate), -1)).reshape(moved.shape), range(len(sites)), sites)


def by_gates(circuit, vector, steps):
    """Every gate of every step, with none merged."""
    chain, pairs = circuit.chain, bonds(circuit.chain)
    order = list(range(len(pairs)))
    if circuit.pattern == "brickwork":
        order = order[::2] + order[1::2] if circuit.first == "even" else order[1::2] + order[::2]
    p, half = 1 / (4 - np.longdouble(4) ** (1 / np.longdouble(3))), [*order, "field"]
    shares = {2: [1], 4: [p, p, 1 - 4 * p, p, p]}.get(circuit.order)
    one_step = (
        [(item, share / 2) for share in shares for item in half + half[::-1]]
        if shares
        else [(item, 1) for item in half]
    )
    fields = np.broadcast_to(chain.field, chain.length) / (2 if chain.units == "spin" else 1)

    @functools.cache
    def gate(bond, share):
        if circuit.angles is None:
            return _gate(chain, bond, share * np.clongdouble(circuit.step))
        (cos, sin), phase = (
            (f(np.longdouble(circuit.angles[0])) for f in (np.cos, np.sin)),
            np.exp(-1j * np.longdouble(circuit.angles[1])),
        )
        return np.array([[1, 0, 0, 0], [0, cos, -1j * sin, 0], [0, -1j * sin, cos, 0], [0, 0, 0, phase]])

    state = np.array(vector, dtype=np.clongdouble).reshape((2,) * chain.length)
    for item, share in one_step * steps:
        if item != "field":
            state = _apply(gate(item, share), pairs[item], state)
        for x in np.flatnonzero(fields) if item == "field" else ():
            state = _apply(
                np.diag(np.exp(np.array([-1j, 1j]) * share * np.clongdouble(circuit.step) * fields[x])), [x], state
            )
    return state.ravel()
