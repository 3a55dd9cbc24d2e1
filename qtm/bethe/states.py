"""The Bethe states as users see them: in double precision, with the limits at special twists marked."""

import itertools
from dataclasses import dataclass, field

import numpy as np
from flint import acb

from qtm.bethe import ansatz, eigenstates
from qtm.bethe.eigenstates import Eigenstate
from qtm.model.errors import InputError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.problem import Problem
from qtm.model.states import StateLike, down_sites
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision

# A logarithm that still moves this fast at the end of the path has no finite limit.
_MOVING = 1e-3


@dataclass(frozen=True, eq=False)
class BetheState:
    """An eigenstate of H. The projector on it is amplitude(b)·dual_amplitude(a)/norm.

    roots: the z_j, which may be 0 or infinite in a singular state.
    rapidities: the u_j of z = sinh(u + η/2)/sinh(u − η/2) with Δ = cosh η, or of z = Δ·(u + i/2)/(u − i/2) at Δ = ±1.
    norm: det Γ, the sum of amplitude·dual_amplitude over all sites.
    kind: "regular", or one of the limits at a special twist. In an "infinite" state a rapidity is infinite. In a
        "singular" one a root is 0 or ∞, two roots meet, or a string is exact. Where the formula for ψ then
        vanishes or diverges, the amplitudes are its limit, scaled to a largest entry of 1, and `norm` is scaled alike.
    """

    roots: np.ndarray
    rapidities: np.ndarray
    energy: complex
    norm: complex
    kind: str
    _length: int = field(repr=False)
    # ψ and ψ~: either their waves and scattering, or, for a limit, all their entries.
    _formula: tuple[np.ndarray, np.ndarray] | None = field(repr=False)
    _entries: dict[tuple[int, ...], tuple[complex, complex]] = field(repr=False)

    def _wave(self, state: StateLike, dual: bool) -> complex:
        sites = down_sites(self._length, state, "sites")
        if len(sites) != len(self.roots):
            raise InputError(f"this state has {len(self.roots)} magnons, but {len(sites)} sites were given")
        if self._formula is None:
            ket, bra = self._entries[tuple(sites.tolist())]
            return bra if dual else ket
        y, scattering = self._formula
        return complex(
            ansatz.wave(
                (y[:, None] ** (-sites if dual else sites)).tolist(), (scattering.T if dual else scattering).tolist()
            )
        )

    def amplitude(self, sites: StateLike) -> complex:
        """ψ = <sites|state>."""
        return self._wave(sites, dual=False)

    def dual_amplitude(self, sites: StateLike) -> complex:
        """ψ~ = <state|sites>, of the left eigenvector."""
        return self._wave(sites, dual=True)


def estimated_seconds(h: Hamiltonian, magnons: int, budget: Budget) -> float:
    """Of `all_states`, or LimitError."""
    seconds, memory = eigenstates.cost(h.length, magnons, h.twist)
    budget.require("finding all Bethe states", seconds, memory)
    return seconds


def all_states(h: Hamiltonian, magnons: int, budget: Budget) -> list[BetheState]:
    estimated_seconds(h, magnons, budget)
    with budget.enforced("finding all Bethe states"):
        found = eigenstates.find(Problem.of(h, np.arange(magnons), np.arange(magnons)))
        return [_in_doubles(h, state) for state in progress.track(found, "limits")]


def _meet(first: acb, second: acb, closing_speed: complex) -> bool:
    """Whether two numbers, whose logarithms approach each other at this speed, are equal in the limit."""
    distance = abs(complex(first / second - 1))
    return distance < 1e-2 and abs(closing_speed) >= _MOVING * distance


def _rapidity(z: acb, speed: complex, delta: complex) -> complex:
    if delta in (1, -1):
        return complex(np.inf) if _meet(z, acb(delta), speed) else complex((z + delta) / (z - delta) * 0.5j)
    growth = acb(delta).acosh().exp()
    for sign in (1, -1):
        if _meet(z, growth**sign, speed):
            return complex(sign * np.inf)
    return complex(((z * growth - 1) / (z - growth)).log() / 2)


def _in_doubles(h: Hamiltonian, state: Eigenstate) -> BetheState:
    m = len(state.roots)
    moving_roots = list(zip(state.roots, state.drift.tolist(), strict=False))
    with precision(state.bits):
        rapidities = np.array([_rapidity(*root, h.delta) for root in moving_roots], dtype=complex)
        meet = any(_meet(a, b, u - v) for (a, u), (b, v) in itertools.combinations(moving_roots, 2))
    speeds, sigma_speeds = state.drift[:m].real, np.zeros((m, m))
    sigma_speeds[~np.eye(m, dtype=bool)] = state.drift[m:].real
    roots = np.array([complex(z) for z in state.roots], dtype=complex)
    roots[speeds < -_MOVING], roots[speeds > _MOVING] = 0, np.inf
    escapes = bool((np.abs(speeds) > _MOVING).any())
    diverges = escapes or bool((np.abs(sigma_speeds - sigma_speeds.T) > _MOVING).any())
    kind = "infinite" if np.isinf(rapidities).any() and not escapes else "singular" if diverges or meet else "regular"
    if not (diverges or meet):
        formula = np.array(state.y, dtype=complex), np.array(state.scattering, dtype=complex).reshape(m, m)
        return BetheState(roots, rapidities, complex(state.energy), complex(state.norm), kind, h.length, formula, {})
    places = list(itertools.combinations(range(h.length), m))
    waves = [[state.wave(list(sites), dual) for sites in progress.track(places, "")] for dual in (False, True)]
    with precision(state.bits):
        scales = [max(column, key=lambda entry: abs(entry).mid()) for column in waves]
        entries = {
            s: (complex(ket / scales[0]), complex(bra / scales[1])) for s, ket, bra in zip(places, *waves, strict=True)
        }
        norm = complex(state.norm / (scales[0] * scales[1]))
    return BetheState(roots, rapidities, complex(state.energy), norm, kind, h.length, None, entries)
