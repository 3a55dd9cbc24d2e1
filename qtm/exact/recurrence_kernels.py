"""Many steps of the Chebyshev recurrence in one call, for sectors so small that a call costs more than a product."""

import numpy as np

from qtm.exact.ranked_kernels import RankedWeights, apply_rows
from qtm.exact.series_kernels import Step
from qtm.numerics.jit import kernel


@kernel
def run(
    ranks: np.ndarray,
    sites: np.ndarray,
    rows: int,
    weights: RankedWeights,
    vectors: np.ndarray,
    first: int,
    index: int,
    row: np.ndarray,
    records: np.ndarray,
) -> None:
    """For each k from `first` on, a record of v_{k+1}: its square, its overlap with v_k, and its entry at `index`.

    vectors[k % 2] holds v_k. sites, row: as for `apply_rows` on the whole sector, which leaves `sites` as they were.
    """
    for k in range(first, first + len(records)):
        current, other = vectors[k % 2], vectors[1 - k % 2]
        step = Step(current, other, other, 2.0 if k else 1.0, -1.0 if k else 0.0)
        records[k - first, 0], records[k - first, 1] = apply_rows(ranks, sites, rows, weights, step, row)
        records[k - first, 2] = other[index]
