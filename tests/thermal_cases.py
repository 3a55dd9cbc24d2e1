"""Seeded problems in equilibrium, each with its truth from dense matrices or from another route.

A case yields, for each method, the worst ratio of a true error to the stated one. A refusal yields None. The best
result inside an AccuracyError is held to its errors too.
"""

import cmath
import functools
import itertools
import math

import dense
import numpy as np
from random_chains import Draw

import qtm

LIMITS = qtm.Limits(seconds=3)
SPECIAL_DELTAS = (0, 1, -1, 1e-7, -1e-7, 1 + 1e-7, 1 - 1e-7, -1 + 1e-7, -1 - 1e-7, 1.01, 0.99, -0.99, -1.01, 0.5, -2, 4)


def levels(chain):
    """The energies, in extended precision from their Rayleigh quotients, with their down spins and vectors."""
    h, downs = dense.hamiltonian(chain), np.bitwise_count(np.arange(2**chain.length)).astype(int)
    energies, vectors = np.zeros(len(downs), dtype=np.longdouble), np.zeros(h.shape, dtype=complex)
    for magnons in range(chain.length + 1):
        own = np.flatnonzero(downs == magnons)
        block = h[own][:, own]
        vectors[np.ix_(own, own)] = found = np.linalg.eigh(block.toarray())[1]
        precise = found.astype(np.clongdouble)
        energies[own] = np.sum(precise.conj() * (block @ precise), axis=0).real / np.sum(abs(precise) ** 2, axis=0)
    return energies, downs, vectors


def thermodynamics(chain, temperature):
    energies, downs, _ = levels(chain)
    t, spins = np.longdouble(temperature), (chain.length - 2 * downs) * (0.5 if chain.units == "spin" else 1)
    above = (energies - energies.min()) / t
    z = np.exp(-above).sum()
    p = np.exp(-above) / z
    mean, m = p @ above, p @ spins
    totals = [energies.min() - t * np.log(z), p @ energies, np.log(z) + mean, p @ (above - mean) ** 2, m]
    return np.array([*totals, p @ (spins - m) ** 2 / t]) / chain.length


def correlation(chain, a, b, times, temperature):
    energies, _, vectors = levels(chain)

    def matrix(text):
        names = [(word.rstrip("0123456789"), word) for word in text.split()]
        factors = (dense.on_site(name, int(word[len(name) :]), chain.length) for name, word in names)
        return vectors.conj().T @ (functools.reduce(lambda x, y: x @ y, factors) @ vectors)

    weights = np.exp((energies.min() - energies) / temperature)
    products = (weights / weights.sum())[:, None].astype(float) * matrix(a) * matrix(b).T
    phases = np.exp(1j * np.outer(times, energies)).astype(complex)
    return np.sum(phases @ products * phases.conj(), axis=1)


def best(call, *arguments, **options):
    try:
        return call(*arguments, limits=LIMITS, **options)
    except qtm.AccuracyError as error:
        return error.result
    except qtm.LimitError:
        return None


def stacked(result):
    parts = [result] if isinstance(result, qtm.Estimate) else list(result.values())
    return np.array([part.value for part in parts]), np.array([part.error for part in parts])


def ratio(result, truth, slack=0.0):
    if result is None:
        return None
    values, errors = stacked(result)
    return float(np.max(np.abs(values - truth) / (errors + slack + 1e-300))) if np.isfinite(errors).any() else None


def pairwise(results):
    """Each method against the one other that is hardest on it."""
    ratios = dict.fromkeys(results)
    found = [name for name, result in results.items() if result is not None]
    for first, second in itertools.permutations(found, 2):
        if (own := ratio(results[first], *stacked(results[second]))) is not None:
            ratios[first] = max(ratios[first] or 0.0, own)
    return ratios


class Case(Draw):
    """description: what was asked last."""

    def __init__(self, seed, longest=9):
        super().__init__(seed, longest)
        self.is_hermitian, self.description = True, ""
        self.atol = self.one_of(1e-8, 1e-8, 10 ** self.random.uniform(-11, -3))

    def uniform(self, length, **fixed):
        random = self.random
        options = {
            "delta": self.one_of(self.one_of(*SPECIAL_DELTAS), random.uniform(-2, 4)),
            "twist": self.one_of(1, 1, -1, cmath.exp(6.3j * random.random())),
            "units": self.one_of("pauli", "qubit", "spin"),
            "coupling": self.one_of(1, 1, 1, random.uniform(-2, 2)),
            "field": self.one_of(0, random.uniform(-1, 1), random.uniform(-10, 10), 10 ** random.uniform(-8, -1)),
        }
        return qtm.Chain(length, **options | fixed)

    def any_chain(self, **fixed):
        boundary = self.one_of("open", "periodic")
        return self.one_of(self.chain(**fixed), self.uniform(self.length, **{"boundary": boundary} | fixed))

    def temperature(self, chain, lowest, highest):
        """Between these powers of ten, in units of the energy of a bond."""
        scale = np.max(np.abs(chain.coupling) * (1 + np.abs(chain.delta))) / (4 if chain.units == "spin" else 1)
        return float((scale or 1) * 10 ** self.random.uniform(lowest, highest))

    def _thermal(self, chain, temperature, methods):
        self.description = f"thermodynamics({chain!r}, {temperature!r}, atol={self.atol!r})"
        return {name: best(qtm.thermodynamics, chain, temperature, method=name, atol=self.atol) for name in methods}

    def _against_dense(self, chain, temperature, methods):
        truth = thermodynamics(chain, temperature)
        return {name: ratio(result, truth) for name, result in self._thermal(chain, temperature, methods).items()}

    def short_chain(self):
        chain = self.any_chain(**self.one_of({}, {"delta": 0}))
        return self._against_dense(chain, self.temperature(chain, -4, 3), ("exact", "free"))

    def open_chain(self):
        chain = self.uniform(self.length, boundary="open")
        return self._against_dense(chain, self.temperature(chain, -1.2, 1.5), ("mps",))

    def long_free_chain(self):
        boundary = self.one_of("open", "periodic")
        chain = self.uniform(
            int(self.random.integers(12, 30 if boundary == "open" else 300)), delta=0, boundary=boundary
        )
        return pairwise(self._thermal(chain, self.temperature(chain, -0.5, 1), ("free", "mps", "transfer")))

    def infinite_chain(self):
        chain = self.uniform(math.inf)
        methods = ("bethe", "transfer", "free", *self.one_of((), ("mps",)))
        return pairwise(self._thermal(chain, self.temperature(chain, -0.4, self.one_of(0.5, 3)), methods))

    def cold_infinite_chain(self):
        chain = self.uniform(math.inf, delta=0)
        return pairwise(self._thermal(chain, self.temperature(chain, -3.5, 0), ("bethe", "free")))

    def ground_energy(self):
        chain = self.any_chain()
        magnons, (energies, downs, _) = self.one_of(None, int(self.random.integers(self.length + 1))), levels(chain)
        truth = energies.min() if magnons is None else energies[downs == magnons].min()
        self.description = f"ground_energy({chain!r}, magnons={magnons})"
        # The oracle's matrix has been rounded to doubles.
        slack = 2e-16 * float(np.abs(energies).max())
        results = {name: best(qtm.ground_energy, chain, magnons=magnons, method=name) for name in ("exact", "bethe")}
        return {name: ratio(result, truth, slack) for name, result in results.items()}

    def longer_ground_energy(self):
        chain = self.uniform(int(self.random.integers(10, 18)), boundary=self.one_of("open", "periodic"))
        magnons = self.one_of(None, int(self.random.integers(chain.length + 1)))
        self.description = f"ground_energy({chain!r}, magnons={magnons})"
        return pairwise({m: best(qtm.ground_energy, chain, magnons=magnons, method=m) for m in ("exact", "bethe")})

    def ground_state(self):
        chain = self.any_chain()
        magnons, (energies, downs, vectors) = (
            self.one_of(None, int(self.random.integers(self.length + 1))),
            levels(chain),
        )
        self.description = f"ground_state({chain!r}, magnons={magnons})"
        order = np.argsort(np.where((magnons is None) | (downs == magnons), energies, np.inf))
        is_alone = magnons in (0, self.length)
        gap = math.inf if is_alone else float((energies[order[1]] - energies[order[0]]) / (abs(energies).max() or 1))
        try:
            state = qtm.ground_state(chain, magnons=magnons)
        except (qtm.InputError, qtm.AccuracyError) as error:
            assert "degenerate" in str(error)
            return {"exact": None if gap < 1e-4 else math.inf}
        if gap < 1e-15:
            return {"exact": math.inf}
        truth = vectors[downs == state.magnons, order[0]][::-1]
        overlap = np.vdot(truth, state.vector)
        distance = np.linalg.norm(state.vector - truth * overlap / abs(overlap))
        return {"exact": float(distance / (state.error + 1e-15 * (1 + 1 / gap)))}

    def _product(self):
        count = self.one_of(1, 1, 2, 3)
        return " ".join(
            f"{self.one_of('Z', *dense.OPERATORS)}{self.random.integers(self.length)}" for _ in range(count)
        )

    def correlation(self):
        chain, b = self.one_of(self.any_chain(), self.uniform(self.length, boundary="open")), self._product()
        adjoint = " ".join(b.translate(str.maketrans("+-", "-+")).split()[::-1])
        a = self.one_of(self._product(), adjoint, adjoint.split()[0].rstrip("0123456789"))
        temperature = self.one_of(math.inf, self.temperature(chain, -1, 1))
        times = self.times() * (2 if chain.units == "spin" else 0.5)
        self.description = (
            f"correlation({chain!r}, {a!r}, {b!r}, {times.tolist()}, temperature={temperature}, atol={self.atol})"
        )
        if a in dense.OPERATORS:
            truth = np.transpose([correlation(chain, f"{a}{x}", b, times, temperature) for x in range(self.length)])
        else:
            truth = correlation(chain, a, b, times, temperature)
        options = {"temperature": temperature, "atol": self.atol}
        results = {m: best(qtm.correlation, chain, a, b, times, method=m, **options) for m in ("exact", "mps")}
        return {name: ratio(result, truth, 4e-15) for name, result in results.items()}

    def infinite_correlation(self):
        """At short times the middle of an open chain of ten sites is infinite, but for the change from eight."""
        chain, t = self.uniform(math.inf, units="pauli", coupling=1), self.random.uniform(-0.25, 0.25)
        a, b = self.one_of(("Z", "Z"), ("X", "X"), ("X", "Y"), ("S+", "S-"))
        x = int(self.random.integers(2))
        self.description = f"correlation({chain!r}, '{a}{x}', '{b}0', {t}, atol={self.atol})"
        options = {"boundary": "open", "field": chain.field}
        shorter, truth = (
            correlation(
                qtm.Chain(2 * n + 2, chain.delta, chain.twist, **options), f"{a}{n + x}", f"{b}{n}", [t], math.inf
            )
            for n in (3, 4)
        )
        result = best(qtm.correlation, chain, f"{a}{x}", f"{b}0", t, atol=self.atol)
        return {"mps": ratio(result, truth, abs(truth - shorter) + 4e-15)}


KINDS = (
    "short_chain",
    "open_chain",
    "long_free_chain",
    "infinite_chain",
    "cold_infinite_chain",
    "ground_energy",
    "longer_ground_energy",
    "ground_state",
    "correlation",
    "infinite_correlation",
)
