"""The XXZ chain, as users describe it."""

import dataclasses
import math
import reprlib
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError, check_name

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


def bond_count(chain: Chain) -> Any:
    return chain.length - 1 if chain.boundary == "open" else chain.length


def _plain(value: Any) -> Any:
    return value.tolist() if isinstance(value, np.ndarray | np.generic) else value


def _one_or_each(chain: Chain, name: str, place: str) -> Any:
    """A number, or a tuple of them. Exact kinds such as Fraction stay as they are."""
    value = _plain(getattr(chain, name))
    if not isinstance(value, list | tuple | range):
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


def check_chain(chain: Any) -> Chain:
    if not isinstance(chain, Chain):
        raise InputError(f"chain must be a qtm.Chain(length, delta), not {reprlib.repr(chain)}")
    return chain
