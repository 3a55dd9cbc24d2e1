"""A sector of fixed magnetisation, and a vector in it."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtm.exact.basis import Basis, Planes, SplitBasis
from qtm.model.hamiltonian import Hamiltonian, Terms
from qtm.numerics import subsets


@dataclass(frozen=True)
class Sector:
    """Whichever spins are fewer are its particles. Their ranks are in the reverse order of those of the others."""

    length: int
    magnons: int

    @property
    def flipped(self) -> bool:
        return 2 * self.magnons > self.length

    @property
    def particles(self) -> int:
        return min(self.magnons, self.length - self.magnons)

    def terms(self, h: Hamiltonian) -> Terms:
        """For the particles, and mirrored, so that the order of the ranks is that of numpy.kron."""
        return h.terms().mirrored().flipped() if self.flipped else h.terms().mirrored()

    def particle_sites(self, downs: np.ndarray) -> np.ndarray:
        return np.delete(np.arange(self.length), downs) if self.flipped else downs

    def reordered(self, vector: np.ndarray) -> np.ndarray:
        """From the order of the ranks of the particles to that of the down spins, or back."""
        return vector[..., ::-1] if self.flipped else vector


class SectorVector:
    """A unit vector: in the planes of a basis of the particles, or without a basis as one array in their order."""

    def __init__(self, sector: Sector, planes: Planes, basis: Basis | None = None) -> None:
        self.sector, self._planes, self._basis = sector, planes, basis

    @cached_property
    def ranked(self) -> np.ndarray:
        """In the order of the ranks of the down spins."""
        if self._basis is None:
            return np.ascontiguousarray(self.sector.reordered(self._planes[0]))
        real, imaginary = (self.sector.reordered(plane[self._basis.ranked_places]) for plane in self._planes)
        vector = np.empty(len(real), dtype=complex)
        vector.real, vector.imag = real, imaginary
        return vector

    def at(self, rows: np.ndarray) -> np.ndarray:
        """The entries of these rows of ascending down sites."""
        if self._basis is None:
            return self.ranked[[subsets.rank(row) for row in rows]]
        places = [self._basis.index(self.sector.particle_sites(row)) for row in rows]
        return np.asarray(self._planes[0][places] + 1j * self._planes[1][places])

    def quick_densities(self) -> np.ndarray | None:
        """The probability of a down spin on each site, if the layout gives it without reordering."""
        if not isinstance(self._basis, SplitBasis):
            return None
        densities = self._basis.densities(self._planes)
        return 1 - densities if self.sector.flipped else densities
