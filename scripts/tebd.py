"""Second-order TEBD by TeNPy at three step sizes, checked by `verify`."""

import sys
from pathlib import Path

import numpy as np
from study_output import folder, save

import qtm

sys.path.insert(0, str(Path(__file__).parents[1]))
from benchmarks.peers import tenpy_neel_return  # noqa: E402

stem, chain, times, steps = folder() / "tebd", qtm.Chain(12, 0.5), np.linspace(0.1, 0.6, 6), (0.05, 0.025, 0.0125)
paths = [stem.with_name(f"tebd_step_{step}.txt") for step in steps]
for path, step in zip(paths, steps, strict=True):
    values = [tenpy_neel_return(chain.length, chain.delta, t, round(t / 2 / step), chi=64, order=2) for t in times]
    np.savetxt(path, np.c_[times, np.real(values), np.imag(values)], header="t re im")
result = qtm.verify(paths, chain, chain.neel(), chain.neel(), steps=steps, tolerance=1e-3)
print(result)
rows = [
    {"step": step, "worst_deviation": table.worst, "order": result.order}
    for step, table in zip(steps, result.tables, strict=True)
]
save(stem, rows, result.plot())
