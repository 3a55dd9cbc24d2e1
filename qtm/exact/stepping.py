"""What evolutions by series and by gates share: the start, and the account of the norm and of the error."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from qtm.exact.basis import Basis, Planes
from qtm.exact.chebyshev import normalise
from qtm.exact.sector import Sector, SectorVector
from qtm.model.superposition import Component
from qtm.numerics.scaled import EPSILON, Scaled


class Evolved(NamedTuple):
    """The state at times[place] is size·vector. The error of `size` is the 2-norm of that of the state.

    The vector is valid only until the next one is asked for.
    """

    place: int
    vector: SectorVector
    size: Scaled


class Growth(NamedTuple):
    """The relative error is the sum of those of the steps, each over the norm that it left, times a magnification.

    A unitary evolution magnifies nothing. Otherwise a random vector is evolved alongside. An error grows
    against the state at most as that vector has, from any earlier step until now.

    lead: the log of its norm over the state's. least_lead: the least that it has been.
    """

    log_norm: float
    error: float
    lead: float = 0.0
    least_lead: float = 0.0

    @staticmethod
    def of(initial: Component) -> Growth:
        return Growth(math.log(initial.norm), 2 * EPSILON + initial.error / initial.norm)

    def after(self, error: float, gain: float, random_gain: float) -> Growth:
        """A step with this error on a unit vector, which changed the logs of the two norms by these gains."""
        lead = self.lead + random_gain - gain
        return Growth(self.log_norm + gain, self.error + error * math.exp(-gain), lead, min(self.least_lead, lead))

    def size(self, log_factor: complex) -> Scaled:
        magnification = math.exp(min(self.lead - self.least_lead, 100))
        return Scaled.exp(self.log_norm + log_factor) * Scaled(1.0, self.error * magnification)


def load(basis: Basis, sector: Sector, initial: Component, planes: Planes) -> None:
    """The unit vector, into planes of zeros."""
    unit = initial.coefficients / initial.norm
    if initial.sites is None:
        places, unit = basis.ranked_places, sector.reordered(unit)
    else:
        places = np.array([basis.index(sector.particle_sites(sites)) for sites in initial.sites])
    for plane, part in zip(planes, (unit.real, unit.imag), strict=False):
        plane[places] = part


def randomise(basis: Basis, planes: Planes) -> None:
    places, random = basis.ranked_places, np.random.default_rng(0)
    for plane in planes:
        plane[places] = random.standard_normal(len(plane[places]))
    normalise(planes)
