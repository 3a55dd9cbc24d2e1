"""Random circuits and chains that vary for method "mps", each held against a reference.

`python -m lattice.mps.circuit_campaign SEED COUNT [FAMILY …]`, from tests/, prints a table. The tests run a slice.
"""

import cmath
import math
import sys

import numpy as np
from lattice.mps import campaign

import qtm


class Draw(campaign.Draw):
    def values(self, count, size, offset=0.0):
        """Disorder, a slope, an alternation, or one impurity."""
        places = np.arange(count)
        shapes = self.random.uniform(-1, 1, count), places % 40 / 8, (-1.0) ** places, places == count // 2
        return offset + size * self.among(shapes[0], *shapes)

    def varying(self, length, delta=None):
        base = self.chain(length, "open", delta)
        field = self.values(length, self.among(0.1, 1, 1, 4, 15), self.among(0, 0.7)) * self.among(*[1] * 14, 1 + 0.1j)
        coupling = self.among(1, self.values(length - 1, 0.5, 0.6), self.random.random(length - 1) < 0.9) * 1.0
        deltas = base.delta if delta == 0 else self.among(base.delta, self.values(length - 1, 1, base.delta))
        units = self.among("pauli", "qubit", "spin")
        return qtm.Chain(length, deltas, base.twist, boundary="open", units=units, coupling=coupling, field=field)

    def circuit(self, chain, longest, deepest=10**6):
        """With its times, which end before about `longest`, and after at most so many layers."""
        order, is_plain = self.among(1, 2, 2, 4), not any(map(np.ndim, (chain.delta, chain.coupling, chain.field)))
        size = self.among(self.random.uniform(0.1, 0.8), 10 ** self.random.uniform(-2, -0.5))
        if is_plain and self.among(True, False, False, False):
            theta = self.among(2 * size, 2 * size, -2 * size, math.pi / 2)
            circuit, order = qtm.Circuit.fsim(chain.length, theta, self.random.uniform(-4, 4), chain.boundary), 1
        else:
            turn = self.among(1, 1, 1, 1, -1, -0.5j, 0.5 * cmath.exp(1j * self.random.uniform(-3.2, 3.2)))
            pattern = (
                self.among("brickwork", "staircase") if chain.boundary == "open" and deepest > 100 else "brickwork"
            )
            first = self.among("even", "odd") if pattern == "brickwork" else "even"
            order = min(order, 2) if deepest < 11 else order
            circuit = chain.trotter(size * turn, order, pattern, first)
        most = max(min(int(longest / size), (deepest - 1) // (10 if order == 4 else 2)), 1)
        last = self.among(most, self.integer(1, most))
        return circuit, circuit.step * self.among(np.array([last]), np.unique(np.linspace(0, last, 5).round()))

    def any_open(self, length):
        return self.among(self.chain(length, "open"), self.varying(length))

    def observation(self, chain, state, times, reference, low=0, high=None):
        self._has_energy = getattr(chain, "angles", None) is None
        return super().observation(chain, state, times, reference, low, high)

    def names(self, low, high):
        names = super().names(low, high)
        return [name for name in names if self._has_energy or name not in ("energy", "current")] or ["Z"]


def _sites(down):
    return np.flatnonzero(down).tolist()


def _few(draw, length):
    """Magnons or holes, near each other."""
    down = np.zeros(length, dtype=bool)
    down[(draw.integer(0, length) + draw.random.integers(0, 12, draw.integer(1, 3))) % length] = True
    return down ^ draw.among(False, False, True)


def open_observables(draw):
    length = draw.among(draw.integer(2, 8), draw.integer(9, 18), draw.integer(9, 18))
    circuit, times = draw.circuit(draw.any_open(length), 4 if length < 13 else 1.5)
    return draw.observation(circuit, _sites(draw.spins(length)), times, "exact")


def open_amplitudes(draw):
    down = draw.spins(draw.among(draw.integer(2, 8), draw.integer(9, 18), draw.integer(9, 18)))
    circuit, times = draw.circuit(draw.any_open(len(down)), 5 if len(down) < 13 else 2.5)
    return draw.amplitude(circuit, down, draw.moved(down), times, "exact")


def varying_observables(draw):
    length = draw.among(draw.integer(2, 8), draw.integer(9, 16))
    times = draw.times(4 if length < 11 else 1.2)
    return draw.observation(draw.varying(length), _sites(draw.spins(length)), times, "exact")


def varying_amplitudes(draw):
    down = draw.spins(draw.among(draw.integer(2, 8), draw.integer(9, 16)))
    times = draw.times(4 if len(down) < 11 else 2)
    return draw.amplitude(draw.varying(len(down)), down, draw.moved(down), times, "exact")


def _few_model(draw, length):
    ring = draw.chain(length + length % 2)
    return draw.among(
        draw.circuit(draw.any_open(length), 3), draw.circuit(ring, 3), (draw.varying(length), draw.times(3))
    )


def few_observables(draw):
    model, times = _few_model(draw, draw.integer(30, 90))
    return draw.observation(model, _sites(_few(draw, model.length)), times, "exact")


def few_amplitudes(draw):
    model, times = _few_model(draw, draw.integer(30, 120))
    down = _few(draw, model.length)
    return draw.amplitude(model, down, np.roll(draw.moved(down), draw.among(0, 0, 1, 4)), times, "exact")


def barriers(draw):
    """Magnons tunnel through a weak bond or a ridge, and in imaginary time they gain on those that stay."""
    length, t = draw.integer(6, 14), draw.random.uniform(0.3, 3) * draw.among(-1j, -1j, 0.5 - 1j)
    cut, sites, coupling = draw.integer(2, length - 2), np.arange(length), np.full(length - 1, draw.among(1, 0.2))
    coupling[cut - 1] = 10 ** draw.random.uniform(-7, 0)
    well = draw.among(sites >= cut, sites >= cut, sites == length - 1, sites / length)
    field = well * draw.random.uniform(1, 13) / abs(t.imag)
    chain = qtm.Chain(length, draw.among(0, 1, -2), boundary="open", coupling=coupling, field=field)
    down = (sites < cut) & draw.among(True, draw.spins(length) | (sites == 0))
    if draw.among(True, False):
        return draw.amplitude(chain, down, draw.among(down, down[::-1]), np.array([t]), "exact")
    return draw.observation(chain, _sites(down), np.array([t]), "exact")


def strong_interactions(draw):
    """A weak hop with a large phase, where an interaction carries the front as far as the hops do."""
    theta, phi, cycles = 10 ** draw.random.uniform(-2.5, -0.8), draw.random.uniform(-3.2, 3.2), draw.integer(3, 30)
    circuit = qtm.Circuit.fsim(18, theta, phi)
    name = draw.among("Z0", "Z1", "X0 Y1", "entropy:1")
    return draw.quantities(circuit, _sites(draw.spins(18)), np.array([cycles]), [name], "exact")


def small_steps(draw):
    """The strict light cone passes the whole chain, and the physical one about fits."""
    length, count = 2 * draw.integer(6, 9), draw.integer(3, 12)
    chain = draw.among(draw.chain(length), draw.chain(length), draw.any_open(length))
    pattern = draw.among("brickwork", "staircase") if chain.boundary == "open" else "brickwork"
    circuit, down = (
        chain.trotter(draw.random.uniform(0.01, 0.3) / count, draw.among(1, 2, 4), pattern),
        draw.spins(length),
    )
    times = np.array([count * circuit.step])
    if draw.among(True, False):
        return draw.amplitude(circuit, down, draw.moved(down), times, "exact")
    return draw.quantities(circuit, _sites(down), times, [draw.among("Z0", "X0 Y1", "Z1 Z2")], "exact")


def _long(draw):
    length = draw.among(2 * draw.integer(4, 12), 12 * draw.integer(2, 8))
    return draw.among(draw.any_open(length + draw.integer(0, 1)), draw.chain(length))


def shallow_observables(draw):
    circuit, times = draw.circuit(_long(draw), 3, 7)
    return draw.observation(circuit, _sites(draw.spins(circuit.length)), times, "exact")


def shallow_amplitudes(draw):
    circuit, times = draw.circuit(_long(draw), 3, 7)
    down = draw.spins(circuit.length)
    return draw.amplitude(circuit, down, draw.among(down, draw.moved(down)), times, "exact")


def infinite_shallow(draw):
    circuit, times = draw.circuit(draw.chain(math.inf), 3, 9)
    return draw.observation(circuit, draw.among("wall", *[f"cell:{draw.cell()}"] * 3), times, "exact", -2, 3)


def infinite_flips(draw):
    circuit, times = draw.circuit(draw.chain(math.inf), 3, 60)
    return draw.observation(circuit, np.unique(draw.random.integers(-5, 6, 3)).tolist(), times, "exact", -6, 7)


def infinite_echoes(draw):
    state = draw.among("wall", np.unique(draw.random.integers(-5, 6, 3)).tolist())
    circuit, times = draw.circuit(draw.chain(math.inf), 3, 11 if state == "wall" else 60)
    return draw.quantities(circuit, state, times, ["echo"], "exact")


def infinite_deep(draw):
    draw.tolerance, (circuit, times) = 10.0 ** -draw.integer(3, 5), draw.circuit(draw.chain(math.inf), 1, 100)
    return draw.observation(circuit, draw.among("wall", *[f"cell:{draw.cell()}"] * 3), times, "mps", -2, 3)


def rates(draw):
    draw.tolerance, cell = 10.0 ** -draw.integer(3, 6), draw.cell()
    chain = draw.chain(draw.among(math.inf, math.inf, 2 * len(cell) * draw.integer(16, 200)))
    circuit, times = draw.circuit(chain, 2, 100)
    return draw.quantities(circuit, f"cell:{cell}", times, ["rate"], "mps")


def free_observables(draw):
    return draw.observation(draw.varying(200, 0), _sites(draw.spins(200)), draw.times(0.6), "free")


def free_amplitudes(draw):
    down = draw.spins(200)
    return draw.amplitude(draw.varying(200, 0), down, draw.among(down, draw.moved(down)), draw.times(1), "free")


FAMILIES = {
    family.__name__: family
    for family in (
        *(open_observables, open_amplitudes, varying_observables, varying_amplitudes, few_observables, few_amplitudes),
        *(shallow_observables, shallow_amplitudes, infinite_shallow, infinite_flips, infinite_echoes, infinite_deep),
        *(rates, free_observables, free_amplitudes, barriers, strong_interactions, small_steps),
    )
}


def drawn(family, seed, number):
    return FAMILIES[family](Draw(seed, list(FAMILIES).index(family), number))


if __name__ == "__main__":
    campaign.main(*sys.argv[1:3], *(sys.argv[3:] or FAMILIES), drawn=drawn)
