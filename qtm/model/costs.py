"""The table of fitted constants in costs.toml, as `COSTS.section.name`."""

import tomllib
from pathlib import Path
from types import SimpleNamespace

from qtm.numerics.threads import PLANNED_THREADS

_STEPS_FOR_THREADS = 4_000_000

TABLE = Path(__file__).with_suffix(".toml")
COSTS = SimpleNamespace(
    **{name: SimpleNamespace(**section) for name, section in tomllib.loads(TABLE.read_text("utf-8")).items()}
)


def step_seconds(bits: int, steps: float) -> float:
    """The time of this many steps of a traced formula, counted over all tuples, in an arithmetic of so many bits."""
    cost = COSTS.arithmetic
    if bits > 106:
        return float(steps * cost.flint_step_seconds * (1 + (bits / cost.flint_doubling_bits) ** cost.flint_power))
    each = cost.double_step_seconds if bits <= 53 else cost.double_double_step_seconds
    return float(steps * each / (PLANNED_THREADS if steps > _STEPS_FOR_THREADS else 1))
