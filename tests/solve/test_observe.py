import math
import pickle
import tracemalloc

import dense
import mpmath
import numpy as np
import pytest
from scipy.special import jv

import qtm

INFINITE = qtm.Chain(math.inf, 1)
SHORT = qtm.Chain(6, 0.5, boundary="open")


def assert_agree(first, second):
    for name in first:
        assert np.all(np.abs(first[name].value - second[name].value) <= first[name].error + second[name].error), name


def test_shapes_and_kinds_of_results():
    times = np.array([[0, 0.5, 1], [1, -1, 0.5]])
    found = qtm.observe(SHORT, "neel", times, ["Sz", "current", "counts:2", "entropy", "S+1 S-2", "X1 X2", "rate"])
    shapes = {name: result.value.shape[2:] for name, result in found.items() if result.value.shape[:2] == (2, 3)}
    assert list(shapes.values()) == [(6,), (5,), (3,), (), (), (), ()]
    assert all(result.error.shape == result.value.shape for result in found.values())
    assert [name for name, result in found.items() if np.iscomplexobj(result.value)] == ["S+1 S-2"]
    one = qtm.observe(SHORT, "neel", 0.5, "staggered")
    assert isinstance(one.value, float) and float(one) == one.value and pickle.loads(pickle.dumps(one)) == one
    assert qtm.observe(SHORT, "neel", 0.5, "Sz", sites=[4, 1]).value == pytest.approx(found["Sz"].value[0, 1, [4, 1]])
    assert qtm.observe(SHORT, "neel", [], ["Z", "echo"])["Z"].value.shape == (0, 6)
    with pytest.raises(ValueError, match="read-only"):
        found["Sz"].value[0] = 0


@pytest.mark.parametrize(
    ("chain", "state", "what", "options", "cause"),
    [
        (SHORT, "neel", "Z6", {}, "site 6 of 'Z6' is out of range"),
        (SHORT, "neel", "Z", {"sites": [-1]}, "out of range"),
        (SHORT, "neel", "current", {"sites": [5]}, "bond 5"),
        (SHORT, "neel", "Z", {"sites": [0.5]}, "integer"),
        (SHORT, "neel", "entropy", {"sites": [0]}, "profile"),
        (SHORT, "neel", "entrpy", {}, "did you mean 'entropy'"),
        (SHORT, "neel", "stagered", {}, "did you mean 'staggered'"),
        (SHORT, "neel", "entropy:7", {}, "at most 6"),
        (SHORT, "neel", "counts", {}, "counts:5"),
        (SHORT, "neel", "Z Z2", {}, "needs its site"),
        (SHORT, "neel", [], {}, "list of names"),
        (SHORT, "neel", "Z", {"atol": 0}, "above zero"),
        (SHORT, "neel", "Z", {"method": "tebd"}, "unknown method"),
        (SHORT, np.zeros(64), "Z", {}, "zero vector"),
        (SHORT, {"neel": 1, "dududu": -1}, "Z", {}, "zero vector"),
        (SHORT, np.ones(63) / 2, "Z", {}, "64 entries"),
        (SHORT, "cell:", "Z", {}, "empty"),
        (SHORT, qtm.evolve(qtm.Chain(2, 1), [0], 0), "Z", {}, "2 sites"),
        (INFINITE, "neel", "Z", {}, "--sites 0..3"),
        (INFINITE, "udud", "Z0", {}, "cell:"),
        (INFINITE, "neel", "echo", {}, "'rate'"),
    ],
)
def test_bad_input_names_its_cause(chain, state, what, options, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.observe(chain, state, 1.0, what, **options)


@pytest.mark.parametrize(
    ("chain", "t", "what", "method"),
    [
        (qtm.Chain(60, 1), 5, "Z", "exact"),
        (INFINITE, 20, "Z0", "exact"),
        (qtm.Chain(10**12, 1), 1, "Z", "auto"),
        (qtm.Chain(6, 1), 1, "Z", "fbasis"),
        (qtm.Chain(6, 1), 1, ["Z", "rate"], "contour"),
    ],
)
def test_what_is_out_of_reach_is_refused(chain, t, what, method):
    with pytest.raises(qtm.LimitError):
        qtm.observe(chain, "neel", t, what, method=method)


def test_memory_does_not_grow_with_the_number_of_times():
    chain, peaks = qtm.Chain(16, 1, boundary="open"), []
    for count in (2, 30, 300):
        tracemalloc.start()
        qtm.observe(chain, "neel", np.linspace(0, 1, count), "Z3", method="exact")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.1 * peaks[1]


@pytest.mark.parametrize("memory", [None, 3e6])
def test_a_dense_sector_in_little_memory_and_in_much(memory):
    chain = qtm.Chain(
        15, np.linspace(-1, 1, 14), boundary="open", coupling=np.linspace(1, 0.5, 14), field=np.arange(15) % 3
    )
    times, initial = np.linspace(0, 0.5, 9), dense.basis_vector(15, range(0, 15, 2))
    found = qtm.observe(chain, "neel", times, ["Z", "current"], method="exact", limits=qtm.Limits(memory=memory))
    state = dense.evolved(chain, initial, 0.5)
    for name, result in found.items():
        assert np.all(np.abs(result.value[-1] - dense.quantity(chain, initial, state, name)) <= result.error[-1])


@pytest.mark.parametrize("atol", [1e-2, 1e-5, 1e-9])
def test_linked_clusters_against_a_bessel_function(atol):
    times = np.linspace(0, 0.9, 7)
    found = qtm.observe(qtm.Chain(math.inf, 0), "neel", times, "staggered", method="exact", atol=atol)
    assert np.all(np.abs(found.value - jv(0, 8 * times)) <= found.error) and found.error.max() <= atol


@pytest.mark.parametrize(
    ("delta", "twist", "cell", "t"),
    [(1, 1, "du", 0.25), (-2, 1j, "du", 0.15), (0.5, 1, "uudd", 0.25), (1, 1, "udd", 0.2), (0.7, -1, "du", 0.15j)],
)
def test_linked_clusters_against_a_ring_longer_than_the_light_cone(delta, twist, cell, t):
    options = {"twist": twist, "units": "qubit", "field": 0.3}
    names = ["Z0", "Z1", "X0 Y1", "Z0 Z2", "S+1 S-2", "counts:3", "staggered", "imbalance"]
    infinite = qtm.observe(qtm.Chain(math.inf, delta, **options), f"cell:{cell}", t, names, method="exact", atol=1e-4)
    length = 18 if len(cell) == 3 else 16
    assert_agree(infinite, qtm.observe(qtm.Chain(length, delta, **options), f"cell:{cell}", t, names, method="exact"))


def test_the_entropy_and_the_energy_of_the_infinite_chain():
    infinite = qtm.observe(INFINITE, "neel", 0.3, ["entropy", "energy"], method="exact", atol=1e-4)
    middle = qtm.observe(qtm.Chain(16, 1, boundary="open"), "neel", 0.3, ["entropy"], method="exact")
    assert_agree(middle, infinite)
    assert infinite["energy"].value == -2


def test_a_missed_tolerance_comes_with_the_times_that_were_reached():
    with pytest.raises(qtm.AccuracyError, match="tolerance was missed") as caught:
        qtm.observe(SHORT, "neel", [0.1, 1], "Z0", atol=1e-17, method="exact")
    assert caught.value.result.error.max() < 1e-12


def test_the_rounding_of_the_time_counts_at_a_cusp_of_the_rate():
    """The rate starts like a root there, so that a rounding of coupling·t changes the ninth digit."""
    t = math.pi / 8 / 0.3
    with mpmath.workdps(40):
        reach = 4 * mpmath.mpf(0.3) * t
        zeros = [mpmath.acos(mpmath.pi / 2 / reach)] if reach > mpmath.pi / 2 else [1e-8]
        integral = mpmath.quad(
            lambda k: mpmath.log(abs(mpmath.cos(reach * mpmath.cos(k)))), [0, *zeros, 1e-6, 1e-3, mpmath.pi / 2]
        )
    try:
        rate = qtm.observe(qtm.Chain(math.inf, 0, coupling=0.3), "neel", t, "rate", method="free")
    except qtm.AccuracyError as error:
        rate = error.result
    assert abs(rate.value + 2 / math.pi * float(integral)) <= rate.error < 1e-6


def test_a_twist_that_is_nearly_a_phase_lets_the_energy_drift():
    chain, t = qtm.Chain(2, 0, 0.739579678061157 - 0.6730690156283792j), -35.80327855949215
    assert 1.6e-14 < qtm.observe(chain, [0], t, "energy").error < 1e-11


@pytest.mark.parametrize(("cell", "ring"), [("uud", 18), ("uududdd", 14)])
def test_means_under_a_brickwork_cover_both_of_its_parities(cell, ring):
    names = ["imbalance", "staggered", "energy"]
    infinite, finite = (
        qtm.observe(qtm.Chain(n, 1).trotter(0.3, 1), f"cell:{cell}", 0.6, names) for n in (math.inf, ring)
    )
    for name in names:
        assert infinite[name].value == pytest.approx(finite[name].value / (ring if name == "energy" else 1), abs=1e-8)


@pytest.mark.parametrize("size", [1e-158, 1e-161, 1e-200])
def test_a_tiny_sector_that_takes_over(size):
    found = qtm.observe(qtm.Chain(4, 1, field=1), {"uuuu": 1, "dddd": size}, -100j, "Z0")
    assert abs(found.value + 1) <= found.error


@pytest.mark.parametrize("size", [1e-160, 1e-200, 1e90])
@pytest.mark.parametrize("others", [{}, {"uudd": 1j, "dduu": 3}])
def test_the_logarithm_holds_for_coefficients_of_any_size(size, others):
    state = {"udud": 1, "dudu": 2} | others
    plain, scaled = (
        qtm.loschmidt(qtm.Chain(4, 1), {key: s * c for key, c in state.items()}, [0, 1], atol=0) for s in (1, size)
    )
    assert np.all(np.abs(scaled.log - plain.log - 2 * math.log(size)) <= scaled.log_error + plain.log_error + 1e-13)


def test_a_sector_below_the_range_of_doubles_is_refused():
    with pytest.raises(qtm.InputError, match="too small"):
        qtm.observe(qtm.Chain(4, 1), {"udud": 1, "uuuu": 1e-310}, 1, "Z0")


def test_a_polarised_infinite_chain_returns():
    assert [qtm.observe(INFINITE, state, 1, "echo").value for state in ("cell:u", "cell:d")] == [1, 1]
