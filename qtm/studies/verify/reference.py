"""What a table should hold, under some reading of the problem."""

import bisect
import math
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.series import Series
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.limits import Budget
from qtm.model.method import Tolerance
from qtm.model.reduction import reduce
from qtm.model.states import AnyState, check_sites
from qtm.model.superposition import Superposition
from qtm.solve.amplitudes import longest
from qtm.solve.element import Element
from qtm.solve.observables import Quench
from qtm.solve.returns import echo_of, rate_of
from qtm.solve.summation import Summation
from qtm.solve.times import distinct_by_size

# Of a step: times are often printed with few digits.
_PRINTED = 1e-3
_RING_HINT = "If it has a current on every site, it is of a ring, and needs --boundary periodic"


class Setup(NamedTuple):
    """first_site: the number that the file gives to site 0. mirrored: whether it counts from the other end."""

    model: Chain | Circuit
    initial: AnyState
    final: AnyState
    first_site: int = 0
    mirrored: bool = False

    @property
    def chain(self) -> Chain:
        return self.model.chain if isinstance(self.model, Circuit) else self.model

    @property
    def is_trotterised(self) -> bool:
        return isinstance(self.model, Circuit) and not self.model.angles

    @property
    def continuous(self) -> "Setup":
        return self._replace(model=self.chain)

    @property
    def is_return(self) -> bool:
        return self.initial is self.final or bool(np.array_equal(np.asarray(self.initial), np.asarray(self.final)))

    def sites(self, labels: np.ndarray, last: Any) -> np.ndarray:
        """last: the highest that there is, which is where a mirrored file starts."""
        chain, sites = self.chain, labels - self.first_site
        if chain.length == math.inf:
            return sites
        if chain.boundary == "periodic" and self.first_site:
            sites = np.where((sites == -1) | (sites == chain.length), sites % chain.length, sites)
        check_sites(chain.length, int(sites.min()), int(sites.max()), "the table")
        return np.asarray((last - sites) % chain.length if self.mirrored else sites)


class Expected(NamedTuple):
    """For each row of a series. A time out of reach has an infinite error."""

    values: np.ndarray
    errors: np.ndarray


class _Wanted(NamedTuple):
    """Each row of a series is `sign` times an entry of one of these quantities of `observe`.

    which: the index of the name, for each row or for all. entries: the label of each row, if the quantity has an axis.
    """

    names: list[str]
    which: Any = 0
    entries: Any = None
    sign: int = 1


class _Observed(NamedTuple):
    """One quantity at all times. labels: of its last axis, if it has one."""

    values: np.ndarray
    errors: np.ndarray
    labels: Any


class Reference:
    """aim: the error to ask for. shortfall: why the last time of some request was out of reach."""

    def __init__(self, aim: float, method: str, budget: Budget) -> None:
        self._aim, self._method, self._budget = aim, method, budget
        self._known: dict[Any, Any] = {}
        self.shortfall: LimitError | AccuracyError | None = None

    def of(self, setup: Setup, table: Sequence[Series], whole: bool = False) -> list[Expected]:
        """whole: refuse a table whose last time is out of reach, rather than give its earlier rows."""
        times, places = distinct_by_size(np.concatenate([_on_steps(setup.model, series.times) for series in table]))
        rows_of_each = np.split(places, np.cumsum([len(series.times) for series in table])[:-1])
        has_amplitude = any(series.quantity == "amplitude" for series in table)
        wanted = [_wanted(setup, series, has_amplitude) for series in table]
        observed = self._observed(setup, [own for own in wanted if own], times, whole)
        found = []
        for series, own, rows in zip(table, wanted, rows_of_each, strict=True):
            if own:
                values, errors = _picked(observed, own, rows)
            else:
                values, errors = (part[rows] for part in self._of_amplitude(setup, series.quantity, times, whole))
            with np.errstate(invalid="ignore"):
                found.append(Expected(series.factor * values, np.abs(series.factor * errors)))
        return found

    def _within_reach(self, times: np.ndarray, seconds: Callable[[np.ndarray], float], whole: bool) -> np.ndarray:
        """As many of the earliest times as the limits allow."""

        def refusal(count: int) -> LimitError | None:
            try:
                seconds(times[:count])
            except LimitError as error:
                return error
            return None

        if whole or not (error := refusal(len(times))):
            return times
        count = bisect.bisect_left(range(1, len(times)), True, key=lambda count: refusal(count) is not None)
        if not times[:count].any():
            raise error
        self.shortfall = refusal(count + 1)
        return times[:count]

    def _observed(self, setup: Setup, wanted: list[_Wanted], times: np.ndarray, whole: bool) -> dict[str, _Observed]:
        names = list(dict.fromkeys(name for own in wanted for name in own.names))
        if not names:
            return {}
        profiles = [own.entries for own in wanted if own.entries is not None and not own.names[0].startswith("counts")]
        sites = np.unique(np.concatenate(profiles)) if profiles else None
        if sites is not None and "current" in names and sites[-1] >= bond_count(setup.model):
            sites = None
        key = (
            setup.model,
            _key(setup.initial),
            tuple(names),
            None if sites is None else sites.tobytes(),
            times.tobytes(),
        )
        if key not in self._known:

            def quench(some: np.ndarray) -> Quench:
                return Quench(setup.model, setup.initial, some, names, sites, self._aim, self._budget)

            reached = self._within_reach(times, lambda some: quench(some).seconds(self._method, self._budget), whole)
            results, failure = quench(reached).run(self._method, self._budget)
            self.shortfall = AccuracyError(failure) if failure else self.shortfall
            self._known[key] = {
                name: _Observed(*_padded(result.value, result.error, len(times)), result.details.get("labels"))
                for name, result in results.items()
            }
        return dict(self._known[key])

    def _of_amplitude(
        self, setup: Setup, quantity: str, times: np.ndarray, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        key = (setup.model, _key(setup.initial), _key(setup.final), quantity == "rate", times.tobytes())
        if key not in self._known:
            self._known[key] = self._propagator(setup, quantity, times, whole)
        g, length = self._known[key], setup.model.length
        if quantity == "rate":
            return _padded(*rate_of(g, length), len(times))
        if quantity == "probability":
            return _padded(*echo_of(g), len(times))
        parts = {"amplitude": g.value, "real part": g.value.real, "imaginary part": g.value.imag}
        return _padded(parts[quantity], g.error, len(times))

    def _propagator(self, setup: Setup, quantity: str, times: np.ndarray, whole: bool) -> Amplitude:
        reduction, aim = reduce(setup.model), self._aim
        if quantity == "rate" and setup.model.length == math.inf:
            raise InputError("on the infinite chain only a return amplitude has a rate; leave out the final state")
        tolerance = Tolerance(0.0, min(aim * setup.model.length, 1e-3)) if quantity == "rate" else Tolerance(aim, aim)

        def summation(some: np.ndarray) -> Summation:
            element = Element(reduction, setup.initial, setup.final, longest(some))
            return Summation(element, reduction.times(some), tolerance, self._budget)

        reached = self._within_reach(times, lambda some: summation(some).seconds(self._method), whole)
        try:
            return summation(reached).propagator(self._method)
        except AccuracyError as error:
            # It may still be good enough for the user's tolerance, which the caller checks.
            if error.result is None:
                raise
            self.shortfall = error
            return error.result


def _key(state: AnyState) -> Any:
    return state.tobytes() if isinstance(state, np.ndarray) else state


def _on_steps(model: Chain | Circuit, times: np.ndarray) -> np.ndarray:
    if not isinstance(model, Circuit):
        return times
    steps = times / complex(model.step)
    return np.where(np.abs(steps - np.rint(steps.real)) < _PRINTED, np.rint(steps.real) * complex(model.step), times)


def _padded(values: np.ndarray, errors: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    missing = [(0, count - len(values)), *[(0, 0)] * (values.ndim - 1)]
    return np.pad(values, missing), np.pad(errors, missing, constant_values=np.inf)


def _wanted(setup: Setup, series: Series, has_amplitude: bool) -> _Wanted | None:
    """None for what comes from the amplitude."""
    name, labels, length = series.quantity, series.labels, setup.model.length
    if not series.is_observable:
        # `observe` normalises a superposition, which G beside it would not be. And it knows the infinite chain.
        is_special = length == math.inf or isinstance(setup.initial, Superposition) and not has_amplitude
        name = {"rate": "rate", "probability": "echo"}.get(name, "") if is_special and setup.is_return else ""
        return _Wanted([name]) if name else None
    if setup.mirrored and name.startswith("counts"):
        raise InputError("counts are taken from site 0, so a mirrored table of them cannot be checked")
    if setup.mirrored and labels is None and name.startswith("entropy"):
        return _Wanted([f"entropy:{length - int(name.partition(':')[2] or length // 2)}"])
    if setup.mirrored and name == "staggered":
        return _Wanted([name], sign=1 if length % 2 else -1)
    if labels is None:

        def relabelled(site: re.Match[str]) -> str:
            return str(setup.sites(np.array([int(site[0])]), length - 1)[0])

        return _Wanted([re.sub(r"(?<=[xyzXYZ])-?\d+|(?<=S[+-])-?\d+", relabelled, name) if " " in name else name])
    if name.startswith("counts"):
        return _Wanted([name], entries=labels)
    if name == "entropy":
        # The number of a bond is that of the site on its left. In a cell of the infinite chain it is that on its right.
        cuts, which = np.unique(setup.sites(labels, length - 2) + (0 if length == math.inf else 1), return_inverse=True)
        return _Wanted([f"entropy:{cut}" for cut in cuts], which)
    if name == "current":
        return _Wanted([name], entries=setup.sites(labels, length - 2), sign=-1 if setup.mirrored else 1)
    return _Wanted([name], entries=setup.sites(labels, length - 1))


def _picked(observed: dict[str, _Observed], wanted: _Wanted, rows: np.ndarray) -> Expected:
    """rows: the index of each row's time."""
    found = [observed[name] for name in wanted.names]
    if wanted.entries is None:
        values, errors = np.array([own.values for own in found]), np.array([own.errors for own in found])
        return Expected(wanted.sign * values[wanted.which, rows], errors[wanted.which, rows])
    ((values, errors, labels),) = found
    if not np.isin(wanted.entries, labels).all():
        raise InputError(f"the table has an entry of {wanted.names[0]} that this chain lacks. {_RING_HINT}")
    places = rows, np.searchsorted(labels, wanted.entries)
    return Expected(wanted.sign * values[places], errors[places])
