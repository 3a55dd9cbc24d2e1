"""Thermal correlations <A(t) B>."""

import math
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Correlators, EquilibriumRequest, Gibbs, charge
from qtm.model.errors import InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.measurements import Word
from qtm.model.reduction import Reduction
from qtm.model.results import Axis, Results
from qtm.model.states import check_sites
from qtm.numerics.scaled import EPSILON
from qtm.solve import operators, run
from qtm.solve.choice import Choice
from qtm.solve.equilibrium import gibbs, hermitian, real_array, temperatures
from qtm.solve.methods import Methods
from qtm.solve.quantities import read_sites
from qtm.solve.task import Task

METHODS = Methods("a thermal correlation", "CORRELATION", ("exact", "mps"))
_AT_ZERO = "On a short chain, a temperature far below the gap gives the correlation in the ground state"


def correlation(
    chain: Chain,
    a: str,
    b: str,
    t: ArrayLike,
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
    task = Correlation(
        chain=chain,
        a=a,
        b=b,
        time=t,
        temperature=temperature,
        sites=sites,
        method=method,
        atol=atol,
        budget=Budget(limits),
    )
    result: Estimate = run.answer(task)
    return result


class _Terms(NamedTuple):
    """Each entry of the result is a sum of weight·<A(t) B> over pairs of words. owners: the entry of each pair."""

    pairs: list[tuple[Word, Word]]
    weights: np.ndarray
    owners: np.ndarray


@dataclass(frozen=True, kw_only=True)
class Correlation(Task):
    methods = METHODS.names
    columns = ("time_re", "time_im", "quantity", "index", "re", "im", "error", "method")

    a: str
    b: str
    time: ArrayLike
    temperature: float = math.inf
    sites: Iterable[int] | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        return hermitian(self.chain, "a thermal correlation")

    @cached_property
    def axis(self) -> Axis:
        return Axis("time", real_array("t", self.time))

    @cached_property
    def _labels(self) -> np.ndarray | None:
        """The sites of a lone operator A. None if it is a product."""
        length, product, a = self._reduction.hamiltonian.length, _factors("a", self.a), self.a
        if len(product) > 1 or product[0][1] is not None:
            if self.sites is not None:
                raise InputError(f"sites places a lone operator such as 'Z', and a = {a!r} has its own. Leave it out")
            return None
        if self.sites is None and length == math.inf:
            raise InputError(f"on the infinite chain, a = {a!r} needs the sites to look at; give sites")
        labels = None if self.sites is None else read_sites(self.sites)
        count, cost = length if labels is None else len(labels), COSTS.results
        self.budget.require(f"{count} sites", count * cost.printed_entry_seconds, count * cost.printed_entry_bytes)
        labels = np.arange(length) if labels is None else labels
        check_sites(length, labels.min(), labels.max(), "sites")
        return labels

    @cached_property
    def _terms(self) -> _Terms:
        if self._labels is None:
            entries = [_words(self.chain.length, "a", self.a)]
        else:
            matrix = _factors("a", self.a)[0][0]
            entries = [operators.expansion([(matrix, x)]) for x in self._labels.tolist()]
        second = _words(self.chain.length, "b", self.b)
        count = len(entries) * len(entries[0]) * len(second) * (self.axis.values.size + 4)
        self.budget.require(f"a table of {count} terms", 0, count * COSTS.results.entry_bytes)
        terms = [
            ((left, right), x * y, entry)
            for entry, first in enumerate(entries)
            for left, x in first.items()
            for right, y in second.items()
            if not charge(left) + charge(right)
        ]
        pairs, weights, owners = zip(*terms, strict=True) if terms else ((), (), ())
        return _Terms(list(pairs), np.array(weights, dtype=complex), np.array(owners, dtype=int))

    def _gibbs(self) -> Gibbs:
        if isinstance(self.temperature, float) and self.temperature == math.inf:
            return Gibbs(0.0, 0.0)
        temperature = temperatures(inputs.number("temperature", self.temperature), _AT_ZERO)
        return gibbs(self._reduction, float(temperature), _AT_ZERO)

    @cached_property
    def _choice(self) -> Choice[Answer]:
        (pairs, weights, owners), times = self._terms, np.unique(self.axis.values)
        allowed = (
            METHOD_SHARE * inputs.positive("atol", self.atol) / max([1e-30, *np.bincount(owners, np.abs(weights))])
        )
        request = EquilibriumRequest(self._reduction.hamiltonian, np.array(max(allowed, 1e-300)), self.budget)
        asked, zeros = (
            Correlators(pairs, times * self._reduction.scale.real, self._gibbs()),
            np.zeros((len(times), len(pairs))),
        )
        return Choice(METHODS, self.method, request, asked, None if zeros.size else Answer(zeros, zeros))

    @property
    def entries(self) -> int:
        return self.axis.values.size * (1 if self._labels is None else len(self._labels))

    def why_known(self) -> str | None:
        return "the correlation is 0 by conservation" if self._choice.known else None

    def seconds(self) -> float:
        return self._choice.seconds()

    def compute(self) -> Results:
        """The uniform field commutes with the rest of H: a word that adds q down spins turns by exp(−2iq·field·t)."""
        attempt, (pairs, weights, owners) = self._choice.run(), self._terms
        answer, (times, places) = attempt.outcome, np.unique(self.axis.values, return_inverse=True)
        angles = -2 * self._reduction.field.real * np.outer(times, [charge(left) for left, _ in pairs])
        parts = answer.values * weights * np.exp(1j * angles)
        part_errors = answer.errors * np.abs(weights) + EPSILON * (16 + np.abs(angles)) * np.abs(parts)
        trailing = () if self._labels is None else self._labels.shape
        values, errors = (np.zeros((len(times), math.prod(trailing)), dtype=kind) for kind in (complex, float))
        np.add.at(values.T, owners, parts.T)
        np.add.at(errors.T, owners, part_errors.T)
        value, error = (part[places.ravel()].reshape(self.axis.values.shape + trailing) for part in (values, errors))
        details = answer.details | ({} if self._labels is None else {"axis": "site", "labels": self._labels})
        name = f"{'*'.join(self.a.split())}(t)*{'*'.join(self.b.split())}"
        return Results.within(
            self.atol, self.axis, {name: to_estimate(value, error, attempt.method, details)}, attempt.cause
        )


def _factors(name: str, text: object) -> list[tuple[np.ndarray, int | None]]:
    product = operators.factors(text) if isinstance(text, str) else None
    if product is None:
        raise InputError(
            f"{name} must be a product of {', '.join(operators.OPERATORS)} with their sites, such as 'Z0' or "
            f"'S+2 S-3', not {reprlib.repr(text)}"
        )
    return product


def _words(length: float, name: str, text: object) -> dict[Word, complex]:
    return operators.placed_words(length, _factors(name, text), f"{name} = {text!r}")


TASK = Correlation
