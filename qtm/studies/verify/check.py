"""The entry point `verify`."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from qtm.formats import notation
from qtm.formats.columns import Sites, width_of
from qtm.formats.headings import TIMES
from qtm.formats.reading import Hints, read_table
from qtm.formats.series import Layout
from qtm.formats.thermal_headings import TEMPERATURES
from qtm.model import inputs
from qtm.model.chain import UNITS, Chain, Circuit, bond_count
from qtm.model.errors import InputError, LimitError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.states import FARTHEST_SITE, StateLike, read_pair
from qtm.numerics import deadline
from qtm.solve.methods import check_method
from qtm.solve.quantities import read_sites
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.diagnosis import Diagnosis, diagnose, with_factors
from qtm.studies.verify.judging import judge
from qtm.studies.verify.mixups import with_chain
from qtm.studies.verify.reference import Reference, Setup
from qtm.studies.verify.table import JudgedTable, reach_text, remarks_on, trusted_until

MAX_BYTES = 250e6
# The search for a mix-up may take this many times as long as the check, and at least so many seconds.
_PATIENCE, _LEAST_SECONDS = 2.0, 3.0
_NO_STATE = "no initial state was given, which a table of times needs: give --state, or `initial` in Python"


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
    check = Check(chain, initial, final, tolerance=tolerance, units=units, method=method, limits=limits)
    check.compare(data, steps=steps, max_bytes=max_bytes, **reading)
    return check.conclude()


class Check:
    """`compare` gives the deviations at once, and `conclude` then looks for their cause."""

    def __init__(
        self,
        chain: Chain | Circuit,
        initial: StateLike | None,
        final: StateLike | None,
        *,
        tolerance: float,
        units: str,
        method: str,
        limits: Limits | None,
    ) -> None:
        reduce(chain)
        check_method(method)
        self._tolerance, self._method, self._budget = inputs.positive("tolerance", tolerance), method, Budget(limits)
        if initial is not None:
            setup = Setup(chain, *read_pair(chain.length, initial, initial if final is None else final))
        elif final is None and isinstance(chain, Chain):
            setup = Setup(chain, None, None)
        else:
            raise InputError(_NO_STATE)
        self._setup = with_chain(setup, units=_units_of_data(setup.chain, units))

    def compare(
        self, data: Any, *, steps: Any, max_bytes: Any, mirrored: Any, **reading: Any
    ) -> tuple[Comparison, ...]:
        sources = list(data) if isinstance(data, list | tuple) else [data]
        if not sources:
            raise InputError("give at least one table")
        of_times = {"steps": steps, "mirrored": mirrored or None} | reading | {"columns": None}
        if self._setup.initial is None and (names := [name for name, value in of_times.items() if value is not None]):
            raise InputError(f"{_NO_STATE}. A table of temperatures has no use for {names[0]}")
        self._sizes = _step_sizes(steps, len(sources))
        if mirrored and self._setup.model.length == np.inf:
            raise InputError("the infinite chain has no other end to count from; leave out mirrored")
        layouts, start = (
            self._read(sources, inputs.non_negative("max_bytes", max_bytes), **reading),
            deadline.clock.now(),
        )
        setup = self._setup._replace(mirrored=bool(mirrored))
        self._tables = [self._judged(layout, setup) for layout in layouts]
        self._seconds = deadline.clock.now() - start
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
        names = TEMPERATURES if self._setup.initial is None else TIMES
        words = (
            None
            if columns is None
            else notation.items(columns)
            if isinstance(columns, str)
            else list(map(str, columns))
        )
        times = None if time is None else inputs.number_array("time", time).ravel()
        chosen = None if sites is None else read_sites(sites).tolist()
        first = None if first_site is None else inputs.integer("first_site", first_site, -FARTHEST_SITE, FARTHEST_SITE)
        places = Sites(model.length, bond_count(model), chosen, names)
        try:
            width = None if words is None else width_of(words, places)
            hints = Hints(words, width, None if times is None else len(times), names)
            tables = [read_table(source, number, hints, max_bytes) for number, source in enumerate(sources, 1)]
            layouts = [Layout(table, words, places, times, first) for table in tables]
        except InputError as error:
            if names is TIMES or str(error).startswith("cannot read"):
                raise
            raise InputError(f"{_NO_STATE}. If it is one of temperatures: {error}") from None
        for layout in layouts:
            inputs.number_array("each time", layout.series[0].times)
        return layouts

    def conclude(self) -> Verification:
        sizes = self._sizes
        judged = [table for i, table in enumerate(self._tables) if not sizes or sizes[i] == min(sizes)]
        failed = [table for table in judged if table.has_failed]
        undecided = [table for table in judged if len(table.undecided_points().values)]
        series, verdicts = [s for t in judged for s in t.layout.series], [own for t in judged for own in t.judged]
        until = trusted_until(series, verdicts) if failed or undecided else None
        diagnosis = self._diagnose(failed[0]) if failed else Diagnosis(None, [])
        messages = list(diagnosis.messages)
        if failed and until and not diagnosis.fit:
            messages.append(
                f"The data are right at first, and can be trusted {reach_text(series[0].axis_name, until)}."
            )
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
            unchecked=tuple(name for table in self._tables for name in table.layout.unchecked),
        )

    def _diagnose(self, table: JudgedTable) -> Diagnosis:
        """It takes only what the check has left of the time limit."""
        end = self._budget.last_moment
        left = max(end - deadline.clock.now(), 1e-9)
        seconds = min(max(_PATIENCE * self._seconds, _LEAST_SECONDS), 2 * left / 3)
        quick, whole = (Reference(table.aim, self._method, self._budget.renewed(own)) for own in (seconds, left))
        with deadline.until(end):
            return diagnose(table, quick, whole, seconds)

    def _order(self, diagnosis: Diagnosis) -> float | None:
        if len(set(self._sizes)) < 2:
            return None
        worst = [own[0].worst for own in self._comparisons]
        if fit := diagnosis.fit:
            # Trotter error is what the order is about, so it is not undone.
            setup = fit.hypothesis.setup.continuous if "trotter" in fit.mixups else fit.hypothesis.setup
            for number, table in enumerate(self._tables):
                (series,) = with_factors(table.layout.series[:1], fit.factors[:1])
                try:
                    worst[number] = judge(series, table.reference.of(setup, [series])[0], table.allowed[0]).worst
                except LimitError:
                    return None
        is_fit = 0 < min(worst) <= max(worst) < np.inf
        return float(np.polyfit(np.log(self._sizes), np.log(worst), 1)[0]) if is_fit else None


def _units_of_data(chain: Chain, units: str) -> str:
    """Either the chain or the argument may name them. "pauli" is the default of both."""
    check_name("units", units, UNITS)
    if "pauli" not in (units, chain.units) and units != chain.units:
        raise InputError(f"the chain is in {chain.units} units, but units is {units!r}; name them once")
    return chain.units if units == "pauli" else units


def _step_sizes(steps: Any, count: int) -> list[float]:
    if steps is None:
        return []
    sizes = [
        inputs.non_negative("a step size", s) for s in np.ravel(list(steps) if isinstance(steps, Iterable) else steps)
    ]
    if len(sizes) != count or not all(sizes):
        raise InputError(f"give one step size above zero for each of the {count} tables")
    return sizes
