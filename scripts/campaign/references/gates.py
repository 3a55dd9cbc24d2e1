"""Circuits, gate by gate, with none merged."""

import functools

import numpy as np

from campaign.references.spins import bonds_of, terms_of


def _one_step(circuit, dtype):
    """The bonds, and None for the field, each with its duration."""
    order = list(range(len(bonds_of(circuit))))
    if circuit.pattern == "brickwork":
        order = order[::2] + order[1::2] if circuit.first == "even" else order[1::2] + order[::2]
    half, step, p = [*order, None], dtype(circuit.step), 1 / (4 - dtype(4) ** (1 / dtype(3)))
    if circuit.order == 1:
        return [(j, step) for j in half]
    shares = [1] if circuit.order == 2 else [p, p, 1 - 4 * p, p, p]
    return [(j, step * share / 2) for share in shares for j in half + half[::-1]]


def _counts(circuit, times):
    return np.rint((times / circuit.step).real).astype(int)


def _gate(circuit, terms, j, duration, may_hop=True):
    """The factors of both spins up, both down, and of a magnon that stays, hops right or hops left."""
    dtype = type(duration)
    if circuit.angles is not None:
        angle, phi = map(dtype, circuit.angles)
        up, down, mixed = dtype(1), np.exp(-1j * phi), dtype(1)
    else:
        angle, parallel, opposite = (term[j] * duration for term in terms[:3])
        up, down, mixed = np.exp(-1j * np.array([parallel, parallel, opposite]))
    turn, twist = -1j * mixed * np.sin(angle * may_hop), dtype(circuit.chain.twist)
    return up, down, mixed * np.cos(angle * may_hop), turn / twist, turn * twist


def evolved(circuit, spins, vector, times):
    terms = terms_of(circuit.chain, lambda numbers: numbers.astype(vector.dtype))

    @functools.cache
    def gate(j, duration):
        if j is None:
            return np.exp(-1j * duration * spins.field_energies(terms[3])), 0, 0
        up, down, stay, *hops = _gate(circuit, terms, j, duration, j in spins.hops)
        first, second = (spins.down(x) for x in spins.bonds[j])
        return np.where(first != second, stay, np.where(first, down, up)), *hops

    states, one_step = [vector], _one_step(circuit, vector.dtype.type)
    for _ in range(_counts(circuit, times).max()):
        state, frozen = states[-1], 1
        for j, duration in one_step:
            diagonal, to_right, to_left = gate(j, duration)
            if diagonal.ndim == 0:
                frozen = frozen * diagonal
                continue
            before, state = state, state * diagonal
            if j in spins.hops:
                left, right = spins.hops[j]
                state[right] += to_right * before[left]
                state[left] += to_left * before[right]
        states.append(state * frozen)
    return [states[count] for count in _counts(circuit, times)]


def _matrices(circuit, count, dtype):
    """The sites and the matrix of every gate of so many steps."""
    terms, bonds = terms_of(circuit.chain, lambda numbers: numbers.astype(dtype)), bonds_of(circuit)
    for j, duration in _one_step(circuit, dtype) * count:
        if j is None:
            phases = np.exp(-1j * duration * terms[3])
            yield from (((x,), np.diag([phase, 1 / phase])) for x, phase in enumerate(phases) if phase != 1)
        else:
            up, down, stay, to_right, to_left = _gate(circuit, terms, j, duration)
            yield bonds[j], np.array([[up, 0, 0, 0], [0, stay, to_right, 0], [0, to_left, stay, 0], [0, 0, 0, down]])


def _site_by_site(gates, length, initial, final, dtype):
    """Each site is held only from its first gate to its last."""
    waiting = [[number for number, (sites, _) in enumerate(gates) if x in sites] for x in range(length)]
    state, held, untouched = np.ones((), dtype), [], [x for x in range(length) if not waiting[x]]

    def apply(number):
        nonlocal state, held
        sites, matrix = gates[number]
        for x in sites:
            while waiting[x][0] != number:
                apply(waiting[x][0])
        for x in set(sites) - set(held):
            state, held = np.multiply.outer(state, np.eye(2)[int(x in initial)]), [*held, x]
        state = np.moveaxis(state, [held.index(x) for x in sites], range(len(sites)))
        state = (matrix @ state.reshape(len(matrix), -1)).reshape(state.shape)
        held = [*sites, *(x for x in held if x not in sites)]
        for x in sites:
            waiting[x].pop(0)
            if not waiting[x]:
                state = state.take(int(x in final), axis=held.index(x))
                held.remove(x)

    for own in waiting:
        while own:
            apply(own[0])
    return state * all((x in initial) == (x in final) for x in untouched)


def shallow_amplitudes(circuit, initial, final, times, dtype):
    """Between basis states of any length. The cost is exponential in the number of layers."""
    lists = (list(_matrices(circuit, count, dtype)) for count in _counts(circuit, times))
    return np.array([_site_by_site(gates, circuit.length, initial, final, dtype) for gates in lists])
