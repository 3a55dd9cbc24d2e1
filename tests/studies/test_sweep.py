import csv
import json
import os
import shutil
import signal
import subprocess
import sys
import time
from concurrent.futures import Executor, Future, ThreadPoolExecutor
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


def start(*arguments, **options):
    line = [sys.executable, "-m", "qtm", "sweep", *map(str, arguments)]
    return subprocess.Popen(line, start_new_session=True, **options)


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


def test_a_study_that_says_nothing_is_not_ok_even_if_an_earlier_version_said_so(tmp_path):
    study = {"task": "converge", "length": 6, "delta": 0.5, "initial": "0,2", "final": "1,4", "time": 3}
    study["trotter"] = [1, 2]
    result = in_threads(study, tmp_path)
    assert {row["status"] for row in result.rows} == {"inaccurate"} and "not converged" in result.failures[0][1]
    path = next(tmp_path.glob("points/*.json"))
    path.write_text(json.dumps(json.loads(path.read_text()) | {"status": "ok", "reason": ""}))
    again = in_threads(study, tmp_path)
    assert again.reused == 0 and again.failures == result.failures


def test_a_trotter_study_is_one_table_with_its_fitted_orders_also_from_older_points(tmp_path):
    study = {"task": "converge", "length": 12, "delta": [0.5, 1], "initial": "3,5", "final": "4,8", "time": [0.5, 1]}
    study["trotter"] = [8, 16, 24, 32, 48]
    orders = [row["order"] for row in in_threads(study, tmp_path).rows if row["kind"] == "limit"]
    assert orders == pytest.approx([2] * 4, abs=0.05)
    for path in tmp_path.glob("points/*.json"):
        stored = json.loads(path.read_text())
        stored["results"] = [{key: row[key] for key in row if key != "order"} for row in stored["results"]]
        path.write_text(json.dumps(stored))
    again = in_threads(study, tmp_path)
    assert again.reused == 4 and [row["order"] for row in again.rows if row["kind"] == "limit"] == pytest.approx(orders)


def test_a_crosscheck_that_compared_nothing_says_so(tmp_path):
    study = {"task": "crosscheck", "length": 8, "delta": 1, "initial": "0,1", "final": "2", "time": 1}
    assert "conservation" in in_threads(study, tmp_path).rows[0]["reason"] and in_threads(study, tmp_path).reused == 1


@pytest.mark.parametrize("ending", ["cancels", "fails", "refuses"])
def test_a_lost_executor_stops_the_sweep_and_blames_no_point(ending, tmp_path):
    class Dying(Executor):
        submitted = 0

        def submit(self, function, *arguments):
            future, self.submitted = Future(), self.submitted + 1
            if self.submitted <= 2:
                future.set_result(function(*arguments))
            elif ending == "cancels":
                future.cancel()
            elif ending == "fails":
                future.set_exception(OSError("the connection is closed"))
            else:
                raise RuntimeError("cannot schedule new futures after shutdown")
            return future

    with pytest.raises(qtm.QtmError, match="executor.*resume"):
        qtm.sweep(STUDY, tmp_path, executor=Dying())
    assert finished(tmp_path) == in_threads(STUDY, tmp_path).reused == 2


def dask(*arguments, env):
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    return subprocess.Popen([sys.executable, "-m", "dask", *map(str, arguments), *local], env=env)


@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_the_tls_of_the_template_admits_only_the_job_and_a_dead_scheduler_stops_the_sweep(unbroken, tmp_path):
    study, table = unbroken
    manual = (Path(__file__).parents[2] / "docs" / "sweeps.md").read_text(encoding="utf-8")
    lines = [line for line in manual.splitlines() if line.startswith(("openssl ", "export DASK_"))]
    script = "\n".join([f"keys='{tmp_path}'", *lines, "env -0"])
    printed = subprocess.run(["bash", "-ec", script], capture_output=True, text=True, check=True).stdout
    env = dict(entry.split("=", 1) for entry in printed.split("\0") if entry)
    contact, runs = tmp_path / "scheduler.json", tmp_path / "runs"
    processes = [dask("scheduler", "--protocol", "tls", "--port", 0, "--scheduler-file", contact, env=env)]
    try:
        wait_until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        address = json.loads(contact.read_text())["address"]
        processes.append(dask("worker", address, "--nthreads", 1, "--no-nanny", "--local-directory", tmp_path, env=env))
        keyless = start(study, "--output", runs, "--scheduler", address)
        assert address.startswith("tls://127.0.0.1") and keyless.wait(timeout=100) == 2 and not finished(runs)
        sweep = start(study, "--output", runs, "--scheduler", address, env=env, stderr=subprocess.PIPE, text=True)
        processes.append(sweep)
        wait_until(lambda: finished(runs) >= 1)
        processes[0].kill()
        messages = sweep.communicate(timeout=200)[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()
    assert sweep.returncode == 2 and "scheduler may have died" in messages and (saved := finished(runs)) < 60
    resumed = in_threads(study, runs)
    assert resumed.reused == saved and resumed.path.read_bytes() == table


def test_a_time_that_is_listed_twice_is_one_sample_of_its_mean(tmp_path):
    study = {"task": "observe", "length": 4, "delta": 1, "field": "random:1", "seed": "0..2", "state": "neel"}
    means = in_threads(study | {"what": "imbalance", "time": ["1", "1,1"]}, tmp_path).means
    assert [(row["count"], row["failed"]) for row in means] == [(3, 0)] * 2
    assert means[1]["standard_error"] == pytest.approx(means[0]["standard_error"])


def test_a_stored_limit_without_a_significant_digit_is_computed_again(tmp_path):
    study = {"task": "converge", "length": 30, "delta": 0.5, "initial": "0", "final": "10", "time": 0.3}
    study["trotter"] = "7,8"
    assert in_threads(study, tmp_path).failures
    (path,) = tmp_path.glob("points/*.json")
    path.write_text(json.dumps(json.loads(path.read_text()) | {"status": "ok", "reason": ""}))
    assert "not converged" in in_threads(study, tmp_path).failures[0][1]
