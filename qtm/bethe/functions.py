"""The paper's objects at given roots z_j, in double precision and without an error."""

import numpy as np
from numpy.typing import ArrayLike

from qtm.bethe import ansatz
from qtm.model import inputs
from qtm.model.chain import Chain
from qtm.model.costs import COSTS
from qtm.model.errors import InputError, LimitError
from qtm.model.limits import Budget, Limits
from qtm.model.reduction import uniform_ring
from qtm.model.states import StateLike, down_sites


def _checked(roots: ArrayLike) -> np.ndarray:
    z = inputs.number_array("roots", roots)
    if z.ndim != 1 or not z.all():
        raise InputError("roots must be a flat list of numbers z_j, none of them zero")
    return z


def _factors(z: np.ndarray, delta: complex) -> np.ndarray:
    s = ansatz.scattering_factor(z[:, None], z, inputs.number("delta", delta))
    np.fill_diagonal(s, 1)
    if not s.all():
        raise InputError("two of these roots are on a pole of the S-matrix; qtm.bethe_states gives such limits")
    return np.asarray(s)


def energy(roots: ArrayLike, delta: complex) -> complex:
    """E = Σ_j (2z_j + 2/z_j − 4Δ)."""
    return complex(ansatz.one_magnon_energy(_checked(roots), inputs.number("delta", delta)).sum())


def scattering_matrix(roots: ArrayLike, delta: complex) -> np.ndarray:
    """S_jk = −s_kj/s_jk, with s_jk = 1 + z_j z_k − 2Δz_j."""
    s = _factors(_checked(roots), delta)
    return np.asarray(-s.T / s)


def wave_function(
    chain: Chain, roots: ArrayLike, sites: StateLike, *, dual: bool = False, limits: Limits | None = None
) -> complex:
    """ψ = Σ_p Π_j (z_j/κ)^(x_p(j)) Π_{j<k, p(j)>p(k)} S_jk on the ascending sites x, on or off shell.

    dual: ψ~, with the powers negated and S_kj.
    """
    h = uniform_ring(chain, "the wave function")
    z, x = _checked(roots), down_sites(h.length, sites, "sites")
    if len(x) != len(z):
        raise InputError(f"there are {len(z)} roots but {len(x)} sites")
    terms = 2.0 ** min(len(z), 200)
    seconds, memory = COSTS.dense.wave_term_seconds * terms * len(z) ** 1.5, COSTS.dense.wave_term_bytes * terms
    Budget(limits).require("this wave function", seconds, memory)
    with np.errstate(over="ignore", invalid="ignore", divide="ignore"):
        scattering, waves = scattering_matrix(z, h.delta), (z[:, None] / h.twist) ** (-x if dual else x)
    if not np.isfinite(value := complex(ansatz.wave(waves.tolist(), (scattering.T if dual else scattering).tolist()))):
        raise LimitError("at these roots and sites the wave function is past the range of doubles")
    return value


def gaudin_matrix(chain: Chain, roots: ArrayLike) -> np.ndarray:
    """Γ_jk = ∂ log q_j / ∂ log z_k, where q_j = (z_j/κ)^L Π_{k≠j} S_jk = 1 are the Bethe equations."""
    z, h = _checked(roots), uniform_ring(chain, "the Gaudin matrix")
    rows = ansatz.gaudin(h.length, z.tolist(), _factors(z, h.delta).tolist())
    return np.array(rows, dtype=complex).reshape(len(z), len(z))


def gaudin_determinant(chain: Chain, roots: ArrayLike) -> complex:
    """det Γ. On shell it is Σ_x ψ_x ψ~_x."""
    return complex(np.linalg.det(gaudin_matrix(chain, roots)))


def izergin_korepin(roots: ArrayLike, delta: complex) -> complex:
    """Z = Π_j z_j^(m−1) det[h_k(z_j)] / Π_{j<k} (z_k − z_j), with h_k(z) = Σ_{i<k} (z − Δ)^i (Δ − 1/z)^(k−1−i).

    Z is the six-vertex partition function with domain-wall boundaries over c^m, for row weights (a, b) = (z_j, 1).
    Roots may coincide: at z_j = 1 and Δ = 1/2 it counts the alternating sign matrices.
    """
    z, anisotropy = _checked(roots), inputs.number("delta", delta)
    # The first row of a function of this matrix holds its divided differences at the roots.
    one, bidiagonal = np.eye(len(z)), np.diag(z) + np.eye(len(z), k=1)
    first, second = bidiagonal - anisotropy * one, anisotropy * one - np.linalg.inv(bidiagonal)
    columns, power = [one[:1]], one[:1]
    for _ in range(len(z) - 1):
        power = power @ first
        columns.append(columns[-1] @ second + power)
    return complex(np.prod(z ** (len(z) - 1)) * np.linalg.det(np.vstack(columns)))
