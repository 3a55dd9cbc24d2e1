"""The kernel that runs a traced formula on many index tuples at once."""

import numpy as np

from qtm.numerics.ball_kernels import Ball, add, choose, exactly, invert, minus, multiply, root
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
def next_tuples(current: np.ndarray, sizes: np.ndarray, ascending: bool, tuples: np.ndarray, count: int) -> None:
    """Write `count` tuples into the columns of `tuples`, the first index running fastest, and advance `current`."""
    rank = len(sizes)
    for lane in range(count):
        for slot in range(rank):
            tuples[slot, lane] = current[slot]
        for slot in range(rank):
            current[slot] += 1
            if current[slot] < (current[slot + 1] if ascending and slot + 1 < rank else sizes[slot]):
                break
            current[slot] = slot if ascending else 0


@kernel
def run(
    code: np.ndarray,
    entries: np.ndarray,
    tables: np.ndarray,
    current: np.ndarray,
    sizes: np.ndarray,
    ascending: bool,
    count: int,
    parts: int,
    tuples: np.ndarray,
    registers: np.ndarray,
    outputs: np.ndarray,
) -> None:
    """Run `code` on `count` tuples. Results go to `outputs`, or are summed in register 0 if that has no rows.

    parts: 1 for double and 2 for double-double.
    The last row of `tuples` is zero and stands in for literal indices. Register 1 holds indices as doubles.
    """
    rank, wide = len(sizes), parts == 2
    one, zero = exactly(splat(1.0), splat(0.0)), exactly(splat(0.0), splat(0.0))
    for done in range(0, count, WIDTH):
        filled = min(WIDTH, count - done)
        next_tuples(current, sizes, ascending, tuples, filled)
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
            elif len(outputs):
                for lane in range(0, filled, LANES):
                    parts = transpose(_read(registers, a + lane) + zero[:2])
                    store_rows(outputs[code[line, 3]], (done + lane) * ENTRY, ENTRY, parts)
            else:
                for lane in range(WIDTH):
                    registers[REGISTER + lane] = lane
                for lane in range(0, filled, LANES):
                    term = choose(load(registers, REGISTER + lane), splat(filled), _read(registers, a + lane), zero)
                    _write(registers, lane, add(_read(registers, lane), term, True))
