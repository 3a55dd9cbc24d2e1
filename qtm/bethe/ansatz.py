"""The formulas of the Bethe ansatz, for any kind of number: complex, flint balls, arrays, or traced terms."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

Matrix = Sequence[Sequence[Any]]


def scattering_factor(z_j: Any, z_k: Any, delta: Any) -> Any:
    """s_jk. The S-matrix is S_jk = −s_kj/s_jk."""
    return 1 + z_j * z_k - 2 * delta * z_j


def one_magnon_energy(z: Any, delta: Any) -> Any:
    return 2 * (z + 1 / z) - 4 * delta


def _over_permutations(count: int, factor: Callable[[int, int, tuple[int, ...]], Any]) -> Any:
    """Σ over the orders of `count` things of Π factor(thing, place, the things before it), in 2^count·count steps."""
    sums: dict[tuple[int, ...], Any] = {(): 1}
    for place in range(count):
        sums = {
            chosen: sum(
                sums[before] * factor(j, place, before)
                for j, before in zip(chosen[::-1], itertools.combinations(chosen, place), strict=True)
            )
            for chosen in itertools.combinations(range(count), place + 1)
        }
    return sums[tuple(range(count))]


def wave(waves: Matrix, scattering: Matrix) -> Any:
    """ψ = Σ_p Π_j waves[j][p(j)] Π_{j<k, p(j)>p(k)} scattering[j][k], where waves[j][i] is y_j to the i-th site.

    The dual wave function has the inverse waves and the transposed scattering.
    """

    def factor(j: int, place: int, before: tuple[int, ...]) -> Any:
        return math.prod(scattering[j][k] for k in before if k > j) * waves[j][place]

    return _over_permutations(len(waves), factor)


def transposed(matrix: Matrix) -> Matrix:
    return list(zip(*matrix, strict=True))


def gaudin(length: int, z: Sequence[Any], s: Matrix) -> list[list[Any]]:
    """Γ_jk = ∂ log q_j / ∂ log z_k. The s_jk are given, since tight strings make them too small to form."""
    others = [[k for k in range(len(z)) if k != j] for j in range(len(z))]
    matrix: list[list[Any]] = [[length] * len(z) for _ in z]
    for j, z_j in enumerate(z):
        for k in others[j]:
            product = z_j * z[k]
            matrix[j][j] = matrix[j][j] + product / s[k][j] - (s[j][k] - 1) / s[j][k]
            matrix[j][k] = (s[k][j] - 1) / s[k][j] - product / s[j][k]
    return matrix


def domain_wall_row(z: Any, inverse: Any, delta: Any, count: int) -> list[Any]:
    """h_k(z) = Σ_{i<k} (z − Δ)^i (Δ − 1/z)^(k−1−i) for k = 1 … count: a row of the Izergin–Korepin matrix."""
    row: list[Any] = [1]
    power = 1
    for _ in range(count - 1):
        power = power * (z - delta)
        row.append(row[-1] * (delta - inverse) + power)
    return row


def determinant(matrix: Matrix) -> Any:
    """By expansion in minors, which needs no division and no pivot."""
    return _over_permutations(
        len(matrix), lambda j, place, before: matrix[j][place] * (-1) ** sum(k > j for k in before)
    )
