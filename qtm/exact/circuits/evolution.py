"""The state in one sector after each of some numbers of steps of a circuit."""

import itertools
import math
from collections.abc import Iterator

import numpy as np

from qtm.exact.basis import SplitBasis, cheapest_basis
from qtm.exact.chebyshev import normalise
from qtm.exact.circuits.applying import applier
from qtm.exact.circuits.gates import GateMaker, Gates
from qtm.exact.sector import Sector, SectorVector
from qtm.exact.stepping import Evolved, Growth, load, randomise
from qtm.model.costs import COSTS
from qtm.model.errors import AccuracyError
from qtm.model.splitting import Layer
from qtm.model.superposition import Component
from qtm.numerics import deadline, progress
from qtm.numerics.scaled import EPSILON, Scaled
from qtm.numerics.simd import aligned_zeros

# The layers that are made into gates at once. Where they are not unitary, the state is rescaled after each.
_LAYERS_AT_ONCE = 24


class CircuitEvolution:
    """initial: in the frame, whose sites are those of `maker` mirrored."""

    def __init__(self, maker: GateMaker, initial: Component, times: np.ndarray) -> None:
        self._maker, self._initial, self.sector = maker, initial, Sector(maker.length, initial.magnons)
        self._steps = [maker.splitting.steps_to(t) for t in times.tolist()]
        self._layout, _, self._size = cheapest_basis(maker.length, max(self.sector.particles, 1))

    def cost(self) -> tuple[float, float]:
        """Seconds and bytes."""
        fitted, maker, copies = COSTS.gates, self._maker, 1 if self._maker.is_unitary else 2
        layers = maker.splitting.depth(max(self._steps, default=0)) * copies + 2 * len(self._steps)
        gates = layers * maker.length / (2 if maker.splitting.pattern == "brickwork" else 1)
        if self._layout is SplitBasis:
            each_entry = gates * fitted.split_entry_seconds + layers * fitted.pass_entry_seconds
            rest = fitted.split_call_seconds + layers * fitted.pass_seconds
        else:
            each_entry, rest = gates * fitted.ranked_entry_seconds * self.sector.particles / maker.length, 0.0
        seconds = copies * self._size * (each_entry + 2 * COSTS.evolution.fresh_entry_seconds)
        seconds += rest + layers * fitted.layer_seconds + gates * fitted.gate_seconds
        return seconds, 16 * copies * self._size + fitted.site_bytes * maker.length

    def _batches(self, steps: int) -> Iterator[list[Layer]]:
        layers, size = self._maker.splitting.layers(steps), _LAYERS_AT_ONCE if self._maker.is_unitary else 1
        while batch := list(itertools.islice(layers, size)):
            yield batch

    def _gates(self, layers: list[Layer]) -> Gates:
        gates = self._maker.gates(layers).mirrored(self._maker.length)
        return gates.flipped(self._maker.length) if self.sector.flipped else gates

    def states(self) -> Iterator[Evolved]:
        """In the order of the times."""
        maker, particles = self._maker, self.sector.particles
        basis = self._layout(maker.length, particles) if particles else None
        state, random_vector = [self._initial.coefficients / self._initial.norm], None
        if basis:
            apply, state = applier(basis), [aligned_zeros(basis.size) for _ in range(2)]
            load(basis, self.sector, self._initial, state)
        if basis and not maker.is_unitary:
            randomise(basis, random_vector := [aligned_zeros(basis.size) for _ in range(2)])
        done, growth, factor = 0, Growth.of(self._initial), Scaled(1.0)
        with progress.stage("layers", maker.splitting.depth(max(self._steps, default=0))) as advance:
            for place in np.argsort(self._steps, kind="stable").tolist():
                applied = maker.splitting.depth(done)
                for layers in self._batches(self._steps[place] - done):
                    gates, gains = self._gates(layers), [0.0, 0.0]
                    error = maker.rounding(layers, particles)
                    if basis:
                        apply(gates, state)
                    if random_vector:
                        apply(gates, random_vector)
                        gains = [_rescaled(planes) for planes in (state, random_vector)]
                        error *= math.exp(min(maker.log_growth(layers[0], particles), 200))
                    growth, exponent = growth.after(error, *gains), gates.log_factor + particles * gates.per_down
                    cancelled = EPSILON * abs(gates.per_down) * maker.length if self.sector.flipped else 0.0
                    factor = factor * Scaled.exp(exponent) * Scaled(1.0, cancelled) if exponent else factor
                    factor = factor.in_units_of(round(factor.log_size / math.log(2)))
                    advance(applied := applied + len(layers))
                    deadline.check()
                done = self._steps[place]
                yield Evolved(place, SectorVector(self.sector, state, basis), growth.size(0j) * factor)


def _rescaled(planes: list[np.ndarray]) -> float:
    if not 1e-150 < sum(float(np.abs(plane).max()) for plane in planes) < 1e150:
        raise AccuracyError("one layer of this circuit takes the state out of the range of doubles")
    return normalise(planes)
