"""Where to start sweeps: in the lowest basis states of Hartree's mean field, and of H without its hops.

Sweeps hardly move a down spin through a localised stretch. So a start must have about the right number in each. Nor can
they spread one over two wells, so the partner of such a state starts as that state with a node.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy.linalg

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.model.tensors import MatrixProduct
from qtm.numerics.threads import checkpoint

_ITERATIONS, _MIXING = 12, 0.6
# Of each kind. `without_hops` holds twice this number in a byte.
MOST_STARTS = 128
_LEAST_PATIENCE, _SITES_PER_START = 5, 10
# A node must leave this weight orthogonal to the state, since smaller ones are lost in its truncation.
_LEAST_CHANGE, _MOST_NODES = 1e-3, 3


def patience(couplings: Couplings) -> int:
    """The starts of each kind that must bring nothing lower. A longer chain needs more, since its levels are denser.

    A uniform chain has no place to stall in. Any other has, even without an interaction: the modes of equal wells
    spread over all of them, and several then round to the same start.
    """
    if couplings.is_uniform:
        return 0
    return min(_LEAST_PATIENCE + len(couplings.field) // _SITES_PER_START, MOST_STARTS // 2)


class MeanField(NamedTuple):
    """levels: the energies of its modes, from the lowest up. modes: the density of each in a column."""

    energy: float
    magnons: int
    levels: np.ndarray
    modes: np.ndarray

    def starts(self, couplings: Couplings, count: int) -> list[np.ndarray]:
        """Up to so many, from the lowest up: with none, one or two of the down spins moved to an empty mode."""
        holes, particles = np.hsplit(self.modes, [self.magnons])
        attraction = 4 * couplings.interaction[1:-1, None]
        costs = self.levels[self.magnons :] - self.levels[: self.magnons, None]
        costs -= holes[1:].T @ (attraction * particles[:-1]) + holes[:-1].T @ (attraction * particles[1:])
        singles = np.argsort(costs, axis=None, kind="stable")[:MOST_STARTS]
        emptied, filled = np.unravel_index(singles, costs.shape)
        a, b = np.nonzero(np.triu((emptied[:, None] < emptied) & (filled[:, None] != filled)))
        moves = [*np.arange(len(singles))[:, None].tolist(), *np.transpose([a, b]).tolist()]
        cost, lowest = costs[emptied, filled], holes.sum(axis=1)
        order = np.argsort(np.append(cost, cost[a] + cost[b]), kind="stable")[: count - 1]
        changes = (sum(particles[:, filled[k]] - holes[:, emptied[k]] for k in moves[own]) for own in order)
        return [_rounded(lowest + change, self.magnons) for change in (0, *changes)]


def _rounded(density: np.ndarray, magnons: int) -> np.ndarray:
    """Whether each spin is down: wherever the summed density passes a half."""
    length, counts = len(density), [0, *np.floor(np.cumsum(density) + 0.4999).tolist()]
    # Rounding may have put two on one site.
    for x in range(length):
        counts[x + 1] = min(max(counts[x + 1], counts[x], magnons - (length - 1 - x)), counts[x] + 1, magnons)
    return np.asarray(np.diff(counts) > 0)


def without_hops(couplings: Couplings, magnons: int, count: int) -> list[np.ndarray]:
    """Up to so many, from the lowest up, by Viterbi's recursion."""
    # By the down spins so far, the last spin, and the rank.
    best, origins = np.full((magnons + 1, 2, count), np.inf), []
    best[0, 0, 0] = 0
    for interaction, field in zip(couplings.interaction, couplings.field, strict=False):
        checkpoint()
        options, wall = np.full((magnons + 1, 2, 2, count), np.inf), np.array([[0], [-2 * interaction]])
        options[:, 0], options[1:, 1] = best + wall + field, best[:-1] + wall[::-1] - field
        merged = options.reshape(magnons + 1, 2, -1)
        origins.append(np.argsort(merged, kind="stable")[..., :count].astype(np.uint8))
        best = np.take_along_axis(merged, origins[-1], 2)
    ends = np.argsort(best[-1], axis=None, kind="stable")[: min(count, np.isfinite(best[-1]).sum())]
    (spins, ranks), downs, found = np.divmod(ends, count), np.full(len(ends), magnons), []
    for origin in origins[::-1]:
        found.append(spins == 1)
        downs, (spins, ranks) = downs - spins, np.divmod(origin[downs, spins, ranks].astype(int), count)
    return list(np.transpose(found[::-1]))


def with_nodes(couplings: Couplings, state: MatrixProduct) -> list[tuple[float, MatrixProduct]]:
    """The state with a node on each of the bonds where that costs least, and the energy that it adds.

    With P = (−1)^(down spins left of a bond), (P − <P>)·state is orthogonal to the state. P reverses only the hop K on
    that bond, so an eigenstate's energy rises by −2<K>/(1 − <P>²).
    """
    assert state.charges is not None
    arrays, signs = [own.transpose(1, 0, 2) for own in state.arrays], [1 - 2 * (own % 2) for own in state.charges]
    rights = [np.ones((1, 1))]
    for up, down in arrays[::-1]:
        rights.insert(0, up @ rights[0] @ up.T + down @ rights[0] @ down.T)
    left, means, costs = np.ones((1, 1)), np.ones(len(state) + 1), np.full(len(state) + 1, np.inf)
    for x in range(1, len(state)):
        checkpoint()
        (up, down), (next_up, next_down) = arrays[x - 1 : x + 1]
        hop = 2 * couplings.hop[x] * np.sum((up.T @ left @ down) * (next_down @ rights[x + 1] @ next_up.T))
        left = up.T @ left @ up + down.T @ left @ down
        means[x] = signs[x] @ np.sum(left * rights[x], axis=1)
        if 1 - means[x] ** 2 > _LEAST_CHANGE:
            costs[x] = -2 * hop / (1 - means[x] ** 2)

    def with_node(x: int) -> MatrixProduct:
        changed = state.arrays[x - 1] * (signs[x] - means[x]) / np.sqrt(1 - means[x] ** 2)
        return replace(state, arrays=(*state.arrays[: x - 1], changed, *state.arrays[x:]))

    sizes = np.abs(costs)
    minima = [x for x in range(1, len(state)) if sizes[x - 1] > sizes[x] <= sizes[x + 1]]
    return [(float(costs[x]), with_node(x)) for x in sorted(minima, key=sizes.__getitem__)[:_MOST_NODES]]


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
    return MeanField(float(energy), count, energies, modes**2)
