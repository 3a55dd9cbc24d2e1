"""The ground energy of 100 open Heisenberg sites, beside TeNPy and block2."""

import logging
import tempfile
from functools import partial

from threadpoolctl import threadpool_limits

import qtm
from benchmarks.contest import Contest, Peer, tables

_CHAIN, _TOLERANCE = qtm.Chain(100, 1, boundary="open", units="spin"), 1e-8


def _rising(dimension, sweeps):
    """Two rough sweeps, two that double the bond dimension, and so many at the last one."""
    return [max(dimension // part, 12) for part in (8, 8, 4, 2)] + [dimension] * sweeps


def _tenpy(dimension, sweeps):
    from tenpy.algorithms.dmrg import TwoSiteDMRGEngine
    from tenpy.models.xxz_chain import XXZChain
    from tenpy.networks.mps import MPS

    logging.getLogger("tenpy").setLevel(logging.ERROR)
    model, dimensions = XXZChain({"L": 100, "Jxx": 1, "Jz": 1, "bc_MPS": "finite"}), _rising(dimension, sweeps)[1:]
    state = MPS.from_singlets(model.lat.site(0), 100, [(x, x + 1) for x in range(0, 100, 2)], unit_cell_width=100)
    options = {"chi_list": dict(enumerate(dimensions)), "lanczos_params": {"N_max": 4}, "mixer": False}
    engine = TwoSiteDMRGEngine(state, model, options | {"max_sweeps": len(dimensions) - 1, "combine": True})

    def solve():
        with threadpool_limits(1, "blas"):
            return engine.run()[0]

    return solve


def _block2(has_su2, dimension, sweeps):
    from pyblock2.driver.core import DMRGDriver, SymmetryTypes

    folder, kind = tempfile.TemporaryDirectory(), SymmetryTypes.SU2 if has_su2 else SymmetryTypes.SGB
    driver = DMRGDriver(scratch=folder.name, symm_type=kind, n_threads=2)
    driver.initialize_system(n_sites=100, heis_twos=1, heis_twosz=0, spin=0)
    terms, builder = {"(T+T)0": -(3**0.5) / 2} if has_su2 else {"PM": 0.5, "MP": 0.5, "ZZ": 1}, driver.expr_builder()
    for x in range(99):
        for name, weight in terms.items():
            builder.add_term(name, [x, x + 1], weight)
    h, dimensions = driver.get_mpo(builder.finalize(adjust_order=False)), _rising(dimension, sweeps)
    state = driver.get_random_mps(tag="KET", bond_dim=dimensions[0])
    residuals = [1e-5, 1e-5, 1e-6, 1e-8, 1e-10]

    def solve():
        with folder:
            return driver.dmrg(h, state, len(dimensions), tol=0, bond_dims=dimensions, noises=[0], thrds=residuals)

    return solve


def _contest(name, route, dimensions, recorded):
    own = partial(qtm.ground_energy, _CHAIN, atol=_TOLERANCE)
    peer = Peer(name, route, {"dimension": dimensions, "sweeps": (1, 2, 3)}, recorded)
    return Contest(f"Beside {name}", _TOLERANCE, own, "mps", peer, lambda: own(method="bethe").value)


def block2_u1():
    return _contest("block2, U(1)", partial(_block2, False), (128, 136, 144), {"dimension": 136, "sweeps": 2})


def block2_su2():
    return _contest("block2, SU(2)", partial(_block2, True), (48, 56, 64), {"dimension": 56, "sweeps": 2})


def tenpy_dmrg():
    return _contest("TeNPy", _tenpy, (112, 128, 144), {"dimension": 128, "sweeps": 2})


WITH_RECORDED_SETTINGS = (block2_u1, block2_su2, tenpy_dmrg)


def dmrg():
    """## DMRG

    The ground energy of 100 open Heisenberg sites, to 1e-8. Each peer doubles its bond dimension from sweep to sweep,
    and makes so many sweeps at the last one. SU(2) serves Δ = 1 only. Our time includes the error estimate.
    """
    return tables([problem() for problem in WITH_RECORDED_SETTINGS])
