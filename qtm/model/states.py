"""The initial state, and all the ways in which a user may write one."""

import math
import re
import reprlib
from abc import ABC, abstractmethod
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np

from qtm.model import blocks, inputs, superposition
from qtm.model.blocks import Product
from qtm.model.chain import within_reach
from qtm.model.errors import InputError, LimitError
from qtm.model.features import Feature
from qtm.model.superposition import Component
from qtm.model.tensors import MOST_SITES, MatrixProduct
from qtm.numerics.scaled import EPSILON

DOWN_MARKS = "1d↓"
UP_MARKS = "0u↑"
# Of the infinite chain, so that differences of sites stay well within 64 bits.
FARTHEST_SITE = 2**56

_MOST_TERMS, _LONGEST_VECTOR = 128, 18


@dataclass(frozen=True, eq=False)
class InitialState:
    """A state on a chain of this length. Its users ask for the form that they need, and it says which it lacks.

    sites: the ascending down sites, if it is a basis state that has a finite number of them.
    cell: whether each spin of the shortest cell is down, if it repeats from site 0 along the infinite chain.
    is_wall: on the infinite chain, all sites below 0 are down.
    sectors: of a superposition. None is zero, and they ascend by magnons.
    tensors: of any other state, with norm 1 and as left isometries. On the infinite chain they are its cell.
    """

    length: Any
    sites: np.ndarray | None = None
    cell: tuple[bool, ...] = ()
    is_wall: bool = False
    sectors: tuple[Component, ...] = ()
    tensors: MatrixProduct | None = None

    @property
    def is_basis_state(self) -> bool:
        return not self.sectors and self.tensors is None

    @property
    def period(self) -> int:
        """After which it repeats along the infinite chain, or 0."""
        return len(self.tensors) if self.tensors and self.length == math.inf else len(self.cell)

    @property
    def is_one_sector(self) -> bool:
        return len(self.sectors) <= 1 and (self.tensors is None or self.tensors.charges is not None)

    @property
    def error(self) -> float:
        """In the 2-norm, if it was computed."""
        return self.tensors.error if self.tensors else math.hypot(*(sector.error for sector in self.sectors))

    @property
    def is_finite(self) -> bool:
        """Whether the number of its down spins is."""
        return not self.period and not self.is_wall

    @property
    def needs(self) -> set[Feature]:
        """What a method must serve to evolve it."""
        if self.tensors and self.period:
            return {Feature.BLOCKS}
        needs = set() if self.is_basis_state else {Feature.SUPERPOSITION}
        if self.length == math.inf:
            needs.add(Feature.CELL if self.cell else Feature.WALL if self.is_wall else Feature.FLIPS)
        return needs

    def down_sites(self, name: str = "the state") -> np.ndarray:
        if not self.is_basis_state:
            raise InputError(f"{name} must be one basis state here: a list of sites or a string of spins")
        if self.sites is None:
            raise InputError(f"{name} must have a finite number of down spins here, unlike {self.notation!r}")
        return self.sites

    def components(self) -> tuple[Component, ...]:
        """As a vector in each sector."""
        if self.tensors and not self.period:
            return self._contracted
        return self.sectors or (Component.of_sites(self.down_sites()),)

    @cached_property
    def _contracted(self) -> tuple[Component, ...]:
        assert self.tensors
        return tuple(self.tensors.components())

    def as_tensors(self) -> MatrixProduct:
        """On a finite chain. Unlike the field `tensors`, they need not be isometries."""
        if self.tensors:
            return self.tensors
        terms = sum(np.count_nonzero(own.coefficients) for own in self.components())
        if self.length > MOST_SITES or terms > _MOST_TERMS and self.length > _LONGEST_VECTOR:
            raise LimitError(
                f"a matrix product state is made of up to {_MOST_TERMS} basis states on up to {MOST_SITES} sites, or "
                f"of a vector on up to {_LONGEST_VECTOR}"
            )
        rows, factors = zip(
            *(term for own in self.components() for term in zip(*own.terms(self.length), strict=True)), strict=True
        )
        if terms <= _MOST_TERMS:
            parts = [MatrixProduct.of_basis_state(np.isin(np.arange(self.length), row)) for row in rows]
            return replace(MatrixProduct.added(parts, factors), error=self.error)
        vector = np.zeros(2**self.length, dtype=complex)
        vector[[np.sum(1 << self.length - 1 - row) for row in rows]] = factors
        return replace(MatrixProduct.of_vector(vector), error=self.error)

    def is_down(self, sites: np.ndarray) -> np.ndarray:
        """As a product of spins, at these sites."""
        if self.cell:
            return np.asarray(np.array(self.cell)[sites % len(self.cell)])
        return sites < 0 if self.is_wall else np.isin(sites, self.down_sites())

    def spins(self, sites: np.ndarray) -> np.ndarray:
        """<σᶻ> at these sites, if it is normalised. In a superposition they are sums, with the `spin_error`."""
        if self.is_basis_state:
            return np.where(self.is_down(sites), -1.0, 1.0)
        if self.tensors:
            return np.asarray(self.tensors.spins()[sites % len(self.tensors)])
        return np.asarray(1 - 2 * np.sum([sector.densities(self.length) for sector in self.sectors], axis=0)[sites])

    @property
    def spin_error(self) -> float:
        if self.tensors:
            return 4 * self.error + 8 * EPSILON * (len(self.tensors) + self.tensors.bond_dimension)
        return 2.0 * sum(sector.density_error for sector in self.sectors)

    @property
    def mean_spin(self) -> float:
        """<σᶻ> for each site of the infinite chain."""
        return float(self.spins(np.arange(self.period)).mean()) if self.period else 0.0 if self.is_wall else 1.0

    def normalised(self) -> "InitialState":
        """A multiple of one basis state becomes that state, which every method serves."""
        if self.tensors and self.tensors.charges and self.tensors.bond_dimension == 1 and not self.error:
            return _repeated(self.length, np.diff(np.concatenate(self.tensors.charges)) > 0, "the state")
        if not self.sectors:
            return self
        first, norm = self.sectors[0], math.hypot(*(sector.norm for sector in self.sectors))
        if len(self.sectors) == 1 and not first.error and np.count_nonzero(first.coefficients) == 1:
            return InitialState(self.length, first.terms(self.length)[0][0])
        sectors = (replace(own, coefficients=own.coefficients / norm, error=own.error / norm) for own in self.sectors)
        return replace(self, sectors=tuple(sectors))

    def with_flipped(self, sign: int) -> "InitialState":
        """(1 + sign·the flip of all spins)/√2 times a vector of one sector below half filling."""
        (own,) = self.sectors
        first = replace(own, coefficients=own.coefficients / math.sqrt(2))
        second = replace(first, magnons=self.length - own.magnons, coefficients=sign * first.coefficients[::-1])
        return replace(self, sectors=(first, second))

    def equals(self, other: "InitialState") -> bool:
        """Superpositions are only equal to themselves."""
        if self.sites is not None and other.sites is not None:
            return bool(np.array_equal(self.sites, other.sites))
        return (
            self is other
            or self.is_basis_state
            and not self.is_finite
            and (self.cell, self.is_wall) == (other.cell, other.is_wall)
        )

    @property
    def notation(self) -> str:
        """Of a state with infinitely many down spins."""
        return "wall" if self.is_wall else "cell:" + "".join("d" if down else "u" for down in self.cell)


class StateVector(ABC):
    """A computed state, which can start another evolution."""

    @abstractmethod
    def _as_initial(self, name: str) -> InitialState: ...


StateLike: TypeAlias = str | Iterable[Any] | Product | StateVector | InitialState


def read_state(length: Any, state: StateLike, name: str = "state") -> InitialState:
    """A state in any accepted form, on a chain of this length."""
    if isinstance(state, InitialState | StateVector):
        found = state if isinstance(state, InitialState) else state._as_initial(name)
        if found.length != length:
            raise InputError(f"{name} is a state of {found.length} sites, but the chain has {length}")
        return found
    if isinstance(state, Product):
        return InitialState(length, tensors=state.on(length, name))
    if isinstance(state, Mapping):
        terms = [(down_sites(length, key, name), inputs.number("a coefficient", c)) for key, c in state.items()]
        return InitialState(length, sectors=superposition.of_terms(terms, name))
    # A list of sites is never that long.
    if isinstance(state, np.ndarray | list | tuple) and length < 40 and _entries(state) == 2**length:
        return InitialState(length, sectors=superposition.of_array(inputs.number_array(name, state).ravel(), name))
    return _from_text(length, state, name) if isinstance(state, str) else _from_sites(length, state, name)


def read_pair(length: Any, initial: StateLike, final: StateLike) -> tuple[InitialState, InitialState]:
    """One object that stands for both is read once, since it may be an iterator."""
    first = read_state(length, initial, "initial")
    return first, first if final is initial else read_state(length, final, "final")


def _entries(state: np.ndarray | list[Any] | tuple[Any, ...]) -> int:
    """Of a vector, also as one column or one row."""
    if not isinstance(state, np.ndarray):
        return len(state)
    return state.size if state.size in state.shape else 0


def down_sites(length: Any, state: StateLike, name: str = "state") -> np.ndarray:
    """The ascending sites of the down spins, where only a basis state with a finite number of them will do."""
    return read_state(length, state, name).down_sites(name)


def polarised(length: Any) -> InitialState:
    return InitialState(length, np.empty(0, dtype=np.int64))


def check_sites(length: float, lowest: int, highest: int, name: str) -> None:
    first, last = (-FARTHEST_SITE, FARTHEST_SITE) if length == math.inf else (0, length - 1)
    for site in (lowest, highest):
        if not first <= site <= last:
            raise InputError(f"site {site} of {name} is out of range; the sites are {first} … {last}")


def _from_sites(length: Any, state: Any, name: str) -> InitialState:
    if isinstance(state, bytes) or not isinstance(state, Iterable) or getattr(state, "ndim", 1) != 1:
        raise InputError(f"{name} must be a list of sites or a string of spins, not {reprlib.repr(state)}")
    if isinstance(state, range) and state:
        check_sites(length, state[0], state[-1], name)
        state = np.arange(within_reach(state).start, state.stop, state.step)
    listed: Any = state if isinstance(state, np.ndarray) else list(state)
    if not len(listed):
        return polarised(length)
    kinds = {listed.dtype.type} if isinstance(listed, np.ndarray) else set(map(type, listed))
    if any(kind is bool or not issubclass(kind, int | np.integer) for kind in kinds):
        vector = f". As a vector it would need {2**length} entries, not {len(listed)}" if length < 40 else ""
        raise InputError(f"the sites of {name} must be integers, not {reprlib.repr(state)}{vector}")
    lowest, highest = (listed.min(), listed.max()) if isinstance(listed, np.ndarray) else (min(listed), max(listed))
    check_sites(length, int(lowest), int(highest), name)
    sites = np.array(listed, dtype=np.int64)
    sites.sort(kind="stable")
    if np.count_nonzero(is_repeated := sites[1:] == sites[:-1]):
        raise InputError(
            f"site {sites[is_repeated.argmax()]} of {name} is repeated; list each down spin once, or give a string"
        )
    return InitialState(length, sites)


def _from_text(length: Any, text: str, name: str) -> InitialState:
    word = text.strip().lower()
    kind, colon, rest = word.partition(":")
    if word in ("neel", "néel") or kind == "cell":
        return _repeated(length, _downs(rest if kind == "cell" else "du", name), name)
    if kind == "wall" and not colon:
        return (
            InitialState(length, is_wall=True) if length == math.inf else _from_sites(length, range(length // 2), name)
        )
    if kind == "wall":
        width = int(rest) if re.fullmatch(r"-?\d{1,30}", rest.strip(), re.ASCII) else rest
        return _from_sites(length, range(inputs.integer(f"the wall of {name}", width, 0, length)), name)
    if word == "dimer":
        return read_state(length, blocks.DIMER, name)
    if kind in ("ground", "helix", "product"):
        raise InputError(f"{name} must be one basis state here: a list of sites or a string of spins")
    if word == "none":
        return polarised(length)
    downs = _downs(rest if kind == "bits" else text, name)
    if length == math.inf:
        raise InputError(f"on the infinite chain, give {name} as the sites of its down spins, or repeat it as cell:…")
    if len(downs) != length:
        raise InputError(f"{name} has {len(downs)} spins, but the chain has {length} sites")
    return InitialState(length, np.flatnonzero(downs))


def _downs(marks: str, name: str) -> np.ndarray:
    if unknown := sorted(set(marks) - set(DOWN_MARKS + UP_MARKS)):
        raise InputError(
            f"{name} holds {unknown[0]!r}; write 1, d or ↓ for a down spin and 0, u or ↑ for an up spin, "
            "or name a state: neel, wall:10, cell:uudd, dimer, helix:1,0.5 or ground"
        )
    codes = np.frombuffer(marks.encode("utf-32-le"), dtype="<u4")
    return np.isin(codes, [ord(mark) for mark in DOWN_MARKS])


def _repeated(length: Any, cell: np.ndarray, name: str) -> InitialState:
    if not len(cell):
        raise InputError(f"the cell of {name} is empty; write its spins, as in cell:uudd")
    if not cell.any():
        return polarised(length)
    if length == math.inf:
        period = next(p for p in range(1, len(cell) + 1) if not len(cell) % p and (cell == np.roll(cell, p)).all())
        return InitialState(length, cell=tuple(cell[:period].tolist()))
    within_reach(range(length // len(cell) * np.count_nonzero(cell)))
    sites = (np.arange(0, length, len(cell))[:, None] + np.flatnonzero(cell)).ravel()
    return InitialState(length, sites[sites < length])
