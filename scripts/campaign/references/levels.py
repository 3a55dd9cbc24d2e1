"""Levels and their states: of a sector with its symmetries, and of free fermions on a long open chain."""

import itertools

import numpy as np
import scipy.linalg

from campaign.references import evolution
from campaign.references.equilibrium import Levels
from campaign.references.measuring import quantity
from campaign.references.spins import Spins, terms_of
from campaign.references.truth import DOUBLE, FINE, Part


def _image(spins, site_of, is_flipped=False):
    """Where each state goes when the spin of each site x moves to site_of(x)."""
    keys = np.zeros_like(spins.keys)
    for x in range(spins.length):
        keys ^= (spins.down(x) ^ is_flipped) * spins.codes[site_of(x)]
    return np.searchsorted(spins.keys, keys)


def _symmetric_states(spins, momentum=None, parity=None, flip=None):
    """An orthonormal basis of them: the null space of Σ |operator − eigenvalue|²."""
    length, one = spins.length, np.eye(spins.size)
    conditions = []
    if momentum is not None:
        conditions.append((_image(spins, lambda x: (x + 1) % length), np.exp(2j * np.pi * momentum / length)))
    if parity is not None:
        conditions.append((_image(spins, lambda x: length - 1 - x), parity))
    if flip is not None:
        conditions.append((_image(spins, lambda x: x, True), flip))
    if not conditions:
        return one
    misses = [one[:, image] - value * one for image, value in conditions]
    values, vectors = np.linalg.eigh(sum(miss.conj().T @ miss for miss in misses))
    return vectors[:, values < 1e-9]


def energies(chain, magnons, **symmetries):
    """In rising order, as Rayleigh quotients in long doubles; and their error."""
    spins = Spins(chain, [{tuple(range(m)): 1 for m in (range(chain.length + 1) if magnons is None else [magnons])}])
    h, basis = spins.hamiltonian(np.clongdouble), _symmetric_states(spins, **symmetries)
    matrix = basis.conj().T @ (h.astype(complex) @ basis)
    vectors = (basis @ np.linalg.eigh(matrix if matrix.imag.any() else matrix.real)[1]).astype(np.clongdouble)
    values = np.sort(np.sum(vectors.conj() * (h @ vectors), axis=0).real / np.sum(abs(vectors) ** 2, axis=0))
    size, spacings = abs(h).sum(axis=0).max(), np.diff(values)
    # Doubles do not separate the vectors of closer levels.
    return values, 16 * FINE * size + np.max(spacings[spacings < 64 * DOUBLE * size], initial=0)


def _chosen(values, error, count, near):
    values = values[:count] if near is None else np.sort(values[np.argsort(abs(values - near))[:count]])
    return {"energies": Part(values, error)}


def spectrum(chain, count=None, near=None, magnons=None, **symmetries):
    return _chosen(*energies(chain, magnons, **symmetries), count, near)


def spacings(chain, magnons):
    values, error = energies(chain, magnons)
    gaps = np.diff(values)
    larger = np.maximum(gaps[1:], gaps[:-1])
    ratio = np.mean(np.minimum(gaps[1:], gaps[:-1]) / larger)
    return {"gap": Part(gaps[0], 2 * error), "gap_ratio": Part(ratio, np.mean(4 * error / larger))}


def free_spectrum(chain, count, magnons):
    """Of an open chain at Δ = 0. Only so many modes on each side of the Fermi level take part."""
    hop, _, _, field = (own.real for own in terms_of(chain, lambda numbers: numbers.astype(np.clongdouble)))
    vectors = scipy.linalg.eigh_tridiagonal(-2 * field.astype(float), hop.astype(float))[1].astype(np.longdouble)
    modes = np.sort((2 * hop @ (vectors[1:] * vectors[:-1]) - 2 * field @ vectors**2) / np.sum(vectors**2, axis=0))
    filled = np.count_nonzero(modes < 0) if magnons is None else magnons
    low, near = max(filled - count, 0), modes[max(filled - count, 0) : filled + count]
    sums = [
        field.sum() + modes[:low].sum() + sum(own)
        for size in (range(len(near) + 1) if magnons is None else [magnons - low])
        for own in itertools.combinations(near, size)
    ]
    return _chosen(np.sort(sums), DOUBLE * abs(modes).max() + 16 * FINE * abs(modes).sum(), count, None)


def eigenstate(chain, magnons, index=0):
    """Its factors by sites, and its error; which is infinite if the level is degenerate."""
    levels = Levels(chain)
    chosen = np.full(levels.spins.size, True) if magnons is None else levels.magnons == magnons
    place = np.flatnonzero(chosen)[np.argsort(levels.energies[chosen])[index]]
    is_tied, error = levels.tie(levels.energies[place], chosen)
    down = np.transpose([levels.spins.down(x) for x in range(chain.length)])
    own = np.flatnonzero(levels.magnons == levels.magnons[place])
    factors = {tuple(np.flatnonzero(down[k]).tolist()): levels.vectors[k, place] for k in own}
    return factors, error if is_tied.sum() == 1 else np.inf


def with_error_of_state(truth, error):
    """error: of its vector before the correction."""
    return {
        name: Part(value, own + 8 * error * (FINE / DOUBLE + 4 * error) * (1 + abs(value)))
        for name, (value, own) in truth.items()
    }


def from_eigenstate(model, state, times, names):
    return with_error_of_state(evolution.observables(model, state[0], times, names), state[1])


def mean_over_time(chain, initial, names):
    """Σ over the distinct levels of the quantity in the part of the state that has that energy."""
    levels, totals, error = Levels(chain), dict.fromkeys(names, 0), 0
    start, is_left = levels.spins.vector(initial, np.clongdouble), np.isin(levels.magnons, [*map(len, initial)])
    start /= np.sqrt(np.sum(abs(start) ** 2))
    while is_left.any():
        is_tied, own = levels.tie(levels.energies[is_left][0], np.isin(levels.magnons, [*map(len, initial)]))
        part = levels.vectors[:, is_tied] @ (levels.vectors[:, is_tied].conj().T @ start)
        is_left, error, weight = is_left & ~is_tied, max(error, own), np.sum(abs(part) ** 2)
        for name in names:
            totals[name] += weight * quantity(levels.spins, start, part / np.sqrt(weight) if weight else start, name)
    return with_error_of_state({name: Part(total, 64 * FINE) for name, total in totals.items()}, error)
