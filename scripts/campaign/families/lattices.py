"""The lattice amplitude G_N, and the limit that `convergence` draws from several."""

import math
from functools import partial

import numpy as np
from flint import acb

import qtm
from campaign.draw import scatters
from campaign.judging import Problem
from campaign.references import evolution, lattices


def _lattice(kind, draw, chain, initial, final, count, methods):
    if draw.chance(0.4):
        t = draw.time(chain, draw.one_of(0.5, 0.5, 4) * count if chain.length < 32 else 0.5 * count) or 0.1
        options = {"t": t, "trotter": count}

        def weights():
            return [lattices.uniform_weight(chain.delta, t, count)] * count
    else:
        given = draw.random.normal(size=(count, 2)) @ [1, 1j] * 10 ** draw.real(-2, 0 if chain.length < 200 else -0.5)
        if chain.length < 32 and draw.chance(0.25):
            # Near a zero of c² = 1 + w² − 2Δw.
            given[0] = np.roots([1, -2 * chain.delta, 1])[1] * (1 + draw.size(-8, -1) * draw.phase())
        options = {"weights": draw.one_of(given, given, np.full(count, given[0])).tolist()}

        def weights():
            return [acb(w) for w in options["weights"]]

    truth = lattices.on_an_open_chain if chain.boundary == "open" else lattices.on_a_ring
    call = partial(qtm.lattice_propagator, chain, initial, final, **options)
    oracle = partial(truth, chain, initial, final, weights)
    return Problem(kind, call, draw.tolerance(13), methods, scatters(chain, [initial]), [oracle])


def short_lattice(draw):
    length = draw.short_length(9)
    chain, count = draw.plain_chain(length, draw.one_of("periodic", "periodic", "open")), draw.one_of(1, 2, 2, 2, 3)
    initial = draw.sites(length, draw.one_of(*[draw.magnons(length)] * 9, 1))
    final = draw.one_of(draw.moved(initial, range(length)), draw.sites(length, len(initial)))
    fewer, methods = min(len(initial), length - len(initial)), ["auto", "network", "transfer"]
    if chain.boundary == "periodic":
        methods += ["fbasis", "contour"] if fewer == 1 else ["fbasis"]
    return _lattice("lattice G_N", draw, chain, initial, final, count, methods)


def long_lattice(draw):
    if draw.chance(0.5):
        length = draw.one_of(draw.integer(32, 100), 10 ** draw.integer(3, 6))
        initial, methods = draw.sites(12, draw.integer(2, 4)), ["auto", "fbasis", "transfer"]
    else:
        length = draw.integer(32, 60)
        initial, methods = draw.sites(length, length // 2), ["transfer", "network"]
    final = draw.moved(initial, range(min(length, 60)))
    return _lattice("lattice G_N", draw, draw.plain_chain(length), initial, final, draw.integer(1, 2), methods)


def convergence_limit(chain, initial, final, t, **options):
    return qtm.convergence(chain, initial, final, t, **options).limit


def limit(draw):
    length, schedule = draw.short_length(10), draw.one_of("uniform", "uniform", "taylor", "pade")
    chain = draw.uniform_chain(length, draw.one_of("periodic", "periodic", "periodic", "open"))
    initial = draw.sites(length, min(draw.magnons(length), 2))
    final, t = draw.one_of(initial, draw.sites(length, len(initial))), draw.time(chain, 1.5)
    first, count = draw.integer(1, 6), draw.integer(2, 7)
    trotter = [*range(first, first + count)]
    if schedule == "uniform" and chain.boundary == "periodic":
        trotter = draw.one_of(trotter, [2 * n for n in trotter], [math.ceil(first * 1.5**k) for k in range(count)])
    trotter = None if draw.chance(0.1) else sorted(set(trotter))
    call = partial(convergence_limit, chain, initial, final, t, trotter=trotter, schedule=schedule)
    truth = chain, {initial: 1}, {final: 1}, np.array([t])
    oracles = [partial(evolution.amplitudes, *truth), partial(evolution.amplitude_balls, *truth)]
    return Problem(f"limit, {schedule}", call, {}, ["auto"], scatters(chain, [initial]), oracles)
