"""The commands profile and bethe."""

import itertools
import math
from dataclasses import replace

import numpy as np

import qtm
from qtm import plots
from qtm.cli import task
from qtm.cli.job import Job
from qtm.cli.tables import aligned
from qtm.formats.notation import short
from qtm.formats.records import Record
from qtm.model.errors import InputError
from qtm.model.reduction import reduce


def profile(job: Job, initial: str, time: str, method: str, atol: str) -> int:
    """It is `observe` of Z and the current, in a record for each time and site."""
    if job.chain.length == math.inf:
        raise InputError(
            "profile shows every site of a finite chain. For the infinite one, observe takes --what Z --sites"
        )
    what = "Z" if reduce(job.chain).is_fsim else "Z,current"
    results = task.computed(
        job, "observe", {"state": initial, "time": time, "what": what, "method": method, "atol": atol}
    )
    job.inputs["initial"] = job.inputs.pop("state")
    assert results.axis is not None
    times, spins, currents = results.axis.values.tolist(), results.quantities["Z"], results.quantities.get("current")

    def rows() -> list[Record]:
        """The last site of an open chain has no bond, and so no current. fSim gates have none at all."""
        names = "magnetization", "current", "magnetization_error", "current_error"
        parts = [
            getattr(own, part).tolist() if own is not None else [()] * len(times)
            for part in ("value", "error")
            for own in (spins, currents)
        ]
        return [
            {"time_re": t.real, "time_im": t.imag, "site": x} | dict(zip(names, cells, strict=True))
            for t, *lines in zip(times, *parts, strict=True)
            for x, cells in enumerate(itertools.zip_longest(*lines))
        ]

    def table() -> list[str]:
        cells = ([short(t, 10), *(f"{spin:z.4f}" for spin in line)] for t, line in zip(times, spins.value, strict=True))
        return [f"# {job.title}; <σz> on each site", *aligned(["t", *map(str, range(job.chain.length))], cells)]

    job.report(rows, table, lambda: plots.results.figure(replace(results, quantities={"Z": spins}), job.title))
    return 1 if results.failure else 0


def _parts(name: str, value: complex) -> Record:
    return {f"{name}_re": float(value.real), f"{name}_im": float(value.imag)}


def _tidy(value: complex, digits: int) -> str:
    """Without a part that is only the trace of the limit."""
    if not np.isfinite(value):
        return "inf"
    floor = 10.0**-digits * max(abs(value), 1e-3)
    return short(complex(*(part if abs(part) > floor else 0.0 for part in (value.real, value.imag))), digits)


def bethe(job: Job, magnons: int) -> int:
    states = qtm.bethe_states(job.chain, magnons, limits=job.limits)
    job.inputs["magnons"] = magnons

    def row(state: qtm.BetheState) -> Record:
        record = _parts("energy", state.energy) | _parts("norm", state.norm) | {"kind": state.kind}
        for j, (root, rapidity) in enumerate(zip(state.roots, state.rapidities, strict=True), 1):
            record |= _parts(f"root{j}", root) | _parts(f"rapidity{j}", rapidity)
        return record

    def table() -> list[str]:
        cells = ([_tidy(s.energy, 13), _tidy(s.norm, 7), s.kind, *(_tidy(z, 7) for z in s.roots)] for s in states)
        header = ["energy", "norm", "kind", *(f"z{j + 1}" for j in range(magnons))]
        return [
            f"# {job.title}; all {len(states)} states of {magnons} magnons, checked to be complete",
            *aligned(header, cells),
        ]

    job.report(
        lambda: list(map(row, states)), table, lambda: plots.states.roots(states, f"{job.title}, {magnons} magnons")
    )
    return 0
