"""Plans for method "free"."""

from qtm.bethe.free.amplitudes import plan_propagator
from qtm.bethe.free.observables import plan_observables
from qtm.bethe.free.rate import plan_rate
from qtm.bethe.free.thermal import plan_thermodynamics

__all__ = ["plan_observables", "plan_propagator", "plan_rate", "plan_thermodynamics"]
