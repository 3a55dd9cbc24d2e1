"""G_N by every method, against the lattice applied row by row."""

import itertools

import numpy as np
import oracles
import pytest
from campaign.references import lattices
from checks import DELTAS, TWISTS, assert_honest, problems, random_states
from flint import acb
from hypothesis import given
from hypothesis import strategies as st

import qtm

SCHEDULES = ("uniform", "taylor", "pade")


def check(method, length, magnons):
    for seed, schedule in enumerate(SCHEDULES, length + magnons):
        chain, states = (
            qtm.Chain(length, DELTAS[(seed + 7 * magnons) % 8], TWISTS[(seed + length) % 3]),
            random_states(seed, length, magnons),
        )
        trotter = 1 + seed % 3
        g = qtm.lattice_propagator(chain, *states, 0.4, trotter=trotter, schedule=schedule, method=method)
        expected = complex(
            oracles.row_by_row(chain, *states, qtm.lattice.schedule_weights(chain.delta, 0.4, trotter, schedule))
        )
        # The oracle gets the weights rounded to doubles.
        assert abs(g.value - expected) <= g.error + 2e-14 * (1 + abs(expected)) and g.method == method


@pytest.mark.parametrize(
    ("length", "magnons"), [(n, m) for n in (2, 3, 5, 8, 9) for m in range(min(n, 4) + 1)] + [(10, 5), (9, 7)]
)
def test_fbasis(length, magnons):
    check("fbasis", length, magnons)


@pytest.mark.parametrize("method", ["transfer", "network"])
@pytest.mark.parametrize("length", range(2, 11))
def test_any_filling(method, length):
    for magnons in range(length + 1):
        check(method, length, magnons)


@pytest.mark.parametrize(("length", "magnons"), [(2, 1), (3, 1), (7, 1), (7, 6)])
def test_the_contour_is_exact_for_one_magnon(length, magnons):
    check("contour", length, magnons)


@given(problems(), st.lists(st.sampled_from([0.1 - 0.2j, -0.3j, 0.25, 4.0, 1.0, 0.0]), min_size=1, max_size=3))
def test_explicit_weights_may_repeat_vanish_or_be_inverses(problem, weights):
    for method in ("auto", "fbasis"):
        assert_honest(
            qtm.lattice_propagator(*problem, weights=weights, method=method), oracles.row_by_row(*problem, weights)
        )


def test_the_network_sweeps_along_a_long_ring():
    arguments, options = (qtm.Chain(60, 0.5, 1.1j), range(0, 60, 3), range(1, 60, 3), 0.3), {"trotter": 2, "atol": 0}
    network, transfer = (qtm.lattice_propagator(*arguments, method=m, **options) for m in ("network", "transfer"))
    assert network.details["direction"] == "ring" and network.value == pytest.approx(transfer.value, rel=1e-10, abs=0)


@pytest.mark.parametrize("trotter", [16, 64])
def test_many_equal_weights_go_on_a_circle(trotter):
    arguments = qtm.Chain(8, 0.5), [1, 3], [2, 6], 1
    circle, network = (qtm.lattice_propagator(*arguments, trotter=trotter, method=m) for m in ("fbasis", "network"))
    assert abs(circle.value - network.value) <= circle.error + network.error and circle.details["circle_radius"] > 0


class TestThePapersSums:
    """Its explicit contracted traces, written out term by term."""

    delta, w = 0.7 + 0.1j, np.array([0.3 - 0.2j, -0.15 - 0.5j])
    b = np.concatenate([w, 1 / w])
    c2, sites = 1 + b * b - 2 * delta * b, range(4)
    pairs = list(itertools.permutations(range(4), 2))

    def f(self, i, j):
        return (1 - 2 * self.delta * self.b[i] + self.b[i] * self.b[j]) / (self.b[j] - self.b[i])

    def rest(self, length, used, diagonal=0):
        return np.prod(
            [
                self.b[k] ** (length - diagonal) * np.prod([self.f(i, k) for i in used])
                + (2 * self.delta - 1 / self.b[k]) ** diagonal * np.prod([self.f(k, i) for i in used])
                for k in self.sites
                if k not in used
            ]
        )

    def check(self, word, trace):
        initial, final = ([x for x, letter in enumerate(word) if letter in letters] for letters in ("AB", "AC"))
        g = qtm.lattice_propagator(qtm.Chain(len(word), self.delta), initial, final, weights=self.w, method="fbasis")
        assert g.value == pytest.approx(self.w.prod() ** len(word) * trace, abs=1e-11)

    def test_one_magnon_moves(self):
        self.check("DDDBDDC", sum(self.c2[i] * self.b[i] ** 2 * self.rest(7, [i]) for i in self.sites))

    def test_one_magnon_stays(self):
        self.check("DDDDA", self.rest(5, [], 1) + sum(self.c2[i] / self.b[i] * self.rest(5, [i]) for i in self.sites))

    def two_sites(self, length, factor):
        terms = (
            self.c2[i]
            * self.c2[j]
            * self.f(i, j)
            * self.f(j, i)
            * factor(self.b[i], self.b[j])
            * self.rest(length, [i, j])
            for i, j in self.pairs
        )
        return sum(terms)

    def test_two_magnons_move(self):
        l1, l2, l3, l4 = 1, 2, 0, 3
        one_site = sum(self.c2[i] ** 2 * self.b[i] ** (l2 + l4) * self.rest(10, [i, i]) for i in self.sites)
        two = self.two_sites(10, lambda x, y: x**l2 * y**l4 + x ** (l2 + l3 + l4 + 2) * y ** (l1 + l2 + l4 + 2))
        self.check("DBDDCBDDDC", one_site + two)

    def test_two_magnons_stay(self):
        mixed = sum(
            2 * self.c2[i] * (2 * self.delta - 1 / self.b[i]) / self.b[i] * self.rest(6, [i], 1) for i in self.sites
        )
        one_site = sum((self.c2[i] / self.b[i]) ** 2 * self.rest(6, [i, i]) for i in self.sites)
        self.check(
            "DADDDA", self.rest(6, [], 2) + mixed + one_site + self.two_sites(6, lambda x, y: 1 / (x * y) + x**3 * y)
        )


@pytest.mark.parametrize("method", ["transfer", "network"])
@pytest.mark.parametrize("boundary", ["periodic", "open"])
def test_an_amplitude_that_nearly_vanishes_with_c_keeps_its_digits(method, boundary):
    chain, states = qtm.Chain(7, 1.25, boundary=boundary), ((0, 2, 3), (1, 2, 3))
    reference, w = lattices.on_an_open_chain if boundary == "open" else lattices.on_a_ring, 0.5 + 3e-7j
    for options, exact in (
        ({"weights": [w]}, lambda: [acb(w)]),
        ({"t": -9j, "trotter": 1}, lambda: [lattices.uniform_weight(1.25, -9j, 1)]),
    ):
        g = qtm.lattice_propagator(chain, *states, method=method, atol=1e-3, rtol=1e-3, **options)
        assert abs(g.value - reference(chain, *states, exact)["G"].value[0]) <= g.error
