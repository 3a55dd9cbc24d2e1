"""Equilibrium: one job beside TeNPy, and the others on their own."""

import logging
import math
import warnings
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

import qtm
from benchmarks.contest import Contest, Peer, tables


def tenpy_energy(length, temperature, *, steps, cutoff):
    """The energy per site of the open Heisenberg chain in spin units, by TEBD on a purification that conserves Sz.

    TeNPy's own `run_imaginary` is of second order, and would need thousands of steps. This is its optimised fourth.
    """
    from tenpy.algorithms.purification import PurificationTEBD
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.purification_mps import PurificationMPS
    from tenpy.tools.optimization import temporary_level

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    with temporary_level("skip_arg_checks"):
        model = XXZChain({"L": length, "Jxx": 1.0, "Jz": 1.0, "bc_MPS": "finite"})
        state = PurificationMPS.from_infiniteT(model.lat.mps_sites(), bc="finite", unit_cell_width=length)

    def evolve():
        step, truncation = 0.5 / temperature / steps, {"svd_min": cutoff, "chi_max": None, "trunc_cut": None}
        with threadpool_limits(1), temporary_level("skip_arg_checks"), warnings.catch_warnings():
            warnings.simplefilter("ignore")
            engine = PurificationTEBD(state, model, {"trunc_params": truncation})
            engine.calc_U("4_opt", step, type_evo="imag")
            engine.evolve(steps, step)
            # Gates in imaginary time do not keep the canonical form, which the measurement needs.
            state.canonical_form()
            return float(np.sum(model.bond_energies(state)).real) / length

    return evolve


def thermal_energy():
    own = partial(qtm.thermodynamics, qtm.Chain(40, 1, boundary="open", units="spin"), 0.25, atol=1e-8)
    choices = {"steps": (12, 14, 16, 18, 20), "cutoff": (3e-8, 1e-8, 3e-9, 1e-9)}
    return Contest(
        "L = 40, open, T = 0.25",
        1e-8,
        own,
        "mps",
        Peer("TeNPy", partial(tenpy_energy, 40, 0.25), choices, recorded={"steps": 16, "cutoff": 3e-9}),
        reference=lambda: own(method="mps", atol=1e-10).energy.value,
        answer=lambda result: result.energy.value,
    )


WITH_RECORDED_SETTINGS = (thermal_energy,)


def temperature():
    """## Temperature

    The Heisenberg chain in spin units. The first job is the energy per site to 1e-8: TeNPy runs TEBD of its optimised
    fourth order on a purification, and qtm gives all six quantities with their errors. The last is in Pauli units.
    """
    infinite, long_chain = qtm.Chain(math.inf, 1, units="spin"), qtm.Chain(1000, 1, boundary="open", units="spin")
    ring, curve = qtm.Chain(16, 1, units="spin"), np.linspace(0.05, 5, 100)
    autocorrelation = partial(qtm.correlation, qtm.Chain(math.inf, 1), "Z0", "Z0", 2, atol=1e-6)
    alone = [
        ("L = ∞, T = 0.01", "bethe", partial(qtm.thermodynamics, infinite, 0.01)),
        ("L = ∞, 100 temperatures from 0.05 to 5", "bethe", partial(qtm.thermodynamics, infinite, curve)),
        ("L = ∞, T = 0.25", "transfer", partial(qtm.thermodynamics, infinite, 0.25)),
        ("L = 16, 100 temperatures", "exact", partial(qtm.thermodynamics, ring, curve)),
        ("L = 1000, open, ground energy to 1e-10", "bethe", partial(qtm.ground_energy, long_chain, atol=1e-10)),
        ("L = ∞, T = ∞, <Z0(2) Z0> to 1e-6", "mps", autocorrelation),
    ]
    return tables([thermal_energy()], alone)
