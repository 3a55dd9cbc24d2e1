"""The Hamiltonian of one bond, and the scales that it sets: of a step, of growth, and of the light cone."""

import math
from dataclasses import dataclass

import numpy as np

from qtm.numerics.search import least_integer

_UNITARY = 1e-13
_STRONG = 4


def two_site_gate(stay: complex, hop: complex, twist: complex) -> np.ndarray:
    """1 on parallel spins. Opposite ones stay, or hop with the twist."""
    return np.array([[1, 0, 0, 0], [0, stay, hop / twist, 0], [0, hop * twist, stay, 0], [0, 0, 0, 1]], dtype=complex)


def log_bessel_tail(reach: float, distance: float) -> float:
    """The log of Kapteyn's bound on 2 J_distance(reach)."""
    reach = max(reach, 1e-300)
    if distance <= reach:
        return math.log(2)
    root = math.sqrt(1 - (reach / distance) ** 2)
    return math.log(2) + distance * (root - math.log1p(root) + math.log(reach) - math.log(distance))


@dataclass(frozen=True)
class Bond:
    delta: complex
    twist: complex = 1

    @property
    def hopping(self) -> float:
        """The most energy that a magnon has from hopping."""
        return 2 * (abs(self.twist) + 1 / abs(self.twist))

    @property
    def energy(self) -> float:
        """The most energy that a magnon has."""
        return self.hopping + 4 * abs(self.delta)

    @property
    def speed(self) -> float:
        """Above every group velocity: 4 at Δ = 0, 2π at Δ = 1, and 8 for the walls of the Ising antiferromagnet."""
        return 4 * max(abs(self.twist), 1 / abs(self.twist)) * min(1 + 0.6 * abs(self.delta), 2)

    @property
    def sites_per_hop(self) -> int:
        """How far one hop carries an influence. A strong interaction lets it detune the hop two sites on."""
        return 2 if abs(self.delta) > _STRONG else 1

    def growth(self, t: complex) -> float:
        """A bound on log ‖exp(±iht)‖: the norm of the Hermitian part of the exponent."""
        hop = abs(-1j * t / self.twist + (-1j * t * self.twist).conjugate())
        return hop + 2 * abs((self.delta * t).imag)

    def is_unitary(self, t: complex) -> bool:
        return self.growth(t) <= _UNITARY * abs(t)

    def log_tail(self, duration: float, distance: float) -> float:
        """The log of the amplitude to cover a distance: Kapteyn's bound on 2 J_d(vt), for the speed v."""
        return log_bessel_tail(self.speed * duration, distance)

    def light_cone(self, duration: float, log_amplitude: float) -> int:
        """The least distance whose tail is below that amplitude."""
        start = max(math.ceil(self.speed * duration), 2)
        return least_integer(lambda distance: self.log_tail(duration, distance) <= log_amplitude, start)

    def entangling_time(self, t: complex) -> complex:
        """For estimates of cost: the time in which the uniform chain entangles as much."""
        return t

    def log_most_dimension(self, t: complex) -> float:
        """A bound on log χ."""
        return math.inf
