"""The rate −(2/L)·log|G| of a repeated cell on the infinite chain.

With p sites in the cell, u splits into p × p blocks u(k), and the rate is −(2/p)·log M, where

    log M = ∫ dk/2π log|f(e^(ik))|,        f = det u(k)[downs, downs]

After each cusp f has zeros on the circle, which defeat a quadrature. Graeffe's squaring does not mind where they are.
"""

import math
from functools import partial

import numpy as np
import scipy.fft
from flint import acb, acb_mat, acb_poly, arb

from qtm.bethe.free import precise
from qtm.bethe.free.hopping import Hopping
from qtm.bethe.free.strategies import PRECISIONS, Strategy, follow
from qtm.model.costs import COSTS
from qtm.model.method import Plan
from qtm.model.observation import Observation, Readings
from qtm.numerics import progress
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, LOG2


def plan_rate(observation: Observation, times: np.ndarray) -> Plan[Readings]:
    (atol,) = observation.atols
    bloch = _Bloch(Hopping(observation.hamiltonian), observation.initial.cell, atol)
    strategies = [Strategy("Graeffe's squaring", partial(bloch.cost, n), partial(bloch.rate, n)) for n in PRECISIONS]

    def run() -> Readings:
        found, details = follow(strategies, times, lambda result: math.log(result[1] / atol), observation.budget)
        table = np.array([found.get(place, (0.0, math.inf)) for place in range(len(times))])
        return Readings([table[:, :1]], [table[:, 1:]], details)

    seconds, memory = strategies[0].estimate(times)
    return Plan(COSTS.free.call_seconds + seconds, memory, run)


class _Bloch:
    def __init__(self, hopping: Hopping, cell: tuple[bool, ...], atol: float) -> None:
        self._hopping, self._period, self._atol = hopping, len(cell), min(max(atol, 1e-18), 1e-10)
        # Flipping all spins only inverts the twist, which a return amplitude does not notice.
        self._sites = min(np.flatnonzero(cell), np.flatnonzero(np.logical_not(cell)), key=len).tolist()

    def _bits(self, multiple: int, t: complex) -> int:
        """The spread counts once for each magnon of the cell. With n zeros on the circle, squaring loses about 8√n."""
        bits = precise.least_bits(self._hopping, len(self._sites) * t)
        return multiple * (bits + 8 * math.isqrt(self._degree(t, 0)))

    def _degree(self, t: complex, bits: int) -> int:
        """The highest power of e^(ik) that matters. It counts the cells that all magnons of a cell move together."""
        return self._hopping.reach(len(self._sites) * t, -bits * LOG2) // self._period + 1

    def _squarings(self, degree: int) -> int:
        return math.ceil(math.log2(100 * (2 * degree + 1) / self._atol))

    def cost(self, multiple: int, t: complex) -> tuple[float, float]:
        fitted, bits, size = COSTS.free, 2 * self._bits(multiple, t), len(self._sites)
        degree = self._degree(t, bits)
        node = self._period * fitted.flint_wave_seconds
        node += size**2 * (fitted.flint_entry_seconds + size * fitted.flint_solve_seconds)
        squaring = fitted.graeffe_seconds * (1 + degree / fitted.graeffe_doubling_degree)
        seconds = 4 * degree * (node + self._squarings(degree) * squaring) * precise.bit_factor(bits)
        return fitted.rate_seconds + seconds, (20 * degree + 4 * size**2) * precise.entry_bytes(bits)

    def rate(self, multiple: int, t: complex) -> tuple[float, float]:
        """The value and its error: what the squarings leave open, and the change from half as many bits.

        Bits set both the rounding and the degree. Where f has multiple or crowded zeros, the error falls more slowly
        than 2^−bits, but still exponentially, so that of the finer result is far below the change.
        """
        bits = self._bits(multiple, t)
        (coarse, _), (fine, width) = (self._log_measure(t, each) for each in (bits, 2 * bits))
        if not math.isfinite(coarse + fine):
            return 0.0, math.inf
        error = width + abs(fine - coarse) + 2 * EPSILON * abs(fine)
        return -2 * fine / self._period, 2 * error / self._period

    def _coefficients(self, t: complex, bits: int) -> list[acb]:
        """Of f, from its lowest power of e^(ik) to its highest."""
        period, degree, twist = self._period, self._degree(t, bits), self._hopping.chain.twist
        nodes, values = scipy.fft.next_fast_len(2 * degree + 1), []
        for node in progress.track(range(nodes), ""):
            with precision(bits):
                # The momenta (k + 2πr)/p. A block is circulant in them, up to a gauge that its minors do not notice.
                places = range(node, nodes * period, nodes)
                factors = [precise.wave_exponent(twist, t, place, nodes * period).exp() for place in places]
                column = acb.dft(factors, inverse=True)
                block = acb_mat([[column[(x - y) % period] for y in self._sites] for x in self._sites])
                values.append(block.det().mid())
        with precision(bits):
            coefficients = acb.dft(values)
            return [coefficients[power] / nodes for power in range(-degree, degree + 1)]

    def _log_measure(self, t: complex, bits: int) -> tuple[float, float]:
        """log M and half the width of its bounds.

        g(z²) = f(z)·f(−z) has the measure M². For a polynomial of degree n, M ≤ ‖coefficients‖₂ ≤ 2^n·M (Landau and
        Mahler). So after j squarings, log M is known within n·log 2 / 2^j.
        """
        coefficients, count = self._coefficients(t, bits), self._squarings(self._degree(t, bits))
        for _ in progress.track(range(count), ""):
            with precision(bits):
                coefficients = _squared(_trimmed(coefficients, bits))
        with precision(bits):
            norm = sum((abs(coefficient.mid()) ** 2 for coefficient in coefficients), arb(0)).sqrt()
            width = len(coefficients) * LOG2 / 2 ** (count + 1)
            return float(norm.log() / 2**count) - width, width


def _trimmed(coefficients: list[acb], bits: int) -> list[acb]:
    """The midpoints, without the powers at both ends that are below the rounding of the largest."""
    sizes = [coefficient.abs_upper() for coefficient in coefficients]
    least = max(sizes, default=arb(0)) * arb(2) ** -bits
    kept = [power for power, size in enumerate(sizes) if size > least]
    return [coefficient.mid() for coefficient in coefficients[kept[0] : kept[-1] + 1]] if kept else []


def _squared(coefficients: list[acb]) -> list[acb]:
    """Those of g, where g(z²) = f(z)·f(−z)."""
    even, odd = acb_poly(coefficients[::2]), acb_poly(coefficients[1::2])
    return list((even * even - acb_poly([0, 1]) * odd * odd).coeffs())
