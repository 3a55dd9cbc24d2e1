"""Three magnons on the contour that the paper prescribes, and on the repaired one.

The integrand is the same in all rows. Only the radii differ.
"""

import itertools

import numpy as np

import qtm
from qtm.bethe.contour import two_circle
from qtm.model.problem import Problem
from qtm.model.reduction import reduce
from qtm.numerics.arithmetic import DOUBLE_DOUBLE

CHAIN, INITIAL, FINAL, TIME = qtm.Chain(6, 0.3), [0, 1, 2], [0, 1, 2], 0.1
PROBLEM = Problem.of(reduce(CHAIN).hamiltonian, np.array(INITIAL), np.array(FINAL))
RADII = (0.1, 0.15, 0.2)


def errors(nodes=96):
    exact = qtm.propagator(CHAIN, INITIAL, FINAL, TIME, method="exact").value
    for radii in itertools.permutations(RADII):
        on_both_sides = dict.fromkeys(itertools.product((False, True), repeat=3), list(radii))
        value = two_circle.integrate(PROBLEM, TIME, on_both_sides, nodes, DOUBLE_DOUBLE)
        yield f"one radius for each variable, {radii}", abs(complex(value) - exact)
    repaired = qtm.propagator(CHAIN, INITIAL, FINAL, TIME, method="contour:two-circle")
    yield "radii that depend on the sides", abs(repaired.value - exact)


if __name__ == "__main__":
    print(f"{CHAIN}, {INITIAL} → {FINAL}, t = {TIME}: distance from exact evolution")
    for contour, error in errors():
        print(f"{error:9.1e}  {contour}")
