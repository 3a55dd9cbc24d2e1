"""The conventions that other codes use, rightly or by mistake, each as a change of the problem."""

import functools
import itertools
import math
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from qtm.model.chain import UNITS, Circuit
from qtm.model.errors import InputError
from qtm.model.reduction import UNIT_FACTORS
from qtm.model.states import InitialState
from qtm.studies.verify.setup import Setup

MixUps = tuple[str, ...]
_FARTHEST_SECTOR, _LONGEST_LIST = 6, 64


class Hypothesis(NamedTuple):
    """A setup, with the mix-ups that led to it and a sentence on each."""

    setup: Setup
    mixups: MixUps = ()
    advice: tuple[str, ...] = ()

    def then(self, name: str, setup: Setup, advice: str) -> "Hypothesis":
        return Hypothesis(setup, (*self.mixups, name), (*self.advice, advice))


Variants = Iterator[tuple[Setup, str]]


def _times(value: Any, factor: Any) -> Any:
    scaled = factor * np.array(value, dtype=complex)
    return scaled if scaled.imag.any() else scaled.real + 0.0


def scaled(setup: Setup, of_bonds: float, of_field: float, **changes: Any) -> Setup:
    chain = setup.chain
    return setup.with_chain(coupling=_times(chain.coupling, of_bonds), field=_times(chain.field, of_field), **changes)


def _units(setup: Setup) -> Variants:
    if setup.chain.units == "spin":
        yield (
            setup.with_chain(units="pauli"),
            "Pauli units: the data are for Pauli matrices, and not for S = σ/2. Leave out --units spin",
        )
    else:
        yield (
            setup.with_chain(units="spin"),
            "spin units: the data are for S = σ/2, without the constant. Pass --units spin, or use H = 4·H_S − ΔL",
        )


def _phase(setup: Setup) -> Variants:
    if setup.chain.units == "pauli":
        yield (
            setup.with_chain(units="qubit"),
            "global phase: the data's H lacks the constant −ΔL. Multiply them by exp(iΔLt)",
        )
    elif setup.chain.units == "qubit":
        yield setup.with_chain(units="pauli"), "global phase: the data's H has the constant −ΔL, from ZZ − 1 for ZZ"
    else:
        yield (
            scaled(setup, 1 / 4, 1 / 2, units="pauli"),
            "global phase: the data's H has the constant −ΔL/4. Multiply them by exp(−iΔLt/4)",
        )


def _conjugate(setup: Setup) -> Variants:
    if setup.correlated:
        yield (
            setup.distorted(is_conjugated=True),
            "complex conjugate: the data are <B† A†(t)>, as for exp(−iHt) A exp(+iHt)",
        )
    else:
        yield scaled(setup, -1, -1), "complex conjugate: the data evolve with exp(+iHt). Use exp(−iHt)"


def _with_delta_times(setup: Setup, factor: float) -> Setup:
    if "delta" in setup.varying:
        return setup.distorted(of_delta=factor)
    return setup.with_chain(delta=_times(setup.chain.delta, factor))


def _delta(setup: Setup) -> Variants:
    yield (
        _with_delta_times(setup, -1),
        "sign of Δ: the data are for −Δ. Reverse the sign of the σᶻσᶻ term, or of --delta",
    )


def _hopping(setup: Setup) -> Variants:
    yield (
        setup.with_chain(twist=_times(setup.chain.twist, -1)),
        "sign of the hopping: the data have −(σˣσˣ + σʸσʸ). Reverse that sign, or that of the twist",
    )


def _twist(setup: Setup) -> Variants:
    yield (
        setup.with_chain(twist=_times(1 / complex(setup.chain.twist), 1)),
        "direction of the twist: the data are for 1/κ. Reverse the flux, or exchange the initial and final state",
    )


def _boundary(setup: Setup) -> Variants:
    """A list for each bond of an open chain says nothing of the bond that would close it."""
    chain = setup.chain
    if chain.boundary == "open":
        yield setup.with_chain(boundary="periodic"), "the boundary: the data are for a ring"
    else:
        lists = {name: value[:-1] for name in ("delta", "coupling") if isinstance(value := getattr(chain, name), tuple)}
        yield setup.with_chain(boundary="open", **lists), "the boundary: the data are for an open chain"


def _field(setup: Setup) -> Variants:
    yield scaled(setup, 1, -1), "sign of the field: the data's H has −h, as TeNPy's hz does"


def _with_states(setup: Setup, of_sites: Callable[[np.ndarray], np.ndarray], of_cell: Callable[[Any], Any]) -> Setup:
    def changed(state: InitialState | None) -> InitialState:
        if state is None:
            raise InputError("there is no state")
        if state.cell:
            return InitialState(state.length, cell=tuple(of_cell(np.array(state.cell)).tolist()))
        return InitialState(state.length, np.sort(of_sites(state.down_sites())))

    return setup._replace(initial=changed(setup.initial), final=changed(setup.final), names=(None, None))


def _flip(setup: Setup) -> Variants:
    if setup.initial and setup.initial.cell or setup.model.length <= 10**7:
        flipped = _with_states(setup, lambda sites: np.delete(np.arange(setup.model.length), sites), np.logical_not)
        yield flipped, "up and down are exchanged in the state: here 1 and d are down, and neel is down on site 0"


def _mirror(setup: Setup) -> Variants:
    if (length := setup.model.length) < math.inf:
        yield setup._replace(mirrored=not setup.mirrored), "mirrored sites: the table counts them from the other end"
        mirrored = _with_states(setup, lambda sites: length - 1 - sites, np.flip)
        yield mirrored, "mirrored sites: the state is read from the other end, as in Qiskit's strings"


def _shift(setup: Setup) -> Variants:
    length = setup.model.length
    for step in (1, -1):
        first = setup.first_site + step
        yield setup._replace(first_site=first), f"sites shifted by one: the table gives the number {first} to site 0"
    for step, side in ((-1, "lower, as if counted from 1"), (1, "higher")):

        def moved(sites: np.ndarray, step: int = step) -> np.ndarray:
            return sites + step if length == math.inf else (sites + step) % length

        shifted = _with_states(setup, moved, functools.partial(np.roll, shift=step))
        yield shifted, f"sites shifted by one: the down spins of the state are one site {side}"


def _beta(setup: Setup) -> Variants:
    if setup.axis_name == "temperature":
        yield setup._replace(is_swapped=True), "β for T: the column holds the inverse of what its name says"
    elif setup.correlated and 0 < setup.correlated.temperature < math.inf:
        inverse = setup.correlated._replace(temperature=1 / setup.correlated.temperature)
        yield setup._replace(correlated=inverse), "β for T: the data are for the inverse of the given temperature"


def _any_units(setup: Setup) -> Variants:
    for units in UNITS:
        if {units, setup.chain.units} == {"pauli", "qubit"}:
            has = "has" if units == "pauli" else "lacks"
            yield (
                setup.with_chain(units=units),
                f"the constant in H: the data's H {has} the −Δ of each bond, from ZZ − 1",
            )
        elif units != setup.chain.units:
            yield setup.with_chain(units=units), f"units: the data are those of a chain in {units} units"


def _constant(setup: Setup) -> Variants:
    if setup.chain.units == "spin":
        yield scaled(setup, 1 / 4, 1 / 2, units="pauli"), "the constant in H: the data's H has −Δ/4 on each bond"


def _length(setup: Setup) -> Variants:
    for change in (-1, 1, -2, 2) if setup.model.length < math.inf else ():
        if "length" in setup.varying:
            yield setup.distorted(more_sites=change), f"the length: the data are for chains of L {change:+d} sites"
        elif (length := setup.model.length + change) >= 2 + 2 * isinstance(setup.model, Circuit):
            yield setup.with_chain(length=length), f"the length: the data are for {length} sites"


def _anisotropy(setup: Setup) -> Variants:
    for factor, how in ((2, "twice"), (0.5, "half")) if np.any(setup.chain.delta) or "delta" in setup.varying else ():
        advice = f"another Δ: the data are for {how} the given one, as from a ZZ angle that is {how} what it should be"
        yield _with_delta_times(setup, factor), advice


def _size_of_hopping(setup: Setup) -> Variants:
    for factor, how in ((2, "twice"), (0.5, "half")) if not {"delta", "coupling"} & set(setup.varying) else ():
        chain, advice = setup.chain, f"the size of the hopping: the data have {how} the XX + YY term"
        yield (
            setup.with_chain(coupling=_times(chain.coupling, factor), delta=_times(chain.delta, 1 / factor)),
            f"{advice}. Mind the ½ in SˣSˣ + SʸSʸ = ½(S⁺S⁻ + S⁻S⁺)",
        )


def _last_bond(setup: Setup) -> Variants:
    if setup.chain.boundary == "open" and 2 < setup.chain.length <= _LONGEST_LIST and not setup.varying:
        coupling = _times(setup.chain.coupling, np.arange(setup.chain.length - 1)[::-1] > 0)
        yield (
            setup.with_chain(coupling=coupling),
            "the last bond: the data's H lacks it, as from a loop that is one short",
        )


def _closing_sign(setup: Setup) -> Variants:
    chain = setup.chain
    if chain.boundary == "periodic" and 2 < chain.length <= _LONGEST_LIST and not setup.varying:
        signs = np.append(np.ones(chain.length - 1), -1)
        yield (
            setup.with_chain(coupling=_times(chain.coupling, signs), delta=_times(chain.delta, signs)),
            "the sign of the hop that closes the ring: the data have the other one. For an even number of fermions, "
            "periodic fermions are antiperiodic spins",
        )


def _densities(setup: Setup) -> Variants:
    """(1 − σᶻ)(1 − σᶻ) in place of σᶻσᶻ gives each site a field from each of its bonds."""
    chain = setup.chain
    if chain.boundary == "open" and chain.length <= _LONGEST_LIST and np.any(chain.delta) and not setup.varying:
        of_bonds, of_field = UNIT_FACTORS[chain.units]
        bonds = np.pad(np.multiply(chain.coupling, chain.delta) * np.ones(chain.length - 1), 1) * of_bonds / of_field
        yield (
            setup.with_chain(field=_times(np.array(chain.field) - bonds[1:] - bonds[:-1], 1)),
            "the interaction: the data have V·n·n in place of V(n − ½)(n − ½), which adds a field at the two ends",
        )


def _connected(setup: Setup) -> Variants:
    yield setup.distorted(is_connected=True), "the connected correlation: the data have <A><B> subtracted"


def _per(setup: Setup) -> Variants:
    for per in ("site", "bond"):
        yield (
            setup.distorted(per=per),
            f"the energy per {per}: the data are that. Name their column ground_energy/{per}",
        )
    yield setup.distorted(per="total"), "the total: the data are not divided. Name their column ground_energy"


def _sector(setup: Setup) -> Variants:
    """From half filling or the given sector outwards. m and L − m often share their levels, so m comes first."""
    given, length = setup.sector.magnons, setup.model.length
    if "length" in setup.varying and length < math.inf:
        yield (
            setup.distorted(is_half_filled=True),
            "another sector: the data are for L/2 down spins. Add a column magnons",
        )
    if given is not None:
        advice = "another sector: the data are the lowest of all sectors together. Leave out --magnons"
        yield setup._replace(sector=setup.sector._replace(magnons=None)), advice
    for change in sorted(range(-_FARTHEST_SECTOR, _FARTHEST_SECTOR + 1), key=abs) if length < math.inf else ():
        if given != (magnons := (length // 2 if given is None else given) + change) and 0 <= magnons <= length:
            advice = f"another sector: the data are the lowest with {magnons} down spins"
            yield setup._replace(sector=setup.sector._replace(magnons=magnons)), advice


# In order of preference. All combinations of the signs and units are tried, and the others join one other at most.
_SIGNS_AND_UNITS = {
    "units": _units,
    "phase": _phase,
    "conjugate": _conjugate,
    "delta": _delta,
    "hopping": _hopping,
    "twist": _twist,
}
_ALL = _SIGNS_AND_UNITS | {"boundary": _boundary, "flip": _flip, "mirror": _mirror, "shift": _shift, "field": _field}
_AT_A_TEMPERATURE = {"units": _any_units, "boundary": _boundary, "beta": _beta}
_OF_LEVELS = {"units": _any_units, "boundary": _boundary, "delta": _delta, "field": _field, "per site": _per}
# These join other units at most.
_OF_TERMS = {"anisotropy": _anisotropy, "length": _length, "size of hopping": _size_of_hopping}
_OF_TERMS |= {"last bond": _last_bond, "closing sign": _closing_sign}
_RARER = {
    "time": {"connected": _connected, "beta": _beta, "densities": _densities} | _OF_TERMS,
    "temperature": _OF_TERMS,
    "row": {"phase": _constant, "sector": _sector} | _OF_TERMS,
}
# These come near to many other faults, so they are named only if the data then pass.
MUST_PASS = frozenset((*_OF_TERMS, "connected", "densities", "sector", "delay", "rounded times", "damping"))
MOST = len(_SIGNS_AND_UNITS)
IN_WORDS = {
    "units": "other units",
    "phase": "another constant in H",
    "conjugate": "exp(+iHt)",
    "delta": "the opposite sign of Δ",
    "hopping": "the opposite sign of the hopping",
    "twist": "the opposite twist",
    "boundary": "the other boundary",
    "flip": "up and down exchanged",
    "mirror": "mirrored sites",
    "shift": "sites shifted by one",
    "field": "the opposite field",
    "beta": "β in place of T",
    "time": "a rescaled time",
    "trotter": "Trotter steps",
    "factor": "a constant factor",
    "per site": "a total in place of a mean, or the reverse",
    "length": "another length",
    "anisotropy": "another Δ",
    "size of hopping": "twice or half the hopping",
    "last bond": "a missing last bond",
    "closing sign": "the other sign of the hop that closes the ring",
    "densities": "n·n in place of (n − ½)(n − ½)",
    "connected": "the connected correlation",
    "sector": "another sector",
    "delay": "times that are one step off",
    "rounded times": "rounded times",
    "transposed": "times and sites exchanged",
    "damping": "damping",
}


def _applied(name: str, variants: Callable[[Setup], Variants], hypothesis: Hypothesis) -> Iterator[Hypothesis]:
    """Those variants that make sense here."""
    try:
        for setup, advice in variants(hypothesis.setup):
            yield hypothesis.then(name, setup, advice)
    except InputError:
        return


def hypotheses(setup: Setup, count: int) -> Iterator[Hypothesis]:
    """With this many mix-ups."""
    usual = {"temperature": _AT_A_TEMPERATURE, "row": _OF_LEVELS}.get(
        setup.axis_name, _ALL if count <= 2 else _SIGNS_AND_UNITS
    )
    rarer = _RARER[setup.axis_name] if count in (1, 2) else {}
    known: dict[str, Callable[[Setup], Variants]] = {**usual, **rarer}
    for names in [*itertools.combinations(usual, count), *(("units", name)[-count:] for name in rarer)]:
        found = [Hypothesis(setup)]
        for name in names:
            found = [changed for hypothesis in found for changed in _applied(name, known[name], hypothesis)]
        yield from found
