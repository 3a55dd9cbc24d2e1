"""The options that several commands share. Values stay text here, so that `qtm --help` imports no NumPy."""

from dataclasses import dataclass
from typing import Annotated, Any, Literal

from cyclopts import Parameter


def option(help: str, **settings: Any) -> Parameter:
    return Parameter(help=help, allow_leading_hyphen=True, **settings)


_STATES = "3,5 or 0..4 (the down spins), neel, wall:10, uudduu, bits:001100 or none."
Initial = Annotated[str, option(f"The initial state: {_STATES}")]
Final = Annotated[str, option("The final state, in the same way.")]
ReturnState = Annotated[str, option(f"The state: {_STATES}", alias="--initial")]
Times = Annotated[str, option("A real or complex number, a list with commas, or start:stop:count.")]
Method = Annotated[str, option("auto, fbasis, transfer, contour, bethe or exact; contour:winding names a form.")]


@Parameter(name="*", group="Chain")
@dataclass(kw_only=True)
class ChainOptions:
    length: Annotated[str | None, option("The number of sites L. Required.")] = None
    delta: Annotated[str | None, option("The anisotropy, real or complex. Required.")] = None
    twist: Annotated[str | None, option("The twist, real or complex; 1 by default.")] = None
    flux: Annotated[str | None, option("In place of the twist, which is then exp(i flux).")] = None


@Parameter(name="*", group="Accuracy")
@dataclass(kw_only=True)
class ToleranceOptions:
    atol: Annotated[str, option("The error must be within atol + rtol |G|.")] = "1e-10"
    rtol: Annotated[str, option("See atol.")] = "1e-10"


@Parameter(name="*", group="Limits")
@dataclass(kw_only=True)
class LimitOptions:
    max_memory: Annotated[str | None, option("Such as 8GB. By default, what is available.")] = None
    max_seconds: Annotated[str | None, option("The longest estimate to accept; 600 by default.")] = None


@Parameter(name="*", group="Output")
@dataclass(kw_only=True)
class OutputOptions:
    format: Annotated[Literal["table", "json", "csv"] | None, option("By default table, or as --output ends.")] = None
    output: Annotated[str | None, Parameter(help="Write the data to this file, and not to standard output.")] = None
    plot: Annotated[str | None, Parameter(help="Draw a figure into this .png, .pdf or .svg file.")] = None
