"""u and its projectors in ball arithmetic, for what doubles cannot reach."""

import math

import numpy as np
from flint import acb, acb_mat, arb

from qtm.bethe.free.hopping import Hopping
from qtm.bethe.free.waves import Waves
from qtm.model.costs import COSTS
from qtm.numerics import deadline
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, LOG2

_WAVES_BETWEEN_CHECKS = 4096


def least_bits(hopping: Hopping, t: complex) -> int:
    """Enough for a double, after what the phases and the uneven growth of u take."""
    return math.ceil(96 + 2 * math.log2(1 + hopping.norm * abs(t)) + hopping.spread(t) / LOG2)


def bit_factor(bits: float) -> float:
    """How much longer an operation takes than with few bits."""
    return float(1 + (bits / COSTS.free.flint_doubling_bits) ** COSTS.arithmetic.flint_power)


def entry_bytes(bits: float) -> float:
    return float(COSTS.free.flint_entry_bytes + COSTS.free.flint_bit_bytes * bits)


def wave_exponent(twist: complex, t: complex, place: float, count: int) -> acb:
    """−iε(q)t at q = 2π·place/count."""
    hop = (acb(2 * place) / count).exp_pi_i() * twist
    return (hop + 1 / hop) * acb(t) * -2j


def rounded_wave_factors(waves: Waves) -> tuple[np.ndarray, float]:
    """exp(−iε(q)t − log_scale) within one rounding, and the log_scale at which the largest has modulus 1."""
    exponents = np.empty((waves.count, 3))
    bits = 96 + math.ceil(math.log2(1 + waves.hopping.norm * abs(waves.t)))
    for start in range(0, waves.count, _WAVES_BETWEEN_CHECKS):
        deadline.check()
        with precision(bits):
            turn = 2 * arb.pi()
            for j in range(start, min(start + _WAVES_BETWEEN_CHECKS, waves.count)):
                exponent = wave_exponent(waves.twist, waves.t, j + waves.shift, waves.count)
                high, angle = float(exponent.real), exponent.imag - turn * (exponent.imag / turn + 0.5).mid().floor()
                exponents[j] = high, float(exponent.real - high), float(angle)
    log_scale = float(exponents[:, 0].max())
    return np.exp(np.minimum(exponents[:, 0] - log_scale + exponents[:, 1], 1) + 1j * exponents[:, 2]), log_scale


def tail(hopping: Hopping, t: complex, bits: int) -> acb:
    """A ball round zero for what lies beyond `reach(t, −bits·log 2)`.

    That reach has counted the spread, but not the growth exp(Im(h_x·t)) which all sites share.
    """
    radius = arb(float(np.max((hopping.potentials * t).imag)) + 2 - bits * LOG2).exp().upper()
    return acb(arb(0, radius), arb(0, radius))


def block(hopping: Hopping, t: complex, rows: np.ndarray, columns: np.ndarray, bits: int) -> acb_mat:
    """Of u, at the current precision of so many bits."""
    if hopping.chain.varying is None:
        return _block_by_waves(Waves(hopping, t, -bits * LOG2), rows, columns, bits)
    h, twist = acb_mat(hopping.length, hopping.length), acb(hopping.chain.twist)
    for site, potential in enumerate(hopping.potentials.tolist()):
        h[site, site] = potential
    for first, second, coupling in zip(*(part.tolist() for part in hopping.bonds()), strict=True):
        h[second, first] += 2 * coupling / twist
        h[first, second] += 2 * coupling * twist
    u = (h * acb(-1j * t)).exp()
    return acb_mat([[u[x, y] for y in columns.tolist()] for x in rows.tolist()])


def _block_by_waves(waves: Waves, rows: np.ndarray, columns: np.ndarray, bits: int) -> acb_mat:
    count, chain = waves.count, waves.hopping.chain
    factors = [wave_exponent(waves.twist, waves.t, j + waves.shift, count).exp() for j in range(count)]
    deadline.check()
    sums = [f * (acb(2 * waves.shift * d) / count).exp_pi_i() for d, f in enumerate(acb.dft(factors, inverse=True))]
    beyond = tail(waves.hopping, waves.t, bits) if waves.is_cut else acb(0)
    entries = waves.block(np.array([f + beyond for f in [*sums, acb(0)]], dtype=object), rows, columns)
    if chain.is_open and chain.twist != 1:
        left, right = (np.array([acb(chain.twist) ** x for x in s.tolist()], dtype=object) for s in (-rows, columns))
        entries = left[:, None] * entries * right
    return acb_mat(entries.tolist())


def block_cost(hopping: Hopping, t: complex, entries: float, bits: int) -> tuple[float, float]:
    """Seconds and bytes."""
    cost, length = COSTS.free, hopping.length
    if hopping.chain.varying is None:
        count = Waves(hopping, t, -bits * LOG2).count
        seconds, held = count * cost.flint_wave_seconds + entries * cost.flint_entry_seconds, 4 * count + 3 * entries
    else:
        # The series takes about 2√terms products, and keeps √terms powers.
        products = 2 * math.sqrt(bits / 4) + math.log2(1 + hopping.norm * abs(t))
        seconds = products * length**2 * (length * cost.flint_product_seconds + cost.flint_entry_seconds / 4)
        held = length**2 * (4 + math.sqrt(bits / 4))
    return seconds * bit_factor(bits), held * entry_bytes(bits)


def projector(hopping: Hopping, t: complex, downs: np.ndarray, bits: int) -> tuple[np.ndarray, float]:
    """C = Φ(Φ†Φ)⁻¹Φ† with Φ = u[:, downs], and its error: the Frobenius norm of the radii and of the rounding."""
    length = hopping.length
    with precision(bits):
        orbitals = block(hopping, t, np.arange(length), downs, bits)
        adjoint = orbitals.conjugate().transpose()
        deadline.check()
        entries = (orbitals * (adjoint * orbitals).solve(adjoint, nonstop=True)).entries()
        error = math.hypot(*(min(float(entry.rad()), 1.0) for entry in entries))
        if not error < 1 or not all(entry.is_finite() for entry in entries):
            return np.zeros((length, length), dtype=complex), math.inf
        matrix = np.array([complex(entry) for entry in entries]).reshape(length, length)
    return matrix, error + EPSILON * math.sqrt(len(downs))
