import contextlib
import math
import re

import pytest

import qtm

LIMITS = qtm.Limits(seconds=0.3)


@pytest.fixture(autouse=True)
def patient(monkeypatch):
    monkeypatch.setattr("qtm.solve.nearest._SECONDS", 1000)


@pytest.mark.parametrize(
    "call",
    [
        lambda t: qtm.loschmidt(qtm.Chain(1000, 1), "neel", t, limits=LIMITS),
        lambda t: qtm.observe(qtm.Chain(math.inf, 1), "neel", [t / 2, t], "Z0", method="exact", limits=LIMITS),
        lambda t: qtm.observe(qtm.Chain(100, 1).trotter(0.125), "neel", t, "Z0", method="exact", limits=LIMITS),
    ],
)
def test_a_refusal_begins_with_a_time_that_is_not_refused(call, monkeypatch):
    with pytest.raises(qtm.LimitError, match=r"^within the limits is \|t\| up to about") as caught:
        call(30)
    assert "Try method" not in str(caught.value)
    reach = float(re.search(r"about ([\d.]*\d)", str(caught.value))[1])
    assert 0.1 < reach < 5
    # A busy machine must not end the run, so only the estimates are held to the limit.
    monkeypatch.setattr("qtm.model.limits._GRACE_SECONDS", 1000)
    with contextlib.suppress(qtm.AccuracyError):
        call(reach)


def test_a_refusal_offers_a_looser_tolerance():
    with pytest.raises(qtm.LimitError, match="a tolerance of"):
        qtm.observe(qtm.Chain(math.inf, 1), "neel", 1, "Z0", method="exact", atol=1e-12, limits=LIMITS)


def test_what_no_time_would_mend_is_refused_as_it_is():
    with pytest.raises(qtm.LimitError, match="^method 'fbasis' does not serve open chains"):
        qtm.loschmidt(qtm.Chain(8, 1, boundary="open"), "neel", 1, method="fbasis")
