"""How long a run of up spins has to be before shortening it changes nothing that matters."""

import math

import numpy as np

from qtm.model.problem import Problem
from qtm.numerics.search import least_integer


def log_cut_error(problem: Problem, t: np.ndarray | complex, gap: int) -> np.ndarray:
    """A bound on the change of G when every longer gap is cut to `gap`.

    The two rings differ only in histories where a magnon crosses a gap, or two meet in it and return. Weighting the
    position of each magnon by e^{λx} bounds those by exp(4|t|κ sinh λ − λ·gap), times the growth of the norm.
    """
    speed = np.maximum(4 * np.abs(t) * problem.fastest_hop, 1e-300)
    rate = np.arccosh(np.maximum(gap / speed, 1.0))
    cone = np.sqrt(np.maximum(gap * gap - speed * speed, 0.0)) - rate * gap
    ways = 4 * problem.magnons**2 * (gap + 1) * (1 + abs(problem.delta) * np.abs(t))
    return cone + np.log(ways) + _log_growth(problem, t)


def _log_growth(problem: Problem, t: np.ndarray | complex) -> np.ndarray:
    """log ‖exp(−iHt)‖, or more."""
    hop = np.abs(-1j * t / problem.twist + np.conj(-1j * t * problem.twist))
    repulsion = -2 * np.real(-1j * t * problem.delta)
    return 2 * problem.magnons * np.maximum(hop + repulsion, 0.0)


def shortest_gap(problem: Problem, times: np.ndarray, log_error: float) -> int | None:
    """The gap to cut to, or None if no gap is longer."""
    longest, reach = int(problem.gaps.max()), float(np.abs(times).max())
    if longest <= 4 * reach or log_cut_error(problem, times, longest - 1).max() >= log_error:
        return None
    worst = complex(times[np.argmax(log_cut_error(problem, times, math.ceil(8 * reach) + 1))])
    return least_integer(lambda gap: bool(log_cut_error(problem, worst, gap) < log_error), math.ceil(4 * reach))
