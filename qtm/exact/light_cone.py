"""Light cones: how much of a chain that is nearly all up can be left out, and what that changes."""

import math
from typing import Any

import numpy as np

from qtm.model.hamiltonian import Hamiltonian
from qtm.model.problem import Problem
from qtm.numerics.search import least_integer


def _log_cone(speed: Any, distance: float) -> Any:
    """The least over λ ≥ 0 of speed·sinh λ − λ·distance. It is 0 inside the light cone."""
    rate = np.arccosh(np.maximum(distance / (speed + 1e-280), 1.0))
    return distance * (np.tanh(rate) - rate)


def log_cut_error(problem: Problem, t: Any, gap: int) -> np.ndarray:
    """A bound on the change of G when every longer gap is cut to `gap`.

    The two rings differ only in histories where a magnon crosses a gap, or two meet in it and return. Weighting the
    position of each magnon by e^{λx} bounds those by exp(4|t|κ sinh λ − λ·gap), times the growth of the norm.
    """
    return np.asarray(_log_cone(4 * abs(t) * problem.fastest_hop, gap) + math.log(gap + 1) + _log_factor(problem, t))


def _log_factor(problem: Problem, t: Any) -> Any:
    """The log of the number of ways for each site of a gap, times ‖exp(−iHt)‖ or more."""
    hop = abs(-1j * t / problem.twist + (-1j * t * problem.twist).conjugate())
    repulsion = -2 * (-1j * t * problem.delta).real
    ways = 4 * problem.magnons**2 * (1 + abs(problem.delta) * abs(t))
    return np.log(ways) + 2 * problem.magnons * np.maximum(hop + repulsion, 0.0)


def shortest_gap(problem: Problem, times: np.ndarray, log_error: float) -> int | None:
    """The gap to cut to, or None if no gap is longer. times: in order of size."""
    longest, reach = int(problem.gaps.max()), abs(complex(times[-1]))
    if longest <= 4 * reach:
        return None
    worst = complex(times[log_cut_error(problem, times, math.ceil(8 * reach) + 1).argmax() if len(times) > 1 else 0])
    speed, log_allowed = 4 * abs(worst) * problem.fastest_hop, log_error - float(_log_factor(problem, worst))

    def is_enough(gap: int) -> bool:
        return gap >= longest or bool(_log_cone(speed, gap) + math.log(gap + 1) < log_allowed)

    gap = least_integer(is_enough, max(math.ceil(4 * reach), 1))
    return gap if gap < longest else None


def log_window_error(hamiltonian: Hamiltonian, magnons: int, times: np.ndarray, radius: int) -> np.ndarray:
    """A bound on the relative change of the state when all sites farther than R from the magnons are cut off.

    With f(x) the distance from the initial magnons, <Σ e^{2λf(x)} n_x> grows no faster than exp(8|t|v·sinh λ), where v
    is the fastest hop. So a magnon is at the distance R with an amplitude below √m·exp(4|t|v·sinh λ − λR), for the best
    λ. The cut changes at most 4m + 2 bonds, each by 2v + 2|Δ|, during the time t. Where the evolution is not unitary,
    the error may grow, and the state shrink, as fast as H allows.
    """
    hop, interaction, duration = hamiltonian.fastest_hop, hamiltonian.strongest_interaction, np.abs(times)
    cone = _log_cone(4 * duration * hop, radius)
    change = math.sqrt(magnons) * (4 * magnons + 2) * 2 * (hop + interaction) * duration
    return np.asarray(cone + np.log(np.maximum(change, 1e-300)) + 2 * log_norm_growth(hamiltonian, magnons, times))


def log_norm_growth(hamiltonian: Hamiltonian, magnons: int, times: np.ndarray) -> np.ndarray:
    """The most by which the magnons change log ‖exp(−iHt)·state‖."""
    per_magnon = 4 * (hamiltonian.fastest_hop + hamiltonian.strongest_interaction) + 2 * hamiltonian.strongest_field
    return np.asarray(magnons * per_magnon * np.abs(times.imag if hamiltonian.is_hermitian else times))


def window_radius(hamiltonian: Hamiltonian, magnons: int, times: np.ndarray, log_error: float) -> int:
    """The least radius whose error is below exp(log_error) at all times. A brickwork's has none."""
    if splitting := hamiltonian.splitting:
        steps = splitting.steps_to(float(np.abs(times).max()))
        return splitting.depth(steps) + 1 if splitting.pattern == "brickwork" else int(hamiltonian.length)
    worst = np.array([complex(np.abs(times.real).max(), np.abs(times.imag).max())])
    start = math.ceil(4 * abs(worst[0]) * hamiltonian.fastest_hop) + 1
    return least_integer(lambda radius: log_window_error(hamiltonian, magnons, worst, radius)[0] < log_error, start)
