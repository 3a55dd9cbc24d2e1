"""The evolved state and its observables."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from qtm.exact.frame import Frame
from qtm.exact.measuring import Measuring
from qtm.exact.sector import Sector, SectorVector
from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, bond_count
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.model.measurements import Strings
from qtm.model.reduction import reduce
from qtm.model.states import InitialState, StateLike, StateVector, read_state
from qtm.model.superposition import Component, of_components
from qtm.numerics import subsets
from qtm.numerics.scaled import Scaled, shifted
from qtm.solve.named_states import resolved


@dataclass(frozen=True, eq=False)
class State(StateVector):
    """exp(−iHt)|initial>. If `time` is an array, its shape leads that of every field and result.

    magnons: the number of down spins, or None if the state mixes several.
    error: an estimate from above of the 2-norm of the error of `vector`.
    Observables are those of the normalised state, which matters where the evolution is not unitary.
    """

    chain: Chain | Circuit
    magnons: int | None
    time: Any
    error: Any
    # For each time, the sectors one after another, each by the ranks of its mirrored particles, together of norm 1.
    _units: np.ndarray = field(repr=False)
    _norms: Scaled = field(repr=False)
    _mixed: tuple[int, ...] = field(repr=False, default=())

    @cached_property
    def _parts(self) -> dict[int, np.ndarray]:
        """By magnons, and in the order of numpy.kron."""
        sectors = [Sector(self.chain.length, m) for m in (self._mixed if self.magnons is None else (self.magnons,))]
        ends = list(itertools.accumulate(math.comb(s.length, s.magnons) for s in sectors))
        return {
            s.magnons: s.reordered(part)
            for s, part in zip(sectors, np.split(self._units, ends[:-1], axis=1), strict=True)
        }

    def _shaped(self, rows: Any, *trailing: int) -> Any:
        return np.reshape(rows, np.shape(self.time) + trailing)[()]

    def _scaled(self, entries: np.ndarray) -> np.ndarray:
        return np.asarray(shifted(entries * self._norms.mantissa[:, None], self._norms.exponent[:, None]))

    @cached_property
    def vector(self) -> np.ndarray:
        """The amplitudes, in the order of itertools.combinations(range(L), m).

        If the state mixes several m, they are all 2^L, in the order of numpy.kron.
        """
        if self.magnons is not None:
            entries = self._parts[self.magnons][:, ::-1]
        else:
            size = 2 ** min(self.chain.length, 300)
            Budget(None).require("the vector of all sectors", 0, 48.0 * size * len(self._units))
            entries, downs = np.zeros((len(self._units), size), dtype=complex), np.bitwise_count(np.arange(size))
            for magnons, part in self._parts.items():
                entries[:, downs == magnons] = part
        return np.asarray(self._shaped(self._scaled(entries), entries.shape[1]))

    def _final(self, final: StateLike) -> InitialState:
        return read_state(self.chain.length, resolved(self.chain, final, "final", Budget(None), "auto", 1e-8), "final")

    def amplitude(self, final: StateLike) -> Any:
        """<final|state>."""
        length, total = self.chain.length, np.zeros(len(self._units), dtype=complex)
        for component in self._final(final).components():
            if (part := self._parts.get(component.magnons)) is not None:
                if component.sites is not None:
                    part = part[:, [subsets.rank(length - 1 - row[::-1]) for row in component.sites]]
                total += (part * component.coefficients.conj()).sum(axis=1)
        return self._shaped(self._scaled(total[:, None]))

    def _as_initial(self, name: str) -> InitialState:
        if len(self._units) != 1:
            raise InputError(f"{name} holds the states of {len(self._units)} times; evolve to one time")
        parts = {magnons: self._scaled(part)[0] for magnons, part in self._parts.items()}
        if not all(np.isfinite(part).all() for part in parts.values()):
            raise InputError(f"{name} is too large for double precision")
        error = float(np.ravel(self.error)[0])
        sectors = of_components([Component(m, part, None, error) for m, part in parts.items()], name)
        return InitialState(self.chain.length, sectors=sectors)

    @cached_property
    def _measuring(self) -> list[Measuring]:
        length = self.chain.length
        frame = Frame(np.arange(length), flipped=all(2 * magnons > length for magnons in self._parts))

        def in_frame(magnons: int, part: np.ndarray) -> SectorVector:
            sector = Sector(length, length - magnons if frame.flipped else magnons)
            return SectorVector(sector, [sector.reordered(part[::-1] if frame.flipped else part)])

        rows = range(len(self._units))
        return [Measuring(frame, [(1, in_frame(m, part[row])) for m, part in self._parts.items()], 0.0) for row in rows]

    def _measured(self, operators: str, sites: np.ndarray) -> np.ndarray:
        found = [state.measure(Strings(operators, sites))[0] for state in self._measuring]
        return np.reshape(found, (len(found), len(sites)))

    def magnetization(self) -> np.ndarray:
        """<σᶻ_x> for each site x."""
        return np.asarray(self._shaped(self._measured("Z", np.arange(self.chain.length)[:, None]), self.chain.length))

    def correlation(self, x: int, y: int) -> Any:
        """<σᶻ_x σᶻ_y>."""
        sites = [inputs.integer("a site", site, least=0, most=self.chain.length - 1) for site in (x, y)]
        return self._shaped(np.ones(len(self._units)) if x == y else self._measured("ZZ", np.array([sites])).real)

    def current(self) -> np.ndarray:
        """The spin current j_x on each bond (x, x + 1). For Hermitian H, d<σᶻ_x>/dt = j_{x−1} − j_x."""
        bonds = np.arange(bond_count(self.chain))
        hops = self._measured("+-", np.stack([bonds, (bonds + 1) % self.chain.length], axis=1))
        return np.asarray(self._shaped((reduce(self.chain).current_weights(bonds) * hops).real, len(bonds)))


@dataclass(frozen=True, eq=False, repr=False)
class TensorState(State):
    """One that holds a matrix product, and makes its vector on demand."""

    _initial: InitialState = field(kw_only=True)

    @cached_property
    def _parts(self) -> dict[int, np.ndarray]:
        return {own.magnons: own.coefficients[None] for own in self._initial.components()}

    def amplitude(self, final: StateLike) -> Any:
        overlap, bra = np.ones((1, 1)), self._final(final).as_tensors()
        for a, b in zip(bra.arrays, self._initial.as_tensors().arrays, strict=True):
            overlap = a[:, 0].conj().T @ overlap @ b[:, 0] + a[:, 1].conj().T @ overlap @ b[:, 1]
        return np.complex128(overlap.item())

    def _as_initial(self, name: str) -> InitialState:
        return self._initial

    def _measured(self, operators: str, sites: np.ndarray) -> np.ndarray:
        # Only here are the kernels of that method needed.
        from qtm.lattice.mps.conversion import open_state
        from qtm.lattice.mps.readout import Readout

        words = [tuple(sorted(zip(row, operators, strict=True))) for row in sites.tolist()]
        values = Readout.of_open(open_state(self._initial.as_tensors())).strings(words)
        return np.array([[values[word].real if operators == "Z" else values[word] for word in words]])

    def __repr__(self) -> str:
        return f"State(chain={self.chain}, magnons={self.magnons}, time={self.time}, error={self.error})"


def state_of(chain: Chain | Circuit, state: InitialState) -> State:
    """An eigenstate, which is normalised, and has tensors or all coefficients of its sectors."""
    norms = Scaled.join([Scaled(1 + 0j, state.error)])
    if state.tensors:
        return TensorState(chain, state.tensors.magnons, 0.0, state.error, np.empty((1, 0)), norms, _initial=state)
    units = np.concatenate([Sector(chain.length, own.magnons).reordered(own.coefficients) for own in state.sectors])
    magnons = tuple(own.magnons for own in state.sectors)
    one, several = (magnons[0], ()) if len(magnons) == 1 else (None, magnons)
    return State(chain, one, 0.0, state.error, units[None], norms, several)
