"""The one place that reads a Chain or a Circuit. It takes out the units, the constant, and what is uniform."""

import dataclasses
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from flint import acb

from qtm.model import features, inputs
from qtm.model.chain import Chain, Circuit, bond_count, check_chain
from qtm.model.errors import InputError, LimitError
from qtm.model.hamiltonian import Hamiltonian, Varying
from qtm.model.splitting import Splitting
from qtm.numerics.multiprecision import precision
from qtm.numerics.scaled import EPSILON, Scaled

_READ = {"length", "delta", "twist", "boundary", "units", "coupling", "field"}
# The factors of a bond and of the field, against Pauli matrices. They are powers of two, and so exact.
UNIT_FACTORS = {"pauli": (1.0, 1.0), "qubit": (1.0, 1.0), "spin": (0.25, 0.5)}
# A larger phase loses digits in doubles.
_LARGEST_PLAIN_PHASE = 64
_BITS = 900
# Sums of steps, as in t += dt, are whole to this.
_WHOLE = 1e-9
_MOST_STEPS = 10**8


@dataclass(frozen=True, eq=False)
class Reduction:
    """The chain's H is scale·hamiltonian + field·Σσᶻ + a constant.

    The constant is scale·Σ J_j Δ_j if `has_constant`, which turns ZZ − 1 into ZZ.
    step: that of a circuit, in the user's time.
    bonds: the J_j and the Δ_j of a chain that varies. The constant needs their products unrounded.
    """

    hamiltonian: Hamiltonian
    scale: complex
    field: complex
    has_constant: bool
    step: complex | None = None
    bonds: tuple[np.ndarray, np.ndarray] | None = None

    def times(self, t: object) -> np.ndarray:
        """A complex array in the shape of t. For a circuit they are whole numbers of steps."""
        times = inputs.number_array("t", t)
        if self.step is None:
            return times
        steps = np.rint((times / self.step).real)
        for time in times[(np.abs(times / self.step - steps) > _WHOLE * np.maximum(steps, 1)) | (steps < 0)].tolist():
            raise InputError(_not_whole(time, self.step))
        if steps.max(initial=0) > _MOST_STEPS:
            raise LimitError(f"a circuit may have up to {_MOST_STEPS} steps. Use a larger step or a shorter time")
        return np.asarray(steps * self.step)

    @property
    def is_fsim(self) -> bool:
        return self.hamiltonian.splitting is not None and self.hamiltonian.splitting.fsim is not None

    def require_hamiltonian(self, name: str) -> None:
        if self.is_fsim:
            raise InputError(
                f"an fSim circuit has no Hamiltonian, and so no {name}. Ask for 'Z', 'counts:5' or a product"
            )

    @property
    def time_error(self) -> float:
        """The relative error of scale·t."""
        is_exact = not self.scale.imag and abs(math.frexp(self.scale.real)[0]) in (0, 0.5)
        return 0.0 if is_exact else 2 * EPSILON

    @property
    def has_offset(self) -> bool:
        return bool(self.field or self.has_constant and self.scale and self.hamiltonian.strongest_interaction)

    def largest_turn(self, magnons: int, times: np.ndarray) -> np.ndarray:
        """‖H‖·|t| of the reduced H in this sector, or more. The state changes by that times the `time_error`."""
        h = self.hamiltonian
        norm = 4 * min(magnons, h.length - magnons) * (h.fastest_hop + h.strongest_interaction)
        return np.asarray(norm * np.abs(self.scale * times))

    def hops(self, bonds: np.ndarray) -> tuple[Any, Any]:
        """The weights of σ⁺_x σ⁻_{x+1} and of σ⁻_x σ⁺_{x+1} in the chain's H."""
        self.require_hamiltonian("current")
        h = self.hamiltonian
        coupling = self.scale * (1 if h.varying is None else h.varying.coupling[bonds])
        return 2 * coupling / h.twist, 2 * coupling * h.twist

    def current_weights(self, bonds: np.ndarray) -> Any:
        """The current on each bond is the real part of this times <σ⁺_x σ⁻_{x+1}>."""
        right, left = self.hops(bonds)
        return 2j * (right + np.conj(left))

    def require_finite_offset(self) -> None:
        if self.has_offset and self.hamiltonian.length == math.inf:
            raise InputError(
                "on the infinite chain, the constant of these units or a field gives G an infinite phase. Use Pauli "
                "units and no field, or a finite length. For a basis state at real times, observe gives its 'echo'"
            )

    def _offset(self, magnons: int) -> acb:
        h = self.hamiltonian
        if not self.has_offset:
            return acb(0)
        self.require_finite_offset()
        total = acb(self.field) * (h.length - 2 * magnons)
        if self.has_constant and self.bonds is None:
            total += acb(self.scale) * h.delta * h.bond_count
        elif self.has_constant and self.bonds is not None:
            total += acb(self.scale) * sum(
                acb(j) * d for j, d in zip(*(part.tolist() for part in self.bonds), strict=True)
            )
        return total

    def offset(self, magnons: int) -> complex:
        """The energy that the field and the constant add in this sector."""
        with precision(_BITS):
            return complex(self._offset(magnons))

    def phase(self, magnons: int, times: np.ndarray) -> Scaled:
        """exp(−i·offset·t), for a flat array of times."""
        arguments = -1j * self.offset(magnons) * times
        if np.abs(arguments).max(initial=0) <= _LARGEST_PLAIN_PHASE:
            return Scaled.exp(arguments)
        with precision(_BITS):
            rate = self._offset(magnons) * -1j
            exact = [
                acb(t) if self.step is None else acb(self.step) * round(abs(t / self.step)) for t in times.tolist()
            ]
            return Scaled.join([Scaled.from_ball((rate * t).exp()) for t in exact])


def _not_whole(t: complex, step: complex) -> str:
    def text(x: complex) -> str:
        return f"{x:.12g}" if x.imag else f"{x.real:.12g}"

    start, ratio = f"t = {text(t)} is not a whole number of steps of {text(step)}", t / step
    if ratio.real < 0 or abs(ratio.imag) > _WHOLE * abs(ratio):
        return f"{start}. Give the step the sign and the phase of the time"
    below = math.floor(ratio.real)
    return f"{start}. Ask for t = {text(below * step)} or {text((below + 1) * step)}, or change the step"


def reduce(chain: Chain | Circuit) -> Reduction:
    if not isinstance(chain, Circuit):
        return _of_chain(chain)
    reduction, step = _of_chain(chain.chain), complex(chain.step)
    h = reduction.hamiltonian
    splitting = Splitting(
        step * reduction.scale, chain.order, chain.pattern, chain.first, h.strongest_field > 0, chain.angles
    )
    return replace(reduction, hamiltonian=replace(h, splitting=splitting), step=step)


def _of_chain(chain: Chain) -> Reduction:
    _refuse_unread_fields(check_chain(chain))
    of_bonds, of_field = UNIT_FACTORS[chain.units]
    delta, coupling, field = (_uniform(value) for value in (chain.delta, chain.coupling, chain.field))
    twist, is_open, has_constant = complex(chain.twist), chain.boundary == "open", chain.units != "pauli"
    if delta is not None and coupling is not None and field is not None:
        hamiltonian = Hamiltonian(chain.length, delta, twist, is_open)
        return Reduction(hamiltonian, of_bonds * coupling, of_field * field, has_constant)
    couplings = np.broadcast_to(np.array(chain.coupling, dtype=complex), bond_count(chain))
    fields = np.array(chain.field, dtype=complex) if field is None else np.zeros(chain.length, dtype=complex)
    deltas = np.broadcast_to(np.array(chain.delta, dtype=complex), couplings.shape)
    varying = Varying(couplings, couplings * deltas, of_field / of_bonds * fields)
    hamiltonian = Hamiltonian(chain.length, 0j, twist, is_open, varying)
    return Reduction(hamiltonian, complex(of_bonds), of_field * (field or 0j), has_constant, bonds=(couplings, deltas))


def uniform_ring(chain: Chain | Circuit, who: str, advice: str = "") -> Hamiltonian:
    """For objects that hold no time and no energy, and so are the same in any units and in any uniform field."""
    hamiltonian = reduce(chain).hamiltonian
    features.require(who, hamiltonian.needs(), features.RINGS, advice)
    return hamiltonian


def _uniform(value: Any) -> complex | None:
    if not isinstance(value, tuple):
        return complex(value)
    return complex(value[0]) if len(set(value)) == 1 else None


def _refuse_unread_fields(chain: Chain) -> None:
    """So that a new field of Chain can never be dropped in silence."""
    for field in dataclasses.fields(chain):
        if field.name not in _READ and not np.array_equal(getattr(chain, field.name), np.asarray(field.default)):
            raise LimitError(f"no method serves a chain with {field.name} = {getattr(chain, field.name)!r}")
