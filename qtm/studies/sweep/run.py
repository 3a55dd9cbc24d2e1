"""Running the points that a folder still lacks."""

import collections
import contextlib
from collections.abc import Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Executor, Future, wait
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from qtm.formats import files, records
from qtm.formats.records import Record
from qtm.model import inputs
from qtm.model.errors import InputError, QtmError
from qtm.model.limits import Budget, Limits
from qtm.numerics import progress
from qtm.numerics.machine import available_memory
from qtm.numerics.threads import thread_count
from qtm.studies.sweep import specification
from qtm.studies.sweep.means import means
from qtm.studies.sweep.points import Store, Stored, compute, failed
from qtm.studies.sweep.specification import Point

Running = dict[Future[Stored], int]

_IN_FLIGHT = 2000
_DIED = "its process died, perhaps for lack of memory"
_THREAD_SETTINGS = ("NUMBA_NUM_THREADS", "OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")
# Workers whose sweep was killed leave after this many seconds.
_IDLE_SECONDS = 20


@dataclass(frozen=True, eq=False)
class Sweep:
    """path, rows: results.csv and its rows. reused: the points that the folder had. failures: inputs and reasons.

    means: the rows of means.csv, if the sweep has seeds.
    """

    path: Path
    rows: list[Record] = field(repr=False)
    points: int
    reused: int
    failures: list[tuple[Point, str]]
    means: Sequence[Record] = field(repr=False, default=())

    def records(self) -> list[Record]:
        """The rows of results.csv."""
        return self.rows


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
    executor: a concurrent.futures.Executor or a Dask Client, which runs the points instead, each on one thread.
    limits: for each point.
    """
    if jobs is not None and executor is not None:
        raise InputError("give jobs or an executor, but not both")
    if hasattr(executor, "get_executor"):  # A Dask Client, whose own futures are of another kind.
        executor = executor.get_executor(pure=False)  # type: ignore[union-attr]
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(f"executor must be a concurrent.futures.Executor, not {executor!r}")
    jobs = thread_count() if jobs is None else inputs.integer("jobs", jobs, least=1, most=4096)
    points = specification.points(study, inputs.integer("max_points", max_points, least=1))
    limits, table = Budget(limits).limits, files.as_path(output) / "results.csv"
    store = Store(table.parent)
    files.check_writable(table)

    done = {index: stored for index, point in enumerate(points) if (stored := store.finished(point))}
    reused, waiting = len(done), {index: point for index, point in enumerate(points) if index not in done}
    results = _on_users_executor(executor, waiting, limits) if executor else _locally(waiting, limits, jobs)
    with progress.stage("points", len(points)) as advance:
        for index, stored in results:
            done[index] = store.save(stored)
            advance(len(done))

    rows = [row for index, point in enumerate(points) for row in _rows(point, done[index])]
    files.write(table, records.csv_text(rows, specification.kind_of(points[0]).columns))
    failures = [(point, done[index]["reason"]) for index, point in enumerate(points) if done[index]["status"] != "ok"]
    averaged = means((point, done[index]) for index, point in enumerate(points)) if "seed" in points[0] else []
    if averaged:
        files.write(table.with_name("means.csv"), records.csv_text(averaged))
    return Sweep(table, rows, len(points), reused, failures, averaged)


def _rows(point: Point, stored: Stored) -> list[Record]:
    taken = ("trotter", *specification.kind_of(point).columns)
    shared = {("input_" + key if key in taken else key): value for key, value in point.items()}
    shared |= {key: stored[key] for key in ("status", "reason", "format_version", "version")}
    return [row | shared for row in stored["results"] or [{}]]


class _ExecutorLost(QtmError, BrokenExecutor):
    """The executor can take no more work, through no fault of a point."""


def _submitted(executor: Executor, point: Point, limits: Limits, threads: int) -> Future[Stored]:
    """A refusal comes back as a future too, so that the results before it are still collected."""
    try:
        return executor.submit(compute, point, limits, threads)
    except Exception as error:
        refused: Future[Stored] = Future()
        refused.set_exception(error)
        return refused


def _results(
    executor: Executor, points: dict[int, Point], limits: Limits, threads: int, running: Running, at_once: int
) -> Iterator[tuple[int, Stored]]:
    """Points catch their own errors, so an exception from here is the executor's. running: kept up for the caller."""
    waiting = collections.deque(points)
    while waiting or running:
        while waiting and len(running) < at_once:
            index = waiting.popleft()
            running[_submitted(executor, points[index], limits, threads)] = index
        # An executor that is shut down may cancel its futures without waking anyone.
        wait(running, timeout=1, return_when=FIRST_COMPLETED)
        ended = [future for future in running if future.done()]
        # Results come first, so that none is lost to a failure beside it.
        for future in sorted(ended, key=lambda future: future.cancelled() or future.exception() is not None):
            index = running.pop(future)
            # Dask's name for a task that has killed several workers in a row.
            if type(future.exception()).__name__ == "KilledWorker":
                yield index, failed(points[index], _DIED)
            else:
                yield index, future.result()


def _on_users_executor(executor: Executor, points: dict[int, Point], limits: Limits) -> Iterator[tuple[int, Stored]]:
    running: Running = {}
    try:
        yield from _results(executor, points, limits, 1, running, _IN_FLIGHT)
    except Exception as error:
        cause = "it cancelled them" if isinstance(error, CancelledError) else f"{type(error).__name__}: {error}"
        raise _ExecutorLost(
            f"the sweep stopped, since its executor no longer runs points ({cause}). The scheduler may have died, or "
            "the connection to it. The finished points are saved: run the same sweep again to resume"
        ) from error
    finally:
        for future in running:
            with contextlib.suppress(Exception):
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
            for index, stored in _results(pool, batch, own, threads, {}, workers):
                del waiting[index]
                yield index, stored
            suspects = max(suspects - 1, 0)
        except BrokenExecutor:
            if len(batch) == 1:
                ((index, point),) = batch.items()
                del waiting[index]
                yield index, failed(point, _DIED)
            suspects = max(suspects - 1, 0) if len(batch) == 1 else workers
        finally:
            pool.shutdown(kill_workers=bool(waiting))
