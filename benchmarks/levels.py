"""Levels beside QuSpin and SciPy, at half filling with Δ = 1."""

from functools import partial

import numpy as np
import scipy.sparse
from scipy.sparse.linalg import LinearOperator, eigsh, splu

import qtm
from benchmarks import peers
from benchmarks.contest import Contest, Peer, tables

_TOLERANCE = 1e-8
_ARPACK = {"tol": (1e-3, 1e-4, 1e-5, 1e-6, 1e-7)}


def _field(length):
    return np.random.default_rng(length).uniform(-4, 4, length)


def _disordered(length, boundary):
    basis, h = peers.quspin_hamiltonian(length, length // 2, 1.0, boundary)
    spins = (1 - 2.0 * (basis.states >> length - 1 - x & 1) for x in range(length))
    return h.tocsr() + scipy.sparse.diags(sum(map(np.multiply, _field(length), spins)), format="csr")


def _lowest(matrix, tol):
    start = np.random.default_rng(0).normal(size=matrix.shape[0])
    return lambda: np.sort(eigsh(matrix, 4, which="SA", tol=tol, v0=start, return_eigenvectors=False))


def _ring_at_momentum_one(length):
    from quspin.basis import spin_basis_1d
    from quspin.operators import hamiltonian

    basis = spin_basis_1d(length, Nup=length // 2, pauli=-1, kblock=1)
    weights = {"+-": 2.0, "-+": 2.0, "zz": 1.0}
    terms = [[name, [[weight, x, (x + 1) % length] for x in range(length)]] for name, weight in weights.items()]
    return hamiltonian([*terms, ["I", [[-length, 0]]]], [], basis=basis, **peers.NO_CHECKS).tocsr()


def _shift_and_invert(length, tol):
    matrix = _disordered(length, "periodic")

    def solve():
        centre = eigsh(matrix, 2, which="BE", tol=1e-7, return_eigenvectors=False).mean()
        shifted = (matrix - centre * scipy.sparse.identity(matrix.shape[0])).tocsc()
        factors = splu(shifted, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0.001, options={"SymmetricMode": True})
        inverse = LinearOperator(matrix.shape, factors.solve, dtype=float)
        return np.sort(eigsh(matrix, 50, sigma=centre, OPinv=inverse, tol=tol, return_eigenvectors=False))

    return solve


def _call(chain, **options):
    return partial(qtm.spectrum, chain, magnons=chain.length // 2, atol=_TOLERANCE, **options)


def _contest(problem, own, peer):
    return Contest(
        problem,
        _TOLERANCE,
        own,
        "exact",
        peer,
        lambda: own(atol=1e-10).energies.value,
        lambda found: found.energies.value,
    )


def _middle(length):
    return _call(qtm.Chain(length, 1, field=_field(length)), count=50, near="middle")


def lowest_in_a_field():
    peer = Peer("QuSpin", lambda tol: _lowest(_disordered(22, "open"), tol), _ARPACK, {"tol": 1e-6})
    own = _call(qtm.Chain(22, 1, boundary="open", field=_field(22)), count=4)
    return _contest("4 lowest, 22 open sites in a random field", own, peer)


def lowest_at_a_momentum():
    peer = Peer("QuSpin", lambda tol: _lowest(_ring_at_momentum_one(24), tol), _ARPACK, {"tol": 1e-6})
    return _contest("4 lowest, a ring of 24 at momentum 1", _call(qtm.Chain(24, 1), count=4, momentum=1), peer)


def in_the_middle():
    peer = Peer("SuperLU", partial(_shift_and_invert, 16), _ARPACK, {"tol": 1e-5})
    return _contest("50 in the middle, a disordered ring of 16", _middle(16), peer)


WITH_RECORDED_SETTINGS = (lowest_in_a_field, lowest_at_a_momentum, in_the_middle)


def levels():
    """## Levels

    At half filling with Δ = 1, to 1e-8. Random fields are uniform in ±4. QuSpin builds H, and ARPACK finds the lowest
    levels. For the middle, ARPACK works on the inverse that SuperLU gives in its symmetric mode.
    """
    rings = [
        (f"2 lowest, a ring of 32 at momentum {n}", "exact", _call(qtm.Chain(32, 1), count=2, momentum=n))
        for n in (0, 16)
    ]
    alone = [("50 in the middle, a disordered ring of 18", "exact", _middle(18)), *rings]
    return tables([problem() for problem in WITH_RECORDED_SETTINGS], alone)
