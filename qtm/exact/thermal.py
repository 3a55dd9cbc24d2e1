"""Thermodynamics from the whole spectrum."""

import math
from dataclasses import replace

import numpy as np

from qtm.exact.blocks import norm_bound, require_short
from qtm.exact.levels.classes import classes
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs
from qtm.model.levels import Symmetries
from qtm.model.method import Plan
from qtm.numerics import progress
from qtm.numerics.blas import single_threaded
from qtm.numerics.scaled import EPSILON
from qtm.numerics.threads import PLANNED_THREADS, run_all


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    h, cost = request.hamiltonian, COSTS.equilibrium
    require_short(h)
    # On an open chain the twist is a gauge.
    terms, length = (replace(h, twist=1 + 0j) if h.is_open else h).terms(), h.length
    is_flip_even = not h.strongest_field
    sectors = range(length // 2 + 1 if is_flip_even else length + 1)
    blocks = [own for magnons in sectors for own in classes(terms, magnons, Symmetries(), by_momentum=True)]
    blocks.sort(key=lambda block: -block.size)
    work = cost.eigenvalues_seconds * sum((1 if block.is_real else 3) * block.size**3 for block in blocks)
    seconds = cost.block_seconds * len(blocks) + work / PLANNED_THREADS
    seconds += len(weights) * (cost.modes_seconds + cost.level_seconds * 2**length)
    largest = max((20 if block.is_real else 40) * block.size**2 for block in blocks)
    memory = PLANNED_THREADS * largest + 30.0 * length * 2**length

    def run() -> Answer:
        with single_threaded():
            spectra = run_all(lambda block: np.linalg.eigvalsh(block.matrix().toarray()), blocks, label="blocks")
        energies = np.concatenate(spectra) + terms.diagonal()[2].real
        spins = np.repeat([length - 2 * block.magnons for block in blocks], list(map(len, spectra)))
        if is_flip_even:
            energies, spins = np.append(energies, energies[spins > 0]), np.append(spins, -spins[spins > 0])
        # LAPACK's eigenvalues are those of a matrix that is off by this much.
        noise = EPSILON * (8 + math.sqrt(len(spectra[0])) / 2) * norm_bound(terms)
        found = [_cumulants(energies, spins, noise, gibbs) for gibbs in progress.track(weights, "temperatures")]
        values, errors = np.array(found).transpose(1, 0, 2) / length
        return Answer.of(values, errors, levels=len(energies), largest_block=len(spectra[0]))

    return Plan(seconds, memory, run)


def _cumulants(energies: np.ndarray, spins: np.ndarray, noise: float, gibbs: Gibbs) -> tuple[Cumulants, Cumulants]:
    """Of the whole chain, and their errors if each level of K is off by up to δ.

    Each probability then changes by a share r = exp(2δ) − 1 at most. That moves a mean by r·σ and a variance by 2r·σ²,
    where σ is the deviation. Those of K move by δ and by 2δσ + δ² more.
    """
    k = gibbs.beta * energies + gibbs.bias * spins
    lowest = k.min()
    weights = np.exp(lowest - k)
    log_z, p = math.log(weights.sum()), weights / weights.sum()
    above, mean_m = np.sum(p * (k - lowest)), np.sum(p * spins)
    variance_k, variance_m = np.sum(p * (k - lowest - above) ** 2), np.sum(p * (spins - mean_m) ** 2)
    values = Cumulants(log_z - lowest, lowest + above, log_z + above, variance_k, mean_m, variance_m)
    shift = gibbs.beta * noise + 4 * EPSILON * abs(gibbs.bias) * spins.max()
    if not shift < 0.01:
        return values, Cumulants(*[math.inf] * len(values))
    share, sigma_k, sigma_m = math.expm1(2 * shift) + 32 * EPSILON, math.sqrt(variance_k), math.sqrt(variance_m)
    of_variance_k = 2 * share * variance_k + 2 * shift * sigma_k + shift**2
    of_m = share * sigma_m + 16 * EPSILON * abs(mean_m)
    errors = Cumulants(
        shift, shift + share * sigma_k, share * (1 + sigma_k), of_variance_k, of_m, 2 * share * variance_m + of_m**2
    )
    return values, Cumulants(*(np.array(errors) + 16 * EPSILON * np.abs(values) + 1e-300))
