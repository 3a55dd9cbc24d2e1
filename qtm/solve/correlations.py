"""The entry point `correlation`."""

import math
import reprlib
from collections.abc import Iterable
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, Gibbs, charge
from qtm.model.errors import InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.measurements import Word
from qtm.model.states import check_sites
from qtm.numerics.scaled import EPSILON
from qtm.solve import operators
from qtm.solve.equilibrium import Equilibrium, gibbs, real_array, temperatures
from qtm.solve.methods import CORRELATION
from qtm.solve.nearest import wrapped
from qtm.solve.quantities import read_sites


def correlation(
    chain: Chain,
    a: str,
    b: str,
    t: Any,
    *,
    temperature: float = math.inf,
    sites: Iterable[int] | None = None,
    method: str = "auto",
    atol: float = DEFAULT_ATOL,
    limits: Limits | None = None,
) -> Estimate:
    """<A(t) B> = Tr[exp(−H/T) exp(iHt) A exp(−iHt) B]/Z, as a complex `Estimate` with error ≤ atol in each entry.

    a, b: products such as "Z0" or "S+2 S-3". `a` may be a lone operator such as "Z", for each site on a last axis.
    t: a real time, or an array of them, whose shape leads that of the result.
    temperature: one T > 0 in the chain's units, or math.inf.
    sites: those of a lone `a`; by default all.
    method: "auto", "exact" or "mps".
    """
    result: Estimate = Correlation(chain, a, b, t, temperature, sites, atol, Budget(limits)).answer(method, limits)
    return result


class Correlation(Equilibrium):
    """A sum over pairs of words. The uniform field commutes with the rest of H, and only turns the phase of each."""

    task = CORRELATION

    def __init__(
        self, chain: Chain, a: Any, b: Any, t: Any, temperature: Any, sites: Any, atol: Any, budget: Budget
    ) -> None:
        super().__init__(chain, atol)
        times = real_array("t", t)
        self._times, places = np.unique(times, return_inverse=True)
        self._places = places.reshape(times.shape)
        self._labels, entries = self._entries(a, sites, budget)
        second = _words(chain.length, "b", b)
        self._name = self.name(a, b)
        count = len(entries) * len(entries[0]) * len(second) * (times.size + 4)
        budget.require_table(count, "terms", 0, COSTS.results.entry_bytes, "Ask for fewer times or sites")
        terms = [
            (entry, (left, right), x * y)
            for entry, first in enumerate(entries)
            for left, x in first.items()
            for right, y in second.items()
            if not charge(left) + charge(right)
        ]
        self._entry_count, self._owners = len(entries), np.array([entry for entry, _, _ in terms], dtype=int)
        self._weights = np.array([weight for _, _, weight in terms], dtype=complex)
        pairs = [pair for _, pair, _ in terms]
        self.argument = Correlators(pairs, self._times * self.reduction.scale.real, self._gibbs(temperature))
        self.entries, self._operators = times.size * len(entries), (a, b)
        self._sites, self.parts = (
            None if sites is None else self._labels,
            {"t": times, "temperature": np.real(temperature)},
        )

    def _like(self, chain: Chain, atol: float, budget: Budget, parts: dict[str, Any]) -> Equilibrium:
        a, b = (wrapped(product, chain.length) for product in self._operators)
        sites = self._sites if self._sites is None or chain.length == math.inf else self._sites % chain.length
        return Correlation(chain, a, b, parts["t"], float(parts["temperature"]), sites, atol, budget)

    @staticmethod
    def name(a: str, b: str) -> str:
        first, second = ("*".join(text.split()) for text in (a, b))
        return f"{first}(t)*{second}"

    def _gibbs(self, temperature: Any) -> Gibbs:
        if isinstance(temperature, float) and temperature == math.inf:
            return Gibbs(0.0, 0.0)
        return gibbs(self.reduction, float(temperatures(inputs.number("temperature", temperature))))

    def _entries(self, a: Any, sites: Any, budget: Budget) -> tuple[np.ndarray | None, list[dict[Word, complex]]]:
        """The sites of a lone operator, and the words of each entry."""
        length, product = self.reduction.hamiltonian.length, _factors("a", a)
        if len(product) > 1 or product[0][1] is not None:
            if sites is not None:
                raise InputError(f"sites places a lone operator such as 'Z', and a = {a!r} has its own. Leave it out")
            return None, [_words(length, "a", a)]
        if sites is None and length == math.inf:
            raise InputError(f"on the infinite chain, a = {a!r} needs the sites to look at; give sites")
        labels = None if sites is None else read_sites(sites)
        count, cost = length if labels is None else len(labels), COSTS.results
        budget.require_table(count, "sites", cost.printed_entry_seconds, cost.printed_entry_bytes, "Give fewer sites")
        labels = np.arange(length) if labels is None else labels
        check_sites(length, labels.min(), labels.max(), "sites")
        return labels, [operators.expansion([(product[0][0], x)]) for x in labels.tolist()]

    def _allowed(self) -> np.ndarray:
        return np.array(METHOD_SHARE * self.atol / max([1e-30, *np.bincount(self._owners, np.abs(self._weights))]))

    def known(self) -> tuple[str, Answer] | None:
        nothing = np.zeros((len(self._times), len(self._weights)))
        return None if nothing.size else ("the correlation is 0 by conservation", Answer(nothing, nothing))

    def _results(self, answer: Answer, method: str) -> dict[str, Estimate]:
        """A word that adds q down spins turns by exp(−2iq·field·t)."""
        charges = np.array([charge(left) for left, _ in self.argument.pairs])
        angles = -2 * self.reduction.field.real * np.outer(self._times, charges)
        parts = answer.values * self._weights * np.exp(1j * angles)
        part_errors = answer.errors * np.abs(self._weights) + EPSILON * (16 + np.abs(angles)) * np.abs(parts)
        shape = (len(self._times), self._entry_count)
        values, errors = np.zeros(shape, dtype=complex), np.zeros(shape)
        np.add.at(values.T, self._owners, parts.T)
        np.add.at(errors.T, self._owners, part_errors.T)
        if self._labels is None:
            return {self._name: to_estimate(values[self._places, 0], errors[self._places, 0], method, answer.details)}
        details = answer.details | {"axis": "site", "labels": self._labels}
        return {self._name: Estimate(values[self._places], errors[self._places], method, details)}


def _factors(name: str, text: Any) -> list[tuple[np.ndarray, int | None]]:
    product = operators.factors(text) if isinstance(text, str) else None
    if product is None:
        raise InputError(
            f"{name} must be a product of {', '.join(operators.OPERATORS)} with their sites, such as 'Z0' or "
            f"'S+2 S-3', not {reprlib.repr(text)}"
        )
    return product


def _words(length: Any, name: str, text: Any) -> dict[Word, complex]:
    return operators.placed_words(length, _factors(name, text), f"{name} = {text!r}")
