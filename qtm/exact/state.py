"""The evolved state and its observables."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qtm.exact import state_kernels
from qtm.exact.basis import RankedBasis
from qtm.model import inputs
from qtm.model.chain import Chain, StateLike, down_sites
from qtm.numerics.arithmetic import Tuples
from qtm.numerics.scaled import Scaled, shifted
from qtm.numerics.threads import run_all


@dataclass(frozen=True)
class Sector:
    """The order of itertools.combinations is the reverse of the ranks of the mirrored down spins, and also the order
    of the ranks of the mirrored up spins. Whichever spins are fewer are the particles here."""

    length: int
    magnons: int

    @property
    def flipped(self) -> bool:
        return 2 * self.magnons > self.length

    @property
    def particles(self) -> int:
        return min(self.magnons, self.length - self.magnons)

    def mirrored(self, sites: np.ndarray) -> np.ndarray:
        return self.length - 1 - (np.delete(np.arange(self.length), sites) if self.flipped else sites)[::-1]

    def particle_twist(self, twist: complex) -> complex:
        return twist if self.flipped else 1 / twist


@dataclass(frozen=True, eq=False)
class State:
    """exp(−iHt)|initial>. If `time` is an array, its shape leads that of every field and result.

    error: an estimate from above of the 2-norm of the error of `vector`.
    Observables are those of the normalised state, which matters where the evolution is not unitary.
    """

    chain: Chain
    magnons: int
    time: Any
    error: Any
    _units: np.ndarray = field(repr=False)
    _norms: Scaled = field(repr=False)

    @property
    def _sector(self) -> Sector:
        return Sector(self.chain.length, self.magnons)

    def _shaped(self, rows: Any, *trailing: int) -> Any:
        return np.reshape(rows, np.shape(self.time) + trailing)[()]

    def _scaled(self, entries: np.ndarray) -> np.ndarray:
        return shifted(entries * self._norms.mantissa[:, None], self._norms.exponent[:, None])

    @cached_property
    def vector(self) -> np.ndarray:
        """The amplitudes, in the order of itertools.combinations(range(L), m)."""
        entries = self._scaled(self._units if self._sector.flipped else self._units[:, ::-1])
        return self._shaped(entries, entries.shape[1])

    def amplitude(self, final: StateLike) -> Any:
        """<final|state>."""
        sites = down_sites(self.chain.length, final, "final")
        if len(sites) != self.magnons:
            return self._shaped(np.zeros(len(self._units), dtype=complex))
        return self._shaped(self._scaled(self._units[:, [RankedBasis.index(self._sector.mirrored(sites))]]))

    def _observe(self, site: int) -> tuple[np.ndarray, np.ndarray]:
        """By mirrored site: the density of particles, and their hops to the next mirrored site."""
        length, particles = self.chain.length, self._sector.particles
        density, hops = np.zeros((len(self._units), length)), np.zeros((len(self._units), length), dtype=complex)
        states, ranks = Tuples.subsets(length, particles), RankedBasis.rank_table(length, max(particles, 1))

        def part(unit: np.ndarray, start: int, count: int) -> tuple[np.ndarray, np.ndarray]:
            sums = np.zeros(length), np.zeros(length, dtype=complex)
            state_kernels.observe(unit, ranks, np.append(states.at(start), length), start, count, site, *sums)
            return sums

        tasks = list(itertools.product(range(len(self._units)), states.chunks(1_000_000)))
        results = run_all(lambda task: part(self._units[task[0]], *task[1]), tasks, parallel=states.count > 1e4)
        for (row, _), sums in zip(tasks, results, strict=True):
            density[row] += sums[0]
            hops[row] += sums[1]
        return density, hops

    @cached_property
    def _one_body(self) -> tuple[np.ndarray, np.ndarray]:
        return self._observe(-1)

    def magnetization(self) -> np.ndarray:
        """<σᶻ_x> for each site x."""
        spins = 1 - 2 * self._one_body[0][:, ::-1]
        return self._shaped(-spins if self._sector.flipped else spins, self.chain.length)

    def correlation(self, x: int, y: int) -> Any:
        """<σᶻ_x σᶻ_y>."""
        last = self.chain.length - 1
        first, second = (last - inputs.integer("a site", site, least=0, most=last) for site in (x, y))
        density = self._one_body[0]
        return self._shaped(1 - 2 * density[:, first] - 2 * density[:, second] + 4 * self._observe(first)[0][:, second])

    def current(self) -> np.ndarray:
        """The spin current j_x on each bond (x, x + 1). For Hermitian H, d<σᶻ_x>/dt = j_{x−1} − j_x."""
        twist, sector = self._sector.particle_twist(complex(self.chain.twist)), self._sector
        flow = 2 * ((1 / twist + twist.conjugate()) * self._one_body[1]).imag
        # In the mirror, the flow of down spins to the right is one of up spins to the right in the ring.
        return self._shaped(np.roll(flow[:, ::-1], -1, axis=1) * (-2 if sector.flipped else 2), self.chain.length)
