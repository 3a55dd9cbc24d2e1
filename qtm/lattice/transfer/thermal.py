"""Thermodynamics from the leading eigenvalue λ of the quantum transfer matrix, on the lattice closed in time.

With the Padé weights of t = −i·beta and z = exp(−2|bias|), log Z/L = |bias| + log λ for T = Π w_j·(D + z·A). Its
derivatives by log z come from perturbation theory. Those along K come from a polynomial through nearby temperatures.
"""

import math
from dataclasses import replace

import numpy as np
import scipy.sparse.linalg as sparse
from numpy.polynomial import chebyshev

from qtm.lattice.transfer import layout, thermal_ring
from qtm.lattice.transfer.columns import column_seconds
from qtm.lattice.transfer.thermal_matrix import (
    KRYLOV_SIZE,
    RESTARTS,
    LatticeCumulants,
    ThermalMatrix,
    differentiated,
    magnon_energy,
    reach_along_k,
)
from qtm.model.costs import COSTS
from qtm.model.equilibrium import Answer, Cumulants, EquilibriumRequest, Gibbs, each_temperature
from qtm.model.errors import LimitError
from qtm.model.hamiltonian import Hamiltonian
from qtm.model.limits import Budget
from qtm.model.method import Plan, out_of_time
from qtm.numerics.blas import single_threaded
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import EPSILON

_LEAST_TROTTER, _MOST_TROTTER = 2, 14
_DEGREE = 12

# A ring of so many correlation lengths needs only the leading eigenvalue.
_LONG = 30
_TOO_SHORT = "The ring is too short for the leading eigenvalue alone"
_AT_THE_LIMITS = "It reached the limits"


def plan_thermodynamics(request: EquilibriumRequest, weights: list[Gibbs]) -> Plan[Answer]:
    h = request.hamiltonian

    def plan_one(gibbs: Gibbs, allowed: np.ndarray) -> Plan[Answer]:
        if gibbs.beta < 1e-12:
            raise LimitError("the transfer matrix needs a temperature below 1e12 couplings")
        trotter = _needed(h, gibbs.beta, allowed.min())
        is_long = h.length > max(4 * trotter, _LONG * (0.3 + gibbs.beta * (1 + abs(h.delta))))

        def run() -> Answer:
            found = _converged(h, gibbs, allowed, trotter, request.budget, is_long)
            if found.details.get("failure") == _TOO_SHORT and request.budget.allows(*_cost(h, trotter, False)):
                return _converged(h, gibbs, allowed, trotter, request.budget, False)
            return found

        seconds, memory = _cost(h, trotter, is_long)
        return Plan(1.5 * seconds, memory, run)

    return each_temperature(request, weights, plan_one)


def _needed(h: Hamiltonian, beta: float, allowed: float) -> int:
    """One more than the N at which the Padé form of e^q, with q = beta·(1 + |Δ|), has a good second derivative."""
    log_q = math.log(beta * (1 + abs(h.delta)))
    for n in range(_LEAST_TROTTER + 1, _MOST_TROTTER):
        log_error = 2 * math.lgamma(n + 1) - 2 * math.lgamma(2 * n + 1) + (2 * n + 1) * log_q + math.log(2 * n)
        if log_error < math.log(min(max(allowed, 1e-12), 1e-4)):
            break
    else:
        raise LimitError(f"at this temperature the transfer matrix would need a Trotter number above {_MOST_TROTTER}")
    if h.length <= 2 * n:
        raise LimitError(f"at this temperature the transfer matrix needs a ring of more than {2 * n} sites")
    return n + 1


def _cost(h: Hamiltonian, trotter: int, is_long: bool) -> tuple[float, float]:
    if not is_long:
        return thermal_ring.cost(trotter, h.length)
    cost, size = COSTS.equilibrium, layout.vector_size(trotter, trotter)
    step = 2 * column_seconds(trotter) + cost.arnoldi_step_seconds + cost.arnoldi_entry_seconds * size
    return cost.arnoldi_steps * step, 8.0 * size * (2 * KRYLOV_SIZE + 16)


def _converged(
    h: Hamiltonian, gibbs: Gibbs, allowed: np.ndarray, expected: int, budget: Budget, is_long: bool
) -> Answer:
    """Raise N until the error is small enough, or stops falling.

    is_long: whether the leading eigenvalue stands for all.
    """
    best = Answer.unknown(len(allowed), "Its lattices did not converge")
    lattices: list[LatticeCumulants] = []
    for trotter in range(max(expected - 3, _LEAST_TROTTER), _MOST_TROTTER + 1):
        if len(lattices) > 2 and not budget.allows(*_cost(h, trotter, is_long)):
            return replace(best, details={"failure": _AT_THE_LIMITS})
        try:
            with single_threaded():
                lattices.append(
                    _solved(h.delta.real, gibbs, trotter)
                    if is_long
                    else thermal_ring.solved(h, gibbs, trotter, allowed.min(), budget)
                )
                if len(lattices) < 3:
                    continue
                change, is_noise = _lattice_error(*lattices[-3:])
                errors = change + lattices[-1].noise
                if not (is_noise or np.all(errors <= allowed)):
                    best = Answer.of(
                        lattices[-1].values, errors + (np.inf if is_long and h.length < math.inf else 0), **best.details
                    )
                    continue
                of_ring = _ring_error(h, gibbs, trotter) if is_long else 0 * errors
        except sparse.ArpackError:
            return best
        except LimitError:
            return replace(best, details={"failure": _AT_THE_LIMITS})
        except OutOfTime:
            if best.unknown_count:
                raise
            return replace(best, details={"failure": out_of_time(f"Trotter number {trotter - 1}")})
        failure = _TOO_SHORT if np.any(of_ring > errors) else "Rounding alone is above the tolerance"
        details = {} if np.all(errors + of_ring <= allowed) else {"failure": failure}
        return Answer.of(lattices[-1].values, errors + of_ring, trotter=trotter, **details)
    return best


def _lattice_error(
    first: LatticeCumulants, second: LatticeCumulants, third: LatticeCumulants
) -> tuple[np.ndarray, bool]:
    """The error of the last lattice, and whether noise is all that is left of it.

    Let d be the largest change of any quantity from the lattice before, beyond the noise of the two. One quantity
    alone may stand still by accident, so each has the error 2·(d + its own change). That holds if d is below
    0.01 and has fallen fourfold since the step before, and is infinite otherwise.
    """

    def beyond_noise(earlier: LatticeCumulants, later: LatticeCumulants) -> float:
        return float(np.max(np.abs(later.values - earlier.values) - later.noise - earlier.noise, initial=0.0))

    before, last = beyond_noise(first, second), beyond_noise(second, third)
    errors = 2 * (last + np.abs(third.values - second.values))
    return errors if last <= min(before / 4, 1e-2) else errors + np.inf, last == 0


def _solved(delta: float, gibbs: Gibbs, trotter: int) -> LatticeCumulants:
    bias, reach, points = abs(gibbs.bias), reach_along_k(delta, gibbs), chebyshev.chebpts2(_DEGREE + 1)
    logs, vector = np.zeros(len(points), dtype=complex), None
    for i, x in enumerate(1 + reach * points):
        matrix = ThermalMatrix(delta, Gibbs(gibbs.beta * x, bias * x), trotter)
        # The eigenvalue is real and positive. In the antiferromagnet a negative one is nearly as large.
        (value,), vectors = matrix.eigenpairs(1, "LR", matrix.random if vector is None else vector, 2 * EPSILON)
        logs[i], vector = np.log(value), vectors[:, 0]
        if i == _DEGREE // 2:
            density, fluctuation, residual = _magnon_cumulants(matrix, value, vector)
    rounding = EPSILON * (4 + abs(logs[_DEGREE // 2].real))
    (log_value, slope, variance_k), (noise, of_slope, of_variance_k) = differentiated(logs, reach, rounding)
    mean_m, variance_m = -np.sign(gibbs.bias) * (1 - 2 * density.real), 4 * fluctuation.real
    values = Cumulants(bias + log_value, -bias - slope, log_value - slope, variance_k, mean_m, variance_m)
    # The variance of M is about the inverse of the gap that its operator sees, which magnifies errors in turn.
    of_m = 8 * (residual + noise) * (1 + abs(variance_m)) + 4 * abs(density.imag)
    of_variance = 2 * of_m * (1 + abs(variance_m)) + 8 * abs(fluctuation.imag)
    errors = Cumulants(noise, of_slope, noise + of_slope, of_variance_k, of_m, of_variance)
    return LatticeCumulants(np.array(values), np.array(errors) + 4 * EPSILON * np.abs(values))


def _magnon_cumulants(matrix: ThermalMatrix, value: complex, vector: np.ndarray) -> tuple[complex, complex, float]:
    """The first two derivatives of log λ by log z, and the relative residual of their equations.

    For the unit eigenvector r, the solution v of (λ − T) v + λ·r·(r†v) = s has r†v = l·s/λ, where l is the left one.
    So s = T′r gives λ′/λ and r′ = v, and then s = T″r + 2(T′ − λ′) r′ gives λ″/λ.
    """

    def bordered(v: np.ndarray) -> np.ndarray:
        return np.asarray(value * (v + vector * np.vdot(vector, v)) - matrix @ v)

    operator, residuals = sparse.LinearOperator(matrix.shape, bordered, dtype=complex), []

    def solved(source: np.ndarray) -> np.ndarray:
        solution = np.zeros_like(source)
        for _ in range(RESTARTS):
            remainder = source - bordered(solution)
            residual = np.linalg.norm(remainder) / abs(value) / (1 + np.linalg.norm(solution))
            if residual <= 16 * EPSILON:
                break
            solution += sparse.gmres(operator, remainder, rtol=1e-8, restart=2 * KRYLOV_SIZE, maxiter=1)[0]
        residuals.append(float(residual))
        return solution

    source = matrix.down_part(vector)
    change = solved(source)
    first = complex(np.vdot(vector, change))
    second = complex(np.vdot(vector, solved(source + 2 * (matrix.down_part(change) - value * first * change))))
    return first, second - first**2, max(residuals)


def _ring_error(h: Hamiltonian, gibbs: Gibbs, trotter: int) -> np.ndarray:
    """Z of a ring is Σ λ_k^L, over 4^N eigenvalues. If all others are below ρ·λ, they add at most 4^N ρ^L to log Z.

    A derivative brings down at most L times the energy g of a magnon in K, or 2L for M. Opposite windings have the same
    moduli, and those beyond 2 are smaller.
    """
    if h.length == math.inf:
        return np.zeros(len(Cumulants._fields))
    moduli = []
    for winding in range(3):
        matrix = ThermalMatrix(h.delta.real, gibbs, trotter, winding)
        moduli += np.abs(matrix.eigenpairs(1 if winding else 3, "LM", matrix.random, 1e-9)[0]).tolist()
    *_, second, first = sorted(moduli)
    log_share = trotter * math.log(4) + h.length * math.log(second / first + 1e-8)
    along_k, along_m = 1 + h.length * magnon_energy(h.delta, gibbs), 2.0 * h.length
    growth = np.array(Cumulants(1, along_k, 1 + along_k, along_k**2, along_m, along_m**2))
    return np.asarray(growth * (math.exp(log_share) if log_share < -1 else math.inf) / h.length)
