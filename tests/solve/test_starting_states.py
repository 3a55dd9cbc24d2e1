"""States that are no basis states, against dense vectors."""

import functools
import math
import pickle

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm

OPEN = qtm.Chain(8, 1, boundary="open", units="spin")


def kron(vectors):
    return functools.reduce(np.kron, [np.array(own) / np.linalg.norm(own) for own in vectors]) + 0j


def new_state(draw, chain, form):
    length, random = draw.length, draw.random
    if form == "dimer":
        return "dimer", kron([[0, 1, -1, 0]] * (length // 2))
    if form == "helix":
        theta, q = random.uniform(-3, 3, 2).round(3)
        spins = [[math.cos(theta / 2), np.exp(1j * q * x) * math.sin(theta / 2)] for x in range(length)]
        return f"helix:{theta},{q}", kron(spins)
    if form == "product":
        sizes = draw.one_of([1], [2], [1, 1], [1, length - 1])
        blocks = [random.normal(size=(2**size, 2)) @ [1, 1j] for size in sizes]
        return qtm.product(blocks), kron(blocks * (length // sum(sizes)))
    if form == "sum":
        terms = {tuple(draw.sites()): complex(*random.normal(size=2)) for _ in range(3)}
        return terms, sum(factor * dense.basis_vector(length, sites) for sites, factor in terms.items())
    magnons = int(random.integers(1, length))
    other = qtm.Chain(length, 0.7, chain.twist, boundary="open", units=chain.units, field=chain.field)
    states = np.flatnonzero(np.bitwise_count(np.arange(2**length)) == magnons)
    vector = np.zeros(2**length, dtype=complex)
    vector[states] = np.linalg.eigh(dense.hamiltonian(other).toarray()[np.ix_(states, states)])[1][:, 0]
    return f"ground:delta=0.7:coupling=1:magnons={magnons}", vector


@pytest.mark.parametrize("method", ["exact", "mps"])
@pytest.mark.parametrize("form", ["dimer", "helix", "product", "sum", "ground"])
@pytest.mark.parametrize("seed", range(3))
def test_every_quantity_from_every_state(seed, form, method):
    draw = Draw([seed, len(form), ord(form[0])])
    draw.length, draw.is_hermitian = draw.one_of(4, 6, 8), True
    chain, times = draw.chain(boundary="open"), draw.times()
    (state, vector), atol = new_state(draw, chain, form), draw.one_of(1e-3, 1e-6)
    names = [*draw.quantities(), "renyi:2", "renyi:3:1", "entropies", "schmidt:5", "X0 X1 + -0.5*Z1 + current2"]
    names.remove("rate")
    found = qtm.observe(chain, state, times, [name.replace("+ -", "- ") for name in names], method=method, atol=atol)
    for name, result in zip(names, found.values(), strict=True):
        truth = [dense.quantity(chain, vector, dense.evolved(chain, vector, t), name) for t in times]
        assert np.all(np.abs(result.value - np.array(truth)) <= result.error + 2e-13), name
    g = qtm.loschmidt(chain, state, times, method=method, atol=atol)
    assert np.all(np.abs(g.value - [dense.amplitude(chain, vector, vector, t) for t in times]) <= g.error + 1e-13)


@pytest.mark.parametrize("method", ["exact", "mps"])
@pytest.mark.parametrize(
    ("delta", "state", "t", "what", "value"),
    [
        (1, "ground", 0, "Sz3 Sz4", -0.10306890841),
        (1, "ground", 0, "entropy", 0.45697577311),
        (1, "dimer", 2, "Sz2 Sz3", -0.13353446852),
        (1, "helix:1,0.7", 2, "Sx3", -0.29272964992),
        (1, "helix:1,0.7", 2, "Sy3", 0.28586901905),
        (2, "ground:delta=1", 2, "Sz3 Sz4", -0.16682758105),
    ],
)
def test_reference_values(method, delta, state, t, what, value):
    found = qtm.observe(qtm.Chain(8, delta, boundary="open", units="spin"), state, t, what, method=method)
    assert abs(found.value - value) <= found.error + 1e-11


def test_a_helix_stands_still_on_the_infinite_chain_with_its_anisotropy():
    found = qtm.observe(qtm.Chain(math.inf, 0.5), "helix:1,pi/3", 0.2, "X", sites=range(3), atol=1e-4)
    assert np.all(np.abs(found.value - math.sin(1) * np.cos(np.arange(3) * math.pi / 3)) <= found.error)


def test_dimers_of_the_infinite_chain_are_those_in_the_middle_of_a_long_one():
    found = qtm.observe(qtm.Chain(math.inf, 0.5), "dimer", [0.1, 0.2], "Z0 Z1", method="mps", atol=1e-6)
    truth = qtm.observe(qtm.Chain(14, 0.5, boundary="open"), "dimer", [0.1, 0.2], "Z6 Z7", method="exact")
    assert np.all(np.abs(found.value - truth.value) <= found.error + truth.error)


def test_a_state_of_tensors_offers_what_any_state_does():
    tensors, plain = (qtm.ground_state(OPEN, magnons=3, method=method) for method in ("mps", "exact"))
    tensors = pickle.loads(pickle.dumps(tensors))
    assert abs(np.vdot(tensors.vector, plain.vector)) == pytest.approx(1, abs=1e-12)
    assert abs(tensors.amplitude([1, 3, 6])) == pytest.approx(abs(plain.amplitude([1, 3, 6])), abs=1e-8)
    assert tensors.magnetization() == pytest.approx(plain.magnetization(), abs=1e-7)
    assert tensors.correlation(2, 5) == pytest.approx(plain.correlation(2, 5), abs=1e-7)
    with pytest.raises(qtm.LimitError):
        _ = qtm.ground_state(qtm.Chain(32, 0, boundary="open", coupling=[1, 0.1] * 15 + [1]), atol=1e-2).vector


@pytest.mark.parametrize(
    ("length", "state", "cause"),
    [
        (7, "dimer", "inside a block"),
        (7, "ground", "degenerate"),
        (8, "ground:length=4", "can change"),
        (8, "helix:1", "tilt"),
        (8, "product:1,0,0", "entries"),
        (8, "product:0,0", "zero"),
        (math.inf, "ground", "finite"),
        (math.inf, "helix:1,0.7", "repeat"),
    ],
)
def test_bad_states(length, state, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.observe(qtm.Chain(length, 1), state, 0.1, "Z0")


def test_the_command_takes_them(run):
    status, output, _ = run(
        "observe --length 8 --boundary open --units spin --delta 1 --state helix:1,0.7 --time 2 --what Sx3"
    )
    assert status == 0 and "-0.2927296" in output
