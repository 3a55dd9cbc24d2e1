"""The light cone and the growth of a circuit, or of a chain that varies."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from qtm.lattice.mps.bond import Bond, log_bessel_tail
from qtm.lattice.mps.circuits.terms import GateTerms
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.splitting import Part, Splitting
from qtm.numerics.scaled import EPSILON, logarithm
from qtm.numerics.search import least_integer

# Past this, rounding alone would be amplified to a part in a thousand.
_MOST_LOG_AMPLIFICATION = 30.0


@dataclass(frozen=True, eq=False, kw_only=True)
class Cone(Bond):
    """It stands for the `Bond` of a uniform chain. Its `delta` is a typical one, and serves only to estimate costs."""

    terms: GateTerms
    splitting: Splitting | None
    length: float

    @staticmethod
    def of(h: Hamiltonian) -> Cone:
        terms = GateTerms.of(h)
        delta = (np.abs(terms.wall).mean() + abs(terms.pair) / 2) / max(np.abs(terms.hop).mean(), 1e-100)
        return Cone(float(delta), terms.twist, terms=terms, splitting=h.splitting, length=h.length)

    @property
    def energy(self) -> float:
        """A circuit counts as changed by every step."""
        step = abs(self.splitting.step) if self.splitting else 0.0
        return max(self.terms.energy, 1 / step if step else 0.0)

    @property
    def sites_per_hop(self) -> int:
        """`log_tail` already lets an interaction extend each hop."""
        return 1

    @cached_property
    def stretch(self) -> float:
        """The time for which a bond acts, forwards or backwards, in each unit of time."""
        if self.splitting is None:
            return 1.0
        total = sum(abs(layer.share) for layer in self.splitting.layers(1) if layer.part is not Part.FIELD)
        return total / 2 if self.splitting.pattern == "brickwork" else total

    def growth(self, t: complex) -> float:
        return self.stretch * self.terms.growth(t)

    def depth(self, duration: float) -> int:
        """The layers of the steps that cover this duration."""
        assert self.splitting is not None
        return self.splitting.depth(math.ceil(duration / abs(self.splitting.step) - 1e-6) if duration else 0)

    def log_tail(self, duration: float, distance: float) -> float:
        """The log of the amplitude to cover d sites: the lesser of 2 J_d(2ET) and 2 J_(d/2)(KT), by Kapteyn's bound.

        K is the energy of hopping, and E the larger of that and the interaction. The first lets each term carry the
        front by one site. The second counts hops alone, each of which an interaction may extend to two sites.
        T is the duration times the `stretch`. In a staircase each site adds a step, since a front can ride a sweep.
        A brickwork's tail ends with its depth.
        """
        splitting, terms = self.splitting, self.terms
        if splitting is not None and splitting.pattern == "brickwork" and distance > self.depth(duration) + 2:
            return -math.inf
        if splitting is not None and splitting.pattern == "staircase":
            duration += distance * abs(splitting.step)
        if distance > 2 * self.length:
            return -math.inf
        time = self.stretch * duration
        by_any_term = log_bessel_tail(2 * max(terms.hopping, terms.interaction) * time, distance)
        return min(by_any_term, log_bessel_tail(terms.hopping * time, distance / 2))

    def light_cone(self, duration: float, log_amplitude: float) -> int:
        return least_integer(lambda distance: self.log_tail(duration, distance) <= log_amplitude, 2)

    def _log_gain(self, t: complex, magnons: float) -> float:
        """The most that k magnons gain by moving, over all k that can cross one bond with an effect above rounding.

        That takes k² hops or more. As for a block of free fermions, its amplitude is x^(k²)/Π_(i,j<k) (i + j + 1) for
        the angle x of one hop.
        """
        angle, most = self.terms.hopping / 2 * self.stretch * abs(t), 0.0
        for count, gain in enumerate(self.terms.uneven_growth(t).tolist(), 1):
            hooks = sum(math.lgamma(i + count + 1) - math.lgamma(i + 1) for i in range(count))
            if count > magnons or count > 1 and count**2 * logarithm(angle) - hooks + gain < math.log(EPSILON):
                break
            most = gain
        return most

    def amplification(self, times: np.ndarray, magnons: float = math.inf) -> float:
        """How much a dropped part may outgrow the rest, beyond what it can on a uniform chain in continuous time.

        It is exp(u + 2g). By u the magnons that have tunnelled to better places gain on the rest, and two runs would
        drop that alike. g is the growth of one step of a circuit, whose gates magnify one state and shrink another.
        magnons: or the holes, if they are fewer.
        """
        of_step = 2 * self.terms.growth(self.splitting.step) if self.splitting else 0.0
        log_factor = max(self._log_gain(t, magnons) for t in times.tolist()) + of_step
        if not log_factor <= _MOST_LOG_AMPLIFICATION:
            raise LimitError(
                "this evolution is too far from unitary for method 'mps': what it drops could outgrow the rest by "
                f"10^{log_factor / math.log(10):.3g}"
            )
        return math.exp(log_factor)

    def entangling_time(self, t: complex) -> complex:
        """Gates entangle by their angle from the nearest multiple of π. Disorder slows the growth to a logarithm."""
        hop, step = np.abs(self.terms.hop), abs(self.splitting.step) if self.splitting else 0.0
        if step:
            hop = np.arcsin(np.abs(np.sin(hop * step))) / step
        fit = COSTS.mps_circuits
        coupling = fit.entangling_rate * float(hop.mean()) / 2
        detuning = float(np.abs(np.diff(self.terms.down)).mean()) if len(self.terms.down) > 1 else 0.0
        if not detuning * coupling * abs(t) > 1e-9 * coupling:
            return coupling * t
        onset = fit.localisation_time * (coupling / detuning) ** 2 + fit.dephasing_time
        return t / abs(t) * onset * math.log1p(coupling * abs(t) / onset)

    def log_most_dimension(self, t: complex) -> float:
        """A gate at most quadruples its bond, and a brickwork has one in every second layer."""
        if self.splitting is None:
            return math.inf
        return math.log(2 if self.splitting.pattern == "brickwork" else 4) * max(self.depth(abs(t)), 1)
