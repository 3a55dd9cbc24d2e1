"""The commands propagator and loschmidt."""

from dataclasses import asdict, replace
from typing import Any

import numpy as np

import qtm
from qtm import plots
from qtm.cli.job import Job, aligned, best, is_past_doubles, short
from qtm.cli.options import ToleranceOptions
from qtm.formats import chains, notation, records
from qtm.model import inputs
from qtm.model.amplitude import Amplitude
from qtm.model.errors import InputError, LimitError
from qtm.model.limits import Budget
from qtm.numerics import progress


def _table(job: Job, times: np.ndarray, g: Amplitude, more: dict[str, list[str]]) -> list[str]:
    columns = {
        "t": [short(t, 15) for t in times.tolist()],
        "re": [f"{x:.15g}" for x in g.value.real],
        "im": [f"{x:.15g}" for x in g.value.imag],
        "error": [f"{x:.1e}" for x in g.error],
    }
    if is_past_doubles(g.log).any():
        columns |= {"log_re": [f"{x:.15g}" for x in g.log.real], "log_im": [f"{x:.13g}" for x in g.log.imag]}
        columns["log_error"] = [f"{x:.1e}" for x in g.log_error]
    columns |= more
    return [f"# {job.title}; method {g.method}", *aligned(list(columns), zip(*columns.values(), strict=True))]


def propagator(job: Job, initial: str, final: str, time: str, method: str, tolerance: ToleranceOptions) -> int:
    states, times = (job.state("initial", initial), job.state("final", final)), job.times(time)
    job.inputs["method"], options = method, job.tolerance(tolerance)
    g, status = best(lambda: qtm.propagator(job.chain, *states, times, method=method, limits=job.limits, **options))
    job.report(
        lambda: records.of_amplitude(times, g),
        lambda: _table(job, times, g, {}),
        lambda: plots.amplitudes.values(times, {g.method: g}, job.title),
    )
    return status


def loschmidt(job: Job, state: str, time: str, method: str, tolerance: ToleranceOptions) -> int:
    sites, times = job.state("state", state), job.times(time)
    job.inputs["method"], options = method, job.tolerance(tolerance)
    g, status = best(lambda: qtm.loschmidt(job.chain, sites, times, method=method, limits=job.limits, **options))
    rates, errors = 0 - 2 * g.log.real / job.chain.length, 2 * g.log_error / job.chain.length
    extra = [{"rate": rate, "rate_error": error} for rate, error in zip(rates.tolist(), errors.tolist(), strict=True)]
    job.report(
        lambda: [row | more for row, more in zip(records.of_amplitude(times, g), extra, strict=True)],
        lambda: _table(
            job, times, g, {"rate": [f"{x:.13g}" for x in rates], "rate_error": [f"{x:.1e}" for x in errors]}
        ),
        lambda: plots.amplitudes.rate(times, rates, g.method, job.title),
    )
    return status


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


def precise(job: Job, initial: str, final: str, time: str, method: str, digits: int) -> int:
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
        rows.append(dict(zip(records.COLUMNS, row, strict=True)))
    cells = [[short(t, 15), row["re"], row["im"], row["error"]] for t, row in zip(times.tolist(), rows, strict=True)]
    job.report(lambda: rows, lambda: [f"# {job.title}; {digits} digits", *aligned(("t", "re", "im", "error"), cells)])
    return 0
