"""G_N from the contracted traces, in whichever precision its cancellation demands."""

import functools
import math
from collections.abc import Callable, Sequence

import numpy as np
from flint import acb

from qtm.lattice import schedules, words
from qtm.lattice.fbasis import contractions, stages
from qtm.lattice.fbasis.stages import Word
from qtm.model.costs import COSTS, step_seconds
from qtm.model.errors import LimitError
from qtm.model.method import AmplitudeRequest, Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.arithmetic import DOUBLE_DOUBLE, Arithmetic, Stage, in_flint, raise_precision, with_bits
from qtm.numerics.batch import Batch
from qtm.numerics.scaled import LOG2
from qtm.numerics.tuples import Tuples

# Beyond this, merely counting the contraction patterns is slow.
_MOST_MAGNONS = 60
# Programs of this size stay in the cache of a warm process.
_CACHED_STEPS = 1e4
# Paths round the ring are left out if they weigh so many bits less than the rounding. Plans expect that of so long a
# gap.
_NEGLIGIBLE_BITS, _LONG_GAP = 150, 200
# Longer numbers than double-doubles have a kernel of their own, which is not worth compiling for so short a sum.
_FLINT_SECONDS = 0.08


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
        self._budget, self._is_once = request.budget, request.is_once
        letters, gaps = words.marked_columns(self.problem)
        longest = max(gaps, default=0)
        first = gaps.index(longest) if gaps else 0
        self._word = Word(letters[first:] + letters[:first], gaps[first:] + gaps[:first], problem.length)
        # The powers of w by which a path round the ring is smaller than the longest direct way of all magnons.
        self._spare_gap = longest - self.problem.magnons * (problem.length - longest + 4)

    def _is_long(self, largest_weight: float, arithmetic: Arithmetic) -> bool:
        bits_per_site = -math.log2(max(largest_weight * self.problem.fastest_hop**2, 1e-300))
        return self._spare_gap > 0 and self._spare_gap * bits_per_site > arithmetic.bits + _NEGLIGIBLE_BITS

    def _step_counts(self, trotter: int) -> tuple[float, float, int]:
        """The steps to run, the steps to trace once, and the number of programs."""
        cost, letters, is_long = COSTS.fbasis, self._word.letters, self._spare_gap > _LONG_GAP
        run, traced, programs = contractions.step_counts(
            self.problem.magnons, letters.count("A"), 2 * trotter, cost.history_steps, is_long
        )
        tables = 2 * trotter * (cost.pair_steps * trotter + cost.letter_steps * len(letters) + cost.site_steps)
        return run + tables, traced, programs

    def seconds(self, trotter: int, arithmetic: Arithmetic) -> float:
        (run, traced, programs), cost = self._step_counts(trotter), COSTS.fbasis
        tracing = max(traced - _CACHED_STEPS, 0) * COSTS.arithmetic.tracing_step_seconds
        overhead = cost.program_seconds * programs + cost.weight_seconds * trotter + cost.call_seconds
        return step_seconds(arithmetic.parts, arithmetic.bits, run) + tracing + overhead

    def batch_seconds(self, trotter: int) -> float:
        """For one time of `at_times`."""
        return float(self._step_counts(trotter)[0] * COSTS.arithmetic.double_double_step_seconds)

    def memory(self, trotter: int) -> float:
        return COSTS.fbasis.traced_step_bytes * self._step_counts(trotter)[1] + COSTS.fbasis.pair_bytes * trotter**2

    def arithmetic_for(self, lost_per_row: float, trotter: int, log_target: float) -> Arithmetic:
        """lost_per_row: the bits that one magnon is expected to lose to each pair of rows."""
        bits = lost_per_row * trotter * self.problem.magnons - log_target / LOG2 + 6
        if self._is_once and bits > DOUBLE_DOUBLE.bits and self.seconds(trotter, in_flint(bits)) < _FLINT_SECONDS:
            return in_flint(bits)
        return with_bits(bits)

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
            scaled = [] if problem.base_twist == 1 else [x / twist for x in w] + [x * twist for x in w]
            numbers = arithmetic.table([problem.delta, 1, *w, *scaled])
        tables = {"numbers": numbers[:1], "inputs": numbers[1 + stages.input_places(len(w), bool(scaled)), 0]}
        is_long = self._is_long(max(abs(complex(x)) for x in w), arithmetic)
        # That formula divides by the f_ij, and special weights make one vanish. If it has no term at all, as with too
        # few rows, then those that it leaves out are the whole.
        total = arithmetic.through(stages.of_trace(self._word, len(w), True), tables) if is_long else acb(0)
        if total.is_finite() and not total.is_zero():
            return total
        return arithmetic.through(stages.of_trace(self._word, len(w), False), tables)

    def at_times(self, schedule: str, trotter: Sequence[int], times: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """G_N and its error in double-double, with a row for each N, from one pass through the kernel."""
        problem, numbers = self.problem, np.empty((len(times), 3), dtype=complex)
        numbers[:, stages.DELTA], numbers[:, stages.TWIST], numbers[:, stages.TIME] = (
            problem.delta,
            problem.base_twist,
            -1j * times,
        )
        y = numbers[:, stages.TIME, None] * _rough_nodes(schedule, trotter)
        with np.errstate(all="ignore"):
            is_long = self._is_long(float(np.abs(y / (1 + problem.delta * y)).max()), DOUBLE_DOUBLE)
        twist_power = 0 if problem.base_twist == 1 else problem.twist_power
        return _batch(self._word, schedule, trotter, twist_power, is_long).sums(numbers)


@functools.lru_cache(maxsize=256)
def _rough_nodes(schedule: str, trotter: Sequence[int]) -> np.ndarray:
    return np.array([complex(x) for n in trotter for x in schedules.nodes(schedule, n, 192)])


@functools.lru_cache(maxsize=256)
def _node_table(schedule: str, trotter: int) -> np.ndarray:
    with DOUBLE_DOUBLE.flint():
        numbers = DOUBLE_DOUBLE.table([*schedules.nodes(schedule, trotter, 192), 1, 0])
    return numbers[[[*range(trotter)] * 2, [trotter] * trotter + [trotter + 1] * trotter], 0]


@functools.lru_cache(maxsize=32)
def _batch(word: Word, schedule: str, trotter: Sequence[int], twist_power: int, is_long: bool) -> Batch:
    def of_lattice(n: int) -> list[Stage]:
        return [
            Stage(stages.input_program(twist_power), Tuples.grid(2 * n), "inputs"),
            *stages.of_trace(word, n, is_long),
        ]

    return Batch([({"nodes": _node_table(schedule, n)}, of_lattice(n)) for n in trotter], numbers=3)
