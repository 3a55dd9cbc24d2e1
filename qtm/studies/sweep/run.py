"""Running the points that a folder still lacks."""

import collections
from collections.abc import Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qtm.formats import files, records
from qtm.formats.records import Record
from qtm.model import inputs
from qtm.model.errors import InputError
from qtm.model.limits import Budget, Limits
from qtm.numerics import progress
from qtm.numerics.machine import available_memory
from qtm.numerics.threads import thread_count
from qtm.studies.sweep import specification
from qtm.studies.sweep.points import Store, Stored, compute, failed
from qtm.studies.sweep.specification import Point

_IN_FLIGHT = 2000
_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Workers whose sweep was killed leave after this many seconds.
_IDLE_SECONDS = 20


@dataclass(frozen=True, eq=False)
class Sweep:
    """path, rows: results.csv and its rows. reused: the points that the folder had. failures: inputs and reasons."""

    path: Path
    rows: list[Record] = field(repr=False)
    points: int
    reused: int
    failures: list[tuple[Point, str]]


def sweep(
    study: Any,
    output: Any,
    *,
    jobs: int | None = None,
    executor: Executor | None = None,
    max_points: int = specification.MAX_POINTS,
    limits: Limits | None = None,
) -> Sweep:
    """Run the product of the values of a study into the folder `output`, resuming whatever is there.

    study: the path of a TOML file, or a dict of the same keys.
    jobs: the number of local processes; by default, one for each core.
    executor: runs the points instead, each on one thread.
    limits: for each point.
    """
    if jobs is not None and executor is not None:
        raise InputError("give jobs or an executor, but not both")
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    jobs = thread_count() if jobs is None else inputs.integer("jobs", jobs, least=1, most=4096)
    points = specification.points(study, inputs.integer("max_points", max_points, least=1))
    limits, table = Budget(limits).limits, files.as_path(output) / "results.csv"
    store = Store(table.parent)
    files.check_writable(table)

    done = {index: stored for index, point in enumerate(points) if (stored := store.finished(point))}
    reused, waiting = len(done), {index: point for index, point in enumerate(points) if index not in done}
    results = _on_executor(executor, waiting, limits, 1, _IN_FLIGHT) if executor else _locally(waiting, limits, jobs)
    with progress.stage("points", len(points)) as advance:
        for index, stored in results:
            done[index] = store.save(stored)
            advance(len(done))

    rows = [row for index, point in enumerate(points) for row in _rows(point, done[index])]
    files.write(table, records.csv_text(rows, records.COLUMNS))
    failures = [(point, done[index]["reason"]) for index, point in enumerate(points) if done[index]["status"] != "ok"]
    return Sweep(table, rows, len(points), reused, failures)


def _rows(point: Point, stored: Stored) -> list[Record]:
    shared = {("input_" + key if key in ("method", "trotter") else key): value for key, value in point.items()}
    shared |= {key: stored[key] for key in ("status", "reason", "format_version", "version")}
    return [row | shared for row in stored["results"] or [{}]]


def _on_executor(
    executor: Executor, points: dict[int, Point], limits: Limits, threads: int, window: int
) -> Iterator[tuple[int, Stored]]:
    """Raises BrokenExecutor only for a pool that can take no more work."""
    waiting = collections.deque(points)
    running: dict[Future[Stored], int] = {}
    try:
        while waiting or running:
            while waiting and len(running) < window:
                index = waiting.popleft()
                running[executor.submit(compute, points[index], limits, threads)] = index
            for future in wait(running, return_when=FIRST_COMPLETED).done:
                index = running.pop(future)
                try:
                    stored = future.result()
                except BrokenExecutor:
                    raise
                except (Exception, CancelledError) as error:
                    stored = failed(points[index], f"{type(error).__name__}: {error}")
                yield index, stored
    finally:
        # A local pool has nothing queued, and is shut down by its owner.
        if window == _IN_FLIGHT:
            for future in running:
                future.cancel()


def _locally(points: dict[int, Point], limits: Limits, jobs: int) -> Iterator[tuple[int, Stored]]:
    """If a process dies, the points that were under way run again one by one, so that only the culprit fails."""
    from loky import ProcessPoolExecutor

    waiting, suspects = dict(points), 0
    while waiting:
        batch = dict(list(waiting.items())[: 1 if suspects else None])
        workers = min(jobs, len(batch))
        threads = max(1, thread_count() // workers)
        own = limits if limits.memory else replace(limits, memory=max(available_memory() / workers, 1.0))
        pool = ProcessPoolExecutor(workers, timeout=_IDLE_SECONDS, env=dict.fromkeys(_THREAD_SETTINGS, str(threads)))
        try:
            for index, stored in _on_executor(pool, batch, own, threads, workers):
                del waiting[index]
                yield index, stored
            suspects = max(suspects - 1, 0)
        except BrokenExecutor:
            if len(batch) == 1:
                ((index, point),) = batch.items()
                del waiting[index]
                yield index, failed(point, "its process died, perhaps for lack of memory")
            suspects = max(suspects - 1, 0) if len(batch) == 1 else workers
        finally:
            pool.shutdown(kill_workers=bool(waiting))
