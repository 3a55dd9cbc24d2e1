"""Solutions of the Bethe equations, followed from κ = 0 to the twist of the chain.

The unknowns are x_j = log y_j and σ_jk = log s_jk. In them the Bethe equations are linear, tight strings need no
extra precision, and a root that runs off to 0 or ∞ moves on a straight line. The path is log κ = log κ₁ + log τ +
i·bend·(1 − τ)/L with τ = 1/(1 + e^−p). It ends a distance e^−END from κ₁, so no state is ever singular.
"""

import itertools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from flint import acb, acb_mat, arb

from qtm.bethe import ansatz
from qtm.numerics import deadline, progress
from qtm.numerics.multiprecision import precision

END = 52.0
# Doubles go this far at most, and flint does the rest.
_HANDOVER = 18.0
_STATES_PER_BATCH = 256
_MOST_STEPS = 600
_SERIES_TERMS = 7
_NEARLY_ZERO = 1e-60
# Of the unknowns on the way.
_ACCURACY = 1e-8
# Enough to predict a step; Newton's method takes what it needs.
_BITS_OF_STEPS = 1024

# From the unknowns of some states and their values of p: Newton's corrections, and the derivatives with respect to p.
Linearisation = Callable[[np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]


class Path(NamedTuple):
    """trust_radius: the most that an unknown may stray from its prediction in one step."""

    length: int
    magnons: int
    delta: complex
    base_twist: complex
    twist_power: int
    bend: float
    trust_radius: float

    @property
    def pairs(self) -> list[tuple[int, int]]:
        return list(itertools.permutations(range(self.magnons), 2))

    def twist_at(self, p: float) -> tuple[acb, acb]:
        """κ and d log κ/dp, at flint's current precision."""
        rest, turn = 1 / (1 + arb(p).exp()), acb(0, self.bend) / self.length
        twist = acb(self.base_twist) ** self.twist_power * (1 - rest) * (turn * rest).exp()
        return twist, rest * (1 - turn * (1 - rest))


class Solution(NamedTuple):
    """unknowns: balls x_j and then σ_jk, good to `bits`. drift: d/dp of log z_j and σ_jk at the end of the path."""

    unknowns: np.ndarray
    drift: np.ndarray
    bits: int


class LostPath(Exception):
    pass


def solve(path: Path, numbers: np.ndarray) -> list[Solution]:
    """numbers: for each state, which of the L roots it has at κ = 0. The caller checks that none jumped to another."""
    m = path.magnons
    # L·x_j + Σ_k (σ_kj − σ_jk) = iπ·half_turns_j
    half_turns = 2 * numbers - (m - 1)
    start = -math.log(30 * m * max(abs(path.base_twist) ** path.twist_power * (1 + 2 * abs(path.delta)), 1.0))
    solutions = []
    with progress.stage("Bethe states", len(numbers)) as advance:
        for first in range(0, len(numbers), _STATES_PER_BATCH):
            turns = half_turns[first : first + _STATES_PER_BATCH]
            with np.errstate(all="ignore"):
                unknowns, places = _follow_in_doubles(path, turns, start)
            for row, place, own_turns in zip(unknowns, places.tolist(), turns.tolist(), strict=True):
                solutions.append(_finish(path, row, place, own_turns))
                advance(len(solutions))
    return solutions


def _largest(rows: np.ndarray) -> np.ndarray:
    return np.asarray(np.nan_to_num(np.abs(rows.astype(complex)), nan=np.inf).max(axis=1))


def _correct(
    newton: Linearisation, unknowns: np.ndarray, places: np.ndarray, trust_radius: float, accuracy: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The unknowns, their slopes, and how far they moved: infinitely far unless Newton's method converged briskly."""
    moved, previous = np.zeros(len(places)), np.full(len(places), np.inf)
    for iteration in itertools.count():
        deadline.check()
        correction, slopes = newton(unknowns, places)
        unknowns, size = unknowns + correction, _largest(correction)
        moved += size
        # The first two corrections may be of different unknowns, and so are not comparable.
        moved[(moved > trust_radius) | (size > np.maximum(accuracy, 0.1 * previous))] = np.inf
        if ((size <= accuracy) | np.isinf(moved)).all():
            break
        previous = size if iteration else previous
    return unknowns, slopes, moved


def _step_factor(moved: np.ndarray, trust_radius: float) -> np.ndarray:
    """By how much the next step is longer than one whose prediction was off by so much."""
    return np.where(np.isfinite(moved), np.clip(0.6 * np.cbrt(trust_radius / (moved + 1e-30)), 0.8, 2.0), 0.4)


def _follow_in_doubles(path: Path, half_turns: np.ndarray, start: float) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns of each state, and the p at which it reached the handover or stalled.

    The prediction lets each slope go on growing or decaying at its latest rate, as they all do near either end.
    """
    places, steps = np.full(len(half_turns), start), np.full(len(half_turns), 0.3)
    guess = np.hstack([1j * np.pi * half_turns / path.length, np.zeros((len(half_turns), len(path.pairs)))])
    unknowns, slopes, _ = _correct(_newton_in_doubles(path, half_turns), guess, places, 1.0, _ACCURACY)
    rates = np.full_like(unknowns, _NEARLY_ZERO)
    for _ in range(_MOST_STEPS):
        if not len(active := np.flatnonzero((places < _HANDOVER) & (steps > 1e-4))):
            break
        targets = np.minimum(places[active] + steps[active], _HANDOVER)
        taken = (targets - places[active])[:, None]
        predicted = unknowns[active] + slopes[active] * np.expm1(rates[active] * taken) / rates[active]
        newton = _newton_in_doubles(path, half_turns[active])
        found, tangents, moved = _correct(newton, predicted, targets, path.trust_radius, _ACCURACY)
        good, steps[active] = np.isfinite(moved), taken[:, 0] * _step_factor(moved, path.trust_radius)
        kept, latest = active[good], np.log(tangents[good] / slopes[active[good]]) / taken[good] + _NEARLY_ZERO
        rates[kept] = np.where(np.abs(latest) < 2.5, latest, rates[kept])
        unknowns[kept], slopes[kept], places[kept] = found[good], tangents[good], targets[good]
    return unknowns, places


def _follow_to_end(newton: Linearisation, unknowns: np.ndarray, place: float, trust_radius: float) -> np.ndarray:
    """For one state, in flint. Its slopes are fitted by a series in e^−p, as a degenerate limit needs many orders."""
    # Two states may be as close as the distance e^−p that is left.
    unknowns, slopes, _ = _correct(newton, unknowns, np.array([place]), 1.0, _ACCURACY * math.exp(-place))
    known, step = [(place, slopes[0])], END if place == _HANDOVER else 0.2
    for _ in range(_MOST_STEPS):
        target, start, orders = min(place + step, END), arb(place), range(len(known))
        series = acb_mat([[((start - p) * k).exp() for k in orders] for p, _ in known])
        integrals = [(1 - ((start - target) * k).exp()) / k if k else target - start for k in orders]
        change = acb_mat([integrals]) * series.solve(acb_mat([list(slopes) for _, slopes in known]))
        predicted = unknowns + np.array(change.tolist(), dtype=object)
        accuracy = _ACCURACY * math.exp(-target)
        found, slopes, moved = _correct(newton, predicted, np.array([target]), trust_radius, accuracy)
        step = (target - place) * float(_step_factor(moved, trust_radius)[0])
        if np.isfinite(moved[0]):
            if target == END:
                return found
            unknowns, place, known = found, target, [*known[1 - _SERIES_TERMS :], (target, slopes[0])]
        elif step < 1e-5:
            break
    raise LostPath


def _newton_in_doubles(path: Path, half_turns: np.ndarray) -> Linearisation:
    m, pairs = path.magnons, path.pairs
    first, second = (np.array([pair[i] for pair in pairs], dtype=int) for i in (0, 1))
    own = m + np.arange(len(pairs))
    linear = np.zeros((m * m, m * m), dtype=complex)
    linear[range(m), range(m)] = path.length
    linear[first, own], linear[second, own] = -1, 1

    def linearise(unknowns: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        rest, turn = 1 / (1 + np.exp(places[:, None])), 1j * path.bend / path.length
        z = path.base_twist**path.twist_power * (1 - rest) * np.exp(turn * rest + unknowns[:, :m])
        s, product, single = np.exp(unknowns[:, m:]), z[:, first] * z[:, second], -2 * path.delta * z[:, first]
        scale = 1 / (1 + np.abs(s) + np.abs(product) + np.abs(single))
        jacobian = np.repeat(linear[None], len(places), axis=0)
        jacobian[:, own, own] = s * scale
        jacobian[:, own, first], jacobian[:, own, second] = -(product + single) * scale, -product * scale
        sides = np.zeros((len(places), m * m, 2), dtype=complex)
        sides[:, :m, 0] = 1j * np.pi * half_turns - np.einsum("ij,sj->si", linear[:m], unknowns)
        sides[:, m:, 0] = (1 + product + single - s) * scale
        sides[:, m:, 1] = (2 * product + single) * scale * rest * (1 - turn * (1 - rest))
        try:
            solved = np.linalg.solve(jacobian, sides)
        except np.linalg.LinAlgError:
            # An exactly singular matrix would fail the whole batch, so only its own step is made to fail.
            singular = np.linalg.slogdet(jacobian)[0] == 0
            jacobian[singular], sides[singular] = np.eye(m * m), np.nan
            solved = np.linalg.solve(jacobian, sides)
        return solved[..., 0], solved[..., 1]

    return linearise


def roots_and_factors(path: Path, unknowns: np.ndarray, twist: acb) -> tuple[list[acb], list[list[Any]]]:
    z = [twist * x.exp() for x in unknowns[: path.magnons]]
    s: list[list[Any]] = [[1] * path.magnons for _ in z]
    for (j, k), sigma in zip(path.pairs, unknowns[path.magnons :], strict=True):
        s[j][k] = sigma.exp()
    return z, s


def _newton_in_flint(path: Path, unknowns: np.ndarray, p: float, half_turns: list[int]) -> list[list[acb]]:
    """The σ_jk are eliminated, which leaves the Gaudin matrix."""
    m, pairs, (twist, speed) = path.magnons, path.pairs, path.twist_at(p)
    z, s = roots_and_factors(path, unknowns, twist)
    sides = [
        [acb.pi() * acb(0, turns) - path.length * x, acb(0)] for x, turns in zip(unknowns, half_turns, strict=False)
    ]
    terms = []
    for (j, k), sigma in zip(pairs, unknowns[m:], strict=True):
        formed = ansatz.scattering_factor(z[j], z[k], acb(path.delta))
        # Where s_jk has no cancellation, its equation is nearer to linear as σ = log s than as e^σ = s.
        ratio, logarithmic = formed / s[j][k], abs(formed) > 0.1 and abs(formed / s[j][k] - 1) < 0.5
        inverse = 1 / (formed if logarithmic else s[j][k])
        by_second, by_first = z[j] * z[k] * inverse, (formed - 1) * inverse
        free = (ratio.log() if logarithmic else ratio - 1, (by_first + by_second) * speed)
        terms.append((by_first, by_second, free))
        for column, part in enumerate((sigma + free[0], free[1])):
            sides[j][column] += part
            sides[k][column] -= part
    matrix = acb_mat(m, m)
    for j in range(m):
        matrix[j, j] = path.length
    for (j, k), (by_first, by_second, _) in zip(pairs, terms, strict=True):
        for row, sign in ((j, -1), (k, 1)):
            matrix[row, j] += sign * by_first
            matrix[row, k] += sign * by_second
    solved = matrix.solve(acb_mat(sides), nonstop=True, algorithm="approx")
    results = []
    for column in (0, 1):
        x = [solved[j, column] for j in range(m)]
        sigmas = [a * x[j] + b * x[k] + free[column] for (j, k), (a, b, free) in zip(pairs, terms, strict=True)]
        results.append([value.mid() for value in x + sigmas])
    return results


def _bits_needed(unknowns: np.ndarray) -> int:
    """Both a small s_jk and a large root cancel in the Gaudin matrix."""
    return 64 * (7 + math.ceil(1.5 * min(float(np.abs(unknowns.astype(complex).real).sum()), 2e4) / math.log(2) / 64))


def _finish(path: Path, start: np.ndarray, place: float, half_turns: list[int]) -> Solution:
    """From where the doubles stopped to the end of the path, and then on to full precision."""
    if not np.isfinite(start).all():
        raise LostPath

    def linearise(unknowns: np.ndarray, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        with precision(_bits_needed(unknowns)):
            midpoints = np.array([x.mid() for x in unknowns[0]])
            correction, tangent = _newton_in_flint(path, midpoints, float(places[0]), half_turns)
        return np.array([correction], dtype=object), np.array([tangent], dtype=object)

    with precision(_BITS_OF_STEPS), np.errstate(all="ignore"):
        unknowns = _follow_to_end(linearise, np.array([list(map(acb, start.tolist()))]), place, path.trust_radius)
    bits, previous = _bits_needed(unknowns), math.inf
    for _ in range(16):
        with precision(bits):
            correction, tangent = _newton_in_flint(path, unknowns[0], END, half_turns)
            unknowns[0] = [(x + step).mid() for x, step in zip(unknowns[0], correction, strict=True)]
            size = max(float((abs(step) + arb(2) ** -bits).log()) for step in correction) / math.log(2)
        # A correction that no longer falls is rounding.
        if size < -bits / 2 or previous - 8 < size < -200:
            with precision(bits):
                drift = [x + path.twist_at(END)[1] for x in tangent[: path.magnons]] + tangent[path.magnons :]
            return Solution(unknowns[0], np.array(drift, dtype=complex), bits)
        previous = size
    raise LostPath
