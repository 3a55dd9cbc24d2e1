"""The precisions that run the same programs, and the way from one to the next."""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from flint import acb, arb

from qtm.numerics import formula_kernels as op
from qtm.numerics import progress
from qtm.numerics.ball_kernels import ROUNDING, UNDERFLOW
from qtm.numerics.expansion_kernels import SPARE_REGISTERS, WIDTH
from qtm.numerics.formula import Program
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import LOG2, Scaled
from qtm.numerics.simd import LANES, aligned_zeros
from qtm.numerics.threads import run_all
from qtm.numerics.tuples import Tuples

Tables = Mapping[str, np.ndarray]

_STEPS_PER_CHUNK = 4_000_000
_FLINT_STEPS_PER_CHUNK = 100_000
_NODES_PER_CHUNK = 1000
_MOST_ATTEMPTS = 6
# Past two parts, carries leave each about this many bits. Past seven, flint is nearly as fast.
_BITS_PER_PART, _MOST_PARTS = 50, 7


class Stage(NamedTuple):
    """table: the one that it fills, a row for each output or rows of so many columns. Without one it is summed."""

    program: Program
    tuples: Tuples
    table: str = ""
    columns: int = 0


class Arithmetic(ABC):
    """Ball arithmetic: each result carries a bound on all the rounding that went into it.

    parts: the doubles that make up a real number, or 0 for flint.
    """

    parts: int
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
    def grand_total(self, sums: Iterable[tuple[Program, Tuples]], tables: Tables) -> acb:
        """The sum of each program's one output over its tuples."""

    def total(self, program: Program, tables: Tables, tuples: Tuples) -> acb:
        return self.grand_total([(program, tuples)], tables)

    def through(self, stages: Iterator[Stage], given: Tables) -> acb:
        """The total of the stages that are summed. They follow those that fill tables."""
        tables = dict(given)
        for stage in stages:
            if not stage.table:
                return self.grand_total(((own.program, own.tuples) for own in itertools.chain([stage], stages)), tables)
            table = self.tabulate(stage.program, tables, stage.tuples)
            tables[stage.table] = table.reshape(-1, stage.columns or table.shape[1], *table.shape[2:])
        return acb(0)


class _Vectorised(Arithmetic):
    """A table entry is the parts of the real and of the imaginary part, the modulus and the error, in whole vectors."""

    def __init__(self, parts: int) -> None:
        self.parts = parts
        self.bits = 53 * parts if parts <= 2 else _BITS_PER_PART * parts
        self.name = {1: "double", 2: "double-double"}.get(parts, f"{self.bits} bits")
        # Doubles keep the layout of double-doubles, and share their kernel.
        self._stored = max(parts, 2)
        self._entry = LANES * math.ceil((2 * self._stored + 2) / LANES)

    def table(self, values: Sequence[Any]) -> np.ndarray:
        rounding = ROUNDING / 4 if self.parts == 1 else 2.0 ** (1 - 52 * self.parts)
        padding, rows = [0j] * (self._stored - self.parts), []
        for value in values:
            rest = acb(value)
            radius, parts = float(rest.rad()), [complex(rest)]
            for _ in range(1, self.parts):
                rest -= parts[-1]
                parts.append(complex(rest))
            rows.append([*parts, *padding, radius])
        numbers, stored = np.array(rows).reshape(len(rows), self._stored + 1), self._stored
        table, size = np.zeros((len(rows), self._entry)), np.abs(numbers[:, 0])
        table[:, :stored], table[:, stored : 2 * stored] = numbers.real[:, :-1], numbers.imag[:, :-1]
        table[:, 2 * stored], table[:, 2 * stored + 1] = size, numbers.real[:, -1] + (rounding * size + UNDERFLOW)
        return table[:, None]

    def _packed(self, tables: Tables, names: Iterable[str]) -> tuple[np.ndarray, dict[str, tuple[int, int]]]:
        """These tables in one array, with the start of each and the stride of its rows."""
        places, size = {}, 0
        for name in names:
            places[name] = size, tables[name].shape[1] * self._entry
            size += tables[name].size
        entries = aligned_zeros(size)
        if places:
            np.concatenate([tables[name] for name in places], axis=None, out=entries)
        return entries, places

    def _run(
        self,
        program: Program,
        packed: tuple[np.ndarray, dict[str, tuple[int, int]]],
        tuples: Tuples,
        outputs: np.ndarray,
        chunk: tuple[int, int],
    ) -> np.ndarray:
        """Returns the ball that sums the outputs, with a row for each of its doubles and a column for each lane."""
        (entries, places), (start, count) = packed, chunk
        layout = np.array([places[name] for name in program.tables], dtype=np.int64).reshape(-1, 2)
        walk, stride = tuples.walk(start), outputs.shape[1] * self._entry
        lanes = np.zeros((len(walk) + 1, WIDTH), dtype=np.int64)
        registers = aligned_zeros((program.registers + SPARE_REGISTERS) * self._entry * WIDTH)
        work = program.registers * self._entry * WIDTH if self.parts > 2 else None
        op.run(program.code, entries, layout, walk, count, self.parts, lanes, registers, outputs.ravel(), stride, work)
        return registers[: (2 * self._stored + 2) * WIDTH].reshape(-1, WIDTH).copy()

    def tabulate(self, program: Program, tables: Tables, grid: Tuples) -> np.ndarray:
        count = grid.count
        outputs = np.empty((program.outputs, count + WIDTH, self._entry))
        self._run(program, self._packed(tables, program.tables), grid, outputs, (0, count))
        return outputs[:, :count]

    def _chunks(self, program: Program, tuples: Tuples) -> list[tuple[int, int]]:
        """They grow with the job, up to about 0.1 s, and never depend on the number of threads."""
        steps_per_chunk = _STEPS_PER_CHUNK * 8 // self._stored**3
        steps = min(max(steps_per_chunk // 8, tuples.count * len(program.code) // 32), 16 * steps_per_chunk)
        return tuples.chunks(WIDTH * (1 + steps // (WIDTH * len(program.code))))

    def grand_total(self, sums: Iterable[tuple[Program, Tuples]], tables: Tables) -> acb:
        packed, no_outputs, stored = self._packed(tables, tables), np.empty((0, 0, self._entry)), self._stored
        balls = [np.zeros((2 * stored + 2, 1))]
        for program, tuples in sums:
            run = partial(self._run, program, packed, tuples, no_outputs)
            balls += run_all(run, self._chunks(program, tuples), label="summing")
        lanes = np.concatenate(balls, axis=1)
        if not np.abs(lanes).max() < 1e300:
            return acb("nan")
        size, error = lanes[-2:].sum(axis=1).tolist()
        radius = error + 2.0 ** (5 - 53 * stored) * size
        with self.flint():
            return acb(_rounded_sum(lanes[:stored], radius), _rounded_sum(lanes[stored:-2], radius))


def _rounded_sum(terms: np.ndarray, radius: float) -> arb:
    """To as many doubles as the terms have rows."""
    values, total = terms.ravel().tolist(), arb(0, radius)
    for _ in range(len(terms)):
        part = math.fsum(values)
        values.append(-part)
        total += part
    return total


class _Flint(Arithmetic):
    def __init__(self, bits: int) -> None:
        self.parts, self.bits, self.name = 0, bits, f"{bits} bits"

    def table(self, values: Sequence[Any]) -> np.ndarray:
        return np.array([acb(value) for value in values], dtype=object).reshape(-1, 1)

    def _outputs(self, program: Program, tables: Tables, tuples: Tuples) -> Iterator[list[np.ndarray]]:
        code, sources = program.code.tolist(), [tables[name] for name in program.tables]
        size = max(8, _FLINT_STEPS_PER_CHUNK * 200 // (len(code) * max(self.bits, 200)))
        for start, count in progress.track(tuples.chunks(size), f"summing with {self.name}"):
            walk = tuples.walk(start)
            indices = np.empty((len(walk), count), dtype=np.int64)
            op.next_tuples(walk, indices, count)
            with self.flint(), np.errstate(all="ignore"):
                outputs = _interpret(code, sources, indices)
            yield [np.broadcast_to(np.asarray(output, dtype=object), count) for output in outputs]

    def tabulate(self, program: Program, tables: Tables, grid: Tuples) -> np.ndarray:
        return np.hstack([np.array(outputs) for outputs in self._outputs(program, tables, grid)])

    def grand_total(self, sums: Iterable[tuple[Program, Tuples]], tables: Tables) -> acb:
        total = acb(0)
        for program, tuples in sums:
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


_VECTORISED = [_Vectorised(parts) for parts in range(1, _MOST_PARTS + 1)]
DOUBLE: Arithmetic = _VECTORISED[0]
DOUBLE_DOUBLE: Arithmetic = _VECTORISED[1]


def in_flint(bits: float) -> Arithmetic:
    return _Flint(64 * math.ceil(min(bits, 1e7) / 64) + 32)


def with_bits(bits: float) -> Arithmetic:
    """The fastest arithmetic that has this many bits."""
    for arithmetic in _VECTORISED:
        if bits <= arithmetic.bits:
            return arithmetic
    return in_flint(bits)


def raise_precision(
    evaluate: Callable[[Arithmetic], acb],
    first: Arithmetic,
    log_allowed: Callable[[Scaled], float],
    affordable: Callable[[Arithmetic], bool],
) -> tuple[Scaled, Arithmetic]:
    """Raise the precision until rounding is within what is allowed, or the next step is not affordable."""
    arithmetic, hoped_for = first, math.inf
    for attempt in range(_MOST_ATTEMPTS):
        ball = evaluate(arithmetic)
        with arithmetic.flint():
            result = Scaled.from_ball(ball)
        excess = (result.log_of_error - log_allowed(result)) / LOG2 if result.error else 0.0
        if excess <= 0 or result.error <= 2.0**-52 * abs(result.mantissa):
            break
        # A value that is all noise says nothing about how small the true one is.
        blind = not math.isfinite(excess) or (attempt > 0 and result.error > abs(result.mantissa))
        bits = arithmetic.bits + (arithmetic.bits if blind else excess + 4)
        # Where more doubles did not help, the terms lie outside their range, which flint does not have.
        is_out_of_range = arithmetic.parts > 2 and not result.log_of_error < hoped_for
        higher = in_flint(bits) if is_out_of_range or not arithmetic.parts else with_bits(bits)
        if attempt + 1 == _MOST_ATTEMPTS or not affordable(higher):
            break
        arithmetic, hoped_for = higher, result.log_of_error - (higher.bits - arithmetic.bits) * LOG2 / 2
    return result, arithmetic
