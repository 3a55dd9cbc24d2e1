"""The forms of a state, read into the few that the methods take."""

import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from qtm.model import inputs
from qtm.model.chain import within_reach
from qtm.model.errors import InputError
from qtm.model.superposition import Superposition

DOWN_MARKS = "1d↓"
UP_MARKS = "0u↑"
# Of the infinite chain, so that differences of sites stay well within 64 bits.
FARTHEST_SITE = 2**56


@dataclass(frozen=True)
class Cell:
    """A state of the infinite chain that repeats from site 0. downs: the spins of its shortest cell."""

    downs: tuple[bool, ...]


@dataclass(frozen=True)
class Wall:
    """The state of the infinite chain that is down on all sites below 0."""


class StateVector(ABC):
    """A computed state, which can start another evolution."""

    @abstractmethod
    def _as_superposition(self, name: str) -> Superposition: ...


# An array holds the ascending sites of the down spins.
BasisState: TypeAlias = np.ndarray | Cell | Wall
AnyState: TypeAlias = BasisState | Superposition
StateLike: TypeAlias = str | Iterable[Any] | StateVector | AnyState


def read_state(length: Any, state: Any, name: str = "state") -> AnyState:
    """A state in any accepted form, on a chain of this length."""
    if isinstance(state, Cell | Wall | Superposition):
        return state
    if isinstance(state, StateVector):
        found = state._as_superposition(name)
        if found.length != length:
            raise InputError(f"{name} is a state of {found.length} sites, but the chain has {length}")
        return found
    if isinstance(state, Mapping):
        terms = [(down_sites(length, key, name), inputs.number("a coefficient", c)) for key, c in state.items()]
        return Superposition.of_terms(length, terms, name)
    # A list of sites is never that long.
    if isinstance(state, np.ndarray | list | tuple) and length < 40 and _entries(state) == 2**length:
        return Superposition.of_array(length, inputs.number_array(name, state).ravel(), name)
    return _from_text(length, state, name) if isinstance(state, str) else _from_sites(length, state, name)


def read_pair(length: Any, initial: Any, final: Any) -> tuple[AnyState, AnyState]:
    """One object that stands for both is read once, since it may be an iterator."""
    first = read_state(length, initial, "initial")
    return first, first if final is initial else read_state(length, final, "final")


def _entries(state: np.ndarray | list[Any] | tuple[Any, ...]) -> int:
    """Of a vector, also as one column or one row."""
    if not isinstance(state, np.ndarray):
        return len(state)
    return state.size if state.size in state.shape else 0


def down_sites(length: Any, state: Any, name: str = "state") -> np.ndarray:
    """The ascending sites of the down spins, where only a basis state with a finite number of them will do."""
    found = read_state(length, state, name)
    if isinstance(found, Superposition):
        raise InputError(f"{name} must be one basis state here: a list of sites or a string of spins")
    if not isinstance(found, np.ndarray):
        raise InputError(f"{name} must have a finite number of down spins here, unlike {reprlib.repr(state)}")
    return found


def down_mask(state: BasisState, sites: np.ndarray) -> np.ndarray:
    """Whether each of these sites is down."""
    if isinstance(state, Cell):
        return np.asarray(np.array(state.downs)[sites % len(state.downs)])
    return sites < 0 if isinstance(state, Wall) else np.isin(sites, state)


def check_sites(length: Any, lowest: int, highest: int, name: str) -> None:
    first, last = (-FARTHEST_SITE, FARTHEST_SITE) if length == math.inf else (0, length - 1)
    for site in (lowest, highest):
        if not first <= site <= last:
            raise InputError(f"site {site} of {name} is out of range; the sites are {first} … {last}")


def _from_sites(length: Any, state: Any, name: str) -> np.ndarray:
    if isinstance(state, bytes) or not isinstance(state, Iterable) or getattr(state, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list of sites or a string of spins, not {reprlib.repr(state)}")
    if isinstance(state, range) and state:
        check_sites(length, state[0], state[-1], name)
        state = np.arange(within_reach(state).start, state.stop, state.step)
    listed: Any = state if isinstance(state, np.ndarray) else list(state)
    if not len(listed):
        return np.empty(0, dtype=np.int64)
    kinds = {listed.dtype.type} if isinstance(listed, np.ndarray) else set(map(type, listed))
    if any(kind is bool or not issubclass(kind, int | np.integer) for kind in kinds):
        vector = f". As a vector it would need {2**length} entries, not {len(listed)}" if length < 40 else ""
        raise InputError(f"the sites of {name} must be integers, not {reprlib.repr(state)}{vector}")
    lowest, highest = (listed.min(), listed.max()) if isinstance(listed, np.ndarray) else (min(listed), max(listed))
    check_sites(length, int(lowest), int(highest), name)
    sites = np.sort(np.array(listed, dtype=np.int64), kind="stable")
    repeated = sites[1:][sites[1:] == sites[:-1]]
    if len(repeated):
        raise InputError(f"site {repeated[0]} of {name} is repeated; list each down spin once, or give a string")
    return sites


def _from_text(length: Any, text: str, name: str) -> BasisState:
    word = text.strip().lower()
    kind, colon, rest = word.partition(":")
    if word in ("neel", "néel") or kind == "cell":
        return _repeated(length, _downs(rest if kind == "cell" else "du", name), name)
    if kind == "wall" and not colon:
        return Wall() if length == math.inf else _from_sites(length, range(length // 2), name)
    if kind == "wall":
        width = int(rest) if re.fullmatch(r"-?\d{1,30}", rest.strip(), re.ASCII) else rest
        return _from_sites(length, range(inputs.integer(f"the wall of {name}", width, 0, length)), name)
    if word == "none":
        return np.empty(0, dtype=np.int64)
    downs = _downs(rest if kind == "bits" else text, name)
    if length == math.inf:
        raise InputError(f"on the infinite chain, give {name} as the sites of its down spins, or repeat it as cell:…")
    if len(downs) != length:
        raise InputError(f"{name} has {len(downs)} spins, but the chain has {length} sites")
    return np.flatnonzero(downs)


def _downs(marks: str, name: str) -> np.ndarray:
    if unknown := sorted(set(marks) - set(DOWN_MARKS + UP_MARKS)):
        raise InputError(
            f"{name} holds {unknown[0]!r}; write 1, d or ↓ for a down spin and 0, u or ↑ for an up spin, "
            "or name a state: neel, wall:10 or cell:uudd"
        )
    codes = np.frombuffer(marks.encode("utf-32-le"), dtype="<u4")
    return np.isin(codes, [ord(mark) for mark in DOWN_MARKS])


def _repeated(length: Any, cell: np.ndarray, name: str) -> BasisState:
    if not len(cell):
        raise InputError(f"the cell of {name} is empty; write its spins, as in cell:uudd")
    if not cell.any():
        return np.empty(0, dtype=np.int64)
    if length == math.inf:
        period = next(p for p in range(1, len(cell) + 1) if not len(cell) % p and (cell == np.roll(cell, p)).all())
        return Cell(tuple(cell[:period].tolist()))
    within_reach(range(length // len(cell) * np.count_nonzero(cell)))
    sites = (np.arange(0, length, len(cell))[:, None] + np.flatnonzero(cell)).ravel()
    return np.asarray(sites[sites < length])
