"""Basis states from which to sweep, from Hartree's mean field.

Sweeps hardly move a down spin through a localised stretch. So the start must have about the right number in each.
"""

from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.model.tensors import MatrixProduct
from qtm.numerics.threads import checkpoint

_ITERATIONS, _MIXING = 12, 0.6


class MeanField(NamedTuple):
    """modes: the density of each in a column, from the lowest up."""

    energy: float
    magnons: int
    modes: np.ndarray

    def start(self, level: int) -> MatrixProduct:
        """A down spin stands wherever the summed density passes a half. Higher levels move one to a further mode."""
        length, magnons = len(self.modes), self.magnons
        density = self.modes[:, :magnons].sum(axis=1)
        moves = [(magnons - 1 - down, magnons + far - down) for far in range(level) for down in range(far + 1)]
        if level and (possible := [move for move in moves if move[0] >= 0 and move[1] < length]):
            hole, particle = possible[min(level, len(possible)) - 1]
            density = density - self.modes[:, hole] + self.modes[:, particle]
        counts = np.append(0, np.floor(np.cumsum(density) + 0.4999))
        # Rounding may have put two on one site.
        for x in range(length):
            counts[x + 1] = np.clip(
                counts[x + 1], max(counts[x], magnons - (length - 1 - x)), min(counts[x] + 1, magnons)
            )
        return MatrixProduct.of_basis_state(np.diff(counts) > 0)


def mean_fields(couplings: Couplings, magnons: int | None, field: float = 0.0) -> list[MeanField]:
    """From the lowest up. Where neighbours attract, the down spins may also gather at either end.

    magnons: None for as many as this further uniform field favours.
    """
    length = len(couplings.field)
    count = length // 2 if magnons is None else magnons
    densities = [np.full(length, count / length)]
    if np.any(2 * couplings.interaction < -np.abs(couplings.hop)):
        densities += [1.0 * (np.arange(length) < count), 1.0 * (np.arange(length) >= length - count)]
    return sorted((_iterated(couplings, density, magnons, field) for density in densities), key=lambda own: own.energy)


def _iterated(couplings: Couplings, density: np.ndarray, magnons: int | None, field: float) -> MeanField:
    hop, interaction, fields = couplings.hop[1:-1], couplings.interaction, couplings.field + field
    for _ in range(_ITERATIONS if interaction.any() else 1):
        checkpoint()
        spins = np.pad(1 - 2 * density, 1)
        potential = -2 * (fields + interaction[:-1] * spins[:-2] + interaction[1:] * spins[2:])
        energies, modes = scipy.linalg.eigh_tridiagonal(potential, hop)
        count = int(np.count_nonzero(energies < 0)) if magnons is None else magnons
        filled = np.sum(modes[:, :count] ** 2, axis=1)
        density = density + _MIXING * (filled - density)
    spins = 1 - 2 * filled
    energy = energies[:count].sum() - potential @ filled + fields @ spins + interaction[1:-1] @ (spins[1:] * spins[:-1])
    return MeanField(float(energy), count, modes**2)
