"""Plans for levels and their states: each symmetry class by LAPACK or by iteration, whichever is cheaper."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qtm.exact.basis import cheapest_basis
from qtm.exact.frame import MOST_SITES
from qtm.exact.levels.classes import SymmetryClass, classes
from qtm.exact.levels.iteration import Eigenpairs, SubspaceIteration, block_size
from qtm.exact.levels.lanczos import Lanczos, Outline, norm_bound
from qtm.exact.levels.operators import MatrixFree, Operator, Stored
from qtm.exact.sector import Sector
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest
from qtm.model.errors import LimitError
from qtm.model.levels import Levels
from qtm.model.limits import Budget, binomial
from qtm.model.method import Plan
from qtm.model.states import InitialState
from qtm.model.superposition import Component
from qtm.numerics import progress
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import PLANNED_THREADS, run_all

# LAPACK takes every class up to this size.
_ALWAYS_DENSE = 300


class _Class:
    """Its energies are those of the reduced H less its constant. The user's are scale times those + `offset`."""

    def __init__(self, own: SymmetryClass, magnons: int, asked: Levels, budget: Budget, for_vectors: bool) -> None:
        self.own, self.magnons, self._asked, self._budget, self._for_vectors = own, magnons, asked, budget, for_vectors
        self.offset = asked.scale * own.terms.diagonal()[2].real + asked.zeeman(own.terms.length, magnons)
        self._norm, self._parts = norm_bound(own.terms, own.magnons), 1 if own.is_real else 2
        self._is_stored = own.order > 1 or asked.near is not None
        self._rounding = EPSILON * (16 + math.sqrt(min(own.size, 1e4)) / 2) * self._norm
        self.is_dense = own.size <= max(_ALWAYS_DENSE, 20 * asked.count) or self._dense_cost() < self._iterative_cost()

    def _building_cost(self) -> tuple[float, float]:
        own, cost = self.own, COSTS.levels
        entries = own.size * own.entries_per_row
        each = cost.image_seconds * (own.order + 30) * (1 if own.is_by_bits else 5 * own.magnons)
        memory = entries * ((6 + 8 * self._parts) if own.is_by_bits else 100 + 40 * own.magnons)
        return COSTS.equilibrium.block_seconds + entries * each, memory

    def _dense_cost(self) -> tuple[float, float]:
        (seconds, memory), size, cost = self._building_cost(), self.own.size + 2, COSTS.equilibrium
        each = cost.eigenvectors_seconds if self._for_vectors else cost.eigenvalues_seconds
        return seconds + each * size**3 * (2 * self._parts - 1), memory + (
            48 if self._for_vectors else 20
        ) * self._parts * size**2

    def _iterative_cost(self, vectors: int = 0) -> tuple[float, float]:
        """The lowest levels take a number of products that grows with the length, and others with the dimension."""
        own, cost, is_lowest = self.own, COSTS.levels, self._asked.near is None
        vectors = vectors or block_size(self._asked.count, is_lowest, 8 if self._is_stored else 1)
        products = cost.site_products * own.terms.length * vectors if is_lowest else cost.state_products * own.size
        if self._is_stored:
            (seconds, memory), size = self._building_cost(), own.size
            product = size * own.entries_per_row * cost.entry_seconds * (1 if size < 5e4 else 3) + 1e-6
        else:
            (seconds, memory), (_, product, size) = (0.0, 0.0), cheapest_basis(own.terms.length, own.magnons)
        seconds += self._parts**2 * (products * product + cost.ritz_seconds * size * vectors**2)
        return 0.01 + seconds, memory + 8 * self._parts * size * (5 * vectors + (24 if self._is_stored else 4))

    def cost(self) -> tuple[float, float]:
        return self._dense_cost() if self.is_dense else self._iterative_cost()

    @cached_property
    def _operator(self) -> Operator:
        return Stored(self.own.matrix()) if self._is_stored else MatrixFree(self.own.terms, self.own.magnons)

    @cached_property
    def outline(self) -> Outline:
        accuracy, steps = (1e-3, 30) if self._asked.near is None else (1e-8, 100)
        return Lanczos(self._operator, self._norm).outline(accuracy, steps)

    def release(self) -> None:
        vars(self).pop("_operator", None)

    def whole(self) -> Eigenpairs:
        """LAPACK's results are those of a matrix that is off by a few roundings."""
        matrix = self.own.matrix().toarray()
        energies, vectors = (
            np.linalg.eigh(matrix) if self._for_vectors else (np.linalg.eigvalsh(matrix), matrix[:0, :0])
        )
        return Eigenpairs(energies, self._rounding, vectors.T, np.full(len(energies), self._rounding), math.inf)

    def some(self, count: int, centre: float | None, allowed: float) -> Eigenpairs:
        def require(vectors: int) -> None:
            self._budget.require("telling so many close levels apart", *self._iterative_cost(vectors))

        centre = None if centre is None else (centre - self.offset) / self._asked.scale
        iteration = SubspaceIteration(self._operator, self.outline, centre, self._rounding, require)
        if found := iteration.solve(
            count, allowed / (1 if self._for_vectors else self._asked.scale), self._for_vectors
        ):
            return found if self._for_vectors else found._replace(vectors=np.empty(0))
        self._budget.require("telling so many close levels apart", *self._dense_cost())
        return self.whole()

    def energies(self, reduced: np.ndarray) -> np.ndarray:
        return self._asked.scale * reduced + self.offset


def _classes(request: EquilibriumRequest, asked: Levels, for_vectors: bool) -> list[_Class]:
    h, found = request.hamiltonian, []
    sectors = asked.sectors(h.length)
    if h.length > MOST_SITES or binomial(h.length, sectors[0] if len(sectors) == 1 else h.length // 2) > 1e15:
        raise LimitError("method 'exact' would need over 1e16 bytes of memory")
    for magnons in sorted(sectors, key=lambda magnons: abs(2 * magnons - h.length)):
        sector, given = Sector(h.length, magnons), asked.symmetries_in(h.length, magnons)
        terms = sector.terms(h)
        # Those terms are mirrored.
        given = given._replace(momentum=given.momentum and -given.momentum)
        whole = _Class(SymmetryClass(terms, sector.particles), magnons, asked, request.budget, for_vectors)
        if given.are_given or asked.near is not None or whole.is_dense and whole.own.size > _ALWAYS_DENSE:
            by_momentum = (asked.near is not None or whole.is_dense) and sector.particles > 1
            split = classes(terms, sector.particles, given, by_momentum=by_momentum)
            found += [_Class(own, magnons, asked, request.budget, for_vectors) for own in split]
        else:
            found.append(whole)
    return found


def _solve(every: list[_Class], asked: Levels, allowed: float) -> tuple[dict[_Class, Eigenpairs], float | None]:
    """Levels that include the wanted ones, and the energy that those are near to."""
    dense, large = ([own for own in every if own.is_dense is wanted] for wanted in (True, False))
    found = dict(zip(dense, run_all(_Class.whole, dense, label="blocks"), strict=True))
    centre = asked.near
    if centre == "middle":
        ends = [own.energies(pairs.energies) for own, pairs in found.items()]
        ends += [own.energies(own.outline.nodes) for own in large]
        centre = float(np.concatenate(ends).min() + np.concatenate(ends).max()) / 2

    def distances(own: _Class, reduced: np.ndarray) -> np.ndarray:
        return own.energies(reduced) if centre is None else np.abs(own.energies(reduced) - centre)

    def last_distance() -> float:
        known = np.sort(np.concatenate([[math.inf], *(distances(own, found[own].energies) for own in found)]))
        return float(known[min(asked.count, len(known)) - 1]) + 2 * allowed

    total = sum(own.own.size for own in every)
    for own in progress.track(large, "sectors"):
        ends_of_class = np.array(own.outline[:2])
        is_around = centre is not None and np.searchsorted(own.energies(ends_of_class), centre) == 1
        count = asked.count if centre is None else min(int(1.3 * asked.count * own.own.size / total) + 4, asked.count)
        if is_around or distances(own, ends_of_class).min() <= last_distance():
            found[own] = own.some(count, centre, allowed)
        own.release()
    # A class that gave only its share of the levels may have more that are nearer than the last one.
    for own in (own for own in large if own in found):
        while len(energies := found[own].energies) < asked.count and distances(own, energies).max() <= last_distance():
            found[own] = own.some(min(2 * len(energies), asked.count), centre, allowed)
        own.release()
    return found, centre


def _cost(every: list[_Class], asked: Levels) -> tuple[float, float]:
    """Few classes hold any of the lowest levels. The others are dropped after a tenth of the work."""
    dense, large = (
        sorted((own.cost() for own in every if own.is_dense is wanted), reverse=True) for wanted in (True, False)
    )
    seconds = max(sum(seconds for seconds, _ in dense) / PLANNED_THREADS, dense[0][0] if dense else 0.0)
    seconds += sum(own * (1 if k < 3 or asked.near is not None else 0.1) for k, (own, _) in enumerate(large))
    held = large if asked.near is not None else large[:1]
    return seconds, sum(memory for _, memory in (*dense[:PLANNED_THREADS], *held))


def _chosen(found: dict[_Class, Eigenpairs], asked: Levels, labels: np.ndarray, centre: float | None) -> Answer:
    energies = np.concatenate([own.energies(pairs.energies) for own, pairs in found.items()])
    errors = [asked.scale * pairs.error + 4 * EPSILON * abs(own.offset) for own, pairs in found.items()]
    return asked.chosen(energies, np.array(errors), labels, centre)


def plan_levels(request: EquilibriumRequest, asked: Levels) -> Plan[Answer]:
    every = _classes(request, asked, for_vectors=False)

    def run() -> Answer:
        with single_threaded():
            found, centre = _solve(every, asked, 0.8 * float(request.atols))
        magnons = np.concatenate([np.full(len(pairs.energies), own.magnons) for own, pairs in found.items()])
        return _chosen(found, asked, magnons, centre)

    return Plan(*_cost(every, asked), run)


def plan_states(request: EquilibriumRequest, asked: Levels) -> Plan[Answer]:
    """For one sector. Under "state", the details hold a function that gives the state of each level."""
    every, length = _classes(request, asked, for_vectors=True), request.hamiltonian.length

    def run() -> Answer:
        with single_threaded():
            found, centre = _solve(every, asked, float(request.atols) / 10)
        owners = [(own, k) for own, pairs in found.items() for k in range(len(pairs.energies))]
        answer = _chosen(found, asked, np.arange(len(owners)), centre)

        def state(index: int) -> InitialState:
            own, k = owners[answer.details["magnons"][index]]
            sector, vector = Sector(length, own.magnons), found[own].vectors[k]
            whole = with_plain_phase((own.own.expanded(vector) if own.own.order > 1 else vector) + 0j)
            component = Component(own.magnons, sector.reordered(whole), None, _state_error(found[own], k))
            return InitialState(length, sectors=(component,))

        return replace(answer, details=answer.details | {"state": state})

    seconds, memory = _cost(every, asked)
    return Plan(
        2 * seconds, memory + 64 * binomial(length, every[0].magnons) + sum(own.cost()[1] for own in every), run
    )


def _state_error(pairs: Eigenpairs, k: int) -> float:
    """√2·residual/gap, by Davis and Kahan's theorem. Levels that coincide within their errors count as one."""
    apart = np.abs(pairs.energies - pairs.energies[k]) - 2 * pairs.error
    gap = min(apart[apart > 0].min(initial=math.inf), pairs.margin)
    return min(math.sqrt(2) * float(pairs.residuals[k] / gap) + 8 * EPSILON, 2.0)


def with_plain_phase(vector: np.ndarray) -> np.ndarray:
    """So that the first of its largest entries is positive, and rounding does not choose among equals."""
    sizes = np.abs(vector)
    leading = vector[np.argmax(sizes >= (1 - 1e-6) * sizes.max())]
    return np.asarray(vector * (abs(leading) / leading))
