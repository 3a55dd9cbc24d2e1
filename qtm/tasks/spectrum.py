"""Levels, their gap and their statistics."""

import math
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from typing import Any

import numpy as np

from qtm.model import inputs, symmetry
from qtm.model.chain import Chain, check_chain
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest
from qtm.model.errors import InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate
from qtm.model.levels import Levels, Symmetries, dimension
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import Reduction
from qtm.model.reported import Reported
from qtm.model.results import Results
from qtm.model.states import InitialState
from qtm.numerics.scaled import EPSILON
from qtm.solve import run
from qtm.solve.choice import Choice
from qtm.solve.equilibrium import constant, energies, hermitian, real_array
from qtm.solve.methods import Methods
from qtm.solve.state import State, state_of
from qtm.solve.task import Task

METHODS = Methods("levels", "LEVELS", ("exact", "free", "bethe", "mps"), asks_all=True)
EIGENSTATES = Methods("eigenstates", "EIGENSTATES", ("exact", "mps"), asks_all=True)


def spectrum(
    chain: Chain,
    *,
    count: int | None = None,
    near: float | str | None = None,
    magnons: int | None = None,
    momentum: int | None = None,
    parity: int | None = None,
    flip: int | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> "Spectrum":
    """Levels of a finite Hermitian chain, each as often as it is degenerate, with error ≤ atol.

    count: the lowest so many; by default all.
    near: take the `count` levels nearest to this energy. "middle" is halfway between the lowest and the highest.
    magnons: the number of down spins; by default all sectors together.
    momentum: n, such that moving every spin from x to x + 1 multiplies a state by exp(2πin/L).
    parity, flip: ±1, under x → L − 1 − x, and under the product of all σˣ.
    method: "auto", "exact", "free", "bethe" or "mps".
    """
    sector: dict[str, Any] = {"magnons": magnons, "momentum": momentum, "parity": parity, "flip": flip}
    task = SpectrumTask(chain=chain, count=count, near=near, method=method, atol=atol, budget=Budget(limits), **sector)
    result: Spectrum = run.answer(task)
    return result


@dataclass(frozen=True, eq=False, repr=False)
class Spectrum(Reported):
    """energies: in rising order. magnons: the sector of each."""

    energies: Estimate
    magnons: np.ndarray
    _settings: dict[str, Any]
    _states: dict[int, Any] = field(default_factory=dict)

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (self.energies, self.magnons, self._settings), {"_report": self._report}

    @property
    def method(self) -> str:
        return self.energies.method

    @property
    def _task(self) -> "SpectrumTask":
        settings: dict[str, Any] = self._settings | {"budget": Budget(self._settings["budget"])}
        return SpectrumTask(**settings)

    @property
    def gap(self) -> Estimate:
        """energies[1] − energies[0], which is zero within its error if the lowest level is degenerate."""
        return self._task.gap(self.energies)

    @property
    def gap_ratio(self) -> Estimate:
        """The mean of min(s, s′)/max(s, s′) over neighbouring spacings. Its error is numerical, not statistical."""
        return self._task.gap_ratio(self.energies)

    def state(self, index: int) -> State:
        """The state of this level. The first call for a sector solves it again, with the vectors."""
        count = len(self.magnons)
        index = inputs.integer("the index of a level", index, -count, count - 1) % count
        magnons, task = int(self.magnons[index]), self._task
        if magnons not in self._states:
            in_sector = int(np.count_nonzero(self.magnons == magnons))
            self._states[magnons] = task.states(magnons, in_sector, self.energies.details.get("centre"))
        state: InitialState = self._states[magnons](int(np.count_nonzero(self.magnons[:index] == magnons)))
        if task.flip and 2 * magnons != task.chain.length:
            state = state.with_flipped(task.flip)
        return state_of(task.chain, state)

    def __repr__(self) -> str:
        return f"Spectrum({self.energies}, magnons={np.array2string(self.magnons, threshold=8)})"


@dataclass(frozen=True, kw_only=True)
class SpectrumTask(Task):
    methods = METHODS.names
    columns = ("quantity", "index", "value", "error", "magnons", "method")
    axis_name = None
    checked_as = "spectrum"

    count: int | None = None
    near: float | str | None = None
    magnons: int | None = None
    momentum: int | None = None
    parity: int | None = None
    flip: int | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        if check_chain(self.chain).length == math.inf:
            raise InputError("the infinite chain has no levels; give a finite length, or ask for its ground energy")
        return hermitian(self.chain, "a spectrum")

    def _centre(self) -> Any:
        if self.near is not None and self.count is None:
            raise InputError("near needs count, the number of levels to find there")
        if isinstance(self.near, str) and self.near != "middle":
            raise InputError(f"near must be an energy or 'middle', not {self.near!r}")
        if self.near is None or isinstance(self.near, str):
            return self.near
        return float(real_array("near", inputs.number("near", self.near))) - constant(self._reduction)

    @cached_property
    def _asked(self) -> Levels:
        reduction, length = self._reduction, self.chain.length
        for name, sign in (("parity", self.parity), ("flip", self.flip)):
            if sign is not None and inputs.integer(name, sign, -(2**60)) not in (1, -1):
                raise InputError(f"{name} must be 1 or -1, not {sign}")
        momentum = None if self.momentum is None else inputs.integer("momentum", self.momentum, -(2**60)) % length
        magnons = None if self.magnons is None else inputs.integer("magnons", self.magnons, 0, length)
        given = Symmetries(momentum, self.parity and int(self.parity), self.flip and int(self.flip))
        asked = Levels(reduction.scale.real, reduction.field.real, 1, self._centre(), magnons, given)
        symmetry.require(reduction.hamiltonian, asked)
        available = asked.dimension(length)
        count = available if self.count is None else inputs.integer("count", self.count, 1)
        if not available:
            raise InputError("no state has these eigenvalues together, so this sector has no levels")
        if count > available:
            raise InputError(
                f"count is {count}, but {'this sector' if given.are_given or magnons is not None else 'the chain'} "
                f"has only {available:.0f} levels"
            )
        self.budget.require(f"a list of {count:.6g} levels", 0, count * COSTS.results.entry_bytes)
        return asked._replace(count=int(count))

    def why_known(self) -> str | None:
        return None if self._reduction.scale else "the spins are not coupled"

    def _in_the_field_alone(self) -> Answer:
        asked, length = self._asked, self.chain.length
        sectors = np.array(asked.sectors(length))
        counts = [int(min(dimension(length, m, asked.symmetries_in(length, m)), asked.count)) for m in sectors.tolist()]
        magnons = np.repeat(sectors, counts)
        return asked.chosen(asked.field * (length - 2.0 * magnons), np.zeros(1), magnons)

    def _request(self, atol: float) -> EquilibriumRequest:
        return EquilibriumRequest(self._reduction.hamiltonian, np.array(max(atol, 1e-300)), self.budget)

    @cached_property
    def _choice(self) -> Choice[Answer]:
        # A gap has the errors of two levels.
        request = self._request(METHOD_SHARE * inputs.positive("atol", self.atol) / (2 if self._asked.count > 1 else 1))
        return Choice(
            METHODS, self.method, request, self._asked, self._in_the_field_alone() if self.why_known() else None
        )

    @property
    def entries(self) -> int:
        return self._asked.count

    def seconds(self) -> float:
        return self._choice.seconds()

    def compute(self) -> Results:
        attempt = self._choice.run()
        levels = energies(self._reduction, attempt, axis="level", labels=np.arange(self._asked.count))
        results, derived = Results.within(self.atol, None, {"level": levels}, attempt.cause), {}
        for of_levels in (self.gap, self.gap_ratio):
            with suppress(InputError):
                derived[of_levels.__name__] = of_levels(levels)
        return replace(results, quantities={"level": levels} | derived)

    def presented(self, results: Results) -> Spectrum:
        levels: Any = replace(results.quantities["level"])
        settings = {own.name: getattr(self, own.name) for own in fields(self)} | {"budget": self.budget.limits}
        return Spectrum(levels, levels.details["magnons"], settings)

    def gap(self, levels: Estimate) -> Estimate:
        if self.near is not None or len(levels) < 2:
            raise InputError(
                "the gap is that between the two lowest levels; ask for a count of 2 or more, without near"
            )
        return levels[1] - levels[0]

    def gap_ratio(self, levels: Estimate) -> Estimate:
        """With errors e of the spacings, a ratio r of the larger spacing s is off by at most e·(1 + r)/(s − e)."""
        if len(levels) < 3:
            raise InputError(f"a ratio of spacings needs three levels, and there are {len(levels)}")
        if unresolved := symmetry.unresolved(self._reduction.hamiltonian, self._asked):
            raise InputError(f"spacings mean nothing while a symmetry is unresolved, as here is {unresolved}")
        spacings, error = np.diff(levels.value), 2 * float(levels.error.max())
        if not (is_apart := spacings > 2 * error).all():
            k = int(np.argmin(is_apart))
            raise InputError(f"the levels {k} and {k + 1} coincide within their errors, so their spacing has no ratio")
        larger = np.maximum(spacings[1:], spacings[:-1])
        ratios = np.minimum(spacings[1:], spacings[:-1]) / larger
        return Estimate(
            float(ratios.mean()),
            float(np.mean(error * (1 + ratios) / (larger - error))) + 4 * EPSILON,
            levels.method,
            {},
        )

    def states(self, magnons: int, count: int, centre: float | None) -> Callable[[int], InitialState]:
        """Of the so many levels of one sector that are lowest, or nearest to the centre."""
        asked = self._asked._replace(magnons=magnons, count=count, near=centre)
        asked = asked if asked.scale else asked._replace(scale=1.0, near=None)
        method = self.method if self.method in EIGENSTATES.names else "auto"
        state: Callable[[int], InitialState] = (
            Choice[Answer](EIGENSTATES, method, self._request(self.atol), asked).run().outcome.details["state"]
        )
        return state


TASK = SpectrumTask
