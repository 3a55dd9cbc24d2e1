"""The search for the simplest hypotheses under which a few early rows of a failed table would pass."""

import functools
from collections.abc import Callable, Iterable

import numpy as np

from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.numerics import deadline, progress
from qtm.studies.verify import distortions, fitting, mixups
from qtm.studies.verify.mixups import Hypothesis
from qtm.studies.verify.sample import Complexity, Fit, Sample
from qtm.studies.verify.table import JudgedTable

# A hypothesis that divides the deviation by this much is worth adding Trotter error to.
_PROMISING = 3.0


class Search:
    """is_complete: whether the limits left nothing out."""

    def __init__(self, sample: Sample, table: JudgedTable) -> None:
        self._sample, self._table, self._setup = sample, table, table.setup
        times = np.concatenate([own.times for own in table.layout.series])
        self._spacing = fitting.spacing_of(times) if table.setup.axis_name == "time" else None
        self.fits: list[Fit] = []
        self.is_complete = True

    def run(self, seconds: float) -> None:
        try:
            with deadline.until(deadline.clock.now() + seconds):
                self._in_stages()
        except deadline.OutOfTime:
            self.is_complete = False

    def _in_stages(self) -> None:
        """From the simplest on, so that time runs out on the least likely. A fit as simple as a stage ends it."""
        self._try(0)
        self._try(1)
        if self._setup.axis_name == "time":
            self._try_each(distortions.of_times(self._table, self._spacing))
            self._try_each(distortions.damped(self._table, self._spacing))
        if self._setup.is_trotterised:
            advice = "no Trotter error: the data are those of continuous time. Leave out --step"
            self._try_each([Hypothesis(self._setup).then("trotter", self._setup.continuous, advice)])
        stages: list[tuple[Complexity, Callable[[], None]]] = [
            (Complexity(1, 1), lambda: self._try_circuits(self.fits[0])),
            (Complexity(2, 0), lambda: self._try(2)),
            (Complexity(2, 2), lambda: self._try_scales(self.fits[0])),
            (Complexity(2, 2), lambda: self._collect(fitting.other_anisotropies(self._sample, self.fits[0]))),
            (Complexity(2, 2), self._add_circuits),
            (Complexity(3, 0), lambda: self._try(3)),
            (Complexity(3, 2), self._add_scales),
            *((Complexity(count, 0), functools.partial(self._try, count)) for count in range(4, mixups.MOST + 1)),
        ]
        for complexity, stage in stages if self.fits else ():
            if any(fit.mixups and fit.misfit <= 1 and fit.complexity <= complexity for fit in self.fits):
                return
            stage()

    def _collect(self, fits: Iterable[Fit]) -> None:
        """fits: lazy, so that what their computation raises is caught here."""
        deadline.check()
        try:
            for fit in fits:
                if fit.misfit <= 1 or not mixups.MUST_PASS & set(fit.mixups):
                    self.fits.append(fit)
        except InputError:  # This hypothesis makes no sense here, such as a site past an open end.
            pass
        except (LimitError, AccuracyError):
            self.is_complete = False

    def _try_each(self, hypotheses: Iterable[Hypothesis]) -> None:
        for hypothesis in hypotheses:
            self._collect(map(self._sample.fit, [hypothesis]))

    def _try(self, count: int) -> None:
        self._try_each(progress.track(list(mixups.hypotheses(self._setup, count)), "mix-ups"))

    def _try_circuits(self, fit: Fit) -> None:
        if self._spacing:
            self._collect(fitting.trotter_steps(self._sample, fit, self._spacing))

    def _try_scales(self, fit: Fit) -> None:
        if self._setup.axis_name == "time":
            self._collect(fitting.rescaled_times(self._sample, fit))

    def _add_circuits(self) -> None:
        plain = [fit for fit in self.fits if fit.hypothesis.mixups and "trotter" not in fit.mixups]
        for fit in simplest([fit for fit in plain if fit.misfit < self._sample.misfit / _PROMISING])[:1]:
            self._try_circuits(fit)

    def _add_scales(self) -> None:
        """A wrong scale of time hides every other mix-up, so the likeliest are tried blindly."""
        for fit in [fit for fit in self.fits if fit.hypothesis.mixups in (("phase",), ("boundary",))]:
            self._try_scales(fit)


def simplest(fits: list[Fit]) -> list[Fit]:
    """The best and those about as good, by their complexity, and then the others. Of circuits, the closest is first."""
    good = max(2 * min((fit.misfit for fit in fits), default=0.0), 1.0)
    return sorted(fits, key=lambda fit: (max(fit.misfit, good), fit.complexity, fit.misfit * ("trotter" in fit.mixups)))
