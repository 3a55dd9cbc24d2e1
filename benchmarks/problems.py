"""The problems on which qtm meets a peer, each with the peer's route and the settings to search."""

from functools import partial

import numpy as np

import qtm
from benchmarks import peers
from benchmarks.contest import Contest, Peer
from benchmarks.measure import timed

# A state of 24 sites with no symmetry, and its continuations to 28 and 30.
_HALF_FILLED = {24: (0, 1, 3, 4, 5, 8, 11, 13, 14, 18, 20, 21)}
_HALF_FILLED[28] = (*_HALF_FILLED[24], 24, 25)
_HALF_FILLED[30] = (*_HALF_FILLED[28], 27)

_AMPLITUDE_TOLERANCE = 1e-10
_MAGNETIZATION_TOLERANCE = 1e-8
_RETURN_TIMES = np.linspace(0, 2, 101)
_PROFILE_TIMES = np.linspace(0, 2, 21)
_FSIM, _CYCLES = (0.4 * np.pi, 0.8 * np.pi), 10


def amplitude_call(length, delta, initial, final, times):
    chain = qtm.Chain(length, delta)
    return partial(qtm.propagator, chain, initial, final, times, atol=_AMPLITUDE_TOLERANCE, rtol=0)


def _against_lanczos(problem, method, own, peer):
    def reference():
        return own(method="exact", atol=_AMPLITUDE_TOLERANCE / 50).value

    return Contest(problem, _AMPLITUDE_TOLERANCE, own, method, peer, reference)


def few_magnons(magnons, t, count=1):
    # Counted from site 0, so that they fit the peer's shortest ring.
    initial, final = (0, 2, 6, 7)[:magnons], (1, 4, 5, 8)[:magnons]
    times = np.linspace(0, t, count) if count > 1 else t
    route = partial(peers.quspin_amplitudes, 0.5, initial, final, np.atleast_1d(times))
    choices = {"length": range(14, 29), "steps": range(16, 41)}
    if t > 1:
        choices = {"length": range(44, 63), "steps": range(60, 96)}
    peer = Peer("QuSpin", route, choices, usual=partial(route, build=peers.quspin_usual_hamiltonian))
    own = amplitude_call(10**6, 0.5, initial, final, times)
    when = f"{count} times up to t = {t}" if count > 1 else f"t = {t}"
    return _against_lanczos(f"m = {magnons}, {when}", "fbasis", own, peer)


def small_amplitude():
    route = partial(peers.quspin_amplitudes, 0.5, (3, 5), (4, 8), [1], length=12)
    own = amplitude_call(12, 0.5, (3, 5), (4, 8), 1)
    return _against_lanczos("L = 12, m = 2", "exact", own, Peer("QuSpin", route, {"steps": range(12, 32)}))


def neel_on_a_short_ring():
    neel = tuple(range(0, 16, 2))
    peer = Peer("QuSpin", partial(peers.quspin_neel_return, 16, 1.0, [1]), {"steps": range(12, 32)})
    return _against_lanczos("L = 16, Néel, t = 1", "transfer", amplitude_call(16, 1, neel, neel, 1), peer)


def two_magnons_late():
    route = partial(peers.quspin_amplitudes, 1.0, (3, 5), (3, 5), [6], length=20)
    own = amplitude_call(20, 1, (3, 5), (3, 5), 6)
    return _against_lanczos("L = 20, m = 2, t = 6", "fbasis", own, Peer("QuSpin", route, {"steps": range(24, 50)}))


def dense_return_call(length):
    return amplitude_call(length, 1, _HALF_FILLED[length], _HALF_FILLED[length], _RETURN_TIMES)


def dense_return():
    route = partial(peers.quspin_amplitudes, 1.0, _HALF_FILLED[24], _HALF_FILLED[24], _RETURN_TIMES, length=24)
    peer = Peer("QuSpin", route, {"steps": range(42, 55)}, recorded={"steps": 48})
    return _against_lanczos("L = 24", "exact", dense_return_call(24), peer)


def magnetization_call(length):
    chain = qtm.Chain(length, 1, boundary="open")
    return partial(qtm.observe, chain, _HALF_FILLED[length], _PROFILE_TIMES, "Z", atol=_MAGNETIZATION_TOLERANCE)


def magnetization():
    own = magnetization_call(24)
    route = partial(peers.quspin_magnetization, 24, 1.0, _HALF_FILLED[24], _PROFILE_TIMES)
    peer = Peer("QuSpin", route, {"steps": range(76, 90)}, recorded={"steps": 82})

    def reference():
        return own(method="exact", atol=_MAGNETIZATION_TOLERANCE / 50).value

    return Contest("L = 24", _MAGNETIZATION_TOLERANCE, own, "exact", peer, reference)


def fsim_call(length):
    return partial(qtm.loschmidt, qtm.Circuit.fsim(length, *_FSIM), _HALF_FILLED[length], _CYCLES, atol=1e-11, rtol=0)


def fsim():
    """The tolerance is what single precision allows the peer. Ours is 1e-11 all the same."""
    route = partial(peers.qsim_return, 24, *_FSIM, _CYCLES, _HALF_FILLED[24])
    fastest = min((2, 3, 4), key=lambda fused: timed(route(fused), budget=0)[0])
    return Contest(
        "L = 24",
        1e-7,
        fsim_call(24),
        "exact",
        Peer("qsim", route, {}, {"fused": fastest}),
        lambda: fsim_call(24)().value,
    )


def _neel_call(length, t, rtol):
    return partial(qtm.loschmidt, qtm.Chain(length, 1), range(0, length, 2), t, atol=0, rtol=rtol)


def neel_amplitude(rtol, choices, recorded):
    own = _neel_call(48, 0.5, rtol)
    return Contest(
        f"L = 48, t = 0.5, G to a relative {rtol:g}",
        rtol,
        own,
        "transfer",
        Peer("TeNPy", partial(peers.tenpy_neel_return, 48, 1.0, 0.5), choices, recorded),
        reference=lambda: own(method="transfer", rtol=1e-10).log,
        answer=lambda g: g.log,
        distance=lambda log, truth: abs(np.expm1(log - truth)),
    )


def rough_neel_amplitude():
    choices = {"steps": range(4, 17), "cutoff": (1e-6, 3e-7, 1e-7, 3e-8, 1e-8, 3e-9, 1e-9)}
    return neel_amplitude(1e-5, choices, recorded={"steps": 7, "cutoff": 3e-8})


def fine_neel_amplitude():
    """Not finer, since the ring differs from the infinite chain by 4e-8."""
    choices = {"steps": range(12, 41, 2), "cutoff": (1e-8, 3e-9, 1e-9, 3e-10, 1e-10, 3e-11, 1e-11)}
    return neel_amplitude(1e-7, choices, recorded={"steps": 20, "cutoff": 3e-11})


def neel_rate():
    """The three leading eigenvalues are close here, and the ring's rate is 4e-7 from the infinite chain's."""
    length, t, tolerance = 1000, 2, 1e-8
    route = partial(peers.tenpy_neel_return, length, 1.0, t)
    choices = {"steps": (32, 40, 48, 56, 64, 80), "cutoff": (1e-8, 3e-9, 1e-9, 3e-10), "eigenvalues": (1, 2, 3, 4)}
    return Contest(
        f"L = {length}, t = {t}, the rate to {tolerance:g}",
        tolerance,
        _neel_call(length, t, rtol=tolerance * length / 2),
        "transfer",
        Peer("TeNPy", route, choices, recorded={"steps": 48, "cutoff": 1e-9, "eigenvalues": 3}),
        # `transfer` could not go tighter in reasonable time, but its own result is held against this one.
        reference=lambda: route(steps=128, cutoff=5e-11, eigenvalues=6)(),
        answer=lambda g: g.log,
        distance=lambda log, truth: 2 * abs(log.real - truth.real) / length,
    )


WITH_RECORDED_SETTINGS = (dense_return, magnetization, rough_neel_amplitude, fine_neel_amplitude, neel_rate)
