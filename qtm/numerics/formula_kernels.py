"""The kernel that runs a traced formula on many index tuples at once."""

import numpy as np

from qtm.numerics.ball_kernels import ROUNDING, Ball, add, choose, exactly, invert, minus, multiply, root
from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, Vector, load, splat, store, store_rows, transpose

MULTIPLY, ADD, SUBTRACT, LOAD, ONE_IF_AMONG, CONSTANT, INVERT, ROOT, OUTPUT = range(9)

# One instruction serves four vectors, which hides its latency and the cost of decoding it.
WIDTH = 4 * LANES
PARTS = 6
REGISTER = PARTS * WIDTH
# A table entry is a ball padded to one vector, so that a transposition gathers eight of them.
ENTRY = LANES


@inlined
def _read(registers: np.ndarray, at: int) -> Ball:
    return (
        load(registers, at),
        load(registers, at + WIDTH),
        load(registers, at + 2 * WIDTH),
        load(registers, at + 3 * WIDTH),
        load(registers, at + 4 * WIDTH),
        load(registers, at + 5 * WIDTH),
    )


@inlined
def _write(registers: np.ndarray, at: int, ball: Ball) -> None:
    store(registers, at, ball[0])
    store(registers, at + WIDTH, ball[1])
    store(registers, at + 2 * WIDTH, ball[2])
    store(registers, at + 3 * WIDTH, ball[3])
    store(registers, at + 4 * WIDTH, ball[4])
    store(registers, at + 5 * WIDTH, ball[5])


@inlined
def gather(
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
def _in_every_lane(entries: np.ndarray, at: int) -> Ball:
    return (
        splat(entries[at]),
        splat(entries[at + 1]),
        splat(entries[at + 2]),
        splat(entries[at + 3]),
        splat(entries[at + 4]),
        splat(entries[at + 5]),
    )


@inlined
def mark_holders(tuples: np.ndarray, value: int, registers: np.ndarray, at: int) -> None:
    """For each lane, how often its tuple holds this value."""
    for lane in range(WIDTH):
        registers[at + lane] = 0.0
    for slot in range(len(tuples) - 1):
        for lane in range(WIDTH):
            registers[at + lane] += tuples[slot, lane] == value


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
) -> None:
    """Run `code` on `count` tuples. Results go to the rows of `outputs`, or without a stride are summed in register 0.

    parts: 1 for double and 2 for double-double.
    The last row of `tuples` is zero and stands in for literal indices. Register 1 holds indices as doubles.
    """
    rank, wide = len(walk), parts == 2
    one, zero = exactly(splat(1.0), splat(0.0)), exactly(splat(0.0), splat(0.0))
    for done in range(0, count, WIDTH):
        filled = min(WIDTH, count - done)
        next_tuples(walk, tuples, filled)
        for line in range(len(code)):
            operation, target = code[line, 0], code[line, 1] * REGISTER
            a, b = code[line, 2] * REGISTER, code[line, 3] * REGISTER
            if operation == MULTIPLY:
                for lane in range(0, filled, LANES):
                    product = multiply(_read(registers, a + lane), _read(registers, b + lane), wide)
                    _write(registers, target + lane, product)
            elif operation == LOAD:
                base, stride = tables[code[line, 2], 0], tables[code[line, 2], 1]
                row, column = code[line, 3], code[line, 4]
                base += max(row, 0) * stride + max(column, 0) * ENTRY
                rows, columns = tuples[~row if row < 0 else rank], tuples[~column if column < 0 else rank]
                if min(row, column) < 0:
                    for lane in range(0, filled, LANES):
                        _write(registers, target + lane, gather(entries, base, stride, ENTRY, rows, columns, lane)[:6])
                else:
                    for lane in range(0, filled, LANES):
                        _write(registers, target + lane, _in_every_lane(entries, base))
            elif operation <= SUBTRACT:
                for lane in range(0, filled, LANES):
                    second = _read(registers, b + lane)
                    second = minus(second) if operation == SUBTRACT else second
                    _write(registers, target + lane, add(_read(registers, a + lane), second, wide))
            elif operation == ONE_IF_AMONG:
                mark_holders(tuples, code[line, 3], registers, REGISTER)
                for lane in range(0, filled, LANES):
                    hits = load(registers, REGISTER + lane)
                    _write(registers, target + lane, choose(hits, splat(0.5), _read(registers, a + lane), one))
            elif operation == CONSTANT:
                for lane in range(0, filled, LANES):
                    _write(registers, target + lane, exactly(splat(code[line, 2]), splat(0.0)))
            elif operation == INVERT:
                for lane in range(0, filled, LANES):
                    _write(registers, target + lane, invert(_read(registers, a + lane), wide))
            elif operation == ROOT:
                for lane in range(0, filled, LANES):
                    _write(registers, target + lane, root(_read(registers, a + lane), wide))
            elif output_stride:
                for lane in range(0, filled, LANES):
                    parts = transpose(_read(registers, a + lane) + zero[:2])
                    store_rows(outputs, code[line, 3] * output_stride + (done + lane) * ENTRY, ENTRY, parts)
            else:
                for lane in range(WIDTH):
                    registers[REGISTER + lane] = lane
                for lane in range(0, filled, LANES):
                    term = choose(load(registers, REGISTER + lane), splat(filled), _read(registers, a + lane), zero)
                    _write(registers, lane, add(_read(registers, lane), term, True))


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
            walk, lanes = walks[slot:last_slot], tuples[: last_slot - slot + 1]
            run(
                code[line:last_line],
                entries,
                tables[table:],
                walk,
                count,
                np.int64(2),
                lanes,
                registers,
                entries[output:],
                stride,
            )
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
