"""The quantities "echo" and "rate" of `observe`, which come from the return amplitude."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from qtm.model.amplitude import Amplitude
from qtm.model.errors import InputError, Unsupported
from qtm.model.estimate import METHOD_SHARE, Estimate
from qtm.model.method import Tolerance
from qtm.model.observation import Observation, Readings
from qtm.model.reduction import Reduction, reduce
from qtm.model.results import Axis, Results
from qtm.model.states import InitialState, polarised
from qtm.numerics.scaled import EPSILON
from qtm.solve.choice import Choice
from qtm.solve.element import Element
from qtm.solve.methods import Methods
from qtm.solve.summation import Summation
from qtm.solve.task import Task
from qtm.solve.times import distinct_by_size, longest
from qtm.tasks.loschmidt import rate_of

RATE = Methods("the rate of the infinite chain", "RATE", ("transfer", "free", "mps"))
# Of <ψ|ψ> = 1, after a superposition has been normalised in doubles.
_NORM_ERROR = 16 * EPSILON


def echo_of(g: Amplitude) -> tuple[np.ndarray, np.ndarray]:
    """|G|², and its error δ·(2|G| + δ) + rounding."""
    size = np.abs(g.value)
    with np.errstate(over="ignore", invalid="ignore"):
        error = g.error * (2 * size + g.error) + 2 * EPSILON * size**2
        return size**2, np.nan_to_num(error, nan=np.inf, posinf=np.inf)


@dataclass(frozen=True, kw_only=True)
class _Part(Task):
    """state: normalised. time: flat, and in order of size."""

    state: InitialState
    time: np.ndarray
    atol: float

    @cached_property
    def _reduction(self) -> Reduction:
        return reduce(self.chain)

    def _results(self, estimate: Estimate, cause: str) -> Results:
        return Results.within(self.atol, Axis("time", self.time), {type(self).__name__: estimate}, cause)


def part_for(name: str, length: float) -> type[_Part]:
    return Echo if name == "echo" else RatePerSite if length == math.inf else Rate


class Echo(_Part):
    """|G|²."""

    def _tolerance(self) -> Tolerance:
        is_unitary = self._reduction.hamiltonian.is_unitary(self._reduction.scale * self.time)
        # Otherwise |G| may be large, and the error of its square with it.
        return Tolerance(min(self.atol, 1) / (4 if is_unitary else 1000), 0.0)

    def _from_amplitude(self, g: Amplitude) -> tuple[np.ndarray, np.ndarray]:
        return echo_of(g)

    @cached_property
    def _element(self) -> Element:
        reduction, state = self._reduction, self.state
        if state.period:
            if len(state.cell) != 1:
                raise InputError(
                    "on the infinite chain the echo of a repeated cell vanishes at once; ask for its 'rate'"
                )
            # All spins down stay as they are, as do all spins up.
            state = polarised(state.length)
        is_phase = not self.time.imag.any() and not reduction.field.imag and not reduction.scale.imag
        if is_phase and reduction.hamiltonian.is_hermitian:
            # A phase that all sectors share drops out of |G|, also where it is infinite.
            reduction = replace(reduction, has_constant=False, field=0j if state.is_one_sector else reduction.field)
        return Element(reduction, state, state, longest(self.time), is_modulus=True, method=self.method)

    @cached_property
    def _summation(self) -> Summation:
        return Summation(self._element, self.time, self._tolerance(), self.method, self.budget)

    def why_known(self) -> str | None:
        return self._element.why_known(self.time)

    def seconds(self) -> float:
        return self._summation.seconds()

    def compute(self) -> Results:
        g, _, cause = self._summation.propagator()
        if not self.state.is_basis_state:
            g = replace(g, error=g.error + _NORM_ERROR * np.abs(g.value), log_error=g.log_error + _NORM_ERROR)
        return self._results(Estimate(*self._from_amplitude(g), g.method, g.details), cause)


class Rate(Echo):
    """−(2/L)·log|G| of a finite chain."""

    def _tolerance(self) -> Tolerance:
        return Tolerance(0.0, min(self.atol * self.chain.length / 3, 0.1))

    def _from_amplitude(self, g: Amplitude) -> tuple[np.ndarray, np.ndarray]:
        return rate_of(g, self.chain.length)


class RatePerSite(_Part):
    """The limit of that rate on long rings."""

    def why_known(self) -> str | None:
        has_walls = self.state.period > 1 or self.state.tensors is not None
        is_moving = has_walls and (self._reduction.scale * self.time).any()
        return None if is_moving else "no more than a finite number of spins move"

    def _choice(self) -> Choice[Readings]:
        if self._reduction.field and not self.state.is_one_sector:
            raise Unsupported(
                "no method gives the rate of the infinite chain in a field, for a state that mixes sectors"
            )
        request = Observation(self._reduction.hamiltonian, self.state, (), (METHOD_SHARE * self.atol,), self.budget)
        return Choice(RATE, self.method, request, self._reduced_times()[0])

    def seconds(self) -> float:
        return 0.0 if self.why_known() else self._choice().seconds()

    def compute(self) -> Results:
        reduction, h = self._reduction, self._reduction.hamiltonian
        offset = reduction.field * self.state.mean_spin + (reduction.scale * h.delta if reduction.has_constant else 0)
        rates = 0 - 2 * (offset * self.time).imag
        errors = 4 * EPSILON * np.abs(rates)
        if self.why_known():
            return self._results(Estimate(rates, errors, "conservation", {}), "")
        attempt, (_, places, root) = self._choice().run(), self._reduced_times()
        values, own_errors = attempt.outcome.values[0][places, 0].real, attempt.outcome.errors[0][places, 0]
        errors += own_errors.max(axis=0) + np.ptp(values, axis=0) + root
        return self._results(
            Estimate(rates + values[0], errors, attempt.method, attempt.outcome.details), attempt.cause
        )

    def _reduced_times(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The times for the method, rows of indices into them, and a bound on what the rounding of coupling·t does.

        At a cusp the rate may change like the root of that rounding. If the root is not far below atol, the bound is 0,
        and the rows are the times and their neighbours on both sides, whose rates show the change.
        """
        reduction, h = self._reduction, self._reduction.hamiltonian
        reduced = reduction.scale * self.time
        root = 8 * np.sqrt(reduction.time_error * np.abs(reduced) * (h.fastest_hop + abs(h.delta)))
        if h.splitting or root.max() <= self.atol / 20:
            return reduced, np.arange(len(reduced))[None], 0 * root if h.splitting else root
        nearby = reduced * (1 + 2 * reduction.time_error * np.array([[0], [-1], [1]]))
        return *distinct_by_size(nearby), 0 * root
