"""A finite chain in which only the spins of one window move, with its Hamiltonian."""

import functools
import itertools
import math

import numpy as np
import scipy.sparse
from flint import acb
from oracles import bits


def bonds_of(chain):
    return [(x, (x + 1) % chain.length) for x in range(chain.length - (chain.boundary == "open"))]


def terms_of(chain, number):
    """For each bond the hop 2J and the energies of parallel and of opposite spins; and each site's field.

    number: turns an array of complex doubles into the arithmetic that is wanted.
    """
    count, spin = len(bonds_of(chain)), 0.5 if chain.units == "spin" else 1.0
    coupling, delta = (number(np.broadcast_to(given, count) + 0j) for given in (chain.coupling, chain.delta))
    zz = coupling * delta * spin**2
    parallel, opposite = (0 * zz, -2 * zz) if chain.units == "pauli" else (zz, -zz)
    field = number(np.broadcast_to(chain.field, chain.length) + 0j) * spin
    return 2 * spin**2 * coupling, parallel, opposite, field


def hops_between(initial, final):
    """Enough to join the nearest basis states of the two. A tiny amplitude needs so many more terms of a series."""
    pairs = (zip(a, b, strict=True) for a in initial for b in final if len(a) == len(b))
    return min((sum(abs(x - y) for x, y in pair) for pair in pairs), default=0)


def by_sites(vector):
    """The factors of a vector in the order of numpy.kron, by the sites of the down spins."""
    spins = np.ndindex((2,) * (len(vector).bit_length() - 1))
    return {tuple(np.flatnonzero(own).tolist()): factor for own, factor in zip(spins, vector, strict=True) if factor}


@functools.lru_cache(maxsize=64)
def _arrangements(width, magnons):
    """Whether each site is down, with a column for each state."""
    fewer = min(magnons, width - magnons)
    sites = np.array(list(itertools.combinations(range(width), fewer)), dtype=int)
    marked = np.zeros((width, len(sites)), dtype=bool)
    marked[sites.T, np.arange(len(sites))] = True
    return marked if fewer == magnons else ~marked


class Spins:
    """The states that agree with the given ones outside the window, and inside it have as many down spins as one.

    states: dicts from the sites of the down spins to factors.
    A state's key is the XOR of a random number for each down spin in the window, so a flip is one XOR at any length.
    """

    def __init__(self, chain, states, window=None):
        self.chain, self.length, self.window = chain, chain.length, window or range(chain.length)
        inside = [[x for x in sites if x in self.window] for state in states for sites in state]
        self._frozen = set(next(iter(states[0]))) - set(self.window)
        self.is_one_sector = len({*map(len, inside)}) == 1
        self.codes = np.random.default_rng(0).integers(1, 2**63, self.length)
        down = np.hstack([_arrangements(len(self.window), m) for m in sorted({*map(len, inside)})])
        keys = np.bitwise_xor.reduce(down * self.codes[self.window, None], axis=0)
        order = np.argsort(keys)
        self.keys, self._down, self.size = keys[order], down[:, order], len(keys)
        self.bonds = bonds_of(chain)
        self.hops = {j: self._hops(x, y) for j, (x, y) in enumerate(self.bonds) if self.moves(x) and self.moves(y)}

    def moves(self, x):
        return x in self.window

    def down(self, x):
        """For each state, or for a frozen spin once for all."""
        return self._down[x - self.window.start] if self.moves(x) else np.bool_(x in self._frozen)

    def _hops(self, x, y):
        """The states with the magnon on the left of the bond, and the same with it on the right."""
        left = np.flatnonzero(self.down(x) & ~self.down(y))
        return left, np.searchsorted(self.keys, self.keys[left] ^ self.codes[x] ^ self.codes[y])

    def place(self, sites):
        return np.searchsorted(self.keys, np.bitwise_xor.reduce(self.codes[[x for x in sites if self.moves(x)]]))

    def vector(self, state, dtype):
        vector = np.zeros(self.size, dtype)
        for sites, factor in state.items():
            vector[self.place(sites)] = factor
        return vector

    def _choices(self, choices):
        """The sum of np.where over these. Frozen spins are summed apart, as one number."""
        total = 0
        for condition, yes, no in sorted(choices, key=lambda choice: np.ndim(choice[0])):
            total = total + np.where(condition, yes, no) if yes != 0 or no != 0 else total
        return total + np.zeros(self.size, dtype=int)

    def field_energies(self, field):
        return self._choices((self.down(x), -h, h) for x, h in enumerate(field))

    def entries(self, number):
        """The rows, columns and values of H, with the diagonal first. Repeats are to be summed."""
        hop, parallel, opposite, field = terms_of(self.chain, number)
        twist, states = number(np.array([self.chain.twist + 0j]))[0], np.arange(self.size)
        energies = ((self.down(x) == self.down(y), parallel[j], opposite[j]) for j, (x, y) in enumerate(self.bonds))
        blocks = [(states, states, number(np.zeros(1, complex)) + self._choices(energies) + self.field_energies(field))]
        for j, (left, right) in self.hops.items():
            blocks.append((right, left, np.full(len(left), hop[j] / twist)))
            blocks.append((left, right, np.full(len(left), hop[j] * twist)))
        return [np.concatenate(part) for part in zip(*blocks, strict=True)]

    def hamiltonian(self, dtype):
        rows, columns, values = self.entries(lambda numbers: numbers.astype(dtype))
        return scipy.sparse.csr_array((values, (rows, columns)), shape=(self.size, self.size))

    def evolved(self, vector, times, hops=0):
        """exp(−iHt) on the vector for each time, by Taylor steps. Entries so many hops away keep their digits."""
        dtype, h = vector.dtype.type, self.hamiltonian(vector.dtype)
        centre = h.diagonal().mean()
        h = h - scipy.sparse.diags_array(np.full(self.size, centre))
        norm, smallest = float(abs(h).sum(axis=0).max()), float(np.finfo(dtype).eps) / 100
        found, now, state = {}, 0, vector
        for t in sorted(times.tolist(), key=abs):
            if abs(t - now) >= abs(t):
                now, state = 0, vector
            span = dtype(t) - dtype(now)
            steps = math.ceil(float(abs(span)) * norm / 3)
            size = float(abs(span)) * norm / max(steps, 1)
            orders = next(n for n in itertools.count(1) if size**n / math.factorial(n) < smallest)
            for _ in range(steps):
                term = state
                for order in range(1, orders + math.ceil(hops / steps)):
                    term = h @ term * (-1j * span / (steps * order))
                    state = state + term
            now, found[t] = t, state * np.exp(-1j * centre * dtype(t))
        return [found[t] for t in times.tolist()]

    def is_late(self, times):
        """Whether `leapt` is quicker than `evolved`."""
        return self.size <= 80 and abs(self.hamiltonian(complex)).sum(axis=0).max() * abs(times).max() > 2000

    def leapt(self, vector, t):
        """exp(−iHt) on the vector, by squaring the matrix of a short step."""
        norm = float(abs(self.hamiltonian(complex)).sum(axis=0).max())
        squarings = math.ceil(math.log2(norm * abs(t) + 1))
        matrix = self.evolved(np.eye(self.size, dtype=vector.dtype), np.array([t / 2**squarings]))[0]
        for _ in range(squarings):
            matrix = matrix @ matrix
        return matrix @ vector

    def amplitude_ball(self, initial, final, t, most_work=2e6):
        """By one Taylor series in ball arithmetic, or None if that takes more products of two numbers than allowed."""
        reach = float(abs(self.hamiltonian(complex)).sum(axis=0).max()) * abs(t)
        orders = int(4 * reach) + 80 + hops_between(initial, final)
        if orders * (self.size + 2 * sum(len(left) for left, _ in self.hops.values())) > most_work:
            return None
        with bits(300 + 4 * reach):
            rows, columns, values = self.entries(np.vectorize(acb, otypes=[object]))
            order = np.argsort(rows)
            columns, values = columns[order], values[order] * (acb(t) * -1j)
            firsts = np.flatnonzero(np.diff(rows[order], prepend=-1))
            ends, factors = (
                [self.place(sites) for sites in final],
                np.array([*final.values()], complex).conj().astype(object),
            )
            term, total = np.array([acb(x) for x in self.vector(initial, complex).tolist()]), 0
            for n in range(1, orders + 1):
                total += (term[ends] * factors).sum()
                term = np.add.reduceat(values * term[columns], firsts) / n
            return total
