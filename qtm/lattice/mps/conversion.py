"""From plain arrays to tensors in blocks of fixed charge, and back."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from qtm.lattice.mps import sites
from qtm.lattice.mps.block_kernels import SPIN, Site
from qtm.lattice.mps.open_state import NO_CUTOFF, OpenState
from qtm.lattice.mps.workspace import Memory
from qtm.model.tensors import MatrixProduct
from qtm.numerics.scaled import EPSILON

# A spin whose state mixes sectors.
UNCHARGED = np.zeros(2, dtype=np.int64)

_AUXILIARY = MatrixProduct.of_basis_state(np.array([False, True]))


def _site(array: np.ndarray, left: np.ndarray, right: np.ndarray, charges: np.ndarray) -> Site:
    rows = [array[left == charge] for charge in range(left.min(), left.max() + 1)]
    data = [
        np.hstack([own[:, state, right == sector + charge] for state, charge in enumerate(charges.tolist())]).ravel()
        for sector, own in enumerate(rows, left.min())
    ]
    before, after = (np.bincount(own - own.min()) for own in (left, right))
    return Site(np.concatenate(data).astype(complex), before, after, int(left.min() - right.min()), charges)


def of_arrays(arrays: Sequence[np.ndarray], labels: Sequence[np.ndarray], charges: np.ndarray) -> OpenState:
    """labels: the charge left of each state of each bond. A sweep there and back makes isometries of the tensors."""
    state = OpenState.of_sites([_site(array, labels[x], labels[x + 1], charges) for x, array in enumerate(arrays)])
    memory = Memory()
    swept = state.mirrored(NO_CUTOFF, memory).mirrored(NO_CUTOFF, memory)
    # The rounding of the arrays and of that sweep counts as a loss. Where the sites are alike, it adds up in step.
    return replace(swept, discarded=state.discarded + (8 * EPSILON) ** 2)


def open_state(tensors: MatrixProduct) -> OpenState:
    if tensors.charges is not None:
        return of_arrays(tensors.arrays, tensors.charges, SPIN)
    sizes = (1, *(own.shape[2] for own in tensors.arrays))
    return of_arrays(tensors.arrays, [np.zeros(size, dtype=np.int64) for size in sizes], UNCHARGED)


def with_auxiliary_sites(tensors: MatrixProduct) -> OpenState:
    return open_state(MatrixProduct.joined([_AUXILIARY, tensors]))


def to_arrays(state: OpenState) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """And their labels. The norm is left out."""
    arrays, labels, origin = [], [np.zeros(1, dtype=np.int64)], 0
    for site in state.sites():
        lefts, rights = (np.append(0, np.cumsum(bond)) for bond in (site.left, site.right))
        arrays.append(np.zeros((lefts[-1], len(site.charges), rights[-1]), dtype=complex))
        for sector, parts in enumerate(sites.blocks(site)):
            for own, part in enumerate(parts):
                start = rights[sector + site.offset + site.charges[own]] if part.size else 0
                arrays[-1][lefts[sector] : lefts[sector + 1], own, start : start + part.shape[1]] = part
        origin -= site.offset
        labels.append(origin + np.repeat(np.arange(len(site.right)), site.right))
    return arrays, labels
