"""Whole jobs, warm, beside QuSpin and TeNPy."""

import functools
import os
import tempfile
from unittest import mock

import numpy as np

import qtm
from benchmarks import peers
from benchmarks.measure import in_a_process, ratio, seconds, size, table, timed

HALF_FILLED = (0, 1, 3, 4, 5, 8, 11, 13, 14, 18, 20, 21)


def _quspin(length, delta, initial, final, times, steps, truth):
    """The time of the first run, from this many Lanczos steps upwards, that reaches 1e-10."""
    job = functools.partial(peers.quspin_amplitudes, length, delta, initial, final, times)
    peers.quspin_amplitudes(8, delta, [0, 1], [0, 2], [1], 4)
    while True:
        elapsed, values = timed(functools.partial(job, steps), warm=False)
        if (error := np.abs(values - truth).max()) < 1e-10:
            return elapsed, f"{seconds(elapsed)} ({error:.0e})"
        steps += 2


def few_magnons():
    """## Few magnons

    Δ = 0.5, t = 1, tolerance 1e-10. QuSpin builds H in the sector and runs `lanczos_iter` in real arithmetic. In
    brackets: the stated error for qtm, and the true one for the peer.
    """
    rows, three = [], ((4, 6, 10), (5, 8, 9))
    for length, states, steps in [(200, ((4, 6), (5, 8)), 23), (100, three, 28), (40, three, 28), (10**6, three, 0)]:
        own, g = timed(lambda n=length, s=states: qtm.propagator(qtm.Chain(n, 0.5), *s, 1, method="fbasis"))
        peer, text = _quspin(length, 0.5, *states, [1], steps, g.value) if steps else (0, "cannot")
        memory = in_a_process(f"qtm.propagator(qtm.Chain({length}, 0.5), *{states}, 1, method='fbasis')")[1]
        problem = f"L = {length}, m = {len(states[0])}"
        rows.append((problem, f"{seconds(own)} ({g.error:.0e})", size(memory), text, ratio(peer, own) if peer else ""))
    return table(("Problem", "`fbasis`", "Peak memory", "QuSpin", "Gain"), rows)


def dense_sector():
    """## Half filling on a short ring

    The return amplitude at 101 times up to t = 2, with Δ = 1, from a state with no symmetry.
    """
    times, rows = np.linspace(0, 2, 101), []
    own, g = timed(lambda: qtm.loschmidt(qtm.Chain(24, 1), HALF_FILLED, times, method="exact"), 3.0)
    peer, text = _quspin(24, 1.0, HALF_FILLED, HALF_FILLED, times, 44, g.value)
    for length, state in ((24, HALF_FILLED), (30, (*HALF_FILLED, 24, 25, 27))):
        elapsed, memory, _, _ = in_a_process(
            f"qtm.loschmidt(qtm.Chain({length}, 1), {state}, np.linspace(0, 2, 101), method='exact')"
        )
        peer_cells = (text, ratio(peer, own)) if length == 24 else ("not run", "")
        rows.append((f"L = {length}", seconds(own if length == 24 else elapsed), size(memory), *peer_cells))
    return table(("Problem", "`exact`", "Peak memory", "QuSpin", "Gain"), rows)


def many_body():
    """## Half filling on a long ring

    The Néel return amplitude with Δ = 1. TeNPy folds the ring, groups pairs of sites, runs 8 steps of fourth-order
    TEBD with χ = 64 to t/2, and takes the state's product with itself. In brackets: relative errors.
    """
    own, g = timed(lambda: qtm.loschmidt(qtm.Chain(48, 1), range(0, 48, 2), 0.5, method="transfer", rtol=1e-8))
    peers.tenpy_neel_return(8, 1.0, 0.5, 1, 8)
    peer, value = timed(lambda: peers.tenpy_neel_return(48, 1.0, 0.5, 8, 64), warm=False)
    rows = [
        (
            "L = 48, t = 0.5",
            f"{seconds(own)} ({g.log_error:.0e})",
            "",
            f"{seconds(peer)} ({abs(value / g.value - 1):.0e})",
            ratio(peer, own),
        )
    ]
    elapsed, memory, _, _ = in_a_process("qtm.loschmidt(qtm.Chain(1000, 1), range(0, 1000, 2), 2, rtol=1e-6)")
    rows.append(("L = 1000, t = 2, rtol 1e-6", seconds(elapsed), size(memory), "not run", ""))
    return table(("Problem", "`transfer`", "Peak memory", "TeNPy", "Gain"), rows)


def where_peers_win():
    """## Where a peer wins

    A gain below 1 is a loss. The first row is a process that has to compile; the others force a lattice method onto a
    problem that `auto` would give to `exact`.
    """

    rows, neel = [], tuple(range(0, 16, 2))
    with tempfile.TemporaryDirectory() as folder, mock.patch.dict(os.environ, NUMBA_CACHE_DIR=folder):
        cold = in_a_process("qtm.propagator(qtm.Chain(12, 0.5), [3, 5], [4, 8], 1)")[0]
    peer = in_a_process("__import__('benchmarks.peers').peers.quspin_amplitudes(12, 0.5, [3, 5], [4, 8], [1], 23)")[0]
    rows.append(("L = 12, m = 2, first run with imports", seconds(cold), seconds(peer), ratio(peer, cold)))
    for method, length, state, t, steps in [("transfer", 16, neel, 1, 22), ("fbasis", 20, (3, 5), 6, 37)]:
        own, g = timed(
            lambda m=method, n=length, s=state, t=t: qtm.loschmidt(qtm.Chain(n, 1), s, t, method=m), warm=False
        )
        peer, _ = _quspin(length, 1.0, state, state, [t], steps, qtm.loschmidt(qtm.Chain(length, 1), state, t).value)
        rows.append(
            (f"`{method}`, L = {length}, m = {len(state)}, t = {t}", seconds(own), seconds(peer), ratio(peer, own))
        )
    return table(("Problem", "qtm", "QuSpin", "Gain"), rows)
