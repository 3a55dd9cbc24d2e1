"""Plans for method "mps"."""

from qtm.lattice.mps.equilibrium.correlations import plan_correlation
from qtm.lattice.mps.equilibrium.thermodynamics import plan_thermodynamics
from qtm.lattice.mps.observables import plan_observables
from qtm.lattice.mps.propagator import plan_propagator
from qtm.lattice.mps.rate import plan_rate

__all__ = ["plan_correlation", "plan_observables", "plan_propagator", "plan_rate", "plan_thermodynamics"]
