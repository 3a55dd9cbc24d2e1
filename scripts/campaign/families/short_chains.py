"""Chains that an oracle evolves whole."""

import math
from functools import partial

import numpy as np

import qtm
from campaign.draw import scatters, sites_of
from campaign.judging import Problem
from campaign.references import evolution
from campaign.references.measuring import OPERATORS
from campaign.references.spins import Spins


def amplitude(kind, draw, model, initial, final, times, methods, digits=14):
    """initial, final: each as a user gives it, and as factors by sites."""
    truth = model, initial[1], final[1], times
    oracles = [partial(evolution.amplitudes, *truth)]
    oracles += [partial(evolution.amplitude_balls, *truth)] if isinstance(model, qtm.Chain) else []
    call = partial(qtm.propagator, model, initial[0], final[0], times)
    if final is initial:
        call = partial(qtm.loschmidt, model, initial[0], times)
    return Problem(kind, call, draw.tolerance(digits), methods, scatters(model, initial[1]), oracles)


def _basis_pair(draw, length, magnons=None, is_near=False):
    given, sites = draw.basis_state(length, magnons)
    near, shifted = draw.moved(sites, range(length)), tuple(sorted((x + 1) % length for x in sites))
    other = near if is_near else draw.one_of(near, shifted, *[draw.sites(length, len(sites))] * 2)
    initial = given, {sites: 1}
    return initial, initial if other == sites else (other, {other: 1})


def _any_state(draw, length, magnons):
    if draw.chance(0.25):
        return draw.superposition(length, magnons)
    given, sites = draw.basis_state(length, magnons)
    return given, {sites: 1}


def _with_free(model, *methods):
    return [*methods, "free"] if isinstance(model, qtm.Chain) and not np.any(model.delta) else methods


def _sometimes_free(draw):
    return {"delta": 0} if draw.chance(0.1) else {}


def few_on_a_ring(draw):
    """The closed forms and the F-basis, whose cost grows with the magnons."""
    length = draw.one_of(draw.short_length(10), draw.short_length(10), draw.integer(8, 24))
    fewer = min(draw.one_of(1, *[2] * 8, 3, 3, 3 if length < 14 else 2), length // 2, 3 if length < 16 else 2)
    chain = draw.uniform_chain(length)
    states = _basis_pair(draw, length, draw.one_of(fewer, fewer, length - fewer))
    forms = {1: ["bessel", "winding", "two-circle"], 2: ["resolvent", "winding", "two-circle"], 3: ["winding"]}[fewer]
    is_late = fewer < 3 and length < 12 and draw.chance(0.2)
    times = draw.times(chain, 15 if is_late else 0.8 if fewer == 3 else draw.one_of(1.5, 1.5, 3, 5))
    forms = ["contour", f"contour:{draw.one_of(*forms)}"] if fewer < 3 or draw.chance(0.2) else []
    methods = ["contour"] if is_late else ["fbasis", *forms]
    return amplitude("amplitude", draw, chain, *states, times, _with_free(chain, "auto", "exact", *methods))


def many_on_a_ring(draw):
    length = draw.short_length(8)
    chain, states = draw.uniform_chain(length), _basis_pair(draw, length)
    times = draw.times(chain, draw.one_of(1, 2, 2, 12))
    return amplitude("amplitude", draw, chain, *states, times, _with_free(chain, "auto", "exact", "bethe"))


def block_on_a_ring(draw):
    length = draw.integer(6, 12)
    chain, sites = draw.uniform_chain(length), tuple(range(draw.one_of(2, 3, 3)))
    state, times = (sites, {sites: 1}), np.array([draw.time(chain, 0.6)])
    return amplitude("amplitude", draw, chain, state, state, times, ["contour:domain-wall", "fbasis"], 11)


def by_columns(draw):
    """On a ring of a few sites the trace has a high rank, so only the shortest times are cheap."""
    boundary = draw.boundary()
    length = draw.short_length(12) if boundary == "open" or draw.chance(0.3) else draw.integer(10, 13)
    chain, states = draw.uniform_chain(length, boundary), _basis_pair(draw, length, is_near=draw.chance(0.8))
    times = np.array([draw.time(chain, 1.2 if boundary == "open" else 0.7 if length > 9 else 0.3)])
    return amplitude("amplitude", draw, chain, *states, times, ["transfer"], 11)


def block_moves(draw):
    """At short times, with so many hops that the errors of several lattices start at the same order in t."""
    width, shift = draw.integer(2, 6), draw.integer(1, 5)
    boundary = draw.one_of("open", draw.boundary())
    chain = draw.plain_chain(width + shift + draw.integer(0, 3 if boundary == "open" else 5), boundary)
    initial, final = tuple(range(width)), draw.moved(range(shift, shift + width), range(chain.length), (0, 0, 1))
    states, times = ((sites, {sites: 1}) for sites in (initial, final)), np.array([draw.time(chain, 0.2)])
    methods = ["transfer", *["fbasis"] * (boundary != "open" and width < 4)]
    return amplitude("amplitude", draw, chain, *states, times, methods, 12)


def by_rows(draw):
    length = draw.one_of(draw.short_length(12), draw.integer(10, 14))
    chain, states = draw.any_chain(length, "open"), _basis_pair(draw, length, is_near=draw.chance(0.7))
    return amplitude("amplitude", draw, chain, *states, draw.times(chain, 2.5), ["mps", "exact"], 10)


def any_amplitude(draw):
    length = draw.short_length(10)
    chain, magnons = draw.any_chain(length, draw.boundary(), **_sometimes_free(draw)), draw.magnons(length)
    states = _any_state(draw, length, magnons), _any_state(draw, length, magnons)
    times = draw.times(chain, draw.one_of(1, 3, 3, 15))
    return amplitude("amplitude", draw, chain, *states, times, _with_free(chain, "auto", "exact"))


def summed_amplitude(draw):
    """Methods that know only basis states add up the pairs."""
    length = draw.integer(4, 8)
    chain = draw.uniform_chain(length, draw.boundary())
    terms = [{draw.sites(length, 2): complex(*draw.random.normal(size=2)) for _ in range(2)} for _ in range(2)]
    method = draw.one_of("mps", "transfer") if chain.boundary == "open" else draw.one_of("fbasis", "contour", "bethe")
    times = np.array([draw.time(chain, 1)])
    return amplitude("amplitude", draw, chain, *zip(terms, terms, strict=True), times, [method], 10)


def circuit_amplitude(draw):
    length = draw.short_length(12)
    circuit, times = draw.circuit(draw.any_chain(length, draw.boundary()), 4, 40)
    if length < 10 and draw.chance(0.3):
        magnons = draw.magnons(length)
        states, methods = (draw.superposition(length, magnons), _any_state(draw, length, magnons)), ["auto"]
    else:
        states, methods = _basis_pair(draw, length), ["exact", "mps" if circuit.boundary == "open" else "auto"]
    return amplitude("circuit, amplitude", draw, circuit, *states, times, methods, 12)


def any_names(draw, model):
    length = model.length
    whole = ["staggered", "imbalance", "energy", "entropy", "entropies", "echo", "rate", draw.one_of(*OPERATORS)]
    cuts = [f"counts:{draw.integer(1, length)}", *draw.entanglement(draw.integer(1, length))]
    sums = [] if getattr(model, "angles", None) else [draw.operator_sum(getattr(model, "chain", model))]
    return draw.names(model, [*draw.local_names(range(length)), *whole, *cuts, *sums])


def observation(kind, draw, model, initial, times, methods, digits):
    names = any_names(draw, model)
    oracle = partial(evolution.observables, model, initial[1], times, names)
    call = partial(qtm.observe, model, initial[0], times, names)
    return Problem(kind, call, draw.atol(digits), methods, scatters(model, initial[1]), [oracle])


def any_observation(draw):
    length = draw.short_length(10)
    chain = draw.any_chain(length, draw.boundary())
    state, times = _any_state(draw, length, draw.magnons(length)), draw.times(chain, draw.one_of(1, 3, 3, 15))
    return observation("observables", draw, chain, state, times, [draw.one_of("auto", "exact")], 12)


def free_observation(draw):
    length = draw.short_length(9)
    chain = draw.any_chain(length, draw.boundary(), delta=0)
    state, times = _basis_pair(draw, length)[0], draw.times(chain, draw.one_of(1, 3, 15))
    return observation("observables", draw, chain, state, times, ["free", "auto"], 12)


def observation_by_rows(draw):
    length = draw.one_of(draw.short_length(12), draw.integer(10, 14))
    chain = draw.any_chain(length, "open")
    return observation("observables", draw, chain, _basis_pair(draw, length)[0], draw.times(chain, 2), ["mps"], 10)


def circuit_observation(draw):
    length = draw.short_length(12)
    circuit, times = draw.circuit(draw.any_chain(length, draw.boundary()), 4, 40)
    if length < 10 and draw.chance(0.2):
        state, methods = draw.superposition(length, draw.magnons(length)), ["auto"]
    else:
        state, methods = _basis_pair(draw, length)[0], ["exact", "mps" if circuit.boundary == "open" else "auto"]
    return observation("circuit, observables", draw, circuit, state, times, methods, 11)


def second_quench(chain, first, sites, duration, times, names, **options):
    return qtm.observe(chain, qtm.evolve(first, sites, duration), times, names, **options)


def after_a_quench(draw):
    """A `State` as the initial state, whose error is carried on."""
    length = draw.short_length(9)
    first, chain = (draw.any_chain(length, draw.boundary()) for _ in range(2))
    sites, duration, times = draw.sites(length, draw.magnons(length)), draw.time(first, 3), draw.times(chain, 3)
    names = draw.names(chain, [*draw.local_names(range(length)), "echo", "entropy", "energy", "imbalance"])

    def oracle():
        spins = Spins(first, [{sites: 1}])
        vector = spins.evolved(spins.vector({sites: 1}, np.clongdouble), np.array([duration]))[0]
        down = np.transpose([spins.down(x) for x in range(length)])
        state = dict(zip(map(sites_of, down), vector, strict=True))
        return evolution.observables(chain, state, times, names)

    call = partial(second_quench, chain, first, sites, duration, times, names)
    return Problem("observables", call, draw.atol(10), ["auto"], scatters(chain, [sites]), [oracle])


def barrier(draw):
    """Magnons tunnel through a weak bond, and in imaginary time they gain on those that stay."""
    length, t = draw.integer(6, 10), draw.real(0.3, 1.5) * draw.one_of(-1j, -1j, 0.5 - 1j)
    cut, places, coupling = draw.integer(2, length - 2), np.arange(length), np.full(length - 1, draw.one_of(1, 0.2))
    coupling = np.where(places[1:] == cut, 10 ** draw.real(-7, 0), coupling)
    field = draw.one_of(places >= cut, places == length - 1, places / length) * 13 ** draw.real(0, 1) / abs(t.imag)
    chain = qtm.Chain(length, draw.one_of(0.3, 1, -2), boundary="open", coupling=coupling, field=field)
    sites = draw.sites(cut, draw.integer(2, cut))
    state, times = (sites, {sites: 1}), np.array([t])
    if draw.chance(0.5):
        return amplitude("amplitude", draw, chain, state, state, times, ["mps", "exact"], 6)
    return observation("observables", draw, chain, state, times, ["mps", "exact"], 6)


def extreme_quench(draw):
    """Couplings and fields of very different sizes, for up to hundreds of periods of the strongest."""
    length = draw.short_length(8)
    chain, states = draw.extreme_chain(length, draw.one_of("open", draw.boundary())), _basis_pair(draw, length)
    longest = draw.one_of(2, 10, 40, 300) if draw.is_hermitian else 3
    times, methods = draw.times(chain, longest), ["exact", *["mps"] * (chain.boundary == "open" and longest < 100)]
    if draw.chance(0.4):
        return amplitude("extreme chain", draw, chain, *states, times, _with_free(chain, *methods), 10)
    return observation("extreme chain", draw, chain, states[0], times, _with_free(chain, *methods), 10)


def late_quench(draw):
    draw.is_hermitian, length = True, draw.short_length(7)
    chain = draw.one_of(draw.any_chain, draw.extreme_chain)(length, draw.boundary())
    state, times = _basis_pair(draw, length)[0], draw.times(chain, 10 ** draw.real(3, 7))
    return observation("late times", draw, chain, state, times, ["auto"], 6)


def polarised(draw):
    """No spin turned, or one; alone, or with a small part of another state."""
    length = draw.short_length(10)
    chain = draw.any_chain(length, draw.boundary(), **_sometimes_free(draw))
    terms = {draw.sites(length, draw.one_of(0, 1, length - 1, length)): 1}
    if draw.chance(0.4):
        terms = {draw.sites(length, draw.magnons(length)): draw.size(-8, -1)} | terms
    model, times = draw.circuit(chain, 3, 20) if draw.chance(0.25) else (chain, draw.times(chain, 3))
    state, methods = (terms if len(terms) > 1 else next(iter(terms)), terms), ["auto", "exact", "mps"]
    if draw.chance(0.4):
        return amplitude("polarised", draw, model, state, state, times, _with_free(model, *methods), 10)
    return observation("polarised", draw, model, state, times, _with_free(model, *methods), 10)


def wider_sector(draw):
    """Thousands of states, where `exact` changes its kernels and rings become long enough for `mps`."""
    length = draw.integer(13, 22)
    most = draw.one_of(3000, 7000, 7000, 50000)
    magnons = max(m for m in range(2, length // 2 + 1) if math.comb(length, m) < most)
    chain = draw.any_chain(length, draw.boundary())
    states = _basis_pair(draw, length, draw.one_of(magnons, length - magnons), is_near=True)
    is_uniform_ring = chain.boundary == "periodic" and not np.ndim(chain.field)
    times, methods = np.array([draw.time(chain, 0.7)]), ["exact", "mps"] if is_uniform_ring else ["exact"]
    if draw.chance(0.5):
        return amplitude("amplitude", draw, chain, *states, times, methods, 10)
    return observation("observables", draw, chain, states[0], times, ["exact"], 11)
