"""Whole state vectors in the order of numpy.kron, with 0 for up. They share no code with qtm."""

import functools

import numpy as np
import scipy.sparse
import scipy.sparse.linalg

PAULI = {"X": np.array([[0, 1], [1, 0]]), "Y": np.array([[0, -1j], [1j, 0]]), "Z": np.diag([1, -1])}


def basis_state(down):
    return functools.reduce(np.kron, np.eye(2, dtype=complex)[np.asarray(down, dtype=int)])


def applied(operator, vector, x):
    """An operator on the sites from x on."""
    return (operator @ vector.reshape(2**x, len(operator), -1)).ravel()


def evolved(down, delta, t, twist=1, is_ring=False):
    length = len(down)
    states = np.arange(2**length)
    hamiltonian = scipy.sparse.csr_array((2**length, 2**length), dtype=complex)
    for x in range(length if is_ring else length - 1):
        here, there = 1 << (length - 1 - x), 1 << (length - 1 - (x + 1) % length)
        for occupied, weight in ((here, 2 / twist), (there, 2 * twist)):
            old = states[states & (here | there) == occupied]
            entries = np.repeat([weight, -2 * delta], len(old))
            places = np.append(old ^ here ^ there, old), np.tile(old, 2)
            hamiltonian += scipy.sparse.csr_array((entries, places), shape=hamiltonian.shape)
    return scipy.sparse.linalg.expm_multiply(-1j * t * hamiltonian, basis_state(down))


def measured(vector, name):
    """A product such as "X0 Y2", "entropy:3" or "counts:3", in the normalised state."""
    vector, (kind, _, cut) = vector / np.linalg.norm(vector), name.partition(":")
    if kind == "entropy":
        weights = np.linalg.svd(vector.reshape(2 ** int(cut), -1), compute_uv=False) ** 2
        return -weights @ np.log(weights + 1e-300)
    if kind == "counts":
        weights = np.linalg.norm(vector.reshape(2 ** int(cut), -1), axis=1) ** 2
        return np.bincount([index.bit_count() for index in range(len(weights))], weights)
    image = vector
    for factor in name.split():
        image = applied(PAULI[factor[0]], image, int(factor[1:]))
    return np.vdot(vector, image).real


def tensor(site):
    """[left, spin, right] of a tensor that is stored in blocks."""
    left, right = (np.repeat(np.arange(len(bond)), bond) for bond in (site.left, site.right))
    is_stored = left[:, None, None] + np.arange(2)[:, None] + site.offset == right
    whole = np.zeros(is_stored.shape, dtype=complex)
    whole[is_stored] = site.data
    return whole


def contracted(sites):
    """The vector of a matrix product state, with the trace over its outer bond."""
    product = functools.reduce(lambda a, b: np.tensordot(a, b, 1), map(tensor, sites))
    return np.trace(product, axis1=0, axis2=-1).ravel()
