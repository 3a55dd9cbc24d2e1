"""The lattice amplitude G_N from its definition."""

import collections
import functools
import itertools

import numpy as np
import oracles
from flint import acb, acb_mat

from campaign.references.truth import from_balls


def uniform_weight(delta, t, trotter):
    """w = y/(1 + Δy) with y = tanh(sτ)/s, s² = Δ² − 1 and τ = −it/N, as a ball."""
    s, tau = (acb(delta) ** 2 - 1).sqrt(), acb(t) * -1j / trotter
    y = tau if s == 0 else (s * tau).tanh() / s
    return y / (1 + acb(delta) * y)


def _columns(chain, weights):
    """For the spin of a site before and after, the matrix between the 2N horizontal edges on its left and right."""
    delta, twist = acb(chain.delta), acb(chain.twist)
    columns = {(before, after): np.array([[int(before == after)]], dtype=object) for before, after in np.ndindex(2, 2)}
    for w in weights:
        c_squared = 1 + w * w - 2 * delta * w
        for a, b, (up, down) in ((1, w, (1, 1 / twist)), (w, 1, (twist, 1))):
            vertex = {
                (0, 0): [[a * up, 0], [0, b * down]],
                (1, 1): [[b * up, 0], [0, a * down]],
                (1, 0): [[0, c_squared * up], [0, 0]],
                (0, 1): [[0, 0], [down, 0]],
            }
            columns = {
                (before, after): sum(np.kron(columns[before, between], vertex[between, after]) for between in (0, 1))
                for before, after in columns
            }
    return {spins: acb_mat(column.tolist()) for spins, column in columns.items()}


def on_a_ring(chain, initial, final, weights):
    """weights: a function that gives them as balls. The trace of the columns, with runs of equal ones as powers."""
    marked = sorted({*initial, *final, 0})
    with oracles.bits(400 + 6 * len(marked) + 4 * min(chain.length, 300)):
        columns, runs = _columns(chain, weights()), []
        for x, following in itertools.pairwise([*marked, chain.length]):
            runs.append(columns[int(x in initial), int(x in final)])
            runs += [columns[0, 0] ** (following - x - 1)] if following > x + 1 else []
        return from_balls([functools.reduce(lambda a, b: a * b, runs).trace()])


def _double_row(state, w, delta, length):
    """t(w) on a dict of amplitudes by their spins, gate by gate, with the traced spin in front."""
    c_squared, total = 1 + w * w - 2 * delta * w, collections.defaultdict(acb)
    # Either root serves, and this one is away from the cut.
    c = c_squared.sqrt() if c_squared.real > 0 else 1j * (-c_squared).sqrt()
    for traced in (0, 1):
        line = {(traced, *spins): amplitude for spins, amplitude in state.items()}
        for x in [*range(length), *reversed(range(length))]:
            before, line = line, collections.defaultdict(acb)
            for spins, amplitude in before.items():
                if spins[x] == spins[x + 1]:
                    line[spins] += amplitude
                else:
                    line[spins] += c * amplitude
                    line[(*spins[:x], spins[x + 1], spins[x], *spins[x + 2 :])] += w * amplitude
        for spins, amplitude in line.items():
            if spins[0] == traced:
                total[spins[1:]] += amplitude * (1 - w * w) / (2 - 2 * delta * w)
    return total


def on_an_open_chain(chain, initial, final, weights):
    start, end = (tuple(int(x in sites) for x in range(chain.length)) for sites in (initial, final))
    with oracles.bits(400):
        state = {start: acb(chain.twist) ** (sum(initial) - sum(final))}
        for w in weights():
            state = _double_row(state, w, acb(chain.delta), chain.length)
        return from_balls([state.get(end, acb(0))])
