"""The S-matrix between the nodes of two contours."""

import functools

import numpy as np

from qtm.bethe import ansatz
from qtm.numerics.arithmetic import Arithmetic
from qtm.numerics.formula import Formula, Program
from qtm.numerics.tuples import Tuples


@functools.cache
def _scattering_program() -> Program:
    formula = Formula(2)
    z_k, z_j = formula.entry("second", formula.indices[0]), formula.entry("first", formula.indices[1])
    delta = formula.entry("delta")
    return formula.program([-ansatz.scattering_factor(z_k, z_j, delta) / ansatz.scattering_factor(z_j, z_k, delta)])


def scattering_table(arithmetic: Arithmetic, first: np.ndarray, second: np.ndarray, delta: np.ndarray) -> np.ndarray:
    """S_jk at [j, k], for z_j in `first` and z_k in `second`."""
    tables = {"first": first, "second": second, "delta": delta}
    pairs = arithmetic.tabulate(_scattering_program(), tables, Tuples.grid(len(second), len(first)))
    return pairs.reshape(len(first), len(second), *pairs.shape[2:])
