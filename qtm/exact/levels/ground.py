"""Ground energies and ground states of any finite chain, sector by sector."""

import itertools
import math

import numpy as np

from qtm.exact.basis import cheapest_basis
from qtm.exact.frame import MOST_SITES
from qtm.exact.levels.lanczos import Lanczos, Ritz, norm_bound
from qtm.exact.levels.operators import MatrixFree
from qtm.exact.levels.spectrum import plan_states, with_plain_phase
from qtm.exact.sector import Sector
from qtm.model.costs import COSTS
from qtm.model.equilibrium import LIFT, Answer, EquilibriumRequest, GroundStates, Level, Lowest, degenerate, least
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.levels import Levels
from qtm.model.limits import binomial
from qtm.model.method import Plan
from qtm.model.states import InitialState
from qtm.model.superposition import Component
from qtm.numerics import progress
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON


def plan_ground(request: EquilibriumRequest, lowest: Lowest) -> Plan[Answer]:
    sectors = _Sectors(request.hamiltonian, lowest)

    def run() -> Answer:
        with single_threaded():
            found = least(sectors.levels())
        return Answer.of(found.energy, found.error, magnons=found.magnons)

    costs = sectors.costs()
    return Plan(sum(seconds for seconds, _ in costs), max(2 * vector for _, vector in costs), run)


def plan_ground_states(request: EquilibriumRequest, asked: GroundStates) -> Plan[Answer]:
    h, sectors = request.hamiltonian, _Sectors(request.hamiltonian, asked.lowest)

    def in_sector(magnons: int) -> list[InitialState]:
        if (only := sectors.state(magnons)) is not None:
            return [InitialState(h.length, sectors=(only,))]
        if not asked.may_be_several:
            raise degenerate([magnons])
        size = math.comb(h.length, magnons)
        for count in (min(4**k, size) for k in itertools.count(1)):
            plan = plan_states(request, Levels(1.0, 0.0, count, None, magnons))
            request.budget.require("finding all ground states", plan.seconds, plan.memory)
            found = plan.run()
            copies = int(np.count_nonzero(found.values - found.values[0] <= 2 * found.errors))
            if copies < count or count == size:
                break
        return list(map(found.details["state"], range(copies)))

    def run() -> Answer:
        with single_threaded():
            first, *others = sorted(sectors.levels())
            tied = sorted(
                own.magnons for own in (first, *others) if own.energy - first.energy <= own.error + first.error
            )
            if len(tied) > 1 and not asked.may_be_several:
                raise degenerate(tied)
            states = [state for magnons in tied for state in in_sector(magnons)]
        error = max(state.error for state in states)
        details = (
            {"failure": f"The ground state is nearly degenerate. {LIFT}"}
            if error > max(float(request.atols), 1e-10)
            else {}
        )
        return Answer.of(first.energy, error, states=states, energy_error=first.error, **details)

    seconds, vectors = zip(*sectors.costs(), strict=True)
    return Plan(sum(seconds) + 3 * max(seconds), 8 * max(vectors), run)


class _Sectors:
    """Each is solved for whichever spins are fewer. Without a field that varies, m and L − m share that work."""

    def __init__(self, h: Hamiltonian, lowest: Lowest) -> None:
        particles = h.length // 2 if lowest.magnons is None else Sector(h.length, lowest.magnons).particles
        if h.length > MOST_SITES or binomial(h.length, particles) > 1e15:
            raise LimitError("method 'exact' would need over 1e16 bytes of memory")
        self._h, self._lowest = h, lowest
        self._wanted = range(h.length + 1) if lowest.magnons is None else [lowest.magnons]
        self._found: dict[Sector, Ritz] = {}

    def _stand_in(self, magnons: int) -> Sector:
        sector = Sector(self._h.length, magnons)
        is_shared = self._lowest.magnons is None and not self._h.strongest_field
        return Sector(self._h.length, sector.particles) if is_shared else sector

    def costs(self) -> list[tuple[float, float]]:
        """For each sector that is solved: the seconds, and the bytes of a vector with its tables."""
        cost, length, planes = COSTS.equilibrium, self._h.length, 2 if self._h.twist.imag else 1
        costs = []
        for sector in dict.fromkeys(map(self._stand_in, self._wanted)):
            _, product, size = cheapest_basis(length, max(sector.particles, 1))
            step = cost.lanczos_step_seconds + planes**2 * product + planes * cost.lanczos_entry_seconds * size
            steps = min(cost.lanczos_site_steps * length, size + 2)
            costs.append((steps * (step + cost.lanczos_ritz_seconds * steps), (8 * planes + 8) * size + 100 * length))
        return costs

    def _lanczos(self, sector: Sector) -> Lanczos:
        terms = sector.terms(self._h)
        return Lanczos(MatrixFree(terms, sector.particles), norm_bound(terms, sector.particles))

    def _ritz(self, sector: Sector) -> Ritz:
        if sector not in self._found:
            shift = sector.terms(self._h).diagonal()[2].real
            energy, error, coordinates = self._lanczos(sector).lowest() if sector.particles else (0.0, 0.0, np.ones(1))
            self._found[sector] = Ritz(energy + shift, error + 4 * EPSILON * abs(shift), coordinates)
        return self._found[sector]

    def levels(self) -> list[Level]:
        (scale, field, _), levels = self._lowest, []
        for magnons in progress.track(self._wanted, "sectors"):
            ritz, zeeman = self._ritz(self._stand_in(magnons)), field * (self._h.length - 2 * magnons)
            rounding = 2 * EPSILON * (abs(zeeman) + abs(scale * ritz.energy))
            levels.append(Level(scale * ritz.energy + zeeman, scale * ritz.error + rounding, magnons))
        return levels

    def state(self, magnons: int) -> Component | None:
        """None if it is degenerate. Its error is √2·residual/gap, by Davis and Kahan's theorem.

        The gap comes from a second run, from another start, in which the level of this vector is lifted.
        """
        sector = Sector(self._h.length, magnons)
        if not sector.particles:
            return Component(magnons, np.ones(1, dtype=complex), None)
        lanczos, first = self._lanczos(sector), self._ritz(sector)
        planes, residual = lanczos.vector(first)
        second = lanczos.lowest(lifted=planes)
        gap = second.energy + sector.terms(self._h).diagonal()[2].real - first.energy - first.error - second.error
        if not gap * self._lowest.scale > 0:
            return None
        vector = with_plain_phase(lanczos.operator.unpacked(planes).ravel() + 0j)
        return Component(magnons, sector.reordered(vector), None, math.sqrt(2) * residual / gap)
