"""Thermodynamics, ground energies and thermal correlations. Their chains are Hermitian."""

import math
from functools import partial

import numpy as np

import qtm
from campaign.draw import energy_scale, scatters
from campaign.judging import Problem
from campaign.references import equilibrium


def _temperatures(draw, chain, lowest, highest):
    """Between these powers of ten, in units of the energy of a bond."""
    return energy_scale(chain) * 10 ** draw.random.uniform(lowest, highest, draw.one_of(1, 1, 2))


def _interacts(chain, magnons=None):
    return scatters(chain, [range(2 if magnons is None else magnons)])


def _thermal(draw, chain, temperatures, methods, digits, oracles=(), peers=()):
    kind = "thermodynamics" if chain.length < 32 else "long chain, thermodynamics"
    call = partial(qtm.thermodynamics, chain, temperatures)
    return Problem(kind, call, draw.atol(digits), methods, _interacts(chain), oracles, peers)


def short_thermodynamics(draw):
    draw.is_hermitian, is_free = True, draw.chance(0.12)
    chain = draw.any_chain(draw.short_length(9), draw.boundary(), **{"delta": 0} if is_free else {})
    temperatures = _temperatures(draw, chain, -4, 3)
    oracle = partial(equilibrium.thermodynamics, chain, temperatures)
    return _thermal(draw, chain, temperatures, ["exact", "free"] if is_free else ["auto"], 11, [oracle])


def thermodynamics_by_rows(draw):
    draw.is_hermitian = True
    chain = draw.any_chain(draw.short_length(8), "open")
    temperatures = _temperatures(draw, chain, -0.5, 1.5)
    return _thermal(draw, chain, temperatures, ["mps"], 9, [partial(equilibrium.thermodynamics, chain, temperatures)])


def ring_thermodynamics(draw):
    draw.is_hermitian = True
    chain = draw.uniform_chain(draw.integer(4, 10))
    temperatures = _temperatures(draw, chain, 0.3, 1.5)
    oracle = partial(equilibrium.thermodynamics, chain, temperatures)
    return _thermal(draw, chain, temperatures, ["transfer"], 7, [oracle])


def hot_thermodynamics(draw):
    draw.is_hermitian = True
    length, boundary = draw.one_of((math.inf, "periodic"), (draw.integer(32, 300), "periodic"), (32, "open"))
    chain = draw.uniform_chain(length, boundary)
    temperatures = _temperatures(draw, chain, 0.7, draw.one_of(1.3, 3, 3))
    methods = ["mps"] if boundary == "open" else ["transfer"]
    if length == math.inf:
        methods += ["auto", *["mps"] * draw.chance(0.3)]
    clusters = [partial(equilibrium.hot_thermodynamics, chain, temperatures, width) for width in (8, 10)]
    return _thermal(draw, chain, temperatures, methods, 8, clusters, ["bethe"] * (length == math.inf))


def infinite_thermodynamics(draw):
    """The integral equation and the transfer matrix, each against the other."""
    draw.is_hermitian = True
    chain = draw.uniform_chain(math.inf, delta=abs(draw.delta()), coupling=draw.one_of(1, draw.real(0.2, 2)))
    methods = ["bethe", "transfer"]
    return _thermal(draw, chain, _temperatures(draw, chain, 0, 0.7)[:1], methods, 9, [], methods)


def cold_free_thermodynamics(draw):
    draw.is_hermitian = True
    chain, methods = draw.uniform_chain(math.inf, delta=0), ["bethe", "free"]
    temperatures = _temperatures(draw, chain, -3, 0)
    return _thermal(draw, chain, temperatures, methods, 9, [partial(equilibrium.free_gas, chain, temperatures)])


def _ground(draw, chain, magnons, methods, oracles=(), peers=()):
    call = partial(qtm.ground_energy, chain, magnons=magnons)
    return Problem("ground energy", call, draw.atol(11), methods, _interacts(chain, magnons), oracles, peers)


def _has_roots(chain):
    return not np.ndim(chain.field) and chain.delta * np.sign(chain.coupling) > -1


def short_ground_energy(draw):
    draw.is_hermitian = True
    chain = draw.any_chain(draw.short_length(9), draw.boundary())
    magnons = draw.one_of(None, draw.magnons(chain.length))
    methods = ["exact", "bethe" if _has_roots(chain) else "auto", *["mps"] * (chain.boundary == "open")]
    return _ground(draw, chain, magnons, methods, [partial(equilibrium.ground_energy, chain, magnons)])


def longer_ground_energy(draw):
    draw.is_hermitian = True
    length, magnons = draw.one_of((draw.integer(10, 13), draw.integer(3, 6)), (draw.integer(14, 44), 2))
    chain = draw.uniform_chain(length, draw.boundary())
    methods = ["exact", "bethe"] if _has_roots(chain) else ["exact"]
    return _ground(draw, chain, magnons, methods, [partial(equilibrium.sector_ground_energy, chain, magnons)])


def infinite_ground_energy(draw):
    draw.is_hermitian = True
    delta = draw.one_of(draw.real(-0.99, 0.99), draw.real(-0.99, 0.99), 1, 1 + 10 ** draw.real(-3, 1.5))
    chain = draw.uniform_chain(math.inf, delta=delta, coupling=draw.one_of(1, draw.real(0.2, 2)), field=0)
    return _ground(draw, chain, None, ["bethe"], [partial(equilibrium.infinite_ground_energy, chain)])


def _real_times(draw, chain, longest):
    return draw.times(chain, longest).astype(float)


def _operators(draw, chain):
    """Mostly b with its adjoint, since few other pairs are correlated."""
    if draw.chance(0.25):
        b = draw.operator_sum(chain)
        return draw.one_of(b, draw.operator_sum(chain)), b
    b = draw.product(range(chain.length), draw.one_of(1, 1, 2, 3))
    adjoint = " ".join(b.translate(str.maketrans("+-", "-+")).split()[::-1])
    lone = adjoint.split()[0].rstrip("0123456789")
    return draw.one_of(draw.product(range(chain.length), 2), adjoint, adjoint, lone), b


def short_correlation(draw):
    draw.is_hermitian, by_rows = True, draw.chance(0.4)
    chain = draw.any_chain(draw.short_length(6 if by_rows else 8), "open" if by_rows else draw.boundary())
    (a, b), times = _operators(draw, chain), _real_times(draw, chain, 1 if by_rows else 10)
    temperature = draw.one_of(math.inf, float(_temperatures(draw, chain, -0.3 if by_rows else -2, 1)[0]))
    call = partial(qtm.correlation, chain, a, b, times, temperature=temperature)
    truths = [equilibrium.correlation, *[equilibrium.precise_correlation] * ("*" not in b)]
    oracles = [partial(truth, chain, a, b, times, temperature) for truth in truths]
    methods = ["exact", "mps"] if by_rows else ["auto"]
    return Problem("thermal correlation", call, draw.atol(9), methods, _interacts(chain), oracles)


def _methods(chain):
    return ["exact", "mps"] if chain.boundary == "open" else ["exact"]


def ground_correlation(draw):
    draw.is_hermitian = True
    chain = draw.any_chain(draw.short_length(9), draw.one_of("open", draw.boundary()))
    (a, b), times = _operators(draw, chain), _real_times(draw, chain, draw.one_of(1, 4))
    call, oracle = partial(qtm.correlation, chain, a, b, times, temperature=0), equilibrium.correlation
    oracles = [partial(oracle, chain, a, b, times, 0)]
    return Problem("correlation at T = 0", call, draw.atol(8), _methods(chain), _interacts(chain), oracles)


def circuit_correlation(draw):
    draw.is_hermitian, length = True, draw.short_length(6)
    circuit, times = draw.circuit(draw.any_chain(length, draw.boundary()), 2, 12)
    b = draw.product(range(length), draw.one_of(1, 2))
    a = draw.one_of(b.translate(str.maketrans("+-", "-+")), draw.product(range(length), 1))
    call, oracle = partial(qtm.correlation, circuit, a, b, times.real), equilibrium.circuit_correlation
    oracles = [partial(oracle, circuit, a, b, times)]
    return Problem("thermal correlation", call, draw.atol(9), _methods(circuit), scatters(circuit, [range(2)]), oracles)


def structure_factor(draw):
    draw.is_hermitian = True
    chain = draw.any_chain(draw.short_length(6), draw.boundary())
    scale, q = energy_scale(chain), draw.random.uniform(-4, 7, 2)
    omega, width = draw.one_of((None, None), (scale * draw.random.uniform(-2, 8, 3), scale * draw.real(2, 6)))
    options = {"temperature": draw.one_of(0, math.inf, scale * draw.real(1, 5)), "width": width}
    options["operator"] = draw.one_of("Sz", "Sz", "X", "S-")
    call, oracle = (
        partial(own, chain, q, omega, **options) for own in (qtm.structure_factor, equilibrium.structure_factor)
    )
    return Problem("structure factor", call, draw.atol(7), _methods(chain), _interacts(chain), [oracle])


def infinite_correlation(draw):
    draw.is_hermitian = True
    chain, (a, b) = draw.uniform_chain(math.inf), draw.one_of(("Z", "Z"), ("X", "X"), ("X", "Y"), ("S+", "S-"))
    times, b = _real_times(draw, chain, 0.35), f"{b}{draw.integer(0, 1)}"
    temperature = draw.one_of(math.inf, float(_temperatures(draw, chain, 0.9, 2)[0]))
    call = partial(qtm.correlation, chain, a, b, times, temperature=temperature, sites=[0, 1])
    pieces = [partial(equilibrium.infinite_correlation, chain, a, b, times, temperature, width) for width in (8, 10)]
    return Problem("long chain, thermal correlation", call, draw.atol(6), ["mps"], _interacts(chain), pieces)
