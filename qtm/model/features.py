"""What a problem needs and a method serves. `require` is the one place that refuses the rest."""

import enum

from qtm.model.errors import LimitError


class Feature(enum.Enum):
    RING = "rings"
    OPEN = "open chains"
    INFINITE = "the infinite chain"
    FLIPS = "a few down spins on the infinite chain"
    CELL = "a repeated cell on the infinite chain"
    WALL = "the wall on the infinite chain"
    INTERACTION = "Δ ≠ 0"
    VARIATION = "couplings or fields that vary"
    SUPERPOSITION = "superpositions"
    BRICKWORK = "brickwork circuits"
    STAIRCASE = "staircase circuits"


def require(who: str, needs: set[Feature], serves: set[Feature], advice: str = "") -> None:
    if missing := [feature.value for feature in Feature if feature in needs - serves]:
        raise LimitError(f"{who} does not serve {' or '.join(missing)}" + (f". {advice}" if advice else ""))
