"""The entry point `verify`."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.formats.columns import Sites, width_of
from qtm.formats.reading import Hints, read_table
from qtm.formats.series import Layout
from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import InputError
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.states import FARTHEST_SITE, StateLike, read_pair
from qtm.numerics.deadline import clock
from qtm.solve.quantities import read_sites
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.diagnosis import Diagnosis, Search, time_text, trusted_until, with_factors
from qtm.studies.verify.judging import judge
from qtm.studies.verify.mixups import with_chain
from qtm.studies.verify.reference import Reference, Setup
from qtm.studies.verify.settings import Settings, sources_of, units_of_data, words_of
from qtm.studies.verify.table import JudgedTable, remarks_on
from qtm.studies.verify.thermal.check import ThermalCheck

MAX_BYTES = 250e6
# The search for a mix-up may take this many times as long as the check, and at least so many seconds.
_PATIENCE, _LEAST_SECONDS = 2.0, 3.0


def verify(
    data: Any,
    chain: Chain | Circuit,
    initial: StateLike | None = None,
    final: StateLike | None = None,
    *,
    tolerance: float = 1e-6,
    units: str = "pauli",
    columns: str | Sequence[str] | None = None,
    time: Any = None,
    sites: Iterable[int] | None = None,
    first_site: int | None = None,
    mirrored: bool = False,
    steps: Iterable[float] | None = None,
    method: str = "auto",
    max_bytes: float = MAX_BYTES,
    limits: Limits | None = None,
) -> Verification:
    """Hold a table of G, |G|², the rate or quantities of `observe` against the reference, and diagnose a failure.

    data: a path or a NumPy array, or a list of them. final: of an amplitude; by default the initial state.
    initial: without one, the table is of temperatures and of the quantities of `thermodynamics`.
    tolerance: the largest absolute deviation that passes, unless the table's error bars allow more.
    units: those of the data, if the chain does not name them.
    columns: what each column is, if the table does not say: t, t_im, site, re, im, g, prob, rate, error, skip, or a
        quantity of `observe`. "2*rate" says that it holds twice the rate, and "Sz=mz" names a column or an array.
    time: the times of a table that has none. sites: those of a profile's columns; by default all.
    first_site: the number that the table gives to site 0. mirrored: whether it counts from the other end.
    steps: the step size of each table, to fit the order of convergence.
    """
    reading = {"columns": columns, "time": time, "sites": sites, "first_site": first_site, "mirrored": mirrored}
    check = check_of(chain, initial, final, tolerance=tolerance, units=units, method=method, limits=limits)
    check.compare(data, steps=steps, max_bytes=max_bytes, **reading)
    return check.conclude()


def check_of(
    chain: Any, initial: Any, final: Any, *, tolerance: Any, units: Any, method: Any, limits: Limits | None
) -> "Check | ThermalCheck":
    settings = Settings.of(tolerance, method, limits)
    if initial is None and final is None:
        return ThermalCheck(chain, units, settings)
    return Check(chain, initial, final, units, settings)


class Check:
    """`compare` gives the deviations at once, and `conclude` then looks for their cause."""

    def __init__(self, chain: Any, initial: Any, final: Any, units: Any, settings: Settings) -> None:
        reduce(chain)
        self._tolerance, self._method, self._budget = settings
        setup = Setup(chain, *read_pair(chain.length, initial, initial if final is None else final))
        self._setup = with_chain(setup, units=units_of_data(setup.chain, units))

    def compare(
        self, data: Any, *, steps: Any, max_bytes: Any, mirrored: Any, **reading: Any
    ) -> tuple[Comparison, ...]:
        sources = sources_of(data)
        self._sizes = _step_sizes(steps, len(sources))
        if mirrored and self._setup.model.length == np.inf:
            raise InputError("the infinite chain has no other end to count from; leave out mirrored")
        layouts, start = self._read(sources, inputs.non_negative("max_bytes", max_bytes), **reading), clock.now()
        setup = self._setup._replace(mirrored=bool(mirrored))
        self._tables = [self._judged(layout, setup) for layout in layouts]
        self._seconds = clock.now() - start
        for table in self._tables:
            table.require_a_verdict()
        self._comparisons = [table.comparisons() for table in self._tables]
        return tuple(comparison for own in self._comparisons for comparison in own)

    def _judged(self, layout: Layout, setup: Setup) -> JudgedTable:
        """A lone column z2 may be |z|² as well as <σᶻ> of site 2."""

        def table(own: Layout) -> JudgedTable:
            return JudgedTable(own, setup, self._tolerance, self._method, self._budget)

        if (squared := layout.with_z2_as_probability()) and not (found := table(squared)).has_failed:
            return found
        return table(layout)

    def _read(
        self, sources: list[Any], max_bytes: float, columns: Any, time: Any, sites: Any, first_site: Any
    ) -> list[Layout]:
        model = self._setup.model
        words = words_of(columns)
        times = None if time is None else inputs.number_array("time", time).ravel()
        chosen = None if sites is None else read_sites(sites).tolist()
        first = None if first_site is None else inputs.integer("first_site", first_site, -FARTHEST_SITE, FARTHEST_SITE)
        places = Sites(model.length, bond_count(model), chosen)
        hints = Hints(words, None if words is None else width_of(words, places), None if times is None else len(times))
        tables = [read_table(source, number, hints, max_bytes) for number, source in enumerate(sources, 1)]
        self._notes = [note for table in tables for note in table.notes]
        layouts = [Layout(table, words, places, times, first) for table in tables]
        for layout in layouts:
            inputs.number_array("each time", layout.series[0].times)
        return layouts

    def conclude(self) -> Verification:
        sizes = self._sizes
        judged = [table for i, table in enumerate(self._tables) if not sizes or sizes[i] == min(sizes)]
        failed = [table for table in judged if table.has_failed]
        undecided = [table for table in judged if len(table.undecided_times())]
        series, verdicts = [s for t in judged for s in t.layout.series], [own for t in judged for own in t.judged]
        until = trusted_until(series, verdicts) if failed or undecided else None
        diagnosis = self._diagnose(failed[0]) if failed else Diagnosis(None, [])
        messages = [*self._notes, *diagnosis.messages]
        if failed and until and not diagnosis.fit:
            messages.append(f"The data are right at first, and can be trusted up to t = {time_text(until)}.")
        messages += [note for table in judged for note in remarks_on(table)]
        messages += [note for table in self._tables for note in table.layout.notes]
        return Verification(
            not failed and not undecided,
            self._tolerance,
            tuple(own[0] for own in self._comparisons),
            diagnosis.fit.mixups if diagnosis.fit else (),
            self._order(diagnosis),
            tuple(messages),
            tuple(comparison for own in self._comparisons for comparison in own),
            diagnosis.flags,
            until,
            is_complete=not undecided,
            has_failed=bool(failed),
        )

    def _diagnose(self, table: JudgedTable) -> Diagnosis:
        seconds = min(max(_PATIENCE * self._seconds, _LEAST_SECONDS), self._budget.limits.seconds)
        quick = Reference(table.aim, self._method, Budget(replace(self._budget.limits, seconds=seconds)))
        whole = Reference(table.aim, self._method, Budget(self._budget.limits))
        return Search(table.layout, table.setup, table.allowed, table.judged, (quick, whole), seconds).run()

    def _order(self, diagnosis: Diagnosis) -> float | None:
        if len(set(self._sizes)) < 2:
            return None
        worst = [own[0].worst for own in self._comparisons]
        if fit := diagnosis.fit:
            # Trotter error is what the order is about, so it is not undone.
            setup = fit.reading.setup.continuous if "trotter" in fit.mixups else fit.reading.setup
            for number, table in enumerate(self._tables):
                (series,) = with_factors(table.layout.series[:1], fit.factors[:1])
                own = judge(series, table.reference.of(setup, [series])[0], table.allowed[0])
                worst[number] = own.worst
        is_fit = 0 < min(worst) <= max(worst) < np.inf
        return float(np.polyfit(np.log(self._sizes), np.log(worst), 1)[0]) if is_fit else None


def _step_sizes(steps: Any, count: int) -> list[float]:
    if steps is None:
        return []
    sizes = [
        inputs.non_negative("a step size", s) for s in np.ravel(list(steps) if isinstance(steps, Iterable) else steps)
    ]
    if len(sizes) != count or not all(sizes):
        raise InputError(f"give one step size above zero for each of the {count} tables")
    return sizes
