"""The entry points that give states."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.bethe import states as bethe
from qtm.bethe.states import BetheState
from qtm.exact.chebyshev import LOG_ROUNDING
from qtm.exact.frame import Framed
from qtm.exact.quench import Evolutions, joined
from qtm.exact.sector import Sector
from qtm.exact.state import State
from qtm.model import features, inputs
from qtm.model.chain import Chain, Circuit
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.limits import Budget, Limits, binomial
from qtm.model.reduction import reduce
from qtm.model.states import StateLike, read_state
from qtm.model.superposition import Superposition
from qtm.numerics.scaled import Scaled, shifted
from qtm.solve.methods import METHODS, OVERLAP, PROPAGATOR
from qtm.solve.nearest import offering, shortened, stand_in

_ADVICE = "For single amplitudes try qtm.propagator, and for observables qtm.observe"
_WORST_RELATIVE_ERROR = 1e-8


def evolve(chain: Chain | Circuit, initial: StateLike, t: Any, *, limits: Limits | None = None) -> State:
    """The state exp(−iHt)|initial> of a finite chain, at one time or at an array of them. It is not normalised."""
    times = reduce(chain).times(t)
    evolving = evolving_or_advice(chain, initial, times.ravel(), Budget(limits), keeps_all=True)
    units, norms = np.empty((times.size, evolving.size), dtype=complex), [Scaled(0j)] * times.size
    with evolving.budget.enforced("the evolution"):
        for place, state in evolving.states():
            units[place], norms[place] = state._units[0], state._norms
    return evolving.state(np.asarray(t)[()], units, Scaled.join([Scaled(0j), *norms])[1:])


def evolving_or_advice(
    chain: Chain | Circuit, initial: Any, times: np.ndarray, budget: Budget, keeps_all: bool
) -> "Evolving":
    """keeps_all: whether the caller will hold all states at once."""
    state = read_state(chain.length, initial, "initial")

    def planned(t: np.ndarray, length: Any) -> Evolving:
        start = stand_in(state, chain.length, length)
        return Evolving(shortened(chain, length), start, t, budget, kept=t.size if keeps_all else 0)

    with offering(budget, lambda **own: planned(**own).seconds, reduce(chain).step, t=times, length=chain.length):
        return planned(times, chain.length)


class Evolving:
    """The states at several times, one by one. kept: how many the caller will hold at once."""

    def __init__(self, chain: Chain | Circuit, initial: Any, times: np.ndarray, budget: Budget, kept: int) -> None:
        self._chain, self._reduction, self.budget = chain, reduce(chain), budget
        self._times = times = self._reduction.times(times)
        h = self._reduction.hamiltonian
        state = read_state(h.length, initial, "initial")
        features.require("evolve", h.needs(state), METHODS["exact"].serves[OVERLAP], _ADVICE)
        assert isinstance(state, np.ndarray | Superposition)
        components = list(Superposition.of_state(h.length, state).components)
        self._sectors = [Sector(h.length, component.magnons) for component in components]
        size = sum(binomial(h.length, sector.magnons) for sector in self._sectors)
        reserved = size * (16 * (kept + 1) + COSTS.measuring.reordered_entry_bytes)
        budget.require("the evolved state", 0, reserved + COSTS.evolution.site_bytes * h.length, _ADVICE)
        self.size, reduced = int(size), times * self._reduction.scale
        self._framed = Framed(h, components, reduced, LOG_ROUNDING, whole=True)
        self._evolutions = Evolutions(self._framed, self._framed.states, reduced, LOG_ROUNDING, budget, reserved)
        self.seconds = self._evolutions.seconds
        budget.require("the evolved state", self.seconds, self._evolutions.memory, _ADVICE)

    def state(self, time: Any, units: np.ndarray, norms: Scaled) -> State:
        error = np.reshape(shifted(norms.error, norms.exponent), np.shape(time))[()]
        magnons = tuple(sector.magnons for sector in self._sectors)
        if len(magnons) == 1:
            return State(self._chain, magnons[0], time, error, units, norms)
        return State(self._chain, None, time, error, units, norms, magnons)

    def states(self) -> Iterator[tuple[int, State]]:
        """Each state with the index of its time."""
        for parts in self._evolutions.states():
            place = parts[0].place
            t = self._times[place : place + 1]
            weights, norm = joined([p.size * self._factor(s, t) for p, s in zip(parts, self._sectors, strict=True)])
            if not norm.error <= _WORST_RELATIVE_ERROR * norm.mantissa:
                raise AccuracyError(
                    f"rounding leaves the state at t = {t[0]:g} with a relative error above "
                    f"{_WORST_RELATIVE_ERROR:g}. Try a shorter time"
                )
            vectors = (part.vector.ranked[::-1] if self._framed.frame.flipped else part.vector.ranked for part in parts)
            units = [w * s.reordered(vector) for w, s, vector in zip(weights, self._sectors, vectors, strict=True)]
            yield place, self.state(t[0], np.concatenate(units)[None], Scaled.join([norm]))

    def _factor(self, sector: Sector, t: np.ndarray) -> Scaled:
        """The phase of the field and the constant, and the effect of the rounding of coupling·t."""
        reduction = self._reduction
        factor = Scaled(1.0, reduction.time_error * reduction.largest_turn(sector.magnons, t))
        return factor * reduction.phase(sector.magnons, t) if reduction.has_offset else factor


def bethe_states(chain: Chain, magnons: int, *, limits: Limits | None = None) -> tuple[BetheState, ...]:
    """All C(L, m) Bethe states of a uniform ring, in order of energy. AccuracyError says if they are not complete."""
    reduction = reduce(chain)
    features.require("bethe_states", reduction.hamiltonian.needs(), METHODS["bethe"].serves[PROPAGATOR])
    count = inputs.integer("magnons", magnons, least=0, most=chain.length)
    budget, h = Budget(limits), reduction.hamiltonian

    def seconds(magnons: int) -> float:
        return bethe.estimated_seconds(h, magnons, budget)

    with offering(budget, seconds, magnons=count):
        found, offset = bethe.all_states(h, count, budget), reduction.offset(count)
    states = [replace(state, energy=reduction.scale * state.energy + offset) for state in found]
    return tuple(sorted(states, key=lambda state: (round(state.energy.real, 10), round(state.energy.imag, 10))))
