"""The mix-ups that have a number to be found: a rescaled time, and the step of a Trotter splitting."""

import itertools
import math
from collections.abc import Iterator
from fractions import Fraction

import numpy as np

from qtm.formats.notation import step_text
from qtm.model.chain import Circuit
from qtm.model.errors import InputError, LimitError
from qtm.studies.verify import mixups
from qtm.studies.verify.sample import FEWEST_VALUES, Fit, Sample
from qtm.studies.verify.setup import Setup

_SCALES = np.geomspace(1 / 64, 8, 73)
_STARTS, _ITERATIONS = 3, 7
# Relative changes of the scale: for its derivative, and the most in one step.
_NUDGE, _LARGEST_CHANGE = 0.001, 0.2
# A smaller change of Δ would only mimic some small error.
_LEAST_SHIFT = 0.02
# Values at t = 0 tell a factor if they are about ten times what is allowed.
_CLEAR_OVERLAP = 100
_MOST_PARTS, _GROWTH = 2000, 6
# The cosine between two errors of the same shape, at least.
_ALIKE = 0.7
_PATTERNS = (("brickwork", "even"), ("brickwork", "odd"), ("staircase", "even"))


def rescaled_times(sample: Sample, fit: Fit) -> Iterator[Fit]:
    """Data at t that belong to s·t. A scan at the first time gives the starts, and Gauss–Newton steps refine s."""
    setup = fit.hypothesis.setup
    if isinstance(setup.model, Circuit) or np.count_nonzero(np.unique(sample.row_times)) < FEWEST_VALUES - 1:
        return
    if not np.isfinite(data := sample.scaled([series.values for series in sample.table])).all():
        return
    rescaling = _Rescaling(sample, setup, data)
    for start in rescaling.starts():
        for scale in _roundings(rescaling.refined(start)):
            advice = f"rescaled time: the data at t are those at {scale:.7g}·t, as if H were {scale:.7g} times as large"
            yield sample.fit(fit.hypothesis.then("time", mixups.scaled(setup, scale, scale), advice))


class _Rescaling:
    """data: those of all rows, in units of what they are allowed."""

    def __init__(self, sample: Sample, setup: Setup, data: np.ndarray) -> None:
        self._sample, self._setup, self._times = sample, setup, sample.row_times
        # A constant factor shows at t = 0, whatever the scale.
        is_zero = self._times == 0
        start = self._expected(np.ones(1), is_zero)[0][is_zero]
        overlap = np.vdot(start, data[is_zero])
        self._data = data * (np.vdot(start, start).real / overlap.real if abs(overlap) > _CLEAR_OVERLAP else 1)

    def _expected(self, scales: np.ndarray, rows: np.ndarray) -> np.ndarray:
        """A line for each scale, all from one evolution. The rows that are not chosen are taken at t = 0."""
        sample, count = self._sample, len(self._sample.table)
        masks = np.split(rows, np.cumsum([len(series.times) for series in sample.table])[:-1])
        table = [
            series._replace(times=np.where(mask, scale * series.times, 0))
            for scale in scales
            for series, mask in zip(sample.table, masks, strict=True)
        ]
        found = [expected.values for expected in sample.expected(self._setup, table)]
        return np.array([sample.scaled(found[i : i + count]) for i in range(0, len(found), count)])

    def starts(self) -> list[float]:
        """The scales at the deepest dips of the distance from the data at the first time."""
        is_first = self._times == min(self._sample.times[self._sample.times != 0].tolist(), key=abs)
        try:
            scan = self._expected(_SCALES, is_first)
        except LimitError:
            scan = self._expected(_SCALES[_SCALES <= 1], is_first)
        gaps = np.nan_to_num(np.linalg.norm((scan - self._data)[:, is_first], axis=1), nan=np.inf)
        dips = [i for i in range(1, len(gaps) - 1) if gaps[i] <= min(gaps[i - 1], gaps[i + 1]) < np.inf]
        return list(_SCALES[sorted(sorted(dips, key=gaps.__getitem__)[:_STARTS])].tolist())

    def refined(self, scale: float) -> float:
        """Until a step moves no row by a hundredth of what it is allowed."""
        every = np.ones(len(self._times), dtype=bool)
        for _ in range(_ITERATIONS):
            here, ahead = self._expected(np.array([scale, (1 + _NUDGE) * scale]), every)
            with np.errstate(all="ignore"):
                slope = (ahead - here) / _NUDGE
                change = float(np.nan_to_num(np.vdot(slope, self._data - here).real / np.vdot(slope, slope).real))
            scale *= 1 + min(max(change, -_LARGEST_CHANGE), _LARGEST_CHANGE)
            if not abs(change) * float(np.abs(slope).max()) > 0.01:
                break
        return scale


def _roundings(scale: float) -> list[float]:
    """The plainest first. A scale near 1 would only mimic some small error."""
    plain = [unit * float(Fraction(scale / unit).limit_denominator(16)) for unit in (1, math.pi, 1 / math.pi)]
    near = [x for x in (*plain, float(f"{scale:.3g}"), float(f"{scale:.12g}")) if abs(x / scale - 1) < 0.02]
    return [x for x in dict.fromkeys(near) if abs(x - 1) > 0.02]


def other_anisotropies(sample: Sample, fit: Fit) -> Iterator[Fit]:
    """Gauss–Newton steps from the given Δ."""
    setup = fit.hypothesis.setup
    data, delta = sample.scaled([series.values for series in sample.table]), setup.chain.delta
    if not isinstance(delta, int | float) or len(np.unique(np.rint(np.abs(data) / 3))) <= FEWEST_VALUES:
        return
    given = delta
    for _ in range(_ITERATIONS):
        here, ahead = (
            sample.scaled([expected.values for expected in sample.expected(setup.with_chain(delta=own))])
            for own in (delta, delta + _NUDGE)
        )
        slope = _finite(ahead, here) / _NUDGE
        change = float(np.vdot(slope, _finite(data, here)).real / max(np.vdot(slope, slope).real, 1e-300))
        delta += min(max(change, -1), 1)
        if abs(change) * np.abs(slope).max() < 0.01:
            for own in dict.fromkeys(round(delta, digits) for digits in (3, 10) if abs(delta - given) > _LEAST_SHIFT):
                advice = f"another Δ: the data are for Δ = {own}"
                yield sample.fit(fit.hypothesis.then("anisotropy", setup.with_chain(delta=own), advice))
            return


def spacing_of(times: np.ndarray) -> complex | None:
    """The step of which all times are multiples, to the few digits that a file may have."""
    distinct = np.unique(np.append(times[np.isfinite(times)], 0))
    longest = complex(distinct[np.argmax(np.abs(distinct))])
    if not longest:
        return None
    ratios = np.sort((distinct / longest).real)
    for divisor in range(1, 11):
        count = round(divisor / max(np.diff(ratios).min(), 1e-9))
        steps = distinct / longest * count
        if ratios[0] >= 0 and np.abs(steps - np.rint(steps.real)).max() < 5e-4:
            return longest / count
    return None


def trotter_steps(sample: Sample, fit: Fit, spacing: complex) -> Iterator[Fit]:
    """Circuits with a whole number of steps in the spacing. The size of the deviation says how many, by the order."""
    setup = fit.hypothesis.setup
    if isinstance(setup.model, Circuit) and setup.model.angles:
        return
    continuous = sample.scaled([expected.values for expected in sample.expected(setup.continuous)])
    data = sample.scaled([series.values for series in sample.table]) / sample.factors_by_row(fit)
    observed = _finite(data, continuous)
    for (pattern, first), order in itertools.product(_PATTERNS, (2, 1, 4)):
        parts, tried = 1, set[int]()
        while parts not in tried and parts <= _MOST_PARTS and len(tried) < 7:
            tried.add(parts)
            step = spacing / parts
            try:
                circuit = setup.chain.trotter(step if step.imag else float(f"{step.real:.15g}"), order, pattern, first)
                own = sample.scaled([expected.values for expected in sample.expected(setup._replace(model=circuit))])
            except (InputError, LimitError):
                break
            which = f"brickwork with the {first} bonds first" if pattern == "brickwork" else pattern
            advice = (
                f"Trotter error: the data are those of a {which}, of order {order}, with the step "
                f"{step_text(circuit.step)}"
            )
            yield sample.fit(fit.hypothesis.then("trotter", setup._replace(model=circuit), advice))
            own = _finite(own, continuous)
            size, wanted = float(np.linalg.norm(own)), max(float(np.linalg.norm(observed)), 1e-300)
            # Once the error is small it keeps its shape, so finer steps cannot turn it into another.
            if parts >= _GROWTH and np.vdot(own, observed).real < _ALIKE * size * wanted:
                break
            parts = max(round(min(parts * (size / wanted) ** (1 / order), _GROWTH * parts)), 1)


def _finite(values: np.ndarray, continuous: np.ndarray) -> np.ndarray:
    """Their difference, without the rows where a rate is infinite."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(values - continuous, posinf=0, neginf=0))
