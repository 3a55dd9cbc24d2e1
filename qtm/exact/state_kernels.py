"""Observables of a state vector in the order of the rank Σ_j C(x_j, j) of its ascending sites."""

import numpy as np

from qtm.numerics.jit import kernel


@kernel
def observe(
    vector: np.ndarray,
    ranks: np.ndarray,
    sites: np.ndarray,
    start: int,
    count: int,
    site: int,
    density: np.ndarray,
    hops: np.ndarray,
) -> None:
    """Over `count` states from `start`, whose sites and then L are in `sites`, add up for each site x:

    density[x]: the weight of the states with x down, and with `site` down too unless that is negative.
    hops[x]: conj(ψ after a hop from x to x + 1)·ψ.
    """
    magnons = len(sites) - 1
    length = sites[magnons]
    for index in range(start, start + count):
        value = vector[index]
        weight, counted = value.real * value.real + value.imag * value.imag, site < 0
        for j in range(magnons):
            counted |= sites[j] == site
        for j in range(magnons if counted else 0):
            x = sites[j]
            density[x] += weight
            if x + 1 < sites[j + 1]:
                hops[x] += vector[index + (ranks[j - 1, x] if j else 1)].conjugate() * value
            elif x + 1 == length and sites[0] > 0:
                turned = 0
                for i in range(magnons - 1):
                    turned += ranks[i + 1, sites[i]]
                hops[x] += vector[turned].conjugate() * value
        for j in range(magnons):
            sites[j] += 1
            if sites[j] < sites[j + 1]:
                break
            sites[j] = j
