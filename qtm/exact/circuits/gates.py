"""The gates of some layers, in the one form that the kernels apply: a 2 × 2 matrix on the antiparallel spins."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from qtm.model.hamiltonian import Hamiltonian
from qtm.model.splitting import Layer, Part
from qtm.numerics.scaled import EPSILON

# Angles are added as whole multiples of this, which is exact modulo a turn in 64-bit integers.
_ANGLE_UNIT = math.tau / 2**64


class Gates(NamedTuple):
    """They act in order, and then the state is multiplied by exp(log_factor + per_down·its down spins).

    bonds: for each gate its left site. matrices: on (↓↑, ↑↓); parallel spins are left as they are.
    """

    bonds: np.ndarray
    matrices: np.ndarray
    log_factor: complex
    per_down: complex

    def flipped(self, length: int) -> Gates:
        """With up and down exchanged."""
        return Gates(self.bonds, self.matrices[:, ::-1, ::-1], self.log_factor + length * self.per_down, -self.per_down)

    def mirrored(self, length: int) -> Gates:
        return self._replace(bonds=(length - 2 - self.bonds) % length, matrices=self.matrices[:, ::-1, ::-1])


class GateMaker:
    """For the kept sites of a chain, counted from 0. The others are cut off, and are up.

    flipped: exchange up and down first, since the others are down.
    """

    def __init__(self, h: Hamiltonian, kept: np.ndarray, flipped: bool = False) -> None:
        splitting = h.splitting
        assert splitting is not None
        if flipped:
            h = replace(h.with_opposite_field(), twist=1 / h.twist)
        self.splitting, self.length, self._twist = splitting, len(kept), h.twist
        terms, self._joined = h.terms(kept), np.flatnonzero(h.joined(kept))
        self._parities = kept[self._joined] % 2
        # A bond is hop·(σ⁺σ⁻/κ + κσ⁻σ⁺) + wall·(1 if antiparallel) + pair·(its down spins).
        self._hop, self._pair, self._flipped_phi = terms.right * h.twist, 0.0, 0.0
        self._wall, self._down, self._all_up = terms.diagonal()
        if splitting.fsim:
            theta, phi = splitting.fsim
            self._hop, self._wall = np.full((2, len(kept)), [[theta + 0j], [-phi / 2]])
            self._pair, self._flipped_phi = (-phi / 2, phi) if flipped else (phi / 2, 0.0)
        self._kept, self._is_open, self._chain_bonds = kept, h.is_open, h.bond_count
        self.is_unitary = h.is_unitary(np.array(splitting.step))

    def bonds(self, part: Part) -> np.ndarray:
        if part.is_staircase:
            return self._joined if part is Part.RISING else self._joined[::-1]
        return self._joined[self._parities == part.value]

    def _covered(self, parity: int) -> np.ndarray:
        """Whether each site has a bond of this parity in the whole chain. Only an open end may lack one."""
        bond = self._kept - (self._kept - parity) % 2
        return np.asarray((bond >= 0) & (bond < self._chain_bonds)) | (not self._is_open)

    def _angles(self, layer: Layer) -> tuple[np.ndarray, np.ndarray]:
        bonds, duration = self.bonds(layer.part), layer.share * self.splitting.step
        return duration * self._hop[bonds], duration * self._wall[bonds]

    def gates(self, layers: Sequence[Layer]) -> Gates:
        """Factors on single sites are pushed through the later gates, which only twists their hops."""
        logs, log_factor = np.zeros(self.length, dtype=complex), 0j
        bonds, matrices = [np.empty(0, dtype=np.int64)], [np.empty((0, 2, 2), dtype=complex)]
        for layer in layers:
            duration = layer.share * self.splitting.step
            if layer.part is Part.FIELD:
                logs, log_factor = logs - 1j * duration * self._down, log_factor - 1j * duration * self._all_up
                continue
            own, (hop, wall) = self.bonds(layer.part), self._angles(layer)
            following = (own + 1) % self.length
            twist = self._twist * np.exp(logs[following] - logs[own])
            stay, move = np.exp(-1j * wall) * np.cos(hop), -1j * np.exp(-1j * wall) * np.sin(hop)
            bonds.append(own)
            matrices.append(np.stack([stay, move * twist, move / twist, stay], axis=1).reshape(-1, 2, 2))
            if self._pair:
                logs[self._covered(layer.part.value)] -= 1j * self._pair
            if self._flipped_phi:
                log_factor -= 1j * self._flipped_phi * ((self._chain_bonds + 1 - layer.part.value) // 2)
        per_down = complex(logs[0])
        if (logs != per_down).any():
            per_down, last = _as_gates(logs)
            bonds.append(np.arange(self.length - 1))
            matrices.append(last)
        return Gates(np.concatenate(bonds), np.concatenate(matrices), log_factor, per_down)

    def log_growth(self, layer: Layer, particles: int) -> float:
        """The log of a layer's norm, from above. A gate of a brick layer acts only if it holds a particle."""
        if self.is_unitary:
            return 0.0
        if layer.part is Part.FIELD:
            return float(np.sort(np.abs((layer.share * self.splitting.step * self._down).imag))[::-1][:particles].sum())
        hop, wall = self._angles(layer)
        skew = max(abs(self._twist), 1 / abs(self._twist))
        each = np.maximum(wall.imag + np.abs(hop.imag) * skew + np.abs(hop.real) * (skew - 1 / skew) / 2, 0)
        return float(np.sort(each)[::-1][: len(each) if layer.part.is_staircase else particles].sum())

    def rounding(self, layers: Sequence[Layer], particles: int) -> float:
        """The error of these layers on a unit vector, over their norm: ε·(4 + 2·its angles) for each gate that acts.

        The angles of a gate are those of its bond, and those that were pushed through it.
        """
        shares = np.abs([layer.share * self.splitting.step for layer in layers])
        pushed = 2 * float(shares.sum()) * (float(np.abs(self._down).max()) + abs(self._pair))
        angles = shares * float(np.abs(self._hop).max() + np.abs(self._wall).max()) + pushed
        acting = np.array([self.length if layer.part.is_staircase else particles for layer in layers])
        last_factors = 2 * particles * (4 + 2 * math.pi + pushed) if pushed else 0
        # Moduli, unlike angles, are summed along the chain in doubles.
        moduli = 0 if self.is_unitary else 2 * particles * self.length * float(shares.sum() * np.abs(self._down).max())
        all_up = 4 * float(shares.sum()) * abs(self._all_up)
        return EPSILON * (float(acting @ (4 + 2 * angles)) + last_factors + moduli + all_up)


def _as_gates(logs: np.ndarray) -> tuple[complex, np.ndarray]:
    """exp(Σ logs_x n_x) = exp(μ Σ n_x)·Π exp(λ_x (n_x − n_{x+1})), where λ are the partial sums of logs − μ.

    That needs Σ (logs − μ) to be whole turns. It gives μ, and the gates.
    """
    turns = logs.imag / math.tau
    angles = (np.rint((turns - np.rint(turns)) * 2.0**62).astype(np.int64) * 4).view(np.uint64)
    share, remainder = divmod(int(angles.sum()), len(logs))
    angles -= np.uint64(share) + (np.arange(len(logs)) < remainder).astype(np.uint64)
    mean = logs.real.mean()
    exponents = np.cumsum(logs.real[:-1] - mean) + 1j * _ANGLE_UNIT * np.cumsum(angles[:-1]).view(np.int64)
    matrices = np.zeros((len(exponents), 2, 2), dtype=complex)
    with np.errstate(over="ignore", invalid="ignore"):
        matrices[:, 0, 0], matrices[:, 1, 1] = np.exp(exponents), np.exp(-exponents)
    return complex(mean, share * _ANGLE_UNIT), matrices
