import math

import numpy as np
import pytest

import qtm
from qtm.cli.app import app
from qtm.formats import notation

CHAIN = "--length 8 --boundary open --delta 1"


def test_no_flag_rounds_a_number_that_is_not_whole(run):
    flags = [
        (command, argument.names[0])
        for command in app
        if not command.startswith("-")
        for argument in app[command].assemble_argument_collection()
        if argument.hint in (int, int | None)
    ]
    assert len(flags) > 12
    for command, flag in flags:
        arguments = app[command].assemble_argument_collection()
        needed = [
            word
            for own in arguments
            if own.required and not own.children and flag not in own.names
            for word in (own.names[0], "1")
        ]
        status, _, messages = run([command, *(word for word in needed if word != "STUDY"), flag, "2.6"])
        assert status == 2 and "whole number" in messages, (command, flag, messages)


def test_help_and_messages_offer_only_what_the_command_has(run):
    assert "--plot" not in run("ground --help")[1] and "--plot" in run("thermal --help")[1]
    assert "qtm ground" in run(f"thermal {CHAIN} --temperature 0")[2]


@pytest.mark.parametrize(
    ("text", "value"), [("1/18", 1 / 18), ("-pi", -math.pi), ("2pi", math.tau), ("3*pi/4", 0.75 * math.pi)]
)
def test_fractions_and_pi(text, value):
    assert notation.number("x", text) == value == float(notation.exact_number("x", text, 20))


@pytest.fixture
def drawn(run, monkeypatch):
    def figure_of(line):
        figures = []
        monkeypatch.setattr("qtm.plots.figures.drawn", lambda draw, path: figures.append(draw()))
        run(f"{line} --plot figure.png")
        return figures[0]

    return figure_of


def legend(axes):
    return [text.get_text() for text in axes.get_legend().get_texts()]


def test_no_panel_shows_what_vanishes(drawn):
    assert len(drawn(f"correlation {CHAIN} --a Z --b Z0 --time 0 --temperature 1").axes) == 1
    assert len(drawn(f"correlation {CHAIN} --a Z0 --b Z0 --time 0:1:5 --temperature 1").axes) == 2
    line = f"thermal {CHAIN} --temperature 1,2"
    assert [len(drawn(line + more).axes) for more in ("", " --field 0.1", " --what energy,entropy")] == [5, 6, 2]


def test_a_profile_at_three_times_is_three_curves(drawn):
    (axes,) = drawn(f"profile {CHAIN} --state wall --time 0,0.5,1").axes
    assert legend(axes) == ["t = 0", "t = 0.5", "t = 1"]


def test_the_step_in_the_legend_is_one_that_the_flag_takes(drawn, run):
    line = f"{CHAIN} --state neel --time 1 --what Z0"
    step = legend(drawn(f"trotter {line} --tolerance 2e-3").axes[0])[-1].removeprefix("largest step, ")
    assert step.startswith("1/") and run(f"observe {line} --step {step}")[0] == 0


def test_verify_names_each_curve_and_marks_the_wrong_points(drawn, no_diagnosis):
    times = np.linspace(0, 1, 5)
    values = qtm.observe(qtm.Chain(8, 1, boundary="open"), "neel", times, "Sz").value + 0.1 * (np.arange(8) == 5)
    np.savetxt("data.txt", np.c_[times, values])
    figure = drawn(f"verify data.txt {CHAIN} --state neel --columns t,Sz")
    assert set(legend(figure.axes[0])) == {"past the tolerance", *(f"Sz[{x}]" for x in range(8))}
    assert figure.get_suptitle().endswith(", neel")
