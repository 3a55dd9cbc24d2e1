"""The gates of one sweep, as 4 × 4 matrices on (↑↑, ↑↓, ↓↑, ↓↓)."""

from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.circuits.terms import GateTerms, at
from qtm.model.splitting import Part

IDLE = np.eye(4, dtype=complex)


class Pulse(NamedTuple):
    """The bonds of a sweep's part act for `bond_time`, and at once with them the whole field for `field_time`."""

    bond_time: complex
    field_time: complex


class GateSweep(NamedTuple):
    """Pulses in order, on the bonds of one part. A staircase has one pulse of its bonds, and then only the field."""

    part: Part
    pulses: tuple[Pulse, ...]


def exponential(hop: np.ndarray, wall: np.ndarray, pair: np.ndarray, down: np.ndarray, twist: complex) -> np.ndarray:
    """exp(−i·terms) of each bond, for terms that are angles. down: of the left sites, and of the right ones.

    On (↑↓, ↓↑) the exponent is a mean plus a traceless M with M² = Ω², so that exp(−iM) = cos Ω − iM sin Ω / Ω.
    """
    left, right = down
    detuning = (right - left) / 2
    omega, phase = np.sqrt(hop**2 + detuning**2), np.exp(-1j * (wall + (left + right) / 2))
    cosine, sine = phase * np.cos(omega), -1j * phase * np.sinc(omega / np.pi)
    gates = np.zeros((len(hop), 4, 4), dtype=complex)
    gates[:, 0, 0], gates[:, 3, 3] = 1, np.exp(-1j * (pair + left + right))
    gates[:, 1, 1], gates[:, 2, 2] = cosine + sine * detuning, cosine - sine * detuning
    gates[:, 1, 2], gates[:, 2, 1] = sine * hop / twist, sine * hop * twist
    return gates


def left_of(sites: np.ndarray, terms: GateTerms, sweep: GateSweep) -> np.ndarray:
    """The gate on the left of each of these ascending sites. Where that neighbour is not among them, the bond is cut.

    So each bond keeps the parity that it has in the whole chain. The field of a site goes into the last gate of the
    sweep that acts on it, or else into the idle one on its left.
    """
    acts = np.append(False, np.diff(sites) == 1)
    if not sweep.part.is_staircase:
        acts &= (sites - 1) % 2 == sweep.part.value
    bonds = np.where(acts, sites - 1, 0)
    hop, wall, pair = (np.where(acts, term, 0j) for term in (at(terms.hop, bonds), at(terms.wall, bonds), terms.pair))
    field, takes_left = at(terms.down, sites), acts & (sweep.part is not Part.FALLING)
    down = np.array([np.where(takes_left, np.roll(field, 1), 0), np.where(np.roll(takes_left, -1), 0, field)])
    gates = np.tile(IDLE, (len(sites), 1, 1))
    for bond_time, field_time in sweep.pulses:
        gates = exponential(bond_time * hop, bond_time * wall, bond_time * pair, field_time * down, terms.twist) @ gates
    return gates


def mirrored(gates: np.ndarray) -> np.ndarray:
    """For the way back, on the mirror image with all spins flipped. That exchanges ↑↑ and ↓↓, and leaves the rest."""
    exchanged = [3, 1, 2, 0]
    return np.ascontiguousarray(gates[::-1][:, exchanged][:, :, exchanged])
