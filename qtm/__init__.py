"""Amplitudes, observables, levels and thermodynamics of the XXZ spin chain, with honest errors.

The public interface is `__all__` here, in `qtm.lattice` and in `qtm.bethe`. Everything else may change.
"""

from typing import TYPE_CHECKING

from qtm.numerics.lazy import lazy_names, moved_modules

__version__ = "0.3.0"

if TYPE_CHECKING:
    from qtm import bethe as bethe
    from qtm import lattice as lattice
    from qtm.bethe.states import BetheState as BetheState
    from qtm.exact.precise import precise_propagator as precise_propagator
    from qtm.model.amplitude import Amplitude as Amplitude
    from qtm.model.blocks import product as product
    from qtm.model.chain import Chain as Chain
    from qtm.model.chain import Circuit as Circuit
    from qtm.model.errors import AccuracyError as AccuracyError
    from qtm.model.errors import InputError as InputError
    from qtm.model.errors import LimitError as LimitError
    from qtm.model.errors import QtmError as QtmError
    from qtm.model.estimate import Estimate as Estimate
    from qtm.model.limits import Limits as Limits
    from qtm.solve.state import State as State
    from qtm.studies.convergence import Convergence as Convergence
    from qtm.studies.convergence import convergence as convergence
    from qtm.studies.crosscheck import Crosscheck as Crosscheck
    from qtm.studies.crosscheck import crosscheck as crosscheck
    from qtm.studies.sweep.run import Sweep as Sweep
    from qtm.studies.sweep.run import sweep as sweep
    from qtm.studies.trotter import TrotterStudy as TrotterStudy
    from qtm.studies.trotter import trotter_error as trotter_error
    from qtm.studies.verify.check import verify as verify
    from qtm.studies.verify.compare import Verification as Verification
    from qtm.tasks.bethe import bethe_states as bethe_states
    from qtm.tasks.correlation import correlation as correlation
    from qtm.tasks.evolve import evolve as evolve
    from qtm.tasks.ground import ground_energy as ground_energy
    from qtm.tasks.ground import ground_state as ground_state
    from qtm.tasks.lattice import lattice_propagator as lattice_propagator
    from qtm.tasks.loschmidt import loschmidt as loschmidt
    from qtm.tasks.observe import observe as observe
    from qtm.tasks.propagator import propagator as propagator
    from qtm.tasks.spectrum import Spectrum as Spectrum
    from qtm.tasks.spectrum import spectrum as spectrum
    from qtm.tasks.structure import structure_factor as structure_factor
    from qtm.tasks.thermal import thermodynamics as thermodynamics
else:
    __all__, __getattr__, __dir__ = lazy_names(
        __name__,
        {
            "bethe.states": "BetheState",
            "exact.precise": "precise_propagator",
            "model.estimate": "Estimate",
            "solve.state": "State",
            "tasks.spectrum": "Spectrum spectrum",
            "model.amplitude": "Amplitude",
            "model.blocks": "product",
            "tasks.structure": "structure_factor",
            "model.chain": "Chain Circuit",
            "model.errors": "AccuracyError InputError LimitError QtmError",
            "model.limits": "Limits",
            "tasks.bethe": "bethe_states",
            "tasks.correlation": "correlation",
            "tasks.evolve": "evolve",
            "tasks.ground": "ground_energy ground_state",
            "tasks.lattice": "lattice_propagator",
            "tasks.loschmidt": "loschmidt",
            "tasks.observe": "observe",
            "tasks.propagator": "propagator",
            "tasks.thermal": "thermodynamics",
            "studies.convergence": "Convergence convergence",
            "studies.crosscheck": "Crosscheck crosscheck",
            "studies.sweep.run": "Sweep sweep",
            "studies.trotter": "TrotterStudy trotter_error",
            "studies.verify.check": "verify",
            "studies.verify.compare": "Verification",
        },
        modules=("bethe", "lattice"),
    )

# Pickles name the module of a class or a function. These are the modules in which released versions had them.
moved_modules(
    __name__,
    {
        "exact.state": "solve.state",
        "solve.amplitudes": "tasks.propagator tasks.loschmidt tasks.lattice",
        "solve.correlations": "tasks.correlation",
        "solve.ground": "tasks.ground",
        "solve.observables": "tasks.observe",
        "solve.states": "tasks.evolve tasks.bethe",
        "solve.thermodynamics": "tasks.thermal",
    },
)
