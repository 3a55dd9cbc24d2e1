"""Every task gives what it reached, and shows no number for the rest."""

import csv
import io
import json
import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.special import jv

import qtm

LIMITS = qtm.Limits(seconds=20)
FREE = qtm.Chain(math.inf, 0)
# A call whose last point is out of reach, and the true values before that.
CALLS = {
    "observe": (
        lambda: qtm.observe(FREE, "neel", [0.1, 90, 0.2], "staggered", method="exact", limits=LIMITS),
        lambda: jv(0, [0.8, 1.6]),
    ),
    "loschmidt": (
        lambda: qtm.loschmidt(qtm.Chain(99, 0), [0], [0.1, 500, 0.2], method="fbasis", limits=LIMITS),
        lambda: jv(0, [0.4, 0.8]),
    ),
    "correlation": (
        lambda: qtm.correlation(FREE, "Z0", "Z0", [0.05, 9000, 0.1], atol=1e-4, limits=LIMITS),
        lambda: jv(0, [0.2, 0.4]) ** 2,
    ),
    "thermodynamics": (
        lambda: qtm.thermodynamics(FREE, [20, 1e-3, 10], method="transfer", limits=LIMITS),
        lambda: qtm.thermodynamics(FREE, [20, 10], method="free").energy.value,
    ),
}


@pytest.mark.parametrize("name", CALLS)
def test_the_points_within_reach_are_computed_and_the_others_are_nan(name):
    call, truth = CALLS[name]
    with pytest.raises(qtm.AccuracyError, match="met only (up|down) to") as caught:
        call()
    assert isinstance(caught.value, qtm.LimitError), "a program that caught the refusal still does"
    result = pickle.loads(pickle.dumps(caught.value)).result
    assert result == caught.value.result
    result = getattr(result, "energy", result)
    assert np.all(np.abs(result.value[::2] - truth()) <= result.error[::2] + 1e-12) and result.error[::2].max() <= 1e-4
    assert np.isnan(result.value[1]) and result.error[1] == np.inf


@pytest.mark.parametrize("command", ["observe --what Sz --sites 0,1 --method mps", "loschmidt --method transfer"])
def test_no_output_has_a_number_for_a_time_that_was_not_reached(run, command):
    line = f"{command} --length 200 --delta 1 --state neel --time 0.1,800 --atol 1e-2 --max-seconds 0.5 --format "
    status, output, messages = run(line + "csv")
    early, *_, late = csv.DictReader(io.StringIO(output))
    assert status == 1 and "up to |t| = 0.1" in messages and math.isfinite(float(early["re"]))
    assert {late[name] for name in ("re", "im", "log_re", "log_im", "rate") if name in late} == {"nan"}
    assert [json.loads(run(line + "json")[1])["results"][-1][name] for name in ("re", "im", "error")] == [None] * 3


def test_profile_reaches_as_far_as_observe(run):
    line = "--length 60 --boundary open --units spin --delta 0.5 --state wall --time 0:2:3 --format json"
    profile, observed = (json.loads(run(f"{name} {line}")[1])["results"] for name in ("profile", "observe --what Z"))
    assert np.allclose([row["magnetization"] for row in profile], [row["re"] for row in observed], rtol=0, atol=2e-8)


def test_a_sweep_of_loschmidt_has_the_rate_also_for_old_points(tmp_path):
    study = {"task": "loschmidt", "length": 6, "delta": 0.5, "state": "neel", "time": 0.4}
    with ThreadPoolExecutor(1) as executor:
        (fresh,) = qtm.sweep(study, tmp_path, executor=executor).rows
        (path,) = (tmp_path / "points").iterdir()
        stored = json.loads(path.read_text())
        del stored["results"][0]["rate"], stored["results"][0]["rate_error"]
        path.write_text(json.dumps(stored))
        again = qtm.sweep(study, tmp_path, executor=executor)
    assert fresh["rate"] == pytest.approx(-math.log(fresh["re"] ** 2 + fresh["im"] ** 2) / 6) == again.rows[0]["rate"]
    assert again.reused == 1 and 0.5 < again.rows[0]["rate_error"] / fresh["rate_error"] < 2
