"""The evolved state itself."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qtm.exact.chebyshev import LOG_ROUNDING
from qtm.exact.frame import Framed
from qtm.exact.quench import Evolutions, joined
from qtm.exact.sector import Sector
from qtm.model import features
from qtm.model.chain import Chain, Circuit
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.limits import Budget, Limits, binomial
from qtm.model.reduction import Reduction, reduce
from qtm.model.states import StateLike, read_state
from qtm.model.superposition import Component
from qtm.numerics.scaled import Scaled, shifted
from qtm.solve import run
from qtm.solve.named_states import resolved
from qtm.solve.state import State
from qtm.solve.summation import OVERLAP
from qtm.solve.task import Calculation

_WORST_RELATIVE_ERROR = 1e-8


def evolve(chain: Chain | Circuit, initial: StateLike, t: ArrayLike, *, limits: Limits | None = None) -> State:
    """The state exp(−iHt)|initial> of a finite chain, at one time or at an array of them. It is not normalised."""
    return run.run(Evolve(chain=chain, state=initial, time=t, budget=Budget(limits)))


@dataclass(frozen=True, kw_only=True)
class Evolve(Calculation[State]):
    state: StateLike
    time: ArrayLike

    @cached_property
    def _reduction(self) -> Reduction:
        return reduce(self.chain)

    @cached_property
    def _times(self) -> np.ndarray:
        return self._reduction.times(self.time).ravel()

    @cached_property
    def _components(self) -> list[Component]:
        h = self._reduction.hamiltonian
        state = read_state(h.length, resolved(self.chain, self.state, "initial", self.budget, "exact"), "initial")
        features.require("evolve", h.needs(state), OVERLAP.planner("exact").serves)
        return list(state.components())

    @cached_property
    def _evolutions(self) -> tuple[Framed, Evolutions]:
        h, reduced = self._reduction.hamiltonian, self._times * self._reduction.scale
        size = sum(binomial(h.length, component.magnons) for component in self._components)
        reserved = size * (16 * (len(reduced) + 1) + COSTS.measuring.reordered_entry_bytes)
        self.budget.require("the evolved state", 0, reserved + COSTS.evolution.site_bytes * h.length)
        framed = Framed(h, self._components, reduced, LOG_ROUNDING, whole=True)
        evolutions = Evolutions(framed, framed.states, reduced, LOG_ROUNDING, self.budget, reserved)
        self.budget.require("the evolved state", evolutions.seconds, evolutions.memory)
        return framed, evolutions

    def seconds(self) -> float:
        return self._evolutions[1].seconds

    def compute(self) -> State:
        (framed, evolutions), count = self._evolutions, len(self._times)
        sectors = [Sector(self.chain.length, component.magnons) for component in self._components]
        units = np.empty((count, sum(math.comb(s.length, s.magnons) for s in sectors)), dtype=complex)
        norms = [Scaled(0j)] * count
        with self.budget.enforced("the evolution"):
            for parts in evolutions.states():
                place = parts[0].place
                t = self._times[place : place + 1]
                weights, norm = joined([p.size * self._factor(s, t) for p, s in zip(parts, sectors, strict=True)])
                if not norm.error <= _WORST_RELATIVE_ERROR * norm.mantissa:
                    raise AccuracyError(
                        f"rounding leaves the state at t = {t[0]:g} with a relative error above "
                        f"{_WORST_RELATIVE_ERROR:g}"
                    )
                vectors = (part.vector.ranked[::-1] if framed.frame.flipped else part.vector.ranked for part in parts)
                ordered = [w * s.reordered(vector) for w, s, vector in zip(weights, sectors, vectors, strict=True)]
                units[place], norms[place] = np.concatenate(ordered), Scaled.join([norm])
        all_norms, time = Scaled.join([Scaled(0j), *norms])[1:], np.asarray(self.time)[()]
        error = np.reshape(shifted(all_norms.error, all_norms.exponent), np.shape(time))[()]
        if len(sectors) == 1:
            return State(self.chain, sectors[0].magnons, time, error, units, all_norms)
        return State(self.chain, None, time, error, units, all_norms, tuple(sector.magnons for sector in sectors))

    def _factor(self, sector: Sector, t: np.ndarray) -> Scaled:
        """The phase of the field and the constant, and the effect of the rounding of coupling·t."""
        reduction = self._reduction
        factor = Scaled(1.0, reduction.time_error * reduction.largest_turn(sector.magnons, t))
        return factor * reduction.phase(sector.magnons, t) if reduction.has_offset else factor
