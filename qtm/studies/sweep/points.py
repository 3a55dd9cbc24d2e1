"""One point of a sweep: its computation, and its file."""

import hashlib
import json
from pathlib import Path
from typing import Any

import qtm
from qtm.formats import chains, files, notation, records
from qtm.formats.records import Record
from qtm.model.chain import check_chain
from qtm.model.errors import AccuracyError, InputError, QtmError
from qtm.model.estimate import DEFAULT_ATOL
from qtm.model.limits import Budget, Limits
from qtm.numerics.threads import limit_threads
from qtm.solve.amplitudes import loschmidt, propagator
from qtm.solve.observables import observe, read_names
from qtm.studies import convergence, crosscheck, equilibrium
from qtm.studies.sweep.specification import Point, columns, equilibrium_task

# What is stored for a point: its inputs, status, reason and results.
Stored = dict[str, Any]
# The status of a point for each verdict of a study, from the best to the worst.
_STATUS = {"agree": "ok", "known": "ok", "unchecked": "ok", "not converged": "inaccurate", "disagree": "disagreed"}
_FUNCTIONS: dict[str, tuple[Any, Any]] = {
    "propagator": (propagator, records.of_amplitude),
    "loschmidt": (loschmidt, records.of_amplitude),
    "observe": (observe, records.of_estimates),
}


def failed(point: Point, reason: str) -> Stored:
    return _stored(point, [], "failed", reason)


def _stored(point: Point, results: list[Record], status: str = "ok", reason: str = "") -> Stored:
    return {"version": qtm.__version__, "inputs": point, "status": status, "reason": reason, "results": results}


def compute(point: Point, limits: Limits | None, threads: int) -> Stored:
    """What a worker runs. It writes nothing, so workers need no shared disk."""
    limit_threads(threads)
    try:
        return _compute(point, limits)
    except QtmError as error:
        return failed(point, str(error))
    except Exception as error:  # Whatever else reaches the sweep is then a failure of the executor.
        return failed(point, f"{type(error).__name__}: {error}")
    finally:
        limit_threads(None)


def _compute(point: Point, limits: Limits | None) -> Stored:
    if task := equilibrium_task(point):
        return _in_equilibrium(point, task, limits)
    chain, times = chains.model(point), notation.times(point["time"], Budget(limits))
    states = [chains.state(key, point[key], chain.length) for key in ("initial", "final", "state") if key in point]
    options: dict[str, Any] = {key: point[key] for key in ("method", "schedule") if key in point} | {"limits": limits}
    options |= {key: notation.number(key, point[key]) for key in ("atol", "rtol") if key in point}
    if "what" in point:
        options["what"] = read_names(point["what"])[0]
    if "sites" in point:
        options["sites"] = notation.sites("sites", point["sites"])
    if point["task"] == "crosscheck":
        check = crosscheck.crosscheck(chain, states[0], states[-1], times, **options)
        return _checked(point, crosscheck.records(times, check), check)
    if point["task"] == "converge":
        trotter = notation.integers("trotter", point["trotter"]) if "trotter" in point else None
        studies = [
            convergence.convergence(check_chain(chain), states[0], states[1], t, trotter=trotter, **options)
            for t in times.tolist()
        ]
        rows = [row for t, study in zip(times, studies, strict=True) for row in convergence.records(t, [study])]
        worst = max((convergence.judge([study]) for study in studies), key=lambda v: list(_STATUS).index(v.status))
        return _stored(point, rows, _STATUS[worst.status], "" if worst.status == "agree" else worst.text)
    function, as_rows = _FUNCTIONS[point["task"]]
    try:
        return _stored(point, as_rows(times, function(chain, *states, times, **options)))
    except AccuracyError as error:
        return _stored(point, as_rows(times, error.result) if error.result else [], "inaccurate", str(error))


def _in_equilibrium(point: Point, task: str, limits: Limits | None) -> Stored:
    chain, budget = chains.model(point), Budget(limits)
    typed = {key: value for key, value in point.items() if key not in (*chains.KEYS, "task", "method", "atol")}
    given, atol = equilibrium.values_of(task, typed, budget), notation.number("atol", point.get("atol", DEFAULT_ATOL))
    if point["task"] == "crosscheck":
        options = {"t" if key == "time" else key: value for key, value in given.items()}
        check = crosscheck.crosscheck(chain, atol=atol, limits=limits, **options)
        return _checked(point, [row for r in check.results.values() for row in equilibrium.rows(task, given, r)], check)
    problem = equilibrium.problem(task, chain, given, atol, budget)
    results, failure = problem.run_or_advise(point.get("method", "auto"), budget)
    return _stored(
        point, equilibrium.rows(task, given, problem.presented(results)), "inaccurate" if failure else "ok", failure
    )


def _checked(point: Point, rows: list[Record], check: crosscheck.Crosscheck) -> Stored:
    if check.verdict == "unchecked":
        return failed(point, "fewer than two methods ran. " + " ".join(check.skipped.values()))
    reason = "" if check.agree else crosscheck.describe(check)
    return _stored(point, rows, _STATUS[check.verdict], reason)


def _is_empty_limit(row: Record) -> bool:
    """Version 0.1.0 stored a study as ok even if its limit said nothing."""
    if row.get("kind") != "limit" or None in (row["re"], row["im"]):
        return False
    size = abs(complex(row["re"], row["im"]))
    return row["error"] is None or not convergence.has_converged(size, row["error"], has_reference=True)


class Store:
    """Each point is a file named by a hash of its inputs, so that no change of the sweep can meet a stale one."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder / "points"
        with files.reported("write into", folder):
            self._folder.mkdir(parents=True, exist_ok=True)
        files.check_writable(self._folder / "point.json")

    def _path(self, point: Point) -> Path:
        return self._folder / f"{hashlib.sha256(json.dumps(point, sort_keys=True).encode()).hexdigest()[:32]}.json"

    def save(self, stored: Stored) -> Stored:
        """Returns the point as `finished` would read it back."""
        text = records.json_text(stored)
        files.write(self._path(stored["inputs"]), text)
        return dict(json.loads(text))

    def finished(self, point: Point) -> Stored | None:
        """None for a point that is missing, damaged or not ok, since other limits may let it succeed."""
        try:
            stored = json.loads(self._path(point).read_bytes())
            is_newer = stored["format_version"] > records.FORMAT_VERSION
            is_whole = is_newer or all(set(columns(point)) <= set(row) for row in stored["results"])
            is_done = is_whole and not is_newer and (stored["inputs"], stored["status"]) == (point, "ok")
            is_done = is_done and not any(map(_is_empty_limit, stored["results"]))
        except (OSError, ValueError, KeyError, TypeError):
            return None
        if is_newer:
            raise InputError(
                f"{self._path(point)} was written by a later version of qtm. Upgrade, or use another folder"
            )
        return stored if is_done and {"version", "reason"} <= set(stored) else None
