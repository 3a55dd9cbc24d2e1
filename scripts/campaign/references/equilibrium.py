"""Thermal quantities and ground energies from all levels of a short chain, and of long ones from their pieces."""

import functools
import math

import mpmath
import numpy as np
import scipy.linalg
import scipy.sparse

from campaign.references import gates
from campaign.references.evolution import open_piece
from campaign.references.measuring import OPERATORS, action, factors_of, products_of
from campaign.references.spins import Spins
from campaign.references.truth import DOUBLE, FINE, Part, spread, with_rounding

QUANTITIES = ("free_energy", "energy", "entropy", "specific_heat", "magnetization", "susceptibility")


class Levels:
    """Of a Hermitian chain. The energies are Rayleigh quotients in long doubles."""

    def __init__(self, chain):
        self.chain, self.spins = chain, Spins(chain, [{tuple(range(m)): 1 for m in range(chain.length + 1)}])
        h = self.spins.hamiltonian(np.clongdouble)
        h = h if h.data.imag.any() else h.real
        self.magnons = sum(self.spins.down(x).astype(int) for x in range(chain.length))
        self.energies, self.sectors = np.zeros(self.spins.size, dtype=np.longdouble), []
        for count in range(chain.length + 1):
            own = np.flatnonzero(self.magnons == count)
            block = h[own][:, own]
            vectors = np.linalg.eigh(block.toarray().astype(complex if np.iscomplexobj(h) else float))[1]
            fine = vectors.astype(h.dtype)
            self.energies[own] = np.sum(fine.conj() * (block @ fine), axis=0).real / np.sum(abs(fine) ** 2, axis=0)
            self.sectors.append((own, vectors))
        self.error = 4 * FINE * abs(self.energies).max()

    def totals(self, temperature, shifts=0):
        """The six quantities of the whole chain."""
        t, energies = np.longdouble(temperature), self.energies + shifts
        least = energies.min()
        moments = (self.chain.length - 2 * self.magnons) * (0.5 if self.chain.units == "spin" else 1)
        above = (energies - least) / t
        z = np.exp(-above).sum()
        p = np.exp(-above) / z
        mean, m = p @ above, p @ moments
        heat, susceptibility = p @ (above - mean) ** 2, p @ (moments - m) ** 2 / t
        return np.array([least - t * np.log(z), p @ energies, np.log(z) + mean, heat, m, susceptibility])

    def rounding(self, temperature):
        """Judged by what it does to move each level by its error."""
        totals, signs = self.totals(temperature), np.random.default_rng(0).uniform(-1, 1, (3, len(self.energies)))
        changes = [abs(self.totals(temperature, self.error * own) - totals) for own in signs]
        return np.max(changes, axis=0) + 16 * FINE * abs(totals)

    @functools.cached_property
    def vectors(self):
        """Each in a column, after Ogita and Aishima's correction in long doubles. That squares the error of `tie`."""
        h = self.spins.hamiltonian(np.clongdouble)
        vectors = np.zeros(h.shape, dtype=h.dtype)
        for own, block in self.sectors:
            block, energies = block.astype(h.dtype), self.energies[own]
            excess, apart = block.conj().T @ block - np.eye(len(own)), energies - energies[:, None]
            residuals = block.conj().T @ (h[own][:, own] @ block - block * energies)
            is_apart = abs(apart) > 16 * self.error
            turn = np.where(is_apart, residuals / np.where(is_apart, apart, 1), -excess / 2)
            vectors[np.ix_(own, own)] = block + block @ turn
        return vectors

    def tie(self, energy, chosen=True):
        """Which of the chosen levels have this energy, and the error of their vectors in doubles."""
        size, distances = abs(self.energies).max(), abs(self.energies - energy)
        is_tied = chosen & (distances <= 16 * self.error)
        return is_tied, float(DOUBLE * size / np.min(distances[chosen & ~is_tied], initial=size or 1))

    def weights(self, temperature):
        """Boltzmann's, and the error of a mean with them."""
        if not temperature:
            is_tied, error = self.tie(self.energies.min())
            return is_tied / is_tied.sum(), 16 * DOUBLE + 4 * error
        weights = np.exp((self.energies.min() - self.energies) / temperature)
        return weights / weights.sum(), 16 * DOUBLE

    def blocks(self, text, origin=0):
        """An operator between the eigenvectors of each two sectors that it joins."""
        size = self.spins.size
        operator = scipy.sparse.csr_array((size, size), dtype=complex)
        for product, weight in products_of(self.chain, text):
            places, factors = action(self.spins, factors_of(product, origin))
            operator += scipy.sparse.csr_array(
                (complex(weight) * factors, (places, np.arange(size))), shape=(size, size)
            )
        joined = set(zip(*(self.magnons[own] for own in operator.nonzero()), strict=True))
        return {
            (m, n): self.sectors[m][1].conj().T
            @ (operator[self.sectors[m][0]][:, self.sectors[n][0]] @ self.sectors[n][1])
            for m, n in joined
        }

    def lines(self, a, b, temperature, origin=0):
        """For each two sectors, the levels i and k and the matrix with <a(t) b> = Σ matrix·exp(i(E_i − E_k)t)."""
        first, second, weights = self.blocks(a, origin), self.blocks(b, origin), self.weights(temperature)[0]
        for m, n in (pair for pair in first if pair[::-1] in second):
            rows, columns = self.sectors[m][0], self.sectors[n][0]
            yield rows, columns, weights[rows, None].astype(float) * first[m, n] * second[n, m].T

    def correlation(self, a, b, times, temperature, origin=0):
        phases, total = np.exp(1j * np.outer(times, self.energies)).astype(complex), np.zeros(len(times), dtype=complex)
        for rows, columns, matrix in self.lines(a, b, temperature, origin):
            total += np.sum(phases[:, rows] @ matrix * phases[:, columns].conj(), axis=1)
        return total


def _named(values, errors):
    return dict(zip(QUANTITIES, map(Part, np.transpose(values), np.transpose(errors)), strict=True))


def thermodynamics(chain, temperatures):
    levels = Levels(chain)
    return _named(
        *(np.array([part(t) for t in temperatures]) / chain.length for part in (levels.totals, levels.rounding))
    )


def hot_thermodynamics(chain, temperatures, width):
    """Of a long uniform chain. Each further site adds what the last one added to an open piece of this width."""
    pieces = [Levels(open_piece(chain, size)) for size in range(width - 3, width + 1)]
    totals = np.array([[piece.totals(t) for t in temperatures] for piece in pieces])
    added = np.diff(totals, axis=0)
    value = added[-1] + (totals[-1] - width * added[-1]) / chain.length * (chain.boundary == "open")
    rounding = np.array([pieces[-1].rounding(t) for t in temperatures])
    return _named(value, abs(added[2] - added[1]) + abs(added[1] - added[0]) / 30 + 2 * rounding)


def free_gas(chain, temperatures):
    """The infinite chain at Δ = 0. The mean over equally spaced momenta converges exponentially."""
    spin = 0.5 if chain.units == "spin" else 1
    band, h = 4 * np.longdouble(chain.coupling) * spin**2, np.longdouble(chain.field) * spin

    def means(t, share):
        count = int(share * (float(abs(band)) / t + 4))
        energy = band * np.cos(4 * np.arctan(np.longdouble(1)) * (np.arange(count) + 0.5) / count) - 2 * h
        x = energy / t
        falling = np.exp(-abs(x))
        n, variance = np.where(x > 0, falling, 1) / (1 + falling), falling / (1 + falling) ** 2
        entropy = np.log1p(falling) + abs(x) * falling / (1 + falling)
        e = energy * n + h
        return np.mean(
            [e - t * entropy, e, entropy, x**2 * variance, spin - 2 * spin * n, 4 * spin**2 * variance / t], 1
        )

    fine, coarse = (np.array([means(t, share) for t in temperatures]) for share in (12, 9))
    return _named(fine, abs(fine - coarse) + 16 * FINE * abs(fine))


def ground_energy(chain, magnons):
    levels = Levels(chain)
    energies = levels.energies if magnons is None else levels.energies[levels.magnons == magnons]
    return {"value": Part(energies.min(), levels.error)}


def sector_ground_energy(chain, magnons):
    """The Rayleigh quotient of the lowest eigenvector, whose error is of second order."""
    h = Spins(chain, [{tuple(range(magnons)): 1}]).hamiltonian(np.clongdouble)
    matrix = h.astype(complex).toarray()
    vector = scipy.linalg.eigh(matrix if matrix.imag.any() else matrix.real, subset_by_index=[0, 0])[1][:, 0]
    vector = vector.astype(np.clongdouble)
    energy = np.sum(vector.conj() * (h @ vector)).real / np.sum(abs(vector) ** 2)
    return {"value": Part(energy, 16 * FINE * abs(h).sum(axis=0).max())}


def infinite_ground_energy(chain):
    """Yang and Yang's energy per site in no field, for a positive coupling and Δ > −1."""
    with mpmath.workdps(22):
        delta, pi = mpmath.mpf(chain.delta), mpmath.pi
        if delta > 1:
            eta = mpmath.acosh(delta)
            terms = (1 / (1 + mpmath.exp(2 * eta * n)) for n in range(1, int(26 / eta) + 2))
            pauli = -2 * mpmath.sinh(eta) * (1 + 4 * mpmath.fsum(terms))
        elif delta == 1:
            pauli = -4 * mpmath.log(2)
        else:
            gamma = mpmath.acos(delta)
            pauli = (
                -4
                * mpmath.sin(gamma)
                * mpmath.quad(
                    lambda x: mpmath.sinh((pi - gamma) * x) / (mpmath.sinh(pi * x) * mpmath.cosh(gamma * x)),
                    [0, 1, 8, 30 / gamma],
                )
            )
        value = (pauli + delta * (chain.units != "pauli")) * chain.coupling / (4 if chain.units == "spin" else 1)
        return {"value": Part(np.longdouble(str(value)), 16 * FINE * chain.coupling * (4 + abs(chain.delta)))}


def _correlations(levels, a, b, times, temperature, sites, origin=0):
    if a in OPERATORS:
        return np.transpose([levels.correlation(f"{a}{x}", b, times, temperature, origin) for x in sites])
    return levels.correlation(a, b, times, temperature, origin)


def correlation(chain, a, b, times, temperature):
    """The eigenvectors are in doubles."""
    levels = Levels(chain)
    sizes = [sum(abs(weight) for _, weight in products_of(chain, text)) for text in (a, b)]
    values = _correlations(levels, a, b, times, temperature, range(chain.length))
    return {"value": Part(values, levels.weights(temperature)[1] * max(math.prod(sizes), 1))}


def structure_factor(chain, q, omega, temperature, width, operator):
    """A Gaussian for each pair of levels. Without frequencies it is the static one."""
    levels, sites, values = Levels(chain), range(chain.length), []
    adjoint = operator.translate(str.maketrans("+-", "-+"))
    for own in q:
        a, b = (
            " + ".join(f"{np.exp(sign * 1j * own * x).item()}*{name}{x}" for x in sites)
            for sign, name in ((1, adjoint), (-1, operator))
        )
        total = np.zeros(np.shape(omega), dtype=complex)
        for rows, columns, matrix in levels.lines(a, b, temperature):
            if omega is not None:
                gaps = np.subtract.outer(levels.energies[rows], levels.energies[columns]).astype(float)
                matrix = (
                    matrix * np.exp(-(np.add.outer(omega, gaps) ** 2) / (2 * width**2)) / width / math.sqrt(math.tau)
                )
            total += matrix.sum(axis=(-2, -1))
        values.append(total.real / chain.length)
    return {"value": Part(np.array(values), levels.weights(temperature)[1] * chain.length / min(width or 1, 1))}


def circuit_correlation(circuit, a, b, times):
    """Tr[A·U·B·U†] over the number of states, for two products."""
    spins = Spins(circuit.chain, [{tuple(range(m)): 1 for m in range(circuit.length + 1)}])
    (first, of_first), (second, of_second) = (action(spins, factors_of(own)) for own in (a, b))
    columns = [gates.evolved(circuit, spins, vector, times) for vector in np.eye(spins.size, dtype=np.clongdouble)]
    values = [
        np.sum(u[first].conj() * of_first[:, None] * u[:, second] * of_second) / spins.size
        for u in np.transpose(columns, (1, 2, 0))
    ]
    return {"value": Part(np.array(values), 1e3 * FINE)}


def precise_correlation(chain, a, b, times, temperature):
    """With no eigenvectors, by evolving whole matrices. None if that takes too long."""
    spins = Spins(chain, [{tuple(range(m)): 1 for m in range(chain.length + 1)}])
    reach = abs(spins.hamiltonian(complex)).sum(axis=0).max() * (2 * abs(times).max() + 1 / temperature)
    if spins.size**2 * (reach + 3 * len(times)) > 4e5:
        return None

    def compute(dtype):
        one = np.eye(spins.size, dtype=dtype)
        weights = spins.evolved(one, np.array([-1j / dtype(temperature).real]))[0]
        products = [f"{a}{x}" for x in range(chain.length)] if a in OPERATORS else [a]
        places, factors = action(spins, factors_of(b))
        # Tr[A·U·B·ρ·U†], where row i of B·ρ comes from the rows that B takes to i.
        moved = np.zeros_like(one)
        np.add.at(moved, places, factors[:, None] * weights / np.trace(weights))
        rows = []
        for t, half in zip(times, spins.evolved(moved, times), strict=True):
            whole = spins.evolved(half.conj().T.copy(), np.array([t]))[0].conj().T
            actions = (action(spins, factors_of(product)) for product in products)
            rows.append([np.sum(factors * whole[np.arange(spins.size), places]) for places, factors in actions])
        return {"value": np.array(rows) if a in OPERATORS else np.array(rows)[:, 0]}

    value, error = with_rounding(compute)["value"]
    return {"value": Part(value, error + 16 * FINE)}


def infinite_correlation(chain, a, b, times, temperature, width):
    """On the sites 0 and 1, from open pieces round them."""
    fine, coarse = (
        _correlations(Levels(open_piece(chain, size)), a, b, times, temperature, [0, 1], size // 2 - 1)
        for size in (width, width - 2)
    )
    return {"value": Part(fine, spread(fine - coarse) + 16 * DOUBLE)}
