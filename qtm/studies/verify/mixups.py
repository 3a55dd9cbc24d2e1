"""The reference under the conventions that other codes use, rightly or by mistake."""

import itertools
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from qtm.model.amplitude import Amplitude
from qtm.model.errors import AccuracyError
from qtm.model.limits import Budget
from qtm.model.method import Request, Tolerance
from qtm.model.problem import Problem
from qtm.solve.amplitudes import evaluate_propagator

MixUps = tuple[str, ...]

_ADVICE: dict[str, str | dict[str, str]] = {
    "units": {
        "pauli": "spin units: the data are for S = σ/2, without the constant. Pass --units spin, or use H = 4·H_S − ΔL",
        "spin": "Pauli units: the data are for Pauli matrices, and not for S = σ/2. Leave out --units spin",
    },
    "phase": {
        "pauli": "global phase: the data's H lacks the constant −ΔL. Multiply them by exp(iΔLt)",
        "spin": "global phase: the data's H has the constant −ΔL/4. Multiply them by exp(−iΔLt/4)",
    },
    "conjugate": "complex conjugate: the data evolve with exp(+iHt). Use exp(−iHt)",
    "delta": "sign of Δ: the data are for −Δ. Reverse the sign of the σᶻσᶻ term, or of --delta",
    "hopping": "sign of the hopping: the data have −(σˣσˣ + σʸσʸ). Reverse that sign, or that of the twist",
    "twist": "direction of the twist: the data are for 1/κ. Reverse the flux, or exchange the initial and final state",
}
_OTHER_UNITS = {"pauli": "spin", "spin": "pauli"}


def advice(mixups: MixUps, units: str) -> list[str]:
    actual = _OTHER_UNITS[units] if "units" in mixups else units
    texts = [_ADVICE[name] for name in mixups]
    return [
        t if isinstance(t, str) else t[units if name == "units" else actual]
        for name, t in zip(mixups, texts, strict=True)
    ]


def combinations() -> Iterator[MixUps]:
    """The simplest first."""
    for count in range(1, len(_ADVICE) + 1):
        yield from itertools.combinations(_ADVICE, count)


class Reference:
    """A table's quantity at given times. Conventions that come to the same propagator share one computation."""

    def __init__(self, problem: Problem, units: str, tolerance: float, method: str, budget: Budget) -> None:
        self._problem, self._units, self._tolerance = problem, units, tolerance
        self._method, self._budget = method, budget
        self._known: dict[tuple[object, ...], Amplitude] = {}

    def at(self, times: np.ndarray, quantity: str, mixups: MixUps = ()) -> tuple[np.ndarray, np.ndarray]:
        """The values and their errors."""
        problem, is_spin = self._problem, (self._units == "spin") != ("units" in mixups)
        # Reversing time is reversing both terms of H.
        delta, hop = (-1 if ("conjugate" in mixups) != (name in mixups) else 1 for name in ("delta", "hopping"))
        twist = 1 / problem.twist if "twist" in mixups else problem.twist
        problem, times = (
            replace(problem, delta=delta * problem.delta, base_twist=hop * twist),
            times / (4 if is_spin else 1),
        )
        g = self._propagator(problem, times, quantity)
        lacks_constant = is_spin != ("phase" in mixups)
        with np.errstate(all="ignore"):
            shift = -1j * problem.delta * problem.length * times if lacks_constant else 0 * times
            if quantity == "rate":
                return -2 * (g.log + shift).real / problem.length, 2 * g.log_error / problem.length
            value, error = g.value * np.exp(shift), g.error * np.exp(shift.real)
            if quantity == "probability":
                return np.abs(value) ** 2, error * (2 * np.abs(value) + error)
            return {"amplitude": value, "real part": value.real, "imaginary part": value.imag}[quantity], error

    def _propagator(self, problem: Problem, times: np.ndarray, quantity: str) -> Amplitude:
        key = (problem.delta, problem.base_twist, quantity == "rate", times.tobytes())
        if key not in self._known:
            aim = min(max(self._tolerance / 1000, 1e-12), 1e-6)
            tolerance = Tolerance(0.0, min(aim * problem.length, 1e-4)) if quantity == "rate" else Tolerance(aim, aim)
            try:
                self._known[key] = evaluate_propagator(Request(problem, tolerance, self._budget), times, self._method)
            except AccuracyError as error:
                # It may still be good enough for the user's tolerance, which the caller checks.
                if error.result is None:
                    raise
                self._known[key] = error.result
        return self._known[key]
