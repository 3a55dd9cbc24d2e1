"""The two errors of a trace that is taken on the range of the product P: what the basis misses, and rounding."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from qtm.lattice.transfer import column_kernels
from qtm.lattice.transfer.columns import Vector, combination
from qtm.numerics.scaled import EPSILON
from qtm.numerics.simd import aligned_zeros

_LOG_PROBE_SAFETY = math.log(12.0)
_ROUNDING_SAFETY = 6.0
# An image leaves the range by about this share of ‖P‖ through rounding alone.
_NOISE = 4 * EPSILON
# A vector this small may be rounding too. Each that joins the basis raises the noise by 3%, or it might grow for ever.
LOG_FAINT = math.log(200 * EPSILON)


def log_missed(probes: Sequence[Vector]) -> float:
    """log |Tr R| from above, where R = (1 − Π) P (1 − Π) is what the basis leaves of P. It is 12·max ‖R g‖.

    probes: R g for two random vectors g with independent entries of variance 1. The mean of ‖R g‖² is the sum of the
    squared singular values of R. Those fall fast, so its root is of the size of |Tr R|, and both probes are unlikely
    to be twelve times too small.
    """
    return max(probe.log_norm for probe in probes) + _LOG_PROBE_SAFETY


def log_negligible(log_allowed: float, log_norm: float, faint: int, power_error: float) -> float:
    """The log of the norm up to which a vector need not join the basis: min(max(allowed/12, noise·‖P‖), ‖P‖/e³).

    allowed: the error that the trace may have. Probes below allowed/12 keep `log_missed` within it.
    noise: the larger of 4ε·1.03^faint and a quarter of the relative error of the powers in the word.
    """
    log_noise = log_norm + math.log(max(_NOISE * 1.03**faint, power_error / 4))
    return min(max(log_allowed - _LOG_PROBE_SAFETY, log_noise), log_norm - 3)


def _phase(index: int) -> complex:
    return complex(np.exp(1j * (index + 1) ** 1.5))


class LinearityTest:
    """Rounding, seen in how far the computed P is from linear.

    With irregular phases φ_i, it compares found = Π P (Σ φ_i q_i) with expected = Π Σ φ_i (P q_i). They differ by the
    rounding of all images, added with random phases, as the errors of the trace's terms are. The stated error is
    6·‖found − expected‖ + 8ε·‖expected‖.
    """

    def __init__(self, size: int) -> None:
        self._rests = aligned_zeros(size)
        self._components: list[np.ndarray] = []

    def add(self, components: np.ndarray, rest: np.ndarray, scale: float) -> None:
        """The next image P q_i is scale·(its components along the basis so far, and a rest)."""
        phase = _phase(len(self._components))
        self._components.append(components * scale * phase)
        column_kernels.add_multiple(self._rests, scale * phase, rest)

    def error(self, basis: list[np.ndarray], components_of_image: Callable[[Vector], np.ndarray]) -> float:
        phases = np.array([_phase(index) for index in range(len(basis))])
        found = components_of_image(Vector(combination(phases, basis)))
        expected = Vector(self._rests).project_out(basis, passes=1)
        for components in self._components:
            expected[: len(components)] += components
        return float(_ROUNDING_SAFETY * np.linalg.norm(found - expected) + 8 * EPSILON * np.linalg.norm(expected))
