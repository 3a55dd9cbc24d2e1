"""States that are products of short blocks."""

import itertools
import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError
from qtm.model.tensors import MOST_SITES, MatrixProduct

_LONGEST_BLOCK, _LONGEST_HELIX_CELL = 20, 64


@dataclass(frozen=True, eq=False)
class Product:
    """Unit vectors of 2, 4, 8, … entries, which repeat in turn from site 0."""

    blocks: tuple[np.ndarray, ...]

    def on(self, length: Any, name: str) -> MatrixProduct:
        """On the infinite chain, one cell."""
        parts = [MatrixProduct.of_vector(block) for block in self.blocks]
        if length == math.inf:
            return MatrixProduct.joined(parts)
        _require_listable(length, name)
        ends = np.cumsum(list(map(len, parts)))
        repeats, rest = divmod(length, int(ends[-1]))
        if rest and rest not in ends:
            raise InputError(
                f"a chain of {length} sites ends inside a block of {name}, whose blocks repeat after {ends[-1]}"
            )
        return MatrixProduct.joined(parts * repeats + parts[: np.searchsorted(ends, rest, side="right")])


def product(blocks: Iterable[Any]) -> Product:
    """The state that repeats these vectors of 2, 4, 8, … entries from site 0, each in the order of numpy.kron.

    Each is normalised. [[0, 1, -1, 0]] is a singlet on every pair, and [[1, 1]] has all spins along x.
    """
    if not isinstance(blocks, Iterable) or isinstance(blocks, str):
        raise InputError("a product takes a list of blocks, such as [[0.6, 0.8], [0, 1, -1, 0]]")
    vectors = [inputs.number_array("a block", block) for block in itertools.islice(blocks, MOST_SITES)]
    if not vectors:
        raise InputError("a product needs at least one block, such as [[0.6, 0.8]]")
    for vector in vectors:
        if vector.ndim != 1:
            raise InputError("each block of a product is a flat list of numbers, as in [[0.6, 0.8]]")
        if len(vector) < 2 or len(vector).bit_count() != 1 or len(vector) > 2**_LONGEST_BLOCK:
            raise InputError(f"a block has 2, 4, 8, … entries, up to 2^{_LONGEST_BLOCK}, and not {len(vector)}")
        if not vector.any():
            raise InputError("a block of the product is the zero vector")
    scaled = (vector / np.abs(vector).max() for vector in vectors)
    return Product(tuple(vector / np.linalg.norm(vector) for vector in scaled))


DIMER = product([[0, 1, -1, 0]])


def helix(theta: float, q: float, length: Any, name: str) -> MatrixProduct:
    """cos(θ/2) ↑ + exp(iqx) sin(θ/2) ↓ on site x."""
    if length == math.inf:
        turns = np.arange(1, _LONGEST_HELIX_CELL + 1) * q / (2 * math.pi)
        if not (is_whole := np.abs(turns - np.rint(turns)) < 1e-14 * np.maximum(np.abs(turns), 1)).any():
            raise InputError(
                f"on the infinite chain a helix must repeat within {_LONGEST_HELIX_CELL} sites; write its q as in "
                "2*pi/5"
            )
        length = int(np.argmax(is_whole)) + 1
    _require_listable(length, name)
    tilted = MatrixProduct.of_vector(np.array([math.cos(theta / 2), math.sin(theta / 2)]))
    # Rounding q·x would cost a digit for each one of x. The leading half of q gives exact products.
    leading, sites = (scaled := q * (2**27 + 1)) - (scaled - q), np.arange(length)
    angles = np.angle(np.exp(1j * leading * sites) * np.exp(1j * (q - leading) * sites))
    return MatrixProduct.joined([tilted] * length).with_phases(angles)


def _require_listable(length: int, name: str) -> None:
    if length > MOST_SITES:
        raise LimitError(f"{name} may have up to {MOST_SITES} sites as a product of blocks. Use the infinite chain")
