"""How fast the three schedules converge."""

from study_output import folder, save

import qtm
from qtm.studies import convergence

stem = folder() / "schedules"
numbers = {"uniform": None, "taylor": range(2, 21, 2), "pade": range(2, 17)}
studies = [
    qtm.convergence(qtm.Chain(12, 0.5), [3, 5], [4, 8], 1, trotter=n, schedule=name) for name, n in numbers.items()
]
save(stem, convergence.records(1, studies), convergence.figure(studies, "L = 12, Δ = 0.5, 3,5 → 4,8, t = 1"))
