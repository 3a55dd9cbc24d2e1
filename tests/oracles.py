"""References that share no code with qtm."""

import functools
import itertools

import mpmath
import numpy as np
import scipy.linalg
import scipy.sparse
from flint import acb, acb_mat, ctx


def sector(length, magnons):
    return {sites: i for i, sites in enumerate(itertools.combinations(range(length), magnons))}


def hamiltonian_entries(length, magnons, delta, right, left):
    """(row, column, value), with repeats to be summed."""
    index = sector(length, magnons)
    for sites, column in index.items():
        down = set(sites)
        for x in sites:
            for step, weight in ((1, right), (-1, left)):
                y = (x + step) % length
                if y not in down:
                    yield index[tuple(sorted(down - {x} | {y}))], column, weight
                    yield column, column, -2 * delta


def sparse_hamiltonian(length, magnons, delta, twist=1.0):
    size = len(sector(length, magnons))
    rows, columns, values = zip(
        (0, 0, 0j), *hamiltonian_entries(length, magnons, delta, 2 / twist, 2 * twist), strict=True
    )
    return scipy.sparse.csr_array((values, (rows, columns)), shape=(size, size))


def hamiltonian(length, magnons, delta, twist=1.0):
    return sparse_hamiltonian(length, magnons, delta, twist).toarray()


@functools.lru_cache(maxsize=32)
def _eigensystem(length, magnons, delta, twist):
    return np.linalg.eigh(hamiltonian(length, magnons, delta, twist))


def evolution(chain, magnons, t):
    """exp(-iHt) in doubles, by diagonalisation where H is Hermitian."""
    delta, twist = complex(chain.delta), complex(chain.twist)
    if delta.imag == 0 and abs(abs(twist) - 1) < 1e-15:
        energies, vectors = _eigensystem(chain.length, magnons, delta, twist)
        return (vectors * np.exp(-1j * energies * t)) @ vectors.conj().T
    return scipy.linalg.expm(-1j * t * hamiltonian(chain.length, magnons, delta, twist))


def dense(chain, initial, final, t):
    index = sector(chain.length, len(initial))
    return evolution(chain, len(initial), t)[index[tuple(sorted(final))], index[tuple(sorted(initial))]]


def certified(chain, initial, final, t):
    """G as a flint ball of relative radius below 1e-25: the Taylor series on the state, in ball arithmetic."""
    length, magnons, t = chain.length, len(initial), complex(t)
    index = sector(length, magnons)
    twist = abs(complex(chain.twist))
    reach = abs(t) * min(magnons, length - magnons) * (4 * abs(chain.delta) + 2 * twist + 2 / twist)
    previous = ctx.prec
    ctx.prec = int(300 + 6 * reach)
    try:
        kappa, factor = acb(complex(chain.twist)), acb(t) * -1j
        matrix = acb_mat(len(index), len(index))
        for row, column, value in hamiltonian_entries(length, magnons, acb(complex(chain.delta)), 2 / kappa, 2 * kappa):
            matrix[row, column] += factor * value
        term, row = acb_mat(len(index), 1), index[tuple(sorted(final))]
        term[index[tuple(sorted(initial))], 0] = 1
        total = term[row, 0]
        for order in range(1, int(4 * reach) + 60 + length * magnons):
            term = matrix * term / order
            total += term[row, 0]
        return total
    finally:
        ctx.prec = previous


def true_value(chain, initial, final, t):
    """G, correctly rounded to a complex double."""
    return complex(certified(chain, initial, final, t))


def by_mpmath(chain, initial, final, t, digits):
    with mpmath.workdps(digits + 30):
        delta, twist, t = (mpmath.mpmathify(x) for x in (chain.delta, chain.twist, t))
        index = sector(chain.length, len(initial))
        matrix = mpmath.zeros(len(index))
        for row, column, value in hamiltonian_entries(chain.length, len(initial), delta, 2 / twist, 2 * twist):
            matrix[row, column] += value
        return mpmath.expm(-1j * t * matrix)[index[tuple(final)], index[tuple(initial)]]


def _row(state, length, a, b, c_squared, edges):
    """One periodic six-vertex row on a tensor with an axis for each site, vertex by vertex."""
    vertex = np.zeros((2, 2, 2, 2), dtype=state.dtype)  # right, top, left, bottom
    for spin in (0, 1):
        vertex[spin, spin, spin, spin] = a
        vertex[spin, 1 - spin, spin, 1 - spin] = b
    vertex[1, 0, 0, 1], vertex[0, 1, 1, 0] = c_squared, 1
    vertex *= np.array(edges)[:, None, None, None]
    total = 0
    for edge in (0, 1):
        carried = np.zeros((2, *state.shape), dtype=state.dtype)
        carried[edge] = state
        for x in range(length):
            carried = np.moveaxis(np.tensordot(vertex, carried, ([2, 3], [0, x + 1])), 1, x + 1)
        total = total + carried[edge]
    return total


def row_by_row(chain, initial, final, weights):
    """G_N in extended precision, by applying 2N rows to the initial state."""
    length, delta, twist = chain.length, np.clongdouble(chain.delta), np.clongdouble(chain.twist)
    state = np.zeros((2,) * length, dtype=np.clongdouble)
    state[tuple(int(x in initial) for x in range(length))] = 1
    for w in np.asarray(weights, dtype=np.clongdouble):
        c_squared = 1 + w * w - 2 * delta * w
        state = _row(state, length, 1, w, c_squared, [1, 1 / twist])
        state = _row(state, length, w, 1, c_squared, [twist, 1])
    return complex(state[tuple(int(x in final) for x in range(length))])


def free_fermion_log(length, twist, initial, final, t, bits=400):
    """log G at Δ = 0: a determinant of one-particle propagators, with the boundary sign (−1)^(m−1)."""
    previous = ctx.prec
    ctx.prec = bits
    try:
        magnons, argument, hop = len(initial), 4 * acb(complex(t)), -1j / acb(complex(twist))
        cutoff = int(12 * abs(t)) + 150

        @functools.cache
        def single(d):
            images = range((-cutoff - d) // length, (cutoff - d) // length + 1)
            sign = -1 if magnons % 2 == 0 else 1
            return sum(
                (sign ** (w % 2) * hop ** (d + w * length) * argument.bessel_j(d + w * length) for w in images), acb(0)
            )

        determinant = acb_mat([[single(int(b - a)) for a in sorted(initial)] for b in sorted(final)]).det()
        assert determinant.rel_accuracy_bits() > 70
        return complex(determinant.mid().log())
    finally:
        ctx.prec = previous


def log_distance(first, second):
    """|first − second| up to multiples of 2πi."""
    difference = np.asarray(first) - np.asarray(second)
    return np.abs(difference.real + 1j * np.angle(np.exp(1j * difference.imag)))
