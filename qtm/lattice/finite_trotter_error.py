"""The error of G_N as an estimate of G on the fast schedules, and the rule for when a larger N is of no use."""

import math
from typing import NamedTuple

import numpy as np

from qtm.model.method import Outcome, Tolerance
from qtm.numerics.scaled import Scaled

# The factor S between the error that the differences predict and the one that is stated.
SAFETY = 8.0
_LOG_SAFETY = math.log(SAFETY)
_RESOLVED = 0.01
# The model is for the worst state. This share of it is expected of one amplitude of a few magnons.
LOG_FEW_BODY = -math.log(64)

# For one time, or for many.
Logs = float | np.ndarray


class Expectation(NamedTuple):
    """What theory says of three successive lattices, the last of which has Trotter number N.

    log_errors: the logs of their expected errors m_0, m_1 and m_2.
    log_slow_factor: log c, where c·d bounds all the differences that follow a difference d, however slowly they fall.
    falls_fast: whether the errors fall faster than any power of N. On the Padé floor they do not.
    log_least_ratio: log r_0, the least ratio of the last error to the one before that may be assumed.
    log_least_fall: log f_0, the same for the ratio of the last error to the first.
    is_few_body: whether the model holds for G as a whole, as it does for a few magnons.
    is_smooth: whether, beside that, the observed fall of the errors may overrule the model.
    is_long_enough: whether N pairs of rows can carry every magnon to its place.
    """

    log_errors: tuple[float, float, float]
    log_slow_factor: float
    falls_fast: bool
    log_least_ratio: float
    log_least_fall: float
    is_few_body: bool
    is_smooth: bool
    is_long_enough: bool


def log_truncation_error(
    log_earlier: Logs, log_latest: Logs, expected: Expectation, log_size: Logs, log_unit: float = 0.0
) -> Logs:
    """log |G_N − G| from above, given the last two differences d_0 (earlier) and d_1 (latest) between lattices.

    The error is the sum of two predictions, so that either difference may vanish by accident:

        from d_0:  S·d_0·min(max(m_2/m_0, f_0), 1)
        from d_1:  c·d_1, or where the errors fall fast, S·max(r·d_1, m_2·unit) if that is less

    Here r = max(m_2/m_1, d_1/d_0, r_0) is the ratio of successive errors: the worst of the expected and the observed.
    For a few magnons, d_1 is first raised to d_0·m_1/m_0. Where their errors fall smoothly, m_2 counts only up to
    d_1/64. Elsewhere three lattices can agree by accident, and S·m_2·max(|G|, 1) is
    added.
    """
    first, second, last = expected.log_errors
    from_earlier = log_earlier + _LOG_SAFETY + min(max(last - first, expected.log_least_fall), 0.0)
    if expected.is_few_body:
        log_latest = np.maximum(log_latest, log_earlier + min(second - first, 0.0))
        if not expected.is_smooth:
            from_earlier = np.logaddexp(from_earlier, _LOG_SAFETY + last + np.maximum(log_size, 0.0))
    from_latest = log_latest + expected.log_slow_factor
    if expected.falls_fast:
        with np.errstate(invalid="ignore"):
            log_ratio = np.maximum(log_latest - log_earlier, max(last - second, expected.log_least_ratio))
            log_modelled = np.fmin(last, log_latest + LOG_FEW_BODY) if expected.is_smooth else last + log_unit
            from_latest = np.fmin(from_latest, _LOG_SAFETY + np.maximum(log_latest + log_ratio, log_modelled))
    return np.logaddexp(from_latest, from_earlier)


def resolved_errors(values: np.ndarray, errors: np.ndarray, expected: Expectation) -> np.ndarray:
    """As in `estimated`, for three rows of lattices in plain doubles. Infinite where they are not resolved."""
    with np.errstate(all="ignore"):
        earlier, latest = np.log(np.abs(values[1:] - values[:-1]) + errors[1:] + errors[:-1])
        total = errors[-1] + np.exp(log_truncation_error(earlier, latest, expected, np.log(np.abs(values[-1]))))
    return np.where(total < (_RESOLVED if expected.is_long_enough else 0) * np.abs(values[-1]), total, np.inf)


class LimitEstimate(NamedTuple):
    """lattice: G_N with its own error. estimate: G_N with its error as a value of G. change: from the lattice before.

    is_resolved: whether the lattices are long enough, and give two digits.
    """

    trotter: int
    lattice: Outcome
    estimate: Scaled
    change: Scaled
    is_resolved: bool

    @property
    def is_at_rounding(self) -> bool:
        """Whether the latest change is below the lattice's own error."""
        return self.is_resolved and bool(self.change.log_size < self.lattice.values.log_of_error)

    def meets(self, tolerance: Tolerance) -> bool:
        return tolerance.met_by(self.estimate, self.lattice.log_unit)


def estimated(trotter: int, first: Scaled, second: Scaled, last: Outcome, expected: Expectation) -> LimitEstimate:
    """G from three successive lattices. Its error is that of the last, plus `log_truncation_error`.

    Lattices that are not resolved may all miss even the leading order in t, and agree on that. So they get the
    expected error S·m_2·unit on top.
    """
    differences = second.log_distance(first), last.values.log_distance(second)
    estimate = last.values.widened(
        float(log_truncation_error(*differences, expected, last.values.log_size, last.log_unit))
    )
    is_resolved = bool(expected.is_long_enough and estimate.error < _RESOLVED * abs(estimate.mantissa))
    if not is_resolved:
        estimate = estimate.widened(expected.log_errors[-1] + _LOG_SAFETY + last.log_unit)
    return LimitEstimate(trotter, last, estimate, last.values - second, is_resolved)


def setbacks_of(new: LimitEstimate, best: LimitEstimate) -> int:
    """An estimate that does not improve is one setback. At rounding, which only grows with N, it counts twice."""
    if not new.is_resolved or new.estimate.log_of_error < best.estimate.log_of_error:
        return 0
    return 2 if new.is_at_rounding else 1


def is_better(new: LimitEstimate, best: LimitEstimate) -> bool:
    """A smaller error is better, and anything is better than a value without a significant digit."""
    return bool(
        new.estimate.log_of_error < best.estimate.log_of_error or best.estimate.error > abs(best.estimate.mantissa)
    )


def is_hopeless(new: LimitEstimate, tolerance: Tolerance) -> bool:
    """Whether the lattices' own errors bar the way: they are infinite, or they exceed both the latest change and a
    third of the tolerance."""
    own = new.lattice.values
    if not math.isfinite(own.error):
        return True
    return new.is_at_rounding and not tolerance.tightened(3).met_by(own, new.lattice.log_unit)
