"""The search for the simplest reading of the problem under which a failed table would pass."""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from qtm.formats.series import Layout, Series
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.numerics import deadline, progress
from qtm.studies.verify import fitting, flags, mixups
from qtm.studies.verify.judging import Judged, judge
from qtm.studies.verify.mixups import Reading
from qtm.studies.verify.reference import Reference, Setup
from qtm.studies.verify.sample import GAIN, Fit, Sample, factor_advice

# So many of the best readings are tried on all rows.
_CONFIRMED = 3
# A reading that removes this much of the deviation is worth adding Trotter error to.
_PROMISING = 3.0
# The early rows alone vouch for a reading if it takes them from this far out to within the tolerance.
_STRIKING = 1000.0


class Diagnosis(NamedTuple):
    """flags: those under which the table would pass, or come closest."""

    fit: Fit | None
    messages: list[str]
    flags: str = ""


def with_factors(table: Sequence[Series], factors: Sequence[float]) -> list[Series]:
    return [series._replace(factor=series.factor * factor) for series, factor in zip(table, factors, strict=True)]


def trusted_until(table: Sequence[Series], judged: Sequence[Judged]) -> complex | None:
    """The last time before the first that fails or is undecided, unless that is 0."""
    times = np.concatenate([series.times for series in table])
    is_bad = np.concatenate([own.failing | own.undecided for own in judged])
    good = times[np.abs(times) < np.abs(times[is_bad]).min(initial=np.inf)]
    return complex(good[np.argmax(np.abs(good))]) if good.any() and not any(own.scatter for own in judged) else None


def time_text(t: complex) -> str:
    return f"{t:.6g}" if t.imag else f"{t.real:.6g}"


class Search:
    """references: for the sample, and for all rows. seconds: what the search on the sample may take."""

    def __init__(
        self,
        layout: Layout,
        setup: Setup,
        allowed: Sequence[np.ndarray],
        judged: Sequence[Judged],
        references: tuple[Reference, Reference],
        seconds: float,
    ) -> None:
        self._layout, self._setup, self._allowed, self._judged = layout, setup, allowed, judged
        self._sample, self._reference = Sample(layout.series, allowed, judged, references[0]), references[1]
        self._seconds, self._is_complete = seconds, True
        self._fits: list[Fit] = []

    def _collect(self, fits: Callable[[], Iterator[Fit]]) -> None:
        deadline.check()
        try:
            for fit in fits():
                self._fits.append(fit)
        except InputError:  # This reading makes no sense here, such as a site past an open end.
            pass
        except (LimitError, AccuracyError):
            self._is_complete = False

    def _alone(self, reading: Reading) -> Iterator[Fit]:
        yield self._sample.fit(reading)

    def _try(self, count: int) -> None:
        for reading in progress.track(list(mixups.readings(self._setup, count)), "mix-ups"):
            self._collect(functools.partial(self._alone, reading))

    def _try_circuits(self, fit: Fit) -> None:
        if spacing := fitting.spacing_of(np.concatenate([series.times for series in self._layout.series])):
            self._collect(functools.partial(fitting.trotter_steps, self._sample, fit, spacing))

    def _try_scales(self, fit: Fit) -> None:
        self._collect(functools.partial(fitting.rescaled_times, self._sample, fit))

    def _is_found(self, most: float) -> bool:
        return any(fit.misfit <= 1 and 0 < fit.complexity <= most for fit in self._fits)

    def _search(self) -> None:
        """By the number of mix-ups, so that time runs out on the least likely."""
        self._try(0)
        self._try(1)
        if self._setup.is_trotterised:
            advice = "no Trotter error: the data are those of continuous time. Leave out --step"
            continuous = Reading(self._setup).then("trotter", self._setup.continuous, advice)
            self._collect(functools.partial(self._alone, continuous))
        if self._is_found(1) or not self._fits:
            return
        # Each is skipped once a reading of at most its complexity has been found.
        stages: list[tuple[float, Callable[[], None]]] = [
            (1.5, lambda: self._try_circuits(self._fits[0])),
            (2, lambda: self._try(2)),
            (2.5, lambda: self._try_scales(self._fits[0])),
            (2.5, self._add_circuits),
            (3, lambda: self._try(3)),
            (3.5, self._add_scales),
            *((count, functools.partial(self._try, count)) for count in range(4, mixups.MOST + 1)),
        ]
        for complexity, stage in stages:
            if self._is_found(complexity):
                return
            stage()

    def _add_circuits(self) -> None:
        plain = [fit for fit in self._fits if fit.reading.mixups and "trotter" not in fit.mixups]
        for fit in _simplest([fit for fit in plain if fit.misfit < self._sample.misfit / _PROMISING])[:1]:
            self._try_circuits(fit)

    def _add_scales(self) -> None:
        """A wrong scale of time hides every other mix-up, so the likeliest are tried blindly."""
        for fit in [fit for fit in self._fits if fit.reading.mixups in (("phase",), ("boundary",))]:
            self._try_scales(fit)

    def run(self) -> Diagnosis:
        try:
            with deadline.until(deadline.clock.now() + self._seconds):
                self._search()
        except deadline.OutOfTime:
            self._is_complete = False
        enough = max(1.0, self._sample.misfit / GAIN) if self._sample.misfit < math.inf else 1.0
        candidates = _simplest([fit for fit in self._fits if fit.mixups and fit.misfit <= enough])
        partial = None
        for fit in candidates[:_CONFIRMED]:
            try:
                table = with_factors(self._layout.series, fit.factors)
                judged = list(map(judge, table, self._reference.of(fit.reading.setup, table), self._allowed))
            except (InputError, LimitError, AccuracyError):
                continue
            if not any(own.has_failed for own in judged):
                return self._described(fit, judged, candidates)
            is_striking = fit.misfit <= 1 and self._sample.misfit > _STRIKING
            if partial is None and (is_striking or self._worst(judged) <= self._worst(self._judged) / GAIN < math.inf):
                partial = self._described(fit, judged, candidates)
        unfinished = [] if self._is_complete else ["Some mix-ups could not be tried within the limits."]
        return partial or Diagnosis(None, ["None of the usual mix-ups explains the deviation.", *unfinished])

    def _worst(self, judged: Sequence[Judged]) -> float:
        return max(own.worst for own in judged)

    def _described(self, fit: Fit, judged: Sequence[Judged], candidates: list[Fit]) -> Diagnosis:
        layout, passes = self._layout, not any(own.has_failed for own in judged)
        verdict = "explains it" if passes else "explains most of it, but the rest is still past the tolerance"
        messages = [f"A mix-up {verdict}: the worst deviation falls to {self._worst(judged):.1e}.", *fit.reading.advice]
        for series, factor in zip(layout.series, fit.factors, strict=True):
            if factor != 1:
                messages.append(factor_advice(series, factor, self._setup.model.length))
        factors = [series.factor for series in with_factors(layout.series, fit.factors)]
        words = flags.changes(
            self._setup, fit.reading.setup, layout.columns_with(factors) if "factor" in fit.mixups else None
        )
        if words:
            messages.append(f"{'It would pass' if passes else 'It comes closest'} with: {words}")
        if not passes and (until := trusted_until(layout.series, judged)):
            messages.append(f"Then the data can be trusted up to t = {time_text(until)}.")
        equals = [
            " with ".join(other.mixups)
            for other in candidates
            if len(other.mixups) == len(fit.mixups)
            and other.mixups != fit.mixups
            and other.misfit <= max(2 * fit.misfit, 1)
        ]
        if equals:
            messages.append(f"These data cannot tell that from: {'; '.join(dict.fromkeys(equals))}.")
        return Diagnosis(fit, messages, words)


def _simplest(fits: list[Fit]) -> list[Fit]:
    """The best and those about as good, by their number of mix-ups, and then the others.

    Of several circuits, the closest comes first.
    """
    good = max(2 * min((fit.misfit for fit in fits), default=0.0), 1.0)

    def rank(fit: Fit) -> tuple[float, ...]:
        return max(fit.misfit, good), fit.complexity, fit.misfit if "trotter" in fit.mixups else 0.0

    return sorted(fits, key=rank)
