"""Thermodynamics: six quantities of the Gibbs state, per site."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from qtm.model import inputs
from qtm.model.chain import Chain, check_chain
from qtm.model.equilibrium import Answer, EquilibriumRequest
from qtm.model.errors import check_name
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import UNIT_FACTORS, Reduction
from qtm.model.reported import Reported
from qtm.model.results import Axis, Results
from qtm.numerics.scaled import EPSILON
from qtm.solve import run
from qtm.solve.choice import Choice
from qtm.solve.equilibrium import constant, gibbs, hermitian, temperatures
from qtm.solve.methods import Methods
from qtm.solve.quantities import read_names
from qtm.solve.task import Task

METHODS = Methods("thermodynamics", "THERMODYNAMICS", ("exact", "transfer", "bethe", "free", "mps"), asks_all=True)


@dataclass(frozen=True, repr=False)
class Thermodynamics(Mapping[str, Estimate], Reported):
    """Six estimates per site, as attributes or by name."""

    free_energy: Estimate
    energy: Estimate
    entropy: Estimate
    specific_heat: Estimate
    magnetization: Estimate
    susceptibility: Estimate

    @property
    def method(self) -> str:
        return self.free_energy.method

    def __getitem__(self, name: str) -> Estimate:
        return dict[str, Estimate]({own: getattr(self, own) for own in QUANTITIES})[name]

    def __iter__(self) -> Iterator[str]:
        return iter(QUANTITIES)

    def __len__(self) -> int:
        return len(QUANTITIES)

    def __repr__(self) -> str:
        return "\n".join(["Thermodynamics(", *(f"    {name}={result}," for name, result in self.items()), ")"])


QUANTITIES = tuple(field.name for field in fields(Thermodynamics))
# Far below a gap, the weights of all excitations may leave the range of doubles.
_UNDERFLOW = 1e-280


def thermodynamics(
    chain: Chain,
    temperature: ArrayLike,
    *,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Thermodynamics:
    """The six quantities of the Gibbs state exp(−H/T), per site: each an `Estimate` with error ≤ atol.

    free_energy f = −(T/L) log Z; energy e; entropy s = (e − f)/T; specific_heat c = ∂e/∂T; magnetization m = ∂f/∂h,
    which is that of the operator in the field term; susceptibility χ = −∂m/∂h.

    temperature: T > 0 in the chain's units, or an array, whose shape the results have.
    method: "auto", "transfer", "bethe", "mps", "exact" or "free".
    """
    task = Thermal(chain=chain, temperature=temperature, method=method, atol=atol, budget=Budget(limits))
    result: Thermodynamics = run.answer(task)
    return result


@dataclass(frozen=True, kw_only=True)
class Thermal(Task):
    """what: the quantities that are wanted; by default all six."""

    methods = METHODS.names
    columns = ("temperature", "quantity", "value", "error", "method")
    axis_name = "temperature"

    temperature: ArrayLike
    what: Iterable[str] | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        return hermitian(self.chain, "thermodynamics")

    @cached_property
    def axis(self) -> Axis:
        return Axis("temperature", temperatures(self.temperature))

    @cached_property
    def _names(self) -> list[str]:
        names = list(QUANTITIES) if self.what is None else read_names(self.what)
        for name in names:
            check_name("quantity", name, QUANTITIES)
        return names

    @cached_property
    def _distinct(self) -> tuple[np.ndarray, np.ndarray]:
        """The temperatures from the highest down, and the index among them of each given one."""
        negated, places = np.unique(-self.axis.values, return_inverse=True)
        return -negated, places.reshape(self.axis.values.shape)

    @cached_property
    def _factors(self) -> np.ndarray:
        """What turns each of the `Cumulants` into its quantity."""
        t, spin = self._distinct[0], UNIT_FACTORS[check_chain(self.chain).units][1]
        one = np.ones(len(t))
        return np.stack([-t, t, one, one, spin * one, spin**2 / np.maximum(t, 1e-300)], axis=1)

    @cached_property
    def _choice(self) -> Choice[Answer]:
        reduction, atol = self._reduction, inputs.positive("atol", self.atol)
        weights = [gibbs(reduction, t) for t in self._distinct[0].tolist()]
        with np.errstate(over="ignore"):
            allowed = np.clip(METHOD_SHARE * atol / np.abs(self._factors), 1e-300, 1.0)
        allowed[:, ~np.isin(QUANTITIES, self._names)] = 1.0
        request = EquilibriumRequest(reduction.hamiltonian, allowed, self.budget)
        return Choice(METHODS, self.method, request, weights, None if weights else Answer(allowed, allowed))

    @property
    def entries(self) -> int:
        return self.axis.values.size * len(self._names)

    def why_known(self) -> str | None:
        return None if self.axis.values.size else "there is no temperature"

    def seconds(self) -> float:
        return self._choice.seconds()

    def compute(self) -> Results:
        attempt, length = self._choice.run(), self.chain.length
        answer, places = attempt.outcome, self._distinct[1]
        shift = constant(self._reduction) / (1 if length == math.inf else length) * np.array([1, 1, 0, 0, 0, 0])
        with np.errstate(over="ignore"):
            values, errors = answer.values * self._factors, (answer.errors + _UNDERFLOW) * np.abs(self._factors)
        values, errors = values + shift, errors + 2 * EPSILON * (np.abs(values) + np.abs(shift))
        estimates = {
            QUANTITIES[i]: to_estimate(values[places, i], errors[places, i], attempt.method, answer.details)
            for i in map(QUANTITIES.index, self._names)
        }
        return Results.within(self.atol, self.axis, estimates, attempt.cause)

    def presented(self, results: Results) -> object:
        estimates: dict[str, Any] = dict(results.quantities)
        return Thermodynamics(**estimates) if self.what is None else estimates


TASK = Thermal
