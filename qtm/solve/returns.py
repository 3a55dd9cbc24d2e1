"""The quantities "echo" and "rate", from the return amplitude."""

import math
from dataclasses import replace

import numpy as np

from qtm.model.amplitude import Amplitude
from qtm.model.errors import AccuracyError, InputError
from qtm.model.estimate import METHOD_SHARE, Estimate
from qtm.model.limits import Budget
from qtm.model.method import Tolerance
from qtm.model.observation import Observation
from qtm.model.reduction import Reduction
from qtm.model.states import AnyState, Cell, Wall
from qtm.model.superposition import Superposition
from qtm.numerics.scaled import EPSILON
from qtm.solve.amplitudes import longest
from qtm.solve.choice import cheapest, solve
from qtm.solve.element import Element
from qtm.solve.methods import PROPAGATOR, RATE
from qtm.solve.summation import Summation
from qtm.solve.times import distinct_by_size

# Of <ψ|ψ> = 1, after a superposition has been normalised in doubles.
_NORM_ERROR = 16 * EPSILON


def rate_of(g: Amplitude, length: float) -> tuple[np.ndarray, np.ndarray]:
    """−(2/L)·log|G|, and its error."""
    return 0 - 2 * g.log.real / length, 2 * g.log_error / length


def echo_of(g: Amplitude) -> tuple[np.ndarray, np.ndarray]:
    """|G|², and its error δ·(2|G| + δ) + rounding."""
    size = np.abs(g.value)
    with np.errstate(over="ignore", invalid="ignore"):
        error = g.error * (2 * size + g.error) + 2 * EPSILON * size**2
        return size**2, np.nan_to_num(error, nan=np.inf, posinf=np.inf)


class Returns:
    """|G|², or −(2/L)·log|G|. times: flat, in the user's units, and in order of size."""

    def __init__(
        self, name: str, reduction: Reduction, initial: AnyState, times: np.ndarray, atol: float, budget: Budget
    ) -> None:
        self._reduction, self._initial, self._times, self._atol, self._budget = reduction, initial, times, atol, budget
        self._is_rate, self._length = name == "rate", reduction.hamiltonian.length
        if isinstance(initial, Cell) and not self._is_rate:
            if len(initial.downs) > 1:
                raise InputError(
                    "on the infinite chain the echo of a repeated cell vanishes at once; ask for its 'rate'"
                )
            # All spins down stay as they are, as do all spins up.
            self._initial = np.empty(0, dtype=np.int64)

    @property
    def _is_per_site(self) -> bool:
        return self._is_rate and self._length == math.inf

    def why_known(self) -> str | None:
        if not self._is_per_site:
            return self._element().why_known(self._times)
        has_walls = isinstance(self._initial, Cell) and len(self._initial.downs) > 1
        if has_walls and (self._reduction.scale * self._times).any():
            return None
        return "no more than a finite number of spins move"

    @property
    def serving(self) -> tuple[str, ...]:
        if self._is_per_site:
            return RATE.serving(self._observation().needs)
        return PROPAGATOR.serving(self._element().needs)

    def seconds(self, method: str) -> float:
        if not self._is_per_site:
            return self._summation().seconds(method)
        if self.why_known():
            return 0.0
        observation = self._observation()
        methods = RATE.candidates(method, observation.needs)
        return cheapest(RATE, methods, observation, self._reduced_times()[0])[1].seconds

    def run(self, method: str) -> tuple[Estimate, str]:
        """The result, and why it misses the tolerance if it does."""
        if self._is_per_site:
            return self._rate_of_infinite_chain(method)
        try:
            g, why = self._summation().propagator(method), ""
        except AccuracyError as error:
            if error.result is None:
                raise
            g, why = error.result, str(error)
        if isinstance(self._initial, Superposition):
            g = replace(g, error=g.error + _NORM_ERROR * np.abs(g.value), log_error=g.log_error + _NORM_ERROR)
        value, own_error = rate_of(g, self._length) if self._is_rate else echo_of(g)
        return Estimate(value, own_error, g.method, g.details), why

    def _element(self) -> Element:
        reduction = self._reduction
        is_phase = not self._times.imag.any() and not reduction.field.imag and not reduction.scale.imag
        if is_phase and reduction.hamiltonian.is_hermitian:
            # A phase that all sectors share drops out of |G|, also where it is infinite.
            is_one_sector = not isinstance(self._initial, Superposition) or len(self._initial.components) == 1
            reduction = replace(reduction, has_constant=False, field=0j if is_one_sector else reduction.field)
        return Element(reduction, self._initial, self._initial, longest(self._times), is_modulus=True)

    def _summation(self) -> Summation:
        if self._is_rate:
            tolerance = Tolerance(0.0, min(self._atol * self._length / 3, 0.1))
        else:
            is_unitary = self._reduction.hamiltonian.is_unitary(self._reduction.scale * self._times)
            # Otherwise |G| may be large, and the error of its square with it.
            tolerance = Tolerance(min(self._atol, 1) / (4 if is_unitary else 1000), 0.0)
        return Summation(self._element(), self._times, tolerance, self._budget)

    def _observation(self) -> Observation:
        return Observation(self._reduction.hamiltonian, self._initial, (), (METHOD_SHARE * self._atol,), self._budget)

    def _rate_of_infinite_chain(self, method: str) -> tuple[Estimate, str]:
        reduction, h = self._reduction, self._reduction.hamiltonian
        if isinstance(self._initial, Cell):
            magnetisation = 1 - 2 * float(np.mean(self._initial.downs))
        else:
            magnetisation = 0.0 if isinstance(self._initial, Wall) else 1.0
        offset = reduction.field * magnetisation + (reduction.scale * h.delta if reduction.has_constant else 0)
        rates = 0 - 2 * (offset * self._times).imag
        errors = 4 * EPSILON * np.abs(rates)
        if self.why_known():
            return Estimate(rates, errors, "conservation", {}), ""
        observation, (reduced, places, root) = self._observation(), self._reduced_times()
        attempt = solve(RATE, RATE.candidates(method, observation.needs), observation, reduced)
        values, own_errors = attempt.outcome.values[0][places, 0].real, attempt.outcome.errors[0][places, 0]
        errors += own_errors.max(axis=0) + np.ptp(values, axis=0) + root
        result = Estimate(rates + values[0], errors, attempt.method, attempt.outcome.details)
        return result, attempt.explanation if attempt.excess > 0 else ""

    def _reduced_times(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times for the method, rows of indices into them, and a bound on what the rounding of coupling·t does.

        At a cusp the rate may change like the root of that rounding. If the root is not far below atol, the bound is 0,
        and the rows are the times and their neighbours on both sides, whose rates show the change.
        """
        reduction, h = self._reduction, self._reduction.hamiltonian
        reduced = reduction.scale * self._times
        root = 8 * np.sqrt(reduction.time_error * np.abs(reduced) * (h.fastest_hop + abs(h.delta)))
        if h.splitting or root.max() <= self._atol / 20:
            return reduced, np.arange(len(reduced))[None], 0 * root if h.splitting else root
        nearby = reduced * (1 + 2 * reduction.time_error * np.array([[0], [-1], [1]]))
        return *distinct_by_size(nearby), 0 * root
