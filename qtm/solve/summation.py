"""An element's amplitudes at many times: its sectors and pairs are solved, brought to the user's units, and added."""

import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.model.amplitude import Amplitude, to_amplitude, without_unknown
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.limits import Budget
from qtm.model.method import AmplitudeRequest, Outcome, OverlapRequest, TensorRequest, Tolerance
from qtm.model.problem import Problem
from qtm.model.weights import Weights
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled, logarithm
from qtm.numerics.sums import exact_sum
from qtm.solve.choice import Attempt, Choice
from qtm.solve.element import MOST_PAIRS, Element, SectorPair
from qtm.solve.methods import FORM_NAMES, Methods
from qtm.solve.times import distinct_nonzero

PROPAGATOR = Methods(
    "the propagator G", "PROPAGATOR", ("exact", "contour", "fbasis", "transfer", "bethe", "free", "mps"), FORM_NAMES
)
LATTICE = Methods("the lattice amplitude G_N", "LATTICE", ("network", "contour", "fbasis", "transfer"))
OVERLAP = Methods("G between whole vectors", "OVERLAP", ("exact",))
TENSOR_OVERLAP = Methods("G between matrix product states", "TENSOR_OVERLAP", ("mps",))

# Up to so many pairs of basis states are quicker one by one than by evolving a vector.
_FEW_PAIRS = 4
_LOST_IN_THE_SUM = (
    "No method is at fault: the terms cancel, or the rounding of the time, of a phase or of a computed state is too "
    "large"
)


class Total(NamedTuple):
    """missed: at each time. cause: why, if any is."""

    amplitude: Amplitude
    missed: np.ndarray
    cause: str


class _Term(NamedTuple):
    """values, log_units: at each time. attempts: those that gave them; none if they are known."""

    values: Scaled
    log_units: Any
    attempts: list[Attempt[Outcome]]


class Summation:
    """times: in the user's units, of any shape. distinct: in those of the reduced H."""

    def __init__(self, element: Element, times: np.ndarray, tolerance: Tolerance, method: str, budget: Budget) -> None:
        budget.require(f"{times.size} times", 0, COSTS.results.time_bytes * times.size)
        self._element, self._tolerance, self._method, self._budget = element, tolerance, method, budget
        self._shape, self._times = times.shape, times.ravel()
        self.distinct, self._places = distinct_nonzero(self._times * element.reduction.scale)
        reduction = element.reduction
        # Then the method's result is the user's, untouched.
        self._is_one_term = element.is_basis_pair and not reduction.has_offset and not reduction.time_error
        self._share = tolerance if self._is_one_term else self._share_of_tolerance()

    def _share_of_tolerance(self) -> Tolerance:
        """What one term may spend, if the coefficients and the phase are to leave the sum within the tolerance."""
        element, tolerance = self._element, self._tolerance
        weight = sum(math.prod(float(np.abs(own.coefficients).sum()) for own in sector) for sector in element.sectors)
        growth = 2 * min(max(weight, 1e-100), 1e200) * math.exp(min(element.log_largest_phase(self._times), 200))
        return Tolerance(tolerance.atol / growth, tolerance.rtol / (2 if element.is_basis_pair else 16))

    def _takes_whole_vectors(self) -> bool:
        element = self._element
        is_computed = any(sector.initial.error or sector.final.error for sector in element.sectors)
        return (is_computed or element.pair_count > _FEW_PAIRS) and self._method in ("auto", *OVERLAP.names)

    def _overlap(self, sector: SectorPair) -> Choice[Outcome]:
        growth = 2 * len(self._element.sectors) * math.exp(min(self._element.log_largest_phase(self._times), 200))
        share = Tolerance(self._tolerance.atol / growth, self._share.rtol)
        request = OverlapRequest(self._element.hamiltonian, *sector, share, self._budget)
        return Choice(OVERLAP, self._method, request, self.distinct)

    def _choice(self, methods: Methods, problem: Problem, argument: object) -> Choice[Outcome]:
        return Choice(methods, self._method, AmplitudeRequest(problem, self._share, self._budget), argument)

    def seconds(self) -> float:
        """The estimate for G, or LimitError."""
        element = self._element
        PROPAGATOR.check(self._method, element.needs)
        if element.is_by_tensors:
            return self._of_tensors().seconds()
        if element.why_known(self._times):
            return 0.0
        moving = [sector for sector in element.sectors if not element.is_polarised(sector)]
        if self._takes_whole_vectors():
            return sum(self._overlap(sector).seconds() for sector in moving)
        firsts = [self._choice(PROPAGATOR, element.pairs(sector)[0].problem, self.distinct) for sector in moving]
        return sum(first.seconds() * sector.pair_count for first, sector in zip(firsts, moving, strict=True))

    def propagator(self) -> Total:
        PROPAGATOR.check(self._method, self._element.needs)
        if self._element.is_by_tensors:
            return self._total([self._between_tensors()], PROPAGATOR)
        if self._takes_whole_vectors():
            try:
                return self._total([self._between_vectors(sector) for sector in self._element.sectors], PROPAGATOR)
            except LimitError:
                if self._method != "auto" or self._element.pair_count > MOST_PAIRS:
                    raise

        def attempts(problem: Problem) -> list[Attempt[Outcome]]:
            if problem.is_trivial:
                return [Attempt("", Outcome(_polarised(problem, self.distinct)), -math.inf)]
            return [self._choice(PROPAGATOR, problem, self.distinct).run()]

        return self._total(list(self._between_pairs(attempts, 1)), PROPAGATOR)

    def lattice_seconds(self, lattices: list[Weights]) -> float:
        """The estimate for G_N, by the last lattice of the first pair of each sector."""
        element, jobs = self._element, self._element.pair_count * len(lattices)
        LATTICE.check(self._method, element.needs)
        with self._budget.shared_among(jobs):
            firsts = [element.pairs(sector)[0].problem for sector in element.sectors if lattices]
            return jobs * max((self._choice(LATTICE, first, lattices[-1]).seconds() for first in firsts), default=0.0)

    def lattice(self, lattices: list[Weights]) -> Total:
        """lattices: one for each distinct time."""
        LATTICE.check(self._method, self._element.needs)

        def attempts(problem: Problem) -> list[Attempt[Outcome]]:
            # The largest comes first, so that a refusal does.
            found = [self._choice(LATTICE, problem, own).run() for own in progress.track(lattices[::-1], "times")]
            found[0].outcome.details.update(schedule=lattices[-1].schedule, trotter=lattices[-1].count)
            return found[::-1]

        return self._total(list(self._between_pairs(attempts, len(lattices))), LATTICE)

    def _between_pairs(self, attempts: Callable[[Problem], list[Attempt[Outcome]]], jobs: int) -> Iterator[_Term]:
        element = self._element
        pairs = [pair for sector in element.sectors for pair in element.pairs(sector)]
        with self._budget.shared_among(len(pairs) * jobs):
            for problem, factor in progress.track(pairs, "pairs of basis states"):
                found = attempts(problem) if len(self.distinct) else []
                values, log_units = self._spread(Scaled(problem.at_time_zero), found)
                values = element.pair_in_users_units(problem, values, self._times, log_units)
                yield _Term(values if element.is_basis_pair else values * factor, log_units, found)
        for unknown in element.inherited_errors(self._times):
            yield _Term(unknown, 0.0, [])

    def _between_vectors(self, sector: SectorPair) -> _Term:
        found = [self._overlap(sector).run()] if len(self.distinct) else []
        values, _ = self._spread(_scalar_product(sector, self._element.hamiltonian.length), found)
        log_size = math.log(sector.initial.norm) + math.log(sector.final.norm)
        return _Term(self._element.in_users_units(sector.magnons, values, self._times, log_size), 0.0, found)

    def _of_tensors(self) -> Choice[Outcome]:
        element, reduction = self._element, self._element.reduction
        field, tolerance = reduction.field / reduction.scale, self._tolerance.tightened(2)
        request = TensorRequest(element.hamiltonian, *element.states, field, tolerance, self._budget)
        return Choice(TENSOR_OVERLAP, self._method, request, np.append(0j, self.distinct))

    def _between_tensors(self) -> _Term:
        attempt, reduction = self._of_tensors().run(), replace(self._element.reduction, field=0j)
        values, log_units = attempt.outcome.values[self._places], attempt.outcome.log_unit[self._places]
        turn = reduction.time_error * reduction.largest_turn(reduction.hamiltonian.length // 2, self._times)
        values = values.widened(logarithm(turn) + np.maximum(values.log_size, log_units))
        return _Term(values * reduction.phase(0, self._times), log_units, [attempt])

    def _spread(self, at_zero: Scaled, attempts: list[Attempt[Outcome]]) -> tuple[Scaled, np.ndarray]:
        """From the distinct times to all, with the logs of the sizes that atol is relative to."""
        outcomes = [attempt.outcome for attempt in attempts]
        if (
            len(self._times) == len(outcomes) == 1
            and np.ndim(outcomes[0].values.error) == np.ndim(outcomes[0].values.exponent) == 1
        ):
            return outcomes[0].values, np.full(1, outcomes[0].log_unit)
        units = [np.full(np.shape(outcome.values.mantissa), outcome.log_unit) for outcome in outcomes]
        values = Scaled.join([at_zero, *(outcome.values for outcome in outcomes)])
        return values[self._places], np.concatenate([0.0, *units], axis=None)[self._places]

    def _total(self, terms: list[_Term], methods: Methods) -> Total:
        total = (
            sum((term.values for term in terms[1:]), terms[0].values)
            if terms
            else Scaled.join([Scaled(np.zeros(len(self._times)))])
        )
        shaped = total[np.arange(len(self._times)).reshape(self._shape)]
        attempts = [attempt for term in terms for attempt in term.attempts if attempt.method]
        if attempts:
            result = to_amplitude(shaped, "+".join(sorted({a.method for a in attempts})), attempts[-1].outcome.details)
        else:
            name = methods.names[0] if self._method == "auto" else self._method.split(":")[0]
            result = to_amplitude(shaped, name, {"trivial": True})
        worst = max(attempts, key=lambda attempt: attempt.excess, default=None)
        if worst and self._is_one_term and worst.excess <= 0:
            return Total(result, np.zeros(self._shape, dtype=bool), "")
        log_units = (
            terms[0].log_units if attempts and (self._element.is_basis_pair or self._element.is_by_tensors) else 0.0
        )
        missed = np.reshape(self._tolerance.excesses(total, log_units) > 0, self._shape)
        return Total(without_unknown(result), missed, worst and worst.cause or _LOST_IN_THE_SUM)


def _polarised(problem: Problem, times: np.ndarray) -> Scaled:
    """Only a field that varies, or the φ of fSim gates, has been left to give it a phase."""
    if problem.splitting and problem.splitting.fsim and problem.magnons:
        bonds = problem.length - 1 if problem.is_open else problem.length
        return Scaled.exp(-1j * problem.splitting.fsim[1] * bonds * times)
    if problem.varying is None:
        return Scaled(np.ones(len(times)))
    energy = exact_sum(problem.varying.field) * (-1 if problem.magnons else 1)
    return Scaled.exp(-1j * energy * times)


def _scalar_product(sector: SectorPair, length: int) -> Scaled:
    initial, final = (
        replace(own, coefficients=own.coefficients / own.norm, error=own.error / own.norm) for own in sector
    )
    if initial.sites is None and final.sites is None:
        products = initial.coefficients * final.coefficients.conj()
    else:
        listed, other = (initial, final) if initial.sites is not None else (final, initial)
        products = listed.coefficients * other.at(listed.terms(length)[0], length).conj()
        products = products if listed is initial else products.conj()
    # Products may have underflowed.
    error = 32 * EPSILON * float(np.abs(products).sum()) + initial.error + final.error + 1e-300
    return Scaled(complex(products.sum()), error) * Scaled.of(sector.initial.norm) * Scaled.of(sector.final.norm)
