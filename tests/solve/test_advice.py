"""Each piece of advice is read from the message, as a user would read it, and followed."""

import math
import re

import numpy as np
import pytest

import qtm
from qtm.solve import advice

LIMITS, LONGER = qtm.Limits(seconds=0.12), qtm.Limits(seconds=0.9)


@pytest.fixture(autouse=True)
def unhurried(monkeypatch, no_advice):
    """Only the estimates are held to the limit, so that a busy machine changes nothing."""
    monkeypatch.setattr("qtm.solve.advice._SECONDS", 1000)
    monkeypatch.setattr("qtm.solve.advice._STALL_SECONDS", 1000)
    monkeypatch.setattr("qtm.model.limits._LEAST_SECONDS", 1000)


def chain_of(s):
    if s["length"] == math.inf:
        return qtm.Chain(math.inf, s["delta"], units="spin")
    field = np.cos(np.arange(s["length"])) if s.get("is_disordered") else 0
    return qtm.Chain(s["length"], s["delta"], boundary=s.get("boundary", "periodic"), units="spin", field=field)


def common(s):
    return {"method": s["method"], "atol": s["atol"], "limits": LIMITS}


# For each task: the call, and settings that it is refused with.
TASKS = {
    "propagator": (
        lambda s: qtm.propagator(chain_of(s), "wall", "wall", s["t"], rtol=s["atol"], **common(s)),
        {"t": 90},
    ),
    "loschmidt": (lambda s: qtm.loschmidt(chain_of(s), "neel", s["t"], rtol=s["atol"], **common(s)), {"t": 120}),
    "unsupported": (
        lambda s: qtm.loschmidt(chain_of(s), [0], s["t"], rtol=s["atol"], **common(s)),
        {"t": 1, "method": "fbasis", "boundary": "open"},
    ),
    "observe": (
        lambda s: qtm.observe(chain_of(s), "neel", s["t"], "Z1", **common(s)),
        {"t": 40, "is_disordered": True},
    ),
    "circuit": (lambda s: qtm.observe(chain_of(s).trotter(0.5), "neel", s["t"], "Z1", **common(s)), {"t": 200}),
    "clusters": (
        lambda s: qtm.observe(chain_of(s), "neel", s["t"], "Z0", **common(s) | {"limits": LONGER}),
        {"t": 4, "length": math.inf, "method": "exact", "atol": 1e-12},
    ),
    "thermal": (
        lambda s: qtm.thermodynamics(chain_of(s), s["T"], **common(s)),
        {"T": 0.05, "length": 32, "atol": 1e-4},
    ),
    "thermal, 24": (lambda s: qtm.thermodynamics(chain_of(s), s["T"], **common(s)), {"T": 0.05, "length": 24}),
    "correlation": (
        lambda s: qtm.correlation(chain_of(s), "Z1", "Z0", s["t"], **common(s)),
        {"t": 30, "boundary": "open"},
    ),
    "ground": (
        lambda s: qtm.ground_energy(chain_of(s), magnons=min(s["magnons"], s["length"]), **common(s)),
        {"magnons": 2, "length": 4000, "is_disordered": True},
    ),
    "ground_state": (lambda s: qtm.ground_state(chain_of(s), limits=LIMITS), {"is_disordered": True}),
    "evolve": (lambda s: qtm.evolve(chain_of(s), "wall", s["t"], limits=LIMITS), {"t": 20}),
    "bethe": (lambda s: qtm.bethe_states(chain_of(s), s["magnons"], limits=LIMITS), {"length": 10, "magnons": 5}),
    "trotter": (lambda s: qtm.trotter_error(chain_of(s), "neel", s["t"], "Z0", limits=LIMITS), {"length": 6, "t": 1e4}),
    "converge": (lambda s: qtm.convergence(chain_of(s), [0], [1], s["t"], limits=LONGER), {"length": 8, "t": 1e5}),
}
PHRASES = {
    r"\|t\| up to about (\S+)": lambda x: {"t": float(x)},
    r"T down to about (\S+)": lambda x: {"T": float(x)},
    r"L up to about (\d+)": lambda x: {"length": int(x)},
    r"the (infinite) chain": lambda x: {"length": math.inf},
    r"(open) ends": lambda x: {"boundary": x},
    r"a sector of up to about (\d+) magnons": lambda x: {"magnons": int(x)},
    r"a tolerance of (\S+)": lambda x: {"atol": float(x)},
    r"method '(\w+)'": lambda x: {"method": x},
}


def offers(message):
    assert message.startswith("try "), message
    return [re.sub(r" \(which took .*", "", part) for part in message.split(".\nAs asked")[0][4:].split(", or ")]


@pytest.mark.parametrize("name", TASKS)
def test_every_offer_of_a_refusal_meets_the_tolerance(name):
    random, (call, refused) = np.random.default_rng(list(TASKS).index(name)), TASKS[name]
    settings = {"length": 2 * int(random.integers(20, 30)), "delta": round(random.uniform(0.3, 1.2), 2)}
    settings |= {"method": "auto", "atol": 10.0 ** -random.integers(5, 9)} | refused
    with pytest.raises(qtm.LimitError) as caught:
        call(settings)
    assert not re.search(r"\b(Try|Use|Raise) ", str(caught.value)), "advice that was not tried"
    for offer in offers(str(caught.value)):
        (change,) = [read(found[1]) for phrase, read in PHRASES.items() if (found := re.fullmatch(phrase, offer))]
        result = call(settings | change)
        assert getattr(result, "verdict", "agree") in ("agree", "unchecked"), offer


def test_a_ring_that_only_open_ends_bring_within_reach_is_offered_them():
    ring = qtm.Chain(60, 1, coupling=[1, 0.5] * 30)
    with pytest.raises(qtm.LimitError) as caught:
        qtm.observe(ring, "dimer", 0.05, "entropy", atol=1e-3, limits=LONGER)
    assert "open ends" in offers(str(caught.value))


def test_a_table_that_is_too_long_to_write_is_offered_at_a_length_that_is_written(run):
    line = "observe --length 8 --boundary open --delta 1 --state neel --what Sz --max-seconds 0.3 --time 0:10:"
    status, _, messages = run(line + "100001")
    count = re.search(r"a list of up to about (\d+) times", messages)[1]
    assert status == 2 and int(count) > 10 and run(line + count)[0] == 0


def test_what_was_quick_by_estimate_but_missed_its_tolerance_is_not_offered(monkeypatch):
    monkeypatch.setattr(advice.Task, "is_met", lambda self, results: False)
    with pytest.raises(qtm.LimitError, match="^method 'exact' would"):
        qtm.ground_energy(qtm.Chain(40, 1), method="exact", limits=LIMITS)


def test_a_run_that_ends_early_says_where_and_what_would_get_further():
    with pytest.raises(qtm.AccuracyError) as caught:
        qtm.observe(
            qtm.Chain(math.inf, 1), "neel", np.linspace(0, 4, 41), "Z0", method="exact", atol=1e-4, limits=LIMITS
        )
    reached, further = map(float, re.findall(r"up to \|t\| = ([\d.]*\d)", str(caught.value))[:2])
    assert 0 < reached < further < 4 and "ten times the time limit" in str(caught.value)
