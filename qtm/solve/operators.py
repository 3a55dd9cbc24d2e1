"""Products of spin operators as users write them, such as "Sz3 Sz4" or "X0 Y5", and sums of them."""

import itertools
import math
import re
from typing import NamedTuple

import numpy as np

from qtm.formats import notation
from qtm.model.errors import InputError, LimitError
from qtm.model.measurements import Word, exchanged
from qtm.model.reduction import Reduction
from qtm.model.states import check_sites
from qtm.numerics.scaled import EPSILON
from qtm.numerics.sums import exact_sum

_RAISE = np.array([[0, 1], [0, 0]], dtype=complex)
_PAULI = {"X": _RAISE + _RAISE.T, "Y": 1j * (_RAISE.T - _RAISE), "Z": np.diag([1 + 0j, -1])}
OPERATORS = (
    _PAULI | {f"S{name.lower()}": matrix / 2 for name, matrix in _PAULI.items()} | {"S+": _RAISE, "S-": _RAISE.T}
)
_BY_LOWER_CASE = {name.lower(): matrix for name, matrix in OPERATORS.items()}
_FACTOR = re.compile(r"([xyz]|s[xyz+-])(-?\d{1,30})?", re.ASCII)
_TERM = re.compile(
    rf"\s*(?P<sign>[+-]?)\s*(?:(?P<factor>\([^()]*\)|{notation.REAL}(?:[ij]|/{notation.REAL})?|[ij])\s*\*\s*)?"
    r"(?:(?P<kind>current|energy)(?P<bond>-?\d{1,30})|(?P<product>(?:(?:[xyz]|s[xyz+-])(?:-?\d{1,30})?[\s*]*)+))\s*",
    re.ASCII,
)
_MOST_WORDS = 2**16

Words = dict[Word, complex]


class Sum(NamedTuple):
    """rounding: of its weights, as a bound on the norm of the operator by which it is off."""

    words: Words
    rounding: float


def norm_bound(words: Words) -> float:
    return sum(map(abs, words.values()))


def factors(text: str) -> list[tuple[np.ndarray, int | None]] | None:
    """The matrix and the site of each factor, or None if the text is no product. A lone operator may have no site."""
    found = [_FACTOR.fullmatch(part) for part in text.lower().replace("−", "-").replace("*", " ").split()]
    if not found or not all(found):
        return None
    return [(_BY_LOWER_CASE[match[1]], int(match[2]) if match[2] else None) for match in filter(None, found)]


def expansion(product: list[tuple[np.ndarray, int]]) -> Words:
    """The product as a sum of words on distinct sites. The empty word is the identity."""
    matrices: dict[int, np.ndarray] = {}
    for matrix, site in product:
        matrices[site] = matrices.get(site, np.eye(2)) @ matrix
    choices = []
    for site, ((a, b), (c, d)) in sorted(matrices.items()):
        parts = {"": (a + d) / 2, "Z": (a - d) / 2, "+": b, "-": c}
        choices.append([(letter, site, complex(weight)) for letter, weight in parts.items() if weight])
    if math.prod(map(len, choices)) > _MOST_WORDS:
        raise LimitError(f"this product expands into more than {_MOST_WORDS} terms. Use fewer factors X and Y")
    return {
        ("".join(letter for letter, _, _ in chosen), tuple(site for letter, site, _ in chosen if letter)): math.prod(
            weight for _, _, weight in chosen
        )
        for chosen in itertools.product(*choices)
    }


def placed_words(length: float, product: list[tuple[np.ndarray, int | None]], name: str) -> Words:
    """The expansion of a product whose factors must all have their sites on this chain."""
    placed = [(matrix, site) for matrix, site in product if site is not None]
    if len(placed) < len(product):
        raise InputError(f"each factor of {name} needs its site, as in 'Z3 Z4'")
    sites = [site for _, site in placed]
    check_sites(length, min(sites), max(sites), name)
    return expansion(placed)


def is_hermitian(words: Words) -> bool:
    largest = max(map(abs, words.values()), default=0.0)
    images = ((words.get((exchanged(word), sites), 0j), c) for (word, sites), c in words.items())
    return all(abs(image - c.conjugate()) <= 2 * EPSILON * largest for image, c in images)


def lone_matrix(text: str) -> np.ndarray | None:
    """Of an operator without a site."""
    product = factors(text)
    return product[0][0] if product and len(product) == 1 and product[0][1] is None else None


def bond_words(reduction: Reduction, kind: str, bond: int, name: str) -> Words:
    """Its current or its energy. The bonds of a site share its field, so that the energies add up to H."""
    h = reduction.hamiltonian
    reduction.require_hamiltonian(kind)
    if h.length < math.inf and not 0 <= bond < h.bond_count:
        raise InputError(f"bond {bond} of {name} is out of range; the bonds are 0 … {h.bond_count - 1}")
    check_sites(h.length, bond, bond, name)
    x, y = bond, bond + 1 if h.length == math.inf else (bond + 1) % h.length
    right, left = ([(a, x), (a.T, y)] for a in (_RAISE, _RAISE.T))
    if kind == "current":
        weight = complex(reduction.current_weights(np.array(bond))) / 2
        return added([(weight, expansion(right)), (weight.conjugate(), expansion(left))])
    z, (to_right, to_left) = _PAULI["Z"], reduction.hops(np.array(bond))
    interaction = reduction.scale * (h.delta if h.varying is None else h.varying.interaction[bond])
    terms = [
        (to_right, right),
        (to_left, left),
        (interaction, [(z, x), (z, y)]),
        (-interaction * (not reduction.has_constant), []),
    ]
    for site in (x, y):
        field = reduction.field + (0 if h.varying is None else reduction.scale * h.varying.field[site])
        terms.append((field * (1 if h.is_open and site in (0, h.length - 1) else 0.5), [(z, site)]))
    return added([(complex(weight), expansion(product)) for weight, product in terms])


def added(terms: list[tuple[complex, Words]]) -> Words:
    parts: dict[Word, list[complex]] = {}
    for factor, words in terms:
        for word, weight in words.items():
            parts.setdefault(word, []).append(factor * weight)
    sums = {word: own[0] if len(own) == 1 else exact_sum(np.array(own)) for word, own in parts.items()}
    return {word: weight for word, weight in sums.items() if weight}


def place_of(text: object) -> str | None:
    """What a lone operator stands on: "site" or "bond". None for anything that names its own places."""
    name = text.strip().lower() if isinstance(text, str) else ""
    return "bond" if name == "current" else None if lone_matrix(name) is None else "site"


def read_sum(reduction: Reduction, text: str, name: str) -> Sum | None:
    """None if the text is no sum of products, currents and energies."""
    rest, terms, end = text.lower().replace("−", "-").strip(), [], 0
    while end < len(rest):
        if (term := _TERM.match(rest, end)) is None or end and not term["sign"]:
            return None
        factor = notation.number(f"a coefficient of {name}", term["factor"] or "1") * (-1 if term["sign"] == "-" else 1)
        if term["kind"]:
            terms.append((factor, bond_words(reduction, term["kind"], int(term["bond"]), name)))
        elif product := factors(term["product"]):
            terms.append((factor, placed_words(reduction.hamiltonian.length, product, name)))
        else:
            return None
        end = term.end()
    if not terms:
        return None
    # The weight of a lone word is its factor times a power of two. Where terms cancel, their rounding does not.
    is_exact = sum(len(words) for _, words in terms) == 1
    return Sum(added(terms), 0.0 if is_exact else 4 * EPSILON * sum(abs(c) * norm_bound(words) for c, words in terms))
