"""The mix-ups that have a number to be found: a rescaled time, another Δ, and the step of a Trotter splitting."""

import itertools
import math
from collections.abc import Callable, Iterator
from fractions import Fraction

import numpy as np

from qtm.formats.notation import step_text
from qtm.model.chain import Circuit
from qtm.model.errors import InputError, LimitError
from qtm.studies.verify import mixups
from qtm.studies.verify.sample import FEWEST_VALUES, Fit, Sample

_SCALES = np.geomspace(1 / 64, 8, 73)
_STARTS, _ITERATIONS = 3, 7
# The step of a finite difference, and the most that the logarithm of the scale may change at once.
_NUDGE, _LARGEST_CHANGE = 0.001, 0.2
# A smaller change of Δ would only mimic some small error.
_LEAST_SHIFT = 0.02
# Values at t = 0 tell a factor if they are about ten times what is allowed.
_CLEAR_OVERLAP = 100
_MOST_PARTS, _GROWTH = 2000, 6
# The cosine between two errors of the same shape, at least.
_ALIKE = 0.7
_PATTERNS = (("brickwork", "even"), ("brickwork", "odd"), ("staircase", "even"))


def _gauss_newton(
    model: Callable[[np.ndarray], np.ndarray], data: np.ndarray, x: float, largest_step: float
) -> tuple[float, bool]:
    """The x that fits the data, and whether it has settled: the last step moved no row by 1 % of what it is allowed.

    model: gives a line like `data` for each x of an array.
    """
    for _ in range(_ITERATIONS):
        here, ahead = model(np.array([x, x + _NUDGE]))
        slope = _difference(ahead, here) / _NUDGE
        step = float(np.vdot(slope, _difference(data, here)).real / max(np.vdot(slope, slope).real, 1e-300))
        x += min(max(step, -largest_step), largest_step)
        if abs(step) * np.abs(slope).max() < 0.01:
            return x, True
    return x, False


def rescaled_times(sample: Sample, fit: Fit) -> Iterator[Fit]:
    """Data at t that belong to s·t. A scan at the first time gives the starts, and Gauss–Newton steps refine s."""
    setup, times = fit.hypothesis.setup, sample.row_times
    if isinstance(setup.model, Circuit) or np.count_nonzero(np.unique(times)) < FEWEST_VALUES - 1:
        return
    if not np.isfinite(sample.data).all():
        return

    def predicted(scales: np.ndarray, only: complex | None = None) -> np.ndarray:
        """A line for each scale, all from one evolution. only: the one time of which the rows are wanted."""
        rows = sample.table if only is None else [s._replace(times=only * (s.times == only)) for s in sample.table]
        return sample.predicted(setup, [own._replace(times=scale * own.times) for scale in scales for own in rows])

    # A constant factor shows at t = 0, whatever the scale.
    start = predicted(np.ones(1), 0.0)[0][times == 0]
    overlap = np.vdot(start, sample.data[times == 0])
    data = sample.data * (np.vdot(start, start).real / overlap.real if abs(overlap) > _CLEAR_OVERLAP else 1)
    first = min(times[times != 0].tolist(), key=abs)
    try:
        scan = predicted(_SCALES, first)
    except LimitError:
        scan = predicted(_SCALES[_SCALES <= 1], first)
    gaps = np.nan_to_num(np.linalg.norm((scan - data)[:, times == first], axis=1), nan=np.inf)
    dips = [i for i in range(1, len(gaps) - 1) if gaps[i] <= min(gaps[i - 1], gaps[i + 1]) < np.inf]
    for dip in sorted(sorted(dips, key=gaps.__getitem__)[:_STARTS]):
        log, _ = _gauss_newton(lambda logs: predicted(np.exp(logs)), data, math.log(_SCALES[dip]), _LARGEST_CHANGE)
        for scale in _roundings(math.exp(log)):
            advice = f"rescaled time: the data at t are those at {scale:.7g}·t, as if H were {scale:.7g} times as large"
            yield sample.fit(fit.hypothesis.then("time", mixups.scaled(setup, scale, scale), advice))


def _roundings(scale: float) -> list[float]:
    """The plainest first. A scale near 1 would only mimic some small error."""
    plain = [unit * float(Fraction(scale / unit).limit_denominator(16)) for unit in (1, math.pi, 1 / math.pi)]
    near = [x for x in (*plain, float(f"{scale:.3g}"), float(f"{scale:.12g}")) if abs(x / scale - 1) < 0.02]
    return [x for x in dict.fromkeys(near) if abs(x - 1) > 0.02]


def other_anisotropies(sample: Sample, fit: Fit) -> Iterator[Fit]:
    setup, given = fit.hypothesis.setup, fit.hypothesis.setup.chain.delta
    if not isinstance(given, int | float) or len(np.unique(np.rint(np.abs(sample.data) / 3))) <= FEWEST_VALUES:
        return

    def predicted(deltas: np.ndarray) -> np.ndarray:
        return np.array([sample.predicted(setup.with_chain(delta=own)) for own in deltas.tolist()])

    delta, has_settled = _gauss_newton(predicted, sample.data, given, 1)
    if has_settled and abs(delta - given) > _LEAST_SHIFT:
        for own in dict.fromkeys(round(delta, digits) for digits in (3, 10)):
            advice = f"another Δ: the data are for Δ = {own}"
            yield sample.fit(fit.hypothesis.then("anisotropy", setup.with_chain(delta=own), advice))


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
    continuous = sample.predicted(setup.continuous)
    observed = _difference(sample.data / sample.factors_by_row(fit), continuous)
    for (pattern, first), order in itertools.product(_PATTERNS, (2, 1, 4)):
        parts, tried = 1, set[int]()
        while parts not in tried and parts <= _MOST_PARTS and len(tried) < 7:
            tried.add(parts)
            step = spacing / parts
            try:
                circuit = setup.chain.trotter(step if step.imag else float(f"{step.real:.15g}"), order, pattern, first)
                own = _difference(sample.predicted(setup._replace(model=circuit)), continuous)
            except (InputError, LimitError):
                break
            which = f"brickwork with the {first} bonds first" if pattern == "brickwork" else pattern
            advice = (
                f"Trotter error: the data are those of a {which}, of order {order}, with the step "
                f"{step_text(circuit.step)}"
            )
            yield sample.fit(fit.hypothesis.then("trotter", setup._replace(model=circuit), advice))
            size, wanted = float(np.linalg.norm(own)), max(float(np.linalg.norm(observed)), 1e-300)
            # Once the error is small it keeps its shape, so finer steps cannot turn it into another.
            if parts >= _GROWTH and np.vdot(own, observed).real < _ALIKE * size * wanted:
                break
            parts = max(round(min(parts * (size / wanted) ** (1 / order), _GROWTH * parts)), 1)


def _difference(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """With 0 in the rows where a rate is infinite."""
    with np.errstate(invalid="ignore"):
        return np.asarray(np.nan_to_num(first - second, posinf=0, neginf=0))
