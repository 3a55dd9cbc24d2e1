"""Formulas written once in plain Python, and traced into programs that run in any precision.

A formula does arithmetic on entries of named tables, at symbolic or literal indices. Tracing shares repeated
subexpressions, drops unused ones and assigns registers.
"""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtm.numerics import formula_kernels as op

# The kernels keep the first two for themselves, and the third holds the value of a Product.
_RESERVED_REGISTERS, _RUNNING_PRODUCT = 3, 2
# A literal index that stands for each index in the factors of a Product.
EACH = 2**40
_OPERAND_COUNT = {op.MULTIPLY: 2, op.ADD: 2, op.SUBTRACT: 2, op.LOAD: 0, op.CONSTANT: 0}


class Index(NamedTuple):
    """One place of the tuple that a program runs over."""

    slot: int


@dataclass(frozen=True)
class Program:
    code: np.ndarray
    tables: tuple[str, ...]
    registers: int
    outputs: int


@dataclass(frozen=True)
class Product:
    """first·Π factor(EACH), traced once for any number of factors. Both parts end by multiplying it up."""

    first: np.ndarray
    factor: np.ndarray
    tables: tuple[str, ...]
    registers: int

    def program(self, indices: np.ndarray) -> Program:
        repeated = np.where(self.factor == EACH, indices[:, None, None], self.factor).reshape(-1, 5)
        start, end = [[op.CONSTANT, _RUNNING_PRODUCT, 1, 0, 0]], [[op.OUTPUT, 0, _RUNNING_PRODUCT, 0, 0]]
        return Program(np.concatenate([start, self.first, repeated, end]), self.tables, self.registers, 1)


class Term:
    """A value inside a formula. Integers mix with it, and 0 and 1 cost nothing."""

    __slots__ = ("formula", "step")

    def __init__(self, formula: Formula, step: int) -> None:
        self.formula = formula
        self.step = step

    def _with(self, operation: int, other: Term | int) -> Term:
        steps = (self.step, self.formula.term(other).step)
        return self.formula.record(operation, *(steps if operation == op.SUBTRACT else sorted(steps)))

    def __add__(self, other: Term | int) -> Term:
        return self if other == 0 else self._with(op.ADD, other)

    def __mul__(self, other: Term | int) -> Term:
        return self if other == 1 else self._with(op.MULTIPLY, other)

    __radd__ = __add__
    __rmul__ = __mul__

    def __sub__(self, other: Term | int) -> Term:
        return self._with(op.SUBTRACT, other)

    def __rsub__(self, other: int) -> Term:
        return self.formula.term(other) - self

    def __neg__(self) -> Term:
        return 0 - self

    def __truediv__(self, other: Term | int) -> Term:
        return self * (1 / self.formula.term(other))

    def __rtruediv__(self, other: int) -> Term:
        return self.formula.record(op.INVERT, self.step) * other

    def __pow__(self, exponent: int) -> Any:
        if exponent < 0:
            return (1 / self) ** -exponent
        result: Any = 1
        square = self
        while exponent:
            if exponent & 1:
                result = result * square
            square, exponent = square * square, exponent >> 1
        return result

    def sqrt(self) -> Term:
        return self.formula.record(op.ROOT, self.step)

    def one_if_among_indices(self, value: int) -> Term:
        """1 for the tuples that hold `value`, whatever this term is there."""
        return self.formula.record(op.ONE_IF_AMONG, self.step, value)


class Formula:
    """Records the steps of one formula over tuples of `rank` indices."""

    def __init__(self, rank: int) -> None:
        self.indices = tuple(Index(slot) for slot in range(rank))
        self._steps: dict[tuple[int, int, int, int], Term] = {}
        self._tables: dict[str, int] = {}

    def record(self, operation: int, a: int, b: int = 0, c: int = 0) -> Term:
        key = (operation, a, b, c)
        term = self._steps.get(key)
        if term is None:
            term = self._steps[key] = Term(self, len(self._steps))
        return term

    def term(self, value: Term | int) -> Term:
        return value if isinstance(value, Term) else self.record(op.CONSTANT, value)

    def entry(self, table: str, row: Index | int = 0, column: Index | int = 0) -> Term:
        number = self._tables.setdefault(table, len(self._tables))
        return self.record(op.LOAD, number, *(~i.slot if isinstance(i, Index) else i for i in (row, column)))

    def program(self, outputs: Iterable[Term | int]) -> Program:
        results = [(op.OUTPUT, self.term(term).step, place, 0) for place, term in enumerate(outputs)]
        code, registers = _assign_registers([*self._steps, *results])
        return Program(np.array(code, dtype=np.int64), tuple(self._tables), registers, len(results))

    def product(self, first: Term, factor: Term) -> Product:
        programs = self.program([first]), self.program([factor])
        for program in programs:
            program.code[-1, :4] = op.MULTIPLY, _RUNNING_PRODUCT, program.code[-1, 2], _RUNNING_PRODUCT
        registers = max(program.registers for program in programs)
        return Product(programs[0].code, programs[1].code, tuple(self._tables), registers)


def _assign_registers(steps: Sequence[tuple[int, int, int, int]]) -> tuple[list[list[int]], int]:
    """Walk backwards: a step gets its register at its last use and frees it where it is computed."""
    held: dict[int, int] = {}
    free: list[int] = []
    count = _RESERVED_REGISTERS
    code = []
    for number in reversed(range(len(steps))):
        operation, *operands = steps[number]
        target = 0
        if operation != op.OUTPUT:
            if number not in held:
                continue
            target = held.pop(number)
            free.append(target)
        for place in range(_OPERAND_COUNT.get(operation, 1)):
            source = operands[place]
            if source not in held:
                held[source] = free.pop() if free else count
                count = max(count, held[source] + 1)
            operands[place] = held[source]
        code.append([operation, target, *operands])
    return code[::-1], count
