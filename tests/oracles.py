"""References that share no code with qtm."""

import collections
import contextlib
import functools
import itertools
import math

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


@contextlib.contextmanager
def bits(count):
    previous, ctx.prec = ctx.prec, int(count)
    try:
        yield
    finally:
        ctx.prec = previous


def _series_size(chain, magnons, t):
    """A bound on ‖Ht‖, and enough terms for an amplitude at the far end of the ring."""
    twist, fewer = abs(complex(chain.twist)), min(magnons, chain.length - magnons)
    reach = abs(t) * fewer * (4 * abs(chain.delta) + 2 * twist + 2 / twist)
    return reach, int(4.5 * reach) + 80 + chain.length * fewer // 2


def certified_seconds(chain, magnons, t):
    """About what the series and the dense exponential take."""
    size, (reach, terms) = math.comb(chain.length, magnons), _series_size(chain, magnons, t)
    growth = 1 + reach / 200
    return size * (2 * min(magnons, chain.length - magnons) + 2) * terms * 6e-7 * growth, size**3 * 1.5e-5 * growth**0.5


def certified(chain, initial, final, t):
    """G to far more than double precision, by the Taylor series on the state or the dense exponential, in flint."""
    length, magnons, t = chain.length, len(initial), complex(t)
    index, (reach, terms) = sector(length, magnons), _series_size(chain, magnons, t)
    start, end = index[tuple(sorted(initial))], index[tuple(sorted(final))]
    by_series, by_matrix = certified_seconds(chain, magnons, t)
    with bits(256 + 4.5 * reach if by_series < by_matrix or reach < 50 else 600 + 3 * reach * bool(t.imag)):
        kappa, factor = acb(complex(chain.twist)), acb(t) * -1j
        entries = collections.defaultdict(int, {(i, i): acb(0) for i in index.values()})
        for row, column, value in hamiltonian_entries(length, magnons, acb(complex(chain.delta)), 2 / kappa, 2 * kappa):
            entries[row, column] += factor * value
        places = sorted(entries)
        if by_matrix <= by_series and reach >= 50:
            matrix = acb_mat(len(index), len(index))
            for place in places:
                matrix[place] = entries[place]
            return matrix.exp()[end, start]
        (rows, columns), values = np.transpose(places), np.array([entries[place] for place in places])
        firsts = np.flatnonzero(np.diff(rows, prepend=-1))
        term = np.array([acb(int(i == start)) for i in range(len(index))])
        total = term[end]
        for order in range(1, terms):
            term = np.add.reduceat(values * term[columns], firsts) / order
            total += term[end]
        return total


def excess(amplitude, truth):
    """The true error over the stated one, the worse of that of the value and that of the logarithm."""
    with bits(300):
        ratios, truth = [0.0], acb(truth)
        if np.isfinite(amplitude.error):
            distance = max((acb(amplitude.value) - truth.mid()).abs_lower() - truth.rad(), 0)
            ratios.append(
                float(distance / amplitude.error)
                if amplitude.error
                else math.inf
                if distance > 1e-40 * abs(amplitude.value) + 1e-300
                else 0.0
            )
        if 0 < amplitude.log_error < math.inf:
            distance = abs((acb(amplitude.log).exp() / truth).log()).lower()
            ratios.append(float(distance / amplitude.log_error) if distance.is_finite() else math.inf)
        return max(ratios)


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
    """One periodic six-vertex row, vertex by vertex, on a dict from spin configurations to amplitudes."""
    total = collections.defaultdict(int)
    for first_edge in (0, 1):
        carried = {(first_edge, spins): amplitude for spins, amplitude in state.items()}
        for x in range(length):
            earlier, carried = carried, collections.defaultdict(int)
            for (edge, spins), amplitude in earlier.items():
                spin, amplitude = spins >> x & 1, amplitude * edges[edge]
                carried[edge, spins] += amplitude * (a if edge == spin else b)
                if edge != spin:
                    carried[spin, spins ^ 1 << x] += amplitude * (c_squared if spin else 1)
        for (edge, spins), amplitude in carried.items():
            if edge == first_edge:
                total[spins] += amplitude
    return total


def row_by_row(chain, initial, final, weights):
    """G_N as a flint ball, by applying 2N rows to the initial state."""
    with bits(256):
        length, delta, twist = chain.length, acb(complex(chain.delta)), acb(complex(chain.twist))
        state = {sum(1 << int(x) for x in initial): acb(1)}
        for w in map(acb, np.asarray(weights, dtype=complex).tolist()):
            c_squared = 1 + w * w - 2 * delta * w
            state = _row(state, length, 1, w, c_squared, [1, 1 / twist])
            state = _row(state, length, w, 1, c_squared, [twist, 1])
        return acb(state.get(sum(1 << int(x) for x in final), 0))


def free_fermions(length, twist, initial, final, t):
    """G at Δ = 0 as a flint ball: a determinant of one-particle propagators, with the boundary sign (−1)^(m−1)."""
    cutoff, sign = int(12 * abs(t)) + 150, (-1) ** (len(initial) - 1)
    with bits(300 + 8 * abs(t) + 3 * len(initial)):
        argument, hop = 4 * acb(complex(t)), -1j / acb(complex(twist))

        @functools.cache
        def single(d):
            images = range((-cutoff - d) // length, (cutoff - d) // length + 1)
            steps = [(w, d + w * length) for w in images]
            return sum(
                sign ** (w % 2) * hop**x * argument.bessel_j(abs(x)) * (-1) ** (x < 0 and x % 2) for w, x in steps
            )

        return acb_mat([[single(int(b - a)) for a in sorted(initial)] for b in sorted(final)]).det()


def neel_log(length, t):
    """log G of the Néel state at Δ = 0."""
    momenta = 2 * np.pi * (np.arange(length // 2) + (length // 2 % 2 == 0) / 2) / length
    return np.log(np.cos(4 * t * np.cos(momenta)) + 0j).sum()


def log_distance(first, second):
    """|first − second| up to multiples of 2πi."""
    difference = np.asarray(first) - np.asarray(second)
    return np.abs(difference.real + 1j * np.angle(np.exp(1j * difference.imag)))
