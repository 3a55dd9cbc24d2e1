"""The paper's operators as dense matrices, for small sizes.

A basis state is a binary number whose most significant bit is site 0, with 0 for up and 1 for down: the order of
numpy.kron.
"""

import functools
import reprlib
from typing import Any, NamedTuple

import numpy as np

from qtm.lattice import open_ends
from qtm.model import features, inputs
from qtm.model.chain import Chain
from qtm.model.costs import COSTS
from qtm.model.errors import InputError, check_name
from qtm.model.features import Feature
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import reduce, uniform_ring
from qtm.model.weights import Weights
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision

_LOWER = np.array([[0, 0], [1, 0]], dtype=complex)
_RAISE = _LOWER.T


class Monodromy(NamedTuple):
    """The four operators [[A, B], [C, D]] on the quantum chain."""

    A: np.ndarray
    B: np.ndarray
    C: np.ndarray
    D: np.ndarray


def r_matrix(w: Any, delta: Any) -> np.ndarray:
    """The six-vertex R-matrix with weights (a, b, c) = (1, w, √(1 + w² − 2Δw)), as a 4 × 4 array."""
    b, anisotropy = inputs.number("w", w), inputs.number("delta", delta)
    c = np.sqrt(1 + b * b - 2 * anisotropy * b)
    return np.array([[1, 0, 0, 0], [0, b, c, 0], [0, c, b, 0], [0, 0, 0, 1]])


def _site(a: complex, b: complex, delta: complex) -> np.ndarray:
    """[[A, B], [C, D]] of one site. B carries all of c², which spares the square root."""
    return np.array([[np.diag([a, b]), (a * a + b * b - 2 * delta * a * b) * _LOWER], [_RAISE, np.diag([b, a])]])


def _along_chain(sites: list[np.ndarray]) -> np.ndarray:
    """The matrix product in the auxiliary space, and the Kronecker product in the others."""
    total = np.eye(2, dtype=complex).reshape(2, 2, 1, 1)
    for site in sites:
        total = np.einsum("abij,bckl->acikjl", total, site).reshape(2, 2, 2 * total.shape[2], -1)
    return total


def _require_size(sites: int, limits: Limits | None) -> None:
    entries = 4.0 ** min(sites, 160)
    Budget(limits).require(
        f"a dense operator on {sites} sites",
        COSTS.dense.entry_seconds * sites * entries,
        COSTS.dense.entry_bytes * entries,
    )


def transfer_matrix(chain: Chain, w: Any, *, mirrored: bool = False, limits: Limits | None = None) -> np.ndarray:
    """The row τ(w), or the mirrored row τ~(w), on all 2^L states of the ring.

    τ(w) τ~(w) = 1 + w·H + O(w²). In τ each down horizontal edge carries 1/κ; in τ~ each up one carries κ.
    """
    h = uniform_ring(chain, "a single row", "An open chain has double_row")
    _require_size(h.length, limits)
    weight, delta, twist = inputs.number("w", w), h.delta, h.twist
    site = _site(weight, 1, delta) if mirrored else _site(1, weight, delta)
    edges = np.array([twist, 1] if mirrored else [1, 1 / twist])
    return np.einsum("aaij->ij", _along_chain([site.swapaxes(0, 1) * edges[:, None, None, None]] * chain.length))


def double_row(chain: Chain, w: Any, *, limits: Limits | None = None) -> np.ndarray:
    """t(w) = tr_0 [Ř_01 Ř_12 … Ř_(L−1)L Ř_(L−1)L … Ř_12 Ř_01]/α(w), on all 2^L states of an open chain.

    α(w) = (2 − 2Δw)/(1 − w²). Double rows commute, and t(w) = 1 + w·H + O(w²), with H in Pauli units and J = 1, h = 0.
    """
    h = reduce(chain).hamiltonian
    features.require("a double row", h.needs(), {Feature.OPEN, Feature.INTERACTION}, "A ring has transfer_matrix")
    _require_size(h.length, limits)
    weight = inputs.number("w", w)
    with precision(128):
        normalisation = complex(open_ends.normalisation(weight, h.delta))
    site = _site(1, weight, h.delta)
    there, back = _along_chain([site.swapaxes(0, 1)] * h.length), _along_chain([site] * h.length)
    row = normalisation * (back @ there).sum(axis=(0, 1))
    positions = (np.arange(len(row))[:, None] >> np.arange(h.length)[::-1] & 1) @ np.arange(h.length)
    return np.asarray(row * h.twist ** (positions - positions[:, None]))


def monodromy(
    weights: Any, delta: Any, *, basis: str = "spin", a_form: str = "BC", limits: Limits | None = None
) -> Monodromy:
    """A, B, C and D on the quantum chain of 2N sites with v = (w_1 … w_N, 1/w_1 … 1/w_N).

    G_N = (Π w_j)^L · Tr of the word, without a twist.
    basis: "spin", or "F" for the F-basis, which needs distinct v.
    a_form: in the F-basis, "BC" builds A = A0 + B D⁻¹ C, and "CB" the paper's other form, with C and B exchanged.
    """
    check_name("basis", basis, ("spin", "F", "f"))
    check_name("a_form", a_form, ("BC", "CB"))
    anisotropy, w = inputs.number("delta", delta), Weights.explicit(weights).doubles
    if len(w) < np.size(weights):
        raise InputError("the quantum chain has the weights 1/w, so no w may be zero")
    _require_size(2 * len(w), limits)
    v = np.concatenate([w, 1 / w])
    if basis == "spin":
        (a, b), (c, d) = _along_chain([_site(1, weight, anisotropy) for weight in v])
        return Monodromy(a, b, c, d)
    if len(np.unique(v)) < len(v):
        raise InputError("the F-basis needs the numbers w_j and 1/w_j to be distinct; use basis='spin'")
    return _f_basis(v, anisotropy, a_form)


def _f_basis(v: np.ndarray, delta: complex, a_form: str) -> Monodromy:
    sites = range(len(v))
    c_squared = 1 + v * v - 2 * delta * v

    def f(i: int, j: int) -> complex:
        return complex((1 - 2 * delta * v[i] + v[i] * v[j]) / (v[j] - v[i]))

    def kron(factors: Any) -> np.ndarray:
        return functools.reduce(np.kron, [np.diag(x) if isinstance(x, tuple) else x for x in factors])

    b = np.sum([kron(c_squared[i] * _LOWER if j == i else (v[j], f(j, i)) for j in sites) for i in sites], axis=0)
    c = np.sum([kron(_RAISE if j == i else (v[j] * f(i, j), 1) for j in sites) for i in sites], axis=0)
    d = kron((x, 1) for x in v)
    if a_form == "BC":
        return Monodromy(kron((1, 2 * delta - 1 / x) for x in v) + b / np.diag(d) @ c, b, c, d)
    # C(u) B(u + η) D⁻¹(u + η), with the factors of the shifted weights cancelled.
    shifted_b = sum(kron(c_squared[i] * _LOWER if j == i else (1, f(j, i)) for j in sites) for i in sites)
    return Monodromy(kron((x * (2 * delta - x), x) for x in v) + c @ shifted_b, b, c, d)


def word_trace(
    letters: str, weights: Any, delta: Any, *, twist: Any = 1.0, basis: str = "spin", limits: Limits | None = None
) -> complex:
    """(Π w_j)^L · Tr Π_x K X_x by dense matrices: the G_N of a word such as "DBDCA", without an error.

    K = κ^(N − up spins on the quantum chain). For large N use qtm.lattice_propagator.
    """
    if not isinstance(letters, str) or not letters or set(letters) - set("ABCD"):
        raise InputError(f"a word is a string of the letters A, B, C and D, not {reprlib.repr(letters)}")
    kappa = complex(Chain(2, delta, twist).twist)
    operators, w = monodromy(weights, delta, basis=basis, limits=limits), Weights.explicit(weights).doubles
    size = len(operators.A)
    budget = Budget(limits)
    budget.require("the dense product", COSTS.dense.product_seconds * len(letters) * size**3, 0)
    column_factor = w.prod() * kappa ** (np.bitwise_count(np.arange(size)).astype(int) - len(w))
    columns = {letter: column_factor[:, None] * matrix for letter, matrix in operators._asdict().items()}
    with budget.enforced("the dense product"):
        factors = (columns[letter] for letter in progress.track(letters, "columns"))
        return complex(np.trace(functools.reduce(np.matmul, factors)))
