"""Long and infinite chains, against a window, linked clusters, free fermions, or another of qtm's routes."""

import dataclasses
import math
from functools import partial

import numpy as np
import oracles

import qtm
from campaign.draw import energy_scale, scatters
from campaign.judging import Problem
from campaign.references import evolution
from campaign.references.truth import from_balls

# A longer chain is stood in for by so many sites, whose middle is its site 0. Every cell divides the half.
STAND_IN = 144
WINDOW_STATES = (1000, 4000, 14000)


def _stand_in(model):
    if model.length <= STAND_IN:
        return model
    if isinstance(model, qtm.Circuit):
        return dataclasses.replace(model, chain=_stand_in(model.chain))
    return dataclasses.replace(model, length=STAND_IN, boundary="open")


def _origin(model):
    return 0 if model.length <= STAND_IN else STAND_IN // 2


def _given(model, sites):
    """The sites of the stand-in as those of the chain. On a very long ring they lie across its seam."""
    shifted = [x - _origin(model) for x in sites]
    return shifted if model.length == math.inf else [x % model.length for x in shifted]


def _finite_chain(draw, boundary):
    length = 2 * draw.integer(16, 40)
    return draw.any_chain(length, "open") if boundary == "open" else draw.uniform_chain(length)


def _model(draw, chain, longest, is_circuit, layers=25):
    return draw.circuit(chain, longest, layers) if is_circuit else (chain, draw.times(chain, longest))


def _core(draw, model, width):
    """A few sites in the middle, or anywhere on an open chain."""
    length = min(model.length, STAND_IN)
    start = length // 2 - draw.integer(0, width)
    start = draw.one_of(start, start, draw.integer(0, length - width)) if model.boundary == "open" else start
    return range(start, start + width)


def _repeated(cell, length):
    return tuple(x for x in range(length) if cell[x % len(cell)] == "d")


def _flips(draw, core, count):
    return tuple(core[x] for x in draw.sites(len(core), count))


def _window_amplitude(draw, model, initial, final, times, core, given, methods, peers, digits):
    windows = [
        partial(evolution.window_amplitudes, _stand_in(model), initial, final, times, core, size)
        for size in WINDOW_STATES
    ]
    kind = "long circuit" if isinstance(model, qtm.Circuit) else "long chain, amplitude"
    call = partial(qtm.propagator, model, *given, times)
    return Problem(kind, call, draw.tolerance(digits), methods, scatters(model, [initial]), windows, peers)


def few_on_a_long_ring(draw):
    length = draw.one_of(draw.integer(32, 70), 10 ** draw.integer(3, 7), math.inf)
    chain = draw.uniform_chain(length) if length < STAND_IN else draw.plain_chain(length)
    count = draw.one_of(2, 2, 2, 3, 3, 4)
    core = _core(draw, chain, draw.integer(count + 1, 9 if count < 4 else 6))
    initial = _flips(draw, core, count)
    final = draw.one_of(_flips(draw, core, count), draw.moved(initial, core))
    times = draw.times(chain, {2: draw.one_of(2, 2, 5, 9), 3: 1.3, 4: 0.5}[count])
    methods = ["auto", "exact", "fbasis", *["contour"] * (count == 2)]
    given, peers = (_given(chain, initial), _given(chain, final)), ["exact", "contour" if count == 2 else "fbasis"]
    return _window_amplitude(draw, chain, initial, final, times, core, given, methods, peers, 13 - count)


def late_pair(draw):
    """Two magnons at times, or at distances, that no window holds."""
    chain = draw.plain_chain(draw.one_of(draw.integer(32, 200), 10 ** draw.integer(3, 6)), twist=draw.phase())
    initial = np.cumsum([0, draw.one_of(1, 2, 5, 25, chain.length // 3)])
    final = np.unique((initial + draw.random.integers(-6, 7, 2)) % chain.length)
    t = draw.time(chain, 12).real
    call = partial(qtm.propagator, chain, initial.tolist(), final.tolist(), t)
    methods, peers = ["auto", "exact", "contour"], ["contour", "exact", "fbasis"]
    return Problem("long chain, amplitude", call, draw.tolerance(10), methods, scatters(chain, [initial]), [], peers)


def _few_or_wall(draw, model):
    """The down spins of the stand-in, what a user gives for them, and the sites round which something moves."""
    # An fSim gate gives each bond of the infinite wall a phase.
    has_wall = model.boundary == "open" or model.length == math.inf and not getattr(model, "angles", None)
    if has_wall and draw.chance(0.4):
        middle = min(model.length, STAND_IN) // 2
        return tuple(range(middle)), "wall", range(middle - 1, middle + 1)
    core = _core(draw, model, draw.integer(3, 7))
    sites = _flips(draw, core, draw.one_of(2, 2, 3))
    return sites, _given(model, sites), core


def sparse_amplitude(draw, is_circuit=False):
    """A few flips or a wall, by the methods that do not count magnons."""
    chain = draw.one_of(draw.plain_chain(math.inf), _finite_chain(draw, "open"), _finite_chain(draw, draw.boundary()))
    model, times = _model(draw, chain, 1.2, is_circuit)
    initial, given, core = _few_or_wall(draw, model)
    is_endless = given == "wall" and model.length == math.inf
    final = initial if is_endless else draw.moved(initial, core, (0, 1, 2, 4))
    other = "auto" if is_circuit or np.ndim(chain.field) else "transfer"
    states = given, given if is_endless else _given(model, final)
    return _window_amplitude(draw, model, initial, final, times, core, states, ["mps", other], ["exact"], 9)


def _window_observation(draw, model, state, given, times, core, names, methods, digits):
    origin, has_sites = _origin(model), bool({"Z", "Sz", "current"} & set(names))
    sites = [x - origin for x in core[: len(core) - ("current" in names)]] if has_sites else None
    truth = partial(evolution.window_observables, _stand_in(model), state, times, names, sites, origin, core)
    kind = "long circuit" if isinstance(model, qtm.Circuit) else "long chain, observables"
    call, windows = partial(qtm.observe, model, given, times, names, sites=sites), WINDOW_STATES
    peers = _free_or(model, "exact", "mps")
    return Problem(
        kind, call, draw.atol(digits), methods, scatters(model, [state]), [partial(truth, n) for n in windows], peers
    )


def _free_or(model, *methods):
    return ["free", *methods] if isinstance(model, qtm.Chain) and not np.any(model.delta) else list(methods)


def sparse_observation(draw, is_circuit=False):
    chain = draw.one_of(draw.uniform_chain(math.inf), _finite_chain(draw, "open"), _finite_chain(draw, "open"))
    model, times = _model(draw, chain, 1.2, is_circuit)
    state, given, core = _few_or_wall(draw, model)
    places = [x - _origin(model) for x in core]
    whole = [f"counts:{max(places[-1], 1)}", *["staggered", "imbalance", "energy", "echo"] * (chain.length < STAND_IN)]
    names = draw.names(model, [*draw.local_names(places), *draw.entanglement(places[1]), *whole])
    methods = _free_or(model, "mps", "exact" if given != "wall" else "auto")
    return _window_observation(draw, model, state, given, times, core, names, methods, 9)


def dense_observation(draw, is_circuit=False):
    """A few sites of a state in which everything moves."""
    chain = draw.one_of(draw.uniform_chain(math.inf), _finite_chain(draw, "open"), _finite_chain(draw, draw.boundary()))
    model, times = _model(draw, chain, 0.45, is_circuit, 9)
    length, cell, core = min(chain.length, STAND_IN), draw.cell(), _core(draw, model, 2)
    state, given = _repeated(cell, length), f"cell:{cell}"
    if chain.length < math.inf and draw.chance(0.5):
        # With no long runs of parallel spins, within which three windows would agree by accident.
        state = given = tuple(x + draw.integer(0, 1) for x in range(0, length, 2))
    places = [x - _origin(model) for x in core]
    cuts = draw.entanglement(places[1]) * (chain.boundary == "open" or chain.length == math.inf)
    cuts += ["counts:2"] * (places[0] == 0)
    names = draw.names(model, [*draw.local_names(places), *cuts])
    methods = _free_or(model, "mps", *[draw.one_of("auto", "exact")] * draw.chance(0.5))
    return _window_observation(draw, model, state, given, times, core, names, methods, 7)


def folded_observation(draw):
    """Through so few layers that a window holds their light cone."""
    draw.is_hermitian = True
    chain, order = draw.uniform_chain(math.inf), draw.one_of(1, 2)
    circuit = chain.trotter(draw.real(0.1, 0.6) / abs(chain.coupling) * (4 if chain.units == "spin" else 1), order)
    circuit = (
        qtm.Circuit.fsim(math.inf, draw.real(0.2, 1.3), draw.real(-4, 4), "periodic") if draw.chance(0.25) else circuit
    )
    cell, core, times = draw.cell(), _core(draw, circuit, 2), circuit.step * np.arange(draw.integer(2, 5))
    names = draw.names(circuit, draw.local_names([x - _origin(circuit) for x in core]))
    return _window_observation(
        draw, circuit, _repeated(cell, STAND_IN), f"cell:{cell}", times, core, names, ["folded"], 9
    )


def very_long_chain(draw):
    """A few sites in the middle of up to a million."""
    half = STAND_IN // 2 * draw.one_of(draw.integer(10, 100), draw.integer(1000, 7000))
    chain, cell = draw.uniform_chain(2 * half, draw.boundary(), **{"delta": 0} if draw.chance(0.2) else {}), draw.cell()
    model, times = _model(draw, chain, 0.45, draw.chance(0.25), 9)
    if getattr(model, "pattern", "") == "staircase":
        return very_long_chain(draw)
    product = draw.one_of("Z{0}", "Z{0} Z{1}", "X{0} Y{1}", "S+{1} S-{0}")
    name, core = product.format(half, half + 1), range(STAND_IN // 2, STAND_IN // 2 + 2)
    state, origin = _repeated(cell, STAND_IN), STAND_IN // 2 - half
    truth = partial(evolution.window_observables, _stand_in(model), state, times, [name], None, origin, core)
    call, methods = partial(qtm.observe, model, f"cell:{cell}", times, [name]), _free_or(model, "auto", "mps")
    windows = [partial(truth, size) for size in WINDOW_STATES]
    return Problem("very long chain", call, draw.atol(7), methods, scatters(model, [state]), windows)


def cell_averages(draw, is_circuit=False):
    """Over the sites of the infinite chain, which `exact` serves by linked clusters."""
    model, times = _model(draw, draw.uniform_chain(math.inf), 0.35, is_circuit, 7)
    cell, name = draw.cell(), draw.one_of("staggered", "imbalance")
    period = math.lcm(len(cell), 2)
    mean = partial(evolution.window_mean, _stand_in(model), _repeated(cell, STAND_IN), times, name, period)
    call, methods = partial(qtm.observe, model, f"cell:{cell}", times, [name]), ["mps", "exact"]
    kind, windows = "long circuit" if is_circuit else "long chain, linked clusters", WINDOW_STATES[:2]
    truths = [partial(mean, size) for size in windows]
    return Problem(kind, call, draw.atol(7), methods, scatters(model, [range(2)]), truths, _free_or(model, *methods))


def cell_return(draw):
    """The many-body return amplitude, and the rate of the infinite chain."""
    cell, boundary = draw.cell(), draw.boundary()
    length = draw.one_of(math.inf, 12 * draw.integer(3, 10), 12 * draw.integer(3, 200))
    chain = draw.plain_chain(length) if length == math.inf else draw.uniform_chain(length, boundary)
    times = np.array([draw.time(chain, 0.33)])
    clusters = [partial(evolution.cluster_return, chain, cell, times, width) for width in (9, 12, 14)]
    methods, interacts = _free_or(chain, "transfer", "mps"), scatters(chain, [range(2)])
    if length == math.inf:
        call = partial(qtm.observe, chain, f"cell:{cell}", times, ["rate"])
        return Problem("long chain, rate", call, draw.atol(8), methods, interacts, clusters)
    call = partial(qtm.loschmidt, chain, f"cell:{cell}", times)
    return Problem("long chain, amplitude", call, draw.tolerance(8), methods, interacts, clusters)


def shallow_amplitude(draw):
    """Many magnons through a few layers."""
    chain = _finite_chain(draw, draw.boundary())
    circuit, times = draw.circuit(chain, 3, 9 if chain.boundary == "open" else 5, staircases=0)
    initial = draw.sites(chain.length, chain.length // 2)
    final = draw.moved(initial, range(chain.length), (0, 1, 4))
    call = partial(qtm.propagator, circuit, initial, final, times)
    oracle = partial(evolution.shallow_amplitudes, circuit, initial, final, times)
    return Problem("long circuit", call, draw.tolerance(9), ["mps", "exact"], scatters(circuit, [initial]), [oracle])


def free_ring(draw):
    """Many magnons at Δ = 0, to later times than linked clusters reach."""
    chain, cell = draw.plain_chain(draw.integer(20, 80), delta=0), draw.one_of(draw.cell(), draw.cell() + draw.cell())
    initial = _repeated(cell, chain.length)
    final, t = draw.moved(initial, range(chain.length), (0, 0, 2, 6)), draw.time(chain, 0.9)

    def determinant():
        return from_balls([oracles.free_fermions(chain.length, chain.twist, initial, final, t)])

    call, methods = (
        partial(qtm.propagator, chain, initial, final, np.array([t])),
        ["free", draw.one_of("mps", "transfer")],
    )
    return Problem("long chain, amplitude", call, draw.tolerance(10), methods, False, [determinant])


def free_rate(draw):
    """Past the cusps, where the eigenvalues of a cell cross."""
    chain, cell = draw.plain_chain(math.inf, delta=0), draw.cell()
    t = draw.time(chain, 1)
    is_early = abs(t) * energy_scale(chain) < 0.33
    call = partial(qtm.observe, chain, f"cell:{cell}", np.array([t]), ["rate"])
    methods, rings = [draw.one_of("transfer", "mps"), "free"], partial(evolution.free_rate, chain, cell, t)
    return Problem("long chain, rate", call, draw.atol(7), methods, False, [rings] * is_early, ["free", "transfer"])
