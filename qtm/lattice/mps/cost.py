"""Estimates of time and memory. They rank the method and refuse the hopeless; the run itself watches the limits."""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.bond import Bond
from qtm.lattice.mps.evolution import Formula, cutoff_for
from qtm.model.costs import COSTS


class Shape(NamedTuple):
    """What is evolved: a formula on so many sites, from so many states with these walls and this many magnons."""

    formula: Formula
    sites: int
    is_periodic: bool
    walls: np.ndarray
    magnons: float = math.inf
    states: int = 1


def wall_density(shape: Shape, duration: float) -> float:
    """The most walls for each site, over any stretch as wide as the light cone."""
    width = math.ceil(min(max(8 * duration, 4), 1e15))
    if not len(shape.walls):
        return 0.0
    if shape.is_periodic and width >= shape.sites:
        return len(shape.walls) / shape.sites
    within = np.searchsorted(shape.walls, shape.walls + width) - np.arange(len(shape.walls))
    return float(within.max()) / width


def _growth(bond: Bond, density: float, t: complex, digits: float) -> float:
    """The part of log χ that grows with time. It is linear for dense walls, and logarithmic for a lone one."""
    cost, delta = COSTS.mps, abs(bond.delta)
    interaction = min(cost.free_growth + (1 - cost.free_growth) * delta, cost.most_growth)
    interaction *= min(cost.freezing_delta / max(delta, 1e-9), 1)
    duration = abs(t.real) + min(abs(t.imag), cost.cooling_time)
    activity, rate = min(cost.wall_activity * density, 1), cost.growth + cost.growth_per_digit * digits
    return interaction * (activity * rate * duration + (1 - activity) * math.log1p(duration)) if density else 0.0


def estimate(shape: Shape, t: complex, count: int, level: float, read_sweeps: float) -> tuple[float, float]:
    """Seconds and bytes to reach the time t through `count` times, each of which costs `read_sweeps` to read."""
    cost = COSTS.mps
    sweeps = count * shape.formula.steps(abs(t) / count, level / count).sweeps if t else 0
    digits = -math.log10(cutoff_for(level, sweeps))
    growth = _growth(shape.formula.bond, wall_density(shape, abs(t)), t, digits)
    log_dimension = min(math.log(cost.dimension_per_digit * digits) + growth, 60)
    if shape.magnons < math.inf:
        # At most half of the magnons are on the side of a cut that counts, and each has few states there.
        log_dimension = min(log_dimension, math.log(2) + shape.magnons // 2 * math.log(digits * math.log(3 + abs(t))))
    # Only the last sweeps, and only the bonds that walls have reached, have the full dimension.
    late, busy = 1 / (1 + 2 * growth), min(shape.sites, len(shape.walls) * (2 + 8 * abs(t)))
    if shape.is_periodic:
        dimension, gate_seconds, weight = math.exp(log_dimension), cost.cell_gate_seconds, cost.cell_factor
    else:
        saturated = (shape.sites / 2 + 1) * math.log(2)
        dimension, gate_seconds, weight = math.exp(min(log_dimension, saturated)), cost.gate_seconds, 1.0
        late, busy = max(late, 1 - saturated / log_dimension), min(busy, max(shape.sites - 2 * math.log2(dimension), 3))
    full_sweep = weight * busy * (cost.square_seconds * dimension**2 + cost.cube_seconds * dimension**3)
    evolving = sweeps * (cost.sweep_seconds + shape.sites * gate_seconds + late * full_sweep)
    reading = count * (cost.time_seconds + shape.sites * cost.read_site_seconds)
    reading += max(count * late, 1) * read_sweeps * full_sweep
    memory = shape.sites * cost.site_bytes + (busy + cost.pair_sites) * dimension**2 * cost.square_bytes
    return cost.call_seconds + shape.states * evolving + reading, shape.states * memory
