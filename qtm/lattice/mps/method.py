"""Plans for method "mps"."""

from qtm.lattice.mps.observables import plan_observables, plan_rate
from qtm.lattice.mps.propagator import plan_propagator

__all__ = ["plan_observables", "plan_propagator", "plan_rate"]
