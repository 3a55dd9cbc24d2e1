"""Sums over a state vector in the order of the rank Σ_j C(x_j, j) of its ascending sites.

Each kernel takes a stretch of the vector. `sites` holds those of its first state and then L, and is advanced.
"""

import numpy as np

from qtm.exact.ranked_kernels import next_subset
from qtm.numerics.jit import kernel

DENSITY, CONTACT, HOP = range(3)
Z, RAISE, LOWER = range(3)


@kernel
def neighbours(
    vector: np.ndarray, start: int, stop: int, sites: np.ndarray, ranks: np.ndarray, sums: np.ndarray
) -> None:
    """Add up for each site x: <n_x>, <n_x n_{x+1}> and <σ⁺_x σ⁻_{x+1}>, where n counts a down spin."""
    magnons = len(sites) - 1
    length = sites[magnons]
    for index in range(start, stop):
        value = vector[index]
        weight = value.real * value.real + value.imag * value.imag
        for j in range(magnons):
            x = sites[j]
            sums[DENSITY, x] += weight
            if x + 1 < sites[j + 1]:
                sums[HOP, x] += vector[index + (ranks[j - 1, x] if j else 1)].conjugate() * value
            elif x + 1 < length or sites[0] == 0:
                sums[CONTACT, x] += weight
            else:
                turned = 0
                for i in range(magnons - 1):
                    turned += ranks[i + 1, sites[i]]
                sums[HOP, x] += vector[turned].conjugate() * value
        next_subset(sites, len(sites) - 1, 0)


@kernel
def string(
    ket: np.ndarray, start: int, stop: int, sites: np.ndarray, ranks: np.ndarray, word: np.ndarray, bra: np.ndarray
) -> complex:
    """<bra|word|ket>. word: rows of (site, operator) by ascending site. ranks: the table of the bra's sector."""
    magnons, total = len(sites) - 1, 0j
    for index in range(start, stop):
        # Merge the word into the down sites, and rank the new ones as they come.
        j, found, rank, sign = 0, 0, 0, 1.0
        for letter in range(len(word) + 1):
            site = word[letter, 0] if letter < len(word) else sites[magnons]
            while sites[j] < site:
                if found < len(ranks):
                    rank += ranks[found, sites[j]]
                found, j = found + 1, j + 1
            if letter == len(word):
                break
            is_down, operator = sites[j] == site, word[letter, 1]
            if operator == (LOWER if is_down else RAISE):
                sign = 0.0
                break
            if operator == RAISE:
                j += 1
            elif operator == LOWER:
                if found < len(ranks):
                    rank += ranks[found, site]
                found += 1
            elif is_down:
                sign = -sign
        if sign:
            total += sign * bra[rank].conjugate() * ket[index]
        next_subset(sites, len(sites) - 1, 0)
    return total


@kernel
def counts(vector: np.ndarray, start: int, stop: int, sites: np.ndarray, first: int, sums: np.ndarray) -> None:
    """Add up the weight of each number of down spins on the len(sums) − 1 sites from `first` on."""
    for index in range(start, stop):
        inside = 0
        for j in range(len(sites) - 1):
            inside += first <= sites[j] < first + len(sums) - 1
        sums[inside] += vector[index].real ** 2 + vector[index].imag ** 2
        next_subset(sites, len(sites) - 1, 0)
