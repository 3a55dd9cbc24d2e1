"""The tensor of one site, outside the kernels."""

import numpy as np

from qtm.lattice.mps.block_kernels import Site
from qtm.lattice.mps.gate_kernels import write_mirrored


def widths(site: Site) -> list[int]:
    """The columns of the matrix of each left sector."""
    right = dict(enumerate(site.right.tolist(), -site.offset))
    return [right.get(sector, 0) + right.get(sector + 1, 0) for sector in range(len(site.left))]


def blocks(site: Site) -> list[np.ndarray]:
    """The matrix of each left sector."""
    found, start = [], 0
    for rows, columns in zip(site.left.tolist(), widths(site), strict=True):
        found.append(site.data[start : start + rows * columns].reshape(rows, columns))
        start += rows * columns
    return found


def mirrored(site: Site) -> Site:
    """With its bonds exchanged and its spin flipped."""
    image = Site(np.empty_like(site.data), site.right, site.left, -site.offset - 1)
    write_mirrored(site, image.data)
    return image


def cut(site: Site, left: np.ndarray, right: np.ndarray) -> Site:
    """With only so many of the first states in each sector of its bonds."""
    old, new = (dict(enumerate(bond.tolist(), -site.offset)) for bond in (site.right, right))
    parts = []
    for sector, (block, rows) in enumerate(zip(blocks(site), left.tolist(), strict=True)):
        up, down = np.hsplit(block[:rows], [old.get(sector, 0)])
        parts.append(np.hstack((up[:, : new.get(sector, 0)], down[:, : new.get(sector + 1, 0)])).ravel())
    return Site(np.concatenate(parts), left, right, site.offset)
