"""Which lattices a study of convergence runs, by which methods, and what limit they allow."""

import math
from collections.abc import Iterable
from contextlib import suppress
from functools import cached_property

import numpy as np

from qtm.lattice import extrapolation
from qtm.lattice.schedules import SCHEDULES, scheduled
from qtm.lattice.sequence import TrotterSequence, cheapest_sequence
from qtm.model import inputs
from qtm.model.amplitude import to_scaled
from qtm.model.errors import InputError, LimitError, check_name
from qtm.model.limits import Budget
from qtm.model.method import AmplitudeRequest, Plan, Tolerance
from qtm.model.problem import Problem
from qtm.model.weights import Weights
from qtm.numerics.scaled import Scaled
from qtm.solve.choice import Choice
from qtm.solve.element import Element
from qtm.solve.summation import LATTICE, Summation

# Extrapolation amplifies the errors of the lattices, so they are taken close to rounding where that is cheap.
_LATTICE_TOLERANCES = (3e-14, 1e-11)
# A default study takes lattices that cost up to the first time, and up to the second while it has too few.
_QUICK_SECONDS, _PATIENT_SECONDS = 0.25, 6.0
# The lattices of `fbasis` are right to rounding, so more than are wanted add no digit, and are taken only up to this.
_SPARE_SECONDS = 0.03
_FEWEST_LATTICES = 4
# Too few are less than this: with wide spacing, and with close spacing.
_WANTED_WIDE, _WANTED_CLOSE = 9, 16
# The logs of the errors at which the fast schedules are compared, and up to which the better one is run.
_LOG_COMPARED, _LOG_AIM = -27, -25
# An amplitude is taken to be no smaller than this, so that its tolerance stays within reach.
_LOG_LEAST_SIZE = -90
_WIDE_SPACING = (4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128)

# For each Trotter number a method and its plan of G_N in the user's units.
Plans = dict[int, tuple[str, Plan[Scaled]]]


class LatticePlanner:
    """The Trotter numbers suit the pair of basis states whose magnons have the longest way to go."""

    def __init__(self, element: Element, t: complex, method: str, budget: Budget) -> None:
        LATTICE.check(method, element.needs)
        self._element, self._times, self._method, self._budget = element, np.array([t]), method, budget
        self._t = t * element.reduction.scale
        self.is_known = not self._t or not element.sectors
        self._pairs = [] if self.is_known else [pair for sector in element.sectors for pair in element.pairs(sector)]
        self._size = max((self._size_of(pair.problem) for pair in self._pairs), default=1.0)

    @cached_property
    def _problem(self) -> Problem:
        return max(
            (pair.problem for pair in self._pairs), key=lambda p: (p.fewer_spins and p.longest_move, p.fewer_spins)
        )

    def _size_of(self, problem: Problem) -> float:
        return 1.0 if problem.is_trivial else math.exp(max(problem.log_size_guess(abs(self._t)), _LOG_LEAST_SIZE))

    def tolerance(self, relative: float) -> Tolerance:
        return Tolerance(relative * self._size, relative)

    def _plan_lattice(self, schedule: str, trotter: int) -> tuple[str, Plan[Scaled]]:
        if self.is_known:
            known = Summation(self._element, self._times, self.tolerance(1.0), self._method, self._budget)
            g = known.lattice([]).amplitude
            return g.method, Plan(0.0, 0.0, lambda: to_scaled(g))
        element, weights = self._element, scheduled(schedule, self._element.hamiltonian.delta, self._t, trotter)
        element.check_lattice(weights)
        methods, plans = zip(*(self._plan_pair(pair.problem, weights) for pair in self._pairs), strict=True)

        def run() -> Scaled:
            terms = list(element.inherited_errors(self._times))
            for (problem, factor), plan in zip(self._pairs, plans, strict=True):
                outcome = plan.run()
                term = element.pair_in_users_units(
                    problem, Scaled.join([outcome.values]), self._times, outcome.log_unit
                )
                terms.append(term if element.is_basis_pair else term * factor)
            return sum(terms[1:], terms[0])

        seconds, memory = sum(plan.seconds for plan in plans), max(plan.memory for plan in plans)
        return "+".join(sorted(set(methods))), Plan(seconds, memory, run)

    def _plan_pair(self, problem: Problem, weights: Weights) -> tuple[str, Plan]:
        """From the most accurate choice on: the first that is quick, or else the first within twice the quickest."""
        choices: list[tuple[str, Plan]] = []
        for tolerance in _LATTICE_TOLERANCES:
            # The contracted traces go first where they are quick, since their errors are rigorous.
            for method in ("fbasis", "auto") if self._method == "auto" else (self._method,):
                request = AmplitudeRequest(
                    problem, self.tolerance(tolerance), Budget(self._budget.limits), is_once=True
                )
                try:
                    choices.append(Choice(LATTICE, method, request, weights).cheapest())
                except LimitError:
                    if not choices and (tolerance, method) == (_LATTICE_TOLERANCES[-1], self._method):
                        raise
                    continue
                # A lattice that falls a little short of its tolerance is not worth a hundred times the work.
                request.budget.allow_only(10 * choices[-1][1].seconds + 2)
                if choices[-1][1].seconds <= _QUICK_SECONDS:
                    return choices[-1]
        quickest = min(plan.seconds for _, plan in choices)
        return next(choice for choice in choices if choice[1].seconds <= 2 * quickest)

    def fast_schedule(self) -> str:
        if self.is_known:
            return "pade"
        return cheapest_sequence(self._problem, self._t, self._weight, _LOG_COMPARED)[0].schedule

    @property
    def _weight(self) -> float:
        """For the `TrotterSequence`: the error of the state, in those of one magnon."""
        return max(self._problem.fewer_spins / 9, min(self._problem.fewer_spins, 3), 1)

    def plan(self, schedule: str, trotter: Iterable[int] | None = None) -> Plans:
        check_name("schedule", schedule, SCHEDULES)
        if trotter is None:
            plans = self._default_plans(schedule)
        else:
            listed = trotter if isinstance(trotter, Iterable) and not isinstance(trotter, str) else [trotter]
            numbers = sorted({inputs.integer("each Trotter number", n, least=1) for n in listed})
            if not numbers:
                raise InputError("trotter is empty; give at least one Trotter number, and three or more for a limit")
            plans = {n: self._plan_lattice(schedule, n) for n in numbers[::-1]}
        self._budget.require("this study", sum(plan.seconds for _, plan in plans.values()), 0)
        return dict(sorted(plans.items()))

    def _default_plans(self, schedule: str) -> Plans:
        if self.is_known:
            return {n: self._plan_lattice(schedule, n) for n in _WIDE_SPACING[:_FEWEST_LATTICES]}
        reach = abs(self._t) * (self._problem.fastest_hop + abs(self._problem.delta))
        # Below this the series in 1/N diverges, and w**L may grow.
        least = math.ceil(min(1.5 * reach, 1e6))
        if schedule != "uniform":
            sequence = TrotterSequence(schedule, self._problem, self._t, self._weight)
            top = sequence.top(_LOG_AIM + math.log(self._size)) or max(48, 4 * least)
            step = max(sequence.step, top // 12)
            return self._affordable(
                schedule, range(max(2, least), max(top, least + 3 * step) + step, step), _WANTED_CLOSE
            )
        scale = math.ceil(least / 6)
        wide = [scale * n for n in _WIDE_SPACING if scale * n >= least]
        with suppress(LimitError):
            if self._plan_lattice(schedule, wide[5])[1].seconds <= _PATIENT_SECONDS:
                return self._affordable(schedule, wide, _WANTED_WIDE)
        first = max(2, least)
        return self._affordable(
            schedule, [*range(first, first + 9), *(n for n in wide if n > first + 9)], _WANTED_CLOSE
        )

    def _affordable(self, schedule: str, numbers: Iterable[int], wanted: int) -> Plans:
        plans: Plans = {}
        for n in numbers:
            try:
                method, plan = self._plan_lattice(schedule, n)
            except LimitError:
                if len(plans) < _FEWEST_LATTICES - 1:
                    raise
                break
            spare = _SPARE_SECONDS if method == "fbasis" else _QUICK_SECONDS
            allowed = min(_PATIENT_SECONDS if len(plans) < wanted else spare, self._budget.limits.seconds / 3)
            if len(plans) >= _FEWEST_LATTICES and plan.seconds > allowed:
                break
            plans[n] = method, plan
        return plans

    def limit(self, schedule: str, trotter: list[int], values: Scaled) -> Scaled:
        """G from its lattices at these Trotter numbers."""
        if self.is_known:
            return values[-1]
        if not values.mantissa[-2:].all() or self._is_too_short(schedule, trotter[-1]):
            return values[-1].widened(math.inf)
        if schedule == "uniform":
            limit = extrapolation.uniform_limit(self._problem.wrapping_length, trotter, values)
        else:
            limit = extrapolation.fast_limit(self._problem.wrapping_length, schedule, trotter, values)
        if len(extrapolation.places_to_compare(schedule, trotter)) == 2:
            # A lone difference may be small by accident.
            return limit.widened(limit.log_size + self._log_expected_error(schedule, trotter[-1]))
        return limit

    def _log_expected_error(self, schedule: str, trotter: int) -> float:
        """The relative error of a limit from two lattices, by theory alone.

        On the uniform schedule it is eight times the second term of the series, x·(x/N)^p for the reach x.
        """
        sequence = TrotterSequence(schedule, self._problem, self._t, 1.0)
        if schedule != "uniform":
            return sequence.log_model(trotter)
        power = extrapolation.error_powers(self._problem.wrapping_length, 2)[1]
        return math.log(8) + (power + 1) * math.log(sequence.reach) - power * math.log(trotter)

    def _is_too_short(self, schedule: str, trotter: int) -> bool:
        """Lattices that cannot carry the magnons all the way, or have not begun to converge, may agree by accident."""
        if self._problem.is_trivial:
            return False
        sequence = TrotterSequence(schedule, self._problem, self._t, 1.0)
        return 2 * trotter < self._problem.longest_move or schedule != "uniform" and sequence.log_model(trotter) > -1
