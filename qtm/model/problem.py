"""One matrix element, in the checked form that the methods take."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.model.hamiltonian import Hamiltonian, Varying
from qtm.model.splitting import Splitting


@dataclass(frozen=True, eq=False)
class Problem:
    """<final| … |initial> between basis states of a finite chain, with the fields of a Hamiltonian.

    After all spins are flipped, the twist is the inverse of the chain's. `base_twist` and `twist_power` keep that
    exact, for methods that work beyond double precision.
    """

    length: int
    delta: complex
    base_twist: complex
    initial: np.ndarray
    final: np.ndarray
    twist_power: int = 1
    is_open: bool = False
    varying: Varying | None = None
    splitting: Splitting | None = None

    @staticmethod
    def of(hamiltonian: Hamiltonian, initial: np.ndarray, final: np.ndarray) -> Problem:
        h = hamiltonian
        return Problem(
            h.length, h.delta, h.twist, initial, final, is_open=h.is_open, varying=h.varying, splitting=h.splitting
        )

    @cached_property
    def hamiltonian(self) -> Hamiltonian:
        return Hamiltonian(self.length, self.delta, self.twist, self.is_open, self.varying, self.splitting)

    @property
    def wrapping_length(self) -> int:
        """The ring whose lattice has the same finite-size errors. A double row goes along the chain and back."""
        return 2 * self.length + 2 if self.is_open else self.length

    @property
    def twist(self) -> complex:
        return self.base_twist if self.twist_power == 1 else 1 / self.base_twist

    @property
    def magnons(self) -> int:
        return len(self.initial)

    @property
    def fewer_spins(self) -> int:
        """The number of magnons or of holes, whichever is less."""
        return min(self.magnons, self.length - self.magnons)

    @property
    def conserves_magnons(self) -> bool:
        return len(self.initial) == len(self.final)

    @property
    def is_trivial(self) -> bool:
        """Whether no spin can move, so that G is 0 or a plain phase."""
        return not self.conserves_magnons or not self.fewer_spins

    @cached_property
    def is_return(self) -> bool:
        return self.conserves_magnons and bool((self.initial == self.final).all())

    @property
    def at_time_zero(self) -> complex:
        return 1 + 0j if self.is_return else 0j

    @property
    def fastest_hop(self) -> float:
        return self.hamiltonian.fastest_hop

    @cached_property
    def minority(self) -> Problem:
        """The same amplitude with at most half of the spins down. fSim gates tell up from down, so they stay."""
        if 2 * self.magnons <= self.length or self.splitting and self.splitting.fsim:
            return self
        initial, final = (np.delete(np.arange(self.length), sites) for sites in (self.initial, self.final))
        varying = None if self.varying is None else self.varying._replace(field=-self.varying.field)
        return replace(self, initial=initial, final=final, twist_power=-self.twist_power, varying=varying)

    @cached_property
    def _visited(self) -> np.ndarray:
        if self.is_return:
            return self.initial
        sites = np.concatenate((self.initial, self.final))
        sites.sort(kind="stable")
        return np.concatenate((sites[:1], sites[1:][sites[1:] > sites[:-1]]))

    @cached_property
    def gaps(self) -> np.ndarray:
        """The length of the run of sites that are up in both states, before each site that is not."""
        sites = self._visited
        return sites - np.concatenate((sites[-1:] - self.length, sites[:-1])) - 1

    def with_gaps_up_to(self, longest: int) -> Problem:
        """Shorten every longer gap, and turn the ring so that the longest gap comes last."""
        places = (np.minimum(self.gaps, longest) + 1).cumsum()
        length = int(places[-1])
        places = (places - places[self.gaps.argmax()]) % length
        initial, final = (np.sort(places[self._visited.searchsorted(s)]) for s in (self.initial, self.final))
        return replace(self, length=length, initial=initial, final=final)

    @cached_property
    def _flow(self) -> np.ndarray:
        """The magnons that cross each gap to the right, if none crosses the end of the ring."""
        return self.initial.searchsorted(self._visited) - self.final.searchsorted(self._visited)

    @cached_property
    def _median_flow(self) -> int:
        if self.is_open:
            return 0
        order = self._flow.argsort(kind="stable")
        return int(self._flow[order[(self.gaps[order] + 1).cumsum().searchsorted(self.length / 2)]])

    @cached_property
    def _direct_moves(self) -> list[int]:
        """How far each of a few magnons goes, if all are within half of the ring and so none goes round."""
        if not 0 < self.magnons == len(self.final) < 20:
            return []
        initial, final = self.initial.tolist(), self.final.tolist()
        is_compact = 2 * (max(initial[-1], final[-1]) - min(initial[0], final[0])) < self.length
        return [abs(a - b) for a, b in zip(initial, final, strict=True)] if is_compact else []

    @cached_property
    def fewest_hops(self) -> int:
        """The order in t at which the amplitude starts: the least transport that turns one state into the other."""
        if self.is_return:
            return 0
        if moves := self._direct_moves:
            return sum(moves)
        return int(np.abs(self._flow - self._median_flow) @ (self.gaps + 1.0))

    def log_size_guess(self, duration: float) -> float:
        """About log|G| outside the light cone, and 0 inside."""
        if self.varying is not None:
            duration *= float(np.abs(self.varying.coupling).mean())
        return min(self.fewest_hops * math.log(2 * max(duration, 1e-320)) - math.lgamma(self.fewest_hops + 1), 0.0)

    @cached_property
    def longest_move(self) -> int:
        """How far some magnon has to go, about: they keep their order, and turn round the ring to least transport."""
        if self.is_return:
            return 0
        if moves := self._direct_moves:
            return max(moves)
        places = np.arange(self.magnons) - self._median_flow
        moves = self.final[places % self.magnons] + places // self.magnons * self.length - self.initial
        return int(np.abs(moves).max())
