"""A uniform chain as plane waves: which momenta to sum over, and where each entry of u stands in that sum."""

import numpy as np
import scipy.fft

from qtm.bethe.free.hopping import LOG_TAIL, Hopping

_LONGEST_FFT = 2**40


class Waves:
    """f(d) = (1/N) Σ_q exp(iqd − iε(q)t), with ε(q) = 2κe^(iq) + (2/κ)e^(−iq) and q = 2π(j + shift)/N.

    On a ring, u[x, y] = f(x − y) with N = L, and the shift is ½ if the closing bond is negative.
    On an open chain, u[x, y] = κ^(y−x) [f(x − y) − f(x + y + 2)] with N = 2L + 2, and with κ = 1 in f.
    If the light cone is shorter than that period, N need only hold it, and f is zero beyond.
    """

    def __init__(self, hopping: Hopping, t: complex, log_tail: float = LOG_TAIL) -> None:
        self.hopping, self.t, self._is_open = hopping, t, hopping.chain.is_open
        self.twist = 1 + 0j if self._is_open else hopping.chain.twist
        self._period = 2 * hopping.length + 2 if self._is_open else hopping.length
        self._sign = 1 if self._is_open else hopping.closing_sign
        self.reach = hopping.reach(t, log_tail)
        self.is_cut = 2 * self.reach + 1 < min(self._period, _LONGEST_FFT)
        self.count = scipy.fft.next_fast_len(2 * self.reach + 1) if self.is_cut else self._period
        self.shift = 0.5 if self._sign < 0 and not self.is_cut else 0.0

    def block(self, table: np.ndarray, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Of u without the gauge, from the table f(0), …, f(N − 1), 0 of doubles or of balls."""
        direct = self._looked_up(table, rows[:, None] - columns)
        return direct - self._looked_up(table, rows[:, None] + (columns + 2)) if self._is_open else direct

    def _looked_up(self, table: np.ndarray, distances: np.ndarray) -> np.ndarray:
        lowest = -self.reach if self.is_cut else 0
        turns = (distances - lowest) // self._period
        distances = distances - turns * self._period
        if self.is_cut:
            distances = np.where(distances > self.reach, self.count, distances % self.count)
        return np.asarray(table[distances] * np.where(turns & 1, -1, 1) if self._sign < 0 else table[distances])
