"""The options that several commands share. Values stay text here, so that `qtm --help` imports no NumPy."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Annotated, Any, Literal

from cyclopts import Parameter, Token


def option(help: str, **settings: Any) -> Parameter:
    return Parameter(help=help, allow_leading_hyphen=True, **settings)


def _whole_number(kind: object, tokens: Sequence[Token]) -> int:
    """cyclopts would round 2.6 to 3."""
    text = tokens[-1].value.strip().replace("_", "")
    if not re.fullmatch(r"[+-]?\d{1,30}(?:\.\d*)?(?:[eE]\+?\d{1,2})?", text) or Fraction(text).denominator != 1:
        raise ValueError(f"it must be a whole number, not {text!r}")
    return int(Fraction(text))


def whole(help: str, **settings: Any) -> Parameter:
    return option(help, converter=_whole_number, **settings)


_STATES = (
    "3,5 or 0..4 (the down spins), neel, wall:10, cell:uudd, uudduu, bits:001100, none, a sum such as 'ud - 0.5j*du', "
    "@file with 2^L entries, "
    "dimer, helix:THETA,Q, product:0.6,0.8;0,1,-1,0, ground, or ground:delta=2 with those settings changed."
)
_QUANTITIES = (
    "Z, Sz, X, S+ and the like on each site; a product such as 'Z3 Z4'; staggered, imbalance, current, energy, "
    "entropy, entropy:5, entropies, renyi:2, schmidt:8, counts:5, echo or rate; "
    "or a sum such as 'X3 X4 + 0.5*Z3 Z4'. Commas part several."
)
What = Annotated[str, option(_QUANTITIES)]
Atol = Annotated[str, option("The error that each entry may have.", group="Accuracy")]
Sites = Annotated[str | None, option("The sites or bonds of a profile, such as 0,1 or -5..5; by default all.")]
Initial = Annotated[str, option(f"The initial state: {_STATES}")]
Final = Annotated[str, option("The final state, in the same way.")]
ReturnState = Annotated[str, option(f"The state: {_STATES}", alias="--initial")]
Times = Annotated[str, option("A real or complex number, a list with commas, or start:stop:count.")]
Method = Annotated[
    str, option("auto, fbasis, transfer, mps, contour, bethe, free or exact; contour:winding names a form.")
]


@Parameter(name="*", group="Chain")
@dataclass(kw_only=True)
class ChainOptions:
    length: Annotated[str | None, option("The number of sites L, or inf. Required.")] = None
    delta: Annotated[str | None, option("The anisotropy, real or complex, or one for each bond. Required.")] = None
    twist: Annotated[str | None, option("The twist, real or complex; 1 by default.")] = None
    flux: Annotated[str | None, option("In place of the twist, which is then exp(i flux).")] = None
    boundary: Annotated[Literal["periodic", "open"] | None, option("periodic by default.")] = None
    units: Annotated[
        Literal["pauli", "qubit", "spin"] | None,
        option("pauli (the default) has ZZ - 1 in H, qubit has ZZ, and spin has S = sigma/2 and no constant."),
    ] = None
    coupling: Annotated[str | None, option("J, or one for each bond, with commas or as @file; 1 by default.")] = None
    field: Annotated[
        str | None, option("h along z; or one for each site, with commas, as @file or as random:W. 0 by default.")
    ] = None
    seed: Annotated[int | None, whole("For a delta, coupling or field that is random:W or random:a,b.")] = None


Order = Annotated[int | None, whole("Of the splitting: 1, 2 or Suzuki's 4. 2 by default.")]
Pattern = Annotated[
    Literal["brickwork", "staircase"] | None, option("Even and odd bonds in turn, or each bond in turn from bond 0.")
]
First = Annotated[
    Literal["even", "odd"] | None, option("Which bonds of a brickwork come first; even means (0,1), (2,3), ...")
]


@Parameter(name="*", group="Circuit")
@dataclass(kw_only=True)
class CircuitOptions:
    step: Annotated[str | None, option("Evolve by Trotter steps of this size, and not in continuous time.")] = None
    order: Order = None
    pattern: Pattern = None
    first: First = None
    fsim: Annotated[str | None, option("THETA,PHI: cycles of fSim gates, each of time 1; open by default.")] = None


@Parameter(name="*", group="Sector")
@dataclass(kw_only=True)
class SectorOptions:
    magnons: Annotated[int | None, whole("The number of down spins; by default all sectors together.")] = None
    momentum: Annotated[int | None, whole("n, where a shift by one site gives exp(2 pi i n/L). Uniform rings.")] = None
    parity: Annotated[int | None, whole("1 or -1, under the reflection of the chain.")] = None
    flip: Annotated[int | None, whole("1 or -1, under the flip of all spins.")] = None


@Parameter(name="*", group="Accuracy")
@dataclass(kw_only=True)
class ToleranceOptions:
    atol: Annotated[str, option("The error must be within atol + rtol |G|.")] = "1e-10"
    rtol: Annotated[str, option("See atol.")] = "1e-10"


@Parameter(name="*", group="Limits")
@dataclass(kw_only=True)
class LimitOptions:
    max_memory: Annotated[str | None, option("Such as 8GB. By default, what is available.")] = None
    max_seconds: Annotated[str | None, option("The longest that the work may take; 600 by default.")] = None


@Parameter(name="*", group="Output")
@dataclass(kw_only=True)
class DataOptions:
    format: Annotated[Literal["table", "json", "csv"] | None, option("By default table, or as --output ends.")] = None
    output: Annotated[str | None, Parameter(help="Write the data to this file, and not to standard output.")] = None
    # Hidden where there is nothing to draw. It is still taken, so that its refusal can say why.
    plot: Annotated[str | None, Parameter(show=False)] = None


@Parameter(name="*", group="Output")
@dataclass(kw_only=True)
class OutputOptions(DataOptions):
    plot: Annotated[str | None, Parameter(help="Draw a figure into this .png, .pdf or .svg file.")] = None
