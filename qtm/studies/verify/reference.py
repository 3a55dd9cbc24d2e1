"""What a table should hold, under some reading of the problem."""

import math
import re
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.series import Series
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.model.results import Quantity
from qtm.model.states import InitialState, check_sites
from qtm.solve import run
from qtm.solve.task import Task
from qtm.solve.times import distinct_by_size
from qtm.tasks.loschmidt import rate_of
from qtm.tasks.observe import Observe
from qtm.tasks.propagator import Propagator
from qtm.tasks.returns import echo_of
from qtm.tasks.thermal import Thermal

# Of a step: times are often printed with few digits.
_PRINTED = 1e-3
_RING_HINT = "If it has a current on every site, it is of a ring, and needs --boundary periodic"


class Setup(NamedTuple):
    """first_site: the number that the file gives to site 0. mirrored: whether it counts from the other end.

    A table of temperatures has no states. is_swapped: whether its T is β, or its β is T.
    """

    model: Chain | Circuit
    initial: InitialState | None
    final: InitialState | None
    first_site: int = 0
    mirrored: bool = False
    is_swapped: bool = False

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
        return self.initial is None or self.final is None or self.initial.equals(self.final)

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


class Reference:
    """aim: the error to ask for. shortfall: why some request missed that."""

    def __init__(self, aim: float, method: str, budget: Budget) -> None:
        self._aim, self._method, self._budget = aim, method, budget
        self._known: dict[object, Mapping[str, Quantity]] = {}
        self.shortfall = ""

    def of(self, setup: Setup, table: Sequence[Series], whole: bool = False) -> list[Expected]:
        """whole: refuse a table whose last time is out of reach, rather than give its earlier rows."""
        points, places = distinct_by_size(np.concatenate([_on_steps(setup.model, series.times) for series in table]))
        rows_of_each = np.split(places, np.cumsum([len(series.times) for series in table])[:-1])
        has_amplitude = any(series.quantity == "amplitude" for series in table)
        wanted = [_wanted(setup, series, has_amplitude) for series in table]
        observed = self._observed(setup, [own for own in wanted if own], points, whole)
        found = []
        for series, own, rows in zip(table, wanted, rows_of_each, strict=True):
            if own:
                values, errors = _picked(observed, own, rows)
            else:
                values, errors = (part[rows] for part in self._of_amplitude(setup, series.quantity, points, whole))
            with np.errstate(invalid="ignore"):
                found.append(Expected(series.factor * values, np.abs(series.factor * errors)))
        return found

    def _computed(self, kind: type[Task], setup: Setup, whole: bool, **settings: Any) -> Mapping[str, Quantity]:
        """Many hypotheses of a table ask for the same numbers. A result that misses its aim may still decide a row."""
        key = (kind, setup.model, *map(_key, settings.values()))
        if key not in self._known:
            task = kind(chain=setup.model, method=self._method, budget=self._budget, **settings)
            results = task.compute() if whole else run.within_reach(task)[0]
            self._known[key], self.shortfall = results.quantities, results.failure or self.shortfall
        return self._known[key]

    def _observed(self, setup: Setup, wanted: list[_Wanted], points: np.ndarray, whole: bool) -> Mapping[str, Quantity]:
        names = tuple(dict.fromkeys(name for own in wanted for name in own.names))
        if not names:
            return {}
        if setup.initial is None:
            temperatures = 1 / points if setup.is_swapped else points
            return self._computed(Thermal, setup, whole, temperature=temperatures, what=names, atol=self._aim)
        profiles = [own.entries for own in wanted if own.entries is not None and not own.names[0].startswith("counts")]
        sites = np.unique(np.concatenate(profiles)) if profiles else None
        if sites is not None and "current" in names and sites[-1] >= bond_count(setup.model):
            sites = None
        return self._computed(
            Observe, setup, whole, state=setup.initial, time=points, what=names, sites=sites, atol=self._aim
        )

    def _of_amplitude(
        self, setup: Setup, quantity: str, times: np.ndarray, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        length = setup.model.length
        if quantity == "rate" and length == math.inf:
            raise InputError("on the infinite chain only a return amplitude has a rate; leave out the final state")
        atol, rtol = (0.0, min(self._aim * length, 1e-3)) if quantity == "rate" else (self._aim, self._aim)
        g = self._computed(
            Propagator, setup, whole, initial=setup.initial, final=setup.final, time=times, atol=atol, rtol=rtol
        )["G"]
        assert isinstance(g, Amplitude)
        if quantity in ("rate", "probability"):
            return rate_of(g, length) if quantity == "rate" else echo_of(g)
        return {"amplitude": g.value, "real part": g.value.real, "imaginary part": g.value.imag}[quantity], g.error


def _key(setting: object) -> object:
    return setting.tobytes() if isinstance(setting, np.ndarray) else setting


def _on_steps(model: Chain | Circuit, times: np.ndarray) -> np.ndarray:
    if not isinstance(model, Circuit):
        return times
    steps = times / complex(model.step)
    return np.where(np.abs(steps - np.rint(steps.real)) < _PRINTED, np.rint(steps.real) * complex(model.step), times)


def _wanted(setup: Setup, series: Series, has_amplitude: bool) -> _Wanted | None:
    """None for what comes from the amplitude."""
    name, labels, length = series.quantity, series.labels, setup.model.length
    if not series.is_observable:
        # `observe` normalises a superposition, which G beside it would not be. And it knows the infinite chain.
        is_special = length == math.inf or setup.initial and not setup.initial.is_basis_state and not has_amplitude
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


def _picked(observed: Mapping[str, Quantity], wanted: _Wanted, rows: np.ndarray) -> Expected:
    """rows: the index of each row's time."""
    found = [observed[name] for name in wanted.names]
    if wanted.entries is None:
        values, errors = np.array([own.value for own in found]), np.array([own.error for own in found])
        return Expected(wanted.sign * values[wanted.which, rows], errors[wanted.which, rows])
    values, errors, labels = found[0].value, found[0].error, found[0].details["labels"]
    if not np.isin(wanted.entries, labels).all():
        raise InputError(f"the table has an entry of {wanted.names[0]} that this chain lacks. {_RING_HINT}")
    places = rows, np.searchsorted(labels, wanted.entries)
    return Expected(wanted.sign * values[places], errors[places])
