"""The kernel that runs a traced formula on many index tuples at once."""

import numpy as np

from qtm.numerics import expansion_kernels as expansion
from qtm.numerics.ball_kernels import ROUNDING, Ball, add, invert, minus, multiply, root
from qtm.numerics.expansion_kernels import WIDTH
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, Vector, if_less, load, load_rows, splat, store, store_rows, transpose

MULTIPLY, ADD, SUBTRACT, LOAD, ONE_IF_AMONG, CONSTANT, INVERT, ROOT, OUTPUT = range(9)

# The doubles in a register of double-doubles.
REGISTER = 6 * WIDTH
# Their table entry is a ball padded to one vector, so that a transposition gathers eight of them.
ENTRY = LANES


@inlined
def _read(registers: np.ndarray, at: int) -> Ball:
    return load_rows(registers, at, WIDTH)[:6]


@inlined
def _write(registers: np.ndarray, at: int, ball: Ball) -> None:
    store(registers, at, ball[0])
    store(registers, at + WIDTH, ball[1])
    store(registers, at + 2 * WIDTH, ball[2])
    store(registers, at + 3 * WIDTH, ball[3])
    store(registers, at + 4 * WIDTH, ball[4])
    store(registers, at + 5 * WIDTH, ball[5])


@inlined
def _gather(
    entries: np.ndarray, base: int, stride: int, entry: int, rows: np.ndarray, columns: np.ndarray, lane: int
) -> tuple[Vector, ...]:
    """Eight doubles of the entries of eight lanes, as one vector for each of the doubles."""
    return transpose(
        (
            load(entries, base + rows[lane] * stride + columns[lane] * entry),
            load(entries, base + rows[lane + 1] * stride + columns[lane + 1] * entry),
            load(entries, base + rows[lane + 2] * stride + columns[lane + 2] * entry),
            load(entries, base + rows[lane + 3] * stride + columns[lane + 3] * entry),
            load(entries, base + rows[lane + 4] * stride + columns[lane + 4] * entry),
            load(entries, base + rows[lane + 5] * stride + columns[lane + 5] * entry),
            load(entries, base + rows[lane + 6] * stride + columns[lane + 6] * entry),
            load(entries, base + rows[lane + 7] * stride + columns[lane + 7] * entry),
        )
    )


@inlined
def _choose(registers: np.ndarray, parts: int, target: int, flags: Vector, a: int, number: float) -> None:
    """Lane by lane: a where the flag is 0, and else the real `number`."""
    for k in range(2 * parts + 2):
        own = splat(number if k == 0 or k == 2 * parts else 0.0)
        store(registers, target + k * WIDTH, if_less(flags, splat(0.5), load(registers, a + k * WIDTH), own))


@kernel
def next_tuples(walk: np.ndarray, tuples: np.ndarray, count: int) -> None:
    """Write `count` tuples into the columns of `tuples`, and advance the `Tuples.walk`. At its end it starts anew."""
    for lane in range(count):
        for slot in range(len(walk)):
            tuples[slot, lane] = walk[slot, 0]
        for slot in range(len(walk)):
            walk[slot, 0] += 1
            if walk[slot, 0] < (walk[slot + 1, 0] if walk[slot, 2] < 0 else walk[slot, 2]):
                break
            walk[slot, 0] = walk[slot, 1]


@kernel
def run(
    code: np.ndarray,
    entries: np.ndarray,
    tables: np.ndarray,
    walk: np.ndarray,
    count: int,
    parts: int,
    tuples: np.ndarray,
    registers: np.ndarray,
    outputs: np.ndarray,
    output_stride: int,
    work: int | None,
) -> None:
    """Run `code` on `count` tuples. Results go to the rows of `outputs`, or without a stride are summed in register 0.

    parts: the doubles in a real number. Doubles are stored as double-doubles.
    work: where the spare registers of `expansion_kernels` start, or None for one or two parts. Numba drops the branches
    that None rules out, so the longer numbers are compiled only when they are needed, and do not slow the short ones.
    The last row of `tuples` is zero and stands in for literal indices. Register 1 holds a flag for each lane.
    """
    rank, wide, stored = len(walk), parts == 2, 2 if work is None else parts
    entry = (2 * stored + 1 + LANES) // LANES * LANES
    size = REGISTER if work is None else entry * WIDTH
    for done in range(0, count, WIDTH):
        filled = min(WIDTH, count - done)
        next_tuples(walk, tuples, filled)
        for line in range(len(code)):
            operation, target = code[line, 0], code[line, 1] * size
            a, b = code[line, 2] * size, code[line, 3] * size
            if operation == MULTIPLY:
                for lane in range(0, filled, LANES):
                    if work is None:
                        product = multiply(_read(registers, a + lane), _read(registers, b + lane), wide)
                        _write(registers, target + lane, product)
                    else:
                        expansion.multiply(registers, parts, target + lane, a + lane, b + lane, work)
            elif operation == LOAD:
                base, stride = tables[code[line, 2], 0], tables[code[line, 2], 1]
                row, column = code[line, 3], code[line, 4]
                base += max(row, 0) * stride + max(column, 0) * entry
                rows, columns = tuples[~row if row < 0 else rank], tuples[~column if column < 0 else rank]
                if min(row, column) >= 0:
                    for lane in range(0, filled, LANES):
                        for k in range(2 * stored + 2):
                            store(registers, target + lane + k * WIDTH, splat(entries[base + k]))
                    continue
                for lane in range(0, filled, LANES):
                    for k in range(0, entry, LANES):
                        vectors = _gather(entries, base + k, stride, entry, rows, columns, lane)
                        if work is None:
                            _write(registers, target + lane, vectors[:6])
                        else:
                            store_rows(registers, target + lane + k * WIDTH, WIDTH, vectors)
            elif operation <= SUBTRACT:
                for lane in range(0, filled, LANES):
                    if work is None:
                        second = _read(registers, b + lane)
                        second = minus(second) if operation == SUBTRACT else second
                        _write(registers, target + lane, add(_read(registers, a + lane), second, wide))
                    else:
                        sign = 1.0 if operation == ADD else -1.0
                        expansion.add(registers, parts, target + lane, a + lane, b + lane, sign, work)
            elif operation == ONE_IF_AMONG:
                for lane in range(WIDTH):
                    registers[size + lane] = 0.0
                for slot in range(rank):
                    for lane in range(WIDTH):
                        registers[size + lane] += tuples[slot, lane] == code[line, 3]
                for lane in range(0, filled, LANES):
                    _choose(registers, stored, target + lane, load(registers, size + lane), a + lane, 1.0)
            elif operation == CONSTANT:
                for lane in range(0, filled, LANES):
                    expansion.set_double(registers, stored, target + lane, splat(code[line, 2]), splat(0.0))
            elif operation == INVERT:
                for lane in range(0, filled, LANES):
                    if work is None:
                        _write(registers, target + lane, invert(_read(registers, a + lane), wide))
                    else:
                        expansion.invert(registers, parts, target + lane, a + lane, work, size)
            elif operation == ROOT:
                for lane in range(0, filled, LANES):
                    if work is None:
                        _write(registers, target + lane, root(_read(registers, a + lane), wide))
                    else:
                        expansion.root(registers, parts, target + lane, a + lane, work, size)
            elif output_stride:
                for lane in range(0, filled, LANES):
                    for k in range(0, entry, LANES):
                        # Past a short ball this reads into the next register, for padding that is never used.
                        vectors = transpose(load_rows(registers, a + lane + k * WIDTH, WIDTH))
                        store_rows(outputs, code[line, 3] * output_stride + (done + lane) * entry + k, entry, vectors)
            else:
                for lane in range(WIDTH):
                    registers[size + lane] = lane >= filled
                for lane in range(0, filled, LANES):
                    # This is the last step, so the term may be overwritten.
                    _choose(registers, stored, a + lane, load(registers, size + lane), a + lane, 0.0)
                    if work is None:
                        _write(registers, lane, add(_read(registers, lane), _read(registers, a + lane), True))
                    else:
                        expansion.add(registers, parts, lane, lane, a + lane, 1.0, work)


@kernel
def run_stages(
    code: np.ndarray,
    entries: np.ndarray,
    tables: np.ndarray,
    stages: np.ndarray,
    walks: np.ndarray,
    numbers: np.ndarray,
    tuples: np.ndarray,
    registers: np.ndarray,
    values: np.ndarray,
    errors: np.ndarray,
) -> None:
    """All the stages of a `Batch` in double-double, once for each row of `numbers`. Those are the first entries."""
    for row in range(len(numbers)):
        for k in range(numbers.shape[1]):
            z = numbers[row, k]
            entries[k * ENTRY], entries[k * ENTRY + 2], entries[k * ENTRY + 4] = z.real, z.imag, 1.001 * abs(z)
        for stage in range(len(stages)):
            line, slot, last_line, last_slot, table, count, output, stride, total = stages[stage]
            for index in range(last_slot - slot + 1):
                for lane in range(WIDTH):
                    tuples[index, lane] = 0
            steps, walk, lanes = code[line:last_line], walks[slot:last_slot], tuples[: last_slot - slot + 1]
            # A literal 2 would compile `run` once more.
            parts = np.int64(2)
            run(steps, entries, tables[table:], walk, count, parts, lanes, registers, entries[output:], stride, None)
            if stage + 1 == len(stages) or stages[stage + 1, -1] != total:
                values[total, row], errors[total, row] = _taken_sum(registers)


@inlined
def _taken_sum(registers: np.ndarray) -> tuple[complex, float]:
    """The sum over the lanes of register 0, which is cleared. In the last three steps only the first lanes count."""
    for to, other in ((0, 16), (8, 24), (0, 8), (0, 4), (0, 2), (0, 1)):
        _write(registers, to, add(_read(registers, to), _read(registers, other), True))
    value = complex(registers[0], registers[2 * WIDTH])
    error = registers[5 * WIDTH] + ROUNDING / 2 * abs(value)
    for at in range(REGISTER):
        registers[at] = 0.0
    return value, error
