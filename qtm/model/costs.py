"""The table of fitted constants in costs.toml, as `COSTS.section.name`."""

import tomllib
from pathlib import Path
from types import SimpleNamespace

from qtm.numerics.threads import PLANNED_THREADS

# A short sum gains nothing from threads.
_SERIAL_SECONDS = 2e-3

TABLE = Path(__file__).with_suffix(".toml")
COSTS = SimpleNamespace(
    **{name: SimpleNamespace(**section) for name, section in tomllib.loads(TABLE.read_text("utf-8")).items()}
)


def step_seconds(parts: int, bits: int, steps: float) -> float:
    """The time of this many steps of a traced formula, counted over all tuples, in an arithmetic of this size."""
    cost = COSTS.arithmetic
    if not parts:
        return float(steps * cost.flint_step_seconds * (1 + (bits / cost.flint_doubling_bits) ** cost.flint_power))
    if parts > 2:
        seconds = steps * cost.triple_double_step_seconds * (parts / 3) ** cost.parts_power
    else:
        seconds = steps * (cost.double_step_seconds if parts == 1 else cost.double_double_step_seconds)
    return float(min(seconds, _SERIAL_SECONDS + seconds / PLANNED_THREADS))
