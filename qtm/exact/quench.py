"""A superposition of sectors, evolved side by side, and what is read off it."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from qtm.exact import measuring
from qtm.exact.basis import SplitBasis, cheapest_basis
from qtm.exact.chebyshev import LOG_MARGIN
from qtm.exact.circuits.evolution import CircuitEvolution
from qtm.exact.circuits.gates import GateMaker
from qtm.exact.diagonal import DiagonalEvolution
from qtm.exact.evolution import SeriesEvolution
from qtm.exact.frame import Framed
from qtm.exact.measuring import Measuring
from qtm.exact.sector import Sector
from qtm.exact.stepping import Evolved
from qtm.model.costs import COSTS
from qtm.model.limits import Budget, binomial
from qtm.model.measurements import Entropy, Measurement
from qtm.model.method import AmplitudeRequest, Outcome, OverlapRequest, Plan, out_of_time
from qtm.model.observation import Observation, Readings
from qtm.model.superposition import Component
from qtm.numerics import progress
from qtm.numerics.deadline import OutOfTime
from qtm.numerics.scaled import EPSILON, LOG2, Scaled

# More room for sums saves little, and this much leaves a machine of 8 GB enough for all else.
_MOST_BYTES = 6e9

_MOST_DIAGONALISED = 30_000


class Evolutions:
    """One for each component. reserved: the bytes that the caller needs besides."""

    def __init__(
        self,
        framed: Framed,
        states: Sequence[Component],
        times: np.ndarray,
        log_error: float,
        budget: Budget,
        reserved: float,
    ) -> None:
        self._count, sizes = len(times), [binomial(framed.frame.length, state.magnons) for state in states]
        memory = min(_MOST_BYTES, budget.spare_memory(600 * sum(sizes) + reserved)) - reserved
        self._evolutions: Sequence[SeriesEvolution | CircuitEvolution | DiagonalEvolution]
        if framed.hamiltonian.splitting:
            maker = GateMaker(framed.hamiltonian, framed.frame.kept, framed.frame.flipped)
            self._evolutions = [CircuitEvolution(maker, state, times) for state in states]
        else:
            self._evolutions = [
                SeriesEvolution(framed.terms, state, times, log_error, memory * size / sum(sizes))
                for state, size in zip(states, sizes, strict=True)
            ]
            if framed.hamiltonian.is_unitary(times) and max(sizes) < _MOST_DIAGONALISED:
                pairs = zip(self._evolutions, (DiagonalEvolution(framed.terms, s, times) for s in states), strict=True)
                quickest = [own if 2 * own.cost()[0] < series.cost()[0] else series for series, own in pairs]
                # All sectors are held at once.
                if budget.allows(0, reserved + sum(own.cost()[1] for own in quickest)):
                    self._evolutions = quickest
        costs = [evolution.cost() for evolution in self._evolutions]
        self.seconds = COSTS.evolution.call_seconds + sum(seconds for seconds, _ in costs)
        self.memory = reserved + sum(memory for _, memory in costs)
        self.details = {"length": framed.frame.length, "states": int(sum(sizes))}

    def states(self) -> Iterator[tuple[Evolved, ...]]:
        with progress.stage("times", self._count) as advance:
            for done, parts in enumerate(zip(*(evolution.states() for evolution in self._evolutions), strict=True), 1):
                yield parts
                advance(done)


def joined(sizes: Sequence[Scaled]) -> tuple[np.ndarray, Scaled]:
    """The weights of the sectors in the normalised state, and its norm with the 2-norm of its error."""
    every = Scaled.join(sizes)
    every = every.in_units_of(round(float(every.log_size.max()) / LOG2))
    norm = float(np.linalg.norm(every.mantissa))
    return every.mantissa / norm, Scaled(norm, float(np.linalg.norm(every.error)), every.exponent)


def _allowed_distance(measurement: Measurement, atol: float) -> float:
    """An entropy magnifies the error of a state by up to its logarithm, and Rényi's by the number of Schmidt values."""
    if not isinstance(measurement, Entropy):
        return atol / 4
    return atol / 50 if measurement.index == 1 else float(min(atol / 1e4, 1) ** max(0.5 / measurement.index, 1))


def plan_observables(observation: Observation, times: np.ndarray, window: list[range] | None = None) -> Plan[Readings]:
    """On a finite chain, or for a finite number of down spins. window: the only sites that count."""
    h, initial, measurements = observation.hamiltonian, observation.initial, observation.measurements
    components = initial.components()
    allowed = max(min(map(_allowed_distance, measurements, observation.atols)), 1e-30)
    log_error = min(math.log(allowed), -5.0) - LOG_MARGIN
    framed = Framed(h, list(components), times, log_error + 2, window=window)
    frame, sectors = framed.frame, [state.magnons for state in framed.states]
    is_split = all(cheapest_basis(frame.length, Sector(frame.length, m).particles)[0] is SplitBasis for m in sectors)
    seconds, memory = measuring.cost(frame, sectors, measurements, is_split)
    evolutions = Evolutions(framed, framed.states, times, log_error, observation.budget, memory)
    # The field gives each further down spin the phase exp(2iht).
    angles = np.zeros(len(times)) if observation.field_angles is None else observation.field_angles
    extra_downs = [component.magnons - components[0].magnons for component in components]

    def run() -> Readings:
        readings, cut_errors = Readings.unknown(measurements, len(times)), np.exp(framed.log_cut_error(times))
        readings.details.update(evolutions.details)
        try:
            for parts in evolutions.states():
                place = parts[0].place
                phases = [Scaled.exp(2j * downs * angles[place]) for downs in extra_downs]
                weights, norm = joined([part.size * phase for part, phase in zip(parts, phases, strict=True)])
                vectors = [(weight, part.vector) for weight, part in zip(weights.tolist(), parts, strict=True)]
                state = Measuring(frame, vectors, norm.error / norm.mantissa + cut_errors[place])
                for measurement, values, errors in zip(measurements, readings.values, readings.errors, strict=True):
                    values[place], errors[place] = state.measure(measurement)
        except OutOfTime:
            if not (done := int(np.isfinite(readings.errors[-1][:, 0]).sum())):
                raise
            readings.details["failure"] = out_of_time(f"{done} of {len(times)} times")
        return readings

    return Plan(evolutions.seconds + seconds * len(times), evolutions.memory, run)


def plan_propagator(request: AmplitudeRequest, times: np.ndarray) -> Plan[Outcome]:
    """One entry of the whole state."""
    problem = request.problem
    initial, final = Component.of_sites(problem.initial), Component.of_sites(problem.final)
    return plan_overlap(OverlapRequest(problem.hamiltonian, initial, final, request.tolerance, request.budget), times)


def plan_overlap(request: OverlapRequest, times: np.ndarray) -> Plan[Outcome]:
    """The error is that of the evolved state times the norm of the final one, and the other way round."""
    log_norms = math.log(request.initial.norm) + math.log(request.final.norm)
    log_error = min(float(request.tolerance.log_allowed(log_norms - 7)) - log_norms, -5.0) - LOG_MARGIN
    framed = Framed(request.hamiltonian, [request.initial, request.final], times, log_error + 2)
    initial, final = framed.states
    # A few entries are read where they lie, and a whole vector is reordered.
    fitted = COSTS.measuring
    reading = len(final.coefficients) * (fitted.gather_seconds if final.sites is None else fitted.lookup_seconds)
    evolutions = Evolutions(
        framed, [initial], times, log_error, request.budget, len(final.coefficients) * fitted.reordered_entry_bytes
    )

    def run() -> Outcome:
        bra, values = final.coefficients.conj() / final.norm, [Scaled(0j)] * len(times)
        for (state,) in evolutions.states():
            overlap = complex(
                np.sum(bra * (state.vector.ranked if final.sites is None else state.vector.at(final.sites)))
            )
            relative = state.size.error / abs(state.size.mantissa) + final.error / final.norm + 32 * EPSILON
            norm = Scaled(state.size.mantissa, 0.0, state.size.exponent) * Scaled.exp(math.log(final.norm))
            values[state.place] = norm * Scaled(overlap, relative)
        return Outcome(
            Scaled.join(values).widened(framed.log_absolute_cut_error(times) + log_norms), evolutions.details
        )

    return Plan(evolutions.seconds + len(times) * reading, evolutions.memory, run)
