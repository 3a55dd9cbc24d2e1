"""Tables of temperatures beside their reference."""

from dataclasses import replace
from typing import Any

import numpy as np

from qtm.formats.reading import Hints, read_table
from qtm.formats.thermal_tables import ThermalLayout, role
from qtm.model import inputs
from qtm.model.chain import Circuit, check_chain
from qtm.model.errors import InputError, LimitError
from qtm.numerics.deadline import clock
from qtm.studies.verify.compare import Comparison, Verification
from qtm.studies.verify.judging import allowed_deviations, judge
from qtm.studies.verify.settings import Settings, sources_of, units_of_data, words_of
from qtm.studies.verify.thermal.diagnosis import Diagnosis, diagnose, usual_readings
from qtm.studies.verify.thermal.reference import Reading, expected

# The search for a mix-up may take this many times as long as the check, and at least so many seconds.
_PATIENCE, _LEAST_SECONDS = 4.0, 5.0
_UNEXPLAINED = Diagnosis(messages=("None of the usual mix-ups explains it: 1/L, β for T, units, or the boundary.",))


class ThermalCheck:
    """`compare` gives the deviations at once, and `conclude` then looks for their cause."""

    def __init__(self, chain: Any, units: Any, settings: Settings) -> None:
        if isinstance(chain, Circuit):
            raise InputError("a circuit has no temperature, so its table needs the initial state; give --initial")
        self._chain, self._settings = replace(check_chain(chain), units=units_of_data(chain, units)), settings

    def compare(self, data: Any, *, columns: Any, max_bytes: Any, **unused: Any) -> tuple[Comparison, ...]:
        for name, value in unused.items():
            if value is not None and value is not False:
                raise InputError(f"{name} belongs to a table of times, which needs the initial state; give --initial")
        words, most = words_of(columns), inputs.non_negative("max_bytes", max_bytes)
        hints = Hints(words, len(words) if words else None, None, role)
        tables = [read_table(source, number, hints, most) for number, source in enumerate(sources_of(data), 1)]
        self._layouts, start = [ThermalLayout(table, words) for table in tables], clock.now()
        self._scattered: list[tuple[ThermalLayout, str]] = []
        self._comparisons = [self._compared(layout) for layout in self._layouts]
        self._seconds = clock.now() - start
        return tuple(comparison for own in self._comparisons for comparison in own)

    def _compared(self, layout: ThermalLayout) -> list[Comparison]:
        """A row is undecided if the error of its reference could turn the verdict, or its bar lets all pass."""
        given = Reading(layout, self._chain)
        try:
            reference = expected(given, layout.curves, self._settings)
        except LimitError as error:
            # Values of β that are taken for temperatures are often out of reach.
            hints = diagnose(given, [given._replace(is_swapped=True)], self._settings, _LEAST_SECONDS).messages
            raise LimitError(" ".join([f"{error}.", *hints]) if hints else str(error)) from None
        comparisons = []
        for curve, own in zip(layout.curves, reference, strict=True):
            allowed = allowed_deviations(curve.series, self._settings.tolerance)
            temperatures, judged = given.temperatures(curve), judge(curve.series, own, allowed)
            values, deviations = (np.where(judged.undecided, np.nan, part) for part in (own.values, judged.deviations))
            first = float(temperatures[judged.failing].max()) if judged.failing.any() else None
            if judged.scatter:
                self._scattered.append(
                    (layout, f"Together the rows of the {curve.quantity} are {judged.scatter:.1f} bars off.")
                )
            parts = temperatures, curve.values, values, deviations
            comparisons.append(Comparison(layout.source, curve.quantity, *parts, first, tolerances=allowed, axis="T"))
        return comparisons

    def conclude(self) -> Verification:
        columns = tuple(comparison for own in self._comparisons for comparison in own)
        failed = [
            layout
            for layout, own in zip(self._layouts, self._comparisons, strict=True)
            if any(comparison.first_failure is not None for comparison in own)
        ] + [layout for layout, _ in self._scattered]
        diagnosis = self._diagnose(failed[0]) if failed else Diagnosis()
        messages = [*diagnosis.messages, *(remark for _, remark in self._scattered)]
        messages += [note for layout in self._layouts for note in layout.notes]
        undecided = np.concatenate([column.times[np.isnan(column.deviations)] for column in columns])
        if len(undecided):
            messages.append(
                f"The reference or the error bars leave {len(undecided)} entries open, at T ≤ {undecided.max():g}."
            )
        return Verification(
            not failed and not len(undecided),
            self._settings.tolerance,
            tuple(own[0] for own in self._comparisons),
            diagnosis.mixups,
            None,
            tuple(messages),
            columns,
            diagnosis.flags,
            is_complete=not len(undecided),
            has_failed=bool(failed),
        )

    def _diagnose(self, layout: ThermalLayout) -> Diagnosis:
        given, seconds = Reading(layout, self._chain), max(_PATIENCE * self._seconds, _LEAST_SECONDS)
        found = diagnose(given, usual_readings(given), self._settings, seconds)
        return found if found.mixups else _UNEXPLAINED
