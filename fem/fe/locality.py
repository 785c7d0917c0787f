"""Numbering that keeps neighbours in space near each other in memory."""

import numpy as np

from fem.arrays import Floats, Ints
from fem.mesh.mesh import Mesh


def local_numbering(mesh: Mesh, nodes: Ints, size: int) -> tuple[Ints, Ints]:
    """New numbers for the `size` nodes of cells (cell, node), and an order of the cells that runs through them."""
    ranks = ranks_of(_morton_codes(mesh.points, mesh.bounds))
    lowest = ranks.take(mesh.cells[:, 0])
    for corner in mesh.cells.T[1:]:
        np.minimum(lowest, ranks.take(corner), out=lowest)
    order = _stable_order(lowest)
    if size == len(ranks):
        return ranks, order
    # The other nodes follow the lowest vertex of the first cell that has them, and the vertices keep their order.
    keys = np.empty(size, dtype=np.int32)
    keys[nodes[order[::-1]]] = lowest[order[::-1], None]
    keys[: len(ranks)] = ranks
    return ranks_of(keys), order


def ranks_of(keys: Ints) -> Ints:
    """The place of each key in rising order."""
    ranks = np.empty(len(keys), dtype=np.int32)
    ranks[_stable_order(keys) if keys.itemsize == 4 else np.argsort(keys)] = np.arange(len(keys), dtype=np.int32)
    return ranks


def _stable_order(keys: Ints) -> Ints:
    """A stable argsort of 32-bit keys, by way of a plain sort, which is several times quicker."""
    packed = keys.astype(np.int64) << 32
    packed |= np.arange(len(keys))
    packed.sort()
    return packed.astype(np.int32)


def _morton_codes(points: Floats, bounds: Floats) -> Ints:
    """Places along a Z-shaped curve: the bits of the coordinates, interleaved."""
    dimension = points.shape[1]
    bits = np.arange(10)
    spaced = ((np.arange(1024)[:, None] >> bits & 1) << (dimension * bits)).sum(axis=1)
    codes = np.zeros(len(points), dtype=np.int64)
    for axis in range(dimension):
        whole = ((points[:, axis] - bounds[0, axis]) * ((2**20 - 1) / np.ptp(bounds, axis=0).max())).astype(np.int32)
        codes |= (spaced[whole >> 10] << (10 * dimension) | spaced[whole & 1023]) << axis
    return codes
