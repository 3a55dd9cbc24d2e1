"""Random problems at Δ = 0, and their answers from the dense Hamiltonian of the spins, which knows no fermions."""

import functools
import itertools
from typing import NamedTuple

import numpy as np
import scipy.special
from flint import acb, acb_mat

import qtm
from qtm.numerics.multiprecision import precision

RAISE = np.array([[0, 1], [0, 0]], dtype=complex)
MATRICES = {"X": RAISE + RAISE.T, "Y": 1j * (RAISE.T - RAISE), "Z": np.diag([1.0, -1]), "S+": RAISE, "S-": RAISE.T}
# Of the oracle: its state is right to the last bit, and is measured in doubles.
ORACLE_ERROR = 1e-15


class Case(NamedTuple):
    chain: qtm.Chain
    initial: tuple[int, ...]
    final: tuple[int, ...]
    t: complex


def random_case(rng, longest=8):
    def pick(*choices):
        return choices[rng.integers(len(choices))]

    def numbers(count):
        real, imaginary = rng.normal(size=(2, count))
        weak = real * 10.0 ** rng.integers(-8, 1, count) * rng.integers(0, 2, count)
        return pick(real, real, real + 0.3j * imaginary, weak).tolist()

    length, boundary = int(rng.integers(2, longest + 1)), pick("open", "periodic")
    phase = np.exp(1j * rng.uniform(-3, 3))
    twist = pick(1, 1, -1, 1j, phase, phase, phase * rng.uniform(0.5, 2), pick(0.2, 3.0))
    coupling = pick(1, 1, -0.5, numbers(length - 1 if boundary == "open" else length))
    field = pick(0, 0, 0.25, numbers(length))
    units = pick("pauli", "qubit", "spin")
    chain = qtm.Chain(length, 0, twist, boundary=boundary, units=units, coupling=coupling, field=field)
    magnons = rng.integers(0, length + 1) if rng.random() < 0.1 else rng.integers(1, length)
    initial, final = (tuple(sorted(rng.choice(length, magnons, replace=False).tolist())) for _ in range(2))
    t = pick(1e-6, 0.1, 1, 1, 3, 10, 40) * rng.uniform(0.3, 1) * pick(1, 1, 1, -1, -1j, phase, 1 - 0.02j)
    return Case(chain, initial, pick(initial, final), complex(t))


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


def best(function, *arguments, **options):
    """The result, and whether it met the tolerance. One that missed must be within its error too."""
    try:
        return function(*arguments, method="free", **options), True
    except qtm.AccuracyError as error:
        return error.result, False


def amplitude_ratio(result, ball):
    """True over stated error, by the logarithm where it has one, which also holds beyond the range of doubles."""
    with precision(300):
        if not np.isfinite(result.error) and not np.isfinite(result.log_error):
            return 0.0
        if 0 < result.log_error < np.inf and not 1e-290 < abs(result.value) < 1e290:
            return float(abs((acb(result.log).exp() / ball).log())) / result.log_error
        distance = float(abs(acb(result.value) - ball).lower())
        return distance / result.error if distance > 0 else 0.0


def trial(rng, longest=8):
    """A case, the ratio of true to stated error for each quantity, and whether all met their tolerances."""
    chain, initial, final, t = case = random_case(rng, longest)
    balls = evolved(chain, initial, t, 300 + int(40 * abs(t)))
    tolerance = [{}, {"atol": 0}, {"atol": 0, "rtol": 1e-14}, {"atol": 1e-3, "rtol": 1e-3}][rng.integers(4)]
    amplitude, is_met = best(qtm.propagator, chain, initial, final, t, **tolerance)
    ratios = {"G": amplitude_ratio(amplitude, balls[final])}
    expected = quantities(rng, chain, normalised(chain.length, balls))
    results, are_met = best(qtm.observe, chain, initial, t, list(expected), atol=[1e-3, 1e-8, 1e-11][rng.integers(3)])
    for name, value in expected.items():
        ratios[name] = float(np.max(np.abs(results[name].value - value) / (results[name].error + ORACLE_ERROR)))
    return case, ratios, are_met and (is_met or balls[final].contains(0))
