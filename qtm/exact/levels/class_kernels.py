"""The basis and the matrix of a symmetry class, with a state as bits, and that matrix on eight vectors at once."""

from typing import NamedTuple

import numpy as np

from qtm.numerics.jit import inlined, kernel
from qtm.numerics.simd import LANES, fma, load, prefetch, splat, store, swapped_pairs

# An image and the number of its group element share one integer.
MOST_SITES, _ELEMENT_BITS = 55, 8

_AHEAD = 24
_SIGNS = np.tile([-1.0, 1.0], LANES // 2)


class Group(NamedTuple):
    """The element a + shifts·(p + mirrors·f) is the mirror p times, the flip f times, and then a shifts by L/shifts."""

    length: int
    shifts: int
    mirrors: int
    flips: int
    characters: np.ndarray


@inlined
def _mirrored(state: int, length: int) -> int:
    image = 0
    for x in range(length):
        image |= (state >> x & 1) << length - 1 - x
    return image


@inlined
def _shifted(state: int, sites: int, length: int) -> int:
    return (state << sites | state >> length - sites) & (1 << length) - 1


@inlined
def _least_image(group: Group, state: int, mirrored: int) -> tuple[int, int]:
    """And the element that gives it."""
    length, step, least = group.length, group.length // group.shifts, state << _ELEMENT_BITS
    for turn in range(group.mirrors * group.flips):
        start = (mirrored if turn % group.mirrors else state) ^ turn // group.mirrors * ((1 << length) - 1)
        for a in range(group.shifts):
            least = min(least, _shifted(start, a * step, length) << _ELEMENT_BITS | a + turn * group.shifts)
    return least >> _ELEMENT_BITS, least & (1 << _ELEMENT_BITS) - 1


@inlined
def _stabiliser(group: Group, state: int) -> int:
    """The number of elements that fix a state. It is 0 unless that is the least of an orbit of the class."""
    length, step, total = group.length, group.length // group.shifts, 0j
    for turn in range(group.mirrors * group.flips):
        start = _mirrored(state, length) if turn % group.mirrors else state
        start ^= turn // group.mirrors * ((1 << length) - 1)
        for a in range(group.shifts):
            image = _shifted(start, a * step, length)
            if image < state:
                return 0
            if image == state:
                total += group.characters[a + turn * group.shifts]
    return int(total.real + 0.5)


@kernel
def representatives(group: Group, state: int, count: int, found: np.ndarray, stabilisers: np.ndarray) -> int:
    """Among so many states with as many bits, from this one up. Returns their number."""
    kept = 0
    for _ in range(count):
        # Shifts by one site take any state that is neither full nor empty to a smaller one, unless it is odd.
        if state & 1 or group.shifts < group.length:
            found[kept], stabilisers[kept] = state, _stabiliser(group, state)
            kept += stabilisers[kept] > 0
        lowest = state & -state
        raised = state + lowest
        state = raised | ((state ^ raised) >> 2) // lowest
    return kept


class Orbits(NamedTuple):
    """states: the least of each, ascending. starts: where those begin that have each value of state >> shift."""

    states: np.ndarray
    stabilisers: np.ndarray
    starts: np.ndarray
    shift: int


@inlined
def _place(orbits: Orbits, state: int) -> int:
    """−1 if it is not there."""
    bucket = min(state >> orbits.shift, len(orbits.starts) - 2)
    low, high = orbits.starts[bucket], orbits.starts[bucket + 1]
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if orbits.states[middle] < state else (low, middle)
    return int(low) if low < len(orbits.states) and orbits.states[low] == state else -1


@kernel
def fill_rows(
    group: Group,
    orbits: Orbits,
    terms: np.ndarray,
    first: int,
    starts: np.ndarray,
    columns: np.ndarray,
    parts: np.ndarray,
) -> None:
    """Rows from `first` on, each with its diagonal and then an entry for each antiparallel bond.

    terms: the rows right, left, wall and down. parts: gets the real parts, and the imaginary ones if it has two
    columns.
    """
    length = group.length
    for row in range(first, first + len(starts)):
        state, at, diagonal = orbits.states[row], starts[row - first], 0.0
        mirrored, own = _mirrored(state, length), at
        for x in range(length):
            y = (x + 1) % length
            diagonal += (state >> x & 1) * terms[3, x].real
            if (state >> x ^ state >> y) & 1:
                image, element = _least_image(
                    group, state ^ (1 << x | 1 << y), mirrored ^ (1 << length - 1 - x | 1 << length - 1 - y)
                )
                column, entry, at, diagonal = _place(orbits, image), 0j, at + 1, diagonal + terms[2, x].real
                if column >= 0:
                    norms = np.sqrt(orbits.stabilisers[column] / orbits.stabilisers[row])
                    entry = terms[state >> x & 1, x] * group.characters[element] * norms
                columns[at], parts[at, 0] = column if column >= 0 else row, entry.real
                if parts.shape[1] > 1:
                    parts[at, 1] = entry.imag
        columns[own], parts[own, 0] = row, diagonal


@kernel
def apply_rows(
    starts: np.ndarray,
    columns: np.ndarray,
    entries: np.ndarray,
    first: int,
    stop: int,
    source: np.ndarray,
    target: np.ndarray,
    scale: float,
    shift: float,
    keep: float,
) -> None:
    """target ← scale·(matrix − shift)·source + keep·target, on eight real or four complex vectors side by side.

    entries: as doubles, so two for each if they are complex.
    """
    is_complex, is_far, last = len(entries) > len(columns), len(source) > 2**20, len(columns) - 1
    for row in range(first, stop):
        at, end = np.uint64(starts[row]), np.uint64(starts[row + 1])
        total, other = splat(-shift) * load(source, row * LANES), splat(0.0)
        if is_far:
            for ahead in range(starts[row] + _AHEAD, min(starts[row + 1] + _AHEAD, last)):
                prefetch(source, np.int64(columns[np.uint64(ahead)]) * LANES)
        if is_complex:
            for k in range(at, end):
                term = load(source, np.int64(columns[k]) * LANES)
                total, other = (
                    fma(splat(entries[k + k]), term, total),
                    fma(splat(entries[k + k + np.uint64(1)]), term, other),
                )
            other = swapped_pairs(other) * load(_SIGNS, 0)
        else:
            while at + np.uint64(1) < end:
                total = fma(splat(entries[at]), load(source, np.int64(columns[at]) * LANES), total)
                at += np.uint64(1)
                other = fma(splat(entries[at]), load(source, np.int64(columns[at]) * LANES), other)
                at += np.uint64(1)
            if at < end:
                total = fma(splat(entries[at]), load(source, np.int64(columns[at]) * LANES), total)
        store(target, row * LANES, fma(splat(scale), total + other, splat(keep) * load(target, row * LANES)))
