"""Correlations in a ground state: <A(t) B> = exp(iE₀t) <A† 0| exp(−iHt) |B 0>."""

import collections
import math

import numpy as np

from qtm.exact.blocks import operator_matrix, sector_states
from qtm.exact.chebyshev import LOG_ROUNDING
from qtm.exact.frame import Framed
from qtm.exact.quench import Evolutions
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, EquilibriumRequest, GroundCorrelators, charge
from qtm.model.errors import LimitError
from qtm.model.limits import binomial
from qtm.model.measurements import WordSum, adjoint
from qtm.model.method import Plan
from qtm.model.superposition import Component
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, shifted

_MOST_SITES = 62


def plan_ground_correlation(request: EquilibriumRequest, asked: GroundCorrelators) -> Plan[Answer]:
    h, length, times = request.hamiltonian, request.hamiltonian.length, asked.times + 0j
    if length > _MOST_SITES:
        raise LimitError(f"method 'exact' gives correlations in the ground state of up to {_MOST_SITES} sites")
    grounds = [state.components()[0] for state in asked.states]
    log_error = max(math.log(np.min(request.atols) / 100), LOG_ROUNDING)
    by_right: dict[WordSum, list[int]] = {}
    for index, (_, right) in enumerate(asked.pairs):
        by_right.setdefault(right, []).append(index)

    # An operator may lead from a small sector into a large one.
    reached = [own.magnons + charge(right) for own in grounds for right in by_right]
    evolved = collections.Counter(magnons for magnons in reached if 0 <= magnons <= length)
    size_of_sector = max(binomial(length, magnons) for magnons in (*evolved, *(own.magnons for own in grounds)))

    def evolutions(states: list[Component]) -> tuple[Framed, Evolutions]:
        framed = Framed(h, states, times, log_error, whole=True)
        return framed, Evolutions(framed, framed.states[:1], times, log_error, request.budget, 0.0)

    def run() -> Answer:
        values, errors = np.zeros((len(times), len(asked.pairs)), dtype=complex), np.zeros(len(times))
        for ground, energy in zip(grounds, asked.energies, strict=True):
            for right, indices in progress.track(list(by_right.items()), "operators"):
                if not 0 <= (magnons := ground.magnons + charge(right)) <= length:
                    continue
                bases = sector_states(length, magnons), sector_states(length, ground.magnons)
                operators = [right, *(adjoint(asked.pairs[index][0]) for index in indices)]
                images = [operator_matrix(_mirrored(own, length), *bases) @ ground.coefficients for own in operators]
                if np.abs(images[0]).max() < 1e-100:
                    continue
                framed, evolving = evolutions([Component(magnons, image, None) for image in images])
                bras = np.array([own.coefficients for own in framed.states[1:]]).conj()
                for ((place, vector, size),) in evolving.states():
                    factor = shifted(size.mantissa, size.exponent) * np.exp(1j * energy * times[place])
                    values[place, indices] += factor * np.einsum("ij,j", bras, vector.ranked) / len(grounds)
                    errors[place] = max(errors[place], shifted(size.error, size.exponent))
        errors += asked.inherited_errors + EPSILON * (
            32 + math.sqrt(size_of_sector) + np.abs(times) * max(map(abs, asked.energies))
        )
        return Answer.of(values, np.broadcast_to(errors[:, None], values.shape), ground_states=len(grounds))

    samples = {magnons: evolutions([Component.of_sites(np.arange(magnons))])[1] for magnons in evolved}
    terms = sum(len(left) + len(right) for left, right in asked.pairs) + len(asked.pairs) * len(times) / 10
    seconds = sum(count * samples[magnons].seconds for magnons, count in evolved.items())
    seconds += len(grounds) * terms * (1e-4 + 3 * size_of_sector * COSTS.measuring.gather_seconds)
    memory = size_of_sector * (150 + 48 * max(map(len, by_right.values())) + 60 * max(map(len, by_right)))
    return Plan(seconds, memory + max((own.memory for own in samples.values()), default=0), run)


def _mirrored(operator: WordSum, length: int) -> WordSum:
    """In the order of numpy.kron, site 0 is the highest bit."""
    return tuple(((letters, tuple(length - 1 - x for x in sites)), weight) for (letters, sites), weight in operator)
