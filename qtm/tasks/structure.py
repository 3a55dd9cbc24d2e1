"""The static and the dynamic structure factor, as Fourier sums of correlations."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from qtm.model import inputs, symmetry
from qtm.model.chain import Chain, check_chain
from qtm.model.costs import COSTS
from qtm.model.errors import InputError
from qtm.model.estimate import Estimate, to_estimate
from qtm.model.limits import Budget, Limits
from qtm.model.results import Results
from qtm.numerics.scaled import EPSILON
from qtm.solve import operators, run
from qtm.solve.correlators import THERMAL, Correlating, reduction_of, require_table
from qtm.solve.equilibrium import real_array
from qtm.solve.task import Task

_ATOL = 1e-4

# Of the tolerance: for the correlations, and for each of the end of the integral and its step.
_METHOD_SHARE, _INTEGRAL_SHARE = 0.8, 0.05

# A time may have an error that grows as the window falls, to this power.
_POWER = 0.7

_MOST_HALVINGS = 3


def structure_factor(
    chain: Chain,
    q: ArrayLike,
    omega: ArrayLike | None = None,
    *,
    temperature: float,
    width: float | None = None,
    operator: str = "Sz",
    method: str = "auto",
    atol: float = _ATOL,
    limits: Limits | None = None,
) -> Estimate:
    """S(q) = <A_q† A_q> of a finite chain, for A_q = L^(−1/2) Σ_x exp(−iqx) A_x. Nothing is subtracted.

    omega, width: give S(q, ω) = (1/2π) ∫ dt exp(iωt − width² t²/2) <A_q†(t) A_q>, in the shape of q and then of omega.
    temperature: from 0 to math.inf. operator: A, such as "Sz", "Sx" or "S-". method: "auto", "exact" or "mps".
    """
    task = Structure(
        chain=chain,
        q=q,
        omega=omega,
        temperature=temperature,
        width=width,
        operator=operator,
        method=method,
        atol=atol,
        budget=Budget(limits),
    )
    result: Estimate = run.answer(task)
    return result


@dataclass(frozen=True, kw_only=True)
class Structure(Task):
    methods = THERMAL.names
    columns = ("q", "omega", "value", "error", "method")
    axis_name, lists = None, ("q", "omega")

    q: ArrayLike
    temperature: float
    omega: ArrayLike | None = None
    width: float | None = None
    operator: str = "Sz"
    atol: float = _ATOL

    @cached_property
    def _matrix(self) -> np.ndarray:
        if check_chain(self.chain).length == math.inf:
            raise InputError("a structure factor needs a finite length")
        if (self.omega is None) != (self.width is None):
            raise InputError("give omega and width together: the width is that of the Gaussian that broadens each line")
        if not isinstance(self.operator, str) or (matrix := operators.lone_matrix(self.operator)) is None:
            raise InputError(f"operator must be one of {', '.join(operators.OPERATORS)}, not {self.operator!r}")
        return matrix

    @cached_property
    def _sources(self) -> np.ndarray:
        """For each pair of sites (x, y), the number x + L·y of the one that is computed in its place."""
        h, length = reduction_of(self.chain).hamiltonian, self.chain.length
        self.budget.require(f"the correlations of {length} sites", 0, length**2 * COSTS.results.time_bytes)
        x, y = np.indices((length, length))
        if not h.is_open and h.varying is None:
            return np.asarray((x - y) % length)
        return np.asarray(
            np.minimum(x + length * y, length**2 - 1 - x - length * y)
            if symmetry.has_mirror(h.terms())
            else x + length * y
        )

    @property
    def _bound(self) -> float:
        """On |<A_q†(t) A_q>|."""
        return float(self.chain.length * np.abs(self._matrix).max() ** 2)

    def _times(self, halvings: int) -> tuple[np.ndarray, np.ndarray]:
        """And the weights of the trapezoid rule, with the window. The band of frequencies that they resolve holds
        omega, and a few times what turning a spin can cost.
        """
        atol, bound = inputs.positive("atol", self.atol), self._bound
        if self.omega is None:
            return np.zeros(1), np.ones(1)
        width, reduction = inputs.positive("width", self.width), reduction_of(self.chain)
        h, digits = reduction.hamiltonian, max(-math.log10(atol), 1)
        energy = reduction.scale.real * (4 * (h.fastest_hop + h.strongest_interaction) + 2 * h.strongest_field)
        band = max(
            np.abs(real_array("omega", self.omega)).max(initial=0),
            energy * (1.2 + 0.3 * digits) + 2 * abs(reduction.field),
        )
        step = math.pi / (band + width * math.sqrt(5 * digits)) / 2**halvings
        last = math.sqrt(2 * math.log(max(bound / (8 * width * _INTEGRAL_SHARE * atol), 3))) / width
        self.budget.require("the times of this width", 0, last / step * self.chain.length * COSTS.results.entry_bytes)
        times = step * np.arange(math.ceil(last / step) + 1)
        return times, np.where(times, 2, 1) * step / (2 * math.pi) * np.exp(-((width * times) ** 2) / 2)

    def _correlating(self, halvings: int = 0) -> Correlating:
        (times, weights), length = self._times(halvings), self.chain.length
        numbers = np.unique(self._sources).tolist()
        require_table(len(numbers), len(times), self.budget)
        firsts, seconds = (
            [operators.expansion([(own, x)]) for x in range(length)] for own in (self._matrix.conj().T, self._matrix)
        )
        entries = [(firsts[number % length], seconds[number // length]) for number in numbers]
        shares = (weights / weights.max()) ** -_POWER
        atols = _METHOD_SHARE * self.atol / length * shares / (weights @ shares)
        return Correlating(
            self.chain,
            entries,
            times,
            self.temperature,
            np.minimum(atols, 0.1 * self._bound / length),
            self.method,
            self.budget,
        )

    @property
    def entries(self) -> int:
        return real_array("q", self.q).size * (1 if self.omega is None else real_array("omega", self.omega).size)

    def seconds(self) -> float:
        return self._correlating().choice.seconds()

    def compute(self) -> Results:
        """The trapezoid rule adds the spectrum at ω ± 2π/step, which is below its size at the edge of the band."""
        q, omega = real_array("q", self.q), real_array("omega", 0.0 if self.omega is None else self.omega)
        self.budget.require(f"a table of {self.entries} entries", 0, self.entries * COSTS.results.entry_bytes)
        length, sources = self.chain.length, self._sources
        self.budget.require(f"{q.size} waves on {length} sites", 0, q.size * length * COSTS.results.entry_bytes)
        numbers = np.unique(sources, return_inverse=True)[1].reshape(sources.shape)
        waves = np.exp(1j * np.outer(q, np.arange(length)))
        for halvings in range(_MOST_HALVINGS + 1):
            (times, weights), (values, errors, attempt) = self._times(halvings), self._correlating(halvings).run()
            in_time = np.array([np.sum(waves @ own[numbers] * waves.conj(), axis=1) for own in values]).T / length
            of_method = weights @ errors @ np.bincount(numbers.ravel()) / length
            error = of_method + EPSILON * self._bound * weights.sum() * (16 + length * np.abs(q).max(initial=0))
            if self.width is None:
                break
            edge = np.outer(times, math.pi / times[1] * np.linspace(0.93, 1.07, 15))
            aliased = 2 * np.abs((in_time * weights @ np.exp(1j * edge)).real).max(initial=0)
            end = (np.abs(in_time[:, 0]).max(initial=0) + of_method) * math.erfc(self.width * times[-1] / math.sqrt(2))
            error += aliased + end / (self.width * math.sqrt(2 * math.pi))
            if error <= self.atol or not aliased > _INTEGRAL_SHARE * self.atol or attempt.excess > 0:
                break
        value = (in_time * weights @ np.exp(1j * np.outer(times, omega))).real.reshape(q.shape + omega.shape)
        axes = {"q": q.reshape(q.shape + (1,) * omega.ndim), "omega": None if self.omega is None else omega}
        found = to_estimate(value, np.full(value.shape, error), attempt.method, attempt.outcome.details | axes)
        return Results.within(self.atol, None, {"structure_factor": found}, attempt.cause)


TASK = Structure
