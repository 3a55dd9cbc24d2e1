import contextlib
import math
import re

import numpy as np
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
    with pytest.raises(qtm.LimitError, match=r"^try \|t\| up to about") as caught:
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


def disordered(length):
    return qtm.Chain(length, 1, field=np.cos(np.arange(length)))


SMALL = qtm.Limits(seconds=0.05)
# What is offered, the size that is refused, and the call.
TOO_LARGE = [
    ("L up to", 40, lambda n: qtm.observe(disordered(n), "neel", 3, f"Z{n - 1}", limits=SMALL)),
    ("L up to", 40, lambda n: qtm.evolve(qtm.Chain(n, 1).trotter(0.5), "wall", 20, limits=SMALL)),
    ("L up to", 40, lambda n: qtm.thermodynamics(disordered(n), 1, limits=SMALL)),
    ("L up to", 40, lambda n: qtm.correlation(qtm.Chain(n, 1), "Z", f"Z{n - 1}", 1, limits=SMALL)),
    ("L up to", 40, lambda n: qtm.ground_state(disordered(n), limits=SMALL)),
    ("a sector of up to", 20, lambda m: qtm.ground_energy(disordered(40), magnons=m, limits=SMALL)),
    ("a sector of up to", 5, lambda m: qtm.bethe_states(qtm.Chain(10, 0.5), m, limits=SMALL)),
    (r"\|t\| up to", 1e4, lambda t: qtm.trotter_error(qtm.Chain(6, 1), "neel", [t / 2, t], "Z0", limits=SMALL)),
    (r"\|t\| up to", 1e4, lambda t: qtm.convergence(qtm.Chain(8, 1), [0], [1], t, limits=LIMITS)),
    ("T down to", 1e-3, lambda T: qtm.thermodynamics(qtm.Chain(math.inf, -0.5), T, limits=LIMITS)),
    ("up to", 10**6, lambda n: qtm.correlation(qtm.Chain(n, 1), "Z", "S+0", 1, limits=SMALL)),
    ("a list of up to", 10**4, lambda n: qtm.thermodynamics(qtm.Chain(4, 1), np.linspace(1, 2, n), limits=SMALL)),
]


@pytest.mark.parametrize("offer, size, call", TOO_LARGE)
def test_what_a_refusal_offers_runs(offer, size, call, monkeypatch):
    monkeypatch.setattr("qtm.model.limits._GRACE_SECONDS", 1000)
    with pytest.raises(qtm.LimitError, match=f"^try {offer} about") as caught:
        call(size)
    nearest = type(size)(re.search(r"about ([\d.]*\d)", str(caught.value))[1])
    with contextlib.suppress(qtm.AccuracyError):
        call(nearest)


def test_what_no_time_would_mend_is_refused_as_it_is():
    with pytest.raises(qtm.LimitError, match="^method 'fbasis' does not serve open chains"):
        qtm.loschmidt(qtm.Chain(8, 1, boundary="open"), "neel", 1, method="fbasis")
