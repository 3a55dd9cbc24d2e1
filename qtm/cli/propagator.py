"""The command propagator, which is that of its task unless it has --digits."""

from dataclasses import asdict, replace
from typing import Any

import qtm
from qtm.cli import task
from qtm.cli.job import Job
from qtm.cli.tables import aligned
from qtm.formats import chains, notation, records
from qtm.formats.notation import short
from qtm.model import inputs
from qtm.model.errors import InputError, LimitError
from qtm.model.limits import Budget
from qtm.numerics import progress
from qtm.tasks.propagator import Propagator


def _exact_problem(job: Job, time: str, digits: int) -> tuple[qtm.Chain, list[Any]]:
    import mpmath

    def exact(name: str, value: Any) -> Any:
        return notation.exact_number(name, value, digits) if isinstance(value, str) else value

    given = job.chain_options
    chain, twist, flux = (
        chains.chain(asdict(given), exact),
        exact("twist", given.twist or "1"),
        exact("flux", given.flux or "0"),
    )
    grid = notation.time_grid(time, Budget(job.limits))
    times = [notation.exact_number("time", text, digits) for text in (grid[:2] if grid else notation.items(time))]
    with mpmath.workdps(2 * digits + 60):
        if grid:
            start, stop = map(mpmath.mpmathify, times) if any(t.imag for t in times) else times
            times = [start + (stop - start) * i / max(grid[2] - 1, 1) for i in range(grid[2])]
        return replace(chain, twist=mpmath.expj(mpmath.mpmathify(flux)) if flux else twist), times


def run(job: Job, digits: int | None, **typed: str) -> int:
    if digits is None:
        return task.run(job, **typed)
    return _precise(job, typed["initial"], typed["final"], typed["time"], typed["method"], digits)


def _precise(job: Job, initial: str, final: str, time: str, method: str, digits: int) -> int:
    import mpmath

    if method not in ("auto", "exact") or job.plot_path:
        raise InputError("--digits evolves the state in high precision, and takes no other --method and no --plot")
    if isinstance(job.chain, qtm.Circuit):
        raise LimitError("--digits does not serve circuits; leave it out")
    states, times = (job.state("initial", initial), job.state("final", final)), job.times(time)
    job.inputs["digits"] = inputs.integer("digits", digits, least=1, most=10**7)
    chain, exact_times = _exact_problem(job, time, digits)
    rows: list[records.Record] = []
    for t, exact in zip(times.astype(complex).tolist(), progress.track(exact_times, "times"), strict=True):
        value = qtm.precise_propagator(chain, *states, exact, digits=digits, limits=job.limits)
        with mpmath.workdps(digits + 10):
            # A part far below the modulus has no significant digits.
            error, log = abs(value) * mpmath.mpf(10) ** (1 - digits), complex(mpmath.log(value))
            parts = [
                mpmath.nstr(x if abs(x) > error / 10 else mpmath.mpf(0), digits, strip_zeros=False)
                for x in (value.real, value.imag)
            ]
        row = (t.real, t.imag, *parts, mpmath.nstr(error, 2), log.real, log.imag, "exact")
        rows.append(dict(zip(Propagator.columns, row, strict=True)))
    cells = [[short(t, 15), row["re"], row["im"], row["error"]] for t, row in zip(times.tolist(), rows, strict=True)]
    job.report(lambda: rows, lambda: [f"# {job.title}; {digits} digits", *aligned(("t", "re", "im", "error"), cells)])
    return 0
