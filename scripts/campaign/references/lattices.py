"""The lattice amplitude G_N from its definition."""

import functools
import itertools

import dense
import numpy as np
import oracles
from flint import acb, acb_mat

from campaign.references.truth import FINE, from_balls, with_logarithm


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


def on_an_open_chain(chain, initial, final, weights):
    """Row by row in long doubles. Its rounding is judged by what slightly different weights do."""
    with oracles.bits(200):
        exact = from_balls(weights())["G"].value
    start, end = (dense.basis_vector(chain.length, sites) for sites in (initial, final))
    gauge = np.clongdouble(chain.twist) ** (sum(initial) - sum(final))
    value, other = (
        gauge * np.sum(end * dense.double_rows(chain.length, np.clongdouble(chain.delta), own, start))
        for own in (exact, exact * (1 + 16 * FINE))
    )
    return with_logarithm([value], [2 * abs(value - other) + 64 * FINE * abs(value)])
