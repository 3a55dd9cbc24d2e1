"""All Bethe states of a sector."""

from dataclasses import dataclass, replace

from qtm.bethe import states as bethe
from qtm.bethe.states import BetheState
from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce, uniform_ring
from qtm.solve import run
from qtm.solve.task import Calculation


def bethe_states(chain: Chain, magnons: int, *, limits: Limits | None = None) -> tuple[BetheState, ...]:
    """All C(L, m) Bethe states of a uniform ring, in order of energy. AccuracyError says if they are not complete."""
    return run.run(BetheStates(chain=chain, magnons=magnons, budget=Budget(limits)))


@dataclass(frozen=True, kw_only=True)
class BetheStates(Calculation[tuple[BetheState, ...]]):
    magnons: int

    def _sector(self) -> tuple[Hamiltonian, int]:
        return uniform_ring(self.chain, "bethe_states"), inputs.integer("magnons", self.magnons, 0, self.chain.length)

    def seconds(self) -> float:
        return bethe.estimated_seconds(*self._sector(), self.budget)

    def compute(self) -> tuple[BetheState, ...]:
        found, reduction = bethe.all_states(*self._sector(), self.budget), reduce(self.chain)
        offset = reduction.offset(int(self.magnons))
        states = [replace(state, energy=reduction.scale * state.energy + offset) for state in found]
        return tuple(sorted(states, key=lambda state: (round(state.energy.real, 10), round(state.energy.imag, 10))))
