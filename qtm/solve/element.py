"""A matrix element of any chain and states, as a sum of the problems that the methods take."""

import itertools
import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from qtm.model.errors import InputError, LimitError
from qtm.model.features import Feature
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.problem import Problem
from qtm.model.reduction import Reduction
from qtm.model.states import InitialState, StateLike, read_pair
from qtm.model.superposition import Component
from qtm.model.weights import Weights
from qtm.numerics.scaled import Scaled, logarithm
from qtm.numerics.search import series_length

MOST_PAIRS = 4096

# Up to so many sites, a matrix product is quicker as a vector.
_SHORT = 20
# A row reaches a distance d with the weight w^d, which these keep below 1e-450 at the ends of the stand-in.
_LATTICE_MARGIN, _LARGEST_INFINITE_WEIGHT = 10_000, 0.9


class Pair(NamedTuple):
    """factor: the product of the coefficients of two basis states."""

    problem: Problem
    factor: Scaled


class SectorPair(NamedTuple):
    initial: Component
    final: Component

    @property
    def magnons(self) -> int:
        return self.initial.magnons

    @property
    def pair_count(self) -> int:
        return int(np.count_nonzero(self.initial.coefficients)) * int(np.count_nonzero(self.final.coefficients))


class Element:
    """<final| exp(−iHt) |initial>.

    longest: the largest |t| that will be asked for. for_lattices: they reach beyond the light cone.
    is_modulus: whether only |G| counts.
    hamiltonian: always finite. A chain stands in for the infinite one that is too long to differ within rounding.
    states: as they were read. sectors: those that both states have.
    is_by_tensors: whether the method takes the two states as matrix products, and not sector by sector.
    """

    def __init__(
        self,
        reduction: Reduction,
        initial: StateLike,
        final: StateLike,
        longest: float,
        for_lattices: bool = False,
        is_modulus: bool = False,
        method: str = "",
    ) -> None:
        h, self.reduction = reduction.hamiltonian, reduction
        first, last = self.states = read_pair(h.length, initial, final)
        self.is_basis_pair = first.is_basis_state and last.is_basis_state
        if first.is_wall and reduction.is_fsim and not is_modulus:
            raise InputError(
                "fSim gates give the infinite wall an infinite phase. Use a finite length, or observe 'echo'"
            )
        has_tensors = bool(first.tensors or last.tensors) and (
            method == "mps" or method == "auto" and h.length > _SHORT
        )
        self.is_by_tensors = (
            h.is_open and bool(reduction.scale) and (has_tensors or method == "mps" and bool(first.error or last.error))
        )
        ket: Sequence[Component]
        bra: Sequence[Component]
        if self.is_by_tensors:
            self.hamiltonian, ket, bra = h, (), ()
        elif h.length == math.inf:
            margin = max(_margin(h, longest * abs(reduction.scale)), _LATTICE_MARGIN if for_lattices else 0)
            self.hamiltonian, ket, bra = _stand_in(h, first, last, margin)
        else:
            self.hamiltonian, ket, bra = h, first.components(), last.components()
        finals = {component.magnons: component for component in bra}
        self.sectors = [SectorPair(c, finals[c.magnons]) for c in ket if c.magnons in finals]

    @property
    def needs(self) -> set[Feature]:
        return self.hamiltonian.needs()

    @property
    def pair_count(self) -> int:
        return sum(sector.pair_count for sector in self.sectors)

    def pairs(self, sector: SectorPair) -> list[Pair]:
        if self.pair_count > MOST_PAIRS:
            raise LimitError(
                f"these superpositions make {self.pair_count} pairs of basis states, and a method that takes them one "
                f"by one goes up to {MOST_PAIRS}"
            )
        if self.is_basis_pair:
            initial, final = (component.terms(self.hamiltonian.length)[0][0] for component in sector)
            return [Pair(Problem.of(self.hamiltonian, initial, final), Scaled(1 + 0j))]
        kets, bras = (zip(*component.terms(self.hamiltonian.length), strict=True) for component in sector)
        return [
            Pair(Problem.of(self.hamiltonian, initial, final), Scaled.of(ket) * Scaled.of(bra.conjugate()))
            for (initial, ket), (final, bra) in itertools.product(kets, bras)
        ]

    def check_lattice(self, weights: Weights) -> None:
        h = self.reduction.hamiltonian
        if h.length == math.inf and np.abs(weights.doubles).max(initial=0) * h.fastest_hop > _LARGEST_INFINITE_WEIGHT:
            raise LimitError(
                f"the lattice of the infinite chain needs weights below {_LARGEST_INFINITE_WEIGHT} in size, as a "
                "larger Trotter number gives"
            )

    def inherited_errors(self, times: np.ndarray) -> Iterator[Scaled]:
        """For each sector of a computed state: zero, within what its error adds to a sum over pairs."""
        for initial, final in self.sectors:
            if initial.error or final.error:
                inherited = initial.error / initial.norm + final.error / final.norm
                # Only a unitary evolution is sure to leave those errors as they are.
                is_unitary = self.hamiltonian.is_unitary(self.reduction.scale * times)
                unknown = Scaled.join([Scaled(np.zeros(len(times)), inherited if is_unitary else math.inf)])
                unknown = unknown * Scaled.of(initial.norm) * Scaled.of(final.norm)
                yield self.in_users_units(initial.magnons, unknown, times, -math.inf)

    def is_polarised(self, sector: SectorPair) -> bool:
        return sector.magnons in (0, self.hamiltonian.length)

    def why_known(self, times: np.ndarray) -> str | None:
        """Why G needs no method at these times, if it does not."""
        if self.is_by_tensors:
            return None
        if not self.sectors:
            return "G is 0 by the conservation of magnetisation"
        if not times.any():
            return "G at t = 0 is the overlap of the two states"
        if not self.reduction.scale:
            return "nothing moves without a coupling"
        return "a fully polarised state is an eigenstate of H" if all(map(self.is_polarised, self.sectors)) else None

    def log_largest_phase(self, times: np.ndarray) -> float:
        """The log of the most by which the field and the constant enlarge G, at complex times."""
        if not self.reduction.has_offset:
            return 0.0
        growths = (np.max((self.reduction.offset(s.magnons) * times).imag, initial=0.0) for s in self.sectors)
        return float(max(growths, default=0.0))

    def in_users_units(self, magnons: int, values: Scaled, times: np.ndarray, log_size: Any, hops: int = 0) -> Scaled:
        """From the G of the reduced H at scale·t to that of the chain at t.

        A relative error δ of scale·t changes G by about δ·(‖H‖·|t| + hops)·size, where G starts as t^hops.
        log_size: the size of G away from its zeros.
        """
        reduction = self.reduction
        if reduction.time_error:
            change = reduction.time_error * np.where(times == 0, 0, reduction.largest_turn(magnons, times) + hops)
            values = values.widened(logarithm(change) + np.maximum(values.log_size, log_size))
        return values * reduction.phase(magnons, times) if reduction.has_offset else values

    def pair_in_users_units(self, problem: Problem, values: Scaled, times: np.ndarray, log_unit: Any) -> Scaled:
        """Between basis states, G may be tiny through their distance or through the number of magnons."""
        if not self.reduction.time_error:
            return self.in_users_units(problem.magnons, values, times, 0.0)
        guesses = np.array([problem.log_size_guess(t) for t in np.abs(self.reduction.scale * times).tolist()])
        return self.in_users_units(problem.magnons, values, times, log_unit + guesses, problem.fewest_hops)


def _margin(h: Hamiltonian, duration: float) -> int:
    """So many hops, each with its interactions, weigh less than e^−100. It is even, so that no brickwork shifts."""
    if h.splitting is None:
        hops = series_length(4 * duration * (h.fastest_hop + abs(h.delta)), -100)
    else:
        hops = h.splitting.depth(h.splitting.steps_to(duration))
    return hops + hops % 2 + 8


def _stand_in(
    h: Hamiltonian, first: InitialState, last: InitialState, margin: int
) -> tuple[Hamiltonian, Sequence[Component], Sequence[Component]]:
    if first.period or last.period:
        raise InputError(
            "on the infinite chain the amplitude of a repeated cell vanishes at once. Ask observe for its 'rate', "
            "or give a finite length"
        )
    if margin > 2**56:
        raise LimitError("on the infinite chain this time is out of reach of every method")
    if first.is_wall or last.is_wall:
        if margin > 10**6:
            raise LimitError("at this time the wall has melted over more than a million sites")
        # Against a finite number of down spins, any other number than the wall's gives the same 0.
        ket, bra = ([Component.of_sites(np.arange(margin if state.is_wall else 0))] for state in (first, last))
        return replace(h, length=2 * margin, is_open=True), ket, bra
    states = first.components(), last.components()
    sites = np.concatenate([c.terms(h.length)[0].ravel() for state in states for c in state])
    lowest, span = (int(sites.min()), int(np.ptp(sites))) if len(sites) else (0, 0)
    lowest -= lowest % 2
    # The way round has to be longer than the direct one, however small the amplitude is.
    length = 2 * (span + 1 + margin)
    ket, bra = ([replace(c, sites=c.terms(h.length)[0] - lowest) for c in state] for state in states)
    return replace(h, length=length), ket, bra
