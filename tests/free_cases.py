"""States and quantities at Δ = 0, from the dense Hamiltonian of the spins, which knows no fermions."""

import functools
import itertools

import numpy as np
import scipy.special
from flint import acb, acb_mat

from qtm.numerics.multiprecision import precision

RAISE = np.array([[0, 1], [0, 0]], dtype=complex)
MATRICES = {"X": RAISE + RAISE.T, "Y": 1j * (RAISE.T - RAISE), "Z": np.diag([1.0, -1]), "S+": RAISE, "S-": RAISE.T}
# Of the oracle: its state is right to the last bit, and is measured in doubles.
ORACLE_ERROR = 1e-15


def hops(chain):
    """The two sites of each bond, with its coupling in the units of Pauli matrices."""
    count = chain.length - 1 if chain.boundary == "open" else chain.length
    couplings = np.broadcast_to(chain.coupling, count) / (4 if chain.units == "spin" else 1)
    return [(x, (x + 1) % chain.length, complex(coupling)) for x, coupling in enumerate(couplings)]


def fields(chain):
    return (np.broadcast_to(chain.field, chain.length) / (2 if chain.units == "spin" else 1) + 0j).tolist()


def evolved(chain, initial, t, bits=700):
    """The ball of exp(−iHt)|initial> for each set of down sites."""
    basis = {s: i for i, s in enumerate(itertools.combinations(range(chain.length), len(initial)))}
    with precision(bits):
        h, twist = acb_mat(len(basis), len(basis)), acb(complex(chain.twist))
        for downs, i in basis.items():
            h[i, i] = sum(acb(-field if x in downs else field) for x, field in enumerate(fields(chain)))
            for x, y, coupling in hops(chain):
                if (x in downs) != (y in downs):
                    moved = basis[tuple(sorted(set(downs) ^ {x, y}))]
                    h[moved, i] += 2 * coupling / twist if x in downs else 2 * coupling * twist
        u = (h * acb(-1j * t)).exp()
        return {downs: u[i, basis[tuple(initial)]] for downs, i in basis.items()}


def normalised(length, balls):
    state = np.zeros((2,) * length, dtype=complex)
    with precision(200):
        norm = sum(abs(ball.mid()) ** 2 for ball in balls.values()).sqrt()
        for downs, ball in balls.items():
            assert ball.rad() < 1e-20 * norm
            state[tuple(1 if x in downs else 0 for x in range(length))] = complex(ball / norm)
    return state


def mean(state, *factors):
    """Of a product of (name, site)."""

    def applied(vector, factor):
        return np.moveaxis(np.tensordot(MATRICES[factor[0]], vector, (1, factor[1])), 0, factor[1])

    return np.vdot(state, functools.reduce(applied, factors[::-1], state))


def quantities(rng, chain, state):
    """The value of each quantity by its name, with random sites."""
    length, twist = chain.length, chain.twist
    z = np.array([mean(state, ("Z", x)).real for x in range(length)])
    right = np.array([2 * j / twist * mean(state, ("S+", x), ("S-", y)) for x, y, j in hops(chain)])
    left = np.array([2 * j * twist * mean(state, ("S-", x), ("S+", y)) for x, y, j in hops(chain)])
    cut, width = int(rng.integers(1, length)), int(rng.integers(1, length + 1))
    schmidt = np.linalg.svd(state.reshape(2**cut, -1), compute_uv=False)
    weights = (np.abs(state.reshape(2**width, -1)) ** 2).sum(axis=1)
    found = {
        "Z": z,
        "X": np.zeros(length),
        "staggered": np.mean(z * (-1.0) ** (np.arange(length) + 1)),
        "current": (2j * (right - left)).real,
        "energy": right.sum() + left.sum() + z @ fields(chain),
        f"entropy:{cut}": scipy.special.entr(schmidt**2).sum(),
        f"counts:{width}": np.bincount([i.bit_count() for i in range(2**width)], weights),
    }
    for letters in (["X", "Y", "Z"], ["S+", "S-", "Z"], ["S+", "S-"], ["Z"], ["X", "Y"]):
        sites = rng.choice(length, rng.integers(2, min(length, 6) + 1), replace=False).tolist()
        factors = [(str(rng.choice(letters)), site) for site in sites]
        found[" ".join(f"{letter}{site}" for letter, site in factors)] = mean(state, *factors)
    return found
