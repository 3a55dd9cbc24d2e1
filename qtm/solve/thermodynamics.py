"""The entry point `thermodynamics`."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from qtm.model.chain import Chain
from qtm.model.equilibrium import Answer
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import UNIT_FACTORS
from qtm.numerics.scaled import EPSILON
from qtm.solve.equilibrium import Equilibrium, constant, gibbs, temperatures
from qtm.solve.methods import THERMODYNAMICS


@dataclass(frozen=True, repr=False)
class Thermodynamics(Mapping[str, Estimate]):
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
        return dict[str, Estimate](vars(self))[name]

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
    chain: Chain, temperature: Any, *, method: str = "auto", atol: float = DEFAULT_ATOL, limits: Limits | None = None
) -> Thermodynamics:
    """The six quantities of the Gibbs state exp(−H/T), per site: each an `Estimate` with error ≤ atol.

    free_energy f = −(T/L) log Z; energy e; entropy s = (e − f)/T; specific_heat c = ∂e/∂T; magnetization m = ∂f/∂h,
    which is that of the operator in the field term; susceptibility χ = −∂m/∂h.

    temperature: T > 0 in the chain's units, or an array, whose shape the results have.
    method: "auto", "transfer", "bethe", "mps", "exact" or "free".
    """
    result: Thermodynamics = Thermal(chain, temperature, atol).answer(method, limits)
    return result


class Thermal(Equilibrium):
    task = THERMODYNAMICS

    def __init__(self, chain: Chain, temperature: Any, atol: Any) -> None:
        super().__init__(chain, atol)
        given = temperatures(temperature)
        self.parts, self.entries = {"temperature": given}, given.size * len(QUANTITIES)
        negated, places = np.unique(-given, return_inverse=True)
        t, self._places = -negated, places.reshape(given.shape)
        self.argument = [gibbs(self.reduction, each) for each in t.tolist()]
        # What turns each of the `Cumulants` into its quantity.
        spin, one = UNIT_FACTORS[chain.units][1], np.ones(len(t))
        self._factors = np.stack([-t, t, one, one, spin * one, spin**2 / np.maximum(t, 1e-300)], axis=1)

    def _like(self, chain: Chain, atol: float, budget: Budget, parts: dict[str, Any]) -> Equilibrium:
        return Thermal(chain, parts["temperature"], atol)

    def _allowed(self) -> np.ndarray:
        with np.errstate(over="ignore"):
            return np.asarray(np.minimum(METHOD_SHARE * self.atol / np.abs(self._factors), 1.0))

    def known(self) -> tuple[str, Answer] | None:
        return None if self.argument else ("there is no temperature", Answer(self._factors, self._factors))

    def _results(self, answer: Answer, method: str) -> dict[str, Estimate]:
        length = self.reduction.hamiltonian.length
        shift = constant(self.reduction) / (1 if length == math.inf else length) * np.array([1, 1, 0, 0, 0, 0])
        with np.errstate(over="ignore"):
            values, errors = answer.values * self._factors, (answer.errors + _UNDERFLOW) * np.abs(self._factors)
        values, errors = values + shift, errors + 2 * EPSILON * (np.abs(values) + np.abs(shift))
        return {
            name: to_estimate(values[self._places, i], errors[self._places, i], method, answer.details)
            for i, name in enumerate(QUANTITIES)
        }

    def presented(self, results: dict[str, Estimate]) -> Thermodynamics:
        return Thermodynamics(**results)
