import dataclasses
import json
import shlex

import pytest

import qtm
from qtm.bethe.contour import method as contour
from qtm.numerics.scaled import Scaled


@pytest.fixture
def wrong_contour(monkeypatch):
    honest = contour.plan_propagator

    def wrong(*arguments):
        plan = honest(*arguments)

        def run():
            outcome = plan.run()
            return dataclasses.replace(outcome, values=outcome.values * Scaled(1 + 1e-7))

        return dataclasses.replace(plan, run=run)

    monkeypatch.setattr(contour, "PROPAGATOR", dataclasses.replace(contour.PROPAGATOR, plan=wrong))


def test_every_method_runs_or_says_why_not():
    check = qtm.crosscheck(qtm.Chain(8, 2), [0, 1, 3], [1, 2, 5], [0.9, 0])
    assert check.agree and set(check.results) == {"exact", "fbasis", "contour", "bethe"} == set(check.seconds)
    assert "Trotter number" in check.skipped["transfer"]


def test_one_method_alone_is_no_agreement():
    check = qtm.crosscheck(qtm.Chain(200, 1), range(0, 200, 2), range(0, 200, 2), 0.2, methods=["transfer", "exact"])
    assert list(check.results) == ["transfer"] and not check.agree


def test_forms_against_each_other():
    forms = ["contour:resolvent", "contour:winding", "contour:two-circle"]
    check = qtm.crosscheck(qtm.Chain(6, 1), [0, 1], [1, 3], 0.5, methods=forms)
    assert check.agree and [f"contour:{g.details['form']}" for g in check.results.values()] == forms


def test_a_form_does_not_vouch_for_itself():
    check = qtm.crosscheck(qtm.Chain(8, 0.5), [1], [2], 1, methods=["contour", "contour:bessel"])
    assert check.verdict == "unchecked" and "itself" in check.skipped["contour"]


@pytest.mark.parametrize("methods", ["exact", [], ["exact", "auto"], ["exact", "magic"]])
def test_bad_methods(methods):
    with pytest.raises(qtm.InputError):
        qtm.crosscheck(qtm.Chain(6, 1), [0], [1], 1, methods=methods)


def test_a_wrong_method_is_caught_even_where_values_underflow(wrong_contour):
    check = qtm.crosscheck(qtm.Chain(8, 0.5), [0, 1], [1, 3], 0.5, methods=["exact", "contour", "fbasis"])
    assert not check.agree and check.disagreements == [("exact", "contour"), ("contour", "fbasis")]
    tiny = qtm.crosscheck(qtm.Chain(100, 0), [0], [20], 1e-17, methods=["contour", "fbasis"], atol=0)
    assert tiny.results["contour"].value == 0 and tiny.disagreements


def test_a_campaign_prints_commands_that_reproduce_each_disagreement(run, wrong_contour):
    status, output, _ = run("crosscheck --random 6 --seed 1 --methods exact,contour")
    commands = [line for line in output.splitlines() if line.startswith("qtm crosscheck")]
    assert status == 1 and commands
    assert all(run(shlex.split(command)[1:])[0] == 1 for command in commands)


def test_a_clean_campaign(run):
    status, output, _ = run("crosscheck --random 8 --seed 1 --format json")
    assert status == 0 and json.loads(output)["counts"]["agree"] >= 6


@pytest.mark.parametrize(
    ("initial", "final", "t", "reason"),
    [("0,1", "2", 1, "0 by the conservation"), ("0,1", "0,1", 0, "t = 0"), ("none", "none", 1, "polarised")],
)
def test_a_known_amplitude_is_no_agreement_of_methods(run, initial, final, t, reason):
    line = f"crosscheck --length 8 --delta 1 --initial {initial} --final {final} --time {t}"
    status, output, _ = run(line)
    assert status == 0 and reason in output and "agree" not in output
    assert json.loads(run(line + " --format json")[1])["agree"] is False


def test_chosen_thermal_quantities_have_records():
    check = qtm.crosscheck(qtm.Chain(6, 0, boundary="open"), temperature=1, what=["energy"], methods=["exact", "free"])
    assert [(row["quantity"], row["method"]) for row in check.records()] == [("energy", "exact"), ("energy", "free")]
