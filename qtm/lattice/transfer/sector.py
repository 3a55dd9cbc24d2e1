"""The trace of a word in one winding sector, taken on the low-rank range of its product P.

With an orthonormal basis q_i and its projector Π, Tr P = Σ <q_i|P|q_i> + Tr (1 − Π) P (1 − Π). The basis grows from
the images of random vectors and from its own images, until further random vectors show that the rest is negligible.
"""

import math
import threading
from collections.abc import Callable

import numpy as np

from qtm.lattice.transfer import column_kernels, layout
from qtm.lattice.transfer.columns import Columns, Vector, Workspace, change_of_downs, combination
from qtm.lattice.transfer.repeats import Segment, apply_power
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import run_all

# The vectors that go round the ring together. Fixed, so that results do not depend on the number of threads.
BATCH = 2
# The trace of the rest is taken to be at most this many times the larger of two random images.
_PROBE_SAFETY = 12.0
_ROUNDING_SAFETY = 6.0
# Images that leave the range by this much do so only by rounding. Where there is more of it, the basis would never
# stop growing, so each faint vector that joins it raises the level.
_NOISE = 4 * EPSILON
_FAINT = 200 * EPSILON


class SectorTrace:
    """downs: the down spins on the quantum chain at the cut. visited: all the numbers of them along the word."""

    def __init__(self, columns: Columns, word: list[Segment], downs: int, visited: range, goal: float) -> None:
        self._columns, self._word, self._downs, self._visited, self._goal = columns, word, downs, visited, goal
        self._workspaces: dict[int, Workspace] = {}
        size = layout.vector_size(columns.trotter, downs)
        self._parallel = size * sum(segment.typical_columns for segment in word) > 1e5
        self._basis: list[np.ndarray] = []
        self._diagonal: list[complex] = []
        self._seeds, self._faint = BATCH, 0
        self._probes = run_all(self._probe, range(BATCH), parallel=self._parallel)
        self._log_norm = max(probe.log_norm for probe in self._probes)
        # The images of the basis, each with a phase, as components along it and a summed rest, in units of 2**_unit.
        self._unit = max(self._probes, key=lambda probe: probe.log_norm).exponent
        self._mixed_images = aligned_zeros(size)
        self._components: list[np.ndarray] = []

    @property
    def rank(self) -> int:
        return len(self._basis)

    @property
    def log_rest(self) -> float:
        """A bound on the part of the trace that the basis misses; at first, on the whole trace."""
        return max(probe.log_norm for probe in self._probes) + math.log(_PROBE_SAFETY)

    def trace(self, log_allowed: Callable[[float], float], affordable: Callable[[int], bool]) -> Scaled:
        """log_allowed: the error allowed, given the log of the trace. affordable: whether a basis may be this large."""
        if not math.isfinite(self._log_norm):
            return Scaled(0j, 0.0 if self._log_norm < 0 else math.inf)
        repeats = any(segment.power > 1 for segment in self._word)
        images: list[Vector] = []
        log_trace = self._log_norm - 4
        while True:
            log_noise = self._log_norm + math.log(max(_NOISE * 1.03**self._faint, self._goal / 4 if repeats else 0))
            log_small = min(max(log_allowed(log_trace) - math.log(_PROBE_SAFETY), log_noise), self._log_norm - 3)
            self._extend(images, log_small)
            waiting = self.rank - len(self._diagonal)
            if not waiting and len(self._probes) >= 2:
                break
            if not affordable(self.rank + BATCH):
                return Scaled(sum(self._diagonal, 0j), math.inf, self._unit)
            images = self._push_batch(min(waiting, BATCH))
            log_trace = float(Scaled(sum(self._diagonal), 0.0, self._unit).log_size)
        return Scaled(sum(self._diagonal), self._rounding(), self._unit).widened(self.log_rest)

    def _push(self, vector: Vector, rough: bool = False) -> Vector:
        thread = threading.get_ident()
        if thread not in self._workspaces:
            self._workspaces[thread] = Workspace(self._columns, self._visited)
        work, downs = self._workspaces[thread], self._downs
        for segment in self._word:
            if segment.power == 1:
                vector = work.apply(segment.cell, downs, vector)
                downs += int(change_of_downs(segment.cell).sum())
            else:
                vector = apply_power(work, segment, downs, vector, self._goal, rough)
        return vector

    def _probe(self, seed: int) -> Vector:
        start = self._columns.random_vector(self._downs, seed)
        start.project_out(self._basis, passes=1)
        image = self._push(start)
        image.project_out(self._basis)
        return image

    def _push_batch(self, count: int) -> list[Vector]:
        """Push the next `count` members of the basis and return what is new in their images. Probes fill the batch."""
        first = len(self._diagonal)

        def job(place: int) -> tuple[Vector, np.ndarray]:
            if place >= count:
                return self._probe(self._seeds + place), np.empty(0)
            image = self._push(Vector(self._basis[first + place]))
            return image, image.project_out(self._basis)

        results = run_all(job, range(BATCH), parallel=self._parallel)
        self._seeds += BATCH
        self._probes += [probe for probe, _ in results[count:]]
        for index, (image, components) in enumerate(results[:count], first):
            scale = self._in_units(image)
            self._diagonal.append(complex(components[index]) * scale)
            self._components.append(components * scale * _phase(index))
            column_kernels.add_multiple(self._mixed_images, scale * _phase(index), image.entries)
        return [image for image, _ in results[:count]]

    def _extend(self, images: list[Vector], log_small: float) -> None:
        """Add to the basis whatever is not small. A probe that is not small voids the evidence of those before it."""
        known, passed = self.rank, []
        for number, vector in enumerate([*images, *self._probes]):
            log_before, is_probe = vector.log_norm, number >= len(images)
            if log_before > log_small:
                vector.project_out(self._basis[known:])
            if vector.log_norm <= log_small or self.rank == math.comb(2 * self._columns.trotter, self._downs):
                passed += [vector] * is_probe
                continue
            if vector.log_norm < log_before - 3:
                vector.project_out(self._basis, passes=1)
            self._faint += vector.log_norm < self._log_norm + math.log(_FAINT)
            vector.normalise()
            self._basis.append(vector.entries)
            passed = [] if is_probe else passed
        self._probes = passed[-2:]

    def _in_units(self, vector: Vector) -> float:
        return 2.0 ** max(min(vector.exponent - self._unit, 1000), -1070)

    def _rounding(self) -> float:
        """One more vector, a mixture of the whole basis, shows the error by how far P is from linear."""
        phases = np.array([_phase(index) for index in range(self.rank)])
        image = self._push(Vector(combination(phases, self._basis)), rough=True)
        expected = Vector(self._mixed_images).project_out(self._basis, passes=1)
        for components in self._components:
            expected[: len(components)] += components
        found = image.project_out(self._basis, passes=1) * self._in_units(image)
        return float(_ROUNDING_SAFETY * np.linalg.norm(found - expected) + 8 * EPSILON * np.linalg.norm(expected))


def _phase(index: int) -> complex:
    return complex(np.exp(1j * (index + 1) ** 1.5))
