"""Estimates of time and memory. They rank the method and refuse the hopeless; the run itself watches the limits."""

import math
from typing import NamedTuple

import numpy as np

from qtm.lattice.mps.evolution import ProductFormula, Truncation
from qtm.lattice.mps.rows import LONGEST_RUN_UP
from qtm.model.costs import COSTS


class Shape(NamedTuple):
    """What is evolved: rows on so many sites, from so many states with these walls and this many magnons.

    dimension: the bond dimension that they start with.
    """

    rows: ProductFormula
    sites: int
    walls: np.ndarray
    magnons: float = math.inf
    states: int = 1
    dimension: int = 1

    @property
    def is_periodic(self) -> bool:
        return self.rows.is_periodic


class Cost(NamedTuple):
    seconds: float
    memory: float


def wall_density(shape: Shape, duration: float) -> float:
    """The most walls for each site, over any stretch as wide as the light cone."""
    width = math.ceil(min(max(8 * duration, 4), 1e15))
    if not len(shape.walls):
        return 0.0
    if shape.is_periodic and width >= shape.sites:
        return len(shape.walls) / shape.sites
    within = np.searchsorted(shape.walls, shape.walls + width) - np.arange(len(shape.walls))
    return float(within.max()) / width


def _growth(shape: Shape, t: complex, digits: float) -> float:
    """The part of log χ that grows with time. It is linear for dense walls, and logarithmic for a lone one."""
    fit, delta, density = COSTS.mps, abs(shape.rows.bond.delta), wall_density(shape, abs(t))
    interaction = min(fit.free_growth + (1 - fit.free_growth) * delta, fit.most_growth)
    duration = abs(t.real) + fit.cooling_time * math.log1p(abs(t.imag) / fit.cooling_time)
    activity = min(fit.wall_activity * density, 1)
    dense = fit.growth * duration + fit.growth_per_digit * digits * min(duration, 1) ** fit.onset_power
    lone = (fit.lone_growth + fit.lone_growth_per_digit * digits) * math.log1p(duration)
    return float(interaction * (activity * dense + (1 - activity) * lone)) if density else 0.0


def log_dimension(shape: Shape, t: complex, digits: float) -> float:
    """log χ at a cutoff of so many digits, if the chain is long enough to hold it."""
    fit = COSTS.mps
    dense = min(math.log(fit.dimension_per_digit * digits) + _growth(shape, t, digits), 60)
    if shape.dimension > 2:
        # A quench from a ground state entangles more slowly.
        return math.log(shape.dimension) + _growth(shape, t, digits) / 2
    if shape.magnons == math.inf:
        return dense
    # At most half of the magnons are on the side of a cut that counts, and each has few states there.
    return min(dense, math.log(4) + shape.magnons // 2 * math.log(fit.states_per_digit * digits * math.log(3 + abs(t))))


def dimension(shape: Shape, t: complex, digits: float) -> float:
    """χ in the middle of the chain."""
    bond, saturated = shape.rows.bond, math.inf if shape.is_periodic else (shape.sites / 2 + 1) * math.log(2)
    return math.exp(min(log_dimension(shape, bond.entangling_time(t), digits), bond.log_most_dimension(t), saturated))


def estimate(shape: Shape, truncation: Truncation, read_sweeps: float, times: np.ndarray) -> Cost:
    """times: in order of size. Each costs as much as `read_sweeps` to read."""
    fit, t, count = COSTS.mps, complex(times[-1]), max(int(np.count_nonzero(times)), 1)
    sweeps = count * shape.rows.steps(abs(t) / count, truncation.step_error / count).sweeps if t else 0
    digits = -math.log10(truncation.cutoff(sweeps, t).size)
    log_most, t = shape.rows.bond.log_most_dimension(t), shape.rows.bond.entangling_time(t)
    log_chi = min(log_dimension(shape, t, digits), log_most)
    # Only the late sweeps, and only the bonds that walls have reached, have the full dimension.
    late, busy = 1 / (1 + 2 * _growth(shape, t, digits)), min(shape.sites, len(shape.walls) * (2 + 8 * abs(t)))
    if shape.is_periodic:
        chi, swept, overhead = math.exp(log_chi), max(busy + shape.rows.run_up, 1), fit.cell_sweep_seconds
        overhead = overhead * max(shape.rows.run_up, 0.5) / LONGEST_RUN_UP + shape.sites * fit.cell_site_seconds
    else:
        saturated = (shape.sites / 2 + 1) * math.log(2)
        chi, overhead = math.exp(min(log_chi, saturated)), fit.sweep_seconds + shape.sites * fit.site_seconds
        late = max(late, 1 - saturated / log_chi)
        busy = swept = min(busy, max(shape.sites - 2 * math.log2(chi), 3))
    gate = fit.linear_seconds * chi + fit.square_seconds * chi**2 + fit.cube_seconds * chi**3
    evolving = sweeps * (overhead + late * swept * gate)
    reading = count * fit.time_seconds + read_sweeps * (count * shape.sites * fit.read_site_seconds)
    reading += read_sweeps * max(count * late, 1) * busy * gate
    held = busy + (fit.cell_held_sites if shape.is_periodic else fit.held_sites)
    memory = shape.sites * fit.site_bytes + held * chi**2 * fit.square_bytes
    return Cost(fit.call_seconds + shape.states * evolving + reading, shape.states * memory)
