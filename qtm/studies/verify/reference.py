"""What a table should hold, under some reading of the problem."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtm.formats.headings import COUNTED
from qtm.formats.series import Series
from qtm.formats.setting_columns import as_keywords
from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.estimate import Estimate, to_estimate
from qtm.model.limits import Budget
from qtm.model.results import Quantity
from qtm.numerics.scaled import EPSILON
from qtm.solve import run
from qtm.solve.operators import place_of
from qtm.solve.task import Task
from qtm.solve.times import distinct_by_size
from qtm.studies.verify.setup import Setup
from qtm.studies.verify.wanted import Wanted, wanted_for
from qtm.tasks.correlation import Correlation
from qtm.tasks.ground import Ground
from qtm.tasks.loschmidt import rate_of
from qtm.tasks.observe import Observe
from qtm.tasks.propagator import Propagator
from qtm.tasks.returns import echo_of
from qtm.tasks.spectrum import SpectrumTask
from qtm.tasks.thermal import Thermal

# Of a step: times are often printed with few digits.
_PRINTED = 1e-3
_IDENTITY = "Z0 Z0"
_RING_HINT = "If it has a current on every site, it is of a ring, and needs --boundary periodic"


class Expected(NamedTuple):
    """For each row of a series. A row out of reach has an infinite error."""

    values: np.ndarray
    errors: np.ndarray


class Reference:
    """aim: the error to ask for. shortfall: why some request missed that."""

    def __init__(self, aim: float, method: str, budget: Budget) -> None:
        self._aim, self._method, self._budget = aim, method, budget
        self._known: dict[object, Mapping[str, Quantity]] = {}
        self.shortfall = ""

    def of(self, setup: Setup, table: Sequence[Series], whole: bool = False) -> list[Expected]:
        """whole: refuse a table of which some rows are out of reach, rather than give the others."""
        found = [Expected(np.full(len(own.times), np.nan + 0j), np.full(len(own.times), np.inf)) for own in table]
        groups: dict[object, list[tuple[int, np.ndarray]]] = {}
        for number, series in enumerate(table):
            for rows in series.groups():
                settings = None if series.settings is None else series.settings[rows[0]].item()
                # Along an axis, all series of a chain come from one run.
                groups.setdefault((settings, number if setup.axis_name == "row" else 0), []).append((number, rows))
        refused = 0
        for group in groups.values():
            parts = [setup.in_truth(table[number].rows(rows)) for number, rows in group]
            own = setup if parts[0].settings is None else setup.with_settings(as_keywords(parts[0].settings[0]))
            try:
                expected = self._of_one_chain(own, parts, whole)
            except (LimitError, AccuracyError) as refusal:
                refused, self.shortfall = refused + 1, str(refusal)
                if whole or refused == len(groups):
                    raise
                continue
            for (number, rows), series, (values, errors) in zip(group, parts, expected, strict=True):
                damping = setup.distortion.damping
                factor = series.factor * (np.exp(-damping * np.abs(series.times)) if damping else 1)
                with np.errstate(invalid="ignore"):
                    found[number].values[rows], found[number].errors[rows] = factor * values, np.abs(factor * errors)
        return [Expected(values if values.imag.any() else values.real, errors) for values, errors in found]

    def _of_one_chain(self, setup: Setup, table: Sequence[Series], whole: bool) -> list[Expected]:
        if setup.axis_name == "row":
            return [self._of_levels(setup, series) for series in table]
        points, places = distinct_by_size(np.concatenate([_on_steps(setup.model, series.times) for series in table]))
        pairs = list(zip(table, np.split(places, np.cumsum([len(series.times) for series in table])[:-1]), strict=True))
        if setup.correlated:
            return [self._of_correlation(setup, series, points, rows, whole) for series, rows in pairs]
        has_amplitude = any(series.quantity == "amplitude" for series in table)
        wanted = [wanted_for(setup, series, has_amplitude) for series in table]
        observed = self._observed(setup, [own for own in wanted if own], points, whole)
        return [
            _picked(observed, own, rows)
            if own
            else Expected(*(part[rows] for part in self._of_amplitude(setup, series.quantity, points, whole)))
            for (series, rows), own in zip(pairs, wanted, strict=True)
        ]

    def _of_levels(self, setup: Setup, series: Series) -> Expected:
        (name, _, per), chain, sector = series.quantity.partition("/"), setup.chain, setup.sector
        if name == "ground_energy" and sector[1:] == (None, None, None):
            found: Any = self._computed(Ground, setup, True, magnons=sector.magnons, atol=self._aim)[name]
        else:
            labels = np.zeros(1, dtype=int) + (name == "gap") if series.labels is None else series.labels
            settings = {"count": int(labels.max()) + 1, "atol": self._aim, **sector._asdict()}
            levels: Any = self._computed(SpectrumTask, setup, True, **settings)["level"]
            found = levels[1] - levels[0] if name == "gap" else levels[labels]
        per = setup.distortion.per or per if name == "ground_energy" and chain.length < math.inf else ""
        divisor = {"site": chain.length, "bond": bond_count(chain)}.get(per, 1)
        return Expected(found.value / divisor, found.error / divisor)

    def _of_correlation(
        self, setup: Setup, series: Series, times: np.ndarray, rows: np.ndarray, whole: bool
    ) -> Expected:
        assert setup.correlated
        (a, b, temperature), sites = setup.correlated, None
        if series.labels is not None:
            sites = setup.sites(series.labels, setup.model.length - 1 - (place_of(a) == "bond"))

        def values(a: str, b: str, has_sites: bool = True) -> Any:
            own, places = np.unique(sites, return_inverse=True) if has_sites and sites is not None else (None, ...)
            settings = {"a": a, "b": b, "time": times, "temperature": temperature, "sites": own, "atol": self._aim}
            found: Any = next(iter(self._computed(Correlation, setup, whole, **settings).values()))
            return found[rows, places]

        found = values(a, b)
        if setup.distortion.is_connected:
            found = _connected(found, values(a, _IDENTITY), values(_IDENTITY, b, has_sites=False))
        own = found.value.conj() if setup.distortion.is_conjugated else found.value
        return Expected(own if np.iscomplexobj(series.values) else own.real, found.error)

    def _thermal(self, setup: Setup, names: tuple[str, ...], points: np.ndarray, whole: bool) -> Mapping[str, Quantity]:
        """log Z is −f/T. At β = 0 every state has the same weight, so that only the constant of H is left."""
        temperatures, chain = 1 / points if setup.is_swapped else points, setup.chain
        is_finite, own = np.isfinite(temperatures), [name.replace("log_z", "free_energy") for name in names]
        settings = {"temperature": temperatures[is_finite], "what": tuple(dict.fromkeys(own))}
        atol = self._aim * (temperatures.min(initial=1.0) if "log_z" in names else 1)
        found = self._computed(Thermal, setup, whole, **settings, atol=atol) if is_finite.any() else {}
        bonds = 1 if chain.length == math.inf else bond_count(chain) / chain.length
        constant = -bonds * np.mean(np.multiply(chain.coupling, chain.delta)).real if chain.units == "pauli" else 0.0
        limits = {"log_z": math.log(2), "entropy": math.log(2), "energy": constant, "free_energy": -math.inf}
        results = {}
        for name, source in zip(names, own, strict=True):
            values, errors = (
                np.full(len(points), limits.get(name, 0.0)),
                np.full(len(points), 8 * EPSILON * (1 + abs(constant))),
            )
            if found:
                factor = -1 / temperatures[is_finite] if name == "log_z" else 1
                values[is_finite], errors[is_finite] = (
                    factor * found[source].value,
                    np.abs(factor) * found[source].error,
                )
            results[name] = to_estimate(values, errors, "", {})
        return results

    def _computed(self, kind: type[Task], setup: Setup, whole: bool, **settings: Any) -> Mapping[str, Quantity]:
        """Many hypotheses of a table ask for the same numbers. A result that misses its aim may still decide a row."""
        key = (kind, setup.model, *map(_key, settings.values()))
        if key not in self._known:
            task = kind(chain=setup.model, method=self._method, budget=self._budget, **settings)
            results = task.compute() if whole else run.within_reach(task)[0]
            self._known[key], self.shortfall = results.quantities, results.failure or self.shortfall
        return self._known[key]

    def _observed(self, setup: Setup, wanted: list[Wanted], points: np.ndarray, whole: bool) -> Mapping[str, Quantity]:
        names = tuple(dict.fromkeys(name for own in wanted for name in own.names))
        if not names:
            return {}
        if setup.axis_name == "temperature":
            return self._thermal(setup, names, points, whole)
        # The products of two factors, of which the means may have been subtracted.
        pairs = [name for name in names if setup.distortion.is_connected and name.count(" ") == 1]
        names = tuple(dict.fromkeys([*names, *(word for name in pairs for word in name.split())]))
        profiles = [own.entries for own in wanted if own.entries is not None and not own.names[0].startswith(COUNTED)]
        sites = np.unique(np.concatenate(profiles)) if profiles else None
        if sites is not None and {"current", "entropies"} & set(names) and sites[-1] >= bond_count(setup.model):
            sites = None
        settings = {"state": setup.states()[0], "time": points, "what": names, "sites": sites, "atol": self._aim}
        found = self._computed(Observe, setup, whole, **settings)
        return {**found, **{name: _connected(found[name], *(found[word] for word in name.split())) for name in pairs}}

    def _of_amplitude(
        self, setup: Setup, quantity: str, times: np.ndarray, whole: bool
    ) -> tuple[np.ndarray, np.ndarray]:
        length = setup.model.length
        if quantity == "rate" and length == math.inf:
            raise InputError("on the infinite chain only a return amplitude has a rate; leave out the final state")
        atol, rtol = (0.0, min(self._aim * length, 1e-3)) if quantity == "rate" else (self._aim, self._aim)
        initial, final = setup.states()
        g = self._computed(Propagator, setup, whole, initial=initial, final=final, time=times, atol=atol, rtol=rtol)[
            "G"
        ]
        assert isinstance(g, Amplitude)
        if quantity in ("rate", "probability"):
            return rate_of(g, length) if quantity == "rate" else echo_of(g)
        return {"amplitude": g.value, "real part": g.value.real, "imaginary part": g.value.imag}[quantity], g.error


def _connected(whole: Any, first: Any, second: Any) -> Estimate:
    errors = whole.error + first.error * (np.abs(second.value) + second.error) + second.error * np.abs(first.value)
    return to_estimate(whole.value - first.value * second.value, errors, whole.method, {})


def _key(setting: object) -> object:
    return setting.tobytes() if isinstance(setting, np.ndarray) else setting


def _on_steps(model: Chain | Circuit, times: np.ndarray) -> np.ndarray:
    if not isinstance(model, Circuit):
        return times
    steps = times / complex(model.step)
    return np.where(np.abs(steps - np.rint(steps.real)) < _PRINTED, np.rint(steps.real) * complex(model.step), times)


def _picked(observed: Mapping[str, Quantity], wanted: Wanted, rows: np.ndarray) -> Expected:
    """rows: the index of each row's time."""
    found = [observed[name] for name in wanted.names]
    if wanted.entries is None:
        values, errors = np.array([own.value for own in found]), np.array([own.error for own in found])
        return Expected(wanted.sign * values[wanted.which, rows], errors[wanted.which, rows])
    values, errors, labels = found[0].value, found[0].error, found[0].details["labels"]
    if not np.isin(wanted.entries, labels).all():
        raise InputError(f"the table has an entry of {wanted.names[0]} that this chain lacks. {_RING_HINT}")
    places = rows, np.searchsorted(labels, wanted.entries)
    return Expected(wanted.offset + wanted.sign * values[places], errors[places])
