import itertools

import numpy as np
import oracles
import paper_contour
import pytest
from checks import DELTAS, TWISTS, assert_honest, assert_right, random_states

import qtm
from qtm.bethe.contour.two_circle import permutation_terms

TIMES = (1, -0.6, 1e-9, -0.5j, 1)


@pytest.mark.parametrize("length", range(2, 15))
def test_the_chosen_form_up_to_three_magnons(length):
    for magnons in range(1, min(length, 4)):
        seed = length + magnons
        chain = qtm.Chain(length, DELTAS[seed % 8], TWISTS[length % 3])
        assert_right("contour", chain, *random_states(seed, length, magnons), TIMES[(seed + magnons) % 5])


@pytest.mark.parametrize("form", ["two-circle", "winding"])
@pytest.mark.parametrize(
    ("length", "magnons", "delta"), [(3, 1, 2), (4, 2, 1), (5, 2, 0.6 + 0.7j), (6, 3, 0.3), (7, 3, -1), (7, 4, 0)]
)
def test_named_forms(form, length, magnons, delta):
    assert_right(
        f"contour:{form}", qtm.Chain(length, delta, TWISTS[length % 2]), *random_states(1, length, magnons), 0.5
    )


@pytest.mark.parametrize(("length", "delta"), [(8, 0.5), (12, -1)])
def test_four_magnons(length, delta):
    assert_right("contour", qtm.Chain(length, delta, TWISTS[1]), [0, 1, 3, 6], [1, 2, 5, 6], 0.5)


@pytest.mark.parametrize(("magnons", "delta", "twist"), [(1, 2, 1), (2, 2, 1), (2, -1, TWISTS[1]), (2, 0.5 + 0.01j, 1)])
def test_long_times_without_cancellation(magnons, delta, twist):
    assert_right("contour", qtm.Chain(7, delta, twist), *random_states(1, 7, magnons), 100)


@pytest.mark.parametrize("form", ["", ":winding", ":two-circle"])
@pytest.mark.parametrize(
    ("initial", "final"), [([999_999], [2]), ([999_999, 1], [0, 4]), ([0, 1, 500_000], [1, 3, 499_999])]
)
def test_a_million_sites(form, initial, final):
    g = qtm.propagator(qtm.Chain(10**6, 0, TWISTS[1]), initial, final, 0.7, method="contour" + form)
    assert_honest(g, oracles.free_fermions(10**6, TWISTS[1], initial, final, 0.7))


@pytest.mark.parametrize("magnons", [1, 2, 3, 4])
def test_the_domain_wall_determinant_gives_the_return_amplitude(magnons):
    chain, block = qtm.Chain(9, 0.5, TWISTS[1]), [(7 + x) % 9 for x in range(magnons)]
    assert_right("contour:domain-wall", chain, block, block, 0.4)
    if magnons > 2:
        assert qtm.loschmidt(chain, block, 0.1, method="contour").details["form"] == "domain-wall"


@pytest.mark.parametrize("form", ["bessel", "resolvent", "two-circle", "domain-wall"])
def test_a_form_refuses_what_it_is_not_for(form):
    with pytest.raises(qtm.LimitError, match="form is for"):
        qtm.loschmidt(qtm.Chain(10, 1), [0, 1, 2, 5], 0.1, method=f"contour:{form}")


def test_a_quadrature_that_does_not_converge_raises(monkeypatch):
    for count in ("_node_count", "_nodes_for_move"):
        monkeypatch.setattr(f"qtm.bethe.contour.winding.{count}", lambda *arguments: 4)
    with pytest.raises(qtm.AccuracyError):
        qtm.propagator(qtm.Chain(8, 2), [0, 1, 3], [1, 2, 5], 1, method="contour")


def test_the_papers_radii_fail_for_three_magnons():
    rows = list(paper_contour.errors(nodes=48))
    assert all(error > 1e-6 for _, error in rows[:-1]) and rows[-1][1] < 1e-10


def on_two_circles(length, delta, integrand, radius, nodes=128):
    """The double integral with the plain trapezoid rule; integrand(z1, z2, S21) lacks only 1/(1 − q)."""
    phases, total = np.exp(2j * np.pi * np.arange(nodes) / nodes), 0
    for outer in itertools.product((0, 1), repeat=2):
        sizes = [0.75 / (1 / radius + 2 * abs(delta)) if side and sum(outer) == 1 else radius for side in outer]
        z1, z2 = np.meshgrid(
            *(phases / size if side else phases * size for size, side in zip(sizes, outer, strict=True))
        )
        s21 = -(1 + z1 * z2 - 2 * delta * z1) / (1 + z1 * z2 - 2 * delta * z2)
        total += (-1) ** sum(outer) * np.mean(
            integrand(z1, z2, s21) / ((1 - z1**length / s21) * (1 - z2**length * s21))
        )
    return total


@pytest.mark.parametrize(
    ("initial", "final", "amplitude"),
    [
        ((0, 3), (1, 5), lambda z1, z2, s: z1 * z2**2 + z1**5 * z2**5),
        ((0, 5), (1, 3), lambda z1, z2, s: s * z1 * z2**5 + z1**3 * z2**3),
        ((0, 4), (0, 2), lambda z1, z2, s: s * z2**5 + z1**2 * z2**3),
        ((0, 2), (0, 4), lambda z1, z2, s: z2**2 + z1**4 * z2**5),
        ((0, 2), (0, 2), lambda z1, z2, s: 1 + z1**2 * z2**5),
    ],
    ids=["BCBC", "BCCB", "ACB", "ABC", "AA"],
)
def test_the_papers_five_amplitudes(initial, final, amplitude):
    z1, z2, s21 = 0.3 + 0.8j, 1.1 - 0.2j, 0.7 + 0.1j
    periodic = sum(z1 ** d[0] * z2 ** d[1] * s21 ** -e[0][1] for d, e in permutation_terms(7, initial, final))
    assert periodic == pytest.approx(amplitude(z1, z2, s21))

    def integrand(z1, z2, s):
        return amplitude(z1, z2, s) * np.exp(-0.5j * (2 * (z1 + 1 / z1 + z2 + 1 / z2) - 8 * 0.3))

    assert on_two_circles(7, 0.3, integrand, 0.45) == pytest.approx(
        oracles.dense(qtm.Chain(7, 0.3), initial, final, 0.5), abs=1e-10
    )


def test_at_finite_trotter_number_two_magnons_miss_the_trace_by_a_power():
    length, delta, misses = 4, 0.3, []
    for trotter in (16, 32):
        w = qtm.lattice.schedule_weights(delta, 0.3, trotter)[0]

        def integrand(z1, z2, s, w=w, trotter=trotter):
            def eigenvalue(v):
                first = np.prod([(1 - 2 * delta * v + v * z) / (z - v) for z in (z1, z2)], axis=0)
                return first + v**length * np.prod([(1 - 2 * delta * z + v * z) / (v - z) for z in (z1, z2)], axis=0)

            return (1 + z1**2 * z2**2) * (eigenvalue(w) * w**length * eigenvalue(1 / w)) ** trotter

        trace = qtm.lattice_propagator(qtm.Chain(length, delta), [0, 2], [0, 2], 0.3, trotter=trotter).value
        misses.append(abs(on_two_circles(length, delta, integrand, 0.35) - trace))
    assert misses[1] > 1e-11 and np.log2(misses[0] / misses[1]) > length - 1


@pytest.mark.parametrize("method", ["contour", "contour:winding", "contour:two-circle"])
def test_growth_from_a_complex_delta_or_a_strong_twist_is_counted(method):
    assert_right(method, qtm.Chain(4, -1.4177 + 0.5068j, -0.1376 + 0.9905j), [3], [3], -3.3687)
    assert_right(method, qtm.Chain(11, -0.097 - 0.0725j, 2.837 + 0.2756j), [9], [9], 0.8819)


def test_two_settings_that_agree_by_accident_in_imaginary_time():
    chain, t = qtm.Chain(8, -1.8476782485773433e-12), 1.6284099061311883j
    g = qtm.propagator(chain, [0, 1], [2, 3], t, method="contour", atol=0, rtol=7.974645194517648e-9)
    assert_honest(g, oracles.certified(chain, [0, 1], [2, 3], t), 8e-9)


@pytest.mark.parametrize("form", ["resolvent", "two-circle", "winding"])
@pytest.mark.parametrize(("delta", "t"), [(0, 1.6j), (1.5, -1.5j), (-1, 0.5 + 1.5j)])
def test_the_error_follows_a_growing_amplitude_even_if_the_settings_agree(monkeypatch, form, delta, t):
    monkeypatch.setattr("qtm.bethe.contour.refinement._LOG_SAFETY", -np.inf)
    chain = qtm.Chain(8, delta)
    g = qtm.propagator(chain, [0, 1], [2, 3], t, method=f"contour:{form}", rtol=1e-6)
    assert_honest(g, oracles.certified(chain, [0, 1], [2, 3], t), 1e-6)


@pytest.mark.parametrize(
    ("chain", "initial", "final", "t", "tolerance"),
    [
        (qtm.Chain(13, 1, 0.5604275844255704), [4], [2], -0.5546238345593907, 2.8359148911977342e-11),
        (
            qtm.Chain(27, 2.5261651466134776, 0.469754719689838 - 0.8827969774127694j),
            [1],
            [26],
            -0.27165172 - 2.0265437j,
            0.0057,
        ),
    ],
    ids=["a strong twist", "growth"],
)
def test_a_finer_winding_sum_is_no_better_by_accident(chain, initial, final, t, tolerance):
    g = qtm.propagator(chain, initial, final, t, method="contour:winding", atol=tolerance, rtol=tolerance)
    assert_honest(g, oracles.certified(chain, initial, final, t), tolerance)


def test_noise_far_outside_the_light_cone_is_not_taken_for_growth():
    problem = (qtm.Chain(20, 1), [0, 1, 2], [6, 7, 8], 0.1)
    g = qtm.propagator(*problem, method="contour:winding", atol=1e-6)
    assert_honest(g, oracles.certified(*problem), 1e-6)
    assert g.details["nodes"] < 40
