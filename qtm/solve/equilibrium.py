"""What `thermodynamics`, `ground_energy` and `correlation` share: a Hermitian chain, and one way to run a method."""

import math
from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain, check_chain
from qtm.model.equilibrium import Answer, Gibbs, Question
from qtm.model.errors import AccuracyError, InputError
from qtm.model.estimate import Estimate
from qtm.model.hamiltonian import Varying
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import Reduction, reduce
from qtm.solve.choice import cheapest, solve
from qtm.solve.methods import Task
from qtm.solve.nearest import offering, shortened


def hermitian(chain: Chain, what: str) -> Reduction:
    """With a scale that is not negative: −H has the twist −κ and the anisotropy −Δ."""
    reduction = reduce(check_chain(chain))
    h, scale = reduction.hamiltonian, reduction.scale
    if not h.is_hermitian or scale.imag or reduction.field.imag:
        cause = "a twist whose modulus is not 1"
        for name in ("delta", "coupling", "field"):
            if np.any(np.array(getattr(chain, name), dtype=complex).imag):
                cause = f"a complex {name}"
        raise InputError(f"{what} needs a Hermitian chain, and this one has {cause}")
    if not scale:
        return replace(reduction, hamiltonian=replace(h, delta=0j))
    if scale.real > 0:
        return reduction
    varying = None if h.varying is None else Varying(h.varying.coupling, -h.varying.interaction, -h.varying.field)
    return replace(reduction, hamiltonian=replace(h, delta=-h.delta, twist=-h.twist, varying=varying), scale=-scale)


def constant(reduction: Reduction) -> float:
    """What the units add to H: in all, or per site on the infinite chain."""
    h = reduction.hamiltonian
    if h.length < math.inf:
        return replace(reduction, field=0j).offset(0).real
    return (reduction.scale * h.delta).real if reduction.has_constant else 0.0


def gibbs(reduction: Reduction, temperature: float) -> Gibbs:
    weight = Gibbs(reduction.scale.real / temperature, reduction.field.real / temperature)
    h = reduction.hamiltonian
    if not weight.beta * (h.fastest_hop + h.strongest_interaction + h.strongest_field) + abs(weight.bias) < 1e100:
        raise InputError(f"temperature {temperature:g} is below 1e-100 of the chain's energies. Use ground_energy")
    return weight


def real_array(name: str, values: Any) -> np.ndarray:
    array = inputs.number_array(name, values)
    if array.imag.any():
        raise InputError(f"{name} must be real, not {array[array.imag != 0][0]:g}")
    return array.real


def temperatures(values: Any) -> np.ndarray:
    array = real_array("temperature", values)
    if np.any(array <= 0):
        raise InputError(
            f"temperature must be above zero, not {array[array <= 0][0]:g}. For T = 0 there is ground_energy"
        )
    return array


class Equilibrium(ABC):
    """A problem that is checked and ready for any method. argument: as the task takes it. entries: of all results.

    parts: those that could yield if it is refused, besides the length and the tolerance.
    """

    task: Task
    argument: Any
    parts: dict[str, Any]
    entries = 1

    def __init__(self, chain: Chain, atol: Any) -> None:
        self.reduction, self.atol = hermitian(chain, self.task.quantity), inputs.positive("atol", atol)
        self._chain = chain

    @abstractmethod
    def _like(self, chain: Chain, atol: float, budget: Budget, parts: dict[str, Any]) -> "Equilibrium":
        """This problem with other parts."""

    @abstractmethod
    def _allowed(self) -> np.ndarray:
        """The errors that a method's answer may have."""

    @abstractmethod
    def _results(self, answer: Answer, method: str) -> dict[str, Estimate]:
        """In the chain's units."""

    @abstractmethod
    def known(self) -> tuple[str, Answer] | None:
        """Why no method has anything to do, and the answer, if that is so."""

    def _question(self, budget: Budget) -> Question:
        return Question(self.reduction.hamiltonian, np.maximum(self._allowed(), 1e-300), budget)

    @property
    def serving(self) -> tuple[str, ...]:
        return self.task.serving(self._question(Budget(None)).needs)

    def seconds(self, method: str, budget: Budget) -> float:
        """The estimate for one method, or LimitError."""
        question = self._question(budget)
        methods = self.task.candidates(method, question.needs)
        return 0.0 if self.known() else cheapest(self.task, methods, question, self.argument)[1].seconds

    def run(self, method: str, budget: Budget) -> tuple[dict[str, Estimate], str]:
        """The results, and why any of them misses the tolerance."""
        question, explanation = self._question(budget), "rounding alone is above it. Raise atol"
        methods = self.task.candidates(method, question.needs)
        if known := self.known():
            results = self._results(known[1], "conservation")
        else:
            attempt = solve(self.task, methods, question, self.argument)
            results = self._results(attempt.outcome, attempt.method)
            explanation = attempt.explanation if attempt.excess > 0 else explanation
        missed = [name for name, result in results.items() if not np.all(result.error <= self.atol)]
        return results, f"{', '.join(missed)} missed the tolerance: {explanation}" if missed else ""

    def run_or_advise(self, method: str, budget: Budget) -> tuple[dict[str, Estimate], str]:
        """As `run`, with a refusal that says what would work."""

        def seconds(length: Any, atol: float, **parts: Any) -> float:
            own = Budget(budget.limits)
            return self._like(shortened(self._chain, length), atol, own, parts).seconds(method, own)

        with offering(budget, seconds, **self.parts, length=self._chain.length, atol=self.atol):
            return self.run(method, budget)

    def presented(self, results: dict[str, Estimate]) -> Any:
        """As the entry point returns them."""
        (result,) = results.values()
        return result

    def answer(self, method: str, limits: Limits | None) -> Any:
        results, failure = self.run_or_advise(method, Budget(limits))
        if failure:
            raise AccuracyError(failure, self.presented(results))
        return self.presented(results)
