"""The entry points `ground_energy` and `ground_state`."""

import math
from typing import Any

import numpy as np

from qtm.exact import ground
from qtm.exact.state import State
from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.equilibrium import Answer, Lowest
from qtm.model.errors import InputError, LimitError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.method import Plan
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.solve.equilibrium import Equilibrium, constant
from qtm.solve.methods import GROUND
from qtm.solve.nearest import offering, shortened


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
    method: "auto", "bethe" or "exact".
    """
    result: Estimate = Ground(chain, magnons, atol).answer(method, limits)
    return result


def ground_state(chain: Chain, *, magnons: int | None = None, limits: Limits | None = None) -> State:
    """The normalised ground state of a finite chain, with this many down spins or among all.

    Its largest amplitude is real and positive. If it is degenerate, InputError says so.
    """
    parts, budget = Ground(chain, magnons, DEFAULT_ATOL).parts, Budget(limits)

    def planned(length: Any, magnons: int | None = None) -> Plan:
        if length == math.inf:
            raise LimitError("ground_state needs a finite length. For the infinite chain there is ground_energy")
        problem = Ground(shortened(chain, length), magnons, DEFAULT_ATOL)
        plan = ground.plan_state(problem.reduction.hamiltonian, problem.argument)
        budget.require("the ground state", plan.seconds, plan.memory, plan.advice)
        return plan

    with offering(budget, lambda **own: planned(**own).seconds, **parts, length=chain.length):
        plan = planned(chain.length, magnons)
    with budget.enforced("the ground state"):
        found, vector, error = plan.run()
    return State(chain, found, 0.0, error, vector[None], Scaled.join([Scaled(1 + 0j, error)]))


class Ground(Equilibrium):
    task = GROUND

    def __init__(self, chain: Chain, magnons: Any, atol: Any) -> None:
        super().__init__(chain, atol)
        if magnons is not None and chain.length == math.inf:
            raise InputError("the infinite chain takes no number of magnons; its field sets the magnetisation")
        count = None if magnons is None else inputs.integer("magnons", magnons, least=0, most=chain.length)
        self.argument = Lowest(self.reduction.scale.real, self.reduction.field.real, count)
        self.parts = {} if count is None else {"magnons": count}

    def _like(self, chain: Chain, atol: float, budget: Budget, parts: dict[str, Any]) -> Equilibrium:
        return Ground(chain, parts.get("magnons"), atol)

    def _allowed(self) -> np.ndarray:
        return np.array(METHOD_SHARE * self.atol)

    def known(self) -> tuple[str, Answer] | None:
        """A bond of H is −2Δ ± 2 on opposite spins, and 0 on parallel ones. So at Δ ≤ −1 nothing is below those."""
        h, (scale, field, magnons) = self.reduction.hamiltonian, self.argument
        is_polarised = magnons is None and h.varying is None and h.delta.real <= -1
        if scale and not is_polarised:
            return None
        why = "all spins are parallel" if scale else "the spins are not coupled"
        if h.length == math.inf:
            return why, Answer.of(-abs(field), 0.0)
        if magnons is None:
            magnons = h.length if field > 0 else 0
        return why, Answer.of(field * (h.length - 2 * magnons), 0.0, magnons=magnons)

    def _results(self, answer: Answer, method: str) -> dict[str, Estimate]:
        shift = constant(self.reduction)
        error = answer.errors + 2 * EPSILON * (np.abs(answer.values) + abs(shift))
        return {"ground_energy": to_estimate(answer.values + shift, error, method, answer.details)}
