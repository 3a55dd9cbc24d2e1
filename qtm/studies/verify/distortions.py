"""What may have happened to right data on their way into the file: rounding, other times, transposition, damping."""

import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np
from scipy.optimize import minimize_scalar

from qtm.formats.notation import step_text
from qtm.model.chain import Circuit
from qtm.studies.verify.judging import Judged
from qtm.studies.verify.mixups import Hypothesis
from qtm.studies.verify.sample import FEWEST_VALUES
from qtm.studies.verify.table import JudgedTable

_MOST_DIGITS = 9


def last_digits(values: np.ndarray) -> np.ndarray:
    """What a unit in the last place is worth in each entry, if all have few decimals or few digits. Else 0."""
    parts = np.abs(np.nan_to_num([values.real, values.imag], posinf=0, neginf=0))
    leading = 10.0 ** np.floor(np.log10(np.maximum(parts, 1e-300)))
    found = np.zeros(len(values))
    for scale in (np.ones(parts.shape), 10 * leading):
        for unit in (scale / 10**digits for digits in range(1, _MOST_DIGITS + 1)):
            if np.all(np.abs(parts / unit - np.rint(parts / unit)) < 1e-5):
                found = np.maximum(found, np.hypot(*(unit * [[1], [bool(parts[1].any())]])))
                break
    return found


def rounding_allowance(judged: Judged) -> np.ndarray:
    """Rounding to less than two digits leaves nothing to check, and so gets none."""
    half = last_digits(judged.series.values) / 2
    return np.asarray(half * (np.nanmax(np.abs(judged.series.values)) >= 20 * half.max() and judged.has_failed))


def _distinct_times(table: JudgedTable) -> np.ndarray:
    times = np.unique(np.concatenate([series.times for series in table.layout.series]))
    return times.real if np.isfinite(times).all() and not times.imag.any() else np.empty(0)


def of_times(table: JudgedTable, spacing: complex | None) -> Iterator[Hypothesis]:
    setup, times = table.setup, _distinct_times(table)
    if len(times) < 2:
        return
    for grid in _grids_behind(times):
        advice = f"rounded times: the data are right at steps of {grid[1] - grid[0]:.10g}, which the file has rounded"
        yield Hypothesis(setup).then("rounded times", setup._replace(true_times=(times, grid)), advice)
    steps = [setup.model.step] if isinstance(setup.model, Circuit) else []
    for step in dict.fromkeys(complex(own).real for own in (*steps, spacing) if own):
        for sign, side, how in ((1, "later", "after"), (-1, "earlier", "before")):
            advice = f"one step off: the data at t are those of {step_text(step)} {side}, as if measured {how} the step"
            yield Hypothesis(setup).then("delay", setup._replace(true_times=(times, times + sign * step)), advice)
    for series in table.layout.series:
        if series.labels is not None and len(labels := np.unique(series.labels)) == len(times):
            advice = "transposed: the table has its times and its sites exchanged. Save its transpose"
            yield Hypothesis(setup).then("transposed", setup.distorted(square=(times, labels)), advice)


def _grids_behind(times: np.ndarray) -> Iterator[np.ndarray]:
    """Even grids that round to these times. Their step is a plain fraction, or that times π."""
    half, counts = 0.501 * last_digits(times), np.arange(len(times))
    step = float(np.polyfit(counts, times, 1)[0])
    plain = (
        unit * Fraction(step / unit).limit_denominator(most) for most in (30, 100, 1000) for unit in (1.0, math.pi)
    )
    for own in dict.fromkeys(filter(None, ((times[-1] - times[0]) / counts[-1], *plain))):
        for start in dict.fromkeys((times[0], own * round(times[0] / own))):
            if np.all(np.abs((grid := start + own * counts) - times) <= half) and not np.allclose(
                grid, times, 1e-12, 0
            ):
                yield grid


def damped(table: JudgedTable, spacing: complex | None) -> Iterator[Hypothesis]:
    """The rate is fitted to all rows at once, by least squares."""
    setup, times = table.setup, _distinct_times(table)
    if np.count_nonzero(times) < FEWEST_VALUES:
        return

    def squares(own: Judged, rate: float) -> float:
        expected = own.expected.values * np.exp(-rate * np.abs(own.series.times))
        return float(np.nansum(np.abs((own.series.values - expected) / own.allowed) ** 2))

    def misfit(rate: float) -> float:
        return sum(squares(own, rate) for own in table.judged)

    rates = np.append(0, np.geomspace(1e-5, 30, 60) / np.abs(times).max())
    with np.errstate(all="ignore"):
        best = int(np.clip(np.argmin(list(map(misfit, rates))), 1, len(rates) - 2))
        rate = minimize_scalar(misfit, bounds=rates[[best - 1, best + 1]], options={"xatol": 1e-13}).x
    step = abs(setup.model.step if isinstance(setup.model, Circuit) else spacing or 1.0)
    advice = (
        f"damping: the data fall by the factor {math.exp(-rate * step):.6g} in each step of {step_text(step)}, "
        "as under depolarising noise"
    )
    yield Hypothesis(setup).then("damping", setup.distorted(damping=float(rate)), advice)
