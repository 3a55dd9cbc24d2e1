"""Values from dense or sparse diagonalisation, through every method that takes them in a moment."""

import cmath

import numpy as np
import pytest

import qtm

TWIST = cmath.exp(0.3j)
ALL = "exact fbasis contour bethe"
CASES = [
    (12, 0.5, 1, [3, 5], [4, 8], 1, 0.0491479073865 - 0.0087804982976j, ALL),
    (2, 0.5, 1, [0], [1], 1, -0.6881585615988 - 0.3149409643134j, ALL),
    (4, 1, 1, [0, 2], [0, 2], 1, 0.3752013026732 + 0.3158214839782j, ALL),
    (4, -1, 1, [0, 1], [2, 3], 0.5, 0.3507175663576 + 0.2506089815563j, ALL),
    (10, 1 + 1e-9, 1, range(5), range(5), 1, -0.2313456221279 + 0.2199209273728j, "exact"),
    (6, 0.3, 1, [0, 4, 5], [0, 1, 2], 0.1, 0.0003817117254 + 0.0000804542429j, ALL + " contour:two-circle"),
    (4, 0.3, 1, [0, 1, 2], [0, 2, 3], 0.5, -0.5843982100720 - 0.3998083262393j, ALL),
    (8, 0.7, TWIST, [0, 1, 3], [1, 2, 5], 0.9, -0.1109227761308 - 0.1305464967522j, ALL),
    (8, 0.7, TWIST, [1, 2, 5], [0, 1, 3], 0.9, 0.0741572422047 - 0.0116439689757j, ALL),
    (7, 0.6 + 0.7j, 1.1, [0, 3], [1, 5], 0.8, -0.0016143090082 - 0.0020908416157j, ALL),
    (8, 0.5, 1, [0, 2, 4, 6], [0, 2, 4, 6], -2, -0.0071529960000 + 0.0207457229027j, "exact"),
    (6, 1, 1, [0, 2, 4], [0, 2, 4], -0.5j, 1810.820937223, ALL),
    (65, 0.5, 1, [0, 1], [0, 1], 1, 0.0326146791699 + 0.1787317177825j, "exact fbasis contour transfer"),
    (40, 2, 1, [4, 6, 10], [5, 8, 9], 1, -0.0316569770729 + 0.0067143556871j, "exact fbasis contour"),
    (10**6, 2, 1, [4, 6, 10], [5, 8, 9], 1, -0.0316569770729 + 0.0067143556871j, "exact fbasis contour"),
    (10**6, 2, 1, [999997, 999999, 3], [999998, 1, 2], 1, -0.0316569770729 + 0.0067143556871j, "exact fbasis contour"),
]


@pytest.mark.parametrize(("length", "delta", "twist", "initial", "final", "t", "value", "methods"), CASES)
def test_propagator(length, delta, twist, initial, final, t, value, methods):
    for method in ["auto", *methods.split()]:
        g = qtm.propagator(qtm.Chain(length, delta, twist), initial, final, t, method=method)
        assert abs(g.value - value) <= g.error + max(1e-13, 3e-13 * abs(value)), method
        assert g.error <= 1e-10 * (1 + abs(value))


@pytest.mark.parametrize("method", ["auto", "fbasis", "transfer", "network"])
def test_lattices(method):
    known = {
        "uniform": 0.0343354147541 - 0.0365039441040j,
        "taylor": 0.0530497235034 - 0.0205410374077j,
        "pade": 0.0492056438039 - 0.0087880313893j,
    }
    for schedule, value in known.items():
        g = qtm.lattice_propagator(qtm.Chain(12, 0.5), [3, 5], [4, 8], 1, trotter=4, schedule=schedule, method=method)
        assert abs(g.value - value) <= g.error + 1e-13
    chain, weights = qtm.Chain(5, 0.7, 1.2 + 0.3j), [0.1 - 0.2j, -0.05 - 0.3j]
    g = qtm.lattice_propagator(chain, [0, 2], [1, 4], weights=weights, method=method)
    assert abs(g.value - (0.5230147321470 - 0.1009834814814j)) <= g.error + 1e-13


def open_chain(length, delta, **options):
    return qtm.Chain(length, delta, boundary="open", **options)


VARYING = open_chain(6, 0.5, units="qubit", coupling=[1, 0.5, 1, 0.5, 1], field=[0.3, 0, 0, 0, 0, -0.2])


@pytest.mark.parametrize(
    ("chain", "initial", "final", "t", "expected", "methods"),
    [
        (open_chain(12, 0.5), [3, 5], [4, 8], 1, 0.0491237372741 - 0.0096266185645j, ["exact", "transfer"]),
        (open_chain(2, 0.5), [0], [1], 1, 0.7651474012343 - 0.4912954964339j, ["exact"]),
        (VARYING, [0, 2], [1, 4], 0.7, -0.1802233102816 + 0.2309061063811j, ["exact"]),
        (open_chain(8, 1, units="spin"), "neel", "neel", 2, 0.1741028112429 - 0.0393391205737j, ["exact", "transfer"]),
    ],
)
def test_open_chains(chain, initial, final, t, expected, methods):
    for method in methods:
        g = qtm.propagator(chain, initial, final, t, method=method)
        assert abs(g.value - expected) <= g.error + 1e-13


@pytest.mark.parametrize("method", ["transfer", "network"])
def test_double_rows(method):
    g = qtm.lattice_propagator(open_chain(5, 0.7), [0, 2], [1, 4], weights=[0.1 - 0.2j, -0.05 - 0.3j], method=method)
    assert g.value == pytest.approx(-0.3026690318709 - 0.1321661141931j, abs=1e-13)


def test_observables_of_an_open_chain():
    expected = {"Sz3": -0.09860242989, "staggered": -0.18040041626, "entropy": 1.05560334795, "X3 Y4": -0.05524107097}
    found = qtm.observe(open_chain(8, 1, units="spin"), "neel", 2, list(expected), atol=1e-10)
    assert {name: result.value for name, result in found.items()} == pytest.approx(expected, abs=1e-11)


def test_the_figures_of_itensor_tdvp_pull_request_8():
    found = qtm.observe(open_chain(4, 1, units="spin"), "udud", [0.1, 0.5], "Sz1")
    assert found.value == pytest.approx([-0.4950130057, -0.3829045055], abs=1e-10)


@pytest.mark.parametrize(
    ("what", "method", "t", "expected", "atol"),
    [
        ("staggered", "exact", 0.5, -0.183419175, 1e-9),
        ("staggered", "exact", 1, 0.035009871, 1e-8),
        ("rate", "transfer", 0.5, 0.380256480, 1e-9),
        ("rate", "transfer", 1, 0.299702998, 1e-8),
        ("rate", "transfer", 1.5, 0.30057507, 1e-4),
    ],
)
def test_the_infinite_neel_state(what, method, t, expected, atol):
    found = qtm.observe(qtm.Chain(np.inf, 1), "neel", t, what, method=method, atol=atol)
    assert abs(found.value - expected) <= found.error + 5e-10
