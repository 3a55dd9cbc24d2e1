"""The layers between two times: those of the user's circuit, or of a splitting of high order for continuous time."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.circuits.gates import Pulse
from qtm.lattice.mps.circuits.sweeps import Repeated, RoundTrip, round_trips
from qtm.lattice.mps.circuits.terms import GateTerms
from qtm.lattice.mps.rows import Steps
from qtm.model.splitting import Layer, Part, Splitting
from qtm.numerics.scaled import EPSILON

# So many steps are packed into sweeps at a time, and a longer evolution repeats those.
_BLOCK = 32
# An error of this size is never stated. It only chooses the steps of runs that measure their error.
_ONLY_A_GUESS = 2e-3

_REVERSED = {Part.RISING: Part.FALLING, Part.FALLING: Part.RISING}


def _rounding(terms: GateTerms, duration: float) -> float:
    """2ε for each radian of a gate's angles. The rounding of its products is counted with the sweeps."""
    return 2 * EPSILON * terms.size * duration


@dataclass(frozen=True)
class CircuitSchedule:
    """A circuit in half steps, since an amplitude meets in the middle.

    is_bra: run it from its end. The transposed gates are those of the inverse twist, which the cone then has.
    """

    cone: Cone
    splitting: Splitting
    is_bra: bool = False

    def _halves(self) -> tuple[list[Layer], list[Layer]]:
        """Orders 2 and 4 are cut in their middle, which makes the bra's halves the ket's."""
        layers = list(self.splitting.layers(1))
        middle = 1 if self.splitting.order == 1 else len(layers) // 2
        first, second = layers[:middle], layers[middle:]
        if self.splitting.order > 1 and len(layers) % 2:
            second[0] = Layer(second[0].part, second[0].share / 2)
            first.append(second[0])
        return (_backwards(second), _backwards(first)) if self.is_bra else (first, second)

    def steps(self, duration: float, allowed: float) -> Steps:
        """Its only error is rounding, which a gate that is not unitary magnifies by its condition number."""
        terms, depth = self.cone.terms, self.cone.depth(duration)
        is_one_way = self.splitting.pattern == "staircase" and self.splitting.order == 1
        magnified = 4 * EPSILON * depth * math.expm1(2 * terms.growth(self.splitting.step))
        error = _rounding(terms, self.cone.stretch * duration) + magnified
        return Steps(1, depth if is_one_way else (depth + 1) // 2, error, error)

    def between(self, origin: complex, t: complex, steps: Steps) -> Repeated:
        start, stop = self.splitting.steps_to(2 * origin), self.splitting.steps_to(2 * t)
        halves, step = self._halves(), self.splitting.step

        def packed(count: int) -> list[RoundTrip]:
            layers = (layer for half in range(start, start + count) for layer in halves[half % 2])
            return round_trips(
                (part, Pulse(0, share * step) if part is Part.FIELD else Pulse(share * step, 0))
                for part, share in layers
            )

        blocks, rest = divmod(stop - start, 2 * _BLOCK)
        return Repeated(packed(2 * _BLOCK) if blocks else [], blocks, packed(rest))


def _backwards(layers: list[Layer]) -> list[Layer]:
    return [Layer(_REVERSED.get(part, part), share) for part, share in reversed(layers)]


class Scheme(NamedTuple):
    """shares: of the even and the odd bonds in turn. constant, most_phase: of its error, see `step_error`."""

    order: int
    shares: tuple[float, ...]
    constant: float
    most_phase: float

    @property
    def rows(self) -> int:
        """The round trips of a step, whose last layer merges with the first of the next."""
        return len(self.shares) // 2

    def step_error(self, terms: GateTerms, step: float) -> float:
        """C·(Kτ)·(Eτ)^p for each magnon or measured site, in a step τ of order p, while Eτ ≤ `most_phase`.

        It is a sum of nested commutators of p + 1 terms. One of them is a hop, of the energy K, and the others are
        bounded by the `energy` E. The tests hold C against dense products.
        """
        return float(self.constant * terms.hopping * step * (terms.energy * step) ** self.order)


def _palindrome(*outer: float) -> tuple[float, ...]:
    """The three layers in the middle follow, since the shares of each part add up to 1."""
    beside, middle = 0.5 - sum(outer[-2::-2]), 1 - 2 * sum(outer[::-2])
    return (*outer, beside, middle, beside, *outer[::-1])


# Order 4 with 4 stages is from Omelyan, Mryglod and Folk, Comput. Phys. Commun. 146, 188 (2002); with 5 from Ostmeyer,
# J. Phys. A 56, 285303 (2023); with 6, and order 6, from Blanes and Moan, J. Comput. Appl. Math. 142, 313 (2002).
# fmt: off
_FOUR_STAGES = _palindrome(0.1786178958448091, 0.7123418310626054, -0.06626458266981849)
_FIVE_STAGES = _palindrome(0.09257547473195787, 0.2540996315529392, 0.4627160310210738, -0.1676517240119692)
_SIX_STAGES = _palindrome(
    0.0792036964311957, 0.209515106613362, 0.353172906049774, -0.143851773179818, -0.0420650803577195,
)
_TEN_STAGES = _palindrome(
    0.0502627644003922, 0.148816447901042, 0.413514300428344, -0.132385865767784, 0.0450798897943977,
    0.067307604692185, -0.188054853819569, 0.432666402578175, 0.541960678450780,
)
# fmt: on
SCHEMES = (
    Scheme(2, (0.5, 1.0, 0.5), 0.12, 1.0),
    Scheme(4, _FOUR_STAGES, 7e-4, 2.0),
    Scheme(4, _FIVE_STAGES, 1.5e-4, 2.5),
    Scheme(4, _SIX_STAGES, 7e-5, 3.0),
    Scheme(6, _TEN_STAGES, 1.2e-6, 4.0),
)


@dataclass(frozen=True)
class ContinuousSchedule:
    """exp(−iHt) as a brickwork, in which the even and the odd bonds each carry half of the field."""

    cone: Cone

    def steps(self, duration: float, allowed: float) -> Steps:
        """The cheapest steps whose modelled error is at most `allowed`."""
        choices = (self._steps_of(scheme, duration, allowed) for scheme in SCHEMES)
        return min(choices, key=lambda steps: (steps.sweeps, steps.error))

    def _steps_of(self, scheme: Scheme, duration: float, allowed: float) -> Steps:
        """The error of `count` steps is that of one long step over count^p."""
        terms = self.cone.terms
        least = (scheme.step_error(terms, duration) / max(allowed, 1e-300)) ** (1 / scheme.order)
        within_model = terms.energy * duration / scheme.most_phase if allowed < _ONLY_A_GUESS else 0
        count = max(math.ceil(max(least, within_model)), 1)
        rounding = _rounding(terms, duration * sum(map(abs, scheme.shares)) / 2)
        return Steps(count, scheme.rows, count * scheme.step_error(terms, duration / count) + rounding, rounding)

    def between(self, origin: complex, t: complex, steps: Steps) -> Repeated:
        (shares,) = (scheme.shares for scheme in SCHEMES if scheme.rows == steps.rows)
        step = (t - origin) / steps.repeats
        layers = [(Part(k % 2), Pulse(share * step, share * step / 2)) for k, share in enumerate(shares)]
        blocks, rest = divmod(steps.repeats, _BLOCK)
        return Repeated(round_trips(layers * _BLOCK) if blocks else [], blocks, round_trips(layers * rest))
