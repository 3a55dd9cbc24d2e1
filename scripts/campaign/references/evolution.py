"""Amplitudes and observables: of a whole chain, of a window wider than the light cone, or from linked clusters."""

import functools
import math
from types import SimpleNamespace

import numpy as np
import oracles

from campaign.references import gates
from campaign.references.measuring import quantity
from campaign.references.spins import Spins, by_sites, hops_between
from campaign.references.truth import (
    DOUBLE,
    FINE,
    Part,
    from_balls,
    with_logarithm,
    with_rounding,
    with_truncation,
)

_UNCONVERGED = 0.1


def _evolved(model, spins, vector, times, hops=0):
    if hasattr(model, "step"):
        return gates.evolved(model, spins, vector, times)
    return spins.evolved(vector, times, hops) if not spins.is_late(times) else [spins.leapt(vector, t) for t in times]


def _amplitudes(model, initial, final, times, window=None):
    spins = Spins(getattr(model, "chain", model), [initial, final], window)

    def compute(dtype):
        states = _evolved(model, spins, spins.vector(initial, dtype), times, hops_between(initial, final))
        return {"G": np.sum(spins.vector(final, dtype).conj() * states, axis=1)}

    return with_rounding(compute)


def amplitudes(model, initial, final, times):
    return with_logarithm(*_amplitudes(model, initial, final, times)["G"])


def amplitude_balls(chain, initial, final, times):
    """For amplitudes that cancel to far below their terms. None if it takes too long, or a state is past doubles."""
    if any(complex(own) != own for state in (initial, final) for own in state.values()):
        return None
    spins = Spins(chain, [initial, final])
    balls = [spins.amplitude_ball(initial, final, t, 2e6 / len(times)) for t in times.tolist()]
    return None if any(ball is None for ball in balls) else from_balls(balls)


def shallow_amplitudes(circuit, initial, final, times):
    found = with_rounding(lambda dtype: {"G": gates.shallow_amplitudes(circuit, initial, final, times, dtype)})
    return with_logarithm(*found["G"])


def free_rate(chain, cell, t):
    """Of the infinite chain at Δ = 0, from determinants on rings. They converge until the first cusp."""

    def on_ring(length):
        sites = [x for x in range(length) if cell[x % len(cell)] == "d"]
        log, error = from_balls([oracles.free_fermions(length, chain.twist, sites, sites, t)])["log G"]
        return {"rate": Part(-2 * log.real / length, 2 * error / length)}

    return with_truncation(*map(on_ring, (96, 84, 72)))


def observables(model, initial, times, names, sites=None, origin=0, window=None):
    spins = Spins(getattr(model, "chain", model), [initial], window)

    def compute(dtype):
        start = spins.vector(initial, dtype)
        states = _evolved(model, spins, start, times)
        return {name: np.array([quantity(spins, start, s, name, sites, origin) for s in states]) for name in names}

    return {
        name: Part(value, error + 16 * FINE + _of_singular_values(name, value))
        for name, (value, error) in with_rounding(compute).items()
    }


def _of_singular_values(name, value):
    """They are found in doubles."""
    if name.startswith("entrop"):
        return 16 * DOUBLE * np.sqrt(abs(value))
    return 16 * DOUBLE * name.startswith(("renyi", "schmidt"))


def _in_windows(compute, model, down, core, times, most_states):
    """compute(window) in the widest window round the core that has so many states, with its error from two others."""
    length, windows = model.length, []
    for margin in range(length):
        window = range(max(core.start - margin, 0), min(core.stop + margin, length))
        if model.boundary == "periodic" and len(window) < len(core) + 2 * margin:
            window = range(length)
        if math.comb(len(window), sum(x in window for x in down)) > most_states:
            break
        if len(window) == length:
            return compute(window)
        windows.append(window)
    if getattr(model, "angles", None) and abs(math.sin(model.angles[0])) > 0.999 and len(windows) < 2 * max(times):
        # Such gates all but swap the spins, and windows that reflect the front can then agree to the last digit.
        return None
    return with_truncation(*map(compute, windows[:-4:-1])) if len(windows) > 3 else None


def window_amplitudes(model, initial, final, times, core, most_states):
    """Between basis states whose spins are parallel on each side of the core."""
    compute = functools.partial(_amplitudes, model, {initial: 1}, {final: 1}, times)
    found = _in_windows(compute, model, initial, core, times, most_states)
    return found and with_logarithm(*found["G"])


def window_observables(model, initial, times, names, sites, origin, core, most_states):
    """Either the spins are parallel on each side of the core, or all that is measured lies within it."""
    compute = functools.partial(observables, model, {initial: 1}, times, names, sites, origin)
    if (found := _in_windows(compute, model, initial, core, times, most_states)) is None:
        return None
    # Where one quantity shows that the window is far too short, another agrees only by accident.
    errors = [np.broadcast_to(error, np.shape(value)).reshape(np.size(times), -1) for value, error in found.values()]
    is_lost = np.max([own.max(axis=1) for own in errors], axis=0) > _UNCONVERGED
    return {
        name: Part(value, np.where(is_lost[:, None], np.inf, own).reshape(np.shape(value)))
        for (name, (value, _)), own in zip(found.items(), errors, strict=True)
    }


def window_mean(model, initial, times, name, period, most_states):
    """The staggered moment or the imbalance of a state with this period, from a window round each of its sites."""
    value = error = 0
    for x in range(model.length // 2, model.length // 2 + period):
        found = window_observables(model, initial, times, [f"Z{x}"], None, 0, range(x, x + 1), most_states)[f"Z{x}"]
        sign = -((-1) ** x) if name == "staggered" else (-1) ** (x in initial)
        value, error = value + sign * found.value / period, error + found.error / period
    return {name: Part(value, error)}


def open_piece(chain, length):
    """So many sites of a uniform chain."""
    return SimpleNamespace(**vars(chain) | {"length": length, "boundary": "open"})


def block_observables(chain, block, times, names, width):
    """Round the site 0 of the infinite chain in which this vector repeats, from open pieces up to this width."""
    period = len(block).bit_length() - 1

    def on_piece(size):
        vector = functools.reduce(np.kron, [block] * (size // period))
        return observables(open_piece(chain, size), by_sites(vector), times, names, None, size // period // 2 * period)

    return with_truncation(*map(on_piece, (width, width - 2, width - 4)))


def cluster_return(chain, cell, times, width):
    """The return amplitude of a repeated cell, or on the infinite chain its rate, before its first zero.

    G = Π G(each run of `width` sites) / Π G(what two successive runs share), up to clusters wider than that.
    """
    period, length = len(cell), chain.length

    @functools.cache
    def log_of_run(start, size):
        state = {tuple(x for x in range(size) if cell[(start + x) % period] == "d"): 1}
        spins = Spins(open_piece(chain, size), [state])
        vector = spins.vector(state, np.clongdouble)
        return np.log(np.sum(vector * spins.evolved(vector, times), axis=1))

    def total(size, starts):
        return sum(count * log_of_run(x, size) for x, count in enumerate(np.bincount(np.array(starts) % period)))

    def approximation(size):
        if length == math.inf:
            rate = -2 * (total(size, range(period)) - total(size - 1, range(period))).real / period
            return {"rate": Part(rate, 1e3 * FINE)}
        runs = range(length - size + 1 if chain.boundary == "open" else length)
        log = total(size, runs) - total(size - 1, runs[1:] if chain.boundary == "open" else runs)
        return {"log": Part(log, 1e3 * FINE * length)}

    if length == math.inf:
        return with_truncation(*map(approximation, (width, width - 1, width - 2)))
    found = [approximation(size)["log"] for size in (width, width - 1, width - 2)]
    # As ratios to the best, since each logarithm is known only up to whole turns.
    log = found[0].value
    ratios = with_truncation(*({"G": Part(np.exp(other - log), error)} for other, error in found))
    return with_logarithm(np.exp(1j * log.imag), ratios["G"].error, log.real)
