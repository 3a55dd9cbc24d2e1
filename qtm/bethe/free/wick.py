"""Measurements in a Slater determinant, from its correlation matrix C[x, y] = <c†_y c_x> by Wick's rule."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import scipy.linalg
import scipy.special

from qtm.bethe.free.linear import determinant_factors, rounding, svd_seconds
from qtm.bethe.free.window import Window
from qtm.model.costs import COSTS
from qtm.model.measurements import Counts, Entropy, Measurement, Strings
from qtm.numerics import deadline
from qtm.numerics.scaled import EPSILON

# So many rows of the orbitals are asked for at once.
ROWS_AT_ONCE = 256


class Orbitals(NamedTuple):
    """rows: gives Φ on these places of the window, where C = ΦΦ†. It may leave out columns that vanish there.

    error: of Φ, in the 2-norm. defect: its distance from orthonormal columns, if that is known to be less.
    """

    rows: Callable[[np.ndarray], np.ndarray]
    error: float
    defect: float = math.inf


class Work(NamedTuple):
    """rows: of the orbitals, at each time. at_once: the most in one call. pairs: the entries of C that are formed."""

    rows: int = 0
    at_once: int = 0
    pairs: float = 0.0
    seconds: float = 0.0


class Reader(ABC):
    """One measurement in one window. places: the rows of the orbitals that it needs."""

    places: np.ndarray
    work: Work

    @abstractmethod
    def read(self, orbitals: Orbitals) -> tuple[np.ndarray, np.ndarray]:
        """The values and errors of its entries."""


def reader(window: Window, measurement: Measurement) -> Reader:
    if isinstance(measurement, Strings):
        return _StringReader(window, measurement)
    if isinstance(measurement, Entropy):
        return _EntropyReader(window, measurement)
    return _CountReader(window, measurement)


def _error_of_c(error: float, size: int) -> float:
    """2δ + δ² from the error δ of the orbitals, and the rounding of their product and of its factorisation."""
    delta = min(error, 1.0)
    return delta * (2 + delta) + 2 * rounding(size)


class _Minors(NamedTuple):
    """The values at `entries` are factors·det (1 − 2C)[rows, columns], with one line of each array for each entry."""

    entries: np.ndarray
    factors: np.ndarray
    rows: np.ndarray
    columns: np.ndarray


class _StringReader(Reader):
    """With σ⁻_x = c†_x Π_{y<x} σᶻ_y, a string is ± c†_a1 c_b1 … c†_ak c_bk Π_{s∈S} σᶻ_s on distinct sites, and

        <c†_a1 c_b1 … c†_ak c_bk Π_S σᶻ> = (−½)^k det (1 − 2C)[b ∪ S, a ∪ S]

    1 − 2C is unitary. So if it is known within η, a minor of size n is within (1 + η)^n − 1.
    """

    def __init__(self, window: Window, strings: Strings) -> None:
        self._known = np.zeros(strings.entries, dtype=complex)
        self._minors: list[_Minors] = []
        letters, moves = np.array(list(strings.operators)), window.moves(strings.sites)
        spins = np.where(window.state.is_down(strings.sites), -1.0, 1.0)
        # A spin that stays as it was gives its σᶻ, and no σ⁺ or σ⁻.
        factors = np.where(moves, 1.0, np.where(letters == "Z", spins, 0.0)).prod(axis=1)
        places = window.places(strings.sites)
        origins = np.where(moves, places, window.length).min(axis=1)
        # Entries of the same shape are translates of each other, and share their pattern of rows and columns.
        shapes = np.where(moves, places - origins[:, None], -1)
        for entries in _alike(shapes, np.flatnonzero(factors) if not strings.charge else np.empty(0, dtype=int)):
            is_moving = moves[entries[0]]
            if not is_moving.any():
                self._known[entries] = factors[entries]
                continue
            entries = entries[np.argsort(origins[entries], kind="stable")]
            shifts = (origins[entries] - origins[entries[0]])[:, None]
            factor, rows, columns = _pattern(letters[is_moving], places[entries[0], is_moving], window, shifts.any())
            self._minors.append(_Minors(entries, factor * factors[entries], rows + shifts, columns + shifts))
        needed = [part.ravel() for minors in self._minors for part in (minors.rows, minors.columns)]
        self.places = np.unique(np.concatenate([np.empty(0, dtype=np.int64), *needed]))
        self.work = self._work()

    def _work(self) -> Work:
        fitted, work = COSTS.free, Work()
        for minors in self._minors:
            count, size = minors.rows.shape
            rows = len(np.union1d(minors.rows, minors.columns))
            seconds = math.ceil(count * size / ROWS_AT_ONCE) * fitted.batch_seconds
            seconds += count * size**3 * fitted.product_seconds
            at_once = min(rows, 2 * max(size, ROWS_AT_ONCE))
            pairs = work.pairs + count * size**2
            work = Work(work.rows + rows, max(work.at_once, at_once), pairs, work.seconds + seconds)
        return work

    def read(self, orbitals: Orbitals) -> tuple[np.ndarray, np.ndarray]:
        values, errors = self._known.copy(), np.zeros(len(self._known))
        for entries, factors, rows, columns in self._minors:
            size = rows.shape[1]
            step = max(ROWS_AT_ONCE // size, 1)
            for start in range(0, len(entries), step):
                deadline.check()
                part = slice(start, start + step)
                values[entries[part]] = factors[part] * _minors_of_reflection(orbitals, rows[part], columns[part])
            growth = size * math.log1p(2 * _error_of_c(orbitals.error, size))
            errors[entries] = np.abs(factors) * math.expm1(growth) if growth < 1 else math.inf
        return values, errors


def _alike(shapes: np.ndarray, entries: np.ndarray) -> list[np.ndarray]:
    """These entries, in groups of equal shape."""
    entries = entries[np.lexsort(shapes[entries].T)]
    return np.split(entries, np.flatnonzero(np.diff(shapes[entries], axis=0).any(axis=1)) + 1) if len(entries) else []


def _pattern(
    letters: np.ndarray, places: np.ndarray, window: Window, is_shifted: bool
) -> tuple[float, np.ndarray, np.ndarray]:
    """The factor, b ∪ S and a ∪ S of one string. is_shifted: whether they have to serve its translates too."""
    order = np.argsort(places)
    is_z = letters[order] == "Z"
    fermions, lowers = places[order][~is_z], letters[order][~is_z] == "-"
    pairs = len(fermions) // 2
    # The tails of two neighbours cancel up to the first, where c†σᶻ = c† and cσᶻ = −c. Between them σᶻ remains.
    between = [np.arange(first + 1, second) for first, second in fermions.reshape(pairs, 2)]
    string = np.setxor1d(places[order][is_z], np.concatenate([fermions[:0], *between]))
    signs = np.count_nonzero(~lowers[::2])
    # From the order of the sites to c†_a1 c_b1 c†_a2 c_b2 ….
    slots = np.where(lowers, 2 * np.cumsum(lowers) - 2, 2 * np.cumsum(~lowers) - 1)
    signs += np.count_nonzero(np.triu(slots[:, None] > slots))
    if not is_shifted and window.length - 2 * pairs - len(string) < len(string):
        # The product of all σᶻ is (−1)^m, so the other sites will do. This is what closes a ring cheaply.
        others = np.setdiff1d(np.arange(window.length), np.concatenate([fermions, string]))
        if pairs or len(others):
            string, signs = others, signs + len(window.downs) + pairs
    factor = (-1.0) ** signs * (-0.5) ** pairs
    return factor, np.concatenate([fermions[~lowers], string]), np.concatenate([fermions[lowers], string])


def _minors_of_reflection(orbitals: Orbitals, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
    places = np.union1d(rows, columns)
    phi = orbitals.rows(places)
    left, right = phi[np.searchsorted(places, rows)], phi[np.searchsorted(places, columns)]
    identity = np.where(rows[:, :, None] == columns[:, None, :], 1.0, 0.0)
    matrices = identity - 2 * (left @ right.conj().transpose(0, 2, 1))
    return np.asarray(matrices[:, 0, 0] if rows.shape[1] == 1 else determinant_factors(matrices).prod(axis=-1))


class _EntropyReader(Reader):
    """S = Σ −ν log ν − (1 − ν) log(1 − ν), over the eigenvalues ν of C below the cut.

    C is a projector, so ν(1 − ν) = s² for the singular values s of the block that joins the two sides. Through them,
    the many modes with ν near 0 or 1 err only in second order. The error is the most that S changes if each s moves
    by the error of C.
    """

    def __init__(self, window: Window, entropy: Entropy) -> None:
        self._entropy = entropy
        self._cut, length = int(window.places(entropy.cut)), window.length
        self._modes = min(self._cut, length - self._cut, len(window.downs), length - len(window.downs))
        self.places, self.work = np.arange(length if self._modes else 0), Work()
        if self._modes:
            side = min(self._cut, length - self._cut, len(window.downs))
            self.work = Work(length, length, COSTS.free.entropy_products * length * side, svd_seconds(side, side))

    def read(self, orbitals: Orbitals) -> tuple[np.ndarray, np.ndarray]:
        if not self._modes:
            return np.eye(1, self._entropy.entries)[0] * bool(self._entropy.largest), np.zeros(self._entropy.entries)
        below, above = (_compressed(part) for part in np.split(orbitals.rows(self.places), [self._cut]))
        singular = scipy.linalg.svdvals(below @ above.conj().T, check_finite=False)[: self._modes]
        eta = _error_of_c(orbitals.error, len(self.places))
        smaller = [_smaller_weights(singular + change) for change in (0, -eta, eta)]
        if count := self._entropy.largest:
            error = np.sum(smaller[2] - smaller[1]) + 4 * EPSILON * len(singular)
            return _largest_products(smaller[0], count), np.full(count, error)
        terms, lower, upper = (_entropy_of_modes(own, self._entropy.index) for own in smaller)
        of_rounding = 4 * EPSILON * (terms.sum() + np.sum(terms > 0.1)) * (1 + 1 / (abs(1 - self._entropy.index) or 1))
        error = np.maximum(upper - terms, terms - lower).sum() + of_rounding
        return np.array([math.fsum(terms)]), np.array([error])


def _compressed(rows: np.ndarray) -> np.ndarray:
    """No more rows than columns, by a rotation among them."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > 2 * rows.shape[1] else rows


def _smaller_weights(singular: np.ndarray) -> np.ndarray:
    squares = np.clip(singular, 0, 0.5) ** 2
    return np.asarray(2 * squares / (1 + np.sqrt(1 - 4 * squares)))


def _entropy_of_modes(smaller: np.ndarray, index: float) -> np.ndarray:
    if index == 1:
        return np.asarray(scipy.special.entr(smaller) - (1 - smaller) * np.log1p(-smaller))
    return np.asarray((index * np.log1p(-smaller) + np.log1p((smaller / (1 - smaller)) ** index)) / (1 - index))


def _largest_products(smaller: np.ndarray, count: int) -> np.ndarray:
    """The eigenvalues of ρ take ν or 1 − ν from each mode."""
    products = np.ones(1)
    for weight in smaller.tolist():
        products = np.sort(np.outer(products, [1 - weight, weight]), axis=None)[::-1][:count]
    return np.pad(products, (0, count - len(products)))


class _CountReader(Reader):
    """The count is a sum of independent bits, whose means are the eigenvalues ν of C on the counted sites.

    A probability changes by no more than Σ|δν|, and each ν by no more than the error η of C. Most are near 0 or 1,
    and do better: between orthonormal orbitals ν = cos²θ with |δθ| ≤ η, so |δν| ≤ 2η√(ν(1 − ν)) + η², to which the
    defect of the orbitals adds its own.
    """

    def __init__(self, window: Window, counts: Counts) -> None:
        sites = np.arange(counts.start, counts.stop)
        moves = window.moves(sites)
        self._entries, self._fixed = counts.entries, np.count_nonzero(window.state.is_down(sites[~moves]))
        self.places = window.places(sites[moves])
        count = len(self.places)
        self.work = Work(count, count, 0.0, svd_seconds(min(count, len(window.downs)), count))

    def read(self, orbitals: Orbitals) -> tuple[np.ndarray, np.ndarray]:
        distribution, error = np.ones(1), 0.0
        if len(self.places):
            means = np.minimum(scipy.linalg.svdvals(orbitals.rows(self.places), check_finite=False), 1) ** 2
            for mean in means:
                distribution = np.convolve(distribution, [1 - mean, mean])
            eta, own = (_error_of_c(each, len(self.places)) for each in (orbitals.error, orbitals.defect))
            changes = own + (eta + own) * (2 * np.sqrt(means * (1 - means) + own) + eta + own)
            error = float(np.minimum(changes, eta).sum()) if len(means) else eta
        values = np.zeros(self._entries)
        values[self._fixed : self._fixed + len(distribution)] = distribution
        return values, np.full(self._entries, error)
