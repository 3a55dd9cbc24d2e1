"""The entry point `verify`."""

import math
from collections.abc import Callable, Iterable, Sequence
from typing import Any

import numpy as np

from qtm.formats import headings, notation, setting_columns
from qtm.formats.columns import Hints
from qtm.formats.equilibrium_headings import LEVELS, TEMPERATURES
from qtm.formats.layout import HasAxis, Layout
from qtm.formats.reading import Content, load, table_of
from qtm.model import inputs
from qtm.model.chain import UNITS, Chain, Circuit, bond_count
from qtm.model.errors import InputError, QtmError, check_name
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce
from qtm.model.states import FARTHEST_SITE, InitialState, StateLike, read_state
from qtm.numerics import deadline
from qtm.solve.methods import check_method
from qtm.solve.named_states import is_ground, resolved, stand_in
from qtm.solve.operators import place_of
from qtm.solve.quantities import read_sites
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.diagnosis import Diagnosis, diagnose, with_factors
from qtm.studies.verify.judging import judge
from qtm.studies.verify.reference import Reference
from qtm.studies.verify.setup import Correlated, Sector, Setup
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
    a: str | None = None,
    b: str | None = None,
    temperature: float | None = None,
    magnons: int | None = None,
    momentum: int | None = None,
    parity: int | None = None,
    flip: int | None = None,
    shots: int | None = None,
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
    """Hold a table of results against the reference, and diagnose a failure.

    data: a path or a NumPy array, or a list of them. final: of an amplitude; by default the initial state.
    initial: without one, the table is of `thermodynamics`, or of ground energies, gaps or levels.
    a, b, temperature: for a table of `correlation`. magnons, momentum, parity, flip: the sector of levels.
    shots: the number of measurements behind each value, which gives its error bar.
    tolerance: the largest absolute deviation that passes, unless the table's error bars allow more.
    units: those of the data, if the chain does not name them.
    columns: what each column is, if the table does not say: t, t_im, site, re, im, g, prob, rate, error, skip, or a
        quantity of `observe`. "2*rate" says that it holds twice the rate, and "Sz=mz" names a column or an array.
    time: the times of a table that has none. sites: those of a profile's columns; by default all.
    first_site: the number that the table gives to site 0. mirrored: whether it counts from the other end.
    steps: the step size of each table, to fit the order of convergence.
    """
    reading = {"columns": columns, "time": time, "sites": sites, "first_site": first_site, "mirrored": mirrored}
    check = Check(
        lambda _: (chain, initial, final),
        initial is not None or final is not None,
        correlated(a, b, temperature),
        Sector(magnons, momentum, parity, flip),
        tolerance=tolerance,
        units=units,
        method=method,
        limits=limits,
    )
    check.compare(data, steps=steps, max_bytes=max_bytes, shots=shots, **reading)
    return check.conclude()


def correlated(a: Any, b: Any, temperature: Any) -> Correlated | None:
    if a is None and b is None and temperature is None:
        return None
    if not isinstance(a, str) or not isinstance(b, str):
        raise InputError("a table of correlations needs both a and b, and only it takes a temperature")
    return Correlated(a, b, math.inf if temperature is None else temperature)


class Check:
    """`compare` gives the deviations at once, and `conclude` then looks for their cause.

    problem: gives the chain and its two states, from the table's length if it has one.
    unset: the settings that the user has left to the table. varying: those that were taken from it.
    """

    def __init__(
        self,
        problem: Callable[[Any], tuple[Chain | Circuit, Any, Any]],
        has_states: bool,
        operators: Correlated | None,
        sector: Sector,
        *,
        tolerance: float,
        units: str,
        method: str,
        limits: Limits | None,
        unset: Sequence[str] = (),
    ) -> None:
        check_method(method)
        self._tolerance, self._method, self._budget = inputs.positive("tolerance", tolerance), method, Budget(limits)
        self._problem, self._operators, self._sector = problem, operators, sector
        self._units, self._unset = units, unset
        if bool(operators) + has_states + (sector != Sector()) > 1:
            raise InputError(
                "give a state for a quench, a and b for a correlation, or a sector for levels; not two of them"
            )
        if operators:
            self._names = headings.correlations(place_of(operators.a) is not None)
        else:
            self._names = headings.TIMES if has_states else TEMPERATURES if sector == Sector() else LEVELS
        self.varying: list[str] = []

    def _setup(self, length: Any) -> Setup:
        model, initial, final = self._problem(length)
        reduce(model)
        if initial is None and (final is not None or isinstance(model, Circuit) and not self._operators):
            raise InputError(_NO_STATE)
        setup = Setup(model, None, None, sector=self._sector, correlated=self._operators)
        setup = setup.with_chain(units=_units_of_data(setup.chain, self._units))
        if initial is None:
            return setup
        if final is None or isinstance(final, str) and isinstance(initial, str) and final == initial:
            final = initial
        first = self._state(model, initial, "initial")
        last = first if final is initial else self._state(model, final, "final")
        names = tuple(own if isinstance(own, str) else None for own in (initial, final))
        return setup._replace(initial=first, final=last, names=(names[0], names[1]))

    def _state(self, model: Chain | Circuit, state: Any, name: str) -> InitialState:
        """Each task finds a ground state itself, to its own tolerance."""
        if is_ground(state) and model.length < math.inf:
            return stand_in(model.length)
        return read_state(model.length, resolved(model, state, name, self._budget), name)

    def compare(
        self, data: Any, *, steps: Any, max_bytes: Any, mirrored: Any, **reading: Any
    ) -> tuple[Comparison, ...]:
        sources = list(data) if isinstance(data, list | tuple) else [data]
        if not sources:
            raise InputError("give at least one table")
        of_times = {"steps": steps, "mirrored": mirrored or None} | reading | {"columns": None}
        if self._names.axis != "time" and (names := [name for name, value in of_times.items() if value is not None]):
            raise InputError(f"{_NO_STATE}. A table of temperatures or levels has no use for {names[0]}")
        self._sizes = _step_sizes(steps, len(sources))
        hints, max_bytes = _hints(self._names, **reading), inputs.non_negative("max_bytes", max_bytes)
        setup, layouts = self._read_any(sources, hints, max_bytes)
        if mirrored and setup.model.length == np.inf:
            raise InputError("the infinite chain has no other end to count from; leave out mirrored")
        self.varying = list(dict.fromkeys(name for layout in layouts for name in layout.settings))
        if "delta" in self._unset and not all("delta" in layout.settings for layout in layouts):
            raise InputError("--delta is required, unless the table has a column delta")
        start, setup = deadline.clock.now(), setup._replace(mirrored=bool(mirrored))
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

    def _read_any(self, sources: list[Any], hints: Hints, max_bytes: float) -> tuple[Setup, list[Layout]]:
        """Without a state, the columns say whether the table is of temperatures or of levels."""
        given = None if "length" in self._unset else self._setup(None)
        contents = [load(source, number, max_bytes) for number, source in enumerate(sources, 1)]
        try:
            return self._read(contents, hints, given)
        except InputError as error:
            if hints.names is not TEMPERATURES:
                raise
            first = error
        try:
            return self._read(contents, hints._replace(names=LEVELS), given)
        except InputError as error:
            if str(error) == str(first):
                raise
            if isinstance(error, HasAxis):
                raise InputError(f"{_NO_STATE}. If it is one of temperatures: {first}") from None
            causes = f"As one of levels: {error}.\nAs one of temperatures: {first}.\nAs one of a quench: {_NO_STATE}"
            raise InputError(f"the table cannot be checked.\n{causes}") from None

    def _read(self, contents: list[Content], hints: Hints, given: Setup | None) -> tuple[Setup, list[Layout]]:
        """given: the problem, unless its length must come from the table."""
        hints = _on(given.model, hints) if given else hints
        tables = [table_of(content, hints) for content in contents]
        lengths = [setting_columns.longest(table, hints.names, given is not None) for table in tables]
        if not given and None in lengths:
            raise InputError("--length is required, unless the table has a column length")
        setup = (given or self._setup(max(lengths)))._replace(axis_name=hints.names.axis)
        fixed = {name: getattr(setup.chain, name) for name in headings.SETTINGS[:-1] if name not in self._unset}
        fixed |= {} if self._sector.magnons is None else {"magnons": self._sector.magnons}
        layouts = []
        for table, length in zip(tables, lengths, strict=True):
            model = setup.with_settings({} if length is None else {"length": length}).model
            layouts.append(Layout(table, _on(model, hints)._replace(fixed=fixed)))
            own = layouts[-1].series[0].times
            inputs.number_array("each time", own[np.isfinite(own)])
        return setup, layouts

    def conclude(self) -> Verification:
        sizes = self._sizes
        judged = [table for i, table in enumerate(self._tables) if not sizes or sizes[i] == min(sizes)]
        failed = [table for table in judged if table.has_failed]
        undecided = [table for table in judged if len(table.undecided_points().values)]
        until = trusted_until([own for table in judged for own in table.judged]) if failed or undecided else None
        diagnosis = self._diagnose(failed[0]) if failed else Diagnosis(None, [])
        messages = list(diagnosis.messages)
        if failed and until and not diagnosis.fit:
            reach = reach_text(failed[0].layout.axis_name, until)
            messages.append(f"The data are right at first, and can be trusted {reach}.")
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
                    worst[number] = judge(series, table.reference.of(setup, [series])[0], table.judged[0].allowed).worst
                except QtmError:
                    return None
        is_fit = 0 < min(worst) <= max(worst) < np.inf
        return float(np.polyfit(np.log(self._sizes), np.log(worst), 1)[0]) if is_fit else None


def _hints(names: headings.Vocabulary, columns: Any, time: Any, sites: Any, first_site: Any, shots: Any) -> Hints:
    columns = notation.items(columns) if isinstance(columns, str) else columns
    return Hints(
        names,
        None if columns is None else list(map(str, columns)),
        None if time is None else inputs.number_array("time", time).ravel(),
        None if sites is None else read_sites(sites).tolist(),
        None if first_site is None else inputs.integer("first_site", first_site, -FARTHEST_SITE, FARTHEST_SITE),
        None if shots is None else inputs.integer("shots", shots, least=1),
    )


def _on(model: Chain | Circuit, hints: Hints) -> Hints:
    return hints._replace(length=model.length, bonds=bond_count(model))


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
