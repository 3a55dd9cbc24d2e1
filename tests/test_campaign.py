import dataclasses
import functools
import json
import os
import time

import dense
import numpy as np
import oracles
import pytest
from campaign import __main__ as command
from campaign import summary
from campaign.draw import Draw
from campaign.families import FAMILIES, drawn
from campaign.judging import Problem, outcome
from campaign.references import evolution, lattices
from campaign.workers import outcomes
from flint import acb

import qtm

CHAIN, STATES, TIMES = qtm.Chain(6, 0.5), ((0, 2), (1, 4)), np.array([1.0])
TRUTH = functools.partial(evolution.amplitudes, CHAIN, *({sites: 1} for sites in STATES), TIMES)


def verdict(spoil=lambda g: g, truths=(TRUTH,), peers=()):
    def propagator(*arguments, **options):
        return spoil(qtm.propagator(*arguments, **options))

    call = functools.partial(propagator, CHAIN, *STATES, TIMES)
    found = outcome(Problem("amplitude", call, {"atol": 1e-6}, ["fbasis"], True, truths, peers))
    return found["trials"][0]["verdict"]


@pytest.mark.parametrize("family", FAMILIES, ids=lambda family: getattr(family, "func", family).__name__)
def test_a_slice_of_the_campaign_finds_no_fault(family):
    """The first problem with a loose tolerance that gets a result checked. Those are the quickest."""
    problems = (family(Draw(0, number)) for number in range(20))
    for problem in (each for each in problems if max(each.tolerance.values(), default=1) > 1e-4):
        found = outcome(dataclasses.replace(problem, peers=problem.peers * (not problem.oracles)))
        assert summary.faults(found) == [], str(problem)
        if any(trial["verdict"] == "passed" for trial in found["trials"]):
            return
    pytest.fail("no result was checked")


def test_an_understated_error_a_nan_and_a_crash_are_faults():
    def understated(g):
        return dataclasses.replace(g, error=0.9 * abs(g.value - TRUTH()["G"].value).astype(float))

    def missed(g):
        raise qtm.AccuracyError("missed", understated(g))

    spoilers = [understated, missed, lambda g: 1 / 0, lambda g: dataclasses.replace(g, error=g.error * np.nan)]
    spoilers.append(lambda g: dataclasses.replace(g, log=g.log + 1e-3j))
    assert verdict() == "passed" and {verdict(spoil) for spoil in spoilers} == {"fault"}


def test_only_a_clearly_better_reference_or_another_route_passes_a_result():
    def blunt():
        return {name: part._replace(error=part.error + 1e-6) for name, part in TRUTH().items()}

    def mistaken():
        return {name: part._replace(value=part.value + 1e-3) for name, part in TRUTH().items()}

    assert verdict(truths=[blunt]) == verdict(truths=[], peers=["transfer"]) == "unchecked"
    assert verdict(truths=[mistaken]) == verdict(truths=[blunt, mistaken]) == "fault"
    assert verdict(truths=[mistaken, blunt]) == "unchecked"
    assert verdict(truths=[blunt, TRUTH]) == verdict(truths=[], peers=["exact"]) == "passed"


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_hang_and_a_dead_process_are_faults_and_the_run_goes_on():
    def solve(number):
        return {0: lambda: time.sleep(600), 1: lambda: os._exit(1), 2: lambda: {"trials": []}}[number]()

    notes = {n: [trial["note"] for trial in summary.faults(found)] for n, found in outcomes(solve, [0], 1, 0.05)}
    notes |= {n: [trial["note"] for trial in summary.faults(found)] for n, found in outcomes(solve, [1, 2], 1, 60)}
    assert notes == {0: ["a hang: no answer in 0.05 s"], 1: ["the process died"], 2: []}


def test_a_run_resumes_and_reports_its_faults(tmp_path, monkeypatch, capsys):
    path, done = tmp_path / "run.jsonl", []

    def in_this_process(solve, numbers, jobs, patience):
        done.extend(numbers)
        return ((number, solve(number)) for number in numbers)

    monkeypatch.setattr(command, "outcomes", in_this_process)
    assert command.main(["--problems", "2", "--output", str(path)]) == 0
    first, second = map(json.loads, path.read_text().split("\n")[1:3])
    first["trials"][0]["verdict"] = "fault"
    path.write_text(f"{json.dumps(first)}\n{json.dumps(second)[:50]}")
    assert command.main(["--problems", "3", "--output", str(path)]) == 1 and done == [0, 1, 1, 2]
    assert f"{drawn(1, 0)}\n  Again: scripts/run campaign --seed 1 --only 0" in capsys.readouterr().out


@pytest.mark.parametrize("seed", range(3))
def test_the_references_agree_with_pauli_matrices(seed):
    draw, names = Draw(seed), ["X", "S+0 Y2 Z3", "current", "energy", "entropy:2", "counts:3", "imbalance", "rate"]
    chain, terms = draw.varying_chain(4, draw.boundary()), draw.superposition(4, 2)[1]
    vector = sum(factor * dense.basis_vector(4, sites) for sites, factor in terms.items())
    circuit = chain.trotter(0.1 - 0.02j, (1, 2, 4)[seed])
    for model, state in (
        (chain, dense.evolved(chain, vector, 0.2 - 0.04j)),
        (circuit, dense.by_gates(circuit, vector, 2)),
    ):
        for name, part in evolution.observables(model, terms, np.array([0.2 - 0.04j]), names).items():
            assert np.abs(part.value[0] - dense.quantity(chain, vector, state, name)).max() < 1e-13, name


def test_the_columns_of_the_reference_are_the_rows_of_the_definition():
    chain, weights = qtm.Chain(7, 0.3 + 0.1j, 1.2j), [0.2 + 0.1j, -0.4j]
    found = lattices.on_a_ring(chain, (1, 2), (2, 5), lambda: list(map(acb, weights)))["G"].value[0]
    assert abs(found - complex(oracles.row_by_row(chain, (1, 2), (2, 5), weights))) < 1e-16
