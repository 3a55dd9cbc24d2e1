"""Plans for method "free"."""

from qtm.bethe.free.amplitudes import plan_propagator
from qtm.bethe.free.levels import plan_levels
from qtm.bethe.free.observables import plan_observables
from qtm.bethe.free.rate import plan_rate
from qtm.bethe.free.thermal import plan_thermodynamics
from qtm.model.features import INFINITE_STATES, Feature
from qtm.model.levels import ground_by, not_the_lowest
from qtm.model.method import Planner

_FINITE = {Feature.RING, Feature.OPEN, Feature.VARIATION}
PROPAGATOR = Planner(plan_propagator, _FINITE)
OBSERVABLES = Planner(plan_observables, _FINITE | INFINITE_STATES)
RATE = Planner(plan_rate, {Feature.CELL})
THERMODYNAMICS = Planner(plan_thermodynamics, _FINITE | {Feature.INFINITE})
LEVELS = Planner(plan_levels, _FINITE, not_the_lowest)
GROUND = Planner(ground_by(plan_levels), _FINITE)
