"""The XXZ ring and its basis states."""

import reprlib
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qtm.model import inputs
from qtm.model.errors import InputError, LimitError

StateLike: TypeAlias = str | Iterable[int]

DOWN_MARKS = "1d↓"
UP_MARKS = "0u↑"
_MOST_DOWN_SPINS = 50_000_000


@dataclass(frozen=True)
class Chain:
    """H = Σ_j (2/κ) σ⁺_j σ⁻_{j+1} + 2κ σ⁻_j σ⁺_{j+1} + Δ (σᶻ_j σᶻ_{j+1} − 1) on a ring, with Pauli matrices.

    length: the number of sites, at least 2.
    delta: the anisotropy Δ, real or complex.
    twist: κ, real or complex and not zero. A magnon hops right with 2/κ and left with 2κ.
    """

    length: int
    delta: complex
    twist: complex = 1.0

    def __post_init__(self) -> None:
        object.__setattr__(self, "length", inputs.integer("length", self.length, least=2))
        inputs.number("delta", self.delta)
        if abs(inputs.number("twist", self.twist)) < 1 / inputs.LARGEST:
            raise InputError(f"twist must not be zero or below {1 / inputs.LARGEST:g}; the plain chain has twist 1")
        for name in ("delta", "twist"):
            if isinstance(value := getattr(self, name), np.ndarray | np.generic):
                object.__setattr__(self, name, value.item())

    def neel(self) -> tuple[int, ...]:
        """The state with down spins on the even sites."""
        return tuple(_within_reach(range(0, self.length, 2)))

    def domain_wall(self, m: int) -> tuple[int, ...]:
        """The state with down spins on sites 0 … m − 1."""
        width = inputs.integer("the width of the domain wall", m, least=0, most=self.length)
        return tuple(_within_reach(range(width)))


def _within_reach(sites: range) -> range:
    if sites[_MOST_DOWN_SPINS:]:
        raise LimitError(f"a state may have up to {_MOST_DOWN_SPINS} down spins. Use a shorter ring")
    return sites


def check_chain(chain: Any) -> Chain:
    if not isinstance(chain, Chain):
        raise InputError(f"chain must be a qtm.Chain(length, delta), not {reprlib.repr(chain)}")
    return chain


def down_sites(length: int, state: Any, name: str = "state") -> np.ndarray:
    """The ascending sites of the down spins of a state in any accepted form."""
    if isinstance(state, str):
        return _from_marks(length, state, name)
    if isinstance(state, bytes | dict) or not isinstance(state, Iterable) or getattr(state, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list of sites or a string of spins, not {reprlib.repr(state)}")
    if isinstance(state, range) and state and min(state[0], state[-1]) >= 0 and max(state[0], state[-1]) < length:
        state = np.arange(_within_reach(state).start, state.stop, state.step)
    listed: Any = _within_reach(state) if isinstance(state, range) else state
    listed = listed if isinstance(listed, np.ndarray) else list(listed)
    kinds = {listed.dtype.type} if isinstance(listed, np.ndarray) else set(map(type, listed))
    if len(listed) and any(kind is bool or not issubclass(kind, int | np.integer) for kind in kinds):
        raise InputError(f"the sites of {name} must be integers, not {reprlib.repr(state)}")
    if len(listed):
        for site in (listed.min(), listed.max()) if isinstance(listed, np.ndarray) else (min(listed), max(listed)):
            if not 0 <= site < length:
                raise InputError(f"site {site} of {name} is out of range; the sites are 0 … {length - 1}")
    sites = np.sort(np.array(listed, dtype=np.int64), kind="stable")
    repeated = sites[1:][sites[1:] == sites[:-1]]
    if len(repeated):
        raise InputError(f"site {repeated[0]} of {name} is repeated; list each down spin once, or give a string")
    return sites


def _from_marks(length: int, marks: str, name: str) -> np.ndarray:
    if unknown := sorted(set(marks) - set(DOWN_MARKS + UP_MARKS)):
        raise InputError(f"{name} holds {unknown[0]!r}; write 1, d or ↓ for a down spin and 0, u or ↑ for an up spin")
    if len(marks) != length:
        raise InputError(f"{name} has {len(marks)} spins, but the ring has {length} sites")
    codes = np.frombuffer(marks.encode("utf-32-le"), dtype="<u4")
    return np.flatnonzero(np.isin(codes, [ord(mark) for mark in DOWN_MARKS]))
