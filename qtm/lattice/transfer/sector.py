"""The trace of a word in one winding sector, taken on the low-rank range of its product P.

With an orthonormal basis q_i and its projector Π, Tr P = Σ <q_i|P|q_i> + Tr (1 − Π) P (1 − Π). The basis grows from
the images of random vectors (probes) and from its own images. It is complete once every q_i has been pushed through P
and two probes in a row have left nothing new. The error has the two parts of trace_error.py.
"""

import math
import threading
from collections.abc import Callable

import numpy as np

from qtm.lattice.transfer import layout, trace_error
from qtm.lattice.transfer.columns import ColumnArrays, Columns, Vector
from qtm.lattice.transfer.repeats import Segment, apply_word
from qtm.numerics.scaled import Scaled
from qtm.numerics.threads import run_all

# The vectors that go round the ring together. Fixed, so that results do not depend on the number of threads.
BATCH = 2


class SectorTrace:
    """downs: the down spins on the quantum chain at the cut. visited: all the numbers of them along the word.

    goal: the relative error to which the powers in the word are taken.
    """

    def __init__(self, columns: Columns, word: list[Segment], downs: int, visited: range, goal: float) -> None:
        self._columns, self._word, self._downs, self._visited, self._goal = columns, word, downs, visited, goal
        self._workspaces: dict[int, ColumnArrays] = {}
        size = layout.vector_size(columns.trotter, downs)
        self._parallel = size * sum(segment.typical_columns for segment in word) > 1e5
        self._basis: list[np.ndarray] = []
        self._diagonal: list[complex] = []
        self._linearity = trace_error.LinearityTest(size)
        self._next_seed, self._faint = BATCH, 0
        self._probes = run_all(self._probe, range(BATCH), parallel=self._parallel)
        largest = max(self._probes, key=lambda probe: probe.log_norm)
        # The first probes measure ‖P‖. The diagonal is kept in units of 2**_unit.
        self._log_norm, self._unit = largest.log_norm, largest.exponent

    @property
    def rank(self) -> int:
        return len(self._basis)

    @property
    def log_missed(self) -> float:
        """A bound on the part of the trace that the basis misses; at first, on the whole trace."""
        return trace_error.log_missed(self._probes)

    def trace(self, log_allowed: Callable[[float], float], affordable: Callable[[int], bool]) -> Scaled:
        """log_allowed: the error allowed, given the log of the trace. affordable: whether a basis may be this large."""
        if not math.isfinite(self._log_norm):
            return Scaled(0j, 0.0 if self._log_norm < 0 else math.inf)
        self._extend([], log_allowed(self._log_norm - 4))
        while len(self._diagonal) < self.rank or len(self._probes) < 2:
            if not affordable(self.rank + BATCH):
                return Scaled(sum(self._diagonal, 0j), math.inf, self._unit)
            images = self._push_batch()
            self._extend(images, log_allowed(float(Scaled(sum(self._diagonal), 0.0, self._unit).log_size)))
        rounding = self._linearity.error(self._basis, self._components_of_rough_image)
        return Scaled(sum(self._diagonal), rounding, self._unit).widened(self.log_missed)

    def _push(self, vector: Vector, rough: bool = False) -> Vector:
        thread = threading.get_ident()
        if thread not in self._workspaces:
            self._workspaces[thread] = ColumnArrays(self._columns, self._visited)
        return apply_word(self._workspaces[thread], self._word, self._downs, vector, self._goal, rough)

    def _probe(self, seed: int) -> Vector:
        """(1 − Π) P (1 − Π) on a random vector."""
        start = self._columns.random_vector(self._downs, seed)
        start.project_out(self._basis, passes=1)
        image = self._push(start)
        image.project_out(self._basis)
        return image

    def _push_batch(self) -> list[Vector]:
        """Push the next members of the basis, and return what is new in their images. Probes fill the batch."""
        first = len(self._diagonal)
        count = min(self.rank - first, BATCH)

        def job(place: int) -> tuple[Vector, np.ndarray]:
            if place >= count:
                return self._probe(self._next_seed + place), np.empty(0)
            image = self._push(Vector(self._basis[first + place]))
            return image, image.project_out(self._basis)

        results = run_all(job, range(BATCH), parallel=self._parallel)
        self._next_seed += BATCH
        self._probes += [probe for probe, _ in results[count:]]
        for index, (rest, components) in enumerate(results[:count], first):
            scale = self._in_units(rest)
            self._diagonal.append(complex(components[index]) * scale)
            self._linearity.add(components, rest.entries, scale)
        return [rest for rest, _ in results[:count]]

    def _extend(self, images: list[Vector], log_allowed: float) -> None:
        """Offer the images and the probes to the basis. Only the probes after the last one that joins are evidence."""
        power_error = self._goal if any(segment.power > 1 for segment in self._word) else 0.0
        log_small = trace_error.log_negligible(log_allowed, self._log_norm, self._faint, power_error)
        known = self.rank
        for image in images:
            self._joins(image, known, log_small)
        passed: list[Vector] = []
        for probe in self._probes:
            passed = [] if self._joins(probe, known, log_small) else [*passed, probe]
        self._probes = passed[-2:]

    def _joins(self, vector: Vector, known: int, log_small: float) -> bool:
        """Add what is new in the vector, unless that is small. It is orthogonal to the first `known` members."""
        log_before = vector.log_norm
        if log_before > log_small:
            vector.project_out(self._basis[known:])
        if vector.log_norm <= log_small or self.rank == math.comb(2 * self._columns.trotter, self._downs):
            return False
        if vector.log_norm < log_before - 3:
            # So much has cancelled that rounding has brought back some of the earlier members.
            vector.project_out(self._basis, passes=1)
        if vector.log_norm < self._log_norm + trace_error.LOG_FAINT:
            self._faint += 1
        vector.normalise()
        self._basis.append(vector.entries)
        return True

    def _components_of_rough_image(self, vector: Vector) -> np.ndarray:
        """Rough, so that the test of linearity sees the error of the powers too."""
        image = self._push(vector, rough=True)
        return image.project_out(self._basis, passes=1) * self._in_units(image)

    def _in_units(self, vector: Vector) -> float:
        return 2.0 ** max(min(vector.exponent - self._unit, 1000), -1070)
