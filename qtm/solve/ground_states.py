"""Ground states, for whoever starts from one or measures in one."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.model import inputs
from qtm.model.equilibrium import Answer, EquilibriumRequest, GroundStates, Lowest
from qtm.model.errors import InputError, LimitError
from qtm.model.estimate import DEFAULT_ATOL
from qtm.model.limits import binomial
from qtm.model.reduction import Reduction
from qtm.solve.choice import Attempt, Choice
from qtm.solve.equilibrium import hermitian
from qtm.solve.methods import Methods
from qtm.solve.task import Calculation

STATES = Methods("the ground state", "GROUND_STATES", ("exact", "mps"), asks_all=True)

# The last result, if it is small: a call that is estimated, refused in part or cross-checked asks for it again.
_last: dict[object, Attempt[Answer]] = {}
_MOST_KEPT_ENTRIES = 1e6


def lowest_of(reduction: Reduction, magnons: object) -> Lowest:
    length = reduction.hamiltonian.length
    if magnons is not None and length == math.inf:
        raise InputError("the infinite chain takes no number of magnons; its field sets the magnetisation")
    count = None if magnons is None else inputs.integer("magnons", magnons, least=0, most=length)
    return Lowest(reduction.scale.real, reduction.field.real, count)


@dataclass(frozen=True, kw_only=True)
class GroundState(Calculation[Attempt[Answer]]):
    magnons: int | None = None
    method: str = "auto"
    atol: float = DEFAULT_ATOL
    may_be_several: bool = False

    @cached_property
    def _choice(self) -> Choice[Answer]:
        reduction = hermitian(self.chain, "the ground state")
        lowest = lowest_of(reduction, self.magnons)
        if self.chain.length == math.inf:
            raise LimitError("a ground state needs a finite length. For the infinite chain there is ground_energy")
        request = EquilibriumRequest(reduction.hamiltonian, np.array(inputs.positive("atol", self.atol)), self.budget)
        return Choice(STATES, self.method, request, GroundStates(lowest, self.may_be_several))

    def seconds(self) -> float:
        return self._choice.seconds()

    def compute(self) -> Attempt[Answer]:
        return self._choice.run()

    def is_met(self, result: Attempt[Answer]) -> bool:
        return result.excess <= 0

    def as_part(self) -> Attempt[Answer]:
        """For another task, whose method it takes if it can."""
        own = replace(self, method=self.method if self.method in STATES.names else "auto", atol=max(self.atol, 1e-13))
        key = own.chain, own.magnons, own.method, own.atol, own.may_be_several
        if (found := _last.get(key)) is None:
            found = own.compute()
            _last.clear()
            is_small = found.method == "mps" or binomial(self.chain.length, self.chain.length // 2) < _MOST_KEPT_ENTRIES
            if is_small and found.excess <= 0:
                _last[key] = found
        return found
