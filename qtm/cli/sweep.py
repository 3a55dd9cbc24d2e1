"""The command sweep."""

import contextlib
from collections.abc import Iterator
from concurrent.futures import Executor

from qtm.cli.job import read_limits
from qtm.cli.options import LimitOptions
from qtm.cli.terminal import say, write_out
from qtm.model.errors import InputError, printable
from qtm.studies.sweep.run import sweep

_CONNECT_SECONDS = 10
_FAILURES_SHOWN = 10


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    try:
        from distributed import Client
    except ImportError:
        raise InputError(
            "--scheduler needs Dask: install qtm-xxz with its extra, as in pip install '.[cluster]'"
        ) from None
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise InputError(f"cannot reach a Dask scheduler at {address!r}: {error}") from None
    with client:
        if not client.nthreads():
            say("The scheduler has no workers yet; the sweep waits for them.")
        yield client


def run(study: str, output: str, jobs: int | None, scheduler: str | None, max_points: int, limits: LimitOptions) -> int:
    if jobs is not None and scheduler is not None:
        raise InputError("give --jobs or --scheduler, but not both")
    with contextlib.nullcontext() if scheduler is None else _cluster(scheduler) as executor:
        result = sweep(study, output, jobs=jobs, executor=executor, max_points=max_points, limits=read_limits(limits))
    for point, reason in result.failures[:_FAILURES_SHOWN]:
        say(f"{', '.join(f'{key} = {value!r}' for key, value in point.items())}: {reason}")
    say(f"{result.points} points: {result.reused} reused, {len(result.failures)} failed.")
    write_out(printable(str(result.path)) + "\n")
    return 1 if result.failures else 0
