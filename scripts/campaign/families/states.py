"""Quenches from states that are no basis states: blocks, short sums, ground states and eigenstates."""

import dataclasses
import math
from functools import partial

import numpy as np

import qtm
from campaign.draw import scatters
from campaign.families.short_chains import amplitude, any_names, observation
from campaign.judging import Problem
from campaign.references import evolution, levels
from campaign.references.spins import by_sites

# A state that doubles give less well than this may count as degenerate.
_RESOLVED = 1e-9


def _methods(chain):
    return ["exact", "mps"] if chain.boundary == "open" else ["auto"]


def _model(draw, chain, longest):
    return draw.circuit(chain, longest, 20) if draw.chance(0.2) else (chain, draw.times(chain, longest))


def _blocks_or_sum(draw, length):
    if draw.chance(0.25):
        return draw.superposition(length, draw.magnons(length))
    given, vector = draw.block(length)
    return given, by_sites(vector)


def from_blocks(draw):
    length = draw.short_length(9)
    chain, state = draw.any_chain(length, draw.one_of("open", draw.boundary())), _blocks_or_sum(draw, length)
    model, times = _model(draw, chain, 2)
    if draw.chance(0.7):
        return observation("other states", draw, model, state, times, _methods(chain), 9)
    final = draw.one_of(state, _blocks_or_sum(draw, length))
    return amplitude("other states", draw, model, state, final, times, _methods(chain), 9)


def from_repeated_blocks(draw):
    chain, (given, block) = draw.uniform_chain(math.inf), draw.block(2)
    times = draw.times(chain, 0.25)
    names = draw.names(chain, ["Z0", "X1", "Y0", "Z0 Z1", "X-1 X0", "S+0 S-1", *draw.entanglement(draw.integer(0, 1))])
    pieces = [partial(evolution.block_observables, chain, block, times, names, width) for width in (10, 12)]
    call = partial(qtm.observe, chain, given, times, names)
    return Problem("long chain, other states", call, draw.atol(6), ["mps"], scatters(chain, [range(2)]), pieces)


def from_the_ground_state(draw):
    """Of the chain with another Δ."""
    draw.is_hermitian, length = True, draw.short_length(8)
    chain, delta = draw.any_chain(length, draw.one_of("open", draw.boundary())), draw.delta()
    magnons = draw.one_of(None, draw.magnons(length))
    state = levels.eigenstate(dataclasses.replace(chain, delta=delta), magnons)
    if state[1] > _RESOLVED:
        return from_the_ground_state(draw)
    given = f"ground:delta={delta!r}" + ("" if magnons is None else f":magnons={magnons}")
    times, names = draw.times(chain, 2), any_names(draw, chain)
    call, oracle = (
        partial(qtm.observe, chain, given, times, names),
        partial(levels.from_eigenstate, chain, state, times, names),
    )
    return Problem("ground state", call, draw.atol(8), _methods(chain), scatters(chain, state[0]), [oracle])


def in_eigenstate(chain, magnons, index, names, atol, **options):
    """The state comes from the method, and its error has to be carried into what is measured."""
    try:
        if index:
            state = qtm.spectrum(chain, count=index + 1, magnons=magnons, atol=atol, **options).state(index)
        else:
            state = qtm.ground_state(chain, magnons=magnons, atol=atol, **options)
    except qtm.AccuracyError as error:
        raise qtm.LimitError(str(error)) from None
    return qtm.observe(chain, state, np.zeros(1), names, atol=1e3 * atol)


def eigenstate(draw):
    draw.is_hermitian, length = True, draw.integer(4, 9)
    chain, magnons = draw.any_chain(length, draw.one_of("open", draw.boundary())), draw.integer(1, length - 1)
    index, names = draw.one_of(0, 0, 1, 3), any_names(draw, chain)
    if (state := levels.eigenstate(chain, magnons, index))[1] > _RESOLVED:
        return eigenstate(draw)
    call, oracle = (
        partial(in_eigenstate, chain, magnons, index, names),
        partial(levels.from_eigenstate, chain, state, np.zeros(1), names),
    )
    return Problem("ground state", call, draw.atol(9), _methods(chain), scatters(chain, state[0]), [oracle])


def mean_over_time(draw):
    draw.is_hermitian, length = True, draw.short_length(7)
    chain, sites = draw.any_chain(length, draw.boundary()), draw.sites(length, draw.magnons(length))
    given, state = draw.one_of((sites, {sites: 1}), _blocks_or_sum(draw, length))
    names = draw.names(chain, [*draw.local_names(range(length)), "imbalance", "echo", f"counts:{length // 2}"])
    call, oracle = (
        partial(qtm.observe, chain, given, math.inf, names),
        partial(levels.mean_over_time, chain, state, names),
    )
    return Problem("late times", call, draw.atol(9), ["auto"], scatters(chain, state), [oracle])
