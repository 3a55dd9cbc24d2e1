"""The plan for method "folded", and its error: a multiple of max |fine − coarse| + a share of √W + rounding.

The maximum is over the entries of a measurement and over all times so far. The share covers what both runs drop alike.
The constants are empirical, and scripts/folded.py holds them against other methods.
"""

import math
from functools import partial

import numpy as np

from qtm.lattice.folded.halves import Halves, Reading
from qtm.lattice.mps import planning
from qtm.lattice.mps.circuits.cone import Cone
from qtm.lattice.mps.comparison import LOOSEST
from qtm.lattice.mps.cost import Cost
from qtm.lattice.mps.evolution import Truncation, with_extra_times
from qtm.lattice.mps.gate_kernels import LEAST_CUTOFF, Cutoff
from qtm.lattice.mps.refinement import Compared, Judgement, Runs, RunSetup
from qtm.model.costs import COSTS
from qtm.model.errors import LimitError
from qtm.model.features import Feature
from qtm.model.measurements import Strings
from qtm.model.method import Plan, Planner
from qtm.model.observation import Observation, Readings
from qtm.numerics.scaled import EPSILON

_LONGEST_CELL, _LONGEST_PRODUCT = 16, 16

# Of the coarse run's cutoff to the fine one's. The work grows too fast for more.
_RATIO = 2
# The share of √W is larger in the first layers, which drop few states.
_DIFFERENCES, _SHARE, _FIRST_LAYERS = 1.5, 0.3, 30
# Where the gates scramble little, the losses of many layers add up in step. Then the share is amplified, and the
# multiple too, up to twofold. That begins below this |sin 2θ|, for the angle θ of a hop. Below the least, the estimate
# was seen to fail.
_ENOUGH_MIXING, _LEAST_MIXING = 0.7, 0.35
# The further amplification at these |Δ|.
_DELTAS, _AT_DELTAS = (0, 0.25, 0.5), (15, 4, 1)
# The last cutoff, over the tolerance, in a circuit of one layer with the plain share.
_CUTOFF_SHARE = 0.33


class _Planner:
    def __init__(self, observation: Observation, times: np.ndarray) -> None:
        h = observation.hamiltonian
        assert h.splitting is not None
        self._cone, self._budget = Cone.of(h), observation.budget
        self._halves, self._period = Halves(self._cone, observation.initial.cell), len(observation.initial.cell)
        self._asked = [own for own in observation.measurements if isinstance(own, Strings)]
        self._atols, self._times = np.minimum(observation.atols, LOOSEST), with_extra_times(times, h.splitting.step)
        self._wanted, self._last = np.flatnonzero(np.isin(self._times, times)), abs(times[-1]) or 1.0
        mean_share = 2 * self._cone.stretch / (h.splitting.depth(2) - h.splitting.depth(1))
        self._amplification = _amplification(self._halves.gate(mean_share))

    def plan(self) -> Plan[Readings]:
        cutoff = _CUTOFF_SHARE * float(self._atols.min()) / self._amplification / self._cone.depth(self._last) ** 0.5
        cutoff = max(cutoff, LEAST_CUTOFF)
        runs = Runs(self._times, cutoff, _RATIO, self._set_up, self._judge, _distances, self._wanted, resumes=True)
        collect = partial(planning.readings, entries=[own.entries for own in self._asked])
        return planning.plan(runs, partial(self._estimate, runs.accuracy), self._budget, collect)

    def _set_up(self, last_cutoff: float) -> RunSetup[Reading]:
        def cutoff(sweeps: int, t: complex) -> Cutoff:
            """The first columns are cheap, and their losses count most."""
            size = max(last_cutoff * math.sqrt(abs(t) / self._last), LEAST_CUTOFF)
            return Cutoff(size, 1.0, 0.0, size)

        return RunSetup(self._halves.starts(), Truncation(1.0, cutoff), partial(self._halves.read, self._asked))

    def _judge(self, index: int, runs: Compared[Reading]) -> Judgement:
        now, t = runs.fine, abs(self._times[index])
        layers = max(self._cone.depth(t), 1)
        share = _SHARE * (1 + _FIRST_LAYERS / layers) * self._amplification
        rounding = EPSILON * (16 * (1 + layers) ** 2 + 4 * self._cone.terms.size * self._cone.stretch * t)
        errors = _DIFFERENCES * min(self._amplification, 2) * runs.largest + share * now.dropped + rounding
        return Judgement((now.values, errors), math.log((errors / self._atols).max()))

    def _estimate(self, cutoff: float, times: np.ndarray) -> Cost:
        """The bond dimension grows as a power of the time and of 1/cutoff, and at most twofold with each layer."""
        cost, t, sides = COSTS.folded, abs(times[-1]), len(self._halves.sides)
        layers, angle = self._cone.depth(t), self._cone.terms.energy * self._cone.stretch * t
        dimension = min(cost.dimension * angle**0.7 / math.sqrt(cutoff), 2.0 ** min(layers, 99))
        to_read = sum(min(own.entries, self._period) * int(np.ptp(own.sites, axis=1).max()) for own in self._asked)
        legs = (layers * sides + len(times) * to_read) * layers
        seconds = legs * (cost.leg_seconds + cost.cube_seconds * dimension**3)
        return Cost(seconds, cost.entry_bytes * sides * layers * dimension**2)


def _distances(fine: Reading, coarse: Reading) -> np.ndarray:
    return np.array([abs(a - b).max() for a, b in zip(fine.values, coarse.values, strict=True)])


def _amplification(gate: np.ndarray) -> float:
    """The gate of free fermions has ↑↑·↓↓ equal to the determinant between ↑↓ and ↓↑."""
    hop, stay = abs(gate[1, 2]), abs(gate[1, 1])
    if 2 * hop * stay < _LEAST_MIXING:
        raise LimitError(
            "method 'folded' needs gates that mix more: at J = 1, a step of at least 0.09 in Pauli units or 0.36 in "
            "spin units, and three times that at order 4. In general the angle θ of a hop needs "
            f"|sin 2θ| ≥ {_LEAST_MIXING}. Small steps are for method 'mps'"
        )
    delta = abs(gate[0, 0] * gate[3, 3] - np.linalg.det(gate[1:3, 1:3])) / (2 * hop)
    return float(max(_ENOUGH_MIXING / (2 * hop * stay), 1) ** 2 * np.interp(delta, _DELTAS, _AT_DELTAS))


def _unserved(observation: Observation, times: np.ndarray) -> str | None:
    h, asked = observation.hamiltonian, observation.measurements
    if h.splitting is None:
        return "continuous time"
    if not h.is_unitary(times):
        return "gates that are not unitary"
    if len(observation.initial.cell) > _LONGEST_CELL:
        return f"cells of more than {_LONGEST_CELL} sites"
    if not all(isinstance(own, Strings) and np.ptp(own.sites, axis=1).max() < _LONGEST_PRODUCT for own in asked):
        return f"anything but products of spins within {_LONGEST_PRODUCT} sites"
    return None


OBSERVABLES = Planner(
    lambda observation, times: _Planner(observation, times).plan(),
    {Feature.CELL, Feature.INTERACTION, Feature.BRICKWORK},
    _unserved,
)
