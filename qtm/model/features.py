"""What a problem needs, and a method serves."""

import enum

from qtm.model.errors import Unsupported


class Feature(enum.Enum):
    RING = "rings"
    OPEN = "open chains"
    INFINITE = "the infinite chain"
    FLIPS = "a few down spins on the infinite chain"
    CELL = "a repeated cell on the infinite chain"
    BLOCKS = "repeated blocks on the infinite chain"
    WALL = "the wall on the infinite chain"
    INTERACTION = "Δ ≠ 0"
    VARIATION = "couplings or fields that vary"
    SUPERPOSITION = "states other than basis states"
    BRICKWORK = "brickwork circuits"
    STAIRCASE = "staircase circuits"


RINGS = {Feature.RING, Feature.INTERACTION}
FINITE = RINGS | {Feature.OPEN}
BY_GATES = {Feature.VARIATION, Feature.BRICKWORK, Feature.STAIRCASE}
INFINITE_STATES = {Feature.FLIPS, Feature.CELL, Feature.WALL}


def missing(needs: set[Feature], serves: set[Feature]) -> str:
    """In words. Empty if all are served."""
    lacking = needs - serves
    return " or ".join(feature.value for feature in Feature if feature in lacking) if lacking else ""


def require(who: str, needs: set[Feature], serves: set[Feature], hint: str = "") -> None:
    if lacking := missing(needs, serves):
        raise Unsupported(f"{who} does not serve {lacking}" + (f". {hint}" if hint else ""))
