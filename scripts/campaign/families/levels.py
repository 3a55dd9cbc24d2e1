"""Levels of Hermitian chains."""

import math
from functools import partial

import numpy as np

import qtm
from campaign.draw import scatters
from campaign.judging import Problem
from campaign.references import levels


def _levels(draw, chain, options, methods, oracle=levels.spectrum, kind="levels", digits=10):
    call, magnons = partial(qtm.spectrum, chain, **options), options.get("magnons")
    interacts = scatters(chain, [range(2 if magnons is None else magnons)])
    return Problem(kind, call, draw.atol(digits), methods, interacts, [partial(oracle, chain, **options)])


def _hermitian_chain(draw, length, boundary):
    draw.is_hermitian = True
    if draw.chance(0.15):
        return draw.extreme_chain(length, boundary)
    return draw.any_chain(length, boundary, **{"delta": 0} if draw.chance(0.15) else {})


def lowest(draw):
    length = draw.short_length(8)
    chain, magnons = (
        _hermitian_chain(draw, length, draw.one_of("open", draw.boundary())),
        draw.one_of(None, draw.magnons(length)),
    )
    count = min(draw.integer(1, 6), 2**length if magnons is None else math.comb(length, magnons))
    methods = ["exact", *["mps"] * (chain.boundary == "open"), *["free"] * (not np.any(chain.delta))]
    return _levels(draw, chain, {"count": count, "magnons": magnons}, methods)


def of_a_wider_sector(draw):
    """Hundreds of states, for which `exact` iterates and `mps` truncates."""
    length = draw.integer(10, 24)
    magnons = max(m for m in range(2, length // 2 + 1) if math.comb(length, m) < 500)
    chain, options = _hermitian_chain(draw, length, draw.boundary()), {"count": draw.integer(1, 5), "magnons": magnons}
    if draw.chance(0.3):
        energies = levels.energies(chain, magnons)[0]
        near = {"near": float(draw.real(energies[0], energies[-1]))}
        return _levels(draw, chain, options | near, ["exact"])
    return _levels(draw, chain, options, ["exact", *["mps"] * (chain.boundary == "open")])


def with_symmetries(draw):
    draw.is_hermitian, length = True, draw.integer(4, 9)
    chain = draw.uniform_chain(length, draw.boundary(), **draw.one_of({}, *[{"twist": 1, "field": 0}] * 2))
    options, is_plain = (
        {"magnons": draw.one_of(length // 2, draw.magnons(length))},
        chain.twist == 1 and not chain.field,
    )
    if chain.boundary == "periodic" and draw.chance(0.7):
        options["momentum"] = draw.one_of(0, length // 2, draw.integer(0, length - 1))
    if is_plain and 2 * options.get("momentum", 0) % length == 0 and draw.chance(0.6):
        options["parity"] = draw.one_of(1, -1)
    if is_plain and 2 * options["magnons"] == length and draw.chance(0.6):
        options["flip"] = draw.one_of(1, -1)
    if not len(levels.energies(chain, **options)[0]):
        return with_symmetries(draw)
    has_roots = chain.boundary == "periodic" and length < 8 and not {"parity", "flip"} & set(options)
    return _levels(draw, chain, options, ["exact", *["bethe"] * has_roots])


def gap_and_ratio(chain, magnons, **options):
    try:
        found = qtm.spectrum(chain, magnons=magnons, **options)
    except qtm.AccuracyError as error:
        raise qtm.LimitError(str(error)) from None
    return {"gap": found.gap, "gap_ratio": found.gap_ratio}


def spacings(draw):
    draw.is_hermitian, length = True, draw.integer(5, 9)
    field, magnons = draw.size(-1, 1) * draw.random.uniform(-1, 1, length), draw.integer(2, length - 2)
    chain = draw.uniform_chain(length, draw.boundary(), field=field, delta=draw.size(-1, 0.5))
    call, oracle = partial(gap_and_ratio, chain, magnons), partial(levels.spacings, chain, magnons)
    return Problem("levels", call, draw.atol(9), ["exact"], True, [oracle])


def of_a_long_free_chain(draw):
    draw.is_hermitian, length = True, draw.integer(32, 50)
    chain = draw.any_chain(length, "open", delta=0)
    options = {"count": draw.one_of(1, 1, 2, 3), "magnons": draw.one_of(None, draw.magnons(length))}
    return _levels(draw, chain, options, ["mps", "free"], levels.free_spectrum, "long chain, levels", 7)


def long_ground_energy(draw):
    """DMRG and the Bethe equations, each against the other."""
    draw.is_hermitian, length = True, draw.integer(32, 60)
    chain = draw.uniform_chain(length, "open", delta=draw.real(-0.95, 3), coupling=draw.real(0.2, 2))
    call = partial(qtm.ground_energy, chain, magnons=draw.one_of(None, draw.magnons(length)))
    return Problem("long chain, levels", call, draw.atol(7), ["mps"], True, [], ["bethe"])
