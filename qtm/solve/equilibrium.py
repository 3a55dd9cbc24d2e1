"""What `thermodynamics`, `ground_energy` and `correlation` share: a Hermitian chain, and its temperatures."""

import math
from dataclasses import replace

import numpy as np

from qtm.model import inputs
from qtm.model.chain import Chain, Circuit, check_chain
from qtm.model.equilibrium import Answer, Gibbs
from qtm.model.errors import InputError
from qtm.model.estimate import Estimate, to_estimate
from qtm.model.hamiltonian import Varying
from qtm.model.reduction import Reduction, reduce
from qtm.numerics.scaled import EPSILON
from qtm.solve.choice import Attempt

_AT_ZERO = "The energy at T = 0 is that of qtm.ground_energy, or of the command qtm ground"


def hermitian(chain: Chain | Circuit, what: str) -> Reduction:
    """With a scale that is not negative: −H has the twist −κ and the anisotropy −Δ."""
    reduction = reduce(check_chain(chain))
    h, scale = reduction.hamiltonian, reduction.scale
    if not h.is_hermitian or scale.imag or reduction.field.imag:
        cause = "a twist whose modulus is not 1"
        for name in ("delta", "coupling", "field"):
            if np.any(np.array(getattr(chain, name), dtype=complex).imag):
                cause = f"a complex {name}"
        raise InputError(f"{what} needs a Hermitian chain, and this one has {cause}")
    if not scale:
        return replace(reduction, hamiltonian=replace(h, delta=0j))
    if scale.real > 0:
        return reduction
    varying = None if h.varying is None else Varying(h.varying.coupling, -h.varying.interaction, -h.varying.field)
    return replace(reduction, hamiltonian=replace(h, delta=-h.delta, twist=-h.twist, varying=varying), scale=-scale)


def constant(reduction: Reduction) -> float:
    """What the units add to H: in all, or per site on the infinite chain."""
    h = reduction.hamiltonian
    if h.length < math.inf:
        return replace(reduction, field=0j).offset(0).real
    return (reduction.scale * h.delta).real if reduction.has_constant else 0.0


def energies(reduction: Reduction, attempt: Attempt[Answer], **details: object) -> Estimate:
    """With the constant of the units."""
    answer, shift = attempt.outcome, constant(reduction)
    error = answer.errors + 2 * EPSILON * (np.abs(answer.values) + abs(shift))
    return to_estimate(answer.values + shift, error, attempt.method, answer.details | details)


def gibbs(reduction: Reduction, temperature: float, advice: str = _AT_ZERO) -> Gibbs:
    weight = Gibbs(reduction.scale.real / temperature, reduction.field.real / temperature)
    h = reduction.hamiltonian
    if not weight.beta * (h.fastest_hop + h.strongest_interaction + h.strongest_field) + abs(weight.bias) < 1e100:
        raise InputError(f"temperature {temperature:g} is below 1e-100 of the chain's energies. {advice}")
    return weight


def real_array(name: str, values: object) -> np.ndarray:
    array = inputs.number_array(name, values)
    if array.imag.any():
        raise InputError(f"{name} must be real, not {array[array.imag != 0][0]:g}")
    return array.real


def temperatures(values: object, advice: str = _AT_ZERO) -> np.ndarray:
    array = real_array("temperature", values)
    if np.any(array <= 0):
        raise InputError(f"temperature must be above zero, not {array[array <= 0][0]:g}. {advice}")
    return array
