"""Assertions and strategies that many tests share."""

import cmath
import subprocess
import sys
import textwrap

import numpy as np
import oracles
from hypothesis import strategies as st

import qtm

TWISTS = (1.0, cmath.exp(0.3j), 1.2 + 0.3j)
DELTAS = (0.0, 1.0, -1.0, 0.5, 2.0, -1.7, 1 + 1e-9, 0.6 + 0.7j)


def assert_honest(g, truth, tolerance=1e-10):
    """The stated error meets the tolerance, and covers the true one."""
    assert g.error <= tolerance * (1 + abs(g.value))
    assert oracles.excess(g, truth) <= 1, (g, truth)


def assert_right(method, chain, initial, final, t):
    g = qtm.propagator(chain, initial, final, t, method=method)
    assert g.method == method.split(":")[0]
    assert_honest(g, oracles.certified(chain, initial, final, t))


def random_states(seed, length, magnons):
    random = np.random.default_rng([seed, length, magnons])
    first, second = (sorted(random.choice(length, magnons, replace=False).tolist()) for _ in range(2))
    return first, first if seed % 3 == 0 else second


@st.composite
def problems(draw, longest=8, most=3):
    length = draw(st.integers(2, longest))
    magnons = draw(st.integers(0, min(length, most)))
    state = st.permutations(range(length)).map(lambda sites: sorted(sites[:magnons]))
    return qtm.Chain(length, draw(st.sampled_from(DELTAS)), draw(st.sampled_from(TWISTS))), draw(state), draw(state)


def python(code, **options):
    """What a program prints, in a process of its own."""
    done = subprocess.run(
        [sys.executable, "-c", textwrap.dedent(code)], capture_output=True, text=True, timeout=200, **options
    )
    assert done.returncode == 0, done.stderr
    return done.stdout
