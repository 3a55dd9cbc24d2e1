"""Why energies that fit no other problem may still be wrong: a level is missing, or a search has not converged."""

from contextlib import suppress

import numpy as np

from qtm.formats.series import Series
from qtm.formats.text import listed
from qtm.model.errors import InputError
from qtm.studies.verify.reference import Expected, Reference
from qtm.studies.verify.table import JudgedTable

_MOST_SKIPPED = 12
# A match shows something only if what is allowed is this share of the spacing of the levels, or less.
_SHARPNESS = 0.01
# An energy this share too high is no longer just a search that ended early.
_A_LITTLE = 0.05


def skipped_levels(table: JudgedTable, reference: Reference) -> list[str]:
    """A sentence on each group of rows that failed, if all of their values are true levels. Else nothing."""
    sentences = []
    for judged in table.judged:
        series = judged.series
        for rows in (rows for rows in series.groups() if judged.failing[rows].any()):
            if series.quantity not in ("level", "ground_energy"):
                return []
            rows = rows if series.quantity == "level" else rows[judged.failing[rows]]
            levels = _levels(table, reference, series.rows(rows))
            sentences.append(_skipped(series.rows(rows), judged.allowed[rows].max(), levels))
    return sentences[:_MOST_SKIPPED] if all(sentences) else []


def _levels(table: JudgedTable, reference: Reference, series: Series) -> Expected:
    """Some more than the series has, or all that there are."""
    for count in range(len(series.times) + _MOST_SKIPPED, 1, -1):
        with suppress(InputError):
            more = series.rows(np.zeros(count, dtype=int))._replace(quantity="level", labels=np.arange(count))
            return reference.of(table.setup, [more])[0]
    return Expected(np.zeros(1), np.full(1, np.inf))


def _skipped(series: Series, allowed: float, levels: Expected) -> str:
    energies, matched, spacings = levels.values.real, list[int](), np.diff(levels.values.real)
    for value in series.values:
        near = [k for k in np.flatnonzero(np.abs(energies - value) + levels.errors <= allowed) if k not in matched]
        if not near:
            return ""
        matched.append(int(near[0]))
    if not (spacings > allowed).any() or allowed > _SHARPNESS * np.median(spacings[spacings > allowed]):
        return ""
    where = f"from row {series.times.min():.0f} on" if series.quantity == "level" else f"in row {series.times[0]:.0f}"
    if series.quantity == "ground_energy":
        above = energies[matched[0]] - energies[0]
        return f"an excited level: the energy {where} is that of level {matched[0]}, which is {above:.6g} above level 0"
    missing = []
    for k in (k for k in range(max(matched)) if k not in matched):
        copies = int(np.count_nonzero(np.abs(energies - energies[k]) <= allowed))
        missing.append(f"level {k} at {energies[k]:.10g}" + (f" (one of {copies} copies)" if copies > 1 else ""))
    return f"a missing level: the list {where} has only true levels, but lacks {listed(missing, 5)}" if missing else ""


def variational_remarks(table: JudgedTable) -> list[str]:
    """They hold whatever the cause."""
    remarks = []
    for own in table.judged:
        if own.series.quantity.startswith("ground_energy") and own.series.bars is None and own.failing.any():
            truth, values = (x.real[own.failing] / own.series.factor for x in (own.expected.values, own.series.values))
            if (lowest := (values - truth).min()) < 0:
                remarks.append(
                    f"The energy is {-lowest:.1e} below the true one. No variational state of this chain can give "
                    "that, so the H is another, or the energy is not measured in a normalised state."
                )
            elif np.all(values - truth < _A_LITTLE * np.abs(truth)):
                remarks.append(
                    f"The energy is up to {(values - truth).max():.1e} above the true one. If it is from DMRG on this "
                    "chain, that is not converged by so much: raise the bond dimension and the number of sweeps."
                )
    return remarks
