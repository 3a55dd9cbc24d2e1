"""Whole jobs beside QuSpin and TeNPy."""

import os
import subprocess
import sys
import tempfile
from functools import partial

from benchmarks import problems
from benchmarks.contest import tables
from benchmarks.measure import ratio, seconds, table, timed


def few_magnons():
    """## Few magnons

    One amplitude at Δ = 0.5 on 10⁶ sites, to 1e-10: from the first m of the sites 0, 2, 6, 7 to the first m of
    1, 4, 5, 8. QuSpin takes the shortest ring that gives the same amplitude, and runs `lanczos_full` on real vectors.
    It builds H fastest from `basis.Op`. The usual way is to give the terms to `hamiltonian`, here with its checks off.
    """
    return tables([problems.few_magnons(*job) for job in ((2, 1), (3, 1), (4, 1), (2, 1, 101), (2, 6))])


def dense_sector():
    """## Half filling on a short ring

    The return amplitude at 101 times up to t = 2, to 1e-10, with Δ = 1, from a state with no symmetry. QuSpin builds
    H from `basis.Op`, and runs `lanczos_iter` once, in real arithmetic.
    """
    return tables([problems.dense_return()], alone=[("L = 30", "exact", problems.dense_return_call(30))])


def open_chain():
    """## Magnetisation on an open chain

    <σᶻ> of every site at 21 times up to t = 2, to 1e-8, at half filling with Δ = 1, from a state with no symmetry.
    QuSpin builds H from `basis.Op`, runs `lanczos_full` once, in real arithmetic, and takes two matrix products.
    """
    return tables([problems.magnetization()], alone=[("L = 28", "exact", problems.magnetization_call(28))])


def fsim_circuit():
    """## An fSim circuit

    The return amplitude of an open chain at half filling after 10 cycles of fSim(0.4π, 0.8π), from a state with no
    symmetry. qsim runs in single precision on two threads, with the best `max_fused_gate_size`, and qtm in double
    precision. The errors are distances from qtm's value, whose own stated error is below 1e-11.
    """
    return tables([problems.fsim()], alone=[("L = 30", "exact", problems.fsim_call(30))])


def many_body():
    """## Half filling on a long ring

    The Néel return amplitude with Δ = 1. TeNPy runs infinite TEBD of fourth order on two sites to t/2, dropping Schmidt
    values below the cutoff, and takes the state's overlap with its conjugate, from the leading eigenvalue of their
    transfer matrix. At t = 2 the ring differs from the infinite chain, and needs the next eigenvalues too.
    """
    return tables([problems.rough_neel_amplitude(), problems.fine_neel_amplitude(), problems.neel_rate()])


def lattices_on_short_rings():
    """## The lattices on short rings

    Return amplitudes to 1e-10 with Δ = 1, where a lattice is the wrong method. QuSpin runs `lanczos_iter` in real
    arithmetic, and for the Néel state it keeps to the sector of that state's symmetries.
    """
    return tables([problems.neel_on_a_short_ring(), problems.two_magnons_late()])


def first_run():
    """## The first run after installing

    Whole processes, with their imports, for one amplitude of two magnons on 12 sites. qtm compiles its kernels in the
    first run, and loads them in later ones.
    """
    contest = problems.small_amplitude()
    settings = contest.searched_settings()
    own = "import qtm; qtm.propagator(qtm.Chain(12, 0.5), (3, 5), (4, 8), 1)"
    peer = f"from benchmarks import peers; peers.quspin_amplitudes(0.5, (3, 5), (4, 8), [1], length=12, **{settings})()"
    with tempfile.TemporaryDirectory() as folder:

        def process_seconds(code):
            environment = os.environ | {"NUMBA_CACHE_DIR": folder}
            process = partial(subprocess.run, [sys.executable, "-c", code], check=True, env=environment)
            return timed(process, budget=0, warm=False)[0]

        runs = [(name, process_seconds(own), process_seconds(peer)) for name in ("First", "Second")]
    rows = [(name, seconds(ours), seconds(theirs), ratio(theirs, ours)) for name, ours, theirs in runs]
    return table(("Run", "qtm", "QuSpin", "Gain"), rows)
