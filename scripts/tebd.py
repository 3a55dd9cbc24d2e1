"""Second-order TEBD by TeNPy at three step sizes, checked by `verify`."""

import logging
import sys
from pathlib import Path

import numpy as np
from study_output import folder, save
from tenpy.algorithms.tebd import TEBDEngine
from tenpy.models.model import NearestNeighborModel
from tenpy.models.spins import SpinModel
from tenpy.networks.mps import MPS

import qtm

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.peers import conjugated  # noqa: E402


def neel_return(chain, t, step):
    """A short ring differs from the infinite chain, so it is folded, and pairs of its sites are grouped."""
    geometry = {"lattice": "Chain", "L": chain.length, "bc_MPS": "finite", "bc_x": "periodic", "order": "folded"}
    model = SpinModel(geometry | {"S": 0.5, "Jx": 4.0, "Jy": 4.0, "Jz": 4.0 * chain.delta, "conserve": "Sz"})
    state = MPS.from_lat_product_state(model.lat, [["down"], ["up"]])
    model.group_sites(2)
    state.group_sites(2)
    options = {"order": 2, "dt": step, "N_steps": round(t / 2 / step), "max_N_sites_per_ring": chain.length}
    options["trunc_params"] = {"chi_max": 64, "svd_min": 1e-12}
    TEBDEngine(state, NearestNeighborModel.from_MPOModel(model), options).run()
    # H is real, so <a|U(t)|a> is the overlap of U(t/2)|a> with its conjugate.
    return conjugated(state).overlap(state) * np.exp(1j * chain.delta * chain.length * t)


logging.getLogger("tenpy").setLevel(logging.ERROR)
stem, chain, times, steps = folder() / "tebd", qtm.Chain(12, 0.5), np.linspace(0.1, 0.6, 6), (0.05, 0.025, 0.0125)
paths = [stem.with_name(f"tebd_step_{step}.txt") for step in steps]
for path, step in zip(paths, steps, strict=True):
    values = [neel_return(chain, t, step) for t in times]
    np.savetxt(path, np.c_[times, np.real(values), np.imag(values)], header="t re im")
result = qtm.verify(paths, chain, "neel", steps=steps, tolerance=1e-3)
print(result)
rows = [
    {"step": step, "worst_deviation": table.worst, "order": result.order}
    for step, table in zip(steps, result.tables, strict=True)
]
save(stem, rows, result.plot())
