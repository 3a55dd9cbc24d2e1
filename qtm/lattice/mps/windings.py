"""The transfer operator of a cell between two states: the quantum transfer matrix, compressed.

It keeps the shift between the sectors of bra and ket, which is the winding. On a ring of n cells the overlap is the
sum of λ^n over its eigenvalues in all windings, and on the infinite chain the largest λ alone counts.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.gauged_cell import GaugedCell, gauge
from qtm.lattice.mps.krylov import MOST_VECTORS, Krylov, RitzValues, polished
from qtm.lattice.mps.overlaps import CellOverlaps, Overlap
from qtm.lattice.mps.workspace import Memory
from qtm.numerics.scaled import Scaled, logarithm

_KRYLOV_STEPS = 4
# The operator is not normal, so an eigenvalue may lie further from its Ritz value than the residual.
_CONDITION = 3
# A ring up to this length is one operator, of low rank. A longer one is a power of an operator on a few sites.
_WHOLE_RING, _FEW_SITES = 64, 8
# The relative error of a sketch. A winding above the first share of its largest eigenvalue is solved on the whole
# state, and an eigenvalue above the second may yet lead.
_SKETCH, _CONTENDING, _CLOSE = 1e-4, 0.97, 0.996
# The operator of a sketch spans one site for so many states of its bond, up to so many sites.
_STATES_PER_SITE, _MOST_SITES = 12, 32
_LOG_HUGE = 300


class Contribution(NamedTuple):
    """Of one winding. value: with the error of the eigenvalues. log_size: if they did not cancel.

    log_gains: for each site of the cell, what it multiplies the leading eigenvector by.
    log_condition: of the leading eigenvalue. It is large where two eigenvalues are about to merge.
    """

    value: Scaled
    log_size: float
    log_gains: np.ndarray
    log_condition: float


class Winding:
    """The operator of one shift, over `repeats` cells, divided by exp(log_scale), in the `gauge`."""

    def __init__(self, bra: GaugedCell, ket: GaugedCell, shift: int, repeats: int, memory: Memory) -> None:
        self._overlaps = CellOverlaps(bra.tensors, ket.tensors, repeats * len(ket.sites))
        self._repeats, self._memory = repeats, memory
        self._shift, self._cell, self._shapes = shift, len(ket.sites), _shapes(bra, ket, shift)
        self._random = np.random.default_rng(abs(shift))
        self._gauge = gauge(bra, ket, shift)
        self.size = len(self._gauge)
        self.krylov = Krylov(self._apply, self.size, memory)
        self.log_scale = 0.0

    def _carry(self, data: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The image, divided by the gains of the sites, and their logs. They are of the overlap without the gauge."""
        plain = data / self._gauge
        norm = math.sqrt(np.vdot(plain, plain).real)
        image, gains = self._overlaps.carried(Overlap(plain, self._shift))
        if not gains.min() > 0:
            return np.zeros_like(data), np.full(len(gains), -math.inf)
        gains[0] /= norm
        return image * (norm * self._gauge), np.log(gains)

    def _apply(self, data: np.ndarray) -> np.ndarray:
        image, log_gains = self._carry(data)
        return image * math.exp(min(log_gains.sum() - self.log_scale, _LOG_HUGE))

    def add_random_start(self, power: float) -> float:
        """Add a random vector for finding Σ λ^power, and return the log of about the largest |λ|.

        Applying the operator twice spares steps, but leaves an eigenvalue λ a residual of only λ³. That would hide one
        that still counts in a lower power.
        """
        random = self._random.normal(size=2 * self.size).view(complex) * self._gauge
        image, log_gains = self._carry(self._carry(random)[0])
        self.krylov.add(image if power >= 3 else random)
        return float(log_gains.sum())

    def _embedded(self, sketch: "Winding") -> np.ndarray:
        """Which entries of a vector the sketch has too."""
        masks = [np.zeros(shape, dtype=bool) for shape in self._shapes]
        for mask, (rows, columns) in zip(masks, sketch._shapes, strict=True):
            mask[:rows, :columns] = True
        return np.concatenate([mask.ravel() for mask in masks])

    def start_from(self, sketch: "Winding", relative: float | None) -> None:
        """For one cell: begin with the leading eigenvectors of the same winding between the heads of the states.

        relative: the error to polish a lone leader to, if it is wanted to many digits.
        """
        values, _, coordinates = sketch.krylov.ritz()
        contends = np.abs(values) >= _CLOSE**sketch._repeats * abs(values[0])
        self.log_scale = sketch.log_scale / sketch._repeats
        vector, shared = np.zeros(self.size, dtype=complex), self._embedded(sketch)
        vector[shared] = sketch.krylov.vector(coordinates[:, contends].sum(axis=1))
        if relative and np.count_nonzero(contends) == 1 and not shared.all():

            def power(data: np.ndarray) -> np.ndarray:
                for _ in range(sketch._repeats):
                    data = self._apply(data)
                return data

            vector = polished(vector, power, sketch._apply, shared, relative, self._memory)
        self.krylov.add(vector)

    def largest(self, relative: float, log_rival: float, least_share: float) -> Scaled:
        """The largest |λ| of one cell, to this share of itself or until it is surely below the rival.

        least_share: Ritz values below this share of the largest are known not to lead, whatever their residuals.
        """
        root, log_scale = 1 / self._repeats, self.log_scale / self._repeats
        rival = math.exp(min(log_rival - log_scale, _LOG_HUGE))

        def size_and_bound(ritz: RitzValues) -> tuple[float, float]:
            sizes = np.abs(ritz.values) ** root
            return float(sizes[0]), float(_upper_bounds(ritz)[sizes >= least_share * sizes[0]].max() ** root)

        def is_enough(ritz: RitzValues) -> bool:
            size, bound = size_and_bound(ritz)
            return bound <= (1 + relative) * max(size, rival)

        size, bound = size_and_bound(self.krylov.converge(is_enough, _KRYLOV_STEPS))
        return Scaled(size + 0j, max(bound - size, 0.0)) * Scaled.exp(log_scale)

    def term(self, value: Scaled, log_size: float) -> Contribution:
        vectors = self.krylov.ritz().coordinates
        log_gains = self._carry(self.krylov.vector(vectors[:, 0]))[1][: self._cell]
        return Contribution(
            value, log_size, log_gains, math.log(max(float(np.linalg.norm(np.linalg.pinv(vectors)[0])), 1.0))
        )


def _shapes(bra: GaugedCell, ket: GaugedCell, shift: int) -> list[tuple[int, int]]:
    bra_bond = dict(enumerate(bra.sites[0].left.tolist()))
    return [(size, bra_bond.get(sector + shift, 0)) for sector, size in enumerate(ket.sites[0].left.tolist())]


def _size(bra: GaugedCell, ket: GaugedCell, shift: int) -> int:
    return sum(rows * columns for rows, columns in _shapes(bra, ket, shift))


def _windings(
    bra: GaugedCell, ket: GaugedCell, repeats: int, power: float, memory: Memory
) -> Iterator[tuple[int, Winding]]:
    """Those that are not zero, each with a start. Between a state and itself, ± a shift are alike and one is given.

    The winding with the most entries comes first: it mostly leads, and then the others need few digits.
    """
    shifts = range(0 if bra is ket else 1 - len(ket.sites[0].left), len(bra.sites[0].left))
    for shift in sorted(shifts, key=lambda shift: -_size(bra, ket, shift)):
        winding = Winding(bra, ket, shift, repeats, memory)
        winding.log_scale = winding.add_random_start(power)
        if winding.log_scale > -math.inf:
            yield shift, winding


def _by_shift(terms: dict[int, Contribution], is_mirrored: bool) -> list[Contribution]:
    if is_mirrored:
        terms = terms | {-shift: term for shift, term in terms.items()}
    return [terms[shift] for shift in sorted(terms)]


def _log_largest(terms: dict[int, Contribution]) -> float:
    return max((term.log_size for term in terms.values()), default=-math.inf)


def _upper_bounds(ritz: RitzValues) -> np.ndarray:
    return np.abs(ritz.values) + _CONDITION * ritz.residuals


def largest_eigenvalues(
    bra: GaugedCell, ket: GaugedCell, relative: float, head: float, memory: Memory
) -> list[Contribution]:
    """The largest |λ| of each winding, by ascending shift, and the largest of all to this relative error.

    A sketch on the Schmidt values above `head` finds which windings contend for the lead. Only those are solved in
    full. The others are taken to be uncertain by `_CONDITION` times the most by which that changed a contender.
    """
    ket_head = ket.head(head)
    # As the state grows, more eigenvalues crowd near the largest. A power of the operator thins them out.
    sites = min(max(int(ket_head.sites[0].left.sum()) // _STATES_PER_SITE, _FEW_SITES), _MOST_SITES)
    repeats = max(sites // len(ket.sites), 1)
    sketches, terms = {}, dict[int, Contribution]()
    for shift, sketch in _windings(ket_head if bra is ket else bra.head(head), ket_head, repeats, math.inf, memory):
        value = sketch.largest(_SKETCH, _log_largest(terms) + math.log(_CONTENDING), 0.0)
        sketches[shift], terms[shift] = sketch, sketch.term(value, float(value.log_size))
    log_bar, log_change, solved = _log_largest(terms) + math.log(_CONTENDING), -math.inf, dict[int, Contribution]()
    for shift, term in sorted(terms.items(), key=lambda item: -item[1].log_size):
        if term.log_size >= log_bar:
            winding = Winding(bra, ket, shift, 1, memory)
            may_lead = term.log_size >= _log_largest(terms) + math.log(_CLOSE)
            winding.start_from(sketches[shift], relative if may_lead else None)
            value = winding.largest(relative, _log_largest(solved), _CONTENDING)
            log_change = max(log_change, float((value - term.value).log_size))
            solved[shift] = term._replace(value=value, log_size=float(value.log_size))
        else:
            solved[shift] = term._replace(value=term.value.widened(log_change + math.log(_CONDITION)))
    return _by_shift(solved, bra is ket)


def power_sum(ritz: RitzValues, power: int, log_scale: float) -> tuple[Scaled, float]:
    """Σ λ^n within Σ [(|λ| + its error)^n − |λ|^n], and log Σ |λ|^n. Each λ is a Ritz value times exp(log_scale)."""
    bounds = _upper_bounds(ritz)
    top = max(float(bounds.max()), 1e-300)
    with np.errstate(under="ignore"):
        sizes = (np.abs(ritz.values) / top) ** power
        total, error = sizes @ np.exp(1j * power * np.angle(ritz.values)), np.sum((bounds / top) ** power - sizes)
    log_top = power * (math.log(top) + log_scale)
    return Scaled(complex(total), float(error)) * Scaled.exp(log_top), float(logarithm(sizes.sum())) + log_top


def ring_traces(bra: GaugedCell, ket: GaugedCell, cells: int, relative: float, memory: Memory) -> list[Contribution]:
    """The trace of each winding round a ring of so many cells, to this share of the largest term."""
    few = [count for count in range(1, max(_FEW_SITES // len(ket.sites), 1) + 1) if cells % count == 0]
    repeats = cells if cells * len(ket.sites) <= _WHOLE_RING else max(few)

    def solve(winding: Winding, log_largest: float) -> Contribution:
        def summed(ritz: RitzValues) -> tuple[Scaled, float, float]:
            value, log_size = power_sum(ritz, cells // repeats, winding.log_scale)
            return value, log_size, math.log(relative) + max(log_size, log_largest)

        def is_enough(ritz: RitzValues) -> bool:
            value, _, log_allowed = summed(ritz)
            return bool(value.log_of_error <= log_allowed)

        ritz = winding.krylov.converge(is_enough, _KRYLOV_STEPS)
        value, log_size, log_allowed = summed(ritz)
        # Equal eigenvalues hide behind each other, so new starts are added until one changes nothing.
        log_change = log_size
        while log_change > log_allowed + math.log(3) and winding.krylov.done < MOST_VECTORS:
            winding.add_random_start(cells // repeats)
            least_steps = winding.krylov.done * 3 // 2 + 2 * _KRYLOV_STEPS
            ritz, before = winding.krylov.converge(is_enough, _KRYLOV_STEPS, least_steps), value
            value, log_size, log_allowed = summed(ritz)
            log_change = float((value - before).log_size)
        return winding.term(value.widened(log_change), log_size)

    terms: dict[int, Contribution] = {}
    for shift, winding in _windings(bra, ket, repeats, cells // repeats, memory):
        terms[shift] = solve(winding, _log_largest(terms))
    return _by_shift(terms, bra is ket)
