"""The quantities of `observe`, each as a linear combination of measurements."""

import difflib
import math
import re
import reprlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtm.formats import notation
from qtm.model import inputs
from qtm.model.costs import COSTS
from qtm.model.errors import InputError, LimitError
from qtm.model.limits import Budget
from qtm.model.measurements import Counts, Entropy, Measurement, Strings
from qtm.model.reduction import Reduction
from qtm.model.states import FARTHEST_SITE, InitialState, check_sites
from qtm.numerics.scaled import EPSILON
from qtm.solve import operators

# These come from the return amplitude, and not from measurements.
RETURNS = ("echo", "rate")
_NAMES = ("staggered", "imbalance", "current", "energy", "entropy", "entropies", "renyi", "schmidt", "counts", *RETURNS)
_MOST_SITES = 10**7
GIVE_SITES = "Give them as in sites=range(4), or --sites 0..3"


class Summand(NamedTuple):
    """weights: one, or one for each entry. place: the entries of the last axis that it adds to."""

    measurement: Measurement
    weights: Any
    place: slice = slice(None)


@dataclass(frozen=True, eq=False)
class Recipe:
    """constant + Σ weights·measurement, or its real part.

    axis: the name and the labels of the last axis. Without one, the entries of each term are summed.
    own_error: that of the constant and of the weights.
    """

    terms: list[Summand]
    constant: complex | np.ndarray = 0j
    is_real: bool = True
    axis: tuple[str, np.ndarray] | None = None
    own_error: float = 0.0

    @property
    def gain(self) -> float:
        """The most by which it magnifies an error that all its measurements have."""
        add = np.sum if self.axis is None else np.max
        gains = [float(add(np.abs(np.broadcast_to(weights, m.entries)))) for m, weights, _ in self.terms]
        return sum(gains) if all(term.place == slice(None) for term in self.terms) else max(gains)


class Quantities:
    """The recipes for one quench. times: of the reduced H. sites: from `read_sites`."""

    def __init__(
        self, reduction: Reduction, initial: InitialState, times: np.ndarray, sites: np.ndarray | None, budget: Budget
    ) -> None:
        self._reduction, self._h, self._initial = reduction, reduction.hamiltonian, initial
        self._times, self._sites, self._budget = times, sites, budget

    def recipe(self, name: str) -> Recipe:
        kind, colon, number = (part.strip() for part in name.lower().partition(":"))
        plain: dict[str, Callable[[], Recipe]] = {
            "staggered": self._staggered,
            "imbalance": self._imbalance,
            "current": self._current,
            "energy": self._energy,
            "entropies": self._entropies,
        }
        if kind in plain and not colon:
            return plain[kind]()
        if kind in ("entropy", "counts"):
            return (self._entropy if kind == "entropy" else self._counts)(_number(name, number) if colon else None)
        if kind in ("renyi", "rényi", "schmidt"):
            first, has_cut, cut = number.partition(":")
            if not first:
                raise InputError(
                    "renyi needs its index, and schmidt the number of values, as in 'renyi:2' and 'schmidt:8'"
                )
            place = _number(name, cut.strip()) if has_cut else None
            if kind == "schmidt":
                return self._entropy(
                    place,
                    largest=inputs.integer(
                        "the number of Schmidt values", _number(name, first.strip()), 1, _MOST_SITES
                    ),
                )
            return self._entropy(
                place, inputs.positive("the index of renyi", notation.number("the index of renyi", first))
            )
        if (matrix := operators.lone_matrix(name)) is not None:
            return self._profile(name, matrix)
        if (found := operators.read_sum(self._reduction, name, repr(name))) is None:
            raise InputError(_unknown(name))
        return _of_words(*found)

    def _every(self, count: int) -> np.ndarray:
        entries = count * (len(self._times) + 1)
        self._budget.require(f"a table of {entries} entries", 0, entries * COSTS.results.entry_bytes)
        return np.arange(count)

    def _chosen(self, name: str, count: Any, place: str) -> np.ndarray:
        if self._sites is None:
            if count == math.inf:
                raise InputError(f"on the infinite chain, {name!r} needs the {place}s to look at. {GIVE_SITES}")
            return self._every(count)
        if place == "bond" and self._h.is_open and self._sites.max() == count:
            raise InputError(f"bond {count} is out of range; the bonds of this open chain are 0 … {count - 1}")
        check_sites(self._h.length, self._sites.min(), self._sites.max(), "sites")
        return self._sites

    def _bonds(self, first: np.ndarray) -> np.ndarray:
        return np.stack([first, first + 1 if self._h.length == math.inf else (first + 1) % self._h.length], axis=1)

    def _profile(self, name: str, matrix: np.ndarray) -> Recipe:
        sites, words = self._chosen(name, self._h.length, "site"), operators.expansion([(matrix, 0)])
        terms = [Summand(Strings(word, sites[:, None]), weight) for (word, _), weight in words.items()]
        return Recipe(terms, is_real=operators.is_hermitian(words), axis=("site", sites))

    def _averaged_sites(self) -> np.ndarray | None:
        """Those whose mean is that of the chain, or None if all but a finite number never move."""
        if self._initial.period:
            # A brickwork repeats after two sites.
            return np.arange(math.lcm(self._initial.period, 2 if self._h.splitting else 1))
        return None if self._h.length == math.inf else self._every(self._h.length)

    def _staggered(self) -> Recipe:
        sites = self._averaged_sites()
        if sites is None or self._h.length == math.inf and len(sites) % 2:
            return Recipe([])
        return Recipe([Summand(Strings("Z", sites[:, None]), np.where(sites % 2, 1, -1) / len(sites))])

    def _imbalance(self) -> Recipe:
        sites = self._averaged_sites()
        if sites is None:
            return Recipe([], 1)
        term = Summand(Strings("Z", sites[:, None]), self._initial.spins(sites) / len(sites))
        return Recipe([term], own_error=self._initial.spin_error)

    def _current(self) -> Recipe:
        bonds = self._chosen("current", self._h.bond_count, "bond")
        return Recipe(
            [Summand(Strings("+-", self._bonds(bonds)), self._reduction.current_weights(bonds))], axis=("bond", bonds)
        )

    def _energy(self) -> Recipe:
        h, reduction, sites = self._h, self._reduction, self._averaged_sites()
        reduction.require_hamiltonian("energy")
        is_real = h.is_hermitian and not reduction.scale.imag and not reduction.field.imag
        if sites is None:
            polarised = reduction.scale * h.delta if reduction.has_constant else 0j
            field = 0j if self._initial.is_wall else reduction.field
            return Recipe([], polarised + field, is_real, own_error=2 * EPSILON * (abs(polarised) + abs(field)))
        bonds, share = sites[:-1] if h.is_open else sites, 1 / len(sites) if h.length == math.inf else 1
        interaction = (
            share * reduction.scale * (np.full(len(bonds), h.delta) if h.varying is None else h.varying.interaction)
        )
        field = share * (reduction.field + (0 if h.varying is None else reduction.scale * h.varying.field))
        constant, pairs = 0j if reduction.has_constant else -complex(interaction.sum()), self._bonds(bonds)
        rounding = 16 * EPSILON * float(2 * np.abs(interaction).sum() + np.abs(field * np.ones(len(sites))).sum())
        if h.is_unitary(self._times) and h.splitting is None and self._initial.is_basis_state:
            # The energy is conserved, and in a basis state it is the diagonal of H.
            spins, neighbours = (self._initial.spins(where) for where in (sites, pairs))
            diagonal = np.sum(interaction * neighbours.prod(axis=1)) + np.sum(field * spins)
            return Recipe([], constant + diagonal, is_real, own_error=rounding + share * len(bonds) * self._drift())
        right, left = reduction.hops(bonds)
        terms = [
            Summand(Strings("+-", pairs), share * right),
            Summand(Strings("-+", pairs), share * left),
            Summand(Strings("ZZ", pairs), interaction),
            Summand(Strings("Z", sites[:, None]), field),
        ]
        return Recipe([term for term in terms if np.any(term.weights)], constant, is_real, own_error=rounding)

    def _drift(self) -> float:
        """Of the energy of a bond, under a twist that is a phase only within rounding: 64ε·|t|·v·(v + |Δ| + |h|).

        The part of a hop v that is not Hermitian is a few ε·v, and the bond's energy is a few times v + |Δ| + |h|.
        """
        h = self._h
        if h.twist**4 == 1:
            return 0.0
        rate = (
            h.fastest_hop * (h.fastest_hop + h.strongest_interaction + h.strongest_field) * abs(self._reduction.scale)
        )
        return 64 * EPSILON * rate * float(np.abs(self._times).max(initial=0))

    def _entropy(self, cut: int | None, index: float = 1.0, largest: int = 0) -> Recipe:
        length = self._h.length
        if length == math.inf:
            cut = inputs.integer("the cut of the entropy", cut or 0, -FARTHEST_SITE, FARTHEST_SITE)
        else:
            cut = length // 2 if cut is None else inputs.integer("the cut of the entropy", cut, 0, length)
        axis = ("rank", self._every(largest)) if largest else None
        if length < math.inf and cut in (0, length):
            return Recipe([], np.eye(1, largest)[0] if largest else 0j, axis=axis)
        return Recipe([Summand(Entropy(cut, index, largest), 1.0)], axis=axis)

    def _entropies(self) -> Recipe:
        """The last bond of a ring has all sites on its left."""
        bonds = self._chosen("entropies", self._h.bond_count, "bond")
        inside = [(k, bond + 1) for k, bond in enumerate(bonds.tolist()) if bond + 1 < self._h.length]
        return Recipe([Summand(Entropy(cut), 1.0, slice(k, k + 1)) for k, cut in inside], axis=("bond", bonds))

    def _counts(self, width: int | None) -> Recipe:
        if width is None:
            raise InputError("counts needs the number of sites to count on, as in 'counts:5'")
        width = inputs.integer("the number of sites of counts", width, 1, min(self._h.length, FARTHEST_SITE))
        return Recipe([Summand(Counts(0, width), 1.0)], axis=("count", self._every(width + 1)))


def _of_words(words: operators.Words, rounding: float) -> Recipe:
    """The words that have the same letters are one measurement."""
    terms = []
    for letters in dict.fromkeys(letters for letters, _ in words if letters):
        sites, weights = zip(*((at, weight) for (own, at), weight in words.items() if own == letters), strict=True)
        terms.append(Summand(Strings(letters, np.array(sites)), np.array(weights)))
    return Recipe(terms, words.get(("", ()), 0j), operators.is_hermitian(words), own_error=rounding)


def read_names(what: str | Iterable[str]) -> list[str]:
    """The distinct names in a list, or in a text with commas."""
    listed = [name.strip() for name in what.split(",")] if isinstance(what, str) else what
    names = list(listed) if isinstance(listed, Iterable) else [listed]
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(f"what must be a name such as 'Sz', or a list of names, not {reprlib.repr(what)}")
    return list(dict.fromkeys(names))


def read_sites(sites: Any) -> np.ndarray:
    if isinstance(sites, range) and sites[_MOST_SITES:]:
        raise LimitError(f"sites may hold up to {_MOST_SITES} entries")
    listed = list(sites) if np.iterable(sites) and not isinstance(sites, str) else [sites]
    if not listed:
        raise InputError("sites is empty; give at least one, or leave it out")
    return np.array([inputs.integer("each of sites", site, -(2**60)) for site in listed], dtype=np.int64)


def _number(name: str, text: str) -> int:
    if not re.fullmatch(r"-?\d{1,30}", text, re.ASCII):
        raise InputError(f"{reprlib.repr(name)} needs an integer after the colon")
    return int(text)


def _unknown(name: str) -> str:
    known = {word.lower(): word for word in (*operators.OPERATORS, *_NAMES)}
    known |= {"magnetization": "Z", "magnetisation": "Z", "entanglement": "entropy", "loschmidt": "echo"}
    nearest = difflib.get_close_matches(re.split(r"[\s:\d]", name.strip().lower())[0], known, 1, cutoff=0.5)
    hint = f"did you mean {known[nearest[0]]!r}? Or choose" if nearest else "choose"
    return (
        f"unknown quantity {reprlib.repr(name)}; {hint} from {', '.join(operators.OPERATORS)}, a product such as "
        f"'Z3 Z4', a sum such as 'X3 X4 + 0.5*current3', and {', '.join(_NAMES)}"
    )
