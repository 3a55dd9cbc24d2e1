import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import dense
import numpy as np
import pytest

import qtm

CHAIN = qtm.Chain(7, 0.8, boundary="open", units="spin", field=np.arange(7) % 3 / 2)
FLAGS = "--length 8 --delta 1 --boundary open --units spin --state neel"


def true_error(circuit, times):
    start = dense.basis_vector(7, range(0, 7, 2))
    states = ((dense.by_gates(circuit, start, round(t / circuit.step)), dense.evolved(CHAIN, start, t)) for t in times)
    return max(
        np.abs(np.subtract(*(dense.quantity(CHAIN, start, state, "Sz") for state in pair))).max() for pair in states
    )


@pytest.mark.parametrize("pattern", ["brickwork", "staircase"])
@pytest.mark.parametrize(("order", "tolerance"), [(1, 3e-3), (2, 1e-4), (4, 1e-7)])
def test_the_order_and_the_largest_step(order, tolerance, pattern):
    times = [0.8, 2]
    study = qtm.trotter_error(CHAIN, "neel", times, "Sz", order=order, pattern=pattern, tolerance=tolerance)
    assert study.order == pytest.approx(order, abs=0.05)
    parts = round(0.4 / study.largest_step)
    assert true_error(CHAIN.trotter(study.largest_step, order, pattern), times) <= tolerance
    assert true_error(CHAIN.trotter(0.4 / (parts - 1), order, pattern), times) > 0.98 * tolerance


@pytest.mark.parametrize(
    ("options", "gates"),
    [({"order": 1}, 4 * 6), ({"order": 2}, 9 * 3), ({"order": 4}, 41 * 3), ({"pattern": "staircase"}, 8 * 5 + 1)],
)
def test_given_steps_and_their_gates(options, gates):
    study = qtm.trotter_error(CHAIN, iter(range(0, 7, 2)), 2, ["Sz"], steps=[0.25, 0.5], **options)
    assert study.steps.tolist() == [0.5, 0.25] and study.gates[0] == gates and study.largest_step is None
    assert study.errors[0] == pytest.approx(true_error(CHAIN.trotter(0.5, **options), [2]), abs=study.uncertainties[0])


def test_a_splitting_without_an_error_has_no_order():
    study = qtm.trotter_error(qtm.Chain(2, 1, boundary="open"), [0], 3, "Z", tolerance=1e-6)
    assert study.order is None and study.largest_step == 3 and study.gate_count == 1


def test_a_tolerance_out_of_reach_comes_with_the_runs_so_far():
    with pytest.raises(qtm.AccuracyError, match="no step within reach") as caught:
        qtm.trotter_error(CHAIN, "neel", 2, "Sz", order=1, tolerance=1e-9, limits=qtm.Limits(seconds=0.3))
    assert caught.value.result.order == pytest.approx(1, abs=0.05) and caught.value.result.largest_step is None


@pytest.mark.parametrize(
    ("t", "options", "cause"),
    [
        (1, {"steps": [0.3]}, "whole number"),
        ([1, np.pi], {}, "no step divides"),
        ([1, -1], {}, "one sign"),
        (0, {}, "not zero"),
        (1, {"steps": []}, "empty"),
        (1, {"tolerance": 0}, "above zero"),
        (1, {"tolerance": 1e-4, "atol": 1e-4}, "well below"),
        (1, {"order": 3}, "1, 2 or 4"),
    ],
)
def test_bad_input(t, options, cause):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.trotter_error(CHAIN, "neel", t, "Sz", **options)


def test_the_command(run):
    status, output, _ = run(f"trotter {FLAGS} --time 0:2:5 --what Sz --tolerance 1e-4 --plot error.png --format json")
    document = json.loads(output)
    assert status == 0 and round(document["order"]) == 2 and Path("error.png").exists()
    status, output, _ = run(f"observe {FLAGS} --time 2 --what Sz3 --step {document['largest_step']} --format json")
    assert abs(json.loads(output)["results"][0]["re"] + 0.09860242989) < 1e-4


def test_circuits_in_the_other_commands(run):
    flags = f"{FLAGS} --step 0.25 --order 1 --time 2"
    assert "-0.0949531009" in run(f"observe {flags} --what Sz3")[1] and "-0.1899" in run(f"profile {flags}")[1]
    expected = qtm.loschmidt(qtm.Circuit.fsim(6, 1.2, 2.5), "neel", 3).value
    document = json.loads(run("loschmidt --length 6 --fsim 1.2,2.5 --state neel --time 3 --format json")[1])
    assert document["results"][0]["re"] == expected.real and document["inputs"]["fsim"] == "1.2,2.5"
    assert run("profile --length 6 --fsim 1.2,2.5 --state neel --time 3 --format csv")[0] == 0
    for wrong, cause in (
        ("--order 2 --delta 1", "give its step"),
        ("--fsim 1,2 --delta 1", "leave out delta"),
        ("--fsim 1", "two angles"),
    ):
        status, _, messages = run(f"loschmidt --length 6 --state neel --time 3 {wrong}")
        assert status == 2 and cause in messages


def test_circuits_in_sweeps(tmp_path):
    study = {"task": "observe", "length": 8, "boundary": "open", "state": "neel", "time": 2, "what": "Sz3"}
    with ThreadPoolExecutor(1) as executor:
        rows = qtm.sweep(
            study | {"delta": 1, "units": "spin", "step": 0.25, "order": [1, 4]}, tmp_path, executor=executor
        ).rows
        assert [row["re"] for row in rows] == pytest.approx([-0.09495310086, -0.09860335115])
        (row,) = qtm.sweep(study | {"fsim": [1.2, 2]}, tmp_path, executor=executor).rows
        assert row["re"] == pytest.approx(qtm.observe(qtm.Circuit.fsim(8, 1.2, 2), "neel", 2, "Sz3").value)
