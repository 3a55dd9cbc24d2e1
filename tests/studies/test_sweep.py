import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import oracles
import pytest

import qtm
from qtm.studies.sweep import points

STUDY = {
    "task": "propagator",
    "length": [6, 7],
    "delta": [0.5, "1+0.1i"],
    "initial": "3,5",
    "final": "4,1",
    "time": "0:1:3",
}
LONG = f'length = {list(range(30, 90))}\ndelta = 0.5\ninitial = "3,5,6"\nfinal = "4,5,8"\ntime = "0.5,1"\n'
LONG += 'method = "fbasis"\n'


def in_threads(study, folder, **options):
    with ThreadPoolExecutor(2) as executor:
        return qtm.sweep(study, folder, executor=executor, **options)


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.005)


def finished(folder):
    return len(list(Path(folder).glob("points/*.json")))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    (folder / "study.toml").write_text(LONG)
    return folder / "study.toml", in_threads(folder / "study.toml", folder).path.read_bytes()


def start(*arguments):
    return subprocess.Popen([sys.executable, "-m", "qtm", "sweep", *map(str, arguments)], start_new_session=True)


def test_the_table_holds_the_product(tmp_path):
    result = qtm.sweep(STUDY, tmp_path, jobs=2)
    rows = list(csv.DictReader(result.path.read_text().splitlines()))
    assert (result.points, len(rows), result.failures) == (4, 12, [])
    for row in rows:
        chain = qtm.Chain(int(row["length"]), complex(row["delta"].replace("i", "j")))
        expected = oracles.true_value(chain, [3, 5], [1, 4], float(row["time_re"]))
        assert abs(complex(float(row["re"]), float(row["im"])) - expected) <= float(row["error"]) + 1e-16
        assert (row["format_version"], row["version"], row["initial"]) == ("1", qtm.__version__, "3,5")


@pytest.mark.parametrize(
    "task",
    [
        {"task": "loschmidt", "state": ["neel", "wall:2"]},
        {"task": "converge", "trotter": [4, 8, 16]},
        {"task": "crosscheck"},
    ],
)
def test_the_other_tasks(task, tmp_path):
    states = {} if "state" in task else {"initial": "0", "final": "1"}
    result = in_threads({"length": 14, "delta": 1, "time": [0.1, 0.2], "flux": 0.1} | states | task, tmp_path)
    assert not result.failures and len(result.rows) >= 4


def test_only_changed_or_damaged_points_run_again(tmp_path):
    table = in_threads(STUDY, tmp_path).path.read_bytes()
    next(tmp_path.glob("points/*.json")).write_text('{"format_version": 1, "resu')
    again = in_threads(STUDY, tmp_path)
    assert again.reused == 3 and again.path.read_bytes() == table
    assert in_threads(STUDY | {"length": [7, 8]}, tmp_path).reused == 2
    assert in_threads(STUDY | {"atol": 1e-5}, tmp_path).reused == 0


def test_a_failing_point_is_recorded_and_the_others_go_on(run, tmp_path):
    Path("study.toml").write_text(
        'length = [4, 8]\ndelta = 1\ninitial = ["5", "=1+1"]\nfinal = "2"\ntime = 1\n', encoding="utf-16"
    )
    status, _, messages = run("sweep study.toml --output runs --jobs 1")
    rows = list(csv.DictReader(Path("runs/results.csv").read_text().splitlines()))
    assert (
        status == 1
        and "3 failed" in messages
        and [row["status"] for row in rows] == ["failed", "failed", "ok", "failed"]
    )
    assert "out of range" in rows[0]["reason"] and rows[1]["initial"] == "'=1+1"


def test_a_process_that_dies_fails_only_its_own_point(tmp_path, monkeypatch):
    def compute(point, *arguments):
        return os._exit(1) if point["length"] == 6 and point["delta"] == 0.5 else points.failed(point, "lived")

    monkeypatch.setattr("qtm.studies.sweep.run.compute", compute)
    reasons = [reason for _, reason in qtm.sweep(STUDY, tmp_path, jobs=2).failures]
    assert "died" in reasons[0] and reasons[1:] == ["lived"] * 3


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"lenght": 3}, "did you mean length"),
        ({"task": "x"}, "unknown task"),
        ({"delta": []}, "empty"),
        ({"initial": [3, 5]}, "ambiguous"),
        ({"delta": {"a": 1}}, "number or a string"),
    ],
)
def test_a_bad_study_is_refused_before_anything_is_written(change, cause, tmp_path):
    with pytest.raises(qtm.InputError, match=cause):
        qtm.sweep(STUDY | change, tmp_path / "runs")
    assert not (tmp_path / "runs").exists()


def test_too_many_points_and_an_unwritable_folder(tmp_path):
    with pytest.raises(qtm.LimitError, match="1000000000 points"):
        qtm.sweep(STUDY | {key: list(range(1000)) for key in ("length", "delta", "time")}, tmp_path)
    (tmp_path / "file").touch()
    with pytest.raises(qtm.InputError, match="cannot write"):
        qtm.sweep(STUDY, tmp_path / "file")


def test_a_folder_of_format_1_opens_whole(tmp_path):
    shutil.copytree(Path(__file__).parents[1] / "data" / "sweep-format-1", tmp_path, dirs_exist_ok=True)
    table = (tmp_path / "results.csv").read_text()
    result = in_threads(tmp_path / "study.toml", tmp_path)
    assert result.reused == result.points == 2 and result.path.read_text() == table
    path = next(tmp_path.glob("points/*.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"format_version": 2}))
    with pytest.raises(qtm.InputError, match="later version"):
        in_threads(tmp_path / "study.toml", tmp_path)


def test_a_killed_sweep_resumes_and_two_sweeps_share_the_folder(unbroken, tmp_path):
    study, table = unbroken
    process = start(study, "--output", tmp_path, "--jobs", 1)
    wait_until(lambda: finished(tmp_path) >= 10)
    os.killpg(process.pid, signal.SIGKILL)
    process.wait()
    assert finished(tmp_path) < 60 and not (tmp_path / "results.csv").exists()
    both = [start(study, "--output", tmp_path, "--jobs", 1) for _ in range(2)]
    assert [process.wait(timeout=200) for process in both] == [0, 0]
    assert (tmp_path / "results.csv").read_bytes() == table and finished(tmp_path) == 60


def test_a_dask_cluster_survives_the_loss_of_a_worker(unbroken, tmp_path):
    from distributed import Client, LocalCluster

    study, table = unbroken
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "local_directory": str(tmp_path / "dask")}
    with LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **local) as cluster, Client(cluster) as client:
        workers = list(client.run(os.getpid).values())
        process = start(study, "--output", tmp_path, "--scheduler", cluster.scheduler_address)
        wait_until(lambda: finished(tmp_path) >= 2)
        os.kill(workers[0], signal.SIGKILL)
        assert finished(tmp_path) < 60 and process.wait(timeout=200) == 0
    assert (tmp_path / "results.csv").read_bytes() == table
