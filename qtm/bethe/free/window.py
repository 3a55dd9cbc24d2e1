"""The sites on which a measurement depends, as a finite chain of their own."""

import math
from functools import cached_property

import numpy as np

from qtm.bethe.free.hopping import Hopping, restricted
from qtm.model.hamiltonian import Hamiltonian, listed
from qtm.model.measurements import Entropy, Measurement, touched_sites
from qtm.model.states import InitialState


def edges(chain: Hamiltonian, state: InitialState) -> np.ndarray | None:
    """The down spins that have an up neighbour, unless they are infinitely many. Far from them nothing moves."""
    if not state.is_finite:
        return None if state.cell else np.array([-1])
    sites = state.down_sites()
    if len(sites) in (0, chain.length):
        return sites[:0]
    is_last = np.diff(sites, append=sites[-1] + 2) > 1
    return np.asarray(sites[is_last | np.roll(is_last, 1)])


def anchors(chain: Hamiltonian, measurement: Measurement) -> np.ndarray:
    """Under a unitary evolution, a measurement depends only on what is within reach of these sites."""
    sites = touched_sites(measurement)
    has_second_cut = isinstance(measurement, Entropy) and not chain.is_open and chain.length < math.inf
    return np.append(sites, [0, chain.length - 1]) if has_second_cut else sites


class Window:
    """sites: those that are kept. downs: the places among them of the down spins at t = 0.

    A site that is not kept either has its initial spin still, or is out of reach of what is measured.
    """

    def __init__(self, chain: Hamiltonian, state: InitialState, runs: list[range]) -> None:
        self._chain, self.state = chain, state
        self.sites = listed(runs) if runs else np.empty(0, dtype=np.int64)
        self.downs = np.flatnonzero(state.is_down(self.sites))

    @property
    def length(self) -> int:
        return len(self.sites)

    @cached_property
    def hopping(self) -> Hopping:
        return Hopping(restricted(self._chain, self.sites), len(self.downs))

    def places(self, sites: np.ndarray | int) -> np.ndarray:
        """The number of kept sites below each."""
        return np.asarray(np.searchsorted(self.sites, sites))

    def moves(self, sites: np.ndarray) -> np.ndarray:
        """Whether the spin of each site may have changed."""
        if len(self.downs) in (0, self.length):
            return np.zeros(sites.shape, dtype=bool)
        return np.asarray(self.sites[np.minimum(self.places(sites), self.length - 1)] == sites)
