"""Many correlations <A(t) B> at one temperature, as sums of what the methods compute."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain, Circuit
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest, Gibbs, GroundCorrelators, charge
from qtm.model.errors import InputError
from qtm.model.limits import Budget
from qtm.model.measurements import WordSum, charge_of
from qtm.model.reduction import Reduction, reduce
from qtm.numerics.scaled import EPSILON
from qtm.solve.choice import Attempt, Choice
from qtm.solve.equilibrium import gibbs, hermitian, real_array
from qtm.solve.ground_states import GroundState
from qtm.solve.methods import Methods
from qtm.solve.operators import Words

THERMAL = Methods("a correlation", "CORRELATION", ("exact", "mps"))
AT_ZERO = Methods("a correlation at T = 0", "GROUND_CORRELATION", ("exact", "mps"))


def reduction_of(model: Chain | Circuit) -> Reduction:
    if not isinstance(model, Circuit):
        return hermitian(model, "a correlation")
    own, splitting = hermitian(model.chain, "a correlation"), reduce(model).hamiltonian.splitting
    assert splitting is not None
    step = complex(real_array("the step of a correlation", model.step))
    return replace(
        own, hamiltonian=replace(own.hamiltonian, splitting=replace(splitting, step=step * own.scale)), step=step
    )


def require_table(entries: int, times: int, budget: Budget) -> None:
    budget.require(f"a table of {entries} correlations", 0, 2 * entries * (times + 4) * COSTS.results.entry_bytes)


def _by_charge(words: Words) -> dict[int, tuple[WordSum, complex]]:
    """Each part as a factor times an operator whose first weight is positive, and whose weights add up to 1 in size."""
    parts = {}
    for own in {charge_of(letters) for letters, _ in words}:
        terms = [(word, weight) for word, weight in words.items() if charge_of(word[0]) == own]
        factor = sum(abs(weight) for _, weight in terms) * terms[0][1] / abs(terms[0][1])
        parts[own] = tuple((word, complex(weight / factor)) for word, weight in terms), factor
    return parts


class Correlating:
    """entries: the pairs (A, B). times: distinct and real. atols: for each time."""

    def __init__(
        self,
        chain: Chain | Circuit,
        entries: list[tuple[Words, Words]],
        times: np.ndarray,
        temperature: float,
        atols: np.ndarray,
        method: str,
        budget: Budget,
    ) -> None:
        self._chain, self._reduction, self._count, self._times = chain, reduction_of(chain), len(entries), times
        self._method, self._budget = method, budget
        is_infinite = isinstance(temperature, float) and temperature == math.inf
        self._temperature = math.inf if is_infinite else inputs.non_negative("temperature", temperature)
        if isinstance(chain, Circuit) and not is_infinite:
            raise InputError("a circuit has no energy, and so no temperature but an infinite one")
        if not self._temperature and chain.length == math.inf:
            raise InputError("a correlation at T = 0 needs a finite length")
        require_table(len(entries), len(times), budget)
        split = {
            id(words): _by_charge(words) for words in {id(words): words for pair in entries for words in pair}.values()
        }
        terms = [
            ((left, split[id(b)][-own][0]), factor * split[id(b)][-own][1], entry)
            for entry, (a, b) in enumerate(entries)
            for own, (left, factor) in split[id(a)].items()
            if -own in split[id(b)]
        ]
        self._pairs = [pair for pair, _, _ in terms]
        self._weights = np.array([weight for _, weight, _ in terms], dtype=complex)
        self._owners = np.array([entry for _, _, entry in terms], dtype=int)
        self._atols = np.maximum(atols / max([1e-30, *np.bincount(self._owners, np.abs(self._weights))]), 1e-300)

    @cached_property
    def choice(self) -> Choice[Answer]:
        reduction, zeros = self._reduction, np.zeros((len(self._times), len(self._pairs)))
        request = EquilibriumRequest(reduction.hamiltonian, self._atols[:, None], self._budget)
        times, known = self._times * reduction.scale.real, None if zeros.size else Answer(zeros, zeros)
        if self._temperature or known:
            advice = "Give the temperature 0 for the ground state"
            weight = (
                gibbs(reduction, self._temperature, advice) if 0 < self._temperature < math.inf else Gibbs(0.0, 0.0)
            )
            return Choice(THERMAL, self._method, request, Correlators(self._pairs, times, weight), known)
        AT_ZERO.check(self._method, request.needs)
        atol = min(float(self._atols.min()) / 8, 1e-3)
        ground = GroundState(
            chain=self._chain, method=self._method, atol=atol, may_be_several=True, budget=self._budget
        )
        if not reduction.scale:
            raise InputError("without a coupling, give a temperature far below the field in place of 0")
        found = ground.as_part().outcome
        states, length = found.details["states"], self._chain.length
        magnons = [state.tensors.magnons if state.tensors else state.sectors[0].magnons for state in states]
        energies = [
            float((found.values - reduction.field.real * (length - 2 * m)) / reduction.scale.real) for m in magnons
        ]
        error = 3 * found.details["energy_error"] / reduction.scale.real
        return Choice(AT_ZERO, self._method, request, GroundCorrelators(self._pairs, times, states, energies, error))

    def run(self) -> tuple[np.ndarray, np.ndarray, Attempt[Answer]]:
        """The values and errors, by time and entry.

        The uniform field commutes with the rest of H: an operator that adds q down spins turns by exp(−2iq·field·t).
        """
        attempt = self.choice.run()
        angles = -2 * self._reduction.field.real * np.outer(self._times, [charge(left) for left, _ in self._pairs])
        parts = attempt.outcome.values * self._weights * np.exp(1j * angles)
        part_errors = attempt.outcome.errors * np.abs(self._weights) + EPSILON * (16 + np.abs(angles)) * np.abs(parts)
        values, errors = (np.zeros((len(self._times), self._count), dtype=kind) for kind in (complex, float))
        np.add.at(values.T, self._owners, parts.T)
        np.add.at(errors.T, self._owners, part_errors.T)
        return values, errors, attempt
