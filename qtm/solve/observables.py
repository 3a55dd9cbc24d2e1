"""The entry point `observe`."""

import math
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain, Circuit
from qtm.model.errors import AccuracyError, InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.measurements import Measurement, Strings
from qtm.model.observation import Observation, Readings
from qtm.model.reduction import Reduction, reduce
from qtm.model.states import AnyState, StateLike, read_state
from qtm.model.superposition import Superposition
from qtm.numerics.scaled import EPSILON
from qtm.solve.choice import cheapest, solve
from qtm.solve.methods import METHODS, OBSERVABLES, check_method
from qtm.solve.nearest import offering, shortened, stand_in, wrapped
from qtm.solve.quantities import RETURNS, Quantities, Recipe, read_sites
from qtm.solve.returns import Returns
from qtm.solve.times import distinct_by_size


def observe(
    chain: Chain | Circuit,
    initial: StateLike,
    t: Any,
    what: str | Iterable[str],
    *,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Any:
    """A quantity in the normalised state exp(−iHt)|initial>, as an `Estimate` with error ≤ atol in each entry.

    t: a real or complex time, or an array of them, whose shape leads that of the result.
    what: one name, or a list of them, which gives a dict from one evolution.
        "Z", "Sz", "X", "S+", …: on each site. "current": on each bond. "counts:5": for 0 … 5 down spins on sites 0 … 4.
        "Z3", "Sz3 Sz4", …: a product. "staggered", "imbalance", "energy", "entropy", "entropy:5", "echo" and "rate".
    sites: the sites or bonds to look at; by default all.
    method: "auto", "exact", "mps" or "free", and for "echo" and "rate" any that gives the return amplitude.
    """
    names, is_one = read_names(what)
    budget = Budget(limits)
    results, failure = Quench(chain, initial, t, names, sites, atol, budget).run_or_advise(method, budget)
    result = results[names[0]] if is_one else results
    if failure:
        raise AccuracyError(failure, result)
    return result


def read_names(what: Any) -> tuple[list[str], bool]:
    """The distinct names, and whether `what` is one name and not a list."""
    listed = [name.strip() for name in what.split(",")] if isinstance(what, str) else what
    names = list(listed) if isinstance(listed, Iterable) else [listed]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"what must be a name such as 'Sz', or a list of names, not {reprlib.repr(what)}")
    return list(dict.fromkeys(names)), isinstance(what, str) and len(names) == 1


class Quench:
    """Some quantities of one state at some times, checked and ready for any method."""

    def __init__(
        self, chain: Chain | Circuit, initial: Any, t: Any, names: list[str], sites: Any, atol: Any, budget: Budget
    ) -> None:
        self._chain, self._reduction, self._names = chain, reduce(chain), names
        self._sites = sites = None if sites is None else read_sites(sites)
        self._initial = _normalised(read_state(chain.length, initial, "initial"))
        self._times, self._atol = self._reduction.times(t), inputs.positive("atol", atol)
        self._distinct, self._places = distinct_by_size(self._times)
        self._reduced = self._distinct * self._reduction.scale
        quantities = Quantities(self._reduction, self._initial, self._reduced, sites, budget)
        self._returns = [name for name in names if name.strip().lower() in RETURNS]
        self._recipes = {name: quantities.recipe(name) for name in names if name not in self._returns}
        if sites is not None and not any(r.axis and r.axis[0] != "count" for r in self._recipes.values()):
            raise InputError(
                "sites chooses the entries of a profile such as 'Sz' or 'current', and none was asked for. "
                "Leave it out; for a part of the chain there are 'entropy:5' and 'counts:5'"
            )
        # Quantities share a measurement wherever they can, at the smallest error that any of them allows.
        self._wanted: dict[Any, tuple[Measurement, float]] = {}
        for recipe in self._recipes.values():
            allowed = METHOD_SHARE * self._atol / max(recipe.gain, 1e-300)
            for measurement, _ in recipe.terms:
                _, earlier = self._wanted.get(_key(measurement), (measurement, math.inf))
                self._wanted[_key(measurement)] = measurement, min(allowed, earlier)

    def _observation(self, budget: Budget) -> Observation:
        measurements = tuple(measurement for measurement, _ in self._wanted.values())
        atols = tuple(atol for _, atol in self._wanted.values())
        angles = self._reduction.field * self._distinct
        return Observation(self._reduction.hamiltonian, self._initial, measurements, atols, budget, angles)

    def _return(self, name: str, budget: Budget) -> Returns:
        return Returns(name.strip().lower(), self._reduction, self._initial, self._distinct, self._atol, budget)

    @property
    def _is_measured(self) -> bool:
        return bool(self._wanted) and bool(len(self._distinct))

    @property
    def entries(self) -> int:
        """Of all results together."""
        widths = [1 if recipe.axis is None else len(recipe.axis[1]) for recipe in self._recipes.values()]
        return self._times.size * (sum(widths) + len(self._returns))

    @property
    def serving(self) -> tuple[str, ...]:
        """The methods that give all of these quantities."""
        groups = [self._return(name, Budget(None)).serving for name in self._returns]
        if self._wanted:
            groups.append(OBSERVABLES.serving(self._reduction.hamiltonian.needs(self._initial)))
        return tuple(name for name in METHODS if all(name in group for group in groups))

    def why_known(self) -> str | None:
        """Why no method has anything to do, if that is so."""
        if not self._reduced.any():
            return "the spins are not coupled" if self._times.any() else "nothing has moved at t = 0"
        reasons = [self._return(name, Budget(None)).why_known() for name in self._returns]
        return None if self._wanted or not all(reasons) else "these quantities follow from conservation alone"

    def seconds(self, method: str, budget: Budget) -> float:
        """The estimate for one method, or LimitError."""
        seconds = sum(self._return(name, budget).seconds(method) for name in self._returns)
        if self._is_measured:
            observation = self._observation(budget)
            methods = OBSERVABLES.candidates(method, observation.needs)
            seconds += cheapest(OBSERVABLES, methods, observation, self._reduced)[1].seconds
        return seconds

    def run_or_advise(self, method: str, budget: Budget) -> tuple[dict[str, Estimate], str]:
        """As `run`, with a refusal that says what would work."""

        def seconds(t: np.ndarray, length: Any, atol: float) -> float:
            own, initial = Budget(budget.limits), stand_in(self._initial, self._chain.length, length)
            names, sites = self._names, self._sites
            if length < self._chain.length:
                names, sites = [wrapped(name, length) for name in names], None if sites is None else sites % length
            return Quench(shortened(self._chain, length), initial, t, names, sites, atol, own).seconds(method, own)

        with offering(budget, seconds, self._reduction.step, t=self._times, length=self._chain.length, atol=self._atol):
            return self.run(method, budget)

    def run(self, method: str, budget: Budget) -> tuple[dict[str, Estimate], str]:
        """The results, and why any of them misses the tolerance."""
        check_method(method)
        if self._returns and len(self._names) > 1:
            # So that one quantity is not refused after the work on another.
            self.seconds(method, budget)
        observation = self._observation(budget)
        found: dict[str, Estimate] = {}
        readings, ran, explanation = Readings.unknown(observation.measurements, len(self._distinct)), "conservation", ""
        if self._is_measured:
            methods = OBSERVABLES.candidates(method, observation.needs)
            attempt = solve(OBSERVABLES, methods, observation, self._reduced)
            readings, ran = attempt.outcome, attempt.method
            explanation = attempt.explanation if attempt.excess > 0 else ""
        by_key = dict(zip(self._wanted, zip(readings.values, readings.errors, strict=True), strict=True))
        for name, recipe in self._recipes.items():
            axis = {} if recipe.axis is None else {"axis": recipe.axis[0], "labels": recipe.axis[1]}
            source = (ran, readings.details | axis) if recipe.terms else ("conservation", axis)
            found[name] = Estimate(*self._combined(recipe, by_key), *source)
        for name in self._returns:
            found[name], why = self._return(name, budget).run(method)
            explanation = explanation or why
        results = {name: self._at_given_times(found[name]) for name in self._names}
        missed = [name for name, result in results.items() if not np.all(result.error <= self._atol)]
        if not missed:
            return results, ""
        reached = self._reach([found[name].error for name in missed])
        return results, f"{', '.join(missed)} {reached}: {explanation or 'rounding alone is above it. Raise atol'}"

    def _combined(
        self, recipe: Recipe, readings: dict[Any, tuple[np.ndarray, np.ndarray]]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The error is the recipe's own + Σ |weight|·(the method's error + 16ε·|value| + the `_time_error`)."""
        shape = (len(self._distinct), 1 if recipe.axis is None else len(recipe.axis[1]))
        total = np.full(shape, recipe.constant, dtype=complex)
        error = np.full(shape, recipe.own_error)
        for measurement, weights in recipe.terms:
            values, errors = readings[_key(measurement)]
            errors = errors + 16 * EPSILON * np.abs(values) + _time_error(self._reduction, self._reduced, measurement)
            with np.errstate(invalid="ignore"):
                parts, part_errors = weights * values, np.where(weights == 0, 0.0, np.abs(weights) * errors)
            total += parts if recipe.axis else parts.sum(axis=1, keepdims=True)
            error += part_errors if recipe.axis else part_errors.sum(axis=1, keepdims=True)
        is_sound = np.isfinite(total) & ~np.isnan(error)
        total, error = np.where(is_sound, total, 0), np.where(is_sound, error, np.inf)
        total = total.real if recipe.is_real else total
        return (total, error) if recipe.axis else (total[:, 0], error[:, 0])

    def _at_given_times(self, found: Estimate) -> Estimate:
        return to_estimate(found.value[self._places], found.error[self._places], found.method, found.details)

    def _reach(self, errors: list[np.ndarray]) -> str:
        worst = np.max([error.reshape(len(error), -1).max(axis=1) for error in errors], axis=0)
        first = int(np.argmax(~(worst <= self._atol)))
        if not first or not self._distinct[first - 1]:
            return "missed the tolerance"
        return f"met the tolerance only up to |t| = {abs(self._distinct[first - 1]):g}"


def _normalised(state: AnyState) -> AnyState:
    if not isinstance(state, Superposition):
        return state
    sites = state.only_basis_state()
    return state.normalised() if sites is None else sites


def _key(measurement: Measurement) -> Any:
    return (measurement.operators, measurement.sites.tobytes()) if isinstance(measurement, Strings) else measurement


def _time_error(reduction: Reduction, times: np.ndarray, measurement: Measurement) -> np.ndarray:
    """The rounding of coupling·t, times a bound on how fast the bonds at its edge can change the measurement.

    Each bond gives 4·(v + |Δ|), with the fastest hop v. A string has two for each operator; any other counts as eight.
    """
    h = reduction.hamiltonian
    bonds = 2 * len(measurement.operators) if isinstance(measurement, Strings) else 8
    return np.asarray(reduction.time_error * np.abs(times)[:, None] * bonds * 4 * (h.fastest_hop + abs(h.delta)))
