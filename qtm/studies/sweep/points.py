"""One point of a sweep: its computation, and its file."""

import hashlib
import json
import math
import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import qtm
from qtm.formats import chains, files, notation, records
from qtm.formats.records import Record
from qtm.lattice.extrapolation import fitted_order
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError, LimitError, QtmError
from qtm.model.limits import Budget, Limits
from qtm.numerics.machine import available_memory
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.threads import limit_threads
from qtm.solve import run, settings
from qtm.studies import convergence, crosscheck
from qtm.studies.sweep.specification import Point, kind_of
from qtm.tasks.propagator import DEFAULT_TOLERANCE

# What is stored for a point: its inputs, status, reason and results.
Stored = dict[str, Any]
# The status of a point for each verdict of a study, from the best to the worst.
_STATUS = {"agree": "ok", "known": "ok", "unchecked": "ok", "not converged": "inaccurate", "disagree": "disagreed"}


def failed(point: Point, reason: str) -> Stored:
    return _stored(point, [], "failed", reason)


def _stored(point: Point, results: list[Record], status: str = "ok", reason: str = "") -> Stored:
    return {"version": qtm.__version__, "inputs": point, "status": status, "reason": reason, "results": results}


def compute(point: Point, limits: Limits, threads: int) -> Stored:
    """What a worker runs. It writes nothing, so workers need no shared disk."""
    limit_threads(threads)
    try:
        return _compute(point, _within_worker(limits))
    except QtmError as error:
        return failed(point, str(error))
    except Exception as error:  # Whatever else reaches the sweep is then a failure of the executor.
        return failed(point, f"{type(error).__name__}: {error}")
    finally:
        limit_threads(None)


def _within_worker(limits: Limits) -> Limits:
    """A Dask worker has a limit of its own, which its threads share, and is stopped at 80% of that."""
    if limits.memory or "distributed" not in sys.modules:
        return limits
    try:
        worker = sys.modules["distributed"].get_worker()
    except ValueError:
        return limits
    if not (most := worker.memory_manager.memory_limit):
        return limits
    left = (0.8 * most - worker.monitor.get_process_memory()) / worker.state.nthreads
    return replace(limits, memory=max(min(left, available_memory()), 1.0))


def _compute(point: Point, limits: Limits) -> Stored:
    kind, chain, budget = kind_of(point), chains.model(point), Budget(limits, prints=True)
    typed = {key: value for key, value in point.items() if key not in ("task", *chains.KEYS, *chains.CIRCUIT_KEYS)}
    given = settings.read(kind, typed, chain.length, budget)
    if point["task"] == "converge":
        return _converged(point, chain, given, budget)
    if point["task"] == "crosscheck":
        given = ({"atol": DEFAULT_TOLERANCE} if "initial" in given else {}) | given
        # Every point has limits, so every method within them runs.
        check, _ = crosscheck.compared(crosscheck.task_of(chain, given, budget), None, is_limited=True)
        if check.verdict == "unchecked":
            return failed(point, "fewer than two methods ran. " + " ".join(check.skipped.values()))
        reason = "" if check.agree else crosscheck.describe(check)
        return _stored(point, check.records(), _STATUS[check.verdict], reason)
    results = run.results(kind(chain=chain, budget=budget, **given))
    failure = results.failure
    return _stored(point, records.of_results(results, kind.columns), "inaccurate" if failure else "ok", failure)


def _converged(point: Point, chain: Chain | Circuit, given: dict[str, Any], budget: Budget) -> Stored:
    """A study for each time."""
    given = {"schedule": "uniform"} | given
    given["trotter"] = notation.integers("trotter", given["trotter"]) if "trotter" in given else None
    rows: list[Record] = []
    verdicts = []
    for t in given.pop("time").tolist():
        try:
            studies = run.run(convergence.Study(chain=chain, time=t, budget=budget.renewed(), **given))
        except LimitError as error:
            if not rows:
                raise
            verdicts.append(convergence.Verdict("not converged", f"at t = {t:g}: {error}"))
            continue
        rows += convergence.records(t, studies)
        stopped = studies[0].limit.details.get("failure") if given["trotter"] else None
        verdicts.append(convergence.Verdict("not converged", stopped) if stopped else convergence.judge(studies))
    worst = max(verdicts, key=lambda verdict: list(_STATUS).index(verdict.status))
    return _stored(point, rows, _STATUS[worst.status], "" if worst.status == "agree" else worst.text)


def _with_rate(row: Record, length: float) -> Record:
    """Version 0.2.0 stored a return amplitude without its rate. The error of log G follows from that of G."""
    if "rate" in row:
        return row
    size = math.hypot(row["re"] or 0.0, row["im"] or 0.0)
    is_bounded = row["error"] is not None and 2 * row["error"] < size
    rate = None if row["log_re"] is None else 0 - 2 * row["log_re"] / length
    log_error = 4 * EPSILON * abs(row["log_re"]) - math.log1p(-row["error"] / size) if is_bounded else None
    return row | {"rate": rate, "rate_error": None if log_error is None else 2 * log_error / length}


def _with_order(row: Record, rows: list[Record]) -> Record:
    """Up to version 0.2.0 a limit was stored without its fitted order, which follows from its lattices."""
    if "order" in row or row["kind"] != "limit":
        return row | {"order": row.get("order")}
    same = ("time_re", "time_im", "schedule")
    own = [other for other in rows if other["kind"] == "lattice" and all(other[key] == row[key] for key in same)]
    *lattices, limit = (Scaled(complex(each["re"], each["im"]), each["error"]) for each in (*own, row))
    return row | {"order": fitted_order([each["trotter"] for each in own], Scaled.join(lattices), limit)}


def _is_empty_limit(row: Record, rows: list[Record]) -> bool:
    """Up to version 0.2.0 a study could be stored as ok even if its limit said nothing."""
    if row.get("kind") != "limit" or None in (row["re"], row["im"]):
        return False
    time = row["time_re"], row["time_im"]
    references = (own for own in rows if own["kind"] == "reference" and (own["time_re"], own["time_im"]) == time)
    is_nonzero = any(own["error"] < convergence.ZERO_OF_G * abs(complex(own["re"], own["im"])) for own in references)
    size = abs(complex(row["re"], row["im"]))
    return row["error"] is None or not convergence.has_converged(size, row["error"], may_vanish=not is_nonzero)


def _reusable(point: Point, stored: Stored) -> Stored | None:
    """With the columns that its version lacked."""
    rows = stored["results"]
    if point["task"] == "loschmidt":
        rows = [_with_rate(row, chains.read_length(point["length"])) for row in rows]
    if point["task"] == "converge":
        rows = [_with_order(row, rows) for row in rows]
    is_whole = {"version", "reason"} <= set(stored) and all(set(kind_of(point).columns) <= set(row) for row in rows)
    is_ok = (stored["inputs"], stored["status"]) == (point, "ok") and not any(
        _is_empty_limit(row, rows) for row in rows
    )
    return stored | {"results": rows} if is_whole and is_ok else None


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
            if stored["format_version"] <= records.FORMAT_VERSION:
                return _reusable(point, stored)
        except (OSError, ValueError, KeyError, TypeError):
            return None
        raise InputError(f"{self._path(point)} was written by a later version of qtm. Upgrade, or use another folder")
