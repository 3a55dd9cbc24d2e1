"""The symmetries that a finite Hermitian chain has."""

import cmath
import math

import numpy as np

from qtm.model.errors import InputError
from qtm.model.hamiltonian import Hamiltonian, Terms
from qtm.model.levels import Levels


def _are_equal(first: Terms, second: Terms, shift: int = 0) -> bool:
    """Within the rounding of a twist such as exp(iπ)."""
    return all(np.allclose(a, np.roll(b, shift), 1e-15, 0) for a, b in zip(first[:4], second[:4], strict=True))


def period(terms: Terms) -> int:
    """The shortest shift that leaves H as it is."""
    return next(n for n in range(1, terms.length + 1) if not terms.length % n and _are_equal(terms, terms, n))


def has_mirror(terms: Terms) -> bool:
    return _are_equal(terms, terms.mirrored())


def has_flip(terms: Terms) -> bool:
    return _are_equal(terms, terms.flipped())


def require(h: Hamiltonian, asked: Levels) -> None:
    """Refuse a symmetry that the chain lacks, and two that do not commute."""
    momentum, parity, flip = asked.symmetries
    if not asked.symmetries.are_given:
        return
    if momentum is not None and (h.is_open or h.varying is not None):
        raise InputError(f"momentum needs a uniform ring, and this chain {'is open' if h.is_open else 'varies'}")
    if (parity or flip) and abs(h.twist.imag) > 5e-16:
        raise InputError(f"a twist that is not real breaks {'parity' if parity else 'flip'}, which reverses its flux")
    if parity and h.varying is not None and not has_mirror(h.terms()):
        raise InputError("parity needs couplings and fields that read the same from both ends, and these do not")
    if parity and momentum is not None and 2 * momentum % h.length:
        raise InputError("parity reverses the momentum, so the two commute only at momentum 0 and L/2")
    if flip and asked.magnons is not None and 2 * asked.magnons != h.length:
        raise InputError(f"flip turns {asked.magnons} magnons into {h.length - asked.magnons}; it needs half filling")
    if flip and (h.strongest_field or asked.field and asked.magnons is None):
        raise InputError("a field breaks flip, which reverses it")


def unresolved(h: Hamiltonian, asked: Levels) -> str | None:
    """A symmetry that mixes independent sequences of levels, and what to do about it."""
    if asked.magnons is None:
        return "the magnetisation. Give magnons"
    length, (momentum, parity, flip) = h.length, asked.symmetries
    is_half_filled, plain = 2 * asked.magnons == length, Hamiltonian(length, h.delta, 1, h.is_open, h.varying).terms()
    if np.count_nonzero(plain.right == 0) > 1:
        return "the magnetisation of each part, since a coupling of zero cuts the chain. Take one part"
    if momentum is None and period(plain) < length:
        return "translation. " + ("Give momentum" if h.varying is None else "Break the period of the chain")
    # The phase of the twist is a gauge, but for the flux through a ring. The mirror and the flip each reverse that.
    angle = 0.0 if h.is_open else cmath.phase(h.twist)
    has_no_flux = abs(math.sin(angle * length)) < 1e-13
    is_at_rest = momentum is None or abs(math.sin(2 * math.pi * momentum / length - asked.magnons * angle)) < 1e-13
    shifts = range(1 if h.is_open or h.varying is None else length)
    if not parity and has_no_flux and is_at_rest and any(_are_equal(plain, plain.mirrored(), n) for n in shifts):
        return "reflection. " + ("Give parity" if has_mirror(h.terms()) else "Break it by a field that varies")
    if not flip and is_half_filled and has_no_flux and has_flip(plain):
        return "the spin flip. " + ("Give flip" if has_flip(h.terms()) else "Leave out the twist, and give flip")
    is_reversed = any(_are_equal(plain, plain.mirrored().flipped(), n) for n in shifts)
    if not (parity or flip) and is_half_filled and is_reversed and not 2 * (momentum or 0) % length:
        return "reflection with a spin flip. Break it by a field that varies, or leave half filling"
    is_isotropic = np.array_equal(np.abs(plain.right), 2 * np.abs(plain.interaction)) and not plain.field.any()
    signs = np.prod(np.sign((plain.right * plain.interaction).real))
    if is_isotropic and (h.is_open or abs(signs * cmath.exp(1j * angle * length) - 1) < 1e-13):
        return "the total spin, which is conserved at |Δ| = 1. Change delta, or add a field that varies"
    return None
