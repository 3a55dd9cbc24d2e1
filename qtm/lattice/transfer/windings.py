"""G_N as a sum over winding sectors, from the likeliest outwards until the rest is negligible."""

import math
from functools import partial

import numpy as np
from flint import acb

from qtm.lattice import words
from qtm.lattice.transfer import layout, repeats
from qtm.lattice.transfer.columns import Columns, change_of_downs, column_seconds, drift
from qtm.lattice.transfer.sector import BATCH, SectorTrace
from qtm.lattice.vertices import Vertices
from qtm.model.costs import COSTS
from qtm.model.limits import Budget
from qtm.model.method import Outcome, Tolerance
from qtm.model.problem import Problem
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import Scaled
from qtm.numerics.threads import PLANNED_THREADS

# A sector is skipped at a higher Trotter number if a lower one found it this far below the tolerance.
_LOG_MARGIN = math.log(300)


class RingWord:
    """The letters in the order in which they act, from a cut that the fewest magnons have to cross.

    In the sector of winding w, the quantum chain has N + w + flux down spins after each letter.
    """

    def __init__(self, problem: Problem, budget: Budget) -> None:
        words.require_memory(problem, budget)
        self.problem = problem
        codes = words.letter_codes(problem)[::-1]
        flux = np.cumsum(change_of_downs(codes))
        counts = np.bincount(flux - flux.min())
        flux -= flux.min() + np.searchsorted(np.cumsum(counts), problem.length / 2)
        # Of the places with no flux, one where the letter changes, so that the cut splits no run.
        preferred = (flux == 0) & (codes != np.roll(codes, -1))
        cut = int(np.argmax(preferred if preferred.any() else flux == 0)) + 1
        self.segments = repeats.segments(np.roll(codes, -cut))
        self.lowest, self.highest, self.total_flux = int(flux.min()), int(flux.max()), int(flux.sum())
        self.most_flux = max(-self.lowest, self.highest)
        self.walls = int(np.count_nonzero(codes != np.roll(codes, 1)))
        self.typical_columns = sum(segment.typical_columns for segment in self.segments)
        self.has_repeats = any(segment.power > 1 for segment in self.segments)

    def windings(self, trotter: int) -> range:
        return range(-trotter - self.lowest, trotter - self.highest + 1)


def seconds(word: RingWord, trotter: int, rank: float) -> float:
    """For all sectors, if the largest has this rank."""
    cost, size = COSTS.transfer, layout.vector_size(trotter, trotter)
    work = word.typical_columns * column_seconds(trotter) + (rank - 1) * cost.projection_seconds * size
    repeated = [segment for segment in word.segments if segment.power > 1]
    overhead = cost.push_seconds + cost.member_seconds * rank + cost.repeat_seconds * len(repeated)
    pushes = (cost.pushes_per_rank * rank + cost.pushes) * (1 if word.problem.is_return else cost.two_sided_factor)
    return float(pushes * (work / PLANNED_THREADS + overhead))


def memory(word: RingWord, trotter: int, rank: float) -> float:
    per_thread = 7 + repeats.KRYLOV_SIZE if word.has_repeats else 6
    return 8.0 * layout.vector_size(trotter, trotter) * (rank + 2 + BATCH * per_thread)


class WindingSum:
    """Sums for one time. It remembers which sectors were negligible, for the next Trotter number."""

    def __init__(self, word: RingWord, budget: Budget) -> None:
        self._word, self._budget = word, budget
        self._negligible: dict[int, float] = {}
        self.rank = 0

    def evaluate(self, vertices: Vertices, goal: Tolerance) -> Outcome:
        """G_N. Its error is those of the traces + the bounds of the sectors that were dropped + the drift.

        That is `drift` times the largest of the terms, each counted 1 + 2·|winding| times.
        The windings go outwards until two in a row are dropped and falling. The rest are taken to be smaller still.
        """
        word, problem = self._word, self._word.problem
        columns, windings = Columns(vertices, problem.delta), word.windings(vertices.trotter)
        if not windings:
            return Outcome(Scaled(0j), {"windings": [], "rank": 0})
        self.rank = 0
        terms: dict[int, Scaled] = {}
        bounds: dict[int, float] = {}
        centre = min(windings, key=abs)
        # A return amplitude is the same for κ and 1/κ, so opposite windings have the same trace.
        right, left = range(centre, windings.stop), range(centre - 1, windings.start - 1, -1)
        for side in [right] if problem.is_return else [right, left]:
            quiet, log_previous = 0, math.inf
            for winding in side:
                log_size = self._add_sector(columns, winding, goal, terms, bounds)
                quiet = quiet + 1 if winding in bounds and log_size <= log_previous else 0
                log_previous = log_size
                if quiet == 2:
                    break
        total = sum(terms.values(), Scaled(0j))
        log_largest = max((float(term.log_size) for term in terms.values()), default=-math.inf)
        # Each turn of a magnon round the ring takes a further rounded weight from every column.
        log_weighted = max((float(g.log_size) + math.log(1 + 2 * abs(w)) for w, g in terms.items()), default=-math.inf)
        log_drift = log_weighted + math.log(drift(vertices.w, problem.delta, problem.length))
        total = total.widened(np.logaddexp.reduce([log_drift, *bounds.values()]))
        counted = sorted({sign * w for w in terms for sign in ((1, -1) if problem.is_return else (1,))})
        return Outcome(total, {"windings": counted, "rank": self.rank}, min(log_largest, 0.0))

    def _factor(self, columns: Columns, winding: int) -> Scaled:
        problem = self._word.problem
        with precision(192):
            twist = acb(problem.base_twist) ** (
                problem.twist_power * (winding * problem.length + self._word.total_flux)
            )
            both = twist + 1 / twist if problem.is_return and winding else twist
            return Scaled.from_ball(both * columns.factor**problem.length)

    def _add_sector(
        self, columns: Columns, winding: int, goal: Tolerance, terms: dict[int, Scaled], bounds: dict[int, float]
    ) -> float:
        """Put the sector among the terms or among the bounds, and return the log of its size."""
        word, trotter = self._word, columns.trotter
        log_largest = max((float(term.log_size) for term in terms.values()), default=-math.inf)
        log_total = float(sum(terms.values(), Scaled(0j)).log_size)
        log_allowed = float(goal.log_allowed(log_total, min(log_largest, 0.0))) - math.log(8)
        if self._negligible.get(winding, math.inf) + _LOG_MARGIN <= log_allowed:
            bounds[winding] = self._negligible[winding] + _LOG_MARGIN
            return bounds[winding]
        factor = self._factor(columns, winding)
        log_factor = float(factor.log_distance(Scaled(0j)))
        visited = range(trotter + winding + word.lowest, trotter + winding + word.highest + 1)
        sector = SectorTrace(columns, word.segments, trotter + winding, visited, repeats.power_error(goal))
        log_size = sector.log_missed + log_factor
        if log_size <= log_allowed:
            bounds[winding] = log_size
            # A sector at the very end of a short quantum chain says little about a longer chain.
            if min(visited[0], 2 * trotter - visited[-1]) >= 2:
                self._negligible[winding] = log_size
        else:

            def allowed(log_trace: float) -> float:
                size = log_trace + log_factor
                return max(log_allowed, float(goal.log_allowed(size, min(size, 0.0))) - math.log(4)) - log_factor

            terms[winding] = sector.trace(allowed, partial(self.is_affordable, trotter)) * factor
        self.rank = max(self.rank, sector.rank)
        return log_size

    def is_affordable(self, trotter: int, rank: int) -> bool:
        """Part of that time has been spent already, and giving up would waste it."""
        return self._budget.allows(seconds(self._word, trotter, rank) / 3, memory(self._word, trotter, rank))
