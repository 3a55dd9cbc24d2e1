"""Observables after a quench."""

import math
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, NamedTuple, cast, overload

import numpy as np
from numpy.typing import ArrayLike

from qtm.model import inputs
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.measurements import Entropy, Measurement, Strings
from qtm.model.observation import Observation, Readings
from qtm.model.reduction import Reduction, reduce
from qtm.model.reported import Reported
from qtm.model.results import Axis, Quantity, Results
from qtm.model.states import InitialState, StateLike, read_state
from qtm.numerics.scaled import EPSILON
from qtm.solve import run
from qtm.solve.choice import Attempt, Choice
from qtm.solve.equilibrium import hermitian
from qtm.solve.methods import Methods, check_method
from qtm.solve.named_states import is_ground, resolved, stand_in
from qtm.solve.quantities import RETURNS, Quantities, Recipe, read_names, read_sites
from qtm.solve.summation import PROPAGATOR
from qtm.solve.task import Task
from qtm.solve.times import distinct_by_size
from qtm.tasks import returns

METHODS = Methods("observables", "OBSERVABLES", ("exact", "free", "mps", "folded"))
MEAN = Methods("the mean over all times", "MEAN", ("exact",))


class Observables(dict[str, Estimate], Reported):
    """The estimate of each quantity, by its name."""


@overload
def observe(  # type: ignore[overload-overlap]
    chain: Chain | Circuit,
    initial: StateLike,
    t: ArrayLike,
    what: str,
    *,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Estimate: ...


@overload
def observe(
    chain: Chain | Circuit,
    initial: StateLike,
    t: ArrayLike,
    what: Iterable[str],
    *,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Observables: ...


def observe(
    chain: Chain | Circuit,
    initial: StateLike,
    t: ArrayLike,
    what: str | Iterable[str],
    *,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Any:
    """A quantity in the normalised state exp(−iHt)|initial>, as an `Estimate` with error ≤ atol in each entry.

    t: a real or complex time, or an array of them, whose shape leads that of the result. math.inf gives the
        mean over all times.
    what: one name, or a list of them, which gives a dict from one evolution.
        "Z", "Sz", "X", "S+", …: on each site. "current": on each bond. "counts:5": for 0 … 5 down spins on sites 0 … 4.
        "Z3", "Sz3 Sz4", …: a product. "staggered", "imbalance", "energy", "entropy", "entropy:5", "echo" and "rate".
        "renyi:2", "schmidt:8", "entropies", and sums such as "X3 X4 + 0.5*current3 - energy3".
    sites: the sites or bonds to look at; by default all.
    method: "auto", "exact", "mps", "free" or "folded", and for "echo" and "rate" any that gives the return amplitude.
    """
    return run.answer(
        Observe(
            chain=chain, state=initial, time=t, what=what, sites=sites, method=method, atol=atol, budget=Budget(limits)
        )
    )


class _Measurement(NamedTuple):
    """As in `Observation`."""

    measurement: Measurement
    atol: float
    weights: np.ndarray | None


@dataclass(frozen=True, kw_only=True)
class Observe(Task):
    """Each quantity is a sum of measurements, all from one evolution. Only the echo and the rate are not."""

    # More than the METHODS, since the echo and the rate come from any that gives the amplitude.
    methods = (*PROPAGATOR.names, "folded")
    columns = ("time_re", "time_im", "quantity", "index", "re", "im", "error", "method")
    takes_circuits = True

    state: StateLike
    time: ArrayLike
    what: str | Iterable[str]
    sites: Iterable[int] | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        return reduce(self.chain)

    @cached_property
    def axis(self) -> Axis:
        given, is_mean = np.zeros(()), np.zeros((), dtype=bool)
        with suppress(ValueError):
            given = np.asanyarray(self.time)
            is_mean = np.asarray(given == math.inf) if given.dtype.kind in "fcO" else is_mean
        if not is_mean.any():
            return Axis("time", self._reduction.times(self.time))
        return Axis("time", np.where(is_mean, math.inf, self._reduction.times(np.where(is_mean, 0, given))))

    @cached_property
    def _parts(self) -> tuple["Observe", "Observe"] | None:
        """The finite times and the mean over all times, if that is asked for."""
        if np.isfinite(self.axis.values).all():
            return None
        settings = {own.name: getattr(self, own.name) for own in fields(self)}
        settings["time"] = 1.0
        return replace(self, time=np.nan_to_num(self.axis.values, posinf=0)), _Mean(**settings)

    @cached_property
    def _times(self) -> np.ndarray:
        """The distinct ones, in order of size."""
        return distinct_by_size(np.nan_to_num(self.axis.values, posinf=0))[0]

    @cached_property
    def _initial(self) -> InitialState:
        length, atol = self._reduction.hamiltonian.length, inputs.positive("atol", self.atol)
        if is_ground(self.state) and length < math.inf:
            # Any state that is no basis state shows how much the quantities magnify an error.
            recipes = self._recipes_for(stand_in(length)).values()
            has_entropy = any(isinstance(term.measurement, Entropy) for recipe in recipes for term in recipe.terms)
            atol /= 20 * max([1.0, *(recipe.gain for recipe in recipes)]) * (1 + has_entropy)
        state = resolved(self.chain, self.state, "initial", self.budget, self.method, atol)
        return read_state(length, state, "initial").normalised()

    @cached_property
    def _recipes(self) -> dict[str, Recipe]:
        return self._recipes_for(self._initial)

    def _recipes_for(self, initial: InitialState) -> dict[str, Recipe]:
        sites = None if self.sites is None else read_sites(self.sites)
        quantities = Quantities(self._reduction, initial, self._times * self._reduction.scale, sites, self.budget)
        recipes = {
            name: quantities.recipe(name) for name in read_names(self.what) if name.strip().lower() not in RETURNS
        }
        if sites is not None and not any(r.axis and r.axis[0] in ("site", "bond") for r in recipes.values()):
            raise InputError(
                "sites chooses the entries of a profile such as 'Sz' or 'current', and none was asked for. "
                "Leave it out; for a part of the chain there are 'entropy:5' and 'counts:5'"
            )
        return recipes

    @cached_property
    def _returns(self) -> dict[str, Task]:
        check_method(self.method)
        atol, kinds = inputs.positive("atol", self.atol), {name: name.strip().lower() for name in read_names(self.what)}
        return {
            name: returns.part_for(kind, self.chain.length)(
                chain=self.chain,
                state=self._initial,
                time=self._times,
                method=self.method,
                atol=atol,
                budget=self.budget,
            )
            for name, kind in kinds.items()
            if kind in RETURNS
        }

    @cached_property
    def _wanted(self) -> dict[object, _Measurement]:
        """Quantities share a measurement wherever they can, at the smallest error that any of them allows."""
        wanted: dict[object, _Measurement] = {}
        for recipe in self._recipes.values():
            allowed = METHOD_SHARE * self.atol / max(recipe.gain, 1e-300)
            for measurement, weights, _ in recipe.terms:
                if earlier := wanted.get(_key(measurement)):
                    wanted[_key(measurement)] = _Measurement(measurement, min(allowed, earlier.atol), None)
                else:
                    each = np.broadcast_to(weights, measurement.entries)
                    is_sum = recipe.axis is None and measurement.entries > 1 and each.any()
                    wanted[_key(measurement)] = _Measurement(
                        measurement, allowed, each / np.abs(each).sum() if is_sum else None
                    )
        return wanted

    @cached_property
    def _request(self) -> Observation:
        measurements, atols, weights = zip(*self._wanted.values(), strict=True) if self._wanted else ((), (), ())
        h, angles = self._reduction.hamiltonian, self._reduction.field * self._times
        return Observation(h, self._initial, measurements, atols, self.budget, angles, weights)

    @cached_property
    def _choice(self) -> Choice[Readings]:
        request, times = self._request, self._times
        if request.measurements and len(times):
            return Choice(METHODS, self.method, request, times * self._reduction.scale)
        return Choice(METHODS, "auto", request, times, known=Readings.unknown(request.measurements, len(times)))

    @cached_property
    def _attempt(self) -> Attempt[Readings]:
        return self._choice.run()

    @property
    def entries(self) -> int:
        widths = [1 if recipe.axis is None else len(recipe.axis[1]) for recipe in self._recipes.values()]
        return self.axis.values.size * (sum(widths) + len(self._returns))

    def why_known(self) -> str | None:
        if self._parts:
            return None
        if not (self._times * self._reduction.scale).any():
            return "the spins are not coupled" if self._times.any() else "nothing has moved at t = 0"
        is_known = not self._wanted and all(part.why_known() for part in self._returns.values())
        return "these quantities follow from conservation alone" if is_known else None

    def seconds(self) -> float:
        if self._parts:
            return sum(part.seconds() for part in self._parts)
        return self._choice.seconds() + sum(part.seconds() for part in self._returns.values())

    def compute(self) -> Results:
        if self._parts:
            return self._with_mean(*self._parts)
        if self._returns and len(self._returns) + len(self._recipes) > 1:
            # So that one quantity is not refused after the work on another.
            self.seconds()
        attempt = self._attempt
        readings, cause = self._request.summed(attempt.outcome), attempt.cause
        by_key = dict(zip(self._wanted, zip(readings.values, readings.errors, strict=True), strict=True))
        found: dict[str, Quantity] = {}
        for name, recipe in self._recipes.items():
            axis = {} if recipe.axis is None else {"axis": recipe.axis[0], "labels": recipe.axis[1]}
            source = (attempt.method, readings.details | axis) if recipe.terms else ("conservation", axis)
            found[name] = Estimate(*self._combined(recipe, by_key), *source)
        for name, part in self._returns.items():
            own = part.compute()
            (found[name],), cause = own.quantities.values(), cause or (own.cause if own.missed.any() else "")
        places = distinct_by_size(self.axis.values)[1]
        estimates = {
            name: to_estimate(
                found[name].value[places], found[name].error[places], found[name].method, found[name].details
            )
            for name in read_names(self.what)
        }
        return Results.within(self.atol, self.axis, estimates, cause)

    def _with_mean(self, finite: "Observe", mean: "Observe") -> Results:
        self.seconds()
        first, second, estimates = mean.compute(), finite.compute(), {}
        for name, own in second.quantities.items():
            is_mean = np.isinf(self.axis.values).reshape(
                self.axis.values.shape + (1,) * np.ndim(first.quantities[name].value)
            )
            value, error = (
                np.where(is_mean, getattr(first.quantities[name], part), getattr(own, part))
                for part in ("value", "error")
            )
            method = "+".join(
                dict.fromkeys([own.method] * bool(finite.axis.values.any()) + [first.quantities[name].method])
            )
            estimates[name] = to_estimate(value, error, method, own.details)
        return Results.within(self.atol, self.axis, estimates, (second if second.missed.any() else first).cause)

    def presented(self, results: Results) -> object:
        is_one = isinstance(self.what, str) and len(results.quantities) == 1
        return super().presented(results) if is_one else Observables(cast(Mapping[str, Estimate], results.quantities))

    def _combined(
        self, recipe: Recipe, readings: dict[object, tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The error is the recipe's own + Σ |weight|·(the method's error + 16ε·|value| + the `_time_error`)."""
        shape = (len(self._times), 1 if recipe.axis is None else len(recipe.axis[1]))
        total = np.full(shape, recipe.constant, dtype=complex)
        error = np.full(shape, recipe.own_error)
        for measurement, weights, place in recipe.terms:
            values, errors = readings[_key(measurement)]
            if self._wanted[_key(measurement)].weights is not None:
                weights = np.abs(np.broadcast_to(weights, measurement.entries)).sum()
            errors = (
                errors
                + 16 * EPSILON * np.abs(values)
                + _time_error(self._reduction, self._times * self._reduction.scale, measurement)
            )
            with np.errstate(invalid="ignore"):
                parts, part_errors = weights * values, np.where(weights == 0, 0.0, np.abs(weights) * errors)
            total[:, place] += parts if recipe.axis else parts.sum(axis=1, keepdims=True)
            error[:, place] += part_errors if recipe.axis else part_errors.sum(axis=1, keepdims=True)
        is_sound = np.isfinite(total) & ~np.isnan(error)
        total, error = np.where(is_sound, total, 0), np.where(is_sound, error, np.inf)
        total = total.real if recipe.is_real else total
        return (total, error) if recipe.axis else (total[:, 0], error[:, 0])


class _Mean(Observe):
    """Over all times. Its one time is a stand-in."""

    @cached_property
    def _returns(self) -> dict[str, Task]:
        names = {name: name.strip().lower() for name in read_names(self.what)}
        has_entropy = (
            name for name, recipe in self._recipes.items() if any(isinstance(m, Entropy) for m, *_ in recipe.terms)
        )
        for name in (*has_entropy, *(name for name in names if names[name] == "rate")):
            raise InputError(
                f"{name!r} is not linear in the state, and so has no mean over all times here. Give late times"
            )
        return {
            name: _MeanEcho(chain=self.chain, whole=self, budget=self.budget) for name in names if names[name] == "echo"
        }

    @cached_property
    def _choice(self) -> Choice[Readings]:
        if self.chain.length == math.inf or isinstance(self.chain, Circuit):
            raise InputError("the mean over all times, t = inf, needs a finite chain in continuous time")
        hermitian(self.chain, "the mean over all times")
        return Choice(MEAN, self.method, self._request, (self._reduction.scale.real, self._reduction.field.real))


@dataclass(frozen=True, kw_only=True)
class _MeanEcho(Task):
    whole: _Mean

    def seconds(self) -> float:
        return 0.0

    def compute(self) -> Results:
        value, error = self.whole._attempt.outcome.details["echo"]
        return Results.within(
            self.whole.atol, None, {"echo": Estimate(np.array([value]), np.array([error]), "exact", {})}, ""
        )


def _key(measurement: Measurement) -> object:
    return (measurement.operators, measurement.sites.tobytes()) if isinstance(measurement, Strings) else measurement


def _time_error(reduction: Reduction, times: np.ndarray, measurement: Measurement) -> np.ndarray:
    """The rounding of coupling·t, times a bound on how fast the bonds at its edge can change the measurement.

    Each bond gives 4·(v + |Δ|), with the fastest hop v. A string has two for each operator; any other counts as eight.
    """
    h = reduction.hamiltonian
    bonds = 2 * len(measurement.operators) if isinstance(measurement, Strings) else 8
    return np.asarray(reduction.time_error * np.abs(times)[:, None] * bonds * 4 * (h.fastest_hop + abs(h.delta)))


TASK = Observe
