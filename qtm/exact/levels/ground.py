"""Ground energies and ground states of any finite chain, sector by sector."""

import math

import numpy as np

from qtm.exact.basis import cheapest_basis
from qtm.exact.frame import MOST_SITES
from qtm.exact.levels.lanczos import Lanczos, Ritz, norm_bound
from qtm.exact.levels.operators import MatrixFree
from qtm.exact.sector import Sector
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest, Level, Lowest, least
from qtm.model.errors import AccuracyError, InputError, LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import binomial
from qtm.model.method import Plan
from qtm.numerics import progress
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON

_LIFT = "A small field that varies from site to site would lift it"
_WORST_STATE_ERROR = 1e-8


def plan_ground(request: EquilibriumRequest, lowest: Lowest) -> Plan[Answer]:
    sectors = _Sectors(request.hamiltonian, lowest)

    def run() -> Answer:
        with single_threaded():
            found = least(sectors.levels())
        return Answer.of(found.energy, found.error, magnons=found.magnons)

    costs = sectors.costs()
    return Plan(sum(seconds for seconds, _ in costs), max(2 * vector for _, vector in costs), run)


def plan_state(h: Hamiltonian, lowest: Lowest) -> Plan[tuple[int, np.ndarray, float]]:
    """It gives the magnons, the vector as a State holds it, and the error of that."""
    sectors = _Sectors(h, lowest)

    def run() -> tuple[int, np.ndarray, float]:
        with single_threaded():
            first, *others = sorted(sectors.levels())
            tied = [level for level in others if level.energy - first.energy <= level.error + first.error]
            if tied:
                counts = ", ".join(map(str, sorted(level.magnons for level in (first, *tied))))
                raise InputError(f"the ground state is degenerate among {counts} down spins. Choose with magnons=…")
            return first.magnons, *sectors.state(first.magnons)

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

    def state(self, magnons: int) -> tuple[np.ndarray, float]:
        """The vector, and its distance from a true ground state: √2·residual/gap, by Davis and Kahan's theorem.

        The gap comes from a second run, from another start, in which the level of this vector is lifted.
        """
        sector = Sector(self._h.length, magnons)
        if not sector.particles:
            return np.ones(1, dtype=complex), 0.0
        lanczos, first = self._lanczos(sector), self._ritz(sector)
        planes, residual = lanczos.vector(first)
        second = lanczos.lowest(lifted=planes)
        gap = second.energy + sector.terms(self._h).diagonal()[2].real - first.energy - first.error - second.error
        if not gap * self._lowest.scale > 0:
            raise InputError(f"the ground state with {magnons} down spins is degenerate, within rounding. {_LIFT}")
        if (error := math.sqrt(2) * residual / gap) > _WORST_STATE_ERROR:
            raise AccuracyError(
                f"the ground state with {magnons} down spins is nearly degenerate: the gap of "
                f"{gap * self._lowest.scale:.1e} leaves its vector with an error of {error:.1e}. {_LIFT}"
            )
        return with_plain_phase(lanczos.operator.unpacked(planes).ravel() + 0j), error


def with_plain_phase(vector: np.ndarray) -> np.ndarray:
    """So that the first of its largest entries is positive, and rounding does not choose among equals."""
    sizes = np.abs(vector)
    leading = vector[np.argmax(sizes >= (1 - 1e-6) * sizes.max())]
    return np.asarray(vector * (abs(leading) / leading))
