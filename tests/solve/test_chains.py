"""Every option of a chain and every form of a state, against dense evolution."""

import dataclasses
import math
import pickle

import dense
import numpy as np
import pytest
from random_chains import Draw

import qtm

# The oracle's input is rounded to doubles: a coupling times Δ, or a coupling over a twist.
ORACLE = 3e-15


def check_amplitudes(seed, method="auto", **fixed):
    draw = Draw(seed)
    chain, times, magnons = draw.chain(**fixed), draw.times(), int(draw.random.integers(1, draw.length))
    (initial, ket), (final, bra) = draw.state(magnons), draw.state(magnons)
    tolerance = draw.one_of(1e-10, 1e-7, 1e-4)
    g = qtm.propagator(chain, initial, final, times, method=method, atol=tolerance, rtol=tolerance)
    for t, value, error in zip(times, g.value, g.error, strict=True):
        truth = dense.amplitude(chain, ket, bra, t)
        assert abs(value - truth) <= error + ORACLE * abs(truth) + 1e-18, (chain, t)
        assert error <= tolerance * (1 + abs(value))


def check_observables(seed, method="auto", basis_only=False, **fixed):
    draw = Draw(seed)
    chain, times, names = draw.chain(**fixed), draw.times(), draw.quantities()
    (initial, vector), atol = draw.basis_state() if basis_only else draw.state(), draw.one_of(1e-8, 1e-6, 1e-3)
    try:
        found = qtm.observe(chain, initial, times, names, method=method, atol=atol)
        assert all(np.all(estimate.error <= atol) for estimate in found.values())
    except qtm.AccuracyError as error:
        # An echo that has grown to a million has no more digits to give.
        found = error.result
        assert not draw.is_hermitian
    for i, t in enumerate(times):
        state = dense.evolved(chain, vector, t)
        for name in names:
            truth, estimate = dense.quantity(chain, vector, state, name), found[name]
            slack = ORACLE * (np.abs(truth) + 1) * (30 if "entropy" in name else 1)
            assert np.all(np.abs(estimate.value[i] - truth) <= estimate.error[i] + slack), (chain, t, name)


@pytest.mark.parametrize("seed", range(120))
def test_amplitudes(seed):
    check_amplitudes(seed)


@pytest.mark.parametrize("seed", range(80))
def test_observables(seed):
    check_observables(seed)


@pytest.mark.parametrize("seed", range(60))
def test_evolved_states(seed):
    draw = Draw(seed)
    chain, times, (initial, vector) = draw.chain(), draw.times(), draw.state()
    state, final = qtm.evolve(chain, initial, times), draw.state()
    downs = np.bitwise_count(np.arange(len(vector)))
    for i, t in enumerate(times):
        truth = dense.evolved(chain, vector, t)
        ordered = truth if state.magnons is None else truth[downs == state.magnons][::-1]
        assert np.linalg.norm(state.vector[i] - ordered) <= state.error[i] + ORACLE * np.linalg.norm(truth)
        assert state.amplitude(final[0])[i] == pytest.approx(
            complex(np.vdot(final[1], truth)), abs=100 * state.error[i]
        )
        assert state.magnetization()[i] == pytest.approx(dense.quantity(chain, vector, truth, "Z").real, abs=1e-9)
        assert state.current()[i] == pytest.approx(dense.quantity(chain, vector, truth, "current"), abs=1e-9)


@pytest.mark.parametrize("method", ["exact", "fbasis", "transfer", "contour", "bethe"])
@pytest.mark.parametrize("units", ["pauli", "qubit", "spin"])
def test_units_a_coupling_and_a_field_work_with_every_method(units, method):
    chain = qtm.Chain(12, 0.6, np.exp(0.2j), units=units, coupling=-0.7, field=0.35)
    initial, final = {(1, 2): 0.6, (4,): 0.8j}, {(1, 3): 1, (5,): 1}
    vectors = (sum(c * dense.basis_vector(12, s) for s, c in state.items()) for state in (initial, final))
    g = qtm.propagator(chain, initial, final, 0.4, method=method, atol=1e-8)
    assert g.method == method and abs(g.value - dense.amplitude(chain, *vectors, 0.4)) <= g.error < 2e-8


@pytest.mark.parametrize("seed", range(25))
def test_many_digits(seed):
    draw = Draw(seed, longest=7)
    chain, t, magnons = draw.chain(), draw.times()[0] / 3, int(draw.random.integers(draw.length + 1))
    (initial, ket), (final, bra) = draw.basis_state(magnons), draw.basis_state(magnons)
    truth = dense.amplitude(chain, ket, bra, t)
    if abs(truth) > 1e-9:
        assert complex(qtm.precise_propagator(chain, initial, final, t, digits=20)) == pytest.approx(
            truth, rel=1e-13, abs=1e-17
        )


def test_the_infinite_chain_is_the_limit_of_long_rings():
    infinite, ring = qtm.Chain(math.inf, 0.5), qtm.Chain(60, 0.5)
    expected = qtm.propagator(ring, [27, 29], [28, 31], 1.0, method="exact")
    for method in ("exact", "fbasis", "contour"):
        g = qtm.propagator(infinite, [-3, -1], [-2, 1], 1.0, method=method)
        assert abs(g.value - expected.value) <= g.error + expected.error
    assert complex(qtm.precise_propagator(infinite, [-3, -1], [-2, 1], 1.0, digits=15)) == pytest.approx(expected.value)
    assert qtm.convergence(infinite, [-3, -1], [-2, 1], 1.0).verdict == "agree"
    assert qtm.crosscheck(infinite, [-3, -1], [-2, 1], 0.3).agree


def test_the_return_of_the_infinite_wall():
    """At Δ = 0 it is exp(−2t²)."""
    for method, t in (("free", 3), ("transfer", 0.5)):
        g = qtm.loschmidt(qtm.Chain(math.inf, 0), "wall", t, method=method)
        assert abs(g.value - math.exp(-2 * t * t)) <= g.error < 2e-10


@pytest.mark.parametrize("start", [0, 500_000, 10**6 - 6])
def test_few_magnons_anywhere_on_a_long_open_chain(start):
    """The same sites of a short chain have the same distance from its end, if that is near."""
    own = {0: 0, 500_000: 20, 10**6 - 6: 40}[start]
    long, short = (qtm.Chain(length, 0.8, boundary="open") for length in (10**6, 46))
    near = [qtm.propagator(c, [x, x + 2], [x + 1, x + 4], 1, method="exact") for c, x in ((long, start), (short, own))]
    assert abs(near[0].value - near[1].value) <= near[0].error + near[1].error
    spins = [
        qtm.observe(c, [x, x + 2], 1, "Z", sites=range(x, x + 6), method="exact")
        for c, x in ((long, start), (short, own))
    ]
    assert np.all(np.abs(spins[0].value - spins[1].value) <= spins[0].error + spins[1].error)
    assert spins[0].details["length"] < 60


def test_a_new_field_of_the_chain_is_refused_and_not_dropped():
    @dataclasses.dataclass(frozen=True)
    class Driven(qtm.Chain):
        drive: float = 0.0

    assert qtm.loschmidt(Driven(4, 1), "neel", 1) == qtm.loschmidt(qtm.Chain(4, 1), "neel", 1)
    chain = Driven(4, 1, drive=0.5)
    calls = [
        lambda: qtm.loschmidt(chain, "neel", 1),
        lambda: qtm.observe(chain, "neel", 1, "Z"),
        lambda: qtm.evolve(chain, "neel", 1),
        lambda: qtm.lattice_propagator(chain, "neel", "neel", 1, trotter=2),
        lambda: qtm.precise_propagator(chain, "neel", "neel", 1, digits=5),
        lambda: qtm.convergence(chain, "neel", "neel", 1),
        lambda: qtm.crosscheck(chain, "neel", "neel", 1),
        lambda: qtm.verify(np.array([[0, 1.0], [1, 0.5]]), chain, "neel", "neel", columns="t,prob"),
        lambda: qtm.bethe_states(chain, 1),
        lambda: qtm.lattice.transfer_matrix(chain, 0.1),
        lambda: qtm.bethe.gaudin_matrix(chain, [1j]),
    ]
    for call in calls:
        with pytest.raises(qtm.LimitError, match="drive"):
            call()


@pytest.mark.parametrize(
    ("method", "chain", "cause"),
    [
        ("fbasis", qtm.Chain(4, 1, boundary="open"), "open chains"),
        ("contour", qtm.Chain(4, 1, boundary="open"), "open chains"),
        ("bethe", qtm.Chain(4, 1, field=[0, 1, 0, 0]), "vary"),
        ("transfer", qtm.Chain(4, [1, 2, 1, 2]), "vary"),
        ("free", qtm.Chain(4, 1e-30), "Δ ≠ 0"),
    ],
)
def test_a_method_refuses_what_it_does_not_serve(method, chain, cause):
    with pytest.raises(qtm.LimitError, match=cause):
        qtm.propagator(chain, [0], [1], 1, method=method)


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"coupling": [1, 2, 3]}, "needs one number or 4, one for each bond"),
        ({"coupling": [1, 2, 3, 4], "boundary": "open"}, "needs one number or 3"),
        ({"field": [1, 2, 3]}, "one for each site"),
        ({"field": [1, 2, 3, math.nan]}, "finite"),
        ({"coupling": [[1, 2], [3, 4], [1, 2], [3, 4]]}, "number"),
        ({"boundary": "obc"}, "periodic, open"),
        ({"units": "hbar"}, "pauli, qubit, spin"),
        ({"length": math.inf, "boundary": "open"}, "no ends"),
        ({"length": math.inf, "field": [1, 2]}, "uniform"),
        ({"length": -math.inf}, "integer"),
    ],
)
def test_bad_chains(options, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.Chain(**{"length": 4, "delta": 1} | options)


def test_a_chain_is_a_value():
    chain = qtm.Chain(3, np.array([1, 2.0]), boundary="open", field=[0, 1, 0])
    assert pickle.loads(pickle.dumps(chain)) == chain == eval(repr(chain), {"Chain": qtm.Chain})
    assert hash(chain) == hash(qtm.Chain(3, (1, 2), boundary="open", field=(0, 1, 0)))


def test_a_result_that_needs_no_method_is_held_to_the_tolerance_too():
    chain = qtm.Chain(4, 1, field=[1e6, 2.3e6, 3.1e7, 1])
    with pytest.raises(qtm.AccuracyError, match="of a phase"):
        qtm.loschmidt(chain, "none", 1.3)
    assert qtm.loschmidt(chain, "none", 1.3, atol=1e-6).details["trivial"]
