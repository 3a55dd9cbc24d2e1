"""The limit N → ∞ from the values at several Trotter numbers alone."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from flint import fmpq, fmpq_mat

from qtm.numerics.scaled import LOG2, Scaled, logarithm

# With more points, the amplified rounding outweighs the gain.
_MOST_POINTS = 12
_MOST_BRANCHES = 40


def error_powers(length: int, count: int) -> list[int]:
    """The first powers of 1/N in the error of the uniform schedule: the even ones, and all that wrap the ring."""
    first_wrapping = length - 1 + length % 2
    return list(itertools.islice((p for p in itertools.count(1) if p % 2 == 0 or p >= first_wrapping), count))


def _weights(length: int, trotter: Sequence[int], at: int | None = None) -> np.ndarray:
    """The combination of the values that gives their series at N = `at`, or in the limit. It is found exactly."""
    powers = [0, *error_powers(length, len(trotter) - 1)]
    matrix = fmpq_mat([[fmpq(1, n**p) for n in trotter] for p in powers])
    wanted = fmpq_mat([[fmpq(1, at**p) if at else (1 if p == 0 else 0)] for p in powers])
    return np.array([int(x.p) / int(x.q) for x in matrix.solve(wanted).entries()])


class _Richardson:
    def __init__(self, length: int, trotter: Sequence[int]) -> None:
        # From all points, and without the first one, two and three.
        self._rows = [np.pad(_weights(length, trotter[k:]), (k, 0)) for k in range(min(4, len(trotter)))]

    def limit(self, values: np.ndarray, errors: np.ndarray) -> tuple[complex, float]:
        """The limit, and its error: the truncation + the errors of the values, times their weights."""
        estimates = [values[-1] + row @ (values - values[-1]) for row in self._rows]
        truncation = _truncation(*np.abs(np.diff(estimates)).tolist())
        return complex(estimates[0]), float(truncation + np.abs(self._rows[0]) @ errors)


def _truncation(d_1: float = math.inf, d_2: float | None = None, d_3: float | None = None) -> float:
    """From the changes d_k of the limit as its k-th coarsest point is left out too. With d_1 alone it is 8·d_1.

    d_1 may be small by accident, so it is raised to d, the most of itself and of what the others predict for it:
    d_2·min(d_2/d_3, 1), or d_2/10 without a d_3. The truncation is

        (3 + 20·min(d/d_2, 1))·d + min(max(30·d, d_2/10), d_2)

    Where d is near d_2 the series has hardly begun to converge, and many such changes may follow.
    """
    if d_2 is None:
        return 8 * d_1
    d = max(d_1, d_2 * (0.1 if d_3 is None else _share(d_2, d_3)))
    return (3 + 20 * _share(d, d_2)) * d + min(max(30 * d, d_2 / 10), d_2)


def _share(part: float, whole: float) -> float:
    return part / whole if part < whole else 1.0


def uniform_limit(length: int, trotter: Sequence[int], values: Scaled) -> Scaled:
    """By the series of G_N, or by that of log G_N, which is far better for many magnons on a long ring.

    The logarithm is taken if its error is e² times less, or if the values have not settled. Its phases must then unwrap
    in one way that is ten times better than any other.
    """
    trotter, values = trotter[-_MOST_POINTS:], values[-_MOST_POINTS:]
    richardson, exponent = _Richardson(length, trotter), int(values.exponent.max())
    common = values.in_units_of(exponent)
    direct = Scaled(*richardson.limit(common.mantissa, common.error), exponent)
    if len(trotter) < 2 or not (values.error < 0.01 * np.abs(values.mantissa)).all():
        return direct
    logs = logarithm(values.mantissa) + (values.exponent - exponent) * LOG2
    # While the finest lattices differ much, the series of G_N has not begun to converge, and phases may have turned.
    settled = np.abs(np.diff(logs.real + 1j * np.unwrap(logs.imag))[-2:]).max() < 0.2
    branches = [np.unwrap(logs.imag)] if settled else _branches(length, trotter, logs.imag)
    errors = 1.02 * values.error / np.abs(values.mantissa) + 1e-15 * np.abs(logs)
    (log, error), *others = sorted((richardson.limit(logs.real + 1j * b, errors) for b in branches), key=lambda x: x[1])
    if error > 0.5 or any(other < 10 * error for _, other in others):
        return direct if settled else Scaled(direct.mantissa, math.inf, exponent)
    by_log = Scaled.exp(log) * Scaled(1.0, math.expm1(error), exponent)
    return by_log if not settled or by_log.log_of_error < direct.log_of_error - 2 else direct


def _branches(length: int, trotter: Sequence[int], phases: np.ndarray) -> list[np.ndarray]:
    """Ways to unwrap the phases: any turns between the finest two, and then each coarser one near its prediction."""
    predictors = [_weights(length, trotter[k + 1 :], trotter[k]) for k in range(len(trotter) - 1)]
    branches = []
    for first, second in itertools.product(range(-_MOST_BRANCHES, _MOST_BRANCHES + 1), (-1, 0, 1)):
        branch, extra = phases.copy(), iter((first, second))
        for k in reversed(range(len(predictors))):
            turns = round((predictors[k] @ branch[k + 1 :] - branch[k]) / (2 * np.pi)) + next(extra, 0)
            branch[k] += 2 * np.pi * turns
        branches.append(branch)
    return branches


def places_to_compare(schedule: str, trotter: Sequence[int]) -> list[int]:
    """From the finest lattice down. Taylor errors fall in pairs, so there the next one says nothing."""
    step, places = 2 if schedule == "taylor" else 1, [len(trotter) - 1]
    for place in reversed(range(len(trotter))):
        if trotter[place] <= trotter[places[-1]] - step:
            places.append(place)
    return places


def fast_limit(length: int, schedule: str, trotter: Sequence[int], values: Scaled) -> Scaled:
    """The last value of the Taylor or Padé schedule, within its distance from earlier ones.

    With the last difference d_1 and the one before it d_0, the error is c·max(d_1, d_0/e³), or c·e·d_1 without a d_0.
    Here c is 2 for Taylor's schedule, and the `floor_factor` for Padé's.
    """
    places = places_to_compare(schedule, trotter)
    if len(places) < 2:
        return values[-1].widened(math.inf)
    distances = [float(values[a].log_distance(values[b])) for a, b in itertools.pairwise(places[:3])]
    factor = math.log(floor_factor(length, trotter[-1], trotter[places[1]]) if schedule == "pade" else 2)
    return values[-1].widened(
        factor + (max(distances[0], distances[1] - 3) if len(distances) > 1 else distances[0] + 1)
    )


def floor_factor(length: int, trotter: int, previous: int) -> float:
    """From the last difference to the error. On the Padé floor, which falls like N^(1−L), later differences add up."""
    return max(2.0, 4 / math.expm1(min((length - 1) * math.log(trotter / previous), 50.0)))


def fitted_order(trotter: Sequence[int], values: Scaled, limit: Scaled) -> float | None:
    """The slope of −log|G_N − limit| against log N, over the finest lattices that stand clear of the errors."""
    difference = values - Scaled(limit.mantissa, 0.0, limit.exponent)
    distances = difference.log_size
    if np.isfinite(values.log_size).all() and np.ptp(values.log_size) > 1 and limit.mantissa:
        # Many-body amplitudes converge in the exponent.
        by_log = logarithm(np.abs(values.log_size - limit.log_size))
        distances = by_log if by_log[-1] > -2 else distances
    clear = np.flatnonzero(difference.log_size > np.logaddexp(values.log_of_error, limit.log_of_error) + 1)[-3:]
    return -float(np.polyfit(np.log(trotter)[clear], distances[clear], 1)[0]) if len(clear) > 1 else None
