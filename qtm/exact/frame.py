"""The chain as it is evolved: without the sites that no magnon reaches, mirrored, and with few spins down."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.exact import light_cone
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian, Terms, listed, sites_near
from qtm.model.superposition import Component

_MOST_PARTICLES = 170
MOST_SITES = 10**7


def require_few(particles: int) -> None:
    if particles > _MOST_PARTICLES:
        raise LimitError(f"the state of {particles} magnons would need over 1e100 bytes of memory")


@dataclass(frozen=True, eq=False)
class Frame:
    """The last of the kept sites is site 0 here, so that the order of the ranks is that of numpy.kron.

    kept: ascending sites of the chain. flipped: whether up and down are exchanged, as the sites left out are then down.
    radius: how far from the particles the kept sites reach, or None if they are all.
    """

    kept: np.ndarray
    flipped: bool
    radius: int | None = None

    @property
    def length(self) -> int:
        return len(self.kept)

    def places(self, sites: np.ndarray) -> np.ndarray:
        """−1 for a site that is left out."""
        found = np.minimum(np.searchsorted(self.kept, sites), self.length - 1)
        return np.where(self.kept[found] == sites, self.length - 1 - found, -1)

    def cut(self, cut: int) -> int:
        """The chain's sites below its cut are those from this one on."""
        return self.length - int(np.searchsorted(self.kept, cut))


class Framed:
    """States of a chain in a frame that holds them at these times, to exp(log_error).

    whole: keep every site. window: keep just these sites, which hold all the down spins.
    """

    def __init__(
        self,
        h: Hamiltonian,
        states: list[Component],
        times: np.ndarray,
        log_error: float,
        whole: bool = False,
        window: list[range] | None = None,
    ) -> None:
        self.hamiltonian, flipped = h, window is None and all(2 * state.magnons > h.length for state in states)
        require_few(max(min(state.magnons, h.length - state.magnons) for state in states))
        states = [_flipped(state, h.length) for state in states] if flipped else states
        self._magnons = max(state.magnons for state in states)
        runs, radius = [range(h.length)] if h.length < math.inf else [], None
        rows = [state.sites.ravel() for state in states if state.sites is not None]
        if window is not None:
            runs = window
        elif not whole and len(rows) == len(states):
            radius = light_cone.window_radius(h, self._magnons, times, log_error)
            runs = sites_near(h, np.concatenate(rows) if self._magnons else np.zeros(1, dtype=int), radius)
        length = sum(run.stop - run.start for run in runs)
        if length > MOST_SITES:
            raise LimitError(f"exact evolution would need more than {MOST_SITES} sites here")
        self.frame = Frame(listed(runs), flipped, None if length == h.length or not self._magnons else radius)
        self.states = [s if s.sites is None else replace(s, sites=self.frame.places(s.sites)[:, ::-1]) for s in states]

    @cached_property
    def terms(self) -> Terms:
        h = self.hamiltonian
        if self.frame.flipped:
            return h.with_opposite_field().terms(self.frame.kept).transposed().mirrored()
        return h.terms(self.frame.kept).mirrored()

    def log_cut_error(self, times: np.ndarray) -> np.ndarray:
        """Relative to the norm of the state."""
        if self.frame.radius is None or self.hamiltonian.splitting:
            return np.full(len(times), -np.inf)
        return light_cone.log_window_error(self.hamiltonian, self._magnons, times, self.frame.radius)

    def log_absolute_cut_error(self, times: np.ndarray) -> np.ndarray:
        """For a unit vector at t = 0. The relative bound holds the growth from the magnons twice over already."""
        return np.asarray(self.log_cut_error(times) + (self.terms.diagonal()[2] * times).imag)


def _flipped(state: Component, length: int) -> Component:
    if state.sites is None:
        return replace(state, magnons=length - state.magnons, coefficients=state.coefficients[::-1])
    rows = np.array([np.delete(np.arange(length), row) for row in state.sites])
    return replace(state, magnons=length - state.magnons, sites=rows)
