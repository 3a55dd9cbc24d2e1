"""The ground energy, and the ground state."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.equilibrium import Answer, EquilibriumRequest, Lowest
from qtm.model.errors import AccuracyError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import Reduction
from qtm.model.results import Results
from qtm.solve import run
from qtm.solve.choice import Choice
from qtm.solve.equilibrium import energies, hermitian
from qtm.solve.ground_states import GroundState, lowest_of
from qtm.solve.methods import Methods
from qtm.solve.state import State, state_of
from qtm.solve.task import Task

METHODS = Methods("the ground energy", "GROUND", ("exact", "bethe", "free", "mps"), asks_all=True)


def ground_energy(
    chain: Chain,
    *,
    magnons: int | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Estimate:
    """The least eigenvalue of H, as an `Estimate` with error ≤ atol. On the infinite chain it is per site.

    magnons: the number of down spins; by default the one that gives the least. `details["magnons"]` holds it.
    method: "auto", "bethe", "exact", "free" or "mps".
    """
    result: Estimate = run.answer(Ground(chain=chain, magnons=magnons, method=method, atol=atol, budget=Budget(limits)))
    return result


def ground_state(
    chain: Chain,
    *,
    magnons: int | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> State:
    """The normalised ground state of a finite chain, with this many down spins or among all.

    If it is degenerate, InputError says so. By "exact", its largest amplitude is real and positive.
    method: "auto", "exact", or "mps" for open chains. atol: bounds the 2-norm of its error.
    """
    task = GroundState(chain=chain, magnons=magnons, method=method, atol=atol, budget=Budget(limits))
    attempt = run.run(task)
    state = state_of(chain, attempt.outcome.details["states"][0])
    if attempt.excess > 0:
        raise AccuracyError(f"the ground state has an error of {state.error:.1e}. {attempt.cause}", state)
    return state


@dataclass(frozen=True, kw_only=True)
class Ground(Task):
    methods = METHODS.names
    columns = ("quantity", "value", "error", "magnons", "method")
    axis_name, has_plot = None, False
    checked_as = "ground_energy"

    magnons: int | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        return hermitian(self.chain, "the ground state")

    def why_known(self) -> str | None:
        """A bond of H is −2Δ ± 2 on opposite spins, and 0 on parallel ones. So at Δ ≤ −1 nothing is below those."""
        h = self._reduction.hamiltonian
        if not self._reduction.scale:
            return "the spins are not coupled"
        return "all spins are parallel" if self.magnons is None and h.varying is None and h.delta.real <= -1 else None

    def _in_the_field_alone(self, lowest: Lowest) -> Answer:
        length, (_, field, magnons) = self.chain.length, lowest
        if length == math.inf:
            return Answer.of(-abs(field), 0.0)
        if magnons is None:
            magnons = length if field > 0 else 0
        return Answer.of(field * (length - 2 * magnons), 0.0, magnons=magnons)

    @cached_property
    def _choice(self) -> Choice[Answer]:
        lowest, allowed = lowest_of(self._reduction, self.magnons), METHOD_SHARE * inputs.positive("atol", self.atol)
        request = EquilibriumRequest(self._reduction.hamiltonian, np.array(max(allowed, 1e-300)), self.budget)
        return Choice(
            METHODS, self.method, request, lowest, self._in_the_field_alone(lowest) if self.why_known() else None
        )

    def seconds(self) -> float:
        return self._choice.seconds()

    def compute(self) -> Results:
        attempt = self._choice.run()
        results = Results.within(self.atol, None, {"ground_energy": energies(self._reduction, attempt)}, attempt.cause)
        return replace(results, more={"magnons": attempt.outcome.details.get("magnons")})


TASK = Ground
