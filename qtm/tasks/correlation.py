"""Correlations <A(t) B> at any temperature."""

import math
import re
import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qtm.model import inputs
from qtm.model.chain import Chain, Circuit
from qtm.model.costs import COSTS
from qtm.model.errors import InputError
from qtm.model.estimate import DEFAULT_ATOL, METHOD_SHARE, Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import Reduction
from qtm.model.results import Axis, Results
from qtm.model.states import check_sites
from qtm.solve import operators, run
from qtm.solve.correlators import THERMAL, Correlating, reduction_of
from qtm.solve.equilibrium import real_array
from qtm.solve.quantities import GIVE_SITES, read_sites
from qtm.solve.task import Task


def correlation(
    chain: Chain | Circuit,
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

    a, b: products such as "Z0" or "S+2 S-3", or sums such as "current0 + current1". `a` may be a lone operator such as
        "Z", or "current", for each site or bond on a last axis.
    t: a real time, or an array of them, whose shape leads that of the result.
    temperature: one T in the chain's units. At 0 it is the mean over all ground states. A circuit needs math.inf.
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


@dataclass(frozen=True, kw_only=True)
class Correlation(Task):
    methods = THERMAL.names
    columns = ("time_re", "time_im", "quantity", "index", "re", "im", "error", "method")
    takes_circuits = True

    a: str
    b: str
    time: ArrayLike
    temperature: float = math.inf
    sites: Iterable[int] | None = None
    atol: float = DEFAULT_ATOL

    @cached_property
    def _reduction(self) -> Reduction:
        return reduction_of(self.chain)

    @cached_property
    def axis(self) -> Axis:
        return Axis("time", self._reduction.times(real_array("t", self.time)).real)

    @cached_property
    def _place(self) -> str | None:
        return operators.place_of(self.a)

    @cached_property
    def _labels(self) -> np.ndarray | None:
        h, a = self._reduction.hamiltonian, self.a
        if self._place is None:
            if self.sites is not None:
                raise InputError(f"sites places a lone operator such as 'Z', and a = {a!r} has its own. Leave it out")
            return None
        if self.sites is None and h.length == math.inf:
            raise InputError(f"on the infinite chain, a = {a!r} needs the sites to look at. {GIVE_SITES}")
        labels = None if self.sites is None else read_sites(self.sites)
        count = (h.length if self._place == "site" else h.bond_count) if labels is None else len(labels)
        cost = COSTS.results
        self.budget.require(f"{count} sites", count * cost.printed_entry_seconds, count * cost.printed_entry_bytes)
        labels = np.arange(count) if labels is None else labels
        check_sites(h.length, labels.min(), labels.max(), "sites")
        return labels

    def _sum(self, name: str, text: object) -> operators.Sum:
        found = operators.read_sum(self._reduction, text, f"{name} = {text!r}") if isinstance(text, str) else None
        if found is None:
            raise InputError(
                f"{name} must be a product of {', '.join(operators.OPERATORS)} with their sites, such as 'Z0' or "
                f"'S+2 S-3', or a sum such as 'current0 + current1', not {reprlib.repr(text)}"
            )
        return found

    @cached_property
    def _pairs(self) -> list[tuple[operators.Sum, operators.Sum]]:
        if self._labels is None:
            firsts = [self._sum("a", self.a)]
        elif self._place == "bond":
            firsts = [self._sum("a", f"current{x}") for x in self._labels.tolist()]
        else:
            # Read once, since reading it for each site of a very long chain would hold up a refusal.
            words, rounding = self._sum("a", f"{self.a.strip()}0")
            firsts = [
                operators.Sum({(letter, (x,)): weight for (letter, _), weight in words.items()}, rounding)
                for x in self._labels.tolist()
            ]
        second = self._sum("b", self.b)
        return [(first, second) for first in firsts]

    @cached_property
    def _correlating(self) -> Correlating:
        entries, times = [(a.words, b.words) for a, b in self._pairs], np.unique(self.axis.values)
        atols = np.full(len(times), METHOD_SHARE * inputs.positive("atol", self.atol))
        return Correlating(self.chain, entries, times, self.temperature, atols, self.method, self.budget)

    def _rounding(self) -> np.ndarray:
        """What that of the weights of A and B adds to each entry."""
        b = self._pairs[0][1]
        size = operators.norm_bound(b.words) + b.rounding
        return np.array([a.rounding * size + operators.norm_bound(a.words) * b.rounding for a, _ in self._pairs])

    @property
    def entries(self) -> int:
        return self.axis.values.size * (1 if self._labels is None else len(self._labels))

    def why_known(self) -> str | None:
        return "the correlation is 0 by conservation" if self._correlating.choice.known else None

    def seconds(self) -> float:
        return self._correlating.choice.seconds()

    def compute(self) -> Results:
        values, errors, attempt = self._correlating.run()
        places = np.unique(self.axis.values, return_inverse=True)[1].ravel()
        shape = self.axis.values.shape + (() if self._labels is None else self._labels.shape)
        value, error = (part[places].reshape(shape) for part in (values, errors + self._rounding()))
        details = attempt.outcome.details | (
            {} if self._labels is None else {"axis": self._place, "labels": self._labels}
        )
        name = f"{_compact(self.a)}(t)*{_compact(self.b)}"
        return Results.within(
            self.atol, self.axis, {name: to_estimate(value, error, attempt.method, details)}, attempt.cause
        )


def _compact(text: str) -> str:
    terms = re.split(r"(?<=\d)\s*([+-])\s*", text)
    compact = "".join("*".join(term.split()) for term in terms)
    return compact if len(terms) == 1 else f"({compact})"


TASK = Correlation
