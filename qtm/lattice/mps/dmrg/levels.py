"""Plans for the lowest levels and their states, in one sector or among all."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.lattice.mps.dmrg.couplings import Couplings
from qtm.lattice.mps.dmrg.search import held_bytes
from qtm.lattice.mps.dmrg.sector_levels import Level, SectorLevels
from qtm.lattice.mps.dmrg.starts import MOST_STARTS, mean_fields, patience
from qtm.lattice.mps.dmrg.sweep import Sweeps
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest, GroundStates, degenerate
from qtm.model.errors import LimitError
from qtm.model.levels import Levels
from qtm.model.method import Plan
from qtm.model.states import InitialState
from qtm.numerics.blas import single_threaded
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import EPSILON

_MOST_SITES, _MOST_LEVELS = 5000, 40


class _Sectors:
    """The twist is a gauge, which only the states need. Without a field that varies, m and L − m are one sector."""

    def __init__(self, request: EquilibriumRequest, asked: Levels) -> None:
        h = self._h = request.hamiltonian
        if h.length > _MOST_SITES or asked.count > _MOST_LEVELS:
            raise LimitError(f"method 'mps' finds up to {_MOST_LEVELS} levels, on up to {_MOST_SITES} sites")
        terms, self._asked, self._budget = replace(h, twist=1 + 0j).terms(), asked, request.budget
        self._couplings = Couplings(
            np.append(0, terms.right.real), np.append(0, terms.interaction.real), terms.field.real
        )
        self._is_ferromagnet = bool(np.any(2 * terms.interaction.real < -np.abs(terms.right)))
        self._sectors: dict[int, SectorLevels] = {}
        self.details: dict[str, object] = {}

    def plan(self, digits: float, run: Callable[[], Answer]) -> Plan[Answer]:
        """digits: of the cutoff."""
        length, magnons, cost = self._h.length, self._asked.magnons, COSTS.dmrg
        fewer = length // 2 if magnons is None else min(magnons, length - magnons)
        dimension = min(
            cost.dimension * max(digits, 3) ** 2.8 * math.log(2 * fewer + 2) ** 2, 2.0 ** min(fewer + 1, 99)
        )
        each = cost.site_seconds + cost.cube_seconds * dimension**3
        rough = length * cost.site_seconds * (1 if magnons is not None else length if self._is_ferromagnet else 3)
        rough *= 1 + (self._asked.count + 1) ** 2 * patience(self._couplings) / 8

        def on_one_thread() -> Answer:
            with single_threaded():
                return run()

        memory = held_bytes(length, dimension, self._asked.count + 2) + 24.0 * length**2
        memory += 2.0 * MOST_STARTS * length * (length - fewer) * bool(patience(self._couplings))
        return Plan(rough + self._asked.count * length * each, memory, on_one_thread)

    def _sector(self, magnons: int) -> SectorLevels:
        own = magnons if self._h.strongest_field else min(magnons, self._h.length - magnons)
        if own not in self._sectors:
            self._sectors[own] = SectorLevels(self._couplings, own, self._budget)
        return self._sectors[own]

    def _in_users_units(self, energy: Any, magnons: int) -> Any:
        return self._asked.scale * energy + self._asked.zeeman(self._h.length, magnons)

    def _first_sectors(self, count: int) -> tuple[set[int], bool]:
        """And whether their neighbours may count.

        A uniform chain without a field has its ground state at half filling, for Δ > −1 (Affleck and Lieb). Elsewhere,
        unless a bond has J·Δ < −|J|, the energy is assumed to be convex in the magnetisation, and the search goes
        downhill.
        """
        h, asked = self._h, self._asked
        if asked.magnons is not None:
            return {asked.magnons}, False
        if self._is_ferromagnet:
            return set(range(h.length + 1)), False
        if count == 1 and h.varying is None and not asked.field and h.delta.real > -1:
            return {h.length // 2, (h.length + 1) // 2}, False
        return {mean_fields(self._couplings, None, asked.field / asked.scale)[0].magnons}, True

    def _counts(self, count: int) -> dict[int, int]:
        """By rough sweeps: how many levels of each sector may be among so many lowest."""
        sectors, may_widen = self._first_sectors(count)
        counts = dict.fromkeys(sectors, 0)
        while True:
            known = {m: self._in_users_units(self._sector(m).rough(taken + 1), m) for m, taken in counts.items()}
            energies = np.sort(np.concatenate([rows[:, 0] for rows in known.values()]))
            last = energies[count - 1] if len(energies) >= count else math.inf
            new = {m: min(int(np.count_nonzero(rows[:, 1] <= last)), count) for m, rows in known.items()}
            neighbours = [m + step for m in new if new[m] and may_widen for step in (-1, 1)]
            new = {m: 0 for m in neighbours if 0 <= m <= self._h.length} | new
            if new == counts:
                return {m: taken for m, taken in counts.items() if taken}
            counts = new

    def levels(self, count: int, allowed: float, for_states: bool) -> list[tuple[int, Level]]:
        """The sector of each and the level, in rising order. They include the lowest so many, and those that tie."""
        asked, counts = self._asked, self._counts(count)
        wanted = {self._sector(m): taken for m, taken in sorted(counts.items(), key=lambda item: item[1])}
        try:
            for sector, taken in wanted.items():
                sector.solve(taken, allowed if for_states else allowed / asked.scale, for_states)
        except (OutOfTime, MemoryError) as error:
            self.details["failure"] = (
                f"The {'time limit' if isinstance(error, OutOfTime) else 'limit on memory'} ended it"
            )
            if any(len(sector.levels) < taken for sector, taken in wanted.items()):
                raise LimitError(f"method 'mps' had no result yet. {self.details['failure']}") from None
        found = []
        for m in counts:
            for energy, off, state in self._sector(m).levels:
                zeeman = abs(asked.zeeman(self._h.length, m))
                found.append(
                    (m, Level(self._in_users_units(energy, m), asked.scale * off + 2 * EPSILON * zeeman, state))
                )
        self.details["bond_dimension"] = max(level.state.bond_dimension for _, level in found)
        self.details.setdefault("failure", "Its sweeps have stalled, or the levels are too close to be told apart")
        return sorted(found, key=lambda own: own[1].energy)

    def state(self, magnons: int, level: Level) -> InitialState:
        """`Sweeps` makes left isometries of its tensors."""
        length, sweeps = self._h.length, Sweeps(self._couplings, level.state)
        tensors = replace(sweeps.state(), error=level.state.error)
        tensors = tensors if tensors.magnons == magnons else tensors.flipped()
        angles = -np.angle(self._h.twist) * np.arange(length)
        return InitialState(length, tensors=tensors.with_phases(angles) if angles.any() else tensors)

    def answer(self, values: np.ndarray, errors: np.ndarray, allowed: float, **details: object) -> Answer:
        own = {key: value for key, value in self.details.items() if key != "failure" or np.max(errors) > allowed}
        return Answer.of(values, errors, **own, **details)


def _energy_digits(request: EquilibriumRequest, asked: Levels) -> float:
    return -math.log10(float(request.atols) / (100 * asked.scale * request.hamiltonian.length)) / 2


def _state_digits(request: EquilibriumRequest) -> float:
    return -math.log10(float(request.atols) / request.hamiltonian.length**1.5)


def plan_levels(request: EquilibriumRequest, asked: Levels, for_states: bool = False) -> Plan[Answer]:
    sectors, allowed = _Sectors(request, asked), float(request.atols)

    def run() -> Answer:
        found = sectors.levels(asked.count, allowed, for_states)[: asked.count]
        energies, errors, magnons = (
            np.array(own) for own in zip(*((own.energy, own.error, m) for m, own in found), strict=True)
        )
        more = {"state": lambda index: sectors.state(*found[index])} if for_states else {}
        return sectors.answer(energies, np.full(len(found), errors.max()), allowed, magnons=magnons, **more)

    return sectors.plan(_state_digits(request) if for_states else _energy_digits(request, asked), run)


def plan_ground_states(request: EquilibriumRequest, asked: GroundStates) -> Plan[Answer]:
    (scale, field, magnons), allowed = asked.lowest, float(request.atols)
    sectors = _Sectors(request, Levels(scale, field, 1, None, magnons))

    def run() -> Answer:
        count = 1
        while True:
            found = sectors.levels(count, allowed, for_states=True)
            first = found[0][1]
            tied = [(m, own) for m, own in found if own.energy - first.energy <= 2 * (own.error + first.error)]
            error = max(own.state.error for _, own in tied)
            if len(tied) > 1 and error <= allowed and not asked.may_be_several:
                raise degenerate(sorted({m for m, _ in tied}))
            if len(tied) <= count or error > allowed:
                break
            count = len(tied)
        states = [sectors.state(*own) for own in tied]
        return sectors.answer(np.array(first.energy), np.array(error), allowed, states=states, energy_error=first.error)

    return sectors.plan(_state_digits(request), run)
