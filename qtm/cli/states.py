"""The commands profile and bethe."""

import itertools

import numpy as np

import qtm
from qtm import plots
from qtm.cli.job import Job, aligned, short
from qtm.formats import records
from qtm.formats.records import Record
from qtm.model.chain import bond_count
from qtm.model.limits import Budget
from qtm.model.reduction import reduce
from qtm.solve.states import evolving_or_advice


def profile(job: Job, initial: str, time: str) -> int:
    state, times, length = job.state("initial", initial), job.times(time).astype(complex), job.chain.length
    budget = Budget(job.limits)
    evolving = evolving_or_advice(job.chain, state, times, budget, keeps_all=False)
    records.require_room(len(times) * length, budget)
    spins, currents = np.empty((len(times), length)), np.empty((len(times), bond_count(job.chain)))
    if reduce(job.chain).is_fsim:
        currents = currents[:, :0]
    with budget.enforced("the evolution"):
        for place, evolved in evolving.states():
            spins[place] = evolved.magnetization()
            currents[place] = evolved.current() if currents.size else ()

    def rows() -> list[Record]:
        """The last site of an open chain has no bond, and so no current. fSim gates have none at all."""
        return [
            {"time_re": t.real, "time_im": t.imag, "site": x, "magnetization": spin, "current": current}
            for t, *lines in zip(times.tolist(), spins.tolist(), currents.tolist(), strict=True)
            for x, (spin, current) in enumerate(itertools.zip_longest(*lines))
        ]

    def table() -> list[str]:
        cells = (
            [short(t, 10), *(f"{spin:z.4f}" for spin in line)] for t, line in zip(times.tolist(), spins, strict=True)
        )
        return [f"# {job.title}; <σz> on each site", *aligned(["t", *map(str, range(length))], cells)]

    job.report(rows, table, lambda: plots.states.profile(times, spins, job.title))
    return 0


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
