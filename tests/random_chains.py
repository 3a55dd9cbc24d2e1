"""Seeded chains over every option, and states in every form, each beside its dense vector."""

import cmath

import dense
import numpy as np

import qtm


class Draw:
    def __init__(self, seed, longest=12):
        self.random = np.random.default_rng(seed)
        self.length = int(self.one_of(*self.random.integers(2, 8, 3), self.random.integers(2, longest + 1)))
        self.is_hermitian = self.random.random() < 0.75

    def one_of(self, *options):
        return options[self.random.integers(len(options))]

    def _numbers(self, count, *special):
        values = self.random.uniform(-1.5, 1.5, count)
        if not self.is_hermitian and self.random.random() < 0.4:
            values = values + 0.3j * self.random.normal(size=count)
        broken = np.where(self.random.random(count) < 0.3, 0, values)
        return self.one_of(*special, values[0].item(), values[0].item(), self.one_of(values, list(broken)))

    def chain(self, **fixed):
        boundary = fixed.get("boundary", self.one_of("open", "periodic"))
        bonds, phase = self.length - (boundary == "open"), cmath.exp(6.3j * self.random.random())
        options = {
            "delta": self._numbers(bonds, 1, 4, -2),
            "twist": self.one_of(1, 1, phase, phase if self.is_hermitian else 1.3 * phase),
            "boundary": boundary,
            "units": self.one_of("pauli", "qubit", "spin"),
            "coupling": self._numbers(bonds, 1, 1),
            "field": self._numbers(self.length, 0, 0),
        }
        return qtm.Chain(self.length, **options | fixed)

    def circuit(self, **fixed):
        """With the numbers of steps to look at."""
        counts = np.array(self.one_of([1], [3], [2, 0, 1], [4, 1]))
        boundary = fixed.pop("boundary", self.one_of("open", "periodic"))
        is_odd_ring = boundary == "periodic" and self.length % 2
        if self.random.random() < 0.2 and not is_odd_ring:
            return qtm.Circuit.fsim(self.length, *self.random.uniform(-4, 4, 2), boundary), counts
        pattern = "staircase" if is_odd_ring else self.one_of("brickwork", "brickwork", "staircase")
        first = self.one_of("even", "odd") if pattern == "brickwork" else "even"
        step = self.random.uniform(-0.5, 0.5) * (1 if self.is_hermitian else self.one_of(1, 0.4j, 0.5 - 0.3j))
        return self.chain(boundary=boundary, **fixed).trotter(step, self.one_of(1, 2, 4), pattern, first), counts

    def times(self):
        t = self.one_of(*self.random.uniform(-2, 2, 3), 10 ** self.random.uniform(-8, 0.7))
        turn = 1 if self.is_hermitian else self.one_of(1, 0.4j, 0.5 - 0.3j)
        return t * turn * np.array(self.one_of([1], [0.5, 1, 0], [1, -0.3, 1]))

    def sites(self, magnons=None):
        magnons = self.random.integers(self.length + 1) if magnons is None else magnons
        return sorted(self.random.choice(self.length, magnons, replace=False).tolist())

    def basis_state(self, magnons=None):
        sites, length = self.sites(magnons), self.length
        marks = "".join("d" if x in sites else "u" for x in range(length))
        forms = [(sites, sites), (marks, sites), (f"wall:{len(sites)}", range(len(sites)))]
        if magnons is None:
            forms += [("neel", range(0, length, 2)), ("cell:udd", [x for x in range(length) if x % 3])]
        state, sites = self.one_of(*forms)
        return state, dense.basis_vector(length, sites)

    def state(self, magnons=None):
        form, random, length = self.one_of("basis", "basis", "dict", "array", "evolved"), self.random, self.length
        if form == "basis":
            return self.basis_state(magnons)
        if form == "dict":
            sectors = (self.one_of(magnons, None) for _ in range(random.integers(1, 5)))
            terms = {tuple(self.sites(m)): complex(*random.normal(size=2)) for m in sectors}
            return terms, sum(factor * dense.basis_vector(length, sites) for sites, factor in terms.items())
        if form == "array":
            vector = random.normal(size=(2**length, 2)) @ [1, self.one_of(0, 1j)] / 2 ** (length / 2)
            return vector, vector + 0j
        other, (state, vector) = qtm.Chain(length, 0.3, boundary="open", field=0.4), self.state(magnons)
        return qtm.evolve(other, state, 0.4), dense.evolved(other, vector, 0.4)

    def quantities(self):
        factors = (f"{self.one_of(*dense.OPERATORS)}{self.random.integers(self.length)}" for _ in range(7))
        cut, x = self.random.integers(1, self.length + 1), self.random.integers(self.length)
        products = [" ".join(next(factors) for _ in range(count)) for count in (1, 2, 4)]
        products += [f"{name}{x} {name}{(x + 1) % self.length}" for name in "XZ"]
        plain = ["staggered", "imbalance", "current", "energy", "entropy", f"entropy:{cut}", f"counts:{cut}"]
        return list(dict.fromkeys(["Z", self.one_of(*dense.OPERATORS), *products, *plain, "echo", "rate"]))
