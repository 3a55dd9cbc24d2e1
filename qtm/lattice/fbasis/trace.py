"""G_N from the contracted traces, in whichever precision its cancellation demands."""

import functools
from collections.abc import Callable, Iterator

import numpy as np
from flint import acb

from qtm.lattice import words
from qtm.lattice.fbasis import contractions
from qtm.lattice.fbasis.contractions import InputRows
from qtm.model.costs import COSTS, step_seconds
from qtm.model.errors import LimitError
from qtm.model.method import AmplitudeRequest, Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics import deadline
from qtm.numerics.arithmetic import Arithmetic, raise_precision, with_bits
from qtm.numerics.formula import Program
from qtm.numerics.scaled import LOG2
from qtm.numerics.tuples import Tuples

# Beyond this, merely counting the contraction patterns is slow.
_MOST_MAGNONS = 60
# Programs of this size stay in the cache of a warm process.
_CACHED_STEPS = 1e4


class ContractedTrace:
    """The trace of one problem's word, for any set of distinct weights."""

    def __init__(self, request: AmplitudeRequest) -> None:
        problem = request.problem
        if problem.fewer_spins > _MOST_MAGNONS:
            raise LimitError(
                f"the F-basis sum grows exponentially with the number of magnons, and {problem.magnons} would take "
                "far more than years"
            )
        self.problem: Problem = problem.minority
        self._budget = request.budget
        self._letters, self._gaps = words.marked_columns(self.problem)

    def seconds(self, trotter: int, arithmetic: Arithmetic) -> float:
        run, traced, programs = self._step_counts(trotter)
        cost = COSTS.fbasis
        tables = 2 * trotter * (cost.pair_steps * trotter + cost.letter_steps * len(self._letters) + cost.site_steps)
        tracing = max(traced - _CACHED_STEPS, 0) * COSTS.arithmetic.tracing_step_seconds
        overhead = cost.program_seconds * programs + cost.weight_seconds * trotter + cost.call_seconds
        return step_seconds(arithmetic.parts, arithmetic.bits, run + tables) + tracing + overhead

    def memory(self, trotter: int) -> float:
        return COSTS.fbasis.traced_step_bytes * self._step_counts(trotter)[1] + COSTS.fbasis.pair_bytes * trotter**2

    def _step_counts(self, trotter: int) -> tuple[float, float, int]:
        return contractions.step_counts(
            self.problem.magnons, self._letters.count("A"), 2 * trotter, COSTS.fbasis.history_steps
        )

    def arithmetic_for(self, lost_per_row: float, trotter: int, log_target: float) -> Arithmetic:
        """lost_per_row: the bits that one magnon is expected to lose to each pair of rows."""
        return with_bits(lost_per_row * trotter * self.problem.magnons - log_target / LOG2 + 6)

    def evaluate(
        self, weights: Callable[[], list[acb]], trotter: int, first: Arithmetic, goal: Tolerance
    ) -> tuple[Outcome, Arithmetic]:
        """G_N, and the arithmetic that it took."""
        result, arithmetic = raise_precision(
            lambda arithmetic: self._in(arithmetic, weights),
            first,
            lambda result: float(goal.log_allowed(result.log_size)),
            lambda arithmetic: self._budget.allows(self.seconds(trotter, arithmetic)),
        )
        return Outcome(result, {"precision": arithmetic.name}), arithmetic

    def _in(self, arithmetic: Arithmetic, weights: Callable[[], list[acb]]) -> acb:
        problem = self.problem
        with arithmetic.flint():
            w, twist = weights(), acb(problem.base_twist) ** problem.twist_power
            count = len(w)
            scaled = [] if problem.base_twist == 1 else [x / twist for x in w] + [x * twist for x in w]
            numbers = arithmetic.table([1, problem.delta, *w, *scaled])
        inputs, sites = {"inputs": numbers[_input_places(count, bool(scaled)), 0]}, 2 * count
        pairs = arithmetic.tabulate(contractions.pair_program(), inputs, Tuples((sites, sites)))
        singles = contractions.site_program(problem.length, self._gaps, self._letters.count("A"))
        tables = {
            "f": pairs.reshape(sites, sites, *pairs.shape[2:]),
            "site": arithmetic.tabulate(singles, inputs, Tuples((sites,))),
        }
        return arithmetic.grand_total(self._sums(sites), tables)

    def _sums(self, sites: int) -> Iterator[tuple[Program, Tuples]]:
        for pattern in contractions.patterns(self._letters, sites):
            deadline.check()
            if program := contractions.pattern_program(self._letters, sites, pattern):
                yield program, Tuples.subsets(sites, len(pattern.visits))


@functools.lru_cache(maxsize=256)
def _input_places(count: int, is_twisted: bool) -> np.ndarray:
    """Where each of the InputRows is in the list 1, Δ, the w_j, and under a twist the w_j/κ and the w_j·κ.

    Site 2j has v = w_j and site 2j + 1 has v = 1/w_j. Alternating them keeps running products near 1.
    """
    places, w = np.zeros((5, 2 * count), dtype=np.int64), 2 + np.arange(count)
    places[InputRows.DELTA], places[InputRows.A, 1::2], places[InputRows.B, ::2] = 1, w, w
    places[InputRows.UP, ::2], places[InputRows.DOWN, 1::2] = (w + count, w + 2 * count) if is_twisted else (w, w)
    return places
