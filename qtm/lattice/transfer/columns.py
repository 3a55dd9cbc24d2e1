"""Products of the columns A, B, C and D, applied to vectors that carry their own power of two."""

import copy
import math
from dataclasses import dataclass

import numpy as np
from flint import acb

from qtm.lattice.transfer import column_kernels, layout
from qtm.lattice.vertices import Vertices
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, LOG2
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import checkpoint

# Doubles that one call of the kernel may pass over, so that it returns within about 0.1 s.
_WORK_PER_CALL = 2e7
_LETTERS_PER_CALL = 256


@dataclass
class Vector:
    """entries · 2**exponent."""

    entries: np.ndarray
    exponent: int = 0

    @property
    def norm(self) -> float:
        return math.sqrt(column_kernels.dot(self.entries, self.entries).real)

    @property
    def log_norm(self) -> float:
        norm = self.norm
        return math.inf if math.isnan(norm) else math.log(norm) + self.exponent * LOG2 if norm else -math.inf

    def normalise(self) -> float:
        """Scale the entries to norm 1, and return the norm that they had."""
        norm = self.norm
        if norm:
            self.entries *= 1 / norm
        return norm

    def project_out(self, basis: list[np.ndarray], passes: int = 2) -> np.ndarray:
        """Remove the components along orthonormal vectors, and return them. A second pass removes the rounding."""
        components = np.zeros(len(basis), dtype=complex)
        for _ in range(passes):
            for i, member in enumerate(basis):
                checkpoint()
                overlap = column_kernels.dot(member, self.entries)
                column_kernels.add_multiple(self.entries, -overlap, member)
                components[i] += overlap
        return components


def combination(factors: np.ndarray, basis: list[np.ndarray]) -> np.ndarray:
    total = aligned_zeros(len(basis[0]))
    for factor, member in zip(factors, basis, strict=False):
        checkpoint()
        column_kernels.add_multiple(total, complex(factor), member)
    return total


def change_of_downs(codes: np.ndarray) -> np.ndarray:
    """B adds a down spin to the quantum chain, and C removes one."""
    return (codes & 1).astype(np.int64) - (codes >> 1)


def column_seconds(trotter: int) -> float:
    """For one column on one vector of the largest sector."""
    cost = COSTS.transfer
    per_gate = cost.cached_gate_seconds if trotter < 10 else cost.uncached_gate_seconds
    return float(cost.column_seconds + layout.vector_size(trotter, trotter) * trotter * per_gate)


def drift(weights: np.ndarray, delta: complex, length: int) -> float:
    """The relative error ε·(8 + L·(1 + 2·Σ|w_j|·(1 + |Δ|))) of L columns, from the rounding of their gates.

    That acts alike in every column, so no comparison of two vectors can see it.
    """
    return float(EPSILON * (8 + length * (1 + 2 * np.abs(weights).sum() * (1 + abs(delta)))))


def _gates(b: np.ndarray, c: np.ndarray) -> np.ndarray:
    return np.stack([b.real, b.imag, c.real, c.imag], axis=-1).reshape(2, -1, 4)


class Columns:
    """The columns of one lattice, without the twist and without the factor Π w_j that each carries."""

    def __init__(self, vertices: Vertices, delta: complex) -> None:
        weights, self.trotter = vertices.w, vertices.trotter
        if np.abs(np.log10(np.abs(weights))).sum() + self.trotter * math.log10(1 + abs(delta)) > 130:
            raise LimitError(
                "the weights of this lattice are too far from 1 for the transfer matrix in double precision"
            )
        # τ shifts the ring by a site and τ~ shifts it back. In turns, they keep the cut straight and P near to normal.
        # Where an open end joins two rows, the signs of their roots c must match.
        c = np.sqrt(vertices.c_squared)
        self._b, self._c = np.stack([weights, 1 / weights], axis=1), np.stack([c, c * (1 / weights)], axis=1)
        self._gates = _gates(self._b, self._c)
        self._tables = layout.gate_tables(self.trotter)
        with precision(128):
            # From the rounded 1/w_j, so that a long run of D keeps its eigenvalue 1.
            self.factor = 1 / math.prod(acb(x) for x in (1 / weights).tolist())

    def transposed(self) -> "Columns":
        """For a vector with all spins flipped, that comes from the far end. Then w and 1/w change places."""
        columns = copy.copy(self)
        columns._gates = _gates(self._b[:, ::-1], self._c[:, ::-1])
        return columns

    def random_vector(self, downs: int, seed: int) -> Vector:
        """Independent entries of variance 1."""
        entries = aligned_zeros(layout.vector_size(self.trotter, downs))
        generator = np.random.default_rng([seed, downs])
        for start in range(0, len(entries), 2**22):
            checkpoint()
            part = generator.random(out=entries[start : start + 2**22])
            part -= 0.5
            part *= math.sqrt(6)
        layout.clear_padding(entries, self.trotter, downs)
        return Vector(entries)


class ColumnArrays:
    """The scratch arrays of one thread."""

    def __init__(self, columns: Columns, sectors: range) -> None:
        self._columns = columns
        self._largest = max(layout.vector_size(columns.trotter, n) for n in range(sectors.start - 1, sectors.stop + 1))
        self._vector, self._middle = aligned_zeros(self._largest), aligned_zeros(2 * self._largest)
        self._strip = aligned_zeros(columns._tables.strip_size)

    def apply(self, codes: np.ndarray, downs: int, vector: Vector) -> Vector:
        """The letters act in the order given, on a vector with this many down spins."""
        trotter, tables = self._columns.trotter, self._columns._tables
        self._vector[: len(vector.entries)] = vector.entries
        exponent, norm = vector.exponent, np.array([1.0, 1.0])
        buffers = self._vector, self._middle, self._strip, norm
        tasks_per_call = max(1, int(_WORK_PER_CALL * trotter / self._largest))
        for start in range(0, len(codes), _LETTERS_PER_CALL):
            parts = []
            for code in codes[start : start + _LETTERS_PER_CALL].tolist():
                parts.append(layout.column_tasks(trotter, downs, code))
                downs += (code & 1) - (code >> 1)
            tasks = np.concatenate(parts)
            for first in progress.track(range(0, len(tasks), tasks_per_call), "gates"):
                checkpoint()
                some = tasks[first : first + tasks_per_call]
                exponent += column_kernels.apply_tasks(
                    some, self._columns._gates, tables.groups, tables.pairs, *buffers
                )
        shift = math.frexp(norm[0])[1] if 1e-300 < norm[0] < 1e300 else 0
        entries = aligned_zeros(layout.vector_size(trotter, downs))
        np.multiply(self._vector[: len(entries)], 2.0**-shift, out=entries)
        return Vector(entries, exponent + shift)
