"""The reference under the conventions that other codes use, rightly or by mistake."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from qtm.model.amplitude import Amplitude
from qtm.model.chain import Chain
from qtm.model.errors import AccuracyError, InputError
from qtm.model.limits import Budget
from qtm.model.method import Tolerance
from qtm.model.reduction import reduce
from qtm.model.states import StateLike, read_state
from qtm.solve.amplitudes import longest
from qtm.solve.element import Element
from qtm.solve.observables import Quench
from qtm.solve.summation import Summation

MixUps = tuple[str, ...]

_ADVICE: dict[str, str | dict[str, str]] = {
    "units": {
        "pauli": "spin units: the data are for S = σ/2, without the constant. Pass --units spin, or use H = 4·H_S − ΔL",
        "qubit": "spin units: the data are for S = σ/2. Pass --units spin",
        "spin": "Pauli units: the data are for Pauli matrices, and not for S = σ/2. Leave out --units spin",
    },
    "phase": {
        "pauli": "global phase: the data's H lacks the constant −ΔL. Multiply them by exp(iΔLt), or pass --units qubit",
        "qubit": "global phase: the data's H has ZZ − 1 for ZZ. Leave out --units qubit",
        "spin": "global phase: the data's H has the constant −ΔL/4. Multiply them by exp(−iΔLt/4)",
    },
    "conjugate": "complex conjugate: the data evolve with exp(+iHt). Use exp(−iHt)",
    "delta": "sign of Δ: the data are for −Δ. Reverse the sign of the σᶻσᶻ term, or of --delta",
    "hopping": "sign of the hopping: the data have −(σˣσˣ + σʸσʸ). Reverse that sign, or that of the twist",
    "twist": "direction of the twist: the data are for 1/κ. Reverse the flux, or exchange the initial and final state",
}
_OTHER_UNITS = {"pauli": "spin", "qubit": "spin", "spin": "pauli"}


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


def _mixed_up(chain: Chain, mixups: MixUps) -> Chain:
    """Without the phase. Reversing time is reversing every term of H."""
    time, delta, hopping = (-1 if name in mixups else 1 for name in ("conjugate", "delta", "hopping"))
    return replace(
        chain,
        units=_OTHER_UNITS[chain.units] if "units" in mixups else chain.units,
        delta=time * delta * np.array(chain.delta, dtype=complex),
        twist=time * hopping * (1 / complex(chain.twist) if "twist" in mixups else complex(chain.twist)),
        field=time * np.array(chain.field, dtype=complex),
    )


def _other_constant(chain: Chain) -> complex:
    """The energy that H gains if ZZ and ZZ − 1 are exchanged."""
    constant = replace(reduce(chain), field=0j, has_constant=True).offset(0)
    return constant if chain.units == "pauli" else -constant


class Reference:
    """A table's quantity at given times. Conventions that come to the same propagator share one computation."""

    def __init__(
        self, chain: Chain, initial: StateLike, final: StateLike, tolerance: float, method: str, budget: Budget
    ) -> None:
        self._chain, self._method, self._budget = chain, method, budget
        self._states = read_state(chain.length, initial, "initial"), read_state(chain.length, final, "final")
        self._aim = min(max(tolerance / 1000, 1e-12), 1e-6)
        self._known: dict[tuple[object, ...], Amplitude] = {}

    def at(self, times: np.ndarray, quantity: str, mixups: MixUps = ()) -> tuple[np.ndarray, np.ndarray]:
        """The values and their errors."""
        chain = _mixed_up(self._chain, mixups)
        if quantity == "rate" and chain.length == math.inf:
            return self._rate_of_infinite_chain(chain, times)
        g = self._propagator(chain, times, quantity)
        with np.errstate(all="ignore"):
            shift = -1j * times * (_other_constant(chain) if "phase" in mixups else 0)
            if quantity == "rate":
                return -2 * (g.log + shift).real / chain.length, 2 * g.log_error / chain.length
            value, error = g.value * np.exp(shift), g.error * np.exp(shift.real)
            if quantity == "probability":
                return np.abs(value) ** 2, error * (2 * np.abs(value) + error)
            return {"amplitude": value, "real part": value.real, "imaginary part": value.imag}[quantity], error

    def _rate_of_infinite_chain(self, chain: Chain, times: np.ndarray) -> tuple[Any, Any]:
        first, last = map(np.asarray, self._states)
        if not np.array_equal(first, last):
            raise InputError("on the infinite chain only a return amplitude has a rate; give the same state twice")
        quench = Quench(chain, self._states[0], times, ["rate"], None, self._aim, self._budget)
        rate = quench.run(self._method, self._budget)[0]["rate"]
        return rate.value, rate.error

    def _propagator(self, chain: Chain, times: np.ndarray, quantity: str) -> Amplitude:
        key, aim = (chain, quantity == "rate", times.tobytes()), self._aim
        if key not in self._known:
            tolerance = Tolerance(0.0, min(aim * chain.length, 1e-4)) if quantity == "rate" else Tolerance(aim, aim)
            element = Element(reduce(chain), *self._states, longest(times))
            try:
                self._known[key] = Summation(element, times, tolerance, self._budget).propagator(self._method)
            except AccuracyError as error:
                # It may still be good enough for the user's tolerance, which the caller checks.
                if error.result is None:
                    raise
                self._known[key] = error.result
        return self._known[key]
