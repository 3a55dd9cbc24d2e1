"""Requests about equilibrium, as the routes take them, and their answers.

In all of them H is Hermitian, and the chain's is a multiple of it that is not negative.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qtm.model.errors import InputError
from qtm.model.features import Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.measurements import WordSum, charge_of
from qtm.model.method import Plan, out_of_time
from qtm.model.states import InitialState
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime


class Gibbs(NamedTuple):
    """The weight exp(−K), with K = beta·H + bias·M and M = Σσᶻ."""

    beta: float
    bias: float


class Cumulants(NamedTuple):
    """log Z, <K>, log Z + <K>, the variance of K, <M> and the variance of M: each per site. Or their errors."""

    log_z: float
    mean_k: float
    entropy: float
    variance_k: float
    mean_m: float
    variance_m: float


@dataclass(frozen=True, eq=False)
class Answer:
    """What is not known has an infinite error. details: the settings, and under "failure" why they fell short."""

    values: np.ndarray
    errors: np.ndarray
    details: dict[str, Any] = field(default_factory=dict)

    @property
    def unknown_count(self) -> int:
        return int(np.count_nonzero(np.isinf(self.errors)))

    @staticmethod
    def of(values: Any, errors: Any, **details: Any) -> "Answer":
        is_sound = np.isfinite(values) & ~np.isnan(errors)
        return Answer(np.where(is_sound, values, 0), np.where(is_sound, errors, np.inf), details)

    @staticmethod
    def unknown(shape: Any, failure: str) -> "Answer":
        return Answer(np.zeros(shape), np.full(shape, np.inf), {"failure": failure})


@dataclass(frozen=True, eq=False)
class EquilibriumRequest:
    """atols: the errors that are allowed, in a shape that fits that of the answer."""

    hamiltonian: Hamiltonian
    atols: np.ndarray
    budget: Budget

    @property
    def needs(self) -> set[Feature]:
        return {Feature.INFINITE if need is Feature.FLIPS else need for need in self.hamiltonian.needs()}

    def excess(self, answer: Answer) -> float:
        """The log of the worst ratio of an error to what is allowed."""
        with np.errstate(over="ignore"):
            return math.log(np.max(answer.errors / self.atols, initial=1e-300))


class Lowest(NamedTuple):
    """Asks for the least eigenvalue of scale·H + field·M with this many down spins, or with any number.

    On the infinite chain it is per site.
    """

    scale: float
    field: float
    magnons: int | None


class GroundStates(NamedTuple):
    """Asks for the ground state, or for all of them if there may be several.

    The answer has their energy as its value, their error as its own, and "states" and "energy_error" in its details.
    """

    lowest: Lowest
    may_be_several: bool


LIFT = "A small field that varies from site to site would lift it"


def degenerate(sectors: Sequence[int]) -> InputError:
    if len(sectors) == 1:
        return InputError(f"the ground state with {sectors[0]} down spins is degenerate, within rounding. {LIFT}")
    return InputError(
        f"the ground state is degenerate among {', '.join(map(str, sectors))} down spins. Choose with magnons=…"
    )


class Correlators(NamedTuple):
    """Asks for Tr[exp(−K) exp(iHt) A exp(−iHt) B]/Z, for each real time and each pair (A, B) of opposite charges.

    The sizes of the weights of an operator add up to 1.
    """

    pairs: list[tuple[WordSum, WordSum]]
    times: np.ndarray
    gibbs: Gibbs


class GroundCorrelators(NamedTuple):
    """The same as the mean over these eigenstates of H, whose energies have this error."""

    pairs: list[tuple[WordSum, WordSum]]
    times: np.ndarray
    states: list[InitialState]
    energies: list[float]
    energy_error: float

    @property
    def inherited_errors(self) -> np.ndarray:
        """At each time."""
        return np.asarray(2 * max(state.error for state in self.states) + np.abs(self.times) * self.energy_error)


def charge(operator: WordSum) -> int:
    """The down spins that it adds."""
    return charge_of(operator[0][0][0])


class Level(NamedTuple):
    """The least energy of a sector."""

    energy: float
    error: float
    magnons: int


def least(levels: Sequence[Level]) -> Level:
    """The true minimum is at most the lowest energy plus its error, and at least the lowest of energy − error."""
    best = min(levels)
    return best._replace(error=max(level.error - (level.energy - best.energy) for level in levels))


def each_temperature(
    request: EquilibriumRequest, weights: list[Gibbs], plan_one: Callable[[Gibbs, np.ndarray], Plan[Answer]]
) -> Plan[Answer]:
    """The plan of a method that does its temperatures one by one, from the highest down. A sample sets the cost."""
    count = len(weights)
    sample = {i: plan_one(weights[i], request.atols[i]) for i in sorted({count - 1 - k * count // 9 for k in range(9)})}

    def run() -> Answer:
        answers: list[Answer] = []
        try:
            for i in progress.track(range(count), "temperatures"):
                answers.append((sample.get(i) or plan_one(weights[i], request.atols[i])).run())
        except OutOfTime:
            if not answers:
                raise
            failure = out_of_time(f"{len(answers)} of {count} temperatures")
            answers += [Answer.unknown(len(Cumulants._fields), failure)] * (count - len(answers))
        details = {key: value for answer in answers for key, value in answer.details.items()}
        return Answer(np.array([a.values for a in answers]), np.array([a.errors for a in answers]), details)

    seconds = sum(plan.seconds for plan in sample.values()) * count / len(sample)
    return Plan(seconds, max(plan.memory for plan in sample.values()), run)
