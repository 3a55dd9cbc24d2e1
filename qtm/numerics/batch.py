"""Small calculations in double-double, for many values of a few numbers, with no Python between their stages."""

from collections.abc import Iterable

import numpy as np

from qtm.numerics import formula_kernels as op
from qtm.numerics.arithmetic import Stage, Tables
from qtm.numerics.expansion_kernels import WIDTH
from qtm.numerics.simd import LANES, aligned_zeros


class Batch:
    """calculations: the constant tables of each, and its stages, as `Arithmetic.through` takes them.

    All may also read the table "numbers", whose rows are the so many numbers of one run.
    """

    def __init__(self, calculations: Iterable[tuple[Tables, Iterable[Stage]]], numbers: int) -> None:
        entries: list[np.ndarray] = [np.zeros(numbers * op.ENTRY)]
        codes, walks, tables, rows = [], [], list[tuple[int, int]](), []
        size, lines, slots, self._count, self._registers = len(entries[0]), 0, 0, 0, 0
        for constants, stages in calculations:
            places = {"numbers": (0, op.ENTRY)}
            for name, table in constants.items():
                places[name] = size, table.shape[1] * op.ENTRY
                entries.append(table.ravel())
                size += table.size
            for program, tuples, name, columns in stages:
                codes.append(program.code)
                walks.append(tuples.walk(0))
                # The kernel writes whole vectors.
                stride = (tuples.count + LANES) * op.ENTRY if name else 0
                ends = lines + len(codes[-1]), slots + len(walks[-1])
                rows.append((lines, slots, *ends, len(tables), tuples.count, size, stride, self._count))
                tables += [places[own] for own in program.tables]
                places[name] = size, columns * op.ENTRY or stride
                entries.append(np.zeros(program.outputs * stride))
                size, (lines, slots) = size + len(entries[-1]), ends
                self._registers = max(self._registers, program.registers)
            self._count += 1
        self._code, self._entries, self._walks = map(np.concatenate, (codes, entries, walks))
        self._tables, self._stages = np.array(tables, dtype=np.int64), np.array(rows, dtype=np.int64)
        self._rank = max(map(len, walks))

    def sums(self, numbers: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For each calculation a row of values and one of errors, with a column for each row of complex numbers."""
        memory = aligned_zeros(len(self._entries) + (self._registers + 1) * op.REGISTER)
        entries, registers = memory[: len(self._entries)], memory[len(self._entries) :]
        entries[:] = self._entries
        values = np.empty((self._count, len(numbers)), dtype=complex)
        errors, tuples = np.empty(values.shape), np.empty((self._rank + 1, WIDTH), dtype=np.int64)
        walks = self._walks.copy()
        op.run_stages(
            self._code, entries, self._tables, self._stages, walks, numbers, tuples, registers, values, errors
        )
        return values, errors
