"""Products of spin operators as users write them, such as "Sz3 Sz4" or "X0 Y5"."""

import itertools
import math
import re
from typing import Any

import numpy as np

from qtm.model.errors import InputError, LimitError
from qtm.model.measurements import Word, exchanged
from qtm.model.states import check_sites

_RAISE = np.array([[0, 1], [0, 0]], dtype=complex)
_PAULI = {"X": _RAISE + _RAISE.T, "Y": 1j * (_RAISE.T - _RAISE), "Z": np.diag([1 + 0j, -1])}
OPERATORS = (
    _PAULI | {f"S{name.lower()}": matrix / 2 for name, matrix in _PAULI.items()} | {"S+": _RAISE, "S-": _RAISE.T}
)
_BY_LOWER_CASE = {name.lower(): matrix for name, matrix in OPERATORS.items()}
_FACTOR = re.compile(r"([xyz]|s[xyz+-])(-?\d{1,30})?", re.ASCII)
_MOST_WORDS = 2**16


def factors(text: str) -> list[tuple[np.ndarray, int | None]] | None:
    """The matrix and the site of each factor, or None if the text is no product. A lone operator may have no site."""
    found = [_FACTOR.fullmatch(part) for part in text.lower().replace("−", "-").replace("*", " ").split()]
    if not found or not all(found):
        return None
    return [(_BY_LOWER_CASE[match[1]], int(match[2]) if match[2] else None) for match in filter(None, found)]


def expansion(product: list[tuple[np.ndarray, int]]) -> dict[Word, complex]:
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


def placed_words(length: Any, product: list[tuple[np.ndarray, int | None]], name: str) -> dict[Word, complex]:
    """The expansion of a product whose factors must all have their sites on this chain."""
    placed = [(matrix, site) for matrix, site in product if site is not None]
    if len(placed) < len(product):
        raise InputError(f"each factor of {name} needs its site, as in 'Z3 Z4'")
    sites = [site for _, site in placed]
    check_sites(length, min(sites), max(sites), name)
    return expansion(placed)


def is_hermitian(words: dict[Word, complex]) -> bool:
    return all(words.get((exchanged(word), sites)) == c.conjugate() for (word, sites), c in words.items())
