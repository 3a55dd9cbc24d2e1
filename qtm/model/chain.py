"""The XXZ chain and its circuits, as users describe them."""

from __future__ import annotations

import dataclasses
import math
import reprlib
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError, check_name
from qtm.model.splitting import ORDERS, PARITIES, PATTERNS

BOUNDARIES = ("periodic", "open")
UNITS = ("pauli", "qubit", "spin")
_MOST_DOWN_SPINS = 50_000_000


@dataclass(frozen=True, repr=False)
class Chain:
    """H = Σ_j J_j [XX + YY + Δ_j (ZZ − 1)] + Σ_j h_j Z_j, where bond j joins the sites j and j + 1.

    length: the number of sites, at least 2, or math.inf for the limit of long rings.
    delta: the anisotropy Δ: a real or complex number, or one for each bond.
    twist: κ, real or complex and not zero. A down spin hops right with 2J/κ and left with 2Jκ.
    boundary: "periodic" or "open".
    units: "pauli" as above; "qubit", with ZZ in place of ZZ − 1; or "spin", with S = σ/2 for σ and no constant.
    coupling: J, a number or one for each bond.
    field: h, a number or one for each site.
    """

    length: Any
    delta: Any
    twist: complex = 1.0
    _: KW_ONLY
    boundary: str = "periodic"
    units: str = "pauli"
    coupling: Any = 1
    field: Any = 0

    def __post_init__(self) -> None:
        if not (isinstance(self.length, float) and self.length == math.inf):
            object.__setattr__(self, "length", inputs.integer("length", self.length, least=2))
        check_name("boundary", self.boundary, BOUNDARIES)
        check_name("units", self.units, UNITS)
        if self.length == math.inf and self.boundary == "open":
            raise InputError("the infinite chain has no ends; leave out boundary, or give a finite length")
        if abs(inputs.number("twist", self.twist)) < 1 / inputs.LARGEST:
            raise InputError(f"twist must not be zero or below {1 / inputs.LARGEST:g}; the plain chain has twist 1")
        object.__setattr__(self, "twist", _plain(self.twist))
        for name, place in (("delta", "bond"), ("coupling", "bond"), ("field", "site")):
            object.__setattr__(self, name, _one_or_each(self, name, place))

    def __repr__(self) -> str:
        fields = [f for f in dataclasses.fields(self) if not f.kw_only or getattr(self, f.name) != f.default]
        return f"Chain({', '.join(f'{f.name}={getattr(self, f.name)!r}' for f in fields)})"

    def neel(self) -> Any:
        """The state with down spins on the even sites."""
        return "neel" if self.length == math.inf else tuple(within_reach(range(0, self.length, 2)))

    def domain_wall(self, m: int) -> tuple[int, ...]:
        """The state with down spins on sites 0 … m − 1."""
        width = inputs.integer("the width of the domain wall", m, least=0, most=self.length)
        return tuple(within_reach(range(width)))

    def trotter(self, step: Any, order: int = 2, pattern: str = "brickwork", first: str = "even") -> Circuit:
        """The circuit that a Trotter splitting makes of this chain.

        step: the time of one step. order: 1; 2 for half a step forwards and half in reverse; or Suzuki's 4.
        pattern: "brickwork", or "staircase" for each bond in turn from bond 0. The field is the last layer.
        first: which bonds of a brickwork come first: "even" for (0,1), (2,3), …, or "odd".
        """
        return Circuit(self, step, order, pattern, first)


@dataclass(frozen=True, repr=False)
class Circuit:
    """Steps of two-site gates, from `Chain.trotter` or `Circuit.fsim`. It stands in place of a chain.

    angles: θ and φ of an fSim circuit, whose `chain` gives only the sites.
    """

    chain: Chain
    step: Any
    order: int = 2
    pattern: str = "brickwork"
    first: str = "even"
    angles: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        if abs(inputs.number("step", self.step)) < 1 / inputs.LARGEST:
            raise InputError("step must not be zero")
        object.__setattr__(self, "step", _plain(self.step))
        if inputs.integer("order", self.order, least=1) not in ORDERS:
            raise InputError(f"order must be 1, 2 or 4, not {self.order}")
        check_name("pattern", self.pattern, PATTERNS)
        check_name("first layer", self.first, PARITIES)
        length = check_chain(self.chain).length
        if self.pattern == "staircase" and self.first != "even":
            raise InputError("a staircase always starts from bond 0; leave out first")
        if self.pattern == "staircase" and length == math.inf:
            raise InputError("a staircase has no first bond on the infinite chain; use a brickwork or a finite length")
        if self.pattern == "brickwork" and self.boundary == "periodic" and length < math.inf and length % 2:
            raise InputError(
                f"a ring of {length} sites has no brickwork, since two even bonds would share site 0. Use an even "
                "length, an open chain, or the pattern 'staircase'"
            )
        if self.angles is not None and (self.step, self.order, self.chain) != (1, 1, _sites(length, self.boundary)):
            raise InputError("an fSim circuit has no step, order or chain of its own; make it with Circuit.fsim")

    @staticmethod
    def fsim(length: Any, theta: Any, phi: Any, boundary: str = "open") -> Circuit:
        """Cycles of Cirq's FSimGate(theta, phi), with 1 as down, on the even and then the odd bonds, in time 1."""
        angles = inputs.number("theta", theta), inputs.number("phi", phi)
        if any(angle.imag for angle in angles):
            raise InputError("theta and phi must be real")
        check_name("boundary", boundary, BOUNDARIES)
        is_infinite = isinstance(length, float) and length == math.inf
        sites = _sites(length, "periodic" if is_infinite else boundary)
        return Circuit(sites, 1, 1, angles=(angles[0].real, angles[1].real))

    @property
    def length(self) -> Any:
        return self.chain.length

    @property
    def boundary(self) -> str:
        return self.chain.boundary

    def __repr__(self) -> str:
        if self.angles is not None:
            return f"Circuit.fsim({self.length}, {self.angles[0]}, {self.angles[1]}, boundary={self.boundary!r})"
        return (
            f"{self.chain}.trotter({self.step!r}, order={self.order}, pattern={self.pattern!r}, first={self.first!r})"
        )


def _sites(length: Any, boundary: str) -> Chain:
    return Chain(length, 0, boundary=boundary)


def bond_count(chain: Chain | Circuit) -> Any:
    return chain.length - 1 if chain.boundary == "open" else chain.length


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _one_or_each(chain: Chain, name: str, place: str) -> Any:
    """A number, or a tuple of them. Exact kinds such as Fraction stay as they are."""
    value = _plain(getattr(chain, name))
    if not isinstance(value, list | tuple | range):
        if isinstance(value, str):
            raise InputError(
                f"{name} must be a number, or one for each {place}. Text such as {value!r} is for commands"
            )
        inputs.number(name, value)
        return value
    if chain.length == math.inf:
        raise InputError(f"the infinite chain is uniform, so {name} must be one number")
    count = bond_count(chain) if place == "bond" else chain.length
    if len(value) != count:
        raise InputError(
            f"{name} has a length of {len(value)}, but this {chain.boundary} chain of {chain.length} sites needs one "
            f"number or {count}, one for each {place}"
        )
    for entry in value:
        inputs.number(f"each {name}", entry)
    return tuple(map(_plain, value))


def within_reach(sites: range) -> range:
    if sites[_MOST_DOWN_SPINS:]:
        raise LimitError(f"a state may have up to {_MOST_DOWN_SPINS} down spins. Use a shorter chain")
    return sites


def check_chain(chain: object) -> Chain:
    if isinstance(chain, Circuit):
        raise InputError("this needs a qtm.Chain, and not a circuit; give the chain that the circuit was made from")
    if not isinstance(chain, Chain):
        raise InputError(f"chain must be a qtm.Chain(length, delta), not {reprlib.repr(chain)}")
    return chain
