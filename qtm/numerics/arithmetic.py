"""Three precisions that run the same programs, and the way from one to the next."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from typing import Any

import numpy as np
from flint import acb, arb

from qtm.numerics import formula_kernels as op
from qtm.numerics import progress
from qtm.numerics.ball_kernels import ROUNDING, UNDERFLOW, WIDE_ROUNDING
from qtm.numerics.formula import Program
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import LOG2, Scaled
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import run_all

Tables = Mapping[str, np.ndarray]

_STEPS_PER_CHUNK = 4_000_000
_FLINT_STEPS_PER_CHUNK = 100_000
_NODES_PER_CHUNK = 1000
_MOST_ATTEMPTS = 6


@dataclass(frozen=True)
class Tuples:
    """The index tuples of a grid or, if `ascending`, the subsets of one range. The first index runs fastest."""

    sizes: tuple[int, ...]
    ascending: bool = False

    @staticmethod
    def subsets(size: int, rank: int) -> "Tuples":
        return Tuples((size,) * rank, ascending=True)

    @property
    def count(self) -> int:
        return math.comb(self.sizes[0], len(self.sizes)) if self.ascending and self.sizes else math.prod(self.sizes)

    def at(self, number: int) -> np.ndarray:
        found = []
        if self.ascending:
            for slot in reversed(range(len(self.sizes))):
                index = slot
                while math.comb(index + 1, slot + 1) <= number:
                    index += 1
                number -= math.comb(index, slot + 1)
                found.append(index)
            return np.array(found[::-1], dtype=np.int64)
        for size in self.sizes:
            number, index = divmod(number, size)
            found.append(index)
        return np.array(found, dtype=np.int64)

    def chunks(self, size: int) -> list[tuple[int, int]]:
        count = self.count
        return [(start, min(size, count - start)) for start in range(0, count, size)]


class Arithmetic(ABC):
    """Ball arithmetic: each result carries a bound on all the rounding that went into it."""

    bits: int
    name: str

    def flint(self) -> AbstractContextManager[None]:
        """The context in which to prepare table entries and to combine sums."""
        return precision(max(self.bits, 128) + 32)

    def on_circle(self, columns: Callable[[acb], Sequence[Any]], nodes: int) -> list[np.ndarray]:
        """One table for each of the values that `columns` gives at a root of unity."""
        parts = []
        for start in progress.track(range(0, nodes, _NODES_PER_CHUNK), ""):
            with self.flint():
                rows = [
                    columns((acb(2 * j) / nodes).exp_pi_i()) for j in range(start, min(start + _NODES_PER_CHUNK, nodes))
                ]
                parts.append([self.table(column) for column in zip(*rows, strict=True)])
        return [np.concatenate(tables) for tables in zip(*parts, strict=True)]

    @abstractmethod
    def table(self, values: Sequence[Any]) -> np.ndarray:
        """A table of one column, from flint or Python numbers. Call it inside `flint()`."""

    @abstractmethod
    def tabulate(self, program: Program, tables: Tables, grid: Tuples) -> np.ndarray:
        """A table whose rows are the outputs and whose columns are the tuples."""

    @abstractmethod
    def total(self, program: Program, tables: Tables, tuples: Tuples) -> acb:
        """The sum of a program's one output over the tuples."""


class _Hardware(Arithmetic):
    def __init__(self, wide: bool) -> None:
        self._wide = wide
        self.bits, self.name = (106, "double-double") if wide else (53, "double")

    def table(self, values: Sequence[Any]) -> np.ndarray:
        rounding = (WIDE_ROUNDING if self._wide else ROUNDING) / 4
        rows = []
        for value in values:
            ball = acb(value)
            high = complex(ball)
            low = complex(ball - high) if self._wide else 0j
            size = math.hypot(high.real, high.imag)
            error = float(ball.rad()) + rounding * size + UNDERFLOW
            rows.append((high.real, low.real, high.imag, low.imag, size, error, 0.0, 0.0))
        return np.array(rows).reshape(-1, 1, op.ENTRY)

    def _runner(self, program: Program, tables: Tables, tuples: Tuples) -> Callable[[int, int, np.ndarray], np.ndarray]:
        layout, size = [], 0
        for name in program.tables:
            layout.append((size, tables[name].shape[1] * op.ENTRY))
            size += tables[name].size
        entries = aligned_zeros(size)
        for name, (start, _) in zip(program.tables, layout, strict=True):
            entries[start : start + tables[name].size] = tables[name].ravel()
        places = np.array(layout, dtype=np.int64).reshape(-1, 2)
        sizes = np.array(tuples.sizes, dtype=np.int64)

        def run(start: int, count: int, outputs: np.ndarray) -> np.ndarray:
            registers = aligned_zeros(program.registers * op.REGISTER)
            lanes = np.zeros((len(sizes) + 1, op.WIDTH), dtype=np.int64)
            walk = (tuples.at(start), sizes, tuples.ascending, count)
            op.run(program.code, entries, places, *walk, self._wide, lanes, registers, outputs)
            return registers[: op.REGISTER].reshape(op.PARTS, op.WIDTH).copy()

        return run

    def tabulate(self, program: Program, tables: Tables, grid: Tuples) -> np.ndarray:
        count = grid.count
        outputs = np.empty((program.outputs, count + op.WIDTH, op.ENTRY))
        self._runner(program, tables, grid)(0, count, outputs)
        return outputs[:, :count]

    def total(self, program: Program, tables: Tables, tuples: Tuples) -> acb:
        run, summed = self._runner(program, tables, tuples), np.empty((0, 0, op.ENTRY))
        # Chunks grow with the job, up to about 0.1 s, and never depend on the number of threads.
        steps = min(max(_STEPS_PER_CHUNK // 8, tuples.count * len(program.code) // 32), 16 * _STEPS_PER_CHUNK)
        chunks = tuples.chunks(op.WIDTH * (1 + steps // (op.WIDTH * len(program.code))))
        sums = np.hstack(run_all(lambda chunk: run(*chunk, summed), chunks, label="summing"))
        if not np.abs(sums).max() < 1e300:
            return acb("nan")
        radius = float(sums[5].sum() + WIDE_ROUNDING * sums[4].sum())
        with self.flint():
            return acb(_exact_sum(sums[0:2], radius), _exact_sum(sums[2:4], radius))


def _exact_sum(terms: np.ndarray, radius: float) -> arb:
    values = terms.ravel().tolist()
    high = math.fsum(values)
    return arb(high, radius) + math.fsum([*values, -high])


class _Flint(Arithmetic):
    def __init__(self, bits: int) -> None:
        self.bits, self.name = bits, f"{bits} bits"

    def table(self, values: Sequence[Any]) -> np.ndarray:
        return np.array([acb(value) for value in values], dtype=object).reshape(-1, 1)

    def _outputs(self, program: Program, tables: Tables, tuples: Tuples) -> Iterator[list[np.ndarray]]:
        sizes, code = np.array(tuples.sizes, dtype=np.int64), program.code.tolist()
        sources = [tables[name] for name in program.tables]
        size = max(8, _FLINT_STEPS_PER_CHUNK * 200 // (len(code) * max(self.bits, 200)))
        for start, count in progress.track(tuples.chunks(size), f"summing with {self.name}"):
            indices = np.empty((len(sizes), count), dtype=np.int64)
            op.next_tuples(tuples.at(start), sizes, tuples.ascending, indices, count)
            with self.flint(), np.errstate(all="ignore"):
                outputs = _interpret(code, sources, indices)
            yield [np.broadcast_to(np.asarray(output, dtype=object), count) for output in outputs]

    def tabulate(self, program: Program, tables: Tables, grid: Tuples) -> np.ndarray:
        return np.hstack([np.array(outputs) for outputs in self._outputs(program, tables, grid)])

    def total(self, program: Program, tables: Tables, tuples: Tuples) -> acb:
        total = acb(0)
        for (terms,) in self._outputs(program, tables, tuples):
            with self.flint():
                total += terms.sum()
        return total


def _interpret(code: list[list[int]], tables: list[np.ndarray], indices: np.ndarray) -> list[Any]:
    registers: dict[int, Any] = {}
    outputs = []
    for operation, target, a, b, c in code:
        match operation:
            case op.MULTIPLY:
                registers[target] = registers[a] * registers[b]
            case op.ADD:
                registers[target] = registers[a] + registers[b]
            case op.SUBTRACT:
                registers[target] = registers[a] - registers[b]
            case op.LOAD:
                registers[target] = tables[a][indices[~b] if b < 0 else [b], indices[~c] if c < 0 else [c]]
            case op.ONE_IF_AMONG:
                registers[target] = np.where((indices == b).any(axis=0), np.array([acb(1)], dtype=object), registers[a])
            case op.CONSTANT:
                registers[target] = np.array([acb(a)], dtype=object)
            case op.INVERT:
                registers[target] = 1 / registers[a]
            case op.ROOT:
                registers[target] = np.sqrt(registers[a])
            case op.OUTPUT:
                outputs.append(registers[a])
    return outputs


DOUBLE: Arithmetic = _Hardware(wide=False)
DOUBLE_DOUBLE: Arithmetic = _Hardware(wide=True)


def with_bits(bits: float) -> Arithmetic:
    """The fastest arithmetic that has this many bits."""
    if bits <= DOUBLE_DOUBLE.bits:
        return DOUBLE if bits <= DOUBLE.bits else DOUBLE_DOUBLE
    return _Flint(64 * math.ceil(min(bits, 1e7) / 64) + 32)


def raise_precision(
    evaluate: Callable[[Arithmetic], acb],
    first: Arithmetic,
    log_allowed: Callable[[Scaled], float],
    affordable: Callable[[Arithmetic], bool],
) -> tuple[Scaled, Arithmetic]:
    """Raise the precision until rounding is within what is allowed, or the next step is not affordable."""
    # Double-double is so much faster than flint that it is worth a try even where it should just fall short.
    arithmetic = DOUBLE_DOUBLE if DOUBLE_DOUBLE.bits < first.bits <= 160 else first
    for attempt in range(_MOST_ATTEMPTS):
        ball = evaluate(arithmetic)
        with arithmetic.flint():
            result = Scaled.from_ball(ball)
        excess = (result.log_of_error - log_allowed(result)) / LOG2 if result.error else 0.0
        if excess <= 0 or result.error <= 2.0**-52 * abs(result.mantissa):
            break
        # A value that is all noise says nothing about how small the true one is.
        blind = not math.isfinite(excess) or (attempt > 0 and result.error > abs(result.mantissa))
        higher = with_bits(arithmetic.bits + (arithmetic.bits if blind else excess + 4))
        if attempt + 1 == _MOST_ATTEMPTS or not affordable(higher):
            break
        arithmetic = higher
    return result, arithmetic
