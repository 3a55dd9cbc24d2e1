"""Method "mps" beside TeNPy's TEBD, on the Néel state at Δ = 1 in Pauli units."""

import cProfile
import ctypes
import logging
import math
import pstats
import time
import warnings
from contextlib import contextmanager
from functools import partial
from unittest import mock

import numba
import numpy as np
from threadpoolctl import threadpool_limits

import qtm
from benchmarks import peers
from benchmarks.contest import Contest, Peer, tables
from benchmarks.measure import seconds, size, table
from benchmarks.own_calls import own_times
from qtm.lattice.mps import overlaps, workspace
from qtm.lattice.mps.block_kernels import ZGEMM
from qtm.numerics.threads import limit_threads

_OPEN, _INFINITE = qtm.Chain(40, 1, boundary="open"), qtm.Chain(math.inf, 1)


@contextmanager
def _lean_tenpy():
    from tenpy.tools.optimization import temporary_level

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    with temporary_level("skip_arg_checks"), warnings.catch_warnings():
        # TeNPy documents its optimised fourth order, and yet warns that it is not an integer.
        warnings.filterwarnings("ignore", 'Invalid type for key "order"')
        yield


def _tenpy_engine(length, step, steps, cutoff, *, scale=4.0, field=0.0, by_qr=False):
    from tenpy.algorithms.tebd import QRBasedTEBDEngine, TEBDEngine
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPS

    geometry = {"L": 2, "bc_MPS": "infinite"} if length == math.inf else {"L": length, "bc_MPS": "finite"}
    model = XXZChain(geometry | {"Jxx": scale, "Jz": scale, "hz": -field})
    state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]])
    truncation = {"svd_min": cutoff, "chi_max": None, "trunc_cut": None}
    options = {"order": "4_opt", "dt": step, "N_steps": steps, "trunc_params": truncation}
    if by_qr:
        options |= {"cbe_expand": 0.1, "cbe_min_block_increase": 4, "compute_err": False}
    return (QRBasedTEBDEngine if by_qr else TEBDEngine)(state, model, options)


def _tenpy_magnetization(length, sites, *, steps, cutoff):
    with _lean_tenpy():
        engine = _tenpy_engine(length, 1 / steps, steps, cutoff)

    def evolve():
        with threadpool_limits(1, "blas"), _lean_tenpy():
            engine.run()
            return 2 * engine.psi.expectation_value("Sz", sites)

    return evolve


def _tenpy_rate(**settings):
    log_of_one_cell = peers.tenpy_neel_return(2, 1.0, 2, **settings)
    return lambda: -log_of_one_cell().real


def _contest(problem, chain, t, what, tolerance, peer):
    own = partial(qtm.observe, chain, "neel", t, what, atol=tolerance)
    return Contest(problem, tolerance, own, "mps", peer, lambda: own(method="mps", atol=tolerance / 100).value)


def open_magnetization():
    choices = {"steps": (32, 36, 40), "cutoff": (1e-7, 3e-8, 1e-8)}
    peer = Peer("TeNPy", partial(_tenpy_magnetization, 40, range(40)), choices, {"steps": 36, "cutoff": 1e-8})
    return _contest("<σᶻ> on 40 open sites, t = 1, to 1e-7", _OPEN, 1, "Z", 1e-7, peer)


def infinite_magnetization():
    choices = {"steps": (32, 40, 48, 56, 64), "cutoff": (2e-8, 1e-8, 5e-9, 2e-9)}
    peer = Peer("TeNPy", partial(_tenpy_magnetization, math.inf, [0]), choices, {"steps": 48, "cutoff": 5e-9})
    return _contest("<σᶻ> on the infinite chain, t = 1, to 1e-8", _INFINITE, 1, "Z0", 1e-8, peer)


def infinite_rate():
    choices = {"steps": (32, 40, 48, 56, 64), "cutoff": (1e-8, 5e-9, 3e-9, 1e-9)}
    peer = Peer("TeNPy", _tenpy_rate, choices, {"steps": 48, "cutoff": 1e-9})
    return _contest("The rate on the infinite chain, t = 2, to 1e-8", _INFINITE, 2, "rate", 1e-8, peer)


_ONE_TIME = (open_magnetization, infinite_magnetization, infinite_rate)


def mps_against_tebd():
    """## Rows on a matrix product state

    The Néel state with Δ = 1. Our time includes the error estimate. TeNPy runs TEBD of its optimised fourth order. For
    the rate it goes to t/2, and is told which winding leads.
    """
    return tables([problem() for problem in _ONE_TIME])


def _clocked_zgemm(nanoseconds):
    """A stand-in for zgemm that adds the time of each call to nanoseconds[0]. The other two entries are its clock."""
    zgemm, libc = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 13)(ZGEMM), ctypes.CDLL(None)
    clock = ctypes.CFUNCTYPE(ctypes.c_int, ctypes.c_int, ctypes.c_int64)(("clock_gettime", libc))
    pointer = ctypes.POINTER(ctypes.c_int64)
    memset = ctypes.CFUNCTYPE(pointer, ctypes.c_int64, ctypes.c_int, ctypes.c_size_t)(("memset", libc))
    address, kind = nanoseconds.ctypes.data, time.CLOCK_MONOTONIC

    @numba.cfunc(numba.void(*[numba.types.voidptr] * 13))
    def clocked(a, b, c, d, e, f, g, h, i, j, k, m, n):
        # Setting no bytes turns the address into a pointer.
        entries = memset(address, 0, 0)
        clock(kind, address + 8)
        entries[0] -= entries[1] * 10**9 + entries[2]
        zgemm(a, b, c, d, e, f, g, h, i, j, k, m, n)
        clock(kind, address + 8)
        entries[0] += entries[1] * 10**9 + entries[2]

    return clocked


def _shares(stats, in_zgemm):
    def spent(file, *functions):
        chosen = [key for key in stats.stats if key[0].endswith(file) and (not functions or key[2] in functions)]
        return sum(stats.stats[key][2] for key in chosen)

    blas, kernels = in_zgemm + spent("krylov.py", "add"), spent("kernels.py") - in_zgemm
    lapack = spent("_linalg.py", "qr", "eig", "eigh", "eigvalsh", "svd") + spent("_basic.py", "_solve_triangular")
    parts = (blas, lapack, kernels, stats.total_tt - blas - lapack - kernels)
    return seconds(stats.total_tt), *(f"{part / stats.total_tt:.0%}" for part in parts)


def mps_profile():
    """## Where the matrix product state spends its time

    On one thread, under the profiler. BLAS is `zgemm` in the kernels, and Arnoldi's orthogonalisation. LAPACK closes
    the sweeps of a cell and diagonalises small matrices. Our own kernels are mostly the pivoted QR that truncates.
    """
    jobs = {contest.problem: contest.own for contest in (problem() for problem in _ONE_TIME)}
    chain, times = qtm.Chain(50, 1, boundary="open"), np.linspace(0, 1.25, 51)
    jobs["<σᶻ> and the entropy on 50 open sites, 51 times up to 1.25, to 1e-6"] = partial(
        qtm.observe, chain, "neel", times, ["Z", "entropy"], atol=1e-6
    )
    nanoseconds, rows = np.zeros(3, dtype=np.int64), []
    clocked = _clocked_zgemm(nanoseconds)
    limit_threads(1)
    try:
        with (
            mock.patch.object(workspace, "ZGEMM", clocked.address),
            mock.patch.object(overlaps, "ZGEMM", clocked.address),
        ):
            for problem, runs in jobs.items():
                runs(method="mps", atol=1e-2)
                nanoseconds[0], profiler = 0, cProfile.Profile()
                profiler.runcall(runs, method="mps")
                rows.append((problem, *_shares(pstats.Stats(profiler), nanoseconds[0] / 1e9)))
    finally:
        limit_threads(None)
    return table(("Problem", "Time", "BLAS", "LAPACK", "Our kernels", "Python and copies"), rows)


def _tenpy_staggered(state):
    return state.expectation_value("Sz") @ [-1, 1]


def _tenpy_late_rate(state):
    from tenpy.networks.mps import TransferMatrix

    # At late times the eigenvalues crowd in size, and a search for one alone may settle on the second.
    leading, _ = TransferMatrix(peers.conjugated(state), state, charge_sector=0).eigenvectors(num_ev=3)
    return -math.log(abs(leading[0]))


def _tenpy_curve(length, interval, count, read, *, steps, cutoff, **options):
    """steps: from one time to the next. t = 0 is left out."""
    with _lean_tenpy():
        engine = _tenpy_engine(length, interval / steps, steps, cutoff, **options)

    def evolve():
        with _lean_tenpy():
            return np.array([(engine.run(), read(engine.psi))[1] for _ in range(count)])

    return evolve


def _curve(problem, chain, times, what, tolerance, peer, finer):
    own = partial(qtm.observe, chain, "neel", times, what, atol=tolerance)

    def reference():
        return own(method="mps", atol=tolerance / finer).value[1:]

    return Contest(problem, tolerance, own, "mps", peer, reference, answer=lambda result: result.value[1:])


def staggered_curve():
    choices = {"steps": (1, 2), "cutoff": (4e-5, 2e-5, 1e-5, 5e-6)}
    peer = Peer(
        "TeNPy", partial(_tenpy_curve, math.inf, 0.05, 40, _tenpy_staggered), choices, {"steps": 1, "cutoff": 1e-5}
    )
    return _curve(
        "`staggered`, infinite, 41 times to t = 2, to 1e-5",
        _INFINITE,
        np.linspace(0, 2, 41),
        "staggered",
        1e-5,
        peer,
        20,
    )


def rate_curve():
    choices = {"steps": (1,), "cutoff": (2e-6, 1e-6, 5e-7, 3e-7)}
    peer = Peer(
        "TeNPy", partial(_tenpy_curve, math.inf, 0.05, 40, _tenpy_late_rate), choices, {"steps": 1, "cutoff": 5e-7}
    )
    return _curve(
        "`rate`, infinite, 41 times to t = 4, to 1e-5", _INFINITE, np.linspace(0, 4, 41), "rate", 1e-5, peer, 1
    )


def disordered_curve():
    field, signs = np.random.default_rng(0).uniform(-5, 5, 50), np.tile([-2, 2], 25)
    route = partial(
        _tenpy_curve, 50, 1.0, 20, lambda psi: np.mean(signs * psi.expectation_value("Sz")), scale=1.0, field=field
    )
    peer = Peer(
        "TeNPy", route, {"steps": (1, 2, 3), "cutoff": (1e-2, 5e-3, 3e-3, 2e-3, 1e-3)}, {"steps": 2, "cutoff": 1e-3}
    )
    chain = qtm.Chain(50, 1, boundary="open", units="spin", field=field)
    return _curve(
        "`imbalance`, 50 open sites in fields of ±5, 21 spin times to 20, to 1e-3",
        chain,
        np.arange(21),
        "imbalance",
        1e-3,
        peer,
        30,
    )


WITH_RECORDED_SETTINGS = (*_ONE_TIME, staggered_curve, rate_curve, disordered_curve)


def mps_curves():
    """## Curves on long chains

    The Néel state with Δ = 1. Our time includes the error estimate. TeNPy runs TEBD of its optimised fourth order,
    with so many steps from one time to the next. For the rate it goes to t/2, and is told which winding leads; its
    error there is the distance from our values.
    """
    return tables([staggered_curve(), rate_curve(), disordered_curve()])


def mps_reach():
    """## The reach of the matrix product state

    The Néel state with Δ = 1, to 1e-3. Each row is a process of its own.
    """
    rows, chain = [], qtm.Chain(50, 1, boundary="open", units="spin")
    for problem, arguments in (
        ("`staggered`, infinite, 31 times to t = 3", (_INFINITE, "neel", np.linspace(0, 3, 31), "staggered")),
        ("`Sz`, 50 open sites, 21 spin times to 10", (chain, "neel", np.linspace(0, 10, 21), "Sz")),
    ):
        own = own_times(partial(qtm.observe, *arguments, method="mps", atol=1e-3))
        found = own.result.details["bond_dimension"], f"{own.result.error.max():.0e}"
        rows.append((problem, seconds(own.first), size(own.peak_bytes), *found))
    return table(("Problem", "Time", "Peak memory", "Bond dimension", "Stated error"), rows)


def folded():
    """## The folded lattice

    `staggered` of the infinite Néel chain with Δ = 0.5 under `trotter(0.2, order=1)`, at each step to t = 6, to 5e-3.
    """
    circuit = qtm.Chain(math.inf, 0.5).trotter(0.2, order=1)
    own = own_times(partial(qtm.observe, circuit, "neel", 0.2 * np.arange(31), "staggered", atol=5e-3))
    found = own.result.details["bond_dimension"], f"{own.result.error.max():.1e}"
    row = f"`{own.result.method}`", seconds(own.first), size(own.peak_bytes), *found
    return table(("`auto` takes", "Time", "Peak memory", "Bond dimension", "Stated error"), [row])
