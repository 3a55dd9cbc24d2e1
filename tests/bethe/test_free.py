"""Method "free", against the dense spin Hamiltonian, closed forms, and the other methods."""

import itertools
import math
import subprocess
import sys

import free_cases
import mpmath
import numpy as np
import pytest
import scipy.linalg
import scipy.special

import qtm
from qtm.bethe.free import steps
from qtm.bethe.free.evolution import evolutions
from qtm.bethe.free.hopping import Hopping
from qtm.bethe.free.linear import determinant
from qtm.model.costs import COSTS
from qtm.model.reduction import reduce
from qtm.numerics import deadline

INFINITE = qtm.Chain(math.inf, 0)


def observe(*arguments, **options):
    return qtm.observe(*arguments, method="free", **options)


def propagator(*arguments, **options):
    return qtm.propagator(*arguments, method="free", **options)


def assert_within(result, expected, slack=0.0):
    assert np.all(np.abs(result.value - expected) <= result.error + slack)


def bessel(order, argument):
    with mpmath.workdps(40):
        return complex(mpmath.besselj(order, mpmath.mpmathify(argument)))


@pytest.mark.parametrize(("boundary", "initial"), [("open", (0, 7)), ("periodic", (0, 1, 2, 4, 5, 6, 8, 9))])
def test_ten_sites_agree_with_the_dense_hamiltonian(boundary, initial):
    rng = np.random.default_rng(1)
    chain = qtm.Chain(10, 0, np.exp(0.4j), boundary=boundary, field=rng.normal(size=10))
    state = free_cases.normalised(10, free_cases.evolved(chain, initial, 1.3, bits=128))
    expected = free_cases.quantities(rng, chain, state)
    for name, result in observe(chain, initial, 1.3, list(expected)).items():
        assert_within(result, expected[name], free_cases.ORACLE_ERROR)


def test_many_times_in_any_order_and_amplitudes_of_superpositions():
    chain, times = qtm.Chain(5, 0, 1.2j, field=[0.1, 0.5, 0, -1, 0.3]), np.array([[2, 0, -0.5j], [0.1 + 1j, -2, 2]])
    balls = [[free_cases.evolved(chain, sites, t, bits=128) for sites in ((0, 1), (2,))] for t in times.ravel()]
    expected = [complex(two[1, 3]) + 2j * complex(one[(4,)]) for two, one in balls]
    result = propagator(chain, {(0, 1): 1, (2,): 2j}, {(1, 3): 1, (4,): 1}, times)
    assert_within(result, np.reshape(expected, times.shape))
    spins = [free_cases.mean(free_cases.normalised(5, two), ("Z", 3)).real for two, _ in balls]
    assert_within(observe(chain, (0, 1), times, "Z3"), np.reshape(spins, times.shape), free_cases.ORACLE_ERROR)


def test_closed_forms_on_the_infinite_chain():
    times = np.array([0, 0.3, 2, 50, 3000.5])
    assert_within(observe(INFINITE, "neel", times, "staggered"), [bessel(0, 8 * t) for t in times])
    assert_within(observe(INFINITE, "wall", times, "Z0"), [bessel(0, 4 * t) ** 2 for t in times])
    assert_within(observe(INFINITE, "wall", times[:3], "echo"), np.exp(-4 * times[:3] ** 2))
    sites = [-(10**12), -7, 0, 30, 10**15, 10**15 + 2]
    expected = [1 - 2 * bessel(min(abs(x), abs(x - 10**15), 999), 20) ** 2 for x in sites]
    assert_within(observe(INFINITE, [0, 10**15], 5, "Z", sites=sites), expected)


def test_the_wall_melts_into_its_bessel_profile_on_thousands_of_sites():
    length, t = 4000, 150.0
    weights = scipy.special.jv(np.arange(-length, length), 4 * t) ** 2
    expected = 1 - 2 * np.cumsum(weights[::-1])[::-1][length // 2 + 1 :][:length]
    assert_within(observe(qtm.Chain(length, 0, boundary="open"), "wall", t, "Z"), expected, 1e-12)


def test_neel_on_a_long_ring_has_its_closed_forms_where_the_amplitude_underflows():
    length, t = 1002, 0.7
    with mpmath.workdps(30):
        cosines = [mpmath.cos(2 * mpmath.pi * j / length) for j in range(length // 2)]
        log = float(sum(mpmath.log(abs(mpmath.cosh(4 * t * c))) for c in cosines))
        real_log = float(sum(mpmath.log(abs(mpmath.cos(4 * t * c))) for c in cosines))
    for time, expected in ((t, real_log), (-1j * t, log)):
        result = qtm.loschmidt(qtm.Chain(length, 0), "neel", time, method="free", atol=0, rtol=1e-7)
        assert abs(result.log.real - expected) <= result.log_error < 2e-7
    assert_within(observe(qtm.Chain(20000, 0), "neel", t, "staggered"), bessel(0, 8 * t))


@pytest.mark.parametrize("boundary", ["open", "periodic"])
def test_few_magnons_on_a_vast_chain_keep_their_digits_outside_the_light_cone(boundary):
    length, twist, t = 10**12, 0.8 * np.exp(0.3j), 1.5
    chain = qtm.Chain(length, 0, twist, boundary=boundary)

    def one(x, y):
        image = (-1j) ** (x + y + 2) * bessel(x + y + 2, 4 * t) if boundary == "open" else 0
        return twist ** (y - x) * ((-1j) ** (x - y) * bessel(x - y, 4 * t) - image)

    for final in ([1, 4], [3, 90]):
        expected = np.linalg.det([[one(x, y) for y in (0, 2)] for x in final])
        assert_within(propagator(chain, [0, 2], final, t, atol=0), expected, 1e-13 * abs(expected))


def test_a_magnon_that_crosses_the_closing_bond_of_a_long_ring_has_no_sign():
    result = propagator(qtm.Chain(10**6, 0), [0, 500], [500, 10**6 - 1], 1.0)
    assert_within(result, -1j * bessel(1, 4) * bessel(0, 4))


def test_the_return_of_a_wall_is_gaussian_far_below_the_rounding_of_its_minor():
    result = qtm.loschmidt(INFINITE, "wall", 6.0, method="free", atol=0)
    assert abs(result.log + 72) <= result.log_error < 2e-10 and result.details["route"] == "ball arithmetic"


@pytest.mark.parametrize("t", [1e5, 1e9, 1e15])
@pytest.mark.parametrize(
    "options", [{}, {"boundary": "open"}, {"twist": 0.6 + 0.8j}, {"coupling": [1, 0.3, 2, 1, 0.7, 1]}]
)
def test_long_times(options, t):
    chain = qtm.Chain(6, 0, **options)
    balls = free_cases.evolved(chain, (0, 3), t, bits=256)
    assert_within(propagator(chain, (0, 3), (1, 2), t), complex(balls[1, 2]))
    expected = free_cases.mean(free_cases.normalised(6, balls), ("X", 0), ("Y", 3))
    assert_within(observe(chain, (0, 3), t, "X0 Y3"), expected, free_cases.ORACLE_ERROR)


@pytest.mark.parametrize("t", [0.4, 0.2 - 0.2j])
@pytest.mark.parametrize("boundary", ["open", "periodic"])
@pytest.mark.parametrize("is_uniform", [True, False])
def test_windows_agree_with_the_whole_chain(is_uniform, boundary, t):
    length, rng = 300, np.random.default_rng(2)
    field = np.zeros(length) if is_uniform else rng.normal(size=length)
    chain = qtm.Chain(length, 0, np.exp(0.7j), boundary=boundary, field=field)
    h = np.diag(-2 * field + 0j)
    for x, y, _ in free_cases.hops(chain):
        h[y, x], h[x, y] = 2 / chain.twist, 2 * chain.twist
    u = scipy.linalg.expm(-1j * t * h)
    # An odd number of magnons, so that the closing bond is like the others.
    for downs in (np.arange(149), np.flatnonzero(np.arange(length) % 7 < 3)[:127]):
        orbitals = np.linalg.qr(u[:, downs])[0]
        c = orbitals @ orbitals.conj().T
        sites = [299, 0, 75, 149, 150, 220]
        found = observe(chain, downs, t, ["Z", "Z75 Z148", "S+299 S-0", "entropy:148", "counts:150"], sites=sites)
        z, means = 1 - 2 * c.diagonal().real, np.linalg.eigvalsh(c[:148, :148]).clip(0, 1)
        assert_within(found["Z"], z[sites], 1e-13)
        assert_within(found["Z75 Z148"], z[75] * z[148] - 4 * abs(c[75, 148]) ** 2, 1e-13)
        assert_within(found["S+299 S-0"], c[299, 0], 1e-13)
        assert_within(found["entropy:148"], np.sum(scipy.special.entr([means, 1 - means])), 1e-11)
        assert found["counts:150"].value @ np.arange(151) == pytest.approx(c[:150, :150].trace().real, abs=1e-10)
    expected = np.linalg.det(u[np.ix_([1, 148, 298], [0, 150, 299])]) * np.exp(-1j * t * field.sum())
    assert_within(propagator(chain, [0, 150, 299], [1, 148, 298], t), expected, 1e-12 * abs(expected))


def test_strings_that_span_a_gap_between_windows_factorise():
    far = 10**9
    both = observe(INFINITE, "cell:udd", 0.8, f"X0 X2 Y{far - 1} X{far}")
    near = observe(INFINITE, "cell:udd", 0.8, ["X0 X2", "Y0 X1"])
    expected = math.prod(result.value for result in near.values())
    assert abs(expected) > 1e-4
    assert_within(both, expected, 1e-13)


def test_neel_in_imaginary_time_on_the_infinite_chain():
    # Each pair of momenta is a spin that turns from the z axis towards the ground state.
    expected = mpmath.quad(lambda k: mpmath.sech(4 * mpmath.cos(k)), [0, mpmath.pi / 2]) * 2 / mpmath.pi
    assert_within(observe(INFINITE, "neel", -0.5j, "staggered"), float(expected), 1e-15)


@pytest.mark.parametrize("t", [0.2, math.pi / 8, math.pi / 8 + 1e-9, 1.0, 5.0, 0.5 - 0.3j])
def test_the_rate_of_neel_before_at_and_after_its_cusps(t):
    with mpmath.workdps(25):
        x = 4 * mpmath.mpmathify(t)
        zeros = [mpmath.acos((n + 0.5) * mpmath.pi / x.real) for n in range(int(x.real / mpmath.pi + 0.5))]
        points = [0, *sorted(zeros), mpmath.pi / 2]
        integral = mpmath.quad(lambda k: mpmath.log(abs(mpmath.cos(x * mpmath.cos(k))) + 1e-40), points)
    assert_within(observe(INFINITE, "neel", t, "rate", atol=1e-12), float(-2 * integral / mpmath.pi), 1e-15)


@pytest.mark.parametrize("cell", ["uudd", "ddu", "duduu"])
def test_the_rate_of_a_cell_is_that_of_a_long_ring(cell):
    t, twist = 0.25 - 0.1j, 1.2 * np.exp(0.5j)
    ring = observe(qtm.Chain(120, 0, twist), f"cell:{cell}", t, "rate")
    assert_within(observe(qtm.Chain(math.inf, 0, twist), f"cell:{cell}", t, "rate"), ring.value, ring.error)


def test_the_error_of_a_determinant_is_reached_by_the_worst_change():
    singular, change = np.array([0.9, 0.1, 1e-7]), 1e-6
    found = determinant(np.diag(singular + 0j), change)
    assert math.exp(found.log_of_error) == pytest.approx(np.prod(singular + change) - np.prod(singular), rel=1e-6)


def test_steps_admit_it_when_rounding_can_turn_the_state():
    # Behind the missing bond lie orbitals that grow faster, and rounding alone would put a magnon into them.
    hopping = Hopping(reduce(qtm.Chain(6, 0)).hamiltonian, 2)
    chain, downs = qtm.Chain(5, 0, boundary="open", coupling=[1, 0, 2, 2]), np.array([0, 1])
    stable = steps.evolve(evolutions(hopping)[0], -20j, downs)
    unstable = steps.evolve(evolutions(Hopping(reduce(chain).hamiltonian, 2))[0], -20j, downs)
    assert stable.error < 1e-11 and unstable.error == math.inf
    assert_within(observe(chain, downs, -20j, "Z"), [-1, -1, 1, 1, 1])


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: observe(qtm.Chain(6, 1e-300), "neel", 1, "Z"), "Δ ≠ 0"),
        (lambda: propagator(qtm.Chain(3, [0, 0, 1]), [0], [1], 1), "Δ ≠ 0"),
        (lambda: observe(qtm.Chain(4, 0), {"uudd": 1, "dduu": 1}, 1, "Z"), "other than basis states"),
        (lambda: propagator(qtm.Chain(6, 0), [1], [3], 1e29j), "may grow"),
        (lambda: observe(INFINITE, "neel", 1e13, "Z0"), "memory"),
        (lambda: observe(INFINITE, "neel", 1e9, "rate"), "would"),
        (lambda: observe(qtm.Chain(50, 0), "neel", -1e9j, "Z0"), "would take"),
        (lambda: qtm.loschmidt(qtm.Chain(10**6, 0), "neel", 1, method="free"), "memory"),
    ],
)
def test_refusals(call, words, monkeypatch):
    with pytest.raises(qtm.LimitError, match=words):
        call()


def test_the_estimate_counts_the_digits_needed_outside_the_light_cone():
    with pytest.raises(qtm.LimitError, match="would"):
        propagator(qtm.Chain(10**7, 0), [0], [10**6], 1, atol=0)


def test_digits_that_the_limits_do_not_allow_are_reported_as_missing():
    with pytest.raises(qtm.AccuracyError, match="More digits would take") as caught:
        qtm.loschmidt(qtm.Chain(800, 0), "wall", 10, method="free", atol=0, limits=qtm.Limits(seconds=2))
    assert caught.value.result.log_error == math.inf


@pytest.mark.parametrize("quantities", [["Z0"], ["Z0", "Z1000"]], ids=["one window", "two windows"])
def test_the_times_before_the_limit_are_kept(monkeypatch, quantities):
    ticks = iter(range(10**6))
    monkeypatch.setattr(deadline.clock, "now", lambda: next(ticks))
    monkeypatch.setattr(COSTS.free, "time_seconds", 1e-9)
    with pytest.raises(qtm.AccuracyError, match="time limit") as caught:
        observe(INFINITE, "neel", np.linspace(0, 1, 50), quantities, limits=qtm.Limits(seconds=30))
    errors = caught.value.result["Z0"].error
    assert errors[1] < 1e-8 and errors[-1] == math.inf


@pytest.mark.parametrize("times_done", [0, 1])
def test_a_wider_window_that_runs_out_of_time_leaves_the_result_so_far(monkeypatch, times_done):
    evolve, calls = steps.evolve, itertools.count()

    def until_the_fourth_window(*arguments):
        if next(calls) >= 6 + times_done:
            raise deadline.OutOfTime
        return evolve(*arguments)

    monkeypatch.setattr(steps, "evolve", until_the_fourth_window)
    monkeypatch.setattr(Hopping, "reach", lambda self, t, log_tail=0: 100 if log_tail else 2)
    with pytest.raises(qtm.AccuracyError, match="wider window") as caught:
        observe(INFINITE, "neel", [-0.2j, -0.3j], "Z0")
    assert np.all(caught.value.result.error < 1)


def test_it_needs_no_compiler():
    code = "import qtm, sys; qtm.observe(qtm.Chain(50, 0, boundary='open'), 'wall', [1, 5], 'Sz', method='free'); "
    subprocess.run([sys.executable, "-c", code + "assert 'numba' not in sys.modules"], check=True)


@pytest.mark.parametrize("cells", [119, 120])
def test_a_minor_whose_lu_factors_would_grow(cells):
    """For a repeated cell, the minor is a product of small ones, one for each momentum."""
    t, inside = 7 / 13 * (-2.989536137165799 + 0.25034712816366195j), [0, 2, 5]
    log_size = 0.0
    for j in range(cells):
        h = 2 * np.eye(6, k=1, dtype=complex)
        h[5, 0] = 2 * np.exp(1j * np.pi * (2 * j + (3 * cells - 1) % 2) / cells)
        log_size += np.log(abs(np.linalg.det(scipy.linalg.expm(-1j * t * (h + h.conj().T))[np.ix_(inside, inside)])))
    rate = qtm.observe(qtm.Chain(6 * cells, 0), "cell:duduud", t, "rate", method="free", atol=1e-7)
    assert abs(rate.value + 2 * log_size / (6 * cells)) <= rate.error + 1e-14
