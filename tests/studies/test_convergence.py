import dataclasses

import numpy as np
import oracles
import pytest
from checks import TWISTS, assert_honest

import qtm
from qtm.lattice.extrapolation import error_powers
from qtm.studies.convergence import judge


@pytest.mark.parametrize(
    ("length", "initial", "final"), [(2, [0], [1]), (3, [0], [2]), (4, [0, 1], [0, 1]), (9, [0, 1, 4], [1, 3, 4])]
)
@pytest.mark.parametrize(("delta", "twist"), [(0.5, 1), (-1, TWISTS[1])])
def test_the_default_study_reaches_nine_digits(length, initial, final, delta, twist):
    chain = qtm.Chain(length, delta, twist)
    study, truth = qtm.convergence(chain, initial, final, 0.8), oracles.certified(chain, initial, final, 0.8)
    assert_honest(study.limit, truth, 1e-9)
    assert_honest(study.reference, truth)
    # The first power may be absent: at L = 4 and Δ = 1/2 the error starts at 1/N³.
    misses = np.abs(study.values[-2:] - complex(truth))
    true_order = np.log(misses[0] / misses[1]) / np.log(study.trotter[-1] / study.trotter[-2])
    assert study.order == pytest.approx(true_order, abs=0.05) and round(study.order) in error_powers(length, 2)
    assert study.reference.method == "contour"


def test_the_powers_on_short_rings():
    assert [error_powers(length, 5) for length in (2, 3, 4, 7)] == [
        [1, 2, 3, 4, 5],
        [2, 3, 4, 5, 6],
        [2, 3, 4, 5, 6],
        [2, 4, 6, 7, 8],
    ]


@pytest.mark.parametrize("schedule", ["uniform", "taylor", "pade"])
@pytest.mark.parametrize("trotter", [None, [5], [8, 4], [3, 4, 5], (4, 8, 16, 16)])
def test_any_list_of_trotter_numbers_gives_an_honest_limit(schedule, trotter):
    chain = qtm.Chain(6, 0.5)
    study = qtm.convergence(chain, [0, 2], [1, 4], 1, trotter=trotter, schedule=schedule)
    assert oracles.excess(study.limit, oracles.certified(chain, [0, 2], [1, 4], 1)) <= 1
    assert (trotter != [5] or np.isinf(study.limit.error)) and len(study.values) == len(study.trotter)
    last = qtm.lattice_propagator(chain, [0, 2], [1, 4], 1, trotter=int(study.trotter[-1]), schedule=schedule)
    assert study.values[-1] == pytest.approx(last.value, abs=1e-10)


@pytest.mark.parametrize(("length", "delta"), [(16, 1), (400, 1), (2000, 0)])
def test_many_body_states(length, delta):
    chain = qtm.Chain(length, delta)
    study = qtm.convergence(chain, chain.neel(), chain.neel(), 0.3, trotter=range(2, 9))
    expected = qtm.loschmidt(chain, chain.neel(), 0.3).log if delta else oracles.neel_log(length, 0.3)
    assert oracles.log_distance(study.limit.log, expected) <= study.limit.log_error + 1e-9 < 1e-5
    assert (study.reference is None) == (length > 16 and delta != 0) and study.order == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    "chain, sites, t, trotter, schedule",
    [
        (qtm.Chain(2, -36.6), (), -0.0605j, [1, 2, 3, 4], "uniform"),
        (qtm.Chain(4, 0), (2, 3), 0.8524540441342, range(1, 8), "uniform"),
        (qtm.Chain(6, 0), (), 1.394711557, range(1, 8), "uniform"),
        (qtm.Chain(2, -1), (0,), 1j / 1.1, [2, 3], "uniform"),
        (qtm.Chain(7, -15.0239146, -0.70413094 - 0.71007015j), (), 0.0720739j, [2, 4], "taylor"),
    ],
)
def test_a_change_that_is_small_by_accident_does_not_set_the_error(chain, sites, t, trotter, schedule):
    study = qtm.convergence(chain, sites, sites, t, trotter=trotter, schedule=schedule)
    assert oracles.excess(study.limit, oracles.certified(chain, sites, sites, t)) <= 1


def test_time_zero_and_the_plot(tmp_path):
    study = qtm.convergence(qtm.Chain(6, 0.5), [0], [0], 0)
    assert (study.limit.value, study.limit.error, study.order) == (1, 0, None)
    figure = study.plot(tmp_path / "study.svg")
    assert (
        figure.axes[0].get_xlabel() and figure._repr_png_().startswith(b"\x89PNG") and (tmp_path / "study.svg").exists()
    )


def test_lattices_that_have_not_begun_to_converge_give_no_limit():
    chain = qtm.Chain(9, 33.4466, 1j)
    study = qtm.convergence(chain, [8], [8], -0.72428, schedule="taylor", trotter=[38, 44, 50, 56])
    assert oracles.excess(study.limit, oracles.certified(chain, [8], [8], -0.72428)) <= 1


@pytest.mark.parametrize(
    ("final", "t", "trotter", "verdict", "words"),
    [
        ("1,4", 1, "8,16,32,64", "agree", " agree"),
        ("1,4", 3, "1,2", "not converged", "not converged"),
        ("1", 1, "1,2", "known", "conservation"),
        ("0,2", 0, "1,2", "known", "t = 0"),
    ],
)
def test_python_and_the_command_give_one_verdict(run, final, t, trotter, verdict, words):
    sites, numbers = ([int(x) for x in text.split(",")] for text in (final, trotter))
    assert qtm.convergence(qtm.Chain(6, 0.5), [0, 2], sites, t, trotter=numbers).verdict == verdict
    line = f"converge --length 6 --delta 0.5 --initial 0,2 --final {final} --time {t} --trotter {trotter}"
    status, output, _ = run(line + " --schedule uniform")
    assert words in output.splitlines()[-1] and status == (1 if verdict == "not converged" else 0)


def test_a_wrong_limit_disagrees():
    study = qtm.convergence(qtm.Chain(6, 0.5), [0, 2], [1, 4], 1)
    other = qtm.propagator(qtm.Chain(6, 0.5 + 1e-6), [0, 2], [1, 4], 1, method="exact")
    assert dataclasses.replace(study, reference=other).verdict == "disagree"
    assert dataclasses.replace(study, reference=None).verdict == "unchecked"


def test_only_a_zero_of_g_agrees_without_a_significant_digit():
    tiny = qtm.convergence(qtm.Chain(30, 0.5), [0], [10], 0.3, trotter=[7, 8])
    assert abs(tiny.reference.value) < tiny.limit.error < 1e-6 and tiny.verdict == "not converged"
    # The two ways round the ring cancel.
    zero = qtm.convergence(qtm.Chain(6, 0.5, -1j), [0], [3], 0.5)
    assert zero.verdict == "agree" and "inf" not in judge([zero]).text
