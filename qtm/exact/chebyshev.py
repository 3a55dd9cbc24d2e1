"""exp(−iHt) as a series in Chebyshev polynomials T_k(x) of x = (H − centre)/focus."""

import math
from functools import cached_property

import numpy as np

from qtm.exact import series_kernels
from qtm.exact.basis import Basis, ComplexOperator, Planes, RankedBasis, cheapest_basis
from qtm.exact.bounds import Ellipse, enclosing_ellipse
from qtm.model.hamiltonian import Terms
from qtm.numerics import progress
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.search import least_integer
from qtm.numerics.simd import aligned_zeros
from qtm.numerics.threads import run_all

# Terms smaller than this matter at no tolerance.
_LOG_NOTHING = -700.0
LOG_ROUNDING = -42.0
# A few more products buy many more digits, so the series aim this far below the tolerance.
LOG_MARGIN = math.log(100)


def term_count(ellipse: Ellipse, t: complex, log_error: float) -> int:
    """How many terms leave a tail of about exp(log_error), by Kapteyn's bound on J_k."""
    z = abs(ellipse.focus * t) * ellipse.growth
    log_error = max(log_error, _LOG_NOTHING) - float(ellipse.log_loss(t)) - 1.5

    def enough(k: int) -> bool:
        root = math.sqrt(max(1 - (z / k) ** 2, 0.0))
        return k * (root + math.log(max(z, 1e-300) / k / (1 + root))) < log_error

    return least_integer(enough, math.floor(z) + 2)


class Expansion:
    """The polynomials of one H in one sector. The tables of its products are made on first use, so plans are cheap.

    tight: as for `enclosing_ellipse`.
    """

    def __init__(self, terms: Terms, magnons: int, tight: bool) -> None:
        self._terms, self._magnons, self._tight = terms, magnons, tight
        self.ellipse = enclosing_ellipse(terms, magnons, tight)
        self.real = not (self.ellipse.focus.imag or any(part.imag.any() for part in terms[:4]))

    @cached_property
    def basis(self) -> Basis:
        return cheapest_basis(self._terms.length, self._magnons)[0](self._terms.length, self._magnons)

    @cached_property
    def _x(self) -> ComplexOperator:
        shift = self._terms.diagonal()[2] - self.ellipse.centre
        return ComplexOperator(self.basis, self._terms, shift, self.ellipse.focus, self.real)

    def transposed(self) -> "Expansion":
        return Expansion(self._terms.transposed(), self._magnons, self._tight)

    def next_polynomial(self, k: int, current: Planes, previous: Planes, target: Planes) -> tuple[float, float]:
        """target ← v_{k+1}, from v_k and v_{k−1}. Returns <v_{k+1}|v_{k+1}> and Re <v_{k+1}|v_k>."""
        scale, keep = (2.0, -1.0) if k else (1.0, 0.0)
        return self._x.apply(current, previous, target, scale, keep)

    def _records(self, initial: np.ndarray, index: int, products: int) -> np.ndarray:
        """For k = 1 … products, a row of <v_k|v_k>, Re <v_k|v_{k−1}> and one entry of v_k."""
        if self.real and isinstance(self.basis, RankedBasis) and len(self.basis.tasks) == 1:
            return self.basis.recurrence(self._x.real_part, self.basis.index(initial), index, products)
        current, previous = ([aligned_zeros(self.basis.size) for _ in range(1 if self.real else 2)] for _ in range(2))
        current[0][self.basis.index(initial)], records = 1.0, np.empty((products, 3), dtype=complex)
        for k in progress.track(range(products), "products with H"):
            square, overlap = self.next_polynomial(k, current, previous, previous)
            current, previous = previous, current
            records[k] = square, overlap, entry(current, index)
        return records

    def moments(self, initial: np.ndarray, final: np.ndarray, count: int) -> np.ndarray:
        """At least `count` of the <final|T_k|initial>."""
        index, same = self.basis.index(final), initial.tolist() == final.tolist()
        if not same or self.ellipse.imag:
            return np.concatenate(
                ([1.0 if same else 0.0], self._records(initial, index, count - 1)[:, 2]), dtype=complex
            )
        # For Hermitian H, T_2k = 2 T_k² − 1 and T_{2k−1} = 2 T_k T_{k−1} − T_1 give two moments a product.
        squares, overlaps, _ = self._records(initial, index, count // 2).T
        moments = np.ones(2 * len(squares) + 1, dtype=complex)
        moments[1::2], moments[2::2] = 2 * overlaps - overlaps[:1], 2 * squares - 1
        return moments

    def _sums(self, times: np.ndarray, moments: np.ndarray, first: int) -> tuple[np.ndarray, np.ndarray]:
        longest = complex(times[np.abs(times).argmax()])
        count = max(term_count(self.ellipse, longest, LOG_ROUNDING), len(moments) + 8)
        sums, arguments = np.empty((len(times), 3), dtype=complex), times * self.ellipse.focus
        step = max(1, 1_000_000 // (count + 30))

        def part(start: int) -> np.ndarray:
            coefficients, some = np.empty(count, dtype=complex), slice(start, start + step)
            series_kernels.series(arguments[some], moments, first, self.ellipse.growth, coefficients, sums[some])
            return coefficients

        return sums, run_all(part, range(0, len(times), step))[-1]

    def amplitudes(self, times: np.ndarray, moments: np.ndarray, first: int = 0) -> Scaled:
        """<b|exp(−iHt)|v> for unit vectors, from their moments, of which those before `first` are exactly zero."""
        sums, _ = self._sums(times, moments, first)
        error = _rounding(len(moments)) * sums[:, 1].real + 2 * sums[:, 2].real + 1e-300
        return Scaled(sums[:, 0], error) * Scaled.exp(-1j * self.ellipse.centre * times)

    def coefficients(self, t: complex, log_error: float) -> tuple[np.ndarray, float]:
        """Those of exp(−i(H − centre)t), and the error of their series on a unit vector."""
        count = term_count(self.ellipse, t, max(log_error, LOG_ROUNDING))
        sums, coefficients = self._sums(np.array([t], dtype=complex), np.zeros(count, dtype=complex), 0)
        return coefficients[:count], _rounding(count) * sums[0, 1].real + 2 * sums[0, 2].real


def _rounding(terms: int) -> float:
    """Each product is exact for an H that is off by a few roundings, and the phases drift in proportion."""
    return EPSILON * (2 * terms + 6)


def entry(planes: Planes, index: int) -> complex:
    return complex(*(plane[index] for plane in planes))


def normalise(planes: Planes) -> float:
    """Scale to norm 1, and return the log of the norm that there was."""
    norm = math.sqrt(sum(float(np.einsum("i,i", plane, plane)) for plane in planes))
    for plane in planes:
        plane /= norm
    return math.log(norm)
