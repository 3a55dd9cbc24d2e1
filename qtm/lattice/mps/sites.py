"""The tensor of one site, outside the kernels."""

import itertools

import numpy as np

from qtm.lattice.mps.block_kernels import Site, block_start
from qtm.lattice.mps.gate_kernels import write_mirrored
from qtm.lattice.mps.overlap_kernels import Operator
from qtm.numerics.threads import checkpoint


def _widths(site: Site, sector: int) -> list[int]:
    """The columns of each state."""
    sectors = (sector + site.offset + site.charges).tolist()
    return [int(site.right[own]) if 0 <= own < len(site.right) else 0 for own in sectors]


def blocks(site: Site) -> list[list[np.ndarray]]:
    """Views of the matrix of each left sector and state."""
    found, start = [], 0
    for sector, rows in enumerate(site.left.tolist()):
        edges = [0, *itertools.accumulate(_widths(site, sector))]
        matrix = site.data[start : start + rows * edges[-1]].reshape(rows, edges[-1])
        found.append([matrix[:, first:last] for first, last in itertools.pairwise(edges)])
        start += matrix.size
    return found


def zeros_like(site: Site) -> Site:
    """With its bonds and its offset, which need not be those that its data had."""
    return site._replace(data=np.zeros(block_start(site, len(site.left)), dtype=complex))


def mirrored(site: Site) -> Site:
    """With its bonds exchanged and its spins flipped."""
    image = Site(np.empty_like(site.data), site.right, site.left, -site.offset - int(site.charges[-1]), site.charges)
    write_mirrored(site, image.data)
    return image


def cut(site: Site, left: np.ndarray, right: np.ndarray) -> Site:
    """With only so many of the first states in each sector of its bonds."""
    new = zeros_like(site._replace(left=left, right=right))
    for sources, targets in zip(blocks(site), blocks(new), strict=True):
        for source, target in zip(sources, targets, strict=True):
            target[:] = source[: target.shape[0], : target.shape[1]]
    return new


def applied(operator: Operator, site: Site) -> Site:
    new = zeros_like(site._replace(offset=site.offset - operator.change))
    for sources, targets in zip(blocks(site), blocks(new), strict=True):
        for state, old in np.argwhere(operator.matrix).tolist():
            targets[state] += operator.matrix[state, old] * sources[old]
    return new


def isometries(tensors: list[Site]) -> list[Site]:
    """The same product, in which all but the first are right isometries. It takes a quarter of the work of a sweep."""
    found, site = [], tensors[-1]
    for before in tensors[-2::-1]:
        checkpoint()
        factors = [np.linalg.qr(np.hstack(parts).T) for parts in blocks(site)]
        bond = np.array([len(triangle) for _, triangle in factors])
        found.append(site._replace(data=np.concatenate([basis.T.ravel() for basis, _ in factors]), left=bond))
        site = zeros_like(before._replace(right=bond))
        for sector, (sources, targets) in enumerate(zip(blocks(before), blocks(site), strict=True)):
            for source, target, charge in zip(sources, targets, before.charges.tolist(), strict=True):
                if target.size:
                    target[:] = source @ factors[sector + before.offset + charge][1].T
    return [site, *found[::-1]]
