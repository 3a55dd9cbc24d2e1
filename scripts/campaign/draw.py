"""Random chains, circuits, states, times and tolerances, with the hard corners over-represented."""

import cmath
import functools
import math

import numpy as np

import qtm
from campaign.references.measuring import OPERATORS


def energy_scale(chain):
    """Of one bond, where the plain chain at Δ = 0 has 1."""
    twist = max(abs(chain.twist), 1 / abs(chain.twist))
    bond = np.max(np.abs(chain.coupling) * (twist + 0.65 * np.abs(chain.delta))) + np.ptp(np.abs(chain.field)) / 4
    return float(bond or 1) / (4 if chain.units == "spin" else 1)


def scatters(model, states):
    """Whether one of these sets of down spins has two magnons and two holes that interact."""
    if getattr(model, "angles", None):
        interacts = model.angles[1] != 0
    else:
        chain = getattr(model, "chain", model)
        interacts = np.any(np.multiply(chain.delta, chain.coupling))
    return interacts and any(2 <= len(sites) <= model.length - 2 for sites in states)


def sites_of(down):
    return tuple(np.flatnonzero(down).tolist())


class Draw:
    """is_hermitian: whether the parameters and the times of this problem are real."""

    def __init__(self, *seed):
        self.random = np.random.default_rng(seed)
        self.is_hermitian = self.chance(0.75)

    def chance(self, probability):
        return bool(self.random.random() < probability)

    def one_of(self, *options):
        return options[self.random.integers(len(options))]

    def integer(self, low, high):
        return int(self.random.integers(low, high + 1))

    def real(self, low, high):
        return float(self.random.uniform(low, high))

    def size(self, low, high):
        """Of either sign, between these powers of ten."""
        return self.one_of(-1, 1) * 10 ** self.real(low, high)

    def phase(self):
        return cmath.exp(1j * self.real(-math.pi, math.pi))

    def atol(self, digits=12):
        """More than half of them are loose, since that is where estimates fail."""
        loose, tight = self.real(1, min(5, digits)), self.real(min(5, digits - 2), digits)
        return {"atol": 10 ** -(loose if self.chance(0.55) else tight)}

    def tolerance(self, digits=14):
        size = 1e-10 if digits >= 10 and self.chance(0.15) else self.atol(digits)["atol"]
        return {"atol": self.one_of(size, size, 0), "rtol": size}

    def delta(self):
        if self.chance(0.08) and not self.is_hermitian:
            return self.real(0, 2) * self.phase()
        near, root_of_unity = self.one_of(0, 1, -1) + self.size(-12, -2), math.cos(math.pi / self.one_of(3, 4, 5, 1.5))
        plain = self.real(-2, 2), self.real(-2, 2), self.real(-1, 1), self.real(-2, 4)
        rare = self.one_of(0, root_of_unity, root_of_unity)
        return self.one_of(*plain, self.one_of(1, -1), near, rare, self.size(0.3, 1.7))

    def twist(self):
        if self.chance(0.3) and not self.is_hermitian:
            return self.one_of(1, self.phase()) * abs(self.one_of(self.size(-0.2, 0.2), self.size(-1, 1)))
        return self.one_of(1, 1, 1, self.phase(), self.phase(), self.one_of(-1, 1j))

    def boundary(self):
        return self.one_of("open", "periodic")

    def plain_chain(self, length, boundary="periodic", **fixed):
        return qtm.Chain(length, **{"delta": self.delta(), "twist": self.twist(), "boundary": boundary} | fixed)

    def uniform_chain(self, length, boundary="periodic", **fixed):
        turn = 1 if self.is_hermitian else self.one_of(1, 1, 1, 1 + 0.3j)
        options = {
            "units": self.one_of("pauli", "pauli", "qubit", "spin"),
            "coupling": self.one_of(1, 1, 1, self.size(-0.7, 0.3) * turn),
            "field": self.one_of(0, 0, self.real(-1, 1) * turn, self.size(-8, 1)),
        }
        return self.plain_chain(length, boundary, **options | fixed)

    def _profile(self, count, size, offset):
        """Disorder, a slope, an alternation or one impurity; or the offset with some entries zero or weak."""
        places, disorder = np.arange(count), self.random.uniform(-1, 1, count)
        shape = self.one_of(disorder, disorder, places % 8 / 4, (-1.0) ** places, places == count // 2)
        turn = 1 if self.is_hermitian else self.one_of(1, 1, 1 + 0.3j)
        broken = offset * np.where(self.random.random(count) < 0.2, self.one_of(0, self.size(-7, -1)), 1)
        return self.one_of(*[offset + size * turn * shape] * 3, broken)

    def varying_chain(self, length, boundary, **fixed):
        bonds, delta = length - (boundary == "open"), self.delta()
        options = {
            "delta": self.one_of(delta, self._profile(bonds, 1, delta)),
            "coupling": self.one_of(1, self._profile(bonds, 0.5, 0.7)),
            "field": self._profile(length, self.one_of(0.1, 1, 1, 4, 15), self.one_of(0, 0.7)),
        }
        return self.uniform_chain(length, boundary, **options | fixed)

    def extreme_chain(self, length, boundary):
        """Its couplings, anisotropies and fields each span up to four powers of ten."""
        bonds = length - (boundary == "open")

        def sizes(count):
            return self.random.choice([1, self.one_of(1, -1)], count) * 10 ** self.random.uniform(-2, 2, count)

        options = {"coupling": sizes(bonds), "field": sizes(length), "delta": sizes(bonds)}
        return self.varying_chain(length, boundary, **{key: own for key, own in options.items() if self.chance(0.6)})

    def any_chain(self, length, boundary, **fixed):
        return self.one_of(self.uniform_chain, self.uniform_chain, self.varying_chain)(length, boundary, **fixed)

    def short_length(self, longest):
        return self.integer(2, 3) if self.chance(0.06) else self.one_of(self.integer(4, 6), self.integer(4, longest))

    def _turn(self):
        return self.one_of(1, 1, 1, -1) if self.is_hermitian else self.one_of(1, -1j, 1j, self.phase(), 1 - 0.05j)

    def time(self, chain, longest):
        """longest: in units of the time of a bond."""
        share = self.one_of(*self.random.uniform(0.1, 1, 5), 1, 10 ** self.real(-2, 0), 10 ** self.real(-12, 0))
        return 0.0 if self.chance(0.01) else float(share) * longest / energy_scale(chain) * self._turn()

    def times(self, chain, longest):
        shape = self.one_of([1], [1], [1], [1], [0.5, 1, 0], [1, -0.3, 1], np.linspace(0, 1, 6))
        return self.time(chain, longest) * np.array(shape)

    def circuit(self, chain, longest, layers, staircases=0.3):
        """With its times, which end before about `longest` and after at most so many layers."""
        length, boundary = chain.length, chain.boundary
        is_odd_ring = boundary == "periodic" and length < math.inf and length % 2
        size, order = self.one_of(self.real(0.1, 0.8), 10 ** self.real(-2, -0.5)), self.one_of(1, 2, 2, 4)
        order = order if layers > 10 else min(order, 2)
        size = min(size, longest)
        if self.chance(0.25) and not is_odd_ring:
            theta = self.one_of(2 * size, -2 * size, self.one_of(2 * size, math.pi / 2 if longest > 1 else size))
            circuit, order = qtm.Circuit.fsim(length, theta, self.real(-4, 4), boundary), 1
        else:
            is_staircase = is_odd_ring or (boundary == "open" or length < 16) and self.chance(staircases)
            pattern, first = ("staircase", "even") if is_staircase else ("brickwork", self.one_of("even", "odd"))
            circuit = chain.trotter(size / energy_scale(chain) * self._turn(), order, pattern, first)
        most = max(min(int(longest / size), (layers - 1) // (10 if order == 4 else 2)), 1)
        last = self.one_of(most, self.integer(1, most))
        return circuit, circuit.step * np.array(self.one_of([last], [last], [last, 0, last // 2]))

    def magnons(self, length):
        if length < 4 or self.chance(0.05):
            return self.one_of(1, length - 1, self.integer(0, length))
        return self.integer(2, length - 2)

    def sites(self, length, magnons):
        return tuple(sorted(self.random.choice(length, magnons, replace=False).tolist()))

    def moved(self, sites, places, hops=(0, 0, 1, 2, 4, 12)):
        """After some exchanges of opposite neighbours among these places."""
        down = np.isin(places, sites)
        for _ in range(self.one_of(*hops)):
            if len(walls := np.flatnonzero(down[1:] != down[:-1])):
                x = self.one_of(*walls)
                down[[x, x + 1]] = down[[x + 1, x]]
        return tuple(sorted({*sites} - {*places} | {places[x] for x in sites_of(down)}))

    def cell(self):
        return "".join(self.random.permutation(["d", "u", *self.random.choice(["d", "u"], self.one_of(0, 0, 1, 2))]))

    def basis_state(self, length, magnons=None):
        """As a user gives it, and its sites."""
        sites = self.sites(length, self.magnons(length) if magnons is None else magnons)
        up, down = self.one_of("ud", "01", "↑↓")
        forms = [(list(sites[::-1]), sites), ("".join(down if x in sites else up for x in range(length)), sites)] * 2
        forms.append((f"wall:{len(sites)}", tuple(range(len(sites)))))
        if magnons is None:
            cell = self.cell()
            forms += [("neel", tuple(range(0, length, 2))), ("wall", tuple(range(length // 2)))]
            forms.append((f"cell:{cell}", tuple(x for x in range(length) if cell[x % len(cell)] == "d")))
        return self.one_of(*forms)

    def superposition(self, length, magnons):
        """A dict or a whole vector as a user gives it, and its factors by sites."""
        if length <= 8 and self.chance(0.4):
            vector = self.random.normal(size=(2**length, 2)) @ [1, self.one_of(0, 1j)] / 2 ** (length / 2)
            spins = np.ndindex((2,) * length)
            return vector, dict(zip(map(sites_of, spins), vector.tolist(), strict=True))
        counts = [magnons, *(self.one_of(magnons, self.integer(0, length)) for _ in range(self.integer(1, 3)))]
        terms = {self.sites(length, count): complex(*self.random.normal(size=2)) for count in counts}
        return terms, terms

    def block(self, sites):
        """A product state of vectors on one or two sites, as a user gives it, and its normalised vector on so many."""
        form = self.one_of("helix", "product", *["dimer"] * (sites % 2 == 0))
        if form == "helix":
            theta = self.one_of(self.real(0, math.pi), math.pi / 2, self.real(0, 0.01))
            q = self.one_of(0, math.pi) if sites <= 2 else self.real(-4, 4)
            cos, sin = (function(np.longdouble(theta) / 2) for function in (np.cos, np.sin))
            given, parts = (
                f"helix:{theta!r},{q!r}",
                [[cos, sin * np.exp(1j * np.longdouble(q) * x)] for x in range(sites)],
            )
        elif form == "dimer":
            given, parts = "dimer", [[0, 1, -1, 0]] * (sites // 2)
        else:
            size = 4 if sites % 2 == 0 and self.chance(0.6) else 2
            vector = self.random.normal(size=(size, 2)) @ [1, self.one_of(0, 1j)]
            vector *= [0, 1, 1, 0] if size == 4 and self.chance(0.5) else 1
            given, parts = qtm.product([vector]), [vector] * (2 * sites // size)
        vector = functools.reduce(np.kron, [np.array(own, dtype=np.clongdouble) for own in parts])
        return given, vector / np.sqrt(np.sum(abs(vector) ** 2))

    def operator_sum(self, chain):
        """Of products, and of the energies and currents of bonds."""
        bonds = range(chain.length - (chain.boundary == "open")) if self.is_hermitian else []
        terms = [self.product(range(chain.length), 2), self.product(range(chain.length), 1)]
        terms += [f"{name}{self.one_of(*bonds)}" for name in ("energy", "current") if bonds]
        return " + ".join(f"{self.real(0.1, 2)!r}*{self.one_of(*terms)}" for _ in range(self.integer(1, 3)))

    def entanglement(self, cut):
        return [
            f"renyi:{self.one_of(0.5, 0.8, 2, 2, 3)}:{cut}",
            f"schmidt:{self.integer(1, 6)}:{cut}",
            f"entropy:{cut}",
        ]

    def product(self, places, count):
        return " ".join(f"{self.one_of('Z', *OPERATORS)}{self.one_of(*places)}" for _ in range(count))

    def local_names(self, places):
        x, y = self.random.choice(places, 2, replace=False)
        pairs = [f"Z{x} Z{y}", f"X{x} Y{y}", f"S+{x} S-{y}", f"Sx{x} Sx{y}"]
        return ["Z", "Sz", "current", f"Z{x}", *pairs, self.product(places, self.integer(1, 4))]

    def names(self, model, choices):
        """Mostly one, since a quantity that is measured with others gains from the strictest."""
        known = [name for name in choices if not getattr(model, "angles", None) or name not in ("energy", "current")]
        return sorted({self.one_of(*known) for _ in range(self.one_of(1, 1, 2, 4))})
