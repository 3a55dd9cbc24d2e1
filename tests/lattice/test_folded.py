"""The folded lattice against windows that hold the whole light cone, and against free fermions."""

import math

import folded
import numpy as np
import pytest

import qtm

NAMES = ["staggered", "Z1", "Z0 Z1", "Z1 Z2", "X0 Y1", "S+1 S-2", "Z-1 Z2", "S+0 S-3", "X0", "X0 Z1 Y2"]
CIRCUIT = qtm.Chain(math.inf, 0.5).trotter(0.2, order=1)


@pytest.mark.parametrize(
    ("circuit", "state"),
    [
        (CIRCUIT, "neel"),
        (qtm.Chain(math.inf, 0.7, np.exp(0.3j), field=0.4, units="spin").trotter(-0.9, first="odd"), "cell:uud"),
        (qtm.Circuit.fsim(math.inf, 0.7, 0.4, "periodic"), "cell:uddd"),
    ],
)
def test_shallow_circuits_agree_with_their_light_cones(circuit, state):
    times = circuit.step * np.arange(4)
    found, truth = (qtm.observe(circuit, state, times, NAMES, method=own) for own in ("folded", "exact"))
    for name in NAMES:
        assert np.all(np.abs(found[name].value - truth[name].value) <= found[name].error + truth[name].error), name


@pytest.mark.parametrize(
    ("order", "step", "steps", "name"), [(1, 0.3, 9, "Z0"), (2, 0.2, 6, "S+1 S-2"), (4, 0.7, 1, "Z0 Z1")]
)
def test_truncation_is_within_the_error(order, step, steps, name):
    arguments = qtm.Chain(math.inf, 0).trotter(step, order), "cell:du", step * np.arange(1, steps + 1), name
    found = qtm.observe(*arguments, method="folded", atol=0.1)
    off = np.abs(found.value - folded.free_fermions(*arguments).value)
    assert np.all(off <= found.error) and off.max() > 1e-5


def test_auto_takes_it_only_where_the_rows_end():
    from qtm.model.limits import Budget
    from qtm.tasks.observe import Observe

    def chosen(t, atol):
        task = Observe(chain=CIRCUIT, state="neel", time=t, what="staggered", atol=atol, budget=Budget(None))
        return task._choice.cheapest()[0]

    assert chosen(6, 5e-3) == "folded" and chosen(2, 1e-7) != "folded"


@pytest.mark.parametrize(
    ("model", "state", "what", "cause"),
    [
        (CIRCUIT.chain, "neel", "Z0", "continuous time"),
        (CIRCUIT.chain.trotter(0.02), "neel", "Z0", "Small steps"),
        (qtm.Chain(math.inf, 0.5j).trotter(0.2), "neel", "Z0", "not unitary"),
        (qtm.Chain(40, 0.5).trotter(0.2), "neel", "Z0", "rings"),
        (CIRCUIT, "wall", "Z0", "the wall"),
        (CIRCUIT, "neel", "entropy", "products of spins"),
        (CIRCUIT, "neel", "Z0 Z40", "within 16 sites"),
    ],
)
def test_what_it_does_not_serve_is_refused(model, state, what, cause):
    with pytest.raises(qtm.LimitError, match=cause):
        qtm.observe(model, state, 0.4, what, method="folded")
