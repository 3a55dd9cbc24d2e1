"""Sums and products over a long chain become phases. The oracles here add them as fractions."""

from fractions import Fraction
from pathlib import Path

import mpmath
import numpy as np
import oracles
import pytest
import scipy.linalg

import qtm
from qtm.numerics.sums import running_sums

LENGTH, NEAR = 50_000, 60
FIELD = np.where(np.arange(LENGTH) < LENGTH // 2, 0.7, -0.7) + 0.01 * np.cos(np.arange(LENGTH))
CHAIN = qtm.Chain(LENGTH, 0.5, boundary="open", field=FIELD)


def phase(energy):
    with mpmath.workdps(60):
        return complex(mpmath.expj(-mpmath.mpf(energy.numerator) / energy.denominator))


def one_magnon(start, step):
    """Its amplitudes at t = 1 on the sites near it: by H, or by first-order steps."""
    size, down = 2 * NEAR + 1, np.diag(-2 * FIELD[start - NEAR : start + NEAR + 1])
    bonds = np.zeros((2, size, size))
    for x in range(size - 1):
        bonds[(start - NEAR + x) % 2, x : x + 2, x : x + 2] = [[-1, 2], [2, -1]]
    state = np.eye(size)[NEAR] + 0j
    for part in [*bonds, down] * round(1 / step) if step else [bonds.sum(axis=0) + down] * 16:
        state = scipy.linalg.expm(-1j * (step or 1 / 16) * part) @ state
    return state * phase(sum(map(Fraction, FIELD.tolist())))


@pytest.mark.parametrize(("start", "step"), [(100, None), (100, 0.25), (LENGTH - 100, 0.25)])
def test_the_sum_of_the_field_is_exact(start, step):
    model, truth = CHAIN.trotter(step, order=1) if step else CHAIN, one_magnon(start, step)
    state = qtm.evolve(model, [start], 1)
    assert np.linalg.norm(state.vector[start - NEAR : start + NEAR + 1] - truth) <= state.error + 1e-14 < 1e-12
    for method in ("exact", "mps"):
        g = qtm.propagator(
            model, [start], [start + 1], 1, method=method, atol=1e-9 if method == "mps" else 1e-12, rtol=0
        )
        assert abs(g.value - truth[NEAR + 1]) <= g.error + 1e-14


def test_the_constant_has_its_products_unrounded():
    couplings = [0.1, 0.2, 0.3]
    g = qtm.loschmidt(qtm.Chain(3, 1e6, units="qubit", coupling=couplings), [], 1000)
    assert abs(g.value - phase(sum(map(Fraction, couplings)) * 10**9)) <= g.error + 2e-16 < 1e-14


def test_running_sums_are_rounded_once():
    values = np.random.default_rng(0).uniform(0, 1, 20_000)
    exact = np.cumsum([Fraction(x) for x in values.tolist()]).astype(float)
    assert (
        np.all(np.abs(running_sums(values) - exact) <= np.spacing(exact))
        and np.abs(np.cumsum(values) - exact).max() > 1e-11
    )


def test_nothing_relies_on_a_type_that_is_a_double_elsewhere():
    assert not [path for path in Path(qtm.__file__).parent.rglob("*.py") if "longdouble" in path.read_text("utf-8")]


def test_the_network_does_not_trust_one_other_gauge():
    chain, weights = qtm.Chain(5, 0.9998327388982851, -1), [0.9979566283197964 - 0.019239155423807774j]
    found = qtm.lattice_propagator(chain, (1, 2), (2, 3), weights=weights, method="network", atol=0)
    assert abs(found.value - complex(oracles.row_by_row(chain, (1, 2), (2, 3), weights))) <= found.error


def test_a_lattice_that_only_a_winding_round_a_long_ring_connects_is_not_zero():
    arguments = qtm.Chain(1000, 0, np.exp(-1.1j)), (0, 1, 2, 3), (0, 1, 5, 6)
    found, truth = (qtm.lattice_propagator(*arguments, weights=[0.02j], method=own) for own in ("fbasis", "network"))
    assert found.error > 0 and abs(found.log - truth.log) <= found.log_error + truth.log_error


@pytest.mark.parametrize("factors", [(0.1, 0.2, 0.4), (1e6, 1e-7, -1e6), (0.1, 0.2, -0.3)])
def test_the_weights_of_a_sum_of_operators_count_their_rounding(factors):
    chain, exact = qtm.Chain(2, 1, boundary="open"), sum(map(Fraction, factors))
    identity, spin = (" ".join(f"{c:+}*{word}" for c in factors) for word in ("Z1 Z1", "Z1"))
    for found in (qtm.observe(chain, "uu", 1, identity), qtm.correlation(chain, spin, "Z1", 0, atol=1e-6)):
        assert abs(Fraction(found.value.real) - exact) <= found.error


@pytest.mark.parametrize("theta", [0.004675172251956912, 0.3, 1.1])
def test_the_rounding_of_a_long_product_does_not_add_up_unseen(theta):
    length, q = 500, 0.64
    chain, helix = qtm.Chain(length, 0.58, boundary="open"), f"helix:{theta},{q}"
    with mpmath.workdps(30):
        x = np.array([float(mpmath.sin(theta) * mpmath.cos(mpmath.mpf(q) * site)) for site in range(length)])
    truths = {"Z": np.cos(theta), "X": x, f"Z0 Z{length - 1}": np.cos(theta) ** 2}
    for name, found in qtm.observe(chain, helix, 0, list(truths), method="mps").items():
        assert np.all(np.abs(found.value - truths[name]) <= found.error) and np.max(found.error) < 1e-12, name


@pytest.mark.parametrize(("method", "length"), [("mps", 60), ("exact", 12)])
def test_the_norm_of_a_product_is_within_its_error(method, length):
    random, chain = np.random.default_rng(0), qtm.Chain(length, 0.58, boundary="open")
    for theta, q in random.uniform(0, 1.7, (60, 2)).tolist():
        g = qtm.loschmidt(chain, f"helix:{theta**2},{q}", 0, method=method)
        assert abs(g.value - 1) <= g.error / 2 < 1e-12
